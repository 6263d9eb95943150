import numpy as np
import pytest
from support.small_runs import by_axis, write_dump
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

import mpitemp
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


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("steps", [[0, 2, 4, 6], [2, 4, 6, 8], [100, 200, 300, 400]])
@pytest.mark.parametrize("write", [dump_text, trr_bytes])
def test_steps_and_times_that_count_frames_are_not_paired_by(tmp_path, write, steps, first):
    numbers = first + np.arange(4)
    reader, said = pair(tmp_path, write(steps, V), trr_bytes(numbers, X[:4], "x", times=numbers))
    assert np.array_equal(values_of(reader, "position"), X[:4])
    assert "merely count its frames" in said
    assert reader.contents.times is None or np.allclose(reader.contents.times, 0.002 * np.array(steps))


def test_renumbered_frames_of_another_number_are_refused(tmp_path):
    with pytest.raises(MpitempError, match="merely count its frames"):
        pair(tmp_path, dump_text([0, 6, 12, 18], V), trr_bytes(range(8), X, "x"))


def test_positions_at_every_step_are_not_taken_for_renumbered(tmp_path):
    reader, said = pair(tmp_path, dump_text([0, 2, 4, 6], V), trr_bytes(range(8), X, "x"))
    assert (np.array_equal(values_of(reader, "position"), X[::2]), said) == (True, "")


def test_times_decide_where_renumbered_steps_match_just_as_often(tmp_path):
    reader, _ = pair(tmp_path, trr_bytes([0, 2, 4, 6], V), trr_bytes(range(8), X, "x", times=0.004 * np.arange(8)))
    assert np.array_equal(values_of(reader, "position"), X[:4])


@pytest.mark.parametrize(("moved", "corner"), [(0, -4), (4, None)])
def test_the_corner_comes_from_the_velocities_file_unless_the_atoms_were_moved(tmp_path, moved, corner):
    velocities = dump_text(range(0, 40, 10), V).replace(b"\n0 10", b"\n-4 6")
    inside = np.random.default_rng(1).uniform(-4, 6, (4, 40, 3)) + moved
    reader, _ = pair(tmp_path, velocities, dcd_bytes(inside, magic="CORD", cell=[10, 0, 10, 0, 0, 10]))
    origin = reader.boxes(every_frame(reader)).origin
    assert origin is None if corner is None else np.array_equal(origin, np.full((4, 3), corner))


def test_boxes_that_differ_show_a_wrong_pairing(tmp_path):
    def breathing(field, values, sizes):
        return b"".join(trr_bytes([10 * n], values[n : n + 1], field, box=size) for n, size in enumerate(sizes))

    assert "different boxes" in pair(tmp_path, breathing("v", V, [3, 4, 5]), breathing("x", X, [4, 5, 6]))[1]
    assert not pair(tmp_path, breathing("v", V, [3, 4, 5]), breathing("x", X, [3, 4, 5]))[1]


@pytest.mark.parametrize(
    "velocities", [dcd_bytes(V), dump_text(range(0, 40, 10), V, ids=SHUFFLED)], ids=["dcd", "dump"]
)
def test_types_come_from_the_positions_file(tmp_path, velocities):
    types = 1 + np.arange(40) % 3
    frames = [{"id": ids, "type": types[ids - 1], **by_axis("{}", X[0, ids - 1])} for ids in SHUFFLED[::-1]]
    files = {"trajectory": saved(tmp_path / "v", velocities), "positions": write_dump(tmp_path / "x", frames)}
    heavy, light = (
        mpitemp.run(**files, units="real", mass=mass)["thermo_temp"].kinetic_energy for mass in ({1: 1, 2: 2, 3: 3}, 1)
    )
    squares = (V.astype(float) ** 2).sum(axis=2)
    assert heavy / light == pytest.approx(squares @ types / squares.sum(axis=1))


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


def test_equally_many_frames_late_in_a_run_are_not_paired_in_order(tmp_path):
    steps = 5 * 10**7 + 50 * np.arange(11)  # At 100 ns, and 0.1 ps apart.
    reader, _ = pair(tmp_path, trr_bytes(steps[:8], noise(8, 40), width=8), trr_bytes(steps[3:], X, "x", width=8))
    assert reader.contents.steps.tolist() == steps[3:8].tolist()
    assert np.array_equal(values_of(reader, "position"), X[:5])
