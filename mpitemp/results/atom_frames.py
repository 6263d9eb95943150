"""Each atom's temperature in one frame, and that frame as text: CSV, a LAMMPS dump or extended XYZ."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import orjson

from mpitemp import _atoms
from mpitemp.arrays import Array, Floats, Ints
from mpitemp.box import Boxes

CSV_HEADER = b"frame,step,time,id,temperature,n,dof\n"
_ROWS_AT_ONCE = 8192


class AtomFrame(NamedTuple):
    """One frame's atoms in the order of their ids, or those of a window of frames. It is in the result's units."""

    frame: int
    step: int | None
    time: float | None
    box: Boxes | None
    ids: Ints
    types: Ints
    """Each atom's type, by its number from 1."""
    species: Ints | None
    """The code of each atom's name in `Legend.names`, if atoms have names."""
    positions: Array
    energy: Floats
    """The neighbourhood's Σ m v² over Boltzmann's constant."""
    dof: Floats
    atoms: Floats

    @property
    def temperature(self) -> Floats:
        """NaN where a neighbourhood has no freedom, as for an atom that is alone."""
        return self.energy / np.where(self.dof > 0, self.dof, np.nan)

    @property
    def cell(self) -> Boxes:
        """The box; or if the trajectory has none, an open one about the atoms."""
        if self.box is not None:
            return self.box
        positions = self.positions.astype(np.float64) if len(self.ids) else np.zeros((1, 3))
        lengths = np.ptp(positions, axis=0)
        lengths = np.where(lengths > 0, lengths, lengths.max() or 1)
        return Boxes(np.diag(lengths)[None], positions.min(axis=0)[None], (False, False, False))


class Legend(NamedTuple):
    """What all the frames of a result share."""

    names: Mapping[int, str]
    """The elements, or else the names of types, by their codes."""
    dimension: int


def as_csv(frame: AtomFrame, legend: Legend) -> bytes:
    """The frame's rows under `CSV_HEADER`."""
    start = b",".join(b"" if each is None else _numerals([each]) for each in (frame.frame, frame.step, frame.time))
    pieces = _lines([frame.ids, frame.temperature, frame.atoms, frame.dof], b",", b"")
    return b"".join(start + b"," + piece[:-1].replace(b"\n", b"\n" + start + b",") + b"\n" for piece in pieces)


def as_dump(frame: AtomFrame, legend: Legend) -> bytes:
    """The frame as LAMMPS's `dump custom` lays it out. Its number stands in for a step that is not known."""
    head = [] if frame.time is None else [b"ITEM: TIME", _numerals([frame.time])]
    head += [b"ITEM: TIMESTEP", b"%d" % (frame.frame if frame.step is None else frame.step)]
    head += [b"ITEM: NUMBER OF ATOMS", b"%d" % len(frame.ids), *_bounds(frame.cell)]
    names = [] if frame.species is None else [_words(frame.species, legend.names)]
    head.append(b"ITEM: ATOMS id type %bx y z temperature\n" % (b"element " if names else b""))
    columns = [frame.ids, frame.types, *names, *frame.positions.T, frame.temperature]
    return b"".join([b"\n".join(head), *_lines(columns, b" ", b"nan")])


def as_xyz(frame: AtomFrame, legend: Legend) -> bytes:
    """The frame as extended XYZ. The species of an atom with no name is its type's number."""
    comment = []
    if (box := frame.box) is not None:
        sides = b" ".join(b"T" if each else b"F" for each in periodic_sides(box, legend.dimension))
        edges, corner = _numerals(box.vectors.ravel().tolist()), _numerals(box.corner[0].tolist())
        comment.append(b'Lattice="%b" Origin="%b" pbc="%b"' % (edges, corner, sides))
    comment.append(b"Properties=species:S:1:pos:R:3:id:I:1:temperature:R:1 Frame=%d" % frame.frame)
    if frame.step is not None:
        comment.append(b"Timestep=%d" % frame.step)
    if frame.time is not None:
        comment.append(b"Time=%r" % frame.time)
    species = frame.types if frame.species is None else _words(frame.species, legend.names)
    lines = _lines([species, *frame.positions.T, frame.ids, frame.temperature], b" ", b"nan")
    return b"".join([b"%d\n%b\n" % (len(frame.ids), b" ".join(comment)), *lines])


def periodic_sides(box: Boxes, dimension: int) -> list[bool]:
    """Whether there are images along each edge. A flat system has none above and below it."""
    return [bool(periodic) and axis < dimension for axis, periodic in enumerate(box.periodic)]


def _bounds(box: Boxes) -> list[bytes]:
    """A dump's lines for the box."""
    sides = b" ".join(b"pp" if each else b"ff" for each in box.periodic)
    vectors, corner = box.vectors[0], box.corner[0]
    if not box.upright:
        return [b"ITEM: BOX BOUNDS abc origin " + sides, *map(_numerals, np.column_stack([vectors, corner]).tolist())]
    # A tilted box is given by the upright one around it.
    table = np.column_stack([corner + np.minimum(vectors, 0).sum(axis=0), corner + np.maximum(vectors, 0).sum(axis=0)])
    if box.tilted:
        table, sides = np.column_stack([table, vectors[[1, 2, 2], [0, 0, 1]]]), b"xy xz yz " + sides
    return [b"ITEM: BOX BOUNDS " + sides, *map(_numerals, table.tolist())]


def _numerals(values: Sequence[float]) -> bytes:
    return b" ".join(repr(value).removesuffix(".0").encode() for value in values)


def _words(codes: Ints, names: Mapping[int, str]) -> Array:
    """Each atom's name as one word of printable ASCII; X for an atom that has none."""
    distinct, places = np.unique(codes, return_inverse=True)
    words = [re.sub(r'[^!-~]|[,"]', "_", names.get(code) or "X").encode() for code in distinct.tolist()]
    return np.array(words, object)[places]


def _lines(columns: Sequence[Array], separator: bytes, missing: bytes) -> Iterator[bytes]:
    """Lines of words and of the shortest numerals that round-trip, in pieces that stay in the cache."""
    for first in range(0, len(columns[0]), _ROWS_AT_ONCE):
        parts = [column[first : first + _ROWS_AT_ONCE] for column in columns]
        yield _atoms.lines(tuple(map(_listed, parts)), len(parts[0]), separator, missing)


def _listed(values: Array) -> bytes:
    if values.dtype == object:
        return b"[%b]" % b",".join(values.tolist())
    return orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
