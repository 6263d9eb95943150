"""Saying why MPI does not start.

A process that is starting MPI can say nothing itself, as MPI either waits for ever or ends it. So a child speaks for
it.
"""

import contextlib
import os
import select
import signal
from collections.abc import Iterator

PATIENCE = 30.0
"""The seconds that rank 0 waits before it warns.

The others wait longer, so that a large job that is merely slow gets one message.
"""


@contextlib.contextmanager
def lookout(rank: int, if_slow: str, if_failed: str) -> Iterator[None]:
    """Have a child process watch over the context, and write to standard error if that takes long or is never left."""
    listening, telling = os.pipe()
    try:
        child = os.fork()
    except OSError:
        child = None
    if child == 0:
        try:
            signal.signal(signal.SIGUSR1, signal.SIG_IGN)
            os.close(telling)
            if not select.select([listening], [], [], PATIENCE * (10 if rank else 1))[0]:
                os.write(2, f"{if_slow}\n".encode())
            if not os.read(listening, 1):
                os.write(2, f"{if_failed}\n".encode())
        finally:
            os._exit(0)
    try:
        yield
    finally:
        os.write(telling, b".")
        os.close(telling)
        os.close(listening)
        if child:
            with contextlib.suppress(ChildProcessError):  # If SIGCHLD is ignored.
                os.waitpid(child, 0)
