"""An ASE run, from its trajectory and its log."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.engines.ase import lost
from mpitemp.engines.ase.constraints import AseConstraints, read_constraints
from mpitemp.engines.ase.log import AseLog, read_log
from mpitemp.engines.folder import opened_quietly
from mpitemp.engines.registry import RunFile
from mpitemp.engines.whole_system import centre_is_at_rest, counting_to, whole_system
from mpitemp.errors import MpitempError, note, warn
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
    logs = [file.path for file in files if file.kind == "log"]
    if len(logs) > 1:
        raise MpitempError(f"{logs[0]} and {logs[1]} are both logs of ASE.", "Give one, or join them with cat.")
    paths = [path for paths in expand([*map(str, trajectory)]) for path in paths]
    plain = whole_system(Counting(0, "shared"), (), standard_masses=_MASSES)
    try:
        readers = [
            first_frames(path, lost.FRAMES) if not logs and formats.format_of(path) is formats.XYZ else _opened(path)
            for path in paths
        ]
    except MpitempError:  # It will be refused, or else read for its positions, when it is opened in earnest.
        return plain
    first = readers[0]
    atoms, constraints = int(first.contents.atoms[0]), _constraints(readers)
    count, log = 3 * atoms - constraints.removed, _Matched.of(logs[0], readers) if logs else None
    logged = log.count(count) if log else None
    if constraints.unknown and logged is None:
        warn(
            f"{first.contents.name} lists {', '.join(dict.fromkeys(constraints.unknown))}, which mpitemp does not "
            "know, so nothing is taken off for it.",
            "If it removes freedom, add --replay with the run's log, or --extra-dof N.",
        )
    if isinstance(first, XyzReader) and logged is None:
        lost.tell_of_lost_constraints(first)
    simulation = replace(plain, reported=log.reported) if log else plain
    if isinstance(first, AseTrajReader) and len(readers) == 1:
        simulation = replace(simulation, conditions=lambda _: _conditions(first.description))
    if not all(reader.contents.tiled and reader.contents.atoms[0] == atoms for reader in readers):
        return simulation
    if logged is not None and logged < count:
        note(f"{logs[0]} counts {count - logged:g} degrees of freedom fewer than {first.contents.name} explains.")
        if not constraints.centre and count - logged == 3 and centre_is_at_rest(first, STANDARD_WEIGHTS):
            constraints.centre = 3
    counting = counting_to(count if logged is None else logged, constraints.free, constraints.centre)
    simulation = replace(simulation, stages=(replace(simulation.stages[0], counting=counting),))
    if logged is not None or isinstance(first, AseTrajReader | XyzReader):
        simulation = replace(simulation, states=simulation.states | {"constraints", "frozen atoms"})
    if constraints.free < 3 * atoms and (topology := first.topology()):
        frozen = constraints.frozen if constraints.frozen.any() else None
        held = topology.changed(frozen=frozen, constraints=constraints.pairs)
        return replace(simulation, topology=lambda: held)
    # Without a table of atoms the count needs no check, and an XYZ file's may yet change.
    return simulation if logged is not None else _unchecked(simulation)


def _conditions(description: dict[str, Any]) -> Conditions:
    if isinstance(target := description.get("temperature_K"), int | float) and target > 0:
        return held_at(float(target))
    return held_at(None, False) if description.get("md-type") == "VelocityVerlet" else Conditions()


def _unchecked(simulation: Simulation) -> Simulation:
    (stage,) = simulation.stages
    return replace(simulation, stages=(replace(stage, counting=replace(stage.counting, stored={})),))


def _opened(path: Path) -> Reader:
    with opened_quietly(path, skip_bad_frames=True) as reader:
        return reader


def energies_of(readers: Sequence[Reader]) -> Floats:
    return np.concatenate(
        [
            reader.potential_energies
            if isinstance(reader, AseTrajReader | XyzReader)
            else np.full(len(reader.contents.atoms), np.nan)
            for reader in readers
        ]
    )


def _listed_in(reader: Reader) -> list[AseConstraints]:
    atoms, name = int(reader.contents.atoms[0]), reader.contents.name
    if isinstance(reader, XyzReader) and reader.held is not None:
        return [AseConstraints(reader.held.astype(np.float64), removed=float(reader.held.sum()))]
    listed = reader.constraints if isinstance(reader, AseTrajReader) else ["[]"]
    return [read_constraints(each, atoms, name) for each in listed]


def _constraints(readers: Sequence[Reader]) -> AseConstraints:
    first = readers[0]
    atoms, name = int(first.contents.atoms[0]), first.contents.name
    constraints, *others = (each for reader in readers for each in _listed_in(reader))
    differ = any(
        other.removed != constraints.removed
        or (other.removed and not np.array_equal(other.frozen, constraints.frozen))
        or not np.array_equal(other.pairs, constraints.pairs)
        for other in others
    )
    if differ or (constraints.removed and any((reader.contents.atoms != atoms).any() for reader in readers)):
        raise MpitempError(
            f"the constraints, or the atoms that they act among, change in the course of {name}.",
            "Put each stretch of the run in a file of its own, as `ase convert -n 100: md.traj part.traj` does.",
        )
    constraints.unknown += [name for other in others for name in other.unknown]
    return constraints


@dataclass(frozen=True)
class _Matched:
    path: Path
    log: AseLog
    lines: Ints
    """Of each frame, or -1."""

    @classmethod
    def of(cls, path: Path, readers: Sequence[Reader]) -> "_Matched":
        log = read_log(path, int(readers[0].contents.atoms[0]))
        return cls(path, log, log.lines_of(energies_of(readers)))

    def count(self, expected: float) -> float | None:
        """The whole number nearest to the expected one that the log's digits allow."""
        least, most = self.log.count(self.lines) or (1.0, 0.0)
        if math.ceil(least) > math.floor(most):
            return None
        return expected if least <= expected <= most else round((least + most) / 2)

    def reported(self) -> list[Reported]:
        if (self.lines < 0).all():
            raise MpitempError(
                f"no line of {self.path} can be matched to a frame, by its potential energy or by their number.",
                "Check that they are of one run. Write both at the same interval, or the energy with each frame.",
            )
        return self.log.reported(self.lines)
