"""Makes the files beside it, with i-pi. Run it from tests/ as `python -m data.ipi.make [RUN...]`.

i-PI's own numbers are in each sim.out.
"""

import re
import sys
import tempfile
from pathlib import Path

from live.live_ipi import RUNS, make

HERE = Path(__file__).resolve().parent

for name in sys.argv[1:] or RUNS:
    folder = HERE / ("example" if name == "classical" else name)
    folder.mkdir(exist_ok=True)
    patterns = ["input.xml", "sim.out", "sim.v*"]
    if name == "classical":
        patterns.append("sim.pos*")
    if name == "ase_masses":
        patterns.append("heavy.extxyz")
    if name == "one_mass":
        patterns.append("RESTART")
    with tempfile.TemporaryDirectory() as scratch:
        make(name, Path(scratch))
        for pattern in patterns:
            for path in Path(scratch).glob(pattern):
                text = re.sub(r"(?s)<!--.*?-->\n*", "", path.read_text())  # A checkpoint's comment names the machine.
                (folder / path.name).write_text(text)
