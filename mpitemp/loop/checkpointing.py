"""Seeing a job through: checkpoints, resuming, progress, and what becomes of damaged frames."""

import contextlib
import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeAlias

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import Doubt, MpitempError, Stopped, doubt, note
from mpitemp.loop.bad_frames import fault_in
from mpitemp.loop.blocks import measure
from mpitemp.options import PathLike
from mpitemp.parallel.team import Team
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.plan.jobs.job import Job
from mpitemp.readers.combine.chain import piece_ends
from mpitemp.readers.messages import counted
from mpitemp.results.checkpoint import Checkpoint, start_again
from mpitemp.spelling import option

_MOST_UNSAVED_BYTES = 16 << 20
_MOST_LISTED = 20
_LAST_DIGITS, _SINGLE_PRECISION = 1e-11, 1e-5

Loop: TypeAlias = Callable[[Team, Job, Callable[[Floats], None]], None]
"""What runs a job on all ranks, as `blocks.measure` does."""


@dataclass(frozen=True)
class OutputOptions:
    """Where a job's result goes, and how the job is seen through."""

    given: PathLike | None = None
    resume: bool = False
    checkpoint_every: float = 60.0
    progress: Callable[[int, int], None] | None = None

    @property
    def output(self) -> Path | None:
        return None if self.given is None else Path(self.given)


class Summary(Protocol):
    """A consumer of rows that keeps only sums of them, so that saving those is enough."""

    def state(self) -> list[Floats]: ...

    def restore(self, state: Sequence[Floats]) -> None: ...

    def comparable(self, rows: Floats) -> Floats:
        """The rows in a form in which those of the same frames differ only in their last digits."""


class CheckpointedRun:
    """Runs a job from the leading rank, and saves what it has as it goes. Call `open`, and then `finish`.

    `consume` is given which of the job's rows are sound, and those rows, in order. With a `summary`, the checkpoint
    holds that summary's state in place of the rows.
    """

    def __init__(
        self,
        team: Team,
        inputs: Inputs,
        job: Job,
        saving: OutputOptions,
        consume: Callable[[Ints, Floats], None],
        summary: Summary | None = None,
        loop: Loop = measure,
    ) -> None:
        self._team, self._inputs, self._job, self._saving, self._consume = team, inputs, job, saving, consume
        self._checkpoint: Checkpoint | None = None
        self._summary, self._loop = summary, loop
        self._samples: dict[int, Floats] = {}
        """The rows by which a resumed run knows its trajectory: the ends of its pieces, and the bad ones."""
        self._ends = piece_ends(inputs.contents, job.frames)
        self._unsaved: list[Floats] = []
        self._saved = 0
        self._saved_at = time.monotonic()
        self._done = 0
        known = inputs.contents.known_sizes
        self._sizes = {path: known.get(path) or _size_of(path) for path in inputs.contents.paths}
        self.skipped: list[str] = []

    def open(self, identity: Mapping[str, str]) -> None:
        """Start a checkpoint, or take up the one that is there."""
        if self._saving.output is None:
            return
        contents = self._inputs.contents
        identity = {"trajectory": f"{Path(contents.paths[0]).name}, {contents.atoms[0]} atoms", **identity}
        self._checkpoint = Checkpoint(self._saving.output, identity, self._job.width)
        if not self._saving.resume:
            self._checkpoint.start()
            return
        try:
            if (saved := self._checkpoint.summary()) is not None and self._summary:
                self._restore(self._summary, saved)
            else:
                self._take_up_rows(self._checkpoint)
            self._saved = self._done
        except BaseException:
            self._checkpoint.close()
            raise
        if self._done:
            note(f"resuming from {self._checkpoint.path}: {self._done} of {len(self._job)} frames were done.")

    def finish(self, save_at_end: bool = False) -> None:
        """Measure the frames that are left. Whatever ends it early, the work so far is saved."""
        self._report()
        try:
            self._loop(self._team, self._job.only(np.arange(self._done, len(self._job))), self._take_new)
            if save_at_end:
                self._save()
        except Stopped:
            self._save()
            raise Stopped(self._done, len(self._job)) from None
        except Exception:
            if self._checkpoint and not self._saved:
                self._checkpoint.remove()  # It holds nothing.
            else:
                with contextlib.suppress(MpitempError):  # The first error is the one to report.
                    self._save()
            raise
        finally:
            if self._checkpoint:
                self._checkpoint.close()
        if self.skipped:
            self._warn_of_skipped()
        if len(self.skipped) == len(self._job):
            self.discard_checkpoint()
            raise MpitempError(f"every frame of {self._inputs.contents.name} is bad.")

    def _warn_of_skipped(self) -> None:
        listed = self.skipped[:_MOST_LISTED]
        if len(self.skipped) > _MOST_LISTED:
            listed.append(f"and {len(self.skipped) - _MOST_LISTED} more.")
        doubt(Doubt(f"skipped {counted(len(self.skipped), 'bad frame')}:", "\n  ".join(listed), cleared_by="nothing"))

    def discard_checkpoint(self) -> None:
        """Remove the checkpoint, once the result is saved."""
        if self._checkpoint:
            self._checkpoint.remove()

    def _take_up_rows(self, checkpoint: Checkpoint) -> None:
        """Check that the saved rows are of this trajectory, and then consume them."""
        samples: dict[int, Floats] = {}
        saved = 0
        for rows in checkpoint.resume():
            _note_samples(samples, saved, rows, self._ends)
            saved += len(rows)
        self._check_samples(samples)
        for rows in checkpoint.resume():
            self._take(rows)

    def _restore(self, summary: Summary, saved: Sequence[Floats]) -> None:
        """Check that the saved summary is of this trajectory, and then take it up. `_save` gives the layout."""
        places, sound_rows, *state = saved
        sound = iter(sound_rows)
        self._samples = {int(place): np.full(1, np.nan) if bad else next(sound) for place, bad in places}
        self._check_samples(self._samples)
        self._skip(place for place, bad in places if bad)
        summary.restore(state)
        self._done = max(self._samples) + 1

    def _check_samples(self, samples: Mapping[int, Floats]) -> None:
        """Measure a few saved frames again. That knows a trajectory by its contents, however it was copied or grew.

        The bad ones are among them, as they may have been mended since.
        """
        if not samples:
            return
        assert self._checkpoint is not None
        job = self._job.only(np.array(list(samples)))
        then = np.array([np.broadcast_to(row, job.width) for row in samples.values()])
        # A summary has no row for the end of a piece that a restart has made since.
        unknown = max(samples) >= len(self._job) or set(self._ends[self._ends < max(samples)].tolist()) - set(samples)
        if unknown or not self._gives_again(job, then):
            raise MpitempError(
                f"{self._checkpoint.path} belongs to another run: "
                "the trajectory's frames are not those it was made from.",
                f"{start_again()}.",
            )

    def _gives_again(self, job: Job, then: Floats) -> bool:
        """Whether measuring these frames gives the rows that it gave before."""
        again = measure_again(self._team, job, self._loop)
        if comparable := self._summary.comparable if self._summary else job.comparable:
            again, then = comparable(again), comparable(then)
        return same_numbers(again, then, self._inputs, job)

    def _take_new(self, rows: Floats) -> None:
        self._take(rows)
        self._report()
        if self._checkpoint:
            if not self._summary:
                self._unsaved.append(rows)
            due = time.monotonic() - self._saved_at >= self._saving.checkpoint_every
            if self._done < len(self._job) and (due or len(self._unsaved) * rows.nbytes > _MOST_UNSAVED_BYTES):
                self._save()

    def _take(self, rows: Floats) -> None:
        places = np.arange(self._done, self._done + len(rows))
        bad = np.isnan(rows[:, 0])
        if bad.any():
            self._refuse_shrunken()
        self._skip(places[bad])
        self._consume(places[~bad], rows[~bad] if bad.any() else rows)
        _note_samples(self._samples, self._done, rows, self._ends)
        self._done += len(rows)

    def _skip(self, places: Iterable[float]) -> None:
        """List these rows' frames as skipped, with what is wrong; or raise, unless the user allows that."""
        for place in places:
            fault = fault_in(self._job, int(place))
            if not self._inputs.request.skip_bad_frames:
                skip, stop = option("skip_bad_frames", True), option("stop")
                raise MpitempError(fault, f"Add {skip} to leave such frames out, or {stop} to end before it.")
            self.skipped.append(fault.splitlines()[0])

    def _refuse_shrunken(self) -> None:
        """Raise if a file has shrunk. The frames that it lost look damaged, and must not be skipped as such."""
        for path, size in self._sizes.items():
            if _size_of(path) < size:
                raise MpitempError(
                    f"{path} shrank while it was being read: it had {size} bytes.",
                    "Run again when nothing else is rewriting it.",
                )

    def _save(self) -> None:
        """Save the new rows; or the sampled rows' places, the sound ones among them, and the summary's state."""
        if self._checkpoint and self._summary and self._done > self._saved:
            sound = [row for row in self._samples.values() if not np.isnan(row[0])]
            places = np.array([(place, np.isnan(row[0])) for place, row in self._samples.items()], np.float64)
            self._checkpoint.save_summary([places, np.array(sound), *self._summary.state()])
        elif self._checkpoint and self._unsaved:
            self._checkpoint.append(np.concatenate(self._unsaved))
        self._unsaved, self._saved, self._saved_at = [], self._done, time.monotonic()

    def _report(self) -> None:
        if self._saving.progress:
            self._saving.progress(self._done, len(self._job))


def _note_samples(samples: dict[int, Floats], done: int, rows: Floats, ends: Ints) -> None:
    """Add to `samples` from the `rows` that follow the first `done`: the bad ones, the `ends`, and the latest."""
    if done and done - 1 not in ends and not np.isnan(samples[done - 1][0]):
        del samples[done - 1]
    own_ends = ends[(ends >= done) & (ends < done + len(rows))] - done
    for row in sorted({*np.flatnonzero(np.isnan(rows[:, 0])).tolist(), len(rows) - 1, *own_ends.tolist()}):
        samples[done + row] = np.full(1, np.nan) if np.isnan(rows[row, 0]) else rows[row].copy()


def _size_of(path: str) -> int:
    try:
        return os.stat(path).st_size
    except OSError:
        return 0


def measure_again(team: Team, job: Job, loop: Loop = measure) -> Floats:
    """The rows of a few frames, even if a stop has been asked for: that is for the work proper to heed."""
    blocks: list[Floats] = [np.zeros((0, job.width))]
    while (done := sum(map(len, blocks))) < len(job):
        with contextlib.suppress(Stopped):
            loop(team, job.only(np.arange(done, len(job))), blocks.append)
    return np.concatenate(blocks)


def same_numbers(first: Floats, second: Floats, inputs: Inputs, job: Job) -> bool:
    """Whether two sets of rows are as alike as the same frames give on any ranks.

    That is bit for bit, but for the last digits of some sums by chunk.
    A deformation rate that is fitted to all the boxes also moves, within their precision, as the trajectory grows.
    """
    flows = any(segment.geometry.gradients is not None for segment in job.segments)
    fitted = flows and all(stage.deform is None for stage in inputs.simulation.stages)
    tolerance = _SINGLE_PRECISION if fitted else _LAST_DIGITS
    scale = np.nan_to_num(np.abs(second)).max(axis=0, initial=0)
    close = (np.abs(first - second) <= tolerance * scale) | (np.isnan(first) & np.isnan(second))
    return bool(close.all())
