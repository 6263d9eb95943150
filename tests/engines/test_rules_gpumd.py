"""GPUMD's files where they do not fit each other. They are written from its manual, as it needs a GPU."""

import pytest
from support.measuring import edit, measured
from support.stored_runs import copy_of, stored

import mpitemp


def test_a_rerun_is_compared_with_its_own_lines(tmp_path):
    """GPUMD appends to thermo.out."""
    thermo = copy_of(stored("gpumd", "plain"), tmp_path) / "thermo.out"
    thermo.write_text((stored("gpumd", "moved").folder / "thermo.out").read_text() + thermo.read_text())
    assert mpitemp.verify(tmp_path).ok


@pytest.mark.parametrize(("name", "ok"), [("plain", False), ("second_method", True)])
def test_only_a_rescaling_thermostat_excuses_a_small_gap(name, ok):
    assert mpitemp.verify(stored("gpumd", name).folder, mass={"Si": 28.11}).ok == ok


def test_fixed_groups_without_their_model_are_named(tmp_path):
    copy_of(stored("gpumd", "moved"), tmp_path, "run.in", "dump.xyz")
    assert "fixed groups are not used" in measured(tmp_path)[1]


def test_runs_that_fix_different_atoms_are_refused(tmp_path):
    edit(copy_of(stored("gpumd", "wall"), tmp_path) / "run.in", "run 100", "dump_exyz 50 1\nrun 100")
    with pytest.raises(mpitemp.MpitempError, match="fix different atoms"):
        mpitemp.run(tmp_path)
