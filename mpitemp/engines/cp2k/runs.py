"""The runs in a folder: each file of velocities, with the other files of its project."""

import re
from collections.abc import Collection
from pathlib import Path

from mpitemp.engines import pairing
from mpitemp.engines.cp2k.file_names import POSITIONS, VELOCITIES, is_of_path_integral, quantity_in, writes
from mpitemp.engines.cp2k.input import InputSection, read_settings
from mpitemp.engines.cp2k.legs import with_legs
from mpitemp.engines.cp2k.project import by_project, files_of, inputs_among
from mpitemp.engines.folder import Folder
from mpitemp.model.found_run import Choice, FoundRun, Reason


def find(folder: Folder) -> list[FoundRun]:
    """A run for each trajectory that holds velocities, to go by an input's FILENAME or by the file itself."""
    trees = inputs_among(folder.files("cp2k", "input"), read_settings)
    others = [other for kind in ("energies", "input", "output") for other in folder.files("cp2k", kind)]
    projects = by_project(others, trees)
    runs = []
    for path in folder.files("cp2k", "trajectory"):
        # A chain may have a thousand projects, so a trajectory that is named after one is spared the others' files.
        project = re.sub(r"-(vel|pos)-.*", "", path.name)
        likely = [*projects[project], *projects[""]] if project in projects else others
        naming = [trees[other] for other in likely if other in trees and writes(trees[other], VELOCITIES, path.name)]
        if naming:
            runs.append(_run(path, Reason.NAMED, naming, likely, folder))
        elif quantity_in(path) == "velocity" and not is_of_path_integral(path):
            runs.append(_run(path, Reason.USUAL_NAME, [], likely, folder))
    return with_legs(runs, folder)


def _run(path: Path, reason: Reason, inputs: Collection[InputSection], others: list[Path], folder: Folder) -> FoundRun:
    """The run of a file of velocities. `inputs` are those that name it, and `others` the files that may go with it."""
    files = files_of(path, others)
    count = pairing.prefer(files.get("energies", pairing.NOTHING), files.get("output", pairing.NOTHING))
    settings = pairing.prefer(files.get("input", pairing.NOTHING), files.get("restart", pairing.NOTHING))
    trajectory = pairing.offer("trajectory", reason, [path])
    return pairing.run_of(trajectory, [count, settings], positions=_positions(path, inputs, folder))


def _positions(velocities: Path, inputs: Collection[InputSection], folder: Folder) -> Choice:
    """NAME-pos-1, in any format, for NAME-vel-1; or else the file of positions that the run's input names."""
    paths = [path for path in folder.files("cp2k", "trajectory") if path != velocities]
    stem = velocities.name.partition(".")[0].replace("-vel-", "-pos-")
    usual = [path for path in paths if "-pos-" in stem and path.name.partition(".")[0] == stem]
    if usual:
        return pairing.harmless(pairing.first(pairing.offer("positions", Reason.USUAL_NAME, usual)))
    named = [path for path in paths if any(writes(tree, POSITIONS, path.name) for tree in inputs)]
    return pairing.first(pairing.offer("positions", Reason.NAMED, named))
