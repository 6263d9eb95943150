"""The runs in a folder: each file of velocities, with the other files of its project."""

import contextlib
from pathlib import Path

from mpitemp.engines.cp2k.input import read_input
from mpitemp.engines.cp2k.project import beside
from mpitemp.engines.folder import Folder
from mpitemp.errors import MpitempError
from mpitemp.model.simulation import FoundRun
from mpitemp.readers.xyz.columns import cp2k_quantity


def find(folder: Folder) -> list[FoundRun]:
    trajectories, runs = folder.files("cp2k", "trajectory"), []
    others = [path for kind in ("energies", "input", "output") for path in folder.files("cp2k", kind)]
    renamed = _renamed(folder)
    for path in trajectories:
        if cp2k_quantity(path) != "velocity" and path.name not in renamed:
            continue
        files = beside(path, others)
        replay = (files.get("energies") or files.get("output"), files.get("input") or files.get("restart"))
        stem = path.name.partition(".")[0].replace("-vel-", "-pos-") if "-vel-" in path.name else None
        positions = [each for each in trajectories if each.name.partition(".")[0] == stem]
        runs.append(FoundRun((path,), tuple(filter(None, replay)), positions=tuple(positions[:1])))
    return runs


def _renamed(folder: Folder) -> set[str]:
    """The names that inputs give their files of velocities."""
    names = set()
    for path in folder.files("cp2k", "input"):
        with contextlib.suppress(MpitempError):
            names.add(Path(read_input(path).first("MOTION/PRINT/VELOCITIES").word("FILENAME").lstrip("=")).name)
    return names
