"""The start of a file, as the tests of text formats look at it."""

import zlib

from mpitemp.readers.files.compressed import compression_of


def gunzipped(head: bytes, most: int) -> bytes:
    """Inflated to at most so many bytes if it is gzip, and empty if that stream is damaged."""
    try:
        return zlib.decompressobj(wbits=31).decompress(head, most) if compression_of(head) == "gzip" else head
    except zlib.error:
        return b""
