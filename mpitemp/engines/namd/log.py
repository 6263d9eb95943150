"""NAMD's log: the settings and the structure that it prints at the start, and its energies by step."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines.namd import LOG_MARK
from mpitemp.engines.number_tables import table_of
from mpitemp.errors import MpitempError
from mpitemp.textfile import read_text

_COLUMNS = {"TS": 1, "KINETIC": 10, "TEMP": 12}
"""Where those are in a line of energies, unless an ETITLE line says otherwise."""


class NamdLog(NamedTuple):
    """The last job of a log."""

    path: Path
    text: str
    lines_before: int
    """How many lines of the file belong to earlier jobs."""

    def word(self, setting: str) -> str | None:
        """What follows a setting's name at the start of a line."""
        found = re.search(rf"^Info: {setting} +(\S.*?) *$", self.text, re.M)
        return found[1] if found else None

    def number(self, setting: str) -> float | None:
        word = self.word(setting) or ""
        return float(word) if re.fullmatch(r"\d{1,9}(\.\d*)?", word) else None

    def total(self, things: str) -> int | None:
        """A number of the summary of the structure, such as that of its "FIXED ATOMS"."""
        found = re.search(rf"^Info: (\d{{1,10}}) {things} *$", self.text, re.M)
        return int(found[1]) if found else None

    def has(self, line: str) -> bool:
        return f"\nInfo: {line}" in self.text

    def last_step_written(self, kind: str) -> int | None:
        """The step of the velocities that were last written to the "OUTPUT" file, or to the "RESTART" file."""
        steps = re.findall(rf"^WRITING VELOCITIES TO {kind} FILE AT STEP (\d{{1,18}})\n", self.text, re.M)
        return int(steps[-1]) if steps else None

    def step_of(self, name: str) -> int | None:
        """The step at which the job wrote the .vel file of this name; None if it wrote none."""
        for kind in ("OUTPUT", "RESTART"):
            stem = Path(self.word(f"{kind} FILENAME") or "").name
            if name == f"{stem}.vel":
                return self.last_step_written(kind)
        saved = re.fullmatch(rf"{re.escape(stem)}\.(\d{{1,18}})\.vel", name)
        return int(saved[1]) if saved and self.has("RESTART FILES WILL NOT BE OVERWRITTEN") else None

    @property
    def velocity_dcd(self) -> str:
        """The name of the job's velocity DCD, which is empty if it wrote none."""
        return Path(self.word("VELOCITY DCD FILENAME") or "").name

    def energies(self) -> Floats:
        """The step, the kinetic energy in kcal/mol and the temperature of each line, as (lines, 3)."""
        title = re.search(r"^ETITLE:.*\n", self.text, re.M)
        titles = title[0].split() if title else []
        columns = [titles.index(name) if name in titles else usual for name, usual in _COLUMNS.items()]
        lines = re.findall(r"^ENERGY:(.*)\n", self.text, re.M)
        table = table_of(self.path, [line for line in lines if line.strip()], [column - 1 for column in columns])
        whole: Floats = table[table[:, 0] == np.round(table[:, 0])]
        return whole


def read_log(path: Path) -> NamdLog:
    text = read_text(path)
    starts = [found.start() for found in LOG_MARK.finditer(text)]
    log = NamdLog(path, text[starts[-1] :], text.count("\n", 0, starts[-1])) if starts else None
    if log is None or not log.total("ATOMS") or not log.total("DEGREES OF FREEDOM"):
        raise MpitempError(f"{path} ends before NAMD's summary of the structure.", "Give the log of a job that ran.")
    return log
