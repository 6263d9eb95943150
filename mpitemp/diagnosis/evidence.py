"""The gate that every command passes through: from comparisons and doubts to one of four statuses.

A result is unproven until shown otherwise. A comparison that failed makes it "differs". A doubt is cleared only by
comparisons that it would have spoilt, and one that is left makes the result "unverified", as does having nothing to
compare with. What remains is "verified", or "consistent" if the comparison has a weakness.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.diagnosis.comparison import place_of
from mpitemp.diagnosis.judgement import ComputeVerdict, Judgement
from mpitemp.diagnosis.proof import Bounds, Proof, reaches_last_part, united
from mpitemp.diagnosis.sources import Sources
from mpitemp.diagnosis.unlike_frames import unlike_frames
from mpitemp.errors import Doubt
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.readers.messages import counted
from mpitemp.results.evidence import Evidence, EvidenceStatus

_MOST_NAMED = 3


class Weighed(NamedTuple):
    """What the gate makes of a job."""

    evidence: Evidence
    doubts: tuple[Doubt, ...]
    """Those that nothing cleared."""


class _Weakness(NamedTuple):
    """Why an agreement proves less than it might."""

    sentence: str
    is_bounded: bool = False
    """The comparison's bounds still hold for the result. Otherwise an error of any size could have passed."""


def weigh(inputs: Inputs, frames: Ints, judgement: Judgement, doubts: Iterable[Doubt], sources: Sources) -> Weighed:
    """The evidence for a result of these `frames`, given how its computes compared and what was doubted on the way."""
    case = _Case(inputs, np.sort(frames), judgement, sources)
    distinct = dict.fromkeys([*doubts, *case.wild_frames()])
    left = tuple(each for each in distinct if not case.clears(each))
    bounds = None
    status: EvidenceStatus
    if judgement.failures:
        status, reason = "differs", judgement.failures[0].statement
    elif judgement.lack:
        status, reason = "unverified", f"{judgement.lack.problem} {judgement.lack.remedy}"
    elif left:
        status, reason = "unverified", case.about_doubts(left)
    else:
        weaknesses = list(case.weaknesses())
        status = "consistent" if weaknesses else "verified"
        reason = " ".join([case.agreement(), *(each.sentence for each in weaknesses), *case.asides()])
        if all(each.is_bounded for each in weaknesses):
            bounds = case.lead_proof.bounds
    evidence = Evidence(
        status,
        compared=len(case.compared),
        frames=len(frames),
        reason=_on_one_line(reason),
        doubts=tuple(dict.fromkeys(_on_one_line(each.problem) for each in left)),
        sources=sources.as_text(),
        bound=bounds.in_mean if bounds else None,
        frame_bound=bounds.in_frame if bounds else None,
    )
    return Weighed(evidence, left)


class _Case:
    """The frames of a result, which ascend, and what the comparisons have shown of them."""

    def __init__(self, inputs: Inputs, frames: Ints, judgement: Judgement, sources: Sources) -> None:
        self._inputs, self._frames, self._judgement, self._sources = inputs, frames, judgement, sources
        self._proofs = {each.compute: each.proof for each in judgement.computes if each.proof}
        self.compared = np.intersect1d(united([each.frames for each in judgement.computes]), frames)
        self._of_energy = united([proof.of_energy for proof in self._proofs.values()])
        self._of_count = united([proof.of_count for proof in self._proofs.values()])

    @property
    def _lead(self) -> ComputeVerdict:
        """Of the computes that agreed, the one with the most atoms; and of those, the one compared most often."""
        agreed = [each for each in self._judgement.computes if each.proof]
        return max(agreed, key=lambda each: (self._proofs[each.compute].atoms, len(each.frames)))

    @property
    def lead_proof(self) -> Proof:
        return self._proofs[self._lead.compute]

    def clears(self, doubt: Doubt) -> bool:
        """Whether the doubt bears on none of the frames, or would have spoilt comparisons in the last part of them."""
        frames, request = self._frames, self._inputs.request
        if doubt.about_count and (request.extra_dof is not None or request.constraints):
            return True
        if doubt.stages is not None:
            frames = frames[np.isin(self._inputs.stages[frames], list(doubt.stages))]
        if not len(frames):
            return True
        if doubt.cleared_by == "nothing" or self._judgement.failures:
            return False
        proofs = [proof for proof in self._proofs.values() if doubt.group in (None, proof.group)]
        if doubt.cleared_by == "temperature":
            return reaches_last_part(united([proof.of_count for proof in proofs]), frames)
        of_energy = united([proof.of_energy for proof in proofs if proof.is_telling])
        if doubt.cleared_by == "every energy":
            return bool(np.isin(frames, of_energy).all())
        return reaches_last_part(of_energy, frames)

    def wild_frames(self) -> list[Doubt]:
        """A doubt about frames that could not be compared, and that no dynamics can have given."""
        if not self._proofs:
            return []
        results = self._lead.results
        wild = unlike_frames(results[self._lead.compute], np.isin(results.frame, self.compared)).wild
        if not len(wild):
            return []
        problem = f"{self._about_unlike(wild)}, far from the frames on both sides."
        remedy = "Unless the run changed its velocities there, the trajectory is damaged."
        return [Doubt(problem, remedy, cleared_by="nothing")]

    def _about_unlike(self, rows: Ints) -> str:
        name, results = self._lead.compute, self._lead.results
        others = f", as in {counted(len(rows) - 1, 'more frame')}" if len(rows) > 1 else ""
        temperature = results[name].temperature[rows[0]]
        return f"{name} reads {temperature:.5g} at {place_of(results, rows[0])}, which could not be compared{others}"

    def about_doubts(self, left: Sequence[Doubt]) -> str:
        """The reason for "unverified", where something agreed and yet doubts are left."""
        first = left[0]
        sentences = [first.problem.splitlines()[0].rstrip(".:") + "."]
        if len(left) > 1:
            sentences.append(f"The warnings give {counted(len(left) - 1, 'more doubt')}.")
        if first.cleared_by == "nothing":
            return " ".join([*sentences, first.remedy, f"Apart from that, {self.agreement()}"])
        sentences.append(f"That is not ruled out, though {self.agreement()}")
        return " ".join([*sentences, first.remedy or self._inputs.advice.report])

    def agreement(self) -> str:
        """A sentence, without its capital, that says what agreed with what, and in how many frames."""
        proof, name = self.lead_proof, self._lead.compute
        subject = f"the run's own {name}" if self._lead.beside else name
        agrees, equals = "agrees", "equals"
        if len(self._proofs) > 1:
            subject += f" and {counted(len(self._proofs) - 1, 'more compute')}"
            agrees, equals = "agree", "equal"
        excused = united([each.frames for each in proof.excused])
        frames = f"{len(np.setdiff1d(self.compared, excused)):,} of {counted(len(self._frames), 'frame')}"
        if proof.half_step:
            text = f"{subject} {agrees} with {proof.source} within the scatter of half a step, in {frames}"
        else:
            text = f"{subject} {equals} {proof.source} in {frames}"
        for each in proof.excused:
            text += f"; at {self._places(each.frames)} it is within what {each.reason} explains"
        return f"{text}."

    def _places(self, frames: Ints) -> str:
        """Some frames by their steps, or else by their numbers. Beyond a few, they are only counted."""
        steps = self._inputs.contents.steps
        word, numbers = ("frame", frames) if steps is None else ("step", steps[frames])
        listed = _some_of(numbers.tolist())
        return f"{word} {listed}" if len(numbers) == 1 else f"{word}s {listed}"

    def asides(self) -> Iterator[str]:
        """Sentences on what the agreement does not cover, though it is no weakness of the comparison."""
        if self._judgement.changed:
            yield f"In the result, the flags make another quantity of {_some_of(self._judgement.changed)}."
        if self._judgement.uncompared:
            yield f"Not compared: {_some_of(self._judgement.uncompared)}."

    def weaknesses(self) -> Iterator[_Weakness]:
        """Each way in which the agreement falls short of a match to the printed digits, up to the last frames."""
        proof = self.lead_proof
        if proof.bounds is None or not len(self._of_energy):
            yield _Weakness("No moving frame's energy was compared, so any error in the masses could have passed.")
            return
        if not proof.is_tight:
            yield _Weakness(_about_bounds(proof.bounds, len(proof.compared)), is_bounded=True)
        yield from self._of_coverage()
        if not len(self._of_count):
            yield _Weakness("Only energies were compared, so any error in the count of freedom could have passed.")
        elif self._count_was_worked_back():
            yield _Weakness("The count of freedom was worked back from those numbers, so any error in it could pass.")
        if self._sources.masses.origin != "stated" and proof.atoms < self._inputs.contents.atoms[self.compared].max():
            yield _Weakness(f"That is only {proof.atoms:,.0f} atoms, so any error in the others' masses could pass.")

    def _count_was_worked_back(self) -> bool:
        stages = self._inputs.simulation.stages
        if self._inputs.request.constraints:
            return False
        return any(stages[index].counting.origin == "logged" for index in np.unique(self._inputs.stages[self._frames]))

    def _of_coverage(self) -> Iterator[_Weakness]:
        """The weaknesses in which frames were compared."""
        shown = self._of_count if len(self._of_count) else self._of_energy
        if not reaches_last_part(shown, self._frames):
            last = self._places(shown[-1:])
            yield _Weakness(f"None after {last} was compared, so an error of any size there could have passed.")
            return
        unseen = self._frames_of_unseen_stages(shown)
        if len(unseen):
            places = self._places(unseen)
            yield _Weakness(f"Other settings hold at {places}, where an error of any size could have passed.")
            return
        results = self._lead.results
        unlike = unlike_frames(results[self._lead.compute], np.isin(results.frame, self.compared)).rows
        if len(unlike):
            yield _Weakness(f"But {self._about_unlike(unlike)}, and that is unlike every frame that was.")

    def _frames_of_unseen_stages(self, shown: Ints) -> Ints:
        """The frames under settings that hold in none of the frames `shown`."""
        stages, of_frames = self._inputs.simulation.stages, self._inputs.stages[self._frames]
        seen = set(self._inputs.stages[shown].tolist())
        used = np.unique(of_frames).tolist()
        # Stages in a row that are alike, as in a loop of short runs, stand or fall together.
        alike: list[list[int]] = []
        for index in used:
            if alike and stages[alike[-1][-1]].counts_like(stages[index]):
                alike[-1].append(index)
            else:
                alike.append([index])
        unseen = [index for indices in alike if seen.isdisjoint(indices) for index in indices]
        frames: Ints = self._frames[np.isin(of_frames, unseen)]
        return frames


def _some_of(items: Sequence[object]) -> str:
    """The first few items, and how many more there are."""
    listed = ", ".join(map(str, items[:_MOST_NAMED]))
    return f"{listed} and {len(items) - _MOST_NAMED:,} more" if len(items) > _MOST_NAMED else listed


def _about_bounds(bounds: Bounds, frames: int) -> str:
    if frames == 1:
        return f"An error of up to {_percent(bounds.in_mean)} could have passed."
    in_mean, in_frame = _percent(bounds.in_mean), _percent(bounds.in_frame)
    return f"An error of up to {in_mean} in the mean, or {in_frame} in one frame, could have passed."


def _percent(fraction: float) -> str:
    """A bound as a percentage of two digits, rounded up so that it still holds."""
    percent = max(100 * fraction, 1e-6)
    unit = 10.0 ** (np.floor(np.log10(percent)) - 1)
    return f"{np.ceil(percent / unit) * unit:.6g}%"


def _on_one_line(text: str) -> str:
    return " ".join(text.split())
