"""Short names for the array types that the parts hand to each other, and two common steps on arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


def evenly_spaced(count: int, most: int) -> Ints:
    """At most so many of the places from 0 to `count` - 1, with the first and the last among them."""
    return np.unique(np.linspace(0, count - 1, min(most, count)).astype(np.int64))


def middles_of_parts(count: int, most: int) -> Ints:
    """The middle of each of at most so many equal parts of the places from 0 to `count` - 1."""
    parts = min(most, count)
    return (2 * np.arange(parts) + 1) * count // max(2 * parts, 1)


def widened(array: Array, rows: int) -> Array:
    """The array (frames, rows, ...), padded with zeros to this many rows."""
    more = rows - array.shape[1]
    return np.pad(array, [(0, 0), (0, more), *[(0, 0)] * (array.ndim - 2)]) if more else array
