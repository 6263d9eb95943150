"""How mpitemp tells its user that something is wrong, doubtful or worth knowing."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, Literal, NamedTuple, TypeAlias

ClearedBy: TypeAlias = Literal["energy", "every energy", "temperature", "nothing"]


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
    """The run was asked to stop, and all ranks did so at the end of a block, with `done` of `total` frames measured.

    In a job of several runs the `unit` is "runs", and those are counted instead.
    """

    def __init__(self, done: int = 0, total: int = 0, unit: str = "frames") -> None:
        super().__init__(done, total, unit)
        self.done, self.total, self.unit = done, total, unit

    def __str__(self) -> str:
        return f"stopped after {self.done} of {self.total} {self.unit}"


class MpitempWarning(UserWarning):
    """The result may not be what the user means."""


class MpitempNote(MpitempWarning):
    """Nothing is wrong, but the user should know."""


class Doubt(NamedTuple):
    """Something that could change the answer, and that was not understood or had to be assumed."""

    problem: str
    """What it is, and where: "fix acme/melt (log.lammps, line 31) is not known." It is one sentence."""
    remedy: str = ""
    """What would settle it."""
    cleared_by: ClearedBy = "temperature"
    """Which of the run's own numbers it would have spoilt, so that a match with those shows it to be harmless.

    A doubt about masses, units or the meaning of velocities spoils every "energy". One that may touch the count of
    freedom shows only in a "temperature". No match says anything of frames that are missing, or of another run.
    What may change from frame to frame is cleared only by "every energy", which is a match in each of its frames.
    """
    stages: frozenset[int] | None = None
    """The stages of the simulation that it bears on; None for all."""
    group: str | None = None
    """The group that it is about, if only a match for that group's own compute can clear it."""
    about_count: bool = False
    """It is only about the count of freedom, so a user who gives that by a flag has settled it."""
    shown: bool = False
    """The user has been warned of it already."""


_doubts: ContextVar[list[Doubt] | None] = ContextVar("doubts of the job", default=None)


@contextmanager
def collecting_doubts() -> Iterator[list[Doubt]]:
    """The doubts and warnings that arise within the context. Whoever collects them must warn of those that remain."""
    doubts: list[Doubt] = []
    token = _doubts.set(doubts)
    try:
        yield doubts
    finally:
        _doubts.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop every warning, note and doubt, as for a first look at a file that will be opened again."""
    with warnings.catch_warnings(action="ignore"), collecting_doubts():
        yield


def doubt(*doubts: Doubt) -> None:
    """Raise doubts. Each becomes a warning at the end of the job, unless the run's own numbers clear it."""
    collected = _doubts.get()
    if collected is None:
        show_doubts(doubts)
        return
    for each in doubts:
        is_sure_to_stay = each.cleared_by == "nothing" and each.stages is None
        if is_sure_to_stay:  # The user should not wait for the end of a long job to hear of it.
            show_doubts([each])
        collected.append(each._replace(shown=True) if is_sure_to_stay else each)


def show_doubts(doubts: Iterable[Doubt]) -> None:
    """Warn of those that the user has not heard of yet."""
    for each in doubts:
        if not each.shown:
            caution(each.problem, each.remedy)


def warn(problem: str, remedy: str = "", group: str | None = None, cleared_by: ClearedBy = "temperature") -> None:
    """Warn at once that the result may be wrong, and say what to do. It also counts as a `Doubt` with these fields."""
    doubt(Doubt(problem, remedy, cleared_by, group=group, shown=True))
    caution(problem, remedy)


def caution(problem: str, remedy: str = "") -> None:
    """Warn of something that casts no doubt on whether the numbers given are the engine's."""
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
