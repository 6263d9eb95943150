"""Makes the runs beside it, or those named. Run it with the Python that has ASE.

ASE's own numbers are in each run's log.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
KEPT = {"slab": "example", "isotopes": "isotopes", "xyz_slab": "xyz", "xyz_rigid_water": "rigid_water"}
KEPT |= {"rigid_water": "held_bonds"}
SAME_NAME = """verlet fixed_centre linear_molecule scaled_axes internals centre_of_a_part fewer_digits
pressure_per_atom_log rerun_over_an_old_log continued xyz_gzip_masses xyz_fixed_centre xyz_plane traj_and_its_copy
netcdf other_interval"""
KEPT |= {name: name for name in SAME_NAME.split()}

names = sys.argv[1:] or list(KEPT)
with tempfile.TemporaryDirectory() as scratch:
    subprocess.run([sys.executable, HERE.parents[1] / "live" / "ase_runs.py", scratch, *names], check=True)
    for name in names:
        shutil.copytree(Path(scratch, name), HERE / KEPT[name], dirs_exist_ok=True)
