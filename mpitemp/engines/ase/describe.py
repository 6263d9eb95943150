"""An ASE run, from its trajectory and its log."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.engines.ase import unsaved_constraints
from mpitemp.engines.ase.clock import logged_times, warn_of_other_interval
from mpitemp.engines.ase.constraints import AseConstraints, read_constraints
from mpitemp.engines.ase.log import AseLog, read_log
from mpitemp.engines.ase.settings import doubts_of_constraints, doubts_of_dynamics
from mpitemp.engines.catalogue import RunFile, paths_of
from mpitemp.engines.folder import opened_quietly
from mpitemp.engines.whole_system import centre_is_at_rest, counting_to, freedom_of, whole_system, with_counting
from mpitemp.errors import MpitempError, doubt, note
from mpitemp.model.conditions import Conditions, held_at
from mpitemp.model.elements import STANDARD_WEIGHTS
from mpitemp.model.reported import Reported
from mpitemp.model.simulation import Counting, Simulation
from mpitemp.readers import registry as formats
from mpitemp.readers.ase_traj import AseTrajReader
from mpitemp.readers.files.filesets import expand
from mpitemp.readers.protocol import Reader
from mpitemp.readers.xyz.opening import first_frames
from mpitemp.readers.xyz.reader import XyzReader

_MASSES = {spelling: mass for symbol, mass in STANDARD_WEIGHTS.items() for spelling in (symbol, symbol.upper())}


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    logs = paths_of(files, "log")
    if len(logs) > 1:
        raise MpitempError(f"{logs[0]} and {logs[1]} are both logs of ASE.", "Give one, or join them with cat.")
    paths = [path for paths in expand([str(name) for name in trajectory]) for path in paths]
    simulation = whole_system(Counting(0, "shared"), (), standard_masses=_MASSES)
    try:
        readers = [_opened(path, has_log=bool(logs)) for path in paths]
    except MpitempError:  # It will be refused, or else read for its positions, when it is opened in earnest.
        return simulation
    return _with_run(simulation, readers, logs[0] if logs else None)


def _with_run(simulation: Simulation, readers: Sequence[Reader], log_path: Path | None) -> Simulation:
    """Adds what the trajectories and the log say: the reported numbers, the thermostat and the count of freedom."""
    first = readers[0]
    atoms = int(first.contents.atoms[0])
    constraints = _constraints(readers)
    listed_count = freedom_of(atoms, held=constraints.removed)
    logged_count = None
    if log_path:
        log = _MatchedLog.of(log_path, readers)
        logged_count = log.count(listed_count)
        simulation = replace(simulation, reported=log.reported, frame_times=log.times_of(readers))
    if simulation.frame_times is None and isinstance(first, AseTrajReader):
        warn_of_other_interval(first)
    if logged_count is None and isinstance(first, XyzReader):
        unsaved_constraints.tell_of_signs(first)
    _doubt_settings(readers, constraints)
    if isinstance(first, AseTrajReader) and len(readers) == 1:
        simulation = replace(simulation, conditions=lambda _: _conditions(first.description))
    if not all(reader.contents.tiled and reader.contents.atoms[0] == atoms for reader in readers):
        return simulation  # The number of atoms changes, so no one count holds.
    if logged_count is not None and logged_count < listed_count:
        missing = listed_count - logged_count
        note(f"{log_path} counts {missing:g} degrees of freedom fewer than {first.contents.name} explains.")
        if not constraints.centre and missing == 3 and centre_is_at_rest(first, STANDARD_WEIGHTS):
            constraints.centre = 3
    return _with_count(simulation, first, constraints, logged_count)


def _doubt_settings(readers: Sequence[Reader], constraints: AseConstraints) -> None:
    """Raises the doubts about the run's constraints, and about the first file that each kind of dynamics wrote."""
    doubt(*doubts_of_constraints(constraints.names, readers[0].contents.name))
    described = {reader.contents.name: reader.description for reader in readers if isinstance(reader, AseTrajReader)}
    doubt(*doubts_of_dynamics(described))


def _with_count(
    simulation: Simulation, reader: Reader, constraints: AseConstraints, logged_count: float | None
) -> Simulation:
    """Adds ASE's count of freedom, which is the log's if there is one, and a table of the constrained atoms."""
    atoms = int(reader.contents.atoms[0])
    listed_count = freedom_of(atoms, held=constraints.removed)
    count = listed_count if logged_count is None else logged_count
    counting = counting_to(count, constraints.free, constraints.centre, logged=count != listed_count)
    # Where a .traj file lists all that ASE counted, a gap is from constraints that overlap, which ASE counts twice.
    is_as_listed = isinstance(reader, AseTrajReader) and count == listed_count
    counting = replace(counting, all_shown=is_as_listed and not doubts_of_constraints(constraints.names, ""))
    if logged_count is not None or isinstance(reader, AseTrajReader | XyzReader):
        simulation = replace(simulation, states=simulation.states | {"constraints", "frozen atoms"})
    topology = reader.topology() if constraints.free < freedom_of(atoms) else None
    if topology:
        frozen = constraints.frozen if constraints.frozen.any() else None
        constrained = topology.changed(frozen=frozen, constraints=constraints.pairs)
        simulation = replace(simulation, topology=lambda: constrained)
    elif logged_count is None:
        # Without a table of atoms the count needs no check, and an XYZ file's may yet change.
        counting = replace(counting, stored={})
    return with_counting(simulation, counting)


def _conditions(description: dict[str, Any]) -> Conditions:
    """The thermostat, from the description of the dynamics that a .traj file holds."""
    target = description.get("temperature_K")
    if isinstance(target, int | float) and target > 0:
        return held_at(float(target))
    if description.get("md-type") == "VelocityVerlet":
        return held_at(None, coupled=False)
    return Conditions()


def _opened(path: Path, has_log: bool) -> Reader:
    """Opens a trajectory for a look. Of an XYZ file a few frames are enough, unless a log is to be matched to all."""
    if not has_log and formats.format_of(path) is formats.XYZ:
        return first_frames(path, unsaved_constraints.FRAMES)
    with opened_quietly(path, skip_bad_frames=True) as reader:
        return reader


def energies_of(readers: Sequence[Reader]) -> Floats:
    """The potential energy of every frame in eV; NaN where it is not stored."""
    parts = []
    for reader in readers:
        if isinstance(reader, AseTrajReader | XyzReader):
            parts.append(reader.potential_energies)
        else:
            parts.append(np.full(len(reader.contents.atoms), np.nan))
    return np.concatenate(parts)


def _listed_in(reader: Reader) -> list[AseConstraints]:
    """Each set of constraints that a trajectory lists. One that can list none has one empty set."""
    atoms, name = int(reader.contents.atoms[0]), reader.contents.name
    if isinstance(reader, XyzReader) and reader.held is not None:
        return [AseConstraints(reader.held.astype(np.float64), removed=float(reader.held.sum()))]
    listed = reader.constraints if isinstance(reader, AseTrajReader) else ["[]"]
    return [read_constraints(each, atoms, name) for each in listed]


def _constraints(readers: Sequence[Reader]) -> AseConstraints:
    """The run's constraints. Raises unless they are the same throughout."""
    first = readers[0]
    atoms, name = int(first.contents.atoms[0]), first.contents.name
    constraints, *others = (each for reader in readers for each in _listed_in(reader))
    constraints_change = not all(constraints.hold_the_same_as(other) for other in others)
    atoms_change = any((reader.contents.atoms != atoms).any() for reader in readers)
    if constraints_change or (constraints.removed and atoms_change):
        raise MpitempError(
            f"the constraints, or the atoms that they act among, change in the course of {name}.",
            "Put each stretch of the run in a file of its own, as `ase convert -n 100: md.traj part.traj` does.",
        )
    constraints.names += [name for other in others for name in other.names]
    return constraints


@dataclass(frozen=True)
class _MatchedLog:
    """A log, and which of its lines belongs to each of a trajectory's frames."""

    path: Path
    log: AseLog
    lines: Ints
    """The line of each frame, or -1 for a frame that has none."""

    @classmethod
    def of(cls, path: Path, readers: Sequence[Reader]) -> "_MatchedLog":
        log = read_log(path, int(readers[0].contents.atoms[0]))
        return cls(path, log, log.lines_of(energies_of(readers)))

    def count(self, expected: float) -> float | None:
        """The log's count of freedom: the expected one if its digits allow that. None if they allow no whole number."""
        bounds = self.log.count(self.lines)
        if bounds is None:
            return None
        least, most = bounds
        if math.ceil(least) > math.floor(most):
            return None
        return expected if least <= expected <= most else round((least + most) / 2)

    def times_of(self, readers: Sequence[Reader]) -> Floats | None:
        """The time of each frame of a lone .traj file, in ps; None for other files, or if the log does not show it."""
        first, *others = readers
        if others or not isinstance(first, AseTrajReader) or self.log.times is None:
            return None
        return logged_times(first, self.log.times, np.array(self.log.run_starts, np.int64), self.lines)

    def reported(self) -> list[Reported]:
        if (self.lines < 0).all():
            raise MpitempError(
                f"no line of {self.path} can be matched to a frame, by its potential energy or by their number.",
                "Check that they are of one run. Write both at the same interval, or the energy with each frame.",
            )
        return self.log.reported(self.lines)
