"""Calling MDAnalysis without its noise."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from mpitemp.errors import MpitempError, MpitempWarning


def complaint(error: Exception) -> str:
    """A library's error as one short line, with no full stop."""
    return " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__


@contextmanager
def quietly(problem: str, remedy: str = "") -> Iterator[None]:
    """Drop MDAnalysis's warnings, which mean nothing to our users, and report whatever it raises as bad input."""
    # Recorded rather than ignored, as MDAnalysis puts its own filters first when it is imported.
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            yield
        except MpitempError:
            raise
        except Exception as error:
            raise MpitempError(f"{problem}: {complaint(error)}.", remedy) from error
    for warning in caught:
        if issubclass(warning.category, MpitempWarning):
            warnings.warn(warning.message, stacklevel=3)
