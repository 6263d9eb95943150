"""Python's objects where the command line has files and words: Universes, AtomGroups and arrays."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, cast

import numpy as np

from mpitemp.arrays import Floats, Mask
from mpitemp.errors import MpitempError
from mpitemp.model.topology import Topology
from mpitemp.options import Options, listed
from mpitemp.quantities import has_unit
from mpitemp.spec.groups import AtomList, Group


@dataclass(frozen=True, eq=False)
class UniverseTop:
    """As a path, it is the file that the Universe was made from."""

    universe: Any

    def __fspath__(self) -> str:
        name = self.universe.filename
        return os.fspath(name) if isinstance(name, str | os.PathLike) else "the Universe"

    @cached_property
    def topology(self) -> Topology:
        from mpitemp.engines.mdanalysis import from_universe

        return from_universe(self.universe)


@dataclass(frozen=True, eq=False)
class AtomMasses:
    values: Floats


def is_atoms(value: Any) -> bool:
    """A Universe, or a group of its atoms, residues or segments."""
    return hasattr(value, "universe") and hasattr(value, "atoms")


def own_group(trajectory: Any) -> dict[str, Any]:
    """The group that an AtomGroup stands for, in place of a trajectory."""
    part = is_atoms(trajectory) and len(trajectory.atoms) < len(trajectory.universe.atoms)
    return {"selection": trajectory} if part else {}


def as_files_and_words(trajectory: Any, options: Options) -> tuple[Sequence[str], Options]:
    given: dict[str, Any] = dict(options)
    for name in (name for name, value in given.items() if has_unit(value)):
        raise MpitempError(f"{name} has a unit, and takes plain numbers in the result's units.")
    if not isinstance(groups := given.get("groups") or {}, Mapping):
        raise MpitempError(f"groups must be a dict by name, not a {type(groups).__name__}.", 'As in {"NAME": atoms}.')
    if isinstance(trajectory, np.ndarray):
        raise MpitempError("this call reads files.", "For velocities in an array, use mpitemp.temperature.")
    described = any(given.get(name) is not None for name in ("top", "replay", "lammps_input", "mass"))
    if is_atoms(trajectory):
        groups = {**own_group(trajectory), **groups}
        given["top"] = trajectory.universe if given.get("top") is None else given["top"]
        trajectory = _files_of(trajectory.universe)
    elif not described and not any(map(os.path.isdir, listed(trajectory))):
        given["top"] = next((group.universe for group in groups.values() if is_atoms(group)), None)
    if (top := given.get("top")) is not None and is_atoms(top):
        if not np.array_equal(top.atoms.ix, top.universe.atoms.ix):
            given["subset"] = top
        given["top"] = UniverseTop(top.universe)
    if not isinstance(subset := given.get("subset"), str | None):
        if (np.diff(rows := _rows("subset", subset)) <= 0).any() and rows.dtype != bool:
            raise MpitempError("a subset's atoms must be in the topology's order, each once.")
        given["subset"] = _listed("the subset", subset)
    if not isinstance(mass := given.get("mass"), Real | Mapping | None):
        given["mass"] = _masses(mass)
    given["groups"] = {
        name: group if isinstance(group, str | Group) else _listed(f"group {name}", group)
        for name, group in groups.items()
    }
    return listed(trajectory), cast(Options, given)


def _files_of(universe: Any) -> list[str]:
    reader = getattr(universe, "trajectory", None)
    if reader is None or reader.format == "MEMORY" or reader.transformations:
        raise MpitempError(
            "the Universe's frames are not those of a file: it has none, or they are in memory, or transformed.",
            "Give the trajectory's files, with the Universe as --top; or use mpitemp.analysis.Temperature.",
        )
    return [os.fspath(each.filename) for each in getattr(reader, "readers", [reader])]


def _rows(name: str, atoms: Any) -> Any:
    if hasattr(atoms, "update_selection"):
        raise MpitempError(
            f"{name} is an updating selection, and only its present atoms could be used.",
            "Pass atoms.atoms for those, or use mpitemp.analysis.Temperature to follow it.",
        )
    rows = np.asarray(atoms.atoms.ix if is_atoms(atoms) else sorted(atoms) if isinstance(atoms, set) else atoms)
    if rows.ndim != 1 or (rows.dtype.kind not in "iub" and len(rows)):
        raise MpitempError(
            f"{name} must be a selection such as 'id 1:100', an AtomGroup, indices from 0 or a mask; "
            f"not this {type(atoms).__name__}."
        )
    return rows


def _listed(name: str, atoms: Any) -> AtomList:
    rows = _rows(name, atoms)
    total = len(atoms.universe.atoms) if is_atoms(atoms) else len(rows) if rows.dtype == bool else None
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows
    if not len(rows):
        raise MpitempError(f"{name} has no atoms.")
    if total is None and len(rows) > 2 and rows.min() >= 0 and rows.max() == 1:
        raise MpitempError(f"{name} holds only 0 and 1, which would be two atoms.", "For a mask, use .astype(bool).")

    def mask(count: int) -> Mask:
        if total not in (None, count):
            raise MpitempError(f"{name} is of a system of {total} atoms, but this one has {count}.")
        if rows.min() < 0 or rows.max() >= count:
            raise MpitempError(
                f"{name} has indices from {rows.min()} to {rows.max()}; they count from 0 to {count - 1}."
            )
        return np.bincount(rows.astype(np.int64), minlength=count) > 0

    return AtomList(f"atoms {hashlib.sha256(rows.astype(np.int64).tobytes()).hexdigest()[:16]}", mask)


def _masses(given: Any) -> AtomMasses:
    try:
        values = np.array(given, np.float64)
    except (TypeError, ValueError):
        values = np.zeros(())
    if values.ndim != 1:
        raise MpitempError("mass must be a number, a dict by type, or an array with one for each atom.")
    if not (np.isfinite(values) & (values >= 0)).all() or not values.any():
        raise MpitempError("some masses are negative or not numbers, or all are 0.")
    return AtomMasses(values)
