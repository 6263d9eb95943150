"""--verify: the results against the numbers that the run reported."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from mpitemp.arrays import Mask
from mpitemp.diagnosis.causes import as_sentence, dof_cause, unit_cause
from mpitemp.diagnosis.comparison import Comparison, comparisons
from mpitemp.diagnosis.half_steps import within_scatter
from mpitemp.diagnosis.mismatches import cause_of
from mpitemp.errors import MpitempError
from mpitemp.model.advice import Advice
from mpitemp.model.reported import Reported
from mpitemp.model.simulation import HalfStep
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.readers.messages import counted
from mpitemp.results.series import Results
from mpitemp.results.verdict import Verdict

_HOT_ATOM = 8
"""Few atoms have more than this many times the mean kinetic energy."""


@dataclass(frozen=True)
class ComputeVerdict:
    """How one compute compares with the run's own numbers."""

    compute: str
    ok: bool
    statement: str
    remarks: tuple[str, ...] = ()
    """Sentences that go with the statement, such as the likely cause of a difference."""


@dataclass(frozen=True)
class Judgement:
    """The verdict on each compute that could be compared, or the reason why none could."""

    computes: tuple[ComputeVerdict, ...] = ()
    lack: MpitempError | None = None


def verify(inputs: Inputs, results: Results, leave_out: Collection[str] = ()) -> Verdict:
    """Compare every compute but those to `leave_out`, and say what came of it."""
    judgement = judge(inputs, results, leave_out)
    if judgement.lack:
        return Verdict(False, tuple(f"Nothing was verified: {judgement.lack}".splitlines()), compared=False)
    lines = []
    for each in judgement.computes:
        lines += [each.statement, *(f"  {remark}" for remark in each.remarks)]
    compared = {each.compute for each in judgement.computes}
    if unprinted := [name for name in results if name not in compared]:
        lines.append(f"Not in the run's {inputs.advice.output}, so not verified: {', '.join(unprinted)}.")
    return Verdict(all(each.ok for each in judgement.computes), tuple(lines))


def judge(inputs: Inputs, results: Results, leave_out: Collection[str]) -> Judgement:
    """Compare every compute but those to `leave_out` with whatever the run reported of it."""
    try:
        columns = _columns_by_compute(inputs, results, leave_out)
    except MpitempError as lack:
        return Judgement(lack=lack)
    return Judgement(tuple(_of_compute(columns[name], inputs, results) for name in results if name in columns))


def _columns_by_compute(inputs: Inputs, results: Results, leave_out: Collection[str]) -> dict[str, list[Comparison]]:
    """For each compute, a comparison for each quantity that the run reported. It raises if there is none at all."""
    # What a trajectory stores beside its frames is the poorer record, and serves where there is no other.
    numbers = inputs.simulation.reported() or inputs.reader.reported()
    wanted = [each for each in numbers if each.compute in results.keys() - leave_out]
    by_stage: dict[tuple[str, str, str], list[Comparison]] = {}
    for part in comparisons(inputs, wanted, results):
        by_stage.setdefault((part.compute, part.reported.source, part.reported.title), []).append(part)
    if not by_stage:
        raise _nothing_shared(inputs, numbers, wanted, results)
    columns: dict[str, list[Comparison]] = {}
    for parts in by_stage.values():
        columns.setdefault(parts[0].compute, []).append(_joined(parts))
    return columns


def _of_compute(columns: Sequence[Comparison], inputs: Inputs, results: Results) -> ComputeVerdict:
    """The verdict on one compute: on its count first, and then on its values."""
    wrong_counts = [column for column in columns if column.is_count and column.off.any()]
    values_match = any(not each.is_count for each in columns) and not any(each.off.any() for each in columns)
    if wrong_counts:
        verdict = _other_count(wrong_counts[0], results, inputs.advice)
    elif inputs.half_step and not values_match:
        verdict = _at_half_steps(columns, results, inputs.half_step)
    else:
        verdict = _frame_by_frame(columns, results, inputs.advice)
    if verdict.ok:
        return verdict
    caveats = dict.fromkeys(each.reported.caveat for each in columns if each.reported.caveat)
    return replace(verdict, remarks=(*verdict.remarks, *caveats))


def _frame_by_frame(columns: Sequence[Comparison], results: Results, advice: Advice) -> ComputeVerdict:
    """The verdict where every frame must match to the printed digits."""
    excused = [_at_a_boundary(column, results) for column in columns]
    wrong = [column for column, excuse in zip(columns, excused, strict=True) if (column.off & ~excuse).any()]
    if wrong:
        temperatures = [column for column in wrong if column.is_temperature]
        return _mismatch((temperatures or wrong)[0], columns, results, advice)
    steps = counted(len(np.unique(np.concatenate([column.rows for column in columns]))), "step")
    moved = max(int(each.sum()) for each in excused)
    aside = f"; at {moved}, but for an atom that the dump's rounding moves across a boundary" if moved else ""
    name, source = columns[0].compute, columns[0].reported.source
    return ComputeVerdict(name, True, f"{name} matches {source} at {steps} ({_titles(columns)}){aside}.")


def _at_half_steps(columns: Sequence[Comparison], results: Results, half_step: HalfStep) -> ComputeVerdict:
    """The verdict where the values need agree only within the scatter of half a step. Any count has matched."""
    name, source = columns[0].compute, columns[0].reported.source
    values = [column for column in columns if not column.is_count]
    counts = [f"its {column.ours[0]:.7g} degrees of freedom exactly" for column in columns if column.is_count]
    if not values:
        return ComputeVerdict(name, True, f"{name} matches {source} in {counts[0]}; its values were not compared.")
    gaps = []
    for column in values:
        agrees, gap = within_scatter(column, results, half_step)
        if not agrees:
            return _beyond_half_steps(column, gap, results, count_matches=bool(counts))
        gaps.append(gap)
    steps = counted(len(values[0].rows), "step")
    matches = [*counts[:1], f"its values at {steps} within the scatter of half a step ({_titles(values)})"]
    return ComputeVerdict(
        name, True, f"{name} matches {source}: {', and '.join(matches)}.", (f"{as_sentence(gaps[0])}.",)
    )


def _beyond_half_steps(column: Comparison, gap: str, results: Results, count_matches: bool) -> ComputeVerdict:
    ratio = float(column.logged.mean() / column.ours.mean()) if column.ours.any() else 0.0
    check = "the count is right, so check the masses" if count_matches else "check the constraints and masses"
    cause = unit_cause(ratio, 0.05, results.units) or f"{check}, and that the files are of one run."
    title = f"{column.reported.source}'s {column.reported.title}"
    statement = f"{column.compute} differs from {title} by more than half a step explains: {gap}."
    return ComputeVerdict(column.compute, False, statement, (as_sentence(cause),))


def _other_count(column: Comparison, results: Results, advice: Advice) -> ComputeVerdict:
    """The verdict on a compute whose count of freedom is not the engine's."""
    first, name = int(np.argmax(column.off)), column.compute
    ours, theirs, slack = (float(values[first]) for values in (column.ours, column.logged, column.allowed))
    atoms = float(results[name].count[column.rows[first]])
    cause = dof_cause(ours, theirs, max(slack, 1e-3), atoms, results.provenance.dimension, name, advice)
    cause = cause or f"check the constraints ({advice.constraints}), frozen atoms and the centre of mass."
    counts = f"{ours:.8g} degrees of freedom here, {theirs:.6g} there"
    statement = f"{name} differs from {column.reported.source}'s count: {counts}."
    return ComputeVerdict(name, False, statement, (as_sentence(cause),))


def _mismatch(column: Comparison, columns: Sequence[Comparison], results: Results, advice: Advice) -> ComputeVerdict:
    """The verdict on a compute whose `column` differs in some frames."""
    first, source = int(np.argmax(column.off)), column.reported.source
    row = column.rows[first]
    place = f"frame {results.frame[row]}" if results.step is None else f"step {results.step[row]}"
    statement = (
        f"{column.compute} differs from {source}'s {column.reported.title} at "
        f"{column.off.sum()} of {counted(len(column.off), 'step')}, first at {place}: "
        f"{column.ours[first]:.10g} here, {column.logged[first]:.10g} in {source}."
    )
    return ComputeVerdict(column.compute, False, statement, (as_sentence(cause_of(column, columns, results, advice)),))


def _nothing_shared(
    inputs: Inputs, numbers: Sequence[Reported], wanted: Sequence[Reported], results: Results
) -> MpitempError:
    """Why nothing could be compared. `numbers` are all that the run reported, and `wanted` those of our computes."""
    output, name = inputs.advice.output, inputs.simulation.name or inputs.contents.name
    if not numbers and not inputs.simulation.units:
        return MpitempError(f"no temperature or kinetic energy is reported in {name}.", inputs.advice.replay)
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


def _at_a_boundary(column: Comparison, results: Results) -> Mask:
    """The frames that differ only by atoms rounded across a boundary; none, if chance would not give so many."""
    count = np.maximum(results[column.compute].count[column.rows], 1)
    atoms = np.ceil(column.misplaced + 3 * np.sqrt(column.misplaced))
    small = column.off & (np.abs(column.ours - column.logged) <= column.scale * _HOT_ATOM * atoms / count)
    expected = float(np.minimum(column.misplaced, 1).sum())
    by_chance = expected + 4 * np.sqrt(expected)
    if len(small) > 2:
        by_chance += 1
    return small if small.sum() <= by_chance else np.zeros(len(small), bool)
