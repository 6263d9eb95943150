"""Whether a result is the number that the engine reported or aimed at and, if not, why."""

from mpitemp.diagnosis.expectation import expect
from mpitemp.diagnosis.verdict import Verdict
from mpitemp.diagnosis.verification import verify

__all__ = ["Verdict", "expect", "verify"]
