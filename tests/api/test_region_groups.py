import warnings

import pytest
from support.fluids import mixture, recorded

import mpitemp

GROUP = "fix move all nve\nregion low block INF INF INF INF 0 1.4\ngroup low region low\ncompute L low temp\n"


def test_a_group_taken_from_a_later_frame_is_flagged(tmp_path):
    run = mixture(tmp_path, GROUP + "run 10" + recorded(10, 10))
    with pytest.warns(mpitemp.MpitempWarning) as caught:
        mpitemp.run(**run)
    assert any("right only if they stayed in place" in str(each.message) for each in caught)


def test_a_group_taken_from_the_frame_that_defined_it_is_not(tmp_path):
    run = mixture(tmp_path, GROUP + "thermo_style custom step c_L\nthermo 10" + recorded(100, 10))
    with warnings.catch_warnings():
        warnings.simplefilter("error", mpitemp.MpitempWarning)
        assert mpitemp.verify(**run).ok
