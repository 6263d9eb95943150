"""What --verify compares with: the EDR's temperatures and kinetic energy, and the count that those two imply."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.engines.gromacs.integrators import slack, slack_reason
from mpitemp.engines.gromacs.settings import obstacle_of
from mpitemp.engines.whole_system import WHOLE
from mpitemp.errors import Doubt, MpitempError, doubt
from mpitemp.model.reported import Reported
from mpitemp.readers import registry as formats
from mpitemp.readers.tpr.file import Tpr
from mpitemp.spelling import option
from mpitemp.units import MOLECULAR

_TEMPERATURE, _ENERGY, _PRESSURE, _GROUP = "Temperature", "Kinetic En.", "Pressure", "T-"
_OLD_CONSTANT = 2e-7
"""How far Boltzmann's constant in GROMACS 5.0 is from today's."""
_ANCIENT_CONSTANT = 6e-6
"""How far Boltzmann's constant before GROMACS 5.0 is from today's."""
_MOST_IN_ONE_THREAD = 1e6
"""The most atoms whose energies one thread is taken to add up."""


def reported(paths: Sequence[Path], tpr: Tpr | None, trajectory: Sequence[Path]) -> list[Reported]:
    """The series of a run's EDR files. For a GRO file, which has no step, only the values that go with it."""
    if not paths:
        return []
    if tpr and (obstacle := obstacle_of(tpr)):
        raise MpitempError(obstacle.problem, obstacle.remedy)
    steps, columns, epsilon = _joined(paths)
    source = paths[0].name if len(paths) == 1 else "the energy files"
    temperature, energy = columns[_TEMPERATURE], columns[_ENERGY]
    with np.errstate(all="ignore"):
        count = np.where(temperature > 0, 2 * energy / (MOLECULAR.boltzmann * temperature), np.nan)
    total = float(tpr.parameters.nrdf.sum()) if tpr else float(np.nanmax(count, initial=1))
    rounding = 8 * epsilon + (_OLD_CONSTANT if tpr else _ANCIENT_CONSTANT)
    row = _row_of_structure(trajectory, steps, tpr)
    printing = 0.0 if row is None or tpr is None else _printing(tpr, float(temperature[row[0]]))

    def column(title: str, compute: str, quantity: Any, values: Floats, relative: float) -> Reported:
        return Reported(source, title, compute, quantity, values, np.abs(values) * relative, steps, physical=True)

    def summed(title: str, compute: str, quantity: Any, nrdf: float) -> Reported:
        """A column that mdrun summed over a group with this much freedom."""
        relative = rounding + _summing(epsilon, nrdf) + printing / math.sqrt(max(nrdf, 1))
        exact = column(title, compute, quantity, columns[title], relative)
        if tpr is None:
            return exact
        changed = np.abs(exact.values) * slack(tpr, steps, nrdf, columns.get(_PRESSURE))
        return replace(exact, slack=changed, slack_reason=slack_reason(tpr))

    listed = [
        summed(_TEMPERATURE, WHOLE, "temperature", total),
        summed(_ENERGY, WHOLE, "kinetic energy", total),
        column("2 KE / k T", WHOLE, "degrees of freedom", count, rounding),
    ]
    if tpr:
        for name, nrdf in zip(tpr.system.groups["coupling"].names, tpr.parameters.nrdf, strict=True):
            if _GROUP + name in columns:
                listed.append(summed(_GROUP + name, name, "temperature", nrdf))
    return listed if row is None else [replace(each.at(row), steps=None) for each in listed]


def _summing(epsilon: float, nrdf: float) -> float:
    """The relative error of mdrun's sum of energies, which is in its own precision and so loses the smallest."""
    atoms = min(nrdf / 2, _MOST_IN_ONE_THREAD)
    error: float = epsilon * math.sqrt(atoms) / 2 + (epsilon * atoms) ** 1.5 / 50
    return error


def _joined(paths: Sequence[Path]) -> tuple[Ints, dict[str, Floats], float]:
    """Reads a run's parts end to end. Returns the steps, the columns that all have, and the coarsest part's epsilon."""
    from mpitemp.engines.gromacs.energies import read_energies

    parts = [read_energies(path, (_TEMPERATURE, _ENERGY, _PRESSURE, _GROUP)) for path in paths]
    for path, part in zip(paths, parts, strict=True):
        if not {_TEMPERATURE, _ENERGY} <= part.columns.keys():
            raise MpitempError(
                f"{path} holds no temperatures.", f"Give {option('replay')} the EDR file of a run of dynamics."
            )
    shared = [name for name in parts[0].columns if all(name in part.columns for part in parts)]
    columns = {name: np.concatenate([part.columns[name] for part in parts]) for name in shared}
    epsilon = float(np.finfo(f"f{min(part.width for part in parts)}").eps)
    return np.concatenate([part.steps for part in parts]), columns, epsilon


def _row_of_structure(trajectory: Sequence[Path], steps: Ints, tpr: Tpr | None) -> Ints | None:
    """The row of the energies that goes with a lone GRO file, as an array of one; None for any other trajectory.

    A GRO file is of the last step, unless gmx trjconv has written another in its title.
    """
    if len(trajectory) != 1 or not trajectory[0].is_file():
        return None
    head = formats.read_head(trajectory[0])
    if formats.mdanalysis_name(head) != "GRO":
        return None
    titled = re.match(rb".* step= *(\d{1,18})", head)
    if not titled and len(steps):
        _doubt_final_step(trajectory[0], int(steps[-1]), tpr)
    rows = np.flatnonzero(steps == (int(titled[1]) if titled else steps[-1:]))
    return rows[-1:] if len(rows) else None


def _doubt_final_step(structure: Path, last_step: int, tpr: Tpr | None) -> None:
    """mdrun writes a GRO file only when it reaches the last step. If it stopped early, that is an earlier job's."""
    if tpr and last_step == tpr.parameters.init_step + tpr.parameters.nsteps:
        return
    problem = (
        f"{structure} holds no step, and may be from earlier than step {last_step}, the last of the energies, "
        "which is not known to be where the run was to end."
    )
    doubt(Doubt(problem, "gmx trjconv makes a TRR of the checkpoint, which has the last velocities and their step."))


def _printing(tpr: Tpr, temperature: float) -> float:
    """Five deviations of what a GRO file's four decimals do to a temperature, times the root of the freedom."""
    heaviest = max(species.masses.max(initial=0) for species, _ in tpr.system.blocks)
    slowness = math.sqrt(heaviest / (MOLECULAR.boltzmann * temperature)) if temperature > 0 else 0.0
    return 5 * 2 * 1e-4 / math.sqrt(12) * slowness
