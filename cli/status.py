"""A line on the terminal that says what a slow phase is, and is gone before anything else is printed."""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator

from mpitemp import activity

_AFTER, _EVERY = 1.0, 0.2
"""Seconds."""


class Status:
    def __init__(self, is_wanted: Callable[[], bool]) -> None:
        self._is_wanted, self._lock, self._done = is_wanted, threading.RLock(), threading.Event()
        self._shown, self._quiet_since = 0, time.monotonic()

    def start(self) -> None:
        threading.Thread(target=self._tick, daemon=True).start()

    def stop(self) -> None:
        with self.cleared():
            self._done.set()

    @contextlib.contextmanager
    def cleared(self) -> Iterator[None]:
        with self._lock:
            self._write("")
            yield
            self._quiet_since = time.monotonic()

    def _tick(self) -> None:
        while not self._done.wait(_EVERY):
            with self._lock:
                waited, phases = time.monotonic() - self._quiet_since, activity.current[-1:]
                slow = phases and waited > _AFTER - _EVERY and self._is_wanted() and not self._done.is_set()
                self._write(f"{phases[0]} ({waited:.0f} s)"[: shutil.get_terminal_size().columns - 1] if slow else "")

    def _write(self, text: str) -> None:
        if text or self._shown:
            with contextlib.suppress(OSError):
                sys.stderr.write(f"\r{text:{self._shown}}\r")
                sys.stderr.flush()
            self._shown = len(text)
