"""Many dumps that follow one another are read as one table, and give what opening them one by one does."""

import dataclasses
import os
import pickle
import warnings

import numpy as np
import pytest
from readers.dump.samples import COMPRESSORS, Workers, binary_frame, random_frames, read_all, text_frame, velocities

from mpitemp.engines import folder
from mpitemp.errors import MpitempError
from mpitemp.readers import opening, registry
from mpitemp.readers.dump.series import DumpSeries
from mpitemp.readers.protocol import WHOLE, ReadOptions

FILES = 70
FRAMES = random_frames([5] * FILES)
TEXTS = [text_frame(10 * number, rows) for number, rows in enumerate(FRAMES)]
SERIES = {
    "text": TEXTS,
    "with times": [b"ITEM: UNITS\nlj\nITEM: TIME\n%d\n" % number + text for number, text in enumerate(TEXTS)],
    "binary": [binary_frame(10 * number, rows) for number, rows in enumerate(FRAMES)],
    "gzip": list(map(COMPRESSORS["gzip"], TEXTS)),
    "two frames a file": [first + second for first, second in zip(TEXTS[::2], TEXTS[1::2], strict=True)],
    "atoms come and go": [text_frame(number, rows[: number % 6]) for number, rows in enumerate(FRAMES)],
    "last is empty": [*TEXTS, b""],
    "last is cut": [*TEXTS[:-1], TEXTS[-1][:-4]],
}
OTHERS = {
    "one in the middle is cut": [*TEXTS[:34], TEXTS[34][:-4], *TEXTS[35:]],
    "one lacks a row": [*TEXTS[:9], text_frame(90, FRAMES[9][1:], atoms=5), *TEXTS[10:]],
    "a restart": [*TEXTS[:40], *TEXTS[39:]],
    "other columns": [*TEXTS[:9], text_frame(90, FRAMES[9], "id type vz vy vx"), *TEXTS[10:]],
    "one is compressed": [*TEXTS[:9], COMPRESSORS["gzip"](TEXTS[9]), *TEXTS[10:]],
    "last has a whole frame and a cut one": [*TEXTS[:-2], TEXTS[-2] + TEXTS[-1][:-4]],
}


def write(where, texts):
    for number, text in enumerate(texts):
        (where / f"dump.{number}").write_bytes(text)
    os.utime(where / "dump.20", (0, 0))


def opened(where, workers=1):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        reader = opening.open_trajectory([str(where / "dump.*")], ReadOptions(spread=Workers(workers)))
    return reader, {str(warning.message) for warning in caught}


@pytest.mark.parametrize("name", [*SERIES, *OTHERS])
def test_it_is_the_same_as_file_by_file(tmp_path, monkeypatch, name):
    write(tmp_path, (SERIES | OTHERS)[name])
    reader, said = opened(tmp_path, workers=2)
    assert isinstance(reader, DumpSeries) == (name in SERIES)
    monkeypatch.setattr(opening, "_MANY_FILES", 1000)
    expected, expected_said = opened(tmp_path)
    assert said == expected_said
    for field in {field.name for field in dataclasses.fields(reader.contents)} - {"known_sizes", "bytes_per_atom"}:
        np.testing.assert_equal(getattr(reader.contents, field), getattr(expected.contents, field), field)
    assert read_all(reader) == read_all(reader, shards=3) == read_all(expected)
    assert reader.where(33) == expected.where(33)


def test_an_excerpt_names_only_its_own_files(tmp_path):
    write(tmp_path, SERIES["two frames a file"])
    sent = pickle.dumps(opened(tmp_path)[0].excerpt(np.array([0, 7, 8, 9])))
    assert b"dump.20" not in sent
    for shards in (1, 2):
        assert read_all(pickle.loads(sent), shards=shards) == velocities([FRAMES[frame] for frame in (0, 7, 8, 9)])


def test_a_bad_row_is_placed_in_its_own_file(tmp_path):
    write(tmp_path, [*TEXTS[:9], text_frame(90, ["1 1 0 0 0", "2 1 0 bad 0"]), *TEXTS[10:]])
    assert opened(tmp_path)[0].read(np.arange(FILES), WHOLE, ["velocity"]).damage == {
        9: f"{tmp_path / 'dump.9'}, frame 0 (step 90), line 11: 'bad' in column vy is not a number"
    }


def test_a_file_that_shrinks_is_no_damaged_frame(tmp_path):
    write(tmp_path, TEXTS)
    reader, _ = opened(tmp_path)
    (tmp_path / "dump.9").write_bytes(TEXTS[9][:-30])
    with pytest.raises(MpitempError, match=r"dump\.9 shrank"):
        read_all(reader)


def test_a_folder_does_not_open_each_of_very_many_dumps(tmp_path, monkeypatch):
    write(tmp_path, TEXTS)
    heads, read_head = [], registry.read_head
    monkeypatch.setattr(folder, "_MANY_FILES", 50)
    monkeypatch.setattr(registry, "read_head", lambda path: heads.append(path) or read_head(path))
    assert len(folder.Folder(tmp_path).trajectories(registry.DUMP)) == FILES
    assert len(heads) < 6
