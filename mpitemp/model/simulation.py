"""What is known about a simulation, apart from its trajectory."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import Doubt, MpitempError
from mpitemp.model.atom_masses import AtomMasses
from mpitemp.model.conditions import Conditions
from mpitemp.model.constraints import Constraint, Deform
from mpitemp.model.crystal import Crystal
from mpitemp.model.evidence import Fact as Fact
from mpitemp.model.logged_times import LoggedTimes
from mpitemp.model.molecules import MoleculeSources
from mpitemp.model.reported import Precision, Reported
from mpitemp.model.timeline import Stretch, stages_of
from mpitemp.model.topology import Topology
from mpitemp.model.trajectory_hints import TrajectoryHints
from mpitemp.spec.computes import Compute
from mpitemp.spec.groups import Group
from mpitemp.spelling import option

BoxSource: TypeAlias = Callable[[Ints], Boxes | None]
"""Gives the boxes at some steps, in the trajectory's unit of length, or None if it lacks one. It must pickle."""


@dataclass(frozen=True)
class Counting:
    """Who pays for the centre of mass."""

    total: float | None = None
    """The freedom that the whole system loses to it; by default the dimension."""
    payers: Literal["own", "each", "shared"] = "own"
    """With "own" a compute pays what it says itself; with "each", all of the total; with "shared", its share."""
    removals: tuple[tuple[str, float], ...] = ()
    """The groups whose motion is removed and what each costs, where that is not `all` and the total."""
    stored: Mapping[str, float] = field(default_factory=dict)
    """The engine's own count for some computes. It is matched, with a warning if ours is another."""
    unlisted: float = 0.0
    """The freedom that the engine's count shows to be held by constraints whose atoms the run's files do not name."""
    all_shown: bool = False
    """The run's files show all that our count rests on, so that where a `stored` one differs, ours is the true one."""
    origin: Literal["stated", "logged"] = "stated"
    """It is "logged" if the count rests on the ratio of the run's energy to its temperature, and on nothing else."""


@dataclass(frozen=True)
class HalfStep:
    """How stored velocities relate to the temperature that the run reported half a step away."""

    rebuild: Literal["mean energy", "mean velocity", "next velocity"] | None = None
    """How two stored steps give that temperature, if they can: by their mean energy, or by their mean velocity with
    the previous step's or the next one's."""
    scatter: float = 1.5
    """The most that the standard deviation of a frame's relative gap can be, times the root of the freedom."""
    excess: tuple[float, float] = (0.0, 0.0)
    """The least and the most by which the stored velocities' mean temperature is higher, as fractions."""
    velocity_factor: float = 1.0
    """What the rebuilt velocities are multiplied by."""
    caution: str = ""
    """A note for the user, if the stored velocities' temperature stays off however long the run."""


@dataclass(frozen=True)
class Stage:
    """A stretch of a simulation over which the definitions hold still: one LAMMPS `run`, or all of it."""

    computes: tuple[Compute, ...] = ()
    groups: Mapping[str, Group] = field(default_factory=dict)
    """Every group by name, except `all`."""
    logged_counts: Mapping[str, int] = field(default_factory=dict)
    """How many atoms the log says each group had when it was last defined."""
    atoms: int | None = None
    """How many atoms the whole system had at the end, if the log says."""
    constraints: tuple[Constraint, ...] = ()
    counting: Counting = Counting()
    deform: Deform | None = None
    masses: Mapping[int, float] = field(default_factory=dict)
    """The masses that the run's input sets, by type code."""
    atom_masses: AtomMasses | None = None
    """Those that it gives to atoms one by one, if it does."""
    crystal: Crystal | None = None
    """Where the atoms lay before they first moved, if that was on a lattice."""
    timestep: float | None = None
    """The time per step. Like `start_time`, it is in the simulation's unit style, or in ps if it has none."""
    steps: tuple[int, int] | None = None
    """The first and last step, if known."""
    ramp_steps: tuple[int, int] | None = None
    """The steps over which `fix deform` works, where `run start stop` makes them differ from `steps`."""
    start_time: float = 0.0
    """The simulated time at the first step, or at step 0 where the steps are unknown."""
    dated: bool = True
    """Whether `start_time` is known. If it is not, it is 0, and only differences of time can be counted."""

    def counts_like(self, other: "Stage") -> bool:
        """Whether the two have the same computes, groups, constraints and masses."""
        parts = ("computes", "groups", "constraints", "masses", "atom_masses")
        return all(getattr(self, part) == getattr(other, part) for part in parts)

    def paying(self, total: float) -> "Stage":
        """The stage with this much taken off for the centre of mass, by every compute that does not set its own."""
        computes = (replace(each, extra_dof=total) if each.extra_dof is None else each for each in self.computes)
        return replace(self, computes=tuple(computes), counting=Counting(total, unlisted=self.counting.unlisted))


@dataclass(frozen=True)
class Simulation:
    """What the run's own files and the flags say."""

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
    """How the stored velocities lag the reported temperature. None means whole steps, if `states` has that fact."""
    velocity_factor: float = 1.0
    """What the engine multiplies stored velocities by before it sums them."""
    velocity_unit: float | None = None
    """The stored velocities' unit in m/s, where the run's input sets it and the trajectory does not show it."""
    frame_steps: tuple[int, int] | None = None
    """The step of the first frame and the steps between frames, for a trajectory that holds no steps."""
    frame_times: Floats | None = None
    """Each frame's time in ps, where the run's log shows it and the trajectory can only count its frames."""
    boxes: BoxSource | None = None
    """The boxes that the run's other files give, for a trajectory that holds none."""
    doubts_of_positions: tuple[Doubt, ...] = ()
    """Doubts that bear only on a job that reads a file of positions."""
    standard_masses: Mapping[str, float] = field(default_factory=dict)
    """The engine's own mass for each element, in daltons. Unlike other standard masses, these are no guess."""
    alters_masses: bool = False
    """The run moves its atoms with other masses than it stores in a trajectory, and its topology has those."""
    topology: Callable[[], Topology] | None = None
    """Reads the run's own topology, unless that is simply `topology_file`."""
    molecules: MoleculeSources | None = None
    """What shows the molecules, where no one file lists all the atoms of the trajectory."""
    topology_file: Path | None = None
    topology_stage: int = 0
    """How many stages had ended when the topology's positions held."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """The trajectory's columns by the usual name for what they hold, as --column gives them: {"ervel": "c_e[2]"}."""
    precision: Mapping[str, Precision] = field(default_factory=dict)
    """How exactly the trajectory's columns were printed, by their usual names."""
    type_labels: Mapping[str, int] = field(default_factory=dict)
    trajectory: TrajectoryHints | None = None
    """What the trajectory leaves unsaid."""
    written: tuple[int, ...] = (0,)
    """The stages during which the trajectory was written."""
    stretches: tuple[Stretch, ...] = ()
    """The steps of each stage that wrote the trajectory, where they are known."""
    reported: Callable[[], Sequence[Reported]] = tuple
    """Reads the engine's own numbers. It may raise MpitempError, to say why there are none."""
    logged_times: Callable[[], Mapping[int, LoggedTimes]] = field(default=dict, compare=False)
    """Reads the times that the engine printed, by stage. A stage that printed none is left out."""
    conditions: Callable[[int], Conditions] = lambda stage: Conditions()
    """Gives the thermostats and drives of the stage with this number."""

    @property
    def name(self) -> str:
        if len(self.files) > 5:
            return f"{self.files[0]} and {len(self.files) - 1:,} other files"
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
                    f"Define the computes with {option('computes')} and {option('lammps')} instead.",
                )
            raise MpitempError(
                f"{self.name} does not show at which step each run ended, and its runs differ.",
                "Give the simulation's log instead.",
            )
        return np.full(frames, self.written[-1])


def _timeless(stage: Stage) -> Stage:
    """The stage's definitions alone, without when it ran and what the log counted."""
    return replace(
        stage, steps=None, ramp_steps=None, start_time=0.0, dated=True, logged_counts={}, atoms=None, crystal=None
    )
