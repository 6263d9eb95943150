"""Atomic numbers as chemical symbols, which are the types of the atoms that have them."""

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.atom_types import type_code

_SYMBOLS = """
H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr Rb Sr Y Zr Nb Mo Tc Ru
Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At
Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr Rf Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og
"""


def symbols(numbers: Array) -> Array:
    """Chemical symbols, with "" for what is not an element."""
    table = np.array(["", *_SYMBOLS.split()])
    found: Array = table[np.where((numbers > 0) & (numbers < len(table)), numbers, 0).astype(np.int64)]
    return found


def element_codes() -> Ints:
    """The type code for each atomic number."""
    return np.array([0, *map(type_code, _SYMBOLS.split())])


def as_types(numbers: Ints, codes: Ints) -> Ints:
    """What is no element keeps its number."""
    return np.where((numbers >= 0) & (numbers < len(codes)), codes.take(numbers, mode="clip"), numbers)


def element_names(numbers: Array) -> dict[int, str]:
    return {type_code(symbol): symbol for symbol in symbols(np.unique(numbers)).tolist() if symbol}
