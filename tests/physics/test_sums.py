"""The compiled core against its NumPy twin and against exact arithmetic."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from support.sums_twin import sums_and_sizes

from mpitemp import _sums
from mpitemp.physics.sums import MOMENTS, STILL, TENSOR, TOTAL, WORDS, Flow, Sums, rounded

ROUNDING = np.finfo(float).eps
STORAGES = ("<f4", "<f8", ">f4", ">f8")
BUILDS = ("baseline", "AVX2", "AVX-512")


def stored(values, storage, layout):
    """The same numbers (frames, rows, 3), as the readers' formats lay them out."""
    values = values.astype(storage)
    match layout:
        case "planes":
            return np.ascontiguousarray(values.transpose(0, 2, 1)).transpose(0, 2, 1)
        case "columns of a table":
            return np.concatenate([values, values, values], axis=2, dtype=storage)[..., 3:6]
        case "backwards":
            return np.ascontiguousarray(values[::-1, ::-1, ::-1])[::-1, ::-1, ::-1]
        case "unaligned":
            return np.frombuffer(b"." + values.tobytes(), storage, offset=1).reshape(values.shape)
    return values


class Case:
    def __init__(self, seed):
        draw = np.random.default_rng(seed)

        def pick(*options):
            return options[draw.integers(len(options))]

        def vectors(storage):
            layout = pick("rows", "planes", "columns of a table", "backwards", "unaligned")
            return stored(draw.normal(1, 3, (pick(frames, frames, 1), rows, 3)), storage, layout)

        def indices(count):
            return draw.integers(-1, count, (pick(frames, 1), pick(rows, rows, rows, 1)))

        self.shape = frames, rows = pick(1, 3), pick(1, 7, 8, 255, 256, 257, 700, 2100)
        self.terms, self.tile = (TOTAL, MOMENTS, TENSOR)[seed % 3], pick(1, 16, 256, 2048)
        self.weights = draw.uniform(0, 20, (pick(frames, 1), 2 * rows))[:, pick(np.s_[:rows], np.s_[::2], np.s_[:1])]
        self.vectors = vectors(STORAGES[seed % 4])
        self.cells = pick(1, 1, 5, 300)
        self.cell_of = None if self.cells == 1 and pick(True, True, False) else indices(self.cells)
        affine = {"positions": vectors(pick(*STORAGES)), "gradient": draw.normal(size=(pick(frames, 1), 4, 3))}
        chunked = {"by_chunk": draw.normal(size=(pick(frames, 1), 4, 3)), "chunk_of": pick(None, indices(4))}
        self.flow = Flow(**pick({}, affine), **pick({}, chunked))

    def words(self, start=0, stop=None):
        def part(values):
            return values if values is None or values.shape[1] == 1 else values[:, start:stop]

        flow, stop = self.flow, self.shape[1] if stop is None else stop
        words = np.zeros((self.shape[0], self.cells, self.terms, WORDS), np.int64)
        flow = Flow(flow.by_chunk, part(flow.chunk_of), part(flow.positions), flow.gradient)
        Sums(words, stop - start, self.tile).add(part(self.weights), part(self.vectors), flow, part(self.cell_of))
        return words


@pytest.mark.parametrize("first", range(0, 240, 40))
def test_the_core_equals_its_twin(first):
    for case in map(Case, range(first, first + 40)):
        expected, sizes = sums_and_sizes(
            case.shape, case.terms, case.cells, case.weights, case.vectors, case.flow, case.cell_of
        )
        # Half an epsilon of the sizes for each addition within a tile, and for the two that join a sum's digits.
        allowed = ROUNDING / 2 * (min(case.tile, case.shape[1]) + 1) * sizes
        assert (np.abs(rounded(case.words()) - expected) <= allowed).all()


@pytest.mark.parametrize("build", BUILDS[1:])
def test_every_build_gives_the_same_bits(build):
    usual = _sums.instructions()
    try:
        if _sums.instructions(build) != build:
            pytest.skip(f"this processor has no {build}")
        cases = [Case(seed) for seed in range(240)]
        found = [case.words() for case in cases]
        assert _sums.instructions("baseline") == "baseline"
        assert all(np.array_equal(case.words(), words) for case, words in zip(cases, found, strict=True))
    finally:
        _sums.instructions(usual)


def test_any_split_between_tiles_merged_in_any_order_gives_the_same_bits():
    draw = np.random.default_rng(1)
    for case in map(Case, range(240)):
        rows = case.shape[1]
        cuts = sorted({0, rows, *(draw.integers(0, rows, 4) // case.tile * case.tile).tolist()})
        parts = [case.words(start, stop) for start, stop in pairwise(cuts)]
        merged = np.zeros_like(parts[0])
        for place in draw.permutation(len(parts)):
            _sums.merge(parts[place], merged)
        assert np.array_equal(merged, case.words())


def words_of(values):
    words = np.zeros((1, 1, TOTAL, WORDS), np.int64)
    Sums(words, len(values), 1).add(np.array([values], float))
    return words


def total(values):
    return rounded(words_of(values)).item()


@pytest.mark.parametrize("exponent", [-250, -30, 0, 30, 280])
@pytest.mark.parametrize("decades", [0, 3, 25])
def test_a_sum_is_exact_to_64_bits_below_its_largest_term_in_any_order(exponent, decades):
    draw = np.random.default_rng(decades)
    values = draw.normal(size=1000) * 10 ** (exponent - draw.uniform(0, decades, 1000))
    exact = sum(map(Fraction, values))
    allowed = ROUNDING * abs(float(exact)) + len(values) * 2.0**-64 * np.abs(values).max()
    assert abs(Fraction(total(values)) - exact) <= allowed
    assert np.array_equal(words_of(values), words_of(draw.permutation(values)))


def test_large_terms_cancel_without_a_trace():
    draw = np.random.default_rng(0)
    large, small = draw.normal(0, 1e9, 500), draw.integers(1, 2**20, 500) / 2**20
    assert total(draw.permutation([*large, *-large, *small])) == math.fsum(small)


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf, 1.7e308])
@pytest.mark.parametrize("tile", [1, 16])
def test_a_term_that_is_not_finite_or_nearly_so_spoils_its_own_frame_and_cell_alone(bad, tile):
    vectors = np.ones((2, 40, 3))
    vectors[1, 21, 0] = bad
    words = np.zeros((2, 2, MOMENTS, WORDS), np.int64)
    Sums(words, 40, tile).add(np.ones((1, 1)), vectors, STILL, np.arange(40)[None] % 2)
    expected = np.full((2, 2, MOMENTS), 20.0)
    expected[1, 1, 1] = math.nan
    np.testing.assert_array_equal(rounded(words), expected)


def test_nan_survives_a_merge_either_way():
    for source, target in (([math.nan], [1e200]), ([1e200], [math.nan])):
        _sums.merge(words_of(source), words := words_of(target))
        assert math.isnan(rounded(words).item())


def test_nothing_and_next_to_nothing():
    assert total([]) == total([0.0, -0.0]) == total([5e-324]) == 0


@pytest.mark.parametrize(
    ("weights", "vectors", "message"),
    [
        (np.ones((1, 5), np.float32), np.ones((1, 5, 3)), "weights has the wrong type"),
        (np.ones((1, 4)), np.ones((1, 5, 3)), "weights has the wrong shape"),
        (np.ones((1, 5)), np.ones((1, 5, 1)), "vectors has the wrong shape"),
        (np.ones((1, 5)), np.ones((5, 3)), "vectors has the wrong number of axes"),
        (np.ones((1, 5)), np.ones((1, 5, 3), np.int64), "vectors has the wrong type"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(weights, vectors, message):
    with pytest.raises(ValueError, match=message):
        Sums(np.zeros((1, 1, TENSOR, WORDS), np.int64), 5, 1).add(weights, vectors)
