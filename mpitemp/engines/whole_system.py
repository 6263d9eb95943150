"""What the engines share that report one temperature, of whole-step velocities: ASE, CP2K, GPUMD and i-PI."""

import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.errors import MpitempError
from mpitemp.model.simulation import Counting, Fact, Simulation, Stage
from mpitemp.model.topology import Topology
from mpitemp.readers.protocol import Reader, Shard
from mpitemp.spec.computes import Temp

WHOLE = "thermo_temp"


def whole_system(counting: Counting, states: Iterable[Fact], timestep: float | None = None, **more: Any) -> Simulation:
    """`more` are fields of Simulation."""
    stage = Stage((Temp(WHOLE, line=f"{WHOLE} all temp"),), counting=counting, timestep=timestep)
    return Simulation((stage,), states=frozenset({"half steps", *states}), **more)


def counting_to(count: float | None, free: float, centre: float = 0.0) -> Counting:
    """For an engine that counts `count`, where what its files list leaves `free` before the centre of mass."""
    if count is None:
        return Counting(centre, "shared")
    return Counting(centre, "shared", stored={WHOLE: count}, unlisted=max(0.0, free - centre - count))


def masses_by_element(topology: Topology, weights: Mapping[str, float]) -> Floats:
    """NaN for a name that has no weight."""
    assert topology.names is not None
    names, kinds = np.unique(topology.names, return_inverse=True)
    return np.array([weights.get(name, np.nan) for name in names.tolist()])[kinds]


def centre_is_at_rest(reader: Reader, weights: Mapping[str, float]) -> bool:
    """In the last frame, to about six digits."""
    if (topology := reader.topology()) is None or topology.names is None:
        return False
    stored = topology.masses is not None and not topology.masses_guessed
    masses = topology.masses if stored else masses_by_element(topology, weights)
    velocities = reader.read(np.array([len(reader.contents.atoms) - 1]), Shard(), ["velocity"]).fields["velocity"][0]
    with np.errstate(all="ignore"):
        momenta = velocities * np.reshape(masses, (-1, 1))  # type: ignore[arg-type]
        return bool(np.linalg.norm(momenta.sum(axis=0)) < 1e-4 * np.linalg.norm(momenta))


def table_of(path: Path, lines: Sequence[str], columns: Sequence[int]) -> Floats:
    """(lines, columns). A line that is not all numbers, or has another width than most, is left out."""
    try:
        table = np.loadtxt(io.StringIO("\n".join(lines)), ndmin=2, comments=None) if lines else np.empty((0, 0))
    except ValueError:
        rows = [row for line in lines if (row := _numbers(line))]
        width = np.bincount([len(row) for row in rows] or [0]).argmax()
        table = np.array([row for row in rows if len(row) == width])
    if not len(table) or table.shape[1] <= max(columns):
        raise MpitempError(f"{path} holds no whole line of numbers.", "If the run has only just started, wait.")
    table = table[:, columns]
    found: Floats = table[(np.abs(table) < 1e15).all(axis=1)]
    if not len(found):
        raise MpitempError(f"{path} holds no line of finite numbers.")
    return found


def whole_lines(text: str) -> list[str]:
    """Without comments, and without a last line that may be half written."""
    return [line for line in text.split("\n")[:-1] if line.strip() and not line.startswith("#")]


def _numbers(line: str) -> list[float]:
    try:
        return [*map(float, line.split())]
    except ValueError:
        return []
