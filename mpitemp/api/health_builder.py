"""From the loop's rows to the verdicts of the health check."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.diagnosis.health import judging, parts, targets, whole
from mpitemp.diagnosis.health.judging import Outcome
from mpitemp.diagnosis.health.parts import PartTemperature
from mpitemp.diagnosis.health.steadiness import Course
from mpitemp.diagnosis.health.targets import Held, StageFrames
from mpitemp.errors import MpitempError
from mpitemp.physics.equipartition import WHOLE_COLUMNS
from mpitemp.physics.sums import ratio
from mpitemp.plan.jobs.baths import THERMOSTATTED
from mpitemp.plan.jobs.check import CheckPlan
from mpitemp.results.health import Finding, Health
from mpitemp.results.series import Provenance
from mpitemp.results.statistics import MIN_FRAMES, BlockMeans
from mpitemp.results.statistics.blocks import Blocks
from mpitemp.spec.computes import TempCom
from mpitemp.spelling import option
from mpitemp.units import PICOSECOND

_TIME_STEP = "Too long a time step does this too, as it misreads fast motions: halve it and see if the gap shrinks."
_EQUIPARTITION_ADVICE = {
    "directions": "Look for a flow (mpitemp profile shows it), a thermostat on some axes only, or a deforming box.",
    "species": f"Check the masses and constraints, and thermostats on separate groups. {_TIME_STEP}",
    "solute/solvent": (f"Use Langevin, or a thermostat for each; check cutoffs and constraint accuracy. {_TIME_STEP}"),
    "molecular motion": f"Check the constraints, and avoid rescaling thermostats. {_TIME_STEP}",
}
"""The tests of equipartition, and what to do if each fails."""
_COLD_ROTATION = (
    "Rotation reads colder than translation, so the time step may be too long: halve it, and the gap should fall to "
    "about a quarter. If it does not, check the constraints, and avoid rescaling thermostats."
)
_SOME_FREEDOM = 0.5
"""A part with fewer degrees of freedom does not move."""
_COUPLING_TIMES = 20
"""How many of its thermostat's coupling times a run needs to sample the total energy."""
_UNPLACED_MATTERS = 30
"""A part is judged only if it has this many times the freedom that is lost at atoms unknown."""


def _rotation_is_cold(motions: list[PartTemperature]) -> bool:
    """Whether rotation is colder than translation by more than its own error could make it."""
    by_name = {part.name: part for part in motions}
    if "rotation" not in by_name or "translation" not in by_name:
        return False
    rotation, translation = by_name["rotation"], by_name["translation"]
    error = np.nan_to_num(np.hypot(rotation.own_error, translation.own_error))
    return bool(translation.temperature - rotation.temperature > 2 * error)


def _why_nothing_to_compare(test: str) -> str:
    return {
        "directions": "too few molecules move",
        "species": "fewer than two atom types move",
        "solute/solvent": f"no solute in water was found ({option('solute', 'GROUP')} names one)",
        "molecular motion": "no molecules are known that move apart from each other",
    }[test]


class _InTime(NamedTuple):
    """The whole group, frame by frame."""

    places: Ints
    """The rows' places in the job."""
    frames: Ints
    temperature: Floats
    dof: Floats
    """The freedom of the atoms that move."""
    share: Floats
    """The centre of mass's part of the kinetic energy."""
    at_rest: float
    """How many atoms are usually at rest."""


class HealthBuilder:
    """Keeps the series of the whole group and of each thermostat's atoms, and only block sums of the other parts."""

    def __init__(self, plan: CheckPlan) -> None:
        self._plan, self._inputs = plan, plan.local.setup.inputs
        self._units = self._inputs.scales.units
        self._kelvin = self._units.mv2_to_energy / self._units.boltzmann
        self._names = {
            "directions": tuple("xyz"[: self._inputs.dimension]),
            "species": tuple(f"type {name}" if name.isdecimal() else name for name in plan.parts.species),
            "solute/solvent": plan.parts.solubility,
            "baths": plan.parts.baths,
            "molecular motion": plan.parts.motions,
            "dipoles": plan.parts.dipoles,
        }
        """The parts of each division, in the order of the rows' columns."""
        self._division_of = np.repeat(list(self._names), [len(names) for names in self._names.values()])
        self._off_diagonals = math.comb(self._inputs.dimension, 2) if plan.whole_tensor else 0
        self._sums = BlockMeans(3 * len(self._division_of) + self._off_diagonals)
        """Each part's energy, then its freedom, then its excess over the other parts; and last xy, xz and yz."""
        self._unplaced = plan.unplaced / len(plan.local.setup.atom_index.topology) if plan.unplaced else 0.0
        """The freedom that is lost at atoms unknown, shared out evenly: so much for each atom."""
        self._places: list[Ints] = []
        self._whole: list[Floats] = []
        self._baths: list[Floats] = []
        """(frames, parts, 2): the energy and the freedom of each thermostat's atoms, and of the rest."""

    def take(self, places: Ints, rows: Floats) -> None:
        """Add some of the job's rows, whose columns `Equipartition` describes."""
        self._places.append(places)
        of_whole, of_parts, shear = np.split(rows, np.cumsum([len(WHOLE_COLUMNS), 2 * len(self._division_of)]), axis=1)
        self._whole.append(of_whole.copy())
        atoms, _, whole_dof, *_ = self._whole[-1].T
        kept = 1 - ratio(self._unplaced * atoms, whole_dof)
        whole_dof *= kept
        energy, dof = of_parts[:, ::2], of_parts[:, 1::2] * kept[:, None]
        in_baths = self._division_of == "baths"
        self._baths.append(np.stack([energy[:, in_baths], dof[:, in_baths]], axis=-1))
        excess = np.empty_like(energy)
        for division in self._names:
            own = self._division_of == division
            others = (values[:, own].sum(axis=1, keepdims=True) - values[:, own] for values in (energy, dof))
            excess[:, own] = energy[:, own] - dof[:, own] * ratio(*others)
        self._sums.add(np.hstack([energy, dof, excess, shear]))

    def health(self, nve: bool, expect: float | None, provenance: Provenance) -> Health:
        """The verdicts on the rows taken so far."""
        inputs, series, by_division = self._inputs, self._in_time(), self._parts()
        frames, dof, unit = series.frames, float(series.dof.mean()), self._units.temperature
        held, is_brief = self._held(series), self._is_brief(series.frames)
        is_isolated = nve or all(stage.conditions.baths == () for stage in self._plan.stages)
        course = replace(self._course(series, held), is_brief=is_brief, is_isolated=is_isolated)
        upset = course.upset()
        outcomes = [
            *self._equipartition(by_division, series),
            whole.centre_of_mass(series.share, dof, inputs.dimension),
            whole.drift(course, upset),
            whole.fluctuations(course, upset),
        ]
        if expect:
            held = [Held(targets.WHOLE, series.temperature, series.dof, targets.steady(expect, len(frames)))]
        if held:
            allowed = inputs.half_step.excess if inputs.half_step else (0.0, 0.0)
            outcomes.append(targets.on_target(held, allowed, unit, is_brief))
        outcomes += [
            parts.cold_dipoles(part, float(series.temperature.mean()), unit) for part in by_division["dipoles"]
        ]
        findings = [judging.undecided(each) if len(frames) < MIN_FRAMES else each.finding for each in outcomes]
        skipped = dict(self._not_applying(nve, by_division))
        findings = [judging.skipped(each, skipped[each.test]) if each.test in skipped else each for each in findings]
        steps = None if inputs.contents.steps is None else inputs.contents.steps[frames]
        times = None if inputs.times is None else inputs.times[frames]
        schedule = None
        if course.schedule is not None:
            schedule = np.full(len(frames), np.nan)
            schedule[np.isin(frames, course.frames)] = course.schedule
        return Health(
            tuple(findings),
            frames,
            steps,
            times,
            series.temperature,
            series.share,
            dof,
            self._units,
            provenance,
            schedule=schedule,
        )

    def _in_time(self) -> _InTime:
        plan, places = self._plan, np.concatenate(self._places)
        _, energy, dof, drift, at_rest = np.concatenate(self._whole).T
        temperature = ratio(energy, dof) * self._kelvin
        if not temperature.any():
            raise MpitempError(f"group {plan.local.group} has no thermal motion to check.")
        # Frozen walls have no freedom to fluctuate in. Massless sites may be at rest too, but were given none.
        frozen = float(np.median(np.maximum(at_rest - plan.massless_sites, 0)))
        moving = np.maximum(dof - self._inputs.dimension * frozen, 1.0)
        return _InTime(places, plan.local.job.frames[places], temperature, moving, ratio(drift, energy + drift), frozen)

    def _held(self, series: _InTime) -> list[Held]:
        """The atoms that have a target. Groups that share one come after their sum."""
        baths, stretches = self._plan.baths, self._stretches(series)
        temperatures, dofs = [series.temperature], [series.dof]
        if baths.divides:
            energy, dof = np.concatenate(self._baths).T
            temperatures, dofs = list(ratio(energy, dof) * self._kelvin), list(dof)
        held = [
            Held(atoms.name, temperature, dof, targets.target_of(atoms.by_stage, stretches, temperature))
            for atoms, temperature, dof in zip(baths.held, temperatures, dofs, strict=False)
        ]
        held = [each for each in held if (each.dof[each.target.is_known] > _SOME_FREEDOM).any()]
        if baths.differ or not held:
            return held
        name = THERMOSTATTED if baths.divides and dofs[-1].max() > _SOME_FREEDOM else targets.WHOLE
        return [targets.together(name, held), *held] if len(held) > 1 else [held[0]._replace(name=name)]

    def _stretches(self, series: _InTime) -> list[StageFrames]:
        """Each stage's frames, on the clocks that schedules go by."""
        inputs, si = self._inputs, self._units.si
        segments = self._plan.local.job.segments
        stage_of = np.repeat(np.arange(len(segments)), [len(segment.frames) for segment in segments])[series.places]
        stretches = []
        for number, stage in enumerate(self._plan.stages):
            rows = stage_of == number
            frames, span = series.frames[rows], stage.setup.stage.steps
            steps = None if inputs.contents.steps is None else inputs.contents.steps[frames].astype(np.float64)
            picoseconds = None if inputs.times is None or si is None else inputs.times[frames] * (si[1] / PICOSECOND)
            stretches.append(StageFrames(rows, span[0] if span else -math.inf, steps, picoseconds))
        return stretches

    def _course(self, series: _InTime, held: list[Held]) -> Course:
        """The temperature that should be steady, or should follow a schedule."""
        unit, is_canonical = self._units.temperature, not (self._is_driven or self._plan.baths.differ)
        if not any(each.target.moves for each in held):
            return Course(series.frames, series.temperature, series.dof, unit, is_canonical=is_canonical)
        # Atoms beyond the thermostats' reach follow a schedule at a pace of their own.
        _, temperature, dof, target = targets.together("", held) if self._plan.baths.differ else held[0]
        known = target.is_known
        return Course(
            series.frames[known],
            temperature[known],
            dof[known],
            unit,
            target.values[known],
            target.slack[known],
            is_canonical,
        )

    @property
    def _is_driven(self) -> bool:
        """Whether the run declares a flow that is more than a drift."""
        return not all(isinstance(flow, TempCom) for flow in self._plan.flows)

    def _is_brief(self, frames: Ints) -> bool:
        """Whether the frames span only a few coupling times, over which a run is like one at constant energy."""
        inputs, timestep = self._inputs, self._plan.local.setup.stage.timestep
        slowest = max((bath.steps for stage in self._plan.stages for bath in stage.conditions.baths or ()), default=0)
        if inputs.contents.steps is not None:
            return bool(np.ptp(inputs.contents.steps[frames]) < _COUPLING_TIMES * slowest)
        return bool(
            inputs.times is not None and np.ptp(inputs.times[frames]) < _COUPLING_TIMES * slowest * (timestep or 0)
        )

    def _not_applying(self, nve: bool, by_division: dict[str, list[PartTemperature]]) -> Iterator[tuple[str, str]]:
        """The tests that do not apply to this run, each with the reason."""
        stages = self._plan.stages
        if nve or any(stage.conditions.baths == () for stage in stages):
            yield "fluctuations", "not expected to be canonical without a thermostat"
        if any(stage.partly_frozen for stage in stages):
            yield "directions", "some atoms are frozen along some axes"
        for test in _EQUIPARTITION_ADVICE:
            # Any one part may have lost all of it.
            if any(_SOME_FREEDOM < part.dof < _UNPLACED_MATTERS * self._plan.unplaced for part in by_division[test]):
                yield test, f"the run takes {self._plan.unplaced:g} degrees of freedom that cannot be shared out"
        if self._plan.flows:
            yield "centre of mass", "the run declares a flow"
        if self._is_driven:
            yield "directions", "a driven flow need not heat them alike"
            yield "fluctuations", "not expected to be canonical in a driven flow"
        if self._plan.baths.differ:
            for test in ("species", "solute/solvent", "molecular motion", "fluctuations"):
                if by_division.get(test, True):
                    yield test, "thermostats hold groups at different temperatures, so each is judged by its target"

    def _parts(self) -> dict[str, list[PartTemperature]]:
        """The mean temperature of each part, by division."""
        by_division = {}
        for division, names in self._names.items():
            energy = np.flatnonzero(self._division_of == division)
            dof, excess = energy + len(self._division_of), energy + 2 * len(self._division_of)
            temperature, own_error = self._sums.ratio(energy, dof)
            mean_dof, gaps = self._sums.total[dof] / self._sums.frames, self._sums.blocks(excess)
            noise, to_kelvin = gaps.noise(), ratio(np.array(self._kelvin), mean_dof)
            columns = (
                temperature * self._kelvin,
                mean_dof,
                own_error * self._kelvin,
                gaps.mean * to_kelvin,
                noise.error(gaps.samples) * to_kelvin,
                noise.freedom,
            )
            rows = np.column_stack(columns).tolist()
            by_division[division] = [PartTemperature(name, *row) for name, row in zip(names, rows, strict=True)]
        return by_division

    def _anisotropy(self, axes: list[PartTemperature]) -> Blocks:
        """The temperature tensor less its isotropic part: the diagonal, and then xy, xz and yz."""
        dimension, count = len(axes), len(self._division_of)
        columns = [*range(2 * count, 2 * count + dimension), *range(3 * count, 3 * count + self._off_diagonals)]
        sums = self._sums.blocks(columns)
        # An axis's excess is over the other axes, and not over the mean of all.
        scales = np.where(np.arange(len(columns)) < dimension, 1 - 1 / dimension, 1)
        scales *= self._kelvin * dimension / sum(axis.dof for axis in axes)
        return replace(sums, series=sums.series * scales[:, None], mean=sums.mean * scales)

    def _vibrational_samples(self, by_division: dict[str, list[PartTemperature]], frames: Ints) -> float:
        """The most independent samples of a stiff vibration that the run can hold. Its flicker hides a slow energy."""
        times, si = self._inputs.times, self._units.si
        vibrates = any(part.dof > _SOME_FREEDOM for part in by_division["molecular motion"][2:])
        if times is None or si is None or not vibrates:
            return np.inf
        return float(1 + np.ptp(times[frames]) * si[1] / PICOSECOND)

    def _equipartition(self, by_division: dict[str, list[PartTemperature]], series: _InTime) -> Iterator[Outcome]:
        """The tests that compare the parts of a division."""
        frozen, unit = "", self._units.temperature
        if series.at_rest:
            within = option("within")
            frozen = f"{series.at_rest:.0f} atoms are at rest: if they are frozen, leave them out with {within}. "
        for test, advice in _EQUIPARTITION_ADVICE.items():
            free = [part for part in by_division[test] if part.dof > _SOME_FREEDOM]
            # A part with negative freedom shows that constraints tie molecules together.
            if len(free) < 2 or any(part.dof < -_SOME_FREEDOM for part in by_division[test]):
                yield Outcome(Finding(test, "skipped", _why_nothing_to_compare(test)), "")
            elif test == "directions" and self._plan.whole_tensor and len(free) == self._inputs.dimension:
                yield parts.directions(free, self._anisotropy(free), unit, frozen + advice)
            else:
                samples = self._vibrational_samples(by_division, series.frames) if test == "species" else np.inf
                remedy = _COLD_ROTATION if test == "molecular motion" and _rotation_is_cold(free) else advice
                yield parts.equipartition(test, free, unit, frozen + remedy, samples)
