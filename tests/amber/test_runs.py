"""Stored runs of sander, against the numbers in their own mdout."""

import re
import shutil
import warnings

import numpy as np
import pytest
from support.command import mpitemp as command
from support.trajectory_files import DATA

import mpitemp
from mpitemp.engines.amber.masks import matched_by
from mpitemp.engines.amber.mdout import Mdout
from mpitemp.engines.amber.prmtop import read_prmtop
from mpitemp.engines.registry import runs_in
from mpitemp.errors import MpitempError

AMBER = DATA / "amber"
PRMTOP = AMBER / "example/system.prmtop"


@pytest.fixture
def runs(tmp_path):
    return shutil.copytree(AMBER, tmp_path / "amber")


def printed(folder):
    """TEMP(K), without the average and the fluctuation that end the list."""
    return np.array(re.findall(r"TEMP\(K\) = *(\S+)", (folder / "prod.out").read_text()), float)[:-2]


def edit(path, pattern, replacement):
    text, changes = re.subn(pattern, replacement, path.read_text())
    assert changes
    path.write_text(text)


def run(*paths, **options):
    with warnings.catch_warnings(record=True, action="always") as said:
        results = mpitemp.run(list(map(str, paths)), **options)
    return results, "\n".join(str(each.message) for each in said)


def as_pmemd(path):
    """pmemd prints no count, and indents the names of its files by one more."""
    edit(path, "SANDER   ", "PMEMD    ")
    edit(path, r"\|  (# of SOL|NDFMIN|TOTAL #).*\n", "")
    edit(path, r"\|( *[A-Z]{4,6}: )", r"| \1")


def test_the_usual_run_is_verified_and_says_that_it_reads_high():
    said = command("run", ".", "--verify", cwd=AMBER / "example").stderr
    assert "mpitemp run prod.nc --replay prod.out --top system.prmtop" in said
    assert f"its {3 * 12 - 7 - 6} degrees of freedom exactly" in said
    assert "isynctraj=1" in said
    assert "warning" not in said


@pytest.mark.parametrize("layout", [None, as_pmemd])
def test_whole_steps_are_mdouts_to_its_digits(runs, layout):
    if layout:
        layout(runs / "steps/prod.out")
    results, said = run(runs / "steps", whole_step=True, verify=True)
    assert np.abs(results["thermo_temp"].temperature - printed(runs / "steps")[1:]).max() < 0.0052
    assert results.verdicts[0].ok
    assert "isynctraj" not in said


def test_ascii_velocities_with_freed_bonds():
    results, said = run(AMBER / "ascii", verify=True)
    assert np.allclose(results["thermo_temp"].temperature, printed(AMBER / "ascii"), rtol=2e-3, atol=0)
    assert results["thermo_temp"].dof[0] == 3 * 12 - 3
    assert np.allclose(results.time, [1.005, 1.01, 1.015, 1.02])
    assert results.verdicts[0].ok
    assert "true count" not in said


def test_a_restart_holds_half_steps_even_under_isynctraj():
    results, said = run(AMBER / "ascii/prod.rst7", replay=AMBER / "ascii/prod.out", verify=True)
    assert results.verdicts[0].ok
    assert "half a step" in said


def test_a_belly_with_extra_points_matches_sander_and_gives_the_true_count():
    results, said = run(AMBER / "belly")
    true = (3 * 6 - 4) + 4 * 6
    assert np.abs(results["thermo_temp"].temperature - printed(AMBER / "belly")).max() < 0.0052
    assert f"AMBER counts {true - 2 * 3} degrees of freedom" in said
    assert f"The true count is {true}." in said


@pytest.mark.parametrize("layout", [None, as_pmemd])
def test_a_mask_that_is_not_understood_leaves_mdouts_count(runs, layout):
    edit(runs / "ascii/prod.out", ":NME & @H=", ":NME <@ 1.2")
    if layout:
        layout(runs / "ascii/prod.out")
    results, said = run(runs / "ascii")
    assert results["thermo_temp"].dof[0] == 33
    assert "cannot tell which atoms" in said
    assert "true count" not in said


@pytest.mark.parametrize("folder", ["example", "ascii"])
def test_a_wrong_mass_and_a_missed_constraint_fail(runs, folder):
    assert not run(runs / folder, constraints="none", verify=True)[0].verdicts[0].ok
    edit(runs / "example/system.prmtop", "1.00800000E", "2.01400000E")
    assert not run(runs / folder, verify=True)[0].verdicts[0].ok


def test_a_prmtop_alone_says_nothing_of_the_run():
    trajectory = AMBER / "example/prod.nc"
    results, said = run(trajectory, top=PRMTOP)
    assert results["thermo_temp"].dof[0] == 3 * 12 - 3
    assert "no constraints were given" in said
    assert "isynctraj=1" in said
    assert run(trajectory, top=PRMTOP, constraints="h-bonds")[0]["thermo_temp"].dof[0] == 3 * 12 - 7 - 3


def test_only_the_first_atoms(runs):
    """As ntwprt=6 would have written them."""
    expected = run(runs / "ascii", groups={"cap": "resname ACE"})[0]["cap"].temperature
    title, *lines = (runs / "ascii/prod.vel").read_text().splitlines()
    frames = [f"{lines[at]}\n{lines[at + 1][:64]}\n" for at in range(0, len(lines), 4)]
    (runs / "ascii/prod.vel").write_text("".join([title, "\n", *frames]))
    edit(runs / "ascii/prod.out", "ntwprt  =       0", "ntwprt  =       6")
    results, _ = run(runs / "ascii", verify=True)
    assert np.allclose(results["thermo_temp"].temperature, expected, rtol=1e-12)
    assert "ntwprt" in results.verdicts[0].lines[0]


def names(folder):
    return [[path.name for path in (*each.trajectory, *each.replay, *each.positions)] for each in runs_in(folder)]


def test_the_files_of_a_run_are_found(runs):
    assert names(runs / "ascii") == [["prod.vel", "prod.out", "prod.crd"]]
    folder = runs / "example"
    (folder / "prod.nc").rename(folder / "renamed.nc")
    (folder / "system.prmtop").rename(folder / "renamed.top")
    assert names(folder) == [["renamed.nc", "prod.out"]]
    assert runs_in(folder)[0].top.name == "renamed.top"
    (folder / "renamed.nc").rename(runs / "aside.nc")
    assert names(folder) == [["prod.rst7", "prod.out"]]
    (runs / "aside.nc").rename(folder / "md.nc")
    for output in folder.glob("*.out"):
        output.unlink()
    assert names(folder) == [["md.nc"]]
    assert runs_in(folder)[0].top.name == "renamed.top"


def test_files_that_do_not_belong_together(runs):
    trajectory = runs / "example/prod.nc"
    for options, words in [
        ({"replay": runs / "example/min.out"}, "minimisation"),
        ({"replay": [runs / "example/prod.out", runs / "steps/prod.out"]}, "differ in their gamma_ln"),
        ({"replay": runs / "example/prod.out", "top": runs / "belly/system.prmtop"}, "has 36 atoms"),
        ({"replay": shutil.copy(runs / "example/prod.out", runs)}, "system.prmtop, is not there"),
    ]:
        with pytest.raises(MpitempError, match=words):
            run(trajectory, **options)


def test_averages_along_the_way_are_not_steps(runs):
    path = runs / "steps/prod.out"
    before, summaries = path.read_text().split("      A V E R A G E S")
    first, rest = before.split(" NSTEP =        3")
    path.write_text(f"{first}      A V E R A G E S{summaries}\n NSTEP =        3{rest}", newline="\r\n")
    assert Mdout(path).energies.temperatures.tolist() == printed(AMBER / "steps").tolist()


@pytest.mark.parametrize(
    ("mask", "atoms"),
    [
        (":1", [1, 2, 3, 4, 5, 6]),
        ("@2,5-7", [2, 5, 6, 7]),
        (":NME@H=", [8, 10, 11, 12]),
        (":1-2 & !@H=", [2, 5, 6, 7, 9]),
        ("@N | :1 & @O", [6, 7]),
        ("!(:ACE | @%H1)", [7, 8, 9]),
        ("@/O,N", [6, 7]),
        (":* & @C?3", [2]),
        (":1 <: 3.0", None),
        ("(:1", None),
        ("", None),
    ],
)
def test_masks(mask, atoms):
    found = matched_by(mask, read_prmtop(PRMTOP))
    assert (found if found is None else (np.flatnonzero(found) + 1).tolist()) == atoms


def test_an_mdout_that_cannot_be_read_is_named(runs):
    folder = runs / "example"
    (folder / "cut.out").write_text((folder / "prod.out").read_text().partition("2.  CONTROL")[0])
    assert "ends before" not in run(folder)[1]
    for path in folder.glob("*.out"):
        if path.name not in ("cut.out", "min.out"):
            path.unlink()
    assert "cut.out ends before the run's settings do" in run(folder)[1]


def test_a_prmtop_with_other_masses_than_the_runs_gets_a_warning(runs):
    other = runs / "example/other.prmtop"
    other.write_text(PRMTOP.read_text().replace("1.00800000E+00", "3.02400000E+00"))
    with pytest.warns(mpitemp.MpitempWarning, match="differ from those in .*system.prmtop"):
        mpitemp.run(runs / "example/prod.nc", replay=runs / "example/prod.out", top=other)
