"""Writes runs in CHARMM's layout, without CHARMM: `PYTHONPATH=tests python tests/data/charmm/make.py`."""

from pathlib import Path

from support.psf_runs import Run, write_all, write_charmm

RUNS = {
    "periodic": Run(3, velocities="md.vel"),
    "droplet": Run(6, rigid=False, velocities="md.vel"),
    "fixed": Run(0, fixed_waters=3, velocities="md.vel"),
    "restarted": Run(0, velocities="md.vel", first_step=500),
}

write_all(Path(__file__).parent, RUNS, write_charmm)
