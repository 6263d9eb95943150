"""What a profile's fitted lines are to give, besides their slopes."""

import math
from numbers import Real

from mpitemp.errors import MpitempError
from mpitemp.spec.profiles import ProfileRequest
from mpitemp.spelling import option


def check_interface(request: ProfileRequest, position: float) -> None:
    """Raise unless the profile has two fits, one on each side of the position."""
    if not (isinstance(position, Real) and math.isfinite(position)):
        raise MpitempError(f"{option('interface')} is a position, in the result's lengths, not {position!r}.")
    if len(request.fits) != 2:
        raise MpitempError(
            f"{option('interface')} compares two fitted lines, not {len(request.fits)}.",
            f"Give one {option('fit', 'LO:HI')} on each side of it.",
        )
    lower, upper = sorted(sum(span) / 2 for span in request.fits)
    if not lower < position < upper:
        raise MpitempError(
            f"{option('interface', float(position))} does not lie between the two fitted spans.",
            f"If they meet across a periodic side, put the origin at the interface with {option('center')}.",
        )


def check_heat_rate(request: ProfileRequest, rate: float) -> None:
    """Raise unless the profile has a line through slabs, for this heat to cross."""
    if not (isinstance(rate, Real) and 0 < rate < math.inf):
        raise MpitempError(
            f"{option('heat_rate')} is an energy per time, above 0 whichever way it flows; not {rate!r}."
        )
    if not request.fits:
        raise MpitempError(f"{option('heat_rate')} needs a gradient.", f"Add {option('fit', 'LO:HI')}.")
    if request.radial:
        raise MpitempError(
            f"{option('heat_rate')} needs slabs: through shells and tubes, a steady temperature is no straight line."
        )
