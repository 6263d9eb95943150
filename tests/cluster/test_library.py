import os
import subprocess
import sys
from pathlib import Path

from cluster.jobs import PATIENCE
from support.command import environment


def test_the_library_is_a_good_guest_on_a_sub_communicator(job):
    guest = Path(__file__).with_name("guest.py")
    done = subprocess.run(
        ["mpirun", "-n", "3", sys.executable, "-m", "mpi4py", guest],
        cwd=job.folder,
        env=environment(PYTHONPATH=os.pathsep.join([str(guest.parents[1]), *sys.path])),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, done.stderr
    assert (job.folder.parent / "finished").exists()
    job.assert_finished()
