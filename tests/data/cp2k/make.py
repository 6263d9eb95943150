"""Makes the files beside it, with cp2k. Run it from tests/ as `python -m data.cp2k.make`."""

import re
import tempfile
from pathlib import Path

from live.cp2k_runs import make

HERE = Path(__file__).resolve().parent
KEPT = {"fixed": "example", "dcd": "dcd", "kinds": "kinds", "rigid_water": "rigid_water"}

for name, folder in KEPT.items():
    (HERE / folder).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        for path in make(name, Path(scratch)).iterdir():
            if path.suffix in (".inp", ".ener", ".xyz", ".dcd"):
                # A DCD's title names the user and the host.
                data = re.sub(rb"REMARK \S*@\S+", lambda found: b"REMARK".ljust(len(found[0])), path.read_bytes())
                (HERE / folder / path.name).write_bytes(data)
