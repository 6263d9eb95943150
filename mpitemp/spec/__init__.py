"""Small typed values that say what to compute. A LAMMPS command parses into them; Python users build them."""

from mpitemp.spec.chunks import BinAxis, ChunksByBin, ChunksByCylinder, ChunksByMolecule, ChunksBySphere, ChunksByType
from mpitemp.spec.computes import (
    Compute,
    Temp,
    TempAsphere,
    TempBody,
    TempChunk,
    TempCom,
    TempCS,
    TempDeform,
    TempDeformEff,
    TempDrude,
    TempEff,
    TempPartial,
    TempProfile,
    TempRamp,
    TempRegion,
    TempRegionEff,
    TempRotate,
    TempSphere,
    TempUef,
    ViscosityCos,
)
from mpitemp.spec.regions import (
    Block,
    Cone,
    Cylinder,
    Ellipsoid,
    Plane,
    Prism,
    Region,
    RegionIntersection,
    RegionUnion,
    Sphere,
)

__all__ = [
    "BinAxis", "Block", "ChunksByBin", "ChunksByCylinder", "ChunksByMolecule", "ChunksBySphere", "ChunksByType",
    "Compute", "Cone", "Cylinder", "Ellipsoid", "Plane", "Prism", "Region", "RegionIntersection", "RegionUnion",
    "Sphere", "Temp", "TempAsphere", "TempBody", "TempCS", "TempChunk", "TempCom", "TempDeform", "TempDeformEff",
    "TempDrude", "TempEff", "TempPartial", "TempProfile", "TempRamp", "TempRegion", "TempRegionEff", "TempRotate",
    "TempSphere", "TempUef", "ViscosityCos",
]  # fmt: skip
