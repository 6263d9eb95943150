"""A log's thermo output, as the numbers to verify against."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import numpy as np

from mpitemp.engines.lammps import ADVICE
from mpitemp.engines.lammps.commands.thermo import Printed
from mpitemp.errors import MpitempError
from mpitemp.model.reported import Reported

_COLUMN = re.compile(r"c_(\w+)(?:\[([1-6])\])?")
_TITLES = {"temp": "Temp", "ke": "KinEng"}


def reported(source: Path, printed: Mapping[int, Printed], units: str | None) -> list[Reported]:
    if not printed:
        raise MpitempError(f"{source} holds no thermo output.", ADVICE.replay)
    tables = {stage: table for stage, run in printed.items() if (table := run.table())}
    if not tables:
        raise MpitempError(f"{source} has no thermo output with steps.", "Add step to thermo_style custom.")
    found = []
    for stage, table in tables.items():
        run, steps = printed[stage], np.array(table.steps)
        per_atom = units == "lj" if run.thermo.norm is None else run.thermo.norm
        atoms = np.array(table.values["atoms"]) if "atoms" in table.values else None
        for keyword, listed in table.values.items():
            if (column := _COLUMN.fullmatch(keyword)) or keyword in _TITLES:
                quantity: Literal["temperature", "kinetic energy"] | int
                quantity = (
                    int(column[2]) - 1
                    if column and column[2]
                    else "kinetic energy"
                    if keyword == "ke"
                    else "temperature"
                )
                names = _TITLES.get(keyword, keyword), column[1] if column else run.thermo.temperature
                values = np.array(listed)
                rounding = table.precision[keyword].rounding(values)
                found.append(
                    Reported("the log", *names, quantity, values, rounding, steps, stage, per_atom, atoms, run.atoms)
                )
    return found
