"""mpitemp.analysis.Temperature, against GROMACS and mpitemp.run."""

import shutil

import MDAnalysis
import numpy as np
import pytest
from support.trajectory_files import DATA, dump_text, noise, saved

import mpitemp
from mpitemp import MpitempError, MpitempWarning, spec
from mpitemp.analysis import Temperature

SINGLE = 1e-6
"""MDAnalysis converts units in float32."""


@pytest.fixture
def gromacs(tmp_path):
    """A copy, as MDAnalysis leaves index files beside what it reads."""
    return shutil.copytree(DATA / "gromacs", tmp_path / "gromacs")


def universe(folder, name, **options):
    return MDAnalysis.Universe(folder / f"{name}.tpr", folder / f"{name}.trr", **options)


@pytest.mark.parametrize(("name", "constraints"), [("rigid", "water"), ("flexible", "none")])
@pytest.mark.parametrize("backend", [{}, {"backend": "multiprocessing", "n_workers": 2}], ids=["serial", "parallel"])
def test_gromacs_own_temperature(gromacs, name, constraints, backend):
    results = Temperature(universe(gromacs, name).atoms, constraints=constraints).run(**backend).results
    times, expected = np.loadtxt(gromacs / f"{name}.txt").T
    assert results.temperature == pytest.approx(expected, rel=2 * SINGLE)
    assert results.time == pytest.approx(times)
    assert results.tensor.shape == (len(times), 6)


@pytest.mark.filterwarnings("ignore:.*as free")
@pytest.mark.parametrize(
    "compute",
    [
        spec.Temp("T", extra_dof=0),
        spec.TempCom("T"),
        spec.TempPartial("T", x=False),
        spec.TempProfile("T", bins=(1, 1, 2)),
        spec.TempRegion("T", region=spec.Block(x=(0.2, 0.9))),
        spec.TempChunk("T", chunks=spec.ChunksByMolecule(), com=True),
        spec.TempChunk("T", chunks=spec.ChunksByType(), com=True),
    ],
    ids=lambda compute: compute.style,
)
def test_it_equals_run(gromacs, compute):
    atoms = universe(gromacs, "rigid").select_atoms("index 0:35")
    found = Temperature(atoms, compute, constraints="water").run(start=1).results
    expected = mpitemp.run(
        gromacs / "rigid.trr", top=gromacs / "rigid.tpr", constraints="water", start=1,
        groups={"some": "index 0:35"}, computes=type(compute)(**{**vars(compute), "group": "some"}),
    )["T"]  # fmt: skip
    for name in ("temperature", "kinetic_energy", "dof", "count"):
        assert found[name] == pytest.approx(getattr(expected, name), rel=SINGLE)
    np.testing.assert_allclose(found.tensor, expected.tensor, rtol=0, atol=SINGLE * expected.tensor.max())


def test_an_updating_selection_is_counted_in_each_frame(gromacs):
    whole = universe(gromacs, "rigid")
    height = np.median([whole.atoms.positions[1, 2] for _ in whole.trajectory])
    atoms = whole.select_atoms(f"same residue as (name HW1 and prop z < {height})", updating=True)
    counts = np.array([len(atoms) for _ in whole.trajectory])
    assert np.ptp(counts)
    assert Temperature(atoms, constraints="water").run().results.dof.tolist() == (2 * counts - 3).tolist()


def test_a_lammps_dump_needs_its_units(tmp_path):
    velocities = noise(2, 5).astype(float)
    text = dump_text([0, 1], np.concatenate([velocities] * 2, axis=2), columns="x y z vx vy vz")
    whole = MDAnalysis.Universe.empty(5)
    whole.add_TopologyAttr("masses", np.full(5, 2.0))
    whole.load_new(saved(tmp_path / "dump", text), format="LAMMPSDUMP")
    with pytest.raises(MpitempError, match="their units are not known"):
        Temperature(whole.atoms)
    found = Temperature(whole.atoms, units="lj").run().results.temperature
    assert found == pytest.approx(2 * (velocities**2).sum(axis=(1, 2)) / 12)


def test_units_that_mdanalysis_has_or_has_not_converted(gromacs):
    with pytest.raises(MpitempError, match="in Å/ps, not in md units"):
        Temperature(universe(gromacs, "rigid").atoms, units="md")
    stored = universe(gromacs, "rigid", convert_units=False).atoms
    with pytest.raises(MpitempError, match="does not convert these velocities"):
        Temperature(stored)
    found = Temperature(stored, units="md", constraints="water").run().results.temperature
    assert found == pytest.approx(np.loadtxt(gromacs / "rigid.txt")[:, 1], rel=2 * SINGLE)


def test_what_it_says_of_doubtful_input(gromacs):
    atoms = universe(gromacs, "rigid").atoms
    with pytest.warns(MpitempWarning, match='Pass constraints="water"'):
        Temperature(atoms)
    with pytest.raises(MpitempError, match="constraints cannot be 'hbonds'"):
        Temperature(atoms, constraints="hbonds")
    with pytest.raises(MpitempError, match="lists some atoms twice"):
        Temperature(atoms + atoms[:3], constraints="water").run()
    with pytest.raises(MpitempError, match="could only guess"):
        Temperature(MDAnalysis.Universe(gromacs / "flexible.gro").atoms)
    positions_only = MDAnalysis.Universe(gromacs / "flexible.tpr", gromacs / "flexible.xtc")
    with pytest.raises(MpitempError, match="none of these frames holds velocities"):
        Temperature(positions_only.atoms, constraints="none").run()


def test_a_region_holds_the_image_that_is_in_the_box(gromacs):
    system = universe(gromacs, "flexible")
    side, counts = system.dimensions[2], []
    with MDAnalysis.Writer(str(gromacs / "images.trr"), len(system.atoms)) as writer:
        for step in (step for step in system.trajectory if step.has_velocities and step.has_positions):
            counts.append(np.count_nonzero(step.positions[:, 2] % step.dimensions[2] <= side / 2))
            step.positions += np.random.default_rng(1).integers(-1, 2, step.positions.shape) * step.dimensions[:3]
            writer.write(system.atoms)
    system.load_new(gromacs / "images.trr")
    half = spec.TempRegion("R", region=spec.Block(z=(0, side / 20)))
    assert Temperature(system, half, constraints="none").run().results["count"].tolist() == counts
