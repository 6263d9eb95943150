"""Entering compressed files in the middle. What went into the compressor is what must come out."""

import contextlib
import gzip
import pickle
import zlib

import numpy as np
import pytest
import zstandard
from isal import igzip
from readers.dump.samples import Workers, opened, random_frames, velocities, written

from mpitemp.errors import MpitempError
from mpitemp.readers.files import compressed, deflate_blocks, members, seek_points
from mpitemp.readers.files.byte_stream import ByteStream
from mpitemp.readers.protocol import Shard

FRAMES = random_frames([400] * 64)
TEXT = written(FRAMES)
NOISE = np.random.default_rng(0).bytes(70_000)


@pytest.fixture(autouse=True)
def close_points(monkeypatch):
    monkeypatch.setattr(seek_points, "_SPACING", (1 << 13, 1 << 13))
    monkeypatch.setattr(compressed, "_BLOCK_BYTES", 1 << 13)
    monkeypatch.setattr(members, "_OUTPUT_BYTES", 1 << 13)


def small_blocks(data, level=6):
    packer = zlib.compressobj(level, wbits=31, memLevel=5)
    return packer.compress(data) + packer.flush()


def in_parts(compress, size):
    return lambda data: b"".join(compress(data[at : at + size]) for at in range(0, len(data), size))


def surveyed(folder, packed):
    """The stream as another rank receives it."""
    (folder / "packed").write_bytes(packed)
    stream = ByteStream(folder / "packed")
    stream.identify()
    stream.finish()
    return pickle.loads(pickle.dumps(stream))


def assert_reads_from_every_point(stream, data, reach=60_000):
    for point in stream._outline.points:
        stream.close()
        assert stream.read(point.offset, reach) == data[point.offset : point.offset + reach]


@pytest.mark.parametrize("bit", range(8))
def test_a_stream_that_starts_at_any_bit(bit):
    packed = int.from_bytes(zlib.compress(TEXT[:999], wbits=-15), "little") << bit | (1 << bit) - 1
    assert zlib.decompress(deflate_blocks.realigned(packed.to_bytes(999, "little"), bit), -15) == TEXT[:999]


@pytest.mark.parametrize(
    ("compress", "least"),
    [
        (gzip.compress, 8),
        (small_blocks, 40),
        (lambda data: small_blocks(data, 1), 40),
        (lambda data: gzip.compress(data, 0), 1),
        (igzip.compress, 1),
        (in_parts(small_blocks, 100_001), 40),
        (in_parts(gzip.compress, 3000), 40),
        (in_parts(zstandard.compress, 30_000), 40),
        (zstandard.compress, 1),
    ],
)
def test_every_point_gives_the_contents(tmp_path, compress, least):
    """Noise is stored as it is, and so is a gzip file, whose blocks are then no blocks of the outer one."""
    data = TEXT[:500_000] + NOISE + TEXT[500_000:900_000] + small_blocks(TEXT[:200_000]) + TEXT[900_000:] + bytes(99)
    stream = surveyed(tmp_path, compress(data))
    assert (stream.finish(), stream.size) == ((len(data) - 99, True), len(data))
    assert len(stream._outline.points) >= least
    assert_reads_from_every_point(stream, data)


@pytest.mark.parametrize("seed", range(18))
def test_cut_padded_and_mutated(tmp_path, seed):
    random, data = np.random.default_rng(seed), TEXT[:300_000]
    packed = bytearray([small_blocks, in_parts(small_blocks, 110_000)][seed % 2](data))
    place = int(random.integers(20_000, len(packed))) if seed > 5 else len(packed) - int(random.integers(1, 12))
    if seed % 3 == 0:
        packed[place] ^= 1 << int(random.integers(8))
    else:
        packed[place:] = bytes(5000 * (seed % 3 - 1))
    with contextlib.suppress(MpitempError) if seed % 3 == 0 else contextlib.nullcontext():
        stream = surveyed(tmp_path, packed)
        assert stream.size > 30_000
        if seed % 3 == 0 and not stream.finish()[1]:  # With its end mark spoilt, it runs on and seems to be cut.
            data += stream.read(len(data), 1000)
        assert_reads_from_every_point(stream, data[: stream.size], len(data))


@pytest.mark.parametrize("compress", [small_blocks, in_parts(zstandard.compress, 16_000)])
def test_all_ranks_together_decompress_it_about_twice(tmp_path, monkeypatch, compress):
    sizes, advance = [], compressed._Pass._advance

    def counted(self):
        before = self.stop
        advance(self)
        sizes.append(self.stop - before)

    monkeypatch.setattr(compressed._Pass, "_advance", counted)
    reader = opened(tmp_path, compress(TEXT), spread=Workers(4))
    stride = reader.contents.frame_stride
    assert 1 < stride <= len(FRAMES) // 4
    for rank in range(4):
        own = pickle.loads(pickle.dumps(reader))
        for frame in np.flatnonzero(np.arange(len(FRAMES)) // stride % 4 == rank):
            batch = own.read(np.array([frame]), Shard(), ["velocity"])
            assert batch.fields["velocity"].tolist() == velocities([FRAMES[frame]])
    assert 2 * len(TEXT) - 1000 < sum(sizes) < 2.1 * len(TEXT)
