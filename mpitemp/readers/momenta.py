"""Velocities from ASE's momenta, which come with masses only if the run set its own."""

from collections.abc import Mapping

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.errors import warn
from mpitemp.model.elements import STANDARD_WEIGHTS
from mpitemp.readers.atomic_numbers import element_codes
from mpitemp.spelling import option

_CODES = element_codes()


def types_of(numbers: Array) -> Ints:
    """The type code for each atomic number; 0 for a number that is no element's."""
    types: Ints = _CODES[np.where((numbers > 0) & (numbers < len(_CODES)), numbers, 0)]
    return types


class MassesByType:
    """Masses by type: the user's where there are any, and otherwise standard weights. NaN for a type with neither."""

    def __init__(self, given: Mapping[int, float], otherwise: float | None) -> None:
        standard = dict(zip(_CODES[1:].tolist(), STANDARD_WEIGHTS.values(), strict=True))
        known = sorted({0: otherwise or np.nan, **(standard if otherwise is None else {}), **given}.items())
        self._codes, self._masses = np.array([code for code, _ in known]), np.array([mass for _, mass in known])
        self._otherwise = np.nan if otherwise is None else otherwise

    def __call__(self, types: Ints) -> Floats:
        places = np.minimum(np.searchsorted(self._codes, types), len(self._codes) - 1)
        return np.where(self._codes[places] == types, self._masses[places], self._otherwise)


def velocities(momenta: Array, masses: Array) -> Floats:
    with np.errstate(all="ignore"):
        found: Floats = momenta / np.where(masses == 0, 1, masses)[..., None]
    return found


def warn_of_other_masses(
    name: str, types: Ints, stored: Floats | None, given: tuple[Mapping[int, float], float | None]
) -> None:
    """Warn if the user's masses differ from the run's, given the first frame's types and any masses that it stores."""
    chosen = np.isin(types, list(given[0])) | (given[1] is not None)
    own = MassesByType({}, None)(types) if stored is None else stored
    if (np.abs(MassesByType(*given)(types) - own) > 1e-3 * own)[chosen].any():
        warn_of_difference(name, stored is not None)


def warn_of_difference(name: str, stored: bool) -> None:
    if not stored:
        warn(
            f"{name} holds momenta and no masses, which means that the run had standard ones; {option('mass')} "
            f"differs.",
            f"The momenta are divided by the masses given. Leave {option('mass')} out, unless the file has lost its "
            f"masses.",
        )
    else:
        warn(f"{option('mass')} differs from the run's own masses in {name}, so the result is not its temperature.")
