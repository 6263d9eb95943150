"""The runs in a folder: each log with the velocities that it names, and the .vel files that no log names."""

import contextlib
from pathlib import Path

from mpitemp.engines import pairing
from mpitemp.engines.charmm.freedom import file_named
from mpitemp.engines.folder import Folder
from mpitemp.engines.namd.log import NamdLog, read_log
from mpitemp.errors import MpitempError
from mpitemp.model.found_run import Choice, FoundRun, Reason
from mpitemp.readers import registry as formats


def find(folder: Folder) -> list[FoundRun]:
    binary = folder.files("namd", "velocity file")
    states = [*binary, *folder.trajectories(formats.NAMD_TEXT)]
    logs: dict[Path, NamdLog] = {}
    for path in folder.files("namd", "log"):
        with contextlib.suppress(MpitempError):
            logs[path] = read_log(path)
    written = {path: _written_by(log, states, folder) for path, log in logs.items()}
    runs = []
    for trajectory in dict.fromkeys(files[0] for files in written.values() if files):
        # A job that is run again writes over its velocities, and may leave its first log.
        chosen = pairing.newest(pairing.offer("log", Reason.NAMED, [log for log in logs if trajectory in written[log]]))
        assert chosen.path is not None
        taken = pairing.offer("trajectory", Reason.NAMED, [trajectory])
        run = pairing.run_of(taken, [chosen], _psf(folder, logs[chosen.path]), single_frame=trajectory in states)
        runs.append(run._replace(other_files=tuple(path for path in written[chosen.path] if path != trajectory)))
    if runs:
        return runs
    finals = [path for path in binary if not path.name.endswith(".restart.vel")] or binary
    return [
        pairing.run_of(pairing.offer("trajectory", Reason.CONTENTS, [path]), top=_psf(folder), single_frame=True)
        for path in finals
    ]


def _written_by(log: NamdLog, states: list[Path], folder: Folder) -> list[Path]:
    """The job's files of velocities: its DCD first, and then its .vel files, from the latest step back."""
    steps = {path: step for path in states if (step := log.step_of(path.name)) is not None}
    series = [path for path in folder.trajectories(formats.DCD) if path.name == log.velocity_dcd]
    return series + sorted(steps, key=lambda path: (-steps[path], len(path.name)))


def _psf(folder: Folder, log: NamdLog | None = None) -> Choice:
    """The folder's only PSF, for a run whose log names no topology that can be found."""
    named = log and (log.word("STRUCTURE FILE") or log.word("AMBER PARM FILE"))
    if log and named and file_named(named, log.path):
        return pairing.NOTHING
    return pairing.only(pairing.offer("topology", Reason.ONLY_FIT, folder.files("charmm", "psf")))
