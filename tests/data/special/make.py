"""Makes the folders beside it, with cp2k, i-pi, dftb+ and xtb. Run it from tests/ as `python -m data.special.make`.

They are runs that are only named for what they are, or that are several runs in one folder.
"""

import itertools
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

from live import cp2k_runs, live_ipi

HERE = Path(__file__).resolve().parent
WATER = "3\n\nO 0 0 0\nH 0.96 0 0\nH -0.24 0.93 0\n"
DFTB_INPUT = """Geometry = xyzFormat {
<<< "water.xyz"
}
Driver = VelocityVerlet {
  TimeStep [fs] = 0.5
  Steps = 4
  MDRestartFrequency = 2
  Thermostat = None { InitialTemperature [K] = 300 }
}
Hamiltonian = xTB { Method = "GFN1-xTB" }
"""
XTB_INPUT = "$md\n temp=300\n time=0.003\n dump=1\n step=0.5\n velo=true\n shake=0\n hmass=1\n nvt=false\n$end\n"


def run(command, name, text, folder):
    (folder / "water.xyz").write_text(WATER)
    (folder / name).write_text(text)
    said = subprocess.run(
        command, cwd=folder, check=True, capture_output=True, env=os.environ | {"OMP_NUM_THREADS": "1"}
    )
    lines = said.stdout.decode().splitlines()
    # xtb prints its energies in the two lines from this title on.
    table = [f"{line}\n{after}\n" for line, after in itertools.pairwise(lines) if "<Epot>" in line]
    (folder / "energies.txt").write_text("".join(table))


FOLDERS = {
    "cp2k_beads": (partial(cp2k_runs.make, "beads"), "md.inp md-vel-?-1.xyz md-centroid-vel-1.xyz"),
    "cp2k_atomic": (partial(cp2k_runs.make, "atomic"), "md.inp md-vel-1.xyz md-1.ener"),
    "cp2k_spin_removed": (partial(cp2k_runs.make, "spin_removed"), "md.inp md-vel-1.xyz md-1.ener"),
    "ipi_exchange": (partial(live_ipi.make, "exchange_with_target"), "input.xml ?_sim.out ?_sim.vel_0.xyz"),
    "ipi_dynamical_masses": (partial(live_ipi.make, "dynamical_masses"), "input.xml sim.out sim.vel_?.xyz"),
    "dftbplus": (partial(run, ["dftb+"], "dftb_in.hsd", DFTB_INPUT), "geo_end.xyz md.out"),
    "xtb": (
        partial(run, ["xtb", "water.xyz", "--md", "--input", "md.inp"], "md.inp", XTB_INPUT),
        "xtb.trj energies.txt",
    ),
}

for name, (make, patterns) in FOLDERS.items():
    (HERE / name).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        make(Path(scratch))
        for pattern in patterns.split():
            for path in Path(scratch).glob(pattern):
                (HERE / name / path.name).write_bytes(path.read_bytes())
