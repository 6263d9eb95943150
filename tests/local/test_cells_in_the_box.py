"""Cells at the sides of the box: sheared images, open sides, atoms left out; and extra freedom and old checkpoints."""

import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support.held_systems import HeldSystem

import mpitemp
from mpitemp import MpitempWarning
from mpitemp.api import identity
from mpitemp.errors import MpitempNote

LJ, SIDE, RATE, ATOMS = {"units": "lj", "mass": 1}, 10.0, 0.8, 300


def dump(path, positions, velocities, bounds, sides="pp pp pp"):
    """`bounds` has, for each frame, the three lines of the box. Atoms of type 2 are the first five."""
    lines = []
    for step, (values, box) in enumerate(
        zip(np.concatenate([positions, velocities], -1).tolist(), bounds, strict=True)
    ):
        lines += ["ITEM: TIMESTEP", str(20 * step), "ITEM: NUMBER OF ATOMS", str(len(values))]
        lines += [f"ITEM: BOX BOUNDS {sides}", *box, "ITEM: ATOMS id type x y z vx vy vz"]
        lines += [" ".join(map(str, [atom + 1, 2 if atom < 5 else 1, *each])) for atom, each in enumerate(values)]
    path.write_text("\n".join([*lines, ""]))
    return path


def said_by(*arguments, **keywords):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        return mpitemp.profile(*arguments, **keywords), said


@pytest.fixture
def sheared(tmp_path):
    """Atoms that move with the box's flow and have no heat. Some have strayed out of the box along y."""
    tilts = RATE * SIDE * 0.1 * np.arange(5)
    positions = np.random.default_rng(1).uniform([0, -0.2, 0], [SIDE, SIDE + 0.2, SIDE], (5, ATOMS, 3))
    positions[..., 0] += tilts[:, None] * positions[..., 1] / SIDE
    bounds = [[f"0 {SIDE + tilt} {tilt}", f"0 {SIDE} 0", f"0 {SIDE} 0"] for tilt in tilts]
    velocities = RATE * positions[..., 1:2] * [1, 0, 0]
    return dump(tmp_path / "dump.lammpstrj", positions, velocities, bounds, "xy xz yz pp pp pp"), positions


@pytest.mark.parametrize("flow", ["frame", "mean"])
@pytest.mark.parametrize(
    ("cells", "start"), [({}, 0), ({"center": (0, 0, 0)}, -5), ({"range": (7, 17)}, 7), ({"center": (0, 9, 0)}, 4)]
)
def test_an_image_has_its_own_velocity(sheared, cells, start, flow):
    path, heights = sheared[0], sheared[1][..., 1]
    fix = ["timestep 0.005", f"fix shear all deform 1 xy erate {RATE} remap v"]
    found = mpitemp.profile(path, **LJ, lammps=fix, along="y", bins=5, flow=flow, window=1, **cells)
    images = start + (heights - start) % SIDE
    slabs = [own[((own - start) // 2) == slab] for own in images for slab in range(5)]
    np.testing.assert_allclose(found.flow[:, 0], [RATE * own.mean() for own in slabs], atol=1e-9)
    np.testing.assert_allclose(found.temperature, [RATE**2 * own.var(ddof=1) / 3 for own in slabs], rtol=1e-8)


def test_shells_across_a_sheared_side_hold_images_too(sheared):
    fix = ["timestep 0.005", f"fix shear all deform 1 xy erate {RATE} remap v"]
    found = mpitemp.profile(
        sheared[0], **LJ, lammps=fix, along="r", center=(1, 0, 1), range=(0, 3), bins=1, flow="none"
    )
    heights = []
    for frame, positions in enumerate(sheared[1]):
        for steps in product(range(-2, 3), repeat=3):
            images = positions + SIDE * np.add(steps, [steps[1] * RATE * 0.1 * frame, 0, 0])
            heights += images[np.linalg.norm(images - [1, 0, 1], axis=1) < 3, 1].tolist()
    assert found.temperature[0] == pytest.approx(RATE**2 * np.mean(np.square(heights)) / 3, rel=1e-9)


def test_shear_that_no_file_explains_is_a_doubt(sheared):
    with pytest.warns(MpitempWarning, match="an image has a velocity of its own"):
        mpitemp.profile(sheared[0], **LJ, along="y", bins=5, center=(0, 0, 0))


def gas(tmp_path, sides, lengths=(SIDE,) * 3):
    """The first five atoms lie near the top along z, and sink from frame to frame."""
    random = np.random.default_rng(2)
    positions = random.uniform(0, 1, (len(lengths), ATOMS, 3)) * np.reshape(lengths, (-1, 1, 1))
    positions[:, :5, 2] = (8.5 - np.arange(len(lengths)))[:, None]
    velocities = random.normal(size=positions.shape)
    bounds = [[f"0 {length}"] * 3 for length in lengths]
    return dump(tmp_path / "dump.lammpstrj", positions, velocities, bounds, sides), positions, velocities


def test_cells_about_a_point_cover_an_open_side(tmp_path):
    path, positions, _ = gas(tmp_path, "pp pp ff")
    found, said = said_by(path, **LJ, along="z", bins=5, center=(0, 0, 9), density=True)
    np.testing.assert_allclose(found.position, [-8, -6, -4, -2, 0], atol=1e-12)
    np.testing.assert_allclose(found.count, np.histogram(positions[..., 2], 5, (0, SIDE))[0] / 3)
    assert not said


def test_cells_about_a_group_cover_an_open_side_and_keep_their_distances(tmp_path):
    path, positions, _ = gas(tmp_path, "pp pp ff")
    asked = {"along": "z", "bins": 6, "center": "top", "groups": {"top": "type 2"}, "within": "all"}
    found, said = said_by(path, **LJ, **asked)
    width = found.position[1] - found.position[0]
    edges = np.append(found.position, found.position[-1] + width) - width / 2
    np.testing.assert_allclose(found.count, np.histogram(positions[..., 2] - positions[:, :1, 2], edges)[0] / 3)
    assert found.count.sum() == pytest.approx(ATOMS)
    assert not said
    with pytest.warns(MpitempWarning, match="out of the box, so their density reads too low"):
        mpitemp.profile(path, **LJ, **asked, density=True)


def test_atoms_beyond_the_shells_are_counted(tmp_path):
    path, positions, _ = gas(tmp_path, "pp pp pp")
    share = (np.linalg.norm(positions - SIDE / 2, axis=-1) >= SIDE / 2).mean()
    with pytest.warns(MpitempNote, match=f"{share:.2%} of the 300 atoms lie beyond the outermost shell"):
        mpitemp.profile(path, **LJ, along="r", bins=2, window=2)
    assert not said_by(path, **LJ, along="r", bins=2, range=(0, 5), density=True)[1]


@pytest.mark.parametrize(
    ("sides", "lengths", "cells"),
    [
        ("pp pp pp", (10, 9, 9), {"along": "r"}),
        ("pp pp ff", (10, 10), {"along": "r", "center": (5, 5, 8), "range": (0, 4)}),
        ("pp pp ff", (10, 10), {"along": "z", "range": (4, 12)}),
        ("pp pp pp", (10, 9), {"along": "z", "range": (0, 10)}),
    ],
)
def test_cells_that_reach_out_of_the_box_are_told_of(tmp_path, sides, lengths, cells):
    path = gas(tmp_path, sides, lengths)[0]
    with pytest.warns(MpitempNote, match="out of the box"):
        mpitemp.profile(path, **LJ, **cells, bins=4)
    with pytest.warns(MpitempWarning, match="out of the box, so their density reads too low"):
        mpitemp.profile(path, **LJ, **cells, bins=4, density=True)


@pytest.mark.parametrize("cells", [{"by": "type"}, {"along": "z", "bins": 3}])
@pytest.mark.parametrize("flow", ["none", "mean"])
def test_extra_freedom_is_shared_by_mass(tmp_path, flow, cells):
    path = gas(tmp_path, "pp pp pp")[0]
    plain, charged = (mpitemp.profile(path, **LJ, **cells, flow=flow, **extra) for extra in ({}, {"extra_dof": 6}))
    np.testing.assert_allclose(plain.dof - charged.dof, 6 * plain.count / ATOMS, rtol=1e-9)


def test_a_checkpoint_without_the_exact_count_starts_again(tmp_path, monkeypatch):
    run = HeldSystem(np.random.default_rng(3), ["triangle"] * 4, 30).written(tmp_path) | {"along": "xyz", "bins": 13}
    whole, seen = mpitemp.profile(**run), []
    of_profile, output = identity.of_profile, tmp_path / "profile.h5"
    with monkeypatch.context() as earlier:
        earlier.setattr(identity, "of_profile", lambda plan, *more: of_profile(replace(plan, corrections=()), *more))
        with pytest.raises(mpitemp.Stopped):
            mpitemp.profile(**run, output=output, should_stop=lambda: True)
    with pytest.raises(mpitemp.MpitempError, match="belongs to another run"):
        mpitemp.profile(**run, output=output, resume=True, by="type")
    with (
        pytest.warns(MpitempWarning, match="did not allow for the cost of a flow under constraints"),
        pytest.raises(mpitemp.Stopped),
    ):
        mpitemp.profile(
            **run, output=output, resume=True, should_stop=lambda: True, progress=lambda done, _: seen.append(done)
        )
    assert seen[0] == 0
    with pytest.warns(MpitempNote, match=f"{seen[-1]} of 30 frames were done"):
        found = mpitemp.profile(**run, output=output, resume=True)
    np.testing.assert_array_equal(found.temperature, whole.temperature)


def test_a_row_with_little_freedom_does_not_flatten_the_picture(tmp_path):
    found = mpitemp.profile(gas(tmp_path, "pp pp pp")[0], **LJ, along="z", bins=5)
    found.temperature[-1] = 20
    assert mpitemp.plot(found).axes[0].get_ylim()[1] > 20
    found.dof[-1] = 0.3
    axes = mpitemp.plot(found).axes[0]
    low, high = axes.get_ylim()
    assert low < found.temperature[:-1].min() < found.temperature[:-1].max() < high < 2
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["off the scale: little freedom"]
