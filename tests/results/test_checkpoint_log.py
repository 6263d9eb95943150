import errno
import os
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from mpitemp.errors import MpitempError
from mpitemp.results.checkpoint import MAGIC, Checkpoint

IDENTITY = {"computes": "T all temp", "trajectory": "md.trr"}
ROWS = np.arange(12.0).reshape(6, 2) / 8
CUTS = (0, 1, 4, 6)


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    with closing(Checkpoint(tmp_path / "out.csv", IDENTITY, 2)) as checkpoint:
        yield checkpoint


def fill(log):
    """The file's bytes, and its size after the header and after each block."""
    log.start()
    sizes = [log.path.stat().st_size]
    for block in np.split(ROWS, CUTS[1:-1]):
        log.append(block)
        sizes.append(log.path.stat().st_size)
    log.close()
    return log.path.read_bytes(), sizes


def resumed(log):
    return np.concatenate([np.empty((0, 2)), *log.resume()])


def assert_keeps_what_lies_before(log, damage, sizes):
    kept = CUTS[max(0, sum(size <= damage for size in sizes) - 1)]
    np.testing.assert_array_equal(resumed(log), ROWS[:kept])
    log.append(ROWS[kept:])
    np.testing.assert_array_equal(resumed(log), ROWS)


@pytest.mark.parametrize("padding", [0, 64])
def test_truncation_at_every_byte(log, padding):
    whole, sizes = fill(log)
    for cut in range(len(whole) + 1):
        torn = whole[:cut] + bytes(padding)
        log.path.write_bytes(torn)
        intact = max(size for size in range(len(whole) + 1) if torn[:size] == whole[:size])
        assert_keeps_what_lies_before(log, intact, sizes)


def test_corruption_at_every_byte(log):
    whole, sizes = fill(log)
    for place in range(len(MAGIC) + 4, len(whole)):
        log.path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x81]) + whole[place + 1 :])
        assert_keeps_what_lies_before(log, place, sizes)


def test_version_1_checkpoint_resumes(log):
    shutil.copy(Path(__file__).parent / "version1" / "run.csv.checkpoint", log.path)
    np.testing.assert_array_equal(resumed(log), ROWS)


def test_start_resume_and_remove(log, tmp_path):
    assert len(resumed(log)) == 0
    assert os.listdir(tmp_path) == ["out.csv.checkpoint"]
    log.append(ROWS)
    log.start()
    assert len(resumed(log)) == 0
    log.remove()
    log.remove()
    assert not os.listdir(tmp_path)


def test_large_block_comes_back_in_pieces(log):
    rows = np.random.default_rng(0).random((600_000, 2))
    log.start()
    log.append(rows)
    assert max(piece.nbytes for piece in log.resume()) <= 1 << 22
    np.testing.assert_array_equal(resumed(log), rows)


@pytest.mark.parametrize(
    ("identity", "width", "reason"),
    [
        (IDENTITY | {"trajectory": "b.trr"}, 2, r"trajectory changed \(was 'md.trr', now 'b.trr'\)\."),
        (IDENTITY | {"computes": "x" * 500}, 3, r"computes changed\."),
        (IDENTITY | {"units": "lj"}, 2, r"units changed \(was not given, now 'lj'\)"),
        ({"computes": "T all temp"}, 2, r"trajectory changed \(was 'md.trr', now not given\)"),
        (IDENTITY, 3, "it holds 2 values a frame, and this run has 3"),
    ],
)
def test_another_run_is_refused(log, tmp_path, identity, width, reason):
    whole, _ = fill(log)
    with pytest.raises(MpitempError, match=f"belongs to another run: {reason}"):
        Checkpoint(tmp_path / "out.csv", identity, width).resume()
    assert log.path.read_bytes() == whole


@pytest.mark.parametrize(
    ("content", "message"), [(b"notes", "not an mpitemp checkpoint"), (MAGIC + b"\3\0\0\0", "format version 3")]
)
def test_other_files_are_refused_and_kept(log, content, message):
    log.path.write_bytes(content)
    with pytest.raises(MpitempError, match=message):
        log.resume()
    assert log.path.read_bytes() == content


def test_full_disk(log, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    log.start()
    log.append(ROWS[:2])
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(MpitempError, match=r"Cannot write .*checkpoint: No space left"):
            log.append(ROWS[2:])
    log.append(ROWS[2:])
    np.testing.assert_array_equal(resumed(log), ROWS)
