"""Atomic numbers as chemical symbols, which are the types of the atoms that have them."""

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.atom_types import type_code
from mpitemp.model.elements import STANDARD_WEIGHTS


def symbols(numbers: Array) -> Array:
    """Chemical symbols, with "" for what is not an element."""
    table = np.array(["", *STANDARD_WEIGHTS])
    found: Array = table[np.where((numbers > 0) & (numbers < len(table)), numbers, 0).astype(np.int64)]
    return found


def element_codes() -> Ints:
    """The type code for each atomic number."""
    return np.array([0, *map(type_code, STANDARD_WEIGHTS)])


def as_types(numbers: Ints, codes: Ints) -> Ints:
    """The type code for each atomic number. A number that is no element's stays as it is."""
    return np.where((numbers >= 0) & (numbers < len(codes)), codes.take(numbers, mode="clip"), numbers)


def symbols_of_types(types: Ints) -> Array:
    codes = element_codes()
    order = np.argsort(codes)
    numbers = order[np.searchsorted(codes, types, sorter=order).clip(max=len(codes) - 1)]
    return symbols(np.where(codes[numbers] == types, numbers, 0))


def element_names(numbers: Array) -> dict[int, str]:
    return {type_code(symbol): symbol for symbol in symbols(np.unique(numbers)).tolist() if symbol}
