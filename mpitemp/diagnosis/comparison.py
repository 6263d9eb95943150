"""Our values beside the engine's, with what rounding allows between them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.model.reported import EXACT, Precision, Reported
from mpitemp.model.simulation import Simulation, Stage
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.results.series import Results
from mpitemp.spec import computes as spec
from mpitemp.spec.chunks import ChunksByBin
from mpitemp.spec.groups import InRegion, leaves
from mpitemp.units import MOLECULAR, PICOSECOND

_ARITHMETIC = 1e-9
"""Relative differences below this come from the order of the sums."""
_OLD_CONSTANTS = 1e-5
"""How far the constants of a LAMMPS unit style are from today's."""
_PRINTED_TIME = 5.1e-4
"""In ps."""
_UNBIASED = (spec.Temp, spec.TempEff, spec.TempPartial, spec.TempRegion, spec.TempRegionEff)


@dataclass(frozen=True, eq=False)
class Comparison:
    """One reported quantity in one stage."""

    reported: Reported
    rows: Ints
    """Of the results."""
    ours: Floats
    logged: Floats
    scale: Floats
    """What a difference is judged against: the value, or a tensor's trace."""
    allowed: Floats
    misplaced: Floats
    """How many atoms the rounding of positions is expected to put on the wrong side of a boundary."""

    @property
    def compute(self) -> str:
        return self.reported.compute

    @property
    def is_temperature(self) -> bool:
        return self.reported.quantity == "temperature"

    @property
    def off(self) -> Mask:
        return ~(np.abs(self.ours - self.logged) <= self.allowed)


def comparisons(inputs: Inputs, numbers: Sequence[Reported], results: Results) -> Iterator[Comparison]:
    stages = inputs.stages[results.frame]
    order = np.argsort(stages, kind="stable")
    ordered = stages[order]
    for reported in numbers:
        by_frame = reported.steps is None and reported.times is None
        for index in np.unique(ordered).tolist() if by_frame else [reported.stage]:
            stage, rows = inputs.simulation.stages[index], order[slice(*np.searchsorted(ordered, [index, index + 1]))]
            compute = next((each for each in stage.computes if each.id == reported.compute), None)
            lines = results.frame[rows] if by_frame else _lines(reported, results, rows)
            found = (lines >= 0) & ~np.isnan(np.append(reported.values, np.nan)[lines])
            if compute and found.any():
                yield _Run(inputs.simulation, results, stage, rows[found]).compare(compute, reported, lines[found])


def _lines(reported: Reported, results: Results, rows: Ints) -> Ints:
    """The line of each row, or -1. Of lines that a restart has repeated, the last."""
    theirs: Array
    ours: Array
    si = results.units and results.units.si
    if reported.steps is not None and results.step is not None:
        theirs, ours, slack = reported.steps, results.step[rows], np.zeros(1)
    elif reported.times is not None and results.time is not None and si:
        theirs, ours = reported.times, results.time[rows] * (si[1] / PICOSECOND)
        # Times are printed to a few decimals or stored in single precision, but no two steps may be confused.
        spacing = min(np.diff(np.unique(times)).min(initial=np.inf) for times in (theirs, ours))
        slack = np.minimum(_PRINTED_TIME + 2.4e-7 * np.abs(ours), 0.45 * spacing)
    else:
        return np.full(len(rows), -1)
    order = np.argsort(theirs, kind="stable")
    at = np.searchsorted(theirs[order], ours + slack.astype(ours.dtype), side="right") - 1
    return np.where((at >= 0) & (np.abs(np.append(theirs[order], 0)[at] - ours) <= slack), np.append(order, -1)[at], -1)


@dataclass(frozen=True)
class _Run:
    simulation: Simulation
    results: Results
    stage: Stage
    rows: Ints

    def compare(self, compute: spec.Compute, reported: Reported, lines: Ints) -> Comparison:
        series, quantity = self.results[compute.id], reported.quantity
        atoms = self._atoms(reported) if reported.atoms is None else reported.atoms[lines]
        values, tolerance = reported.values[lines], reported.tolerance[lines]
        if quantity == "degrees of freedom":
            dof = series.dof[self.rows]
            return Comparison(reported, self.rows, dof, values, dof, tolerance + _ARITHMETIC * dof, np.zeros(len(dof)))
        if reported.physical and (units := self.results.units) and units.si and units != MOLECULAR:
            factor = 1.0 if quantity == "temperature" else units.boltzmann / MOLECULAR.boltzmann
            values, tolerance = values * factor, (tolerance + _OLD_CONSTANTS * np.abs(values)) * factor
        if isinstance(quantity, int):
            ours, scale = series.tensor[self.rows, quantity], series.tensor[self.rows, :3].sum(axis=1)
        else:
            ours = scale = (series.temperature if quantity == "temperature" else series.kinetic_energy)[self.rows]
        if quantity == "kinetic energy" and not reported.physical:  # With no freedom it is 0, as the temperature is.
            ours = np.where((series.dof[self.rows] <= 0) & (values == 0), 0.0, ours)
        if quantity != "temperature":
            per_atom = np.maximum(atoms, 1) ** (int(self.results.provenance.normalised) - int(reported.per_atom))
            ours, scale = ours * per_atom, scale * per_atom
        allowed = np.abs(scale) * self._dump_error(compute) + tolerance
        misplaced = atoms * self._misplaced_share(compute)
        return Comparison(reported, self.rows, ours, values, np.abs(scale), allowed, misplaced)

    def _atoms(self, reported: Reported) -> Floats:
        """In the whole simulation, which is what an energy per atom is divided by."""
        for compute in self.stage.computes:
            if type(compute) in (spec.Temp, spec.TempDrude) and compute.group == "all" and compute.id in self.results:
                return self.results[compute.id].count[self.rows].astype(float)
        return np.full(len(self.rows), float(reported.last_atoms or np.nan))

    def _error_in(self, *quantities: str, magnitude: float = 1.0) -> float:
        found: Mapping[str, Precision] = self.simulation.precision
        # With nothing to go by, the trajectory is taken to have the six digits that C prints by default.
        precisions = [each for name, each in found.items() if name.startswith(quantities)] if found else [Precision(6)]
        return max(each.relative_error(magnitude) for each in [EXACT, *precisions])

    def _dump_error(self, compute: spec.Compute) -> Floats:
        """The most that the rounding of the dump's columns can change a kinetic energy by, as a fraction of it."""
        series, units = self.results[compute.id], self.results.units
        energy = series.kinetic_energy[self.rows]
        heaviest = max(self.stage.masses.values(), default=1.0) * (units.mv2_to_energy if units else 1.0)
        atoms = 1 if self.results.provenance.normalised else np.maximum(series.count[self.rows], 1)
        speed = float(np.sqrt(np.max(2 * energy / atoms / heaviest / 3))) or 1.0
        error = np.full(len(energy), 2 * self._error_in("v", magnitude=speed) + self._error_in("mass"))
        if isinstance(compute, spec.TempSphere | spec.TempAsphere | spec.TempBody | spec.TempEff | spec.TempRegionEff):
            error += 4 * self._error_in("omega", "radius", "diameter", "angmom", "shape", "quat", "ervel")
        if not isinstance(compute, _UNBIASED):
            # The rounding is of the whole velocity, flow included, and of the position that the flow is taken at.
            whole = np.nanmax([each.kinetic_energy[self.rows] for each in self.results.values()], axis=0)
            error = (error + 2 * self._error_in("x", "y", "z")) * np.sqrt(whole / np.where(energy > 0, energy, np.inf))
        error += _ARITHMETIC
        return error

    def _misplaced_share(self, compute: spec.Compute | None) -> float:
        if compute is None:
            return 0.0
        chunks = getattr(compute, "chunks", None)
        group = self.stage.groups.get(compute.group)
        boundaries = sum(compute.bins) if isinstance(compute, spec.TempProfile) else 0
        boundaries += 100 * isinstance(chunks, ChunksByBin)
        boundaries += 6 * (hasattr(compute, "region") or getattr(chunks, "region", None) is not None)
        boundaries += 6 * sum(
            isinstance(leaf, InRegion) and leaf.every_frame for leaf in (leaves(group) if group else ())
        )
        error = self._error_in("x", "y", "z")
        return boundaries * error * (error > _ARITHMETIC) + self._misplaced_share(getattr(compute, "bias", None))
