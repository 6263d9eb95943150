"""Large text frames are found without reading their rows, and the index is the one that reading them all gives."""

import numpy as np
import pytest
from readers.dump.samples import Workers, opened, opened_with_warnings, text_frame

import mpitemp
from mpitemp.errors import MpitempError
from mpitemp.readers.dump import hops, scan
from mpitemp.readers.files.byte_stream import ByteStream

ATOMS = 6000


@pytest.fixture(autouse=True)
def these_frames_are_large(monkeypatch):
    monkeypatch.setattr(scan, "LARGE_FRAME_BYTES", 1 << 16)
    monkeypatch.setattr(hops, "LARGE_FRAME_BYTES", 1 << 16)
    monkeypatch.setattr(hops, "_LEAST_PIECE_BYTES", 512)
    monkeypatch.setattr(scan, "_FEWEST_FRAMES_HOPPED", 2)


def rows(seed, atoms=ATOMS, digits=6, shuffled=False):
    draw = np.random.default_rng(seed)
    ids, values = draw.permutation(atoms) if shuffled else range(atoms), draw.normal(size=(atoms, 3)).tolist()
    return [
        f"{id + 1} 1 {x:.{digits}g} {y:.{digits}g} {z:.{digits}g}" for id, (x, y, z) in zip(ids, values, strict=True)
    ]


STEADY = [text_frame(10 * number, rows(number)) for number in range(8)]
FILES = {
    "steady": b"".join(STEADY),
    "with times": b"".join(b"ITEM: TIME\n%d\n" % number + frame for number, frame in enumerate(STEADY)),
    "shuffled": b"".join(text_frame(number, rows(number, shuffled=True)) for number in range(4)),
    "rows change length": b"".join(text_frame(n, rows(n, digits=d)) for n, d in enumerate([1, 6, 6, 17, 17, 2, 2, 6])),
    "atoms come and go": b"".join(text_frame(n, rows(n, a)) for n, a in enumerate([6000, 5990, 3, 6000, 0, 9000])),
    "half at rest": b"".join(text_frame(n, ["1 1 0 0 0"] * 4000 + rows(n, 4000)) for n in range(4)),
    "windows": b"\xef\xbb\xbf" + b"".join(STEADY).replace(b"\n", b"\r\n"),
    "last row missing": b"".join(STEADY[:-1]) + text_frame(70, rows(7)[:-1], atoms=ATOMS),
    "cut in a row": b"".join(STEADY)[:-5],
    "cut in a header": b"".join(STEADY) + STEADY[0][:30],
    "cut after a header": b"".join(STEADY) + text_frame(80, rows(8)[:2], atoms=ATOMS),
    "ends in zeros": b"".join(STEADY)[:-100] + bytes(100),
}


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("name", FILES)
def test_the_index_is_the_one_from_counting_every_row(tmp_path, name, workers):
    counted, warnings = opened_with_warnings(tmp_path, FILES[name], skip_bad_frames=True)
    hopped, same = opened_with_warnings(tmp_path, FILES[name], spread=Workers(workers))
    assert hopped._parts[0].frames.tobytes() == counted._parts[0].frames.tobytes()
    assert same == warnings


def test_little_of_the_file_is_read(tmp_path, monkeypatch):
    read, scan_text, plain = [], hops._text.scan_text, ByteStream.read
    monkeypatch.setattr(hops._text, "scan_text", lambda w, a, b: read.append(b - a) or scan_text(w, a, b))
    monkeypatch.setattr(ByteStream, "read", lambda self, at, count: read.append(count) or plain(self, at, count))
    assert len(opened(tmp_path, FILES["steady"]).contents.atoms) == 8
    assert sum(read) < 0.2 * len(FILES["steady"])


@pytest.mark.parametrize(
    ("middle", "message"),
    [
        (text_frame(20, rows(2)[:-1], atoms=ATOMS), r"frame 2 \(step 20\) has 5999 atom rows, but its header says"),
        (text_frame(20, rows(2)[:3000], atoms=ATOMS), "the frame ends after 3000 rows"),
        (text_frame(15, rows(2)[:2], atoms=ATOMS) + STEADY[2], r"frame 2 \(step 15\), line 12030"),
    ],
    ids=["one row short", "half", "begun again"],
)
def test_a_frame_that_lacks_rows_is_refused_or_skipped(tmp_path, middle, message):
    path = tmp_path / "dump"
    path.write_bytes(b"".join([*STEADY[:2], middle, *STEADY[3:]]))
    with pytest.raises(MpitempError, match=message):
        mpitemp.run(path, mass=1, units="lj")
    with pytest.warns(mpitemp.MpitempWarning, match="skipped 1 damaged frame"):
        steps = mpitemp.run(path, mass=1, units="lj", skip_bad_frames=True).step
    assert {0, 10, 30, 70} <= set(steps.tolist())


def test_many_small_frames_are_scanned_a_few_ranges_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(scan, "_MOST_FRAMES_IN_A_RANGE", 100)
    workers = Workers(2)
    reader = opened(tmp_path, b"".join(text_frame(step, ["1 1 0 0 0"] * 3) for step in range(1000)), spread=workers)
    assert reader.contents.steps.tolist() == list(range(1000))
    assert len(workers.calls) > 2
    assert max(workers.calls) == 2
