"""The options that all the library's calls on a trajectory share. Each is the flag of the same name."""

import os
from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias, TypedDict

from mpitemp.spec.groups import Group

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Sequence[PathLike]
Split: TypeAlias = Literal["auto", "atoms", "frames"]


class Options(TypedDict, total=False):
    top: PathLike | None
    atom_style: str | None
    units: str | None
    dimension: int | None
    mass: float | Mapping[str, float] | Mapping[int, float] | None
    """One for all atoms, or by type; there the key "*" stands for every other type."""
    guess_masses: bool
    timestep: float | None
    groups: Mapping[str, str | Group] | None
    lammps: str | Sequence[str] | None
    lammps_input: PathLike | None
    replay: Paths | None
    extra_dof: float | None
    constraints: Literal["none", "water", "h-bonds", "all-bonds"] | None
    columns: Mapping[str, str] | None
    particles: str | None
    velocity_unit: str | float | None
    whole_step: bool
    subset: str | None
    positions: Paths | None
    finite_difference: bool
    start: int | None
    stop: int | None
    step: int | None
    skip_bad_frames: bool
    split: Split
    reader: Literal["auto", "mdanalysis"]


CHOICES: Mapping[str, tuple[object, ...]] = {
    "dimension": (2, 3),
    "constraints": ("none", "water", "h-bonds", "all-bonds"),
    "split": ("auto", "atoms", "frames"),
    "reader": ("auto", "mdanalysis"),
}


def listed(paths: Paths | None) -> list[str]:
    if paths is None:
        return []
    return [os.fspath(paths)] if isinstance(paths, str | os.PathLike) else [os.fspath(path) for path in paths]
