"""How each compute compared with the run's own numbers, and how the user is told."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from mpitemp.arrays import Ints
from mpitemp.diagnosis.causes import Cause, as_sentence
from mpitemp.diagnosis.proof import Proof
from mpitemp.errors import Doubt, MpitempError
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.results.evidence import Evidence
from mpitemp.results.series import Results
from mpitemp.results.verdict import Verdict
from mpitemp.spelling import option


@dataclass(frozen=True)
class ComputeVerdict:
    """How one compute compares with the run's own numbers."""

    compute: str
    results: Results
    """What was compared."""
    frames: Ints
    """The trajectory's frames in which it was."""
    statement: str
    proof: Proof | None = None
    """What the agreement shows; None if the compute differs."""
    cause: Cause | None = None
    """Why it differs."""
    at_hand: str = ""
    """A flag or a doubt that could be why, as a sentence."""
    remarks: tuple[str, ...] = ()
    """Further sentences that go with the statement."""
    beside: bool = False
    """The compute is the run's own, which was measured beside the quantity that the user asked for."""

    def explanation(self) -> list[str]:
        """The sentences that follow the statement. A cause that fits comes first, and a guess after what is at hand."""
        if self.cause is None:
            return list(self.remarks)
        causes = [self.at_hand, self.cause.text] if self.cause.is_guess else [self.cause.text, self.at_hand]
        return [*(as_sentence(each) for each in causes if each), *self.remarks]


class Judgement(NamedTuple):
    """The verdict on each compute that could be compared, or the reason why none could."""

    computes: tuple[ComputeVerdict, ...] = ()
    uncompared: tuple[str, ...] = ()
    """The computes of the result that the run did not report."""
    lack: MpitempError | None = None
    changed: tuple[str, ...] = ()
    """The computes that the flags have made another quantity than the engine's of that name."""

    @property
    def failures(self) -> list[ComputeVerdict]:
        return [each for each in self.computes if each.proof is None]

    def beside_another_result(self) -> "Judgement":
        """The judgement of computes that the user does not see, as they were measured only to be compared."""
        return Judgement(tuple(replace(each, beside=True) for each in self.computes), lack=self.lack)

    def mended_by(self, own: "Judgement") -> "Judgement":
        """The judgement in which the run's own computes stand in for those that differ, or for all if none compared."""
        if own.lack:
            return self
        if self.lack:
            return own._replace(uncompared=self.uncompared)
        by_name = {each.compute: each for each in own.computes}
        verdicts = (each if each.proof else by_name.get(each.compute, each) for each in self.computes)
        changed = tuple(each.compute for each in self.failures if each.compute in by_name)
        return self._replace(computes=tuple(verdicts), changed=changed)

    def explained_by(self, doubts: Sequence[Doubt], inputs: Inputs) -> "Judgement":
        """The judgement with any flag or doubt that could make a compute differ."""
        at_hand = _cause_at_hand(doubts, inputs)
        return self._replace(computes=tuple(replace(each, at_hand=at_hand) for each in self.computes))

    def verdict(self, evidence: Evidence, output: str) -> Verdict:
        """What `verify` returns. `output` is the engine's word for the numbers that it reports."""
        if self.lack:
            return Verdict(False, tuple(f"Nothing was verified: {self.lack}".splitlines()), compared=False)
        lines = []
        for each in self.computes:
            lines += [each.statement, *(f"  {sentence}" for sentence in each.explanation())]
            if each.beside:
                lines.append(f"  That is the run's own {each.compute}, measured beside what was asked for.")
        if self.uncompared:
            lines.append(f"Not in the run's {output}, so not verified: {', '.join(self.uncompared)}.")
        if evidence.status == "unverified":
            lines += [f"A doubt is left: {doubt}" for doubt in evidence.doubts]
        return Verdict(evidence.ok, tuple(lines))


def _cause_at_hand(doubts: Sequence[Doubt], inputs: Inputs) -> str:
    """A flag that replaces what the run stated, or else the first doubt that would spoil a comparison."""
    request = inputs.request
    if request.finite_difference:
        return f"{option('finite_difference', True)} only estimates the velocities."
    if inputs.simulation.files:
        replacing = {"mass": request.masses, "constraints": request.constraints, "velocity_unit": request.velocity_unit}
        flags = [option(name) for name, given in replacing.items() if given]
        if flags:
            return f"it was compared with {' and '.join(flags)} as given, in place of what the run's files say."
    for each in doubts:
        if each.cleared_by != "nothing":
            return f"this doubt may explain it: {each.problem.splitlines()[0]}"
    return ""
