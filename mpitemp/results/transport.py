"""Conductivities and conductances, from a profile's fitted lines and the heat that flows through them."""

import math
from dataclasses import replace

import numpy as np

from mpitemp.results.gradient import Gradient, HeatFlow, Interface
from mpitemp.results.profile import Profile

_BOLTZMANN = 1.380649e-23
_CLEAR_OF_ZERO = 2
"""A quotient has an error only if its divisor is this many errors from 0. Otherwise it has no upper bound."""


def with_heat_rate(profile: Profile, rate: float) -> Profile:
    """The profile of slabs, with the conductivity of each gradient and the conductance of each interface."""
    units, dimension = profile.units, profile.provenance.dimension
    assert units is not None and profile.box is not None and profile.along is not None
    edges, axis = profile.box[:dimension, :dimension], "xyz".index(profile.along)
    # In a tilted box the slabs lean, so they are closer together than their positions say.
    height = 1 / float(np.linalg.norm(np.linalg.inv(edges)[:, axis]))
    area = abs(float(np.linalg.det(edges))) / height
    squared = "²" if dimension == 3 else ""
    if units.si is None:
        length, flux = 1.0, rate / units.boltzmann / area
        per_length, per_area = f"kB/({units.length} {units.time})", f"kB/({units.length}² {units.time})"
        names = (per_length, per_area) if dimension == 3 else (f"kB/{units.time}", per_length)
    else:
        length, seconds, _ = units.si
        flux = rate * _BOLTZMANN / units.boltzmann / seconds / (area * length ** (dimension - 1))
        names = ("W/(m K)", "W/(m² K)") if dimension == 3 else ("W/K", "W/(m K)")

    def conducting(gradient: Gradient) -> Gradient:
        value, error = _quotient(flux * length * height / float(edges[axis, axis]), gradient.slope, gradient.error)
        return replace(gradient, conductivity=value, conductivity_error=error)

    def resisting(interface: Interface) -> Interface:
        value, error = _quotient(flux, interface.jump, interface.error)
        return replace(interface, conductance=value, conductance_error=error)

    return replace(
        profile,
        gradients=tuple(map(conducting, profile.gradients)),
        interfaces=tuple(map(resisting, profile.interfaces)),
        heat_flow=HeatFlow(rate, area, f"{units.length}{squared}", *names),
    )


def _quotient(above: float, below: float, error: float) -> tuple[float, float]:
    """The size of an exact number over a measured one, and its standard error."""
    if below == 0:
        return math.nan, math.nan
    value = abs(above / below)
    return value, value * error / abs(below) if abs(below) > _CLEAR_OF_ZERO * error else math.nan
