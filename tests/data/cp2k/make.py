"""Makes the files beside it, with cp2k. Run it from tests/ as `python -m data.cp2k.make [FOLDER...]`.

CP2K's own numbers are in each md-1.ener.
"""

import re
import sys
import tempfile
from pathlib import Path

from live.cp2k_runs import make

HERE = Path(__file__).resolve().parent
SAME_NAME = """dcd kinds rigid_water cold langevin cluster dimer restraint unit nanometres renamed coordinate_file psf
copies heavy_water restarted semiempirical linear filename own_name slab massive fixed_twice pressure tilted"""
RUN_OF_FOLDER = {"example": "fixed", **{name: name for name in SAME_NAME.split()}}
WITH_OUTPUT = ("langevin", "semiempirical")
WITH_RESTART = ("coordinate_file",)


def trimmed(output):
    """From the run's settings to the start of its dynamics. The banner before that names the machine and the user."""
    lines = output.splitlines(keepends=True)
    start = next(row for row, line in enumerate(lines) if line.startswith(b" CP2K| version"))
    end = next(row for row, line in enumerate(lines) if line.startswith(b" MD_VEL|"))
    return b"".join(
        line for line in lines[start:end] if not re.search(rb"/\w+/|CPU|compiled|MEMORY\||cp2kflags|libint", line)
    )


def keep(path, folder):
    data = path.read_bytes()
    if path.name == "md.out" and folder in WITH_OUTPUT:
        data = trimmed(data)
    elif path.suffix == ".dcd":  # Its title names the user and the host.
        data = re.sub(rb"REMARK \S*@\S+", lambda found: b"REMARK".ljust(len(found[0])), data)
    elif path.suffix == ".restart" and folder in WITH_RESTART:
        data = re.sub(rb"(?m)^ #.*\n", b"", data)  # Its comments name the working folder.
    elif path.suffix not in (".inp", ".ener", ".cell", ".xyz", ".psf"):
        return
    (HERE / folder / path.name).write_bytes(data)


for folder in sys.argv[1:] or RUN_OF_FOLDER:
    (HERE / folder).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        for path in make(RUN_OF_FOLDER[folder], Path(scratch)).iterdir():
            keep(path, folder)
