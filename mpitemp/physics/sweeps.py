"""How the physics asks for sums over atoms that it cannot see.

A frame's atoms are spread over the ranks, and each rank reads its own a batch at a time. So the physics never loops
over atoms. It describes each sum that it needs as a `Sweep`, whose function `add` adds one batch to the sum.

A `Calculation` is a generator. It yields a list of sweeps, is sent their totals over all atoms on all ranks, and may
then yield more. In the end it returns its result. So "find the mean flow, then subtract it" reads as those two steps:

    moments = yield from subset.moments(geometry, "velocity")      # first pass: Σ m and Σ m v
    drift = means(moments)

    def add(atoms, sums):
        sums.add(subset.weights(atoms, geometry), atoms.fields["velocity"], Flow(drift[atoms.at]))

    tensor = yield from overall("about the drift", TENSOR, add)    # second pass: Σ m (v − drift)⊗(v − drift)

Every rank runs the same calculation, through `carry_out`. For each list that it yields, the caller makes a `Pass`, adds
the rank's own batches to it, and merges the passes of the ranks with one Allreduce. `together` joins any number of
calculations into one, so that they share each pass and each Allreduce.

Only the leader of the shards makes use of a calculation's result. So sums over very many cells need not be on every
rank: see `Sweep.for_leader`.
"""

from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.sums import TOTAL, WORDS, Sums, TouchedCells, merged, rounded

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Sweep:
    """One sum over all the atoms, for each frame."""

    key: Hashable
    """What the sum is of. Sweeps with equal keys are made once, so a key must hold all that the sum depends on."""
    terms: int
    """The kind of sum: TOTAL, MOMENTS, TENSOR or CELL."""
    add: Callable[[Atoms, Sums], None] | None
    """Adds one batch of atoms to the running sums. It is None for a sum of `given` numbers."""
    cells: int = 1
    """The number of bins or chunks that are summed apart."""
    for_leader: bool = False
    """Whether the totals are for the leader of the shards alone. Any other rank then keeps sums only for the cells
    that its atoms are in, hands those in, and is sent totals of no cells."""
    given: Floats | None = None
    """A whole number for each frame, which this rank adds in place of any atoms."""


Calculation: TypeAlias = Generator[list[Sweep], list[Floats], _Value]
"""A generator that yields sweeps, is sent a total (frames, cells, terms) for each, and returns a value."""


class Measurement(Protocol):
    """What a job works out for each frame: the temperatures of computes, a profile or the health check."""

    @property
    def fields(self) -> frozenset[str]:
        """The fields that it reads from the file, apart from those that its groups and masses need."""

    @property
    def revisits(self) -> bool:
        """Whether it passes over the atoms more than once, so that they are best kept in memory.

        Otherwise a second pass has to read them again.
        """

    def cells(self, geometry: FrameGeometry) -> int:
        """Roughly how many cells a frame's sums have, so that their memory can be bounded."""

    def steps(self, geometry: FrameGeometry) -> Calculation[Floats]:
        """The calculation, which returns a row of numbers for each frame."""


def by_cell(key: Hashable, terms: int, add: Callable[[Atoms, Sums], None], cells: int) -> Calculation[Floats]:
    """A calculation of one sweep. It returns the totals as (frames, cells, terms)."""
    (totals,) = yield [Sweep(key, terms, add, cells)]
    return totals


def overall(key: Hashable, terms: int, add: Callable[[Atoms, Sums], None]) -> Calculation[Floats]:
    """A calculation of one sweep with one cell. It returns (frames, terms), or (frames,) for a single term."""
    totals = yield from by_cell(key, terms, add, 1)
    return totals[:, 0, 0] if terms == 1 else totals[:, 0]


def over_shards(key: Hashable, numbers: Floats) -> Calculation[Floats]:
    """The sum over the shards of a whole number that each has for each frame. It reads no atoms."""
    (totals,) = yield [Sweep(key, TOTAL, None, given=numbers)]
    return totals[:, 0, 0]


def known(value: _Value) -> Calculation[_Value]:
    """A calculation that needs no sweep, and returns this value."""
    yield from ()
    return value


def together(*calculations: Calculation[Any]) -> Calculation[list[Any]]:
    """Run calculations side by side, so that their sweeps share passes. It returns their results in order."""
    outcomes: list[Any] = [None] * len(calculations)
    answers: dict[int, Any] = dict.fromkeys(range(len(calculations)))
    while True:
        asked = {}
        for index, answer in answers.items():
            try:
                asked[index] = calculations[index].send(answer)
            except StopIteration as finished:
                outcomes[index] = finished.value
        if not asked:
            return outcomes
        totals = iter((yield [sweep for sweeps in asked.values() for sweep in sweeps]))
        answers = {index: [next(totals) for _ in sweeps] for index, sweeps in asked.items()}


def seen_through(calculation: Calculation[_Value], change: Callable[[Atoms], Atoms]) -> Calculation[_Value]:
    """The same calculation, but each batch of atoms goes through `change` before any sweep sees it."""

    def changed(sweep: Sweep) -> Sweep:
        if (add := sweep.add) is None:
            return sweep

        def add_changed(atoms: Atoms, sums: Sums) -> None:
            seen = change(atoms)
            add(seen, replace(sums, rows=seen.rows))

        return replace(sweep, key=(change, sweep.key), add=add_changed)

    totals: Any = None
    try:
        while True:
            totals = yield [*map(changed, calculation.send(totals))]
    except StopIteration as finished:
        outcome: _Value = finished.value
        return outcome


class HandedIn(NamedTuple):
    """One rank's sums for a sweep that is for the leader."""

    cells: Ints
    words: Ints
    """(frames, cells, terms, WORDS), for those cells alone."""


class Pass:
    """One pass over the atoms, with the sums of its sweeps in one array, ready for one Allreduce.

    Those that are for the leader are kept apart, and go to it by `handed_in` and `take_in`.
    """

    def __init__(self, sweeps: Sequence[Sweep], frames: int, spare: int = 0, leads: bool = True) -> None:
        self._asked = sweeps
        self._frames = frames
        self._distinct = {sweep.key: sweep for sweep in sweeps}
        self._shared = {key: sweep for key, sweep in self._distinct.items() if not sweep.for_leader}
        self._spare = spare
        size = frames * sum(sweep.cells * sweep.terms for sweep in self._shared.values())
        self.words: Ints = np.zeros((spare + size, WORDS), np.int64)
        """This rank's exact sums. The first `spare` of them are for the caller's own use, in the same Allreduce."""
        self._apart: dict[Hashable, Ints] = {
            key: np.zeros((frames, sweep.cells, sweep.terms, WORDS), np.int64)
            for key, sweep in self._distinct.items()
            if sweep.for_leader
        }
        self._touched = {} if leads else {key: TouchedCells(self._distinct[key].cells) for key in self._apart}

    @property
    def has_sums_for_leader(self) -> bool:
        return bool(self._apart)

    def add(self, batches: Iterable[Atoms]) -> None:
        """Add this rank's atoms to every sweep. Each batch serves all the sweeps while it is in the cache."""
        parts = self._parts(self.words) | self._apart
        adders = []
        for key, sweep in self._distinct.items():
            if sweep.given is not None:
                Sums(parts[key], 1, 1).add_counts(sweep.given)
            if sweep.add is not None:
                adders.append((sweep.add, parts[key], self._touched.get(key)))
        for atoms in batches:
            for add, words, touched in adders:
                add(atoms, Sums(words[atoms.at], atoms.rows, atoms.tile, touched))
            del atoms  # before the next is read

    def handed_in(self) -> list[HandedIn]:
        """What this rank has for the leader. The leader itself has nothing to hand in."""
        return [HandedIn(each.cells, self._apart[key][:, : len(each.cells)]) for key, each in self._touched.items()]

    def take_in(self, handed_in: Sequence[HandedIn]) -> None:
        """On the leader, add what another rank has handed in."""
        for own, (cells, words) in zip(self._apart.values(), handed_in, strict=True):
            own[:, cells] = merged(own[:, cells], words)

    def totals(self) -> list[Floats]:
        """The totals (frames, cells, terms) of the sweeps, in the order asked. Call it once the sums are merged."""
        parts = self._parts(rounded(self.words))
        for key, words in self._apart.items():
            parts[key] = rounded(words[:, :0] if key in self._touched else words)
        return [parts[sweep.key] for sweep in self._asked]

    def _parts(self, flat: Any) -> dict[Hashable, Any]:
        """Each shared sweep's part of the words, or of their rounded values, as a view."""
        parts, start = {}, self._spare
        for key, sweep in self._shared.items():
            stop = start + self._frames * sweep.cells * sweep.terms
            parts[key] = flat[start:stop].reshape(self._frames, sweep.cells, sweep.terms, *flat.shape[1:])
            start = stop
        return parts


def carry_out(calculation: Calculation[_Value], make_pass: Callable[[list[Sweep]], list[Floats]]) -> _Value:
    """Run a calculation to its end, and return its result. `make_pass` gives the totals of a list of sweeps."""
    totals: Any = None
    # Damaged frames carry NaN through the arithmetic, and are reported from the totals.
    with np.errstate(invalid="ignore", over="ignore"):
        while True:
            try:
                sweeps = calculation.send(totals)
            except StopIteration as finished:
                outcome: _Value = finished.value
                return outcome
            totals = make_pass(sweeps)
