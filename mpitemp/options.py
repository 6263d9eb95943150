"""The options that all the library's calls on a trajectory share. Each is the flag of the same name."""

import inspect
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict, TypeVar

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Sequence[PathLike]
Trajectory: TypeAlias = Paths | Any
"""A run's folder, name or files, a Universe, or an AtomGroup."""
Split: TypeAlias = Literal["auto", "atoms", "frames"]

_Function = TypeVar("_Function")


class Options(TypedDict, total=False):
    """The options of `run`, `profile`, `check`, `info` and `verify`.

    The system:
    top: masses, names and bonds: a topology file, a Universe, or the AtomGroup that the trajectory holds.
    replay: a file, a pattern such as "prod*.out", or a list of them, in which the engine describes or reports its run.
    lammps_input: the same, for a LAMMPS log or script.
    units: a LAMMPS style, such as "real" or "lj", for files that don't state theirs. It is the result's too.
        Other files give "md": K, kJ/mol, ps, nm and daltons.
    dimension: 2 or 3; by default 3, unless the files say.
    mass: in the result's units. One for all atoms; a dict by type, where "*" is every other; or an array by atom.
    guess_masses: accept standard masses guessed from names or elements.
    timestep: the time per step, in the result's units. It supplies or overrides the stored times.
    constraints: the bonds held fixed: "none", "water", "h-bonds" or "all-bonds"; by default the run's own, if known.
    extra_dof: the freedom lost to the centre of mass, by each compute that does not set its own.
    groups: a dict by name of selections ("resname SOL", "id 1:100"), AtomGroups, indices from 0, or masks.
    lammps: a LAMMPS command, or a list of them, such as "region r block 0 5 INF INF INF INF".
    subset: the trajectory holds only these atoms of the topology, given as a group is.
    atom_style: of a LAMMPS data file that doesn't say.

    Reading:
    start, stop, step: a slice of the frames that hold velocities.
    begin, end: the first and last time, both included: a number in the result's unit, or text such as "2ns".
    columns: a dict of a dump's column for each field, as in {"ervel": "c_e[2]"}.
    velocity_unit: of a file that doesn't say: "akma", "A/ps", "A/fs", "nm/ps", "m/s", "au", "ase", or a size in m/s.
    positions: a trajectory of coordinates, to pair with one of velocities.
    finite_difference: derive velocities from closely spaced positions.
    whole_step: rebuild a leap-frog engine's own temperature, from frames one step apart.
    particles: the particle group to read from an H5MD file.
    skip_bad_frames: list damaged frames and go on.
    reader: "mdanalysis" forces its reader in place of ours.
    split: how ranks share the work: by "atoms", by "frames", or "auto".
    """

    top: PathLike | Any
    atom_style: str | None
    units: str | None
    dimension: int | None
    mass: float | Mapping[str, float] | Mapping[int, float] | Any
    guess_masses: bool
    timestep: float | None
    groups: Mapping[str, Any] | None
    lammps: str | Sequence[str] | None
    lammps_input: PathLike | None
    replay: Paths | None
    extra_dof: float | None
    constraints: Literal["none", "water", "h-bonds", "all-bonds"] | None
    columns: Mapping[str, str] | None
    particles: str | None
    velocity_unit: str | float | None
    whole_step: bool
    subset: str | Any
    positions: Paths | None
    finite_difference: bool
    start: int | None
    stop: int | None
    step: int | None
    begin: float | str | None
    end: float | str | None
    skip_bad_frames: bool
    split: Split
    reader: Literal["auto", "mdanalysis"]


_JOB_ARGUMENTS = """
    Long jobs:
    resume: carry on from the checkpoint beside `output`; with none there, start.
    checkpoint_every: the seconds between checkpoints, with `output`.
    comm: an mpi4py communicator. All its ranks make the same call, and all get the result or the same error.
    progress: called on rank 0 with the frames done and their total.
    should_stop: once it returns True on any rank, the work is saved beside `output` and `Stopped` is raised.
"""


def with_shared_docs(function: _Function) -> _Function:
    """A decorator that adds the shared options to a call's docstring, so that `help` lists all that it takes."""
    own = function.__doc__ or ""
    job = _JOB_ARGUMENTS if "should_stop" in function.__annotations__ else ""
    parts = (own, job, (Options.__doc__ or "").partition("\n")[2])
    function.__doc__ = "\n\n".join(filter(None, map(inspect.cleandoc, parts)))
    return function


CHOICES: Mapping[str, tuple[object, ...]] = {
    "dimension": (2, 3),
    "constraints": ("none", "water", "h-bonds", "all-bonds"),
    "split": ("auto", "atoms", "frames"),
    "reader": ("auto", "mdanalysis"),
}


def listed(paths: Paths | None) -> list[str]:
    """No path, one path or several, as a list of strings."""
    if paths is None:
        return []
    return [os.fspath(paths)] if isinstance(paths, str | os.PathLike) else [os.fspath(path) for path in paths]
