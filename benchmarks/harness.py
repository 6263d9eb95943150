"""What the sections share: running commands in turns, asking what they cost each rank, and printing tables."""

import json
import re
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from inputs import LAMMPS_ENVIRONMENT
from jobs import JOBS

HERE = Path(__file__).resolve().parent
# An installed package has its bytecode compiled. Where only counts are taken, ranks sleep while they wait.
_ENVIRONMENT = {name: value for name, value in LAMMPS_ENVIRONMENT.items() if name != "PYTHONDONTWRITEBYTECODE"}
_SLEEPY = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1", "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "8"}


def launched(ranks, *command):
    return [*(["mpirun", "-n", ranks] if ranks > 1 else []), *command]


def execute(command, folder=JOBS, **environment):
    start = time.perf_counter()
    done = subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=True,
        env=_ENVIRONMENT | environment,
        cwd=folder if folder.is_dir() else None,
        input="0\n",
    )
    if done.returncode and not (done.returncode == 1 and "check" in command):
        raise SystemExit(f"{' '.join(map(str, command))[:500]} failed:\n{done.stderr}")
    return time.perf_counter() - start, done


def in_turns(commands, repeats, self_timed=False, folder=JOBS):
    """The median seconds of each command, and what each printed last."""
    seconds, printed = [[] for _ in commands], [""] * len(commands)
    for _ in range(repeats):
        for index, command in enumerate(commands):
            elapsed, done = execute(command, folder)
            printed[index] = done.stdout
            seconds[index].append(float(done.stdout) if self_timed else elapsed)
    return [statistics.median(times) for times in seconds], printed


def costs(ranks, jobs, folder=JOBS):
    """For each job, which is a list of mpitemp's arguments, what `costs.py` counts on each rank."""
    with tempfile.NamedTemporaryFile("r") as output:
        words = [shlex.join(map(str, job)) for job in jobs]
        command = launched(ranks, sys.executable, HERE / "costs.py", output.name, *words)
        _, done = execute(command, folder, **_SLEEPY)
        found = [json.loads(line) for line in output]
    if any(rank["status"] > 1 for job in found for rank in job):
        raise SystemExit(f"a job failed on {ranks} ranks:\n{done.stderr}")
    return found


def megabytes(ranks):
    """The largest peak of memory among some ranks' costs."""
    return f"{max(rank['memory'] for rank in ranks) / 1e6:.0f} MB"


def agree(what, found, expected, tolerance):
    if not abs(found / expected - 1) <= tolerance:
        raise SystemExit(f"{what} gives {found}, where {expected} is expected")


def mean_of_check(path):
    """The mean temperature in the verdicts that `check` has saved."""
    findings = {finding["test"]: finding for finding in json.loads(path.read_text())["findings"]}
    return findings["drift"]["values"]["mean"]


def mean_of_table(text):
    """Of the second column, in the lines that are two numbers."""
    return statistics.fmean(float(value) for value in re.findall(r"(?m)^\s*[\d.]+\s+([\d.]+)\s*$", text))


def table(title, *columns):
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|", flush=True)


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
