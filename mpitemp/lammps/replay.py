"""All that flags, a script or a log say about a simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.errors import MpitempError
from mpitemp.lammps.definitions import Definitions
from mpitemp.lammps.flags import Flags
from mpitemp.lammps.stages import build_stage
from mpitemp.spec.computes import Compute
from mpitemp.spec.groups import Group
from mpitemp.spec.simulation import Simulation, Stage

if TYPE_CHECKING:  # a run with no script or log need not import these
    from mpitemp.lammps.layout import Precision
    from mpitemp.lammps.thermo import Printed
    from mpitemp.lammps.timeline import Stretch


@dataclass(frozen=True)
class Replay:
    simulation: Simulation
    source: Path | None = None
    written: tuple[int, ...] = (0,)
    """The stages during which the trajectory was written."""
    stretches: tuple["Stretch", ...] = ()
    """Those of them whose steps are known."""
    printed: Mapping[int, "Printed"] = field(default_factory=dict)
    """The log's thermo output, by stage."""
    precision: Mapping[str, "Precision"] = field(default_factory=dict)
    """Of the dump's columns, by LAMMPS's name for what they hold."""

    def stages_of(self, steps: Ints | None, frames: int) -> Ints:
        """The stage of each frame of the whole trajectory; -1 for a frame outside every run."""
        if steps is not None and len(self.stretches) == len(self.written):
            from mpitemp.lammps.timeline import stages_of

            return stages_of(self.stretches, steps)
        first, *others = (_timeless(self.simulation.stages[index]) for index in self.written)
        if others and (any(other != first for other in others) or first.deform):
            if steps is None:
                raise MpitempError(
                    f"the trajectory holds no steps, so its frames cannot be matched to the runs of {self.source}.",
                    "Define the computes with --compute and --lammps instead.",
                )
            raise MpitempError(
                f"{self.source} does not show at which step each run ended, and its runs differ.",
                "Give the simulation's log with --lammps-input instead.",
            )
        return np.full(frames, self.written[-1])


def _timeless(stage: Stage) -> Stage:
    return replace(stage, steps=None, ramp_steps=None, start_time=0.0, logged_counts={})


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
    """From --compute, --lammps, --group, --lammps-input, the trajectory's files, --dimension and --units."""
    flags = Flags(computes, commands, groups)
    if source is not None:
        from mpitemp.lammps.source import replay_source

        return replay_source(source, flags, dumps, units, dimension)
    definitions, stuck = flags.added_to(Definitions(units=units, dimension=dimension))
    for problem in stuck.values():
        raise problem
    built = build_stage(definitions)
    for reason in built.left_out.values():
        raise reason
    labels = definitions.atom_labels
    return Replay(
        Simulation((built.stage,), definitions.units, definitions.dimension, definitions.atom_style, type_labels=labels)
    )
