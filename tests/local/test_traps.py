"""Inputs on which a profile could be believable and wrong, against algebra."""

import itertools
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from support.fluids import mixture, recorded

import mpitemp

DODECAHEDRON = np.array([[20, 0, 0], [0, 20, 0], [10, 10, 200**0.5]])
TURNED = {
    "primitive": 10.0 * (1 - np.eye(3)),
    "rotated": np.array([[6.0, 8, 0], [-8, 6, 0], [0, 0, 10]]),
    "left-handed": np.diag([-10.0, 10, 10]),
}


def gas(path, cell, atoms=400, column="momenta"):
    """One frame of hydrogen in extended XYZ. Returns the fractions and the last column."""
    random = np.random.default_rng(1)
    fractions, values = random.random((atoms, 3)), random.normal(0, 0.2, (atoms, 3))
    lattice = " ".join(map(repr, cell.ravel().tolist()))
    rows = ("H " + " ".join(map(repr, row)) for row in np.hstack([fractions @ cell, values]).tolist())
    comment = f'Lattice="{lattice}" Properties=species:S:1:pos:R:3:{column}:R:3 pbc="T T T"'
    path.write_text("\n".join([str(atoms), comment, *rows, ""]))
    return fractions, values


def said(call, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*arguments, **keywords)
    return result, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("cell", TURNED.values(), ids=TURNED)
def test_slabs_follow_the_edges_of_a_turned_cell(tmp_path, cell):
    fractions, _ = gas(path := tmp_path / "md.xyz", cell)
    length = np.linalg.norm(cell[0]) / 10
    for extra, span in ({}, 1), ({"range": (0, length / 2)}, 0.5):
        found, words = said(mpitemp.profile, path, along="x", bins=4, density=True, **extra)
        counts = np.histogram(fractions[:, 0], 4, (0, span))[0]
        assert np.array_equal(found.count, counts)
        assert found.position == pytest.approx((np.arange(4) + 0.5) / 4 * span * length)
        assert found.density == pytest.approx(counts * 1.008 * 1660.539 * 4 / span / abs(np.linalg.det(cell)))
        assert "follow its edges" in words
    with pytest.raises(mpitemp.MpitempError, match="tubes need a cell"):
        mpitemp.profile(path, along="rz")


@pytest.mark.parametrize(("along", "reach"), [("r", 1.0), ("r", 1.3), ("rz", 0.8), ("rz", 1.2), ("rx", 0.6)])
def test_shells_and_tubes_are_whole_in_a_dodecahedron(tmp_path, along, reach):
    fractions, _ = gas(path := tmp_path / "md.xyz", DODECAHEDRON)
    shifts = np.array([*itertools.product(range(-3, 3), repeat=3)])
    images = ((fractions[:, None] + shifts) @ DODECAHEDRON - (3, 4, 5)) / 10
    if along != "r":
        axis = "xyz".index(along[1])
        images[np.abs(images[..., axis]) > DODECAHEDRON[axis, axis] / 20] = np.inf
        images = np.delete(images, axis, axis=2)
    counts = np.histogram(np.linalg.norm(images, axis=2).min(axis=1), 5, (0, reach))[0]
    found = mpitemp.profile(path, along=along, bins=5, range=(0, reach), center=(0.3, 0.4, 0.5))
    assert np.array_equal(found.count, counts)


def test_masses_atom_by_atom_divide_momenta(tmp_path):
    _, momenta = gas(path := tmp_path / "md.xyz", DODECAHEDRON)
    masses = np.tile([1.008, 2.014], 200)
    found, words = said(mpitemp.run, path, mass=masses, computes=["T all temp"])
    electron_volts = (momenta**2 / masses[:, None]).sum() / 2
    assert found["T"].kinetic_energy[0] == pytest.approx(electron_volts * 96.48533, rel=1e-6)
    assert "differs" in words
    assert "differs" not in said(mpitemp.run, path, mass=np.full(400, 1.008))[1]


@pytest.mark.parametrize("every", [2, 200])
def test_a_mean_flow_of_close_frames_is_told(tmp_path, every):
    mixture(tmp_path, "fix move all nve\n" + recorded(40 * every, every))
    found, words = said(mpitemp.profile, tmp_path, by="atom", flow="mean")
    whole = mpitemp.profile(tmp_path, by="atom", flow="none")
    low = found.temperature.mean() < 0.97 * whole.temperature.mean()
    assert low == (every == 2) == ("takes for flow" in words)


def test_an_atom_group_is_what_a_profile_and_a_check_work_on(tmp_path):
    import MDAnalysis

    example = Path(__file__).parents[1] / "data/gromacs/example"
    for name in ("md.tpr", "md.trr"):
        shutil.copy(example / name, tmp_path)
    water = MDAnalysis.Universe(tmp_path / "md.tpr", tmp_path / "md.trr").select_atoms("resname SOL")
    assert 0 < len(water) < len(water.universe.atoms)
    found = mpitemp.profile(water, by="resname")
    assert (found.label, found.count.tolist()) == (("SOL",), [len(water)])
    assert mpitemp.check(water)["solute/solvent"].status == "skipped"


def test_a_profile_with_whole_steps_raises_no_false_alarm():
    run = Path(__file__).parents[1] / "data/gromacs/alchemy"
    found, words = said(mpitemp.profile, run, by="resname", whole_step=True)
    assert "differs" not in words
    assert "taken as they are stored" in words
    assert np.array_equal(found.temperature, mpitemp.profile(run, by="resname").temperature, equal_nan=True)
