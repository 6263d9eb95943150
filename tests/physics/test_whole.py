"""temp/rotate on a trajectory with no image flags."""

import MDAnalysis
import numpy as np
import pytest

import mpitemp

SIDE, ATOMS = 20.0, 30
pytestmark = pytest.mark.filterwarnings("ignore")


def spinning_chain(folder, length, box):
    """A bent chain that moves as one body across the box's sides, and the same with thermal motion added."""
    draw = np.random.default_rng(5)
    places = np.linspace(0, length, ATOMS)[:, None] * [1, 0.2, 0.1] + draw.normal(0, 0.2, (ATOMS, 3)) + 17
    arms = places - places.mean(axis=0)
    rigid = np.array([3, -1, 2]) + np.cross([0.1, 0.5, -0.3], arms)
    noise = draw.normal(0, 2, (ATOMS, 3))
    # What is left once the motions of a rigid body are fitted to the noise.
    modes = np.array(
        [*(np.tile(axis, ATOMS) for axis in np.eye(3)), *(np.cross(axis, arms).ravel() for axis in np.eye(3))]
    )
    thermal = noise.ravel() - modes.T @ np.linalg.lstsq(modes.T, noise.ravel())[0]
    universe = MDAnalysis.Universe.empty(ATOMS, trajectory=True, velocities=True)
    universe.dimensions = [SIDE, SIDE, SIDE, 90, 90, 90] if box else None
    universe.atoms.positions, universe.atoms.velocities = places % SIDE if box else places, rigid + noise
    with MDAnalysis.Writer(str(folder / "chain.trr"), ATOMS) as writer:
        writer.write(universe.atoms)
    rows = [f"{n} 1 1 0 0 0" for n in range(1, ATOMS + 1)]
    (folder / "chain.data").write_text(
        "\n".join(["chain", f"{ATOMS} atoms", "1 atom types", "", "Atoms # molecular", "", *rows, ""])
    )
    return folder / "chain.trr", 0.5 * 12 * (thermal**2).sum() / 100  # kJ/mol, from Å/ps


@pytest.mark.parametrize(("length", "box", "top"), [(40, False, None), (8, True, None), (15, True, "chain.data")])
def test_the_group_is_made_whole(length, box, top, tmp_path):
    path, energy = spinning_chain(tmp_path, length, box)
    results = mpitemp.run(path, computes="T all temp/rotate", mass=12, top=top and tmp_path / top)
    assert results["T"].kinetic_energy == pytest.approx([energy], rel=1e-5)


@pytest.mark.parametrize(
    ("length", "top", "why"), [(15, None, "over half the box"), (25, "chain.data", "spans the box")]
)
def test_a_group_that_cannot_be_is_refused(length, top, why, tmp_path):
    path, _ = spinning_chain(tmp_path, length, box=True)
    with pytest.raises(mpitemp.MpitempError, match=why):
        mpitemp.run(path, computes="T all temp/rotate", mass=12, top=top and tmp_path / top)
