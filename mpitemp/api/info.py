"""What the files hold, how each compute counts its freedom, and how the work would be split."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Unpack

import numpy as np

from mpitemp.api.run import Computes, as_list
from mpitemp.api.session import Session, on_every_rank
from mpitemp.arrays import Floats
from mpitemp.diagnosis.constraint_advice import likely_constraints
from mpitemp.errors import MpitempError
from mpitemp.loop.bad_frames import fault_in
from mpitemp.loop.checkpointing import measure_again
from mpitemp.options import Options, Trajectory, with_shared_docs
from mpitemp.parallel.team import Communicator, Team
from mpitemp.physics.atoms import FrameGeometry
from mpitemp.physics.recipe import Tally
from mpitemp.physics.sweeps import Calculation, together
from mpitemp.physics.thermometer import Thermometer
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.plan.inputs.scales import Incomplete
from mpitemp.plan.jobs.computes import ComputePlan, plan_computes
from mpitemp.readers.messages import counted
from mpitemp.readers.protocol import TrajectoryInfo
from mpitemp.results.display import Report
from mpitemp.spelling import option


@with_shared_docs
def info(
    trajectory: Trajectory,
    *,
    computes: Computes = (),
    local_dof: bool = False,
    ranks: int | None = None,
    comm: "Communicator | None" = None,
    show: Callable[[str], None] | None = None,
    **options: Unpack[Options],
) -> Report:
    """What the files hold, and how each compute counts its freedom. Returns the text that `mpitemp info` prints.

    trajectory: a run's folder, its trajectory files in order, or a Universe that was opened on them.
    computes, local_dof, comm: as for `run`.
    ranks: show how the work would be split over this many.
    show: called on rank 0 with each line as soon as it is known, so that an error does not hide the rest.
    """
    lines: list[str] = []

    def say(new: Iterable[str]) -> None:
        for line in new:
            lines.append(line)
            if show:
                show(line)

    def lead(team: Team) -> Report:
        def work(atom_index: AtomIndex) -> None:
            say(chain(_about_files(atom_index.inputs.contents), _about_inputs(atom_index.inputs)))
            plan, size = plan_computes(atom_index, local_dof), ranks or team.size
            say(_about_computes(team, plan))
            say([_line("split", f"{plan.job.grid(size)} on {counted(size, 'rank')}")])

        try:
            Session[None]("info", team).analyse(trajectory, as_list(computes), options, work)
        except Incomplete as lacking:  # People look at a file to learn which options it needs, so this is a finding.
            if lacking.contents is not None:
                say(_about_files(lacking.contents))
            say([_line("to run", lacking.problem)])
            say(_line("", remedy.strip()) for remedy in lacking.remedy.splitlines())
        return Report("\n".join(lines))

    return on_every_rank(comm, None, lead)


def _line(title: str, text: str) -> str:
    return f"{title:<{Report.TITLE_WIDTH}}{text}"


def _span(values: Floats) -> str:
    return f"{values[0]:.10g}" if len(values) == 1 else f"{values[0]:.10g} to {values[-1]:.10g}"


def _about_files(contents: TrajectoryInfo) -> Iterator[str]:
    low, high = contents.atoms.min(), contents.atoms.max()
    yield _line("trajectory", f"{contents.name} ({contents.format})")
    steps = "" if contents.steps is None else f", steps {_span(contents.steps.astype(float))}"
    yield _line("frames", f"{len(contents.atoms)} with velocities{steps}")
    yield _line("atoms", f"{low}" if low == high else f"{low} to {high}")
    yield _line("fields", " ".join(sorted(contents.fields)))
    yield from (_line("", detail) for detail in (contents.stored, *contents.details) if detail)


def _about_inputs(inputs: Inputs) -> Iterator[str]:
    units, scale = inputs.scales.units, inputs.scales.velocity
    if inputs.topology is not None:
        bonds = inputs.topology.bonds
        yield _line(
            "topology",
            f"{inputs.topology.name}: {len(inputs.topology)} atoms, {0 if bonds is None else len(bonds)} bonds",
        )
    yield _line("units", f"{units.name}: {units.temperature}, {units.energy}, {units.time}, {units.length}")
    if scale != 1:
        yield _line("", f"a stored velocity of 1 is {scale:.10g} {units.velocity}")
    yield _line("dimension", str(inputs.dimension))
    if inputs.times is not None:
        yield _line("time", f"{_span(inputs.times)} {units.time}")
    if len(inputs.frames) < len(inputs.contents.atoms):
        yield _line("analysed", f"{len(inputs.frames)} frames")


@dataclass(frozen=True)
class _Itemiser(Thermometer):
    """Keeps the tallies that the rows are made from. Only the leader's copy is read."""

    tallies: list[Tally] = field(kw_only=True)

    def steps(self, geometry: FrameGeometry) -> Calculation[Floats]:
        recipes = [recipe for recipe in self.recipes if recipe]
        rows, *self.tallies[:] = yield from together(
            super().steps(geometry), *(recipe.tally(geometry) for recipe in recipes)
        )
        measured: Floats = rows
        return measured


def _about_computes(team: Team, plan: ComputePlan) -> Iterator[str]:
    previous = None
    for stage, (segment, span) in zip(plan.stages, plan.job.spans(), strict=True):
        if stage.recipes is previous:
            continue
        previous, first = stage.recipes, plan.job.only(np.array([span.start]))
        itemiser = _Itemiser(tuple(map(stage.recipes.get, plan.ids)), tallies=[])
        job = replace(first, segments=(replace(first.segments[0], measurement=itemiser),))
        if np.isnan(measure_again(team, job)[0, 0]):
            raise MpitempError(fault_in(job, 0))
        yield _line("freedom", f"in frame {segment.frames[0]}")
        for name, tally in zip((name for name in plan.ids if name in stage.recipes), itemiser.tallies, strict=True):
            yield _line("  compute", stage.computes[name].definition)
            yield _line("", _itemised(tally))
        if choices := likely_constraints(stage.setup):
            suggestion = option("constraints", choices[-1].which)
            yield _line("", f"No constraints are counted. The topology suggests {suggestion}.")


def _itemised(tally: Tally) -> str:
    """A count of freedom in its first frame, as a sum: "3 × 100 atoms − 3 centre of mass = 297"."""
    text = ""
    for term in tally.terms:
        number, is_atoms = term.number[0], term.label == "atoms"
        if term.each == 0 or (number == 0 and not is_atoms):
            continue
        sign = "−" if term.each * number < 0 else "+"
        times = f"{abs(term.each):g} × " if is_atoms or abs(term.each) != 1 else ""
        text += f" {sign} {times}{abs(number):.10g} {term.label}"
    text = text.removeprefix(" + ").strip() or "0"
    if tally.scale != 1:
        text = f"{tally.scale:.6g} × ({text})"
    return f"{text} = {tally.dof[0]:.10g}"
