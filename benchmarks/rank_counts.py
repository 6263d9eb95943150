"""What a rank holds, reads, is sent and reduces as ranks are added. They may outnumber the cores: nothing is timed."""

import itertools
import os
import re

import numpy as np
from cliffs import TEXT, TRR
from hard_inputs import folder
from harness import agree, costs, execute, mean_of_check, row, table
from inputs import FOLDER
from jobs import make_jobs

import mpitemp

TOPOLOGY = ["--top", "water.data", "--units", "real", "--constraints", "water"]
FORMATS = {
    "TRR": ["water.trr"],
    "DCD": ["velocities.dcd", "--velocity-unit", "A/ps"],
    "H5MD": ["water.h5md"],
    "Text": ["water.lammpstrj"],
}
COMMANDS = {"run": [], "profile": ["--along", "z"], "check": []}
COUNTS = {"memory": ("MB", 1e6), "read": ("MB", 1e6), "sent": ("kB", 1e3), "reduced": ("kB", 1e3), "calls": ("", 1)}


def jobs_on_water(results):
    """The arguments of each command on each format, by their names. The results go to that folder."""
    jobs = {}
    for command, flags in COMMANDS.items():
        for name, files in FORMATS.items():
            positions = ["--positions", "positions.dcd"] if name == "DCD" and command != "run" else []
            output = results / f"{command}-{name}.json"
            jobs[command, name] = [command, *files, *positions, *TOPOLOGY, *flags, "--quiet", "-o", output]
    return jobs


def temperatures(job):
    if job[0] == "check":
        return np.array([mean_of_check(job[-1])])
    result = mpitemp.load(job[-1])
    return result["thermo_temp"].temperature if job[0] == "run" else result.temperature


def _cell(costs_by_ranks, count):
    """One count on each number of ranks: the most that any rank but 0 has, and in brackets rank 0's."""
    scale = COUNTS[count][1]
    others = [max(rank[count] for rank in ranks[1:]) / scale for ranks in costs_by_ranks]
    leader = [ranks[0][count] / scale for ranks in costs_by_ranks]
    return f"{_figures(others)} ({_figures(leader)})"


def _figures(values):
    return " ".join(f"{value:.0f}" if value >= 10 else f"{value:.1f}" for value in values)


def rank_counts(_, counts=(2, 8, 32, 128)):
    (results := FOLDER / "results").mkdir(parents=True, exist_ok=True)
    jobs, found, first = jobs_on_water(results), [], {}
    for count in counts:
        found.append(costs(count, jobs.values(), folder("four-formats")))
        for (command, name), job in jobs.items():
            if not np.array_equal(first.setdefault((command, name), temperatures(job)), temperatures(job)):
                raise SystemExit(f"{command} on {name} has other bits on {count} ranks")
            agree(f"{command} on {name}", temperatures(job).mean(), 450, 0.01)  # 300 K, with a third of it held
    headings = [f"{count.capitalize()} {unit}".strip() for count, (unit, _) in COUNTS.items()]
    table(f"The busiest other rank (and rank 0) on {', '.join(map(str, counts))} ranks", "Job", *headings)
    for (command, name), own in zip(jobs, zip(*found, strict=True), strict=True):
        row(f"`{command}`, {name}", *(_cell(own, count) for count in COUNTS))


def serial(repeats):
    """The work that only rank 0 does, as `--timings` divides one process's time, scaled to its time on the CPU."""
    make_jobs("water.edr", "water.lammpstrj")
    table("One process, seconds of CPU", "Job", "Start-up and advice", "Opening and writing", "Reading and summing")
    for (name, system), (command, flags) in itertools.product({"TRR": TRR, "Text": TEXT}.items(), COMMANDS.items()):
        job = ["mpitemp", command, *system, *flags, "--timings", "-o", FOLDER / "serial.json"]
        parts = np.median([_parts_of_time(job) for _ in range(repeats)], axis=0)
        row(f"`{command}`, {name}", *(f"{seconds:.2f} s" for seconds in parts))


def _parts_of_time(job):
    before = os.times()
    elapsed, done = execute(job)
    after = os.times()
    on_cpu = after.children_user + after.children_system - before.children_user - before.children_system
    spent = {name: float(seconds) for name, seconds in re.findall(r"(\w+ing) ([\d.]+) s", done.stderr)}
    alone, shared = spent["opening"] + spent["writing"], spent["reading"] + spent["summing"]
    return np.array([elapsed - alone - shared, alone, shared]) * on_cpu / elapsed
