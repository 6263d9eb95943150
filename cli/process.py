"""What the command may do to its own process, and the library may not do to someone else's."""

import atexit
import contextlib
import gc
import io
import os
import signal
import sys
from collections.abc import Iterator
from types import FrameType

_THREAD_POOLS = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OMP_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "BLIS_NUM_THREADS",
)
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for mallopt
_STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
INTERRUPTED = 130


def prepare() -> None:
    """Call it before numpy is imported."""
    # Ranks already fill the cores, and nothing here gains from threads.
    os.environ.update(dict.fromkeys(_THREAD_POOLS, "1"))
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # Closed by whoever started the command.
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        elif hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    # Under PYTHONUNBUFFERED, text goes straight to the descriptor, and what a short write leaves over is dropped.
    if isinstance(raw := getattr(sys.stdout, "buffer", None), io.FileIO):
        sys.stdout = open(raw.fileno(), "w", encoding=sys.stdout.encoding, errors="replace", closefd=False)  # noqa: SIM115
    # By default glibc hands each batch's buffers back to the kernel, and faults them in again for the next.
    with contextlib.suppress(ImportError, OSError, AttributeError):
        import ctypes

        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 128 << 20)


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """Modules live as long as the process, so looking for garbage among them, now and at exit, only costs time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Python's handlers don't run while a library waits, so there Ctrl-C must end the process by itself."""
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def settle_streams() -> None:
    """Drop what can no longer be written. Python would try again as it exits, complain, and change the status."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class StopSignals:
    """Notes a request to stop, for the loop to act on between blocks.

    Until the loop first asks there is nothing to save, so SIGTERM ends the process at once, wherever it is.
    """

    def __init__(self) -> None:
        self._received = False
        self._interrupted = False
        self._idle = False

    def listen(self) -> None:
        for number in _STOP_SIGNALS:
            signal.signal(number, self._note)
            # Python puts the deadly defaults back before MPI winds up, which would turn a finished job into a failure.
            atexit.register(signal.signal, number, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
        self._idle = os.getpid() != 1  # A container's first process gets no signal that it has no handler for.
        if self._idle:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def __call__(self) -> bool:
        if self._idle:
            self._idle = False
            signal.signal(signal.SIGTERM, self._note)
        return self._received

    def _note(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT and self._interrupted:
            os._exit(INTERRUPTED)  # A second Ctrl-C will not wait.
        self._received = True
        self._interrupted |= number == signal.SIGINT
        if number == signal.SIGINT and os.isatty(2):
            with contextlib.suppress(OSError):
                os.write(2, b"\nmpitemp: stopping at the end of this block; Ctrl-C again stops at once.\n")
