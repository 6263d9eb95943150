"""A message's flags as the keywords that Python's callers use."""

import re

SWITCHES = (
    "guess-masses|local-dof|pressure|norm|verify|resume|whole-step|finite-difference|skip-bad-frames|nve|directions|"
    "density"
)
WITH_VALUES = (
    "top|replay|lammps-input|units|dimension|mass|timestep|constraints|extra-dof|group|lammps|subset|atom-style|start|"
    "stop|step|column|velocity-unit|positions|particles|reader|split|compute|expect|ranks|along|bins|range|center|by|"
    "flow|window|fit|within|solute|output|checkpoint-every"
)
_PLURALS = ("group", "column", "compute")
_PLAIN_WORD = re.compile(
    "(?!(none|water|frame|mean|auto|atoms|frames|mdanalysis|type|name|resname|resid|mol|atom|x|y|z|r|lj|real|metal|si|"
    "cgs|electron|micro|nano|md|full|akma|au|ase)$)[a-z]*|--.*|-o"
)
"""What goes on with the sentence, and is no value."""

_FLAG = re.compile(
    r"(?P<command>\bmpitemp (?:run|profile|check|info) (?:(?!\. [A-Z])[^\n])*|`[^`\n]*`)"
    rf"|(?<![^\s(\"'])(?:--(?P<name>{SWITCHES}|{WITH_VALUES})|-o)(?![\w-])"
    r"(?: (?P<value>'[^'\n]*'|[^\s,;)]*[^\s,;).:]))?"
)


def as_keywords(message: str) -> str:
    """Whole command lines stay as they are."""
    return _FLAG.sub(_keyword, message)


def _keyword(found: re.Match[str]) -> str:
    if found["command"]:
        return found[0]
    name, word = found["name"] or "output", found["value"] or ""
    keyword, value = name.replace("-", "_") + "s" * (name in _PLURALS), word.strip("'")
    if name in SWITCHES.split("|"):
        return f"{keyword}=True {as_keywords(word)}".rstrip()
    if _PLAIN_WORD.fullmatch(value):
        return f"{keyword}= {as_keywords(word)}".rstrip()
    if name in ("mass", "group", "column") and "=" in value:
        key, _, value = value.partition("=")
        return f"{keyword}={{{_literal(key)}: {_literal(value)}}}"
    return f"{keyword}={'|'.join(map(_literal, value.split('|')))}"


def _literal(word: str) -> str:
    """Numbers and placeholders go without quotes."""
    return word if re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?|[A-Z_]+", word) else f'"{word}"'
