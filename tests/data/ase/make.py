"""Makes the files beside it. Run it with the Python that has ASE."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
KEPT = {"slab": "example", "isotopes": "isotopes", "xyz_slab": "xyz", "xyz_rigid_water": "rigid_water"}

with tempfile.TemporaryDirectory() as scratch:
    subprocess.run([sys.executable, HERE.parents[1] / "live" / "ase_runs.py", scratch, *KEPT], check=True)
    for name, folder in KEPT.items():
        shutil.copytree(Path(scratch, name), HERE / folder, dirs_exist_ok=True)
