"""Every atom that a run ever had, found by going through its frames. An id that is used again is another atom."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from mpitemp.arrays import Array, Ints, Mask
from mpitemp.model.topology import Topology
from mpitemp.plan.inputs.lookup import Lookup
from mpitemp.readers.combine.altered import Altered
from mpitemp.readers.protocol import WHOLE, Batch, Field, Reader, Shard, Spread

_ROWS_AT_ONCE = 200_000
_SCRAMBLER = 0x5851F42D4C957F2D
_IDENTITY = ("id", "type", "mol", "first", "makeup")
"""Two sightings are of one atom if they agree in all of these columns."""

Sightings: TypeAlias = dict[str, Array]
"""A table with a row for each atom as one frame shows it. Its columns are the trajectory's fields, and:

frame: the frame.
listed: the atom's row in the topology, or -1 if that does not list it.
first: the lowest atom id in its molecule.
makeup: a hash of the ids and types in its molecule.
"""


class _ListedAtoms(NamedTuple):
    """The part of a topology that the other ranks need to recognise its atoms."""

    ids: Ints
    types: Ints | None
    molecules: Ints | None


class _Search(NamedTuple):
    """One rank's part of the work."""

    reader: Reader
    frames: Ints
    fields: set[Field]
    listed: _ListedAtoms


def every_atom(
    reader: Reader, frames: Ints, wanted: Iterable[Field], listed: Topology | None, spread: Spread
) -> Sightings:
    """The first sighting of each atom in these frames, in order of frame and id."""
    fields = {"id", "type", "mol", *wanted} & reader.contents.fields
    known = _ListedAtoms(np.zeros(0, np.int64), None, None)
    if listed is not None:
        known = _ListedAtoms(listed.ids, listed.types, listed.molecules)
    workers = spread.workers if reader.contents.cuttable else 1
    parts = np.array_split(frames, min(workers, len(frames)))
    found = spread(_arrivals, [_Search(reader, part, fields, known) for part in parts])
    return _without_repeats(_joined(found))


def _arrivals(search: _Search) -> Sightings:
    """All the atoms of the first frame, and those of each later frame that the frame before it lacks."""
    places = Lookup(search.listed.ids)
    found: list[Sightings] = []
    before = None
    for frame, atoms in _frames(search.reader, search.frames, search.fields):
        _match_to_topology(atoms, places, search.listed)
        _describe_molecules(atoms)
        atoms["frame"] = np.full(len(atoms["id"]), frame)
        new = _absent_from(before, atoms)
        if new.any() or not found:
            found.append({name: values[new] for name, values in atoms.items()})
        before = atoms
    return _joined(found)


def _absent_from(before: Sightings | None, atoms: Sightings) -> Mask:
    """Which of the atoms an earlier frame does not have. Both tables are in order of id."""
    if before is None or not len(before["id"]):
        return np.ones(len(atoms["id"]), bool)
    rows = np.minimum(np.searchsorted(before["id"], atoms["id"]), len(before["id"]) - 1)
    return np.asarray(np.any([before[name][rows] != atoms[name] for name in _IDENTITY], axis=0))


def _frames(reader: Reader, frames: Ints, fields: set[Field]) -> Iterator[tuple[int, Sightings]]:
    """Each frame's atoms in order of id. A damaged frame has none here: it is the loop's to report or skip."""
    at_once = max(1, _ROWS_AT_ONCE // max(int(reader.contents.atoms[frames].max()), 1))
    for start in range(0, len(frames), at_once):
        some = frames[start : start + at_once]
        batch = reader.read(some, WHOLE, fields)
        for place, frame in enumerate(some.tolist()):
            # A field that is the same in every frame is stored once.
            atoms: Sightings = {name: values[min(place, len(values) - 1)] for name, values in batch.fields.items()}
            rows = np.argsort(atoms["id"], kind="stable")
            if place in batch.damage:
                rows = rows[:0]
            elif batch.present is not None:
                rows = rows[batch.present[place, rows]]
            yield frame, {name: values[rows] for name, values in atoms.items()}


def _match_to_topology(atoms: Sightings, places: Lookup, listed: _ListedAtoms) -> None:
    """Add the column "listed", and take types and molecule ids from the topology where the frame has none."""
    rows = places.places(atoms["id"])
    for name, in_topology in (("type", listed.types), ("mol", listed.molecules)):
        if in_topology is None:
            atoms.setdefault(name, np.zeros(len(rows), np.int64))
        elif name in atoms:
            given_by_name = atoms[name] < 0  # Such a type cannot be compared with a number.
            rows = np.where((in_topology[rows] == atoms[name]) | given_by_name, rows, -1)
        else:
            atoms[name] = np.where(rows < 0, 0, in_topology[rows])
    atoms["listed"] = rows


def _describe_molecules(atoms: Sightings) -> None:
    """Add the columns "first" and "makeup". A listed atom, or one in no molecule, stands alone."""
    ids = atoms["id"]
    in_molecule = (atoms["listed"] < 0) & (atoms["mol"] != 0)
    _, first_rows, molecule = np.unique(atoms["mol"][in_molecule], return_index=True, return_inverse=True)
    mixed = (ids[in_molecule] * _SCRAMBLER + atoms["type"][in_molecule]) * _SCRAMBLER
    hashes = np.zeros(len(first_rows), np.int64)
    np.add.at(hashes, molecule, (mixed ^ (mixed >> 29)) * _SCRAMBLER)
    atoms["first"] = ids.copy()
    atoms["first"][in_molecule] = ids[in_molecule][first_rows][molecule]
    atoms["makeup"] = np.zeros(len(ids), np.int64)
    atoms["makeup"][in_molecule] = hashes[molecule]


def _joined(parts: list[Sightings]) -> Sightings:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _without_repeats(atoms: Sightings) -> Sightings:
    """Leaves out the atoms that are just as they were when their id was last seen."""
    order = np.argsort(atoms["id"], kind="stable")
    new = np.ones(len(order), bool)
    new[order[1:]] = np.any([np.diff(atoms[name][order]) != 0 for name in _IDENTITY], axis=0)
    return {name: values[new] for name, values in atoms.items()}


class Renumbered(Altered):
    """A trajectory in which each atom that takes an earlier one's id has an id of its own."""

    def __init__(self, reader: Reader, ids: Ints, frames: Ints, new_ids: Ints) -> None:
        """From `frames[i]` on, the atom that is stored as `ids[i]` goes by `new_ids[i]`."""
        super().__init__(reader)
        self._reused = Lookup(np.unique(ids))
        # One sorted key for each change, so that a single search finds the latest change of an id up to a frame.
        keys = self._reused.places(ids) * len(self.contents.atoms) + frames
        order = np.argsort(keys)
        self._keys, self._new_ids = np.append(-1, keys[order]), np.append(0, new_ids[order])

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        batch = self._stored.read(frames, shard, fields)
        if "id" in batch.fields:
            ids = batch.fields["id"]
            starts = self._reused.places(ids) * len(self.contents.atoms)
            latest = np.maximum(np.searchsorted(self._keys, starts + frames[:, None], side="right") - 1, 0)
            batch.fields["id"] = np.where((starts >= 0) & (self._keys[latest] >= starts), self._new_ids[latest], ids)
        return batch
