"""The `compute temp` family, a class to a style. Lengths and velocities are in box units."""

from dataclasses import dataclass, field
from typing import ClassVar, Literal

from mpitemp.spec.chunks import Chunks
from mpitemp.spec.regions import Axis, Region


@dataclass(frozen=True)
class Compute:
    """What all styles share. The styles' own arguments are keywords: `TempPartial("Tyz", x=False)`."""

    style: ClassVar[str]
    id: str
    group: str = "all"
    extra_dof: float | None = field(default=None, kw_only=True)
    """Freedom taken off the count; by default the dimension."""
    dynamic_dof: bool = field(default=True, kw_only=True)
    """Count atoms in every frame, or hold the first frame's count."""
    line: str = field(default="", kw_only=True, compare=False, repr=False)
    """The LAMMPS words that this came from (`ID GROUP STYLE ARGS`), if any."""

    @property
    def definition(self) -> str:
        return self.line or repr(self)


class Temp(Compute):
    style = "temp"


@dataclass(frozen=True, kw_only=True)
class TempPartial(Compute):
    style = "temp/partial"
    x: bool = True
    y: bool = True
    z: bool = True


class TempCom(Compute):
    style = "temp/com"


class TempDeform(Compute):
    style = "temp/deform"


@dataclass(frozen=True, kw_only=True)
class TempRegion(Compute):
    style = "temp/region"
    region: Region


@dataclass(frozen=True, kw_only=True)
class TempRamp(Compute):
    """Removes a velocity component that rises linearly across a span and is level beyond it."""

    style = "temp/ramp"
    component: Axis
    velocities: tuple[float, float]
    along: Axis
    span: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class TempProfile(Compute):
    """Removes each bin's mean velocity, in the chosen components."""

    style = "temp/profile"
    x: bool = True
    y: bool = True
    z: bool = True
    bins: tuple[int, int, int]


class TempRotate(Compute):
    style = "temp/rotate"


@dataclass(frozen=True, kw_only=True)
class TempChunk(Compute):
    style = "temp/chunk"
    chunks: Chunks
    com: bool = False
    bias: Compute | None = None
    adof: float | None = None
    """Freedom per atom; by default the dimension."""
    cdof: float = 0.0
    """Freedom per chunk."""


@dataclass(frozen=True, kw_only=True)
class TempCS(Compute):
    """Counts only the centre-of-mass motion of each bonded core and shell."""

    style = "temp/cs"
    cores: str
    shells: str


@dataclass(frozen=True, kw_only=True)
class TempDrude(Compute):
    """Takes each core and its Drude particle as one atom; or, with `dipoles`, counts their relative motion alone."""

    style = "temp/drude"
    dipoles: bool = False


@dataclass(frozen=True, kw_only=True)
class TempSphere(Compute):
    style = "temp/sphere"
    dof: Literal["all", "rotate"] = "all"
    bias: Compute | None = None


@dataclass(frozen=True, kw_only=True)
class TempAsphere(Compute):
    style = "temp/asphere"
    dof: Literal["all", "rotate"] = "all"
    bias: Compute | None = None


class TempEff(Compute):
    style = "temp/eff"


class TempDeformEff(Compute):
    style = "temp/deform/eff"


@dataclass(frozen=True, kw_only=True)
class TempRegionEff(Compute):
    style = "temp/region/eff"
    region: Region
