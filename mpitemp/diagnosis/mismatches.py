"""Why our values differ from the engine's: the likeliest cause that the pattern of the differences points to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.diagnosis.causes import Cause, dof_cause, unit_cause
from mpitemp.diagnosis.comparison import Comparison, are_few
from mpitemp.model.advice import Advice
from mpitemp.results.series import Results

_MUCH = 0.05
"""The relative difference that no rounding, and no single atom of a fair group, accounts for."""
_LEAST_COUNT = 0.01
"""Two counts of freedom that are nearer than this are the same, and so no cause of a difference."""


class _Gaps(NamedTuple):
    """The frames in which a column differs, and neither side is zero."""

    rows: Ints
    logged: Floats
    ratios: Floats
    """The engine's values over ours."""
    tolerances: Floats
    """How exactly each ratio is known, as a fraction."""

    @property
    def ratio(self) -> float:
        return float(np.median(self.ratios))

    def are_alike(self, values: Floats) -> bool:
        """Whether a value for each frame is the same in all, as exactly as the ratios are known."""
        slack = self.tolerances + np.median(self.tolerances)
        return bool((np.abs(values - np.median(values)) <= slack * np.abs(values)).all())


def cause_of(column: Comparison, columns: Sequence[Comparison], results: Results, advice: Advice) -> Cause:
    """The likely cause of the differences in `column`, which is one of a compute's `columns`."""
    if _are_scattered(column):
        return Cause.of_few_frames()
    usable = column.off & (column.ours != 0) & (column.logged != 0) & np.isfinite(column.ours + column.logged)
    if not usable.any():
        return Cause("one of the two is zero or not a number: check that the group holds the same atoms.", True)
    ratios = column.logged[usable] / column.ours[usable]
    tolerances = 2 * column.allowed[usable] / np.abs(column.logged[usable]) * np.maximum(ratios, 1)
    gaps = _Gaps(column.rows[usable], column.logged[usable], ratios, tolerances)
    steady = gaps.are_alike(ratios)
    if steady and (cause := unit_cause(gaps.ratio, float(tolerances.max()), results.units)):
        return Cause(cause)
    if column.is_temperature and (cause := _of_a_temperature(column.compute, gaps, columns, results, advice)):
        return Cause(cause)
    if steady and len(ratios) > 1:
        return Cause(f"the log's values are all {gaps.ratio:.8g} times ours: check the masses and the group's atoms.")
    if any(each.is_count for each in columns):
        return Cause("the count is right, so check the masses, and that the files are of one run.", is_guess=True)
    return Cause(_of_unsteady_gaps(column, gaps, advice), is_guess=True)


def _are_scattered(column: Comparison) -> bool:
    """Whether a few frames differ by much, and later ones agree again."""
    if not are_few(column.off) or column.off[-1]:
        return False
    return bool((np.abs(column.ours - column.logged) > _MUCH * column.scale)[column.off].all())


def _of_a_temperature(
    name: str, gaps: _Gaps, columns: Sequence[Comparison], results: Results, advice: Advice
) -> str | None:
    """A cause that only a temperature can have: it is another compute's, or its count of freedom differs."""
    for other_name, other in results.items():
        misses = np.abs(other.temperature[gaps.rows] / gaps.logged - 1)
        if np.median(misses) <= min(10 * np.median(gaps.tolerances), abs(gaps.ratio - 1) / 100):
            return f"the log's values are those of {other_name}, so {name} lacks its bias or has another group."
    energies = [each for each in columns if not (each.is_temperature or each.is_count)]
    if any(each.off.any() for each in energies):
        return None
    return _of_the_count(name, gaps, results, advice, energies_match=bool(energies))


def _of_the_count(name: str, gaps: _Gaps, results: Results, advice: Advice, energies_match: bool) -> str | None:
    """What the count of freedom behind the engine's temperatures shows, if anything."""
    dimension, dof = results.provenance.dimension, results[name].dof[gaps.rows]
    implied = dof / gaps.ratios
    if not gaps.are_alike(implied):
        atoms_missed = (implied - dof) / dimension
        if (np.abs(atoms_missed - np.rint(atoms_missed)) <= np.minimum(gaps.tolerances * implied, 0.1)).all():
            return f"the log's count follows the atoms as they come and go. {advice.to_recount(name, True)}"
        return None
    theirs, ours = float(np.median(implied)), float(dof[0])
    if np.ptp(dof):
        return f"the log keeps {theirs:.6g} degrees of freedom throughout. {advice.to_recount(name, False)}"
    uncertainty = theirs * float(np.median(gaps.tolerances))
    if abs(theirs - round(theirs)) <= uncertainty:
        theirs = round(theirs)
    elif not energies_match:  # Other masses would give a count that is no whole number, too.
        return None
    if abs(theirs - ours) < _LEAST_COUNT:
        return None
    counts = f"the log implies {theirs:.10g} degrees of freedom, not {ours:.10g}"
    atoms = float(results[name].count[gaps.rows[0]])
    if cause := dof_cause(ours, theirs, uncertainty, atoms, dimension, name, advice):
        return f"{counts}; {cause}"
    if theirs < ours:
        return f"{counts}: {ours - theirs:.8g} constraints are missing here ({advice.constraints})."
    return f"{counts}: {theirs - ours:.8g} too many are taken off here. Check the constraints and the centre of mass."


def _of_unsteady_gaps(column: Comparison, gaps: _Gaps, advice: Advice) -> str:
    """The likely cause of differences that are no fixed ratio."""
    if column.misplaced.any() and column.off.mean() <= 0.5:
        return "atoms that lie on a boundary, as on a lattice, can be rounded to its other side. " + advice.digits
    if (gaps.ratios < 1).all() and len(gaps.ratios) > 1:
        return (
            "the log's values are always lower, so it removes a bias (a drift, a flow) that is missing here, "
            "or it is the log of another run."
        )
    if (np.abs(gaps.ratios - 1) < _MUCH).all():
        return (
            "the difference is small and unsteady: the masses or the group differ a little, or the velocities are from "
            "another moment in the step (half steps, as fix gjf or a leap-frog integrator writes them)."
        )
    return "the difference has no pattern: check the masses and groups, and that the files are of one run."
