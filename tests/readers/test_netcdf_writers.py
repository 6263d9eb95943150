"""NetCDF as LAMMPS's `dump netcdf` and ASE lay it out."""

import warnings
from contextlib import suppress

import numpy as np
import pytest
from scipy.io import netcdf_file
from support.trajectory_files import every_frame, opened, values_of

import mpitemp
from mpitemp.atom_types import type_code
from mpitemp.errors import MpitempError, MpitempWarning
from mpitemp.readers.protocol import WHOLE, Shard

pytestmark = pytest.mark.filterwarnings("error::mpitemp.errors.MpitempWarning", "ignore::mpitemp.errors.MpitempNote")
RNG = np.random.default_rng(3)
V, X = RNG.normal(size=(4, 70, 3)).astype("f4"), RNG.uniform(0, 8, (4, 70, 3)).astype("f4")
TYPES = np.tile(1 + np.arange(70, dtype="i4") % 2, (4, 1))
IDS, MASSES = np.tile(np.arange(1, 71, dtype="i4"), (4, 1)), 3 * TYPES.astype("f4")
FILL = {"f": 9.969209968386869e36, "i": -2147483647}
STYLES = {  # Length, time and velocity as LAMMPS spells them, and mvv2e / boltz from its source.
    "lj": ("lj", "lj", "lj", 1),
    "real": ("angstrom", "femtosecond", "angstrom/femtosecond", 48.88821291**2 / 0.0019872067),
    "metal": ("Angstrom", "picosecond", "angstrom/picosecond", 1.0364269e-4 / 8.617343e-5),
    "si": ("meter", "second", "meter/second", 1 / 1.3806504e-23),
    "cgs": ("centimeter", "second", "centimeter/second", 1 / 1.3806504e-16),
    "electron": ("Bohr", "femtoseconds", "Bohr/atomic time units", 1.06657236 / 3.16681534e-6),
    "micro": ("micrometers", "microseconds", "micrometers/microsecond", 1 / 1.3806504e-8),
    "nano": ("nanometers", "nanoseconds", "nanometers/nanosecond", 1 / 0.013806504),
}


def write(path, program, labels, lengths=(8, 8, 8), steps=None, **columns):
    with netcdf_file(path, "w", version=2) as file:
        file.Conventions, file.program = "AMBER", program
        for dimension, length in {"frame": None, "atom": 70, "spatial": 3}.items():
            file.createDimension(dimension, length)
        if steps is not None:
            file.createVariable("time", "f4", ("frame",))[:4] = steps
            file.variables["time"].scale_factor = np.float32(0.005)
        for name, row in {"cell_origin": (0, 0, -1), "cell_lengths": lengths, "cell_angles": (90, 90, 90)}.items():
            file.createVariable(name, "f4", ("frame", "spatial"))[:4] = np.tile(row, (4, 1))
        for name, values in columns.items():
            file.createVariable(name, values.dtype, ("frame", "atom", "spatial")[: values.ndim])[:4] = values
        for name, label in labels.items():
            file.variables[name].units = label
    return path


def dump(path, style="lj", labelled=True, steps=(0, 10, 20, 30), **columns):
    length, time, velocity, _ = STYLES[style]
    labels = {"cell_lengths": length, "time": time} | ({"velocities": velocity} if labelled else {})
    return write(path, "LAMMPS", labels, steps=steps, **columns)


def twice_the_energy(velocities=V):
    return (MASSES[..., None] * velocities.astype(float) ** 2).sum(axis=(1, 2))


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("labelled", [True, False])
def test_every_unit_style(tmp_path, style, labelled):
    warm = V * np.float32((100 / STYLES[style][3]) ** 0.5)
    results = mpitemp.run(dump(tmp_path / "n.nc", style, labelled, velocities=warm, mass=MASSES))
    assert (results.units.name, results.step.tolist()) == (style, [0, 10, 20, 30])
    np.testing.assert_allclose(results.time, [0, 0.05, 0.1, 0.15])
    np.testing.assert_allclose(results["thermo_temp"].temperature, twice_the_energy(warm) * STYLES[style][3] / 207)


def test_steps_that_single_precision_has_rounded_are_not_given(tmp_path):
    assert opened(dump(tmp_path / "n", steps=2**25 + np.arange(4) * 9, velocities=V))[0].contents.steps is None


def test_masses_of_an_unknown_writer_need_a_unit(tmp_path):
    path = write(tmp_path / "n.nc", "mine", {"velocities": "angstrom/picosecond"}, velocities=V, mass=MASSES)
    with pytest.raises(MpitempError, match="not that of its masses"):
        mpitemp.run(path)


@pytest.mark.parametrize("third", [FILL["f"], 0])
def test_two_dimensions(tmp_path, third):
    flat, placed = V.copy(), X.copy()
    flat[..., 2] = placed[..., 2] = third
    path = dump(tmp_path / "n.nc", mass=MASSES, coordinates=placed, velocities=flat)
    found = mpitemp.run(path, dimension=2)["thermo_temp"].temperature
    np.testing.assert_allclose(found, twice_the_energy(V[..., :2]) / 138)
    np.testing.assert_array_equal(values_of(opened(path)[0], "position"), X * [1, 1, 0])
    if third:
        with pytest.raises(MpitempError, match=r"(?s)no vz column.*--dimension 2"):
            mpitemp.run(path)


def test_a_velocity_without_y_is_refused(tmp_path):
    with pytest.raises(MpitempError, match="lacks the y component"):
        opened(dump(tmp_path / "n", velocities=np.where([0, 1, 0], np.float32(FILL["f"]), V)))


def test_an_axis_that_is_not_periodic(tmp_path):
    reader, said = opened(dump(tmp_path / "n.nc", lengths=(8, 8, 0), coordinates=X, velocities=V))
    with pytest.warns(MpitempWarning, match="does not hold the box's length along z"):
        boxes = reader.boxes(every_frame(reader))
    assert (boxes.periodic, boxes.origin[0].tolist(), said) == ((True, True, False), [0, 0, -1], "")
    np.testing.assert_allclose(boxes.vectors[2], np.diag([8, 8, 1 + X[[0, 1, 3], :, 2].max()]), rtol=1e-5)


def after_losses(kept, **columns):
    """LAMMPS closes up the rows, and writes nothing in the last."""
    closed = {name: np.full_like(values, FILL[values.dtype.kind]) for name, values in columns.items()}
    for name, values in columns.items():
        for frame, rows in enumerate(kept):
            closed[name][frame, : rows.sum()] = values[frame, rows]
    return closed


KEPT = np.arange(4)[:, None] < np.concatenate([[4, 1, 4, 3], np.full(30, 3), np.full(36, 4)])


def test_lost_atoms(tmp_path):
    path = dump(tmp_path / "n.nc", **after_losses(KEPT, id=IDS, type=TYPES, velocities=V))
    reader, said = opened(path)
    assert (reader.contents.atoms.tolist(), said) == ([70, 69, 69, 38], "")
    parts = [reader.read(np.array([3]), Shard(index, 4), ["id"]).fields["id"] for index in range(4)]
    np.testing.assert_array_equal(np.concatenate(parts, axis=1), [IDS[3, KEPT[3]]])
    dynamic = "compute_modify thermo_temp dynamic/dof yes"
    found = mpitemp.run(path, mass={1: 3, 2: 6}, lammps=dynamic)["thermo_temp"].temperature
    np.testing.assert_allclose(found, twice_the_energy(V * KEPT[..., None]) / (3 * KEPT.sum(axis=1) - 3))


def test_rows_that_only_the_velocities_lack_are_no_lost_atoms(tmp_path):
    reader, _ = opened(dump(tmp_path / "n.nc", id=IDS, **after_losses(KEPT, velocities=V)))
    assert list(reader.read(every_frame(reader), WHOLE, ["velocity"]).damage) == [1, 2, 3]


def from_ase(path, numbers, **columns):
    labels = {"coordinates": "Angstrom/Femtosecond", "cell_lengths": "Angstrom"}  # Thus.
    return write(path, "ASE", labels, atom_types=numbers, coordinates=X, velocities=V / 50, **columns)


def test_ase(tmp_path):
    path = from_ase(tmp_path / "n.nc", np.where(TYPES == 1, 29, 79).astype("i4"))
    reader, _ = opened(path)
    assert (reader.contents.engine, reader.contents.length_unit) == ("ase", 1e-10)
    assert reader.contents.type_names == {type_code("Cu"): "Cu", type_code("Au"): "Au"}
    assert reader.topology().elements[:3].tolist() == ["Cu", "Au", "Cu"]
    expected = twice_the_energy(V / 50) / 210 / 8.617333262e-5  # In ASE, m v² is in eV.
    found = mpitemp.run(path, mass={"Cu": 3, "Au": 6}, extra_dof=0)["thermo_temp"].temperature
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    found = mpitemp.run(from_ase(path, TYPES, masses=MASSES), extra_dof=0)["thermo_temp"].temperature
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_elements_that_swap_make_no_topology(tmp_path):
    numbers = TYPES.copy()
    numbers[1, :2] = 2, 1
    assert opened(from_ase(tmp_path / "n", numbers))[0].topology() is None


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("program", ["LAMMPS", "ASE"])
def test_cut_and_mutated_files_give_a_result_or_a_clean_error(tmp_path, program):
    path, rng = tmp_path / "n.nc", np.random.default_rng(5)
    if program == "ASE":
        from_ase(path, TYPES, lengths=(8, 0, 8))
    else:
        dump(path, lengths=(8, 8, 0), **after_losses(KEPT, id=IDS, coordinates=X, velocities=V))

    def velocities(data):
        path.write_bytes(data)
        with warnings.catch_warnings(action="ignore", category=MpitempWarning), suppress(MpitempError):
            reader, _ = opened(path)
            batch = reader.read(every_frame(reader), WHOLE, reader.contents.fields)
            reader.boxes(every_frame(reader))
            reader.topology()
            return None if batch.damage else batch.fields["velocity"]

    sound = path.read_bytes()
    expected = velocities(sound)
    assert len(expected) == 4
    for size in rng.integers(4, len(sound), 40):
        found = velocities(sound[:size])
        assert found is None or np.array_equal(found, expected[: len(found)])
    for _ in range(200):
        mutated = np.frombuffer(sound, np.uint8).copy()
        mutated[rng.integers(4, rng.choice([900, len(sound)]), 2)] = rng.integers(0, 256, 2)
        found = velocities(mutated.tobytes())
        assert found is None or found.shape[2] == 3
