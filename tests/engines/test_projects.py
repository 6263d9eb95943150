"""Folders of several jobs: what is joined, what is chosen by name, and what is left in doubt."""

import contextlib
import shutil

import numpy as np
import pytest
from support.command import csv_columns
from support.command import mpitemp as command
from support.live_lammps import run_lammps, thermo_columns
from support.projects import LAYOUTS, assert_taken_as_meant, lammps_pool, lay_out, outcome_of
from support.stored_runs import DATA

import mpitemp
from mpitemp import spelling
from mpitemp.engines.segments import with_chains_joined
from mpitemp.model.found_run import FoundRun, Leg
from mpitemp.plan.inputs.folders import names_a_run

GROMACS, AMBER = DATA / "projects" / "gromacs", DATA / "projects" / "amber"


@pytest.fixture(scope="module")
def lammps(tmp_path_factory):
    lammps_pool(folder := tmp_path_factory.mktemp("lammps"))
    return folder


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_a_folder_gives_the_intended_run_or_a_short_list(lammps, tmp_path, layout):
    assert_taken_as_meant(layout, lammps if layout.engine == "lammps" else DATA / "projects" / layout.engine, tmp_path)


def test_logs_by_pattern_give_each_jobs_own_temperatures(lammps):
    results, warned, _ = outcome_of(lammps / "all.dump", replay=lammps / "log.[123]")
    logs = [thermo_columns(lammps / f"log.{number}") for number in (1, 2, 3)]
    logged = {step: value for log in logs for step, value in zip(log["Step"], log["c_half"], strict=True)}
    np.testing.assert_allclose(results["half"].temperature, [logged[step] for step in results.step], rtol=1e-5)
    assert (len(results.step), warned) == (7, "")


def test_jobs_in_folders_of_their_own(lammps, tmp_path):
    for number in (1, 2):
        (tmp_path / f"job{number}").mkdir()
        lay_out(lammps, f"log.lammps=log.{number} dump.{number} r.1", tmp_path / f"job{number}")
    results, warned, _ = outcome_of(tmp_path / "job*" / "dump.*", replay=tmp_path / "job*" / "log.lammps")
    assert (results.evidence.status, results.evidence.compared, warned) == ("verified", 5, "")


def test_each_segment_is_held_to_its_own_log(tmp_path):
    lay_out(AMBER, "system.prmtop prod?.*", tmp_path)
    results, _, noted = outcome_of(tmp_path)
    assert results.evidence.status == "verified"
    assert "3 jobs are joined as one run, since each continues the one before: prod1, prod2, prod3." in noted
    shutil.copy(AMBER / "other2.nc", tmp_path / "prod2.nc")
    assert outcome_of(tmp_path)[0].evidence.status == "differs"


def test_a_job_that_has_only_begun_is_no_doubt(tmp_path):
    lay_out(AMBER, "system.prmtop prod[12].* prod3.out", tmp_path)
    (tmp_path / "prod3.out").write_text((AMBER / "prod3.out").read_text().partition(" NSTEP")[0])
    (tmp_path / "prod3.nc").touch()
    results, warned, _ = outcome_of(tmp_path)
    assert (len(results.frame), results.evidence.status, warned) == (8, "verified", "")


def test_a_last_frame_that_is_still_being_written_is_no_doubt(tmp_path):
    (lay_out(GROMACS, "md.*", tmp_path) / "md.trr").write_bytes((GROMACS / "md.trr").read_bytes()[:-20])
    results, warned, noted = outcome_of(tmp_path)
    assert (len(results.frame), results.evidence.status, warned) == (4, "verified", "")
    assert "the last frame is cut short" in noted


def test_a_checkpoint_is_no_better_than_the_final_structure(tmp_path):
    (lay_out(GROMACS, "md.tpr md.edr md.gro", tmp_path) / "md.cpt").write_bytes(b"\x00\x02\x9f\x29" + bytes(99))
    results, _, _ = outcome_of(tmp_path)
    assert results.evidence.ok


def test_a_trajectory_that_cannot_be_read_does_not_give_way_in_silence(tmp_path):
    (lay_out(GROMACS, "md.tpr md.edr md.gro", tmp_path) / "md.tng").write_bytes(bytes(40) + b"GENERAL INFO" + bytes(99))
    results, warned, _ = outcome_of(tmp_path)
    assert results.evidence.status == "unverified"
    assert "md.tng is passed over" in warned


def test_files_with_a_gap_or_with_the_same_steps_are_doubts():
    files = {"replay": [AMBER / "prod1.out", AMBER / "prod3.out"]}
    results, warned, _ = outcome_of([AMBER / "prod1.nc", AMBER / "prod3.nc"], **files)
    assert results.evidence.status == "unverified"
    assert "the time jumps from 0.12 to 0.17" in warned
    assert "different runs" in outcome_of([GROMACS / "npt.trr", GROMACS / "md.trr"], top=GROMACS / "md.tpr")[1]


def test_the_tprs_of_unlike_jobs_are_refused():
    with pytest.raises(mpitemp.MpitempError, match="differ in ref-t"):
        mpitemp.run([GROMACS / "md.trr", GROMACS / "hot.trr"], replay=[GROMACS / "md.tpr", GROMACS / "hot.tpr"])


def test_a_log_taken_by_its_date_is_a_doubt_until_it_matches(lammps, tmp_path):
    lay_out(lammps, "log.1 log.old=log.1 dump.1", tmp_path)
    assert outcome_of(tmp_path)[1] == ""
    for log in tmp_path.glob("log.*"):
        log.write_text(log.read_text().replace("step temp c_half", "step pe press").replace("Temp", "PotEng"))
    assert "only because it is newer" in outcome_of(tmp_path)[1]
    assert outcome_of(tmp_path, replay=tmp_path / "log.1")[1] == ""


def test_the_list_repeats_the_flags_that_were_typed_and_its_commands_work(tmp_path):
    lay_out(GROMACS, "npt.* md.* md_ext.*", tmp_path)
    flags = ["--group", "w=resname W", "--begin", "1.2ps"]
    listed = command("run", tmp_path.name, *flags, cwd=tmp_path.parent, status=2).stderr
    assert f"mpitemp run {tmp_path.name}/md --group 'w=resname W' --begin 1.2ps  # md to md_ext\n" in listed
    done = command("run", f"{tmp_path.name}/md", *flags, cwd=tmp_path.parent)
    assert csv_columns(done.stdout)["step"].tolist() == [60, 70, 80]


def test_in_python_the_list_is_of_calls(tmp_path, monkeypatch):
    monkeypatch.setattr(spelling, "on_command_line", False)
    with contextlib.chdir(lay_out(GROMACS, "npt.* md.*", tmp_path)):
        with pytest.raises(mpitemp.MpitempError, match=r"(?s)np does not exist.*mpitemp.run\('npt'\)"):
            mpitemp.run("np")
        arguments = [".", "md", "./npt", "md.trr", "nothing", "md*", "nowhere/md"]
        assert [word for word in arguments if names_a_run(word)] == [".", "md", "./npt"]


@pytest.mark.parametrize(
    ("span", "steps"),
    [
        ({"begin": "200fs", "end": 0.6}, [10, 20, 30]),
        ({"begin": "0.0006 ns"}, [30, 40]),
        ({"end": 0.39}, [0, 10]),
        ({"begin": 0.2, "step": 2}, [20, 40]),
    ],
)
def test_frames_by_time(span, steps):
    assert mpitemp.run(GROMACS / "md.trr", top=GROMACS / "md.tpr", **span).step.tolist() == steps


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"begin": "2 days"}, "--begin takes a time"),
        ({"end": float("nan")}, "--end takes a time"),
        ({"begin": "1ns", "timestep": 0.002}, "which are from 0 to 0.2 ps"),
        ({"begin": 1}, "holds none"),
        ({"begin": "1ps", "timestep": 1, "units": "lj"}, "bare number"),
        ({"replay": "no-such-*.out"}, "no file matches"),
    ],
)
def test_times_and_patterns_that_cannot_be_used(lammps, options, words):
    with pytest.raises(mpitemp.MpitempError, match=words):
        mpitemp.run(lammps / "dump.1", **{"units": "metal", "mass": 1, **options})


def test_a_resumed_run_keeps_to_its_span(tmp_path):
    options = {"top": GROMACS / "md.tpr", "output": tmp_path / "out.h5", "resume": True}
    mpitemp.run(GROMACS / "md.trr", end=0.4, **options)
    assert mpitemp.run(GROMACS / "md.trr", begin=0.4, **options).step.tolist() == [20, 30, 40]


def job(name, begins, ends, read="", latest=None):
    leg = Leg("alike", begins, ends, latest or ends, frozenset(read.split()), frozenset({name, "last.rst"}))
    return FoundRun((DATA / name,), name=name, leg=leg)


def names_of(runs):
    return [(run.name, len(run.trajectory)) for run in with_chains_joined(runs)]


def test_a_thousand_jobs_join_in_the_order_of_their_clock():
    jobs = [job(f"prod{number}", number, number + 1, "last.rst") for number in range(1000)]
    (run,) = with_chains_joined(sorted(jobs, key=lambda each: each.name))
    assert (run.name, run.jobs) == ("prod", tuple(each.name for each in jobs))


def test_replicas_each_make_their_own_chain():
    jobs = [job(f"rep{replica}_part{part}", part, part + 1) for replica in (1, 2) for part in (1, 2)]
    assert names_of(jobs) == [("rep1_part", 2), ("rep2_part", 2)]
    assert names_of([jobs[0], jobs[3]]) == [("rep1_part1", 1), ("rep2_part2", 1)]


def test_a_killed_job_is_continued_but_a_branch_from_a_finished_one_is_not():
    assert names_of([job("a1", 0, 0, latest=100), job("a2", 30, 100, "a1")]) == [("a", 2)]
    assert names_of([job("a1", 0, 100), job("a2", 30, 130, "a1")]) == [("a1", 1), ("a2", 1)]


@pytest.mark.parametrize(("writes", "reads"), [("write_restart last", "last"), ("restart 10 at.*", "at.*")])
def test_later_jobs_keep_the_first_ones_molecules(tmp_path, writes, reads):
    """Only the first job reads the data file, and each job overwrites the last one's restart or adds a later one."""
    atoms = "".join(f"{n + 1} {n // 2 + 1} {n % 2 + 1} {n % 2} {2 * (n // 2)} 0\n" for n in range(8))
    bonds = "".join(f"{n + 1} 1 {2 * n + 1} {2 * n + 2}\n" for n in range(4))
    box = "".join(f"-1 8 {axis}lo {axis}hi\n" for axis in "xyz")
    header = f"dimers\n\n8 atoms\n4 bonds\n2 atom types\n1 bond types\n{box}\nMasses\n\n1 1\n2 3\n"
    (tmp_path / "dimers.data").write_text(f"{header}\nAtoms # bond\n\n{atoms}\nBonds\n\n{bonds}")
    start = "atom_style bond\nread_data dimers.data\nbond_style harmonic\nbond_coeff 1 9 1\nvelocity all create 1 1\n"
    start += "pair_style lj/cut 2\npair_coeff * * 1 1\ngroup half molecule 1 2"
    for number in (1, 2, 3):
        lines = [start, "fix 1 all nve", "fix 2 all shake 1e-8 50 0 b 1", "compute half half temp", "thermo 5"]
        lines += ["thermo_style custom step temp c_half", f"dump 1 all custom 5 dump.{number} id vx vy vz"]
        lines += ["run 10", writes] if writes.startswith("write") else [writes, "run 10"]
        run_lammps(tmp_path, "\n".join([*lines, ""]))
        (tmp_path / "log.lammps").rename(tmp_path / f"log.{number}")
        start = f"read_restart {reads}"
    results, warned, _ = outcome_of(tmp_path, groups={"first": "mol 1"})
    assert (results.evidence.status, results.evidence.compared, warned) == ("verified", 7, "")
    assert results["first"].count.tolist() == [2] * 7
    assert results["half"].count.tolist() == [4] * 7
