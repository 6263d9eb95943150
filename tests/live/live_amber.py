"""Runs that sander makes now, each verified from its folder. sander and tleap must be on PATH."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support.command import csv_columns, mpitemp
from support.twin_topologies import assert_as_mdanalysis

PEPTIDE = "source leaprc.protein.ff14SB\nm = sequence {ACE ALA SER NME}\n"
SYSTEMS = {
    "gb": PEPTIDE,
    "tip3p": f"source leaprc.water.tip3p\n{PEPTIDE}solvatebox m TIP3PBOX 6.5\naddions m Na+ 1 Cl- 1\n",
    "opc": f"source leaprc.water.opc\n{PEPTIDE}solvatebox m OPCBOX 6.5\n",
}
SHAKE = {"ntc": 2, "ntf": 2, "tol": 1e-7, "dt": 0.002}
RESTART = {"irest": 1, "ntx": 5, "temp0": 300, "ig": 7}
SPARSE = {"nstlim": 200, "ntpr": 10, "ntwx": 10, "ntwv": -1}
EVERY_STEP = {"nstlim": 12, "ntpr": 1, "ntwx": 1, "ntwv": -1}
SYNCHRONOUS = {"nstlim": 40, "ntpr": 4, "ntwx": 4, "ntwv": 4, "isynctraj": 1}
LANGEVIN = {"ntt": 3, "gamma_ln": 2.0}
GROUP_INPUT = "the solute moves\nRES 1 4\nRES 9 12\nEND\nEND\n"
QUANTUM_INPUT = "&qmmm qmmask=':1 | :2@N,H', qm_theory='PM3', qmshake=0 /\n"

RUNS = {
    "gb, nve": ("gb", SPARSE),
    "gb, langevin": ("gb", SPARSE | LANGEVIN),
    "gb, no shake": ("gb", SPARSE | {"ntc": 1, "ntf": 1, "dt": 0.001}),
    "gb, all bonds": ("gb", SYNCHRONOUS | {"ntc": 3, "ntf": 3}),
    "gb, drift kept": ("gb", SYNCHRONOUS | {"nscm": 0}),
    "gb, drift removed often": ("gb", SYNCHRONOUS | LANGEVIN | {"nscm": 8}),
    "gb, andersen": ("gb", SYNCHRONOUS | {"ntt": 2, "vrand": 8}),
    "gb, noshakemask by name": ("gb", SYNCHRONOUS | {"dt": 0.001, "noshakemask": "':ALA,SER & !@CA,HB='"}),
    "gb, noshakemask by type": ("gb", SYNCHRONOUS | {"dt": 0.001, "noshakemask": "'@%H1,HO | (:1 & @H=)'"}),
    "gb, noshakemask by distance": ("gb", SYNCHRONOUS | {"dt": 0.001, "noshakemask": "':1 <@ 3.0'"}),
    "gb, from rest, with averages": ("gb", SPARSE | LANGEVIN | {"irest": 0, "ntx": 1, "tempi": 100, "ntave": 50}),
    "gb, clock set anew": ("gb", SYNCHRONOUS | {"irest": 0, "t": 5.0, "tempi": 300, "ntx": 1, "ioutfm": 0}),
    "gb, ascii": ("gb", SPARSE | {"ioutfm": 0, "ntxo": 1, "ntwv": 10}),
    "gb, ascii and synchronous": ("gb", SYNCHRONOUS | LANGEVIN | {"ioutfm": 0, "ntxo": 1}),
    "gb, repartitioned": ("gb", SPARSE | LANGEVIN | {"dt": 0.004, "nstlim": 400}),
    "gb, unshaken quantum atoms": ("gb", SYNCHRONOUS | {"dt": 0.0005, "ifqnt": 1}),
    "gb, self-guided": ("gb", SYNCHRONOUS | LANGEVIN | {"isgld": 1, "sgft": 0.5}),
    "gb, accelerated, in two steps": ("gb", SYNCHRONOUS | {"iamd": 1, "ethreshp": 10, "alphap": 5, "nrespa": 2}),
    "gb, netcdf restart alone": ("gb", {"nstlim": 20, "ntpr": 10}),
    "tip3p, ascii restart alone": ("tip3p", {"nstlim": 20, "ntpr": 10, "ntxo": 1}),
    "tip3p, npt": ("tip3p", SPARSE | LANGEVIN | {"ntb": 2, "ntp": 1, "barostat": 2}),
    "tip3p, berendsen": ("tip3p", SYNCHRONOUS | {"ntt": 1, "tautp": 0.5}),
    "tip3p, bussi": ("tip3p", SYNCHRONOUS | {"ntt": 11}),
    "tip3p, middle scheme": ("tip3p", SPARSE | {"ischeme": 1, "ithermostat": 1, "therm_par": 5.0}),
    "tip3p, flexible": ("tip3p", SPARSE | {"ntc": 1, "ntf": 1, "dt": 0.001, "jfastw": 4}),
    "tip3p, restrained": ("tip3p", SYNCHRONOUS | {"ntr": 1, "restraint_wt": 5.0, "restraintmask": "':1-4'"}),
    "tip3p, belly": ("tip3p", SYNCHRONOUS | {"ibelly": 1, "bellymask": "':WAT'"}),
    "tip3p, belly through bonds": ("tip3p", SYNCHRONOUS | {"ibelly": 1, "bellymask": "':2-40|@1'"}),
    "tip3p, belly as a group": ("tip3p", SYNCHRONOUS | {"ibelly": 1}),
    "tip3p, ascii": ("tip3p", SPARSE | {"ioutfm": 0, "ntwv": 20, "ntwx": 10}),
    "opc, langevin": ("opc", SPARSE | LANGEVIN),
    "opc, belly": ("opc", SYNCHRONOUS | {"ibelly": 1, "bellymask": "':1-300'"}),
    "opc, small belly": ("opc", SYNCHRONOUS | {"ibelly": 1, "bellymask": "':1-60'"}),
}
WHOLE_STEPS = {
    "nve": ("tip3p", EVERY_STEP),
    "langevin": ("opc", EVERY_STEP | LANGEVIN),
    "berendsen": ("gb", EVERY_STEP | {"ntt": 1, "tautp": 0.5}),
    "bussi": ("gb", EVERY_STEP | {"ntt": 11}),
    "andersen": ("gb", EVERY_STEP | {"ntt": 2, "vrand": 5}),
    "drift removed": ("gb", EVERY_STEP | LANGEVIN | {"nscm": 5}),
    "middle scheme": ("tip3p", EVERY_STEP | {"ischeme": 1, "ithermostat": 1, "therm_par": 5.0}),
    "ascii": ("gb", EVERY_STEP | {"ioutfm": 0, "ntwv": 1}),
}


def call(folder, *command):
    subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=300)


def sander(folder, name, start, settings, after=""):
    periodic = "SOLVENT_POINTERS" in (folder / "system.prmtop").read_text()
    settings = ({"ntb": 1, "cut": 6.0} if periodic else {"ntb": 0, "igb": 1, "cut": 99.0}) | settings
    lines = "".join(f" {key}={value},\n" for key, value in settings.items())
    (folder / f"{name}.in").write_text(f"{name}\n&cntrl\n{lines}/\n{after}")
    files = {"-i": "in", "-o": "out", "-r": "rst7", "-x": "crd", "-v": "vel", "-inf": "info"}
    flags = [word for flag, suffix in files.items() for word in (flag, f"{name}.{suffix}")]
    call(folder, "sander", "-O", "-p", "system.prmtop", "-c", start, "-ref", start, *flags)


def prepare(folder, script):
    """Builds a system with tleap in this folder, then minimises and heats it. Returns the folder."""
    (folder / "leap.in").write_text(f"{script}saveamberparm m system.prmtop system.inpcrd\nquit\n")
    call(folder, "tleap", "-f", "leap.in")
    sander(folder, "min", "system.inpcrd", {"imin": 1, "maxcyc": 60, "ntc": 2, "ntf": 2})
    heating = {"nstlim": 300, "ntpr": 50, "ntwx": 50, "ntt": 3, "gamma_ln": 20, "tempi": 300, "temp0": 300, "ig": 1}
    sander(folder, "heat", "min.rst7", SHAKE | heating)
    return folder


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """A folder for each system, as it is after minimising and heating."""
    return {name: prepare(tmp_path_factory.mktemp(name), script) for name, script in SYSTEMS.items()}


def produced(prepared, tmp_path, system, settings):
    folder = shutil.copytree(prepared[system], tmp_path / "run")
    if settings.get("dt") == 0.004:
        (folder / "hmr.in").write_text("parm system.prmtop\nhmassrepartition\nparmwrite out system.prmtop\n")
        call(folder, "cpptraj", "-i", "hmr.in")
    after = QUANTUM_INPUT if settings.get("ifqnt") else ""
    if settings.get("ibelly") and "bellymask" not in settings:
        after = GROUP_INPUT
    sander(folder, "prod", "heat.rst7", SHAKE | RESTART | settings, after)
    return folder


@pytest.mark.parametrize("name", RUNS)
def test_a_run_is_verified_from_its_folder(prepared, tmp_path, name):
    system, settings = RUNS[name]
    said = mpitemp("run", ".", "--verify", cwd=produced(prepared, tmp_path, system, settings)).stderr
    assert "--replay prod.out" in said
    assert ("set isynctraj=1" in said) == ("isynctraj" not in settings)
    miscounts = "The true count is" in said or "its TEMP(K) means nothing" in said
    assert miscounts == (system == "opc" and "ibelly" in settings)
    assert "is not known" not in said
    assert "do not show which is right" not in said


@pytest.mark.parametrize("name", WHOLE_STEPS)
def test_whole_steps_are_rebuilt(prepared, tmp_path, name):
    said = mpitemp("run", ".", "--whole-step", "--verify", cwd=produced(prepared, tmp_path, *WHOLE_STEPS[name])).stderr
    assert "scatter" not in said


@pytest.mark.parametrize("name", ["gb, nve", "tip3p, npt", "tip3p, bussi", "opc, langevin"])
def test_a_wrong_mass_and_a_missed_constraint_fail(prepared, tmp_path, name):
    folder = produced(prepared, tmp_path, *RUNS[name])
    assert "degrees of freedom" in mpitemp("run", ".", "--verify", "--constraints", "none", cwd=folder, status=1).stderr
    topology = folder / "system.prmtop"
    topology.write_text(topology.read_text().replace("1.00800000E+00", "1.30000000E+00"))
    assert "differs from mdout" in mpitemp("run", ".", "--verify", cwd=folder, status=1).stderr


@pytest.mark.parametrize("ioutfm", [0, 1])
def test_the_first_atoms_alone(prepared, tmp_path, ioutfm):
    """With ntwprt they read as the same atoms of the whole run do."""
    settings = SYNCHRONOUS | LANGEVIN | {"ioutfm": ioutfm}
    whole = produced(prepared, tmp_path / "whole", "tip3p", settings)
    part = produced(prepared, tmp_path / "part", "tip3p", settings | {"ntwprt": 33})
    expected = csv_columns(mpitemp("run", ".", "--group", "solute=resid 1:4", cwd=whole).stdout)["solute"]
    assert np.allclose(csv_columns(mpitemp("run", ".", cwd=part).stdout)["thermo_temp"], expected, rtol=1e-9)
    assert "ntwprt" in mpitemp("run", ".", "--verify", cwd=part, status=1).stderr


def test_positions_are_found_beside_the_velocities(prepared, tmp_path):
    for ioutfm in (0, 1):
        folder = produced(prepared, tmp_path / str(ioutfm), "tip3p", SPARSE | {"ioutfm": ioutfm, "ntwv": 10})
        assert "--positions prod.crd" in mpitemp("profile", ".", "--along", "z", "--bins", "2", cwd=folder).stderr


def test_topologies_are_what_mdanalysis_reads():
    program = "import MDAnalysisTests; print(MDAnalysisTests.__path__[0])"
    found = subprocess.run([f"{os.environ['ENGINES']}/bin/python", "-c", program], capture_output=True, check=True)
    files = [path for path in Path(found.stdout.decode().strip(), "data").rglob("*") if path.is_file()]
    chosen = [path for path in files if re.search(r"\.(prmtop|parm7|psf)|Amber/.*\.top", path.as_posix())]
    # Some are damaged on purpose. MDAnalysis refuses chamber's file, and cuts CGenFF's types to four letters.
    sound = [path for path in chosen if not re.search("error|BAD|parmed_fad|namd_cgenff", path.name)]
    assert len(sound) > 20
    for path in sound:
        # MDAnalysis joins residues that differ only in their insertion code.
        assert_as_mdanalysis(path, same_residues="ins_code" not in path.name)
