"""The log of ASE's dynamics, and which of its lines belong to which frames."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.engines.ase import LOG_HEADER
from mpitemp.engines.number_tables import table_of, whole_lines
from mpitemp.engines.whole_system import WHOLE
from mpitemp.model.reported import Reported
from mpitemp.textfile import read_text
from mpitemp.units import ELECTRONVOLT, MOLECULAR

_BOLTZMANN = 1.380649e-23 / ELECTRONVOLT
_CONSTANTS = 1e-6
"""The relative gap between today's constants and ASE's, which are those of CODATA 2014."""
_KELVIN_ROUNDING = 0.05
_LONGEST_STRIDE = 24
"""The most values of the one series that may lie between two that the other has too."""
_TRIED = 24
"""How many of the places at which a value recurs are tried."""


class _EqualPlaces(NamedTuple):
    """Places at which two series have equal values: one[in_one] equals other[in_other]."""

    in_one: Ints
    in_other: Ints


@dataclass(frozen=True)
class AseLog:
    """A log's columns, with a value for each line. Energies are in eV, for the whole system."""

    potential: Floats
    kinetic: Floats
    rounding: float
    """How far the printed digits may leave an energy off."""
    temperature: Floats
    last_run: int
    """The line at which the time last went back. ASE appends to a log that is there."""
    times: Floats | None = None
    """In ps, if the log has them."""
    run_starts: tuple[int, ...] = ()
    """The lines that follow a header. None is listed if some lines are not numbers, which moves the others."""

    def lines_of(self, energies: Floats) -> Ints:
        """The line of each frame, or -1. Neither file has steps, so they are matched by their potential energies."""
        if not np.isfinite(energies).all() or np.ptp(energies) <= 4 * self.rounding:
            return self._lines_by_number(len(energies))
        lines = np.full(len(energies), -1)
        tolerance = 1.01 * self.rounding + 1e-12 * np.abs(energies).max()
        unmatched = [(slice(0, len(energies)), slice(0, len(self.potential)))]
        while unmatched:  # Each turn matches one stretch over which both were written at steady intervals.
            of_frames, of_lines = unmatched.pop()
            stored, logged = energies[of_frames], self.potential[of_lines]
            # A few matches in a row happen by chance in long files.
            needed = max(1, min(3, len(stored), len(logged))) if len(stored) == len(energies) else 3
            if min(len(stored), len(logged)) < needed:
                continue
            frames, matched = _in_step_either_way(stored, logged, tolerance)
            if len(frames) < needed:
                continue
            frames, matched = frames + of_frames.start, matched + of_lines.start
            lines[frames] = matched
            # The longest stretch need not be the first.
            unmatched.append((slice(of_frames.start, frames[0]), slice(of_lines.start, matched[0])))
            unmatched.append((slice(frames[-1] + 1, of_frames.stop), slice(matched[-1] + 1, of_lines.stop)))
        return lines

    def _lines_by_number(self, frames: int) -> Ints:
        """Gives each frame a line in order, if the log or its last run has just as many; and otherwise -1."""
        total = len(self.potential)
        if frames in (total, total - self.last_run):
            return np.arange(total)[-frames:]
        return np.full(frames, -1)

    def count(self, lines: Ints) -> tuple[float, float] | None:
        """The least and the most that the degrees of freedom can be, to go by these lines."""
        least, most = self._counts(lines)
        known = np.isfinite(most)
        if not known.any() or least[known].max() > most[known].min():
            return None
        return float(least[known].max()), float(most[known].min())

    def _counts(self, lines: Ints) -> tuple[Floats, Floats]:
        """The least and the most degrees of freedom that each of these lines allows; NaN if it is missing or cold."""
        kinetic, kelvin = self.kinetic[lines], self.temperature[lines]
        kelvin = np.where((lines >= 0) & (kelvin > 1), kelvin, np.nan)
        least = 2 * (kinetic - self.rounding) / (_BOLTZMANN * (kelvin + _KELVIN_ROUNDING))
        most = 2 * (kinetic + self.rounding) / (_BOLTZMANN * (kelvin - _KELVIN_ROUNDING))
        return least * (1 - _CONSTANTS), most * (1 + _CONSTANTS)

    def reported(self, lines: Ints) -> list[Reported]:
        """The temperature, the kinetic energy and the count at each frame, given each frame's line."""
        kelvin, kinetic = (np.where(lines >= 0, each[lines], math.nan) for each in (self.temperature, self.kinetic))
        least, most = self._counts(lines)
        molar = MOLECULAR.boltzmann / _BOLTZMANN
        rounding = np.full(len(lines), self.rounding * molar)
        return [
            Reported("the log", "T[K]", WHOLE, "temperature", kelvin, np.full(len(lines), _KELVIN_ROUNDING)),
            Reported("the log", "Ekin", WHOLE, "kinetic energy", kinetic * molar, rounding, physical=True),
            Reported("the log", "count", WHOLE, "degrees of freedom", (least + most) / 2, (most - least) / 2),
        ]


def read_log(path: Path, atoms: int) -> AseLog:
    """Reads the log of a run of this many atoms. Its last header says which columns it has."""
    text = read_text(path)
    has_time, per_atom = True, False
    if headers := LOG_HEADER.findall(text):
        time_title, per_atom_mark = headers[-1]
        has_time, per_atom = bool(time_title), bool(per_atom_mark)
    lines: list[str] = []
    run_starts, time = [], None
    for line in whole_lines(text):
        if LOG_HEADER.match(line):
            run_starts.append(len(lines))
        else:
            lines.append(line)
    if has_time:
        time, potential, kinetic, temperature = table_of(path, lines, [0, 2, 3, 4]).T
        last_run = int(np.flatnonzero(np.diff(time, prepend=np.inf) < 0)[-1])
    else:
        _, potential, kinetic, temperature = table_of(path, lines, [0, 1, 2, 3]).T
        last_run = 0
    digits = 4 if per_atom else _decimals_for(atoms)
    if not np.allclose(kinetic, kinetic.round(digits), rtol=0, atol=1e-6):
        digits = 4
    scale = atoms if per_atom else 1
    rounding = 0.5 * 10.0**-digits * scale
    starts = tuple(run_starts) if len(kinetic) == len(lines) else ()
    return AseLog(potential * scale, kinetic * scale, rounding, temperature, last_run, time, starts)


def _decimals_for(atoms: int) -> int:
    """The decimals to which ASE prints the energies of a system of this size."""
    for most_atoms, decimals in ((100, 4), (1000, 3), (10_000, 2)):
        if atoms <= most_atoms:
            return decimals
    return 1


def _in_step_either_way(one: Floats, other: Floats, tolerance: float) -> _EqualPlaces:
    """The longer of the matches that begin near the start of either series."""
    forward = _in_step(one, other, tolerance)
    backward = _in_step(other, one, tolerance)
    if len(backward.in_one) > len(forward.in_one):
        return _EqualPlaces(in_one=backward.in_other, in_other=backward.in_one)
    return forward


def _in_step(one: Floats, other: Floats, tolerance: float) -> _EqualPlaces:
    """The longest series of evenly spaced places at which two series agree that begins near the start of `one`."""
    best = _EqualPlaces(np.empty(0, np.int64), np.empty(0, np.int64))
    for in_one, in_other in _spacings_to_try(one, other, tolerance):
        ours, theirs = one[in_one], other[in_other]
        most, longest = min(len(ours), len(theirs)), len(best.in_one)
        if most <= longest or not abs(ours[longest] - theirs[longest]) <= tolerance:
            continue  # It cannot be longer than the best.
        agree = np.abs(ours[:most] - theirs[:most]) <= tolerance
        length = int(np.append(agree, False).argmin())
        if length > longest:
            counted = np.arange(length)
            best = _EqualPlaces(in_one.start + in_one.step * counted, in_other.start + in_other.step * counted)
        if length == min(len(one), len(other)):
            break
    return best


def _spacings_to_try(one: Floats, other: Floats, tolerance: float) -> Iterator[tuple[slice, slice]]:
    """Pairs of evenly spaced slices, one of each series, whose first two values agree, or whose only one does."""
    matches = [np.flatnonzero(np.abs(other - value) <= tolerance) for value in one[: 2 * _LONGEST_STRIDE]]
    for first, starts in enumerate(matches[:_LONGEST_STRIDE]):
        for start in starts[:_TRIED].tolist():
            for stride, later in enumerate(matches[first + 1 :][:_LONGEST_STRIDE], 1):
                for gap in (later[later > start][:_TRIED] - start).tolist():
                    yield slice(first, None, stride), slice(start, None, gap)
            yield slice(first, None, len(one)), slice(start, None, len(other))
