"""The freedom that local flows leave under constraints, against a dense projector."""

import importlib
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from support.command import mpitemp as command
from support.held_systems import KINDS, SIDE, HeldSystem
from support.trajectory_files import saved, trr_frame

import mpitemp
from mpitemp.spec import Temp
from mpitemp.topology import couplings, kinds

pytestmark = pytest.mark.filterwarnings(
    "ignore:a cell holds only", "ignore:.*beyond the outermost shell", "ignore:a cell's velocity changes so slowly"
)


def in_grid(system, counts):
    """Each atom's cell, from the number of bins along each of some axes."""
    index = 0
    for axis, count in counts.items():
        index = index * count + (system.positions[..., "xyz".index(axis)] * count / SIDE).astype(int)
    return index


def random_shape(system, random):
    """The arguments of a shape, its number of places, and each atom's."""
    axes = "xyz"[: system.dimension]
    match random.choice(["slabs", "grid", "fine grid", "shells", "span", "labels alone"]):
        case "labels alone":
            return {}, 1, np.zeros(system.positions.shape[:2], int)
        case "shells":
            centre = random.uniform(0, SIDE, 3) * (np.arange(3) < system.dimension)
            radii = np.linalg.norm((system.positions - centre + SIDE / 2) % SIDE - SIDE / 2, axis=-1)
            return {"along": "r", "bins": 6, "center": tuple(centre)}, 6, np.where(radii < 6, radii, -1).astype(int)
        case "span":
            places = ((system.positions[..., 0] - 9) % SIDE).astype(int)
            return {"along": "x", "bins": 7, "range": (9, 16)}, 7, np.where(places < 7, places, -1)
        case "slabs":
            counts = {random.choice(list(axes)): int(random.integers(1, 30))}
        case "grid":
            counts = {"x": 3, "y": 4}
        case _:
            counts = dict.fromkeys(axes, 17)
    return (
        {"along": "".join(counts), "bins": list(counts.values())},
        np.prod([*counts.values()]),
        in_grid(system, counts),
    )


def by_row(values, row_of, rows):
    return np.bincount(row_of[row_of >= 0], values[row_of >= 0], rows) / len(row_of)


@pytest.mark.parametrize("seed", range(24))
def test_each_rows_freedom_is_the_projectors_and_its_temperature_the_truth(tmp_path, seed):
    random, frames = np.random.default_rng(seed), 8
    system = HeldSystem(random, ["triangle", *random.choice(KINDS, 7)], frames, dimension=2 if seed % 4 == 3 else 3)
    asked, places, place_of = random_shape(system, random)
    flow = str(random.choice(["frame", "frame", "frame", "mean", "none"] if asked else ["mean", "none"]))
    by = random.choice([None, "type", "mol", "atom"] if asked and places < 1000 else ["type", "mol"])
    labels = {None: 0 * system.mol, "type": system.types, "mol": system.mol, "atom": np.arange(len(system.mol))}[by]
    members = system.types != 1 if seed % 3 == 0 else system.types >= 0
    place_of = np.where(members, place_of, -1)
    used, label_of = np.unique(np.where((place_of >= 0).any(axis=0), labels, -1), return_inverse=True)
    label_of, rows = label_of - np.count_nonzero(used < 0), np.count_nonzero(used >= 0) * places
    row_of = np.where(place_of < 0, -1, label_of * places + place_of)
    freedom = system.freedom(place_of if asked else row_of, flow)

    # A flow of any size must make no difference where it is taken out.
    system.velocities[..., 0] += 0 if flow == "none" else random.choice([0, 3, 1000] if flow == "frame" else [0, 3])
    directions = bool(seed % 2)
    found = mpitemp.profile(
        **system.written(tmp_path, shuffled=seed % 5 == 0), **asked,
        by=by and str(by), flow=flow, directions=directions,
        groups={"some": "type 1 3 4 5" if seed % 3 == 0 else "type 1 2 3 4 5"},
    )  # fmt: skip
    expected = by_row(freedom.sum(axis=-1), row_of, rows)
    np.testing.assert_allclose(found.dof, expected, atol=2e-5)
    assert found.dof.min() >= 0
    # The energy of n degrees of freedom has a variance of 2 n at most.
    moves = expected > 1e-3
    misses = (found.temperature[moves] - 1) * expected[moves] * frames
    assert (np.abs(misses) < 4 * np.sqrt(2 * expected[moves] * frames) + 12).all()
    assert abs(misses.sum()) < 4 * np.sqrt(2 * expected.sum() * frames)
    if directions and flow == "frame":
        heat = np.zeros_like(freedom)
        for frame, place in {(frame, place) for frame, own in enumerate(place_of) for place in own if place >= 0}:
            inside = place_of[frame] == place
            own, masses = system.velocities[frame, inside, : system.dimension], system.masses[inside]
            heat[frame, inside] = masses[:, None] * (own - np.average(own, axis=0, weights=masses)) ** 2
        for axis in range(system.dimension):
            energy, along = (by_row(each[..., axis], row_of, rows) for each in (heat, freedom))
            np.testing.assert_allclose(
                found.directions[along > 1e-3, axis],
                (energy / np.maximum(along, 1e-3))[along > 1e-3],
                rtol=1e-5,
                atol=1e-8,
            )


def test_cells_of_an_atom_or_two_read_the_truth_over_many_frames(tmp_path):
    system = HeldSystem(np.random.default_rng(1), ["triangle"] * 6 + ["body"], 400)
    found = mpitemp.profile(**system.written(tmp_path), along="xyz", bins=6, by="type")
    dof, heat = (
        each.reshape(-1, 6**3).sum(axis=1) for each in (found.dof, np.nan_to_num(found.temperature) * found.dof)
    )
    assert (np.abs(heat / dof - 1) < 3 * np.sqrt(2 / (400 * dof))).all()
    assert np.sqrt(2 / (400 * dof.sum())) < 0.03


def test_molecules_that_bend_are_counted_in_the_shape_of_each_frame(tmp_path):
    system = HeldSystem(np.random.default_rng(2), ["chain", "star"] * 4, 40, flexible=True)
    place_of = in_grid(system, {"z": 15})
    found = mpitemp.profile(**system.written(tmp_path), along="z", bins=15)
    np.testing.assert_allclose(
        found.dof, by_row(system.freedom(place_of, "frame").sum(axis=-1), place_of, 15), atol=1e-7
    )


def test_a_dump_of_only_some_atoms_of_each_molecule(tmp_path):
    system = HeldSystem(np.random.default_rng(3), ["triangle", "chain", "body"] * 3, 4)
    only = np.arange(len(system.mol)) % 3 != 1
    place_of = np.where(only, in_grid(system, {"z": 9}), -1)
    with pytest.warns(mpitemp.MpitempWarning, match="has .* atoms, but"):
        found = mpitemp.profile(**system.written(tmp_path, only=only), along="z", bins=9)
    np.testing.assert_allclose(
        found.dof, by_row(system.freedom(place_of, "frame").sum(axis=-1), place_of, 9), atol=2e-5
    )


@pytest.mark.parametrize("directions", [False, True])
def test_a_system_that_is_set_up_from_its_kinds_of_molecule(tmp_path, monkeypatch, directions):
    monkeypatch.setattr(kinds, "FEWEST_ATOMS", 100)
    monkeypatch.setattr(kinds, "_ATOMS_KEPT", 1)
    system = HeldSystem(np.random.default_rng(4), ["long chain"] * 9 + ["triangle"] * 20, 2, alike=True)
    place_of = in_grid(system, {"x": 5, "z": 9})
    found = mpitemp.profile(**system.written(tmp_path), along="xz", bins=(5, 9), directions=directions)
    np.testing.assert_allclose(
        found.dof, by_row(system.freedom(place_of, "frame").sum(axis=-1), place_of, 45), atol=2e-5
    )


def test_a_cluster_too_large_to_solve_is_close_and_raises_a_doubt(tmp_path, monkeypatch):
    monkeypatch.setattr(couplings, "_MOST_ATOMS", 10)
    system = HeldSystem(np.random.default_rng(5), ["long chain"] * 4, 12)
    place_of = in_grid(system, {"z": 12})
    with pytest.warns(mpitemp.MpitempWarning, match="a cluster of 40 constrained atoms is too large"):
        found = mpitemp.profile(**system.written(tmp_path), along="z", bins=12)
    expected = by_row(system.freedom(place_of, "frame").sum(axis=-1), place_of, 12)
    np.testing.assert_allclose(found.dof, expected, rtol=0.01)


@pytest.mark.parametrize(
    ("compute", "axes"),
    [
        ("temp/profile 1 1 1 xz 4 15", [0, 1, 2]),
        ("temp/profile 1 0 1 xz 4 15", [0, 2]),
        ("temp/chunk bins com yes cdof -3", [0, 1, 2]),
        ("temp/chunk bins com yes", [0, 1, 2]),
    ],
)
def test_a_binned_compute_pays_what_its_flows_cost(tmp_path, compute, axes):
    """Some bins are empty, and cost nothing."""
    system = HeldSystem(np.random.default_rng(6), KINDS * 2, 4)
    run, place_of = system.written(tmp_path), in_grid(system, {"x": 4, "z": 15})
    run["lammps"].append("compute bins all chunk/atom bin/2d x lower 3 z lower 0.8 units box")
    found = mpitemp.run(**run, computes=[f"T all {compute}", Temp("plain", extra_dof=0)], local_dof=True)
    cost = (system.freedom(place_of, "none") - system.freedom(place_of, "frame"))[..., axes].sum(axis=(1, 2))
    np.testing.assert_allclose(found["T"].dof, found["plain"].dof - cost - (3 - len(axes)), atol=1e-4)


@pytest.mark.parametrize("flags", ["--along xyz --bins 17", "--along z --by type --directions --flow mean"])
def test_the_same_bytes_on_any_ranks(tmp_path, flags):
    run = HeldSystem(np.random.default_rng(7), KINDS * 3, 3).written(tmp_path, shuffled=True)
    words = ["profile", run["trajectory"], "--top", run["top"], "--units", "lj", "--constraints", "all-bonds"]
    words += [word for each in run["lammps"] for word in ("--lammps", each)] + flags.split()
    assert command(*words, "--split", "atoms", ranks=3).stdout == command(*words).stdout


def atoms_of(run, monkeypatch):
    """The atoms of a stored run, as a profile's plan sees them."""
    module, seen = importlib.import_module("mpitemp.api.profile"), []
    plan = module.plan_profile
    monkeypatch.setattr(module, "plan_profile", lambda index, *more: plan(seen.append(index) or index, *more))
    mpitemp.profile(run, by="atom", stop=1)
    return seen[0]


@pytest.mark.parametrize("name", ["md-vv", "frozen-protein", "virtual-hydrogens", "all-bonds", "drude"])
def test_a_frame_of_an_engines_own_run(tmp_path, monkeypatch, name):
    """GROMACS's peptide with bonds held, frozen atoms or massless sites, as its run began; and OpenMM's Drude water."""
    run = Path(__file__).parents[1] / "data" / ("openmm" if name == "drude" else "gromacs") / name
    index = atoms_of(run, monkeypatch)
    topology, masses, atoms = index.topology, index.topology.masses, np.arange(len(index.topology))
    if name == "drude":
        box, positions, files = index.inputs.boxes(np.array([0]), ""), index.positions([0])[0], {"trajectory": run}
    else:
        box, positions = topology.box, topology.positions.astype(float) + 0.001
        frame = trr_frame(0, x=positions, v=np.sin(positions), box=box.vectors[0], width=8)
        files = {"trajectory": saved(tmp_path / "md.trr", frame), "top": run / "md.tpr"}
    found = mpitemp.profile(**files, along="xyz", bins=5, stop=1)
    carrier = atoms.copy()
    if topology.has("drudes"):
        pairs = np.take_along_axis(topology.drudes, np.argsort(masses[topology.drudes], axis=1), axis=1)
        carrier[pairs[:, 0]] = pairs[:, 1]
    merged = np.bincount(carrier, masses, len(atoms))
    roots = np.sqrt(np.divide(1, merged, out=np.zeros(len(atoms)), where=merged > 0))[:, None]
    moves = np.ones((len(atoms), 3)) - (topology.frozen if topology.has("frozen") else 0)
    gradients = np.zeros((len(topology.constraints), len(atoms), 3))
    for row, (one, other) in enumerate(topology.constraints):
        arm = box.nearest_image((positions[one] - positions[other])[None, None])[0, 0]
        gradients[row, one], gradients[row, other] = arm, -arm
    forbidden = (gradients * roots * moves).reshape(len(gradients), -1)
    projector = np.diag(moves.ravel()) - np.linalg.pinv(forbidden, 1e-7) @ forbidden
    cell_of = ((positions - box.corner) @ np.linalg.inv(box.vectors[0]) % 1 * 5).astype(int) @ [25, 5, 1]
    expected, parts = np.zeros(125), np.sqrt(masses) * roots[carrier, 0]
    for cell, axis in product(np.unique(cell_of), range(3)):
        own = np.flatnonzero((cell_of == cell) & (masses * moves[:, axis] > 0))
        block = projector[np.ix_(3 * carrier[own] + axis, 3 * carrier[own] + axis)] * np.outer(parts[own], parts[own])
        drift = np.sqrt(masses[own] / masses[own].sum())
        expected[cell] += np.trace(block) - drift @ block @ drift
    np.testing.assert_allclose(found.dof, expected, atol=1e-4)
