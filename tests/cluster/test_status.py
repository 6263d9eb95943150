"""On a terminal, a slow phase says what it is."""

import os
import pty
import subprocess
import sys

from support.trajectory_files import DATA

SLOW = """
import sys, time
from mpitemp.cli.main import main
from mpitemp.plan.inputs import topologies
load = topologies.load_topology
topologies.load_topology = lambda *given, **more: sys.stdin.readline() and load(*given, **more)
sys.exit(main())
"""


def test_a_slow_phase_is_named_and_then_wiped(tmp_path):
    screen, terminal = pty.openpty()
    (tmp_path / "top.gro").write_bytes((DATA / "gromacs/flexible.gro").read_bytes())
    flags = [
        "run",
        DATA / "gromacs/flexible.trr",
        "--top",
        tmp_path / "top.gro",
        "--mass",
        "1",
        "-o",
        tmp_path / "t.csv",
    ]
    with subprocess.Popen([sys.executable, "-c", SLOW, *flags], stdin=subprocess.PIPE, stderr=terminal) as job:
        os.close(terminal)
        shown = b""
        while b"reading the topology" not in shown:
            shown += os.read(screen, 1000)
        job.communicate(b"go on\n")
    while b"thermo_temp:" not in shown:
        shown += os.read(screen, 1000)
    assert job.returncode == 0
    assert b"  \r" in shown.rpartition(b" s)")[2]
