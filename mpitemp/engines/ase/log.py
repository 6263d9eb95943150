"""The log of ASE's dynamics, and which of its lines belong to which frames."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.engines.ase import LOG_HEADER
from mpitemp.engines.whole_system import WHOLE, table_of, whole_lines
from mpitemp.model.reported import Reported
from mpitemp.textfile import read_text
from mpitemp.units import ELECTRONVOLT, MOLECULAR

_BOLTZMANN = 1.380649e-23 / ELECTRONVOLT
_CONSTANTS = 1e-6
"""ASE's are those of CODATA 2014."""
_KELVIN_ROUNDING = 0.05
_LONGEST_STRIDE, _TRIED = 24, 24


@dataclass(frozen=True)
class AseLog:
    potential: Floats
    """In eV, for the whole system, as are the next two."""
    kinetic: Floats
    rounding: float
    temperature: Floats
    last_run: int
    """The line at which the time last went back. ASE appends to a log that is there."""

    def lines_of(self, energies: Floats) -> Ints:
        """Each frame's line, or -1. Neither file has steps, but as a rule both have the potential energy."""
        lines, total = np.full(len(energies), -1), len(self.potential)
        if not np.isfinite(energies).all() or np.ptp(energies) <= 4 * self.rounding:
            return np.arange(total)[-len(lines) :] if len(lines) in (total, total - self.last_run) else lines
        tolerance = 1.01 * self.rounding + 1e-12 * np.abs(energies).max()
        frame = line = 0
        while True:
            ours, theirs = energies[frame:], self.potential[line:]
            one_way, other_way = _in_step(ours, theirs, tolerance), _in_step(theirs, ours, tolerance)[::-1]
            frames, found = other_way if len(other_way[0]) > len(one_way[0]) else one_way
            # A few matches in a row happen by chance in long files.
            if len(frames) < max(1, min(3, len(ours), len(theirs))) or (frame and len(frames) < 3):
                return lines
            lines[frame + frames] = line + found
            frame, line = frame + frames[-1] + 1, line + found[-1] + 1

    def count(self, lines: Ints) -> tuple[float, float] | None:
        """The least and the most that the degrees of freedom can be, to go by these lines."""
        least, most = self._counts(lines)
        known = np.isfinite(most)
        if not known.any() or least[known].max() > most[known].min():
            return None
        return float(least[known].max()), float(most[known].min())

    def _counts(self, lines: Ints) -> tuple[Floats, Floats]:
        kinetic, kelvin = self.kinetic[lines], self.temperature[lines]
        kelvin = np.where((lines >= 0) & (kelvin > 1), kelvin, np.nan)
        least = 2 * (kinetic - self.rounding) / (_BOLTZMANN * (kelvin + _KELVIN_ROUNDING))
        most = 2 * (kinetic + self.rounding) / (_BOLTZMANN * (kelvin - _KELVIN_ROUNDING))
        return least * (1 - _CONSTANTS), most * (1 + _CONSTANTS)

    def reported(self, lines: Ints) -> list[Reported]:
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
    text = read_text(path)
    headers = LOG_HEADER.findall(text)
    timed, per_atom = map(bool, headers[-1]) if headers else (True, False)
    lines = [line for line in whole_lines(text) if not LOG_HEADER.match(line)]
    time, potential, kinetic, temperature = table_of(path, lines, [0, 1 + timed, 2 + timed, 3 + timed]).T
    digits = 4 if per_atom or atoms <= 100 else 3 if atoms <= 1000 else 2 if atoms <= 10_000 else 1
    if not np.allclose(kinetic, kinetic.round(digits), rtol=0, atol=1e-6):
        digits = 4
    scale = atoms if per_atom else 1
    last_run = int(np.flatnonzero(np.diff(time, prepend=np.inf) < 0)[-1]) if timed else 0
    return AseLog(potential * scale, kinetic * scale, 0.5 * 10.0**-digits * scale, temperature, last_run)


def _in_step(one: Floats, other: Floats, tolerance: float) -> tuple[Ints, Ints]:
    """The longest series of evenly spaced places at which they agree that begins near the start of `one`."""
    best = np.empty(0, np.int64), np.empty(0, np.int64)
    matches = [np.flatnonzero(np.abs(other - value) <= tolerance) for value in one[: 2 * _LONGEST_STRIDE]]
    for first, starts in enumerate(matches[:_LONGEST_STRIDE]):
        for start in starts[:_TRIED].tolist():
            strides = [
                (stride, gap)
                for stride, later in enumerate(matches[first + 1 :][:_LONGEST_STRIDE], 1)
                for gap in (later[later > start][:_TRIED] - start).tolist()
            ]
            for stride, gap in [*strides, (len(one), len(other))]:
                ours, theirs = one[first::stride], other[start::gap]
                most, known = min(len(ours), len(theirs)), len(best[0])
                if most > known and abs(ours[known] - theirs[known]) <= tolerance:
                    length = int(np.append(np.abs(ours[:most] - theirs[:most]) <= tolerance, False).argmin())
                    if length > known:
                        best = first + stride * np.arange(length), start + gap * np.arange(length)
                    if length == min(len(one), len(other)):
                        return best
    return best
