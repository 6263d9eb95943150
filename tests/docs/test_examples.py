"""Every ```sh and ```python block of the manual runs, each in a fresh folder of the files in inputs.py.

A command must exit with 0, or with 1 if its comment says "exits 1". What cannot run here is fenced as ```console or
```text.
"""

import re
import shlex
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from docs.inputs import write_all
from docs.pages import FIELDS, PAGES, ROOT, blocks_in, blocks_of, commands_of, read
from mpitemp.cli import process
from mpitemp.cli.main import main
from support.command import csv_columns, environment

RECIPES = ROOT / "docs" / "engines.md"
STYLE_EXAMPLES = re.findall(r"\*\*Example:\*\* `(.*)`", read(ROOT / "docs" / "styles.md"))

pytestmark = pytest.mark.filterwarnings("ignore::mpitemp.MpitempWarning")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    return folder, write_all(folder)


@pytest.fixture(autouse=True)
def scratch(inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(inputs[0], tmp_path / "scratch"))
    # The command takes over its process's signals, threads and allocator, and this process is pytest's.
    monkeypatch.setattr(process.StopSignals, "listen", lambda self: None)
    monkeypatch.setattr(process, "prepare", lambda: None)


def in_shell(command, **more):
    return subprocess.run(["sh", "-c", command], env=environment(), stdin=subprocess.DEVNULL, timeout=180, **more)


def words_of(command):
    """As the shell splits and expands them."""
    return in_shell(f"printf '%s\\0' {command}", capture_output=True, text=True, check=True).stdout.split("\0")[:-1]


def status_of(command):
    """A plain call of mpitemp runs in this process, which saves importing MDAnalysis each time."""
    unquoted = re.sub(r"'[^']*'|\"[^\"]*\"| #.*", "", command)
    if not command.startswith("mpitemp ") or set(unquoted) & set("|&;<>"):
        return in_shell(command).returncode
    with warnings.catch_warnings():
        try:
            return main(words_of(command)[1:])
        except SystemExit as stop:  # --help and --version
            return stop.code


def run(command):
    # A wrongly fenced pip install or sbatch must fail the test, not act on the machine.
    assert re.match(r"(mpirun -n \d+ )?(mpitemp|python -m mpitemp|head|cat) ", command), f"fence as console: {command}"
    assert status_of(command) == bool(re.search(r"#.*\bexits 1\b", command)), command


@pytest.mark.parametrize("block", [block for block in blocks_in("sh") if block.page not in (RECIPES, FIELDS)], ids=str)
def test_shell_example(block):
    for command in commands_of(block):
        run(command)


@pytest.mark.parametrize("block", [block for block in blocks_in("sh") if block.page == RECIPES], ids=str)
def test_a_recipe_gives_the_engines_temperature(block, inputs):
    for command in commands_of(block):
        run(command)
        words = words_of(command)
        output, known = Path(words[words.index("-o") + 1]), inputs[1][words[2]]
        columns = csv_columns(output.read_text())
        output.unlink()
        computes = [name for name in columns if f"{name}_dof" in columns]
        assert computes
        for name in computes:
            # Text dumps have six digits, and the other files single precision. md.h5's masses are guessed.
            assert columns[name] == pytest.approx(known[name], rel=3e-5 if "--guess-masses" in words else 2e-6), command


@pytest.mark.parametrize("block", blocks_in("python"), ids=str)
def test_python_example(block):
    if "mpi4py" in block.text:
        assert in_shell(shlex.join(["mpirun", "-n", "2", sys.executable, "-c", block.text])).returncode == 0
    else:
        exec(compile("\n" * block.line + block.text, block.page, "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("flags", STYLE_EXAMPLES)
def test_style_example(flags):
    system = "md.trr --top md.tpr" if "resname" in flags else "every.dump --top every.data --units real --timestep 1"
    run(f"mpitemp run {system} {flags}")


def test_no_example_is_missed():
    for page in PAGES:
        blocks = blocks_of(page)
        assert len(re.findall(r"(?m)^ *(```|~~~)", read(page))) == 2 * len(blocks), page
        assert {block.language for block in blocks} <= {"sh", "python", "console", "text"}, page
    assert blocks_in("sh") and blocks_in("python") and STYLE_EXAMPLES
