"""--verify passes what rounding explains, and names the cause of what it does not."""

import re

import pytest
from support.command import mpitemp as command
from support.live_lammps import run_lammps

import mpitemp

pytestmark = pytest.mark.filterwarnings("ignore::mpitemp.errors.MpitempWarning")

SET_UP = """units {units}
lattice fcc {lattice}
region box block 0 3 0 3 0 3
create_box 1 box
create_atoms 1 box
mass 1 2.0
pair_style soft 1.5
pair_coeff * * 1
velocity all create 2.0 1
fix move all nve
compute T all temp/partial 1 0 1
dump d all custom 10 dump.out id type x y z vx vy vz
thermo 10
"""


@pytest.fixture
def verify(tmp_path):
    def run(text="", units="lj", edit=None, **options):
        run_lammps(tmp_path, SET_UP.format(units=units, lattice=0.8 if units == "lj" else 2) + text + "\nrun 30")
        log = tmp_path / "log.lammps"
        if edit:
            log.write_text(log.read_text().replace(*edit))
        return mpitemp.verify(tmp_path / "dump.out", lammps_input=log, **options)

    return run


def fails(verdict, *phrases):
    assert not verdict.ok
    for phrase in phrases:
        assert phrase in "\n".join(verdict.lines), verdict.lines


@pytest.mark.parametrize("units", ["lj", "real"])
@pytest.mark.parametrize(
    "modify",
    [
        "flush no",
        "line multi",
        "line yaml",
        "norm yes",
        "norm no",
        "format float %.3g",
        "format float %.2f format 2 %.15e",
        f"format line '%d %.2e %.3f %.4g{' %.9g' * 12}'",
        "colname temp heat colname -1 last colname 1 n",
        "line multi colname ke K",
        "temp T",
    ],
)
def test_every_shape_of_thermo_output_is_read(verify, units, modify):
    text = "compute p all pressure thermo_temp\nthermo_style custom step temp ke c_T c_p[*] c_T[*]\n"
    verdict = verify(f"{text}thermo_modify {modify}", units)
    assert verdict.ok, verdict.lines
    (line,) = (line for line in verdict.lines if line.startswith("T matches the log at 4 steps"))
    assert re.search(r"c_T, [56] tensor components", line)


def test_a_coarse_dump_is_allowed_for_and_a_fine_one_is_held_to_its_digits(verify):
    assert verify("dump_modify d format float %.3g").ok
    assert verify("dump_modify d format float %.2f").ok
    assert verify(mass=2.000002).ok
    fails(verify("dump_modify d format float %.15g", mass=2.000002), "times ours: check the masses")


def test_3n_against_3n_minus_3(verify):
    verdict = verify("compute_modify thermo_temp extra/dof 0", edit=("compute_modify", "#"))
    fails(verdict, "implies 324 degrees of freedom, not 321", "3N, not 3N−3", "extra/dof 0")
    fails(
        verify(edit=("thermo 10", "thermo 10\ncompute_modify thermo_temp extra/dof 0")), "3N−3, not 3N", "extra/dof 3"
    )


def test_missing_constraints(verify):
    verdict = verify("group g id <= 10\nunfix move\nfix r g rigid single", lammps=["unfix r"])
    fails(verdict, "implies 297 degrees of freedom, not 321: 24 constraints are missing")


def test_wrong_units(verify):
    fails(verify(units="metal", edit=("units metal", "units real")), "--units metal would match")


def test_wrong_masses_are_not_blamed_on_the_count(verify):
    fails(verify("thermo_style custom step temp ke", mass=3), "0.666666", "check the masses")


def test_a_missing_bias(verify):
    text = "compute B all temp/profile 1 1 1 x 3\nvelocity all ramp vy 0 3 x 0 3 sum yes\nthermo_modify temp B"
    fails(verify(text, edit=("thermo_modify temp B", "")), "log's values are those of B")
    fails(verify(text, edit=("temp/profile 1 1 1 x 3", "temp")), "removes a bias")


def test_a_count_that_is_held_or_not(verify):
    leave = "fix out all evaporate 5 3 box 1\n"
    recounting = "thermo 10\ncompute_modify thermo_temp dynamic/dof yes"
    fails(verify(leave, edit=("thermo 10", recounting)), "keeps 321", "dynamic/dof no")
    verdict = verify(leave + "compute_modify thermo_temp dynamic/dof yes", edit=("compute_modify", "#"))
    fails(verdict, "follows the atoms", "dynamic/dof yes")


def test_one_wrong_component_is_found(verify):
    fails(verify("thermo_style custom step c_T c_T[1]", edit=("c_T[1]", "c_T[3]")), "differs from the log's c_T[3]")


def test_nothing_compared_is_not_a_pass(verify, tmp_path):
    fails(verify("thermo 7", start=1, stop=3), "no frame is at a step of the thermo output")
    fails(verify("thermo_style custom step pe"), "holds no temperature")
    fails(verify("thermo_style custom temp\nvariable next equal step+7\nthermo v_next"), "no thermo output with steps")
    fails(mpitemp.verify(tmp_path / "dump.out", lammps_input=tmp_path / "in.lammps"), "holds no thermo output")


def test_the_command_exits_with_1_on_a_mismatch(verify, tmp_path):
    verify("thermo_style custom step ke c_T[*]")
    arguments = ("run", "dump.out", "--lammps-input", "log.lammps", "--verify")
    assert "T matches the log" in command(*arguments, "--norm", cwd=tmp_path).stderr
    assert "differs from the log's KinEng" in command(*arguments, "--mass", "1", cwd=tmp_path, status=1).stderr
