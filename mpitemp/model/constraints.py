"""What a run imposes that changes a temperature: constraints on its atoms, and the deformation of its box."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from mpitemp.saved_names import saved_as


@dataclass(frozen=True)
class Shake:
    """`fix shake` or `fix rattle`."""

    group: str = "all"
    bond_types: tuple[int, ...] = ()
    angle_types: tuple[int, ...] = ()
    atom_types: tuple[int, ...] = ()
    masses: tuple[float, ...] = ()
    logged: int | None = None
    """The number of constraints that the log's cluster counts add up to."""


@dataclass(frozen=True)
class Rigid:
    """`fix rigid` and its variants."""

    group: str = "all"
    bodies: Literal["single", "molecule", "custom", "group"] = "molecule"
    """`custom` is as `molecule`, by the trajectory's field "body"."""
    groups: tuple[str, ...] = ()
    """For `group`: one body each."""
    small: bool = False
    """A `rigid/small` variant."""
    logged: tuple[int, int] | None = None
    """The numbers of bodies and of atoms in them that the log reports."""
    jointed: Literal[True] | None = None
    """As under `fix poems`, an atom may belong to several bodies, and joins them."""


@dataclass(frozen=True)
class OnSurface:
    """`fix nve/manifold/rattle`: each atom of the group stays on a curved surface."""

    group: str


@dataclass(frozen=True)
class HeldBonds:
    """Constraints as GROMACS, AMBER, NAMD and OpenMM name them."""

    which: Literal["water", "h-bonds", "all-bonds", "stored"]
    """`stored` is just the pairs that the file lists as constraints, which the others include."""


@dataclass(frozen=True)
class Frozen:
    """The topology's frozen atoms and axes."""


Constraint: TypeAlias = Shake | Rigid | OnSurface | HeldBonds | Frozen


@saved_as("Strain", "parameter", "style", "values")
@dataclass(frozen=True)
class Strain:
    """What `fix deform` does to one box length or tilt."""

    parameter: Literal["x", "y", "z", "xy", "xz", "yz"]
    style: Literal["final", "delta", "scale", "vel", "erate", "trate", "volume", "wiggle", "variable"]
    values: tuple[float, ...] = ()
    """The style's arguments in LAMMPS's order, with lengths in box units. `variable` has none."""


@saved_as("Deform", "strains", "remap", "every", "flip")
@dataclass(frozen=True)
class Deform:
    strains: tuple[Strain, ...]
    remap: Literal["x", "v", "none"] = "x"
    every: int = 1
    flip: bool = True
