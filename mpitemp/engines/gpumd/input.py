"""GPUMD's run.in: each `run`, with the settings that are in force for it and the files that it writes."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from mpitemp.errors import MpitempError
from mpitemp.textfile import read_text


class GpumdCommand(NamedTuple):
    name: str
    words: list[str]
    where: str
    """The file and the line."""


class AtomGroup(NamedTuple):
    """One of the groups of model.xyz."""

    method: int
    """Its grouping method, which is a column of the model's groups."""
    number: int


class GpumdDump(NamedTuple):
    """A command that writes frames."""

    command: GpumdCommand
    pattern: str
    """What the names of its files match, less any folder."""
    every: int
    file_per_frame: bool = False
    group: AtomGroup | None = None
    """The atoms that it writes, if not all."""

    def writes(self, name: str) -> bool:
        return re.fullmatch(self.pattern, name.removesuffix(".gz")) is not None


class Ensemble(NamedTuple):
    style: str = ""
    targets: tuple[float, ...] = ()
    """The temperatures with which a thermostat on all atoms begins and ends the run."""
    coupling: float = math.inf
    """That thermostat's time, in steps."""


@dataclass(frozen=True)
class GpumdRun:
    """One `run` command, and the settings in force for it. Times are in fs."""

    commands: tuple[GpumdCommand, ...] = ()
    """Those since the previous run."""
    start: float = 0.0
    timestep: float = 1.0
    keeps_time: bool = True
    """Whether `start` and `timestep` hold. They do not from the first run with an adaptive time step on."""
    steps: int = 0
    ensemble: Ensemble = Ensemble()  # noqa: RUF009
    thermo_every: int | None = None
    dumps: tuple[GpumdDump, ...] = ()
    fixed: frozenset[AtomGroup] = frozenset()
    """The groups that `fix` and `move` take out of the dynamics."""
    copies: int = 1
    """How many times `replicate` has tiled the atoms of model.xyz."""
    monte_carlo: GpumdCommand | None = None

    def dump_of(self, name: str) -> GpumdDump | None:
        """The command by which this run writes a file of that name, if it does."""
        return next((dump for dump in self.dumps if dump.writes(name)), None)


def read_runs(path: Path) -> list[GpumdRun]:
    """The runs of a run.in, in order."""
    runs: list[GpumdRun] = []
    commands: list[GpumdCommand] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        name, *words = line.partition("#")[0].split() or [""]
        if name:
            commands.append(GpumdCommand(name, words, f"{path}, line {number}"))
        if name != "run":
            continue
        try:
            runs.append(_run_of(commands, runs[-1] if runs else GpumdRun()))
        except (ValueError, IndexError):
            raise MpitempError(f"{path}, line {number}: this run, or a command before it, is malformed.") from None
        commands = []
    return runs


def _run_of(commands: list[GpumdCommand], previous: GpumdRun) -> GpumdRun:
    """The run that these commands set up. Only the atoms, the time step and the ensemble outlast a run."""
    run = GpumdRun(
        tuple(commands),
        start=previous.start + previous.timestep * previous.steps,
        timestep=previous.timestep,
        keeps_time=previous.keeps_time,
        ensemble=previous.ensemble,
        dumps=tuple(filter(None, map(_dump_of, commands))),
        fixed=_fixed_groups(commands),
        copies=previous.copies,
    )
    for command in commands:
        run = _after(command, run)
    if not (0 <= run.steps < 2**40 and 0 <= run.timestep < 1e9):
        raise ValueError
    return run


def _after(command: GpumdCommand, run: GpumdRun) -> GpumdRun:
    """The run with what one command sets."""
    words = command.words
    match command.name:
        case "time_step":
            return replace(run, timestep=float(words[0]), keeps_time=run.keeps_time and len(words) == 1)
        case "ensemble":
            return replace(run, ensemble=_ensemble_of(words[0], words[1:]))
        case "dump_thermo":
            return replace(run, thermo_every=_positive(words[0]))
        case "replicate":
            return replace(run, copies=run.copies * math.prod(map(_positive, words)))
        case "mc":
            return replace(run, monte_carlo=command)
        case "run":
            return replace(run, steps=int(words[0]))
    return run


def _positive(word: str) -> int:
    if not 0 < int(word) < 2**40:
        raise ValueError
    return int(word)


def _ensemble_of(style: str, words: list[str]) -> Ensemble:
    if not style.startswith(("nvt", "npt")):
        return Ensemble(style)
    if "temp" in words:
        first, last, *_ = words[words.index("temp") + 1 :]
        return Ensemble(style, (float(first), float(last)))
    start, end, coupling = map(float, words[:3])
    if not coupling > 0:
        raise ValueError
    return Ensemble(style, (start, end), coupling)


def _fixed_groups(commands: list[GpumdCommand]) -> frozenset[AtomGroup]:
    """The groups of the last `fix [METHOD] GROUP` and the last `move [METHOD] GROUP VX VY VZ`."""
    named = {}
    for name, words, _ in commands:
        if name == "fix":
            named[name] = words
        elif name == "move":
            named[name] = words[:-3]
    return frozenset(AtomGroup(int(words[0]) if len(words) > 1 else 0, int(words[-1])) for words in named.values())


def _dump_of(command: GpumdCommand) -> GpumdDump | None:
    """What a command writes, if that can be a trajectory with velocities."""
    words = command.words
    match command.name:
        case "dump_exyz" if words[4:5] not in ([], ["0"]):
            return GpumdDump(command, r"dump\.\d+\.xyz", _positive(words[0]), file_per_frame=True)
        case "dump_exyz":
            return GpumdDump(command, r"dump\.xyz", _positive(words[0]))
        case "dump_netcdf" if words[1].isdecimal() and words[2:3] in (
            [],
            ["precision"],
        ):  # Up to 5.6: no file is named.
            return GpumdDump(command, r"movie(_\d+)?\.nc", _positive(words[0]))
        case "dump_xyz" | "dump_netcdf":
            return _named_dump(command)
        case "dump_restart":
            return GpumdDump(command, r"restart\.xyz", _positive(words[0]))
        case "dump_observer":
            return GpumdDump(command, r"observer\d*\.xyz", _positive(words[2]))
        case "dump_beads":
            return GpumdDump(command, r"beads_dump_\d+\.xyz", _positive(words[0]))
        case "active":
            return GpumdDump(command, r"active\.xyz", _positive(words[0]))
    return None


def _named_dump(command: GpumdCommand) -> GpumdDump:
    """Reads `EVERY FILE ... [group METHOD GROUP]`, or the `METHOD GROUP EVERY FILE ...` of versions up to 5.6."""
    words, group = command.words, None
    if len(words) > 3 and all(re.fullmatch(r"-?\d+", word) for word in words[:3]):
        method, number, every, file, *_ = words
        if int(method) >= 0:
            group = AtomGroup(int(method), int(number))
    else:
        every, file, *options = words
        if "group" in options:
            method, number, *_ = options[options.index("group") + 1 :]
            group = AtomGroup(int(method), int(number))
    name = Path(file).name
    if name.endswith("*"):
        return GpumdDump(command, re.escape(name[:-1]) + r"\d+", _positive(every), file_per_frame=True, group=group)
    return GpumdDump(command, re.escape(name), _positive(every), group=group)
