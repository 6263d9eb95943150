"""Sound files in layouts that are not read: each is named, and its way round gives the writer's own numbers."""

import gzip
import re
import subprocess

import h5py
import numpy as np
import pytest
from support.measuring import measured
from support.trajectory_files import DATA, opened, saved, values_of

import mpitemp
from mpitemp.errors import MpitempError
from mpitemp.units import velocity_unit

SPECIAL = DATA / "special"
SPEEDS = np.random.default_rng(0).normal(0, 500, (2, 3, 3)).round(2)
"""Two frames of three atoms, in m/s."""
BOHR_PER_ATOMIC_TIME = 2.18769126e6


def text_of(header, row, unit):
    """The frames of SPEEDS in a unit of this many m/s."""
    rows = [[row.format(number, *each / unit) for number, each in enumerate(frame, 1)] for frame in SPEEDS]
    return "".join(f"{line}\n" for frame in rows for line in (*header, *frame))


OPENMX = "time=    1.000 (fs) Energy= -8.21 (Hartree) Temperature=  300.000 (Given Temp.=  300.000) Cell_Vectors= 9 0 0"
WRITTEN = {
    "OpenMX": (
        "w.md",
        text_of(["3 ", OPENMX], "   C   0.1 0.2 {0}.0  0.0 0.1 0.2 {1:.5f} {2:.5f} {3:.5f}  0 0 0 0", 1),
    ),
    "Tinker": (
        "w.vel",
        text_of(["     3  A title"], "{0:6}  CT    {1:13.6E} {2:13.6E} {3:13.6E}", 100).replace("E", "D"),
    ),
    "PQ's": ("w.vel", text_of(["3  9.0 9.0 9.0  90.0 90.0 90.0", ""], "c {1:.4f} {2:.4f} {3:.4f}", 1e-10)),
    "PQ": ("w.vel", text_of(["4  9.0 9.0 9.0", "", "X 0.0 0.0 0.0"], "c {1:.4f} {2:.4f} {3:.4f}", 1e-10)),
    "cp.x": ("w.vel", text_of(["     10  0.00120944"], " {1:.14E} {2:.14E} {3:.14E}", BOHR_PER_ATOMIC_TIME)),
    "GPUMD": ("velocity.out", text_of([], "{1:g} {2:g} {3:g}", 1e5)),
}
"""By the words that must name it, a file in its writer's layout."""


def refusal(path, **options):
    with pytest.raises(MpitempError) as caught:
        mpitemp.run(path, **options)
    assert not re.search("damaged|has no velocities", str(caught.value))
    return str(caught.value)


def converted(path, folder, atoms):
    """Runs the command in a file's refusal. Returns the file that it makes, and the unit that it says to give."""
    said = refusal(path)
    command = re.search(r"(gzip|awk) .* > velocities\.xyz", said)[0].replace("ATOMS", str(atoms))
    subprocess.run(command, shell=True, cwd=folder, check=True)
    return folder / "velocities.xyz", re.search(r'velocity.unit[=" ]+([\w/-]+)', said)[1]


@pytest.mark.parametrize("writer", WRITTEN)
def test_the_way_round_gives_the_velocities(tmp_path, writer):
    name, text = WRITTEN[writer]
    (tmp_path / "it's a run").mkdir()
    path = saved(tmp_path / "it's a run" / name, text.encode())
    assert writer in refusal(path)
    assert re.search(f"in a layout that mpitemp reads.\n.*{writer}", refusal(path.parent))
    plain, unit = converted(path, tmp_path, atoms=3)
    assert values_of(opened(plain, velocity_unit=1.0)[0]) * velocity_unit(unit) == pytest.approx(SPEEDS, rel=1e-5)


@pytest.mark.parametrize("compressed", [False, True])
def test_dftbplus(tmp_path, compressed):
    path = SPECIAL / "dftbplus/geo_end.xyz"
    if compressed:
        path = saved(tmp_path / "geo_end.xyz.gz", gzip.compress(path.read_bytes()))
    assert "DFTB+" in refusal(path, velocity_unit="A/ps", guess_masses=True)
    plain, unit = converted(path, tmp_path, atoms=3)
    printed = re.findall(r"MD Temperature:.* (\S+) K", (SPECIAL / "dftbplus/md.out").read_text())
    results, _ = measured(plain, velocity_unit=unit, guess_masses=True)
    assert results["thermo_temp"].temperature == pytest.approx(np.array(printed, float), rel=2e-4)


def test_xtb(tmp_path):
    plain, unit = converted(SPECIAL / "xtb/xtb.trj", tmp_path, atoms=3)
    hartrees = float((SPECIAL / "xtb/energies.txt").read_text().splitlines()[1].split()[3])
    series = measured(plain, velocity_unit=unit, guess_masses=True)[0]["thermo_temp"]
    assert series.temperature[0] * series.dof[0] / 2 / 315775.02 == pytest.approx(hartrees, rel=1e-2)


def test_cp2ks_atomic_format(tmp_path):
    folder = SPECIAL / "cp2k_atomic"
    assert "FORMAT ATOMIC" in refusal(folder)
    plain, unit = converted(folder / "md-vel-1.xyz", tmp_path, atoms=8)
    masses = [83.798 if atom % 3 else 39.948 for atom in range(8)]
    results, _ = measured(plain, velocity_unit=unit, mass=masses)
    assert results["thermo_temp"].temperature == pytest.approx(np.loadtxt(folder / "md-1.ener")[::3, 3], rel=1e-4)


def test_positions_are_still_read_where_they_are_plain_xyz(tmp_path):
    with_block = (SPECIAL / "xtb/xtb.trj").read_text().splitlines(keepends=True)
    without = saved(tmp_path / "xtb.trj", "".join(line for line in with_block if len(line.split()) != 3).encode())
    for path in (SPECIAL / "dftbplus/geo_end.xyz", without):
        assert opened(path, positions_only=True)[0].contents.atoms.tolist() == [3, 3, 3]


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.md", b" BEGIN header\n\n END header\n\n 0.0\n 1.5E-003  <-- T\n", "CASTEP.*\n.*ase convert -i castep-md"),
        ("CONTCAR", b"Cu\n1.0\n4 0 0\n0 4 0\n0 0 4\nCu\n1\nDirect\n0 0 0\n\n0.1 0 0\n", "CONTCAR.*\n.*ase convert"),
        ("md.cpt", b"\x00\x02\x9f\x29" + bytes(range(60)), "checkpoint.*\n.*gmx trjconv"),
    ],
)
def test_a_file_that_another_program_converts(tmp_path, name, data, words):
    for given in (saved(tmp_path / name, data), tmp_path):
        assert re.search(words, refusal(given))


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("vasprun.xml", '<?xml version="1.0"?>\n<modeling>\n', "CONTCAR holds the last ones"),
        ("other.vel", "velocities of step 1\n0.1 0.2 0.3\n", "text in a layout that mpitemp does not know"),
        ("wide.xyz", "1\n\nC 0 0 0 0.1 0.2 0.3\n", "make a file of just the names and those three"),
    ],
)
def test_a_sound_file_of_another_layout(tmp_path, name, text, words):
    said = refusal(saved(tmp_path / name, text.encode()), velocity_unit="A/ps")
    assert words in said
    assert not re.search("add (--)?velocity.unit", said)


def test_netcdf_4_is_named(tmp_path):
    with h5py.File(tmp_path / "movie.nc", "w") as file:
        for name in ("atom", "spatial", "cell_spatial", "velocities"):
            file[name] = [0.0]
    assert "nccopy" in refusal(tmp_path / "movie.nc")
