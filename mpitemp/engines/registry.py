"""The engines, and which of them a file belongs to. docs/architecture.md says what an engine's folder holds."""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mpitemp.activity import doing
from mpitemp.engines.lammps.flags import Flags as Flags
from mpitemp.errors import MpitempError
from mpitemp.model.advice import Advice
from mpitemp.model.simulation import FoundRun, Simulation
from mpitemp.model.topology import Topology
from mpitemp.readers.files.filesets import expand
from mpitemp.textfile import start_of

ENGINES = ("gromacs", "amber", "charmm", "openmm", "cp2k", "ipi", "gpumd", "ase", "lammps")
"""In the order in which they are asked about a file: those whose files have the surest marks come first."""
SELF_DESCRIBING = "trajectory"
"""The kind of a trajectory that says by itself how its engine counts."""


@dataclass(frozen=True)
class RunFile:
    path: Path
    engine: str
    kind: str
    """The engine's own word for it: "log", "data file"."""


def part_of(engine: str, module: str = "") -> Any:
    return importlib.import_module(f"mpitemp.engines.{engine}.{module}".rstrip("."))


def identify(path: Path) -> RunFile | None:
    start = start_of(path)
    kinds = ((name, part_of(name).recognises(path, start)) for name in ENGINES)
    return next((RunFile(path, name, kind) for name, kind in kinds if kind), None)


def is_topology(file: RunFile | None) -> bool:
    return file is not None and file.kind in part_of(file.engine).TOPOLOGIES


def advice_of(engine: str) -> Advice:
    advice: Advice = part_of(engine).advice() if engine in ENGINES else Advice()
    return advice


def keeps_atoms_in_box(engine: str) -> bool:
    """Whether its positions are those that it tested against regions itself: in the box, or just outside."""
    return engine == "lammps"


@doing("reading the run's own files")
def describe(
    flags: Flags,
    trajectory: Sequence[Path] = (),
    replay: Sequence[Path] = (),
    lammps_input: Path | None = None,
    top: Path | None = None,
) -> Simulation:
    """All that the run's files and the flags say."""
    files = [RunFile(lammps_input, "lammps", "script")] if lammps_input else []
    files += map(_replayed, dict.fromkeys(replay))
    if other := next((file for file in files if file.engine != files[0].engine), None):
        names = [f"{file.path} is {advice_of(file.engine).engine}'s" for file in (files[0], other)]
        raise MpitempError(f"{names[0]}, but {names[1]}.", "Give --replay the files of one run.")
    if files and files[0].engine == "lammps":  # Its commands and the flags are one language, and are read together.
        simulation: Simulation = part_of("lammps", "describe").describe(files, flags, trajectory)
        return simulation
    given = tuple(file.path for file in files)
    for file in _speaking_for_themselves(trajectory, top):
        # A topology that many engines read does not show which of them made the run.
        speaks_alone = file.kind not in getattr(part_of(file.engine), "SHARED", ())
        if file.engine == files[0].engine if files else speaks_alone:
            files = [*(each for each in files if each.kind != file.kind), file]
    if not files:
        return flags.over(Simulation())
    simulation = replace(part_of(files[0].engine, "describe").describe(files, trajectory), engine=files[0].engine)
    if given:
        return flags.over(replace(simulation, files=tuple(file.path for file in files if file.kind != SELF_DESCRIBING)))
    # Without --replay there are no new columns, and a group pays for all of the centre of mass.
    (stage,) = simulation.stages
    whole = tuple(compute for compute in stage.computes if compute.id == "thermo_temp")
    counting = replace(stage.counting, payers="each") if stage.counting.payers == "shared" else stage.counting
    return flags.over(replace(simulation, stages=(replace(stage, computes=whole, counting=counting),), files=()))


def _replayed(path: Path) -> RunFile:
    file = identify(path)
    if file is None:
        raise MpitempError(
            f"{path} is not a file in which an engine describes or reports its run.",
            "--replay takes a LAMMPS log or script; a TPR, EDR or index file; mdout or prmtop; OpenMM's XML files or\n"
            "  StateDataReporter's output; CP2K's .ener or input; or ASE's log.",
        )
    _refuse_if_misplaced(file, replayed=True)
    return file


def _refuse_if_misplaced(file: RunFile | None, replayed: bool = False) -> None:
    """An engine may list kinds of file that are never read, or only by --replay, so that they can be named."""
    if file is None:
        return
    remedies = dict(getattr(part_of(file.engine), "UNREAD", {}))
    if not replayed:
        remedies |= dict.fromkeys(getattr(part_of(file.engine), "ONLY_REPLAYED", ()), "Give it with --replay.")
    if file.kind in remedies:
        raise MpitempError(f"{file.path} is a {advice_of(file.engine).engine} {file.kind}.", remedies[file.kind])


def _speaking_for_themselves(trajectory: Sequence[Path], top: Path | None) -> list[RunFile]:
    """A topology that holds the run's own settings, and a trajectory that does."""
    files = []
    if top and (file := identify(top)) and file.engine != "lammps" and is_topology(file):
        files.append(file)
    try:
        first = expand([str(trajectory[0])])[0][0] if trajectory else None
        file = identify(first) if first and first.is_file() else None
    except MpitempError:  # Its reader will say what is wrong.
        file = None
    _refuse_if_misplaced(file)
    return [*files, file] if file and file.kind == SELF_DESCRIBING else files


def load_topology(path: Path, *, atom_style: str | None = None) -> Topology:
    """Through the engine whose file it is, or else through MDAnalysis."""
    start, file = start_of(path), identify(path)
    if not start.strip():
        raise MpitempError(f"{path} is empty.", "Give --top the simulation's topology or data file.")
    if file and is_topology(file):
        topology: Topology = part_of(file.engine).topology(path, atom_style)
        return topology
    _refuse_if_misplaced(file)
    from mpitemp.engines.mdanalysis import read_with_mdanalysis

    return read_with_mdanalysis(path, start)


def runs_in(folder: Path) -> list[FoundRun]:
    """Every run in a folder, as the files to give."""
    from mpitemp.engines.folder import Folder

    return Folder(folder).runs()
