"""The installed command, run as a user runs it."""

import csv
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

BIN = Path(sys.executable).parent


def command_line(*arguments, ranks=1):
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, str(BIN / "mpitemp"), *map(str, arguments)]


def environment(**extra):
    return {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", **extra}


def mpitemp(*arguments, ranks=1, cwd=None, status=0, env=None):
    """Run the command and insist on its exit status."""
    done = subprocess.run(
        command_line(*arguments, ranks=ranks),
        cwd=cwd,
        env=environment(**(env or {})),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def csv_columns(text):
    """Numeric CSV by column, with NaN for empty cells."""
    names, *rows = csv.reader(io.StringIO(text))
    return {name: np.array([float(row[index] or "nan") for row in rows]) for index, name in enumerate(names)}
