"""What HOOMD's ThermodynamicQuantities logged in a GSD file."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.model.reported import Reported, implied_freedom
from mpitemp.readers.gsd_chunks import BadChunk, GsdChunks
from mpitemp.units import VELOCITY_UNITS

_COMPUTE = re.compile(r"log/(?:.*/)?ThermodynamicQuantities(?:_\d+)?/")
_SINGLE_PRECISION = 1e-6
_CAVEAT = "It covers only the particles of its ThermodynamicQuantities' filter, which may not be those of the file."


def logged(chunks: GsdChunks, frames: Ints, particles: Ints, velocity_unit: float | None) -> list[Reported]:
    """The energy and freedom of translation, which are thermo_temp's. `particles` are how many each frame holds."""
    names = chunks.names()
    computes = sorted({match[0] for name in names if (match := _COMPUTE.match(name))})
    sizes = {each: _series(chunks, frames, names, each, "num_particles") for each in computes}
    whole = [each for each in computes if (sizes[each] == particles).any()]
    if len(computes) == 1 and np.isnan(sizes[computes[0]]).all():
        whole = computes
    if not whole:  # They are of groups, or there is no telling which is not.
        return []
    series = cache(partial(_series, chunks, frames, names, whole[0]))

    def first_known(*choices: Floats) -> Floats:
        return next((values for values in choices if not np.isnan(values).all()), choices[0])

    def translational(name: str) -> Floats:
        return first_known(series(f"translational_{name}"), series(name) - rotational(name))

    def rotational(name: str) -> Floats:
        # A particle with no moment of inertia cannot turn, and HOOMD gives none freedom unless it integrates rotation.
        idle = "particles/moment_inertia" not in names or (series("rotational_degrees_of_freedom") == 0).all()
        return first_known(series(f"rotational_{name}"), np.full(len(frames), 0 if idle else np.nan))

    energy, kt = translational("kinetic_energy"), series("kinetic_temperature")
    spinning = rotational("degrees_of_freedom")
    total = first_known(series("kinetic_energy"), energy + rotational("kinetic_energy"))
    freedom = first_known(translational("degrees_of_freedom"), implied_freedom(total, kt) - spinning)
    # kT is an energy, so it is a temperature only in reduced units. The energy and the count say the same in any.
    temperature = np.where((spinning == 0) & np.isnan(energy) & (velocity_unit is None), kt, np.nan)
    scale = 1.0 if velocity_unit is None else (velocity_unit / VELOCITY_UNITS["nm/ps"]) ** 2
    column = partial(Reported, str(chunks.path), physical=velocity_unit is not None, caveat=_CAVEAT)
    # Until an integrator is attached, HOOMD logs no freedom and no temperature.
    temperature, freedom = (np.where(values > 0, values, np.nan) for values in (temperature, freedom))
    found = [
        column("kinetic_temperature", "thermo_temp", "temperature", temperature, _SINGLE_PRECISION * temperature),
        column("kinetic energy", "thermo_temp", "kinetic energy", scale * energy, _SINGLE_PRECISION * scale * energy),
        column("count", "thermo_temp", "degrees of freedom", freedom, _SINGLE_PRECISION * freedom),
    ]
    return [each for each in found if not np.isnan(each.values).all()]


def _series(chunks: GsdChunks, frames: Ints, names: Sequence[str], compute: str, quantity: str) -> Floats:
    """A logged quantity in each frame. It is NaN in a frame that lacks it: frame 0's value is no stand-in."""
    values, name = np.full(len(frames), np.nan), compute + quantity
    for index, frame in enumerate(frames.tolist() if name in names else []):
        with suppress(BadChunk):
            if chunks.has(frame, name) and (stored := chunks.stored(frame, name)).size == 1:
                values[index] = stored.item()
    return np.where(np.isfinite(values), values, np.nan)
