"""Frames of zeros, which a file that was laid out in advance cannot tell from atoms at rest."""

import warnings

import pytest
from readers.hdf5.building import noise, simple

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
