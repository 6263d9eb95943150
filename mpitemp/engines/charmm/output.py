"""CHARMM's output: each DYNAmics command that wrote velocities, with the files and settings that it had."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines.allow_list import Setting
from mpitemp.textfile import read_text

_COMMAND = re.compile(r" CHARMM> +([A-Za-z]+)(.*)")
_UNIT = re.compile(r"\bunit +(\d{1,4})\b|\bUnit +(\d{1,4}) opened", re.I)
_OPENED = re.compile(r" VOPEN> Attempting to open::(.*)::")
_VELOCITY_UNIT = re.compile(r" +IUNCRD =.* IUNVEL = *(-?\d{1,4})\b")
_TIMESTEP = re.compile(r" +TIME STEP =.*AKMA +(\d\.\d+[ED][-+]\d\d) PS")
_COUNT = re.compile(r" +NUMBER OF DEGREES OF FREEDOM = *(\d{1,10}) *$")
_ENERGIES = re.compile(r"DYNA> *(\d{1,10})" + r" *(-?\d{1,12}\.\d{5})" * 5 + " *$")
"""A step, and then ps, total, kinetic and potential energy, and temperature. Wide numbers run into each other."""


class Dynamics(NamedTuple):
    """One DYNAmics command."""

    velocities: str
    """The name of its file of velocities, in lower case, since CHARMM changes the case of names."""
    psf: str | None
    shakes: bool
    commands: tuple[Setting, ...]
    """The commands that came before it."""
    freedom: int
    timestep: float
    """In ps."""
    rows: list[tuple[str, ...]]

    def energies(self) -> Floats:
        """The step as the DCD counts it, the kinetic energy in kcal/mol and the temperature, as (lines, 3)."""
        steps, times, _, kinetic, _, temperatures = np.array(self.rows, np.float64).reshape(-1, 6).T
        # The lines count from the start of the command, and the DCD from that of the first of a chain of restarts.
        earlier = np.round(times[:1] / self.timestep) - steps[:1]
        return np.column_stack([steps + earlier, kinetic, temperatures])


class _Reading:
    """What the output has said so far."""

    def __init__(self, path: Path) -> None:
        self.found: list[Dynamics] = []
        self._path = path
        self._files: dict[int, str] = {}
        self._commands: dict[str, Setting] = {}
        self._opened, self._velocities, self._timestep, self._shakes, self._is_continued = "", "", 0.0, False, False
        self._psf: str | None = None
        self._rows: list[tuple[str, ...]] = []

    def take(self, line: str, number: int) -> None:
        if found := _ENERGIES.match(line):
            self._rows.append(found.groups())
        elif line.startswith(" CHARMM>"):
            self._command(line, number)
        elif found := _OPENED.match(line):
            self._opened = found[1]
            if self._opened.lower().endswith(".psf"):
                self._psf = self._opened
        elif line.startswith(" OPNLGU>") and (found := _UNIT.search(line)):
            self._files[int(found[1] or found[2])] = self._opened
        elif found := _VELOCITY_UNIT.match(line):
            self._velocities = Path(self._files.get(int(found[1]), "")).name.lower()
        elif found := _TIMESTEP.match(line):
            self._timestep = float(found[1].replace("D", "E"))
        elif found := _COUNT.match(line):
            self._begin(int(found[1]))

    def _command(self, line: str, number: int) -> None:
        found, is_continued = _COMMAND.match(line), self._is_continued
        self._is_continued = line.partition("!")[0].rstrip().endswith("-")
        if found is None or is_continued:
            return
        name, words = found[1][:4].upper(), found[2].upper().split()
        if name == "SHAK":
            self._shakes = "OFF" not in words
        if name == "SCAL" and words[:1] == ["MASS"] and not {"SHOW", "STAT", "STOR"} & {word[:4] for word in words}:
            name = "SCAL MASS"
        if name == "DYNA":
            self._velocities, self._rows = "", []
        self._commands.setdefault(name, Setting(name, f"{self._path}, line {number}"))

    def _begin(self, count: int) -> None:
        if self._velocities and self._timestep > 0 and count > 0:
            commands = tuple(self._commands.values())
            self._rows = []
            self.found.append(
                Dynamics(self._velocities, self._psf, self._shakes, commands, count, self._timestep, self._rows)
            )


def read_output(path: Path) -> dict[str, Dynamics]:
    """By the name of each file of velocities, the last DYNAmics command that wrote it."""
    reading = _Reading(path)
    for number, line in enumerate(read_text(path).split("\n")[:-1], 1):
        reading.take(line, number)
    return {dynamics.velocities: dynamics for dynamics in reading.found}
