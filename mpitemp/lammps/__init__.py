"""LAMMPS commands, scripts and logs, as the typed values that a Python user builds."""

from mpitemp.lammps.computes import parse_compute
from mpitemp.lammps.replay import Replay, describe

__all__ = ["Replay", "describe", "parse_compute"]
