"""i-PI's printed temperature, as what it says of one bead's velocities."""

import re
from collections.abc import Sequence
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
from mpitemp.units import DALTON

_BOLTZMANN = 1.380649e-23
_IN_KELVIN = {"kelvin": 1.0, "electronvolt": 11604.518} | dict.fromkeys(("", "automatic", "atomic_unit"), 1 / KELVIN)
_ROWS_AT_ONCE = 1 << 18
_DIGITS = 2e-6
"""The relative error that comes of the digits in the other beads' velocities, and in i-PI's constants."""


class _PrintedProperty(NamedTuple):
    column: int
    """Counted from 0."""
    in_kelvin: float | None
    """The size of its unit, or None if that is no known unit of energy or temperature."""


def reported(
    path: Path, run: IpiInput | None, masses: Floats, count: float, beads: int, others: Sequence[Path]
) -> list[Reported]:
    """The temperature that one bead's velocities must have, with `count` degrees of freedom, by a file of properties.

    `others` are the files of the other beads, whose energy is part of what is printed.
    """
    text = read_text(path)
    properties = _properties_in(text)
    name = _usable_property(properties, has_input=run is not None)
    if "step" not in properties or name is None:
        raise MpitempError(
            f"{path} lacks the step, or both kinetic_md and a temperature that can be used.",
            f"The temperature includes a part of the ensemble's, so give the input to {option('replay')} too.",
        )
    if len(others) != beads - 1:
        raise MpitempError(f"i-PI reports the mean of {beads} beads, and not all their files lie beside this one.")
    steps, values = table_of(path, whole_lines(text), (properties["step"].column, properties[name].column)).T
    kelvin = values * properties[name].in_kelvin
    if run and name == "temperature":
        # i-PI adds the energy that the fixed centre of mass and the fixed components would have at the target.
        added_freedom = (3 if run.fixes_centre else 0) + beads * len(run.fixed)
        twice_energy = kelvin * 3 * len(masses) * beads - run.target * added_freedom
    else:
        twice_energy = 2 * kelvin  # kinetic_md is the mean energy of a bead.
    tolerance = _DIGITS * np.abs(twice_energy) * (3 if others else 1) / count
    for other in others:
        twice_energy = twice_energy - _twice_the_energy(other, masses, steps) / beads
    title = f"{name}, less the other beads' part" if others else name
    return [Reported("i-PI", title, WHOLE, "temperature", twice_energy / count, tolerance, steps.astype(np.int64))]


def _properties_in(text: str) -> dict[str, _PrintedProperty]:
    """The properties that the file's header lists, by name."""
    listed = re.findall(r"^# column +(\d{1,6}) +--> (\w+)(?:\{(\w*)\})? :", text, re.M)
    return {name: _PrintedProperty(int(column) - 1, _IN_KELVIN.get(unit)) for column, name, unit in listed}


def _usable_property(properties: dict[str, _PrintedProperty], has_input: bool) -> str | None:
    """The property to compare with. The temperature holds a part of the target, which only the input gives."""
    names = ("temperature", "kinetic_md") if has_input else ("kinetic_md",)
    for name in names:
        if name in properties and properties[name].in_kelvin:
            return name
    return None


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
