"""Find the frames of a binary dump, going on past damage and leaving out what a crash cut short."""

import sys

import numpy as np

from mpitemp import _text
from mpitemp.arrays import Array
from mpitemp.readers.files.byte_stream import ByteStream
from mpitemp.readers.files.padding import is_padded
from mpitemp.readers.text.records import HEADER, Problem

_ROWS_COMPARED = 256


def frame_ends(headers: Array) -> Array:
    ends: Array = headers["body"] + 4 * headers["chunks"] + 8 * headers["atoms"] * headers["width"]
    return ends


def walk_binary(source: ByteStream) -> tuple[Array, list[bytes], bool]:
    """The headers, the texts that they number, and whether a last frame was left out."""
    assert source.dialect
    start_of_header = source.read(0, source.dialect.count_bytes + 4) if source.dialect.has_magic else None
    runs, texts = [], list[bytes]()
    start: int | None = 0
    while start is not None:
        with source.window() as window:
            records, found = _text.scan_binary(window, source.dialect, start)
        run = np.frombuffer(records, HEADER).copy()
        for name in ("units", "columns"):
            run[name] += np.where(run[name] >= 0, len(texts), 0)
        texts += found
        start = None
        if start_of_header and len(run) and run[-1]["problem"]:
            run, start = _find_next_header(source, start_of_header, run)
        runs.append(run)
    headers = np.concatenate(runs)
    end_of_data, whole = source.finish()

    last = headers[-1]
    cut = last["problem"] == Problem.CUT_SHORT or bool(last["problem"] and last["body"] > end_of_data)
    if cut:
        headers = headers[:-1]
    if len(headers) and not headers[-1]["problem"] and _ends_in_padding(source, headers[-1], texts, end_of_data):
        return headers[:-1], texts, True
    return headers, texts, cut or not whole


def _find_next_header(source: ByteStream, start_of_header: bytes, run: Array) -> tuple[Array, int | None]:
    """The headers to keep from a `run` that ends in a bad one, and the offset of the next header, if any.

    Perhaps the bad one is no header, and the frame before it was cut short and appended to.
    """
    bad = int(run[-1]["offset"])
    if len(run) > 1:
        start = source.find(start_of_header, int(run[-2]["body"]))
        if start is not None and start < bad:
            run[-2]["problem"] = Problem.CUT_SHORT
            return run[:-1], start
    return run, source.find(start_of_header, bad + 1)


def _is_little_endian(source: ByteStream) -> bool:
    assert source.dialect
    return (sys.byteorder == "little") != source.dialect.swapped


def _ends_in_padding(source: ByteStream, header: Array, texts: list[bytes], end_of_data: int) -> bool:
    """Whether the zeros at the end of the last frame are left by a crash, rather than values that are zero."""
    end, row_bytes = int(frame_ends(header)), 8 * int(header["width"])
    if end <= end_of_data:
        return False
    little_endian = _is_little_endian(source)
    at, total, last_chunk = int(header["body"]), 0, (0, 0)
    for _ in range(header["chunks"]):
        if at >= end_of_data:
            break
        size = 8 * int.from_bytes(source.read(at, 4), "little" if little_endian else "big")
        at, total = at + 4 + size, total + size
        last_chunk = (at, size) if size else last_chunk
    if total != int(header["atoms"]) * row_bytes:
        return at >= end_of_data and total < int(header["atoms"]) * row_bytes
    return _last_row_is_padding(source, header, texts, last_chunk, end_of_data)


def _last_row_is_padding(
    source: ByteStream, header: Array, texts: list[bytes], last_chunk: tuple[int, int], end_of_data: int
) -> bool:
    """Whether a crash zeroed the end of a frame's last chunk, which is given by its end and size in bytes."""
    end, row_bytes = int(frame_ends(header)), 8 * int(header["width"])
    stop, size = last_chunk
    zeros = stop - end_of_data
    if zeros <= 0 or size % row_bytes:
        return False
    runs_on = source.size > end
    if zeros >= row_bytes:
        names = texts[header["columns"]].split() if header["columns"] >= 0 else []
        return runs_on or b"id" in names or b"type" in names
    size = min(size, _ROWS_COMPARED * row_bytes)
    rows = np.frombuffer(source.read(stop - size, size), np.uint8).reshape(-1, row_bytes)
    # Rows change places between frames, so the last is held against those before it. It may well be alone at rest.
    others = np.bitwise_or.reduce(rows[:-1]).tobytes() if runs_on and len(rows) > 1 else None
    return is_padded(rows[-1].tobytes(), others, np.dtype("<f8" if _is_little_endian(source) else ">f8"), runs_on)
