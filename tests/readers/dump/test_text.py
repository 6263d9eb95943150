"""Sound text dumps, however they are laid out and shared."""

import numpy as np
import pytest
from readers.dump import twin
from readers.dump.samples import Workers, opened, random_frames, read_all, text_frame, velocities, written

from mpitemp.errors import MpitempError, MpitempNote
from mpitemp.readers.dump.recognise import recognises
from mpitemp.readers.protocol import WHOLE, Shard

pytestmark = pytest.mark.filterwarnings("error")

UNTIDY = {
    "clean": lambda data: data,
    "CRLF": lambda data: data.replace(b"\n", b"\r\n"),
    "byte-order mark": lambda data: b"\xef\xbb\xbf" + data,
    "joined files with marks": lambda data: data.replace(b"ITEM: TIMESTEP", b"\xef\xbb\xbfITEM: TIMESTEP"),
    "tabs": lambda data: data.replace(b" ", b"\t"),
    "padding": lambda data: data.replace(b" ", b" " * 70).replace(b"\n", b"  \n "),
    "blank lines": lambda data: b"\n" + data.replace(b"\n", b"\n\n \t\r\n"),
}


@pytest.mark.parametrize("untidy", UNTIDY)
def test_any_spacing_and_any_split_match_the_twin(tmp_path, untidy, kernel, small_ranges):
    frames = random_frames([5, 0, 700, 1, 33, 0])
    data = UNTIDY[untidy](written(frames))
    assert recognises(data[:4096])
    if "joined" not in untidy:
        assert [frame.reals("vx vy vz").tolist() for frame in twin.parse(data)] == velocities(frames)
    for count in (1, 2, 7, 61):
        reader = opened(tmp_path, data, spread=Workers(count))
        assert reader.contents.steps.tolist() == [0, 100, 200, 300, 400, 500]
        assert read_all(reader, shards=count) == velocities(frames)


def test_an_index_cut_at_every_byte(tmp_path, small_ranges):
    frames = random_frames([2, 1])
    data = b"ITEM: UNITS\nreal\n" + written(frames).replace(b"ITEM: TIMESTEP", b"ITEM: TIME\n 0.5 \n\nITEM: TIMESTEP")
    reader = opened(tmp_path, data, spread=Workers(len(data)))
    assert (reader.contents.style, reader.contents.times.tolist()) == ("real", [0.5, 0.5])
    assert read_all(reader, shards=200) == velocities(frames)


def test_one_large_frame_is_indexed_in_ranges_and_read_once(tmp_path):
    data = text_frame(0, ["1 1 0.25 0.5 0.125"] * 250_000)
    spread = Workers(4)
    reader = opened(tmp_path, data, spread=spread)
    assert spread.calls == [1, 4]  # A look for further frames, and then the count of its rows.
    batches = [reader.read(np.array([0]), Shard(i, 16), ["velocity"]) for i in range(16)]
    assert sum(batch.fields["velocity"].sum() for batch in batches) == 0.875 * 250_000
    assert sum(batch.bytes_read for batch in batches) == pytest.approx(len(data), rel=0.001)


def test_frames_in_any_order(tmp_path):
    frames = random_frames([4] * 6)
    batch = opened(tmp_path, written(frames)).read(np.array([4, 5, 0, 0, 2]), WHOLE, ["velocity", "id"])
    assert batch.fields["velocity"].tolist() == velocities([frames[i] for i in (4, 5, 0, 0, 2)])
    assert batch.fields["id"][0].tolist() == [row[0] for row in frames[4]]


def test_columns_that_change_between_frames(tmp_path):
    data = (
        text_frame(0, ["1 2 3 1 1 1 9"], "vx vy vz x y z mass")
        + text_frame(1, ["5 5 5"], "x y z")
        + text_frame(2, ["0.5 0.5 0.5 6 5 4", "0.25 0 0 9 8 7"], "xs ys zs vz vy vx")
    )
    with pytest.warns(MpitempNote, match="left out 1 frame without velocities"):
        reader = opened(tmp_path, data)
    assert reader.contents.fields == {"velocity", "position"}
    assert reader.where(1).endswith("a dump, frame 1 (step 2)")
    assert read_all(reader) == [[[1, 2, 3]], [[4, 5, 6], [7, 8, 9]]]
    assert read_all(reader, "position") == [[[1, 1, 1]], [[5, 5, 5], [2.5, 0, 0]]]
    assert opened(tmp_path, data, positions_only=True).contents.steps.tolist() == [0, 1, 2]


def test_axes_stored_in_different_ways(tmp_path):
    reader = opened(tmp_path, text_frame(0, ["0 0 0 -12 0.5 3 1 -2"], "vx vy vz xu ys z iy iz"))
    assert read_all(reader, "position") == [[[8, 5, 3]]]
    assert read_all(reader, "unwrapped") == [[[-12, 15, -17]]]


def test_missing_third_components_in_a_box_that_is_not_flat(tmp_path):
    contents = opened(tmp_path, text_frame(0, ["1 2 3 4 5"], "x y vx vy omegaz")).contents
    assert contents.dimension is None
    assert set(contents.details) == {"no vz column", "no z column", "no omegax column"}


def test_column_overrides(tmp_path):
    data = text_frame(0, ["1 2 3 -1 0.5 8 4"], "vx vy vz c_e[1] c_e[2] radius v_d")
    reader = opened(tmp_path, data, columns={"spin": "c_e[1]", "ervel": "c_e[2]", "diameter": "v_d", "vx": "vz"})
    assert [read_all(reader, field)[0][0] for field in ("spin", "ervel", "radius", "velocity")] == [
        -1,
        0.5,
        2,
        [3, 2, 3],
    ]
    with pytest.raises(MpitempError, match=r"'speed' is not a quantity.*\n  Choose from id"):
        opened(tmp_path, data, columns={"speed": "vx"})
    with pytest.raises(MpitempError, match=r"has no column 'c_x' \(columns: vx vy vz c_e"):
        opened(tmp_path, data, columns={"ervel": "c_x"})


def test_offsets_past_four_gigabytes(tmp_path):
    """The hole is never read: the index is moved by hand, since scanning it would take seconds."""
    frames = random_frames([3])
    reader = opened(tmp_path, data := written(frames))
    with open(tmp_path / "a dump", "r+b") as file:
        file.seek(2**32 + 5)
        file.write(data)
        file.seek(0)
        file.write(bytes(len(data)))
    (part,) = reader._parts
    part.source.size += 2**32 + 5
    for name in ("body", "end"):
        part.frames[name] += 2**32 + 5
    assert read_all(reader, shards=2) == velocities(frames)


@pytest.mark.parametrize(
    "head", [b"", b"LAMMPS data file\n", bytes(4096), b"\x1f\x8b\x08junk", b"T\0\0\0CORD" + bytes(200)]
)
def test_other_files_are_not_recognised(head):
    assert not recognises(head)
