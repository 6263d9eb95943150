"""The runs in a folder: each DCD of velocities, with the output that names it and the PSF."""

import contextlib
from pathlib import Path

from mpitemp.engines import pairing
from mpitemp.engines.charmm.freedom import file_named
from mpitemp.engines.charmm.output import Dynamics, read_output
from mpitemp.engines.folder import Folder
from mpitemp.errors import MpitempError
from mpitemp.model.found_run import FoundRun, Reason


def find(folder: Folder) -> list[FoundRun]:
    outputs: dict[Path, dict[str, Dynamics]] = {}
    for path in folder.files("charmm", "output"):
        with contextlib.suppress(MpitempError):
            outputs[path] = read_output(path)
    runs = []
    for path, contents in folder.with_velocities(folder.files("charmm", "trajectory")).items():
        name = path.name.lower()
        output = pairing.newest(
            pairing.offer("output", Reason.NAMED, [each for each in outputs if name in outputs[each]])
        )
        psf = pairing.only(pairing.offer("topology", Reason.ONLY_FIT, folder.files("charmm", "psf")))
        if output.path and (named := outputs[output.path][name].psf) and file_named(named, output.path):
            psf = pairing.NOTHING
        trajectory = pairing.offer("trajectory", Reason.CONTENTS, [path])
        runs.append(pairing.run_of(trajectory, [output], psf, single_frame=len(contents.atoms) == 1))
    return runs
