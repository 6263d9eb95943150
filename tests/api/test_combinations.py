"""Options that each work alone, together."""

import gsd.hoomd
import h5py
import numpy as np
import pytest
from support.command import csv_columns
from support.command import mpitemp as command
from support.fluids import mixture, recorded
from support.trajectory_files import DATA

import mpitemp
from mpitemp.results.statistics import summary

GAS_CONSTANT = 0.00831446261815324


def write_h5md(path, edges=None, times=None, physical=False, **elements):
    with h5py.File(path, "w") as file:
        file.create_group("h5md").attrs["version"] = [1, 1]
        group = file.create_group("particles/all")
        for name, values in elements.items():
            group[f"{name}/value"], group[f"{name}/step"] = values, np.arange(len(values))
            if times is not None:
                group[f"{name}/time"] = times
                group[f"{name}/time"].attrs["unit"] = "ps"
            if physical:
                group[f"{name}/value"].attrs["unit"] = "nm"
        if edges is not None:
            group["box/edges"] = edges
    return path


def test_finite_differences_of_a_text_dump_on_two_ranks(tmp_path):
    dump = "dump x all custom 1 x.dump id type x y z\ndump_modify x format float %.17g"
    run = mixture(tmp_path, f"fix move all nve\n{dump}" + recorded(6, 1))
    flags = ["--lammps-input", run["lammps_input"], "--finite-difference", "--split", "atoms"]
    derived = csv_columns(command("run", tmp_path / "x.dump", *flags, ranks=2).stdout)["thermo_temp"]
    assert derived == pytest.approx(mpitemp.run(**run)["thermo_temp"].temperature[1:-1], rel=1e-9)


VELOCITIES = np.random.default_rng(1).normal(size=(50, 3))
FLIGHT = 5 + 0.002 * np.arange(30)[:, None, None] * VELOCITIES


@pytest.mark.parametrize("times", [None, 0.002 * np.arange(30), 1.0 * np.arange(30)])
@pytest.mark.parametrize("options", [{"timestep": 0.002}, {"timestep": 2, "units": "real"}])
def test_a_timestep_is_in_the_results_units_and_overrides(tmp_path, times, options):
    path = write_h5md(tmp_path / "x.h5", [10.0] * 3, times, physical=True, position=FLIGHT)
    found = mpitemp.run(path, mass=12, finite_difference=True, **options)["thermo_temp"].temperature
    # LAMMPS's constants for real units are those of 1986.
    assert found == pytest.approx(12 * (VELOCITIES**2).sum() / (147 * GAS_CONSTANT), rel=3e-6)


def test_a_jump_that_no_box_can_undo(tmp_path):
    positions = FLIGHT.copy()
    positions[10:, 3, 0] -= 10
    path = write_h5md(tmp_path / "x.h5", physical=True, position=positions)
    with pytest.raises(mpitemp.MpitempError, match="holds no box to undo"):
        mpitemp.run(path, mass=12, finite_difference=True, timestep=0.002)


def test_slabs_in_a_centred_box_that_stores_no_corner(tmp_path):
    positions = np.random.default_rng(2).uniform(-5, 5, (1, 50, 3))
    path = write_h5md(tmp_path / "x.h5", [10.0] * 3, position=positions, velocity=VELOCITIES[None])
    with pytest.warns(mpitemp.MpitempWarning, match="holds no box origin"):
        mpitemp.profile(path, units="lj", mass=1, along="y", bins=2)
    atoms = "".join(f"{row + 1} 1 0 0 0\n" for row in range(50))
    sides = "".join(f"-5 5 {axis}lo {axis}hi\n" for axis in "xyz")
    (tmp_path / "x.data").write_text(f"gas\n\n50 atoms\n1 atom types\n{sides}\nAtoms # atomic\n\n{atoms}")
    found = mpitemp.profile(path, top=tmp_path / "x.data", units="lj", mass=1, along="y", bins=2)
    assert found.position == pytest.approx([-2.5, 2.5])
    assert found.count[0] == (positions[..., 1] < 0).sum()


@pytest.mark.parametrize("options", [{"pressure": True}, {"computes": "T all temp/ramp vx 0 1 y 0 1 units box"}])
def test_a_velocity_unit_says_nothing_of_lengths(tmp_path, options):
    path = write_h5md(tmp_path / "x.h5", [10.0] * 3, position=FLIGHT[:1], velocity=VELOCITIES[None])
    with pytest.raises(mpitemp.MpitempError, match="states no unit of length"):
        mpitemp.run(path, mass=12, velocity_unit="A/ps", **options)


def test_constraints_that_the_file_lists_are_counted(tmp_path):
    frame = gsd.hoomd.Frame()
    frame.particles.N, frame.particles.velocity, frame.configuration.box = 50, VELOCITIES, [9, 9, 9, 0, 0, 0]
    frame.constraints.N, frame.constraints.value = 10, np.ones(10)
    frame.bonds.N, frame.bonds.types = 10, ["flexible"]
    frame.constraints.group, frame.bonds.group = np.arange(40).reshape(2, 10, 2)
    with gsd.hoomd.open(tmp_path / "x.gsd", "w") as file:
        file.append(frame)
    assert mpitemp.run(tmp_path / "x.gsd", units="lj")["thermo_temp"].dof == [150 - 10 - 3]
    assert mpitemp.run(tmp_path / "x.gsd", units="lj", constraints="none")["thermo_temp"].dof == [150 - 3]


def test_a_negative_step_does_not_reverse_time(tmp_path):
    heating = np.random.default_rng(3).normal(size=(100, 500, 3)) * np.sqrt(np.linspace(1, 2, 100))[:, None, None]
    options = {"trajectory": write_h5md(tmp_path / "x.h5", velocity=heating), "units": "lj", "mass": 1, "step": -1}
    assert mpitemp.check(**options)["drift"].values["change"] == pytest.approx(1, rel=0.1)
    assert "drifts by +" in "".join(summary(mpitemp.run(**options)))


@pytest.mark.parametrize("options", [{"mass": "2"}, {"mass": np.eye(50)}, {"mass": 1, "groups": {"a": np.ones(3)}}])
def test_arguments_of_the_wrong_kind(tmp_path, options):
    with pytest.raises(mpitemp.MpitempError, match="must be a"):
        mpitemp.run(write_h5md(tmp_path / "x.h5", velocity=VELOCITIES[None]), units="lj", **options)


def test_true_shares_hold_beside_a_charge_for_each_chunk():
    """A rigid water has six degrees of freedom, and three without its drift."""
    found = mpitemp.run(
        DATA / "gromacs/rigid.trr",
        top=DATA / "gromacs/rigid.tpr",
        lammps="compute mols all chunk/atom molecule",
        computes="T all temp/chunk mols com yes cdof -3",
        local_dof=True,
    )["T"]
    assert found.dof == pytest.approx(found.count)


def test_a_group_of_drude_pairs_pays_only_its_share_of_the_centre_of_mass():
    def dof(**options):
        return mpitemp.run(DATA / "openmm/drude", groups={"g": "index 0:9"}, local_dof=True, **options)["T"].dof[0]

    whole = mpitemp.run(DATA / "openmm/drude")["thermo_temp"].count[0]
    assert dof(computes="T g temp/drude") == pytest.approx(2 * 6 - 3 * 10 / whole)
