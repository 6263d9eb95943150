"""The runs in a folder: each GSD file with velocities, and the logs whose energies are its own."""

import contextlib
from pathlib import Path

import numpy as np

from mpitemp.engines import pairing
from mpitemp.engines.folder import Folder
from mpitemp.engines.hoomd.coverage import coverage_of
from mpitemp.engines.hoomd.logs import ThermoSeries, read_log
from mpitemp.engines.hoomd.particles import GsdParticles
from mpitemp.errors import MpitempError
from mpitemp.model.found_run import Choice, FoundRun, Reason
from mpitemp.readers.gsd import GsdReader


def find(folder: Folder) -> list[FoundRun]:
    logs: dict[Path, list[ThermoSeries]] = {}
    for path in folder.files("hoomd", "log"):
        with contextlib.suppress(MpitempError):
            logs[path] = read_log(path)
    runs = []
    for path, contents in folder.with_velocities(folder.files("hoomd", "trajectory")).items():
        reader = folder.readers[path]
        assert isinstance(reader, GsdReader)
        trajectory = pairing.offer("trajectory", Reason.CONTENTS, [path])
        with np.errstate(all="ignore"):
            replay = _logs_of(GsdParticles([reader]), logs)
        runs.append(pairing.run_of(trajectory, [replay], single_frame=len(contents.atoms) == 1))
    return runs


def _logs_of(particles: GsdParticles, logs: dict[Path, list[ThermoSeries]]) -> Choice:
    """The logs that have the frames' energy. Failing any, the only one at their steps, unless the file has its own."""
    found = {path: [each for thermo in logs[path] if (each := coverage_of(thermo, particles))] for path in logs}
    matching = [path for path in found if any(coverage.has_its_energy for coverage in found[path])]
    at_its_steps = [path for path in found if found[path]]
    if matching or not at_its_steps or read_log(particles.readers[0].chunks.path):
        return pairing.offer("log", Reason.CONTENTS, matching)
    return pairing.only(pairing.offer("log", Reason.ONLY_FIT, at_its_steps))
