"""What this process is doing, for a front end that wants to say so when it takes a while."""

from collections.abc import Iterator
from contextlib import contextmanager

current: list[str] = []
"""The innermost comes last."""


@contextmanager
def doing(what: str) -> Iterator[None]:
    current.append(what)
    try:
        yield
    finally:
        current.pop()
