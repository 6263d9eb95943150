"""Binary dumps of the kinds that the installed LAMMPS does not write, and damaged ones."""

import numpy as np
import pytest
from readers.dump.samples import (
    binary_frame,
    every_frame,
    opened,
    opened_with_warnings,
    random_frames,
    read_all,
    velocities,
    written,
)

from mpitemp.errors import MpitempError
from mpitemp.readers.dump.recognise import recognises
from mpitemp.readers.protocol import WHOLE, Shard

NUMBERED = {"id": "1", "vx": "3", "vy": "4", "vz": "5"}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("count", "qi")
@pytest.mark.parametrize("magic", [True, False])
def test_dialects(tmp_path, order, count, magic):
    frames = random_frames([40, 0, 2, 900])
    data = written(frames, binary_frame, order=order, count=count, magic=magic, chunks=4)
    assert recognises(data[:4096])
    reader, warnings = opened_with_warnings(tmp_path, data, columns={} if magic else NUMBERED)
    assert (warnings, reader.contents.tiled) == ([], False)
    assert read_all(reader, shards=7) == velocities(frames)
    assert read_all(reader, "id") == [[row[0] for row in rows] for rows in frames]


def test_an_old_file_needs_its_columns_named(tmp_path):
    with pytest.raises(MpitempError, match=r"does not name its 5 columns.\n.*--column vx="):
        opened(tmp_path, written(random_frames([2]), binary_frame, magic=False))


def test_frames_of_one_size_are_cut_between_tiles_and_read_once(tmp_path):
    frames = random_frames([3000] * 2)
    reader = opened(tmp_path, data := written(frames, binary_frame, chunks=3))
    assert reader.contents.tiled
    total = 0
    for shard in (Shard(i, 9) for i in range(9)):
        batch = reader.read(every_frame(reader), shard, ["velocity"])
        assert batch.fields["velocity"].tolist() == [rows[slice(*shard.rows(3000))] for rows in velocities(frames)]
        total += batch.bytes_read
    assert total == pytest.approx(len(data), rel=0.01)


def test_large_steps_and_ids(tmp_path):
    reader = opened(tmp_path, binary_frame(2**40, [[2**45, 1, 0, 0, 1]]))
    assert (reader.contents.steps.tolist(), read_all(reader, "id")) == ([2**40], [[2**45]])


ROWS = random_frames([3])[0]
FIRST, MIDDLE, LAST = (binary_frame(step, ROWS) for step in (0, 10, 20))


@pytest.mark.parametrize(
    "middle", [MIDDLE[:-30], binary_frame(10, ROWS, atoms=2**60), MIDDLE.replace(b"DUMP", b"JUMP"), bytes(len(MIDDLE))]
)
def test_damage_between_frames(tmp_path, middle):
    with pytest.raises(MpitempError, match=f"frame 1.*, byte {len(FIRST)}: "):
        opened(tmp_path, FIRST + middle + LAST)
    reader, (warning,) = opened_with_warnings(tmp_path, FIRST + middle + LAST, skip_bad_frames=True)
    assert "skipped 1 damaged frame: frame 1" in warning
    assert (reader.contents.steps.tolist(), read_all(reader)) == ([0, 20], velocities([ROWS] * 2))


def test_damage_inside_a_frame(tmp_path):
    blocks = MIDDLE[:-124] + b"\x0a" + MIDDLE[-123:]
    reader = opened(tmp_path, FIRST + blocks + binary_frame(20, [[1.5, 1, 0, 0, 1], *ROWS[1:]]))
    damage = reader.read(every_frame(reader), WHOLE, ["id", "velocity"]).damage
    assert damage.keys() == {1, 2}
    assert damage[1].endswith("the frame's blocks do not add up to its 3 atoms")
    assert damage[2].endswith("column id holds a value that no atom can have")
    assert reader.read(np.array([2]), WHOLE, ["id"]).fields["id"].shape == (1, 3)


def test_a_hole_of_zeros_is_not_atoms_at_rest(tmp_path):
    reader = opened(tmp_path, FIRST + MIDDLE[:-80] + bytes(40) + MIDDLE[-40:] + LAST)
    assert reader.read(every_frame(reader), WHOLE, ["velocity"]).damage.keys() == {1}


def test_an_atom_count_beyond_the_file(tmp_path):
    with pytest.raises(MpitempError, match="holds no whole frame"):
        opened(tmp_path, binary_frame(0, ROWS, atoms=2**40))


def test_values_that_are_zero_are_not_taken_for_padding(tmp_path):
    flat, frozen = [[1, 1, 1, 2, 0], [2, 1, 3, 4, 0]], [[1, 1, 1, 2, 3], [2, 1, 0, 0, 0]]
    for rows, chunks, padding in ((flat, 1, 0), (flat, 1, 500), (frozen, 1, 0), (frozen, 3, 0)):
        reader, warnings = opened_with_warnings(tmp_path, binary_frame(0, rows, chunks=chunks) + bytes(padding))
        assert (read_all(reader), bool(warnings)) == (velocities([rows]), padding > 0)
