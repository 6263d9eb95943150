"""What this process is doing, for a front end that wants to say so when it takes a while."""

from collections.abc import Iterator
from contextlib import contextmanager

current: list[str] = []
"""The activities that are under way, with the innermost last."""


@contextmanager
def doing(what: str) -> Iterator[None]:
    """Note for the length of the context that this process is doing `what`."""
    current.append(what)
    try:
        yield
    finally:
        current.pop()
