"""The files of one CP2K project. Its input names them; without that, they are known by the project's name."""

import contextlib
import functools
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from mpitemp.engines import pairing
from mpitemp.engines.cp2k import recognises
from mpitemp.engines.cp2k.file_names import CELLS, ENERGIES, POSITIONS, VELOCITIES, project_of, writes
from mpitemp.engines.cp2k.input import InputSection, read_settings
from mpitemp.errors import Doubt, MpitempError, doubt
from mpitemp.model.found_run import Choice, Reason
from mpitemp.spelling import option
from mpitemp.textfile import start_of

_LIKELY = re.compile(r"[^.#].*\.(inp|in|cp2k|input|restart|out|log|ener|cell)", re.I)
_EARLIER_RESTART = re.compile(r"_\d+\.restart")
_DYNAMICS = ("MD", "MOLECULAR_DYNAMICS", "EHRENFEST_DYN")
_TABLES = {"energies": ENERGIES, "cells": CELLS}
"""The print key of each kind of file that holds a line for each step."""


class _Project(NamedTuple):
    """The project that a trajectory is of."""

    name: str
    inputs: dict[Path, InputSection]
    """The inputs and restarts that name the trajectory. There are none if only the trajectory's name shows it."""
    replica: str
    """How the trajectory's name ends before its suffix, as do the names of that replica's other files: "1", "r-2"."""


def files_beside(trajectory: Path, given: Mapping[str, Path]) -> dict[str, Choice]:
    """Chooses the files of a trajectory's project beside it, or beside a given input."""
    inputs = [given["input"]] if "input" in given else []
    paths = dict.fromkeys(inputs)
    for folder in dict.fromkeys(path.parent for path in (trajectory, *inputs)):
        with contextlib.suppress(OSError):
            paths |= dict.fromkeys(path for path in folder.iterdir() if _LIKELY.fullmatch(path.name))
    return files_of(trajectory, paths, given, any_will_do=False)


def files_of(
    trajectory: Path, paths: Iterable[Path], given: Collection[str] = (), any_will_do: bool = True
) -> dict[str, Choice]:
    """Chooses the trajectory's "energies", "cells", "input", "restart" and "output" among these paths.

    `given` are the kinds that the user named. `any_will_do` says that a trajectory whose project is unknown may take
    the files of any dynamics. If the run is left with no input, one that was unreadable or passed over is a doubt.
    """
    files = list({path.resolve(): path for path in paths if path.is_file()}.values())
    tree_of = functools.cache(read_settings)
    inputs = inputs_among(files, tree_of)
    project = _project_of(trajectory, inputs)
    choices, refusals = pairing.newest_of_each_kind(files, lambda path: _examine(path, project, tree_of))
    if project is None and not any_will_do:
        choices = {}
    if {"input", "restart"}.isdisjoint([*choices, *given]):
        pairing.warn_of_unread(refusals)
        if inputs and not any_will_do:
            _doubt_passing_over(min(inputs), trajectory)
    return choices


def _doubt_passing_over(other: Path, trajectory: Path) -> None:
    doubt(
        Doubt(
            f"{other} is passed over, as it does not name {trajectory}, so its masses and constraints are missed.",
            f"If it is that run's input, give it with {option('replay')}.",
        )
    )


def inputs_among(paths: Iterable[Path], tree_of: Callable[[Path], InputSection]) -> dict[Path, InputSection]:
    """The inputs and latest restarts of dynamics among these files, as far as they can be read."""
    trees = {}
    for path in paths:
        with contextlib.suppress(MpitempError):
            if _kind_of(path) in ("input", "restart") and _is_dynamics(tree_of(path)):
                trees[path] = tree_of(path)
    return trees


def by_project(paths: Iterable[Path], trees: Mapping[Path, InputSection]) -> dict[str, list[Path]]:
    """The files by the project of the input in `trees` that they go with. Those that show none are under ""."""
    projects: dict[str, list[Path]] = {"": [], **{project_of(tree): [] for tree in trees.values()}}
    for path in paths:
        if path in trees:
            name = project_of(trees[path])
        else:
            name = _project_of_output(start_of(path)) or re.sub(r"-(r-)?\d+\.ener$", "", path.name)
        projects.get(name, projects[""]).append(path)
    return projects


def _project_of(trajectory: Path, dynamics: Mapping[Path, InputSection]) -> _Project | None:
    """The project whose input names the trajectory; or else the one in a name such as PROJECT-vel-1.xyz; or None."""
    usual = re.fullmatch(r"(?P<project>.*)-(?:pos|vel)-(?P<replica>(?:r-)?\d+)\..*", trajectory.name)
    replica = usual["replica"] if usual else "1"
    inputs = {
        path: tree
        for path, tree in dynamics.items()
        if writes(tree, VELOCITIES, trajectory.name) or writes(tree, POSITIONS, trajectory.name)
    }
    if inputs:  # If projects share a FILENAME, the last to run wrote it.
        return _Project(project_of(inputs[pairing.oldest_first(inputs)[-1]]), inputs, replica)
    return _Project(usual["project"], {}, replica) if usual else None


def _kind_of(path: Path) -> str | None:
    kind = recognises(path, start_of(path))
    if kind != "input" or path.suffix != ".restart":
        return kind
    return None if _EARLIER_RESTART.search(path.name) else "restart"


def _examine(path: Path, project: _Project | None, tree_of: Callable[[Path], InputSection]) -> Choice:
    """Offers a file if it is of this project's dynamics; or of any dynamics, where the project is unknown."""
    kind = _kind_of(path)
    if kind in _TABLES:
        belongs = project is None or _is_table_of(project, kind, path.name)
    elif kind == "output":
        belongs = _is_of(project, _project_of_output(start_of(path)))
    elif kind in ("input", "restart"):
        tree = tree_of(path)
        if project and project.inputs:
            return pairing.offer(kind, Reason.NAMED, [path] if path in project.inputs else [])
        belongs = _is_dynamics(tree) and _is_of(project, project_of(tree))
    else:
        return pairing.NOTHING
    if not belongs:
        return pairing.NOTHING
    return pairing.offer(kind, Reason.USUAL_NAME if project else Reason.ONLY_FIT, [path])


def _is_table_of(project: _Project, kind: str, name: str) -> bool:
    """Whether this is the name of the project's .ener or .cell file, for the trajectory's replica."""
    key = _TABLES[kind]
    trees = [tree for tree in project.inputs.values() if project_of(tree) == project.name]
    if any(tree.first(key.path).word("FILENAME") for tree in trees):
        return any(writes(tree, key, name) for tree in trees)
    return re.fullmatch(re.escape(f"{project.name}-{project.replica}") + key.suffix, name) is not None


def _is_of(project: _Project | None, name: str | None) -> bool:
    """Whether a file that states this project name may be of the project. A name of None is not of dynamics."""
    return name is not None and (project is None or name == project.name)


def _project_of_output(start: str) -> str | None:
    """The project that an output names, or None if it is not of dynamics."""
    name = re.search(r"GLOBAL\| Project name +(\S.*)", start)
    if name and re.search(r"GLOBAL\| Run type +(MD|EHRENFEST_DYN)", start):
        return Path("".join(name[1].split())).name
    return None


def _is_dynamics(tree: InputSection) -> bool:
    return tree.first("GLOBAL").word("RUN_TYPE").upper() in _DYNAMICS
