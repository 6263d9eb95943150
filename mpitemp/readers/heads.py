"""The start of a file, as the tests of text formats look at it."""

import zlib

from mpitemp.readers.files.compressed import compression_of


def gunzipped(head: bytes, most: int) -> bytes:
    """A file's start, inflated to at most `most` bytes if it is gzip; empty if that stream is damaged."""
    try:
        return zlib.decompressobj(wbits=31).decompress(head, most) if compression_of(head) == "gzip" else head
    except zlib.error:
        return b""
