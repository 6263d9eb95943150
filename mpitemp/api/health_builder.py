"""From the loop's rows to the verdicts of the health check."""

from collections.abc import Iterator

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.diagnosis import health_tests as tests
from mpitemp.diagnosis.health_tests import Outcome, PartTemperature
from mpitemp.errors import MpitempError
from mpitemp.physics.equipartition import WHOLE_COLUMNS
from mpitemp.physics.sums import ratio
from mpitemp.plan.jobs.check import CheckPlan
from mpitemp.results.health import Finding, Health
from mpitemp.results.series import Provenance
from mpitemp.results.statistics import BlockMeans, estimate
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
_SOME_FREEDOM = 0.5
"""A part with fewer degrees of freedom does not move."""
_COUPLING_TIMES = 20
"""How many of its thermostat's coupling times a run needs to sample the total energy."""
_UNPLACED_MATTERS = 30
"""A part is judged only if it has this many times the freedom that is lost at atoms unknown."""


def _why_nothing_to_compare(test: str) -> str:
    return {
        "directions": "too few molecules move",
        "species": "fewer than two atom types move",
        "solute/solvent": f"no solute in water was found ({option('solute', 'GROUP')} names one)",
        "molecular motion": "no molecules are known that move apart from each other",
    }[test]


class HealthBuilder:
    """Keeps the whole group's series, and only block sums of its parts."""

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
        self._division_of = np.repeat(np.arange(len(self._names)), [len(names) for names in self._names.values()])
        self._sums = BlockMeans(3 * len(self._division_of))
        self._unplaced = plan.unplaced / len(plan.local.setup.atom_index.topology) if plan.unplaced else 0.0
        """The freedom that is lost at atoms unknown, shared out evenly: so much for each atom."""
        self._places: list[Ints] = []
        self._whole: list[Floats] = []

    def take(self, places: Ints, rows: Floats) -> None:
        """Add some of the job's rows: the whole group's columns, and then each part's energy and freedom."""
        self._places.append(places)
        self._whole.append(rows[:, : len(WHOLE_COLUMNS)].copy())
        atoms, _, whole_dof, *_ = self._whole[-1].T
        kept = 1 - ratio(self._unplaced * atoms, whole_dof)
        whole_dof *= kept
        energy, dof = rows[:, len(WHOLE_COLUMNS) :: 2], rows[:, len(WHOLE_COLUMNS) + 1 :: 2] * kept[:, None]
        excess = np.empty_like(energy)
        for division in np.unique(self._division_of):
            own = self._division_of == division
            others = (values[:, own].sum(axis=1, keepdims=True) - values[:, own] for values in (energy, dof))
            excess[:, own] = energy[:, own] - dof[:, own] * ratio(*others)
        self._sums.add(np.hstack([energy, dof, excess]))

    def health(self, nve: bool, expect: float | None, provenance: Provenance) -> Health:
        """The verdicts on the rows taken so far."""
        inputs, plan = self._inputs, self._plan
        frames = plan.local.job.frames[np.concatenate(self._places)]
        _, energy, dof, drift, at_rest = np.concatenate(self._whole).T
        temperature, share = ratio(energy, dof) * self._kelvin, ratio(drift, energy + drift)
        if not temperature.any():
            raise MpitempError(f"group {plan.local.group} has no thermal motion to check.")
        # Frozen walls have no freedom to fluctuate in. Massless sites may be at rest too, but were given none.
        frozen = float(np.median(np.maximum(at_rest - plan.massless_sites, 0)))
        moving = max(float(dof.mean() - inputs.dimension * frozen), 1.0)
        parts = self._parts()
        outcomes = [
            *self._equipartition(parts, frozen, self._vibrational_samples(parts, frames)),
            tests.centre_of_mass(share, moving, inputs.dimension),
            *self._of_the_series(temperature, frames, moving, parts, expect),
        ]
        if not tests.has_enough_frames(temperature, moving, parts["directions"]):
            findings = [tests.undecided(outcome) for outcome in outcomes]
        elif self._is_brief(frames):
            findings = [tests.within_coupling_time(outcome.finding, moving) for outcome in outcomes]
        else:
            findings = [outcome.finding for outcome in outcomes]
        skipped = dict(self._not_applying(nve, parts))
        findings = [tests.skipped(each, skipped[each.test]) if each.test in skipped else each for each in findings]
        steps = None if inputs.contents.steps is None else inputs.contents.steps[frames]
        times = None if inputs.times is None else inputs.times[frames]
        return Health(tuple(findings), frames, steps, times, temperature, share, moving, self._units, provenance)

    def _of_the_series(
        self,
        temperature: Floats,
        frames: Ints,
        dof: float,
        parts: dict[str, list[PartTemperature]],
        expect: float | None,
    ) -> Iterator[Outcome]:
        """The tests of the whole group's temperature: its drift, its spread, its mean, and the dipoles beside it."""
        found, unit = estimate(temperature), self._units.temperature
        trend = tests.drift(found, temperature, frames, unit)
        yield trend
        settled = temperature[found.settled_from :] if trend.finding.status == "problem" else temperature
        yield tests.fluctuations(settled, dof, found.drifting)
        if target := expect or self._plan.target:
            judged = PartTemperature("the mean", found.mean, dof, np.nan if found.error is None else found.error)
            if not expect and parts["baths"] and parts["baths"][0].dof > _SOME_FREEDOM:
                judged = parts["baths"][0]  # the thermostatted atoms
            allowed = self._inputs.half_step.excess if self._inputs.half_step else (0.0, 0.0)
            yield tests.on_target(judged, target, allowed, unit)
        for part in parts["dipoles"]:
            yield tests.cold_dipoles(part, found.mean, unit)

    def _is_brief(self, frames: Ints) -> bool:
        """Whether the frames span only a few coupling times, over which a run is like one at constant energy."""
        inputs, timestep = self._inputs, self._plan.local.setup.stage.timestep
        slowest = max((bath.steps for stage in self._plan.stages for bath in stage.conditions.baths or ()), default=0)
        if inputs.contents.steps is not None:
            return bool(np.ptp(inputs.contents.steps[frames]) < _COUPLING_TIMES * slowest)
        return bool(
            inputs.times is not None and np.ptp(inputs.times[frames]) < _COUPLING_TIMES * slowest * (timestep or 0)
        )

    def _not_applying(self, nve: bool, parts: dict[str, list[PartTemperature]]) -> Iterator[tuple[str, str]]:
        """The tests that do not apply to this run, each with the reason."""
        stages, flows = self._plan.stages, self._plan.flows
        if nve or any(stage.conditions.baths == () for stage in stages):
            yield "fluctuations", "not expected to be canonical without a thermostat"
        if any(stage.partly_frozen for stage in stages):
            yield "directions", "some atoms are frozen along some axes"
        for test in _EQUIPARTITION_ADVICE:
            # Any one part may have lost all of it.
            if any(_SOME_FREEDOM < part.dof < _UNPLACED_MATTERS * self._plan.unplaced for part in parts[test]):
                yield test, f"the run takes {self._plan.unplaced:g} degrees of freedom that cannot be shared out"
        if flows:
            yield "centre of mass", "the run declares a flow"
        if not all(isinstance(flow, TempCom) for flow in flows):
            yield "directions", "a driven flow need not heat them alike"
            yield "fluctuations", "not expected to be canonical in a driven flow"

    def _parts(self) -> dict[str, list[PartTemperature]]:
        """The mean temperature of each part, by division."""
        energy, dof, excess = np.arange(3 * len(self._division_of)).reshape(3, -1)
        own, gaps = (np.column_stack(self._sums.ratio(above, dof)) * self._kelvin for above in (energy, excess))
        figures = np.column_stack([own[:, 0], self._sums.total[dof] / self._sums.frames, own[:, 1], gaps])
        return {
            test: [
                PartTemperature(name, *row)
                for name, row in zip(names, figures[self._division_of == division].tolist(), strict=True)
            ]
            for division, (test, names) in enumerate(self._names.items())
        }

    def _vibrational_samples(self, parts: dict[str, list[PartTemperature]], frames: Ints) -> float:
        """The most independent samples of a stiff vibration that the run can hold. Its flicker hides a slow energy."""
        times, si = self._inputs.times, self._units.si
        if times is None or si is None or not any(part.dof > _SOME_FREEDOM for part in parts["molecular motion"][2:]):
            return np.inf
        return float(1 + np.ptp(times[frames]) * si[1] / PICOSECOND)

    def _equipartition(
        self, parts: dict[str, list[PartTemperature]], at_rest: float, samples: float
    ) -> Iterator[Outcome]:
        """The tests that compare the parts of a division. `samples` limits how surely species can be compared."""
        frozen = ""
        if at_rest:
            frozen = f"{at_rest:.0f} atoms are at rest: if they are frozen, leave them out with {option('within')}. "
        for test, advice in _EQUIPARTITION_ADVICE.items():
            free = [part for part in parts[test] if part.dof > _SOME_FREEDOM]
            # A part with negative freedom shows that constraints tie molecules together.
            if len(free) < 2 or any(part.dof < -_SOME_FREEDOM for part in parts[test]):
                yield Outcome(Finding(test, "skipped", _why_nothing_to_compare(test)), "")
                continue
            most_samples = samples if test == "species" else np.inf
            yield tests.equipartition(test, free, self._units.temperature, frozen + advice, most_samples)
