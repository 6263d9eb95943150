"""What other programs make of our files, and we of their objects. They run in the engines' own Python."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support.scattered_atoms import LJ, changing_gas

import mpitemp

ROOT = Path(__file__).parents[2]
_OVITO = """
import json, sys
from ovito.io import import_file
from ovito.modifiers import ColorCodingModifier
pipeline = import_file(sys.argv[1])
pipeline.modifiers.append(ColorCodingModifier(property="temperature"))
frames = [pipeline.compute(frame) for frame in range(pipeline.source.num_frames)]
names = "Position", "temperature", "Color"
print(json.dumps({name: [row for each in frames for row in each.particles[name][...].tolist()] for name in names}))
"""
_OPENMM = """
import numpy, openmm, mpitemp
from openmm import unit
system = openmm.System()
for mass in range(1, 200):
    system.addParticle(mass)
context = openmm.Context(system, openmm.VerletIntegrator(1e-3), openmm.Platform.getPlatformByName("Reference"))
context.setPositions(numpy.zeros((199, 3)))
context.setVelocitiesToTemperature(300, 1)
state = context.getState(getVelocities=True, getEnergy=True)
masses = [system.getParticleMass(atom) for atom in range(199)]
print((2 * state.getKineticEnergy() / unit.MOLAR_GAS_CONSTANT_R / 594).value_in_unit(unit.kelvin))
for velocities in state.getVelocities(), state.getVelocities(True).in_units_of(unit.angstrom / unit.femtosecond):
    for units in None, "metal", "si":
        print(mpitemp.temperature(velocities, masses, units=units).temperature)
"""


def in_their_python(script, *arguments):
    line = [Path(os.environ["ENGINES"]) / "bin" / "python", "-c", script, *arguments]
    return subprocess.run(line, cwd=ROOT, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize(
    "asked",
    [
        {"along": "xyz", "bins": 7, "flow": "none", "window": 2, "stop": 6, "density": True},
        {"along": "y", "by": "type", "directions": True},
        {"by": "atom", "window": 20},
    ],
)
def test_ovito_colours_a_field_by_temperature(asked, tmp_path):
    found = mpitemp.profile(ROOT / "examples", **asked, output=tmp_path / "field.xyz")
    seen = json.loads(in_their_python(_OVITO, tmp_path / "field.xyz"))
    np.testing.assert_allclose(seen["temperature"], found.temperature, rtol=1e-6)
    assert len(np.unique(seen["Color"], axis=0)) > 10
    if found.along == "y":
        np.testing.assert_allclose(np.array(seen["Position"])[:, 1], found.position, rtol=1e-6)


def test_openmms_quantities_give_its_own_temperature():
    theirs, *ours = map(float, in_their_python(_OPENMM).split())
    assert ours == pytest.approx([theirs] * 6, rel=3e-6)


@pytest.mark.parametrize("suffix", [".lammpstrj", ".xyz", ".h5"])
def test_ovito_colours_atoms_by_their_temperatures(suffix, tmp_path):
    gas = changing_gas(tmp_path / "gas.dump", types=("Cu", "Ni"))[0]
    found = mpitemp.atoms(gas, **LJ, cutoff=1.5)
    seen = json.loads(
        in_their_python(_OVITO, mpitemp.atoms(gas, **LJ, cutoff=1.5, output=tmp_path / f"a{suffix}").output)
    )
    filled = np.any(seen["Position"], axis=1)  # H5MD has spare slots.
    np.testing.assert_allclose(np.array(seen["temperature"])[filled], found.temperature, rtol=1e-6)
    np.testing.assert_allclose(np.array(seen["Position"])[filled], found.position, atol=1e-5)
    assert len(np.unique(seen["Color"], axis=0)) > 10
