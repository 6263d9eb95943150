"""ASE, CP2K, i-PI and GPUMD: stored runs against the engines' own numbers."""

import contextlib
import json
import random
import shutil
import warnings

import numpy as np
import pytest
from support.trajectory_files import DATA

import mpitemp
from mpitemp.engines.ase.constraints import read_constraints
from mpitemp.engines.ase.log import AseLog
from mpitemp.engines.cp2k.input import read_input
from mpitemp.errors import MpitempError, MpitempNote

FOLDERS = [
    f"{engine}/{path.name}" for engine in ("ase", "cp2k", "ipi") for path in sorted((DATA / engine).glob("[a-z]*/"))
]


def run(path, **options):
    """The results, and the warnings that are not notes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        results = mpitemp.run(path, **options)
    return results, "\n".join(str(each.message) for each in caught if each.category is not MpitempNote)


def copied(folder, into, *names):
    for path in (DATA / folder).iterdir():
        if not names or path.name in names:
            shutil.copy(path, into)
    return into


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_verifies_quietly_and_not_with_a_wrong_mass(folder):
    results, said = run(DATA / folder, verify=True)
    assert (results.verdicts[0].ok, said) == (True, "")
    assert not run(DATA / folder, verify=True, mass=30.0)[0].verdicts[0].ok


@pytest.mark.parametrize("path", ["example/md.traj", "isotopes/md.traj", "xyz/md.xyz"])
def test_ases_trajectory_alone_gives_the_logs_temperature(path):
    logged = np.loadtxt((DATA / "ase" / path).with_name("md.log"), skiprows=1)[:: 3 if "xyz" in path else 1, 4]
    assert run(DATA / "ase" / path)[0]["thermo_temp"].temperature == pytest.approx(logged, abs=0.051)


def test_bonds_that_extended_xyz_has_lost_are_noticed():
    assert "12 distances" in run(DATA / "ase/rigid_water/md.xyz")[1]


@pytest.mark.parametrize("folder", ["ase/rigid_water", "cp2k/rigid_water"])
def test_constraints_that_only_the_count_shows(tmp_path, folder):
    rows = (f"ATOM  {row + 1:5}  {name:3} HOH A{row // 3 + 1:4}    " for row, name in enumerate(["O", "H1", "H2"] * 4))
    (tmp_path / "top.pdb").write_text("".join(f"{row}{'   0.000' * 3}  1.00  0.00{row[13]:>12}\n" for row in rows))
    assert not run(DATA / folder, verify=True, constraints="none")[0].verdicts[0].ok
    assert run(DATA / folder, verify=True, constraints="water", top=tmp_path / "top.pdb")[0].verdicts[0].ok
    assert "held 12 degrees of freedom" in run(DATA / folder, groups={"heavy": "type O"})[1]


def test_files_that_follow_each_other_must_hold_the_same_atoms_fixed(tmp_path):
    text = (DATA / "ase/xyz/md.xyz").read_text()
    (tmp_path / "md1.xyz").write_text(text)
    assert run(tmp_path / "md*.xyz")[0]["thermo_temp"].dof[0] == 3 * 12 - 3 * 4 - 2 * 2
    (tmp_path / "md2.xyz").write_text(text.replace(" F ", " T "))
    with pytest.raises(MpitempError, match="change in the course"):
        run(tmp_path / "md*.xyz")


def test_an_unknown_constraint_is_named(tmp_path):
    (tmp_path / "md.traj").write_bytes((DATA / "ase/example/md.traj").read_bytes().replace(b"Hookean", b"FixMine"))
    assert "FixMine" in run(tmp_path / "md.traj")[1]


def test_overlapping_constraints_count_twice_for_ase_but_once_in_truth():
    listed = [{"name": "FixAtoms", "kwargs": {"indices": [0, -1]}}, {"name": "FixAtoms", "kwargs": {"indices": [3]}}]
    constraints = read_constraints(json.dumps(listed), 4, "")
    assert (constraints.removed, constraints.free) == (9, 6)


@pytest.mark.parametrize(("frames", "lines"), [(1, 1), (10, 1), (1, 7), (4, 6), (100, 1)])
def test_frames_find_their_lines_by_energy(frames, lines):
    energies = np.random.default_rng(0).normal(0, 0.2, 3000)
    steps, logged = np.arange(600, 3000, frames), np.arange(0, 3000, lines)
    log = AseLog(energies[logged].round(3), np.ones(len(logged)), 5e-4, np.ones(len(logged)), 0)
    assert np.array_equal(log.lines_of(energies[steps]), np.where(steps % lines, -1, steps // lines))
    assert (log.lines_of(energies[steps] + 5) < 0).all()


@pytest.mark.parametrize(
    ("folder", "name"), [("example", "md-vel-1.xyz"), ("kinds", "md-vel-1.xyz"), ("dcd", "md-vel-1.dcd")]
)
def test_cp2ks_input_beside_the_velocities_is_enough(tmp_path, folder, name):
    series = run(copied(f"cp2k/{folder}", tmp_path, name, "md.inp") / name)[0]
    logged = np.loadtxt(DATA / "cp2k" / folder / "md-1.ener")[::3]
    assert series["thermo_temp"].temperature == pytest.approx(logged[:, 3], rel=1e-5)
    assert series.time == pytest.approx(logged[:, 1] / 1000)


def test_cp2ks_preprocessor(tmp_path):
    (tmp_path / "more").write_text("MASS ${M}\r\n")
    text = "@SET M 2\n&kind H # heavy\n@IF ($M == 2)\n@INCLUDE 'more'\n@ENDIF\n@IF ${NO-0}\nMASS 3\n@ENDIF\n&end\n"
    (tmp_path / "in").write_text(text)
    assert read_input(tmp_path / "in").first("KIND").words("MASS") == ["2"]


def test_ipis_fixed_centre_is_seen_without_its_input(tmp_path):
    alone = run(copied("ipi/example", tmp_path, "sim.vel_0.xyz") / "sim.vel_0.xyz")[0]["thermo_temp"]
    printed = np.loadtxt(DATA / "ipi/example/sim.out")[::2, 2]
    assert alone.temperature == pytest.approx((printed - 300 / 4) * 12 / 9, rel=2e-5)


def gpumd_run(folder):
    """By GPUMD's manual: two runs, the first two atoms fixed in the second, and masses only in model.xyz."""
    velocities, masses = np.random.default_rng(0).normal(0, 0.003, (4, 6, 3)), np.arange(10.0, 16)
    velocities[:, :2] = 0
    kelvin = (velocities**2).sum(axis=2) @ masses * 10.18051**2 / (12 * 8.617343e-5)
    model = "".join(f"C 0 0 {row} {mass} {int(row > 1)}\n" for row, mass in enumerate(masses))
    (folder / "model.xyz").write_text(f"6\nproperties = species:S:1:pos:R:3:mass:R:1:group:I:1\n{model}")
    (folder / "run.in").write_text(
        "potential nep.txt\ntime_step 2\nensemble nvt_ber 300 300 100\ndump_thermo 50\nrun 100\n"
        "ensemble nve\nfix 0 # the wall\ndump_thermo 10\ndump_exyz 20 1\nrun 40\n"
    )
    (folder / "thermo.out").write_text("".join(f"{value:20.10e}" * 12 + "\n" for value in [1, 2, *kelvin]))
    (folder / "dump.xyz").write_text(
        "".join(
            f"6\nTime={time}.00000000 Properties=species:S:1:pos:R:3:vel:R:3\n"
            + "".join(f"C 0 0 0 {x:.10f} {y:.10f} {z:.10f}\n" for x, y, z in frame)
            for time, frame in ((240, velocities[1]), (280, velocities[3]))
        )
    )
    return kelvin[1::2]


def test_gpumd(tmp_path):
    expected = gpumd_run(tmp_path)
    results, said = run(tmp_path, verify=True)
    assert results["thermo_temp"].temperature == pytest.approx(expected, rel=3e-6)
    assert (results.verdicts[0].ok, said) == (True, "")
    assert not run(tmp_path, verify=True, mass=12.011)[0].verdicts[0].ok


@pytest.mark.parametrize(
    "name",
    [
        "ase/example/md.log",
        "ase/example/md.traj",
        "ase/rigid_water/md.xyz",
        "cp2k/example/md.inp",
        "cp2k/example/md-1.ener",
        "cp2k/own_name/md.inp",
        "ipi/ase_masses/heavy.extxyz",
        "ipi/ramp/input.xml",
        "ipi/beads/input.xml",
        "ipi/beads/sim.out",
        "gpumd/run.in",
        "gpumd/model.xyz",
        "gpumd/thermo.out",
    ],
)
def test_a_cut_or_mutated_file_gives_a_result_or_a_clean_error(tmp_path, name):
    folder, _, file = name.rpartition("/")
    gpumd_run(tmp_path) if folder == "gpumd" else copied(folder, tmp_path)
    data, rng, results = (tmp_path / file).read_bytes(), random.Random(2), 0
    for trial in range(12):
        at = rng.randrange(len(data))
        new = rng.choice([rng.randbytes(1), b"\n", b"9" * 25, b" nan ", b"-", b"0", b" ", bytes(4)])
        (tmp_path / file).write_bytes(data[:at] + (new + data[at + rng.choice([0, 1, 9]) :] if trial % 4 else b""))
        with contextlib.suppress(MpitempError):
            run(tmp_path, verify=True)
            results += 1
    assert results


@pytest.mark.parametrize("whole_folder", [False, True])
@pytest.mark.parametrize(
    ("folder", "trajectory", "name", "old", "new", "words"),
    [
        ("cp2k/kinds", "md-vel-1.xyz", "md.inp", "&MM", "@INCLUDE gone.inc\n&MM", "gone.inc, which is not there"),
        ("ipi/example", "sim.vel_0.xyz", "input.xml", "</system>", "", "cannot be read as i-PI's input"),
    ],
)
def test_an_input_that_cannot_be_read_is_named(tmp_path, whole_folder, folder, trajectory, name, old, new, words):
    path = copied(folder, tmp_path, trajectory) / ("" if whole_folder else trajectory)
    (tmp_path / f"bad_{name}").write_text((DATA / folder / name).read_text().replace(old, new))
    assert words in run(path)[1]
    assert whole_folder or run(path, replay=DATA / folder / name)[1] == ""
    copied(folder, tmp_path, name)
    assert run(path)[1] == ""


def test_cp2ks_missing_file_of_masses_is_named(tmp_path):
    path = copied("cp2k/example", tmp_path) / "md.inp"
    section = "&TOPOLOGY\nCONN_FILE_FORMAT PSF\nCONN_FILE_NAME gone.psf\n&END\n"
    path.write_text(path.read_text().replace("&CELL", f"{section}&CELL"))
    (tmp_path / "md-1.ener").unlink()
    assert "gone.psf, which is not there" in run(tmp_path)[1]


@pytest.mark.parametrize(
    ("held", "lost", "placed"),
    [
        ({"distance": [0, 1]}, 1, True),
        ({"distance": [1, 0, 0, 2], "angle": [0, 1, 2]}, 3, True),
        ({"distance": [0, 1], "angle": [0, 1, 2]}, 2, False),
        ({"eckart": [0, 1, 2]}, 6, False),
    ],
)
def test_ipis_constrained_dynamics(tmp_path, held, lost, placed):
    path = copied("ipi/example", tmp_path) / "input.xml"
    listed = "".join(f"<constraint mode='{mode}'><atoms>{atoms}</atoms></constraint>" for mode, atoms in held.items())
    text = path.read_text().replace("dynamics", "constrained_dynamics").replace("<timestep", f"{listed}<timestep")
    path.write_text(text.replace("<constrained_", "<fixcom>False</fixcom><constrained_"))
    results, said = run(tmp_path, groups={"part": "id 1-3"})
    assert results["thermo_temp"].dof[0] == 12 - lost
    assert results["part"].dof[0] == 9 - lost if placed else "cannot be shared out" in said
