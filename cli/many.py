"""Whether a command line names several runs, or the files of one."""

from argparse import Namespace

from mpitemp.errors import MpitempError
from mpitemp.plan.inputs.folders import names_a_run
from mpitemp.readers.files.filesets import expand


def runs_of(arguments: Namespace) -> list[str] | None:
    """The runs, if each argument is one of its own; None if the arguments are one run, or its files in order."""
    given: list[str] = arguments.trajectory
    if arguments.replicas:
        return [name for argument in given for name in _expanded(argument)]
    # The files of one run may be many thousands, so only the ends of the list are looked at.
    if len(given) > 1 and any(map(names_a_run, (*given[:2], given[-1]))):
        return given
    if not getattr(arguments, "average", False):
        return None
    if len(given) == 1 and names_a_run(given[0]):
        return given
    raise MpitempError(
        "--average needs several runs, and files that are given together are taken as the parts of one.",
        "Give the runs' folders, or add --replicas to take each file as a run of its own.",
    )


def _expanded(argument: str) -> list[str]:
    """The files that a pattern in quotes stands for. Any other argument, and a set of files by rank, is one run."""
    if "*" not in argument or "%" in argument:
        return [argument]
    return [str(path) for files in expand([argument]) for path in files]
