"""Amber's masks of atoms, such as `:1-10 & !@H=`. Those that measure distances are not evaluated."""

import re
from collections import deque

import numpy as np

from mpitemp.arrays import Array, Mask
from mpitemp.model.topology import Topology

_SIGNS = re.compile(r"[()&|!]|[^()&|!]+")
_TERM = re.compile(r"(?::([^:@<>/%]+))?(?:@([%/]?)([^:@<>/%]+))?")


def matched_by(mask: str, topology: Topology) -> Mask | None:
    """Which atoms a mask matches, or None for a mask that is not understood."""
    words = deque(_SIGNS.findall("".join(mask.split())))
    try:
        matched = _either(words, topology)
    except (ValueError, IndexError, RecursionError):
        return None
    return None if words else matched


def _either(words: deque[str], topology: Topology) -> Mask:
    """Consumes and evaluates `A | B | ...`."""
    matched = _both(words, topology)
    while words and words[0] == "|":
        words.popleft()
        matched = matched | _both(words, topology)
    return matched


def _both(words: deque[str], topology: Topology) -> Mask:
    """Consumes and evaluates `A & B & ...`."""
    matched = _operand(words, topology)
    while words and words[0] == "&":
        words.popleft()
        matched = matched & _operand(words, topology)
    return matched


def _operand(words: deque[str], topology: Topology) -> Mask:
    """Consumes and evaluates one term, a negation, or an expression in brackets."""
    word = words.popleft()
    if word == "!":
        return ~_operand(words, topology)
    if word == "(":
        matched = _either(words, topology)
        if words.popleft() != ")":
            raise ValueError(word)
        return matched
    return _term(word, topology)


def _term(word: str, topology: Topology) -> Mask:
    """Evaluates `*`, or `:RESIDUES@ATOMS` with either part left out. `@%` lists types, and `@/` elements."""
    matched = np.ones(len(topology), bool)
    if word == "*":
        return matched
    term = _TERM.fullmatch(word)
    if word in ")&|" or not term:
        raise ValueError(word)
    residues, kind, atoms = term.groups()
    if residues:
        matched &= _listed(residues, topology.resids, topology.resnames)
    if kind == "%" and topology.types is not None:
        codes, places = np.unique(topology.types, return_inverse=True)
        types = np.array([topology.type_names.get(code, str(code)) for code in codes.tolist()], object)
        matched &= _listed(atoms, None, types)[places]
    elif kind:
        matched &= _listed(atoms, None, topology.elements if kind == "/" else None)
    elif atoms:
        matched &= _listed(atoms, topology.ids, topology.names)
    return matched


def _listed(items: str, numbers: Array | None, names: Array | None) -> Mask:
    """Which atoms have a number or a name in a list such as "1-10,15,H=", whose names may have wildcards."""
    if names is None:
        raise ValueError(items)
    matched, listed = np.zeros(len(names), bool), names.tolist()
    distinct, wanted = set(listed), set[str]()
    for item in items.split(","):
        if numbers is not None and (span := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", item)):
            matched |= (numbers >= int(span[1])) & (numbers <= int(span[2] or span[1]))
        else:
            pattern = re.sub(r"(=|\\\*)+", ".*", re.escape(item)).replace(r"\?", ".")
            wanted |= {name for name in distinct if re.fullmatch(pattern, name)}
    matched |= np.fromiter(map(wanted.__contains__, listed), bool, len(listed))
    return matched
