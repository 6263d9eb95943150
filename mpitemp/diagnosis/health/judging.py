"""The rule by which a gap is a problem, no problem, or not known to be either.

A problem must be both beyond chance and large enough to matter: a long run resolves the small errors that any time
step makes. A fault must not become its own error bar, so chance is never allowed more than the thermal scatter of a
single frame can explain. And a test passes only if it would have seen a fault of a size that is worth looking for.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from mpitemp.results.health import Finding, Status
from mpitemp.results.statistics.noise import as_student

MATTERS = 0.01
LARGE = 0.25
"""A test that would miss a temperature that is off by this share gives no verdict."""
BEYOND_CHANCE = 4.0
"""How many standard errors a gap must be, at least, to be no accident."""
BEYOND_ONE_FRAME = 5.0
"""The same, in units of the thermal scatter of a single frame, which no mean's error can exceed."""
MORE_FRAMES = "Analyse more frames, spread over a longer time."

_RARE = 3.6
"""As a normal deviate, how rare a gap must be where its error is itself uncertain."""
_NINE_IN_TEN = 1.3
"""A fault that is this many errors above the threshold is caught nine times in ten."""


class Outcome(NamedTuple):
    """What one test found."""

    finding: Finding
    observation: str
    """What was measured, without any judgement of it. It stands alone where there are too few frames for one."""
    is_certain: bool = False
    """The verdict needs no error bar, and so holds however few the frames are."""


class Departure(NamedTuple):
    """How far a measured figure is from the healthy one."""

    value: float
    error: float
    """Its standard error; NaN if that is not known."""
    freedom: float
    """How well the error is known, as the degrees of freedom of a χ²."""
    one_frame: float
    """The largest standard error that thermal scatter could give it, however slow that is."""
    matters: float
    """The least gap that is worth reporting."""
    rarity: float = _RARE
    """The normal deviate that it must be as rare as. It is higher for the worst of many."""

    @property
    def _reach_of_error(self) -> float:
        if math.isnan(self.error):
            return math.inf
        return self.error * max(BEYOND_CHANCE, as_student(self.rarity, self.freedom))

    @property
    def threshold(self) -> float:
        """The least gap that is a problem."""
        return max(min(self._reach_of_error, BEYOND_ONE_FRAME * self.one_frame), self.matters)

    @property
    def is_problem(self) -> bool:
        return abs(self.value) > self.threshold

    @property
    def is_suspect(self) -> bool:
        """Whether it would be a problem if its error were surer."""
        return self.size > BEYOND_CHANCE * self.rarity / _RARE and abs(self.value) > self.matters

    @property
    def _scatter(self) -> float:
        return self.error if self.error < self.one_frame else self.one_frame

    @property
    def size(self) -> float:
        """The gap in standard errors; or at least that, where the error is not known."""
        return abs(self.value) / max(self._scatter, 1e-12 * abs(self.value), 1e-300)

    @property
    def smallest_seen(self) -> float:
        """The smallest true gap that would be called a problem nine times in ten."""
        return self.threshold + _NINE_IN_TEN * self._scatter

    @property
    def in_words(self) -> str:
        """Its size, as in "2.1 standard errors"."""
        words = in_errors(self.size)
        if self._scatter == self.one_frame and self.size < 1000:
            words = f"at least {words}"
        if self.size > BEYOND_CHANCE and abs(self.value) <= self.matters:
            words += ", too little to matter"
        return words


def in_errors(size: float) -> str:
    """A number of standard errors, in words."""
    return f"{abs(size):.1f} standard errors" if abs(size) < 1000 else "over 1,000 standard errors"


def as_percentage(share: float) -> str:
    """A bound, rounded up to two digits."""
    place = 10.0 ** (math.floor(math.log10(100 * share)) - 1)
    return f"{math.ceil(100 * share / place - 1e-9) * place:,.10g}%"


def passed(finding: Finding, fault: str, smallest: float, large: float = LARGE) -> Finding:
    """The finding of a test that saw nothing wrong, and would have seen a `fault` of the relative size `smallest`."""
    status: Status = "ok"
    summary, advice = f"{finding.summary}; {fault} of {as_percentage(smallest)} would have shown", ""
    if smallest > large:
        status, advice = "unknown", MORE_FRAMES
        summary = f"{finding.summary}; but {fault} of up to {as_percentage(smallest)} could have passed"
    return replace(finding, status=status, summary=summary, advice=advice, smallest_fault=smallest)


def verdict(finding: Finding, gap: Departure, fault: str, smallest: float, large: float = LARGE) -> Finding:
    """The `finding` if the gap is a problem, and otherwise as `passed` makes it, unless the gap is suspect."""
    if gap.is_problem:
        return finding
    if gap.is_suspect:
        summary = f"{finding.summary}; but that error is too uncertain for a verdict"
        return replace(finding, status="unknown", summary=summary, advice=MORE_FRAMES)
    return passed(finding, fault, smallest, large)


def undecided(outcome: Outcome) -> Finding:
    """The finding without its verdict, for a run of too few frames."""
    if outcome.finding.status == "skipped" or outcome.is_certain:
        return outcome.finding
    summary = f"{outcome.observation}; too few frames for a verdict"
    return replace(
        outcome.finding,
        status="unknown",
        summary=summary,
        standard_errors=None,
        advice=MORE_FRAMES,
        smallest_fault=None,
    )


def skipped(finding: Finding, why: str) -> Finding:
    """The finding of a test that does not apply to this run."""
    return replace(finding, status="skipped", summary=why, standard_errors=None, advice="", smallest_fault=None)
