import numpy as np
import pytest
from support.trajectory_files import (
    DATA,
    dcd_bytes,
    dump_text,
    every_frame,
    in_id_order,
    noise,
    opened,
    saved,
    trr_bytes,
    values_of,
)  # fmt: skip

from mpitemp.errors import MpitempError
from mpitemp.readers.protocol import WHOLE, Shard

V, X = noise(4, 40, 1), 5 + noise(8, 40, 2)
SHUFFLED = np.random.default_rng(0).permuted(np.tile(np.arange(1, 41), (4, 1)), axis=1)


def pair(tmp_path, velocities, positions):
    return opened(saved(tmp_path / "v", velocities), positions=[saved(tmp_path / "x", positions)])


def test_frames_are_paired_by_step(tmp_path):
    reader, said = pair(tmp_path, dcd_bytes(V, stride=20), dcd_bytes(X, magic="CORD", cell=[20, 0, 21, 0, 0, 22]))
    batch = reader.read(every_frame(reader), Shard(1, 2), ["velocity", "position"])
    assert np.array_equal(batch.fields["velocity"], V[:, 16:])
    assert np.array_equal(batch.fields["position"], X[::2, 16:])
    assert np.allclose(reader.boxes(np.array([3])).vectors, np.diag([20, 21, 22]))
    assert (len(reader.contents.paths), reader.contents.cuttable, said) == (2, True, "")


def test_frames_with_no_positions_are_left_out_with_a_warning(tmp_path):
    reader, said = pair(tmp_path, dcd_bytes(V), dcd_bytes(X, magic="CORD", stride=20))
    assert np.array_equal(values_of(reader), V[::2])
    assert np.array_equal(values_of(reader, "position"), X[:2])
    assert "positions for only 2 of the 4 frames" in said


def test_renumbered_steps_give_way_to_times(tmp_path):
    converted = trr_bytes(range(8), X, "x", times=0.02 * np.arange(8))
    reader, said = pair(tmp_path, dcd_bytes(V), converted)
    assert reader.contents.length_unit == 1e-10
    assert np.allclose(values_of(reader, "position"), 10 * X[:4])
    assert "paired by time" in said


def test_with_no_clock_frames_pair_in_order_if_they_are_as_many(tmp_path):
    reader, _ = pair(tmp_path, dcd_bytes(V), dcd_bytes(X[:4], magic="CORD", stride=1, delta=1))
    assert np.array_equal(values_of(reader, "position"), X[:4])
    with pytest.raises(MpitempError, match=r"has 4 frames and .* has 8"):
        pair(tmp_path, dcd_bytes(V), dcd_bytes(X, magic="CORD", stride=1, delta=1))


def test_each_side_of_a_reset_is_paired_with_its_own(tmp_path):
    reader, _ = pair(tmp_path, trr_bytes([0, 20, 0, 20], V), trr_bytes([0, 10, 20, 30] * 2, X, "x"))
    assert np.array_equal(values_of(reader, "position"), X[::2])


def test_files_from_different_runs_are_refused(tmp_path):
    with pytest.raises(MpitempError, match=r"has 40 atoms, but .* has 30"):
        pair(tmp_path, dcd_bytes(V), dcd_bytes(X[:, :30], magic="CORD"))
    with pytest.raises(MpitempError, match="no frame in common"):
        pair(tmp_path, dcd_bytes(V), dcd_bytes(X, magic="CORD", first=1000))


@pytest.mark.parametrize("positions", [dump_text(range(0, 40, 10), X[:4], ids=SHUFFLED[::-1], columns="x y z"),
                                       dcd_bytes(X, magic="CORD")], ids=["dump", "dcd"])  # fmt: skip
def test_unsorted_velocities_find_their_positions_by_id(tmp_path, positions):
    reader, _ = pair(tmp_path, dump_text(range(0, 40, 10), V, ids=SHUFFLED), positions)
    assert np.array_equal(in_id_order(reader, "position", shards=3), X[:4])


def test_unsorted_positions_are_put_in_the_order_of_their_ids(tmp_path):
    reader, _ = pair(tmp_path, dcd_bytes(V), dump_text(range(0, 40, 10), X[:4], ids=SHUFFLED, columns="x y z"))
    shards = [values_of(reader, "position", Shard(index, 2)) for index in range(2)]
    assert np.array_equal(np.concatenate(shards, axis=1), X[:4])


def test_an_atom_with_no_position_is_damage(tmp_path):
    velocities = dump_text([0], V[:1], ids=[range(1, 11)])
    reader, _ = pair(tmp_path, velocities, dump_text([0], X[:1], ids=[range(2, 12)], columns="x y z"))
    assert "some of its atoms are not in" in reader.read(np.array([0]), WHOLE, ["position"]).damage[0]


def test_an_xtc_serves_as_positions():
    reader, said = opened(DATA / "gromacs/double.trr", positions=[DATA / "gromacs/flexible.xtc"])
    exact = values_of(opened(DATA / "gromacs/flexible.trr")[0], "position")
    boxes = reader.boxes(every_frame(reader))
    assert np.abs(boxes.nearest_image(values_of(reader, "position") - exact)).max() < 5.1e-4
    assert not said
