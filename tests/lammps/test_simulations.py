"""Simulations as LAMMPS users write them, replayed from dump and log alone and held to the log's own numbers."""

import re
import shutil
import warnings
from pathlib import Path

import lammps
import numpy as np
import pytest
from support.live_lammps import run_lammps
from support.small_runs import by_axis, write_dump

import mpitemp
from mpitemp.engines.lammps.input.expressions import evaluate
from mpitemp.engines.lammps.input.schedules import schedules_at

FOLDER = Path(__file__).with_name("simulations")
POTENTIALS = Path(lammps.__file__).parent / "share" / "lammps" / "potentials"
ONLY_THE_LOG_SHOWS = {
    "dpd-halted": "does not show at which step each run ended",
    "groups-by-formula": "shows at which step each run began",
    "projectile": "target, bullet left out",
    "retyped": "light left out",
    "replicated": "constraints of fix shake cannot be counted",
    "shake-no-data": "constraints of fix shake cannot be counted",
}


@pytest.mark.filterwarnings("ignore::mpitemp.errors.MpitempWarning")
@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("*.in")))
def test_replay_gives_the_logs_temperatures(name, tmp_path, monkeypatch):
    monkeypatch.setenv("LAMMPS_POTENTIALS", str(POTENTIALS))
    shutil.copytree(FOLDER, tmp_path, ignore=shutil.ignore_patterns("*.in"), dirs_exist_ok=True)
    script = (FOLDER / f"{name}.in").read_text()
    run_lammps(tmp_path, script)
    dumps = sorted(tmp_path.glob("dump*"))

    verdict = mpitemp.verify(dumps, lammps_input=tmp_path / "log.lammps")
    assert verdict.ok, verdict.lines
    verified = {line.split()[0] for line in verdict.lines if re.fullmatch(r"\w+ matches the log at .*\)\.", line)}
    assert verified == set(re.search(r"# verifies: (.*)", script)[1].split())

    assert mpitemp.verify(tmp_path).lines == verdict.lines

    if name in ONLY_THE_LOG_SHOWS:
        with warnings.catch_warnings(), pytest.raises(Exception, match=ONLY_THE_LOG_SHOWS[name]):
            warnings.filterwarnings("error", message=".* left out")
            mpitemp.run(dumps, lammps_input=tmp_path / "in.lammps")
        return
    from_log, from_script = (mpitemp.run(dumps, lammps_input=tmp_path / file) for file in ("log.lammps", "in.lammps"))
    assert list(from_script) == list(from_log)
    for compute, series in from_log.items():
        np.testing.assert_array_equal(from_script[compute].temperature, series.temperature)


@pytest.mark.parametrize(
    ("formula", "why"),
    [
        ("gmask(picked) || x < 2", "follows the dynamic group picked"),
        ("vx > 0", "not followed through the condition vx>0"),
        ("x < v_centre", "depend on xcm"),
    ],
)
def test_a_dynamic_group_that_a_frame_cannot_show_is_left_out(formula, why, tmp_path):
    run_lammps(
        tmp_path,
        (FOLDER / "fluid.inc").read_text() + "velocity all create 3 2\nvariable centre equal xcm(all,x)\n"
        f'variable test atom "x < 3"\ngroup picked dynamic all var test\nvariable test atom "{formula}"\n'
        "compute picked picked temp\nfix 1 all nve\ndump 1 all custom 5 dump id type x y z vx vy vz\nrun 10",
    )
    with pytest.warns(mpitemp.MpitempWarning, match=f"(?s)picked left out.*{why}"):
        assert list(mpitemp.run(tmp_path / "dump", replay=tmp_path / "log.lammps")) == ["thermo_temp"]


_PICK = 'variable test atom "{}"\ngroup picked variable test\ncompute picked picked temp\n'
_DUMP = "dump 1 all custom 5 dump id type x y z vx vy vz\n"


@pytest.mark.parametrize(
    ("commands", "why"),
    [
        (_PICK.format("vx > 0") + "velocity all create 3 7\n" + _DUMP, "no frame shows the values"),
        (_DUMP + "run 5\nvelocity all create 3 7\n" + _PICK.format("vx > 0"), "no frame shows the values"),
        ("run 3\n" + _PICK.format("vx > 0") + _DUMP, "lacks the step at which group picked was picked"),
        (_DUMP + "run 5\n" + _PICK.format("fx > 0"), 'add "fx" to it'),
        (
            "compute near all coord/atom cutoff 1.5\ncompute by all chunk/atom c_near\n"
            "compute picked all temp/chunk by com yes\n" + _DUMP,
            'add "c_near" to it',
        ),
        (
            "compute near all cluster/atom 1.1\ncompute by all chunk/atom c_near\ncompute picked all temp/chunk by\n"
            + _DUMP.replace("vz", "vz c_near")
            + "dump_modify 1 format 9 %.2g\n",
            "too few digits to tell the chunks",
        ),
    ],
    ids=["altered after", "altered before", "step not dumped", "group's column", "chunks' column", "digits"],
)
def test_values_that_the_dump_does_not_show_are_not_assumed(commands, why, tmp_path):
    start = (FOLDER / "fluid.inc").read_text() + "velocity all create 3 2\nfix 1 all nve\n"
    run_lammps(tmp_path, start + commands + "run 10")
    with pytest.warns(mpitemp.MpitempWarning, match=f"(?s)picked left out.*{why}"):
        assert list(mpitemp.run(tmp_path / "dump", replay=tmp_path / "log.lammps")) == ["thermo_temp"]


@pytest.mark.parametrize(
    "formula",
    [
        "stagger(20,6)",
        "logfreq(3,4,10)",
        "logfreq2(4,7,5)",
        "logfreq3(2,25,900)",
        "stride(10,95,12)",
        "stride2(10,300,25,50,110,4)",
        "stride2(0,400,20,60,100,7)",
    ],
)
def test_schedules_give_lammpss_steps(formula, tmp_path):
    thermo = run_lammps(
        tmp_path,
        f"region box block 0 1 0 1 0 1\ncreate_box 1 box\nmass 1 1\nvariable s equal {formula}\n"
        "thermo_style custom step v_s\nthermo_modify format float %.17g\nthermo 1\nrun 450",
    )
    found = [evaluate(formula, lambda _: None, schedules_at(int(step))) for step in thermo["Step"]]
    assert found == thermo["v_s"].tolist()


@pytest.mark.parametrize(
    ("commands", "refusal"),
    [
        ("atom_style sphere\n{box}\ngroup 1 id < 9\nset group 1 density 10", "mass"),
        (
            "atom_style bond\n{box}\nmass * 1\nmass 2 2\nbond_style zero\nbond_coeff *\nspecial_bonds lj 0 1 1\n"
            "write_data start.data\nfix b all bond/create 1 1 1 1.2 1 iparam 1 2 jparam 1 2",
            "type|mass",
        ),
    ],
    ids=["a group named by a number", "bonds that retype"],
)
def test_masses_that_changed_unseen_are_not_assumed(commands, refusal, tmp_path):
    box = (
        "lattice sc 1\nregion box block 0 4 0 4 0 4\ncreate_box 2 box"
        + " bond/types 1 extra/bond/per/atom 2 extra/special/per/atom 9" * ("bond" in commands)
        + "\ncreate_atoms 1 box\npair_style zero 1.5\npair_coeff * *"
    )
    end = "\nvelocity all set 1 2 3\nfix 1 all nve\ndump 1 all custom 5 dump.lammpstrj id vx vy vz\nrun 10"
    run_lammps(tmp_path, commands.format(box=box) + end)
    with pytest.raises(mpitemp.MpitempError, match=refusal):
        mpitemp.run(tmp_path / "dump.lammpstrj", replay=tmp_path / "in.lammps")


def test_logs_that_take_turns_are_read_in_the_order_written(tmp_path):
    shutil.copy(FOLDER / "fluid.inc", tmp_path)
    script = "include fluid.inc\nvelocity all set 1 2 2 units box\ndump 1 all custom 1 dump id type vx vy vz\n"
    script += "".join(f"log a.log append\nmass * {mass}\nlog b.log append\nrun 1\n" for mass in (1, 2, 4))
    run_lammps(tmp_path, script)
    found = mpitemp.run(tmp_path / "dump", replay=tmp_path / "log.lammps")["thermo_temp"]
    assert found.kinetic_energy == pytest.approx(256 * 4.5 * np.array([1, 1, 2, 4]))


def test_a_manifold_takes_one_from_each_of_its_atoms(tmp_path):
    dump = write_dump(tmp_path / "dump", [{"id": range(1, 11), "type": [1] * 10, **by_axis("v{}", np.ones((10, 3)))}])
    commands = ["group skin id <= 6", "fix 1 skin nve/manifold/rattle 1e-4 10 sphere 5"]
    found = mpitemp.run(dump, units="lj", mass=1, lammps=commands, computes=["T all temp", "S skin temp"])
    assert (found["T"].dof[0], found["S"].dof[0]) == (30 - 6 - 3, 18 - 6 - 3)
