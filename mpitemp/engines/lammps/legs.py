"""What a log shows of a job's place among others: its settings, its steps, and the states that it read and wrote."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mpitemp.engines.lammps.commands.dumps import Dump
from mpitemp.engines.lammps.commands.fixes import Fix
from mpitemp.engines.lammps.state.history import Run
from mpitemp.model.found_run import Leg
from mpitemp.textfile import read_text

_FILE_COMMAND = re.compile(
    r"^[ \t]*(read_restart|read_data|read_dump|rerun|write_restart|write_data|restart[ \t]+\S+)"
    r"[ \t]+([^#$\n]*)(?:#.*)?$",
    re.M,
)
_NEW_VELOCITIES = re.compile(r"^[ \t]*velocity[ \t]+\S+[ \t]+create\b", re.M)
_ONLY_OUTPUT = re.compile(r"ave/.*|print|halt|balance|store/.*|vector|reaxff/(bonds|species)")
_SEED_AT = dict.fromkeys(("langevin", "langevin/eff", "temp/csvr", "temp/csld", "gjf"), 7)
"""The place of the random seed among a fix's words. Each job of a run should have its own."""


class JobFiles(NamedTuple):
    """The saved states and the dumps that a job's commands name."""

    read: frozenset[str]
    wrote: frozenset[str]
    dumps_read: tuple[Path, ...]
    draws_velocities: bool


def files_of_job(log: Path) -> JobFiles:
    """Reads a log's commands for the files that they name. A state that is named by its step also goes by a *."""
    text = read_text(log)
    read, wrote, dumps = set[str](), set[str](), list[Path]()
    for command, arguments in _FILE_COMMAND.findall(text):
        names = [os.path.normpath(log.parent / word.strip("\"'")) for word in arguments.split()]
        if command in ("read_dump", "rerun"):
            dumps += map(Path, names)
        elif command.startswith("read"):
            read.update(names[:1], [re.sub(r"\d+(?=[^\d/]*$)", "*", name) for name in names[:1]])
        elif command.startswith("write"):
            wrote.update(names[:1])
        else:
            wrote.update(names[:2], [f"{name}.*" for name in names[:1]])
    return JobFiles(frozenset(read), frozenset(wrote), tuple(dumps), bool(_NEW_VELOCITIES.search(text)))


def leg_of(runs: Sequence[Run], dump: Dump | None, files: JobFiles) -> Leg | None:
    """The leg of a job's runs that wrote to one dump, with the settings of the last. It needs their steps."""
    if not runs or runs[0].steps is None or runs[-1].steps is None:
        return None
    begins, _ = runs[0].steps
    last_start, last_end = runs[-1].steps
    finished = runs[-1].atoms is not None
    fixes = [_settings_of(fix) for fix in runs[-1].definitions.fixes.values() if not _ONLY_OUTPUT.fullmatch(fix.style)]
    written = dump and (dump.group, dump.style, dump.layout.keywords)
    settings = (tuple(sorted(fixes)), written)
    ends = last_end if finished else last_start
    return Leg(
        settings,
        begins,
        ends,
        last_end,
        files.read,
        files.wrote,
        not files.draws_velocities,
        runs[-1].definitions.timestep,
    )


def _settings_of(fix: Fix) -> tuple[str, ...]:
    """A fix's words from its group on, less its seed, and with each number in one spelling."""
    words = fix.command.words
    seed_at = _SEED_AT.get(fix.style)
    if fix.style.startswith("rigid") and "langevin" in words:
        seed_at = words.index("langevin") + 4
    kept = [word for place, word in enumerate(words) if place >= 2 and place != seed_at]
    return tuple(str(float(word)) if re.fullmatch(r"-?\d+\.?\d*", word) else word for word in kept)
