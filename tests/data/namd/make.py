"""Writes runs in NAMD's layout, without NAMD: `PYTHONPATH=tests python tests/data/namd/make.py`."""

from pathlib import Path

from support.psf_runs import Run, write_all, write_namd

RUNS = {
    "langevin": Run(0),
    "flexible": Run(3, rigid=False),
    "fixed": Run(0, fixed_waters=3, first_step=500),
    "binary_restart": Run(0, fixed_waters=2, velocities="md.vel"),
    "text_restart": Run(3, velocities="md.vel", text=True),
}

write_all(Path(__file__).parent, RUNS, write_namd)
