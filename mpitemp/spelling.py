"""How a message names an option: as a flag on the command line, and as a keyword in Python."""

import re
import shlex
from collections.abc import Mapping
from typing import TypeAlias

Word: TypeAlias = str | float
OptionValue: TypeAlias = Word | tuple[Word, ...] | Mapping[str, Word] | None

on_command_line = False
"""The command sets this as it starts. A message must therefore be built when it is needed, and not on import."""
typed_words: tuple[str, ...] = ()
"""The command's arguments as they were typed, for a message that offers the same command with a change."""

_PLACEHOLDER = re.compile(r"[A-Z_]+|\{[a-z]+\}")
_FLAGS = {"groups": "--group", "columns": "--column", "computes": "--compute", "output": "-o"}
"""The flags that are not simply their keyword with dashes."""


def option(keyword: str, value: OptionValue = None) -> str:
    """An option, spelled for the interface in use. A value in capitals is a placeholder, and gets no quotes.

    Nor does a value such as "{count}", which a template leaves for `str.format` to fill with a number.

    Call                               Command line            Python
    option("top")                      --top                   top=
    option("local_dof", True)          --local-dof             local_dof=True
    option("top", "FILE")              --top FILE              top=FILE
    option("flow", "mean")             --flow mean             flow="mean"
    option("flow", ("mean", "none"))   --flow mean|none        flow="mean"|"none"
    option("mass", {"TYPE": "VALUE"})  --mass TYPE=VALUE       mass={TYPE: VALUE}
    """
    if on_command_line:
        return as_flag(keyword, value)
    return _as_keyword(keyword, value)


def as_flag(keyword: str, value: OptionValue = None) -> str:
    """An option as the command line spells it, whatever the interface in use."""
    flag = _FLAGS.get(keyword, "--" + keyword.replace("_", "-"))
    if value is None or value is True:
        return flag
    if isinstance(value, Mapping):
        return " ".join(f"{flag} {_pair_for_shell(f'{key}={_plain(each)}')}" for key, each in value.items())
    choices = value if isinstance(value, tuple) else (value,)
    return f"{flag} {'|'.join(_for_shell(each) for each in choices)}"


def _as_keyword(keyword: str, value: OptionValue) -> str:
    if value is None:
        return f"{keyword}="
    if isinstance(value, Mapping):
        items = ", ".join(f"{_for_python(key)}: {_for_python(each)}" for key, each in value.items())
        return f"{keyword}={{{items}}}"
    choices = value if isinstance(value, tuple) else (value,)
    return f"{keyword}={'|'.join(map(_for_python, choices))}"


def _plain(word: Word) -> str:
    return f"{word:g}" if isinstance(word, float) else str(word)


def _for_python(word: Word) -> str:
    if not isinstance(word, str):
        return _plain(word)
    return word if _PLACEHOLDER.fullmatch(word) else f'"{word}"'


def _pair_for_shell(pair: str) -> str:
    """NAME=VALUE, in quotes if it needs them. A column such as c_e[2] goes without, as in LAMMPS's input."""
    return pair if re.fullmatch(r"[\w=.+\[\]-]+", pair) else shlex.quote(pair)


def _for_shell(word: Word) -> str:
    text = _plain(word)
    return text if _PLACEHOLDER.fullmatch(text) else shlex.quote(text)
