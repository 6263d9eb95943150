"""The runs in a folder: each dump with velocities, and the log or script whose command wrote it."""

import re
from pathlib import Path

from mpitemp.engines import pairing
from mpitemp.engines.folder import Folder
from mpitemp.engines.lammps.commands.dumps import Dump
from mpitemp.engines.lammps.describe import history_of
from mpitemp.engines.lammps.flags import Flags
from mpitemp.errors import MpitempError, silenced
from mpitemp.model.found_run import Choice, FoundRun, Reason
from mpitemp.textfile import start_of


def find(folder: Folder) -> list[FoundRun]:
    """A run for each dump with velocities that a log or a script here says it wrote."""
    logs = sorted(folder.files("lammps", "log"), key=lambda path: (_shows_commands(path), path.stat().st_mtime))
    claims: dict[tuple[Path, ...], dict[Path, FoundRun]] = {}  # by trajectory, and then by log or script
    refusals = []
    for source in (*folder.files("lammps", "script"), *logs):
        try:
            with silenced():
                dumps = history_of(source, Flags()).all_dumps.values()
        except MpitempError as error:
            if source in logs:  # A script may be a piece that another includes.
                refusals.append(error)
            continue
        for dump in dumps:
            trajectory = _written_by(dump, folder)
            if trajectory.chosen:
                run = pairing.run_of(trajectory, single_frame=_is_written_once(dump))
                claims.setdefault(run.trajectory, {})[source] = run
    if not claims:
        pairing.warn_of_unread(refusals)
    return [_best_claim(by_source, logs) for by_source in claims.values()]


def _best_claim(by_source: dict[Path, FoundRun], logs: list[Path]) -> FoundRun:
    """Settles which of the files that name one dump is replayed with it.

    A log wins over saved screen output, which wins over a script; and a later log wins over one that it has outlived.
    """
    scripts = pairing.offer("script", Reason.NAMED, [path for path in by_source if path not in logs])
    outputs = pairing.offer("log", Reason.NAMED, [path for path in by_source if path in logs])
    log = pairing.newest(pairing.best(outputs, _shows_commands, Reason.PREFERRED_KIND))
    source = pairing.prefer(log, pairing.last(scripts))
    return pairing.with_replay(by_source[source.paths[0]], source)


def _is_written_once(dump: Dump) -> bool:
    return dump.command.name == "write_dump" and "*" not in dump.path.name and not dump.append


def _shows_commands(log: Path) -> bool:
    """Whether the log echoes its commands, which saved screen output does not as a rule."""
    return re.search(r"^\s*(units|atom_style|read_data|read_restart|dump|fix)\s+\w", start_of(log), re.M) is not None


def _written_by(dump: Dump, folder: Folder) -> Choice:
    """The file that a dump command wrote, if it has velocities. A set of files is named by its pattern."""
    if not ({"vx", "velocity"} & set(dump.layout.keywords) or dump.style == "extxyz"):
        return pairing.NOTHING
    named = pairing.offer("trajectory", Reason.NAMED, [dump.path])
    if "*" in dump.path.name or "%" in dump.path.name:
        return named if any(dump.path.parent.glob(dump.path.name.replace("%", "*"))) else pairing.NOTHING
    if dump.path.is_file():
        return named
    moved = [path for path in folder.paths if dump.wrote(path, anywhere=True)]
    return pairing.first(pairing.offer("trajectory", Reason.LIKE_NAME, moved))
