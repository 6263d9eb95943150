"""CP2K's rules that a whole folder does not show, because there the .ener file's count settles the matter."""

import pytest
from support.measuring import edit, measured
from support.stored_runs import copy_of, own_numbers, runs_of, stored

import mpitemp

BEYOND_THE_INPUT = ("rigid_water", "linear", "restarted")
"""The input does not show how many constraints there are, that a molecule is linear, or that the run went on."""


def assert_as_printed(run, folder):
    results, warned = measured(folder)
    printed = own_numbers(run)
    assert results["thermo_temp"].temperature == pytest.approx(printed.temperatures["thermo_temp"][::3], rel=1e-5)
    assert (results["thermo_temp"].dof[0], warned) == (printed.counts["thermo_temp"], "")


@pytest.mark.parametrize("run", [run for run in runs_of("cp2k") if run.name not in BEYOND_THE_INPUT], ids=str)
def test_the_input_alone_gives_the_count_and_the_masses(tmp_path, run):
    others = (".ener", ".out", ".restart")
    copy_of(run, tmp_path, *(path.name for path in run.folder.iterdir() if path.suffix not in others))
    assert_as_printed(run, tmp_path)


@pytest.mark.parametrize(
    ("name", "kept"),
    [
        ("rigid_water", ["md-1.ener"]),
        ("langevin", ["md.out"]),
        ("semiempirical", ["md.out"]),
        ("coordinate_file", ["md-1.restart"]),
        ("coordinate_file", ["md.inp", "md-1.restart"]),
    ],
)
def test_another_file_of_the_run_serves_in_its_place(tmp_path, name, kept):
    run = stored("cp2k", name)
    assert_as_printed(run, copy_of(run, tmp_path, "md-vel-1.xyz", *kept))


def test_the_energies_may_come_in_parts(tmp_path):
    folder = stored("cp2k", "restarted").folder
    header, *lines = (folder / "md-1.ener").read_text().splitlines(keepends=True)
    parts = [tmp_path / "first-1.ener", tmp_path / "second-1.ener"]
    parts[0].write_text("".join([header, *lines[:13]]))
    parts[1].write_text("".join([header, *lines[13:]]))
    verdict = mpitemp.verify(folder / "md-vel-1.xyz", replay=parts)
    assert verdict.ok
    assert "at 9 steps" in verdict.lines[0]


def test_the_outputs_table_of_masses_wins_over_the_elements(tmp_path):
    run = stored("cp2k", "langevin")
    edit(copy_of(run, tmp_path) / "md-vel-1.xyz", "Kr", "Xe")
    assert_as_printed(run, tmp_path)


def test_constraints_that_the_input_cannot_count_are_named(tmp_path):
    copy_of(stored("cp2k", "rigid_water"), tmp_path, "md-vel-1.xyz", "md.inp")
    assert "constraints that cannot be counted" in measured(tmp_path)[1]


def test_a_mass_whose_atoms_are_not_known_is_named(tmp_path):
    copy_of(stored("cp2k", "coordinate_file"), tmp_path, "md-vel-1.xyz", "md.inp")
    assert "sets the mass of kind AR2" in measured(tmp_path)[1]


def test_an_unknown_unit_of_velocity_is_refused(tmp_path):
    edit(copy_of(stored("cp2k", "unit"), tmp_path) / "md.inp", r"angstrom\*fs", "furlong*fs")
    with pytest.raises(mpitemp.MpitempError, match="a unit that mpitemp does not know"):
        mpitemp.run(tmp_path)


@pytest.mark.xfail(strict=True, reason="mpitemp lets the &KIND's mass win")
def test_the_masses_of_a_psf_win_over_those_of_a_kind(tmp_path):
    """CP2K 2023.1 writes the very same velocities with this section as without it."""
    run = stored("cp2k", "psf")
    edit(copy_of(run, tmp_path) / "md.inp", "&END SUBSYS", "&KIND Kr\nMASS 80\n&END\n&END SUBSYS")
    assert_as_printed(run, tmp_path)
