"""Extending a finished result with the frames that its trajectory has gained since."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from mpitemp.api.series_builder import Extras, SeriesBuilder, series_ids
from mpitemp.arrays import Array, Floats, Ints
from mpitemp.errors import MpitempError, caution, note
from mpitemp.loop.checkpointing import measure_again, same_numbers
from mpitemp.parallel.team import Team
from mpitemp.plan.jobs.computes import ComputePlan
from mpitemp.readers.combine.chain import piece_ends
from mpitemp.results.checkpoint import Checkpoint, saved_identity
from mpitemp.results.files import load
from mpitemp.results.series import Provenance, Results, Series
from mpitemp.results.stamp import stamp_of
from mpitemp.spelling import option

FRAMES_TAKEN = "frames taken from the earlier result"
"""The part of a checkpoint's identity that says where its rows begin."""
_ARRAYS = [field.name for field in fields(Series) if field.name != "definition"]


def rows_for(plan: ComputePlan, frames: Ints) -> Ints:
    """The job's rows that give these frames, with those that their held counts come from."""
    rows = []
    for stage, (segment, span) in zip(plan.stages, plan.job.spans(), strict=True):
        wanted = np.isin(segment.frames, frames)
        wanted[: stage.lead_in] = False
        if stage.frozen_count and wanted.any():
            wanted[0] = True
        rows.append(span.start + np.flatnonzero(wanted))
    return np.concatenate(rows)


def earlier_part(
    team: Team, plan: ComputePlan, extras: Extras, output: Path, fingerprint: str, stamp: str
) -> Results | None:
    """The rows of the result at `output` that still hold, if it is this analysis of this trajectory's first frames.

    Its last row is not among them: the rate of a deforming box there depends on the frame after it. The options are
    known by the `fingerprint`, or a CSV file's by its `stamp`; the trajectory, by measuring a few frames again.
    """
    # A checkpoint counts from the result as it then was. A kill may have come just after that was replaced.
    taken = saved_identity(output).get(FRAMES_TAKEN)
    if not output.exists() or taken == "0":
        return None
    earlier = _series_in(output)
    if earlier is not None and len(earlier.frame) < 2:
        return None
    if earlier is None or earlier.provenance.fingerprint not in ("", fingerprint):
        _warn_of_other_result(output)
        return None
    made_by = stamp if earlier.provenance.fingerprint else stamp_of(output)
    kept = rows_of(earlier, np.arange(len(earlier.frame) - 1)[: int(taken) if taken else None])
    if made_by not in (stamp, None) or not _lists_first_frames(plan, kept) or not _agrees(team, plan, extras, kept):
        _warn_of_other_result(output)
        return None
    if made_by is None:
        note(
            f"nothing shows which options made {output}, so all its frames are measured again. A CSV file"
            " keeps them in an extended attribute, which a copy, an edit or the file system may lose;"
            " an .h5 or .json result holds them itself."
        )
        return None
    note(f"{output} holds the first {len(earlier.frame)} frames already; carrying on from there.")
    return kept


def digest_of_result(path: Path) -> str | None:
    """The fingerprint of the result of `run` in that file, or a CSV file's stamp; None if there is neither."""
    earlier = _series_in(path) if path.exists() else None
    return None if earlier is None else earlier.provenance.fingerprint or stamp_of(path)


def _series_in(path: Path) -> Results | None:
    """The result of `run` in that file; None if it holds anything else."""
    try:
        result = load(path)
    except MpitempError:
        return None
    return result if isinstance(result, Results) else None


def _warn_of_other_result(output: Path) -> None:
    caution(f"{output} is not a result of these inputs and options, so the analysis starts again and will replace it.")


def drop_stranded_checkpoint(output: Path, identity: Mapping[str, str]) -> None:
    """Remove a checkpoint of this analysis if the earlier rows that it carries on from are no longer kept."""
    saved = saved_identity(output)
    differing = [key for key, value in identity.items() if saved.get(key) != value]
    if saved and differing == [FRAMES_TAKEN]:
        Checkpoint(output, saved, 0).remove()


def _lists_first_frames(plan: ComputePlan, earlier: Results) -> bool:
    """Whether the earlier result has the plan's computes, in its first frames and at their steps."""
    frames, steps = plan.inputs.frames, plan.inputs.contents.steps
    reached = np.flatnonzero(frames[:-1] == earlier.frame[-1])
    if tuple(earlier) != series_ids(plan) or not len(reached):
        return False
    first = frames[: reached[0] + 1]
    if plan.inputs.request.skip_bad_frames:
        same_frames = bool(np.isin(earlier.frame, first).all())
    else:
        same_frames = np.array_equal(earlier.frame, first)
    if not same_frames:
        return False
    return steps is None or (earlier.step is not None and np.array_equal(earlier.step, steps[earlier.frame]))


def _telling_rows(plan: ComputePlan, earlier: Results) -> Ints:
    """The rows in which another trajectory would show. A compute with no atoms gives 0 for any, so it shows nothing."""
    contents = plan.inputs.contents
    rows = piece_ends(contents, earlier.frame)
    for series in earlier.values():
        if len(moving := np.flatnonzero(series.kinetic_energy > 0)):
            rows = np.union1d(rows, moving[piece_ends(contents, earlier.frame[moving])])
    return rows


def _agrees(team: Team, plan: ComputePlan, extras: Extras, earlier: Results) -> bool:
    """Whether measuring a few of the earlier result's frames again gives its numbers."""
    samples = rows_of(earlier, _telling_rows(plan, earlier))
    wanted = rows_for(plan, samples.frame)
    rows = measure_again(team, plan.job.only(wanted))
    if np.isnan(rows[:, 0]).any():
        return False
    builder = SeriesBuilder(plan, wanted, extras)
    builder.take(np.arange(len(wanted)), rows)
    again = builder.results(Provenance())
    ours, theirs = _table(rows_of(again, np.flatnonzero(np.isin(again.frame, samples.frame)))), _table(samples)
    return ours.shape == theirs.shape and same_numbers(ours, theirs, plan.inputs, plan.job)


def _table(results: Results) -> Floats:
    """All the numbers of a result, with a row for each frame."""
    columns = [results.step, results.time, *(getattr(series, name) for series in results.values() for name in _ARRAYS)]
    return np.column_stack([column for column in columns if column is not None])


def rows_of(results: Results, rows: Ints) -> Results:
    """The result with just these rows."""
    return _combined(results, lambda values, _: values[rows], results)


def with_next_frames(results: Results, frames: Ints) -> Results:
    """For each of `frames` that was measured with the one after it, the mean of the two."""
    frames = frames[np.isin(frames, results.frame) & np.isin(frames + 1, results.frame)]
    if not len(frames):
        raise MpitempError(f"no two sound frames are one step apart, which {option('whole_step', True)} needs.")
    now, after = (rows_of(results, np.searchsorted(results.frame, each)) for each in (frames, frames + 1))
    return replace(now, series=_combined(now, lambda one, other: (one + other) / 2, after).series)


def joined(earlier: Results, later: Results) -> Results:
    """The rows of both, with the later one's definitions and provenance. It may fill gaps in the earlier one."""
    new = np.flatnonzero(~np.isin(later.frame, earlier.frame))
    whole = _combined(later, lambda values, before: np.concatenate([before, values[new]]), earlier)
    order = np.argsort(whole.frame)
    return rows_of(whole, order[::-1] if later.frame[-1] < earlier.frame[0] else order)


def _combined(results: Results, combine: Callable[[Array, Array], Array], other: Results) -> Results:
    """The result in which each array is `combine` of its own and the other's."""

    def changed(ours: object, theirs: object, names: list[str]) -> dict[str, Any]:
        present = [name for name in names if getattr(ours, name) is not None]
        return {name: combine(getattr(ours, name), getattr(theirs, name)) for name in present}

    series = {name: replace(ours, **changed(ours, other[name], _ARRAYS)) for name, ours in results.items()}
    return replace(results, series=series, **changed(results, other, ["frame", "step", "time"]))
