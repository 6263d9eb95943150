"""How mpitemp tells its user that something is wrong, doubtful or worth knowing."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


def _message(problem: str, remedy: str) -> str:
    return f"{problem}\n  {remedy}" if remedy else problem


class MpitempError(Exception):
    """Bad input or usage. The `problem` says what is wrong and where, and the `remedy` what to do about it."""

    def __init__(self, problem: str, remedy: str = "") -> None:
        super().__init__(_message(problem, remedy))
        self.problem, self.remedy = problem, remedy


class FileMissing(MpitempError):
    """A file could not be read because the system does not find it."""


class Stopped(Exception):
    """The run was asked to stop, and all ranks did so at the end of a block, with `done` of `total` frames measured."""

    def __init__(self, done: int = 0, total: int = 0) -> None:
        super().__init__(done, total)
        self.done, self.total = done, total

    def __str__(self) -> str:
        return f"stopped after {self.done} of {self.total} frames"


class MpitempWarning(UserWarning):
    """The result may not be what the user means."""


class MpitempNote(MpitempWarning):
    """Nothing is wrong, but the user should know."""


def warn(problem: str, remedy: str = "") -> None:
    """Warn that the result may not be what the user means, and say what to do."""
    warnings.warn(_message(problem, remedy), MpitempWarning, stacklevel=_callers_level())


def note(message: str) -> None:
    """Tell the user of something that is not wrong."""
    warnings.warn(message, MpitempNote, stacklevel=_callers_level())


def _callers_level() -> int:
    """The stack level of the first caller outside mpitemp, so that Python shows the user's own line."""
    frame: FrameType | None = sys._getframe(1)
    level = 1
    while frame and str(frame.f_globals.get("__name__")).startswith(
        ("mpitemp", "MDAnalysis", "functools", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    return level


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Show each of our warnings once. Python's own record of them is wiped whenever a library touches the filters."""
    show, said = warnings.showwarning, set[str]()

    def show_new(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, MpitempWarning) or str(message) not in said:
            said.add(str(message))
            show(message, category, *where, **more)

    warnings.showwarning = show_new
    try:
        yield
    finally:
        if warnings.showwarning is show_new:
            warnings.showwarning = show
