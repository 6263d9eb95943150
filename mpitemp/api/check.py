"""Is this simulation thermally healthy?"""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Unpack

import numpy as np

from mpitemp.api.session import Session, on_every_rank
from mpitemp.arrays import Floats, Ints
from mpitemp.diagnosis import health_tests as tests
from mpitemp.errors import MpitempError
from mpitemp.loop.checkpointing import OutputOptions, identity_of
from mpitemp.options import Options, PathLike, Paths
from mpitemp.parallel.team import Communicator, Team
from mpitemp.physics.equipartition import WHOLE_COLUMNS
from mpitemp.physics.sums import ratio
from mpitemp.plan.atom_index import AtomIndex
from mpitemp.plan.check import plan_check
from mpitemp.plan.local import LocalPlan, chosen_group
from mpitemp.results.destination import check_destination, suffix_among, whole_file
from mpitemp.results.health import Finding, Health
from mpitemp.results.series import Provenance
from mpitemp.results.statistics import BlockMeans, estimate

_TIME_STEP = "Too long a time step does this too, as fast motions then read cold: halve it and see if the gap shrinks."
_DIVISIONS = {
    "directions": "Look for a flow (mpitemp profile shows it), a thermostat on some axes only, or a deforming box.",
    "species": f"Check the masses and constraints, and thermostats on separate groups. {_TIME_STEP}",
    "solute/solvent": f"Use Langevin, or a thermostat for each; check cutoffs and constraint accuracy. {_TIME_STEP}",
    "molecular motion": f"Check the constraints, and avoid rescaling thermostats. {_TIME_STEP}",
}
_NOTHING_TO_COMPARE = {
    "directions": "too few molecules move",
    "species": "fewer than two atom types move",
    "solute/solvent": "no solute in water was found (--solute GROUP names one)",
    "molecular motion": "no molecules are known that move apart from each other",
}
_SOME_FREEDOM = 0.5


def check(
    trajectory: Paths,
    *,
    nve: bool = False,
    solute: str | None = None,
    within: str | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    checkpoint_every: float = 60.0,
    comm: "Communicator | None" = None,
    progress: Callable[[int, int], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    **options: Unpack[Options],
) -> Health:
    """Test equipartition, the centre of mass, drift and the width of the kinetic energy's distribution.

    The arguments are the flags of `mpitemp check`; the others are as for `run`.
    """
    group, saving = (
        chosen_group(options, within, besides=solute),
        OutputOptions(output, resume, checkpoint_every, progress),
    )

    def lead(team: Team) -> Health:
        session = Session[Health]("check", team, saving, _check_output, _write, group)

        def work(atom_index: AtomIndex) -> Health:
            plan = plan_check(atom_index, group, solute)
            record = _Record(plan)
            identity = identity_of(atom_index.inputs, plan.job, analysis=f"check with solute {solute} of group {group}")
            return record.health(nve, session.measure(atom_index.inputs, plan.job, record.take, identity))

        return session.analyse(trajectory, (), options, work)

    return on_every_rank(comm, should_stop, lead)


def _write(health: Health, path: Path) -> None:
    with whole_file(path) as stream:
        stream.write(health.to_json().encode())


def _check_output(path: Path, paths: Sequence[str]) -> None:
    suffix_among(path, [".json"], "result")
    check_destination(path, paths)


class _Record:
    """Keeps the whole group's series, and only block sums of its parts."""

    def __init__(self, plan: LocalPlan) -> None:
        self._plan, self._inputs = plan, plan.setup.inputs
        units = self._inputs.scales.units
        self._kelvin = units.mv2_to_energy / units.boltzmann
        self._names = dict(zip(_DIVISIONS, (tuple("xyz"[: self._inputs.dimension]), *plan.labels), strict=True))
        self._names["species"] = tuple(f"type {name}" if name.isdecimal() else name for name in self._names["species"])
        self._division_of = np.repeat(np.arange(len(self._names)), [len(names) for names in self._names.values()])
        self._parts = BlockMeans(3 * len(self._division_of))
        self._places: list[Ints] = []
        self._whole: list[Floats] = []

    def take(self, places: Ints, rows: Floats) -> None:
        self._places.append(places)
        self._whole.append(rows[:, : len(WHOLE_COLUMNS)].copy())
        energy, dof = rows[:, len(WHOLE_COLUMNS) :: 2], rows[:, len(WHOLE_COLUMNS) + 1 :: 2]
        excess = np.empty_like(energy)
        for division in np.unique(self._division_of):
            own = self._division_of == division
            others = (values[:, own].sum(axis=1, keepdims=True) - values[:, own] for values in (energy, dof))
            excess[:, own] = energy[:, own] - dof[:, own] * ratio(*others)
        self._parts.add(np.hstack([energy, dof, excess]))

    def health(self, nve: bool, provenance: Provenance) -> Health:
        inputs = self._inputs
        frames = self._plan.job.frames[np.concatenate(self._places)]
        _, energy, dof, drift, at_rest = np.concatenate(self._whole).T
        temperature, share = ratio(energy, dof) * self._kelvin, ratio(drift, energy + drift)
        if not temperature.any():
            raise MpitempError(f"group {self._plan.group} has no thermal motion to check.")
        # Frozen walls have no freedom to fluctuate in.
        moving = max(float(dof.mean() - inputs.dimension * np.median(at_rest)), 1.0)
        found = estimate(temperature)
        trend = tests.drift(found, temperature, frames, inputs.scales.units.temperature)
        settled = temperature[found.settled_from if trend.status == "problem" else None :]
        findings = (
            *self._equipartition(float(np.median(at_rest))),
            tests.centre_of_mass(share, moving, inputs.dimension),
            trend,
            Finding("fluctuations", "skipped", "not expected to be canonical without a thermostat")
            if nve
            else tests.fluctuations(settled, moving, found.drifting),
        )
        steps = None if inputs.contents.steps is None else inputs.contents.steps[frames]
        times = None if inputs.times is None else inputs.times[frames]
        return Health(findings, frames, steps, times, temperature, share, moving, inputs.scales.units, provenance)

    def _equipartition(self, at_rest: float) -> Iterator[Finding]:
        energy, dof, excess = np.arange(3 * len(self._division_of)).reshape(3, -1)
        temperatures, _ = self._parts.ratio(energy, dof)
        gaps, errors = self._parts.ratio(excess, dof)
        freedom = self._parts.total[dof] / self._parts.frames
        figures = np.column_stack([temperatures * self._kelvin, freedom, gaps * self._kelvin, errors * self._kelvin])
        frozen = f"{at_rest:.0f} atoms are at rest: if they are frozen, leave them out with --within. " * bool(at_rest)
        for division, (test, names) in enumerate(self._names.items()):
            own = figures[self._division_of == division]
            parts = [tests.PartTemperature(name, *row) for name, row in zip(names, own.tolist(), strict=True)]
            free = [part for part in parts if part.dof > _SOME_FREEDOM]
            # A part with negative freedom shows that constraints tie molecules together.
            if len(free) < 2 or any(part.dof < -_SOME_FREEDOM for part in parts):
                yield Finding(test, "skipped", _NOTHING_TO_COMPARE[test])
            else:
                yield tests.equipartition(test, free, self._inputs.scales.units.temperature, frozen + _DIVISIONS[test])
