import numpy as np
import pytest
from readers.dump.samples import (
    COMPRESSORS,
    Workers,
    binary_frame,
    opened,
    opened_with_warnings,
    random_frames,
    read_all,
    text_frame,
    velocities,
    written,
)

from mpitemp.errors import MpitempError
from mpitemp.readers.dump.recognise import recognises
from mpitemp.readers.files import byte_stream, compressed
from mpitemp.readers.protocol import Shard


@pytest.fixture(params=COMPRESSORS)
def compress(request):
    return COMPRESSORS[request.param]


@pytest.mark.parametrize("write", [text_frame, binary_frame])
def test_streams_joined_anywhere(tmp_path, compress, write, small_ranges):
    frames = random_frames([6000, 0, 3, 6000])
    data = written(frames, write)
    packed = compress(data[:5000]) + compress(b"") + compress(data[5000:-9]) + compress(data[-9:]) + compress(b"")
    assert recognises(packed[:4096])
    reader, warnings = opened_with_warnings(tmp_path, packed, spread=Workers(3))
    assert (warnings, reader.contents.cuttable) == ([], False)
    assert read_all(reader, shards=3) == velocities(frames)


@pytest.mark.parametrize(("most_history", "passes"), [(48 << 20, 1), (0, 2)])
def test_reading_each_frame_twice_takes_few_passes(tmp_path, compress, monkeypatch, most_history, passes):
    monkeypatch.setattr(byte_stream, "_MOST_HISTORY", most_history)
    reader = opened(tmp_path, compress(written([["1 1 0.25 0.5 0.125" + " " * 80] * 25_000] * 4)))
    started, blocks = [], compressed._blocks
    monkeypatch.setattr(compressed, "_blocks", lambda *args: started.append(args) or blocks(*args))
    for frame in np.repeat(np.arange(4), 2):
        batches = [reader.read(np.array([frame]), Shard(i, 5), ["velocity"]) for i in range(5)]
        assert sum(batch.fields["velocity"].sum() for batch in batches) == 0.875 * 25_000
    assert 1 <= len(started) <= passes


def test_a_failed_checksum_spoils_the_whole_file(tmp_path):
    data = bytearray(COMPRESSORS["gzip"](written(random_frames([5, 5]))))
    data[-6] ^= 1
    with pytest.raises(MpitempError, match="the gzip stream is damaged"):
        opened(tmp_path, data, skip_bad_frames=True)


def test_damage_has_its_line(tmp_path, compress):
    reader = opened(tmp_path, compress(written([["1 1 0 0 0"], ["1 1 0 x 0"]])))
    assert "frame 1 (step 100), line 20: 'x'" in reader.read(np.array([0, 1]), Shard(), ["velocity"]).damage[1]
