"""The `compute temp` family, a class to a style. Lengths and velocities are in the result's units."""

from dataclasses import dataclass, field
from typing import ClassVar, Literal

from mpitemp.saved_names import saved_as
from mpitemp.spec.chunks import Chunks
from mpitemp.spec.regions import Axis, Region

_SHARED_KEYS = ("id", "group", "extra_dof", "dynamic_dof")
"""The keys with which a checkpoint saves the fields of the base class."""


@dataclass(frozen=True)
class Compute:
    """What all styles share. A style's own arguments are keywords: `TempPartial("Tyz", x=False)`.

    id: the name of its series and its columns.
    group: the name of its atoms.
    extra_dof: the freedom taken off the count; by default the dimension, or what the run's engine takes off.
    dynamic_dof: count the atoms in every frame, or else hold the first frame's count.
    line: the LAMMPS words that it came from, "ID GROUP STYLE ARGS", if any.
    """

    style: ClassVar[str]
    id: str
    group: str = "all"
    extra_dof: float | None = field(default=None, kw_only=True)
    dynamic_dof: bool = field(default=True, kw_only=True)
    line: str = field(default="", kw_only=True, compare=False, repr=False)

    @property
    def definition(self) -> str:
        """Its LAMMPS words, or else its repr."""
        return self.line or repr(self)


@saved_as("Temp", *_SHARED_KEYS)
class Temp(Compute):
    """Σ m v² over the group's degrees of freedom. It has no arguments of its own."""

    style = "temp"


@saved_as("TempPartial", *_SHARED_KEYS, "x", "y", "z")
@dataclass(frozen=True, kw_only=True)
class TempPartial(Compute):
    """Counts only some components of the velocity, and that part of the freedom.

    x, y, z: whether each is counted.
    """

    style = "temp/partial"
    x: bool = True
    y: bool = True
    z: bool = True


@saved_as("TempCom", *_SHARED_KEYS)
class TempCom(Compute):
    """Removes the velocity of the group's centre of mass. It has no arguments of its own."""

    style = "temp/com"


@saved_as("TempDeform", *_SHARED_KEYS)
class TempDeform(Compute):
    """Removes the flow of a deforming box. It has no arguments of its own."""

    style = "temp/deform"


@saved_as("TempRegion", *_SHARED_KEYS, "region")
@dataclass(frozen=True, kw_only=True)
class TempRegion(Compute):
    """Counts the atoms that are in a region in each frame. As in LAMMPS, it takes off no constraints.

    region: a `Region`.
    """

    style = "temp/region"
    region: Region


@saved_as("TempRamp", *_SHARED_KEYS, "component", "velocities", "along", "span")
@dataclass(frozen=True, kw_only=True)
class TempRamp(Compute):
    """Removes a velocity component that rises linearly across a span and is level beyond it.

    component: "x", "y" or "z", of the velocity.
    velocities: its values at the two ends, in the result's units.
    along: "x", "y" or "z", of the position.
    span: the two ends, in the result's lengths.
    """

    style = "temp/ramp"
    component: Axis
    velocities: tuple[float, float]
    along: Axis
    span: tuple[float, float]


@saved_as("TempProfile", *_SHARED_KEYS, "x", "y", "z", "bins")
@dataclass(frozen=True, kw_only=True)
class TempProfile(Compute):
    """Removes the mean velocity of each bin of the box.

    x, y, z: whether each component of it is removed.
    bins: how many there are along x, y and z.
    """

    style = "temp/profile"
    x: bool = True
    y: bool = True
    z: bool = True
    bins: tuple[int, int, int]


@saved_as("TempRotate", *_SHARED_KEYS)
class TempRotate(Compute):
    """Removes the group's translation, and its rotation as one body. It has no arguments of its own."""

    style = "temp/rotate"


@saved_as("TempChunk", *_SHARED_KEYS, "chunks", "com", "bias", "adof", "cdof")
@dataclass(frozen=True, kw_only=True)
class TempChunk(Compute):
    """Counts the atoms that are in chunks, with the freedom that `compute temp/chunk` gives them.

    chunks: a `ChunksByType`, `ChunksByMolecule`, `ChunksByBin`, `ChunksBySphere` or `ChunksByCylinder`.
    com: remove each chunk's centre-of-mass velocity.
    bias: or else a compute whose flow is removed.
    adof, cdof: the freedom for each atom, by default the dimension, and for each chunk.
    """

    style = "temp/chunk"
    chunks: Chunks
    com: bool = False
    bias: Compute | None = None
    adof: float | None = None
    cdof: float = 0.0


@saved_as("TempCS", *_SHARED_KEYS, "cores", "shells")
@dataclass(frozen=True, kw_only=True)
class TempCS(Compute):
    """Counts only the centre-of-mass motion of each bonded core and shell.

    cores, shells: the names of their groups.
    """

    style = "temp/cs"
    cores: str
    shells: str


@saved_as("TempDrude", *_SHARED_KEYS, "dipoles")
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


@saved_as("TempUef", *_SHARED_KEYS)
class TempUef(Compute):
    """The temperature under `fix nvt/uef`, whose stored velocities are thermal already. It has no arguments.

    Its tensor is in the frame of the box, where LAMMPS turns its own into the frame of the flow.
    """

    style = "temp/uef"


@saved_as("ViscosityCos", *_SHARED_KEYS)
class ViscosityCos(Compute):
    """Removes the flow that `fix accelerate/cos` drives: vx = V cos(2π z / Lz), with V fitted in each frame.

    It has no arguments. z is measured from the lower side of the box.
    """

    style = "viscosity/cos"


@saved_as("TempSphere", *_SHARED_KEYS, "dof", "bias")
@dataclass(frozen=True, kw_only=True)
class TempSphere(Compute):
    """Translation and rotation of spheres. It needs each atom's radius and omega.

    dof: "all", or "rotate" for rotation alone.
    bias: a compute on the same group, whose flow is taken out of the translation.
    """

    style = "temp/sphere"
    dof: Literal["all", "rotate"] = "all"
    bias: Compute | None = None


@saved_as("TempAsphere", *_SHARED_KEYS, "dof", "bias")
@dataclass(frozen=True, kw_only=True)
class TempAsphere(Compute):
    """Translation and rotation of ellipsoids. It needs each one's shape, orientation and angular momentum.

    dof: "all", or "rotate" for rotation alone.
    bias: a compute on the same group, whose flow is taken out of the translation.
    """

    style = "temp/asphere"
    dof: Literal["all", "rotate"] = "all"
    bias: Compute | None = None


@saved_as("TempBody", *_SHARED_KEYS, "dof", "bias")
@dataclass(frozen=True, kw_only=True)
class TempBody(Compute):
    """Translation and rotation of the particles of `atom_style body`.

    dof: "all", or "rotate" for rotation alone.
    bias: a compute on the same group, whose flow is taken out of the translation.
    """

    style = "temp/body"
    dof: Literal["all", "rotate"] = "all"
    bias: Compute | None = None


@saved_as("TempEff", *_SHARED_KEYS)
class TempEff(Compute):
    """The electron force field's, with the radial motion of electrons. It needs each one's spin and ervel."""

    style = "temp/eff"


@saved_as("TempDeformEff", *_SHARED_KEYS)
class TempDeformEff(Compute):
    """`TempEff`, less the flow of a deforming box. It has no arguments of its own."""

    style = "temp/deform/eff"


@saved_as("TempRegionEff", *_SHARED_KEYS, "region")
@dataclass(frozen=True, kw_only=True)
class TempRegionEff(Compute):
    """`TempEff`, for the atoms that are in a region in each frame.

    region: a `Region`.
    """

    style = "temp/region/eff"
    region: Region


def with_biases(compute: Compute) -> list[Compute]:
    """The compute, its bias, that one's bias, and so on."""
    bias = getattr(compute, "bias", None)
    return [compute] if bias is None else [compute, *with_biases(bias)]
