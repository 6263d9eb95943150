"""The prmtop and PSF parsers, and the folding that they share."""

import bz2
import gzip
import subprocess
import sys

import numpy as np
import pytest
from docs.topologies import write_prmtop, write_psf
from support.trajectory_files import DATA, saved
from support.twin_topologies import assert_as_mdanalysis

from mpitemp.engines.registry import load_topology
from mpitemp.model.folding import folded
from mpitemp.model.topology import MoleculeType, Topology
from mpitemp.readers.text.fortran import decimals, integers

PRMTOP = DATA / "amber/belly/system.prmtop"
WATER = {"O": 15.9994, "H1": 1.008, "H2": 1.008}
SITES = [("OH2", "ODW", 1.71636, 15.5994), ("DOH2", "DRUD", -1.71636, 0.4), ("OM", "LPDW", -1.11466, 0.001)]
SITES += [("H1", "HDW", 0.55733, 1.008), ("H2", "HDW", 0.55733, 1.008)]
LAYOUTS = {
    "PSF": "{:8} {:4} {:<4} {:4} {:4} {:4} {:14.6f}{:14.4f}       0",
    "PSF EXT CMAP XPLOR": "{:10} {:8} {:<8} {:8} {:8} {:6} {:14.6E}{:14.4f}       0   0.00000     -0.301140E-02",
    "PSF NAMD": "{} {} {} {} {} {} {} {} 0",
    "PSF EXT DRUDE": "{:10} {:8} {:<8} {:8} {:8} {:6} {:14.6f}{:14.4f}       0  -0.978250       1.30000",
}


def drude_water(layout="PSF EXT DRUDE", segment="SOLV"):
    lines = [layout, "", "       1 !NTITLE", "* two polarisable waters!", "", "      10 !NATOM"]
    lines += [LAYOUTS[layout].format(n + 1, segment, 7 + n // 5, "SWM4", *SITES[n % 5]) for n in range(10)]
    lines += ["", "       6 !NBOND: bonds", "1 4 1 5 1 2 6 9", "6 10 6 7", ""]
    lines += [f"       0 !{name}\n" for name in ("NTHETA: angles", "NPHI: dihedrals", "NIMPHI: impropers")]
    lines += [
        "       2       8 !NUMLP NUMLPH",
        *(f"  3  {at}   F -0.24  0.0  0.0" for at in (1, 5)),
        "3 1 4 5 8 6 9 10",
    ]
    return "\n".join([*lines, "", "       0 !NUMANISO", ""])


def test_a_prmtop_is_what_mdanalysis_reads():
    assert_as_mdanalysis(PRMTOP)
    assert [(kind.atoms, count) for kind, count in load_topology(PRMTOP).blocks] == [(12, 1), (4, 6)]


@pytest.mark.parametrize(("write", "name"), [(write_prmtop, "w.prmtop"), (write_psf, "w.psf")])
def test_much_water_is_one_molecule_and_a_count(tmp_path, write, name):
    write(tmp_path / name, 6000, WATER)
    topology = load_topology(tmp_path / name)
    assert [(kind.atoms, count) for kind, count in topology.blocks] == [(3, 6000)]
    assert topology.bonds[-2:].tolist() == [[17997, 17998], [17997, 17999]]
    crlf = saved(tmp_path / "crlf", (tmp_path / name).read_bytes().replace(b"\n", b"\r\n"))
    assert np.array_equal(load_topology(crlf).bonds, topology.bonds)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n"),
        lambda data: data.decode().encode("utf-16"),
        lambda data: b"\n".join(line.rstrip() for line in data.splitlines()),
        lambda data: data.replace(b"%FORMAT(5E", b"%COMMENT 100% right\n%FORMAT(5E"),
        lambda data: data.replace(b"%FLAG TITLE ", b"%FLAG CTITLE"),
        gzip.compress,
        bz2.compress,
    ],
    ids=["BOM and CRLF", "UTF-16", "stripped", "comments", "chamber", "gzip", "bzip2"],
)
def test_a_prmtop_as_it_may_be_saved(tmp_path, change):
    plain, changed = load_topology(PRMTOP), load_topology(saved(tmp_path / "system", change(PRMTOP.read_bytes())))
    for name in ("masses", "names", "resnames", "resids", "types", "elements", "bonds"):
        assert np.array_equal(getattr(changed, name), getattr(plain, name))


@pytest.mark.parametrize(("layout", "segment"), [*((layout, "SOLV") for layout in LAYOUTS), ("PSF", "")])
def test_a_psf_with_drudes_and_lone_pairs(tmp_path, layout, segment):
    topology = load_topology(saved(tmp_path / "w.psf", drude_water(layout, segment).encode()))
    assert topology.masses.tolist() == [15.5994, 0.4, 0, 1.008, 1.008] * 2
    assert topology.drudes.tolist() == [[0, 1], [5, 6]]
    assert topology.names.tolist() == [name for name, *_ in SITES] * 2
    assert topology.resnames.tolist() == ["SWM4"] * 10
    assert np.diff(topology.resids).nonzero()[0].tolist() == [4]
    assert topology.resnums.tolist() == [7] * 5 + [8] * 5
    assert len(topology.bonds) == 6


def test_a_psf_is_what_mdanalysis_reads(tmp_path):
    assert_as_mdanalysis(saved(tmp_path / "w.psf", drude_water("PSF").replace("0.0010", "0.0000").encode()))


def test_neither_parser_imports_mdanalysis(tmp_path):
    program = (
        "import sys, pathlib; from mpitemp.engines.registry import load_topology;"
        "[load_topology(pathlib.Path(name)).masses for name in sys.argv[1:]]; assert 'MDAnalysis' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program, PRMTOP, saved(tmp_path / "w", drude_water().encode())], check=True)


@pytest.mark.parametrize("seed", range(20))
def test_folding_changes_no_atom_and_no_bond(seed):
    rng = np.random.default_rng(seed)
    masses, opens, bonds = [], [], []
    for _ in range(8):
        size = int(rng.integers(1, 5))
        own, residues = rng.integers(1, 3, size), [True, *(rng.random(size - 1) < 0.3)]
        pairs = rng.integers(0, size, (rng.integers(0, 3), 2))
        for _ in range(rng.choice([1, 2, 9])):
            bonds += (pairs + len(masses)).tolist()
            masses, opens = [*masses, *own], [*opens, *residues]
    bonds = np.array([*bonds, rng.integers(0, 8, 2)])
    listed = MoleculeType(len(masses), masses=np.array(masses, float), resids=np.cumsum(opens), bonds=bonds)
    topology = Topology("folded", folded(listed))
    assert max(count for _, count in topology.blocks) > 1
    assert np.array_equal(topology.masses, listed.masses)
    assert np.array_equal(topology.resids, listed.resids)
    assert sorted(topology.bonds.tolist()) == sorted(np.sort(bonds).tolist())


def cells(*fields):
    return np.frombuffer("".join(fields).encode(), np.uint8).reshape(len(fields), -1)


def test_fortran_fields():
    values = np.random.default_rng(0).integers(0, 10 ** np.arange(1, 9), (50, 8)).ravel()
    assert np.array_equal(integers(cells(*(f"{value:8}" for value in values))), values)
    assert integers(cells("      -1", "12      ")).tolist() == [-1, 12]
    for wrong in ("        ", "   1 234", "********", "     1.5", "      1:", "      !1", "\0" * 7 + "1"):
        with pytest.raises(ValueError, match="invalid literal"):
            integers(cells("       1", wrong))
    assert decimals(cells("-999.999", "9999.001", "   -.500", "   0.007"), 3).tolist() == [
        -999.999,
        9999.001,
        -0.5,
        0.007,
    ]
    assert np.isnan(decimals(cells("********", "  1 .000", "  1-.000", "   1.00 ", "  1.0000", "     NaN"), 3)).all()
