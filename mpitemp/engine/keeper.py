"""Seeing a job through: checkpoints, resuming, progress, and what becomes of damaged frames."""

import hashlib
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.engine.faults import fault_in
from mpitemp.engine.loop import measure, measure_all
from mpitemp.errors import MpitempError, Stopped, note, warn
from mpitemp.parallel.team import Team
from mpitemp.plan.job import Job
from mpitemp.plan.source import Source
from mpitemp.results.checkpoint import Checkpoint

_MOST_UNSAVED_BYTES = 16 << 20
_MOST_LISTED = 20


@dataclass(frozen=True)
class Keeping:
    output: Path | None = None
    resume: bool = False
    checkpoint_every: float = 60.0
    progress: Callable[[int, int], None] | None = None


def identity_of(source: Source, job: Job, **particulars: str) -> dict[str, str]:
    """Everything but the trajectory that decides a job's rows, in parts that a refusal can name."""
    masses, groups = hashlib.sha256(), hashlib.sha256()
    for roster in {id(segment.roster): segment.roster for segment in job.segments}.values():
        masses.update(repr(roster.masses).encode())
        groups.update(repr(roster.groups).encode())
        for name, table in roster.tables.items():
            (masses if name == "mass" else groups).update(np.ascontiguousarray(table).data)
    options, scales = source.options, source.scales
    deformation = [(stage.deform, stage.timestep) for stage in source.simulation.stages[:1]]
    return {
        **particulars,
        "units": f"{scales.units.name}, stored velocity × {scales.velocity!r}",
        "dimension": str(source.dimension),
        "masses": masses.hexdigest()[:16],
        "groups or constraints": groups.hexdigest()[:16],
        "frames": ":".join(str(options.get(name) or "") for name in ("start", "stop", "step")),
        "time step or deformation": repr((options.get("timestep"), deformation)),
        "columns": repr(sorted((options.get("columns") or {}).items())),
    }


class Keeper:
    """For the leader. `consume` is given the sound rows in order, and which of the job's rows they are."""

    def __init__(
        self, team: Team, source: Source, job: Job, keeping: Keeping, consume: Callable[[Ints, Floats], None]
    ) -> None:
        self._team, self._source, self._job, self._keeping, self._consume = team, source, job, keeping, consume
        self._checkpoint: Checkpoint | None = None
        self._unsaved: list[Floats] = []
        self._saved_at = time.monotonic()
        self._done = 0
        self.skipped: list[str] = []

    def open(self, identity: Mapping[str, str]) -> None:
        """Start a checkpoint, or take up the one that is there."""
        if self._keeping.output is None:
            return
        contents = self._source.contents
        identity = {"trajectory": f"{Path(contents.paths[0]).name}, {contents.atoms[0]} atoms", **identity}
        self._checkpoint = Checkpoint(self._keeping.output, identity, self._job.width)
        if not self._keeping.resume:
            self._checkpoint.start()
            return
        self._check_saved_rows(self._checkpoint)
        for rows in self._checkpoint.resume():
            self._take(rows)
        if self._done:
            note(f"resuming from {self._checkpoint.path}: {self._done} of {len(self._job)} frames were done.")

    def finish(self) -> None:
        self._report()
        try:
            measure(self._team, self._job.only(np.arange(self._done, len(self._job))), self._take_new)
        except Stopped:
            self._save()
            raise Stopped(self._done, len(self._job)) from None
        except MpitempError:
            if self._checkpoint and self._done == sum(map(len, self._unsaved)):
                self._checkpoint.remove()  # It holds nothing.
            raise
        finally:
            if self._checkpoint:
                self._checkpoint.close()
        if self.skipped:
            more = [f"and {len(self.skipped) - _MOST_LISTED} more."] * (len(self.skipped) > _MOST_LISTED)
            count = f"{len(self.skipped)} bad frame{'s' * (len(self.skipped) > 1)}"
            warn(f"skipped {count}:", "\n  ".join(self.skipped[:_MOST_LISTED] + more))
        if len(self.skipped) == len(self._job):
            raise MpitempError(f"every frame of {self._source.contents.name} is bad.")

    def discard_checkpoint(self) -> None:
        if self._checkpoint:
            self._checkpoint.remove()

    def _check_saved_rows(self, checkpoint: Checkpoint) -> None:
        """Measure a few saved frames again. That knows a trajectory by its contents, however it was copied or grew."""
        samples: dict[int, Floats] = {}
        saved = 0
        for rows in checkpoint.resume():
            samples.setdefault(0, rows[0])
            saved += len(rows)
            last = rows[-1]
        if not saved:
            return
        samples[saved - 1] = last
        again = measure_all(self._team, self._job.only(np.array(list(samples)))) if saved <= len(self._job) else None
        if again is None or not same_numbers(again, np.array(list(samples.values()))):
            checkpoint.close()
            raise MpitempError(
                f"{checkpoint.path} belongs to another run: the trajectory's frames are not those it was made from.",
                "Run without --resume to start again.",
            )

    def _take_new(self, rows: Floats) -> None:
        self._take(rows)
        self._report()
        if self._checkpoint:
            self._unsaved.append(rows)
            due = time.monotonic() - self._saved_at >= self._keeping.checkpoint_every
            if self._done < len(self._job) and (due or len(self._unsaved) * rows.nbytes > _MOST_UNSAVED_BYTES):
                self._save()

    def _take(self, rows: Floats) -> None:
        places = np.arange(self._done, self._done + len(rows))
        bad = np.isnan(rows[:, 0])
        for place in places[bad]:
            fault = fault_in(self._job, int(place))
            if not self._source.options.get("skip_bad_frames"):
                raise MpitempError(fault, "Add --skip-bad-frames to leave such frames out, or --stop to end before it.")
            self.skipped.append(fault.splitlines()[0])
        self._consume(places[~bad], rows[~bad])
        self._done += len(rows)

    def _save(self) -> None:
        if self._checkpoint:
            for rows in [np.concatenate(self._unsaved)] if self._unsaved else []:
                self._checkpoint.append(rows)
            self._unsaved, self._saved_at = [], time.monotonic()

    def _report(self) -> None:
        if self._keeping.progress:
            self._keeping.progress(self._done, len(self._job))


def same_numbers(first: Floats, second: Floats) -> bool:
    """As the same frames give on any ranks: bit for bit, but for the last digits of some sums by chunk."""
    scale = np.nan_to_num(np.abs(second)).max(axis=0, initial=0)
    close = (np.abs(first - second) <= 1e-11 * scale) | (np.isnan(first) & np.isnan(second))
    return bool(close.all())
