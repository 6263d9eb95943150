"""Makes the files beside it, with i-pi. Run it from tests/ as `python -m data.ipi.make`.

i-PI's own numbers are in each sim.out.
"""

import re
import tempfile
from pathlib import Path

from live.live_ipi import RUNS, make

HERE = Path(__file__).resolve().parent

for name in RUNS:
    folder = HERE / ("example" if name == "classical" else name)
    folder.mkdir(exist_ok=True)
    patterns = ["input.xml", "sim.out", "sim.v*"]
    if name == "classical":
        patterns.append("sim.pos*")
    if name == "one_mass":  # Only the checkpoint lists every mass.
        patterns.append("RESTART")
    with tempfile.TemporaryDirectory() as scratch:
        make(name, Path(scratch))
        for pattern in patterns:
            for path in Path(scratch).glob(pattern):
                text = re.sub(r"(?s)<!--.*?-->\n*", "", path.read_text())  # A checkpoint's comment names the machine.
                (folder / path.name).write_text(text)
