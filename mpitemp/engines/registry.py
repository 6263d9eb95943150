"""The engines, and which of them a file belongs to. docs/architecture.md says what an engine's folder holds."""

import importlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mpitemp.engines import lammps
from mpitemp.engines.lammps.flags import Flags
from mpitemp.errors import MpitempError
from mpitemp.model.advice import Advice
from mpitemp.model.simulation import Simulation
from mpitemp.model.topology import Topology
from mpitemp.textfile import start_of

__all__ = ["Flags", "RunFile", "advice_of", "describe", "identify", "load_topology"]

ENGINES = {"lammps": lammps}


@dataclass(frozen=True)
class RunFile:
    path: Path
    engine: str
    kind: str
    """The engine's own word for it: "log", "data file"."""


def identify(path: Path) -> RunFile | None:
    start = start_of(path)
    kinds = ((name, engine.recognises(path, start)) for name, engine in ENGINES.items())
    return next((RunFile(path, name, kind) for name, kind in kinds if kind), None)


def advice_of(engine: str) -> Advice:
    advice: Advice = ENGINES[engine].ADVICE if engine in ENGINES else Advice()
    return advice


def describe(
    flags: Flags, trajectory: Sequence[Path] = (), replay: Sequence[Path] = (), lammps_input: Path | None = None
) -> Simulation:
    """All that the run's files and the flags say."""
    files = [RunFile(lammps_input, "lammps", "script")] if lammps_input else []
    for path in replay:
        if (file := identify(path)) is None:
            raise MpitempError(f"{path} is not a file in which an engine describes or reports its run.")
        files.append(file)
    if not files:
        return flags.alone()
    described: Simulation = importlib.import_module(f"mpitemp.engines.{files[0].engine}.describe").describe(
        files, flags, trajectory
    )
    return described


def load_topology(path: Path, *, atom_style: str | None = None) -> Topology:
    """Through the engine whose file it is, or else through MDAnalysis."""
    start, file = start_of(path), identify(path)
    if not start.strip():
        raise MpitempError(f"{path} is empty.", "Give --top the simulation's topology or data file.")
    if file and file.kind in ENGINES[file.engine].TOPOLOGIES:
        topology: Topology = ENGINES[file.engine].topology(path, atom_style)
        return topology
    if path.suffix == ".top" and re.search(r"#include|\[\s*(moleculetype|system)\s*\]", start):
        raise MpitempError(f"{path} is a GROMACS text topology.", "Give --top the TPR file that grompp made from it.")
    from mpitemp.engines.mdanalysis import read_with_mdanalysis

    return read_with_mdanalysis(path, start)
