"""Each writer's files. MDAnalysis, ZnH5MD and OpenMM wrote theirs; the others follow their writers' layouts."""

import json
import pickle
import shutil

import h5py
import MDAnalysis
import numpy as np
import pytest
from readers.hdf5.building import DATA, element, every_frame, h5md, noise, read_all, reader_of, values_of

import mpitemp
from mpitemp.errors import MpitempError, MpitempNote, MpitempWarning
from mpitemp.readers.protocol import WHOLE

EXPECTED = json.loads((DATA / "expected.json").read_text())
DALTON, ELECTRONVOLT = 1.66053906660e-27, 1.602176634e-19


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5md"


def kinetic_energy(reader, masses):
    """In joules, for masses in daltons."""
    speeds = values_of(reader, "velocity").astype(np.float64) * reader.contents.velocity_unit
    return 0.5 * DALTON * (np.asarray(masses) * (speeds**2).sum(axis=2)).sum(axis=1)


@pytest.mark.parametrize("velocityunit", ["Angstrom/ps", "nm/ps", "Angstrom/AKMA", "m/s"])
def test_mdanalysis_reads_its_own_files_as_we_do(path, velocityunit):
    universe = MDAnalysis.Universe.empty(50, trajectory=True, velocities=True)
    units = {"velocityunit": velocityunit, "lengthunit": "nm", "timeunit": "ps"}
    with MDAnalysis.Writer(str(path), 50, **units) as writer:
        for frame in range(4):
            universe.atoms.positions, universe.atoms.velocities = noise(2, 50, 3, seed=frame)
            universe.dimensions = 20 + frame, 21, 22, 80, 85, 70
            universe.trajectory.ts.time, universe.trajectory.ts.data["step"] = frame / 4, 5 * frame
            writer.write(universe)
    reader = reader_of(path)
    fields, boxes, contents = read_all(reader).fields, reader.boxes(every_frame(reader)), reader.contents
    with MDAnalysis.coordinates.H5MD.H5MDReader(str(path)) as theirs:
        for frame, state in enumerate(theirs):
            np.testing.assert_allclose(fields["velocity"][frame] * contents.velocity_unit / 100, state.velocities, 1e-6)
            np.testing.assert_allclose(fields["position"][frame] * contents.length_unit / 1e-10, state.positions, 1e-6)
            np.testing.assert_allclose(boxes.vectors[frame] * 10, state.triclinic_dimensions, 1e-5)
            assert (contents.steps[frame], contents.times[frame]) == (state.data["step"], state.time)
    assert len(contents.atoms) == 4


def test_lammps_in_two_dimensions_with_species_written_once(path):
    velocities = noise(3, 1100, 2)
    with h5md(path, "lammps") as atoms:
        element(atoms, "velocity", velocities, np.array([0, 10, 20], np.int32), chunks=(1, 256, 2))
        element(atoms, "species", np.full((1, 1100), 2, np.int32))
        element(atoms, "box/edges", np.tile([4.0, 5.0], (3, 1)))
        atoms["box"].attrs["boundary"] = np.array([b"periodic", b"none"])
    reader = reader_of(path)
    fields, boxes = read_all(reader).fields, reader.boxes(every_frame(reader))
    np.testing.assert_array_equal(fields["velocity"], np.pad(velocities, [(0, 0), (0, 0), (0, 1)]))
    assert fields["type"].tolist() == [[2] * 1100]
    assert (reader.contents.dimension, reader.contents.velocity_unit, reader.contents.mass_unit) == (2, None, None)
    assert (boxes.vectors[0].tolist(), boxes.periodic[:2]) == (np.diag([4, 5, 1]).tolist(), (True, False))


def test_halmd_positions_are_folded_into_its_centred_box(path):
    with h5md(path, "HAL's MD package", "A") as atoms:
        element(atoms, "velocity", noise(1, 2, 3), np.zeros(1, np.uint64), compression="gzip")
        element(atoms, "position", [[[-4.0, 0, 4], [6, -17, 0]]])
        atoms["box/edges"] = 10 * np.eye(3)
    reader = reader_of(path)
    assert values_of(reader, "position").tolist() == [[[-4, 0, 4], [-4, 3, 0]]]
    assert values_of(reader, "unwrapped")[0, 1].tolist() == [6, -17, 0]
    assert reader.contents.rewrapped


ESPRESSO_IDS = np.array([[1, 0, 2, -10, -10], [4, 2, 0, 3, 1], [3, 0, -10, -10, -10]], np.int32)


def espresso(path, leading_entry=True):
    """Particle k has mass k + 1 and velocity (k, frame, 1). The first frame's later chunks are never written."""
    here = ESPRESSO_IDS != -10
    velocities = np.stack(np.broadcast_arrays(ESPRESSO_IDS, np.arange(3)[:, None], 1.0), axis=2)
    steps, times = ([-10] * leading_entry + values for values in ([0, 1, 2], [0.5, 1.0, 1.5]))
    with h5md(path, "ESPResSo", "atoms") as atoms:
        for name, values in (("id", ESPRESSO_IDS), ("mass", ESPRESSO_IDS + 1.0), ("velocity", velocities)):
            storage = {"shape": values.shape, "dtype": values.dtype, "chunks": (1, 2, 3)[: values.ndim]}
            unit = {"mass": "u", "velocity": "nm ps-1"}.get(name)
            dataset = element(atoms, name, None, steps, times, unit, fillvalue=-10, **storage)["value"]
            for frame, count in enumerate(here.sum(axis=1)):
                dataset[frame, :count] = values[frame, :count]
        atoms["box/edges"] = [3.0, 3.0, 3.0]
        atoms["box"].attrs["boundary"] = np.bytes_("periodic")
    return here, velocities


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("leading_entry", [True, False])
def test_espresso(path, leading_entry):
    here, velocities = espresso(path, leading_entry)
    reader = reader_of(path)
    batch = read_all(reader)
    np.testing.assert_array_equal(batch.present, here)
    np.testing.assert_array_equal(batch.fields["id"], ESPRESSO_IDS * here)
    np.testing.assert_array_equal(batch.fields["mass"], (ESPRESSO_IDS + 1) * here)
    np.testing.assert_array_equal(batch.fields["velocity"], velocities * here[..., None])
    np.testing.assert_array_equal(read_all(reader, "velocity").present, here)
    assert (reader.contents.steps.tolist(), reader.contents.times.tolist()) == ([0, 1, 2], [0.5, 1.0, 1.5])
    assert (reader.contents.velocity_unit, reader.contents.mass_unit) == (pytest.approx(1000), DALTON)
    assert reader.boxes(np.array([0])).periodic == (True, True, True)


@pytest.mark.parametrize("name", ["id", "mass", "velocity"])
def test_espresso_stopped_while_filling_a_frame(path, name):
    espresso(path)
    with h5py.File(path, "r+") as file:
        file[f"particles/atoms/{name}/value"][2] = -10
    with pytest.warns(MpitempWarning, match="last frame was not fully written"):
        assert reader_of(path).contents.steps.tolist() == [0, 1]


def test_an_id_of_zero_is_a_particle(path):
    with h5md(path) as atoms:
        element(atoms, "velocity", noise(2, 3, 3))
        element(atoms, "id", [[0, 1, 2], [2, 0, 1]])
    assert read_all(reader_of(path)).present is None


def test_znh5md_gives_ases_kinetic_energy():
    expected = EXPECTED["znh5md.h5"]
    with pytest.warns(MpitempNote, match="labels the velocity 'Angstrom/fs', but stores it in ASE's own unit"):
        reader = reader_of(DATA / "znh5md.h5")
    energies = kinetic_energy(reader, expected["masses"]) / ELECTRONVOLT
    np.testing.assert_allclose(energies, expected["kinetic_energy_ev"], 1e-14)
    assert reader.topology().elements.tolist() == ["Au"] * 2 + ["Cu"] * 6
    assert [reader.contents.type_names[code] for code in values_of(reader, "type")[3]] == ["Au"] * 2 + ["Cu"] * 6
    assert reader.contents.times.tolist() == [0, 10, 20, 30]
    assert "mass" not in reader.contents.fields


@pytest.mark.filterwarnings("ignore::mpitemp.errors.MpitempNote")
def test_znh5md_with_padding_masses_and_a_frame_without_velocities():
    expected = EXPECTED["znh5md_ragged.h5"]
    with pytest.warns(MpitempWarning, match="left out 1 stored frame in which every velocity is NaN"):
        reader = pickle.loads(pickle.dumps(reader_of(DATA / "znh5md_ragged.h5")))
    energies = kinetic_energy(reader, values_of(reader, "mass")) / ELECTRONVOLT
    np.testing.assert_allclose(energies, expected["kinetic_energy_ev"], 1e-14)
    assert read_all(reader).present.sum(axis=1).tolist() == expected["atoms"]
    assert reader.contents.steps.tolist() == [1, 2, 4, 5]
    assert reader.contents.mass_unit == DALTON
    assert reader.topology().elements.tolist() == ["Au"] * 2 + ["Cu"] * 6


@pytest.mark.filterwarnings("ignore::mpitemp.MpitempWarning")
def test_slots_that_fill_later_have_their_freedom():
    found = mpitemp.run(DATA / "znh5md_ragged.h5", lammps="compute_modify thermo_temp extra/dof 0")["thermo_temp"]
    # ASE's constants are those of 2014.
    np.testing.assert_allclose(found.temperature, EXPECTED["znh5md_ragged.h5"]["temperature"], 1e-6)


@pytest.mark.filterwarnings("ignore::mpitemp.errors.MpitempNote")
def test_early_znh5md_holds_momenta():
    with pytest.warns(MpitempWarning, match="holds momenta but no masses"):
        reader = reader_of(DATA / "znh5md_old.h5")
    energies = kinetic_energy(reader, values_of(reader, "mass")) / ELECTRONVOLT
    np.testing.assert_allclose(energies, EXPECTED["znh5md_old.h5"]["kinetic_energy_ev"], 1e-12)


@pytest.mark.filterwarnings("ignore::mpitemp.MpitempWarning")
@pytest.mark.parametrize("masses", [{"Cu": 65, "Au": 100}, [100] * 2 + [65] * 6])
def test_the_masses_given_divide_early_znh5mds_momenta(masses):
    with h5py.File(DATA / "znh5md_old.h5") as file:
        momenta, numbers = (file[f"particles/atoms/{name}/value"][()] for name in ("momentum", "species"))
    twice_the_energy = ((momenta**2).sum(axis=2) / np.where(numbers == 29, 65, 100)).sum(axis=1)  # In eV.
    found = mpitemp.run(DATA / "znh5md_old.h5", mass=masses, extra_dof=0)["thermo_temp"].temperature
    np.testing.assert_allclose(found, twice_the_energy / 24 / 8.617333262e-5, 1e-6)


@pytest.mark.filterwarnings("ignore::mpitemp.errors.MpitempNote")
def test_znh5md_nan_in_a_real_atom_is_kept_and_a_row_that_changes_element_has_none(path):
    shutil.copy(DATA / "znh5md.h5", path)
    with h5py.File(path, "r+") as file:
        file["particles/atoms/velocity/value"][1, 0] = np.nan
        file["particles/atoms/species/value"][2, 0] = 47
    reader = reader_of(path)
    batch = read_all(reader)
    assert batch.present is None
    assert np.argwhere(np.isnan(batch.fields["velocity"]).any(axis=2)).tolist() == [[1, 0]]
    assert reader.topology() is None


def gromacs(path, stored_atoms):
    molecules = {
        "SOL": ([15.9994, 1.008, 1.008], [8, 1, 1], [b"OW", b"HW"], [0, 1, 1]),
        "NA": ([22.99], [11], [b"NA"], [0]),
    }
    with h5md(path, "GROMACS", "system") as atoms:
        velocity = element(atoms, "velocity", noise(3, stored_atoms, 3), times=[0.0, 0.02, 0.04], unit="nm ps-1")
        velocity["time"].attrs["unit"] = np.bytes_("ps")
        module = atoms.file.create_group("h5md/modules/gromacs_topology")
        module.attrs["molecule_block_names"] = np.array([b"SOL", b"NA", b"SOL"])
        module.attrs["molecule_block_counts"] = np.array([2, 1, 1], np.int32)
        for name, (masses, species, table, names) in molecules.items():
            molecule = module.create_group(name)
            molecule.update(mass=masses, species=species, particle_name_table=np.array(table), particle_name=names)
            molecule.update(residue_id=[1] * len(masses), residue_name=[0] * len(masses))
            molecule["residue_name_table"] = np.array([name.encode()])
        atoms.file["connectivity/bonds"] = [[0, 1], [0, 2], [3, 4], [3, 5], [7, 8], [7, 9]]


def test_gromacs_molecules_are_expanded(path):
    gromacs(path, 10)
    reader = pickle.loads(pickle.dumps(reader_of(path)))
    water, topology, contents = [15.9994, 1.008, 1.008], reader.topology(), reader.contents
    assert values_of(reader, "mass").tolist() == [[*water, *water, 22.99, *water]]
    assert topology.names.tolist() == ["OW", "HW", "HW"] * 2 + ["NA", "OW", "HW", "HW"]
    assert topology.elements.tolist() == ["O", "H", "H"] * 2 + ["Na", "O", "H", "H"]
    assert topology.resnames.tolist() == ["SOL"] * 6 + ["NA"] + ["SOL"] * 3
    assert topology.resids.tolist() == [1, 1, 1, 2, 2, 2, 3, 4, 4, 4]
    assert topology.bonds[-1].tolist() == [7, 9]
    assert (contents.mass_unit, contents.time_unit, contents.half_step) == (DALTON, 1e-12, True)
    assert reader.boxes(np.array([0])) is None


def test_a_gromacs_topology_of_other_atoms_is_not_used(path):
    gromacs(path, 9)
    with pytest.warns(MpitempWarning, match="does not describe the 9 atoms stored"):
        reader = reader_of(path)
    assert (reader.contents.fields, reader.topology()) == ({"velocity"}, None)


@pytest.mark.parametrize(("atoms_written", "kept"), [(0, 3), (25, 3), (40, 4)])
def test_hymd_interrupted_among_its_rows_of_zeros(path, atoms_written, kept):
    velocities = noise(9, 40, 3, dtype=np.float32)
    velocities[3, atoms_written:] = velocities[4:] = 0
    with h5md(path, "Hylleraas MD") as atoms:
        element(atoms, "velocity", velocities, [0, 10, 20, 30, 0, 0, 0, 0, 0], unit="nm ps-1")
        atoms["mass"] = np.full(40, 72, np.float32)
    with pytest.warns(MpitempWarning) as warned:
        reader = reader_of(path)
    assert "5 frames at the end had been set aside but never written" in str(warned[0].message)
    np.testing.assert_array_equal(values_of(reader, "velocity"), velocities[:kept])
    assert reader.contents.mass_unit == DALTON


def test_openmm_gives_its_own_kinetic_energy_and_freedom():
    expected, reader = EXPECTED["openmm.h5"], pickle.loads(pickle.dumps(reader_of(DATA / "openmm.h5")))
    molecules = expected["molecules"]
    energies = kinetic_energy(reader, expected["masses_in_a_molecule"] * molecules) * 6.02214076e20
    np.testing.assert_allclose(energies, expected["kinetic_energy"], 1e-7)
    assert f"imply {6 * molecules - 3} degrees of freedom" in reader.contents.details[-1]
    assert reader.contents.times.tolist() == [0.1, 0.2, 0.3, 0.4]
    assert reader.boxes(np.array([1])).vectors[0] == pytest.approx(0.9 * np.eye(3))
    topology = reader.topology()
    assert topology.elements.tolist() == ["O", "H", "H", "VS"] * molecules
    assert (topology.names[:3].tolist(), set(topology.resnames)) == (["O", "H1", "H2"], {"HOH"})
    assert len(set(topology.resids)) == molecules
    assert sorted(map(sorted, topology.bonds.tolist())) == [
        [4 * k, 4 * k + h] for k in range(molecules) for h in (1, 2)
    ]


def test_mdtraj_constraints_and_tilted_cell(path):
    shutil.copy(DATA / "openmm.h5", path)
    with h5py.File(path, "r+") as file:
        file["constraints"] = np.array(
            [(0, 1, 0.1), (1, 2, 0.15)], [("atom1", "i4"), ("atom2", "i4"), ("distance", "f4")]
        )
        file["cell_angles"][0] = 90, 90, 60
    reader = reader_of(path)
    assert reader.topology().constraints.tolist() == [[0, 1], [1, 2]]
    assert reader.boxes(np.array([0])).vectors[0, 1] == pytest.approx([0.45, 0.45 * 3**0.5, 0])


def test_mdtraj_without_velocities(path):
    shutil.copy(DATA / "openmm.h5", path)
    with h5py.File(path, "r+") as file:
        del file["velocities"]
        positions = file["coordinates"][()]
    with pytest.raises(MpitempError, match=r"has no velocities .*\n  Give HDF5Reporter velocities=True"):
        reader_of(path)
    batch = reader_of(path, positions_only=True).read(np.arange(4), WHOLE, ["position"])
    np.testing.assert_array_equal(batch.fields["position"], positions)
