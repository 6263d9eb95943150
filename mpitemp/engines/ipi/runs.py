"""The runs in a folder: for each prefix, the first bead's velocities, with the input and the properties."""

import re
from pathlib import Path

from mpitemp.engines import pairing
from mpitemp.engines.folder import Folder
from mpitemp.engines.ipi.project import files_of, prefix_of
from mpitemp.model.found_run import Choice, FoundRun, Reason
from mpitemp.textfile import start_of


def find(folder: Folder) -> list[FoundRun]:
    """A run for each prefix that has velocities of a bead, or of the centroids."""
    outputs = _first_beads_outputs(folder)
    runs = [_run(outputs[prefix], folder) for prefix in sorted(outputs)]
    return [run for run in runs if run]


def _first_beads_outputs(folder: Folder) -> dict[str, dict[str, list[Path]]]:
    """The trajectories of bead 0, by prefix and then by the quantity that they hold."""
    outputs: dict[str, dict[str, list[Path]]] = {}
    for path in folder.files("ipi", "trajectory"):
        if comment := re.search(r"Bead: +0 +(?P<quantity>\w+)\{", start_of(path)):
            outputs.setdefault(prefix_of(path), {}).setdefault(comment["quantity"], []).append(path)
    return outputs


def _run(by_quantity: dict[str, list[Path]], folder: Folder) -> FoundRun | None:
    """The run of one prefix's trajectories, or None if they hold no velocities."""

    def file_of(quantity: str) -> Choice:
        return pairing.last(pairing.offer(quantity, Reason.USUAL_NAME, by_quantity.get(quantity, [])))

    # Only a bead can be compared with what i-PI prints, so the centroids come second.
    velocities = pairing.prefer(file_of("velocities"), file_of("v_centroid"))
    if velocities.path is None:
        return None
    positions = file_of("positions" if "velocities" in by_quantity else "x_centroid")
    files = files_of(velocities.path, [*folder.files("ipi", "input"), *folder.files("ipi", "properties")])
    settings = pairing.prefer(files.get("input", pairing.NOTHING), files.get("checkpoint", pairing.NOTHING))
    return pairing.run_of(velocities, [settings, files.get("properties", pairing.NOTHING)], positions=positions)
