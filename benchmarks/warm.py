"""`warm.py FLAGS...`, under mpirun or alone: the time of `mpitemp run FLAGS...` in a process that has started up.

It prints the seconds of a second, identical run. With --read FILE BYTES it times a plain read loop instead.
"""

import contextlib
import io
import os
import sys
import time

from mpitemp.cli.main import main


def read_plainly(path, size):
    buffer, done = bytearray(1 << 20), 0
    with open(path, "rb", buffering=0) as file:
        while done < size and (count := file.readinto(buffer)):
            done += count


def run():
    if sys.argv[1] == "--read":
        return read_plainly(sys.argv[2], int(sys.argv[3]))
    with contextlib.redirect_stdout(io.StringIO()):
        assert main(["run", *sys.argv[1:], "--quiet"]) == 0
    return None


run()
start = time.perf_counter()
run()
if os.environ.get("PMI_RANK", "0") == "0":
    print(time.perf_counter() - start)
