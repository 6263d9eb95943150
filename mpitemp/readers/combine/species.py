"""Rows that change species: through Monte Carlo swaps, an unsorted export, or files in different orders."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from mpitemp.arrays import Ints, evenly_spaced
from mpitemp.errors import note
from mpitemp.model.elements import topology_by_element
from mpitemp.model.topology import Topology
from mpitemp.readers.atomic_numbers import symbols_of_types
from mpitemp.readers.combine.altered import Altered
from mpitemp.readers.combine.chain import piece_ends
from mpitemp.readers.protocol import Batch, Field, Reader, Shard

_ROWS_AT_ONCE = 1 << 20
_SAMPLED_BYTES = 2 << 20
_MOST_FRAMES, _FEWEST_FILES = 64, 8


def steady_types(reader: Reader, frames: Ints) -> Ints | None:
    """Each row's type, or None unless it keeps it in these frames. Empty slots and damaged frames show nothing."""
    contents = reader.contents
    known = np.zeros(int(contents.atoms[0]), np.int64)
    depth = contents.frame_stride if contents.cuttable else 1
    pieces = 1 + depth * len(known) // _ROWS_AT_ONCE if contents.cuttable else 1
    depth *= max(1, _ROWS_AT_ONCE // max(depth * len(known), 1))
    for start, piece in product(range(0, len(frames), depth), range(pieces)):
        shard = Shard(piece, pieces)
        batch, own = reader.read(frames[start : start + depth], shard, ["type"]), known[slice(*shard.rows(len(known)))]
        types = batch.fields["type"]
        if batch.damage:
            types = np.delete(types, [place for place in batch.damage if place < len(types)], axis=0)
        if types.size:
            np.copyto(own, np.take_along_axis(types, (types != 0).argmax(axis=0)[None], 0)[0], where=own == 0)
            if ((types != own) & (types != 0)).any():
                return None
    return known


def topology_of_elements(reader: Reader) -> Topology | None:
    """The topology of a format whose types are elements; None if a row changes its element.

    The types must be cheap enough to compare in every frame.
    """
    types = steady_types(reader, np.arange(len(reader.contents.atoms)))
    if types is None:
        return None
    return topology_by_element(reader.contents.name, len(types), elements=symbols_of_types(types))


def checked(reader: Reader) -> Reader:
    """The reader, marked as `ChangingSpecies` if its rows do not keep their species.

    A file's own topology is its first frame's. Text takes too long to read twice, so a sample must bear it out.
    """
    contents = reader.contents
    named = "type" in contents.fields and contents.type_names and contents.length_unit
    count = len(contents.atoms)
    if not named or "id" in contents.fields or not contents.tiled or count == 1:
        return reader
    affordable = int(_SAMPLED_BYTES / (contents.atoms[0] * contents.bytes_per_atom + 1)) if contents.cuttable else 0
    most, ends = min(max(affordable, 2), _MOST_FRAMES), piece_ends(contents, np.arange(count))
    sample = np.union1d(evenly_spaced(count, most), ends[evenly_spaced(len(ends), max(most, _FEWEST_FILES + 1))])
    steady = steady_types(reader, sample) is not None
    reader.close()
    if steady:
        return reader
    note(f"the rows of {contents.name} change species, so it serves as no topology: groups and masses go by type.")
    return ChangingSpecies(reader)


class ChangingSpecies(Altered):
    alters_frames_alike = True

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        return self._stored.read(frames, shard, fields)

    def topology(self) -> Topology | None:
        """A topology that says only which rows are held fixed; None if the file does not say."""
        first = self._stored.topology()
        if first is None or first.frozen is None:
            return None
        return Topology.listing(first.name, len(first), frozen=first.frozen)
