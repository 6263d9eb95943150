"""Ways to sort atoms into chunks.

Bins are worked out in LAMMPS's order of operations, because atoms of a lattice lie exactly on bin edges.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpitemp import _sums
from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError
from mpitemp.limits import MAX_BINS
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.spec.chunks import (
    BinAxis,
    Chunks,
    ChunksByBin,
    ChunksByColumn,
    ChunksByCylinder,
    ChunksBySphere,
    ChunksByType,
)
from mpitemp.spelling import option


class Chunking(ABC):
    """A rule that gives each atom the index of its chunk, so that a sum can be made for each chunk."""

    @property
    def fields(self) -> frozenset[str]:
        """The fields that it reads from each frame, besides the atoms' labels."""
        return frozenset()

    @abstractmethod
    def cells(self, geometry: FrameGeometry) -> int:
        """An upper bound on the chunk indices in these frames."""

    def index(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        """Each atom's chunk, as (frames, rows). It is negative for an atom that is in no chunk."""
        return (atoms if self.fields else atoms.labels).remember(self, lambda: self._index(atoms, geometry))

    def number(self, geometry: FrameGeometry, occupied: Mask) -> Floats:
        """How many chunks LAMMPS would count in each frame, empty ones included."""
        return np.full(geometry.frames, float(self.cells(geometry)))

    @abstractmethod
    def _index(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        """Work out what `index` returns and remembers."""


@dataclass(frozen=True)
class ByTable(Chunking):
    """Chunks that the plan has listed atom by atom."""

    table: str
    count: int

    def cells(self, geometry: FrameGeometry) -> int:
        return max(self.count, 1)

    def _index(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        return atoms.labels.column(self.table)


@dataclass(frozen=True)
class ByGroup(Chunking):
    """A chunk for each of some groups, and a last one for the rest. An atom goes to the first group that holds it."""

    groups: tuple[str, ...]

    def cells(self, geometry: FrameGeometry) -> int:
        return len(self.groups) + 1

    def _index(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        masks = [atoms.labels.mask(group) for group in self.groups]
        return np.select(masks, range(len(masks)), len(masks)).astype(np.int64)


@dataclass(frozen=True, eq=False)
class ByLabel(Chunking):
    """A chunk for each type, molecule or other number. Only the labels in use take room, however large they are."""

    column: str
    labels: Ints
    """The labels in use, in ascending order. A label's place here is the index of its chunk."""
    lowest: float = -math.inf
    highest: float = math.inf
    """Atoms with a label below `lowest` or above `highest` are in no chunk, unless `pools` is set."""
    counted: int | None = None
    """How many chunks there are, if that does not follow the atoms."""
    pools: bool = False
    """Whether the atoms beyond those bounds join the highest chunk."""

    @staticmethod
    def column_of(chunks: Chunks) -> str:
        """The name of the per-atom column that holds the labels of these chunks."""
        if isinstance(chunks, ChunksByColumn):
            return chunks.column
        return "type" if isinstance(chunks, ChunksByType) else "mol"

    @classmethod
    def of(cls, chunks: Chunks, labels: Ints, highest_at_first: int) -> "ByLabel":
        """The chunking for these chunks, given all the labels in use and the highest one in the first frame."""
        column = cls.column_of(chunks)
        if chunks.compress:
            return cls(column, labels)
        if isinstance(chunks, ChunksByType):
            return cls(column, labels, counted=chunks.types or max(int(labels.max(initial=1)), len(labels)))
        if chunks.region or isinstance(chunks, ChunksByColumn):
            return cls(column, labels, 1)
        # LAMMPS counts the molecules once, and drops any that come later.
        return cls(column, labels, 1, highest_at_first, highest_at_first)

    def cells(self, geometry: FrameGeometry) -> int:
        own = max(len(self.labels), 1)
        return own + 1 if self.pools else own

    def number(self, geometry: FrameGeometry, occupied: Mask) -> Floats:
        if self.counted is not None:
            return np.full(geometry.frames, float(self.counted))
        highest: Floats = (occupied * self.labels).max(axis=1, initial=1).astype(np.float64)
        return highest

    def _index(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        labels = atoms.labels.column(self.column)
        labels = np.trunc(labels) if labels.dtype.kind == "f" else labels
        index = np.minimum(np.searchsorted(self.labels, labels), len(self.labels) - 1)
        wanted = (labels >= self.lowest) & (labels <= self.highest) & atoms.labels.mask("all")
        strangers = wanted & (self.labels[index] != labels)
        if strangers.any():
            stranger = np.broadcast_to(labels, strangers.shape)[strangers][0]
            raise MpitempError(
                f"{self.column} {stranger} appears part-way through the trajectory and is gone again by its end.",
                f"Use {option('start')} and {option('stop')} to analyse a stretch that begins or ends with it present.",
            )
        if not self.pools:
            return np.where(wanted, index, -1)
        return np.where(wanted & (labels != self.highest), index, len(self.labels))


@dataclass(frozen=True, eq=False)
class Among(Chunking):
    """Only some of the chunks of another chunking."""

    inner: Chunking
    kept: Ints
    """The indices of the chunks that are kept."""
    pools: bool
    """Whether the atoms of the other chunks join the last kept one. Otherwise they are in none."""

    @property
    def fields(self) -> frozenset[str]:
        return self.inner.fields

    def cells(self, geometry: FrameGeometry) -> int:
        return self.inner.cells(geometry)

    def _index(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        index = self.inner.index(atoms, geometry)
        return np.where(np.isin(index, self.kept), index, self.kept.max(initial=-1) if self.pools else -1)


@dataclass(frozen=True, eq=False)
class LaidOnce(Chunking):
    """Bins that stay where they were in one box."""

    fields = frozenset({"position"})
    inner: Chunking
    box: Boxes

    def cells(self, geometry: FrameGeometry) -> int:
        return self.inner.cells(replace(geometry, boxes=self.box))

    def _index(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        # The same bins may be in use in each frame's own box, so what is remembered of those must not be seen.
        return self.inner.index(replace(atoms, _remembered={}), replace(geometry, first_box=self.box))


@dataclass(frozen=True)
class _Ruler:
    """Coordinates along one axis of the box, as lengths or as fractions. Bounds are (frames, 1)."""

    axis: int
    fractional: bool
    boxes: Boxes

    def bounds(self) -> tuple[Floats, Floats]:
        """The box's lower side and its length along this axis, in each frame."""
        if self.fractional:
            return np.zeros((len(self.boxes), 1)), np.ones((len(self.boxes), 1))
        return self.boxes.corner[:, self.axis, None], self.boxes.vectors[:, self.axis, self.axis, None]

    def rules(
        self,
        scale: float,
        first: Floats,
        per_width: Floats | float,
        count: Floats | int,
        drops: tuple[bool, bool] = (False, False),
    ) -> Floats:
        """Each frame's rule for `count` bins along this axis: see `subdivided`.

        The bins begin at `first`, and `per_width` is one over their width. `scale` converts the stored positions.
        `drops` says whether atoms below the bins, and those above them, are left out; otherwise they join the nearest.
        Atoms that have strayed across a periodic side come back.
        """
        rules = np.zeros((len(self.boxes), 14))  # BinRule in core/job.h
        rules[:, 0], rules[:, 4 + self.axis] = scale, 1
        if self.fractional:
            rules[:, 1:4], rules[:, 4:7] = self.boxes.corner, np.linalg.inv(self.boxes.vectors)[:, :, self.axis]
        lower, length = self.bounds()
        period = length * self.boxes.periodic[self.axis]
        for column, values in enumerate((lower, period, first, per_width, count, *drops), 7):
            rules[:, column, None] = values
        return rules


def subdivided(atoms: Atoms, by_axis: Iterable[Floats]) -> Ints:
    """Each atom's bin, (frames, rows), from the rules along some axes, of which the first runs slowest."""
    index = np.zeros((atoms.at.stop - atoms.at.start, atoms.rows), np.int64)
    for rules in by_axis:
        _sums.add_bins(index, atoms.fields["position"], rules)
    return index


def crossings(atoms: Atoms, rules: Floats) -> Floats:
    """How many periods these rules take off each atom's coordinate, (frames, rows). It rounds as `core/bins.h` does."""
    scale, corner, slope, lower, period = (
        rules[:, None, part] for part in (slice(0, 1), slice(1, 4), slice(4, 7), 7, 8)
    )
    terms = (atoms.fields["position"] * scale - corner) * slope
    along = terms[..., 0] + terms[..., 1] + terms[..., 2]
    strays = (period > 0) & ((along < lower) | (along >= lower + period))
    return np.where(strays, np.floor((along - lower) / np.where(period > 0, period, 1)), 0)


def _boxes(geometry: FrameGeometry) -> Boxes:
    assert geometry.boxes is not None
    return geometry.boxes


def _within_limit(bins: float) -> int:
    """The number of bins as an integer. It raises if there are too many."""
    if not bins <= MAX_BINS:
        raise MpitempError(f"{bins:,.0f} bins are more than the limit of {MAX_BINS:,}.", "Use wider bins.")
    return int(bins)


@dataclass(frozen=True)
class Slabs(Chunking):
    """Equal bins that fill the box and follow it as it changes."""

    fields = frozenset({"position"})
    counts: tuple[int, int, int]
    tilted: bool
    """Whether the box is ever triclinic. It is settled once, so that all frames round alike."""

    def cells(self, geometry: FrameGeometry) -> int:
        return _within_limit(math.prod(self.counts))

    def _index(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        return subdivided(atoms, geometry.remember(self, atoms.at, lambda: self.rules(geometry, atoms.at)).values())

    def rules(self, geometry: FrameGeometry, at: slice) -> dict[int, Floats]:
        """The rules of these frames, for each axis that has several bins."""
        by_axis = {}
        for axis, count in enumerate(self.counts):
            if count > 1:
                ruler = _Ruler(axis, self.tilted, _boxes(geometry)[at])
                lower, length = ruler.bounds()
                by_axis[axis] = ruler.rules(geometry.length_scale, lower, count / length, count)
        return by_axis


class _LayersOnAxis(NamedTuple):
    """The layers along one axis. The arrays are (frames, 1)."""

    ruler: _Ruler
    first: Floats
    """Where the first layer starts, on the ruler."""
    number: Floats


@dataclass(frozen=True)
class Layers(Chunking):
    """Bins of a given width from a given origin, as `compute chunk/atom bin/1d` and its kin lay them."""

    fields = frozenset({"position"})
    bins: ChunksByBin

    @classmethod
    def of(cls, bins: ChunksByBin, tilted: Callable[[], bool]) -> Chunking:
        """The chunking for these bins, which may be layers, shells or tubes. `tilted` is called only if it matters."""
        if not bins.reduced and tilted():
            raise MpitempError("bins in a triclinic box need units reduced, as in LAMMPS.")
        if not isinstance(bins, ChunksBySphere | ChunksByCylinder):
            return cls(bins)
        if not (0 <= bins.radii[0] < bins.radii[1] and bins.count > 0):
            raise MpitempError("shells need radii that rise from 0 or more, and a count of at least 1.")
        along = "xyz".index(bins.axes[0].axis) if bins.axes else None
        x, y, z = bins.centre if along is None else (*bins.centre[:along], 0.0, *bins.centre[along:])
        shells = Shells(
            (x, y, z), along, bins.radii, bins.count, bins.nearest_image, bins.discard == "yes", bins.reduced
        )
        return shells if along is None else Tubes(shells, cls(bins))

    def cells(self, geometry: FrameGeometry) -> int:
        return _within_limit(self._counts(geometry).max())

    def number(self, geometry: FrameGeometry, occupied: Mask) -> Floats:
        return self._counts(geometry)

    def _counts(self, geometry: FrameGeometry) -> Floats:
        """The number of bins in each frame."""
        counts: Floats = np.prod([self._layout(axis, _boxes(geometry)).number[:, 0] for axis in self.bins.axes], axis=0)
        return counts

    def _layout(self, axis: BinAxis, boxes: Boxes) -> _LayersOnAxis:
        """Where the first layer starts, and how many there are, in each frame."""
        ruler = _Ruler("xyz".index(axis.axis), self.bins.reduced, boxes)
        side, length = ruler.bounds()
        lower = side if axis.bounds[0] is None else np.full_like(side, axis.bounds[0])
        upper = side + length if axis.bounds[1] is None else np.full_like(side, axis.bounds[1])
        named = {"lower": lower, "center": 0.5 * (lower + upper), "upper": upper}
        origin = named[axis.origin] if isinstance(axis.origin, str) else axis.origin
        per_width = 1 / axis.width
        first = origin + np.trunc((lower - origin) * per_width) * axis.width
        first = np.where((origin >= lower) & (first > lower), first - axis.width, first)
        last = origin + np.trunc((upper - origin) * per_width) * axis.width
        last = np.where((origin < upper) & (last < upper), last + axis.width, last)
        return _LayersOnAxis(ruler, first, np.maximum(np.floor((last - first) * per_width + 0.5), 1))

    def _index(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        by_axis, discard = [], self.bins.discard
        for axis in self.bins.axes:
            boxes = _boxes(geometry)[atoms.at]
            ruler, first, count = self._layout(axis, geometry.first_box or boxes)
            ruler = replace(ruler, boxes=boxes)
            drops_below = discard == "yes" or (discard == "mixed" and axis.bounds[0] is not None)
            drops = (drops_below, discard != "no")
            by_axis.append(ruler.rules(geometry.length_scale, first, 1 / axis.width, count, drops))
        return subdivided(atoms, by_axis)


@dataclass(frozen=True)
class Crossed(Chunking):
    """A chunk for each pair of an outer and an inner chunk."""

    outer: Chunking
    inner: Chunking

    @property
    def fields(self) -> frozenset[str]:
        return self.outer.fields | self.inner.fields

    def cells(self, geometry: FrameGeometry) -> int:
        return _within_limit(self.outer.cells(geometry) * self.inner.cells(geometry))

    def _index(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        outer, inner = self.outer.index(atoms, geometry), self.inner.index(atoms, geometry)
        return np.where((outer < 0) | (inner < 0), -1, outer * self.inner.cells(geometry) + inner)


@dataclass(frozen=True)
class Shells(Chunking):
    """Equal steps of distance from a point, or from a line through it along one axis."""

    fields = frozenset({"position"})
    centre: tuple[float, float, float]
    along: int | None
    """The axis that the line runs along, or None for shells about a point."""
    radii: tuple[float, float]
    count: int
    nearest_image: bool = True
    """Whether distances are measured across periodic sides.

    That is done along each axis by itself, as in LAMMPS. In a tilted box it does not always find the nearest image.
    """
    drops: bool = True
    """Whether atoms beyond the radii are in no shell. Otherwise they join the nearest."""
    reduced: bool = False
    """Whether the centre is in fractions of the box, and the radii in fractions of the first axis that they span."""

    def cells(self, geometry: FrameGeometry) -> int:
        return _within_limit(self.count)

    def _index(self, atoms: Atoms, geometry: FrameGeometry) -> Ints:
        boxes, positions = _boxes(geometry)[atoms.at], atoms.positions(geometry)
        axes = [axis for axis in range(3) if axis != self.along]
        lengths = np.diagonal(boxes.vectors, axis1=1, axis2=2)[..., None]
        laid = geometry.first_box or boxes
        centre = np.array(self.centre) @ laid.vectors + laid.corner if self.reduced else np.array([self.centre])
        squares = np.zeros(positions.shape[:2])
        for axis in axes:
            values, length = positions[..., axis], lengths[:, axis]
            if boxes.periodic[axis]:
                values = values - np.floor((values - boxes.corner[:, axis, None]) / length) * length
            values = values - centre[:, axis, None]
            if boxes.periodic[axis] and self.nearest_image:
                values = values - np.rint(values / length) * length
            squares += values**2
        inner, outer = (
            radius * (laid.vectors[:, axes[0], axes[0], None] if self.reduced else 1.0) for radius in self.radii
        )
        steps = np.floor((np.sqrt(np.nan_to_num(squares)) - inner) * (self.count / (outer - inner)))
        index = np.clip(steps, 0, self.count - 1)
        return (np.where(index == steps, index, -1) if self.drops else index).astype(np.int64)


@dataclass(frozen=True)
class Tubes(Crossed):
    """Shells about a line, cut into layers along it."""

    fields = frozenset({"position"})

    def number(self, geometry: FrameGeometry, occupied: Mask) -> Floats:
        return self.outer.number(geometry, occupied) * self.inner.number(geometry, occupied)
