"""GPUMD's two inputs: run.in, and model.xyz with its masses and groups."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.engines.whole_system import table_of
from mpitemp.errors import MpitempError
from mpitemp.textfile import read_text


@dataclass(frozen=True)
class GpumdRun:
    start: float
    """In fs, as is the next."""
    timestep: float
    steps: int
    ensemble: str
    thermo_every: int | None
    dumps: bool
    held: frozenset[tuple[int, int]]
    """The grouping method and the number of each group that is fixed or moved."""
    target: float | None = None
    """Its thermostat's temperature, if that is steady."""


def read_runs(path: Path) -> list[GpumdRun]:
    """Only the time step and the ensemble outlast a run."""
    runs, time, timestep, ensemble = [], 0.0, 1.0, ""
    commands: dict[str, list[str]] = {}
    target: float | None = None
    for number, line in enumerate(read_text(path).split("\n"), 1):
        name, *words = line.partition("#")[0].split() or [""]
        commands[name] = words
        if name != "run":
            continue
        try:
            timestep = float(commands["time_step"][0]) if "time_step" in commands else timestep
            ensemble = commands.get("ensemble", [ensemble])[0]
            if "ensemble" in commands:
                ends = [word for word in commands["ensemble"][1:] if word != "temp"][:2]
                target = float(ends[0]) if ensemble.startswith(("nvt", "npt")) and ends[0] == ends[1] else None
            every = int(commands["dump_thermo"][0]) if "dump_thermo" in commands else None
            groups = [commands[name][:end] for name, end in (("fix", None), ("move", -3)) if name in commands]
            held = frozenset((int(group[0]) if group[1:] else 0, int(group[-1])) for group in groups)
            dumps = bool(commands.keys() & {"dump_exyz", "dump_xyz", "dump_observer"})
            runs.append(run := GpumdRun(time, timestep, int(words[0]), ensemble, every, dumps, held, target))
            if not (0 <= run.steps < 2**40 and 0 <= timestep < 1e9 and (every is None or every > 0)):
                raise ValueError
        except (ValueError, IndexError):
            raise MpitempError(f"{path}, line {number}: this run, or a command before it, is malformed.") from None
        time, commands = time + timestep * run.steps, {}
    return runs


def read_model(path: Path) -> tuple[int, Floats | None, Ints]:
    """The number of atoms, their masses if it has them, and (atoms, methods) their groups."""
    count, comment, *rows = [*read_text(path).split("\n"), "", ""]
    properties = re.search(r'properties\s*=\s*"?((?:\w+:[a-z]:\d{1,3}:?)+)', comment.lower())
    if not count.strip().isdecimal() or len(count) > 80 or not properties:
        raise MpitempError(f"{path} does not begin as an extended XYZ file does.")
    columns, first, atoms = {}, 0, int(count)
    for name, width in re.findall(r"(\w+):[a-z]:(\d+)", properties[1]):
        columns[name], first = range(first, first + int(width)), first + int(width)
    wanted = [*columns.get("mass", ()), *columns.get("group", ())]
    if not wanted:
        return atoms, None, np.empty((0, 0), np.int64)
    lines = [" ".join(words[column] for column in wanted) for row in rows[:atoms] if len(words := row.split()) >= first]
    table = table_of(path, lines, range(len(wanted)))
    if len(table) != atoms:
        raise MpitempError(f"{path} has {len(table)} whole rows for {atoms} atoms.")
    has_masses = "mass" in columns
    return atoms, table[:, 0] if has_masses else None, table[:, has_masses:].astype(np.int64)
