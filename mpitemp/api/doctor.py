"""Whether this installation can run in parallel."""

import contextlib
import itertools
import os
import platform
import socket
from collections import defaultdict

import numpy as np

from mpitemp import __version__, _sums
from mpitemp.errors import MpitempError
from mpitemp.parallel import launch
from mpitemp.parallel.team import Team
from mpitemp.physics.sums import WORDS, Sums, rounded


def examine(team: Team) -> tuple[list[str], bool]:
    """For the leader: a report, and whether all is well."""
    hosts: dict[tuple[str, str], list[int]] = defaultdict(list)
    answers = team.everyone([_answer] * team.size)
    for rank, (host, kernel, _) in enumerate(answers):
        hosts[host, kernel].append(rank)
    right = all(total == team.size * (team.size + 1) / 2 for _, _, total in answers)
    try:
        library = launch.library() + _loaded_from()
        right &= team.size > 1 or _adds_alone()
        outcome = "ok" + " (one process; try mpirun -n 2 mpitemp doctor)" * (team.size == 1)
    except MpitempError as error:
        library, outcome = f"none: {error}", "not tried"
    lines = [
        f"mpitemp    {__version__}, Python {platform.python_version()}, numpy {np.__version__}",
        f"MPI        {library}",
        f"ranks      {team.size} on {len(hosts)} host{'s' * (len(hosts) > 1)}",
        *(
            f"  {host}: rank{'s' * (len(ranks) > 1)} {_as_ranges(ranks)}; compiled kernel, {kernel}"
            for (host, kernel), ranks in hosts.items()
        ),
        f"Allreduce  {outcome if right else 'WRONG: the ranks did not get the right sum'}",
    ]
    return lines, right


def _answer(team: Team) -> list[tuple[str, str, float]]:
    words = np.zeros((1, 1, 1, WORDS), np.int64)
    Sums(words, 1, 1).add_counts(np.array([team.rank + 1]))
    team.add_exactly(words[0, 0])
    return team.collect((socket.gethostname(), _sums.instructions(), float(rounded(words).sum())))


def _adds_alone() -> bool:
    """A team of one makes no MPI calls, so this is the only sign that the library starts."""
    total = np.zeros(1)
    launch.lone_world().Allreduce(np.ones(1), total)
    return bool(total[0] == 1)


def _loaded_from() -> str:
    """The library's file tells a wheel from the site's MPI. Linux lists it."""
    with contextlib.suppress(OSError), open("/proc/self/maps", errors="replace") as maps:
        for line in maps:
            path = line.split(maxsplit=5)[-1].strip()
            if os.path.basename(path).startswith("libmpi"):
                return f", {path}"
    return ""


def _as_ranges(ranks: list[int]) -> str:
    runs = [[rank for _, rank in run] for _, run in itertools.groupby(enumerate(ranks), lambda at: at[1] - at[0])]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
