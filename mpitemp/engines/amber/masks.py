"""Amber's masks of atoms, such as `:1-10 & !@H=`. Those that measure distances are not evaluated."""

import re
from collections import deque

import numpy as np

from mpitemp.arrays import Array, Mask
from mpitemp.model.topology import Topology

_SIGNS = re.compile(r"[()&|!]|[^()&|!]+")
_TERM = re.compile(r"(?::([^:@<>/%]+))?(?:@([%/]?)([^:@<>/%]+))?")


def matched_by(mask: str, topology: Topology) -> Mask | None:
    """None for a mask that is not understood."""
    words = deque(_SIGNS.findall("".join(mask.split())))
    try:
        found = _either(words, topology)
    except (ValueError, IndexError, RecursionError):
        return None
    return None if words else found


def _either(words: deque[str], topology: Topology) -> Mask:
    found = _both(words, topology)
    while words and words[0] == "|":
        words.popleft()
        found = found | _both(words, topology)
    return found


def _both(words: deque[str], topology: Topology) -> Mask:
    found = _operand(words, topology)
    while words and words[0] == "&":
        words.popleft()
        found = found & _operand(words, topology)
    return found


def _operand(words: deque[str], topology: Topology) -> Mask:
    word = words.popleft()
    if word == "!":
        return ~_operand(words, topology)
    if word == "(":
        found = _either(words, topology)
        if words.popleft() != ")":
            raise ValueError(word)
        return found
    found = np.ones(len(topology), bool)
    if word == "*":
        return found
    if word in ")&|" or not (term := _TERM.fullmatch(word)):
        raise ValueError(word)
    residues, kind, atoms = term.groups()
    if residues:
        found &= _listed(residues, topology.resids, topology.resnames)
    if kind == "%" and topology.types is not None:
        codes, places = np.unique(topology.types, return_inverse=True)
        types = np.array([topology.type_names.get(code, str(code)) for code in codes.tolist()], object)
        found &= _listed(atoms, None, types)[places]
    elif kind:
        found &= _listed(atoms, None, topology.elements if kind == "/" else None)
    elif atoms:
        found &= _listed(atoms, topology.ids, topology.names)
    return found


def _listed(items: str, numbers: Array | None, names: Array | None) -> Mask:
    """Numbers, ranges and names, with commas between them."""
    if names is None:
        raise ValueError(items)
    found, listed = np.zeros(len(names), bool), names.tolist()
    distinct, wanted = set(listed), set[str]()
    for item in items.split(","):
        if numbers is not None and (span := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", item)):
            found |= (numbers >= int(span[1])) & (numbers <= int(span[2] or span[1]))
        else:
            pattern = re.sub(r"(=|\\\*)+", ".*", re.escape(item)).replace(r"\?", ".")
            wanted |= {name for name in distinct if re.fullmatch(pattern, name)}
    found |= np.fromiter(map(wanted.__contains__, listed), bool, len(listed))
    return found
