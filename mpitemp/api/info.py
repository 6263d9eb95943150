"""What the files hold, how each compute counts its freedom, and how the work would be split."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from mpitemp.api.advice import likely_constraints
from mpitemp.api.run import Computes, as_list
from mpitemp.api.session import on_every_rank, opened
from mpitemp.arrays import Floats
from mpitemp.engine.faults import fault_in
from mpitemp.engine.keeper import Keeping
from mpitemp.engine.loop import measure_all
from mpitemp.errors import MpitempError
from mpitemp.options import Options, Paths
from mpitemp.parallel.team import Communicator, Team
from mpitemp.physics.atoms import Scene
from mpitemp.physics.recipe import Tally
from mpitemp.physics.sweeps import Steps, together
from mpitemp.physics.thermometer import Thermometer
from mpitemp.plan.computes import ComputePlan, plan_computes
from mpitemp.plan.scales import Incomplete
from mpitemp.plan.source import Source
from mpitemp.readers.protocol import Contents
from mpitemp.results.files import check_writable


def info(
    trajectory: Paths,
    *,
    computes: Computes = (),
    local_dof: bool = False,
    ranks: int | None = None,
    comm: "Communicator | None" = None,
    **options: Unpack[Options],
) -> str:
    """The text that `mpitemp info` prints. `ranks` asks how the work would be split over that many."""
    team = Team(comm)
    return on_every_rank(team, lambda: "\n".join(described(team, trajectory, computes, options, local_dof, ranks)))


def described(
    team: Team, trajectory: Paths, computes: Computes, options: Options, local_dof: bool, ranks: int | None
) -> Iterator[str]:
    """People look at a file to learn which options it needs, so missing units or masses are a finding, not an error."""
    try:
        with opened(team, trajectory, as_list(computes), options, Keeping(), check_writable) as source:
            yield from _about_files(source.contents)
            yield from _about_source(source)
            plan = plan_computes(source, local_dof)
            yield from _about_computes(team, plan)
            ranks = ranks or team.size
            yield _line("split", f"{plan.job.grid(ranks)} on {ranks} rank{'s' * (ranks > 1)}")
    except Incomplete as lacking:
        if lacking.contents is not None:
            yield from _about_files(lacking.contents)
        yield _line("to run", str(lacking).replace("\n  ", "\n" + _line("", "")))


def _line(title: str, text: str) -> str:
    return f"{title:<12}{text}"


def _span(values: Floats) -> str:
    return f"{values[0]:.10g}" if len(values) == 1 else f"{values[0]:.10g} to {values[-1]:.10g}"


def _about_files(contents: Contents) -> Iterator[str]:
    low, high = contents.atoms.min(), contents.atoms.max()
    yield _line("trajectory", f"{contents.name} ({contents.format})")
    steps = "" if contents.steps is None else f", steps {_span(contents.steps.astype(float))}"
    yield _line("frames", f"{len(contents.atoms)} with velocities{steps}")
    yield _line("atoms", f"{low}" if low == high else f"{low} to {high}")
    yield _line("fields", " ".join(sorted(contents.fields)))
    yield from (_line("", detail) for detail in (contents.stored, *contents.details) if detail)


def _about_source(source: Source) -> Iterator[str]:
    units, scale = source.scales.units, source.scales.velocity
    if source.topology is not None:
        bonds = source.topology.bonds
        yield _line(
            "topology",
            f"{source.topology.name}: {len(source.topology)} atoms, {0 if bonds is None else len(bonds)} bonds",
        )
    yield _line("units", f"{units.name}: {units.temperature}, {units.energy}, {units.time}, {units.length}")
    if scale != 1:
        yield _line("", f"a stored velocity of 1 is {scale:.10g} {units.velocity}")
    yield _line("dimension", str(source.dimension))
    if source.times is not None:
        yield _line("time", f"{_span(source.times)} {units.time}")
    if len(source.frames) < len(source.contents.atoms):
        yield _line("analysed", f"{len(source.frames)} frames")


@dataclass(frozen=True)
class _Itemiser(Thermometer):
    """Keeps the tallies that the rows are made from. Only the leader's copy is read."""

    tallies: list[Tally]

    def steps(self, scene: Scene) -> Steps[Floats]:
        recipes = [recipe for recipe in self.recipes if recipe]
        rows, *self.tallies[:] = yield from together(super().steps(scene), *(recipe.tally(scene) for recipe in recipes))
        counted: Floats = rows
        return counted


def _about_computes(team: Team, plan: ComputePlan) -> Iterator[str]:
    previous = None
    for stage, (segment, span) in zip(plan.stages, plan.job.spans(), strict=True):
        if stage.recipes is previous:
            continue
        previous, first = stage.recipes, plan.job.only(np.array([span.start]))
        itemiser = _Itemiser(tuple(map(stage.recipes.get, plan.ids)), [])
        job = replace(first, segments=(replace(first.segments[0], measurement=itemiser),))
        if np.isnan(measure_all(team, job)[0, 0]):
            raise MpitempError(fault_in(job, 0))
        yield _line("freedom", f"in frame {segment.frames[0]}")
        for name, tally in zip((name for name in plan.ids if name in stage.recipes), itemiser.tallies, strict=True):
            yield _line("  compute", stage.computes[name].definition)
            yield _line("", _itemised(tally))
        if choices := likely_constraints(stage.system):
            yield _line("", f"No constraints are counted. The topology suggests --constraints {choices[-1].which}.")


def _itemised(tally: Tally) -> str:
    text = ""
    for term in tally.terms:
        if term.each * term.number[0] or (term.label == "atoms" and term.each):
            times = "" if abs(term.each) == 1 and term.label != "atoms" else f"{abs(term.each):g} × "
            sign = "−" if term.each * term.number[0] < 0 else "+"
            text += f" {sign} {times}{abs(term.number[0]):.10g} {term.label}"
    text = text.removeprefix(" + ").strip() or "0"
    return f"{text if tally.scale == 1 else f'{tally.scale:.6g} × ({text})'} = {tally.dof[0]:.10g}"
