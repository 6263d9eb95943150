"""Tell a dump, and its kind, from its first bytes."""

import re
import struct

from mpitemp.limits import MAX_COLUMNS
from mpitemp.readers.files.byte_stream import Dialect
from mpitemp.readers.files.compressed import compression_of
from mpitemp.readers.heads import gunzipped

HEAD_BYTES = 4096


_TEXT = re.compile(rb"(\xef\xbb\xbf)?\s*ITEM:")
_STYLES = {
    "yaml": re.compile(rb"(\xef\xbb\xbf)?---\s+creator: LAMMPS"),
    "cfg": re.compile(rb"(\xef\xbb\xbf)?Number of particles *="),
}
_BARE_ROWS = re.compile(rb"(?:\d+ \d+(?: -?\d[-+.\de]*){3,200} ?\r?\n){3}")
"""Rows as `dump_modify header no` leaves them. Such a dump is recognised so that it can be refused by name."""


def recognises(head: bytes) -> bool:
    if compression_of(head) == "zstd":  # Its first block is longer than the head, and no other format comes in zstd.
        return True
    head = gunzipped(head, HEAD_BYTES)
    text = _TEXT.match(head) or other_style(head) or _BARE_ROWS.match(head)
    return bool(text) or binary_dialect(head) is not None or is_utf16(head)


def other_style(head: bytes) -> str:
    """The name of the style, for `dump yaml` and `dump cfg`."""
    return next((style for style, start in _STYLES.items() if start.match(head)), "")


def is_utf16(head: bytes) -> bool:
    """Whether this is a dump in UTF-16, as PowerShell saves text. It is recognised so as to be refused by name."""
    return head[:2] in (b"\xff\xfe", b"\xfe\xff") and _TEXT.match(head[2:].replace(b"\0", b"")) is not None


def binary_dialect(head: bytes) -> Dialect | None:
    native_order = struct.pack("=i", 1) == struct.pack("<i", 1)
    for order, swapped in (("<", not native_order), (">", native_order)):
        for count, size in (("q", 8), ("i", 4)):
            if head[size : size + 4] == b"DUMP" and -32 <= struct.unpack_from(order + count, head)[0] <= -4:
                return Dialect(size, swapped, has_magic=True)
            if _is_old_header(head, order, count):
                return Dialect(size, swapped, has_magic=False)
    return None


def _is_old_header(head: bytes, order: str, count: str) -> bool:
    """Whether the bytes begin an old binary dump.

    With no magic string to go by, every field must make sense.
    """
    fixed = struct.Struct(f"{order}2{count}7i6d")
    try:
        step, atoms, tilted, *rest = fixed.unpack_from(head)
        tilt_bytes = 24 if tilted == 1 else 0
        width, chunks, values = struct.unpack_from(f"{order}3i", head, fixed.size + tilt_bytes)
    except struct.error:
        return False
    boundaries, bounds = rest[:6], rest[6:]
    return bool(
        step >= 0
        and tilted in (0, 1)
        and all(0 <= boundary <= 3 for boundary in boundaries)
        and all(1e-30 < high - low < 1e30 for low, high in zip(bounds[::2], bounds[1::2], strict=True))
        and 0 < width <= MAX_COLUMNS
        and chunks > 0
        and 0 <= values <= atoms * width
        and values % width == 0
    )
