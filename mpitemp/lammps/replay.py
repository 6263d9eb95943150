"""All that flags, a script or a log say about a simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.lammps.definitions import Definitions
from mpitemp.lammps.flags import Flags
from mpitemp.lammps.stages import build_stage
from mpitemp.spec.computes import Compute
from mpitemp.spec.groups import Group
from mpitemp.spec.simulation import Simulation


@dataclass(frozen=True)
class Replay:
    simulation: Simulation

    def stages_of(self, steps: Ints | None, frames: int) -> Ints:
        return np.zeros(frames, np.int64)


def describe(
    *,
    computes: Sequence[str | Compute],
    commands: Sequence[str],
    groups: Mapping[str, Group],
    source: Path | None,
    dumps: Sequence[Path] = (),
    dimension: int | None = None,
    units: str | None = None,
) -> Replay:
    """`units` is --units, which a `lattice` command needs."""
    if source is not None:
        raise NotImplementedError
    definitions, stuck = Flags(computes, commands, groups).added_to(Definitions(units=units, dimension=dimension))
    built = build_stage(definitions)
    for problem in (*stuck.values(), *built.left_out.values()):
        raise problem
    return Replay(Simulation((built.stage,), definitions.units, definitions.dimension, definitions.atom_style))
