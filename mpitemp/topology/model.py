"""A system's atoms and bonds, as plain arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.box import Boxes


@dataclass(frozen=True)
class Topology:
    """Atoms in the order of a trajectory's rows: by ascending id for a LAMMPS data file. None means not known."""

    name: str
    ids: Ints
    """What a dump's `id` column would hold: the data file's ids, otherwise 1 to N."""
    types: Ints | None = None
    """See atom_types.type_code."""
    type_names: Mapping[int, str] = field(default_factory=dict)
    """The names behind type codes, or a data file's labels for its numbered types."""
    molecules: Ints | None = None
    """LAMMPS molecule ids, or molecule numbers from 1."""
    masses: Floats | None = None
    """NaN for an atom whose mass is not known."""
    masses_guessed: bool = False
    """The file holds no masses; these come from names or elements."""
    lammps: bool = False
    """Masses and lengths are in the simulation's own unit style. Otherwise they are daltons and ångströms."""
    names: Array | None = None
    resnames: Array | None = None
    elements: Array | None = None
    resids: Ints | None = None
    """A number that the atoms of one residue, and no others, share."""
    bonds: Ints | None = None
    """(bonds, 2) rows."""
    bond_types: Ints | None = None
    angles: Ints | None = None
    """(angles, 3) rows, the vertex in the middle."""
    angle_types: Ints | None = None
    radii: Floats | None = None
    """Above 0 for a particle of finite size."""
    positions: Floats | None = None
    images: Ints | None = None
    box: Boxes | None = None
    selector: Callable[[str], Mask] | None = None
    """Evaluates an MDAnalysis selection, where the topology came through MDAnalysis."""
    constraints: Ints | None = None
    """(constraints, 2) rows: the distances that the file itself says are held."""
    bond_type_names: Mapping[int, str] = field(default_factory=dict)
    angle_type_names: Mapping[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.ids)
