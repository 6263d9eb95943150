"""The one path of every call on a trajectory: open, plan, measure, weigh the evidence."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

from mpitemp import activity, file_guard
from mpitemp.activity import doing
from mpitemp.api import old_identities
from mpitemp.api.gate import Gate, Measured, Passage
from mpitemp.api.identity import CORRECTIONS, Identity, fingerprint, is_outdated
from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError, caution, collecting_doubts, each_warning_once, note, show_doubts
from mpitemp.loop.blocks import measure
from mpitemp.loop.checkpointing import CheckpointedRun, Loop, OutputOptions, Summary
from mpitemp.options import Options, Trajectory
from mpitemp.parallel.team import Communicator, Team
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.inputs.folders import with_files_of_folder
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.plan.inputs.opening import open_inputs
from mpitemp.plan.inputs.python_objects import as_files_and_words, own_group
from mpitemp.plan.inputs.request import Request, request_of
from mpitemp.plan.jobs.job import Job
from mpitemp.results.checkpoint import checkpoint_path, saved_identity
from mpitemp.results.files import check_writable, save
from mpitemp.results.series import Provenance
from mpitemp.spec.computes import Compute
from mpitemp.spelling import option

_Result = TypeVar("_Result")


def on_every_rank(
    comm: "Communicator | Team | None", should_stop: Callable[[], bool] | None, work: Callable[[Team], _Result]
) -> _Result:
    """Do the work on rank 0, which gives the others their orders, and return its result on every rank.

    If `comm` is a `Team`, this process leads it already.
    """
    if isinstance(comm, Team):
        return work(comm)
    team = Team(comm, should_stop)
    with each_warning_once():
        return team.share(team.lead(lambda: work(team)))


_is_one_of_many: ContextVar[bool] = ContextVar("the job has several runs", default=False)


@contextlib.contextmanager
def as_one_of_many() -> Iterator[None]:
    """Within this, a session is one run of a larger job.

    Its run's files are looked for beside a trajectory, and it keeps its whole checkpoint in place of saving a result.
    """
    token = _is_one_of_many.set(True)
    try:
        yield
    finally:
        _is_one_of_many.reset(token)


def chosen_group(trajectory: Trajectory, options: Options, within: str | None, besides: str | None = None) -> str:
    """The group to analyse: `within`; or the user's only group, not counting the one `besides`; or else all atoms."""
    if within:
        return within
    defined = dict.fromkeys([*own_group(trajectory), *(options.get("groups") or ())])
    names = [name for name in defined if name != besides]
    if len(names) > 1:
        raise MpitempError(
            f"there are several groups: {', '.join(names)}.", f"Say which to use with {option('within', 'NAME')}."
        )
    return names[0] if names else "all"


@dataclass
class Session(Generic[_Result]):
    """One command on one run, on the leading rank."""

    command: str
    team: Team
    saving: OutputOptions = field(default_factory=OutputOptions)
    check_output: Callable[[Path], None] = check_writable
    """Raises if the result could not be saved under that name."""
    write: Callable[..., None] = save
    group: str | None = None
    """The atoms that the result is about, if it is not about the computes."""
    needs_positions: bool = False
    needs_report: bool = False
    """The user asked for a comparison with the run's own numbers, so they are looked for beside the trajectory."""
    measured: Measured | None = None
    """Set by an analysis that measures the computes. Otherwise the gate measures a sample of the frames."""
    verify: bool = False
    """The user asked for the comparison with the run's own numbers, so the result gets its verdict."""
    _run: CheckpointedRun | None = None

    def analyse(
        self,
        trajectory: Trajectory,
        computes: Sequence[str | Compute],
        options: Options,
        work: Callable[[AtomIndex], _Result],
    ) -> _Result:
        """Open the inputs, do the work, weigh the evidence and save the result. `work` plans, and calls `measure`."""
        with (
            file_guard.guarding_inputs(*self._files_written()),
            contextlib.ExitStack() as opened,
            collecting_doubts() as doubts,
        ):
            try:
                request = self._request(trajectory, computes, options)
                with self.team.timings.spent("opening"):
                    self._check_saving(request)
                    inputs = self._open(request)
                    opened.callback(inputs.reader.close)
                    file_guard.reading(*inputs.paths, *inputs.contents.linked_paths)
                    file_guard.check_outputs()
                    atom_index = AtomIndex(inputs, by_kind=not self.resumes_version_1)
                    with doing("working out masses, groups and constraints"):
                        result = work(atom_index)
            except MpitempError:
                show_doubts(doubts)  # One of them may be why.
                raise
            try:
                with doing("comparing with the run's own numbers"):
                    passage = Gate(self.team, atom_index, self.verify).passage(self.measured, self.group, doubts)
                    result = self._stamped(result, passage)
            finally:  # The work is kept whatever befalls the comparison, though then without evidence.
                self._save(result)
        return result

    def _stamped(self, result: _Result, passage: Passage) -> _Result:
        """The result with its evidence, and first among its verdicts that of `verify`, if the user asked for it."""
        stamped: Any = result
        if stamped is None:
            return result
        stamped = replace(stamped, provenance=replace(stamped.provenance, evidence=passage.evidence))
        if self.verify:
            stamped = replace(stamped, verdicts=(passage.verdict, *stamped.verdicts))
        return cast(_Result, stamped)

    def _save(self, result: _Result) -> None:
        if _is_one_of_many.get():
            return
        with self.team.timings.spent("writing"), doing("writing the result"):
            if self.saving.output is not None:
                self.write(result, self.saving.output)
            if self._run:
                self._run.discard_checkpoint()

    def measure(
        self,
        inputs: Inputs,
        job: Job,
        consume: Callable[[Ints, Floats], None],
        identity: Identity,
        summary: Summary | None = None,
        loop: Loop = measure,
    ) -> Provenance:
        """Run the job on all ranks, with checkpoints. See `CheckpointedRun` for the last arguments."""
        file_guard.check_outputs()
        self._run = CheckpointedRun(self.team, inputs, job, self._saving_for(identity), consume, summary, loop)
        with doing("measuring"):
            self._run.open(identity if self.resumes_version_1 else identity | old_identities.AFTER_VERSION_1)
            self._run.finish(save_at_end=_is_one_of_many.get())
        activity.current[-1] = "summing up"
        return Provenance(inputs.paths, inputs.dimension, False, fingerprint(identity), tuple(self._run.skipped))

    def _saving_for(self, identity: Identity) -> OutputOptions:
        """How to see the job through: from the start, if its checkpoint holds sums that are known to be wrong."""
        output = self.saving.output
        if not self.saving.resume or output is None or not is_outdated(saved_identity(output), identity):
            return self.saving
        caution(
            f"{checkpoint_path(output)} is of an earlier release, whose sums did not allow for "
            f"{identity[CORRECTIONS]}. They would spoil the result, so the job starts again from its first frame."
        )
        return replace(self.saving, resume=False)

    @cached_property
    def resumes_version_1(self) -> bool:
        """Whether the job carries on from a checkpoint that version 1 began."""
        if not self.saving.resume or self.saving.output is None:
            return False
        return old_identities.is_version_1(saved_identity(self.saving.output))

    def _files_written(self) -> list[Path]:
        output = self.saving.output
        return [] if output is None else [output, checkpoint_path(output)]

    def _request(self, trajectory: Trajectory, computes: Sequence[str | Compute], options: Options) -> Request:
        """The call's arguments as a request that names each of its files."""
        files, options = as_files_and_words(trajectory, options)
        request = request_of(files, computes, options)
        # Pairing frames with positions costs time and may lose some, so a plain temperature goes without.
        may_need_positions = bool(self.needs_positions or self.group or computes or request.commands or request.groups)
        needs_report = self.needs_report or _is_one_of_many.get()
        request = with_files_of_folder(request, self.command, may_need_positions, needs_report)
        if self.group and (request.lammps_input or request.replay):
            # A replay insists on some compute, and a dump of one group may allow none of the run's own.
            return replace(request, computes=("local all temp",))
        return request

    def _open(self, request: Request) -> Inputs:
        inputs = open_inputs(request, self.team)
        if not self.group or inputs.rebuild != "mean energy":
            return inputs
        note(
            "this run's whole-step energy is the mean of two half steps', so a mean over frames needs no "
            f"{option('whole_step', True)}. The frames are taken as they are stored."
        )
        inputs.reader.close()
        return open_inputs(replace(request, whole_step=False), self.team)

    def _check_saving(self, request: Request) -> None:
        """Raise now, before any long work, if the result or its checkpoints could not be saved."""
        file_guard.reading(*request.trajectory)
        file_guard.check_outputs()
        if self.saving.output is not None:
            self.check_output(self.saving.output)
        elif self.saving.resume:
            raise MpitempError(
                f"{option('resume', True)} needs the output file of the run to carry on.",
                f"Add {option('output', 'FILE')}.",
            )
        if not 0 <= self.saving.checkpoint_every <= math.inf:
            raise MpitempError(f"{option('checkpoint_every')} cannot be {self.saving.checkpoint_every}.")
