"""Commands and fixes that are not known or not reproduced, and the doubts that they cast."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from support.live_lammps import run_lammps

from mpitemp.engines.lammps import settings
from mpitemp.engines.lammps.commands.set_keywords import settings_of
from mpitemp.engines.lammps.input.words import Command, plain_style, split
from mpitemp.engines.lammps.state.history import COMMANDS
from mpitemp.engines.registry import Flags, describe
from mpitemp.errors import collecting_doubts

SET_UP = """lattice sc 0.5
region box block 0 3 0 3 0 3
create_box 2 box
create_atoms 1 box
pair_style zero 1
pair_coeff * *
"""
ATOMS = SET_UP + "mass * 1\nvelocity all create 1 1\n"
SPHERES = "atom_style sphere\n" + SET_UP
DUMP = "dump d all custom 10 dump.out id type vx vy vz\n"


def doubts_in(path):
    with collecting_doubts() as doubts:
        describe(Flags(), [path.parent / "dump.out"], lammps_input=path)
    return doubts


@pytest.fixture
def script(tmp_path):
    def read(text):
        (tmp_path / "in.test").write_text(text)
        return doubts_in(tmp_path / "in.test")

    return read


def test_all_that_lammps_offers_is_listed():
    text = subprocess.run([Path(sys.prefix, "bin", "lmp"), "-h"], capture_output=True, text=True, check=True).stdout
    offered = {
        kind: {plain_style(word) for word in words.split()}
        for kind, words in re.findall(r"^\* (\w+) styles:?\n([^*]*)", text, re.M)
    }
    assert len(offered["Fix"]) > 200
    assert offered["Fix"] <= settings.ALL_FIXES
    assert offered["Command"] <= settings.ALL_COMMANDS
    assert offered["Atom"] <= settings.ATOM_STYLES
    assert offered["Integrate"] <= settings.RUN_STYLES


def test_each_name_has_one_verdict():
    fixes = settings.FOLLOWED_FIXES, settings.REFUSED_FIXES, settings.HARMLESS_FIXES, settings.UNREPRODUCED_FIXES
    assert sum(map(len, fixes)) == len(settings.ALL_FIXES)
    commands = settings.FOLLOWED_COMMANDS, settings.HARMLESS_COMMANDS, settings.UNREPRODUCED_COMMANDS
    assert sum(map(len, commands)) == len(settings.ALL_COMMANDS)
    steering = {"if", "include", "jump", "label", "partition", "quit"}
    assert {plain_style(name) for name in COMMANDS} | steering == settings.FOLLOWED_COMMANDS


def test_an_unknown_fix_is_a_doubt_for_its_own_runs(script, tmp_path):
    (doubt,) = script(f"{ATOMS}{DUMP}run 10\nfix x all acme/melt/kk 1\nrun 10\nrun 10\nunfix x\nrun 10")
    assert doubt.problem == f"fix acme/melt ({tmp_path / 'in.test'}, line 11) is not known."
    assert (doubt.stages, doubt.cleared_by) == ({1, 2}, "temperature")


@pytest.mark.parametrize(
    ("system", "columns", "stages"),
    [
        (ATOMS, "id type", []),
        (ATOMS, "id", [{1}]),
        (ATOMS + "group a type 1\ncompute T a temp\n", "id type", [{1}]),
        (SPHERES, "id type", [{1}]),
        (SPHERES, "id mass", []),
    ],
)
def test_a_removed_fix_matters_only_if_the_dump_hides_what_it_may_have_left(script, system, columns, stages):
    doubts = script(f"{system}fix x all acme\nrun 10\nunfix x\n{DUMP.replace('id type', columns)}run 10")
    assert [doubt.stages for doubt in doubts] == stages


@pytest.mark.parametrize(
    ("commands", "problem", "cleared_by"),
    [
        ("acme_masses 3", "the command acme_masses .* is not known", "temperature"),
        ("set type 1 weight 3", "the keyword weight of set .* is not known", "temperature"),
        ("run_style leapfrog", "run_style leapfrog .* is not known", "energy"),
        ("pair_style hybrid rann zero 1", "pair_style rann .* sets masses", "energy"),
        ("python f input 1 SELF format p file f.py", "python .* can change the atoms", "temperature"),
        ("fix p all pimd/nvt method nmpimd", "fix pimd/nvt .* a bead", "energy"),
        ("fix p all brownian 1 1 gamma_t 1", "fix brownian .* displacement", "energy"),
        ("fix p all drude/transform/direct", "fix drude/transform/direct .* no fix drude/transform/inv", "energy"),
        (
            "fix p all reaxff/species 1 1 1 out delete gone masslimit 0 9",
            "fix reaxff/species .* deletes",
            "temperature",
        ),
        ("fix p all set 1 0 type 1 mass v_m", "fix set .* changes masses", "every energy"),
        ("timestep ${dt}", '"timestep .* is not known', "temperature"),
    ],
)
def test_what_is_not_reproduced_is_named_from_then_on(script, commands, problem, cleared_by):
    (doubt,) = script(f"{ATOMS}{DUMP}run 10\n{commands}\nrun 10\nrun 10")
    assert re.match(problem, doubt.problem)
    assert "in.test, line 11)" in doubt.problem
    assert (doubt.stages, doubt.cleared_by) == ({1, 2}, cleared_by)


@pytest.mark.parametrize(
    "text",
    [
        f"{ATOMS}fix a all nve/omp\nfix b all langevin/kk/device 1 1 1 1\nneighbor 1 bin\n{DUMP}run 10",
        f"{ATOMS}fix a all drude/transform/direct\nfix b all drude/transform/inverse\n{DUMP}run 10",
        f"{ATOMS}fix a all set 1 0 type 1 charge v_q i_flag v_f\n{DUMP}run 10",
        f"{SPHERES}fix a all set 1 0 type 1 mass v_m\n{DUMP.replace('type', 'mass')}run 10",
        f"{ATOMS}{DUMP}run 10\nacme_masses 3\nundump d\nfix x all acme\nrun 10",
        f"{ATOMS}acme_masses 3\nfix x all pimd\nrun 10\nclear\n{ATOMS}{DUMP}run 10",
    ],
)
def test_what_cannot_matter_is_no_doubt(script, text):
    assert script(text) == []


def test_changed_masses_stay_in_doubt_after_the_fix_is_gone(script):
    (doubt,) = script(f"{SPHERES}fix a all set 1 0 type 1 mass v_m\nrun 10\nunfix a\n{DUMP}run 10")
    assert (doubt.stages, doubt.remedy) == ({1}, 'Add "mass" to the dump command.')


def test_a_wall_of_particles_upsets_only_the_count_of_its_first_run(script):
    (doubt,) = script(f"{ATOMS}{DUMP}run 10\nfix w all smd/wall_surface wall.stl 2 65535\nrun 10\nrun 10")
    assert doubt.stages == {1}


def test_only_a_groups_own_compute_clears_an_index_file(script):
    doubts = script(f"{ATOMS}group a id 1\ngroup b id 2\nndx2group new.ndx\ncompute T a temp\n{DUMP}run 10")
    assert [doubt.group for doubt in doubts] == ["a"]


def test_a_logs_replies_are_not_commands_but_an_unknown_one_is_seen(tmp_path):
    commands = """package omp 1
    suffix omp
    group some dynamic all region box
    print "melting starts here"
    info all out log
    variable i loop 3
    label again
    fix x all nve
    run 10
    unfix x
    next i
    jump SELF again
    """
    run_lammps(tmp_path, commands.replace("group some", ATOMS + DUMP + "group some"))
    log = tmp_path / "log.lammps"
    assert doubts_in(log) == []

    text = log.read_text().replace("all nve", "all acme").replace("dump d all", "acme_masses 1 v_m\ndump d all")
    log.write_text(text)
    command, fix = doubts_in(log)
    line = text.splitlines().index("acme_masses 1 v_m") + 1
    assert command.problem == f"the command acme_masses ({log}, line {line}) is not known."
    assert (fix.problem.split(" (")[0], fix.stages) == ("fix acme", {0, 1, 2})


def test_a_run_that_keeps_an_earlier_count_is_a_doubt(tmp_path):
    leaving = "fix gone all evaporate 5 2 box 1\nthermo_style custom step atoms temp ke\nthermo_modify norm no\n"
    thermo = run_lammps(tmp_path, f"{ATOMS}{leaving}{DUMP}run 10\nrun 10 pre no")
    assert thermo["Atoms"][-1] < 27
    assert 2 * thermo["KinEng"][-1] / thermo["Temp"][-1] == pytest.approx(3 * 27 - 3)
    (doubt,) = doubts_in(tmp_path / "log.lammps")
    assert (doubt.problem.split(" (")[0], doubt.stages) == ("run with pre no", {1})


def test_the_values_of_set_are_not_its_keywords(tmp_path):
    command = Command(split("set atom 1 type mass shape 1 v_y 3 bond length dipole/random 5 1 x $(lx)"), "")
    assert [each.keyword for each in settings_of(command)] == ["type", "shape", "bond", "dipole/random", "x"]
    text = f"{SPHERES}labelmap atom 1 light 2 mass\nset group all mass 2\nset atom 1 type mass\nrun 0"
    run_lammps(tmp_path, text)
    assert describe(Flags(), lammps_input=tmp_path / "log.lammps").stages[0].masses == {1: 2, 2: 2}


def test_a_potential_file_cut_anywhere_gives_its_mass_or_a_doubt(tmp_path):
    whole = "one\ntwo\nthree\n1 Cu\n2 0.1 2 0.1 1.0\n29 63.55 3.6 fcc\n0 0\n0 0\n0 0\n"
    (tmp_path / "in.test").write_text(f"{SET_UP}pair_style eam/alloy\npair_coeff * * cut.eam Cu Cu\nrun 0")
    for length in range(len(whole) + 1):
        (tmp_path / "cut.eam").write_text(whole[:length])
        with collecting_doubts() as doubts:
            masses = describe(Flags(), lammps_input=tmp_path / "in.test").stages[0].masses
        has_mass = "fcc\n" in whole[:length]
        assert (masses, len(doubts)) == (({1: 63.55, 2: 63.55}, 0) if has_mass else ({}, 1))


def test_merged_types_are_reported_in_the_order_of_the_types(script):
    elements = ["Zn", "Al", "Ni", "Cu", "Fe", "Ag", "Au", "Pt"]
    masses = "".join(f"mass {number} {number}\n" for number in range(1, 17))
    dump = f"{DUMP.replace('type', 'element')}dump_modify d element {' '.join(elements * 2)}\n"
    doubts = script(f"{SET_UP.replace('create_box 2', 'create_box 16')}{masses}{dump}run 0")
    assert [re.search(r'alike "(\w+)"', doubt.problem)[1] for doubt in doubts] == elements
