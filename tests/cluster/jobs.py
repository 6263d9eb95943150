"""A small job, and ways to run it with an accident."""

import contextlib
import functools
import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from support.command import command_line, environment

import mpitemp

RIGGED = Path(__file__).with_name("rigged.py")
READ = "mpitemp.loop.feed:Feed.batches"
PATIENCE = 120
"""Seconds after which something is taken to hang."""

FRAMES = 96
BLOCK = FRAMES // 10
"""One rank takes a trajectory in about ten blocks."""
COMPUTES = ["T all temp", "Tcom all temp/com", "Tflow all temp/deform"]
OPTIONS = {"units": "lj", "mass": 1.5, "timestep": 0.005, "computes": COMPUTES}
FLAGS = ["--units", "lj", "--mass", "1.5", "--timestep", "0.005", *(f"--compute={line}" for line in COMPUTES)]


def sheared_frames(seed=0, frames=FRAMES, atoms=lambda frame: 60, tilt=lambda frame: frame / 64):
    """The frames of a LAMMPS dump, 10 steps of 0.005 apart, whose atoms follow the shear of its box."""
    random, texts = np.random.default_rng(seed), []
    for frame in range(frames):
        count, xy = atoms(frame), tilt(frame)
        positions, velocities = random.uniform(0, 8, (count, 3)), random.normal(0, 1, (count, 3))
        velocities[:, 0] += (tilt(frame + 1) - xy) / 0.05 * positions[:, 1] / 8
        lines = ["ITEM: TIMESTEP", str(10 * frame), "ITEM: NUMBER OF ATOMS", str(count)]
        lines += ["ITEM: BOX BOUNDS xy xz yz pp pp pp", f"0 {8 + xy!r} {xy!r}", "0 8 0", "0 8 0"]
        lines.append("ITEM: ATOMS id type x y z vx vy vz")
        for atom in random.permutation(count):
            lines.append(f"{atom + 1} 1 " + " ".join(f"{value:.6f}" for value in [*positions[atom], *velocities[atom]]))
        texts.append("\n".join([*lines, ""]))
    return texts


@functools.cache
def standard_frames():
    return tuple(sheared_frames())


def analyse(trajectory, output, **changes):
    """The library's run of the job, and what it said."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        results = mpitemp.run(trajectory, output=output, **{**OPTIONS, **changes})
    return results, "\n".join(str(warning.message) for warning in said)


@functools.cache
def unbroken(suffix=".csv"):
    """What one process writes when nothing happens to it."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("run.dump").write_text("".join(standard_frames()))
        analyse("run.dump", f"out{suffix}")
        return Path(f"out{suffix}").read_bytes()


def wait_until(condition, what, pause=0.2):
    deadline = time.monotonic() + PATIENCE
    while not (outcome := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return outcome


class Job:
    """run.dump to out.csv, in a folder that holds nothing else."""

    def __init__(self, root):
        self.folder, self.notes = root / "job", root / "notes"
        self.folder.mkdir()
        self.notes.mkdir()
        self.trajectory, self.output = self.folder / "run.dump", self.folder / "out.csv"
        self.checkpoint = self.folder / "out.csv.checkpoint"
        self.trajectory.write_text("".join(standard_frames()))

    def start(self, *flags, ranks=1, rig=None, output="out.csv", **streams):
        for note in self.notes.iterdir():
            note.unlink()
        *launcher, _ = command_line(ranks=ranks)
        arguments = ["run", "run.dump", *FLAGS, *(["-o", output] if output else []), *flags]
        return subprocess.Popen(
            [*launcher, sys.executable, RIGGED, *arguments],
            cwd=self.folder,
            env=environment(RIG_FOLDER=str(self.notes), **({"RIG": json.dumps(rig)} if rig else {})),
            text=True,
            **{"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams},
        )

    def wait(self, process):
        """Its exit status, and all that it printed."""
        try:
            said = "".join(filter(None, process.communicate(timeout=PATIENCE)))
        finally:
            process.kill()
        assert "Traceback" not in said and "Exception ignored" not in said, said
        return process.returncode, said

    def run(self, *flags, status=0, ranks=1, **more):
        """Insists on that status from the launcher and from every rank."""
        found, said = self.wait(self.start(*flags, ranks=ranks, **more))
        assert found == status, said
        assert self.statuses() == [status] * ranks, said
        return said

    def statuses(self):
        return [int(path.read_text()) for path in sorted(self.notes.glob("status.*"))]

    def announced(self, process):
        """The id of the rigged rank's process once it is at its point, or None if it ended without getting there."""
        note = self.notes / "pid"
        wait_until(lambda: note.exists() or process.poll() is not None, "the rigged point", pause=0.01)
        return int(note.read_text()) if note.exists() else None

    def files(self):
        return sorted(path.name for path in self.folder.iterdir())

    def assert_finished(self):
        assert self.output.read_bytes() == unbroken()
        assert self.files() == ["out.csv", "run.dump"]

    def assert_resumes(self):
        _, said = analyse(self.trajectory, self.output, resume=True)
        assert "resuming from" in said
        self.assert_finished()
