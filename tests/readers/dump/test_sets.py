"""Many files: the parts of a `%` set, and one file for each step."""

import os

import numpy as np
import pytest
from readers.dump.samples import (
    COMPRESSORS,
    Workers,
    binary_frame,
    random_frames,
    read_all,
    text_frame,
    velocities,
    written,
)

from mpitemp.errors import MpitempError, MpitempWarning
from mpitemp.readers.dump.opening import open_sets
from mpitemp.readers.protocol import WHOLE, ReadOptions

PARTS = [random_frames(counts, seed) for seed, counts in enumerate([[3, 0, 9], [0, 0, 0], [50, 2, 1]])]
UNION = [[row for part in PARTS for row in part[frame]] for frame in range(3)]


def saved(folder, contents):
    paths = [folder / f"dump.{number}" for number in range(len(contents))]
    for path, data in zip(paths, contents, strict=True):
        path.write_bytes(data)
    return paths


@pytest.mark.parametrize("write", [text_frame, binary_frame, lambda *frame: COMPRESSORS["gzip"](text_frame(*frame))])
@pytest.mark.parametrize("shards", [1, 2, 3, 8])
def test_a_frame_is_the_union_of_its_parts(tmp_path, write, shards):
    reader = open_sets([saved(tmp_path, [written(part, write) for part in PARTS])], ReadOptions())[0]
    assert read_all(reader, shards=shards) == velocities(UNION)


@pytest.mark.parametrize("last", [written(PARTS[2])[:-3], written(PARTS[2][:2])])
def test_a_last_frame_that_one_part_lacks(tmp_path, last):
    with pytest.warns(MpitempWarning, match="the last frame is .* and was dropped; 2 whole frames kept"):
        reader = open_sets([saved(tmp_path, [written(PARTS[0]), written(PARTS[1]), last])], ReadOptions())[0]
    assert read_all(reader) == velocities(UNION[:2])


def test_a_middle_frame_that_one_part_lacks(tmp_path):
    paths = saved(tmp_path, [written(PARTS[0]), text_frame(0, []) + text_frame(200, []), written(PARTS[2])])
    with pytest.raises(MpitempError, match=r"dump\.1: step 100 is missing"):
        open_sets([paths], ReadOptions())[0]
    with pytest.warns(MpitempWarning, match="step 100"):
        assert read_all(open_sets([paths], ReadOptions(skip_bad_frames=True))[0]) == velocities(UNION[::2])


def test_a_repeated_step_is_not_paired_with_its_other_copy(tmp_path):
    first, second = ["1 1 1 1 1"], ["1 1 2 2 2"]
    sound, damaged = (text_frame(0, first, atoms=atoms) + text_frame(0, second) for atoms in (1, 2))
    with pytest.warns(MpitempWarning):
        reader = open_sets([saved(tmp_path, [sound, damaged])], ReadOptions(skip_bad_frames=True))[0]
    assert read_all(reader) == [[[2, 2, 2]] * 2]


def test_many_files_are_indexed_in_one_call_and_few_stay_open(tmp_path):
    frames, spread = random_frames([2] * 400), Workers(4)
    paths = saved(tmp_path, [text_frame(step, rows) for step, rows in enumerate(frames)])
    before = len(os.listdir("/dev/fd"))
    readers = open_sets([[path] for path in paths], ReadOptions(spread=spread))
    assert spread.calls == [400]
    found = [reader.read(np.array([0]), WHOLE, ["velocity"]).fields["velocity"][0].tolist() for reader in readers]
    assert found == velocities(frames)
    assert len(os.listdir("/dev/fd")) <= before + 128


@pytest.mark.parametrize("length", [0, 5, -2])
def test_a_last_file_that_was_cut_short_is_left_out(tmp_path, length):
    frames = [text_frame(step, ["1 1 0 0 1"]) for step in (0, 0, 1, 1)]
    paths = saved(tmp_path, [*frames[:3], frames[3][:length]])
    with pytest.warns(MpitempWarning, match=r"dump\.3"):
        assert len(open_sets([[path] for path in paths], ReadOptions())) == 3
    with pytest.warns(MpitempWarning, match=r"dump\.2 and 1 other part"):
        assert len(open_sets([paths[:2], paths[2:]], ReadOptions())) == 1
