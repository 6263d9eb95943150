"""What `check` returns: a verdict for each test, and the series behind them."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.results.columns import Column
from mpitemp.results.display import Shown, View, counted
from mpitemp.results.series import Proven, Provenance
from mpitemp.units import Units

FORMAT_VERSION = 1

Status: TypeAlias = Literal["ok", "problem", "unknown", "skipped"]


@dataclass(frozen=True)
class Finding:
    """The outcome of one test of `check`.

    test: its name, such as "species" or "drift".
    status: "ok" or "problem"; "unknown" if a large fault could have passed; "skipped" where the test does not apply.
    summary, advice: what was found, and what to do about it.
    standard_errors: how far from healthy.
    values: the temperature of each part, in the result's units; or the test's own figures.
    errors: the standard errors of those temperatures, NaN where unknown.
    smallest_fault: where no problem was found, the smallest that would have been, as a fraction. The summary names it.
    """

    test: str
    status: Status
    summary: str
    standard_errors: float | None = None
    advice: str = ""
    values: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    smallest_fault: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Health(Shown, Proven):
    """What `check` found. `health["drift"]` is one test's `Finding`, and `print(health)` gives a line for each.

    findings: all of them, in order.
    frame, step, time: of each frame that was read; the last two are None where the files don't give them.
    temperature: in each frame, about the group's centre of mass and any declared flow, in `units`.
    centre_of_mass_share: the centre of mass's fraction of the kinetic energy, in each frame.
    dof: the degrees of freedom of the atoms that move.
    provenance: where it came from.
    schedule: what the thermostats ask for in each frame, if that changes; NaN where it is not known.
    """

    findings: tuple[Finding, ...]
    frame: Ints
    step: Ints | None
    time: Floats | None
    temperature: Floats
    centre_of_mass_share: Floats
    dof: float
    units: Units
    provenance: Provenance = field(default_factory=Provenance)
    schedule: Floats | None = None

    @property
    def ok(self) -> bool:
        """Whether no test found a problem."""
        return all(finding.status != "problem" for finding in self.findings)

    @property
    def outcome(self) -> str:
        """The result of the whole check, in a few words."""
        problems = [finding.test for finding in self.findings if finding.status == "problem"]
        if problems:
            return f"Problems: {', '.join(problems)}"
        if any(finding.status == "ok" for finding in self.findings):
            return "No problem found"
        return "Too few independent frames for a verdict"

    def __getitem__(self, test: str) -> Finding:
        return {finding.test: finding for finding in self.findings}[test]

    def _rows(self) -> Iterator[tuple[str, str, str]]:
        """The status, test and text of each finding. Advice that several findings share is given once."""
        given = set()
        for found in self.findings:
            advice = "" if found.advice in given else found.advice
            given.add(advice)
            status = found.status.upper() if found.status == "problem" else found.status
            yield status, found.test, f"{found.summary}. {advice}".rstrip()

    def table(self) -> dict[str, Column]:
        """A row for each finding, as columns by name."""
        texts = {name: tuple(getattr(each, name) for each in self.findings) for name in ("test", "status", "summary")}
        return {**texts, "standard_errors": np.array([each.standard_errors for each in self.findings], np.float64)}

    def __str__(self) -> str:
        width = max(len(finding.test) for finding in self.findings)
        return "\n".join(f"{status:8} {test:{width}}  {text}" for status, test, text in self._rows())

    def _view(self) -> View:
        heading = f"Health of {counted(len(self.frame), 'frame')}. {self.outcome}"
        notes = [str(self.evidence)] if self.evidence else []
        return View(heading, [("status", "test", "finding"), *self._rows()], notes)

    def to_json(self) -> str:
        """The text that `mpitemp check --json` prints."""
        document = {
            "format": "mpitemp check",
            "format_version": FORMAT_VERSION,
            "ok": self.ok,
            "frames": len(self.frame),
            "temperature_unit": self.units.temperature,
            "inputs": self.provenance.inputs,
            "provenance": asdict(self.provenance),
            "findings": [asdict(finding) for finding in self.findings],
        }
        return json.dumps(_finite(document), indent=2) + "\n"


def _finite(value: Any) -> Any:
    """A document with None in place of each NaN or infinity, which JSON cannot hold."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
