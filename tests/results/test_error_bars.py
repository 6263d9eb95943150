import pickle
from dataclasses import replace

import numpy as np
import pytest
from results.samples import NAN, autoregressive, ringing, run_of, series

from mpitemp.results.statistics import BlockMeans, estimate, summary, with_error


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.mark.parametrize(
    ("coefficients", "frames"),
    [((0,), 40), ((0.5,), 200), ((0.9,), 1000), ((0.99,), 10_000), (ringing(0.95, 10), 200), (ringing(0.98, 40), 3000)],
)
def test_coverage_and_false_flags(rng, coefficients, frames):
    found = [estimate(values) for values in autoregressive(rng, coefficients, 200, frames)]
    sizes = np.array([abs(each.mean) / each.error for each in found if each.error is not None])
    assert len(sizes) >= 196
    # Three standard deviations of a count of 200 about 68% and 95%.
    assert 0.58 < np.mean(sizes < 1) < 0.78
    assert np.mean(sizes < 2) > 0.90
    assert sum(each.drifting or each.unequilibrated for each in found) <= 6


def test_error_and_inefficiency_of_a_long_series(rng):
    found = estimate(autoregressive(rng, (0.9,), 1_000_000))
    assert found.error == pytest.approx(1 / (1 - 0.9) / 1000, rel=0.2)
    assert found.correlation == pytest.approx((1 + 0.9) / (1 - 0.9), rel=0.4)


def test_faint_slow_motion_under_fast_noise(rng):
    values = rng.normal(size=(30, 20_000)) + 0.05 * autoregressive(rng, (0.98,), 30, 20_000)
    expected = np.sqrt((1 + (0.05 / 0.02) ** 2) / 20_000)
    assert np.median([estimate(each).error for each in values]) == pytest.approx(expected, rel=0.15)


def test_no_error_is_invented(rng):
    walks = rng.normal(size=(50, 500)).cumsum(axis=1)
    assert sum(estimate(walk).error is not None for walk in walks) <= 2
    for values in ([], [NAN] * 50, [1.0], rng.normal(size=15), np.sin(np.arange(100) / 15), [1.0] * 50 + [np.inf]):
        assert estimate(values).error is None


def test_constant_series(rng):
    assert estimate(np.zeros(50)).error == 0
    rescaled = estimate(300 + 1e-6 * np.arange(100) + 1e-6 * rng.normal(size=100))
    assert not rescaled.drifting


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_scale_offset_and_gaps_change_nothing(rng, scale):
    values = rng.normal(size=300)
    plain, found = estimate(values), estimate(np.insert((values + 1000) * scale, [0, 7, 7], NAN))
    assert found.frames == 300
    assert found.error / scale == pytest.approx(plain.error)


@pytest.mark.parametrize("frames", [200, 5000])
def test_drift(rng, frames):
    found = estimate(rng.normal(size=frames) - np.linspace(0, 4, frames))
    assert found.drifting
    assert not found.unequilibrated
    assert found.change == pytest.approx(-4, abs=3 * np.sqrt(12 / frames))
    assert found.drift == pytest.approx(-4 / np.sqrt(12 / frames), rel=0.3)


def test_unfinished_relaxation_is_a_drift(rng):
    assert estimate(rng.normal(size=2000) + 30 * np.exp(-np.linspace(0, 3, 2000))).drifting


def test_unequilibrated_start(rng):
    values = rng.normal(size=1000) + 20 * np.exp(-np.arange(1000) / 20)
    found = estimate(np.concatenate([np.full(500, NAN), values]))
    # The excess falls below the noise at frame 60, and below a hundredth of it at frame 150.
    assert 550 < found.settled_from < 650
    assert not found.drifting


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (300.1234, 0.456, "300.12 ± 0.46"),
        (300.1234, 0.0996, "300.12 ± 0.10"),
        (12345.6, 234, "12350 ± 230"),
        (4.1412e-21, 1.23e-23, "(4.141 ± 0.012)e-21"),
        (-0.0001, 0.5, "0.00 ± 0.50"),
        (300, 0, "300 ± 0"),
        (300.123456789, None, "300.123"),
    ],
)
def test_rounding(value, error, text):
    assert with_error(value, error) == text


def test_summary(rng):
    assert summary(run_of({"T": series([299, 301]), "gone": series([NAN, NAN])})) == [
        "T:    300 K (2 frames; too few for an error bar)",
        "gone: no frames",
    ]
    noise = 300 + rng.normal(size=400)
    computes = {"a": series(noise), "b": series(noise + 50 * (np.arange(400) < 10)), "c": series(noise + range(400))}
    lines = summary(replace(run_of(computes, "lj"), frame=np.arange(400) * 2))
    assert lines[0] == f"a: {with_error(noise.mean(), estimate(noise).error)} ε/kB (400 frames)"
    assert lines[2].startswith("  The start looks unequilibrated. From frame 20 on (--start 20), the mean is ")
    assert lines[3].endswith("too few independent ones for an error bar)")
    assert lines[4].startswith("  It drifts by +399 ε/kB over the run")


def accumulated(*pieces):
    means = BlockMeans(pieces[0].shape[1])
    for piece in pieces:
        means.add(piece)
    return means


@pytest.mark.parametrize("width", [1, 4])
def test_block_means_do_not_depend_on_the_cuts(rng, width):
    rows = rng.lognormal(size=(20_001, width))
    whole = accumulated(rows)
    assert whole.frames == len(rows)
    np.testing.assert_allclose(whole.total, rows.sum(axis=0), rtol=1e-13)
    for cuts in (3, 2000):
        cut = accumulated(*np.split(rows, np.sort(rng.integers(len(rows), size=cuts))))
        np.testing.assert_array_equal(cut.total, whole.total)
        np.testing.assert_array_equal(cut.ratio(0, -1), whole.ratio(0, -1))
    assert len(pickle.dumps(whole)) < 512 * (8 * width + 64)


@pytest.mark.parametrize("frames", [300, 2500])
def test_ratio_coverage(rng, frames):
    dof = rng.poisson(30, size=(frames, 600)).astype(float)
    energy = dof * (5 + 0.1 * autoregressive(rng, (0.8,), 600, frames).T)
    values, errors = accumulated(np.hstack([energy, dof])).ratio(slice(600), slice(600, None))
    np.testing.assert_allclose(values, energy.sum(axis=0) / dof.sum(axis=0), rtol=1e-13)
    assert 0.62 < np.mean(abs(values - 5) < errors) < 0.74
    assert 0.92 < np.mean(abs(values - 5) < 2 * errors) < 0.98


def test_ratio_of_empty_rare_and_short_cells(rng):
    rows = np.column_stack([rng.random(100), np.ones(100), np.zeros(100), np.arange(100) % 30 == 0])
    values, errors = accumulated(rows).ratio(0, [1, 2, 3])
    assert np.isnan(values).tolist() == [False, True, False]
    assert np.isnan(errors).tolist() == [False, True, True]
    assert np.isnan(accumulated(rows[:15]).ratio(0, 1)[1])
    assert np.isnan(BlockMeans(2).ratio([0], [1])).all()
