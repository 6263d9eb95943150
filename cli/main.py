"""The program: from flags to an exit status."""

import contextlib
import io
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from mpitemp.errors import MpitempError, Stopped
from mpitemp.parallel.launch import join, launch_in

from . import flags, process
from .console import Console

BAD_INPUT, RESUMABLE, PIPE_CLOSED = 2, 75, 141


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    launch = None if "--no-mpi" in argv else launch_in(os.environ)
    first = launch is None or launch.rank == 0
    comm = None
    try:
        with contextlib.nullcontext() if first else contextlib.redirect_stdout(io.StringIO()):
            arguments = flags.parser().parse_args(argv)
        signals = process.StopSignals()
        if arguments.command in ("run", "profile", "check"):
            signals.listen()
        process.prepare()
        comm = join() if launch else None
        first = first if comm is None else comm.Get_rank() == 0
        status = _execute(arguments, comm, signals)
        sys.stdout.flush()
        return status
    except MpitempError as error:
        Console(first).say([f"mpitemp: error: {error}"])
        if comm is None and not first:
            _let_first_rank_speak()
        return BAD_INPUT
    except Stopped as stopped:
        saved = arguments.output is not None
        advice = "run the same command with --resume to carry on" if saved else "with -o FILE it could be resumed"
        Console(first).say([f"mpitemp: {stopped}; {advice}."])
        return RESUMABLE if saved else process.INTERRUPTED
    except KeyboardInterrupt:
        return process.INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED


def _let_first_rank_speak() -> None:
    """Some launchers kill every process as soon as one fails."""
    import time

    time.sleep(0.5)


def _execute(arguments: Namespace, comm: Any, signals: process.StopSignals) -> int:
    from mpitemp.parallel.team import Team

    from . import commands

    team = Team(comm, signals)
    console = Console(team.leads, getattr(arguments, "quiet", False))
    console.catch_warnings()
    command = getattr(commands, arguments.command)
    try:
        status: int = team.share(team.lead(lambda: command(arguments, team, console)))
    except Exception as error:
        console.say([])
        if team.in_step:
            raise _as_reported(error, team.leads) from None
        # The others cannot be told, and must not be left waiting.
        Console().say([f"mpitemp: error: on rank {team.rank}: {_as_reported(error, True)}"])
        if comm is not None:
            comm.Abort(BAD_INPUT)
        return BAD_INPUT
    return status


def _as_reported(error: Exception, speaks: bool) -> Exception:
    if isinstance(error, MpitempError | Stopped | BrokenPipeError):
        return error
    if isinstance(error, MemoryError):
        return MpitempError("out of memory.", "Use more ranks with --split atoms, or fewer ranks on each node.")
    if isinstance(error, OSError):
        return MpitempError(f"{error.filename or 'input or output failed'}: {error.strerror or error}.")
    if speaks and os.environ.get("MPITEMP_TRACEBACK"):
        import traceback

        traceback.print_exception(error)
    return MpitempError(
        f"unexpected {type(error).__name__}: {error}",
        "This is a fault in mpitemp. Please report it, with the output of the same command under MPITEMP_TRACEBACK=1.",
    )
