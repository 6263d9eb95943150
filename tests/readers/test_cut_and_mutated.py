"""Whatever happens to a file, the outcome is a result or one clean error; and what survives a cut is right."""

import contextlib
import random

import numpy as np
import pytest
from support.trajectory_files import (
    DATA,
    dcd_bytes,
    every_frame,
    mutants,
    noise,
    opened,
    saved,
    trr_bytes,
    trr_frame,
    values_of,
)

from mpitemp.errors import MpitempError
from mpitemp.readers.protocol import Shard

VALUES = noise(4, 5)
FILES = {
    "dcd": dcd_bytes(VALUES, cell=[20, 0, 21, 0, 0, 22]),
    "dcd, big-endian, 8-byte marks": dcd_bytes(VALUES, order=">", mark=8),
    "dcd, fixed atoms": dcd_bytes(VALUES, free=[1, 3, 4]),
    "trr": b"".join(trr_frame(i, x=VALUES[i // 2] + 1, v=None if i % 2 else VALUES[i // 2]) for i in range(7)),
    "trr, double": trr_bytes(range(4), VALUES.astype(float) / np.pi, width=8),
    **{name: (DATA / "netcdf" / name).read_bytes() for name in ("classic.nc", "cdf5.nc", "mdvel.nc", "restart.ncrst")},
}
each_file = pytest.mark.parametrize("data", FILES.values(), ids=FILES)


def cuts(data, count):
    return sorted({*random.Random(0).sample(range(len(data)), count), *range(len(data) - 12, len(data))})


def survivors(path):
    try:
        reader, said = opened(path)
    except MpitempError:
        return np.empty((0, 0, 3)), None
    return values_of(reader), said


@each_file
def test_a_cut_file_keeps_its_whole_frames(tmp_path, data):
    whole, _ = survivors(saved(tmp_path / "f", data))
    counts, silent = [], 0
    for cut in cuts(data, 100):
        kept, said = survivors(saved(tmp_path / "f", data[:cut]))
        assert not len(kept) or np.array_equal(kept, whole[: len(kept)])
        counts.append(len(kept))
        silent += said is not None and "was dropped" not in said and "is cut short: it holds" not in said
    assert counts == sorted(counts)
    assert counts[-1] == len(whole) - 1
    assert silent <= 2  # A cut between two frames leaves a sound file.


@each_file
@pytest.mark.parametrize("beyond", [0, 4096])
def test_zeros_left_by_a_crash_are_never_taken_for_values(tmp_path, data, beyond):
    whole, _ = survivors(saved(tmp_path / "f", data))
    # A file system loses whole blocks. Part of one last number cannot be told from a round value.
    for cut in cuts(data, 60) if beyond else {cut - cut % 8 for cut in cuts(data[:-8], 60)}:
        kept, said = survivors(saved(tmp_path / "f", data[:cut].ljust(len(data) + beyond, b"\0")))
        assert not len(kept) or np.array_equal(kept, whole[: len(kept)]), cut
        assert said is None or len(kept) == len(whole) or "was dropped" in said


@each_file
def test_zeros_after_the_last_frame_cost_nothing(tmp_path, data):
    whole, _ = survivors(saved(tmp_path / "f", data))
    assert np.array_equal(survivors(saved(tmp_path / "f", data + bytes(5000)))[0], whole)


@each_file
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_mutated_file_gives_a_result_or_a_clean_error(tmp_path, data):
    def insertions(rng):
        return [rng.randbytes(1), rng.randbytes(4), b"\xff" * 4, bytes(4), b"\x7f\xff\xff\xff"]

    results = 0
    for trial, mutated in enumerate(mutants(data, insertions, 80)):
        with contextlib.suppress(MpitempError):
            reader, _ = opened(saved(tmp_path / "f", mutated), skip_bad_frames=trial % 2 == 0)
            for shard in (Shard(0, 1), Shard(1, 2)):
                reader.read(every_frame(reader), shard, reader.contents.fields)
            reader.boxes(every_frame(reader))
            results += 1
    assert 0 < results < 80
