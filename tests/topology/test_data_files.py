import gzip
import subprocess
import sys
import warnings

import numpy as np
import pytest
from support.live_lammps import lammps_in, run_lammps

from mpitemp.engines.registry import load_topology as load
from mpitemp.errors import MpitempError, MpitempWarning

WATER = """LAMMPS data file via write_data

4 atoms
2 atom types
2 bonds
1 bond types
1 angles
1 angle types

-1 9 xlo xhi
0 11 ylo yhi
2 14 zlo zhi
1 -2 3 xy xz yz

Atom Type Labels

1 OW
2 HW

Bond Type Labels

1 OW-HW

Masses

OW 15.9994 # oxygène
HW 1.008

Bond Coeffs # harmonic

1 500 1

Atoms # full

9000000000000 7 HW 0.4 2.5 2 3 0 0 1
12 7 OW -0.8 1.5 2 3 0 0 1
30 7 2 0.4 1.25 2.75 3 0 -1 1
5 0 1 0 5 5 5 0 0 0

Bonds

1 OW-HW 12 30
2 1 9000000000000 12

Angles

1 1 30 12 9000000000000
"""
ARRAYS = ("ids", "types", "molecules", "masses", "bonds", "bond_types", "angles", "positions", "images")


def loaded(folder, text, **options):
    path = folder / "my system.txt"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load(path, **options)


def assert_same(one, other):
    for name in ARRAYS:
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name), name)


def test_everything_in_a_molecular_file(tmp_path):
    topology = loaded(tmp_path, WATER)
    assert topology.ids.tolist() == [5, 12, 30, 9000000000000]
    assert topology.types.tolist() == [1, 1, 2, 2]
    assert (topology.type_names, topology.bond_type_names) == ({1: "OW", 2: "HW"}, {1: "OW-HW"})
    assert topology.molecules.tolist() == [0, 7, 7, 7]
    assert topology.masses.tolist() == [15.9994, 15.9994, 1.008, 1.008]
    assert (topology.bonds.tolist(), topology.angles.tolist()) == ([[1, 2], [3, 1]], [[2, 1, 3]])
    assert (topology.positions[2].tolist(), topology.images[2].tolist()) == ([1.25, 2.75, 3], [0, -1, 1])
    assert topology.box.vectors.tolist() == [[[10, 0, 0], [1, 11, 0], [-2, 3, 12]]]
    assert topology.box.origin.tolist() == [[-1, 0, 2]]
    assert topology.own_units and not topology.masses_guessed


@pytest.mark.parametrize(
    "saved",
    [
        WATER.replace("\n", " \t\r\n").encode("utf-8-sig"),
        WATER.replace(" ", "\t").replace("\n", "\n\n").encode("latin-1"),
        WATER.encode("utf-16"),
        gzip.compress(WATER.encode()),
        WATER.replace("Atoms # full", "Atoms").encode(),
        WATER.replace("Atoms # full", "Atoms # full/kk").encode(),
    ],
    ids=["crlf", "tabs", "utf-16", "gzip", "no style", "kokkos"],
)
def test_however_it_was_saved(tmp_path, saved):
    assert_same(loaded(tmp_path, saved), loaded(tmp_path, WATER))


SPHERES = "set atom * diameter 1.3\nset atom 2 diameter 0\nset atom * mass 2.2\nset atom 3 mass 0.7"
ELLIPSOIDS = "set atom 1*3 shape 1 2 3.5\nset atom * mass 2.2"


@pytest.mark.parametrize(
    ("style", "dimension", "setup"),
    [
        *((style, 3, "") for style in ("atomic", "charge", "bond", "angle", "molecular", "full", "dipole", "electron")),
        ("sphere", 3, SPHERES),
        ("sphere", 2, SPHERES),
        ("ellipsoid", 3, ELLIPSOIDS),
        ("ellipsoid", 2, ELLIPSOIDS),
        ("line", 2, "set atom 1*3 length 1.7\nset atom * mass 2.2"),
        ("tri", 3, "set atom 1*3 tri 1.7\nset atom * mass 2.2"),
        ("hybrid sphere molecular", 3, SPHERES),
        ("hybrid full dipole sphere", 3, SPHERES),
        ("hybrid bond ellipsoid", 3, ELLIPSOIDS),
        ("hybrid sphere ellipsoid", 3, f"{SPHERES}\n{ELLIPSOIDS}"),
    ],
)
def test_atoms_are_what_lammps_reads(tmp_path, style, dimension, setup):
    start = f"dimension {dimension}\natom_style {style}\natom_modify map yes\n"
    by_type = "" if setup and not {"molecular", "full", "bond"} & set(style.split()) else "mass 1 3.5\nmass 2 0.25"
    run_lammps(
        tmp_path,
        f"""{start}region box block -2 5 1 6 -0.5 0.5
        create_box 2 box
        create_atoms 1 random 5 1 NULL
        set atom 2*3 type 2
        {by_type}
        {setup}
        write_data system""",
    )
    with lammps_in(tmp_path) as lammps:
        lammps.commands_string(f"{start}read_data system\nvariable m atom mass")
        order = np.argsort(lammps.numpy.extract_atom("id")[:5])
        masses = lammps.numpy.extract_variable("m", "all", 1)[order]
        types, positions = (lammps.numpy.extract_atom(name)[order] for name in ("type", "x"))
    topology = load(tmp_path / "system", atom_style=style if "hybrid" in style else None)
    np.testing.assert_allclose(topology.masses, masses, rtol=1e-14)
    np.testing.assert_array_equal(topology.types, types)
    np.testing.assert_allclose(topology.positions, positions, rtol=1e-14)
    if "hybrid" in style:
        with pytest.raises(MpitempError, match="--atom-style"):
            load(tmp_path / "system")


def test_a_general_triclinic_box_is_turned_as_lammps_turns_it(tmp_path):
    box = "4 1 0.5 avec\n-1 5 1 bvec\n0.5 -1 6 cvec\n1 2 3 abc origin"
    topology = loaded(tmp_path, f"\n1 atoms\n1 atom types\n{box}\n\nAtoms\n\n1 1 2 4 6\n")
    with lammps_in(tmp_path) as lammps:
        lammps.command("read_data 'my system.txt'")
        np.testing.assert_allclose(topology.positions, lammps.numpy.extract_atom("x")[:1])
        np.testing.assert_allclose(topology.box.vectors[0, [1, 2, 2], [0, 1, 0]], lammps.extract_box()[2:5])
    assert np.isnan(topology.masses).all()


def test_an_unnamed_style_is_taken_only_when_it_is_sure(tmp_path):
    def text(row):
        return f"title\n1 atoms\n2 atom types\n\nAtoms\n\n{row}\n"

    assert loaded(tmp_path, text("1 2 0.5 0 0 0")).types.tolist() == [2]
    assert loaded(tmp_path, text("1 7 1 0 0 0")).molecules.tolist() == [7]
    assert loaded(tmp_path, text("1 2 0.5 3.0 0 0 0")).radii.tolist() == [0.25]
    with pytest.raises(MpitempError, match=r"(?s)fit charge and molecular alike.*--atom-style"):
        loaded(tmp_path, text("1 2 1 0 0 0"))
    assert loaded(tmp_path, text("1 2 1 0 0 0"), atom_style="bond").types.tolist() == [1]
    with pytest.raises(MpitempError, match="'fool' is not an atom style"):
        loaded(tmp_path, text("1 2 1 0 0 0"), atom_style="fool")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4 atoms", "400000000000000 atoms", "promises 400000000000000 rows, and there are 4"),
        ("2 bonds", "-2 bonds", "not a number of bonds"),
        ("1.25 2.75", "1.25 2.7.5", r"line 37 \(Atoms\): '2.7.5' is not a valid y"),
        ("1.25 2.75", "1.25 nan", "line 37.*y is not a finite number"),
        ("1.25 2.75", "1.25", "line 37.*expected 10 values"),
        ("30 7 2", "12 7 2", "line 37.*atom id 12 appears twice"),
        ("30 7 2", "30 7 3", "line 37.*not one of the header's 2 atom types"),
        ("30 7 2", "3" + "0" * 30 + " 7 2", "line 37.*not a valid id"),
        ("12 30\n", "12 31\n", r"line 42 \(Bonds\).*not in the Atoms section"),
        ("HW 1.008", "HW -1", "mass is negative"),
        ("0 11 ylo", "11 0 ylo", "no volume"),
        ("# full", "# atomic", "(?s)has 5 columns.*--atom-style"),
    ],
)
def test_damage_is_named(tmp_path, old, new, message):
    with pytest.raises(MpitempError, match=message):
        loaded(tmp_path, WATER.replace(old, new))


def test_a_missing_last_newline_is_allowed_in_a_handwritten_file(tmp_path):
    with pytest.warns(MpitempWarning, match="may be cut short"):
        assert len(loaded(tmp_path, WATER.replace("via write_data", "").rstrip())) == 4


def test_a_truncated_file_is_refused(tmp_path):
    data = WATER.encode()
    for size in range(len(data)):
        with pytest.raises(MpitempError):
            loaded(tmp_path, data[:size])


def test_a_mutated_file_is_read_or_refused(tmp_path):
    random, refused = np.random.default_rng(1), 0
    pieces = [b"", b"\0", b"\n", b" ", b"-", b"#", b"9" * 25, b"e999", b"\xff", b"0", b"Atoms\n", b"x", b"\x0c", b"_1"]
    for _ in range(1000):
        data = bytearray(WATER.encode())
        for at in random.integers(len(data), size=random.integers(1, 3)):
            data[at : at + random.integers(3)] = pieces[random.integers(len(pieces))]
        try:
            with warnings.catch_warnings(action="ignore", category=MpitempWarning):
                topology = loaded(tmp_path, bytes(data))
            assert np.isfinite(topology.positions).all() and (np.diff(topology.ids) > 0).all()
        except MpitempError:
            refused += 1
    assert 300 < refused < 1000


def test_a_lammps_system_needs_neither_mdanalysis_nor_scipy(tmp_path):
    (tmp_path / "system").write_text(WATER)
    script = """import sys, pathlib, numpy
from mpitemp.model.constraints import Shake
from mpitemp.engines.registry import load_topology
from mpitemp.topology import constraints, selections
topology = load_topology(pathlib.Path("system"))
selections.parse("type 1 and not mol 2")
constraints.suggest(topology, topology.masses)
fix = Shake(bond_types=(1,), angle_types=(1,))
constraints.find_constraints([fix], topology, topology.masses, lambda _: numpy.ones(4, bool), 3).shares(None, None)
assert not {"MDAnalysis", "scipy"} & sys.modules.keys()"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


ODD_FILE = """3 atoms is only the title
2 atom types
3 atoms # a comment
1 bonds
1 bond types
1 crossterms
-5 5 xlo xhi

Masses
type mass
1 12.0
2 0.5

Bond Coeffs # harmonic

1 50 0

Atoms # molecular
7 7 1 0 0 0
  3 1 2 1 0 0
  1 1 1 0 0 0
  2 2 1 {minus}2 0 0

CS-Info

1 1
2 2
3 1

Bonds
Number Type First Second
1 1 1 3

i_my.flag

1 0
2 0
3 1
"""


@pytest.mark.parametrize(("minus", "padding"), [("-", 0), ("\N{MINUS SIGN}", 0), ("-", 300_000)])
def test_a_file_is_read_as_read_data_reads_it(minus, padding, tmp_path):
    """Fixes' sections under any title, and text under a title. A large file goes through the compiled parser."""
    text = ODD_FILE.format(minus=minus).replace("\nCS-Info", "\n" * padding + "\nCS-Info")
    (tmp_path / "data").write_text(text, encoding="utf-8")
    topology = load(tmp_path / "data")
    assert topology.masses.tolist() == [12, 12, 0.5]
    assert topology.positions[:, 0].tolist() == [0, -2, 1]
    assert topology.bonds.tolist() == [[0, 2]]
