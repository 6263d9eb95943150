"""Runs made by i-PI, with a force field in its own process, verified from their folders."""

import functools
import subprocess

import pytest
from support.command import mpitemp

INPUT = """<simulation verbosity='quiet'>
<output prefix='sim'>
  <properties stride='2' filename='out'>
    [ step, time{{picosecond}}, {temperature}, potential, kinetic_md{{kelvin}}{more_properties} ]
  </properties>
  <trajectory filename='vel' stride='4' format='{format}'> velocities{unit} </trajectory>
  <trajectory filename='pos' stride='4'> positions{{angstrom}} </trajectory>
{more_output}</output>
<total_steps>16</total_steps> <prng><seed>1</seed></prng>
<ffdirect name='f'> <pes>harmonic</pes> <parameters>{{k1: 0.001}}</parameters> </ffdirect>
<system>
  <initialize nbeads='{beads}'>
    <file mode='xyz'>init.xyz</file> {masses} <velocities mode='thermal' units='kelvin'>300</velocities>
  </initialize>
  <forces><force forcefield='f'/></forces>
  <motion mode='dynamics'> {fixed}
    <dynamics mode='{mode}'> <timestep units={timestep}</timestep>
      <thermostat mode='langevin'><tau units='femtosecond'>50</tau></thermostat>
    </dynamics>
  </motion>
  <ensemble><temperature units='kelvin'>300</temperature></ensemble>
</system>
</simulation>
"""
ATOMS = "4\n# CELL(abcABC): 9 9 9 90 90 90 positions{angstrom} cell{angstrom}\nO 0 0 0\nH 1 0 0\nLi 0 1 0\nS 0 0 2\n"
PLAIN = {
    "format": "xyz", "unit": "", "beads": 1, "masses": "", "fixed": "", "mode": "nvt", "timestep": "'femtosecond'>0.5",
    "temperature": "temperature{kelvin}", "more_properties": "", "more_output": "",
}  # fmt: skip
RUNS = {
    "classical": {},
    "beads": {"beads": 3, "unit": "{m/s}"},
    "fixed": {"fixed": "<fixcom>False</fixcom> <fixatoms>[0]</fixatoms>", "format": "ase"},
    "masses": {"masses": "<masses mode='manual' units='dalton'>[18, 3, 2, 34]</masses>"},
    "one_mass": {"masses": "<masses mode='manual' units='dalton' index='1'>[2.014]</masses>"},
    "components": {
        "fixed": "<fixcom>False</fixcom> <fixatoms_dof>[2, 4]</fixatoms_dof>",
        "beads": 2,
        "temperature": "temperature",
    },
    "constant_energy": {"mode": "nve", "timestep": "'atomic_unit'>20", "temperature": "conserved"},
    "centroid": {
        "beads": 2,
        "more_properties": ", kinetic_md{kelvin}(nm=0)",
        "more_output": "<trajectory filename='vc' stride='4'> v_centroid </trajectory>",
    },
}


def make(name, folder):
    (folder / "input.xml").write_text(INPUT.format_map(PLAIN | RUNS[name]))
    (folder / "init.xyz").write_text(ATOMS)
    subprocess.run(["i-pi", "input.xml"], cwd=folder, check=True, capture_output=True, timeout=120)
    return folder


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return functools.cache(lambda name: make(name, tmp_path_factory.mktemp(name)))


@pytest.mark.parametrize("name", RUNS)
def test_a_run_verifies(made, name):
    said = mpitemp("run", ".", "--verify", cwd=made(name)).stderr
    assert "thermo_temp matches i-PI" in said
    assert "warning" not in said


@pytest.mark.parametrize(("name", "flags"), [("beads", "--mass Li=6"), ("classical", "--extra-dof 0")])
def test_a_wrong_mass_or_a_missed_constraint_fails(made, name, flags):
    assert "differs from" in mpitemp("run", ".", "--verify", *flags.split(), cwd=made(name), status=1).stderr
