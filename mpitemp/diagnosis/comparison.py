"""Our values beside the engine's, with what rounding allows between them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.model.reported import EXACT, Precision, Reported
from mpitemp.model.simulation import Simulation, Stage
from mpitemp.plan.inputs.half_steps import SINGLE_PRECISION
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.results.series import Results
from mpitemp.spec import computes as spec
from mpitemp.spec.chunks import ChunksByBin
from mpitemp.spec.groups import Everything, InRegion, leaves
from mpitemp.units import MOLECULAR, PICOSECOND

_ARITHMETIC = 1e-9
"""Relative differences below this come from the order of the sums."""
_OLD_CONSTANTS = 1e-5
"""How far the constants of a LAMMPS unit style are from today's."""
_PRINTED_TIME = 5.1e-4
"""How far a time that a log prints to three decimals may be off, in ps."""
_USUAL_BINS, _SIDES_OF_A_REGION = 100, 6
_UNBIASED = (spec.Temp, spec.TempEff, spec.TempPartial, spec.TempRegion, spec.TempRegionEff)


@dataclass(frozen=True, eq=False)
class Comparison:
    """One of the engine's quantities beside ours, in each frame for which there are both."""

    reported: Reported
    rows: Ints
    """The rows of the results that are compared."""
    ours: Floats
    logged: Floats
    scale: Floats
    """What a difference is judged against: the value, or a tensor's trace."""
    allowed: Floats
    """The largest difference that rounding explains."""
    misplaced: Floats
    """How many atoms the rounding of positions is expected to put on the wrong side of a boundary."""

    @property
    def compute(self) -> str:
        return self.reported.compute

    @property
    def is_temperature(self) -> bool:
        return self.reported.quantity == "temperature"

    @property
    def is_count(self) -> bool:
        return self.reported.quantity == "degrees of freedom"

    @property
    def off(self) -> Mask:
        """Which frames differ by more than rounding explains."""
        return ~(np.abs(self.ours - self.logged) <= self.allowed)


def comparisons(inputs: Inputs, numbers: Sequence[Reported], results: Results) -> Iterator[Comparison]:
    """A comparison for each of the engine's series, in each stage in which it meets a frame of the results."""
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
    """For each row of the results, the reported line at its step or time, or -1. Of repeated lines, the last."""
    theirs: Array
    ours: Array
    si = results.units and results.units.si
    if reported.steps is not None and results.step is not None:
        theirs, ours, slack = reported.steps, results.step[rows], np.zeros(1)
    elif reported.times is not None and results.time is not None and si:
        theirs, ours = reported.times, results.time[rows] * (si[1] / PICOSECOND)
        # Times are printed to a few decimals or stored in single precision, but no two steps may be confused.
        spacing = min(np.diff(np.unique(times)).min(initial=np.inf) for times in (theirs, ours))
        slack = np.minimum(_PRINTED_TIME + SINGLE_PRECISION * np.abs(ours), 0.45 * spacing)
    else:
        return np.full(len(rows), -1)
    order = np.argsort(theirs, kind="stable")
    at = np.searchsorted(theirs[order], ours + slack.astype(ours.dtype), side="right") - 1
    nearest = np.append(theirs[order], 0)[at]
    return np.where((at >= 0) & (np.abs(nearest - ours) <= slack), np.append(order, -1)[at], -1)


@dataclass(frozen=True)
class _Run:
    """Some rows of the results, all in one stage."""

    simulation: Simulation
    results: Results
    stage: Stage
    rows: Ints

    def compare(self, compute: spec.Compute, reported: Reported, lines: Ints) -> Comparison:
        """The rows beside these lines of one of the engine's series, in the same units."""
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
            factors = self._to_their_normalisation(reported, np.maximum(atoms, 1))
            ours, scale = ours * factors, scale * factors
        allowed = np.abs(scale) * self._dump_error(compute) + tolerance
        misplaced = atoms * self._misplaced_share(compute)
        return Comparison(reported, self.rows, ours, values, np.abs(scale), allowed, misplaced)

    def _to_their_normalisation(self, reported: Reported, atoms: Floats) -> Floats:
        """What our energies are multiplied by, where only one side has divided its own by the number of atoms."""
        if self.results.provenance.normalised == reported.per_atom:
            return np.ones(len(atoms))
        return 1 / atoms if reported.per_atom else atoms

    def _atoms(self, reported: Reported) -> Floats:
        """The number of atoms in the whole simulation in each row, which an energy per atom is divided by."""
        for compute in self.stage.computes:
            if type(compute) in (spec.Temp, spec.TempDrude) and compute.group == "all" and compute.id in self.results:
                return self.results[compute.id].count[self.rows].astype(float)
        return np.full(len(self.rows), float(reported.last_atoms or np.nan))

    def _error_in(self, *quantities: str, magnitude: float = 1.0) -> float:
        """The largest relative rounding in the trajectory's columns whose names begin so, for values of this size."""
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

    def _misplaced_share(self, compute: spec.Compute) -> float:
        """The share of the atoms that the rounding of positions is expected to move across one of its boundaries."""
        error = self._error_in("x", "y", "z")
        return self._boundaries(compute) * error if error > _ARITHMETIC else 0.0

    def _boundaries(self, compute: spec.Compute | None) -> int:
        """Roughly how many planes sort the atoms of a compute and its bias: those of bins, regions and groups."""
        if compute is None:
            return 0
        chunks, count = getattr(compute, "chunks", None), self._boundaries(getattr(compute, "bias", None))
        if isinstance(compute, spec.TempProfile):
            count += sum(compute.bins)
        if isinstance(chunks, ChunksByBin):
            count += _USUAL_BINS
        if hasattr(compute, "region") or getattr(chunks, "region", None) is not None:
            count += _SIDES_OF_A_REGION
        for leaf in leaves(self.stage.groups.get(compute.group, Everything())):
            if isinstance(leaf, InRegion) and leaf.every_frame:
                count += _SIDES_OF_A_REGION
        return count
