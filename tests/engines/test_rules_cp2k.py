"""CP2K's rules that a whole folder does not show, because there the .ener file's count settles the matter."""

import os
import re
import shutil

import numpy as np
import pytest
from support.measuring import edit, measured
from support.stored_runs import DATA, copy_of, own_numbers, runs_of, stored

import mpitemp
from mpitemp.engines.cp2k.describe import describe

BEYOND_THE_INPUT = ("rigid_water", "restarted")
"""The input does not show how many constraints there are, or that the run went on."""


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


def test_a_kind_of_the_same_element_leaves_a_doubt(tmp_path):
    """CP2K 2023.1 leaves Ar2 its standard mass, and later versions give it the mass of the kind Ar."""
    copy_of(stored("cp2k", "kinds"), tmp_path, "md-vel-1.xyz", "md.inp")
    edit(tmp_path / "md.inp", r"MASS .*", "&END\n&KIND Ar\nMASS 50")
    assert "only some versions of CP2K give to kind Ar2" in measured(tmp_path)[1]


@pytest.mark.parametrize(
    ("name", "trajectory"),
    [("filename", "md-prod-vel-1.xyz"), ("own_name", "speeds-vel-1.xyz"), ("renamed", "speeds.xyz")],
)
def test_the_input_that_names_a_trajectory_is_found_beside_it(tmp_path, name, trajectory):
    run = stored("cp2k", name)
    # A later job of the same project, with other masses, wrote md-vel-1.xyz.
    shutil.copy(stored("cp2k", "kinds").folder / "md.inp", copy_of(run, tmp_path) / "later.inp")
    assert_as_printed(run, tmp_path / trajectory)
    assert measured(tmp_path / trajectory)[0].evidence.status == "verified"


def test_a_given_input_leads_to_its_energies_from_another_folder(tmp_path):
    folder = stored("cp2k", "own_name").folder
    results, warned = measured(shutil.copy(folder / "speeds-vel-1.xyz", tmp_path), replay=folder / "md.inp")
    assert (results.evidence.status, warned) == ("verified", "")


def test_an_input_that_does_not_name_the_trajectory_is_not_passed_over_in_silence(tmp_path):
    copy_of(stored("cp2k", "heavy_water"), tmp_path)
    (tmp_path / "md-vel-1.xyz").rename(tmp_path / "vel.xyz")
    assert "md.inp is passed over" in measured(tmp_path / "vel.xyz")[1]


def test_an_input_chosen_by_date_is_a_doubt_until_the_energies_clear_it(tmp_path):
    copy_of(stored("cp2k", "heavy_water"), tmp_path)
    os.utime(shutil.copy(tmp_path / "md.inp", tmp_path / "old.inp"), (0, 0))
    assert measured(tmp_path / "md-vel-1.xyz")[1] == ""
    (tmp_path / "md-1.ener").unlink()
    assert "only because it is newer" in measured(tmp_path / "md-vel-1.xyz")[1]


def test_a_massive_thermostat_shows_in_the_count_alone(tmp_path):
    copy_of(stored("cp2k", "massive"), tmp_path, "md-vel-1.xyz", "md-1.ener")
    results, warned = measured(tmp_path, local_dof=True)
    assert (results["thermo_temp"].dof[0], warned) == (3 * 8, "")


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("example", "STEPS 12", "STEPS 12\nMASS_SCALING 2", r"MASS_SCALING \(.*md.inp, line LINE\) is not known"),
        ("example", "&SUBSYS", "&SUBSYS\n&ISOTOPES\n&END", r"&ISOTOPES \(.*md.inp, line LINE\) is not known"),
        (
            "example",
            "TIMESTEP 1.0",
            "TIMESTEP \\\\\n1.0\nANGVEL_TOL 0",
            r"ANGVEL_TOL \(.*line LINE\) may change velocities",
        ),
        ("example", "STEPS 12", "@IF ${LONG}\n@ENDIF", r"\$\{LONG\} \(.*line LINE\) is not set"),
        ("massive", "REGION MASSIVE", "REGION MOLECULE", r"REGION MOLECULE \(.*line LINE\), CP2K takes off 0 or 3"),
        ("cluster", "STEPS 12", "STEP_START_VAL 5", r"PERIODIC NONE .* takes off 6 or 5"),
    ],
)
def test_a_doubt_names_its_line_and_a_match_clears_it(tmp_path, name, old, new, words):
    edit(copy_of(stored("cp2k", name), tmp_path) / "md.inp", old, new)
    assert measured(tmp_path)[1] == ""
    (tmp_path / "md-1.ener").unlink()
    found = re.search(words.replace("LINE", r"(\d+)"), measured(tmp_path)[1])
    assert found
    if found.groups():
        line = (tmp_path / "md.inp").read_text().splitlines()[int(found[1]) - 1]
        assert re.match(r"[&${]*([A-Z_]+)", found[0])[1] in line


def test_a_keyword_that_is_switched_off_is_no_doubt(tmp_path):
    copy_of(stored("cp2k", "example"), tmp_path, "md-vel-1.xyz", "md.inp")
    edit(tmp_path / "md.inp", "&SUBSYS", "&SUBSYS\n&TOPOLOGY\n&GENERATE\nREORDER .FALSE.\n&END\n&END")
    assert measured(tmp_path)[1] == ""
    edit(tmp_path / "md.inp", ".FALSE.", "")
    assert "another order" in measured(tmp_path)[1]


def test_velocities_that_were_changed_after_the_sum_differ_for_that_reason():
    evidence = measured(DATA / "special/cp2k_spin_removed")[0].evidence
    assert evidence.status == "differs"
    assert "ANGVEL_TOL" in evidence.doubts[0]


@pytest.mark.parametrize("name", ["md-vel-2-1.xyz", "md-centroid-vel-1.xyz"])
def test_a_path_integral_is_named(name):
    path = DATA / "special/cp2k_beads" / name
    for given in (path, path.parent):
        with pytest.raises(mpitemp.MpitempError, match="RUN_TYPE PINT"):
            mpitemp.run(given)
    results, warned = measured(path, velocity_unit="au")
    assert results.evidence.status == "unverified"
    assert "about P times too hot" in warned


@pytest.mark.parametrize("unit_set", [False, True])
def test_extended_xyz_is_in_cp2ks_units(tmp_path, unit_set):
    """The comment lines are rewritten as the source of CP2K 2026 has them. The name does not show what it holds."""
    run = stored("cp2k", "unit" if unit_set else "kinds")
    path = (copy_of(run, tmp_path) / "md-vel-1.xyz").rename(tmp_path / "moved.xyz")
    comment = r'Lattice="12 0 0 0 12 0 0 0 12" Properties=species:S:1:velo:R:3 pbc="T T T" Step=\1 Time=\2 Energy='
    edit(path, r" i = *(\d+), time = *(\S+), E = *", comment)
    assert_as_printed(run, tmp_path)
    assert measured(tmp_path)[0].time == pytest.approx([0, 0.003, 0.006, 0.009, 0.012])


def boxes_of(folder):
    """The boxes that the run's files give for its five frames."""
    return describe([], [folder / "md-vel-1.xyz"]).boxes(np.arange(0, 13, 3))


@pytest.mark.parametrize(("name", "lost"), [("pressure", ()), ("tilted", ()), ("tilted", ("md-1.cell",))])
def test_the_box_is_the_one_that_cp2k_printed(tmp_path, name, lost):
    printed = np.loadtxt(stored("cp2k", name).folder / "md-1.cell")[::3]
    for file in lost:
        (copy_of(stored("cp2k", name), tmp_path) / file).unlink()
    boxes = boxes_of(tmp_path if lost else stored("cp2k", name).folder)
    assert boxes.vectors.reshape(-1, 9) == pytest.approx(printed[:, 2:11], abs=1e-8)


@pytest.mark.parametrize(
    ("cell", "diagonal"),
    [("ABC [nm] 1 2 3", [10, 20, 30]), ("A 9 0 0\nB 0 8 0\nC 0 0 7D0\nMULTIPLE_UNIT_CELL 2 1 1", [18, 8, 7])],
)
def test_the_cell_of_the_input(tmp_path, cell, diagonal):
    edit(copy_of(stored("cp2k", "slab"), tmp_path) / "md.inp", "ABC 12 12 12", cell)
    boxes = boxes_of(tmp_path)
    assert (boxes.vectors[-1].tolist(), boxes.periodic) == (np.diag(diagonal).tolist(), (True, True, False))


def test_a_profile_needs_the_cells_of_a_run_whose_box_changes(tmp_path):
    copy_of(stored("cp2k", "pressure"), tmp_path)
    assert mpitemp.profile(tmp_path, along="z", bins=1, flow="none").evidence.status == "verified"
    (tmp_path / "md-1.cell").unlink()
    with pytest.raises(mpitemp.MpitempError, match=r"NAME-1\.cell"):
        mpitemp.profile(tmp_path, along="z", bins=1, flow="none")


def test_another_unit_of_positions_is_a_doubt_only_where_they_are_used(tmp_path):
    edit(copy_of(stored("cp2k", "slab"), tmp_path) / "md.inp", "&TRAJECTORY", "&TRAJECTORY\nUNIT bohr")
    assert measured(tmp_path)[1] == ""
    with pytest.warns(mpitemp.MpitempWarning, match="positions in bohr"):
        assert mpitemp.profile(tmp_path, along="x", bins=1, flow="none").evidence.status == "unverified"


def test_the_restart_gives_the_cell_that_the_input_takes_from_a_file(tmp_path):
    edit(copy_of(stored("cp2k", "coordinate_file"), tmp_path) / "md.inp", "ABC 12 12 12", "CELL_FILE_NAME gone.cif")
    assert boxes_of(tmp_path).vectors[0] == pytest.approx(12 * np.eye(3))
