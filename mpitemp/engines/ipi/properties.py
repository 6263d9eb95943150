"""i-PI's printed temperature, as what it says of one bead's velocities."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines.ipi.input import KELVIN, IpiInput
from mpitemp.engines.whole_system import WHOLE, table_of, whole_lines
from mpitemp.errors import MpitempError
from mpitemp.model.reported import Reported
from mpitemp.readers.opening import open_trajectory
from mpitemp.readers.protocol import ReadOptions, Shard
from mpitemp.textfile import read_text
from mpitemp.units import DALTON

_BOLTZMANN = 1.380649e-23
_IN_KELVIN = {"kelvin": 1.0, "electronvolt": 11604.518} | dict.fromkeys(("", "automatic", "atomic_unit"), 1 / KELVIN)
_DIGITS = 2e-6
"""Of the other beads' sums, and of i-PI's constants."""


def reported(
    path: Path, run: IpiInput | None, masses: Floats, count: float, beads: int, others: Sequence[Path]
) -> list[Reported]:
    """`others` are the files of the other beads, whose energy is part of what is printed."""
    text = read_text(path)
    listed = re.findall(r"^# column +(\d{1,6}) +--> (\w+)(?:\{(\w*)\})? :", text, re.M)
    columns = {name: (int(column) - 1, _IN_KELVIN.get(unit)) for column, name, unit in listed}
    usable = [name for name in ("temperature", "kinetic_md")[run is None :] if columns.get(name, (0, None))[1]]
    if "step" not in columns or not usable:
        raise MpitempError(
            f"{path} lacks the step, or both kinetic_md and a temperature that can be used.",
            "The temperature includes a part of the ensemble's, so give the input to --replay too.",
        )
    if len(others) != beads - 1:
        raise MpitempError(f"i-PI reports the mean of {beads} beads, and not all their files lie beside this one.")
    column, size = columns[usable[0]]
    steps, printed = table_of(path, whole_lines(text), (columns["step"][0], column)).T * np.array([[1], [size]])
    twice = 2 * printed  # the mean energy of a bead, in K
    if run and usable[0] == "temperature":
        twice = printed * 3 * len(masses) * beads - run.target * (3 * run.fixes_centre + beads * len(run.fixed))
    tolerance = _DIGITS * np.abs(twice) * (1 + 2 * bool(others)) / count
    for other in others:
        twice = twice - _twice_the_energy(other, masses, steps) / beads
    title = usable[0] + (", less the other beads' part" if others else "")
    return [Reported("i-PI", title, WHOLE, "temperature", twice / count, tolerance, steps.astype(np.int64))]


def _twice_the_energy(path: Path, masses: Floats, steps: Floats) -> Floats:
    """In K; NaN at a step that the file lacks."""
    with warnings.catch_warnings(action="ignore"):
        reader = open_trajectory([str(path)], ReadOptions())
    contents, sums = reader.contents, dict[int, float]()
    if contents.steps is None or not contents.velocity_unit or (contents.atoms != len(masses)).any():
        raise MpitempError(f"{path} is not another bead of this run.")
    frames = np.flatnonzero(np.isin(contents.steps, steps))
    for some in filter(len, np.array_split(frames, 1 + len(frames) * len(masses) // (1 << 18))):
        squares = reader.read(some, Shard(), ["velocity"]).fields["velocity"] ** 2
        sums |= dict(zip(contents.steps[some].tolist(), squares.sum(axis=2) @ masses, strict=True))
    reader.close()
    found: Floats = np.array([sums.get(step, np.nan) for step in steps.tolist()])
    return found * DALTON * contents.velocity_unit**2 / _BOLTZMANN
