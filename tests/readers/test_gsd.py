"""GSD files written by the gsd package, against HOOMD's schema and its rules for kinetic energy."""

import pickle
import warnings

import gsd.fl
import gsd.hoomd
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mpitemp
from mpitemp.atom_types import type_code
from mpitemp.errors import MpitempError, MpitempNote, MpitempWarning
from mpitemp.readers.gsd import open_file
from mpitemp.readers.protocol import WHOLE, ReadOptions, Shard

V, X = np.random.default_rng(0).normal(size=(2, 4, 40, 3)).astype(np.float32)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.gsd"


def write(path, *frames, box=(4, 5, 6, 0, 0, 0)):
    """Each frame is a dict of particle data. The writer leaves out what equals frame 0's or the default."""
    with gsd.hoomd.open(path, "w") as trajectory:
        for index, data in enumerate(frames):
            frame = gsd.hoomd.Frame()
            frame.configuration.step, frame.configuration.box = 2**33 + 100 * index, box
            frame.particles.N = len(data.get("velocity", data.get("position")))
            for name, values in data.items():
                setattr(frame.particles, name, values)
            trajectory.append(frame)
    return path


def moving(**first):
    return [{"velocity": V[0], "position": X[0], **first}, *({"velocity": V[k], "position": X[k]} for k in (1, 2, 3))]


def reader_of(path, **options):
    return pickle.loads(pickle.dumps(open_file(path, ReadOptions(**options))))


def read_all(reader):
    return reader.read(np.arange(len(reader.contents.atoms)), WHOLE, reader.contents.fields)


@pytest.mark.filterwarnings("error")
def test_shards_hold_what_gsd_reads(path):
    frames = moving(mass=1 + X[0, :, 0] ** 2, types=["big", "7"], typeid=np.arange(40) % 2)
    frames[2]["mass"] = np.full(40, 3.0)
    reader = reader_of(write(path, *frames))
    parts = [reader.read(np.array([3, 0, 2]), Shard(index, 5), reader.contents.fields) for index in range(5)]
    found = {field: np.concatenate([part.fields[field] for part in parts], axis=1) for field in reader.contents.fields}
    with gsd.hoomd.open(path) as trajectory:
        for row, frame in enumerate((3, 0, 2)):
            for field in ("velocity", "position", "mass"):
                np.testing.assert_array_equal(found[field][row], getattr(trajectory[frame].particles, field))
    assert found["type"].tolist() == [[type_code("big"), 7] * 20] * 3
    assert reader.contents.type_names[type_code("big")] == "big"
    assert (reader.contents.style, reader.contents.velocity_unit, reader.contents.dimension) == (None, None, 3)
    assert reader.where(1) == f"{path}, frame 1 (step {2**33 + 100})"
    assert all(part.present is None and not part.damage for part in parts)


def test_velocities_of_frame_0_are_not_repeated(path):
    write(path, {"velocity": V[0], "position": X[0]}, {"position": X[1]}, {"position": X[2]})
    with pytest.warns(
        MpitempWarning, match=r"in frame 0 only.*\n  Give hoomd.write.GSD dynamic=\['property', 'momentum'\]"
    ):
        np.testing.assert_array_equal(read_all(reader_of(path)).fields["velocity"], V[:1])
    np.testing.assert_array_equal(read_all(reader_of(path, positions_only=True)).fields["position"], X[:3])


def test_frames_without_velocities_are_left_out(path):
    with pytest.warns(MpitempNote, match="velocities in 2 of its 3 frames"):
        reader = reader_of(write(path, {"velocity": V[0], "position": X[0]}, {"position": X[1]}, {"velocity": V[2]}))
    np.testing.assert_array_equal(read_all(reader).fields["velocity"], V[[0, 2]])
    assert "position" not in reader.contents.fields
    with pytest.raises(MpitempError, match=r"has no velocities \(particle data: N position\)"):
        reader_of(write(path, {"position": X[0]}))


def test_slots_beyond_a_frames_particles_are_empty(path):
    batch = read_all(reader_of(write(path, {"velocity": V[0, :2]}, {"velocity": V[1, :3]})))
    assert batch.fields["mass"].tolist() == [[1, 1, 0], [1, 1, 1]]
    assert batch.present.tolist() == [[True, True, False], [True, True, True]]


def write_just(path, *frames):
    """As HOOMD writes: just what it is given. Names without a slash are of particles."""
    with gsd.fl.open(path, "w", application="test", schema="hoomd", schema_version=[1, 4]) as file:
        for step, chunks in enumerate(frames):
            given = {"configuration/step": np.uint64([step]), "N": np.uint32([len(chunks["velocity"])]), **chunks}
            for name, values in given.items():
                file.write_chunk(name if "/" in name else f"particles/{name}", np.atleast_1d(values))
            file.end_frame()
    return path


TWO_TYPES = {"types": np.int8([[65, 0], [66, 0]]), "typeid": np.uint32([0, 1, 1])}


@pytest.mark.parametrize(
    ("first", "later", "masses"),
    [
        ({"mass": np.float32([4, 4, 4])}, {}, [4, 4, 0]),
        ({"mass": np.float32([4, 5, 5]), **TWO_TYPES}, {"typeid": np.uint32([1, 0])}, [5, 4, 0]),
    ],
)
def test_masses_carry_over_to_another_number_of_particles(path, first, later, masses):
    write_just(path, {"velocity": V[0, :3], **first}, {"velocity": V[1, :2], **later})
    with pytest.warns(MpitempWarning, match="frame 1 has another number of particles than frame 0, and no mass"):
        assert read_all(reader_of(path)).fields["mass"][1].tolist() == masses


@pytest.mark.parametrize(
    ("first", "later", "lost"),
    [
        ({"mass": np.float32([4, 5, 5])}, {}, {"mass"}),
        ({"mass": np.float32([4, 5, 5]), **TWO_TYPES}, {}, {"mass", "type"}),
        ({"mass": np.float32([4, 5, 6]), **TWO_TYPES}, {"typeid": np.uint32([1, 0])}, {"mass"}),
        ({"moment_inertia": X[0, :3] ** 2, "angmom": np.ones((3, 4), "f")}, {}, {"inertia", "angmom"}),
    ],
)
def test_what_cannot_be_carried_over_is_not_offered(path, first, later, lost):
    write_just(path, {"velocity": V[0, :3], **first}, {"velocity": V[1, :2], **later})
    with pytest.warns(MpitempWarning, match="cannot be used"):
        assert {"mass", "type", "inertia", "angmom"} - reader_of(path).contents.fields == lost


def test_bodies_that_cannot_be_carried_over_are_refused(path):
    write_just(path, {"velocity": V[0, :3], "body": np.int32([0, 0, -1])}, {"velocity": V[1, :2]})
    with pytest.raises(MpitempError, match="rigid bodies cannot be found"):
        reader_of(path)


ENERGIES = (V.astype(float) ** 2).sum(axis=(1, 2)) / 2
SPINNING = {"moment_inertia": np.ones((40, 3), "f"), "angmom": np.tile(np.float32([0, 2, 0, 0]), (40, 1))}
SPIN_ENERGY = 40 / 2


@pytest.mark.parametrize("particles", [{}, {"moment_inertia": SPINNING["moment_inertia"]}])
def test_asphere_counts_no_rotation_where_there_is_no_angmom(path, particles):
    write_just(path, *({"velocity": each, **particles} for each in V))
    series = mpitemp.run(path, units="lj", computes=["T all temp/asphere"])["T"]
    np.testing.assert_allclose(series.temperature, 2 * ENERGIES / 117)


@pytest.mark.parametrize(
    ("particles", "log", "outcome"),
    [
        ({}, {"kinetic_temperature": 2 * ENERGIES / 117}, "matches"),
        ({}, {"kinetic_temperature": 2 * ENERGIES / 117, "kinetic_energy": ENERGIES}, "matches"),
        ({}, {"kinetic_temperature": 2 * ENERGIES / 120, "kinetic_energy": ENERGIES}, "matches"),
        ({}, {"kinetic_energy": 2 * ENERGIES, "degrees_of_freedom": 117.0}, "check the masses"),
        ({}, {"kinetic_energy": ENERGIES / 2, "num_particles": 20}, None),
        (SPINNING, {"kinetic_temperature": 1.0, "kinetic_energy": ENERGIES + SPIN_ENERGY}, None),
        (SPINNING, {"translational_kinetic_energy": ENERGIES, "degrees_of_freedom": 237.0}, "matches"),
        (SPINNING, {"kinetic_energy": ENERGIES + SPIN_ENERGY, "rotational_kinetic_energy": SPIN_ENERGY}, "matches"),
        (SPINNING, {"kinetic_temperature": 2 * ENERGIES / 117, "rotational_degrees_of_freedom": 0.0}, "matches"),
    ],
)
def test_the_log_is_compared_where_it_tells_translation_apart(path, particles, log, outcome):
    log = {f"log/md/compute/ThermodynamicQuantities/{name}": np.broadcast_to(each, 4) for name, each in log.items()}
    write_just(path, *({"velocity": V[k], **particles, **{name: log[name][k] for name in log}} for k in range(4)))
    if outcome is None:
        assert mpitemp.run(path, units="lj").evidence.status == "unverified"
    else:
        (verdict,) = mpitemp.run(path, units="lj", verify=True).verdicts
        assert verdict.ok == (outcome == "matches")
        assert outcome in " ".join(verdict.lines)


def test_tilted_box_and_images(path):
    frames = moving()
    frames[3]["image"] = np.tile([0, 1, -1], (40, 1))
    reader = reader_of(write(path, *frames, box=(4, 6, 8, 0.5, 0.25, -0.125)))
    boxes = reader.boxes(np.array([2]))
    assert boxes.vectors.tolist() == [[[4, 0, 0], [3, 6, 0], [2, -1, 8]]]
    assert boxes.origin.tolist() == [[-4.5, -2.5, -4]]
    np.testing.assert_allclose(read_all(reader).fields["unwrapped"][3] - X[3], np.tile([1, 7, -8], (40, 1)))


def test_two_dimensions(path):
    reader = reader_of(write(path, *moving(), box=(4, 5, 0, 0, 0, 0)))
    assert reader.contents.dimension == 2
    assert reader.boxes(np.array([0])).volumes(2) == pytest.approx([20])
    np.testing.assert_array_equal(read_all(reader).fields["velocity"], V * [1, 1, 0])


def spinning(seed):
    """HOOMD's momentum quaternion is 2 q (0, L), with L in the body's frame."""
    turn = Rotation.from_rotvec(np.random.default_rng(seed).normal(size=(40, 3)))
    (x, y, z, w), (a, b, c) = turn.as_quat().T, X[seed].T
    momentum = 2 * np.array(
        [-x * a - y * b - z * c, w * a + y * c - z * b, w * b + z * a - x * c, w * c + x * b - y * a]
    )
    data = {"velocity": V[seed], "orientation": np.array([w, x, y, z]).T, "angmom": momentum.T}
    return data | {"moment_inertia": np.tile([1.0, 2.0, 0.0], (40, 1))}, turn.apply(X[seed].copy())


def test_angular_momentum_is_in_the_frame_of_the_box(path):
    (first, _), (second, in_the_box) = spinning(0), spinning(1)
    with pytest.warns(MpitempNote, match="--compute 'T all temp/asphere'"):
        fields = read_all(reader_of(write(path, first, second))).fields
    np.testing.assert_allclose(fields["angmom"][1], in_the_box, atol=1e-6)
    np.testing.assert_allclose(fields["quat"][1], second["orientation"], atol=1e-7)
    assert fields["inertia"][1, 0].tolist() == [1, 2, 0]


@pytest.mark.parametrize("stale", ["angmom", "orientation"])
def test_rotation_of_frame_0_is_not_repeated(path, stale):
    (first, _), (second, _) = spinning(0), spinning(1)
    del second[stale]
    with pytest.warns(MpitempWarning, match="rotation in some frames only"):
        assert "angmom" not in reader_of(write(path, first, second)).contents.fields


@pytest.mark.parametrize(
    ("body", "present"),
    [([0, 1, -1, 0, 0, 1, -2, -2], [1, 1, 1, 0, 0, 0, 1, 1]), ([3, 9, -1, 12, -1, -1, -1, -1], [1] * 8)],
    ids=["whole bodies", "centres alone"],
)
def test_constituents_of_rigid_bodies_are_absent(path, body, present):
    batch = read_all(reader_of(write(path, {"velocity": V[0, :8], "body": body}, {"velocity": V[1, :8]})))
    np.testing.assert_array_equal(batch.fields["velocity"], V[:2, :8] * np.array(present)[:, None])
    assert (batch.present is None) if all(present) else (batch.present.tolist() == [present] * 2)


def test_bodies_without_their_centres_are_refused(path):
    with pytest.raises(MpitempError, match="central particles cannot be found"):
        reader_of(write(path, {"velocity": V[0, :4], "body": [7, 7, 8, 8]}))


def write_chunks(path, *frames, schema="hoomd"):
    with gsd.fl.open(path, "w", application="test", schema=schema, schema_version=[2, 0]) as file:
        for frame in frames:
            for name, values in frame.items():
                file.write_chunk(name, values)
            file.end_frame()
    return path


def test_double_precision_bonds_and_constraints(path):
    velocities, pairs = V[0].astype(np.float64) / 3, np.array([[0, 1], [1, 2]], np.uint32)
    chunks = {"particles/N": np.array([40], np.uint32), "particles/velocity": velocities}
    reader = reader_of(write_chunks(path, chunks | {"bonds/group": pairs, "constraints/group": pairs[:1]}))
    np.testing.assert_array_equal(read_all(reader).fields["velocity"][0], velocities)
    assert {key: getattr(reader.topology(), key).tolist() for key in ("bonds", "constraints")} == {
        "bonds": [[0, 1], [1, 2]],
        "constraints": [[0, 1]],
    }


def test_damaged_frames(path):
    counts = [np.array([count], np.uint32) for count in (40, 39, 4 * 10**9, 40)]
    write_chunks(path, *({"particles/N": count, "particles/velocity": V[k]} for k, count in enumerate(counts)))
    with pytest.raises(MpitempError, match="frame 2: it claims 4,000,000,000 particles"):
        reader_of(path)
    with pytest.warns(MpitempWarning, match="skipped 1 damaged frame"):
        batch = read_all(reader_of(path, skip_bad_frames=True))
    assert list(batch.damage) == [1]
    assert "frame 1: its particles/velocity holds float32 of shape (40, 3)" in batch.damage[1]


def test_another_schema(path):
    with pytest.raises(MpitempError, match="follows the GSD schema 'other'"):
        reader_of(write_chunks(path, {"x": V[0]}, schema="other"))


@pytest.mark.parametrize("padding", [b"", b"\0"], ids=["cut", "zeroed"])
@pytest.mark.parametrize(("lost", "kept"), [(2, 3), (300, 3), (1200, 2)])
def test_frames_lost_at_the_end_are_dropped(path, padding, lost, kept):
    path.write_bytes(write(path, *moving()).read_bytes()[:-lost] + padding * lost)
    with pytest.warns(MpitempWarning, match=f"dropped at the end, {kept} kept"):
        np.testing.assert_array_equal(read_all(reader_of(path)).fields["velocity"], V[:kept])


def use_everything(path):
    """The velocities, or None after a clean error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            reader = reader_of(path)
            batch = read_all(reader)
            reader.boxes(np.arange(len(reader.contents.atoms)))
            reader.topology()
            reader.close()
        except MpitempError:
            return None
    return None if batch.damage else batch.fields["velocity"]


def test_truncated_and_mutated_files_give_a_result_or_a_clean_error(path):
    sound, rng = write(path, *moving(types=["a", "b"], typeid=np.arange(40) % 2)).read_bytes(), np.random.default_rng(1)
    for size in rng.integers(0, len(sound), 100):
        path.write_bytes(sound[:size])
        found = use_everything(path)
        assert found is None or np.array_equal(found, V[: len(found)])
    for _ in range(300):
        mutated = np.frombuffer(sound, np.uint8).copy()
        mutated[rng.integers(0, rng.choice([900, len(sound)]), 2)] = rng.integers(0, 256, 2)
        path.write_bytes(mutated.tobytes())
        found = use_everything(path)
        assert found is None or found.shape[2] == 3
