"""The files of one CP2K project, which are known by its name."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple

from mpitemp.engines import pairing
from mpitemp.engines.cp2k import recognises
from mpitemp.engines.cp2k.input import project_of, read_input
from mpitemp.model.found_run import Choice, Reason
from mpitemp.textfile import start_of

_LIKELY = re.compile(r"[^.#].*\.(inp|in|cp2k|input|restart|out|log|ener)", re.I)


class _Project(NamedTuple):
    name: str
    energies: str
    """The name of the .ener file that goes with the trajectory."""


def likely_neighbours(trajectory: Path) -> list[Path]:
    """The files beside a trajectory that are worth examining. There are none unless its name shows its project."""
    if _project_named_by(trajectory) is None:
        return []
    try:
        return [path for path in trajectory.parent.iterdir() if _LIKELY.fullmatch(path.name)]
    except OSError:
        return []


def files_of(trajectory: Path, paths: Iterable[Path], given: Collection[str] = ()) -> dict[str, Choice]:
    """Chooses the trajectory's "energies", "input", "restart" and "output" among these paths.

    `given` are the kinds that the user named. If the run is left with no input, it warns of a file that was unreadable.
    """
    project = _project_named_by(trajectory)
    files = [path for path in paths if path.is_file()]
    choices, refusals = pairing.newest_of_each_kind(files, lambda path: _examine(path, project))
    if {"input", "restart"}.isdisjoint([*choices, *given]):
        pairing.warn_of_unread(refusals)
    return choices


def _project_named_by(trajectory: Path) -> _Project | None:
    """Reads a name such as PROJECT-vel-1.xyz. Returns None for any other."""
    parts = re.fullmatch(r"(.*)-(?:pos|vel)-((?:r-)?\d+)\..*", trajectory.name)
    return _Project(parts[1], f"{parts[1]}-{parts[2]}.ener") if parts else None


def _examine(path: Path, project: _Project | None) -> Choice:
    """Offers a file if it is of this project's dynamics; or of any dynamics, where the project is unknown."""
    start = start_of(path)
    kind = recognises(path, start)
    if kind == "energies":
        belongs = project is None or path.name == project.energies
    elif kind == "output":
        belongs = _is_of(project, _project_of_output(start))
    elif kind == "input" and not re.search(r"_\d+\.restart", path.name):  # not the restarts of earlier steps
        belongs = _is_of(project, _project_of_input(path))
        kind = "restart" if path.suffix == ".restart" else "input"
    else:
        return pairing.NOTHING
    if not belongs:
        return pairing.NOTHING
    return pairing.offer(kind, Reason.USUAL_NAME if project else Reason.ONLY_FIT, [path])


def _is_of(project: _Project | None, name: str | None) -> bool:
    """Whether a file that states this project name may be of the project. A name of None is not of dynamics."""
    return name is not None and (project is None or name == project.name)


def _project_of_output(start: str) -> str | None:
    """The project that an output names, or None if it is not of dynamics."""
    name = re.search(r"GLOBAL\| Project name +(\S+)", start)
    if name and re.search(r"GLOBAL\| Run type +MD", start):
        return Path(name[1]).name
    return None


def _project_of_input(path: Path) -> str | None:
    """The project that an input names, or None if it is not of dynamics."""
    tree = read_input(path)
    if tree.first("GLOBAL").word("RUN_TYPE").upper() in ("MD", "MOLECULAR_DYNAMICS"):
        return project_of(tree)
    return None
