"""The end of every command: measure what the engine reported, compare, advise, and weigh the evidence."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpitemp.api.extend import with_next_frames
from mpitemp.api.series_builder import Extras, SeriesBuilder
from mpitemp.arrays import Ints
from mpitemp.diagnosis.advice import advise
from mpitemp.diagnosis.comparison import frames_with_numbers
from mpitemp.diagnosis.evidence import weigh
from mpitemp.diagnosis.judgement import ComputeVerdict, Judgement
from mpitemp.diagnosis.like_computes import under_local_dof
from mpitemp.diagnosis.sources import sources_of
from mpitemp.diagnosis.verification import judge, numbers_of
from mpitemp.errors import Doubt, MpitempError, caution, show_doubts, silenced
from mpitemp.loop.checkpointing import measure_again
from mpitemp.model.reported import Reported
from mpitemp.parallel.team import Team
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.inputs.opening import with_own_computes
from mpitemp.plan.jobs.computes import ComputePlan, plan_computes
from mpitemp.results.evidence import Evidence
from mpitemp.results.series import Provenance, Results, Series
from mpitemp.results.verdict import Verdict

_BYTES_SAMPLED = 48_000_000
"""The most that is read, over all the frames that are measured merely to be compared and to give advice."""
_SAME_SUM = 1e-12
"""The relative difference within which two kinetic energies are one sum, taken in two orders."""


class Measured(NamedTuple):
    """The computes' series, and the plan that they came from."""

    plan: ComputePlan
    results: Results


class Passage(NamedTuple):
    """What a job takes from the gate."""

    evidence: Evidence
    verdict: Verdict
    """The same, compute by compute, as `verify` gives it."""


class Gate:
    """Holds one job to the run's own numbers. With `verify`, the user sees the verdict, so a failure is no warning."""

    def __init__(self, team: Team, atom_index: AtomIndex, verify: bool) -> None:
        self._team, self._atom_index, self._inputs, self._verify = team, atom_index, atom_index.inputs, verify
        self._numbers: Sequence[Reported] = ()
        self._lack: MpitempError | None = None
        try:
            self._numbers = numbers_of(self._inputs)
        except MpitempError as lack:
            self._lack = lack

    def passage(self, measured: Measured | None, group: str | None, doubts: list[Doubt]) -> Passage:
        """Give every warning that is due, and return the evidence.

        `measured` holds the computes, if the job measured them; otherwise a sample of its frames is measured here.
        A `group` is the atoms of a job that is not about the computes. `doubts` is the list that collects the job's.
        """
        frames = self._inputs.frames if measured is None else measured.results.frame
        local_dof = bool(group) or (measured is not None and measured.plan.local_dof)
        measured = measured or self._measure(self._atom_index, self._sampled_frames())
        if measured:
            advise(measured.plan, measured.results, group)
        judgement = self._judgement(measured, shown=not group)
        weighed = weigh(self._inputs, frames, judgement, doubts, sources_of(self._atom_index, local_dof))
        show_doubts(weighed.doubts)
        judgement = judgement.explained_by(weighed.doubts, self._inputs)
        if judgement.failures and not self._verify:
            self._warn_of(judgement.failures[0])
        return Passage(weighed.evidence, judgement.verdict(weighed.evidence, self._inputs.advice.output))

    def _warn_of(self, failure: ComputeVerdict) -> None:
        sentences, simulation = failure.explanation(), self._inputs.simulation
        if simulation.files and failure.cause and failure.cause.is_guess and not failure.at_hand:
            sentences.append(f"Is {simulation.name} the log of this trajectory?")
        caution(failure.statement, "\n  ".join(sentences))

    def _judgement(self, measured: Measured | None, shown: bool) -> Judgement:
        """The computes as they were asked for; and for any that flags have changed, the run's own beside them."""
        if self._lack:
            return Judgement(lack=self._lack)
        if measured is None:
            return Judgement(lack=MpitempError("the run's own temperature cannot be measured from these files."))
        numbers = under_local_dof(self._numbers) if measured.plan.local_dof else self._numbers
        judgement = judge(self._inputs, numbers, measured.results, measured.plan.cut)
        if judgement.failures or judgement.lack:
            judgement = self._with_own_computes(judgement, measured)
        return judgement if shown else judgement.beside_another_result()

    def _with_own_computes(self, judgement: Judgement, measured: Measured) -> Judgement:
        """Where flags ask for another quantity than the engine's, the judgement of the engine's own stands in."""
        own_index = self._own_index(measured.plan.local_dof)
        if own_index is None:
            return judgement
        own = self._measure(own_index, self._sampled_frames())
        if own is None:
            return judgement
        results = _recounted(measured.results, own.results)
        if results is None and self._verify and len(own.results.frame) < len(measured.results.frame):
            own = self._measure(own_index, self._inputs.frames) or own
        of_own = judge(own_index.inputs, self._numbers, results or own.results, own.plan.cut)
        return judgement.mended_by(of_own.beside_another_result())

    def _own_index(self, local_dof: bool) -> AtomIndex | None:
        """The atoms under the run's own computes; None if those are the very ones that were measured."""
        with silenced(), contextlib.suppress(MpitempError):
            inputs = with_own_computes(self._inputs)
            if inputs is not self._inputs:
                return AtomIndex(inputs)
        return self._atom_index if local_dof else None

    def _measure(self, atom_index: AtomIndex, frames: Ints) -> Measured | None:
        """The computes in these frames, counted as the engine counts. None if they cannot be measured."""
        inputs = atom_index.inputs
        needs_next = inputs.rebuild == "mean energy"
        # What the computes cannot do, or do only as LAMMPS does, is no concern of another analysis.
        with silenced(), contextlib.suppress(MpitempError):
            plan = plan_computes(atom_index, False, np.union1d(frames, frames + 1) if needs_next else frames)
            rows = measure_again(self._team, plan.job)
            sound = np.flatnonzero(~np.isnan(rows[:, 0]))
            if len(sound):
                builder = SeriesBuilder(plan, np.arange(len(rows)), Extras())
                builder.take(sound, rows[sound])
                results = builder.results(Provenance(dimension=inputs.dimension))
                return Measured(plan, with_next_frames(results, frames) if needs_next else results)
        return None

    def _sampled_frames(self) -> Ints:
        """A few frames from all over the run, and those that the engine reported on before any others."""
        frames, contents = np.sort(self._inputs.frames), self._inputs.contents
        frame_bytes = max(contents.atoms.max() * contents.bytes_per_atom, 1)
        count = max(2, int(_BYTES_SAMPLED / frame_bytes))
        if not contents.cuttable and not contents.has_frame_offsets:
            return frames[:count]  # Reaching the last frames would mean reading them all.
        reported = frames_with_numbers(self._inputs, self._numbers, frames)
        return np.union1d(_spread(reported, count), _spread(frames, count - len(reported)))


def _spread(frames: Ints, count: int) -> Ints:
    """At most so many of the frames, evenly spaced. The last is among them, and then the first."""
    places = np.linspace(len(frames) - 1, 0, min(max(count, 0), len(frames)))
    chosen: Ints = frames[places.astype(np.int64)]
    return chosen


def _recounted(results: Results, own: Results) -> Results | None:
    """The run's own computes in every frame, from a result that differs from them only in a fixed count of freedom.

    `own` has them in a sample of the frames. None if that shows any other difference.
    """
    order = np.argsort(results.frame)
    if results.provenance.normalised or not np.isin(own.frame, results.frame).all():
        return None
    rows = order[np.searchsorted(results.frame, own.frame, sorter=order)]
    recounted: dict[str, Series] = {}
    for name, sample in own.items():
        if name not in results or not _differs_in_count_alone(results[name], rows, sample):
            return None
        series, dof = results[name], float(sample.dof[0])
        recounted[name] = replace(
            series, temperature=series.temperature * series.dof / dof, dof=np.full(len(series.dof), dof)
        )
    return replace(results, series=recounted)


def _differs_in_count_alone(series: Series, rows: Ints, sample: Series) -> bool:
    counts_are_fixed = np.ptp(series.dof) == 0 and np.ptp(sample.dof) == 0
    if not counts_are_fixed or not min(series.dof[0], sample.dof[0]) > 0:
        return False
    return np.allclose(series.kinetic_energy[rows], sample.kinetic_energy, rtol=_SAME_SUM, atol=0)
