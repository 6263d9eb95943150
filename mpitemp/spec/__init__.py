"""Small typed values that say what to compute. A LAMMPS command parses into them; Python users build them."""

from mpitemp.spec.chunks import BinAxis, ChunksByBin, ChunksByMolecule, ChunksByType
from mpitemp.spec.computes import (
    Compute,
    Temp,
    TempAsphere,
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
)
from mpitemp.spec.regions import Block, Cylinder, Plane, Prism, Region, RegionIntersection, RegionUnion, Sphere

__all__ = [
    "BinAxis", "Block", "ChunksByBin", "ChunksByMolecule", "ChunksByType", "Compute", "Cylinder", "Plane", "Prism",
    "Region", "RegionIntersection", "RegionUnion", "Sphere", "Temp", "TempAsphere", "TempCS", "TempChunk", "TempCom",
    "TempDeform", "TempDeformEff", "TempDrude", "TempEff", "TempPartial", "TempProfile", "TempRamp", "TempRegion",
    "TempRegionEff", "TempRotate", "TempSphere",
]  # fmt: skip
