"""The quantities of a profile that can be drawn, and which of them a picture shows unasked."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.results.columns import MOTIONS
from mpitemp.results.plots.look import Look
from mpitemp.results.profile import Profile

_INCHES_FOR_TWO_PANELS = 3.5


class Component(NamedTuple):
    """A value for each row of a profile, with any errors. A field of one component leaves it unnamed."""

    name: str
    values: Floats
    errors: Floats | None = None

    def of(self, rows: Ints) -> "Component":
        """The component in these rows alone."""
        return Component(self.name, self.values[rows], None if self.errors is None else self.errors[rows])

    @property
    def bars(self) -> Floats:
        """The errors, with 0 where there is none."""
        return np.zeros(len(self.values)) if self.errors is None else np.nan_to_num(self.errors)


class Field(NamedTuple):
    """What one panel of curves shows, or one set of maps."""

    title: str
    unit: str | None
    components: Sequence[Component]
    is_temperature: bool = False


def fields_of(profile: Profile) -> dict[str, Field]:
    """The fields that the profile has, by the names that choose them."""
    units, axes = profile.units, "xyz"[: profile.provenance.dimension]
    kelvin, (_, density_unit) = (units.temperature, units.density) if units else (None, (1.0, None))
    fields = {"temperature": Field("Temperature", kelvin, [Component("", profile.temperature, profile.error)], True)}
    if profile.density is not None:
        fields["density"] = Field("Density", density_unit, [Component("", profile.density)])
    if profile.directions is not None:
        along = _components([f"T{axis}" for axis in axes], profile.directions, None)
        fields["directions"] = Field("By direction", kelvin, along, True)
    if profile.motions is not None:
        motions = _components(MOTIONS, profile.motions, profile.motion_errors)
        free = [motion for motion in motions if np.isfinite(motion.values).any()]
        fields["motions"] = Field("By motion", kelvin, free or motions, True)
    flows = _components([f"v{axis}" for axis in axes], profile.flow, profile.flow_error)
    return fields | {"flow": Field("Mean flow", units.velocity if units else None, flows)}


def _components(names: Sequence[str], values: Floats, errors: Floats | None) -> list[Component]:
    return [
        Component(name, values[:, place], None if errors is None else errors[:, place])
        for place, name in enumerate(names)
    ]


def usual_fields(profiles: Iterable[Profile], offered: Sequence[str], look: Look) -> list[str]:
    """The fields that the profiles were asked for, and the flow if there is one. A user's own axes get all in order."""
    if look.own:
        return list(offered[: len(look.own)])
    has_room = look.size is None or look.size.height >= _INCHES_FOR_TWO_PANELS
    if has_room and any(map(_has_flow, profiles)):
        return list(offered)
    return [name for name in offered if name != "flow"]


def _has_flow(profile: Profile) -> bool:
    """Whether the flow along some axis stands out from thermal noise.

    Its errors tell that. Without them, a flow shows in that neighbouring slabs move alike.
    """
    errors = profile.flow_error
    if errors is not None and (errors > 0).any():
        squares = np.nan_to_num(profile.flow / np.where(errors > 0, errors, np.inf)) ** 2
        counts = np.maximum(np.count_nonzero(errors > 0, axis=0), 1)
        # The mean square of noise is 1, or a few times that if the errors rest on few samples.
        return bool((squares.sum(axis=0) / counts > 3 + 10 / np.sqrt(counts)).any())
    if profile.position is None:
        return False
    momenta = np.nan_to_num(profile.flow * np.sqrt(profile.count)[:, None])
    alike = (momenta[1:] * momenta[:-1]).sum(axis=0)
    return bool((alike > 0.5 * (momenta**2).sum(axis=0).sum()).any())
