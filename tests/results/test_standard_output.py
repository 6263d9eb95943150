"""A result that standard output does not take whole is an error."""

import resource
import subprocess

import pytest
from support.command import command_line, environment
from support.trajectory_files import noise, saved, trr_bytes

FLAGS = ["t.trr", "--mass", "1"]
COMMANDS = [["run", *FLAGS], ["check", *FLAGS, "--json"], ["info", *FLAGS], ["formats"]]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[0])
def test_a_disk_that_fills_during_the_last_write(tmp_path, command):
    saved(tmp_path / "t.trr", trr_bytes(range(20), noise(20, 50)))
    whole = subprocess.run(command_line(*command), cwd=tmp_path, env=environment(), capture_output=True).stdout
    room = len(whole) - 5
    with open(tmp_path / "out", "wb") as output:
        done = subprocess.run(
            command_line(*command),
            cwd=tmp_path,
            env=environment(PYTHONUNBUFFERED="1", PYTHONDONTWRITEBYTECODE="1"),
            stdout=output,
            stderr=subprocess.PIPE,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        )
    assert (tmp_path / "out").read_bytes() == whole[:room]
    assert done.returncode == 2
    assert b"File too large" in done.stderr
