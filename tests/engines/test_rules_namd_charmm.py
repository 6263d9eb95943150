"""Runs in the layouts of NAMD and CHARMM, against the sums that their logs were written from."""

import contextlib
import random

import numpy as np
import pytest
from support.measuring import edit, measured, target_of
from support.stored_runs import copy_of, expected_json, runs_of, stored
from support.trajectory_files import mutants

import mpitemp


def assert_has_the_logs_numbers(results, run):
    own = expected_json(run)
    rows = np.searchsorted(own["steps"], results.step)
    np.testing.assert_allclose(results["thermo_temp"].temperature, np.take(own["temperatures"], rows), rtol=1e-4)
    np.testing.assert_allclose(results["thermo_temp"].dof, own["count"])


@pytest.mark.parametrize("run", runs_of("namd") + runs_of("charmm"), ids=str)
def test_a_folder_needs_no_flags(run):
    results, _ = measured(run.folder)
    assert results.evidence.status == "verified"
    assert_has_the_logs_numbers(results, run)


@pytest.mark.parametrize("engine", ["namd", "charmm"])
def test_a_group_loses_its_own_bonds_and_fixed_atoms(engine):
    results, warned = measured(
        stored(engine, "fixed").folder, groups={"half": "resid 1:4"}, computes=["half half temp"]
    )
    assert results["half"].dof[0] == 6  # Of its four rigid waters, three are fixed.
    assert warned == ""


@pytest.mark.parametrize("constraints", [None, "h-bonds"])
def test_charmms_header_gives_the_count_with_fixed_atoms(tmp_path, constraints):
    run = stored("charmm", "fixed")
    copy_of(run, tmp_path, "md.vel", "water.psf")
    assert_has_the_logs_numbers(
        measured(tmp_path / "md.vel", top=tmp_path / "water.psf", constraints=constraints)[0], run
    )


def test_a_folder_with_a_binary_vel_and_no_log_is_a_run(tmp_path):
    copy_of(stored("namd", "binary_restart"), tmp_path, "md.vel", "water.psf")
    assert len(measured(tmp_path, velocity_unit="akma")[0].frame) == 1


def test_namds_log_does_not_make_velocities_of_positions(tmp_path):
    copy_of(stored("namd", "langevin"), tmp_path)
    (tmp_path / "md.veldcd").rename(tmp_path / "md.dcd")
    with pytest.raises(mpitemp.MpitempError, match="marked as coordinates"):
        measured(tmp_path / "md.dcd", replay=[tmp_path / "md.log"])


def test_a_psf_that_is_given_takes_the_place_of_the_one_that_namd_names(tmp_path):
    copy_of(stored("namd", "langevin"), tmp_path)
    top = (tmp_path / "water.psf").rename(tmp_path / "renamed.psf")
    results, warned = measured(tmp_path, top=top, groups={"one": "resid 1"}, computes=["one one temp"])
    assert (results["one"].dof[0], warned) == (6, "")


def test_the_check_knows_langevins_target():
    assert target_of(stored("namd", "langevin").folder) == 300


@pytest.mark.parametrize(
    ("engine", "log", "old", "new", "rows"),
    [
        ("namd", "md.log", "SWITCHING ACTIVE", "ACME ACTIVE", "ENERGY: "),
        ("charmm", "md.out", "shake bonh para", "shake bonh\n CHARMM>    acme", "DYNA>"),
    ],
)
def test_an_unknown_setting_is_a_doubt_until_the_numbers_match(tmp_path, engine, log, old, new, rows):
    edit(copy_of(stored(engine, "fixed"), tmp_path) / log, old, new)
    assert measured(tmp_path)[1] == ""
    edit(tmp_path / log, f"{rows}.*\n", "")
    assert "ACME" in measured(tmp_path)[1]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("engine", "log"), [("namd", "md.log"), ("charmm", "md.out")])
def test_a_cut_or_mutated_log_never_verifies_another_number(tmp_path, engine, log):
    run = stored(engine, "fixed")
    data = (copy_of(run, tmp_path) / log).read_bytes()
    cut = [data[:size] for size in random.Random(0).sample(range(len(data)), 15)]
    verified = 0
    for damaged in [*cut, *mutants(data, lambda rng: [rng.randbytes(1), b"9", b"\n", b"-"], 30), data]:
        (tmp_path / log).write_bytes(damaged)
        with contextlib.suppress(mpitemp.MpitempError):
            results, _ = measured(tmp_path)
            if results.evidence.status == "verified":
                verified += 1
                assert_has_the_logs_numbers(results, run)
    assert verified
