"""The heat that a mean flow takes from frames that are close together, and errors that windows do not share."""

import re
import warnings

import numpy as np
import pytest
from results.samples import autoregressive
from support.small_runs import gas

import mpitemp
from mpitemp.results.statistics import BlockMeans


def profile_of(tmp_path, memory, frames, window, bins=4, flow=0.0):
    """The temperature that atoms at 1 read, and the share that a warning names, or None."""
    rng = np.random.default_rng(0)
    velocities = autoregressive(rng, (memory,), 900, frames).T.reshape(frames, 300, 3) * np.sqrt(1 - memory**2)
    positions = np.broadcast_to(rng.uniform(0, 10, (300, 3)), velocities.shape)
    run = gas(tmp_path / "gas.h5", positions, velocities + flow * np.sin(np.arange(frames) / 30)[:, None, None])
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = mpitemp.profile(**run, along="xyz", bins=bins, flow="mean", window=window)
    said = re.search(r"about (\d+)% of its heat", " ".join(str(each.message) for each in caught))
    reading = np.nansum(found.temperature * found.dof) / found.dof.sum() / np.mean(velocities**2)
    return reading, int(said[1]) / 100 if said else None


@pytest.mark.parametrize(
    ("memory", "frames", "window", "bins"),
    [(0.9, 60, 2, 4), (0.9, 60, 5, 4), (0.8, 200, 20, 4), (0.95, 8, None, 4), (0.97, 200, None, 4), (0.8, 100, 5, 20)],
)
def test_the_warning_has_the_true_size(tmp_path, memory, frames, window, bins):
    reading, share = profile_of(tmp_path, memory, frames, window, bins)
    assert share == pytest.approx(1 - reading, rel=0.15, abs=0.01)


@pytest.mark.parametrize(("window", "flow"), [(2, 0), (5, 0), (None, 0), (3, 1)])
def test_independent_frames_get_none_though_the_flow_changes(tmp_path, window, flow):
    reading, share = profile_of(tmp_path, 0.0, 90, window, flow=flow)
    assert reading == pytest.approx(1, abs=0.02)
    assert share is None


@pytest.mark.parametrize("cells", [1, 7, 3000])
def test_a_windows_errors_have_the_same_bits_beside_any_others(cells):
    rng = np.random.default_rng(1)
    windows = [5 + autoregressive(rng, (memory,), cells, 30).T for memory in (0, 0.5, 0.2)]

    def errors(energies):
        sums, count = BlockMeans(2 * cells * len(energies)), cells * len(energies)
        sums.add(np.hstack([*energies, np.ones((30, count))]))
        return sums.ratio(slice(count), slice(count, None), len(energies))[1]

    np.testing.assert_array_equal(errors(windows), np.concatenate([errors([each]) for each in windows]))
