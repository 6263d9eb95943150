"""`memory.py ARGUMENTS...`, under mpirun: each rank of `mpitemp ARGUMENTS...` reports its peak memory in MB."""

import re
import sys
from pathlib import Path

from mpitemp.cli.main import main

assert main(sys.argv[1:]) < 2
# Unlike getrusage's peak, this one is not inherited from the parent process.
peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
sys.stdout.write(f"peak {int(peak) / 1000}\n")
