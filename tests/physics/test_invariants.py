"""What must not change a temperature."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mpitemp
from mpitemp.physics.sums import as_matrices
from mpitemp.spec import BinAxis, ChunksByBin, ChunksByMolecule, Sphere, TempChunk, TempRegion

ATOMS = 300
SEEDS = pytest.mark.parametrize("seed", range(5))
BY_MOLECULE = TempChunk("T", chunks=ChunksByMolecule(), com=True, cdof=-3)
BY_LAYER = TempChunk("T", chunks=ChunksByBin((BinAxis("x", "lower", 2.5),)), com=True)
IN_SPHERE = TempRegion("T", region=Sphere((0, 0, 0), 9))


def system(seed):
    draw = np.random.default_rng(seed)
    positions = draw.uniform(0, 10, (ATOMS, 3))
    return {
        "velocities": draw.normal(size=(ATOMS, 3)),
        "masses": draw.uniform(1, 20, ATOMS),
        "positions": positions,
        "unwrapped": positions,
        "omega": draw.normal(size=(ATOMS, 3)),
        "radius": draw.uniform(0, 1, ATOMS).round(1),
        "molecules": draw.integers(1, 30, ATOMS),
    }


def measured(compute, atoms):
    return mpitemp.temperature(**atoms, units="lj", compute=compute, box=[10] * 3, box_rate=[0.1, 0.2, -0.3])


@SEEDS
@pytest.mark.parametrize("compute", ["temp", "temp/com", "temp/rotate", "temp/sphere", BY_MOLECULE, IN_SPHERE], ids=str)
def test_a_rotation_turns_the_tensor_and_leaves_the_temperature(compute, seed):
    atoms, turn = system(seed), Rotation.from_rotvec(np.random.default_rng(seed).normal(size=3)).as_matrix()
    turned = {name: values @ turn.T if values.ndim == 2 else values for name, values in atoms.items()}
    before, after = measured(compute, atoms), measured(compute, turned)
    assert after.temperature == pytest.approx(before.temperature, rel=1e-13)
    expected = turn @ as_matrices(before.tensor) @ turn.T
    np.testing.assert_allclose(as_matrices(after.tensor), expected, rtol=0, atol=1e-13 * expected.max())


@SEEDS
@pytest.mark.parametrize(
    "compute",
    [
        "temp",
        "temp/com",
        "temp/rotate",
        "temp/sphere",
        "temp/deform",
        "temp/profile 1 1 0 xy 2 3",
        BY_MOLECULE,
        BY_LAYER,
    ],
    ids=str,
)
def test_the_order_of_the_atoms_changes_no_bit(compute, seed):
    atoms, order = system(seed), np.random.default_rng(seed).permutation(ATOMS)
    before, after = measured(compute, atoms), measured(compute, {name: rows[order] for name, rows in atoms.items()})
    assert (after.temperature, *after.tensor) == (before.temperature, *before.tensor)


@SEEDS
@pytest.mark.parametrize("compute", ["temp/com", "temp/rotate", "temp/profile 1 1 1 z 4", BY_MOLECULE], ids=str)
def test_a_boost_a_million_times_the_thermal_speed(compute, seed):
    atoms, boost = system(seed), np.array([1e6, -2e6, 0.5e6])
    # On this grid the boosted velocities are exact, so any error is the analysis's.
    atoms["velocities"] = np.round(atoms["velocities"] * 2**24) / 2**24
    before, after = measured(compute, atoms), measured(compute, {**atoms, "velocities": atoms["velocities"] + boost})
    assert after.temperature == pytest.approx(before.temperature, rel=1e-10)
    np.testing.assert_allclose(after.tensor, before.tensor, rtol=0, atol=1e-10 * before.tensor.max())


@SEEDS
def test_a_rigid_spin_is_no_heat_under_temp_rotate(seed):
    atoms = system(seed)
    spun = atoms["velocities"] + np.cross([30, -50, 20], atoms["positions"])
    expected = measured("temp/rotate", atoms).temperature
    assert measured("temp/rotate", {**atoms, "velocities": spun}).temperature == pytest.approx(expected, rel=1e-12)


@SEEDS
def test_groups_add_up_to_the_whole(seed):
    atoms = system(seed)
    some = np.random.default_rng(seed).random(ATOMS) < 0.3
    parts = [measured("T part temp/sphere", {**atoms, "groups": {"part": mask}}) for mask in (some, ~some)]
    whole = measured("temp/sphere", atoms)
    np.testing.assert_allclose(parts[0].tensor + parts[1].tensor, whole.tensor, rtol=1e-12)
    assert parts[0].dof + parts[1].dof == whole.dof - 3
