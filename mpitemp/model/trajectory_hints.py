"""What a run's own files say of its trajectory, which that does not say itself."""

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
    lower: Vector
    upper: Vector
    tilts: Vector | None


@dataclass(frozen=True)
class TrajectoryHints:
    type_names: tuple[str, ...] = ()
    """What the trajectory has in place of each type, from 1. Types with one name are read as the first of them."""
    types_usable: bool = True
    """If not, the topology's are to serve."""
    hidden_type: int | None = None
    """Rows of this type are no atoms."""
    box: FixedBox | None = None
    periodic: tuple[bool, bool, bool] = (True, True, True)
    from_corner: bool = False
    """Positions are measured from the box's corner."""
    needs_corner: bool = False
    """Some compute or group is tied to a place."""
    bare_rows: BareRows | None = None
