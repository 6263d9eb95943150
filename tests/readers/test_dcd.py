import numpy as np
import pytest
from support.live_lammps import run_lammps
from support.trajectory_files import AKMA, dcd_bytes, every_frame, noise, opened, saved, values_of

from mpitemp.errors import MpitempError
from mpitemp.readers.protocol import WHOLE, Shard

VALUES = noise(6, 100)
CELL = [20, 0, 21, 0, 0, 22]
LAYOUTS = {
    "plain": {},
    "cell": {"cell": CELL},
    "big-endian": {"order": ">", "cell": CELL},
    "8-byte marks": {"mark": 8, "cell": CELL},
    "big-endian 8-byte marks": {"mark": 8, "order": ">"},
    "fourth dimension": {"extra": [12], "version": 46},
    "charges too": {"extra": [12, 13], "version": 46, "cell": CELL},
    "X-PLOR": {"version": 0},
    "planned frame count": {"claimed": 500},
    "no frame count": {"claimed": 0},
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_gives_the_stored_values_in_any_shards(tmp_path, layout):
    reader, said = opened(saved(tmp_path / "v", dcd_bytes(VALUES, first=10, **layout)))
    assert not said
    assert reader.contents.steps.tolist() == [10, 20, 30, 40, 50, 60]
    assert reader.contents.times == pytest.approx(0.002 * reader.contents.steps)
    assert reader.contents.velocity_unit == pytest.approx(2045.482706)
    for count in (1, 3, 11):
        shards = [values_of(reader, shard=Shard(index, count)) for index in range(count)]
        assert np.array_equal(np.concatenate(shards, axis=1), VALUES)
    assert np.array_equal(reader.read(np.array([4, 0, 1]), WHOLE, ["velocity"]).fields["velocity"], VALUES[[4, 0, 1]])


def test_fixed_atoms_keep_their_first_values(tmp_path):
    free = list(range(5, 100, 2))
    reader, said = opened(saved(tmp_path / "v", dcd_bytes(VALUES, free=free, freedom=144, cell=CELL)))
    expected = np.repeat(VALUES[:1], 6, axis=0)
    expected[:, free] = VALUES[:, free]
    assert np.array_equal(np.concatenate([values_of(reader, shard=Shard(i, 4)) for i in range(4)], axis=1), expected)
    assert np.array_equal(reader.read(np.array([0]), WHOLE, ["velocity"]).fields["velocity"], expected[:1])
    assert not said
    assert "52 fixed atoms" in reader.contents.details
    assert "CHARMM counted 144 degrees of freedom" in reader.contents.details


def test_bytes_read_do_not_grow_with_shards(tmp_path):
    reader, _ = opened(saved(tmp_path / "v", dcd_bytes(VALUES)))
    for count in (1, 2, 7, 16):
        batches = [reader.read(every_frame(reader), Shard(index, count), ["velocity"]) for index in range(count)]
        assert sum(batch.bytes_read for batch in batches) == 6 * 3 * (400 + 8)


def test_a_cord_file_needs_the_unit_to_be_read_as_velocities(tmp_path):
    path = saved(tmp_path / "run.veldcd", dcd_bytes(VALUES, magic="CORD"))
    with pytest.raises(MpitempError, match=r"(?s)has no velocities.*--velocity-unit akma.*--finite-difference"):
        opened(path)
    reader, said = opened(path, velocity_unit=100.0)
    assert (reader.contents.velocity_unit, said) == (100.0, "")


def test_a_veld_file_is_no_source_of_positions(tmp_path):
    with pytest.raises(MpitempError, match="has no positions"):
        opened(saved(tmp_path / "v", dcd_bytes(VALUES)), positions_only=True)


def coordinates(kind):
    rng = np.random.default_rng(1)
    if kind == "box":
        return rng.uniform(0, 3, (2, 200, 3))
    if kind == "centred box":
        return rng.uniform(-2, 2, (2, 200, 3))
    if kind == "chain":
        walk = rng.normal(0, 0.3, (2, 60, 3)).cumsum(axis=1)
        return walk - walk.mean(axis=1, keepdims=True)
    molecule = rng.normal(0, 1, (7, 3))
    return np.array([molecule, molecule[:, [1, 2, 0]]])


@pytest.mark.parametrize("kind", ["box", "centred box", "chain", "tumbling molecule"])
def test_coordinates_passed_off_as_velocities_get_a_warning(tmp_path, kind):
    path = saved(tmp_path / "x", dcd_bytes(coordinates(kind), magic="CORD", stride=100))
    assert "looks like a DCD of coordinates" in opened(path, velocity_unit=AKMA)[1]


@pytest.mark.parametrize("atoms", [10, 30, 100, 1000])
def test_true_velocities_get_none(tmp_path, atoms):
    for seed in range(10):
        path = saved(tmp_path / "v", dcd_bytes(noise(2, atoms, seed), magic="CORD", stride=100))
        assert not opened(path, velocity_unit=AKMA)[1]


HEXAGONAL = [[20, 0, 0], [10.5, 21 * 0.75**0.5, 0], [0, 0, 22]]


@pytest.mark.parametrize(
    ("cell", "version", "vectors"),
    [
        (CELL, 24, np.diag([20, 21, 22])),
        ([20, 0.5, 21, 0, 0, 22], 24, HEXAGONAL),
        ([20, 60, 21, 90, 90, 22], 24, HEXAGONAL),
        ([20, -3, 21, 0.5, 4, 22], 46, [[20, -3, 0.5], [-3, 21, 4], [0.5, 4, 22]]),
        ([0] * 6, 24, None),
    ],
)
def test_cells(tmp_path, cell, version, vectors):
    reader, _ = opened(saved(tmp_path / "v", dcd_bytes(VALUES, cell=cell, version=version)))
    boxes = reader.boxes(np.array([1, 5]))
    assert boxes is None if vectors is None else np.allclose(boxes.vectors, vectors, rtol=0, atol=1e-12)


def test_vmd_placeholders_are_not_steps_or_times(tmp_path):
    contents = opened(saved(tmp_path / "v", dcd_bytes(VALUES, stride=1, delta=1)))[0].contents
    assert (contents.steps, contents.times) == (None, None)


def test_a_lammps_dcd_is_in_the_units_of_its_run(tmp_path):
    run_lammps(
        tmp_path,
        "lattice fcc 0.8\nregion r prism 0 2 0 2 0 2 0.5 0 0\ncreate_box 1 r\ncreate_atoms 1 box\nmass 1 1\n"
        "dump a all dcd 5 x.dcd\ndump b all custom 5 x.dump id x y z\ndump_modify b sort id\nrun 10",
    )
    dcd, dump = (opened(tmp_path / name, positions_only=True)[0] for name in ("x.dcd", "x.dump"))
    assert (dcd.contents.length_unit, dcd.contents.time_unit) == (None, None)
    assert dcd.contents.times == pytest.approx([0, 0.025, 0.05])
    assert np.allclose(values_of(dcd, "position"), values_of(dump, "position"), atol=1e-5)
    assert np.allclose(dcd.boxes(np.array([1])).vectors, dump.boxes(np.array([1])).vectors)


def with_a_bad_mark(**layout):
    data = bytearray(dcd_bytes(VALUES, **layout))
    data[len(dcd_bytes(VALUES[:3], **layout)) - 3] ^= 0xFF
    return data


def test_a_bad_mark_is_damage_for_whichever_shard_holds_it(tmp_path):
    reader, _ = opened(saved(tmp_path / "v.dcd", with_a_bad_mark()))
    for count in (1, 4):
        batches = [reader.read(every_frame(reader), Shard(index, count), ["velocity"]) for index in range(count)]
        assert [batch.damage for batch in batches if batch.damage] == [
            {2: f"{tmp_path}/v.dcd, frame 2 (step 20): its record marks are wrong"}
        ]


@pytest.mark.parametrize("layout", [{}, {"cell": CELL}])
def test_bad_frames_can_be_skipped(tmp_path, layout):
    reader, said = opened(saved(tmp_path / "v", with_a_bad_mark(**layout)), skip_bad_frames=True)
    assert "skipped 1 damaged frame: frame 2" in said
    assert reader.contents.steps.tolist() == [0, 10, 30, 40, 50]
    assert np.array_equal(values_of(reader), VALUES[[0, 1, 3, 4, 5]])


def test_frames_are_found_again_after_lost_bytes(tmp_path):
    data, cut = dcd_bytes(VALUES, cell=CELL), len(dcd_bytes(VALUES[:2], cell=CELL)) + 100
    reader, _ = opened(saved(tmp_path / "v", data[:cut] + data[cut + 30 :]), skip_bad_frames=True)
    assert np.array_equal(values_of(reader), VALUES[[0, 1, 3, 4, 5]])


def test_an_absurd_atom_count_is_refused(tmp_path):
    data = bytearray(dcd_bytes(VALUES))
    data[188:192] = (2**31 - 1).to_bytes(4, "little")
    with pytest.raises(MpitempError, match="claims 2,147,483,647 atoms"):
        opened(saved(tmp_path / "v", data))


def test_offsets_and_steps_past_two_to_the_31(tmp_path):
    values = noise(1, 10_000)
    header, whole = dcd_bytes(values[:0], stride=2**20), dcd_bytes(values, stride=2**20)
    frame, last = whole[len(header) :], 2**32 // 120_000
    with open(tmp_path / "v", "wb") as file:
        file.write(whole)
        file.seek(len(header) + last * len(frame))
        file.write(frame)
    reader, _ = opened(tmp_path / "v")
    assert reader.contents.steps[-1] == last * 2**20
    batch = reader.read(np.array([last]), WHOLE, ["velocity"])
    assert np.array_equal(batch.fields["velocity"], values)
    assert not batch.damage


@pytest.mark.parametrize(
    ("title", "steps", "interval"),
    [
        ("REMARKS FILENAME=a.dcd CREATED BY NAMD", [0, 1, 2], 0.002),
        ("Created by OpenMM", [0, 1, 2], 0.002),
        ("REMARK CORD DCD file created by CP2K version 2023.1", [0, 1, 2], 0.04090966e-3),
        ("A program that nobody knows", [0, 1, 2], None),
        ("Cpptraj generated dcd file.", None, None),
        ("", None, None),
    ],
)
def test_a_clock_is_trusted_only_from_writers_that_fill_it(tmp_path, title, steps, interval):
    path = saved(tmp_path / "f.dcd", dcd_bytes(noise(3, 5), magic="CORD", stride=1, title=title))
    contents = opened(path, positions_only=True)[0].contents
    assert (None if contents.steps is None else contents.steps.tolist()) == steps
    if interval:
        assert contents.times[1] == pytest.approx(interval, rel=1e-5)
    else:
        with pytest.raises(MpitempError, match="--timestep"):
            opened(path, finite_difference=True)
