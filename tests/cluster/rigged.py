"""The command, in small blocks, with an accident at an exact point, so that no test has to race it.

RIG holds [rank, point, nth, code]: that rank runs the code just before the nth call of `point`, which is
"module:attribute", or else the name of a module that is about to be imported. Each rank leaves its exit status in
the folder RIG_FOLDER.
"""

import importlib
import itertools
import json
import os
import signal
import sys
from pathlib import Path

FOLDER = Path(os.environ.get("RIG_FOLDER", "."))
RANK = next((int(os.environ[name]) for name in ("PMI_RANK", "PMIX_RANK", "SLURM_PROCID") if name in os.environ), 0)


def send(name):
    os.kill(os.getpid(), signal.Signals[name])


def announce():
    (FOLDER / "pid.new").write_text(str(os.getpid()))
    (FOLDER / "pid.new").replace(FOLDER / "pid")


def hold():
    """Until a signal comes."""
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    signal.set_wakeup_fd(writing)
    announce()
    os.read(reading, 1)


def before_call(point, nth, code):
    module, _, path = point.partition(":")
    *owners, name = path.split(".")
    owner = importlib.import_module(module)
    for inner in owners:
        owner = getattr(owner, inner)
    original, calls = getattr(owner, name), itertools.count(1)

    def rigged(*arguments, **keywords):
        if next(calls) == nth:
            exec(code, globals())
        return original(*arguments, **keywords)

    setattr(owner, name, rigged)


def before_import(module, code):
    class Finder:
        def find_spec(self, name, *_):
            if name == module:
                sys.meta_path.remove(self)
                exec(code, globals())

    sys.meta_path.insert(0, Finder())


if __name__ == "__main__":
    from mpitemp.cli import main, process

    rank, point, nth, code = json.loads(os.environ.get("RIG", '[-1, ":", 0, ""]'))
    if ":" in point:
        process.prepare()
        importlib.import_module("mpitemp.loop.sizes")._BLOCK_BYTES = (1, 1 << 30)
        if rank == RANK:
            before_call(point, nth, code)
    elif rank == RANK:
        before_import(point, code)
    status = main.main()
    (FOLDER / f"status.{RANK}").write_text(str(status))
    sys.exit(status)
