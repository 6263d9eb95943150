"""A PSF says nothing of the run, so under --replay it is just the topology."""

from collections.abc import Sequence
from pathlib import Path

from mpitemp.engines.catalogue import RunFile
from mpitemp.engines.whole_system import WHOLE_TEMP
from mpitemp.model.simulation import Simulation, Stage


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    return Simulation((Stage((WHOLE_TEMP,)),), topology_file=files[-1].path)
