"""Translation, rotation and internal motion, against algebra, LAMMPS and GROMACS."""

import shutil

import numpy as np
import pytest
from support.live_lammps import run_lammps
from support.made_up_molecules import FORMS, KELVIN, SIDE, freedom_by_axis, mixture, motions_of, written
from support.small_runs import by_axis, write_data, write_dump
from support.stored_runs import DATA

import mpitemp
from mpitemp import MpitempError, MpitempWarning
from mpitemp.errors import Stopped
from mpitemp.loop import sizes
from mpitemp.plan.atoms import arrangement
from mpitemp.results.averaging import pooled_profile

pytestmark = pytest.mark.filterwarnings("ignore::mpitemp.MpitempWarning")
MOTIONS = ("translation", "rotation", "internal")


def side_by_side(results, name, quantity="temperature"):
    return np.column_stack([getattr(results[f"{name}_{motion}"], quantity) for motion in MOTIONS])


@pytest.mark.parametrize("largest", [1000, 4])
@pytest.mark.parametrize("form", FORMS)
def test_series_of_the_system_and_of_a_group(tmp_path, monkeypatch, form, largest):
    monkeypatch.setattr(arrangement, "LARGEST_MOLECULE", largest)
    system = mixture()
    motions = motions_of(system)
    results = mpitemp.run(**written(tmp_path, system, form), groups={"dry": "type 3 4"}, motions=True)
    is_dry = np.bincount(system.molecules, system.types > 2) > 0
    for name, own in (("thermo_temp", slice(None)), ("dry", is_dry)):
        energy, dof = motions.energy[:, own].sum(axis=1), motions.dof[:, own].sum(axis=1) - [3, 0, 0]
        np.testing.assert_allclose(side_by_side(results, name), KELVIN * energy / dof, rtol=1e-7)
        for quantity in ("kinetic_energy", "dof"):
            np.testing.assert_allclose(side_by_side(results, name, quantity).sum(1), getattr(results[name], quantity))


@pytest.mark.parametrize("largest", [1000, 4])
def test_molecules_that_a_group_cuts_are_left_out(tmp_path, monkeypatch, largest):
    monkeypatch.setattr(arrangement, "LARGEST_MOLECULE", largest)
    system = mixture()
    longest = np.argmax(np.bincount(system.molecules))
    system.types[np.flatnonzero(system.molecules == longest)[5]] = 4
    with pytest.warns(MpitempWarning, match="leaves out 13 atoms of group carbon"):
        results = mpitemp.run(**written(tmp_path, system, "in order"), groups={"carbon": "type 3"}, motions=True)
    motions, whole = motions_of(system), np.bincount(system.molecules, system.types != 3) == 0
    expected = motions.energy[:, whole].sum(axis=1) / (motions.dof[:, whole].sum(axis=1) - [3, 0, 0])
    np.testing.assert_allclose(side_by_side(results, "carbon"), KELVIN * expected, rtol=1e-7)


def test_a_part_with_no_freedom_is_empty_and_stays_so_in_files(tmp_path):
    arguments = written(tmp_path, mixture(chains=()), "in order")
    for suffix in ("csv", "h5"):
        mpitemp.run(**arguments, motions=True, pressure=True, output=tmp_path / f"out.{suffix}")
        found = side_by_side(mpitemp.load(tmp_path / f"out.{suffix}"), "thermo_temp")
        np.testing.assert_array_equal(np.isnan(found), [[False, False, True]] * 3)


@pytest.mark.parametrize("flow", ["none", "frame"])
@pytest.mark.parametrize(("form", "largest"), [("in order", 1000), ("interleaved", 4), ("shuffled dump", 1000)])
def test_a_molecule_is_in_the_cell_of_its_centre_of_mass(tmp_path, monkeypatch, form, largest, flow):
    monkeypatch.setattr(arrangement, "LARGEST_MOLECULE", largest)
    system = mixture(frames=5, chains=(2, 3, 5, 5, 14))
    motions = motions_of(system)
    slabs, energy, dof = (motions.centre[..., 2] % SIDE // (SIDE / 3)).astype(int), np.zeros((3, 3)), np.zeros((3, 3))
    for frame, slab in np.ndindex(5, 3):
        own = slabs[frame] == slab
        energy[slab] += motions.energy[frame, own].sum(axis=0)
        dof[slab] += motions.dof[frame, own].sum(axis=0)
        if flow == "frame":
            masses = motions.mass[frame, own]
            energy[slab, 0] -= ((masses @ motions.velocity[frame, own]) ** 2).sum() / masses.sum()
            dof[slab, 0] -= 3
    arguments = {**written(tmp_path, system, form), "along": "z", "bins": 3, "flow": flow, "directions": True}
    found, plain = mpitemp.profile(**arguments, motions=True), mpitemp.profile(**arguments)
    np.testing.assert_allclose(found.motions, KELVIN * energy / dof, rtol=1e-7)
    np.testing.assert_allclose(found.temperature, plain.temperature, rtol=1e-12)
    np.testing.assert_allclose(found.directions, plain.directions, rtol=1e-12)


def test_labels_share_the_centre_of_mass_and_windows_resume(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "_BLOCK_BYTES", (1, 1))
    system = mixture(frames=40, waters=6)
    motions = motions_of(system)
    arguments = {**written(tmp_path, system, "in order"), "by": "mol", "window": 20, "motions": True}
    whole = mpitemp.profile(**arguments)
    dof = motions.dof - 3 * (motions.mass / system.masses.sum())[..., None] * [1, 0, 0]
    energy, dof = (values.reshape(2, 20, -1, 3).sum(axis=1).reshape(-1, 3) for values in (motions.energy, dof))
    np.testing.assert_allclose(whole.motions, KELVIN * energy / np.where(dof > 0, dof, np.nan), rtol=1e-7)
    assert np.isfinite(whole.motion_errors[:, 0]).any()

    done, output = [0], tmp_path / "out.json"
    with pytest.raises(Stopped):
        mpitemp.profile(
            **arguments, output=output, progress=lambda rows, _: done.append(rows), should_stop=lambda: done[-1] > 25
        )
    mpitemp.profile(**arguments, output=output, resume=True)
    mpitemp.save(whole, tmp_path / "out.csv")
    for stored in (mpitemp.load(output), mpitemp.load(tmp_path / "out.csv")):
        np.testing.assert_array_equal(stored.motions, whole.motions)
        np.testing.assert_array_equal(stored.motion_errors, whole.motion_errors)


def test_runs_pool_their_motions(tmp_path):
    runs = {}
    for seed in (1, 2):
        arguments = written(tmp_path, mixture(seed=seed), "in order")
        runs[str(seed)] = mpitemp.profile(**arguments, along="z", bins=1, motions=True)
    pooled, (one, other) = pooled_profile(runs, None, runs["1"].provenance), runs.values()
    np.testing.assert_allclose(pooled.motions, (one.motions + other.motions) / 2)
    np.testing.assert_allclose(pooled.motion_errors, np.abs(one.motions - other.motions) / 2)


def test_energies_are_those_of_gmx_traj_and_physical_validation():
    """In kJ/mol: the sums over `gmx traj -mol -ekt`, and over physical_validation 1.0.5's energies by molecule."""
    translation = [74.77248, 73.97973, 71.57125, 65.47393, 57.75174]
    rotation = [68.36068, 45.97381, 25.24615, 18.58794, 31.82691]
    internal = [79.84736, 68.14077, 76.01311, 70.17491, 78.42514]
    results = mpitemp.run(DATA / "gromacs/flexible.trr", top=DATA / "gromacs/flexible.tpr", motions=True)
    found = side_by_side(results, "thermo_temp", "kinetic_energy")
    np.testing.assert_allclose(found.T, [translation, rotation, internal], rtol=1e-6)
    np.testing.assert_allclose(side_by_side(results, "thermo_temp", "dof"), [[57, 60, 60]] * 5)


def test_flexible_molecules_need_positions_and_rigid_ones_do_not(tmp_path):
    shutil.copytree(DATA / "gromacs/md-vv", tmp_path / "run")
    with pytest.raises(MpitempError, match="not rigid, needs positions"):
        mpitemp.run(tmp_path / "run", motions=True)
    system = mixture(chains=())
    frames = [{"id": np.arange(len(each)) + 1, **by_axis("v{}", each)} for each in system.velocities]
    arguments = {**written(tmp_path, system, "in order"), "trajectory": write_dump(tmp_path / "dump", frames)}
    expected = KELVIN * motions_of(system).energy[..., 1].sum(axis=1) / (3 * 21)
    np.testing.assert_allclose(mpitemp.run(**arguments, motions=True)["thermo_temp_rotation"].temperature, expected)


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_the_check_names_the_time_step_first_when_rotation_reads_cold(tmp_path, factor):
    system = mixture(frames=60, waters=40, chains=(), singles=0)
    speeds = system.velocities.reshape(60, 40, 3, 3)
    drift = np.average(speeds, axis=2, weights=system.masses[:3])[:, :, None]
    # Random velocities have twice the energy within a molecule that its three axes of rotation should.
    speeds[:] = drift + np.sqrt(factor / 2) * (speeds - drift)
    found = mpitemp.check(**written(tmp_path, system, "in order"))["molecular motion"]
    assert found.status == "problem"
    assert ("the time step may be too long" in found.advice) == (factor < 1)


PARTICLES = """
units lj
dimension {dimension}
atom_style {style}
lattice {lattice} 0.5
region box block 0 4 0 4 {depth}
create_box 2 box
create_atoms 1 box
set type 1 type/fraction 2 0.3 8
{shapes}
velocity all create 1 8
pair_style soft 1.0
pair_coeff * * 1
{fixes}
{flat}
thermo_style custom step temp c_spin
thermo_modify format float %.15g
thermo 5
run 10
dump out all custom 5 dump id type mass x y z vx vy vz {columns}
dump_modify out format float %.15g
run 10
"""
SPHERES = {
    "style": "sphere",
    "shapes": "set type 2 diameter 0\nset type 2 mass 2",
    "fixes": "group big type 1\nfix 1 big nve/sphere\nfix 2 big langevin 1 1 0.1 3 omega yes\n"
    "compute spin all temp/sphere dof rotate",
    "columns": "radius omegax omegay omegaz",
}
ELLIPSOIDS = {
    "style": "ellipsoid",
    "shapes": "set type * mass 2\nset type 1 shape 1 1.5 2\nset type 1 quat/random 4",
    "fixes": "group big type 1\nfix 1 big nve/asphere\nfix 2 big langevin 1 1 0.1 3 angmom 3\n"
    "compute spin big temp/asphere dof rotate\n"
    "compute q all property/atom quatw quati quatj quatk shapex shapey shapez",
    "columns": "angmomx angmomy angmomz c_q[*]",
}
SPACE = {"dimension": 3, "lattice": "sc", "depth": "0 3", "flat": ""}
PLANE = {"dimension": 2, "lattice": "sq", "depth": "-0.5 0.5", "flat": "fix 3 all enforce2d"}


@pytest.mark.parametrize(("particles", "space"), [(SPHERES, SPACE), (SPHERES, PLANE), (ELLIPSOIDS, SPACE)])
def test_spin_is_that_of_lammps(tmp_path, particles, space):
    thermo = run_lammps(tmp_path, PARTICLES.format(**particles, **space))
    results = mpitemp.run(tmp_path, motions=True)
    np.testing.assert_allclose(results["thermo_temp_rotation"].temperature, thermo["c_spin"][-3:], rtol=1e-9)
    np.testing.assert_allclose(results["thermo_temp_translation"].temperature, thermo["Temp"][-3:], rtol=1e-9)
    assert np.isnan(results["thermo_temp_internal"].temperature).all()
    mean = np.mean(thermo["c_spin"][-3:])
    assert mpitemp.profile(tmp_path, along="x", bins=1, motions=True).motions[0, 1] == pytest.approx(mean, rel=1e-9)
    assert mpitemp.check(tmp_path)["molecular motion"].values["rotation"] == pytest.approx(mean, rel=1e-9)


def test_rigid_bodies_of_spheres_need_no_molecule_ids(tmp_path):
    """Each body has three degrees of freedom of rotation, which its spheres' own spin takes part in."""
    names = " ".join(f"b{body}" for body in range(8))
    fixes = [
        *(f"group b{body} id {4 * body + 1}:{4 * body + 3}" for body in range(8)),
        f"group held union {names}",
        f"fix 1 held rigid group 8 {names} langevin 1 1 0.1 5",
        "compute turning held erotate/rigid 1",
    ]
    shapes = "displace_atoms all random 0.1 0.1 0.1 3\ndisplace_atoms all move 0.2 0.2 0.2\nchange_box all x scale 2"
    script = PARTICLES.format(**{**SPHERES, "shapes": shapes, "fixes": "\n".join(fixes)}, **SPACE)
    thermo = run_lammps(tmp_path, script.replace("temp c_spin", "c_turning\nthermo_modify norm no"))
    results = mpitemp.run(tmp_path, motions=True)
    energies = side_by_side(results, "thermo_temp", "kinetic_energy")
    np.testing.assert_allclose(energies[:, 1], thermo["c_turning"][-3:], rtol=1e-8)
    free = 48 - 3 * 8
    np.testing.assert_allclose(
        side_by_side(results, "thermo_temp", "dof"), [[3 * (8 + free) - 3, 3 * (8 + free), 0]] * 3
    )


@pytest.mark.parametrize("form", ["in order", "shuffled dump"])
def test_temp_partial_takes_the_true_shares_along_its_own_axes(tmp_path, form):
    system = mixture()
    arguments = {**written(tmp_path, system, form), "local_dof": True, "extra_dof": 0}
    energy, freedom = (system.masses[:, None] * system.velocities**2).sum(axis=1), freedom_by_axis(system).sum(axis=1)
    results = mpitemp.run(**arguments, computes=["z all temp/partial 0 0 1", "xy all temp/partial 1 1 0"])
    for name, axes in (("z", [2]), ("xy", [0, 1])):
        expected = KELVIN * energy[:, axes].sum(axis=1) / freedom[:, axes].sum(axis=1)
        np.testing.assert_allclose(results[name].temperature, expected, rtol=1e-7)


def straight_then_bent(folder, frames):
    """Trimers of unit masses that lie straight for 8 frames, and then bend at a right angle."""
    ids, draw = np.arange(30) + 1, np.random.default_rng(2)
    straight, bent = np.array([[-1.0, 0, 0], [0, 0, 0], [1, 0, 0]]), np.array([[0, 1.0, 0], [0, 0, 0], [1, 0, 0]])
    bonds = (ids[1::3, None, None] + np.array([[-1, 0], [0, 1]])).reshape(-1, 2)
    top = write_data(folder / "data", [1, 2, 1] * 10, [1, 1], molecules=(ids + 2) // 3, bonds=bonds)
    rows = [
        {"id": ids, **by_axis("{}", 5 + np.tile(shape, (10, 1))), **by_axis("v{}", draw.normal(size=(30, 3)))}
        for shape in [straight] * 8 + [bent] * (frames - 8)
    ]
    return {"trajectory": write_dump(folder / "dump", rows), "top": top, "units": "lj", "constraints": "all-bonds"}


@pytest.mark.parametrize(("frames", "middle"), [({"start": 8}, 2), ({"stop": 8}, 7 / 3), ({}, 13 / 6)])
def test_shares_come_from_the_frames_analysed(tmp_path, frames, middle):
    """The middle atom loses half of each bond at a right angle, and two thirds of one axis in a straight line."""
    found = mpitemp.profile(**straight_then_bent(tmp_path, 16), by="type", flow="none", **frames)
    np.testing.assert_allclose(found.dof, [10 * (7 - middle), 10 * middle])


def test_an_analysis_is_known_as_the_same_while_its_shares_change(tmp_path):
    short, long = (mpitemp.profile(**straight_then_bent(tmp_path, frames), by="type") for frames in (8, 16))
    assert short.provenance.fingerprint == long.provenance.fingerprint


def test_the_analysis_class_takes_shares_by_frames_and_by_axis_too(tmp_path):
    import MDAnalysis

    from mpitemp.analysis import Temperature

    files = straight_then_bent(tmp_path, 16)
    universe = MDAnalysis.Universe(
        files["top"], files["trajectory"], topology_format="DATA", format="LAMMPSDUMP", atom_style="id resid type x y z"
    )
    options = {"constraints": "all-bonds", "local_dof": True, "extra_dof": 0, "units": "lj"}
    middles = universe.select_atoms("type 2")
    np.testing.assert_allclose(Temperature(middles, **options).run(start=8).results.dof, 20)
    along_x = Temperature(middles, "temp/partial 1 0 0", **options).run().results.dof
    np.testing.assert_allclose(along_x, [10 / 3] * 8 + [5] * 8, rtol=1e-6)
