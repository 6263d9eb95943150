"""Every command ends in a status that says how far its result is proven, and stores it."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.command import mpitemp as command
from support.live_lammps import run_lammps
from support.measuring import edit, measured
from support.stored_runs import copy_of, stored

import mpitemp
from mpitemp.api import gate
from mpitemp.errors import Doubt, doubt
from mpitemp.plan.inputs import opening

pytestmark = pytest.mark.filterwarnings("ignore::mpitemp.errors.MpitempWarning")

SET_UP = """lattice fcc 0.8
region box block 0 3 0 3 0 3
create_box 1 box
create_atoms 1 box
mass 1 2.0
pair_style soft 1.5
pair_coeff * * 1
velocity all create 2.0 1
group few id <= 20
fix move all nve
dump d all custom 10 dump.out id type x y z vx vy vz
thermo 10
"""


@pytest.fixture
def lammps(tmp_path):
    def run(text="run 80"):
        run_lammps(tmp_path, SET_UP + text)
        return tmp_path

    return run


@pytest.fixture
def doubting(monkeypatch):
    """Has the opening of any run raise this doubt."""

    def raising(raised):
        real = opening.describe
        monkeypatch.setattr(opening, "describe", lambda *files: (doubt(raised), real(*files))[1])

    return raising


def scale_frame(dump, frame, factor):
    frames = dump.read_text().split("ITEM: TIMESTEP\n")
    head, rows = frames[frame + 1].split("vz\n")
    table = np.loadtxt(rows.splitlines())
    table[:, 5:] *= factor
    frames[frame + 1] = head + "vz\n" + "".join(" ".join(f"{value:.9g}" for value in row) + "\n" for row in table)
    dump.write_text("ITEM: TIMESTEP\n".join(frames))


def test_every_command_is_verified_by_a_log_that_matches(lammps):
    folder = lammps()
    for result in (mpitemp.run(folder), mpitemp.profile(folder, along="z", bins=2), mpitemp.check(folder)):
        evidence = result.evidence
        assert (evidence.status, evidence.compared, evidence.frames, evidence.doubts) == ("verified", 9, 9, ())
        assert "equals the log in 9 of 9 frames" in str(evidence)
        assert evidence.sources["masses"] == evidence.sources["units"] == f"stated: {folder / 'log.lammps'}"


@pytest.mark.parametrize("arguments", [("run",), ("profile", "--along", "z", "--bins", 2), ("check",)])
def test_the_status_ends_the_summary_and_is_in_the_json(lammps, arguments):
    folder = lammps()
    said = command(arguments[0], ".", *arguments[1:], "-o", "out.json", cwd=folder).stderr
    assert said.splitlines()[-1].startswith("verified: ")
    evidence = json.loads((folder / "out.json").read_text())["provenance"]["evidence"]
    assert {"status", "compared", "frames", "reason", "doubts", "sources"} <= evidence.keys()


@pytest.mark.parametrize("name", ["out.json", "out.h5"])
def test_evidence_is_loaded_as_it_was_saved(lammps, doubting, name):
    folder = lammps()
    for _ in ("without a doubt", "with one"):
        results = mpitemp.run(folder, output=folder / name)
        assert mpitemp.load(folder / name).evidence == results.evidence
        doubting(Doubt("a part is missing.", cleared_by="nothing"))


def test_a_result_of_an_earlier_release_has_none():
    samples = [path for path in (Path(__file__).parents[1] / "results/version1").iterdir() if path.suffix == ".h5"]
    assert samples
    assert all(mpitemp.load(path).evidence is None for path in samples)


def test_nothing_to_compare_with_is_said_but_is_no_warning(lammps):
    folder = lammps()
    (folder / "alone").mkdir()
    dump = (folder / "dump.out").rename(folder / "alone/dump.out")
    results, warned = measured(dump, units="lj", mass=2)
    assert (results.evidence.status, results.evidence.compared, warned) == ("unverified", 0, "")
    assert results.evidence.sources["masses"] == "flag: --mass"
    assert results.evidence.sources["count"].startswith("default")
    arguments = ("run", dump, "--units", "lj", "--mass", 2)
    assert command(*arguments).stderr.splitlines()[-1].startswith("unverified: ")
    command(*arguments, "--verify", status=1)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("thermo 1000\nrun 85", "None after step 0 was compared"),
        ("thermo_style custom step ke\nrun 80", "Only energies"),
        ("thermo_modify format float %.1g\nrun 80", "An error of up to"),
        ("run 20\nmass 1 3\nthermo_style custom step pe\nrun 30\nmass 1 4\nthermo_style one\nrun 40", "Other settings"),
    ],
)
def test_a_weak_comparison_says_how_weak(lammps, script, words):
    evidence = mpitemp.run(lammps(script)).evidence
    assert evidence.status == "consistent"
    assert words in evidence.reason


def test_zeros_prove_nothing(lammps):
    folder = lammps("displace_atoms all random 0.1 0.1 0.1 1\nvelocity all set 0 0 0\nthermo 1000\nrun 85")
    evidence = mpitemp.run(folder, mass=5).evidence
    assert (evidence.status, evidence.bound) == ("consistent", None)
    assert "any error in the masses" in evidence.reason


def test_given_masses_are_not_verified_by_other_atoms(lammps):
    folder = lammps("compute T few temp\nthermo_style custom step c_T\nrun 80")
    assert mpitemp.run(folder).evidence.status == "verified"
    assert "Not compared: thermo_temp" in mpitemp.run(folder).evidence.reason
    assert mpitemp.run(folder, mass=2).evidence.status == "consistent"


@pytest.mark.parametrize(
    "flags",
    [
        {"local_dof": True},
        {"extra_dof": 50},
        {"computes": "thermo_temp all temp/partial 1 0 0"},
        {"groups": {"few": "id 1:50"}},
        {"lammps": "compute_modify thermo_temp extra/dof 0"},
    ],
    ids=str,
)
def test_another_quantity_keeps_the_comparison(lammps, flags):
    folder = lammps("compute T few temp\nthermo_style custom step temp c_T\nrun 80")
    results, warned = measured(folder, **flags)
    assert (results.evidence.status, results.evidence.compared, warned) == ("verified", 9, "")
    assert "the flags make another quantity" in results.evidence.reason
    scale_frame(folder / "dump.out", 4, 1.01)
    results, warned = measured(folder, **flags)
    assert results.evidence.status == "differs"
    assert "step 40" in warned


@pytest.mark.parametrize(
    "flags", [{"extra_dof": 50}, {"computes": "thermo_temp all temp/com", "verify": True}], ids=str
)
def test_frames_beyond_the_sample_are_compared_too(lammps, monkeypatch, flags):
    monkeypatch.setattr(gate, "_BYTES_SAMPLED", 0)
    folder = lammps("velocity all set 1 0 0 sum yes\nrun 80")
    scale_frame(folder / "dump.out", 4, 1.01)
    assert mpitemp.run(folder, **flags).evidence.status == "differs"


def test_a_sample_goes_where_the_log_has_lines(lammps, monkeypatch):
    monkeypatch.setattr(gate, "_BYTES_SAMPLED", 0)
    evidence = mpitemp.profile(lammps("thermo 70\nrun 85"), along="z", bins=2, start=1).evidence
    assert (evidence.status, evidence.compared, evidence.frames) == ("verified", 1, 8)


def test_a_flag_that_replaces_the_runs_masses_is_compared_as_given_and_named(lammps):
    results, warned = measured(lammps(), mass=2.5)
    assert results.evidence.status == "differs"
    assert "compared with --mass as given" in warned


@pytest.mark.parametrize(
    ("script", "raised", "is_cleared"),
    [
        ("run 80", Doubt("it."), True),
        ("thermo 1000\nrun 85", Doubt("it."), False),
        ("thermo_style custom step ke\nrun 80", Doubt("it."), False),
        ("thermo_style custom step ke\nrun 80", Doubt("it.", cleared_by="energy"), True),
        ("run 80", Doubt("it.", cleared_by="nothing"), False),
        ("run 80", Doubt("it.", group="few"), False),
        ("compute T few temp\nthermo_style custom step c_T\nrun 80", Doubt("it.", group="few"), True),
        ("thermo_style custom step pe\nrun 40\nthermo_style one\nrun 40", Doubt("it.", stages=frozenset({0})), False),
        ("thermo_style custom step pe\nrun 40\nthermo_style one\nrun 40", Doubt("it.", stages=frozenset({1})), True),
    ],
)
def test_a_doubt_is_cleared_only_by_comparisons_that_it_would_have_spoilt(lammps, doubting, script, raised, is_cleared):
    doubting(raised)
    results, warned = measured(lammps(script), verify=True)
    assert results.evidence.doubts == (() if is_cleared else ("it.",))
    assert results.evidence.ok == results.verdicts[0].ok == is_cleared
    assert warned == ("" if is_cleared else "it.")


def test_a_doubt_at_hand_comes_before_a_guess(lammps, doubting):
    folder = lammps()
    scale_frame(folder / "dump.out", 4, 3)
    doubting(Doubt("fix kick is not known."))
    lines = mpitemp.verify(folder).lines
    assert "fix kick" in lines[1]
    assert "other frames agree" in lines[2]


@pytest.mark.parametrize(("factor", "status"), [(1.5, "consistent"), (10, "unverified"), (0, "unverified")])
def test_a_wild_frame_between_the_lines_of_the_log_is_named(lammps, factor, status):
    folder = lammps("thermo 20\nrun 80")
    scale_frame(folder / "dump.out", 3, factor)
    evidence = mpitemp.run(folder).evidence
    assert evidence.status == status
    assert "step 30" in evidence.reason


def test_a_count_that_only_the_log_gives_is_not_verified_by_it():
    evidence = mpitemp.run(stored("cp2k", "rigid_water").folder).evidence
    assert evidence.status == "consistent"
    assert evidence.sources["count"].startswith("logged")


def test_an_excused_frame_is_named():
    evidence = mpitemp.run(stored("gromacs", "double").folder).evidence
    assert "at step 5 it is within what removing the drift explains" in evidence.reason


def test_half_steps_state_their_bound():
    evidence = mpitemp.run(stored("gromacs", "example").folder).evidence
    assert evidence.status == "consistent"
    assert 0 < evidence.bound < 0.02 < evidence.frame_bound


def test_the_result_is_saved_even_if_the_comparison_breaks(tmp_path, monkeypatch):
    monkeypatch.setattr(gate, "weigh", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        mpitemp.run(stored("ase", "example").folder, output=tmp_path / "out.h5")
    assert mpitemp.load(tmp_path / "out.h5").evidence is None


def test_a_mass_changed_in_the_runs_own_file_differs(tmp_path):
    edit(copy_of(stored("openmm", "example"), tmp_path) / "system.xml", r'mass="15\.99\d*"', 'mass="16.2"')
    assert mpitemp.run(tmp_path).evidence.status == "differs"


def test_files_that_an_earlier_run_left_are_a_doubt(tmp_path):
    by_step = SET_UP.replace("10 dump.out", "{} d.*.out").replace("create 2.0", "create {}") + "run 40"
    run_lammps(tmp_path, by_step.format(3.0, 10))
    assert mpitemp.run(tmp_path).evidence.status == "verified"
    run_lammps(tmp_path, by_step.format(2.9, 20).replace("thermo 10", "thermo 20"))
    evidence = mpitemp.run(tmp_path).evidence
    assert evidence.status == "unverified"
    assert "2 frames that no dump" in evidence.reason


def test_masses_that_change_between_the_logs_lines_are_a_doubt(lammps):
    swelling = "variable m atom 2+sin(PI*step/40)^2\nfix own all property/atom rmass ghost yes\nset group all mass 2\n"
    folder = lammps(swelling + "fix swell all set 10 0 group all mass v_m\nthermo 40\nrun 80")
    evidence = mpitemp.run(folder).evidence
    assert (evidence.status, evidence.compared) == ("unverified", 3)
    assert "changes masses" in evidence.reason


@pytest.mark.parametrize(("columns", "status"), [("id vx vy vz", "unverified"), ("id type vx vy vz", "verified")])
def test_a_given_data_file_whose_types_the_run_changes_is_a_doubt(tmp_path, columns, status):
    start = SET_UP.replace("create_box 1", "create_box 2").replace("mass 1", "mass *").partition("dump d")[0]
    rest = f"write_data start.data\nset group all type/fraction 2 0.5 1\ndump d all custom 10 dump.out {columns}\n"
    run_lammps(tmp_path, start + rest + "thermo 10\nrun 20")
    assert mpitemp.profile(tmp_path, top=tmp_path / "start.data", by="type").evidence.status == status


def test_a_ramp_over_unwrapped_positions_gets_a_warning(tmp_path):
    run_lammps(tmp_path, SET_UP.replace("x y z", "xu yu zu") + "compute r all temp/ramp vx 0 1 y 0 3\nrun 20")
    with pytest.warns(mpitemp.MpitempWarning, match="the ramp of r may place"):
        mpitemp.run(tmp_path)
