"""Entering a deflate stream (RFC 1951) at one of its blocks, which start at any bit.

ISA-L inflates much faster than zlib, but neither says where its blocks start nor takes a bit offset.
"""

from collections.abc import Iterator

import numpy as np

from mpitemp.arrays import Array, Ints

WINDOW_BYTES = 1 << 15
"""How far back a block may refer."""
_SLICE_BYTES = 1 << 14
_HEADER_BYTES = 12
"""Enough for a block's 17 fixed bits and the 57 that may follow, at any shift."""

# Not the last block, codes of its own, 29 or 30 distance codes, and at least 12 lengths: most blocks of a large file,
# and only 1 in 256 other places.
_FIXED_BITS, _USUAL = 0b1_000_1111_0_00000_111, 0b1_000_1110_0_00000_100
_SHARE_OF_FOUR = np.array([0, 64, 32, 16, 8, 4, 2, 1])[np.arange(4096) >> np.c_[0:12:3] & 7].sum(axis=0)
"""The 128ths of all codes that four 3-bit lengths take up."""

# Blocks that hold nothing, as (bits, how many). One has the fixed codes. The other has an odd length, for which it
# defines codes of its own: one bit each for a zero byte and the block's end.
_EVEN_BLOCK = (0b010, 10)
_ODD_FIELDS = (
    (0b100, 3), (0, 5), (0, 5), (14, 4),  # Own codes: 257 literals, 1 distance, 18 lengths.
    (1 << 3 * 2 | 1 << 3 * 17, 54),  # One bit each for "a run of zeros" and "length 1".
    (0, 1), (1, 1), (138 - 11, 7), (1, 1), (117 - 11, 7), (0, 1), (0, 1),  # Lengths: 1, 255 zeros, 1; and 1.
    (1, 1),  # The end of the block.
)  # fmt: skip


def likely_starts(data: bytes) -> Iterator[int]:
    """Bits at which a block seems to start, in order. Some are chance, and unusual blocks are passed over."""
    for start in range(0, len(data) - _HEADER_BYTES, _SLICE_BYTES):
        count = min(_SLICE_BYTES, len(data) - _HEADER_BYTES - start)
        heads = np.ndarray(count, "<u4", data, start, (1,)).copy()
        words = np.ndarray(count + 4, "<u8", data, start, (1,))
        bits = np.concatenate([8 * np.flatnonzero(heads & _FIXED_BITS << at == _USUAL << at) + at for at in range(8)])
        # The lengths that follow must make a complete code.
        lengths = _from_bit(words, bits + 17) & (1 << 3 * (4 + (_from_bit(words, bits + 13) & 15))) - 1
        total = sum(_SHARE_OF_FOUR[lengths >> shift & 4095] for shift in range(0, 57, 12))
        yield from np.sort(8 * start + bits[total == 128]).tolist()


def _from_bit(words: Array, bits: Ints) -> Ints:
    shifted: Ints = (words[bits >> 3] >> (bits & 7).astype(np.uint64)).view(np.int64)
    return shifted


def realigned(data: bytes, bit: int) -> bytes:
    """A stream that starts `bit` bits into `data`, as one that starts at a byte.

    Empty blocks take the place of the bits before it. Shifting it instead would misplace its uncompressed blocks.
    """
    value = length = 0
    for bits, count in _ODD_FIELDS * (bit % 2):
        value, length = value | bits << length, length + count
    while length % 8 != bit:
        value, length = value | _EVEN_BLOCK[0] << length, length + _EVEN_BLOCK[1]
    return (value | data[0] >> bit << length).to_bytes(length // 8 + 1, "little") + data[1:]
