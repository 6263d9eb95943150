"""HOOMD-blue's stored runs, against what its own computes gave."""

import contextlib
import random
import shutil

import gsd.hoomd
import numpy as np
import pytest
from support.measuring import measured
from support.stored_runs import copy_of, expected_json, runs_of, stored
from support.trajectory_files import mutants

import mpitemp

BOTH, ROTATION = "T all temp/asphere", "R all temp/asphere dof rotate"


def folder(name):
    return stored("hoomd", name).folder


def own(name):
    return {quantity: np.array(values) for quantity, values in expected_json(stored("hoomd", name)).items()}


@pytest.mark.parametrize("name", [run.name for run in runs_of("hoomd")])
def test_translation_has_hoomds_energy_and_count(name):
    results, numbers = measured(folder(name))[0], own(name)
    count = numbers["translational_degrees_of_freedom"]
    assert list(results) == ["thermo_temp"]
    assert results.evidence.status == "verified"
    np.testing.assert_allclose(results["thermo_temp"].dof, count)
    expected = 2 * numbers["translational_kinetic_energy"] / count
    np.testing.assert_allclose(results["thermo_temp"].temperature, expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["turning", "plane_turning", "rigid", "rigid_all"])
def test_rotation_is_verified(name):
    results, numbers = measured(folder(name), computes=[BOTH, ROTATION])[0], own(name)
    np.testing.assert_allclose(results["T"].temperature, numbers["kinetic_temperature"], rtol=1e-6)
    np.testing.assert_allclose(results["R"].dof, numbers["rotational_degrees_of_freedom"])
    assert results.evidence.status == "verified"
    assert "Not compared" not in results.evidence.reason


def test_rotation_that_hoomd_does_not_count_differs():
    assert measured(folder("turning_switched_off"), computes=[BOTH])[0].evidence.status == "differs"


@pytest.mark.parametrize("flags", [{}, {"local_dof": True}])
def test_a_compute_on_a_type_is_compared(flags):
    results, _ = measured(folder("types"), computes=["T type_B temp"], **flags)
    assert results.evidence.reason.startswith("T equals")
    if not flags:
        assert results["T"].dof[0] == pytest.approx(3 * 9 - 3 * 9 / 27)


@pytest.mark.parametrize(("units", "kelvin"), [("md", 1 / 0.0083144626), ("real", 48.88821291**2 / 0.0019872067)])
def test_kt_is_compared_in_any_units(units, kelvin):
    results, _ = measured(folder("temperature_alone"), units=units)
    assert results.evidence.status == "verified"
    expected = own("temperature_alone")["kinetic_temperature"] * kelvin
    np.testing.assert_allclose(results["thermo_temp"].temperature, expected, rtol=1e-6)


def test_the_error_for_no_units_names_md():
    with pytest.raises(mpitemp.MpitempError, match=r"units.*\bmd\b"):
        mpitemp.run(folder("dpd"))


def test_each_trajectory_of_a_folder_finds_its_own_log(tmp_path):
    copy_of(stored("hoomd", "langevin_table"), tmp_path)
    shutil.copy(folder("bussi_table") / "log.txt", tmp_path / "other.txt")
    assert measured(tmp_path)[0].evidence.status == "verified"


def test_a_moment_that_rounding_left_is_warned_of(tmp_path):
    with gsd.hoomd.open(folder("turning") / "run.gsd") as old, gsd.hoomd.open(tmp_path / "run.gsd", "w") as new:
        for frame in old:
            frame.particles.moment_inertia = np.maximum(frame.particles.moment_inertia, 1e-16)
            new.append(frame)
    assert "all but 0" in measured(tmp_path, computes=[BOTH])[1]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("name", "log"), [("langevin_table", "log.txt"), ("langevin_hdf5", "log.h5"), ("brownian_second_gsd", "log.gsd")]
)
def test_a_cut_or_mutated_log_never_verifies_another_number(tmp_path, name, log):
    data = (copy_of(stored("hoomd", name), tmp_path) / log).read_bytes()
    cut = [data[:size] for size in random.Random(0).sample(range(len(data)), 10)]
    verified = 0
    for damaged in [*cut, *mutants(data, lambda rng: [rng.randbytes(1), b"9", b"\n", b"e99"], 20), data]:
        (tmp_path / log).write_bytes(damaged)
        with contextlib.suppress(mpitemp.MpitempError):
            results, _ = measured(tmp_path)
            if results.evidence.status == "verified":
                verified += 1
                expected = own(name)["kinetic_temperature"]
                np.testing.assert_allclose(results["thermo_temp"].temperature, expected, rtol=1e-6)
    assert verified
