"""A PSF says nothing of the run, so under --replay it is just the topology."""

from collections.abc import Sequence
from pathlib import Path

from mpitemp.engines.registry import RunFile
from mpitemp.model.simulation import Simulation, Stage
from mpitemp.spec.computes import Temp


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    return Simulation((Stage((Temp("thermo_temp", line="thermo_temp all temp"),)),), topology_file=files[-1].path)
