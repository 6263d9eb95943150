"""What `run` returns: each compute's values, frame by frame."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from mpitemp.arrays import Floats, Ints
from mpitemp.results.verdict import Verdict
from mpitemp.units import Units

COMPONENTS = ("xx", "yy", "zz", "xy", "xz", "yz")


@dataclass(frozen=True, eq=False)
class Series:
    """One compute. Its values are NaN in frames from a part of the simulation in which it was not defined."""

    definition: str
    temperature: Floats
    kinetic_energy: Floats
    """With the ½."""
    dof: Floats
    count: Floats
    tensor: Floats
    """(frames, 6): Σ m v⊗v in energy units, with no ½, in the order xx yy zz xy xz yz."""
    pressure: Floats | None = None
    """The kinetic part of the pressure, if asked for."""
    pressure_tensor: Floats | None = None


@dataclass(frozen=True)
class Provenance:
    """Where a result came from."""

    inputs: tuple[str, ...] = ()
    dimension: int = 3
    normalised: bool = False
    """Extensive values are per atom."""
    fingerprint: str = ""
    """A digest of everything but the trajectory that decides the numbers."""
    skipped: tuple[str, ...] = ()
    """What was wrong with each frame that was left out."""


@dataclass(frozen=True, eq=False)
class Results(Mapping[str, Series]):
    """Series by compute ID."""

    frame: Ints
    step: Ints | None
    time: Floats | None
    series: Mapping[str, Series]
    units: Units | None
    """None only for a result loaded from CSV, which holds no units."""
    provenance: Provenance = field(default_factory=Provenance)
    verdicts: tuple[Verdict, ...] = ()
    """From `verify` and `expect`, in that order. They are not saved."""

    def __getitem__(self, compute: str) -> Series:
        return self.series[compute]

    def __iter__(self) -> Iterator[str]:
        return iter(self.series)

    def __len__(self) -> int:
        return len(self.series)
