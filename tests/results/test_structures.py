"""Profiles as PDB and XYZ files, with the atoms that their rows stand for."""

import shutil
from dataclasses import replace

import MDAnalysis
import numpy as np
import pytest
from support.small_runs import gas
from support.stored_runs import DATA

import mpitemp
from mpitemp.box import Boxes

TRR, TPR, GRO = (DATA / "gromacs" / f"flexible.{suffix}" for suffix in ("trr", "tpr", "gro"))
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def residues():
    return mpitemp.profile(TRR, top=TPR, by="residue")


@pytest.fixture
def four(tmp_path):
    """Atoms with the temperatures 1/3, 4/3, 3 and 12 in two frames, and 10,000 times as much in two more."""
    positions = np.tile([[1.0, 1, 1], [2, 2, 2], [1, 1, 7], [2, 2, 8]], (4, 1, 1))
    velocities = np.array([1, 1, 100, 100])[:, None, None] * [[1.0, 0, 0], [-2, 0, 0], [3, 0, 0], [-6, 0, 0]]
    return {**gas(tmp_path / "gas.dump", positions, velocities), "flow": "none", "extra_dof": 0}


@pytest.fixture
def run(tmp_path):
    """The run as MDAnalysis reads it. That leaves an index beside the trajectory, so it reads a copy."""
    return MDAnalysis.Universe(TPR, shutil.copy(TRR, tmp_path))


def opened(profile, folder):
    mpitemp.save(profile, folder / "out.pdb")
    return MDAnalysis.Universe(folder / "out.pdb")


def test_a_pdb_is_the_runs_structure_with_each_residues_temperature(residues, run, tmp_path):
    written, own = opened(residues, tmp_path), MDAnalysis.Universe(GRO)
    for name in ("names", "resnames", "resids"):
        assert list(getattr(written.atoms, name)) == list(getattr(own.atoms, name))
    assert written.atoms.tempfactors == pytest.approx(residues.temperature[own.atoms.resindices], abs=0.006)
    assert written.dimensions == pytest.approx(run.dimensions, abs=0.006)
    moved = MDAnalysis.lib.distances.calc_bonds(written.atoms.positions, run.atoms.positions, run.dimensions)
    assert moved.max() < 2e-3
    ends = written.atoms.positions[run.bonds.indices]
    assert np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).max() < 2.5


@pytest.mark.parametrize("by", ["chain", "mol", "atom"])
def test_other_labels_colour_their_atoms(by, tmp_path):
    found = mpitemp.profile(TRR, top=TPR, by=by, output=tmp_path / "out.pdb")
    factors = MDAnalysis.Universe(tmp_path / "out.pdb").atoms.tempfactors
    assert np.unique(factors) == pytest.approx(np.unique(np.nan_to_num(found.temperature).round(2)), abs=0.06)


def test_each_window_is_a_model_and_any_temperature_fits(four, tmp_path):
    written = opened(mpitemp.profile(**four, by="atom", window=2), tmp_path)
    factors = np.array([frame.data["tempfactor"].copy() for frame in written.trajectory])
    assert factors == pytest.approx(np.outer([1, 1e4], [1 / 3, 4 / 3, 3, 12]), rel=1e-4)


def test_a_large_system_with_hostile_names_keeps_its_columns(four, tmp_path):
    found, atoms = mpitemp.profile(**four, by="atom"), 100_004
    rows, words = np.arange(atoms), np.resize(["a\nEND", "水", "toolong", ""], atoms)
    large = found.structure._replace(
        owners=rows % 4,
        ids=rows + 1,
        positions=np.column_stack([rows, -rows, 0 * rows]) / 4,
        residue_numbers=rows // 4 + 1,
        **dict.fromkeys(["names", "elements", "residue_names", "insertions", "chains"], words),
    )
    found.temperature[:] = [np.nan, 2.5e7, 300, 1234.56]
    mpitemp.save(replace(found, structure=large), tmp_path / "out.pdb")
    lines = (tmp_path / "out.pdb").read_text("ascii").splitlines()[-atoms - 1 : -1]
    assert {len(line) for line in lines} == {78}
    assert [(float(line[54:60]), float(line[60:66])) for line in lines[-4:]] == [
        (0, 0),
        (1, 2.5e7),
        (1, 300),
        (1, 1234.6),
    ]
    assert [float(lines[-4][start:stop]) for start, stop in ((6, 11), (22, 26), (38, 46))] == [1, 5001, -25000]


def test_a_molecule_is_made_whole_unless_it_is_endless(residues):
    x = np.array([8.0, 1, 4, 7, 0, 3, 6, 9])
    chain, ring = [[0, 1], [1, 2], [2, 3]], [[4, 5], [5, 6], [6, 7], [7, 4]]
    box = Boxes(10 * np.eye(3)[None], None)
    both = residues.structure._replace(positions=np.outer(x, [1, 0, 0]), bonds=np.array(chain + ring), box=box)
    assert both.whole_positions()[:, 0] == pytest.approx([8, 11, 14, 17, 0, 3, 6, 9])


@pytest.mark.parametrize("asked", [{"by": "type"}, {"by": "atom", "along": "z"}])
def test_rows_that_are_not_atoms_are_refused_before_any_reading(asked, tmp_path):
    with pytest.raises(mpitemp.MpitempError, match="each residue, chain, molecule or atom"):
        mpitemp.profile(tmp_path / "absent.trr", output=tmp_path / "out.pdb", **asked)


def test_a_saved_result_has_no_atoms(residues, tmp_path):
    mpitemp.save(residues, tmp_path / "out.json")
    with pytest.raises(mpitemp.MpitempError, match="needs the atoms' positions"):
        opened(mpitemp.load(tmp_path / "out.json"), tmp_path)


def test_xyz_has_the_elements_and_the_box(run, tmp_path):
    mpitemp.profile(TRR, top=TPR, by="atom", output=tmp_path / "out.xyz")
    _, comment, *rows = (tmp_path / "out.xyz").read_text().splitlines()
    assert [row.split()[0] for row in rows] == list(run.atoms.elements)
    edges = np.array(comment.split('"')[1].split(), float)
    assert 10 * edges == pytest.approx(run.trajectory.ts.triclinic_dimensions.ravel(), abs=1e-4)
