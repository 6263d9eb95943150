"""Turns Python's objects (Universes, AtomGroups and arrays) into the files and words that the command line has."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from mpitemp.arrays import Array, Mask
from mpitemp.errors import MpitempError
from mpitemp.model.topology import Topology
from mpitemp.options import Options, listed
from mpitemp.quantities import has_unit
from mpitemp.spec.groups import AtomList, Group
from mpitemp.spelling import option


@dataclass(frozen=True, eq=False)
class UniverseTop:
    """A Universe that stands in for a topology file. Used as a path, it is the file that the Universe was made from."""

    universe: Any

    def __fspath__(self) -> str:
        name = self.universe.filename
        return os.fspath(name) if isinstance(name, str | os.PathLike) else "the Universe"

    @cached_property
    def topology(self) -> Topology:
        from mpitemp.engines.mdanalysis import from_universe

        return from_universe(self.universe)


def is_atoms(value: Any) -> bool:
    """Whether it is a Universe, or a group of its atoms, residues or segments."""
    return hasattr(value, "universe") and hasattr(value, "atoms")


def own_group(trajectory: Any) -> dict[str, Any]:
    """An AtomGroup that is given as the trajectory also defines a group, "selection". This is that group, if any."""
    if is_atoms(trajectory) and len(trajectory.atoms) < len(trajectory.universe.atoms):
        return {"selection": trajectory}
    return {}


def as_files_and_words(trajectory: Any, options: Options) -> tuple[Sequence[str], Options]:
    """The trajectory's files, and the options with each Universe, AtomGroup or array of atoms in the plan's form."""
    given: dict[str, Any] = dict(options)
    _refuse_wrong_kinds(trajectory, given)
    groups = {**own_group(trajectory), **(given.get("groups") or {})}
    if given.get("top") is None:
        given["top"] = _implied_universe(trajectory, groups, given)
    files = _files_of(trajectory.universe) if is_atoms(trajectory) else listed(trajectory)

    top = given["top"]
    if is_atoms(top):
        given["top"] = UniverseTop(top.universe)
        if not np.array_equal(top.atoms.ix, top.universe.atoms.ix):
            given["subset"] = top
    if not isinstance(given.get("subset"), str | None):
        given["subset"] = _as_subset(given["subset"])
    given["groups"] = {name: _as_group(name, group) for name, group in groups.items()}
    return files, cast(Options, given)


def _refuse_wrong_kinds(trajectory: Any, given: Mapping[str, Any]) -> None:
    for name, value in given.items():
        if has_unit(value):
            raise MpitempError(f"{name} has a unit, and takes plain numbers in the result's units.")
    groups = given.get("groups") or {}
    if not isinstance(groups, Mapping):
        raise MpitempError(f"groups must be a dict by name, not a {type(groups).__name__}.", 'As in {"NAME": atoms}.')
    if isinstance(trajectory, np.ndarray):
        raise MpitempError("this call reads files.", "For velocities in an array, use mpitemp.temperature.")


def _implied_universe(trajectory: Any, groups: Mapping[str, Any], given: Mapping[str, Any]) -> Any:
    """The Universe that serves as the topology: the trajectory's, or a group's if nothing else gives the masses."""
    if is_atoms(trajectory):
        return trajectory.universe
    if any(given.get(name) is not None for name in ("replay", "lammps_input", "mass")):
        return None
    if not all(os.path.isfile(name) or "*" in name or "%" in name for name in listed(trajectory)):
        return None
    for group in groups.values():
        if is_atoms(group):
            return group.universe
    return None


def _files_of(universe: Any) -> list[str]:
    reader = getattr(universe, "trajectory", None)
    if reader is None or reader.format == "MEMORY" or reader.transformations:
        raise MpitempError(
            "the Universe's frames are not those of a file: it has none, or they are in memory, or transformed.",
            f"Give the trajectory's files, with the Universe as {option('top')}; or use mpitemp.analysis.Temperature.",
        )
    return [os.fspath(each.filename) for each in getattr(reader, "readers", [reader])]


def _as_subset(atoms: Any) -> AtomList:
    rows = _indices_or_mask("subset", atoms)
    if rows.dtype != bool and (np.diff(rows) <= 0).any():
        raise MpitempError("a subset's atoms must be in the topology's order, each once.")
    return _as_atom_list("the subset", atoms)


def _as_group(name: str, group: Any) -> str | Group:
    if isinstance(group, str | Group):
        return group
    return _as_atom_list(f"group {name}", group)


def _indices_or_mask(name: str, atoms: Any) -> Array:
    """An AtomGroup, a set or a sequence as one array: of indices from 0, or of a truth value for each atom."""
    if hasattr(atoms, "update_selection"):
        raise MpitempError(
            f"{name} is an updating selection, and only its present atoms could be used.",
            "Pass atoms.atoms for those, or use mpitemp.analysis.Temperature to follow it.",
        )
    if is_atoms(atoms):
        return np.asarray(atoms.atoms.ix)
    rows = np.asarray(sorted(atoms) if isinstance(atoms, set) else atoms)
    if rows.ndim != 1 or (rows.dtype.kind not in "iub" and len(rows)):
        raise MpitempError(
            f"{name} must be a selection such as 'id 1:100', an AtomGroup, indices from 0 or a mask; "
            f"not this {type(atoms).__name__}."
        )
    return rows


def _as_atom_list(name: str, atoms: Any) -> AtomList:
    """A group that is checked against the system's number of atoms when it is first used."""
    rows = _indices_or_mask(name, atoms)
    system_size = len(atoms.universe.atoms) if is_atoms(atoms) else None
    if rows.dtype == bool:
        system_size, rows = len(rows), np.flatnonzero(rows)
    if not len(rows):
        raise MpitempError(f"{name} has no atoms.")
    if system_size is None and len(rows) > 2 and rows.min() >= 0 and rows.max() == 1:
        raise MpitempError(f"{name} holds only 0 and 1, which would be two atoms.", "For a mask, use .astype(bool).")

    def mask(count: int) -> Mask:
        if system_size not in (None, count):
            raise MpitempError(f"{name} is of a system of {system_size} atoms, but this one has {count}.")
        if rows.min() < 0 or rows.max() >= count:
            raise MpitempError(
                f"{name} has indices from {rows.min()} to {rows.max()}; they count from 0 to {count - 1}."
            )
        return np.bincount(rows.astype(np.int64), minlength=count) > 0

    return AtomList(f"atoms {hashlib.sha256(rows.astype(np.int64).tobytes()).hexdigest()[:16]}", mask)
