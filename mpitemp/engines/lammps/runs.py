"""The runs in a folder: each dump with velocities, and the log or script whose command wrote it."""

import re
import warnings
from pathlib import Path

from mpitemp.engines.folder import Folder, warn_of_unread
from mpitemp.engines.lammps.commands.dumps import Dump
from mpitemp.engines.lammps.describe import history_of
from mpitemp.engines.lammps.flags import Flags
from mpitemp.errors import MpitempError
from mpitemp.model.simulation import FoundRun
from mpitemp.textfile import start_of


def find(folder: Folder) -> list[FoundRun]:
    """A log wins over saved screen output, which wins over a script; and a later log over one that it has outlived."""
    runs: dict[tuple[Path, ...], FoundRun] = {}
    logs = sorted(folder.files("lammps", "log"), key=lambda path: (_shows_commands(path), path.stat().st_mtime))
    refusals = []
    for source in (*folder.files("lammps", "script"), *logs):
        try:
            with warnings.catch_warnings(action="ignore"):
                dumps = history_of(source, Flags()).all_dumps.values()
        except MpitempError as error:
            refusals += [error] * (source in logs)  # A script may be a piece that another includes.
            continue
        for dump in dumps:
            if files := _written_by(dump, folder):
                once = dump.command.name == "write_dump" and "*" not in dump.path.name and not dump.append
                runs[files] = FoundRun(files, (source,), single_frame=once)
    warn_of_unread(() if runs else refusals)
    return list(runs.values())


def _shows_commands(log: Path) -> bool:
    return re.search(r"^\s*(units|atom_style|read_data|read_restart|dump|fix)\s+\w", start_of(log), re.M) is not None


def _written_by(dump: Dump, folder: Folder) -> tuple[Path, ...]:
    """A set of files is named by its pattern."""
    if not ({"vx", "velocity"} & set(dump.layout.keywords) or dump.style == "extxyz"):
        return ()
    if {"*", "%"} & set(dump.path.name):
        return (dump.path,) if any(dump.path.parent.glob(dump.path.name.replace("%", "*"))) else ()
    if dump.path.is_file():
        return (dump.path,)
    return tuple(path for path in folder.paths if dump.wrote(path, anywhere=True))[:1]
