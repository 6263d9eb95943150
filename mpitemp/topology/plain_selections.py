"""The common selections, worked out from a topology's own arrays. Importing MDAnalysis takes longer than most jobs."""

import operator
import re
from collections.abc import Callable
from fnmatch import fnmatchcase

import numpy as np

from mpitemp.arrays import Ints, Mask
from mpitemp.model.topology import MoleculeType, Topology

_IN_CHAINS = "ALA ARG ASN ASP CYS CYX GLN GLU GLY HID HIE HIP ILE LEU LYS MET PHE PRO SER THR TRP TYR VAL"
_OTHERS = """ACE ALAD ARGN ASF ASH ASN1 ASPH CASF CME CYM CYS1 CYS2 CYSH DAB GLH GLUH HIS HIS1 HIS2 HISA HISB HISD HISE
    HISH HSD HSE HSP HYP LYN LYSH MSE NME ORN PGLU QLN"""
_WATERS = "H2O HHO HOH OH2 OHH SOL T3P T4P T5P TIP TIP2 TIP3 TIP4 WAT"
RESIDUES = {
    "protein": frozenset(_OTHERS.split()) | {end + name for name in _IN_CHAINS.split() for end in ("", "N", "C")},
    "water": frozenset(_WATERS.split()),
}
"""The residues that each keyword stands for, as in MDAnalysis."""
_WORDS = {"name": "names", "resname": "resnames"}
_SPAN = re.compile(r"(-?[0-9]{1,18})(?:(?: ?(?:to|:) ?|-| - )(-?[0-9]{1,18}))?(?: |$)")
_COMPARISON = re.compile(r"([<>]=?|[=!]=) ?(-?[0-9]{1,18})")
_OPERATORS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


class NeedsMDAnalysis(Exception):
    """The selection goes beyond what is known here."""


def plain_term(topology: Topology, keyword: str, values: Callable[[], list[str]]) -> Mask:
    """The atoms that one keyword selects. `values` takes the words that follow it, if the keyword has any."""
    if keyword in RESIDUES:
        return _matching(topology, "resnames", RESIDUES[keyword].__contains__)
    words = values()
    if keyword in _WORDS and words and not any("\\" in word for word in words):
        return _matching(topology, _WORDS[keyword], lambda name: any(fnmatchcase(name, word) for word in words))
    if keyword == "resid":
        return _in_residues(topology, words)
    raise NeedsMDAnalysis


def _in_residues(topology: Topology, words: list[str]) -> Mask:
    """The atoms whose residue number is among the words, which are numbers and spans such as 3:7, 3-7 or 3 to 7."""
    numbers = topology.resids if topology.resnums is None else topology.resnums
    # MDAnalysis has no comparisons here, and its own ideas of negative numbers.
    if numbers is None or re.search(r"[<>=]|(?<![0-9])(?<![0-9] )-|(?<= )-[0-9]", " ".join(words)):
        raise NeedsMDAnalysis
    mask = among(numbers, words)
    if mask is None:
        raise NeedsMDAnalysis
    return mask


def among(numbers: Ints, words: list[str]) -> Mask | None:
    """Which numbers the words name, as for `resnr`; None unless they are numbers, spans or a comparison like < 10."""
    text = " ".join(words)
    if comparison := _COMPARISON.fullmatch(text):
        compared: Mask = _OPERATORS[comparison[1]](numbers, int(comparison[2]))
        return compared
    if not text or _SPAN.sub("", text):
        return None
    spans = _SPAN.findall(text)
    mask = np.isin(numbers, [int(first) for first, last in spans if not last])
    for first, last in spans:
        if last:
            mask |= (numbers >= int(first)) & (numbers <= int(last))
    return mask


def _matching(topology: Topology, column: str, test: Callable[[str], bool]) -> Mask:
    """The atoms whose word in this column passes the test, which is made once for each distinct word."""

    def of(molecule: MoleculeType) -> Mask:
        words = getattr(molecule, column).tolist()
        chosen = {word for word in set(words) if test(str(word))}
        return np.fromiter(map(chosen.__contains__, words), bool, len(words))

    if not topology.has(column):
        raise NeedsMDAnalysis
    return topology.each(of)
