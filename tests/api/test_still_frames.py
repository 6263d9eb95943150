"""Frames of zeros, which a file that was laid out in advance cannot tell from atoms at rest."""

import warnings

import numpy as np
import pytest
from readers.hdf5.building import noise, simple
from support.small_runs import by_axis, write_dump

import mpitemp
from mpitemp.errors import MpitempWarning


def test_still_frames_are_doubted_only_after_motion(tmp_path):
    values = noise(6, 20, 3)
    values[:2] = 0
    with warnings.catch_warnings(action="error", category=MpitempWarning):
        mpitemp.run(simple(tmp_path / "cold.h5", values), units="lj", mass=1)
    values[3] = 0
    with pytest.warns(MpitempWarning, match=r"nothing moves in 1 of the frames.*frame 3 \(step 30\)"):
        mpitemp.run(simple(tmp_path / "hole.h5", values), units="lj", mass=1)


@pytest.fixture
def passing(tmp_path):
    """Two atoms are in a region in every other frame, far from a wall of six."""
    velocities = np.vstack([np.zeros((6, 3)), np.full((2, 3), 2.0)])
    frames = [
        {"id": range(1, 9), **by_axis("{}", [[1, 1, 1]] * 6 + [[5, 5, z]] * 2), **by_axis("v{}", velocities)}
        for z in (8, 5) * 3
    ]
    region = "region top block INF INF INF INF 7 9"
    with warnings.catch_warnings(action="error", category=MpitempWarning):
        return mpitemp.run(
            write_dump(tmp_path / "dump", frames[:5]),
            units="lj",
            mass=1,
            lammps=region,
            computes="R all temp/region top",
        )


def test_frames_in_which_a_region_is_empty_are_in_no_mean(passing):
    expected = 2 * 3 * 2.0**2 / (6 - 3)
    assert mpitemp.estimate(passing["R"]).mean == pytest.approx(expected)
    dashed = [line for line in mpitemp.plot(passing).axes[0].lines if line.get_linestyle() == "--"]
    assert [line.get_ydata()[0] for line in dashed] == pytest.approx([expected])
