"""GPUMD's two inputs: run.in, and model.xyz with its masses and groups."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.engines.number_tables import table_of
from mpitemp.errors import MpitempError
from mpitemp.textfile import read_text


class FixedGroup(NamedTuple):
    """A group of atoms that `fix` or `move` takes out of the dynamics."""

    method: int
    """Its grouping method, which is a column of the model's groups."""
    number: int


class GpumdModel(NamedTuple):
    """What model.xyz says of the atoms."""

    atoms: int
    masses: Floats | None
    groups: Ints
    """(atoms, methods): each atom's group under each grouping method."""


@dataclass(frozen=True)
class GpumdRun:
    """One `run` command, and the settings in force for it. Times are in fs."""

    start: float
    timestep: float
    steps: int
    ensemble: str
    thermo_every: int | None
    dumps: bool
    fixed: frozenset[FixedGroup]
    target: tuple[float, float] | None = None
    """Its thermostat's temperatures at its start and its end, if it has one on all atoms."""


_BEFORE_ANY_RUN = GpumdRun(
    start=0.0, timestep=1.0, steps=0, ensemble="", thermo_every=None, dumps=False, fixed=frozenset()
)


def read_runs(path: Path) -> list[GpumdRun]:
    """The runs of a run.in, in order."""
    runs: list[GpumdRun] = []
    commands: dict[str, list[str]] = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        name, *words = line.partition("#")[0].split() or [""]
        commands[name] = words
        if name != "run":
            continue
        try:
            runs.append(_run_of(commands, runs[-1] if runs else _BEFORE_ANY_RUN))
        except (ValueError, IndexError):
            raise MpitempError(f"{path}, line {number}: this run, or a command before it, is malformed.") from None
        commands = {}
    return runs


def _run_of(commands: dict[str, list[str]], previous: GpumdRun) -> GpumdRun:
    """The run that the commands since the previous one set up. Only the time step and the ensemble outlast a run."""
    timestep, ensemble, target = previous.timestep, previous.ensemble, previous.target
    if "time_step" in commands:
        timestep = float(commands["time_step"][0])
    if "ensemble" in commands:
        ensemble, *arguments = commands["ensemble"]
        target = _target(ensemble, arguments)
    thermo_every = int(commands["dump_thermo"][0]) if "dump_thermo" in commands else None
    steps = int(commands["run"][0])
    if not (0 <= steps < 2**40 and 0 <= timestep < 1e9 and (thermo_every is None or thermo_every > 0)):
        raise ValueError
    start = previous.start + previous.timestep * previous.steps
    dumps = bool(commands.keys() & {"dump_exyz", "dump_xyz", "dump_observer"})
    return GpumdRun(start, timestep, steps, ensemble, thermo_every, dumps, _fixed_groups(commands), target)


def _target(ensemble: str, arguments: list[str]) -> tuple[float, float] | None:
    """A thermostat's temperatures at the start and the end of a run."""
    if not ensemble.startswith(("nvt", "npt")):
        return None
    first, last, *_ = [word for word in arguments if word != "temp"]
    return float(first), float(last)


def _fixed_groups(commands: dict[str, list[str]]) -> frozenset[FixedGroup]:
    """The groups of `fix [METHOD] GROUP` and `move [METHOD] GROUP VX VY VZ`."""
    named = []
    if "fix" in commands:
        named.append(commands["fix"])
    if "move" in commands:
        named.append(commands["move"][:-3])
    return frozenset(FixedGroup(int(words[0]) if len(words) > 1 else 0, int(words[-1])) for words in named)


def read_model(path: Path) -> GpumdModel:
    count, comment, *rows = [*read_text(path).split("\n"), "", ""]
    properties = re.search(r'properties\s*=\s*"?((?:\w+:[a-z]:\d{1,3}:?)+)', comment.lower())
    if not count.strip().isdecimal() or len(count) > 80 or not properties:
        raise MpitempError(f"{path} does not begin as an extended XYZ file does.")
    atoms = int(count)
    columns, width = _columns_of(properties[1])
    wanted = [*columns.get("mass", ()), *columns.get("group", ())]
    if not wanted:
        return GpumdModel(atoms, None, np.empty((0, 0), np.int64))
    whole_rows = (words for words in map(str.split, rows[:atoms]) if len(words) >= width)
    lines = [" ".join(words[column] for column in wanted) for words in whole_rows]
    table = table_of(path, lines, range(len(wanted)))
    if len(table) != atoms:
        raise MpitempError(f"{path} has {len(table)} whole rows for {atoms} atoms.")
    if "mass" in columns:
        return GpumdModel(atoms, table[:, 0], table[:, 1:].astype(np.int64))
    return GpumdModel(atoms, None, table.astype(np.int64))


def _columns_of(properties: str) -> tuple[dict[str, range], int]:
    """The columns of each property in a text such as "species:s:1:pos:r:3", and how many there are in all."""
    columns, total = {}, 0
    for name, width in re.findall(r"(\w+):[a-z]:(\d+)", properties):
        columns[name] = range(total, total + int(width))
        total += int(width)
    return columns, total
