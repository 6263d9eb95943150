"""Whether this installation can run in parallel."""

import contextlib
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
    """Try an Allreduce on all ranks, and return a report and whether all is well. Only the leader calls this."""
    hosts: dict[tuple[str, str], list[int]] = defaultdict(list)
    answers = team.everyone([_answer] * team.size)
    for rank, (host, kernel, _) in enumerate(answers):
        hosts[host, kernel].append(rank)
    right = all(total == team.size * (team.size + 1) / 2 for _, _, total in answers)
    try:
        library = launch.library() + _loaded_from()
        if team.size == 1 and not _adds_alone():
            right = False
        outcome = "ok" if team.size > 1 else "ok (one process; try mpirun -n 2 mpitemp doctor)"
    except MpitempError as error:
        library, outcome = f"none: {error}", "not tried"
    lines = [
        f"mpitemp    {__version__}, Python {platform.python_version()}, numpy {np.__version__}",
        f"MPI        {library}",
        f"ranks      {team.size} on {len(hosts)} {'hosts' if len(hosts) > 1 else 'host'}",
        *(
            f"  {host}: {'ranks' if len(ranks) > 1 else 'rank'} {_as_ranges(ranks)}; compiled kernel, {kernel}"
            for (host, kernel), ranks in hosts.items()
        ),
        f"Allreduce  {outcome if right else 'WRONG: the ranks did not get the right sum'}",
    ]
    return lines, right


def _answer(team: Team) -> list[tuple[str, str, float]]:
    """Add up the ranks' numbers.

    The leader gets each rank's host, its vector instructions and the total that it saw.
    """
    words = np.zeros((1, 1, 1, WORDS), np.int64)
    Sums(words, 1, 1).add_counts(np.array([team.rank + 1]))
    team.add_exactly(words[0, 0])
    return team.collect((socket.gethostname(), _sums.instructions(), float(rounded(words).sum())))


def _adds_alone() -> bool:
    """Whether MPI starts and adds in this one process. A team of one makes no MPI calls, so nothing else shows that."""
    total = np.zeros(1)
    launch.lone_world().Allreduce(np.ones(1), total)
    return bool(total[0] == 1)


def _loaded_from() -> str:
    """A comma and the MPI library's path, which tells a wheel from the site's MPI. It is empty except on Linux."""
    with contextlib.suppress(OSError), open("/proc/self/maps", errors="replace") as maps:
        for line in maps:
            path = line.split(maxsplit=5)[-1].strip()
            if os.path.basename(path).startswith("libmpi"):
                return f", {path}"
    return ""


def _as_ranges(ranks: list[int]) -> str:
    """Ascending ranks as text, such as "0-3,8"."""
    runs: list[list[int]] = []
    for rank in ranks:
        if runs and rank == runs[-1][-1] + 1:
            runs[-1].append(rank)
        else:
            runs.append([rank])
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
