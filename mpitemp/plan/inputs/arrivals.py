"""Every atom that a run ever had, found by going through its frames. An id that is used again is another atom."""

from collections.abc import Iterable, Iterator

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.model.topology import Topology
from mpitemp.plan.inputs.lookup import Lookup
from mpitemp.readers.combine.altered import Altered
from mpitemp.readers.protocol import WHOLE, Batch, Field, Reader, Shard, Spread

_ROWS_AT_ONCE = 200_000
_SCRAMBLER = 0x5851F42D4C957F2D
_TRAITS = ("type", "mol", "first", "makeup")
"""An atom is new if any of these is: its type, and its molecule's id, lowest atom id and a hash of its atoms."""

Atoms = dict[str, Array]
"""By field, and by "frame" and the traits: a row an atom."""


def every_atom(reader: Reader, frames: Ints, wanted: Iterable[Field], listed: Topology | None, spread: Spread) -> Atoms:
    """Each atom as the frame that first shows it has it, in order of frame and id. "listed" is its row there, or -1."""
    fields = {"id", "type", "mol", *wanted} & reader.contents.fields
    known = None if listed is None else (listed.ids, listed.types, listed.molecules)
    parts = np.array_split(frames, min(spread.workers if reader.contents.cuttable else 1, len(frames)))
    found = spread(_arrivals, [(reader, part, fields, known) for part in parts])
    return _new_among(_joined(found))


_Known = tuple[Ints, Ints | None, Ints | None] | None


def _arrivals(job: tuple[Reader, Ints, set[Field], _Known]) -> Atoms:
    reader, frames, fields, known = job
    places = Lookup(np.zeros(0, np.int64) if known is None else known[0])
    found, before = list[Atoms](), None
    for frame, atoms in _frames(reader, frames, fields):
        _add_traits(atoms, places, known)
        atoms["frame"] = np.full(len(atoms["id"]), frame)
        new = np.ones(len(atoms["id"]), bool)
        if before is not None and len(before["id"]):
            rows = np.minimum(np.searchsorted(before["id"], atoms["id"]), len(before["id"]) - 1)
            new = np.any([before[name][rows] != atoms[name] for name in ("id", *_TRAITS)], axis=0)
        if new.any() or not found:
            found.append({name: values[new] for name, values in atoms.items()})
        before = atoms
    return _joined(found)


def _frames(reader: Reader, frames: Ints, fields: set[Field]) -> Iterator[tuple[int, Atoms]]:
    """A damaged frame has no atoms here: it is the loop's to report or skip."""
    at_once = max(1, _ROWS_AT_ONCE // max(int(reader.contents.atoms[frames].max()), 1))
    for start in range(0, len(frames), at_once):
        some = frames[start : start + at_once]
        batch = reader.read(some, WHOLE, fields)
        for place, frame in enumerate(some.tolist()):
            atoms: Atoms = {name: values[min(place, len(values) - 1)] for name, values in batch.fields.items()}
            rows = np.argsort(atoms["id"], kind="stable")[: 0 if place in batch.damage else None]
            rows = rows if batch.present is None else rows[batch.present[place, rows]]
            yield frame, {name: values[rows] for name, values in atoms.items()}


def _add_traits(atoms: Atoms, places: Lookup, known: _Known) -> None:
    ids = atoms["id"]
    rows = places.places(ids)
    for name, values in zip(("type", "mol"), known[1:] if known else (None, None), strict=True):
        if name not in atoms:
            atoms[name] = np.zeros(len(ids), np.int64) if values is None else np.where(rows < 0, 0, values[rows])
        elif values is not None:  # A type that is given by name cannot be compared with a number.
            rows = np.where((values[rows] == atoms[name]) | (atoms[name] < 0), rows, -1)
    grouped = (rows < 0) & (atoms["mol"] != 0)
    _, firsts, which = np.unique(atoms["mol"][grouped], return_index=True, return_inverse=True)
    mixed, makeup = (ids[grouped] * _SCRAMBLER + atoms["type"][grouped]) * _SCRAMBLER, np.zeros(len(firsts), np.int64)
    np.add.at(makeup, which, (mixed ^ (mixed >> 29)) * _SCRAMBLER)
    atoms["listed"], atoms["first"], atoms["makeup"] = rows, ids.copy(), np.zeros(len(ids), np.int64)
    atoms["first"][grouped], atoms["makeup"][grouped] = ids[grouped][firsts][which], makeup[which]


def _joined(parts: list[Atoms]) -> Atoms:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _new_among(atoms: Atoms) -> Atoms:
    """Leaves out the atoms that are just as they were when last seen."""
    order = np.argsort(atoms["id"], kind="stable")
    new = np.ones(len(order), bool)
    new[order[1:]] = np.any([np.diff(atoms[name][order]) != 0 for name in ("id", *_TRAITS)], axis=0)
    return {name: values[new] for name, values in atoms.items()}


class Renumbered(Altered):
    """A trajectory in which each atom that takes an earlier one's id has an id of its own."""

    def __init__(self, reader: Reader, ids: Ints, frames: Ints, new_ids: Ints) -> None:
        """From each of `frames` on, the atom with that one of `ids` goes by that one of `new_ids`."""
        super().__init__(reader)
        self._reused = Lookup(np.unique(ids))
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
