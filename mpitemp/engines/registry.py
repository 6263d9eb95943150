"""What the rest of mpitemp may ask of the engines. docs/architecture.md says what an engine's folder holds."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from mpitemp.activity import doing
from mpitemp.engines.catalogue import ENGINES, SELF_DESCRIBING, part_of
from mpitemp.engines.catalogue import RunFile as RunFile
from mpitemp.engines.catalogue import identify as identify
from mpitemp.engines.catalogue import is_topology as is_topology
from mpitemp.engines.lammps.flags import Flags as Flags
from mpitemp.errors import Doubt, MpitempError
from mpitemp.file_guard import reading
from mpitemp.model.advice import Advice
from mpitemp.model.found_run import Choice, FoundRun
from mpitemp.model.simulation import Simulation
from mpitemp.model.topology import Topology
from mpitemp.readers.files.filesets import expand
from mpitemp.spelling import option
from mpitemp.textfile import start_of


def advice_of(engine: str) -> Advice:
    """Remedies in that engine's terms, or neutral ones if it is not in the catalogue."""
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
    """Reads the run's own files into a Simulation, and lays the flags over it."""
    replayed = _replayed_files(replay, lammps_input)
    if replayed and replayed[0].engine == "lammps":
        # Its commands and the flags are one language, and are read together.
        simulation: Simulation = part_of("lammps", "describe").describe(replayed, flags, trajectory, top)
        return simulation
    files = _joined(replayed, _self_describing(trajectory, top))
    if not files:
        return flags.over(Simulation())
    engine = files[0].engine
    simulation = replace(part_of(engine, "describe").describe(files, trajectory), engine=engine)
    if not replayed:
        return flags.over(_without_replay(simulation))
    return flags.over(replace(simulation, files=tuple(file.path for file in files if file.kind != SELF_DESCRIBING)))


def _replayed_files(replay: Sequence[Path], lammps_input: Path | None) -> list[RunFile]:
    """Identifies the files of --lammps-input and --replay, which must all be of one engine."""
    files = [RunFile(lammps_input, "lammps", "script")] if lammps_input else []
    files += [_replayed_file(path) for path in dict.fromkeys(replay)]
    for other in files[1:]:
        if other.engine != files[0].engine:
            raise MpitempError(
                f"{files[0].path} is {advice_of(files[0].engine).engine}'s, "
                f"but {other.path} is {advice_of(other.engine).engine}'s.",
                f"Give {option('replay')} the files of one run.",
            )
    return files


def _replayed_file(path: Path) -> RunFile:
    file = identify(path)
    if file is None:
        raise MpitempError(
            f"{path} is not a file in which an engine describes or reports its run.",
            f"{option('replay')} takes a LAMMPS log or script; a TPR, EDR or index file; mdout or prmtop; "
            "OpenMM's XML files or\n  StateDataReporter's output; CP2K's .ener or input; "
            "or the log of ASE, HOOMD, NAMD or CHARMM.",
        )
    _refuse_if_misplaced(file, replayed=True)
    return file


def _refuse_if_misplaced(file: RunFile | None, replayed: bool = False) -> None:
    """Raises for a kind of file that is never read, or that only --replay takes, and says what to give instead."""
    if file is None:
        return
    engine = part_of(file.engine)
    remedies = engine.unread() if hasattr(engine, "unread") else {}
    if not replayed:
        for kind in getattr(engine, "ONLY_REPLAYED", ()):
            remedies[kind] = f"Give it with {option('replay')}."
    if file.kind in remedies:
        raise MpitempError(f"{file.path} is a {advice_of(file.engine).engine} {file.kind}.", remedies[file.kind])


def _self_describing(trajectory: Sequence[Path], top: Path | None) -> list[RunFile]:
    """The topology and the trajectory, each only if it may hold settings of the run."""
    files = []
    topology = identify(top) if top else None
    if topology and topology.engine != "lammps" and is_topology(topology):
        files.append(topology)
    first = _identify_first_file(trajectory)
    _refuse_if_misplaced(first)
    if first and first.kind == SELF_DESCRIBING:
        files.append(first)
    return files


def _identify_first_file(trajectory: Sequence[Path]) -> RunFile | None:
    if not trajectory:
        return None
    try:
        first = expand([str(trajectory[0])])[0][0]
        return identify(first) if first.is_file() else None
    except MpitempError:  # Its reader will say what is wrong.
        return None


def _joined(replayed: list[RunFile], self_describing: list[RunFile]) -> list[RunFile]:
    """Adds the self-describing files that are of the run's engine. Each replaces any other file of its kind."""
    files = replayed
    for file in self_describing:
        # A topology that many engines read does not show which of them made the run.
        shows_engine = file.kind not in getattr(part_of(file.engine), "SHARED", ())
        belongs = _is_read_by(files[0].engine, file) if files else shows_engine
        if belongs:
            files = [other for other in files if other.kind != file.kind] + [file]
    return files


def _is_read_by(engine: str, file: RunFile) -> bool:
    return file.engine == engine or file.kind in getattr(part_of(engine), "BORROWED", ())


def _without_replay(simulation: Simulation) -> Simulation:
    """Drops what only --replay brings: the run's other computes, and groups that share the centre of mass's cost."""
    (stage,) = simulation.stages
    whole = tuple(compute for compute in stage.computes if compute.id == "thermo_temp")
    counting = stage.counting
    if counting.payers == "shared" and "shares" not in simulation.states:
        counting = replace(counting, payers="each")
    return replace(simulation, stages=(replace(stage, computes=whole, counting=counting),), files=())


def load_topology(path: Path, *, atom_style: str | None = None) -> Topology:
    """Reads a topology through the engine whose file it is, or else through MDAnalysis."""
    reading(path)
    start, file = start_of(path), identify(path)
    if not start.strip():
        raise MpitempError(f"{path} is empty.", f"Give {option('top')} the simulation's topology or data file.")
    if file and is_topology(file):
        topology: Topology = part_of(file.engine).topology(path, atom_style)
        return topology
    _refuse_if_misplaced(file)
    from mpitemp.engines.mdanalysis import read_with_mdanalysis

    return read_with_mdanalysis(path, start)


def runs_in(folder: Path, described_by: Collection[Path] = ()) -> list[FoundRun]:
    """The runs that a folder stands for, or those of them that the given files describe. Raises if it holds none."""
    from mpitemp.engines.survey import FolderRuns

    survey = FolderRuns(folder)
    described = survey.described_by(described_by) if described_by else []
    return described or survey.unasked()


def runs_named(folder: Path, name: str) -> list[FoundRun]:
    """The runs of this name in a folder. Raises if there is such a run, but it left no velocities."""
    from mpitemp.engines.survey import FolderRuns

    return FolderRuns(folder).named(name)


def runs_holding(folder: Path, trajectory: Sequence[Path]) -> list[FoundRun]:
    """The runs that may have written these files of a folder."""
    from mpitemp.engines.survey import FolderRuns

    return FolderRuns(folder).holding(trajectory)


def doubts_of(choice: Choice) -> list[Doubt]:
    """The doubts that a choice among a folder's files leaves."""
    from mpitemp.engines import pairing

    return pairing.doubts_of(choice)
