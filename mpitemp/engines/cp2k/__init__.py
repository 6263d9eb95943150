"""CP2K."""

from pathlib import Path

from mpitemp.model.advice import Advice

TOPOLOGIES = ()
ADVICE = Advice("CP2K")


def recognises(path: Path, start: str) -> str | None:
    return None
