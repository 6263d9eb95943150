"""What the command may do to its own process, and the library may not do to someone else's."""

import contextlib
import os
import signal
import sys
from types import FrameType

_THREAD_POOLS = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OMP_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "BLIS_NUM_THREADS",
)
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for mallopt
INTERRUPTED = 130


def prepare() -> None:
    """Call it before numpy is imported."""
    # Ranks already fill the cores, and nothing here gains from threads.
    os.environ.update(dict.fromkeys(_THREAD_POOLS, "1"))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    # By default glibc hands each batch's buffers back to the kernel, and faults them in again for the next.
    with contextlib.suppress(ImportError, OSError, AttributeError):
        import ctypes

        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 128 << 20)


class StopSignals:
    """Notes a request to stop, for the engine to act on between blocks."""

    def __init__(self) -> None:
        self._received = False
        self._interrupted = False

    def listen(self) -> None:
        for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._note)

    def __call__(self) -> bool:
        return self._received

    def _note(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT and self._interrupted:
            os._exit(INTERRUPTED)  # A second Ctrl-C will not wait.
        self._received = True
        self._interrupted |= number == signal.SIGINT
