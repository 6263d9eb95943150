"""What is known about a simulation, apart from its trajectory."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from mpitemp.spec.computes import Compute
from mpitemp.spec.fixes import Constraint, Deform
from mpitemp.spec.groups import Group


@dataclass(frozen=True)
class Stage:
    """A stretch of a simulation over which the definitions hold still: one LAMMPS `run`, or all of it."""

    computes: tuple[Compute, ...] = ()
    groups: Mapping[str, Group] = field(default_factory=dict)
    """Every group by name, except `all`."""
    logged_counts: Mapping[str, int] = field(default_factory=dict)
    """How many atoms the log says each group had when it was last defined."""
    constraints: tuple[Constraint, ...] = ()
    deform: Deform | None = None
    masses: Mapping[int, float] = field(default_factory=dict)
    """By type code."""
    timestep: float | None = None
    steps: tuple[int, int] | None = None
    """The first and last step, if known."""
    ramp_steps: tuple[int, int] | None = None
    """The steps over which `fix deform` works, where `run start stop` makes them differ from `steps`."""
    start_time: float = 0.0
    """The simulated time at the first step, or at step 0 where the steps are unknown."""


@dataclass(frozen=True)
class Simulation:
    stages: tuple[Stage, ...] = (Stage(),)
    units: str | None = None
    dimension: int | None = None
    atom_style: str | None = None
    data_file: Path | None = None
    data_stage: int = 0
    """How many stages had ended when the data file's positions held."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """Dump columns by LAMMPS's name for what they hold, as --column gives them: {"ervel": "c_e[2]"}."""
    type_labels: Mapping[str, int] = field(default_factory=dict)
