"""What `check` returns: a verdict for each test, and the series behind them."""

import json
import math
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, TypeAlias

from mpitemp.arrays import Floats, Ints
from mpitemp.results.series import Provenance
from mpitemp.units import Units

FORMAT_VERSION = 1

Status: TypeAlias = Literal["ok", "problem", "unknown", "skipped"]


@dataclass(frozen=True)
class Finding:
    test: str
    status: Status
    """`unknown` with too few frames to tell; `skipped` where the test does not apply."""
    summary: str
    standard_errors: float | None = None
    """How far from healthy."""
    advice: str = ""
    values: dict[str, float] = field(default_factory=dict)
    """Temperatures by part; or the test's own figures."""


@dataclass(frozen=True, eq=False)
class Health:
    findings: tuple[Finding, ...]
    frame: Ints
    step: Ints | None
    time: Floats | None
    temperature: Floats
    """About the group's centre of mass."""
    centre_of_mass_share: Floats
    """Of the kinetic energy."""
    dof: float
    units: Units
    provenance: Provenance = field(default_factory=Provenance)

    @property
    def ok(self) -> bool:
        """No test found a problem."""
        return all(finding.status != "problem" for finding in self.findings)

    def __getitem__(self, test: str) -> Finding:
        return {finding.test: finding for finding in self.findings}[test]

    def __str__(self) -> str:
        width = max(len(finding.test) for finding in self.findings)
        lines, given = [], set()
        for found in self.findings:
            status = found.status.upper() if found.status == "problem" else found.status
            advice = "" if found.advice in given else found.advice
            given.add(advice)
            lines.append(f"{status:8} {found.test:{width}}  {found.summary}. {advice}".rstrip())
        return "\n".join(lines)

    def to_json(self) -> str:
        document = {
            "format": "mpitemp check",
            "format_version": FORMAT_VERSION,
            "ok": self.ok,
            "frames": len(self.frame),
            "temperature_unit": self.units.temperature,
            "inputs": self.provenance.inputs,
            "findings": [asdict(finding) for finding in self.findings],
        }
        return json.dumps(_finite(document), indent=2) + "\n"


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
