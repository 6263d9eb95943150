"""The worked examples of docs/fields.md run, and show what the page says."""

import shutil
import subprocess

import numpy as np
import pytest
from docs.pages import FIELDS, ROOT, blocks_of
from support.command import BIN, environment

import mpitemp


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fields")
    shutil.copytree(ROOT / "examples", folder / "examples")
    variables = environment(LD_LIBRARY_PATH=str(BIN.parent / "lib"))
    running = [subprocess.Popen(["sh", "-ec", block.text], cwd=folder, env=variables) for block in blocks_of(FIELDS)]
    assert [each.wait(600) for each in running] == [0, 0, 0, 0]
    assert len(list(folder.glob("*.png"))) == 4
    return lambda name: mpitemp.load(folder / f"{name}.json")


def test_the_conductivity_is_that_of_the_lennard_jones_fluid(made):
    """LAMMPS's examples/KAPPA finds 3.4 by several methods, at this density and temperature."""
    rising, falling = made("conduction").gradients
    slope, error = (rising.slope - falling.slope) / 2, np.hypot(rising.error, falling.error) / 2
    assert error < 0.15 * slope
    assert abs(slope - 10 / (56.7 * 3.4)) < 3.5 * error


def test_the_particle_cools_to_the_fluid(made):
    found = made("cooling")
    inside, outside = found.temperature.reshape(found.shape)[:, 0, [1, 5]].T
    assert inside[0] > 2 * outside[0]
    assert inside[-3:].mean() < 1.3 * outside[-3:].mean()


def test_the_gas_is_hottest_before_the_disc_and_absent_from_it(made):
    found = made("obstacle")
    temperature = found.temperature.reshape(40, 20)
    assert np.isnan(temperature[18:22, 8:12]).all()
    assert temperature[1:4].mean() == pytest.approx(0.5, rel=0.15)
    assert temperature[14:16, 8:12].mean() > 1.5 * temperature[26:30, :3].mean()


def test_the_spot_cools_to_the_fluid_in_the_mean_of_eight_seeds(made):
    many = made("spot")
    assert many.evidence.status == "verified"
    assert len({run["spot"].count[0] for run in many.values()}) > 1
    spot, fluid = (many.average[name].temperature for name in ("spot", "thermo_temp"))
    assert spot[0] == pytest.approx(5)
    assert fluid[10:].mean() < spot[10:].mean() < 1.4 * fluid[10:].mean()
