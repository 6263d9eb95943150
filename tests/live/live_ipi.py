"""Runs made by i-PI, with a force field in its own process, verified from their folders."""

import functools
import shutil
import subprocess
from pathlib import Path

import pytest
from support.command import mpitemp

from mpitemp.engines.allow_list import Setting
from mpitemp.engines.ipi.settings import ALLOWED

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
{template}<system{prefix}>
  <initialize nbeads='{beads}'>
    {file} {masses} {velocities}
  </initialize>
  <forces><force forcefield='f'/></forces>
  {around}<motion mode='dynamics'> {fixed}
    <dynamics mode='{mode}'> <timestep units={timestep}</timestep>
      <thermostat mode='langevin'><tau units='femtosecond'>50</tau></thermostat>
    </dynamics>
  </motion>{after}
  <ensemble><temperature units='kelvin'>{kelvin}</temperature></ensemble>
{modes}</system>{exchange}
</simulation>
"""
ATOMS = "4\n# CELL(abcABC): 9 9 9 90 90 90 positions{angstrom} cell{angstrom}\nO 0 0 0\nH 1 0 0\nLi 0 1 0\nS 0 0 2\n"
HEAVY = (
    '4\nLattice="9 0 0 0 9 0 0 0 9" Properties=species:S:1:pos:R:3:masses:R:1\n'
    "O 0 0 0 18\nH 1 0 0 2.014\nLi 0 1 0 6\nS 0 0 2 32\n"
)
RAMP = (
    "<motion mode='t_ramp'><t_ramp><t_start units='kelvin'>300</t_start><t_end units='kelvin'>600</t_end>"
    "<total_steps>16</total_steps></t_ramp></motion>"
)
REPLICAS = {
    "template": "<system_template><labels>[TAG, KELVIN]</labels><instance>[a, 300]</instance>"
    "<instance>[b, 330]</instance><template>",
    "prefix": " prefix='TAG'",
    "kelvin": "KELVIN",
    "exchange": "</template></system_template><smotion mode='remd'><remd><stride>2</stride></remd></smotion>",
}
PLAIN = {
    "format": "xyz", "unit": "", "beads": 1, "masses": "", "fixed": "", "mode": "nvt", "timestep": "'femtosecond'>0.5",
    "temperature": "temperature{kelvin}", "more_properties": "", "more_output": "",
    "file": "<file mode='xyz'>init.xyz</file>",
    "velocities": "<velocities mode='thermal' units='kelvin'>300</velocities>",
    "around": "", "after": "", "template": "", "prefix": "", "exchange": "", "kelvin": 300, "modes": "",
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
    "fixatoms": {"fixed": "<fixatoms>[0]</fixatoms>"},
    "ase_masses": {"file": "<file mode='ase'>heavy.extxyz</file>"},
    "at_rest": {"velocities": "", "beads": 2},
    "ramp": {"around": "<motion mode='multi'>", "after": f"{RAMP}</motion>"},
}
UNREPRODUCED = {
    "dynamical_masses": {
        "beads": 2,
        "modes": "<normal_modes><frequencies style='pa-cmd' units='inversecm'>[3000]</frequencies></normal_modes>",
    },
}
"""Runs that are named for what they are, and not verified."""
SEVERAL_SYSTEMS = {
    "exchange": REPLICAS,
    "exchange_with_target": {**REPLICAS, "more_properties": ", ensemble_temperature{kelvin}"},
}


def make(name, folder):
    (folder / "input.xml").write_text(INPUT.format_map(PLAIN | (RUNS | UNREPRODUCED | SEVERAL_SYSTEMS)[name]))
    (folder / "init.xyz").write_text(ATOMS)
    (folder / "heavy.extxyz").write_text(HEAVY)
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


def test_a_wrong_mass_fails(made):
    assert "differs from" in mpitemp("run", ".", "--verify", "--mass", "Li=6", cwd=made("beads"), status=1).stderr


def test_another_count_is_another_quantity(made):
    said = mpitemp("run", ".", "--verify", "--extra-dof", 0, cwd=made("classical")).stderr
    assert "the flags make another quantity of thermo_temp" in said


@pytest.mark.parametrize("name", SEVERAL_SYSTEMS)
def test_a_replica_verifies(made, name):
    assert "warning" not in mpitemp("run", "b_sim.vel_0.xyz", "--verify", cwd=made(name)).stderr


def test_dynamical_masses_are_named(made):
    assert "dynamical masses" in mpitemp("run", ".", "--verify", cwd=made("dynamical_masses"), status=1).stderr


LIST_ELEMENTS = """
from ipi.inputs import beads, ensembles, initializer, normalmodes, simulation, system
from ipi.inputs.motion import constrained_dynamics as held, driven_dynamics, dynamics, motion
from ipi.inputs.smotion import smotion
for tag, described in dict(
    simulation=simulation.InputSimulation, system=system.InputSystem, initialize=initializer.InputInitializer,
    beads=beads.InputBeads, ensemble=ensembles.InputEnsemble, normal_modes=normalmodes.InputNormalModes,
    motion=motion.InputMotion, dynamics=dynamics.InputDynamics, constrained_dynamics=held.InputConstrainedDynamics,
    driven_dynamics=driven_dynamics.InputDrivenDynamics, constraint=held.InputConstraint, smotion=smotion.InputSmotion,
).items():
    print(*(f"{tag}/{name}" for name in [*described.fields, *described.dynamic] if name != "system_template"))
    if "mode" in described.attribs and tag != "simulation":
        print(*(f"{tag}={mode}" for mode in described.attribs["mode"][1]["options"]))
"""


def test_every_element_and_mode_is_listed():
    python = Path(shutil.which("i-pi")).with_name("python")
    names = subprocess.run([python, "-c", LIST_ELEMENTS], check=True, capture_output=True, text=True).stdout.split()
    doubts = ALLOWED.doubts(Setting(name, "i-PI") for name in names)
    assert len(names) > 100
    assert [each.problem for each in doubts if each.problem.endswith("is not known.")] == []
