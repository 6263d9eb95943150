"""--verify: the results against the numbers that the run reported."""

from collections.abc import Collection, Sequence
from dataclasses import fields
from functools import partial

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.diagnosis.causes import dof_cause, unit_cause
from mpitemp.diagnosis.comparison import Comparison, comparisons
from mpitemp.diagnosis.half_steps import within_scatter
from mpitemp.errors import MpitempError
from mpitemp.model.advice import Advice
from mpitemp.model.reported import Reported
from mpitemp.model.simulation import HalfStep
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.results.series import Results
from mpitemp.results.verdict import Verdict

_HOT_ATOM = 8
"""Few atoms have more than this many times the mean kinetic energy."""


def verify(inputs: Inputs, results: Results, leave_out: Collection[str] = ()) -> Verdict:
    parts: dict[str, dict[tuple[str, str], list[Comparison]]] = {}
    try:
        # What a trajectory stores beside its frames is the poorer record, and serves where there is no other.
        numbers = inputs.simulation.reported() or inputs.reader.reported()
        wanted = [each for each in numbers if each.compute in results.keys() - leave_out]
        for part in comparisons(inputs, wanted, results):
            parts.setdefault(part.compute, {}).setdefault((part.reported.source, part.reported.title), []).append(part)
        if not parts:
            raise _nothing_shared(inputs, numbers, wanted, results)
    except MpitempError as lack:
        return Verdict(False, tuple(f"Nothing was verified: {lack}".splitlines()), compared=False)
    ok, lines = True, list[str]()
    for name in (name for name in results if name in parts):
        columns = [_joined(each) for each in parts[name].values()]
        counts = [column for column in columns if column.reported.quantity == "degrees of freedom"]
        if wrong := [column for column in counts if column.off.any()]:
            agrees, said = False, _other_count(wrong[0], results, inputs.advice)
        elif inputs.half_step and (counts == columns or any(column.off.any() for column in columns)):
            agrees, said = _at_half_steps(columns, results, inputs.half_step)
        else:
            agrees, said = _frame_by_frame(columns, results, inputs.advice)
        caveats = dict.fromkeys(f"  {each.reported.caveat}" for each in columns if each.reported.caveat and not agrees)
        ok, lines = ok and agrees, [*lines, *said, *caveats]
    if unprinted := [name for name in results if name not in parts]:
        lines.append(f"Not in the run's {inputs.advice.output}, so not verified: {', '.join(unprinted)}.")
    return Verdict(ok, tuple(lines))


def _frame_by_frame(columns: Sequence[Comparison], results: Results, advice: Advice) -> tuple[bool, list[str]]:
    excused = [_at_a_boundary(column, results) for column in columns]
    if wrong := [column for column, excuse in zip(columns, excused, strict=True) if (column.off & ~excuse).any()]:
        return False, _mismatch(min(wrong, key=lambda column: not column.is_temperature), columns, results, advice)
    steps = len(np.unique(np.concatenate([column.rows for column in columns])))
    moved = max(int(each.sum()) for each in excused)
    aside = f"; at {moved}, but for an atom that the dump's rounding moves across a boundary" if moved else ""
    first = columns[0].reported
    return True, [f"{first.compute} matches {first.source} at {_steps(steps)} ({_titles(columns)}){aside}."]


def _at_half_steps(columns: Sequence[Comparison], results: Results, half_step: HalfStep) -> tuple[bool, list[str]]:
    name, source = columns[0].compute, columns[0].reported.source
    values = [column for column in columns if column.reported.quantity != "degrees of freedom"]
    counted = next((column for column in columns if column not in values), None)
    count = f"its {counted.ours[0]:.7g} degrees of freedom exactly" if counted else ""
    if not values:
        return True, [f"{name} matches {source} in {count}; its values were not compared."]
    judged = [(column, *within_scatter(column, results, half_step)) for column in values]
    for column, agrees, gap in judged:
        if not agrees:
            ratio = float(column.logged.mean() / column.ours.mean()) if column.ours.any() else 0.0
            check = "the count is right, so check the masses" if counted else "check the constraints and masses"
            cause = unit_cause(ratio, 0.05, results.units) or f"{check}, and that the files are of one run."
            title = f"{column.reported.source}'s {column.reported.title}"
            return False, [
                f"{name} differs from {title} by more than half a step explains: {gap}.",
                f"  {cause[0].upper()}{cause[1:]}",
            ]
    checked = f"its values at {_steps(len(values[0].rows))} within the scatter of half a step ({_titles(values)})"
    return True, [
        f"{name} matches {source}: {f'{count}, and ' if count else ''}{checked}.",
        f"  {judged[0][2].capitalize()}.",
    ]


def _other_count(column: Comparison, results: Results, advice: Advice) -> list[str]:
    first, name = int(np.argmax(column.off)), column.compute
    ours, theirs, slack = (float(values[first]) for values in (column.ours, column.logged, column.allowed))
    atoms = float(results[name].count[column.rows[first]])
    cause = dof_cause(ours, theirs, max(slack, 1e-3), atoms, results.provenance.dimension, name, advice)
    cause = cause or f"check the constraints ({advice.constraints}), frozen atoms and the centre of mass."
    counts = f"{ours:.8g} degrees of freedom here, {theirs:.6g} there"
    return [f"{name} differs from {column.reported.source}'s count: {counts}.", f"  {cause[0].upper()}{cause[1:]}"]


def _nothing_shared(
    inputs: Inputs, numbers: Sequence[Reported], wanted: Sequence[Reported], results: Results
) -> MpitempError:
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
    arrays = [np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(Comparison)[1:]]
    return Comparison(parts[0].reported, *arrays)


def _steps(count: int) -> str:
    return f"{count} step{'s' * (count != 1)}"


def _titles(columns: Sequence[Comparison]) -> str:
    titles = [column.reported.title for column in columns if isinstance(column.reported.quantity, str)]
    components = len(columns) - len(titles)
    return ", ".join(titles + [f"{components} tensor component{'s' * (components > 1)}"] * bool(components))


def _at_a_boundary(column: Comparison, results: Results) -> Mask:
    """The differences that misplaced atoms account for, provided that they are no commoner than chance makes them."""
    count = np.maximum(results[column.compute].count[column.rows], 1)
    atoms = np.ceil(column.misplaced + 3 * np.sqrt(column.misplaced))
    small = column.off & (np.abs(column.ours - column.logged) <= column.scale * _HOT_ATOM * atoms / count)
    expected = float(np.minimum(column.misplaced, 1).sum())
    by_chance = expected + 4 * np.sqrt(expected) + (len(small) > 2)
    return small if small.sum() <= by_chance else np.zeros(len(small), bool)


def _mismatch(column: Comparison, columns: Sequence[Comparison], results: Results, advice: Advice) -> list[str]:
    first = int(np.argmax(column.off))
    row = column.rows[first]
    place = f"frame {results.frame[row]}" if results.step is None else f"step {results.step[row]}"
    ours, logged = column.ours[first], column.logged[first]
    cause = _cause(column, columns, results, advice)
    return [
        f"{column.compute} differs from {column.reported.source}'s {column.reported.title} at "
        f"{column.off.sum()} of {_steps(len(column.off))}, first at {place}: "
        f"{ours:.10g} here, {logged:.10g} in {column.reported.source}.",
        f"  {cause[0].upper()}{cause[1:]}",
    ]


def _cause(column: Comparison, columns: Sequence[Comparison], results: Results, advice: Advice) -> str:
    usable = column.off & (column.ours != 0) & (column.logged != 0) & np.isfinite(column.ours + column.logged)
    if not usable.any():
        return "one of the two is zero or not a number: check that the group holds the same atoms."
    rows = column.rows[usable]
    ratios = column.logged[usable] / column.ours[usable]
    tolerances = 2 * column.allowed[usable] / np.abs(column.logged[usable]) * np.maximum(ratios, 1)
    ratio = float(np.median(ratios))
    steady = _all_near(ratios, ratio, tolerances + np.median(tolerances))
    if steady and (cause := unit_cause(ratio, float(tolerances.max()), results.units)):
        return cause
    if column.is_temperature:
        for name, other in results.items():
            misses = np.abs(other.temperature[rows] / column.logged[usable] - 1)
            if np.median(misses) <= min(10 * np.median(tolerances), abs(ratio - 1) / 100):
                return f"the log's values are those of {name}, so {column.compute} lacks its bias or has another group."
        energies = [each for each in columns if each.reported.quantity not in ("temperature", "degrees of freedom")]
        if not any(each.off.any() for each in energies):
            cause = _count_cause(column.compute, results, rows, ratios, tolerances, advice, certain=bool(energies))
            if cause:
                return cause
    if steady and len(rows) > 1:
        return f"the log's values are all {ratio:.8g} times ours: check the masses and the group's atoms."
    if any(each.reported.quantity == "degrees of freedom" for each in columns):
        return "the count is right, so check the masses, and that the files are of one run."
    if column.misplaced.any() and column.off.mean() <= 0.5:
        return "atoms that lie on a boundary, as on a lattice, can be rounded to its other side. " + advice.digits
    if (ratios < 1).all() and len(rows) > 1:
        return (
            "the log's values are always lower, so it removes a bias (a drift, a flow) that is missing here, "
            "or it is the log of another run."
        )
    if (np.abs(ratios - 1) < 0.05).all():
        return (
            "the difference is small and unsteady: the masses or the group differ a little, or the velocities are from "
            "another moment in the step (half steps, as fix gjf or a leap-frog integrator writes them)."
        )
    return "the difference has no pattern: check the masses and groups, and that the files are of one run."


def _all_near(values: Floats, centre: float | Floats, tolerances: Floats) -> bool:
    return bool((np.abs(values - centre) <= tolerances * np.abs(values)).all())


def _count_cause(
    name: str, results: Results, rows: Ints, ratios: Floats, tolerances: Floats, advice: Advice, certain: bool
) -> str | None:
    """`certain` is whether the energies are known to match, which leaves only the count."""
    series, dimension = results[name], results.provenance.dimension
    dof, atoms = series.dof[rows], series.count[rows]
    implied, recount = dof / ratios, partial(advice.recount.format, compute=name)
    middle = float(np.median(implied))
    constant = _all_near(implied, middle, tolerances + np.median(tolerances))
    if constant and np.ptp(dof):
        return (
            f"the log keeps {middle:.6g} degrees of freedom throughout. {advice.unless_settled(recount(answer='no'))}"
        )
    atoms_missed = (implied - dof) / dimension
    if not constant and (np.abs(atoms_missed - np.rint(atoms_missed)) <= np.minimum(tolerances * implied, 0.1)).all():
        return f"the log's count follows the atoms as they come and go. {advice.unless_settled(recount(answer='yes'))}"
    uncertainty = middle * float(np.median(tolerances))
    whole = abs(middle - round(middle)) <= uncertainty
    if not constant or not (certain or whole):
        return None
    middle = round(middle) if whole else middle
    counts = f"the log implies {middle:.10g} degrees of freedom, not {dof[0]:.10g}"
    if cause := dof_cause(float(dof[0]), middle, uncertainty, float(atoms[0]), dimension, name, advice):
        return f"{counts}; {cause}"
    if middle < dof[0]:
        return f"{counts}: {dof[0] - middle:.8g} constraints are missing here ({advice.constraints})."
    return f"{counts}: {middle - dof[0]:.8g} too many are taken off here. Check the constraints and the centre of mass."
