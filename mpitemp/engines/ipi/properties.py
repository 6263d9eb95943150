"""i-PI's printed temperature, as what it says of one bead's velocities."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines.ipi.input import KELVIN, IpiInput
from mpitemp.engines.number_tables import table_of, whole_lines
from mpitemp.engines.whole_system import WHOLE
from mpitemp.errors import MpitempError, silenced
from mpitemp.model.reported import Reported
from mpitemp.readers.opening import open_trajectory
from mpitemp.readers.protocol import ReadOptions, Shard
from mpitemp.spelling import option
from mpitemp.textfile import read_text
from mpitemp.units import DALTON, MOLECULAR

_BOLTZMANN = 1.380649e-23
_IN_KELVIN = {"kelvin": 1.0, "electronvolt": 11604.518} | dict.fromkeys(("", "automatic", "atomic_unit"), 1 / KELVIN)
_ROWS_AT_ONCE = 1 << 18
_DIGITS = 2e-6
"""The relative error that comes of the digits in the other beads' velocities, and in i-PI's constants."""
_PRINTED_DIGITS = 1e-8
"""The relative error of a printed property. It is all that is left of the temperature of atoms at rest."""
_TARGET = "ensemble_temperature"


class _PrintedProperty(NamedTuple):
    column: int
    """Counted from 0."""
    in_kelvin: float | None
    """The size of its unit, or None if that is no known unit of energy or temperature."""


def reported(
    path: Path, run: IpiInput | None, masses: Floats, count: float, beads: int, others: Sequence[Path]
) -> list[Reported]:
    """What one bead's velocities must give by a file of properties: a temperature, or else an energy.

    The temperature is for `count` degrees of freedom. `others` are the files of the other beads, whose energy is part
    of what is printed.
    """
    text = read_text(path)
    properties = {name: each for name, each in _properties_in(text).items() if each.in_kelvin or name == "step"}
    name = _usable_property(properties, run, beads)
    if "step" not in properties or name is None:
        raise MpitempError(
            f"{path} lacks the step, or both kinetic_md and a temperature that can be used.", _how_to_print(run)
        )
    if len(others) != beads - 1:
        raise MpitempError(f"i-PI reports the mean of {beads} beads, and not all their files lie beside this one.")
    names = [each for each in ("step", name, _TARGET) if each in properties]
    table = table_of(path, whole_lines(text), [properties[each].column for each in names])
    columns = dict(zip(names, table.T, strict=True))
    steps, kelvin = columns["step"], columns[name] * properties[name].in_kelvin
    if run and name == "temperature":
        target = columns[_TARGET] * properties[_TARGET].in_kelvin if _TARGET in columns else run.target
        printed = kelvin * 3 * len(masses) * beads
        twice_energy = printed - target * _added_freedom(run, beads)
    else:
        twice_energy = printed = 2 * kelvin  # kinetic_md is the mean energy of a bead.
    tolerance = _DIGITS * np.abs(twice_energy) * (3 if others else 1) + _PRINTED_DIGITS * np.abs(printed)
    for other in others:
        twice_energy = twice_energy - _twice_the_energy(other, masses, steps) / beads
    title, at = f"{name}, less the other beads' part" if others else name, steps.astype(np.int64)
    if name == "temperature":
        return [Reported("i-PI", title, WHOLE, "temperature", twice_energy / count, tolerance / count, at)]
    half = MOLECULAR.boltzmann / 2
    return [Reported("i-PI", title, WHOLE, "kinetic energy", twice_energy * half, tolerance * half, at, physical=True)]


def _added_freedom(run: IpiInput, beads: int) -> int:
    """The freedom of the fixed centre of mass and components, whose energy at the target i-PI adds in print."""
    if not run.prints_with_fixed:
        return 0
    return (3 if run.fixes_centre else 0) + beads * len(run.fixed)


def _how_to_print(run: IpiInput | None) -> str:
    if run is None:
        return f"The temperature includes a part of the ensemble's, so give the input to {option('replay')} too."
    if run.target_moves:
        return "The temperature includes a part of the ensemble's, which moves. Have <properties> list kinetic_md too."
    return "Have <properties> list step and temperature."


def _properties_in(text: str) -> dict[str, _PrintedProperty]:
    """The properties that the file's header lists, by name."""
    listed = re.findall(r"^# column +(\d{1,6}) +--> (\w+)(?:\{(\w*)\})? :", text, re.M)
    return {name: _PrintedProperty(int(column) - 1, _IN_KELVIN.get(unit)) for column, name, unit in listed}


def _usable_property(properties: Collection[str], run: IpiInput | None, beads: int) -> str | None:
    """The property to compare with. The temperature holds a part of the target, and serves only if that is known."""
    if run and "temperature" in properties:
        target_is_known = not run.target_moves or _TARGET in properties
        if target_is_known or not _added_freedom(run, beads):
            return "temperature"
    return "kinetic_md" if "kinetic_md" in properties else None


def _twice_the_energy(path: Path, masses: Floats, steps: Floats) -> Floats:
    """Twice another bead's kinetic energy at these steps, in K; NaN at a step that its file lacks."""
    with silenced():
        reader = open_trajectory([str(path)], ReadOptions())
    contents, sums = reader.contents, dict[int, float]()
    if contents.steps is None or not contents.velocity_unit or (contents.atoms != len(masses)).any():
        raise MpitempError(f"{path} is not another bead of this run.")
    frames = np.flatnonzero(np.isin(contents.steps, steps))
    batches = 1 + len(frames) * len(masses) // _ROWS_AT_ONCE
    for some in np.array_split(frames, batches):
        if not len(some):
            continue
        squares = reader.read(some, Shard(), ["velocity"]).fields["velocity"] ** 2
        sums |= dict(zip(contents.steps[some].tolist(), squares.sum(axis=2) @ masses, strict=True))
    reader.close()
    at_steps: Floats = np.array([sums.get(step, np.nan) for step in steps.tolist()])
    return at_steps * DALTON * contents.velocity_unit**2 / _BOLTZMANN
