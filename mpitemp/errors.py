"""How mpitemp tells its user that something is wrong, doubtful or worth knowing."""

import warnings


class MpitempError(Exception):
    """Bad input or usage. The first line says what and where; the lines after it say what to do."""

    def __init__(self, problem: str, remedy: str = "") -> None:
        super().__init__(f"{problem}\n  {remedy}" if remedy else problem)


class Stopped(Exception):
    """The run was asked to stop, and all ranks did so at the end of a block."""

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
    warnings.warn(f"{problem}\n  {remedy}" if remedy else problem, MpitempWarning, stacklevel=2)


def note(message: str) -> None:
    warnings.warn(message, MpitempNote, stacklevel=2)
