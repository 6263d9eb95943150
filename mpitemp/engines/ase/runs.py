"""The runs in a folder: each trajectory with momenta, and the log whose energies are its own."""

import contextlib
from pathlib import Path

import numpy as np

from mpitemp.engines.ase.describe import energies_of
from mpitemp.engines.ase.log import read_log
from mpitemp.engines.folder import Folder
from mpitemp.errors import MpitempError
from mpitemp.model.simulation import FoundRun
from mpitemp.readers import registry as formats


def find(folder: Folder) -> list[FoundRun]:
    """A .traj file keeps the most, so it wins over a copy of its frames in another format."""
    paths = [path for path in folder.files("ase", "trajectory") if folder.contents(path)]
    paths.sort(key=lambda path: path not in folder.trajectories(formats.ASE_TRAJ))
    runs, taken = [], list[set[float]]()
    for path in paths:
        reader = folder.readers[path]
        atoms, energies = reader.contents.atoms, energies_of([reader])
        own = set(energies[np.isfinite(energies)].tolist())
        if len(own) > 1 and any(len(own & other) > min(len(own), len(other)) / 2 for other in taken):
            continue
        matched: dict[Path, tuple[int, bool]] = {}
        for log in folder.files("ase", "log"):
            with contextlib.suppress(MpitempError):
                lines = read_log(log, int(atoms[0])).lines_of(energies)
                matched[log] = int((lines >= 0).sum()), log.stem == path.stem
        logs = [log for log in sorted(matched, key=matched.__getitem__) if any(matched[log])][-1:]
        runs.append(FoundRun((path,), tuple(logs), single_frame=len(atoms) == 1))
        taken.append(own)
    return runs
