"""Whether this installation can run in parallel."""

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
    try:
        launch.world()
        library = launch.library()
    except MpitempError as error:
        library = f"none: {error}"
    hosts: dict[tuple[str, str], list[int]] = defaultdict(list)
    answers = team.everyone([_answer] * team.size)
    for rank, (host, kernel, _) in enumerate(answers):
        hosts[host, kernel].append(rank)
    right = all(total == team.size * (team.size + 1) / 2 for _, _, total in answers)
    lines = [
        f"mpitemp    {__version__}, Python {platform.python_version()}, numpy {np.__version__}",
        f"MPI        {library}",
        f"ranks      {team.size} on {len(hosts)} host{'s' * (len(hosts) > 1)}",
        *(
            f"  {host}: ranks {' '.join(map(str, ranks))}; compiled kernel, {kernel}"
            for (host, kernel), ranks in hosts.items()
        ),
        f"Allreduce  {'ok' if right else 'WRONG: the ranks did not get the right sum'}"
        + " (one process; try mpirun -n 2 mpitemp doctor)" * (team.size == 1),
    ]
    return lines, right


def _answer(team: Team) -> list[tuple[str, str, float]]:
    words = np.zeros((1, 1, 1, WORDS), np.int64)
    Sums(words, 1, 1).add_counts(np.array([team.rank + 1]))
    team.add_exactly(words[0, 0])
    return team.collect((socket.gethostname(), _sums.instructions(), float(rounded(words).sum())))
