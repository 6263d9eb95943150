"""Each compute against the numbers that the run reported."""

from collections.abc import Collection, Sequence
from dataclasses import fields, replace

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.diagnosis.causes import Cause, as_sentence, dof_cause, unit_cause
from mpitemp.diagnosis.comparison import Comparison, comparisons, place_of
from mpitemp.diagnosis.half_steps import Scatter, scatter_of
from mpitemp.diagnosis.judgement import ComputeVerdict, Judgement
from mpitemp.diagnosis.like_computes import fitted
from mpitemp.diagnosis.mismatches import cause_of
from mpitemp.diagnosis.proof import TELLING, Bounds, Excused, Proof, united
from mpitemp.errors import MpitempError
from mpitemp.model.reported import Reported
from mpitemp.model.simulation import HalfStep
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.readers.messages import counted
from mpitemp.results.series import Results

_HOT_ATOM = 8
"""Few atoms have more than this many times the mean kinetic energy."""
_TIGHT = 0.01
"""The relative error beyond which a match is too weak to verify a result."""
_ACROSS_A_BOUNDARY = "the rounding of an atom's position across a boundary"
_ESTIMATED = HalfStep(excess=(-0.05, 0.05))
"""How far finite differences may be from the velocities that the engine summed."""


def numbers_of(inputs: Inputs) -> Sequence[Reported]:
    """Everything that the run reported. It raises, with the reason, if that is nothing."""
    # What a trajectory stores beside its frames is the poorer record, and serves where there is no other.
    numbers = inputs.simulation.reported() or inputs.reader.reported()
    if numbers:
        return fitted(inputs, numbers)
    name = inputs.simulation.name or inputs.contents.name
    if inputs.simulation.files and inputs.simulation.units:
        raise MpitempError(f"the {inputs.advice.output} in {name} holds no temperature.", inputs.advice.report)
    raise MpitempError(f"no temperature or kinetic energy is reported in {name}.", inputs.advice.replay)


def judge(inputs: Inputs, numbers: Sequence[Reported], results: Results, cut: Collection[str]) -> Judgement:
    """Compare each compute with whatever the run reported of it, except those `cut` down to a subset of their atoms."""
    wanted = [each for each in numbers if each.compute in results and each.compute not in cut]
    by_stage: dict[tuple[str, str, str], list[Comparison]] = {}
    for part in comparisons(inputs, wanted, results):
        by_stage.setdefault((part.compute, part.reported.source, part.reported.title), []).append(part)
    if not by_stage:
        return Judgement(uncompared=tuple(results), lack=_nothing_shared(inputs, wanted, results, cut))
    columns: dict[str, list[Comparison]] = {}
    for parts in by_stage.values():
        columns.setdefault(parts[0].compute, []).append(_joined(parts))
    verdicts = (_Trial(columns[name], inputs, results).verdict() for name in results if name in columns)
    return Judgement(tuple(verdicts), tuple(name for name in results if name not in columns))


class _Trial:
    """One compute, with a column of comparisons for each quantity that the run reported of it."""

    def __init__(self, columns: Sequence[Comparison], inputs: Inputs, results: Results) -> None:
        self._columns, self._inputs, self._results = columns, inputs, results
        self._values = [column for column in columns if not column.is_count]
        self._counts = [column for column in columns if column.is_count]
        self._name, self._source = columns[0].compute, columns[0].reported.source
        self._frames = self._frames_of([column.rows for column in self._values or columns])
        self._stage = inputs.simulation.stages[inputs.stages[self._frames[0]]]

    def verdict(self) -> ComputeVerdict:
        """The verdict on the count first, and then on the values."""
        for column in self._counts:
            if column.off.any():
                return self._other_count(column)
        if not self._values:
            statement = f"{self._name} matches {self._source} in {self._count_text()}; its values were not compared."
            return self._agreed(statement, self._proof(None))
        half_step = _ESTIMATED if self._inputs.request.finite_difference else self._inputs.half_step
        if half_step and any(column.beyond_digits.any() for column in self._values):
            return self._at_half_steps(half_step)
        return self._frame_by_frame()

    def _frame_by_frame(self) -> ComputeVerdict:
        """The verdict where every frame must match to the printed digits, unless the run's files excuse it."""
        moved = [self._at_a_boundary(column) for column in self._values]
        wrong = [column for column, excuse in zip(self._values, moved, strict=True) if (column.off & ~excuse).any()]
        if wrong:
            temperatures = [column for column in wrong if column.is_temperature]
            return self._mismatch((temperatures or wrong)[0])
        rows_by_reason: dict[str, list[Ints]] = {}
        for column, across in zip(self._values, moved, strict=True):
            rows_by_reason.setdefault(_ACROSS_A_BOUNDARY, []).append(column.rows[across])
            within_slack = column.beyond_digits & ~column.off
            rows_by_reason.setdefault(column.reported.slack_reason, []).append(column.rows[within_slack])
        excused = [Excused(self._frames_of(rows), reason) for reason, rows in rows_by_reason.items()]
        excused = [each for each in excused if len(each.frames)]
        asides = "".join(f"; at {len(each.frames)}, within what {each.reason} explains" for each in excused)
        steps = counted(len(self._frames), "step")
        statement = f"{self._name} matches {self._source} at {steps} ({_titles(self._columns)}){asides}."
        best = min(self._deciding_columns(), key=_bounds_of_digits)
        bounds = _bounds_of_digits(best)
        proof = self._proof(bounds)._replace(
            is_tight=_is_tight(best), is_telling=bounds.in_mean <= TELLING, excused=tuple(excused)
        )
        return self._agreed(statement, proof)

    def _at_half_steps(self, half_step: HalfStep) -> ComputeVerdict:
        """The verdict where the values need agree only within the scatter of half a step."""
        scatters = {column: scatter_of(column, self._results, half_step, self._stage) for column in self._values}
        for column, scatter in scatters.items():
            if not scatter.agrees:
                return self._beyond_half_steps(column, scatter)
        column = self._deciding_columns()[0]
        scatter, excused = scatters[column], []
        if scatter.at_start is not None and scatter.at_start.any():
            excused.append(Excused(self._frames_of([column.rows[scatter.at_start]]), "the start of the run"))
        values = f"its values at {counted(len(column.rows), 'step')} within the scatter of half a step"
        matches = f"{self._count_text()}, and {values}" if self._counts else values
        statement = f"{self._name} matches {self._source}: {matches} ({_titles(self._values)})."
        proof = self._proof(scatter.bounds)._replace(
            is_telling=scatter.is_telling, half_step=True, excused=tuple(excused)
        )
        return replace(self._agreed(statement, proof), remarks=(f"{as_sentence(scatter.gap)}.",))

    def _deciding_columns(self) -> list[Comparison]:
        """The columns whose bounds hold for the temperature: its own, or any energy's if the count was compared."""
        temperatures = [column for column in self._values if column.is_temperature]
        if temperatures and not self._counts:
            return temperatures
        return [*temperatures, *(column for column in self._values if not column.is_temperature)]

    def _proof(self, bounds: Bounds | None) -> Proof:
        series = self._results[self._name]
        is_at_rest = not np.nansum(series.kinetic_energy)

        def telling(columns: Sequence[Comparison]) -> Ints:
            # Zero equals zero under any masses and any count.
            return self._frames_of([column.rows[(column.logged != 0) | is_at_rest] for column in columns])

        of_energy = telling(self._values)
        of_count = telling([column for column in self._values if column.is_temperature])
        if self._counts:
            of_count = np.union1d(of_count, np.intersect1d(of_energy, telling(self._counts)))
        group = next(compute.group for compute in self._stage.computes if compute.id == self._name)
        return Proof(self._source, group, float(np.nanmax(series.count)), self._frames, of_energy, of_count, bounds)

    def _count_text(self) -> str:
        return f"its {self._counts[0].ours[0]:.7g} degrees of freedom exactly"

    def _frames_of(self, rows: Sequence[Ints]) -> Ints:
        return united([self._results.frame[each] for each in rows])

    def _agreed(self, statement: str, proof: Proof) -> ComputeVerdict:
        return ComputeVerdict(self._name, self._results, self._frames, statement, proof)

    def _differs(self, statement: str, cause: Cause) -> ComputeVerdict:
        caveats = dict.fromkeys(each.reported.caveat for each in self._columns if each.reported.caveat)
        return ComputeVerdict(self._name, self._results, self._frames, statement, cause=cause, remarks=tuple(caveats))

    def _beyond_half_steps(self, column: Comparison, scatter: Scatter) -> ComputeVerdict:
        title = f"{column.reported.source}'s {column.reported.title}"
        statement = f"{self._name} differs from {title} by more than half a step explains: {scatter.gap}."
        if scatter.few_strays:
            return self._differs(statement, Cause.of_few_frames())
        ratio = float(column.logged.mean() / column.ours.mean()) if column.ours.any() else 0.0
        if of_units := unit_cause(ratio, 0.05, self._results.units):
            return self._differs(statement, Cause(of_units))
        check = "the count is right, so check the masses" if self._counts else "check the constraints and masses"
        return self._differs(statement, Cause(f"{check}, and that the files are of one run.", is_guess=True))

    def _other_count(self, column: Comparison) -> ComputeVerdict:
        """The verdict on a compute whose count of freedom is not the engine's."""
        first, advice, dimension = int(np.argmax(column.off)), self._inputs.advice, self._inputs.dimension
        ours, theirs, slack = (float(values[first]) for values in (column.ours, column.logged, column.allowed))
        atoms = float(self._results[self._name].count[column.rows[first]])
        counts = f"{ours:.8g} degrees of freedom here, {theirs:.6g} there"
        statement = f"{self._name} differs from {column.reported.source}'s count: {counts}."
        if fitting := dof_cause(ours, theirs, max(slack, 1e-3), atoms, dimension, self._name, advice):
            return self._differs(statement, Cause(fitting))
        guess = f"check the constraints ({advice.constraints}), frozen atoms and the centre of mass."
        return self._differs(statement, Cause(guess, is_guess=True))

    def _mismatch(self, column: Comparison) -> ComputeVerdict:
        """The verdict on a compute whose `column` differs in some frames."""
        first, source = int(np.argmax(column.off)), column.reported.source
        statement = (
            f"{self._name} differs from {source}'s {column.reported.title} at {column.off.sum()} of "
            f"{counted(len(column.off), 'step')}, first at {place_of(self._results, column.rows[first])}: "
            f"{column.ours[first]:.10g} here, {column.logged[first]:.10g} in {source}."
        )
        return self._differs(statement, cause_of(column, self._columns, self._results, self._inputs.advice))

    def _at_a_boundary(self, column: Comparison) -> Mask:
        """The frames that differ only by atoms rounded across a boundary; none, if chance would not give so many."""
        count = np.maximum(self._results[self._name].count[column.rows], 1)
        atoms = np.ceil(column.misplaced + 3 * np.sqrt(column.misplaced))
        small = column.off & (np.abs(column.ours - column.logged) <= column.scale * _HOT_ATOM * atoms / count)
        expected = float(np.minimum(column.misplaced, 1).sum())
        by_chance = expected + 4 * np.sqrt(expected)
        if len(small) > 2:
            by_chance += 1
        return small if small.sum() <= by_chance else np.zeros(len(small), bool)


def _bounds_of_digits(column: Comparison) -> Bounds:
    """The largest errors that the column's rounding could hide, and in an excused frame its excuse."""
    moving = column.scale > 0
    if not moving.any():
        return Bounds(0.0, 0.0)
    limits: Floats = np.where(column.beyond_digits, column.allowed, column.rounding)
    errors = (np.abs(column.ours - column.logged) + limits)[moving]
    return Bounds(float(errors.sum() / column.scale[moving].sum()), float((errors / column.scale[moving]).max()))


def _is_tight(column: Comparison) -> bool:
    """Whether most frames match to the digits, there are enough of those, and any excused frame is as near."""
    excused = column.beyond_digits
    has_few_digits = column.rounding.sum() > _TIGHT * column.scale.sum() > 0
    if has_few_digits or 2 * excused.sum() > len(excused):
        return False
    return bool((np.abs(column.ours - column.logged) <= _TIGHT * column.scale)[excused].all())


def _nothing_shared(inputs: Inputs, wanted: Sequence[Reported], results: Results, cut: Collection[str]) -> MpitempError:
    """Why nothing could be compared, though the run reported numbers. `wanted` are those of our computes."""
    output, name = inputs.advice.output, inputs.simulation.name or inputs.contents.name
    if not wanted and cut:
        return MpitempError(f"the {output} in {name} is of all atoms, and {inputs.contents.name} holds only some.")
    if not wanted:
        return MpitempError(f"the {output} in {name} holds none of {', '.join(results)}.", inputs.advice.report)
    if results.step is None and (results.time is None or wanted[0].times is None):
        return MpitempError("the trajectory holds no steps.", "Use one that does.")
    steps = np.concatenate([[], *(each.steps for each in wanted if each.steps is not None)])
    span = f"steps {steps.min():.0f} to {steps.max():.0f} " if len(steps) else ""
    return MpitempError(
        f"no frame is at a step of the {output} ({span}in {name}).",
        "Check that they are of one run, and that the intervals at which they were written have a common multiple.",
    )


def _joined(parts: Sequence[Comparison]) -> Comparison:
    """One quantity's comparisons in several stages, as one."""
    arrays = [np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(Comparison)[1:]]
    return Comparison(parts[0].reported, *arrays)


def _titles(columns: Sequence[Comparison]) -> str:
    """The engine's names for these quantities, as a list. Components of the tensor are only counted."""
    titles = [column.reported.title for column in columns if isinstance(column.reported.quantity, str)]
    if components := len(columns) - len(titles):
        titles.append(counted(components, "tensor component"))
    return ", ".join(titles)
