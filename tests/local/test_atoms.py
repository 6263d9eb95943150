"""Each atom's temperature, against LAMMPS, a brute-force twin with a dense projector, and Maxwell samples."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from support.held_systems import KINDS, SIDE, HeldSystem
from support.live_lammps import run_lammps
from support.scattered_atoms import LJ, Scattered, write_scattered
from support.trajectory_files import DATA

import mpitemp
from mpitemp import MpitempError, MpitempWarning
from mpitemp.physics import neighbourhoods
from mpitemp.physics.atoms import FrameGeometry
from mpitemp.topology.cuts import CutTables
from mpitemp.topology.directions import ClusterTables, _clusters_of
from mpitemp.topology.ties import Ties

pytestmark = pytest.mark.filterwarnings("ignore:.*have no freedom left")

_FLUID = """
units lj
dimension {dimension}
boundary {boundary}
lattice {lattice} 0.8
region box prism 0 5 0 5 {height} {tilts}
create_box 2 box
create_atoms 1 box
set group all type/fraction 2 0.4 7
mass 1 1
mass 2 3.5
pair_style lj/cut 2.5
pair_coeff * * 1 1
neigh_modify every 1 delay 0 check no
velocity all create 1.2 5
fix move all nve
{more}
compute near all ave/sphere/atom cutoff 1.7
compute others all coord/atom cutoff 1.7
dump out all custom 20 dump.lammpstrj id type x y z vx vy vz c_near[2] c_others
dump_modify out format float %.17g sort id
thermo 20
run 40
"""
_SOLID = {"dimension": 3, "boundary": "p p p", "lattice": "fcc", "height": "0 4", "tilts": "0 0 0", "more": ""}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"tilts": "2 -1 2"},
        {"boundary": "p p m"},
        {"boundary": "s s s"},
        {"dimension": 2, "lattice": "sq2", "height": "-0.25 0.25", "tilts": "2 0 0", "more": "fix flat all enforce2d"},
        {"more": "region out block INF INF INF INF INF INF\nfix gone all evaporate 10 9 out 3"},
    ],
    ids=["periodic", "tilted", "slab", "open", "2D", "evaporating"],
)
def test_it_is_lammps_number_with_the_flows_freedom_taken_off(tmp_path, changes):
    settings = _SOLID | changes
    run_lammps(tmp_path, _FLUID.format(**settings))
    lines = map(str.split, (tmp_path / "dump.lammpstrj").read_text().splitlines())
    rows = np.array([words for words in lines if len(words) == 10 and words[0].isdigit()], float)
    ids, theirs, n = rows[:, 0], rows[:, 8], rows[:, 9] + 1
    found = mpitemp.atoms(tmp_path, cutoff=1.7)
    np.testing.assert_array_equal(found.id, ids)
    np.testing.assert_array_equal(found.n, n)
    np.testing.assert_array_equal(found.dof, settings["dimension"] * (n - 1))
    np.testing.assert_allclose(found.temperature, theirs * n / np.where(n > 1, n - 1, np.nan), rtol=1e-10)
    assert found.evidence.status == "verified"


def twin(system, members, cutoff, flow):
    """Each member's neighbours, Σ m v² and freedom in each frame, from every pair and the whole projector."""
    rows = []
    for positions, velocities, blocks in zip(system.positions, system.velocities, system.blocks, strict=True):
        arms = (positions[:, None] - positions + SIDE / 2) % SIDE - SIDE / 2
        for near in ((np.linalg.norm(arms, axis=-1) < cutoff) & members)[members]:
            roots = np.sqrt(system.masses[near])
            kept = np.eye(len(roots))
            if flow == "frame":
                kept -= np.outer(roots, roots) / (roots @ roots)
            energy = ((kept @ (roots[:, None] * velocities[near])) ** 2).sum()
            rows.append((near.sum(), energy, sum(np.trace(kept @ block[np.ix_(near, near)]) for block in blocks)))
    return np.transpose(rows)


def assert_matches_twin(found, system, members, cutoff, flow):
    n, energy, dof = twin(system, members, cutoff, flow)
    np.testing.assert_array_equal(found.n, n)
    np.testing.assert_allclose(found.dof, dof, atol=2e-5)
    moves = dof > 1e-3
    np.testing.assert_allclose((found.temperature * found.dof)[moves], energy[moves], rtol=1e-8, atol=1e-9)
    assert np.isnan(found.temperature[dof < 1e-12]).all()


@pytest.mark.parametrize("seed", range(16))
def test_the_freedom_under_random_constraints_is_the_dense_projectors(tmp_path, seed):
    random = np.random.default_rng(seed)
    chosen = ["triangle", KINDS[seed % len(KINDS)], *random.choice(KINDS, 6)]
    if flexible := seed >= 10:  # A triangle cannot bend, and a large network's couplings are a mean over its shapes.
        chosen = ["star", "chain", *(kind for kind in chosen if kind not in ("triangle", "long chain"))]
    system = HeldSystem(random, chosen, 3, 2 if seed % 4 == 3 else 3, flexible)
    members = system.types != 1 if seed % 3 == 0 else system.types >= 0
    cutoff, flow = random.uniform(0.8, 5), "none" if seed % 5 == 4 else "frame"
    found = mpitemp.atoms(
        **system.written(tmp_path, shuffled=seed % 2 == 0), cutoff=cutoff, flow=flow,
        groups={"some": "type 1 3 4 5" if seed % 3 == 0 else "type 1 2 3 4 5"},
    )  # fmt: skip
    np.testing.assert_array_equal(found.id, np.tile(np.flatnonzero(members) + 1, 3))
    assert_matches_twin(found, system, members, cutoff, flow)


@pytest.mark.parametrize("kind", ["triangle", "body"])
def test_maxwell_samples_read_the_truth_where_a_plain_count_is_far_out(tmp_path, kind):
    system = HeldSystem(np.random.default_rng(2), [kind] * 8, 250)
    found = mpitemp.atoms(**system.written(tmp_path), cutoff=1.5, window=250)
    energy = (found.temperature * found.dof).sum()
    assert energy / found.dof.sum() == pytest.approx(1, abs=0.06)
    assert found.mean == pytest.approx(energy / found.dof.sum())
    assert energy / (3 * (found.n - 1)).sum() < 0.8


def brute_force(frame, cutoff, gradient=None, reach=3):
    """Each atom's neighbours and temperature, from all the images of all the atoms. Every mass is 1."""
    steps = product(*(range(-reach, reach + 1) if periodic else [0] for periodic in frame.periodic))
    shifts = np.array(list(steps)) @ frame.edges
    positions = (frame.positions + shifts[:, None]).reshape(-1, 3)
    faster = np.zeros_like(shifts) if gradient is None else shifts @ gradient
    velocities = (frame.velocities + faster[:, None]).reshape(-1, 3)
    near = [velocities[np.linalg.norm(positions - place, axis=1) < cutoff] for place in frame.positions]
    heat = [own.var(axis=0, ddof=1).mean() if len(own) > 1 else np.nan for own in near]
    return np.array([len(own) for own in near]), np.array(heat)


@pytest.mark.parametrize("seed", range(12))
def test_any_box_gives_the_neighbours_that_all_images_do(tmp_path, seed):
    random = np.random.default_rng(seed)
    edges = np.diag(random.uniform(5, 9, 3)) + np.tril(random.uniform(-7, 7, (3, 3)), -1)
    positions = random.uniform(-0.1, 1.1, (90, 3)) @ edges
    frame = Scattered(positions, random.normal(size=(90, 3)), edges, tuple(random.random(3) < 0.7))
    cutoff = random.uniform(1.2, 2.5)
    found = mpitemp.atoms(write_scattered(tmp_path / "a.dump", [frame]), **LJ, cutoff=cutoff)
    n, temperature = brute_force(frame, cutoff, reach=4)
    np.testing.assert_array_equal(found.n, n)
    np.testing.assert_allclose(found.temperature, temperature, rtol=1e-9)


@pytest.mark.parametrize("periodic", [True, False])
def test_a_droplet_in_a_vast_box_with_a_far_stray_and_a_fast_drift(tmp_path, periodic):
    random = np.random.default_rng(3)
    positions = np.vstack([random.uniform(-3, 3, (200, 3)), [[4e6, -3e6, 2e6]]])
    frame = Scattered(positions, random.normal(size=(201, 3)) + 1e6, np.eye(3) * 1e7, (periodic,) * 3)
    found = mpitemp.atoms(write_scattered(tmp_path / "a.dump", [frame]), **LJ, cutoff=1.5)
    n, temperature = brute_force(frame, 1.5, reach=1)
    np.testing.assert_array_equal(found.n, n)
    np.testing.assert_allclose(found.temperature, temperature, rtol=1e-8)
    assert np.isnan(found.temperature[-1])


def test_an_image_in_a_sheared_box_has_its_own_velocity(tmp_path):
    random, rate, frames = np.random.default_rng(4), 0.8, []
    gradient = np.array([[0, 0, 0], [rate, 0, 0], [0, 0, 0]])
    for time in 0.1 * np.arange(5):
        edges = 6 * (np.eye(3) + gradient * time)
        positions = random.uniform(-0.03, 1.03, (80, 3)) @ edges
        frames.append(Scattered(positions, random.normal(0, 0.1, (80, 3)) + positions @ gradient, edges))
    path = write_scattered(tmp_path / "a.dump", frames)
    fix = ["timestep 0.01", f"fix shear all deform 1 xy erate {rate} remap v"]
    found = mpitemp.atoms(path, **LJ, lammps=fix, cutoff=1.6)
    expected = np.concatenate([brute_force(frame, 1.6, gradient, reach=2)[1] for frame in frames])
    np.testing.assert_allclose(found.temperature, expected, rtol=1e-8)
    with pytest.warns(MpitempWarning, match="shears"):
        assert mpitemp.atoms(path, **LJ, cutoff=1.6).mean > 2 * found.mean


def test_a_window_is_its_energy_over_its_freedom_as_atoms_come_and_go(tmp_path):
    random, frames = np.random.default_rng(5), []
    for count in (40, 30, 45, 0, 35, 20, 25):
        ids = random.permutation(50)[:count] + 1
        frames.append(
            Scattered(random.uniform(0, 6, (count, 3)), random.normal(size=(count, 3)), 6 * np.eye(3), ids=ids)
        )
    path = write_scattered(tmp_path / "a.dump", frames)
    single, found = (mpitemp.atoms(path, **LJ, cutoff=2, window=window) for window in (None, 3))
    assert list(zip(found.frame, found.id, strict=True)) == sorted(
        {(frame // 3 * 3, atom) for frame, atom in zip(single.frame, single.id, strict=True)}
    )
    for row, (start, atom) in enumerate(zip(found.frame, found.id, strict=True)):
        own = (single.frame // 3 == start // 3) & (single.id == atom)
        assert (found.n[row], found.dof[row]) == pytest.approx((single.n[own].mean(), single.dof[own].mean()))
        energy = np.nansum(single.temperature[own] * single.dof[own])
        assert np.nan_to_num(found.temperature[row]) * single.dof[own].sum() == pytest.approx(energy)
        np.testing.assert_array_equal(found.position[row], single.position[own][0])


@pytest.fixture
def gas(tmp_path):
    random = np.random.default_rng(6)
    sides = (8, 7, 8)
    frames = [
        Scattered(random.uniform(0, 7, (300, 3)), random.normal(size=(300, 3)), side * np.eye(3)) for side in sides
    ]
    return write_scattered(tmp_path / "a.dump", frames)


def test_a_cutoff_too_large_for_any_frames_box_is_refused_before_any_is_measured(gas):
    with pytest.raises(MpitempError, match=r"(?s)too large for the box of .*frame 1.*at most 3\.5"):
        mpitemp.atoms(gas, **LJ, cutoff=3.6, progress=pytest.fail)
    assert mpitemp.atoms(gas, **LJ, cutoff=3.5).frames == 3


def test_a_cutoff_with_too_many_pairs_is_refused_and_leaves_no_file(gas, monkeypatch):
    monkeypatch.setattr(neighbourhoods, "_MANY_NEIGHBOURS", 20)
    monkeypatch.setattr(neighbourhoods, "_MANY_PAIRS", 6000)
    with pytest.raises(MpitempError, match=r"about \d\d neighbours"):
        mpitemp.atoms(gas, **LJ, cutoff=3, output=gas.with_name("out.csv"))
    assert list(gas.parent.iterdir()) == [gas]


@pytest.mark.parametrize(
    "wrong", [{"cutoff": 0}, {"cutoff": np.nan}, {"cutoff": "2"}, {"flow": "mean"}, {"window": 0}, {"window": 1.5}]
)
def test_a_wrong_argument_is_named(gas, wrong):
    with pytest.raises(MpitempError, match=next(iter(wrong))):
        mpitemp.atoms(gas, **LJ, **{"cutoff": 2, **wrong})


def test_atoms_that_are_mostly_alone_get_a_warning_with_the_unit_of_length(gas):
    with pytest.warns(MpitempWarning, match="(?s)have no freedom left.*σ"):
        mpitemp.atoms(gas, **LJ, cutoff=0.2)


def test_without_a_flow_atoms_share_the_given_extra_freedom_by_mass(gas):
    found = mpitemp.atoms(gas, **LJ, cutoff=2, flow="none", extra_dof=3)
    np.testing.assert_allclose(found.dof, 3 * found.n * (1 - 1 / 300))


def test_frozen_atoms_take_no_part_in_the_flow(tmp_path):
    """All the atoms are neighbours, in a file with no box. Some are frozen, and some along z alone."""
    moves = np.array([[0, 0, 0]] * 3 + [[1, 1, 0]] * 4 + [[1, 1, 1]] * 5, bool)
    random = np.random.default_rng(1)
    masses, velocities = random.uniform(10, 40, 12), random.normal([0.02, 0, 0.01], 0.005, (12, 3)) * moves
    lines = ["12", "Properties=species:S:1:pos:R:3:masses:R:1:vel:R:3:move_mask:L:3"]
    for mass, velocity, free in zip(masses, velocities, moves, strict=True):
        lines.append(" ".join(map(str, ["Ar", *random.random(3), mass, *velocity, *np.where(free, "T", "F")])))
    (tmp_path / "md.xyz").write_text("\n".join([*lines, ""]))
    found = mpitemp.atoms(tmp_path / "md.xyz", cutoff=0.2, velocity_unit="A/fs")
    weights = masses[:, None] * moves
    energy = (weights * (velocities - (weights * velocities).sum(axis=0) / weights.sum(axis=0)) ** 2).sum()
    np.testing.assert_allclose(found.dof, moves.sum() - 3)
    np.testing.assert_allclose(found.temperature, energy * 1e4 / 8.31446261815324e-3 / (moves.sum() - 3), rtol=1e-7)


def test_a_drude_pair_moves_as_one_atom(tmp_path):
    """Cores that are free, or in rigid molecules, each carry a light particle that trembles beside them."""
    system = HeldSystem(np.random.default_rng(7), ["triangle", "star", "atom", "dimer", "chain"], 1)
    atoms, random = len(system.masses), np.random.default_rng(8)
    riders = random.permutation(atoms)[:9]
    carried = np.append(np.arange(atoms), riders)
    masses = np.append(system.masses, 0.3 * system.masses[riders])
    masses[riders] *= 0.7
    pair = np.full(len(masses), -1)
    pair[riders] = pair[atoms:] = np.arange(9)
    bonds = [
        np.add(each.bonds, start) for start, each in zip(system.starts, system.molecules, strict=False) if each.bonds
    ]
    cluster, partners = _clusters_of(np.unique(np.sort(np.concatenate(bonds)), axis=0), len(masses))
    traces = sum(system.blocks[0])
    losses = 3 - np.diag(traces)[carried] * masses / system.masses[carried]
    ties = Ties(ClusterTables(cluster, partners, masses, None, None, None), CutTables(pair=pair), None, losses, 3)
    positions = system.unwrapped[0, carried]
    positions[atoms:] += random.normal(0, 0.5, (9, 3))
    velocities = system.velocities[0, carried]
    trembling = random.normal(0, 9, (9, 3))
    velocities[riders] -= 0.3 * trembling
    velocities[atoms:] += 0.7 * trembling
    columns = {"position": positions, "velocity": velocities, "pair": pair, "listed": np.arange(len(masses))}
    frame = SimpleNamespace(values=columns.get, masses=lambda _: masses, members=lambda _: slice(None))
    measurement = neighbourhoods.Neighbourhoods("all", 1.2, True, pairs=(("all", "pair"),), ties=ties, listed="listed")
    heat = measurement.heat_in(frame, FrameGeometry(1, 3))
    covariance = (traces / np.sqrt(np.outer(system.masses, system.masses)))[np.ix_(carried, carried)]
    for atom, place in enumerate(positions):
        near = np.linalg.norm(positions - place, axis=1) < 1.2
        own, between, speeds = masses[near], covariance[np.ix_(near, near)], system.velocities[0, carried[near]]
        assert heat.dof[atom] == pytest.approx(own @ np.diag(between) - own @ between @ own / own.sum(), abs=1e-6)
        energy = own @ ((speeds - np.average(speeds, axis=0, weights=own)) ** 2).sum(axis=1)
        assert heat.energy[atom] == pytest.approx(energy, abs=1e-9)


@pytest.mark.filterwarnings("ignore::mpitemp.MpitempNote")
def test_openmms_drude_water_has_about_its_logged_temperature():
    found = mpitemp.atoms(DATA / "openmm/drude", cutoff=0.4)
    logged = np.loadtxt(DATA / "openmm/drude/md.csv", delimiter=",", usecols=-1)
    assert found.mean == pytest.approx(logged.mean(), rel=0.04)
    assert found.evidence.status == "verified"


@pytest.mark.filterwarnings("ignore::mpitemp.MpitempNote")
def test_a_topologys_elements_are_the_species(tmp_path):
    found = mpitemp.atoms(DATA / "amber/example", cutoff=0.4, stop=1, output=tmp_path / "out.xyz")
    assert {line.split()[0] for line in found.output.read_text().splitlines()[2:]} == {"C", "H", "N", "O"}


def test_every_processor_gives_the_same_bits(gas, monkeypatch):
    fast = mpitemp.atoms(gas, **LJ, cutoff=2)
    monkeypatch.setattr(neighbourhoods, "_MAY_USE_VECTORS", False)
    np.testing.assert_array_equal(mpitemp.atoms(gas, **LJ, cutoff=2).temperature, fast.temperature)
