"""The list of engines, and which of them a file belongs to."""

import importlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpitemp.textfile import start_of

ENGINES = ("gromacs", "amber", "charmm", "namd", "hoomd", "openmm", "cp2k", "ipi", "gpumd", "ase", "lammps")
"""The engines, in the order in which they are asked about a file: those whose files have the surest marks first."""
SELF_DESCRIBING = "trajectory"
"""The kind of a trajectory that says by itself how its engine counts."""


@dataclass(frozen=True)
class RunFile:
    """A file that an engine recognises as its own."""

    path: Path
    engine: str
    kind: str
    """The engine's own word for it: "log", "data file"."""


def part_of(engine: str, module: str = "") -> Any:
    """Imports an engine's package, or one module of it."""
    return importlib.import_module(f"mpitemp.engines.{engine}.{module}".rstrip("."))


def identify(path: Path) -> RunFile | None:
    """Asks each engine in turn whether the file is its own. Returns None if none knows it."""
    start = start_of(path)
    for engine in ENGINES:
        if kind := part_of(engine).recognises(path, start):
            return RunFile(path, engine, kind)
    return None


def is_topology(file: RunFile | None) -> bool:
    return file is not None and file.kind in part_of(file.engine).TOPOLOGIES


def paths_of(files: Iterable[RunFile], kind: str) -> list[Path]:
    """The paths of the files of one kind, in order."""
    return [file.path for file in files if file.kind == kind]
