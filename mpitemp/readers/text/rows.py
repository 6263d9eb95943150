"""Columns from a portion of some frames of one file, through the compiled parser."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mpitemp import _text
from mpitemp.arrays import Array
from mpitemp.limits import MAX_LINE_BYTES
from mpitemp.readers.files.byte_stream import ByteStream
from mpitemp.readers.text.records import SHARE, TARGET, ColumnSet, Conversion, Problem

_QUOTED_BYTES = 60


@dataclass(frozen=True)
class Portion:
    """From `first` to `last` of `count` equal parts of a frame's bytes (text) or rows (binary)."""

    first: int = 0
    last: int = 1
    count: int = 1

    def of(self, totals: Array) -> tuple[Array, Array]:
        whole, rest = np.divmod(totals, self.count)  # Apart, so that the products fit in 64 bits.
        start, stop = (whole * edge + rest * edge // self.count for edge in (self.first, self.last))
        return start, stop


@dataclass
class Rows:
    arrays: dict[ColumnSet, Array]
    """(frames, rows, components). Past a frame's own rows they hold anything."""
    shares: Array
    """A SHARE record for each frame."""
    bytes_read: int


def read_rows(source: ByteStream, frames: Array, portion: Portion, width: int, wanted: Iterable[ColumnSet]) -> Rows:
    shares = np.zeros(len(frames), SHARE)
    for name in ("body", "end", "atoms", "chunks"):
        shares[name] = frames[name]
    if source.dialect:
        start, stop = shares["start"], shares["stop"] = portion.of(frames["atoms"])
        capacity = int((stop - start).max())
    else:
        start, stop = portion.of(frames["end"] - frames["body"])
        shares["start"], shares["stop"] = frames["body"] + start, frames["body"] + stop
        capacity = int(np.minimum(frames["atoms"], (stop - start) // (2 * width) + 1).max())
        # Room for the shortest rows possible is several times what is needed, and a profile keeps its batches.
        likely = 64 + int(
            1.2 * (frames["atoms"] * ((stop - start) / np.maximum(frames["end"] - frames["body"], 1))).max()
        )
        if likely < capacity:
            rows = read_shares(source, shares.copy(), likely, width, wanted := list(wanted))
            if not (rows.shares["problem"] == Problem.EXTRA_ROWS).any():
                return rows
    return read_shares(source, shares, capacity, width, wanted)


def read_shares(source: ByteStream, shares: Array, capacity: int, width: int, wanted: Iterable[ColumnSet]) -> Rows:
    """Parse the wanted columns of the shares that these SHARE records describe, each of at most `capacity` rows."""
    wanted = list(dict.fromkeys(wanted))
    slots = np.empty(len(shares) * capacity * sum(len(columns.numbers) for columns in wanted))
    arrays: dict[ColumnSet, Array] = {}
    targets, first = [], 0
    for columns in wanted:
        stride = len(columns.numbers)
        targets += [(n, columns.kind, first + i, stride) for i, n in enumerate(columns.numbers) if n is not None]
        array: Array = slots[first : first + len(shares) * capacity * stride].reshape(len(shares), capacity, stride)
        arrays[columns] = array if columns.kind == Conversion.REAL else array.view(np.int64)
        first += array.size

    swapped = bool(source.dialect and source.dialect.swapped)
    with source.window() as window:
        bytes_read = _text.read_rows(window, swapped, shares, np.array(targets, TARGET), width, capacity, slots)
    if (shares["problem"] == Problem.CUT_SHORT).any():
        raise source.shrank()
    for columns, array in arrays.items():
        arrays[columns] = array = array[:, : shares["rows"].max()]
        for component, number in enumerate(columns.numbers):
            if number is None:
                array[..., component] = 0
    return Rows(arrays, shares, bytes_read)


def quote(source: ByteStream, offset: int, word: bool = False) -> str:
    """The start of the line, or the word, at `offset`, safe to print."""
    line = source.read(offset, _QUOTED_BYTES + 1).split(b"\n")[0].strip(b" \t\r")
    text = line.split(b" ")[0].split(b"\t")[0] if word else line
    more = "..." if len(text) > _QUOTED_BYTES else ""
    return repr(text[:_QUOTED_BYTES].decode(errors="replace") + more)


def explain(
    source: ByteStream, frame: Array | dict[str, Array], share: Array, names: tuple[str, ...]
) -> tuple[str, str]:
    """Where in the file a share's problem is, and what it is."""
    offset, detail, problem = int(share["offset"]), int(share["detail"]), share["problem"]
    if source.dialect:
        if problem == Problem.BAD_INTEGER:
            return f"byte {offset}", f"column {names[detail]} holds a value that no atom can have"
        return f"byte {offset}", f"the frame's blocks do not add up to its {frame['atoms']} atoms"
    line = f"line {frame['line'] + source.count_lines(int(frame['body']), offset)}"
    if problem == Problem.WRONG_WIDTH:
        return line, f"expected {len(names)} columns but found {detail} in {quote(source, offset)}"
    if problem == Problem.LONG_LINE:
        return line, f"the line is longer than the limit of {MAX_LINE_BYTES:,} bytes"
    if problem == Problem.EXTRA_ROWS:
        return line, f"the frame should end after {frame['atoms']} atoms, but goes on with {quote(source, offset)}"
    kind = "a number" if problem == Problem.BAD_NUMBER else "an integer"
    return line, f"{quote(source, offset, word=True)} in column {names[detail]} is not {kind}"
