"""A log's thermo output, as the numbers to verify against and the times of steps."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, TypeAlias

from mpitemp.engines.lammps import advice
from mpitemp.engines.lammps.commands.computes import DIPOLES
from mpitemp.engines.lammps.commands.thermo import Printed
from mpitemp.errors import MpitempError
from mpitemp.model.logged_times import LoggedTimes
from mpitemp.model.reported import Reported

_COLUMN = re.compile(r"c_(\w+)(?:\[([1-6])\])?")
_Quantity: TypeAlias = Literal["temperature", "kinetic energy", "degrees of freedom"] | int
_DRUDE_VECTOR: tuple[_Quantity, ...] = ("temperature", "degrees of freedom", "kinetic energy")
_NO_NORM = "Thermo normalization turned off"
_TITLES = {"temp": "Temp", "ke": "KinEng"}


def reported(source: Path, printed: Mapping[int, Printed], units: str | None) -> list[Reported]:
    """Every column of a log's thermo output that can be compared. `printed` is each run's output, by stage."""
    if not printed:
        raise MpitempError(f"{source} holds no thermo output.", advice().replay)
    tables = {stage: table for stage, run in printed.items() if (table := run.table)}
    if not tables:
        raise MpitempError(f"{source} has no thermo output with steps.", "Add step to thermo_style custom.")
    series = []
    for stage, table in tables.items():
        run = printed[stage]
        per_atom = _is_normalised(run, units)
        for keyword, values in table.values.items():
            meaning = _meaning(keyword, run, per_atom)
            if meaning is None:
                continue
            compute, quantity = meaning
            series.append(
                Reported(
                    source="the log",
                    title=_TITLES.get(keyword, keyword),
                    compute=compute,
                    quantity=quantity,
                    values=values,
                    tolerance=table.precision[keyword].rounding(values),
                    steps=table.steps,
                    stage=stage,
                    per_atom=per_atom,
                    atoms=table.values.get("atoms"),
                    last_atoms=run.atoms,
                )
            )
    return series


def logged_times(printed: Mapping[int, Printed]) -> dict[int, LoggedTimes]:
    """The times in a log's thermo output, by stage."""
    return {stage: times for stage, run in printed.items() if (times := run.times())}


def _is_normalised(run: Printed, units: str | None) -> bool:
    """Whether the run printed its energies divided by the number of atoms."""
    if any(line.startswith(_NO_NORM) for line in run.output[:100]):
        return False
    return units == "lj" if run.thermo.norm is None else run.thermo.norm


def _meaning(keyword: str, run: Printed, per_atom: bool) -> tuple[str, _Quantity] | None:
    """The compute and the quantity that a column holds, if they can be compared."""
    if keyword in _TITLES:
        return run.thermo.temperature, "kinetic energy" if keyword == "ke" else "temperature"
    column = _COLUMN.fullmatch(keyword)
    if column is None:
        return None
    name, component = column.groups()
    if component is None:
        return name, "temperature"
    index, style = int(component) - 1, run.styles.get(name)
    if style == "temp/drude":  # Its vector has each quantity for the centres of mass, and then for the dipoles.
        quantity = _DRUDE_VECTOR[index // 2]
        if per_atom and quantity == "degrees of freedom":
            return None
        return (name + DIPOLES if index % 2 else name), quantity
    return None if style == "temp/uef" else (name, index)
