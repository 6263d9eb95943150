"""The runs in a folder: each trajectory with momenta, and the log whose energies are its own."""

import contextlib
from pathlib import Path

import numpy as np

from mpitemp.engines import pairing
from mpitemp.engines.ase.describe import energies_of
from mpitemp.engines.ase.log import read_log
from mpitemp.engines.folder import Folder
from mpitemp.errors import MpitempError
from mpitemp.model.found_run import Choice, FoundRun, Reason
from mpitemp.readers import registry as formats


def find(folder: Folder) -> list[FoundRun]:
    """A run for each trajectory that is not a copy of another's frames."""
    runs = []
    for path, copies in _originals(folder).items():
        rivals = pairing.offer("trajectory", Reason.CONTENTS, [path, *copies])
        trajectory = pairing.keep(rivals, [path], Reason.PREFERRED_KIND)
        frames = len(folder.readers[path].contents.atoms)
        runs.append(pairing.run_of(trajectory, [_log_of(path, folder)], single_frame=frames == 1))
    return runs


def _originals(folder: Folder) -> dict[Path, list[Path]]:
    """Each distinct trajectory, with its copies. A .traj file keeps the most, so it is the original if there is one."""
    paths = list(folder.with_velocities(folder.files("ase", "trajectory")))
    paths.sort(key=lambda path: path not in folder.trajectories(formats.ASE_TRAJ))
    energies = {path: _distinct_energies(path, folder) for path in paths}
    copies: dict[Path, list[Path]] = {}
    for path in paths:
        originals = [other for other in copies if _is_copy(energies[path], energies[other])]
        if originals:
            copies[originals[0]].append(path)
        else:
            copies[path] = []
    return copies


def _distinct_energies(path: Path, folder: Folder) -> set[float]:
    energies = energies_of([folder.readers[path]])
    return set(energies[np.isfinite(energies)].tolist())


def _is_copy(energies: set[float], original: set[float]) -> bool:
    """Whether two trajectories share more than half of the shorter one's potential energies."""
    return len(energies) > 1 and len(energies & original) > min(len(energies), len(original)) / 2


def _log_of(path: Path, folder: Folder) -> Choice:
    """The log in which most of a trajectory's frames have a line; or else the log of the same name."""
    reader = folder.readers[path]
    energies = energies_of([reader])
    matched_frames: dict[Path, int] = {}
    for log in folder.files("ase", "log"):
        with contextlib.suppress(MpitempError):
            lines = read_log(log, int(reader.contents.atoms[0])).lines_of(energies)
            matched_frames[log] = int((lines >= 0).sum())
    matching = [log for log, frames in matched_frames.items() if frames]
    namesakes = [log for log, frames in matched_frames.items() if not frames and log.stem == path.stem]
    logs = pairing.together(
        pairing.offer("log", Reason.CONTENTS, matching), pairing.offer("log", Reason.LIKE_NAME, namesakes)
    )
    logs = pairing.best(logs, lambda log: matched_frames[log], Reason.CONTENTS)
    return pairing.last(pairing.best(logs, lambda log: log.stem == path.stem, Reason.LIKE_NAME))
