"""GPUMD's files where they do not fit each other. They are written from its manual, as it needs a GPU."""

import numpy as np
import pytest
from scipy.io import netcdf_file
from support.measuring import edit, measured
from support.stored_runs import copy_of, stored

import mpitemp

WEIGHTS = {"C": 12.011, "Si": 28.085}
SPECIES = np.array(["C", "Si", "C", "Si", "Si", "C"])
GROUPS = np.array([0, 0, 1, 1, 1, 1])
HEAVY = np.array([13.0, 30, 13, 30, 30, 13])
FREE = GROUPS != 0
HEADER = 'pbc="T T T" Lattice="9 0 0 0 9 0 0 0 9" Properties=species:S:1:pos:R:3'


def noise(frames, moving):
    """Velocities in Å/fs, which are 0 for the atoms that are not `moving`."""
    return np.random.default_rng(1).normal(0, 0.004, (frames, len(moving), 3)).round(8) * moving[:, None]


def kelvin(velocities, masses, atoms):
    """GPUMD's temperature of so many free atoms, in its own constants."""
    return ((velocities**2).sum(axis=2) * masses).sum(axis=1) * 10.18051**2 / (3 * atoms * 8.617343e-5)


def frame(time, species, velocities):
    rows = "".join(f"{name} 0 0 0 {x} {y} {z}\n" for name, (x, y, z) in zip(species, velocities, strict=True))
    return f"{len(species)}\nTime={time:.8f} {HEADER}:vel:R:3\n{rows}"


def write_run(folder, commands, temperatures, masses=HEAVY):
    """Writes all of a run but its trajectory."""
    rows = "".join(f"{name} 0 0 0 {mass} {group}\n" for name, mass, group in zip(SPECIES, masses, GROUPS, strict=True))
    (folder / "model.xyz").write_text(f"6\n{HEADER}:mass:R:1:group:I:1\n{rows}")
    (folder / "run.in").write_text("potential nep.txt\n" + commands.replace("; ", "\n") + "\n")
    (folder / "thermo.out").write_text("".join(f"{value:20.10e}" * 12 + "\n" for value in temperatures))


def write_dump(path, velocities, species=SPECIES, times=range(10, 1000, 10)):
    path.write_text("".join(frame(time, species, each) for time, each in zip(times, velocities, strict=False)))


def assert_gives(path, temperatures, status="verified"):
    results, warned = measured(path)
    assert results["thermo_temp"].temperature == pytest.approx(temperatures, rel=3e-6)
    assert (results.evidence.status, warned) == (status, "")
    return results.evidence


def test_a_rerun_is_compared_with_its_own_lines(tmp_path):
    """GPUMD appends to thermo.out."""
    thermo = copy_of(stored("gpumd", "plain"), tmp_path) / "thermo.out"
    thermo.write_text((stored("gpumd", "moved").folder / "thermo.out").read_text() + thermo.read_text())
    assert mpitemp.verify(tmp_path).ok


@pytest.mark.parametrize(("name", "ok"), [("plain", False), ("second_method", True)])
def test_only_a_rescaling_thermostat_excuses_a_small_gap(name, ok):
    assert mpitemp.verify(stored("gpumd", name).folder, mass={"Si": 28.11}).ok == ok


def test_fixed_groups_without_their_model_are_named(tmp_path):
    copy_of(stored("gpumd", "moved"), tmp_path, "run.in", "dump.xyz")
    assert "fixed groups are not used" in measured(tmp_path)[1]


def test_runs_that_fix_different_atoms_are_refused(tmp_path):
    edit(copy_of(stored("gpumd", "wall"), tmp_path) / "run.in", "run 100", "dump_exyz 50 1\nrun 100")
    with pytest.raises(mpitemp.MpitempError, match="fix different atoms"):
        mpitemp.run(tmp_path)


@pytest.mark.parametrize("dump", ["dump_xyz 10 out.xyz velocity", "dump_xyz -1 0 10 out.xyz velocity group"])
def test_replicate_tiles_masses_and_groups(tmp_path, dump):
    velocities = noise(3, np.tile(FREE, 6))
    expected = kelvin(velocities, np.tile(HEAVY, 6), 24)
    write_run(tmp_path, f"replicate 3 1 2; ensemble nve; fix 0; dump_thermo 10; {dump}; run 30", expected)
    write_dump(tmp_path / "out.xyz", velocities, np.tile(SPECIES, 6))
    assert_gives(tmp_path, expected)


@pytest.mark.parametrize("dump", ["dump_xyz 10 out.xyz group 0 1 velocity", "dump_xyz 0 1 10 out.xyz velocity"])
def test_the_dump_of_a_group_has_its_own_masses_and_is_not_compared(tmp_path, dump):
    velocities = noise(3, np.ones(4))
    write_run(tmp_path, f"ensemble nve; dump_thermo 10; {dump}; run 30", [1, 2, 3])
    write_dump(tmp_path / "out.xyz", velocities, SPECIES[FREE])
    assert "writes one group" in assert_gives(tmp_path, kelvin(velocities, HEAVY[FREE], 4), "unverified").reason


@pytest.mark.parametrize(("dump", "name"), [("dump_xyz 5 f* velocity", "f{}"), ("dump_exyz 5 1 0 0 1", "dump.{}.xyz")])
def test_a_file_for_each_frame_is_one_run(tmp_path, dump, name):
    velocities = noise(3, np.ones(6))
    expected = kelvin(velocities, HEAVY, 6)
    write_run(tmp_path, f"ensemble nve; dump_thermo 5; {dump}; run 15", expected)
    for step, each in zip((5, 10, 15), velocities, strict=True):
        write_dump(tmp_path / name.format(step), [each], times=[step])
    assert_gives(tmp_path, expected)


def test_monte_carlo_swaps_masses_with_species_while_fix_goes_by_row(tmp_path):
    velocities, orders = noise(3, FREE), [np.roll(np.arange(6), shift) for shift in range(3)]
    expected = kelvin(velocities, HEAVY[orders], 4)
    commands = "ensemble nve; fix 0; mc canonical 1 1 300 300; dump_thermo 10; dump_exyz 10 1; run 30"
    write_run(tmp_path, commands, expected)
    frames = [frame(10 * (number + 1), SPECIES[orders[number]], velocities[number]) for number in range(3)]
    (tmp_path / "dump.xyz").write_text("".join(frames))
    assert_gives(tmp_path, expected)
    write_run(tmp_path, commands, expected, masses=np.arange(10.0, 16))
    assert "line 4) changes which atoms have the masses" in measured(tmp_path)[1]


@pytest.mark.parametrize("dump", ["dump_netcdf 10 1", "dump_netcdf 10 movie.nc velocity"])
def test_netcdf_takes_its_masses_and_fixed_atoms_from_the_model(tmp_path, dump):
    velocities = noise(3, FREE)
    expected = kelvin(velocities, HEAVY, 4)
    write_run(tmp_path, f"ensemble nve; fix 0; dump_thermo 10; {dump}; run 30", expected)
    with netcdf_file(tmp_path / "movie.nc", "w", version=2) as file:
        file.program, file.Conventions = "GPUMD", "AMBER"
        for name, size in (("frame", None), ("atom", 6), ("spatial", 3)):
            file.createDimension(name, size)
        for name, kind, axes, unit, values in (
            ("time", "d", ("frame",), "picosecond", [0.01, 0.02, 0.03]),
            ("type", "i", ("frame", "atom"), "", np.tile(SPECIES == "Si", (3, 1))),
            ("velocities", "d", ("frame", "atom", "spatial"), "angstrom/picosecond", 1000 * velocities),
        ):
            variable = file.createVariable(name, kind, axes)
            variable.units, variable[:] = unit, values
    assert_gives(tmp_path, expected)


def test_a_restart_goes_with_the_fix_of_its_own_run(tmp_path):
    velocities = noise(1, FREE)
    write_run(tmp_path, "ensemble nve; dump_exyz 10 0; run 10; fix 0; dump_restart 10; run 10; run 10", [])
    (tmp_path / "thermo.out").unlink()
    (tmp_path / "restart.xyz").write_text(frame(0, SPECIES, velocities[0]).replace("Time=0.00000000 ", ""))
    assert_gives(tmp_path, kelvin(velocities, HEAVY, 4), "unverified")


def test_an_adaptive_time_step_pairs_frames_and_lines_by_their_order(tmp_path):
    velocities = noise(6, np.ones(6))
    printed = kelvin(velocities, HEAVY, 6)
    write_run(tmp_path, "time_step 1 0.01; ensemble nve; dump_thermo 10; dump_exyz 20 1; run 60", printed)
    write_dump(tmp_path / "dump.xyz", velocities[1::2], times=[10, 13, 30])
    assert assert_gives(tmp_path, printed[1::2]).compared == 3


def test_a_job_that_went_on_from_a_restart_is_compared_with_its_own_lines(tmp_path):
    """Its time begins at 0 again, and GPUMD appends to both files."""
    velocities = noise(6, np.ones(6))
    expected = kelvin(velocities, HEAVY, 6)
    write_run(tmp_path, "ensemble nve; dump_thermo 10; dump_exyz 10 1; run 30", expected)
    write_dump(tmp_path / "dump.xyz", velocities, times=[10, 20, 30] * 2)
    evidence = measured(tmp_path)[0].evidence
    assert evidence.compared == 6
    assert evidence.status != "differs"


@pytest.mark.parametrize(
    ("ensemble", "deviations", "status"),
    [("nvt_bdp", 3, "consistent"), ("nvt_bdp", 9, "differs"), ("nvt_ber", 0, "consistent"), ("nvt_ber", 1, "differs")],
)
def test_a_thermostat_excuses_only_its_own_last_scaling(tmp_path, ensemble, deviations, status):
    """Berendsen's closes 1/T_coup of the gap to the target, and Bussi's adds noise of 2/√(freedom T_coup)."""
    velocities = noise(4, np.ones(600))
    stored = kelvin(velocities, np.tile(HEAVY, 100), 600)
    scatter = deviations * 2 / np.sqrt(1800 * 100) * np.array([1, -1, 1, -1])
    printed = (stored * (1 + scatter) - 300 / 100) / (1 - 1 / 100)
    write_run(
        tmp_path, f"replicate 4 5 5; ensemble {ensemble} 300 300 100; dump_thermo 10; dump_exyz 10 1; run 40", printed
    )
    write_dump(tmp_path / "dump.xyz", velocities, np.tile(SPECIES, 100))
    assert measured(tmp_path)[0].evidence.status == status


@pytest.mark.parametrize(
    ("commands", "words"),
    [
        ("ensemble heat_lan 300 100 10 0 1", "left over from an earlier step"),
        ("ensemble pimd 8 300 300 100", "it is the target"),
        ("ensemble nve; mc sgc 1 1 300 300 2 C 0 Si 0", "changes masses and velocities after it is summed"),
    ],
)
def test_lines_that_are_of_other_velocities_are_not_compared(tmp_path, commands, words):
    velocities, masses = noise(2, np.ones(6)), [WEIGHTS[name] for name in SPECIES]
    write_run(tmp_path, f"{commands}; dump_thermo 10; dump_exyz 10 1; run 20", [300, 300], masses)
    write_dump(tmp_path / "dump.xyz", velocities)
    assert words in assert_gives(tmp_path, kelvin(velocities, masses, 6), "unverified").reason


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("potential", "deposit 100\npotential", "deposit (PLACE 1) is not known"),
        ("nvt_lan", "nvt_new", "ensemble nvt_new (PLACE 2) is not known"),
        ("dump_exyz 20 1", "dump_xyz 20 other.xyz velocity", "no command of run.in writes"),
    ],
)
def test_a_doubt_names_its_line_and_a_match_clears_it(tmp_path, old, new, words):
    edit(copy_of(stored("gpumd", "plain"), tmp_path) / "run.in", old, new)
    assert measured(tmp_path)[1] == ""
    (tmp_path / "thermo.out").unlink()
    assert words.replace("PLACE", f"{tmp_path / 'run.in'}, line") in measured(tmp_path)[1]


def test_the_model_of_other_atoms_is_a_doubt(tmp_path):
    edit(copy_of(stored("gpumd", "plain"), tmp_path, "run.in", "model.xyz", "dump.xyz") / "model.xyz", "Si", "Ge")
    assert "no model.xyz beside" in measured(tmp_path)[1]


def test_the_unit_of_a_vel_column_is_a_doubt_until_something_settles_it(tmp_path):
    path = copy_of(stored("gpumd", "plain"), tmp_path, "dump.xyz") / "dump.xyz"
    assert "from the column's name alone" in measured(path)[1]
    assert measured(path, velocity_unit="A/fs")[1] == ""
    assert measured(path, replay=stored("gpumd", "plain").folder / "run.in")[1] == ""
    edit(path, "Lattice", 'pbc="T T T" Lattice')  # That is how GPUMD itself begins the line.
    assert measured(path)[1] == ""


def test_one_file_of_a_rerun_is_compared_with_the_line_of_its_time(tmp_path):
    velocities = noise(3, np.ones(6))
    expected = kelvin(velocities, HEAVY, 6)
    write_run(tmp_path, "ensemble nve; dump_thermo 5; dump_xyz 5 f* velocity; run 15", [1, 2, 3, *expected])
    write_dump(tmp_path / "f15", velocities[2:], times=[15])
    assert_gives(tmp_path / "f15", expected[2:])
