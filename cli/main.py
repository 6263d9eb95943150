"""The program: from flags to an exit status."""

import contextlib
import importlib
import io
import os
import sys
import time
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from mpitemp import spelling
from mpitemp.errors import MpitempError, Stopped

from . import process
from .console import Console

BAD_INPUT, RESUMABLE, PIPE_CLOSED = 2, 75, 141
_SAVE_THEIR_WORK = ("run", "profile", "atoms", "check")


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    # Before anything else is imported: that can take seconds from a busy file system, and the default is to die.
    signals = process.StopSignals()
    if argv and argv[0] in _SAVE_THEIR_WORK:
        signals.listen()
    process.prepare()
    spelling.on_command_line = True
    spelling.typed_words = tuple(argv)
    try:
        return _run(argv, signals)
    except KeyboardInterrupt:
        return process.INTERRUPTED
    finally:
        process.settle_streams()


def _run(argv: Sequence[str], signals: process.StopSignals) -> int:
    from mpitemp.parallel.launch import join, own_launch

    from . import flags

    launch, why_alone = (None, "") if "--no-mpi" in argv else own_launch()
    first = launch is None or launch.rank == 0
    comm = None
    try:
        with contextlib.nullcontext() if first else contextlib.redirect_stdout(io.StringIO()):
            arguments = flags.parser().parse_args([word for word in argv if word != "--no-mpi"])
        if why_alone and not getattr(arguments, "quiet", False):
            Console().say([f"mpitemp: note: {why_alone}"])
        with process.interruptible():
            comm = join(launch)
        first = first if comm is None else comm.Get_rank() == 0
        return _execute(arguments, comm, signals)
    except MpitempError as error:
        Console(first).say([f"mpitemp: error: {error}"])
        if comm is None and not first:
            _wait_for_message()
        return BAD_INPUT
    except Stopped as stopped:
        saved = arguments.output is not None
        advice = "run the same command with --resume to carry on" if saved else "with -o FILE it could be resumed"
        Console(first).say([f"mpitemp: {stopped}; {advice}."])
        return RESUMABLE if saved else process.INTERRUPTED
    except BrokenPipeError:
        return PIPE_CLOSED


def _wait_for_message() -> None:
    """Some launchers kill every process as soon as one fails, and drop what they had yet to print."""
    time.sleep(0.5)


def _execute(arguments: Namespace, comm: Any, signals: process.StopSignals) -> int:
    try:
        with process.importing():
            from mpitemp.file_guard import guarding_inputs
            from mpitemp.parallel.team import Team

            from . import commands

            # On every rank now, or the others would import it only once the leader was waiting for them.
            if arguments.command in (*_SAVE_THEIR_WORK, "info"):
                importlib.import_module(f"mpitemp.api.{arguments.command}")
    except Exception as error:  # The installation may be broken on this node alone.
        if comm is None:
            raise _as_reported(error, True) from None
        return _abort(comm, error)

    team = Team(comm, signals)
    console = Console(team.leads, getattr(arguments, "quiet", False))
    console.catch_warnings()

    def work() -> int:
        pictures = [arguments.plot] if getattr(arguments, "plot", None) else []
        with console.telling_of_slow_phases(), guarding_inputs(*pictures):
            status: int = getattr(commands, arguments.command)(arguments, team, console)
        sys.stdout.flush()
        return status

    try:
        status: int = team.share(team.lead(work))
    except Exception as error:
        console.say([])
        if team.in_step:
            raise _as_reported(error, team.leads) from None
        return _abort(comm, error)
    return status


def _abort(comm: Any, error: Exception) -> int:
    """The other ranks cannot be told, and must not be left waiting."""
    Console().say([f"mpitemp: error: on rank {comm.Get_rank()}: {_as_reported(error, True)}"])
    _wait_for_message()
    comm.Abort(BAD_INPUT)
    return BAD_INPUT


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
