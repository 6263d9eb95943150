"""The topology in a TPR: kinds of molecule, how many there are of each, and the groups of the .mdp file."""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.readers.tpr.cursor import Cursor
from mpitemp.readers.tpr.interactions import Links, read_links, skip_force_field

GROUP_KINDS = ("coupling", "energy", "acceleration", "freeze", "user1", "user2", "removal", "xtc", "fit", "qmmm")
_ATOM = {"mass": "r", "charge": "r", "mass_b": "r", "charge_b": "r", "type": "h", "type_b": "h"}
_ATOM |= {"particle": "i", "residue": "i", "element": "i"}
_PARTICLE_TYPES, _NUCLEUS = 5, 1


@dataclass(frozen=True, eq=False)
class Species:
    """A [ moleculetype ], with a value for each atom."""

    name: str
    masses: Floats
    masses_b: Floats
    charges: Floats
    real: Mask
    """Whether each atom is a real one: neither a virtual site nor a shell."""
    atomic_numbers: Ints
    residues: Ints
    """Each atom's residue, counted from 0."""
    names: Array
    types: Array
    resnames: Array
    links: Links
    resnrs: Ints
    """The number that the topology file gives each residue. This and the next have a value a residue, not an atom."""
    insertions: Ints
    """The code of the letter that follows that number."""

    def __len__(self) -> int:
        return len(self.masses)


@dataclass(frozen=True)
class Partition:
    """The groups of one .mdp option, such as tc-grps. No atom is in two."""

    names: tuple[str, ...]
    atoms: int
    file: RawFile
    offset: int | None
    """Where the atoms' group numbers are in the file; None if all atoms are in the first group."""
    width: int

    def numbers(self) -> Array:
        """Each atom's group, which is one past the last for an atom in none."""
        if self.offset is None:
            return np.zeros(self.atoms, np.uint8)
        stored = self.file.read(self.offset, self.atoms * self.width)
        return np.frombuffer(stored, np.uint8)[self.width - 1 :: self.width]


@dataclass(frozen=True)
class System:
    blocks: tuple[tuple[Species, int], ...]
    species: tuple[Species, ...]
    """Every kind of molecule that the file has, used or not."""
    groups: dict[str, Partition]
    """The partition for each kind of group, by the words of GROUP_KINDS."""

    @property
    def species_in_use(self) -> list[Species]:
        return [species for species, count in self.blocks if count]


def read_system(cursor: Cursor, atoms: int) -> System:
    words = np.array([cursor.text() for _ in range(cursor.count())], object)
    cursor.skip("i")
    skip_force_field(cursor)
    species = [_species(cursor, words) for _ in range(cursor.count())]
    blocks = tuple(_block(cursor, species) for _ in range(cursor.count()))
    listed = sum(len(each) * count for each, count in blocks)
    cursor.require(cursor.count() == listed == atoms, "its counts of atoms disagree")
    if cursor.version >= 103 and cursor.flag():
        read_links(cursor, atoms)  # [ intermolecular_interactions ], which can hold no constraint
    if cursor.version < 128:
        cursor.skip("i" if cursor.version >= 113 else "rrrirr", cursor.count())
    maps, side = cursor.count(), cursor.take("i")[0]
    cursor.skip("rrrr", maps * side**2)
    groups = _groups(cursor, words, atoms)
    if cursor.version >= 120:
        cursor.skip("i", cursor.take("q")[0])  # atoms with no forces between them
    return System(blocks, tuple(species), groups)


def _records(cursor: Cursor, fields: dict[str, str], count: int) -> Array:
    return cursor.array(np.dtype([(name, cursor.dtype(letter)) for name, letter in fields.items()]), count)


def _species(cursor: Cursor, words: Array) -> Species:
    (name,) = words[cursor.indices(1, len(words))]
    size, residue_count = cursor.count(), cursor.count()
    atoms = _records(cursor, _ATOM, size)
    names, types, _ = words[cursor.indices(3 * size, len(words))].reshape(3, size)
    listed = _records(cursor, {"name": "i", "number": "i", "insertion": "b"}, residue_count)
    residues = cursor.within(atoms["residue"], residue_count)
    links = read_links(cursor, size)
    cursor.skip("i", cursor.count() + 1)  # charge groups
    cursor.skip("i", cursor.count() + 1 + cursor.count())  # exclusions
    with np.errstate(invalid="ignore"):
        masses, masses_b, charges = (atoms[field].astype(np.float64) for field in ("mass", "mass_b", "charge"))
    cursor.require(np.isfinite([masses, masses_b, charges]).all() and (masses >= 0).all(), f"{name} has a bad mass")
    real = cursor.within(atoms["particle"], _PARTICLE_TYPES) <= _NUCLEUS
    resnames = words[cursor.within(listed["name"], len(words))][residues]
    elements = atoms["element"].astype(np.int64)
    numbers, codes = listed["number"].astype(np.int64), listed["insertion"].astype(np.int64)
    return Species(
        name, masses, masses_b, charges, real, elements, residues, names, types, resnames, links, numbers, codes
    )


def _block(cursor: Cursor, species: list[Species]) -> tuple[Species, int]:
    (which,), count = cursor.indices(1, len(species)), cursor.count()
    cursor.skip("i")
    for _ in "AB":
        cursor.skip("rrr", cursor.count())  # what position restraints hold the atoms to
    return species[which], count


def _groups(cursor: Cursor, words: Array, atoms: int) -> dict[str, Partition]:
    chosen = [cursor.array("i", cursor.count()) for _ in GROUP_KINDS]
    names = words[cursor.indices(cursor.count(), len(words))]
    groups = {}
    for kind, places in zip(GROUP_KINDS, chosen, strict=True):
        count = cursor.count()
        cursor.require(count == 0 or count >= atoms, "a list of groups is shorter than the system")
        offset = cursor.skip("b", count)
        own = tuple(names[cursor.within(places, len(names))])
        groups[kind] = Partition(own, atoms, cursor.file, offset if count else None, cursor.size("b"))
    return groups
