"""A log's thermo output, as the numbers to verify against."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, TypeAlias

from mpitemp.engines.lammps import advice
from mpitemp.engines.lammps.commands.computes import DIPOLES
from mpitemp.engines.lammps.commands.thermo import Printed
from mpitemp.errors import MpitempError
from mpitemp.model.reported import Reported

_COLUMN = re.compile(r"c_(\w+)(?:\[([1-6])\])?")
_Quantity: TypeAlias = Literal["temperature", "kinetic energy", "degrees of freedom"] | int
_DRUDE_VECTOR: tuple[_Quantity, ...] = ("temperature", "degrees of freedom", "kinetic energy")
_NO_NORM = "Thermo normalization turned off"
_TITLES = {"temp": "Temp", "ke": "KinEng"}


def reported(source: Path, printed: Mapping[int, Printed], units: str | None) -> list[Reported]:
    if not printed:
        raise MpitempError(f"{source} holds no thermo output.", advice().replay)
    tables = {stage: table for stage, run in printed.items() if (table := run.table())}
    if not tables:
        raise MpitempError(f"{source} has no thermo output with steps.", "Add step to thermo_style custom.")
    found = []
    for stage, table in tables.items():
        run, atoms = printed[stage], table.values.get("atoms")
        per_atom = units == "lj" if run.thermo.norm is None else run.thermo.norm
        per_atom = per_atom and not any(line.startswith(_NO_NORM) for line in run.output[:100])
        for keyword, values in table.values.items():
            if meaning := _meaning(keyword, run, per_atom):
                rounding = table.precision[keyword].rounding(values)
                title = _TITLES.get(keyword, keyword)
                found.append(
                    Reported(
                        "the log", title, *meaning, values, rounding, table.steps, stage, per_atom, atoms, run.atoms
                    )
                )
    return found


def _meaning(keyword: str, run: Printed, per_atom: bool) -> tuple[str, _Quantity] | None:
    """The compute and the quantity that a column holds, if they can be compared."""
    if keyword in _TITLES:
        return run.thermo.temperature, "kinetic energy" if keyword == "ke" else "temperature"
    column = _COLUMN.fullmatch(keyword)
    if column is None or not column[2]:
        return column and (column[1], "temperature")
    name, index, style = column[1], int(column[2]) - 1, run.styles.get(column[1])
    if style == "temp/drude":
        quantity = _DRUDE_VECTOR[index // 2]
        return None if per_atom and quantity == "degrees of freedom" else (name + DIPOLES * (index % 2), quantity)
    return None if style == "temp/uef" else (name, index)
