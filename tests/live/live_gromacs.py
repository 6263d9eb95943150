"""Runs made by gmx, each verified from its folder; and the TPR reader beside MDAnalysis and gmx dump.

GMX_PROGRAMS names further gmx programs, separated as in PATH. Each kind of run is made with those too.
"""

import os
import re
import shutil
import subprocess
from functools import cache, partial
from pathlib import Path

import MDAnalysis
import numpy as np
import pytest
from data.residues import make as residues
from support.command import csv_columns, mpitemp
from support.live_gmx import (
    COARSE,
    CUTOFFS,
    FREE_ENERGY,
    PULL,
    RESTRAINTS,
    STATES,
    USUAL,
    beads,
    gmx,
    peptide,
    prepare,
    simulate,
)
from support.tpr_twin import assert_like_mdanalysis

from mpitemp import check, profile, run
from mpitemp.analysis import Temperature
from mpitemp.engines.gromacs.index import index_groups
from mpitemp.engines.registry import load_topology
from mpitemp.errors import MpitempError, MpitempWarning
from mpitemp.readers.tpr.file import read_tpr
from mpitemp.topology.selections import select

PROGRAMS = ["gmx", *filter(None, os.environ.get("GMX_PROGRAMS", "").split(os.pathsep))]
SYSTEMS = {
    "peptide": peptide,
    "tip4p": partial(peptide, options="-ff oplsaa -water tip4p", solvent="tip4p.gro"),
    "heavy": partial(peptide, options="-ff charmm27 -water tip3p -heavyh"),
    "sites": partial(peptide, options="-ff amber99sb-ildn -water spce -vsite h"),
    "vacuum": partial(peptide, solvent=None, box=4),
    "beads": beads,
    "plain": partial(beads, rings=0, waters=64),
    "restrained": partial(beads, extra=RESTRAINTS),
    "shells": partial(beads, waters=42, polar=10),
}
SPARSE = {"nsteps": 1000, "nstvout": 50, "nstenergy": 50, "nstcalcenergy": 50}
ONE_GROUP = COARSE | {"tc-grps": "System", "tau-t": 1}
VV = {"integrator": "md-vv"}
AVEK = {"integrator": "md-vv-avek", "tcoupl": "nose-hoover", "nsttcouple": 1, "nstpcouple": 1}
BAROSTAT = {"ref-p": 1, "compressibility": 4.5e-5, "tau-p": 2}
FIRST_WATERS = {"pull-group1-pbcatom": 49, "pull-group2-pbcatom": 50}
AWH = {"pull-coord1-type": "external-potential", "pull-coord1-potential-provider": "awh", "awh": "yes"}
AWH |= {"awh1-ndim": 1, "awh1-dim1-diffusion": 1e-4, "awh1-error-init": 5}
AWH |= {"awh1-dim1-start": 0.01, "awh1-dim1-end": 1.15, "awh1-dim1-force-constant": 100, "awh-nstout": 100}
ANNEALING = {"annealing": "single no", "annealing-npoints": "2 0", "annealing-time": "0 1", "annealing-temp": "300 400"}
SWAPPING = {"swapcoords": "Z", "swap-frequency": 5, "split-group0": "RING_a", "split-group1": "RING_b"}
SWAPPING |= {"solvent-group": "W_a", "iontypes": 1, "iontype0-name": "W_b", "iontype0-in-A": -1, "iontype0-in-B": -1}
SWAPPING |= {"threshold": 100}  # There are no true compartments to swap between.
FROM_2024 = {"deform": {"deform-init-flow": "yes", "tc-grps": "System", "tau-t": 1}, "awh": {"awh-nstout": 1000}}
"""What newer versions need besides. 2026.3 fails an assertion of its own as it writes this AWH's output."""
WALLS = {"pbc": "xy", "nwall": 2, "wall-atomtype": "W W", "wall-type": "12-6", "wall-r-linpot": 0.4}
RUNS = {
    "usual": ("peptide", SPARSE | {"coulombtype": "pme"}),
    "every step": ("peptide", {}),
    "constant energy": ("peptide", {"tcoupl": "no", "tc-grps": None, "comm-mode": "none"}),
    "nose-hoover": ("tip4p", {"tcoupl": "nose-hoover", "pcoupl": "parrinello-rahman", **BAROSTAT}),
    "c-rescale": ("peptide", {"pcoupl": "c-rescale", **BAROSTAT}),
    "restraints": ("peptide", {"define": "-DPOSRES", "gen-vel": "yes", "gen-seed": 2, "tc-grps": "System"}),
    "flexible": ("peptide", {"define": "-DFLEXIBLE", "constraints": "none", "dt": 0.001}),
    "all bonds": ("tip4p", {"constraints": "all-bonds", "tcoupl": "berendsen", "init-step": 1030, "tinit": 5}),
    "heavy hydrogens": ("heavy", {"dt": 0.004}),
    "virtual hydrogens": ("sites", {"dt": 0.005, "constraints": "all-bonds"}),
    "multiple steps": ("peptide", SPARSE | {"mts": "yes", "coulombtype": "pme", "nsteps": 300}),
    "annealing": ("peptide", ANNEALING),
    "sd": ("peptide", {"integrator": "sd", "tcoupl": "no"}),
    "vacuum": ("vacuum", {"comm-mode": "angular", "tc-grps": "Protein"}),
    "frozen protein": ("peptide", {"freezegrps": "Protein-H", "freezedim": "Y Y Y", "constraints": "none", "dt": 5e-4}),
    "md-vv": ("peptide", VV),
    "md-vv, nose-hoover": ("tip4p", VV | {"tcoupl": "nose-hoover", "gen-vel": "yes", "gen-seed": 2}),
    "md-vv, c-rescale": ("peptide", VV | {"pcoupl": "c-rescale", **BAROSTAT}),
    "md-vv, andersen": ("plain", ONE_GROUP | VV | {"tcoupl": "andersen-massive", "tau-t": 0.4, "nstcomm": 1}),
    "md-vv, berendsen": ("peptide", VV | {"tcoupl": "berendsen"}),
    "md-vv, two removals": ("beads", COARSE | VV | {"comm-grps": "RING W"}),
    "md-vv-avek": ("peptide", AVEK),
    "md-vv-avek, flexible": ("peptide", AVEK | {"define": "-DFLEXIBLE", "dt": 0.001}),
    "martini": ("beads", COARSE | {"comm-grps": "RING W"}),
    "part removed": ("beads", COARSE | {"comm-grps": "W"}),
    "slab": ("beads", COARSE | {"freezegrps": "W_a W_b", "freezedim": "Y Y Y N N Y"}),
    "lambda": ("beads", COARSE | FREE_ENERGY | {"init-lambda": 0.4}),
    "lambda states": ("restrained", COARSE | STATES | {"integrator": "sd", "separate-dhdl-file": "no"}),
    "bd": ("beads", COARSE | {"integrator": "bd", "dt": 0.002, "tau-t": "0.05 0.02"}),
    "bd-fric": ("plain", ONE_GROUP | {"integrator": "bd", "dt": 0.002, "bd-fric": 3000}),
    "shells": ("shells", ONE_GROUP | {"dt": 0.01}),
    "pull constraint": ("beads", COARSE | PULL | FIRST_WATERS | {"pull-coord1-type": "constraint"}),
    "md-vv, restraints": ("peptide", VV | {"define": "-DPOSRES"}),
    "md-vv, flexible": ("peptide", VV | {"define": "-DFLEXIBLE", "dt": 0.001, "tc-grps": "System"}),
    "flexible, one group": (
        "peptide",
        {"define": "-DFLEXIBLE", "constraints": "none", "dt": 5e-4, "tc-grps": "System"},
    ),
    "sd, strong friction": ("beads", COARSE | {"integrator": "sd", "tau-t": "0.1 0.1"}),
    "awh": ("beads", COARSE | PULL | FIRST_WATERS | AWH),
    "walls": ("plain", ONE_GROUP | WALLS | {"dt": 0.002, "tau-t": 0.05}),
    "deform": ("beads", COARSE | {"deform": "0 0 0 0.05 0 0"}),
    "accelerate": ("beads", COARSE | {"acc-grps": "RING", "accelerate": "0.1 0 0", "comm-mode": "none"}),
    "electric field, ion swapping": ("beads", COARSE | SWAPPING | {"electric-field-x": "0.1 0 0 0"}),
}
NOT_REPRODUCIBLE = {
    "a shell or site with a mass": ("shells", ONE_GROUP | {"dt": 0.01, "define": "-DHEAVY"}),
    "gives virtual sites and shells": ("beads", COARSE | {"integrator": "bd", "dt": 0.002, "bd-fric": 3000}),
    "cos-acceleration": ("beads", COARSE | {"cos-acceleration": 0.1}),
    "a moving lambda": ("beads", COARSE | FREE_ENERGY | {"init-lambda": 0, "delta-lambda": 0.003}),
}


@cache
def release_of(program):
    said = subprocess.run([program, "--version"], capture_output=True, text=True, check=True).stdout
    year, patch = re.search(r"GROMACS version: +(\d+)\.?(\d*)", said).groups()
    return int(year), int(patch or 0)


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    """Gives a new folder with a warm system in it."""

    @cache
    def built(system):
        folder = tmp_path_factory.mktemp(system)
        SYSTEMS[system](folder)
        return folder

    return lambda system: shutil.copytree(built(system), tmp_path_factory.mktemp("run"), dirs_exist_ok=True)


@pytest.fixture(scope="module")
def made(start):
    @cache
    def folder_of(name, program="gmx"):
        system, settings = (RUNS | NOT_REPRODUCIBLE)[name]
        if release_of(program) >= (2024, 0):
            settings = settings | FROM_2024.get(name, {})
        simulate(folder := start(system), "md", USUAL | settings, program=program)
        return folder

    return folder_of


def verify(folder, *flags, status=0):
    done = mpitemp("run", ".", "--verify", "-o", "out.csv", *flags, cwd=folder, status=status)
    (folder / "out.csv").unlink(missing_ok=True)
    return done.stdout + done.stderr


@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.parametrize("name", RUNS)
def test_a_run_verifies(made, name, program):
    settings, folder = USUAL | RUNS[name][1], made(name, program)
    if name == "deform" and release_of(program) >= (2024, 0):
        assert "drives a flow that GROMACS takes out" in verify(folder, status=1)
        return
    said = verify(folder)
    for compute in ("thermo_temp", *(settings["tc-grps"] or "").split()):
        assert f"{compute} matches md.edr" in said
    miscounts = name in ("frozen protein", "slab") and release_of(program) < (2024, 5)
    assert ("The true count is" in said) == miscounts
    assert ("warning" in said) == miscounts
    if settings["nstvout"] == 1 and not settings.get("integrator", "").startswith("md-vv"):
        (verdict,) = run(folder, whole_step=True, verify=True).verdicts
        assert verdict.ok
        assert "matches md.edr at 120 steps" in verdict.lines[0]


@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.parametrize("name", NOT_REPRODUCIBLE)
def test_what_cannot_be_reproduced_is_named(made, name, program):
    assert name in verify(made(name, program), status=1)


@pytest.mark.parametrize(("name", "flags"), [("usual", ()), ("md-vv", ()), ("every step", ("--whole-step",))])
def test_a_wrong_mass_and_a_missed_constraint_fail(made, name, flags):
    assert "thermo_temp differs" in verify(made(name), *flags, "--mass", "HW=1.1", status=1)
    assert "differs from md.edr's count" in verify(made(name), *flags, "--constraints", "water", status=1)


def test_the_tpr_of_another_run_fails(made, start):
    """Of the same atoms and the same count, but with other masses."""
    folder = start("beads")
    simulate(folder, "md", USUAL | COARSE | SPARSE | {"nsteps": 3000})
    verify(folder)
    shutil.copy(made("lambda") / "md.tpr", folder)
    assert "RING differs" in verify(folder, status=1)


def test_double_precision(start):
    simulate(folder := start("beads"), "md", USUAL | COARSE | VV | {"comm-mode": "none"}, program="gmx_d")
    assert "matches md.edr at 121 steps" in verify(folder)


def test_default_names_and_backups(start):
    prepare(folder := start("beads"), "topol", USUAL | COARSE | SPARSE | {"nstxout-compressed": 50})
    for _ in range(2):
        gmx(folder, "mdrun -nt 1")
    assert "run traj.trr --replay topol.tpr --replay ener.edr --replay index.ndx" in verify(folder)
    assert "--positions traj_comp.xtc" in mpitemp("profile", ".", "--along", "z", "--within", "W", cwd=folder).stderr


@pytest.mark.parametrize("how", ["-noappend", "-append"])
def test_a_continued_run(start, how):
    simulate(folder := start("beads"), "md", USUAL | COARSE | SPARSE)
    gmx(folder, "convert-tpr -s md.tpr -extend 20 -o longer.tpr")
    gmx(folder, f"mdrun -s longer.tpr -deffnm md -cpi md.cpt {how} -nt 1")
    assert "values at 41 steps" in verify(folder)


def test_the_stages_of_a_tutorial(start):
    simulate(folder := start("peptide"), "em", {"integrator": "steep", "nsteps": 5, **CUTOFFS})
    short = USUAL | SPARSE | {"nsteps": 200}
    simulate(folder, "nvt", short | {"define": "-DPOSRES", "gen-vel": "yes", "gen-seed": 3}, "em.gro")
    assert "run nvt.trr --replay nvt.tpr --replay nvt.edr" in verify(folder)
    simulate(folder, "npt", short | BAROSTAT | {"pcoupl": "c-rescale", "continuation": "yes"}, "nvt.gro")
    simulate(folder, "md", short | {"continuation": "yes"}, "npt.gro")
    commands = re.findall(r"  mpitemp (run .*)", verify(folder, status=2))
    assert commands == [f"run {name} --verify -o out.csv" for name in ("md", "npt", "nvt")]
    for command in commands:
        mpitemp(*command.split(), cwd=folder)


@pytest.mark.parametrize("integrator", ["md", "md-vv"])
def test_only_the_last_structure(start, integrator):
    settings = {"integrator": integrator, "nstvout": 0, "nsteps": 130, "nstxout-compressed": 50}
    simulate(folder := start("peptide"), "md", USUAL | SPARSE | settings)
    assert "run md.gro --replay md.tpr --replay md.edr" in verify(folder)
    verify(folder, "--mass", "HW=2", status=1)


def test_the_last_structure_of_slow_beads(start):
    """Its four decimals are few for them."""
    simulate(folder := start("beads"), "md", USUAL | COARSE | VV | {"nstvout": 0})
    assert "RING matches md.edr at 1 step" in verify(folder)


def test_part_of_a_system(made, tmp_path):
    whole = made("every step")
    gmx(tmp_path, f"make_ndx -f {whole}/md.tpr", "q\n")
    gmx(tmp_path, f"convert-tpr -s {whole}/md.tpr -n index.ndx -o part.tpr", "Protein\n")
    gmx(tmp_path, f"trjconv -s {whole}/md.tpr -f {whole}/md.trr -o part.trr", "Protein\n")
    part = mpitemp("run", ".", cwd=tmp_path)
    same = mpitemp(
        "run", "md.trr", "--top", "md.tpr", "--compute", "thermo_temp Protein temp", "--extra-dof", "0", cwd=whole
    )
    assert "part of a system" in part.stderr
    named = mpitemp(
        "run", "part.trr", "--top", whole / "md.tpr", "--subset", "Protein", "--extra-dof", "0", cwd=tmp_path
    )
    np.testing.assert_allclose(*(csv_columns(done.stdout)["thermo_temp"] for done in (named, same)), rtol=1e-9)
    np.testing.assert_allclose(*(csv_columns(done.stdout)["thermo_temp"] for done in (part, same)), rtol=1e-9)


def public_files():
    python = Path(os.environ.get("ENGINES", ".venv-engines"), "bin", "python")
    program = "import importlib.util as u; print(u.find_spec('MDAnalysisTests').submodule_search_locations[0])"
    found = subprocess.run([python, "-c", program], capture_output=True, text=True, check=True)
    return sorted(Path(found.stdout.strip()).glob("data/**/*.tpr"))


def test_the_reader_agrees_with_mdanalysis_and_gmx_dump():
    read = dumped = 0
    for path in public_files():
        if "2020-beta" in path.name:
            with pytest.raises(MpitempError, match="a beta of GROMACS 2020"):
                read_tpr(path)
        elif tpr := read_tpr(path):
            assert_like_mdanalysis(path)
            read += 1
            with subprocess.Popen(
                ["gmx", "dump", "-nice", "0", "-s", path], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            ) as dump:
                nrdf = next((line.split()[1:] for line in dump.stdout if b"nrdf:" in line), None)
            if nrdf:  # An older gmx cannot read a newer file.
                assert tpr.parameters.nrdf == pytest.approx(np.array(nrdf, float), rel=5e-6), path
                dumped += 1
    assert read >= 47
    assert dumped >= 29  # those up to GROMACS 2022


@pytest.mark.parametrize("program", PROGRAMS)
def test_resnr_and_the_default_groups_are_gromacss(tmp_path, program):
    residues.build(tmp_path, program)
    topology = load_topology(tmp_path / "md.tpr")
    selected = zip(residues.SELECTIONS, index_groups(tmp_path / "selected.ndx").values(), strict=True)
    for text, group in (*selected, *index_groups(tmp_path / "index.ndx").items()):
        assert np.array_equal(select(topology, text), group.mask(len(topology))), text


def test_each_removal_group_pays_for_its_own_centre_of_mass(start):
    groups = {"comm-grps": "Protein SOL", "tc-grps": "Protein SOL", "tau-t": "0.1 0.1", "ref-t": "300 300"}
    simulate(folder := start("peptide"), "md", USUAL | SPARSE | VV | groups)
    engines, true = (run(folder, local_dof=each)["Protein"].dof[0] for each in (False, True))
    assert true == pytest.approx(engines)
    assert profile(folder, by="resname", within="Protein").dof.sum() == pytest.approx(engines)


def test_the_check_allows_for_the_removal_of_rotation(start):
    settings = {"comm-mode": "angular", "tc-grps": "Protein", "tau-t": 0.1, "ref-t": 300, "nstcomm": 50, "nsteps": 5000}
    simulate(folder := start("vacuum"), "md", USUAL | SPARSE | settings)
    health = check(folder)
    assert health.dof == pytest.approx(run(folder)["thermo_temp"].dof[0])
    assert health["molecular motion"].status == "skipped"


def test_the_tpr_of_another_stage_is_noticed(start):
    folder = start("beads")
    simulate(folder, "free", USUAL | COARSE | SPARSE)
    simulate(folder, "held", USUAL | COARSE | SPARSE | {"freezegrps": "W_a", "freezedim": "Y Y Y"})
    for trajectory, top, said in (("held", "free", "exactly at rest"), ("free", "held", "move, but are frozen")):
        assert said in mpitemp("run", f"{trajectory}.trr", "--top", f"{top}.tpr", cwd=folder).stderr
    with pytest.warns(MpitempWarning, match="velocity of exactly zero"):
        Temperature(MDAnalysis.Universe(folder / "held.tpr", folder / "held.trr"), constraints="none")
