"""The runs in a folder: each file of velocities, with the other files of its project."""

import contextlib
from pathlib import Path

from mpitemp.engines import pairing
from mpitemp.engines.cp2k.input import read_input, velocity_file_of
from mpitemp.engines.cp2k.legs import with_legs
from mpitemp.engines.cp2k.project import files_of
from mpitemp.engines.folder import Folder
from mpitemp.errors import MpitempError
from mpitemp.model.found_run import Choice, FoundRun, Reason
from mpitemp.readers.xyz.columns import cp2k_quantity


def find(folder: Folder) -> list[FoundRun]:
    """A run for each trajectory that holds velocities, to go by its own name or by an input's FILENAME."""
    renamed = _velocity_files_named_by_inputs(folder)
    runs = []
    for path in folder.files("cp2k", "trajectory"):
        if cp2k_quantity(path) == "velocity":
            runs.append(_run(path, Reason.USUAL_NAME, folder))
        elif path.name in renamed:
            runs.append(_run(path, Reason.NAMED, folder))
    return with_legs(runs, folder)


def _run(path: Path, reason: Reason, folder: Folder) -> FoundRun:
    others = [other for kind in ("energies", "input", "output") for other in folder.files("cp2k", kind)]
    files = files_of(path, others)
    count = pairing.prefer(files.get("energies", pairing.NOTHING), files.get("output", pairing.NOTHING))
    settings = pairing.prefer(files.get("input", pairing.NOTHING), files.get("restart", pairing.NOTHING))
    trajectory = pairing.offer("trajectory", reason, [path])
    return pairing.run_of(trajectory, [count, settings], positions=_positions(path, folder))


def _positions(velocities: Path, folder: Folder) -> Choice:
    """NAME-pos-1, in any format, for NAME-vel-1."""
    if "-vel-" not in velocities.name:
        return pairing.NOTHING
    stem = velocities.name.partition(".")[0].replace("-vel-", "-pos-")
    paths = [path for path in folder.files("cp2k", "trajectory") if path.name.partition(".")[0] == stem]
    return pairing.first(pairing.offer("positions", Reason.USUAL_NAME, paths))


def _velocity_files_named_by_inputs(folder: Folder) -> set[str]:
    names = set()
    for path in folder.files("cp2k", "input"):
        with contextlib.suppress(MpitempError):
            names.add(velocity_file_of(read_input(path)))
    return names
