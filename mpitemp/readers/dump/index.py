"""From a file's headers to its sound frames: what is whole, what was cut short, and what is damaged."""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Array
from mpitemp.errors import MpitempError
from mpitemp.limits import MAX_COLUMNS, MAX_LINE_BYTES
from mpitemp.readers import messages
from mpitemp.readers.dump.columns import DumpColumns
from mpitemp.readers.dump.recognise import HEAD_BYTES, is_utf16
from mpitemp.readers.dump.scan import Scan
from mpitemp.readers.dump.scan_binary import frame_ends
from mpitemp.readers.files.byte_stream import ByteStream
from mpitemp.readers.protocol import ReadOptions
from mpitemp.readers.text.records import FRAME, Problem, picked
from mpitemp.readers.text.rows import Portion, explain, quote, read_rows
from mpitemp.spelling import option

_RECORDS_IN_CACHE = 2048


class Layouts:
    """The distinct layouts of some files, by number."""

    def __init__(self, options: ReadOptions) -> None:
        self._overrides = dict(options.columns)
        self._numbers: dict[tuple[tuple[str, ...], bool], int] = {}
        self.all: list[DumpColumns] = []

    def number(self, names: tuple[str, ...], tilted: bool) -> int:
        if (names, tilted) not in self._numbers:
            self._numbers[names, tilted] = len(self.all)
            self.all.append(DumpColumns(names, self._overrides, tilted))
        return self._numbers[names, tilted]


@dataclass
class FileIndex:
    source: ByteStream
    frames: Array
    """A FRAME record for each of the file's frames."""
    styles: set[str]
    cut: str
    """How the last frame fell short, as a clause, if it was dropped."""


def index_file(scan: Scan, layouts: Layouts, skip_bad_frames: bool) -> FileIndex:
    source, headers = scan.source, scan.headers
    if (headers["problem"] == Problem.NOT_ATOMS).any():
        raise MpitempError(f"{source.path} is from `dump local`, and holds no atoms.", "Use a file from `dump custom`.")
    if not source.dialect and not len(headers):
        _refuse_other_text(scan)
    frames = _frames_of(scan, layouts)
    check = _BinaryCheck(scan, frames, layouts) if source.dialect else _TextCheck(scan, frames, layouts)
    skipped = []
    for number, step, position, problem in check.damage(in_detail=not skip_bad_frames):
        if not skip_bad_frames:
            raise messages.damaged(f"{messages.place(source.path, number, step)}, {position}", problem)
        skipped.append(f"frame {number} ({'' if step is None else f'step {step}, '}{position})")
    messages.warn_frames_skipped(source.path, skipped)
    sound = picked(frames, check.sound)
    source.expect_frames_of(int((sound["end"] - sound["body"]).max(initial=0)))
    units = headers["units"][headers["units"] >= 0]
    return FileIndex(source, sound, {scan.texts[n].decode(errors="replace") for n in set(units.tolist())}, check.cut)


def _refuse_other_text(scan: Scan) -> None:
    """Refuse a file that is text of another kind.

    A file with no header may only be empty, or cut short in its first line.
    """
    path, head = scan.source.path, scan.source.read(0, HEAD_BYTES)
    if is_utf16(head):
        raise MpitempError(f"{path} was saved as UTF-16.", "Convert it with `iconv -f UTF-16 -t UTF-8`.")
    if not scan.lines and head.count(b"\r") > 1:
        raise MpitempError(f"{path} ends its lines with carriage returns alone.", "Convert it with `tr '\\r' '\\n'`.")
    if scan.rows:
        raise MpitempError(
            f"{path} is not a LAMMPS dump: it has no ITEM: TIMESTEP line.",
            f"If it was written with `dump_modify header no`, give its log with {option('replay')}, or write it again.",
        )


def frames_from(headers: Array, ends: Array) -> Array:
    """A FRAME record for each header, given where its rows end. The layout and the repeat are left 0."""
    frames = np.zeros(len(headers), FRAME)
    # A few at a time, so that each record is fetched from memory once, and not once for every field.
    for start in range(0, len(headers), _RECORDS_IN_CACHE):
        some, theirs = frames[start : start + _RECORDS_IN_CACHE], headers[start : start + _RECORDS_IN_CACHE]
        for name in ("body", "step", "atoms", "chunks", "tilt", "periodic", "time", "box"):
            some[name] = theirs[name]
        some["line"] = theirs["lines_before"] + theirs["own_lines"] + 1
    frames["end"] = ends
    return frames


def _frames_of(scan: Scan, layouts: Layouts) -> Array:
    headers = scan.headers
    ends = frame_ends(headers) if scan.source.dialect else np.append(headers["offset"], scan.after_newline)[1:]
    frames = frames_from(headers, ends)
    if (np.diff(frames["step"]) <= 0).any():
        order = np.argsort(frames["step"], kind="stable")
        steps = frames["step"][order]
        frames["repeat"][order] = np.arange(len(steps)) - np.searchsorted(steps, steps)

    readable = np.flatnonzero(headers["problem"] == 0)
    keys = (headers["columns"] << 33 | headers["width"] << 1 | (headers["tilt"] > 0))[readable]
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    numbers = [layouts.number(_names(scan, header), bool(header["tilt"])) for header in headers[readable[firsts]]]
    frames["layout"][readable] = np.array(numbers, int)[which]
    return frames


def _names(scan: Scan, header: Array) -> tuple[str, ...]:
    """The names of a frame's columns. Columns that have no names are called by their numbers, from 1."""
    words = scan.texts[header["columns"]].split() if header["columns"] >= 0 else []
    if (width := max(len(words), int(header["width"]))) > MAX_COLUMNS:
        raise MpitempError(
            f"{scan.source.path} has {width:,} columns, and the limit is {MAX_COLUMNS:,}.",
            "Dump fewer columns.",
        )
    return tuple(word.decode(errors="replace") for word in words) or tuple(map(str, range(1, header["width"] + 1)))


class _Check:
    def __init__(self, scan: Scan, frames: Array, layouts: Layouts) -> None:
        self._scan, self._frames, self._layouts = scan, frames, layouts.all
        self.sound = scan.headers["problem"] == 0
        self.cut = "is cut short" if scan.cut else ""

    def _step(self, frame: int) -> int | None:
        step = int(self._frames["step"][frame])
        return step if step >= 0 else None


Damage = tuple[int, int | None, str, str]
"""A frame's number in the file, its step, the line or byte, and what is wrong."""


class _BinaryCheck(_Check):
    def damage(self, in_detail: bool) -> list[Damage]:
        headers = self._scan.headers
        widths = np.array([len(layout.names) for layout in self._layouts] or [0])
        self.sound &= widths[self._frames["layout"]] == headers["width"]
        return [
            (frame, self._step(frame), f"byte {headers['offset'][frame]}", self._problem(headers[frame]))
            for frame in np.flatnonzero(~self.sound).tolist()
        ]

    @staticmethod
    def _problem(header: Array) -> str:
        if header["problem"] == Problem.CUT_SHORT:
            return f"the next frame begins before this one's {header['atoms']} atoms end"
        return "the frame's header is damaged"


class _TextCheck(_Check):
    def damage(self, in_detail: bool) -> list[Damage]:
        scan, headers = self._scan, self._scan.headers
        if not len(headers):
            return []
        rows = np.diff(headers["rows_before"], append=scan.rows) - headers["own_rows"]
        self.sound &= rows == headers["atoms"]
        suspects = np.flatnonzero(~self.sound).tolist()
        last = headers[-1]
        if last["body"] >= scan.after_newline if last["problem"] else rows[-1] < last["atoms"]:
            suspects = suspects[:-1]
            self.cut = "is cut short"
            if not last["problem"] and scan.cut and rows[-1] == last["atoms"] - 1:
                self.cut += " (its last row has no line end, so its last number may not be whole)"
            elif not last["problem"]:
                self.cut += f" (it has {rows[-1]:,} whole lines for {messages.counted(last['atoms'], 'atom')})"

        found: list[Damage] = []
        if headers[0]["rows_before"]:
            found.append((0, None, "line 1", f"expected a frame's header but found {quote(scan.source, 0)}"))
        unlisted = len(found)  # Frames whose headers are past recognising still take a number.
        for frame in suspects:
            if found and in_detail:
                break
            if headers["problem"][frame]:
                position, problem = self._bad_header(frame, in_detail)
            else:
                position, problem = self._bad_rows(frame, int(rows[frame]), in_detail)
            unlisted += int(self.sound[frame])
            found.append((frame + unlisted, None if self.sound[frame] else self._step(frame), position, problem))
        return found

    def _bad_header(self, frame: int, in_detail: bool) -> tuple[str, str]:
        header, position = self._scan.headers[frame], f"line {self._frames['line'][frame]}"
        if header["problem"] == Problem.LONG_LINE or not in_detail:
            return position, f"the header has a line longer than the limit of {MAX_LINE_BYTES:,} bytes"
        return position, f"the frame's header is damaged at {quote(self._scan.source, int(header['body']))}"

    def _bad_rows(self, frame: int, rows: int, in_detail: bool) -> tuple[str, str]:
        source, record = self._scan.source, self._frames[frame]
        names = self._layouts[record["layout"]].names
        if names and (in_detail or rows > record["atoms"]):
            share = read_rows(source, self._frames[frame : frame + 1], Portion(), len(names), []).shares[0]
            if share["problem"] in (Problem.WRONG_WIDTH, Problem.LONG_LINE) and share["rows"] == record["atoms"]:
                # The frame is whole. What follows it is no row, but what is left of another frame.
                position, _ = explain(source, record, share, names)
                self.sound[frame], record["end"] = True, share["offset"]
                return position, f"expected a frame's header but found {quote(source, int(share['offset']))}"
            if share["problem"] and not (share["problem"] == Problem.EXTRA_ROWS and rows < record["atoms"]):
                return explain(source, record, share, names)
        lines_after = self._scan.headers["lines_before"][frame + 1 : frame + 2]
        line = (lines_after[0] if len(lines_after) else self._scan.lines) + 1
        return f"line {line}", f"the frame ends after {rows} rows, but its header says {record['atoms']} atoms"
