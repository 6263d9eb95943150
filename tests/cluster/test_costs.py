"""What a rank reads, is sent and reduces does not rise as ranks are added. The counts are the benchmark's."""

import importlib
import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support.command import command_line, environment

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
FEW, MANY = 2, 4
SPLITS = {"run": "frames", "profile": "frames", "check": "atoms"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("water")


@pytest.fixture(scope="module")
def costs(folder):
    """For each command and format, each rank's costs on few ranks and on many."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(BENCHMARKS)
        importlib.import_module("hard_inputs").water_in_four_formats(folder, across=10, frames=24)
        jobs = importlib.import_module("rank_counts").jobs_on_water(folder)
    words = [shlex.join([*map(str, job), "--split", SPLITS[command]]) for (command, _), job in jobs.items()]
    found = []
    for ranks in (FEW, MANY):
        *launcher, _ = command_line(ranks=ranks)
        output = folder / f"costs.{ranks}"
        command = [*launcher, sys.executable, BENCHMARKS / "costs.py", output, *words]
        done = subprocess.run(command, cwd=folder, env=environment(), capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
        found.append([json.loads(line) for line in output.read_text().splitlines()])
        assert all(rank["status"] < 2 for job in found[-1] for rank in job), done.stderr
    return dict(zip(jobs, zip(*found, strict=True), strict=True))


@pytest.mark.skipif(sys.platform != "linux", reason="the counts come from /proc")
@pytest.mark.parametrize("form", ["TRR", "DCD", "H5MD", "Text"])
@pytest.mark.parametrize("command", SPLITS)
def test_no_count_rises(costs, command, form):
    few, many = costs[command, form]
    assert max(rank["read"] for rank in many[1:]) < 0.8 * few[1]["read"]
    assert many[0]["read"] < few[0]["read"]
    for count in ("reduced", "calls"):
        assert max(rank[count] for rank in many[1:]) <= few[1][count] + 8, count
        assert many[0][count] <= few[0][count] + 8, count
    assert max(rank["sent"] for rank in many[1:]) <= few[1]["sent"] + 200


@pytest.mark.skipif(sys.platform != "linux", reason="the counts come from /proc")
def test_a_run_reads_only_the_velocities_and_only_once(costs):
    velocity_bytes = 12 * 3000 * 24
    for ranks in costs["run", "TRR"]:
        for rank in ranks[1:]:
            assert 1 <= rank["read"] * len(ranks) / velocity_bytes < 1.25
