"""Where earlier versions of LAMMPS count differently."""

import math
import re
from dataclasses import replace
from typing import TypeAlias

from mpitemp.spec.computes import Compute, TempPartial, TempProfile

Version: TypeAlias = tuple[int, int, int]
"""A version of LAMMPS, as its date: year, month and day."""
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_BANNER = re.compile(rf"LAMMPS \((\d\d?) ({'|'.join(_MONTHS)})\w* (\d{{4}})")
_PROFILE_COUNTS_BINS, _PROFILE_COUNTS_FLOWS = (2015, 4, 11), (2022, 6, 23)
_PARTIAL_SCALES_EXTRA = (2016, 4, 27)


def version_of(banner: str) -> Version | None:
    """The version that the first line of a log names, if it does."""
    found = _BANNER.match(banner)
    return (int(found[3]), _MONTHS.index(found[2]) + 1, int(found[1])) if found else None


def as_counted_by(version: Version | None, compute: Compute, dimension: int) -> Compute:
    """The compute, with the extra freedom under which the present rule gives that version's count."""
    if version is None or not isinstance(compute, TempProfile | TempPartial):
        return compute
    extra = dimension if compute.extra_dof is None else compute.extra_dof
    components = compute.x + compute.y + compute.z
    if isinstance(compute, TempProfile) and version < _PROFILE_COUNTS_FLOWS:
        per_bin = dimension if version >= _PROFILE_COUNTS_BINS else 0
        return replace(compute, extra_dof=extra + (per_bin - components) * math.prod(compute.bins))
    if isinstance(compute, TempPartial) and version < _PARTIAL_SCALES_EXTRA and components:
        return replace(compute, extra_dof=extra * dimension / components)
    return compute
