"""The outcome of a comparison."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    ok: bool
    lines: tuple[str, ...]
    """For the user. An indented line explains the one before it."""
    compared: bool = True
    """False if there was nothing to compare with."""
