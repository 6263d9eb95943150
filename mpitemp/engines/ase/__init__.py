"""ASE."""

from pathlib import Path

from mpitemp.model.advice import Advice

TOPOLOGIES = ()
ADVICE = Advice("ASE")


def recognises(path: Path, start: str) -> str | None:
    return None
