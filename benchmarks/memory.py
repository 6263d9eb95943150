"""`memory.py FLAGS...`, under mpirun: each rank of `mpitemp run FLAGS...` reports its peak resident memory in MB."""

import re
import sys
from pathlib import Path

from mpitemp.cli.main import main

assert main(["run", *sys.argv[1:]]) == 0
# Unlike getrusage's peak, this one is not inherited from the parent process.
peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
sys.stdout.write(f"{int(peak) / 1000}\n")
