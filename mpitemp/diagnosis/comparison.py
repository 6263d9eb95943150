"""Our values beside the log's, with what rounding allows between them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.lammps import Replay
from mpitemp.lammps.layout import EXACT, Precision
from mpitemp.lammps.thermo import Printed, Table
from mpitemp.results.series import Results
from mpitemp.spec import computes as spec
from mpitemp.spec.chunks import ChunksByBin
from mpitemp.spec.groups import InRegion, leaves
from mpitemp.spec.simulation import Stage

_ARITHMETIC = 1e-9
"""Relative differences below this come from the order of the sums."""
_COLUMN = re.compile(r"c_(\w+)(?:\[([1-6])\])?")
_UNBIASED = (spec.Temp, spec.TempEff, spec.TempPartial, spec.TempRegion, spec.TempRegionEff)


@dataclass(frozen=True)
class Comparison:
    """One thermo column in one run."""

    compute: str
    keyword: str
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
    def is_temperature(self) -> bool:
        return self.keyword != "ke" and "[" not in self.keyword

    @property
    def off(self) -> Mask:
        return ~(np.abs(self.ours - self.logged) <= self.allowed)


def comparisons(replay: Replay, results: Results, stages: Ints) -> Iterator[Comparison]:
    assert results.step is not None
    order = np.argsort(stages, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(stages[order])) + 1) if len(order) else ():
        index = int(stages[rows[0]])
        printed = replay.printed.get(index)
        if printed and (table := printed.table()):
            line_of = {step: line for line, step in enumerate(table.steps)}
            lines = np.array([line_of.get(step, -1) for step in results.step[rows].tolist()])
            if (lines >= 0).any():
                run = _Run(replay, results, replay.simulation.stages[index], rows[lines >= 0])
                yield from run.compare(printed, table, lines[lines >= 0])


@dataclass(frozen=True)
class _Run:
    replay: Replay
    results: Results
    stage: Stage
    rows: Ints

    def compare(self, printed: Printed, table: Table, lines: Ints) -> Iterator[Comparison]:
        computes = {compute.id: compute for compute in self.stage.computes if compute.id in self.results}
        atoms = np.array(table.values["atoms"])[lines] if "atoms" in table.values else self._atoms(printed)
        per_atom = self.replay.simulation.units == "lj" if printed.thermo.norm is None else printed.thermo.norm
        for keyword, values in table.values.items():
            column = _COLUMN.fullmatch(keyword)
            name = column[1] if column else printed.thermo.temperature if keyword in ("temp", "ke") else ""
            if name not in computes:
                continue
            series = self.results[name]
            if column and column[2]:
                ours, scale = series.tensor[self.rows, int(column[2]) - 1], series.tensor[self.rows, :3].sum(axis=1)
            else:
                ours = scale = (series.kinetic_energy if keyword == "ke" else series.temperature)[self.rows]
            if keyword == "ke" or (column and column[2]):
                factor = np.maximum(atoms, 1) ** (int(self.results.provenance.normalised) - int(per_atom))
                ours, scale = ours * factor, scale * factor
            logged = np.array(values)[lines]
            allowed = np.abs(scale) * self._dump_error(computes[name]) + _last_digit(logged, table.precision[keyword])
            misplaced = atoms * self._misplaced_share(computes[name])
            yield Comparison(name, keyword, self.rows, ours, logged, np.abs(scale), allowed, misplaced)

    def _atoms(self, printed: Printed) -> Floats:
        """In the whole simulation, which is what LAMMPS divides by."""
        for compute in self.stage.computes:
            if type(compute) is spec.Temp and compute.group == "all" and compute.id in self.results:
                return self.results[compute.id].count[self.rows].astype(float)
        return np.full(len(self.rows), float(printed.atoms or np.nan))

    def _error_in(self, *quantities: str, magnitude: float = 1.0) -> float:
        found: Mapping[str, Precision] = self.replay.precision
        # With no dump command to go by, the trajectory is taken to have LAMMPS's default six digits.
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
        if isinstance(compute, spec.TempSphere | spec.TempAsphere | spec.TempEff | spec.TempRegionEff):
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


def _last_digit(values: Floats, precision: Precision) -> Floats:
    """Half a unit in the last place printed."""
    with np.errstate(divide="ignore"):
        place = 0.0 if precision.fixed else np.floor(np.log10(np.abs(values))) + 1
    half: Floats = np.broadcast_to(0.5 * 10.0 ** (place - precision.digits), values.shape)
    return half
