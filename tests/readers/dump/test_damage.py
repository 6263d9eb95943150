"""Text dumps that are damaged, or past a limit: what the user is told, and what is kept."""

import numpy as np
import pytest
from readers.dump.samples import (
    Workers,
    every_frame,
    opened,
    opened_with_warnings,
    read_all,
    text_frame,
)

from mpitemp.errors import MpitempError
from mpitemp.limits import MAX_COLUMNS, MAX_LINE_BYTES
from mpitemp.readers.protocol import WHOLE, Shard

ROWS = ["1 1 0.5 0.5 0.5", "2 1 1.5 1.5 1.5", "3 1 2.5 2.5 2.5"]
FIRST, MIDDLE, LAST = (text_frame(step, ROWS) for step in (0, 10, 20))


@pytest.mark.parametrize("workers", [1, 9])
@pytest.mark.parametrize(
    ("middle", "message"),
    [
        (text_frame(10, ROWS[:2], atoms=3), " (step 10), line 24: the frame ends after 2 rows, but its header says 3"),
        (
            text_frame(10, ROWS, atoms=2),
            " (step 10), line 24: the frame should end after 2 atoms, but goes on with '3 1",
        ),
        (text_frame(10, ROWS, atoms=10**15), " (step 10), line 25: the frame ends after 3 rows"),
        (text_frame(10, ROWS, atoms=-3), " (step 10), line 16: the frame's header is damaged at '-3'"),
        (MIDDLE[:-7], " (step 10), line 24: the frame ends after 2 rows"),
        (MIDDLE[:45], " (step 10), line 17: the frame's header is damaged at 'ITEITEM: TIMESTEP'"),
        (MIDDLE.replace(b"0 10\n", b"0 nan\n"), " (step 10), line 18: the frame's header is damaged at '0 nan'"),
        (MIDDLE.replace(b"TIMESTEP", b"TIMESTOP"), ", line 13: expected a frame's header but found 'ITEM: TIMESTOP'"),
        (MIDDLE.replace(b"\n2 1", b"\nERROR\n2 1"), " (step 10), line 23: expected 5 columns but found 1 in 'ERROR'"),
        (MIDDLE[:-20] + bytes(3 << 20) + b"\n", " (step 10), line 23: the line is longer than the limit of 1,048,576"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_found_by_the_index(tmp_path, middle, message, workers, small_ranges):
    data = FIRST + middle + LAST
    with pytest.raises(MpitempError, match="--skip-bad-frames") as error:
        opened(tmp_path, data, spread=Workers(workers))
    assert f"a dump, frame 1{message}" in str(error.value)
    reader, (warning,) = opened_with_warnings(tmp_path, data, skip_bad_frames=True, spread=Workers(workers))
    assert "skipped 1 damaged frame: frame 1 (" in warning
    assert reader.contents.steps.tolist() == [0, 20]
    assert read_all(reader, "id") == [[1, 2, 3]] * 2


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2 1 1.5 1.5", "expected 5 columns but found 4 in '2 1 1.5 1.5'"),
        ("2 1 1 1.5 1.5 1.5", "expected 5 columns but found 6 in '2 1 1 1.5 1.5 1.5'"),
        ("2 1 1.5 1.5 1.\x1b5", "'1.\\x1b5' in column vz is not a number"),
        ("2 1 1.5 1.5 " + "5" * MAX_LINE_BYTES, "the line is longer than the limit of 1,048,576 bytes"),
    ],
    ids=lambda value: value[:20],
)
@pytest.mark.parametrize("shards", [1, 5])
def test_damage_found_while_reading_spares_the_other_frames(tmp_path, row, message, shards, kernel):
    reader = opened(tmp_path, FIRST + text_frame(10, [ROWS[0], row, ROWS[2]]) + LAST)
    batches = [reader.read(every_frame(reader), Shard(i, shards), ["velocity"]) for i in range(shards)]
    assert [batch.damage for batch in batches if batch.damage] == [
        {1: f"{tmp_path / 'a dump'}, frame 1 (step 10), line 23: {message}"}
    ]
    assert sum(batch.fields["velocity"][[0, 2]].sum() for batch in batches) == 27


def test_the_first_bad_line_is_the_one_named(tmp_path):
    reader = opened(tmp_path, text_frame(0, ["1 1 0 0 bad", "2 1 worse 0 0", "3 1"]))
    assert "line 10: 'bad'" in reader.read(np.array([0]), WHOLE, ["velocity"]).damage[0]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "holds no whole frame"),
        (text_frame(0, ROWS, atoms=10**18), "it has 3 whole lines for 1,000,000,000,000,000,000 atoms"),
        (text_frame(0, [], "vx vy vz" + " c" * MAX_COLUMNS), "has 10,003 columns, and the limit is 10,000"),
        (text_frame(0, [], "x" * MAX_LINE_BYTES), "line 9: the header has a line longer than the limit"),
        (FIRST.replace(b"OF ATOMS", b"OF ENTRIES"), "is from `dump local`"),
        (FIRST[:-1], "its last row has no line end"),
        (FIRST.decode().encode("utf-16"), "was saved as UTF-16"),
        (FIRST.replace(b"\n", b"\r"), "carriage returns alone"),
        (FIRST.replace(b"vz", b"v\0"), "line 9: the frame's header is damaged at 'ITEM: ATOMS"),
        (b"1 1 0 0 0\n", "has no ITEM: TIMESTEP line"),
        (b"junk\n" + FIRST, "frame 0, line 1: expected a frame's header but found 'junk'"),
        (b"ITEM: UNITS\nfurlongs\n" + FIRST, "'furlongs' as its units"),
        (b"ITEM: UNITS\nlj\n" + FIRST + b"ITEM: UNITS\nreal\n" + LAST, "mixes the unit styles 'lj' and 'real'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, data, message):
    with pytest.raises(MpitempError, match=message):
        opened(tmp_path, data)


def test_a_long_run_of_zeros_after_a_cut(tmp_path):
    for cut in (20, len(LAST) - 2):
        reader, (warning,) = opened_with_warnings(tmp_path, FIRST + MIDDLE + LAST[:cut] + bytes(3 << 20))
        assert "the last frame is cut short" in warning
        assert "2 whole frames kept" in warning
        assert read_all(reader, "id") == [[1, 2, 3]] * 2


def test_a_file_that_grows_is_read_as_it_was(tmp_path):
    reader = opened(tmp_path, FIRST)
    (tmp_path / "a dump").write_bytes(FIRST + MIDDLE[:-3])
    assert read_all(reader, "id") == [[1, 2, 3]]
