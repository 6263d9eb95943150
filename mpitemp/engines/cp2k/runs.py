"""The runs in a folder: each file of velocities, with the other files of its project."""

from collections.abc import Collection
from pathlib import Path

from mpitemp.engines import pairing
from mpitemp.engines.cp2k.file_names import POSITIONS, VELOCITIES, is_of_path_integral, quantity_in, writes
from mpitemp.engines.cp2k.input import InputSection, read_input
from mpitemp.engines.cp2k.project import files_of, inputs_among
from mpitemp.engines.folder import Folder
from mpitemp.model.found_run import Choice, FoundRun, Reason


def find(folder: Folder) -> list[FoundRun]:
    """A run for each trajectory that holds velocities, to go by an input's FILENAME or by the file itself."""
    inputs = inputs_among(folder.files("cp2k", "input"), read_input).values()
    runs = []
    for path in folder.files("cp2k", "trajectory"):
        naming = [tree for tree in inputs if writes(tree, VELOCITIES, path.name)]
        if naming:
            runs.append(_run(path, Reason.NAMED, naming, folder))
        elif quantity_in(path) == "velocity" and not is_of_path_integral(path):
            runs.append(_run(path, Reason.USUAL_NAME, [], folder))
    return runs


def _run(path: Path, reason: Reason, inputs: Collection[InputSection], folder: Folder) -> FoundRun:
    """The run of a file of velocities. `inputs` are those that name it."""
    others = [other for kind in ("energies", "input", "output") for other in folder.files("cp2k", kind)]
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
