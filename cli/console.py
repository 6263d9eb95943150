"""Everything that goes to standard error: warnings, progress and closing lines."""

import contextlib
import os
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

from mpitemp.errors import MpitempNote, MpitempWarning

from .status import Status

_TERMINALS = ("/dev/pts/", "/dev/tty")
_BAR_WIDTH = 80
_BAR_AFTER = 0.5
"""Seconds. A short run neither shows a bar nor pays for importing one."""


class Console:
    def __init__(self, speaks: bool = True, quiet: bool = False) -> None:
        self._speaks, self._quiet = speaks, quiet
        self._said: set[str] = set()
        self._bar: Any = None
        self._started = time.monotonic()
        self.status = Status(lambda: self._bar is None)

    @contextlib.contextmanager
    def telling_of_slow_phases(self) -> Iterator[None]:
        if self._speaks and self._shows_bar:
            self.status.start()
        try:
            yield
        finally:
            self.status.stop()

    def catch_warnings(self) -> None:
        warnings.simplefilter("always", MpitempWarning)
        warnings.showwarning = self._show

    def _show(self, message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, MpitempWarning) and str(message) not in self._said:
            self._said.add(str(message))
            if not issubclass(category, MpitempNote):
                self.say([f"mpitemp: warning: {message}"])
            elif not self._quiet:
                self.say([f"mpitemp: note: {message}"])

    def say(self, lines: Iterable[str]) -> None:
        self._close_bar()
        if self._speaks:
            text = "".join(f"{line}\n" for line in lines)
            # A log that is closed or full is no reason to lose the result.
            with self.status.cleared(), contextlib.suppress(OSError):
                sys.stderr.write(text)
                sys.stderr.flush()

    def progress(self, done: int, total: int, unit: str = "frames") -> None:
        if self._bar is None and done < total and time.monotonic() - self._started > _BAR_AFTER and self._shows_bar:
            from tqdm import tqdm

            tqdm.monitor_interval = 0
            # Left to itself, tqdm draws nothing on a terminal that reports no size, as in many containers.
            width = min(terminal_width(), _BAR_WIDTH)
            with self.status.cleared():
                self._bar = tqdm(total=total, initial=done, unit=f" {unit}", leave=False, ncols=width, nrows=24)
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        if done == total:
            self._close_bar()

    @property
    def _shows_bar(self) -> bool:
        return not self._quiet and writes_to_terminal(sys.stderr)

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def terminal_width() -> int:
    import shutil

    return shutil.get_terminal_size().columns - 1


def writes_to_terminal(stream: TextIO) -> bool:
    """mpirun gives its ranks pipes or terminals, and copies them to its own streams. Linux shows what those are."""
    with contextlib.suppress(OSError, ValueError):
        process, descriptor = os.getppid(), stream.fileno()
        own = os.readlink(f"/proc/self/fd/{descriptor}")
        for _ in range(4 if own.startswith(("pipe:", *_TERMINALS)) else 0):
            with open(f"/proc/{process}/stat") as file:
                name, _, rest = file.read().partition("(")[2].rpartition(")")
            theirs = os.readlink(f"/proc/{process}/fd/{descriptor}")
            if name.startswith(("mpirun", "mpiexec", "prterun", "orterun")):
                return theirs.startswith(_TERMINALS)
            if theirs != own and not name.startswith("hydra_pmi"):
                break
            process = int(rest.split()[1])
    return stream.isatty() and "OMPI_COMM_WORLD_SIZE" not in os.environ
