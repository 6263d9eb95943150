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
    """Takes each core and its Drude particle as one atom, at their centre of mass.

    dipoles: count the motion of each particle relative to its core instead, with their reduced mass.
    core_types, drude_types: the atom types that `fix drude` marks C and D, paired by their bonds. Without them, the
    pairs are those that the topology lists.
    """

    style = "temp/drude"
    dipoles: bool = False
    core_types: tuple[int, ...] = field(default=(), repr=False)
    drude_types: tuple[int, ...] = field(default=(), repr=False)


class TempUef(Compute):
    """The temperature under `fix nvt/uef`, whose stored velocities are thermal already. It has no arguments.

    Its tensor is in the frame of the box, where LAMMPS turns its own into the frame of the flow.
    """

    style = "temp/uef"


class ViscosityCos(Compute):
    """Removes the flow that `fix accelerate/cos` drives: vx = V cos(2π z / Lz), with V fitted in each frame.

    It has no arguments. z is measured from the lower side of the box.
    """

    style = "viscosity/cos"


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


@dataclass(frozen=True, kw_only=True)
class TempBody(Compute):
    """Translation and rotation of the particles of `atom_style body`.

    dof: "all", or "rotate" for rotation alone.
    bias: a compute on the same group, whose flow is taken out of the translation.
    """

    style = "temp/body"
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
