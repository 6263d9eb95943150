"""How the physics asks for sums over atoms that it cannot see.

A calculation is a generator. It yields the sweeps that it wants made over all atoms, on whatever ranks they are, and
is sent their totals. So "find the mean flow, then subtract it" reads as those two steps, and any number of
calculations share each pass over the atoms and each Allreduce.
"""

from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.sums import WORDS, Sums, rounded

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Sweep:
    key: Hashable
    """Sweeps with equal keys are the same sum, and are made once."""
    terms: int
    add: Callable[[Atoms, Sums], None]
    cells: int = 1


Calculation: TypeAlias = Generator[list[Sweep], list[Floats], _Value]
"""The totals sent in are (frames, cells, terms)."""


class Measurement(Protocol):
    """Something worked out for each frame."""

    @property
    def fields(self) -> frozenset[str]:
        """What it reads from the file, apart from what its groups and masses need."""

    @property
    def revisits(self) -> bool:
        """It sweeps the atoms more than once, so they must be kept."""

    def cells(self, geometry: FrameGeometry) -> int:
        """Roughly how many cells a frame's sums have, so that their memory can be bounded."""

    def steps(self, geometry: FrameGeometry) -> Calculation[Floats]:
        """Ends in a row of numbers for each frame."""


def by_cell(key: Hashable, terms: int, add: Callable[[Atoms, Sums], None], cells: int) -> Calculation[Floats]:
    """One sweep's totals, (frames, cells, terms)."""
    (totals,) = yield [Sweep(key, terms, add, cells)]
    return totals


def overall(key: Hashable, terms: int, add: Callable[[Atoms, Sums], None]) -> Calculation[Floats]:
    """One sweep's totals, (frames, terms); or (frames,) for a single term."""
    totals = yield from by_cell(key, terms, add, 1)
    return totals[:, 0, 0] if terms == 1 else totals[:, 0]


def known(value: _Value) -> Calculation[_Value]:
    """A calculation that needs no sweep."""
    yield from ()
    return value


def together(*calculations: Calculation[Any]) -> Calculation[list[Any]]:
    """Run calculations side by side, so that their sweeps share passes."""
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
    """The calculation, made on changed atoms."""

    def changed(sweep: Sweep) -> Sweep:
        return Sweep((change, sweep.key), sweep.terms, lambda atoms, sums: sweep.add(change(atoms), sums), sweep.cells)

    totals: Any = None
    try:
        while True:
            totals = yield [*map(changed, calculation.send(totals))]
    except StopIteration as finished:
        outcome: _Value = finished.value
        return outcome


class Pass:
    """One pass over the atoms, with the sums of all its sweeps in one array, ready for one Allreduce."""

    def __init__(self, sweeps: Sequence[Sweep], frames: int, spare: int = 0) -> None:
        self._asked = sweeps
        self._frames = frames
        self._distinct = {sweep.key: sweep for sweep in sweeps}
        self._spare = spare
        size = frames * sum(sweep.cells * sweep.terms for sweep in self._distinct.values())
        self.words: Ints = np.zeros((spare + size, WORDS), np.int64)
        """The first `spare` sums are the caller's."""

    def add(self, batches: Iterable[Atoms]) -> None:
        parts = self._parts(self.words)
        for atoms in batches:
            for key, sweep in self._distinct.items():
                sweep.add(atoms, Sums(parts[key][atoms.at], atoms.rows, atoms.tile))
            del atoms  # before the next is read

    def totals(self) -> list[Floats]:
        parts = self._parts(rounded(self.words))
        return [parts[sweep.key] for sweep in self._asked]

    def _parts(self, flat: Any) -> dict[Hashable, Any]:
        parts, start = {}, self._spare
        for key, sweep in self._distinct.items():
            stop = start + self._frames * sweep.cells * sweep.terms
            parts[key] = flat[start:stop].reshape(self._frames, sweep.cells, sweep.terms, *flat.shape[1:])
            start = stop
        return parts


def carry_out(calculation: Calculation[_Value], make_pass: Callable[[list[Sweep]], list[Floats]]) -> _Value:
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
