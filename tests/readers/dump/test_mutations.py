"""Every variant, cut off anywhere and mutated at random."""

import itertools

import numpy as np
import pytest
from readers.dump.samples import (
    COMPRESSORS,
    Workers,
    binary_frame,
    every_frame,
    opened,
    opened_with_warnings,
    random_frames,
    read_all,
    text_frame,
    velocities,
)

from mpitemp.errors import MpitempError
from mpitemp.readers.protocol import Shard

FRAMES = random_frames([2, 3, 2])
TILTED = "ITEM: BOX BOUNDS abc origin pp pp ff\n9 0 0 1\n1 9 0 2\n1 1 9 3\n"
WRITERS = {
    "text": text_frame,
    "CRLF with time": lambda *frame: (b"ITEM: TIME\n1.5\n" + text_frame(*frame, box=TILTED)).replace(b"\n", b"\r\n"),
    "binary": lambda *frame: binary_frame(*frame, chunks=2),
    "old binary": lambda *frame: binary_frame(*frame, magic=False),
    "gzip": lambda *frame: COMPRESSORS["gzip"](text_frame(*frame)),
    "zstd": lambda *frame: COMPRESSORS["zstd"](text_frame(*frame)),
}


def sample(variant):
    """The file, where its frames end, and the options that it needs."""
    pieces = [WRITERS[variant](step, rows) for step, rows in enumerate(FRAMES)]
    columns = {"id": "1", "type": "2", "vx": "3", "vy": "4", "vz": "5"} if variant == "old binary" else {}
    return b"".join(pieces), list(itertools.accumulate(map(len, pieces))), {"columns": columns}


@pytest.mark.parametrize("padding", [0, 4096])
@pytest.mark.parametrize("variant", WRITERS)
def test_a_cut_keeps_every_whole_frame_and_nothing_else(tmp_path, variant, padding):
    data, ends, options = sample(variant)
    # A stream's text is whole a little before its trailer is.
    slack = 12 if variant in COMPRESSORS else 0
    for cut in [*range(0, ends[1], 29), *range(ends[1], len(data) + 1)]:
        fewest, most = (sum(end <= cut + extra for end in ends) for extra in (0, slack))
        try:
            reader, warnings = opened_with_warnings(tmp_path, data[:cut] + bytes(padding), **options)
        except MpitempError:
            assert fewest == 0, cut
            continue
        found = read_all(reader)
        assert fewest <= len(found) <= most, cut
        assert found == velocities(FRAMES[: len(found)]), cut
        assert warnings or (data[:cut] + bytes(padding)).startswith(data[: ends[len(found) - 1]]), cut
        assert warnings or cut <= ends[len(found) - 1], cut


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        at, size = rng.integers(len(data)), rng.integers(1, 40)
        tokens = [b"\n", b" ", b"-", b".", b"e", b"9" * 20, b"ITEM: TIMESTEP\n", b"\xff" * 8, b"\xff\xff\xff\x7f"]
        token = tokens[rng.integers(len(tokens))]
        start, stop, new = [
            (at, at + 1, rng.bytes(1)),
            (at, at + size, b""),
            (at, at + size, bytes(int(size))),
            (at, at, token),
            (at, at + len(token), token),
            (at, at, data[rng.integers(len(data)) :][: 5 * size]),
        ][rng.integers(6)]
        data[start:stop] = new
    return data


def outcome(folder, data, shards, **options):
    """Each frame's step and velocities, or None where it is damaged; or else the error."""
    try:
        reader, _ = opened_with_warnings(folder, data, spread=Workers(shards), **options)
    except MpitempError as error:
        return str(error)
    frames = every_frame(reader)
    reader.boxes(frames)
    batches = [reader.read(frames, Shard(i, shards), reader.contents.fields) for i in range(shards)]
    results = []
    for frame in frames:
        rows = [
            batch.fields["velocity"][frame][... if batch.present is None else batch.present[frame]] for batch in batches
        ]
        damaged = any(frame in batch.damage for batch in batches)
        assert damaged or sum(map(len, rows)) == reader.contents.atoms[frame]
        results.append((reader.contents.steps[frame], None if damaged else np.concatenate(rows).tobytes()))
    return results


@pytest.mark.parametrize("variant", WRITERS)
def test_a_mutation_ends_cleanly_and_alike_on_any_ranks(tmp_path, variant, small_ranges):
    data, _, options = sample(variant)
    rng = np.random.default_rng(4)
    for trial in range(70):
        changed, how = mutated(data, rng), options | {"skip_bad_frames": trial % 2 == 0}
        assert outcome(tmp_path, changed, 1, **how) == outcome(tmp_path, changed, 3, **how), trial


@pytest.mark.parametrize("variant", WRITERS)
def test_a_file_that_shrinks(tmp_path, variant):
    data, _, options = sample(variant)
    reader = opened(tmp_path, data, **options)
    reader.close()
    (tmp_path / "a dump").write_bytes(data[:-20])
    with pytest.raises(MpitempError, match="shrank while it was being read"):
        read_all(reader)
