"""The runs in a folder: for each prefix, the first bead's velocities, with the input and the properties."""

import re

from mpitemp.engines.folder import Folder
from mpitemp.engines.ipi.project import beside
from mpitemp.model.simulation import FoundRun
from mpitemp.textfile import start_of


def find(folder: Folder) -> list[FoundRun]:
    """Only a bead can be compared with what i-PI prints, so the centroids come second."""
    held = {}
    for path in folder.files("ipi", "trajectory"):
        if found := re.search(r"Bead: +0 +(\w+)\{", start_of(path)):
            held[path.name.partition(".")[0], found[1]] = path
    others = [*folder.files("ipi", "input"), *folder.files("ipi", "properties")]
    runs = []
    for prefix in sorted({prefix for prefix, _ in held}):
        for moving, placed in (("velocities", "positions"), ("v_centroid", "x_centroid")):
            if (prefix, moving) in held:
                files = beside(held[prefix, moving], others)
                replay = (files.get("input") or files.get("checkpoint"), files.get("properties"))
                positions = (held[prefix, placed],) if (prefix, placed) in held else ()
                runs.append(FoundRun((held[prefix, moving],), tuple(filter(None, replay)), positions=positions))
                break
    return runs
