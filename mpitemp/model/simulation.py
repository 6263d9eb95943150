"""What is known about a simulation, apart from its trajectory."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.errors import MpitempError
from mpitemp.model.conditions import Conditions
from mpitemp.model.constraints import Constraint, Deform
from mpitemp.model.molecules import MoleculeSources
from mpitemp.model.reported import Precision, Reported
from mpitemp.model.timeline import Stretch, stages_of
from mpitemp.model.topology import Topology
from mpitemp.model.trajectory_hints import TrajectoryHints
from mpitemp.spec.computes import Compute
from mpitemp.spec.groups import Group

Fact: TypeAlias = Literal["constraints", "frozen atoms", "units", "deformation", "new atoms", "half steps"]


@dataclass(frozen=True)
class Counting:
    """Who pays for the centre of mass."""

    total: float | None = None
    """The freedom that the whole system loses to it; by default the dimension."""
    payers: Literal["own", "each", "shared"] = "own"
    """A compute pays what it says itself; or all of the total; or a share, by its part of the freedom."""
    removals: tuple[tuple[str, float], ...] = ()
    """The groups whose motion is removed and what each costs, where that is not `all` and the total."""
    stored: Mapping[str, float] = field(default_factory=dict)
    """The engine's own count for some computes. It is matched, with a warning if it is not the true one."""
    unlisted: float = 0.0
    """The freedom that the engine's count shows to be held by constraints whose atoms the run's files do not name."""


@dataclass(frozen=True)
class HalfStep:
    """How stored velocities relate to the temperature that the run reported half a step away."""

    rebuild: Literal["mean energy", "mean velocity", "next velocity"] | None = None
    """That temperature is from a frame's energy and the next step's, or its velocities and the last or next step's."""
    scatter: float = 1.5
    """The most that the standard deviation of a frame's relative gap can be, times the root of the freedom."""
    excess: tuple[float, float] = (0.0, 0.0)
    """The least and the most by which the stored velocities' mean temperature is higher, as fractions."""
    velocity_factor: float = 1.0
    """On the rebuilt velocities."""
    caution: str = ""
    """For a user who sees their temperature, if that stays off however long the run."""


@dataclass(frozen=True)
class Stage:
    """A stretch of a simulation over which the definitions hold still: one LAMMPS `run`, or all of it."""

    computes: tuple[Compute, ...] = ()
    groups: Mapping[str, Group] = field(default_factory=dict)
    """Every group by name, except `all`."""
    logged_counts: Mapping[str, int] = field(default_factory=dict)
    """How many atoms the log says each group had when it was last defined."""
    atoms: int | None = None
    """How many the whole system had at the end, if the log says."""
    constraints: tuple[Constraint, ...] = ()
    counting: Counting = Counting()
    deform: Deform | None = None
    masses: Mapping[int, float] = field(default_factory=dict)
    """By type code."""
    timestep: float | None = None
    """In the simulation's unit style, or in ps if it has none; and so is `start_time`."""
    steps: tuple[int, int] | None = None
    """The first and last step, if known."""
    ramp_steps: tuple[int, int] | None = None
    """The steps over which `fix deform` works, where `run start stop` makes them differ from `steps`."""
    start_time: float = 0.0
    """The simulated time at the first step, or at step 0 where the steps are unknown."""

    def paying(self, total: float) -> "Stage":
        """With this much taken off for the centre of mass, by every compute that does not set its own."""
        computes = (replace(each, extra_dof=total) if each.extra_dof is None else each for each in self.computes)
        return replace(self, computes=tuple(computes), counting=Counting(total, unlisted=self.counting.unlisted))


@dataclass(frozen=True)
class Simulation:
    stages: tuple[Stage, ...] = (Stage(),)
    units: str | None = None
    dimension: int | None = None
    atom_style: str | None = None
    engine: str = ""
    files: tuple[Path, ...] = ()
    """The run's own files that this was read from."""
    states: frozenset[Fact] = frozenset()
    """What those files settle, so that their silence about it means that there is none."""
    asked: frozenset[str] = frozenset()
    """The IDs of the computes that the user gave, rather than the run's files."""
    unused: frozenset[str] = frozenset()
    """The computes that the run defined and never printed. They may well have no meaning."""
    half_step: HalfStep | None = None
    """None for whole steps, if `states` says so."""
    velocity_factor: float = 1.0
    """What the engine multiplies stored velocities by before it sums them."""
    velocity_unit: float | None = None
    """In m/s, where the run's input sets it and the trajectory does not show it."""
    frame_steps: tuple[int, int] | None = None
    """The step of the first frame and the steps between frames, for a trajectory that holds no steps."""
    standard_masses: Mapping[str, float] = field(default_factory=dict)
    """In daltons, by element: the engine's own, which are no guess."""
    topology: Callable[[], Topology] | None = None
    """Reads the run's own topology, unless that is simply `topology_file`."""
    molecules: MoleculeSources | None = None
    """Where no one file lists the atoms of the trajectory."""
    topology_file: Path | None = None
    topology_stage: int = 0
    """How many stages had ended when its positions held."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """The trajectory's columns by the usual name for what they hold, as --column gives them: {"ervel": "c_e[2]"}."""
    precision: Mapping[str, Precision] = field(default_factory=dict)
    """Of the trajectory's columns, by the same names."""
    type_labels: Mapping[str, int] = field(default_factory=dict)
    trajectory: TrajectoryHints | None = None
    """What the trajectory leaves unsaid."""
    written: tuple[int, ...] = (0,)
    """The stages during which the trajectory was written."""
    stretches: tuple[Stretch, ...] = ()
    """Those of them whose steps are known."""
    reported: Callable[[], Sequence[Reported]] = tuple
    """Reads the engine's own numbers. It may raise MpitempError, to say why there are none."""
    conditions: Callable[[int], Conditions] = lambda stage: Conditions()

    @property
    def name(self) -> str:
        return " and ".join(map(str, self.files))

    def stages_of(self, steps: Ints | None, frames: int) -> Ints:
        """The stage of each frame of the whole trajectory; -1 for a frame outside every run."""
        if steps is not None and len(self.stretches) == len(self.written):
            return stages_of(self.stretches, steps)
        first, *others = (_timeless(self.stages[index]) for index in self.written)
        if others and (any(other != first for other in others) or first.deform):
            if steps is None:
                raise MpitempError(
                    f"the trajectory holds no steps, so its frames cannot be matched to the runs of {self.name}.",
                    "Define the computes with --compute and --lammps instead.",
                )
            raise MpitempError(
                f"{self.name} does not show at which step each run ended, and its runs differ.",
                "Give the simulation's log instead.",
            )
        return np.full(frames, self.written[-1])


def _timeless(stage: Stage) -> Stage:
    return replace(stage, steps=None, ramp_steps=None, start_time=0.0, logged_counts={}, atoms=None)
