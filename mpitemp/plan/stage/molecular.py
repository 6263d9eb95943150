"""One stage's whole molecules, for dividing their kinetic energy into translation, rotation and the rest."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.model.topology import Topology
from mpitemp.physics.molecular import MoleculeTables, is_rigid
from mpitemp.physics.motions import Spin
from mpitemp.plan.atoms.arrangement import Arrangement, arrange, large_molecules
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.topology.lost_freedom import Bodies, ConstraintSet, Distances
from mpitemp.topology.molecules import components, molecule_numbers


class StageMolecules:
    """A stage's molecules: those of the topology, joined by any constraints or rigid bodies that span several.

    One is left out if `group` or the trajectory holds only a part of it, or if some of its atoms are frozen.
    """

    def __init__(self, setup: StageSetup, group: str) -> None:
        self._setup, self._group = setup, group

    @cached_property
    def _all_numbers(self) -> Ints | None:
        """Each listed atom's molecule, from a sample of each kind where that is enough."""
        index = self._setup.atom_index
        if not may_have_molecules(index) and not self._setup.freedom.asked:
            return None
        held = self._setup.freedom.held
        if index.kinds and (held is None or held.by_kind):
            of_sample = _joined(index.kinds.sample, held.by_kind[1].held if held and held.by_kind else ())
            numbers = None if of_sample is None else index.kinds.spread_numbers(of_sample)
            if numbers is not None:
                return numbers
        return _joined(index.topology, held.held if held else ())

    @cached_property
    def _massive(self) -> Mask:
        return self._setup.columns.masses > 0

    @cached_property
    def _sizes(self) -> Ints:
        """The number of atoms with a mass in each molecule, whether or not it is left out."""
        return np.zeros(1, np.int64) if self._all_numbers is None else np.bincount(self._all_numbers[self._massive])

    @cached_property
    def numbers(self) -> Ints | None:
        """Each listed atom's molecule, or -1 if that is left out. It is None if no molecule has two atoms."""
        numbers, setup = self._all_numbers, self._setup
        if numbers is None or self._sizes.max(initial=0) < 2:
            return None
        spoilers = self._massive & ~setup.groups.stored_members(self._group)
        if setup.freedom.freezes:
            frozen = np.asarray(setup.atom_index.topology.frozen)[:, : setup.dimension].any(axis=1)
            rows = np.flatnonzero(frozen & self._massive)
            spoilers[rows[self._sizes[numbers[rows]] > 1]] = True
        return np.where(np.isin(numbers, numbers[spoilers]), -1, numbers) if spoilers.any() else numbers

    @cached_property
    def _counted(self) -> Mask:
        """Whether each molecule of `_sizes` is not left out."""
        assert self.numbers is not None
        return np.bincount(self.numbers[self._massive] + 1, minlength=len(self._sizes) + 1)[1:] > 0

    @property
    def any_counted(self) -> bool:
        """Whether some molecule of two or more atoms is not left out."""
        return self.numbers is not None and bool((self._sizes[self._counted] > 1).any())

    def any_flexible(self, lost: str | None) -> bool:
        """Whether a molecule that counts can change its shape. `lost` is the table of what constraints take."""
        if self._all_numbers is None or self.numbers is None:
            return False
        dimension = self._setup.dimension
        freedom: Floats = dimension * self._sizes.astype(np.float64)
        if lost:
            freedom -= np.bincount(self._all_numbers[self._massive], self._setup.columns.table(lost)[self._massive])
        return not is_rigid(freedom, self._sizes, dimension)[self._counted].all()

    def atoms_left_out(self, group: str) -> int:
        """How many of a group's stored atoms can move, and are in a molecule that does not count for that group."""
        if self.numbers is None:
            return 0
        setup = self._setup
        members, moving = setup.groups.stored_members(group), self._massive
        if setup.freedom.freezes:
            moving = moving & (np.asarray(setup.atom_index.topology.frozen)[:, : setup.dimension] < 1).any(axis=1)
        spoilt = np.isin(self.numbers, self.numbers[moving & ~members]) | (self.numbers < 0)
        return int(np.count_nonzero(spoilt & members & moving))

    @cached_property
    def tables(self) -> MoleculeTables | None:
        """The tables by which ranks tell the molecules. It is None if each atom is on its own."""
        numbers, columns = self.numbers, self._setup.columns
        if numbers is None:
            return None
        return MoleculeTables(
            columns.add_chunks("chunks by molecule", numbers.astype(np.int64, copy=False)),
            columns.add_table("anchors", _anchor_atoms(numbers, self._massive)),
            large_molecules(numbers),
        )

    def arrangement(self) -> Arrangement | None:
        """The arrangement that keeps them whole. Single atoms need none."""
        return None if self.numbers is None else arrange(stored_ids(self._setup.atom_index), self.numbers)


def may_have_molecules(index: AtomIndex) -> bool:
    """Whether the listed atoms may tell of molecules, and hold for every frame."""
    inputs = index.inputs
    if index.described is None and "mol" not in inputs.contents.fields:
        return False
    atoms_come_and_go = np.ptp(inputs.contents.atoms[inputs.frames]) > 0
    return not atoms_come_and_go or index.topology.over_time


def stored_ids(index: AtomIndex) -> Ints | None:
    """The trajectory's id for each listed atom; None if rows are matched to atoms by their places."""
    return index.ids.keys if index.by_id else None


def position_field(inputs: Inputs) -> str | None:
    """The field from which molecules can be put in one piece; None if there is none."""
    if "unwrapped" in inputs.contents.fields:
        return "unwrapped"
    if "position" in inputs.contents.fields and inputs.reader.boxes(inputs.frames) is not None:
        return "position"
    return None


def spin_of(setup: StageSetup, lost: str | None, only_driven: bool = False) -> Spin | None:
    """How to find the particles' spin; None if the files hold too little. See `Spin` for `only_driven`."""
    fields, radii = setup.inputs.contents.fields, None
    if "omega" in fields:
        radii = setup.table_in_place_of("radius")
    if {"angmom", "quat", "inertia"} <= fields:
        spin = Spin("inertia")
    elif {"angmom", "quat", "shape"} <= fields:
        spin = Spin("shape")
    elif "omega" in fields and (radii or "radius" in fields):
        spin = Spin("radius", radii)
    else:
        return None
    setup.inputs.require(spin.fields, "the spin of particles")
    in_bodies = _spin_freedom_in_bodies(setup, lost)
    table = None if in_bodies is None else setup.columns.add_table("freedom of spin", in_bodies)
    return spin._replace(in_bodies=table, only_driven=only_driven)


def _spin_freedom_in_bodies(setup: StageSetup, lost: str | None) -> Floats | None:
    """The freedom in the spin of each particle of a rigid body, and NaN for the others. None if there are no bodies.

    Such a particle turns with its body. Its spin has that part of the body's freedom which the atoms' shares leave.
    """
    held = setup.freedom.held
    rigid = [part for part in held.held if isinstance(part, Bodies)] if held else []
    if not held or not rigid or not lost:
        return None
    shares, radii = setup.dimension - setup.columns.table(lost), held.topology.radii
    freedom = np.full(len(shares), np.nan)
    for bodies in rigid:
        body = bodies.body
        left = (6 if setup.dimension == 3 else 3) - np.bincount(body, shares[bodies.rows])
        sized = np.ones(len(body)) if radii is None else np.where(radii[bodies.rows] > 0, 1.0, 0.0)
        freedom[bodies.rows] = sized * (left / np.maximum(np.bincount(body, sized), 1))[body]
    return freedom


def _joined(topology: Topology, held: Sequence[ConstraintSet]) -> Ints | None:
    """Each atom's molecule, where those that a fixed distance or a rigid body ties together count as one."""
    numbers = molecule_numbers(topology)
    ties = [part.pairs for part in held if isinstance(part, Distances)]
    for part in held:
        if isinstance(part, Bodies):
            ties.append(np.column_stack([part.rows, part.rows[part.starts][part.body]]))
    if not ties:
        return numbers
    if numbers is None:
        numbers = np.arange(len(topology))
    pairs = numbers[np.concatenate(ties)]
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    return components(int(numbers.max()) + 1, pairs)[numbers] if len(pairs) else numbers


def _anchor_atoms(molecules: Ints, massive: Mask) -> Mask:
    """Each molecule's first atom with a mass."""
    first = np.full(int(molecules.max()) + 2, -1)  # A last slot takes the atoms of no molecule.
    backwards = np.flatnonzero(massive)[::-1]
    first[molecules[backwards]] = backwards  # Of the values assigned to one slot, the last stays.
    anchors = np.zeros(len(molecules), bool)
    anchors[first[:-1][first[:-1] >= 0]] = True
    return anchors
