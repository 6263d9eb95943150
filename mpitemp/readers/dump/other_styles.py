"""`dump yaml`, `dump cfg` and `dump_modify header no`, indexed so that they are read as any text dump is."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array
from mpitemp.errors import MpitempError, note
from mpitemp.model.trajectory_hints import TrajectoryHints
from mpitemp.readers.dump.recognise import HEAD_BYTES, other_style
from mpitemp.readers.dump.scan import Scan, scan_files
from mpitemp.readers.files.byte_stream import PIECE_BYTES, ByteStream, Window
from mpitemp.readers.protocol import ReadOptions
from mpitemp.readers.text.records import HEADER, Problem, Tilt

_LONGEST_HEADER = 1 << 16
_LONGEST_WORD = 128
_BLANKS = bytes.maketrans(b",[]", b"   ")
_LONE_WORD = re.compile(rb"(?<=\n)([^\s]+[ \r]*)\n")
_YAML_MARK = re.compile(rb"\n(?:\.\.\.|---|data:)")
_CFG_HEADER = re.compile(rb"(?:[^\n]*=[^\n]*\n|\.NO_VELOCITY\.\r?\n)*")
_LIGHTEST_EXACT = 0.5
"""A cfg file gives masses to six decimals, which is too few below this."""


class _Reshaped(ByteStream):
    """The same bytes in the same places, with each atom's words on one line and only spaces between them."""

    style = ""

    @contextlib.contextmanager
    def window(self) -> Iterator[Window]:
        with super().window() as (_, size, longest_line):
            yield lambda offset, count: memoryview(self.read(offset, count)), size, longest_line

    def stored(self, offset: int, count: int) -> bytes:
        return super().read(offset, count)

    def read(self, offset: int, count: int) -> bytes:
        if self.style == "yaml":
            return self.stored(offset, count).translate(_BLANKS)
        before = min(offset, _LONGEST_WORD)
        return _LONE_WORD.sub(rb"\1 ", self.stored(offset - before, count + before))[before:]


@dataclass
class _Found:
    """A frame's header, and the number of whole rows after it."""

    header: Array
    rows: int = 0
    columns: bytes = b""
    units: bytes = b""


def scan_any(paths: Sequence[Path], options: ReadOptions) -> list[Scan]:
    written = options.written
    bare = written is not None and written.bare_rows is not None
    style = "bare" if bare else _style_of(paths)
    if not style:
        return scan_files(paths, options.spread, count_rows=options.skip_bad_frames, trust_last=options.first_look)
    if bare and len(paths) > 1:
        raise MpitempError(f"{paths[0]} has no headers, and is one of several files.", "Join them with cat, in order.")
    if style == "cfg" and written is None:
        note(f"{paths[0]} holds no box corner, so its positions count from 0 0 0. The log gives the corner.")
    return options.spread(_scan, [(path, style, written) for path in paths])


def _style_of(paths: Sequence[Path]) -> str:
    for path in paths:
        with contextlib.suppress(MpitempError):  # The scan will say what is wrong with a file.
            source = ByteStream(path)
            with contextlib.closing(source):
                source.identify()
                if start := source.read(0, HEAD_BYTES):
                    return other_style(start)
    return ""


def _scan(job: tuple[Path, str, TrajectoryHints | None]) -> Scan:
    path, style, written = job
    source = ByteStream(path) if style == "bare" else _Reshaped(path)
    try:
        source.identify()
        whole = source.finish()[1]
        if isinstance(source, _Reshaped):
            source.style = style
            found, end = _yaml(source) if style == "yaml" else _cfg(source)
        else:
            assert written is not None
            found, end = _bare(source, written)
    finally:
        source.close()
    texts: dict[bytes, int] = {}
    headers, rows = np.zeros(len(found), HEADER), np.cumsum([0, *(frame.rows for frame in found)])
    for number, frame in enumerate(found):
        headers[number] = frame.header
        for name, text in (("columns", frame.columns), ("units", frame.units)):
            headers[name][number] = texts.setdefault(text, len(texts)) if text else -1
    headers["rows_before"] = rows[:-1]
    return Scan(source, headers, list(texts), not whole, int(rows[-1]), int(rows[-1]), end)


def _blank(offset: int, body: int, lines_before: int) -> _Found:
    header = np.zeros((), HEADER)
    header["offset"], header["body"], header["lines_before"] = offset, body, lines_before
    header["step"], header["time"], header["periodic"], header["problem"] = -1, np.nan, 7, Problem.BAD_HEADER
    return _Found(header)


def _pieces(source: ByteStream, start: int = 0, overlap: int = 0) -> Iterator[tuple[int, bytes]]:
    for offset in range(start, source.size, PIECE_BYTES):
        yield offset, ByteStream.read(source, offset, PIECE_BYTES + overlap)


def _yaml(source: _Reshaped) -> tuple[list[_Found], int]:
    marks, lines, end = [(0, 0, b"---")], 0, 0
    for offset, piece in _pieces(source, overlap=len(b"data:")):
        counted = 0
        for line in _YAML_MARK.finditer(piece):
            if line.start() < PIECE_BYTES:
                lines, counted = lines + piece.count(b"\n", counted, line.start() + 1), line.start() + 1
                marks.append((offset + counted, lines, line[0][1:]))
        lines += piece.count(b"\n", counted, PIECE_BYTES)
        end = max(end, offset + piece.rfind(b"\n") + 1 if b"\n" in piece else 0)
    marks.append((end, lines, b""))
    found, opening = list[_Found](), marks[0]
    for mark, after in pairwise(marks):
        if mark[2] == b"data:":
            text = source.stored(opening[0], min(mark[0] - opening[0] + 8, _LONGEST_HEADER))
            frame = _blank(opening[0], opening[0] + text.find(b"\n", mark[0] - opening[0]) + 1, opening[1])
            frame.header["own_lines"], frame.rows = mark[1] + 1 - opening[1], after[1] - mark[1] - 1
            if frame.rows < 0 or frame.header["body"] <= mark[0]:
                frame.header["body"], frame.rows = source.size if frame.rows < 0 else mark[0], 0
            else:
                with contextlib.suppress(ValueError, KeyError, IndexError, OverflowError):
                    _read_yaml_header(text, frame)
            found.append(frame)
            opening = after
        elif mark[2] == b"---" and after[2] != b"data:":  # a header that breaks off
            found.append(_blank(opening[0], source.size if not after[2] else mark[0], opening[1]))
            opening = after
    return found, opening[0]


def _read_yaml_header(text: bytes, frame: _Found) -> None:
    items = {name: value.translate(_BLANKS).split() for name, value in re.findall(rb"(?m)^(\w+):(.*)$", text)}
    header, box = frame.header, re.findall(rb"- \[(.*)\]", text.partition(b"\nbox:")[2])
    sides = np.array([[float(word) for word in row.split(b",")] for row in box[:3]]).reshape(3, 2)
    header["box"][:, :2], header["tilt"] = sides, Tilt.RESTRICTED if len(box) > 3 else Tilt.ORTHOGONAL
    header["box"][:, 2] = np.reshape([float(word) for word in box[3].split(b",")], 3) if len(box) > 3 else 0
    (header["step"],), (header["atoms"],) = map(int, items[b"timestep"]), map(int, items[b"natoms"])
    header["time"] = float(items.get(b"time", [b"nan"])[0])
    header["periodic"] = sum((items[b"boundary"][2 * axis] == b"p") << axis for axis in range(3))
    # A column's name may hold brackets, and each row begins with a dash.
    names = re.findall(rb"(?m)^keywords: *\[(.*)\]", text)[0].replace(b",", b" ").replace(b"'", b"").split()
    frame.columns, frame.units = b" ".join([b"-", *names]), b"".join(items.get(b"units", ()))
    if header["step"] >= 0 and header["atoms"] >= 0:
        header["problem"] = Problem.FINE


def _cfg(source: _Reshaped) -> tuple[list[_Found], int]:
    """The frame of a CFG file, and where its whole rows end. A file is one frame, and only its name has the step."""
    head = source.stored(0, _LONGEST_HEADER)
    text = next(_CFG_HEADER.finditer(head))[0]
    frame, lines, end = _blank(0, len(text), 0), 0, len(text)
    for offset, piece in _pieces(source, len(text)):
        if len(newlines := np.flatnonzero(np.frombuffer(piece, np.uint8) == ord("\n"))):
            closing = newlines[(2 - lines) % 3 :: 3]
            lines, end = lines + len(newlines), offset + int(closing[-1]) + 1 if len(closing) else end
    header, frame.rows = frame.header, lines // 3
    with contextlib.suppress(ValueError, KeyError, IndexError, OverflowError):
        items = {name.strip(): value.split()[0] for name, value in re.findall(rb"([A-Za-z].*)=(.*)", text)}
        cell = np.array([[float(items[b"H0(%d,%d)" % (row, axis)]) for axis in (1, 2, 3)] for row in (1, 2, 3)])
        _set_box(header, (0, 0, 0), np.diag(cell).tolist(), cell[[1, 2, 2], [0, 0, 1]].tolist())
        header["own_lines"] = text.count(b"\n")
        numbers_in_name = re.findall(rb"\d+", source.path.name.encode(errors="replace"))
        header["step"] = int(numbers_in_name[-1]) if numbers_in_name else 0
        header["atoms"], extras = int(items[b"Number of particles"]), int(items[b"entry_count"]) - 3
        # Unwrapped positions come in a box that is scaled, and cfg/uef turns the box.
        placed = float(items[b"A"]) == 1 and not np.triu(cell, 1).any()
        frame.columns = _cfg_columns(items, extras, head[len(text) :], placed)
        if header["atoms"] >= 0 and b".NO_VELOCITY." in text:
            header["problem"] = Problem.FINE
    return [frame], end


def _is_place(name: bytes) -> bool:
    return re.fullmatch(rb"[xyz](s|u|su)?", name) is not None


def _cfg_columns(items: dict[bytes, bytes], extras: int, first_rows: bytes, placed: bool) -> bytes:
    """The names of a CFG file's columns. Those that must not be used are put in brackets."""
    masses = [float(word) for word in first_rows.split(b"\n")[:-1:3]]
    extra = [items[b"auxiliary[%d]" % number] for number in range(extras)]
    use_mass = min(masses, default=1) >= _LIGHTEST_EXACT and b"mass" not in extra
    names = [b"mass" if use_mass else b"(rounded)", b"element"]
    names += [b"xs", b"ys", b"zs"] if placed else [b"(x)", b"(y)", b"(z)"]
    # Positions of another kind would not count from the corner, as the box does here.
    return b" ".join(names + [b"(%s)" % name if _is_place(name) else name for name in extra])


def _bare_columns(names: Sequence[str], has_box: bool) -> bytes:
    """The names of a headerless dump's columns. With no box, those that need one are put in brackets."""
    if not has_box:
        names = [f"({name})" if re.fullmatch(r"[xyz](s|u|su)|i[xyz]", name) else name for name in names]
    return " ".join(names).encode()


def _bare(source: ByteStream, written: TrajectoryHints) -> tuple[list[_Found], int]:
    bare, box = written.bare_rows, written.box
    assert bare is not None
    starts, lines, end = [0], 0, 0
    for offset, piece in _pieces(source):
        if len(newlines := np.flatnonzero(np.frombuffer(piece, np.uint8) == ord("\n")) + offset + 1):
            starts += newlines[(-1 - lines) % bare.atoms :: bare.atoms].tolist()
            lines, end = lines + len(newlines), int(newlines[-1])
    frames, expected = -(-lines // bare.atoms), sum(map(len, bare.steps))
    if frames > expected or (bare.complete and lines != expected * bare.atoms):
        raise MpitempError(
            f"{source.path} has no headers, and its {lines:,} lines are not the {expected:,} frames of "
            f"{bare.atoms:,} atoms that the log leads to.",
            "Write it again without `dump_modify header no`.",
        )
    columns = _bare_columns(bare.columns, has_box=box is not None)
    found, steps = [], (step for stretch in bare.steps for step in stretch)
    for number, (start, step) in enumerate(zip(starts[:frames], steps, strict=False)):
        frame = _blank(start, start, number * bare.atoms)
        header, frame.columns, frame.rows = frame.header, columns, min(bare.atoms, lines - number * bare.atoms)
        header["problem"], header["step"], header["atoms"] = Problem.FINE, step, bare.atoms
        header["periodic"] = sum(periodic << axis for axis, periodic in enumerate(written.periodic))
        if box is not None:
            _set_box(header, box.lower, box.upper, box.tilts or (0, 0, 0))
        found.append(frame)
    return found, end


def _set_box(header: Array, lower: Sequence[float], upper: Sequence[float], tilts: Sequence[float]) -> None:
    """Put a box into a frame's header.

    A header has the bounds of the upright box around a tilted one.
    """
    xy, xz, yz = header["box"][:, 2] = tilts
    for axis, leans in enumerate([[0.0, xy, xz, xy + xz], [0.0, yz], [0.0]]):
        header["box"][axis, :2] = lower[axis] + min(leans), upper[axis] + max(leans)
    header["tilt"] = Tilt.RESTRICTED if any(tilts) else Tilt.ORTHOGONAL
