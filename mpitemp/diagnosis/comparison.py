"""Our values beside the engine's, with what rounding allows between them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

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
_FEW = 4
"""Frames are few if they are at most one in so many."""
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
    rounding: Floats
    """The largest difference that rounding explains."""
    slack: Floats
    """How much more the engine's own changes to the velocities explain."""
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
    def allowed(self) -> Floats:
        """The largest difference that anything explains."""
        return self.rounding + self.slack

    @property
    def beyond_digits(self) -> Mask:
        """Which frames differ by more than rounding explains."""
        return ~(np.abs(self.ours - self.logged) <= self.rounding)

    @property
    def off(self) -> Mask:
        """Which frames differ by more than anything explains."""
        return ~(np.abs(self.ours - self.logged) <= self.allowed)


def place_of(results: Results, row: int) -> str:
    """A row of the results in words: by its step, or else by its frame."""
    return f"frame {results.frame[row]}" if results.step is None else f"step {results.step[row]}"


def are_few(differing: Mask) -> bool:
    """Whether so few of the frames differ that nothing which all of them share, such as a mass, can be the cause."""
    return bool(_FEW * differing.sum() <= len(differing))


def comparisons(inputs: Inputs, numbers: Sequence[Reported], results: Results) -> Iterator[Comparison]:
    """A comparison for each of the engine's series, in each stage in which it meets a frame of the results."""
    for reported, stage, rows, lines in _meetings(inputs, numbers, results.frame):
        compute = next((each for each in stage.computes if each.id == reported.compute), None)
        if compute:
            yield _Run(inputs.simulation, results, stage, rows).compare(compute, reported, lines)


def frames_with_numbers(inputs: Inputs, numbers: Sequence[Reported], frames: Ints) -> Ints:
    """Those of the frames for which the engine reported any value."""
    is_met = np.zeros(len(frames), bool)
    for meeting in _meetings(inputs, numbers, frames):
        is_met[meeting.rows] = True
    met: Ints = frames[is_met]
    return met


class _Meeting(NamedTuple):
    """Where one of the engine's series has values for some frames of one stage."""

    reported: Reported
    stage: Stage
    rows: Ints
    """The places of those frames in the list that was searched."""
    lines: Ints
    """The place of each one's value in the series."""


def _meetings(inputs: Inputs, numbers: Sequence[Reported], frames: Ints) -> Iterator[_Meeting]:
    stages = inputs.stages[frames]
    order = np.argsort(stages, kind="stable")
    ordered = stages[order]
    for reported in numbers:
        by_frame = reported.steps is None and reported.times is None
        for index in np.unique(ordered).tolist() if by_frame else [reported.stage]:
            rows = order[slice(*np.searchsorted(ordered, [index, index + 1]))]
            lines = frames[rows] if by_frame else _lines(reported, inputs, frames[rows])
            found = (lines >= 0) & ~np.isnan(np.append(reported.values, np.nan)[lines])
            if found.any():
                yield _Meeting(reported, inputs.simulation.stages[index], rows[found], lines[found])


def _lines(reported: Reported, inputs: Inputs, frames: Ints) -> Ints:
    """For each of the frames, the reported line at its step or time, or -1. Of repeated lines, the last."""
    theirs: Array
    ours: Array
    steps, si = inputs.contents.steps, inputs.scales.units.si
    if reported.steps is not None and steps is not None:
        theirs, ours, slack = reported.steps, steps[frames], np.zeros(1)
    elif reported.times is not None and inputs.times is not None and si:
        theirs, ours = reported.times, inputs.times[frames] * (si[1] / PICOSECOND)
        # Times are printed to a few decimals or stored in single precision, but no two steps may be confused.
        every_time = inputs.times * (si[1] / PICOSECOND)
        spacing = min(np.diff(np.unique(times)).min(initial=np.inf) for times in (theirs, every_time))
        slack = np.minimum(_PRINTED_TIME + SINGLE_PRECISION * np.abs(ours), 0.45 * spacing)
    else:
        return np.full(len(frames), -1)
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
        values, tolerance, none = reported.values[lines], reported.tolerance[lines], np.zeros(len(lines))
        slack = none if reported.slack is None else reported.slack[lines]
        if quantity == "degrees of freedom":
            dof = series.dof[self.rows]
            return Comparison(reported, self.rows, dof, values, dof, tolerance + _ARITHMETIC * dof, none, none)
        if reported.physical and (units := self.results.units) and units.si and units != MOLECULAR:
            factor = 1.0 if quantity == "temperature" else units.boltzmann / MOLECULAR.boltzmann
            values, tolerance = values * factor, (tolerance + _OLD_CONSTANTS * np.abs(values)) * factor
            slack = slack * factor
        if isinstance(quantity, int):
            ours, scale = series.tensor[self.rows, quantity], series.tensor[self.rows, :3].sum(axis=1)
        else:
            ours = scale = (series.temperature if quantity == "temperature" else series.kinetic_energy)[self.rows]
        if quantity == "kinetic energy" and not reported.physical:  # With no freedom it is 0, as the temperature is.
            ours = np.where((series.dof[self.rows] <= 0) & (values == 0), 0.0, ours)
        if quantity != "temperature":
            factors = self._to_their_normalisation(reported, np.maximum(atoms, 1))
            ours, scale = ours * factors, scale * factors
        rounding = np.abs(scale) * self._dump_error(compute) + tolerance
        misplaced = atoms * self._misplaced_share(compute)
        return Comparison(reported, self.rows, ours, values, np.abs(scale), rounding, slack, misplaced)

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
