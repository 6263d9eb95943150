"""Topologies from files, from MDAnalysis Universes, and from what a trajectory says about its own atoms."""

import codecs
import gzip
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.errors import MpitempError
from mpitemp.topology.data_file import read_data_file
from mpitemp.topology.data_sections import is_data_file
from mpitemp.topology.elements import numbered_types, standard_masses
from mpitemp.topology.model import Topology
from mpitemp.topology.universes import from_universe, read_with_mdanalysis

__all__ = ["from_description", "from_universe", "load"]

_SIGNATURES = {
    "TPR": r"\x00\x00\x00.\x00\x00\x00.VERSION",
    "PRMTOP": r"%VERSION",
    "PSF": r"\s*PSF\b",
    "LAMMPSDUMP": r"ITEM: ",
}


def load(path: Path, *, atom_style: str | None = None) -> Topology:
    """A LAMMPS data file, or any topology that MDAnalysis reads."""
    start = _start_of(path)
    if not start.strip():
        raise MpitempError(f"{path} is empty.", "Give --top the simulation's topology or data file.")
    known = next((name for name, mark in _SIGNATURES.items() if re.match(mark, start, re.DOTALL)), None)
    if known is None and (is_data_file(start) or path.suffix.lower() == ".data"):
        return read_data_file(path, atom_style)
    if known is None and path.suffix == ".top" and re.search(r"#include|\[\s*(moleculetype|system)\s*\]", start):
        raise MpitempError(f"{path} is a GROMACS text topology.", "Give --top the TPR file that grompp made from it.")
    return read_with_mdanalysis(path, known)


def _start_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            start = (gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(1 << 16)
    except (OSError, EOFError, zlib.error) as error:
        raise MpitempError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    wide = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return start.decode("utf-16" if wide else "utf-8-sig", errors="replace").replace("\r", "\n")


def from_description(name: str, atoms: int, held: Mapping[str, Any]) -> Topology:
    """From what `Reader.topology()` returns. As in MDAnalysis, elements stand in for types."""

    def column(key: str, kind: type) -> Array | None:
        if held.get(key) is None:
            return None
        if len(held[key]) != atoms:
            raise MpitempError(f"{name} holds {len(held[key])} {key} for {atoms} atoms.", "Give a topology with --top.")
        return np.asarray(held[key], kind)

    def pairs(key: str) -> Ints | None:
        if held.get(key) is None or not len(held[key]):
            return None
        rows = np.asarray(held[key], np.int64).reshape(-1, 2)
        if rows.min() < 0 or rows.max() >= atoms:
            raise MpitempError(f"{name} holds {key} to atoms beyond its {atoms}.", "Give a topology with --top.")
        return rows

    names, resnames, elements = column("names", str), column("resnames", str), column("elements", str)
    types, type_names = (None, {}) if elements is None else numbered_types(elements)
    return Topology(
        name,
        np.arange(1, atoms + 1),
        types=types,
        type_names=type_names,
        masses=None if elements is None else standard_masses(elements, names, resnames),
        masses_guessed=elements is not None,
        names=names,
        resnames=resnames,
        elements=elements,
        resids=column("resids", np.int64),
        bonds=pairs("bonds"),
        constraints=pairs("constraints"),
    )
