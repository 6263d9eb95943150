"""What a run's other files say of its trajectory, and the trajectory does not say itself."""

from dataclasses import dataclass

from mpitemp.spec.regions import Vector


@dataclass(frozen=True)
class BareRows:
    """The frames of a text file that has no headers."""

    columns: tuple[str, ...]
    atoms: int
    steps: tuple[range, ...]
    complete: bool
    """The file should hold a frame for every one of the steps."""


@dataclass(frozen=True)
class FixedBox:
    """A box that does not change, for a trajectory that holds none."""

    lower: Vector
    upper: Vector
    tilts: Vector | None


@dataclass(frozen=True)
class TrajectoryHints:
    """What a reader needs to be told of a trajectory, from the run's input or log."""

    type_names: tuple[str, ...] = ()
    """What the trajectory has in place of each type, from 1. Types with one name are read as the first of them."""
    types_usable: bool = True
    """Whether the trajectory's types can be used. If they cannot, the topology's serve."""
    hidden_type: int | None = None
    """A type whose rows are no atoms, and are left out."""
    box: FixedBox | None = None
    periodic: tuple[bool, bool, bool] = (True, True, True)
    from_corner: bool = False
    """Positions are measured from the box's corner."""
    needs_corner: bool = False
    """Whether some compute or group is tied to a place, so that the box's corner matters."""
    bare_rows: BareRows | None = None
