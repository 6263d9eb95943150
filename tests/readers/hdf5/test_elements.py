"""H5MD as its specification allows: steps, constants, boxes, units and several groups."""

import h5py
import numpy as np
import pytest
from readers.hdf5.building import element, every_frame, h5md, noise, read_all, reader_of, simple, values_of

from mpitemp.atom_types import type_code
from mpitemp.errors import MpitempError, MpitempWarning
from mpitemp.readers.hdf5.h5md_elements import match_steps
from mpitemp.readers.hdf5.unit_names import in_si
from mpitemp.readers.protocol import Shard

pytestmark = pytest.mark.filterwarnings("error")
V, X = noise(4, 6, 3), noise(7, 6, 3, seed=1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def test_elements_are_matched_by_step(path):
    edges = 5 + np.arange(21.0).reshape(7, 3)
    with h5md(path) as atoms:
        element(atoms, "velocity", V, [0, 20, 40, 60], [0.0, 0.1, 0.2, 0.3])
        element(atoms, "position", X)
        element(atoms, "box/edges", edges)
    reader = reader_of(path)
    np.testing.assert_array_equal(values_of(reader, "position"), X[::2])
    np.testing.assert_array_equal(reader.boxes(np.array([1, 3])).vectors, [np.diag(edges[2]), np.diag(edges[6])])
    assert reader.boxes(np.array([1])).origin is None
    assert reader.contents.times.tolist() == [0.0, 0.1, 0.2, 0.3]
    assert reader.where(2) == f"{path}, frame 2 (step 40)"


def test_what_some_frames_lack_is_not_offered(path):
    with h5md(path) as atoms:
        element(atoms, "velocity", V)
        element(atoms, "position", X[:2], [0, 20])
        element(atoms, "mass", 1 + X[:2, :, 0] ** 2, [0, 20])
        element(atoms, "box/edges", [[5.0] * 3, [6.0] * 3], [0, 20])
    with pytest.warns(MpitempWarning, match="masses are not used"):
        reader = reader_of(path)
    assert reader.contents.fields == {"velocity"}
    assert (
        "not used: /particles/all/position changes with time and is missing from 2 of 4 frames"
        in reader.contents.details
    )
    assert reader.boxes(every_frame(reader)) is None
    assert reader.boxes(np.array([0, 2])).volumes(3) == pytest.approx([125, 216])


def test_what_never_changes_serves_every_frame(path):
    with h5md(path) as atoms:
        element(atoms, "velocity", V)
        element(atoms, "mass", [[1.0, 2, 3, 4, 5, 6]] * 2, [0, 25])
        element(atoms, "box/edges", [[5.0] * 3] * 2, [0, 25])
        atoms["species"] = np.array([1, 1, 2, 2, 3, 3], np.uint8)
        atoms["id"] = 2**53 + np.arange(6)
    reader = reader_of(path)
    fields = read_all(reader).fields
    assert fields["mass"].tolist() == [[1, 2, 3, 4, 5, 6]]
    assert (fields["type"].tolist(), fields["type"].dtype) == ([[1, 1, 2, 2, 3, 3]], np.int64)
    assert fields["id"][0, 1] == 2**53 + 1
    assert reader.boxes(every_frame(reader)).volumes(3) == pytest.approx([125] * 4)


def test_changing_ids_that_a_frame_lacks_are_refused(path):
    with h5md(path) as atoms:
        element(atoms, "velocity", V)
        element(atoms, "id", [np.arange(6), np.arange(6)[::-1]], [0, 20])
    with pytest.raises(MpitempError, match="no telling which particle is in which row"):
        reader_of(path)


@pytest.mark.parametrize(
    ("wanted", "held", "rows"),
    [
        ([0, 20, 0, 20], [0, 10, 20, 0, 10, 20], [0, 2, 3, 5]),
        ([0, 20, 0, 20], [0, 10, 20, 30], [-1] * 4),
        ([0, 0, 0], [0, 0, 0], [0, 1, 2]),
        ([5, 2**40], [2**40], [-1, 0]),
        ([5], [], [-1]),
    ],
)
def test_steps_are_matched_within_each_run(wanted, held, rows):
    assert match_steps(np.array(wanted), np.array(held, np.int64)).tolist() == rows


def test_steps_and_times_stored_as_intervals(path):
    with h5md(path) as atoms:
        velocity = element(atoms, "velocity", V, np.int32(2**30), 0.5)
        velocity["step"].attrs["offset"], velocity["time"].attrs["offset"] = 2**30, 2.0
        element(atoms, "position", X, 2**30)
    reader = reader_of(path)
    assert reader.contents.steps.tolist() == [2**30 * count for count in (1, 2, 3, 4)]
    assert reader.contents.times.tolist() == [2.0, 2.5, 3.0, 3.5]
    np.testing.assert_array_equal(values_of(reader, "position"), X[1:5])


def test_a_snapshot_is_one_frame(path):
    with h5md(path) as atoms:
        atoms["velocity"], atoms["mass"] = V[0], 2.5
    reader = reader_of(path)
    assert reader.contents.steps is None
    np.testing.assert_array_equal(values_of(reader, "velocity"), V[:1])
    assert values_of(reader, "mass").tolist() == [[2.5] * 6]


def test_images_unwrap_in_a_tilted_box(path):
    edges, images = np.array([[4.0, 0, 0], [1, 5, 0], [2, 3, 6]]), np.zeros((4, 6, 3), np.int32)
    images[2, 1] = 1, -1, 2
    with h5md(path) as atoms:
        for name, values in (("velocity", V), ("position", X[:4]), ("image", images)):
            element(atoms, name, values)
        atoms["box/edges"], atoms["box/offset"] = edges, [-1.0, -2.0, -3.0]
    reader = reader_of(path)
    fields = read_all(reader).fields
    np.testing.assert_array_equal(fields["position"], X[:4])
    assert fields["unwrapped"][2, 1] - X[2, 1] == pytest.approx([7, 1, 12])
    assert reader.boxes(np.array([3])).origin.tolist() == [[-1, -2, -3]]


def test_positions_alone(path):
    with h5md(path, "lammps") as atoms:
        element(atoms, "position", X)
    with pytest.raises(MpitempError, match=r'no velocities \(particles/all: position\).\n  Add "velocity" to the dump'):
        reader_of(path)
    np.testing.assert_array_equal(values_of(reader_of(path, positions_only=True), "position"), X)
    with pytest.raises(MpitempError, match="has no positions"):
        reader_of(simple(path, V), positions_only=True)


def test_momenta_become_velocities(path):
    masses = np.arange(1.0, 7.0)
    with h5md(path) as atoms:
        element(atoms, "momentum", V * masses[:, None], unit="u nm ps-1")
        atoms["mass"] = masses
        atoms["mass"].attrs["unit"] = "u"
    reader = reader_of(path)
    np.testing.assert_allclose(values_of(reader, "velocity"), V, rtol=1e-15)
    assert reader.contents.velocity_unit == pytest.approx(1000)


def test_other_hdf5_files_are_refused(path):
    with h5py.File(path, "w") as file:
        file["speeds"] = V
    with pytest.raises(MpitempError, match=r"neither H5MD nor MDTraj's format \(it holds: speeds\)"):
        reader_of(path)


@pytest.mark.parametrize(
    ("label", "quantity", "size"),
    [
        ("nm ps-1", "velocity", 1e3),
        ("Angstrom fs-1", "velocity", 1e5),
        ("Angstrom AKMA-1", "velocity", 2045.482706),
        ("nanometers/picosecond", "velocity", 1e3),
        ("Å / ps", "velocity", 100),
        ("um ms^-1", "velocity", 1e-3),
        ("m s-1", "velocity", 1),
        ("10+3 m", "length", 1e3),
        ("0.34 nm", "length", 3.4e-10),
        ("60 s", "time", 60),
        ("g/mol", "mass", 1.6605390666e-27),
        ("kg", "mass", 1),
        ("nm", "velocity", None),
        ("eV/fs", "velocity", None),
        ("0 m", "length", None),
        ("1e99+99 m", "length", None),
        ("", "length", None),
    ],
)
def test_unit_strings(label, quantity, size):
    assert in_si(label, quantity) == (size and pytest.approx(size, rel=1e-14, abs=0))


def test_reduced_unknown_and_overridden_units(path):
    assert reader_of(simple(path, V, unit="sigma tau-1")).contents.velocity_unit is None
    assert reader_of(simple(path, V, unit="nm ps-1"), velocity_unit=7.0).contents.velocity_unit == 7.0
    with pytest.warns(MpitempWarning, match="'knots' is not a unit of velocity"):
        assert reader_of(simple(path, V, unit="knots")).contents.velocity_unit is None


def test_the_box_is_given_in_the_unit_of_the_positions(path):
    with h5md(path) as atoms:
        element(atoms, "velocity", V)
        element(atoms, "position", X, unit="Angstrom")
        element(atoms, "box/edges", np.full((4, 3), 2.0), unit="nm")
    reader = reader_of(path)
    assert reader.contents.length_unit == 1e-10
    assert reader.boxes(np.array([0])).vectors[0] == pytest.approx(20 * np.eye(3))


def two_groups(path, first, second, **constants):
    with h5md(path, group="A") as atoms:
        for index, (group, values) in enumerate(((atoms, first), (atoms.parent.create_group("B"), second))):
            element(group, "velocity", values)
            for name, pair in constants.items():
                group[name] = pair[index]
    return path


def test_groups_are_joined_and_named_as_types(path):
    values = noise(4, 70, 3)
    reader = reader_of(two_groups(path, values[:, :25], values[:, 25:], mass=(1.0, 3.0)))
    parts = [reader.read(every_frame(reader), Shard(index, 7), reader.contents.fields).fields for index in range(7)]
    joined = {field: np.concatenate([part[field] for part in parts], axis=1) for field in reader.contents.fields}
    np.testing.assert_array_equal(joined["velocity"], values)
    assert joined["mass"].tolist() == [[1] * 25 + [3] * 45]
    assert joined["type"].tolist() == [[type_code("A")] * 25 + [type_code("B")] * 45]
    assert reader.contents.type_names == {type_code("A"): "A", type_code("B"): "B"}


@pytest.mark.parametrize(
    ("second", "constants", "problem"),
    [
        (V[:, 2:4].astype(np.float32), {}, "overlap, so together they would count some particles twice"),
        (X[:4, :2], {"id": (np.arange(6), [5, 6])}, "overlap, so"),
        (X[:2, :2], {}, "are stored at different steps"),
        (X[:4, :2, :2], {}, "hold different kinds of vector"),
    ],
)
def test_groups_that_cannot_be_joined(path, second, constants, problem):
    two_groups(path, V, second, **constants)
    with pytest.raises(MpitempError, match=f"groups A and B {problem}.*\n  Choose one with --particles: A, B"):
        reader_of(path)
    np.testing.assert_array_equal(values_of(reader_of(path, particles="A"), "velocity"), V)


def test_particles_at_rest_need_ids_or_species_to_be_told_apart(path):
    walled, wall = V * (np.arange(6) > 1)[:, None], np.zeros((4, 2, 3))
    with pytest.raises(MpitempError, match="may overlap"):
        reader_of(two_groups(path, walled, wall))
    assert "id" in reader_of(two_groups(path, walled, wall, id=(np.arange(6), [6, 7]))).contents.fields
    numbered_apart = two_groups(path, walled, wall, id=(np.arange(6), [0, 1]), species=(1, 2))
    assert reader_of(numbered_apart).contents.fields == {"velocity", "type"}


def test_an_unknown_group(path):
    with pytest.raises(MpitempError, match=r"no particle group 'C'.\n  Its groups are: A, B"):
        reader_of(two_groups(path, V, X[:4]), particles="C")
