"""The one path of every call on a trajectory: open, plan, measure, advise."""

import contextlib
import hashlib
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from mpitemp import activity
from mpitemp.activity import doing
from mpitemp.api.series_builder import Extras, SeriesBuilder
from mpitemp.arrays import Floats, Ints
from mpitemp.diagnosis.advice import advise
from mpitemp.errors import MpitempError, each_warning_once, note
from mpitemp.loop.checkpointing import CheckpointedRun, OutputOptions, Summary, measure_again
from mpitemp.options import Options, Trajectory, listed
from mpitemp.parallel.team import Communicator, Team
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.inputs.folders import with_files_of_folder
from mpitemp.plan.inputs.inputs import Inputs, open_inputs
from mpitemp.plan.inputs.python_objects import as_files_and_words
from mpitemp.plan.jobs.computes import ComputePlan, plan_computes
from mpitemp.plan.jobs.job import Job
from mpitemp.results.checkpoint import saved_identity
from mpitemp.results.files import check_writable, save
from mpitemp.results.series import Provenance, Results
from mpitemp.spec.computes import Compute

_Result = TypeVar("_Result")
_BY_KIND = {"set-up": "by kind of molecule"}
_BYTES_SAMPLED = 48_000_000
"""Over all the frames that are measured merely to give advice."""


def on_every_rank(
    comm: "Communicator | Team | None", should_stop: Callable[[], bool] | None, work: Callable[[Team], _Result]
) -> _Result:
    """Rank 0 does the work, and gives the others their orders. A `Team` is one that this process leads already."""
    if isinstance(comm, Team):
        return work(comm)
    team = Team(comm, should_stop)
    with each_warning_once():
        return team.share(team.lead(lambda: work(team)))


@dataclass
class Session(Generic[_Result]):
    command: str
    team: Team
    saving: OutputOptions = field(default_factory=OutputOptions)
    check_output: Callable[[Path, Sequence[str]], None] = check_writable
    write: Callable[..., None] = save
    group: str | None = None
    """The atoms that the result is about, if it is not about the computes."""
    needs_positions: bool = False
    measured: tuple[ComputePlan, Results] | None = None
    """The computes' series, if the analysis has them. Otherwise advice is given from a sample of the frames."""
    verified: bool = False
    """They have been compared with the run's own numbers already."""
    _run: CheckpointedRun | None = None

    def analyse(
        self,
        trajectory: Trajectory,
        computes: Sequence[str | Compute],
        options: Options,
        work: Callable[[AtomIndex], _Result],
    ) -> _Result:
        """`work` plans, and calls `measure`."""
        trajectory, options = as_files_and_words(trajectory, options)
        # Pairing frames with positions costs time and may lose some, so a plain temperature goes without.
        placed = bool(self.needs_positions or self.group or computes or options.get("lammps") or options.get("groups"))
        trajectory, options = with_files_of_folder(trajectory, options, self.command, placed)
        if self.group and (options.get("lammps_input") or options.get("replay")):
            computes = ["local all temp"]  # A replay insists on some compute, and a dump of one group may allow none.
        output = self.saving.output
        with contextlib.ExitStack() as opened:
            with self.team.timings.spent("opening"):
                self._check_saving(listed(trajectory))
                inputs = open_inputs(listed(trajectory), computes, options, self.team)
                if self.group and inputs.rebuild == "mean energy":
                    note(
                        "this run's whole-step energy is the mean of two half steps', so a mean over frames needs no "
                        "--whole-step. The frames are taken as they are stored."
                    )
                    inputs.reader.close()
                    inputs = open_inputs(listed(trajectory), computes, {**options, "whole_step": False}, self.team)
                opened.callback(inputs.reader.close)
                self._check_saving(inputs.paths)
                atom_index = AtomIndex(inputs, by_kind=not self.resumes_version_1)
                with doing("working out masses, groups and constraints"):
                    result = work(atom_index)
            with self.team.timings.spent("writing"), doing("writing the result"):
                if output is not None:
                    self.write(result, output)
                if self._run:
                    self._run.discard_checkpoint()
            with doing("looking for signs of a wrong temperature"):
                if measured := self.measured or self._sample(atom_index):
                    advise(*measured, self.group, compare=not self.verified)
        return result

    def measure(
        self,
        inputs: Inputs,
        job: Job,
        consume: Callable[[Ints, Floats], None],
        identity: Mapping[str, str],
        summary: Summary | None = None,
    ) -> Provenance:
        self._run = CheckpointedRun(self.team, inputs, job, self.saving, consume, summary)
        with doing("measuring"):
            self._run.open({**identity, **({} if self.resumes_version_1 else _BY_KIND)})
            self._run.finish()
        activity.current[-1] = "summing up"
        return Provenance(inputs.paths, inputs.dimension, False, fingerprint(identity), tuple(self._run.skipped))

    @cached_property
    def resumes_version_1(self) -> bool:
        """Such a checkpoint goes on as it began: with shares of freedom from every molecule, and all flows left in."""
        saved = saved_identity(self.saving.output) if self.saving.resume and self.saving.output else {}
        return bool(saved) and not _BY_KIND.items() <= saved.items()

    def _check_saving(self, inputs: Sequence[str]) -> None:
        if self.saving.output is not None:
            self.check_output(self.saving.output, inputs)
        elif self.saving.resume:
            raise MpitempError("--resume needs the output file of the run to carry on.", "Add -o FILE.")
        if not 0 <= self.saving.checkpoint_every <= math.inf:
            raise MpitempError(f"--checkpoint-every cannot be {self.saving.checkpoint_every}.")

    def _sample(self, atom_index: AtomIndex) -> tuple[ComputePlan, Results] | None:
        """Frames from the whole run; but the first ones, where reaching the last means reading them all."""
        frames, contents = atom_index.inputs.frames, atom_index.inputs.contents
        count = min(len(frames), max(2, int(_BYTES_SAMPLED / max(contents.atoms.max() * contents.bytes_per_atom, 1))))
        chosen = frames[np.linspace(0, (len(frames) if contents.cuttable else count) - 1, count).astype(np.int64)]
        # What the computes cannot do, or do only as LAMMPS does, is no concern of another analysis.
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(MpitempError):
            plan = plan_computes(atom_index, False, chosen)
            rows = measure_again(self.team, plan.job)
            builder, sound = SeriesBuilder(plan, np.arange(len(rows)), Extras()), np.flatnonzero(~np.isnan(rows[:, 0]))
            builder.take(sound, rows[sound])
            return (plan, builder.results(Provenance(dimension=plan.inputs.dimension))) if len(sound) else None
        return None


def fingerprint(identity: Mapping[str, str]) -> str:
    return hashlib.sha256(repr(sorted(identity.items())).encode()).hexdigest()[:32]
