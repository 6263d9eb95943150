"""AMBER."""

from pathlib import Path

from mpitemp.model.advice import Advice

TOPOLOGIES = ()
ADVICE = Advice("AMBER")


def recognises(path: Path, start: str) -> str | None:
    return None
