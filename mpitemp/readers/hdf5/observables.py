"""The temperature and kinetic energy among an H5MD file's observables, where it is sure what they mean."""

from collections.abc import Sequence
from contextlib import suppress

import h5py
import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError
from mpitemp.model.reported import Reported
from mpitemp.readers.hdf5.boxes import MISSING
from mpitemp.readers.hdf5.h5md_elements import Element, Elements, match_steps, series
from mpitemp.readers.hdf5.library import FAILURES, member
from mpitemp.readers.hdf5.particle_group import ParticleGroup
from mpitemp.readers.hdf5.storage import whole
from mpitemp.readers.hdf5.unit_names import in_si, is_reduced
from mpitemp.units import DALTON

_KILOJOULE_PER_MOLE = 1e6 * DALTON
_ROUNDINGS = 8
"""How many times its own rounding a stored sum may be out by."""


def reported(
    file: Elements, root: h5py.Group, groups: Sequence[ParticleGroup], everything: bool, physical: bool
) -> list[Reported]:
    """The engine's own numbers in /observables that belong to these particle groups.

    `everything` says that they are all of the file's groups, and `physical` that the velocities have a known unit.
    """
    steps, found = groups[0].steps, []
    if steps is None or file.writer.converts or groups[0].lead == "position":
        return []
    for title in ("temperature", "kinetic_energy"):
        with suppress(MpitempError, *FAILURES):  # The frames can do without a faulty observable.
            node = _of_these_particles(file, member(root, "observables"), groups, everything, title)
            element = file.find(node, title)
            if element is not None and element.group is not None and element.row_shape in ((), (1,), (3,)):
                make = _temperature if title == "temperature" else _kinetic_energy
                found.append(make(element, steps, physical))
    return [each for each in found if each is not None and np.isfinite(each.values).any()]


def _of_these_particles(
    file: Elements, observables: h5py.Group | None, groups: Sequence[ParticleGroup], everything: bool, title: str
) -> h5py.Group | None:
    """The subsystem's observables, or else the whole system's, unless they are of other particles than those read."""
    if not isinstance(observables, h5py.Group):
        return None
    own = member(observables, groups[0].particles.name) if len(groups) == 1 else None
    node = own if isinstance(own, h5py.Group) and title in own else observables
    count, slots = file.find(node, "particle_number"), sum(group.particles.atoms for group in groups)
    if count is None:
        return node if everything or node is own else None
    counts = whole(count.value, file.source) if count.group is None else series(count.value, file.source)
    has_empty_slots = (everything or node is own) and any(group.particles.marker == "id" for group in groups)
    fitting = counts <= slots if has_empty_slots else counts[counts > 0] == slots
    return node if fitting.all() else None


def _temperature(element: Element, steps: Ints, physical: bool) -> Reported | None:
    is_sure = element.file.writer.energies is not None
    in_kelvin = element.unit.lower() in ("k", "kelvin")
    if not in_kelvin and (not is_reduced(element.unit) or (physical and (element.unit or not is_sure))):
        return None  # It may be an energy.
    stored = _column(element)
    if stored is None or not (is_sure or np.ptp(stored[stored > 0]) > 0):
        return None  # One that never changes is a thermostat's target.
    values = _at(element, stored, steps)
    return Reported("the file", "temperature", "thermo_temp", "temperature", values, _tolerance(element, values))


def _kinetic_energy(element: Element, steps: Ints, physical: bool) -> Reported | None:
    energies, unit, stored = element.file.writer.energies, in_si(element.unit, "energy"), _column(element)
    if energies is None or stored is None or (unit is None and (physical or not is_reduced(element.unit))):
        return None
    values = _at(element, stored, steps) * (unit / _KILOJOULE_PER_MOLE if unit else 1)
    return Reported(
        "the file",
        "kinetic_energy",
        "thermo_temp",
        "kinetic energy",
        values,
        _tolerance(element, values),
        per_atom=energies == "per particle",
        physical=unit is not None,
    )


def _column(element: Element) -> Floats | None:
    """An observable's value in each row; None if it has three columns that differ.

    HyMD repeats its temperature in three columns. Columns that differ are something else.
    """
    if element.row_shape == (3,) and np.ptp(element.table.row(element.rows // 2)):
        return None
    return series(element.value, element.file.source)[: element.rows].astype(np.float64)


def _at(element: Element, stored: Floats, steps: Ints) -> Floats:
    """An observable's value at each of these steps, or NaN.

    A row that was set aside and never written holds 0, and so may its step.
    """
    assert element.steps is not None
    written = np.flatnonzero(stored > 0)
    end = int(written[-1]) + 1 if len(written) else 0
    rows = match_steps(steps, element.steps[:end])
    values = np.append(stored, np.nan)[rows]
    return np.where((rows != MISSING) & (values > 0), values, np.nan)


def _tolerance(element: Element, values: Floats) -> Floats:
    dtype = element.value.dtype
    return (
        np.nan_to_num(values) * _ROUNDINGS * float(np.finfo(dtype).eps) if dtype.kind == "f" else np.ones(len(values))
    )
