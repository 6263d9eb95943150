"""The whole system's temperature and count of freedom, which are all that most engines report."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.model.simulation import Counting, Fact, Simulation, Stage
from mpitemp.model.topology import Topology
from mpitemp.readers.protocol import Reader, Shard
from mpitemp.spec.computes import Temp

WHOLE = "thermo_temp"
WHOLE_TEMP = Temp(WHOLE, line=f"{WHOLE} all temp")
"""The compute of the whole system's temperature."""


def whole_system(counting: Counting, states: Iterable[Fact], timestep: float | None = None, **more: Any) -> Simulation:
    """The Simulation of a run that reports one temperature, of whole-step velocities. `more` are its other fields."""
    stage = Stage((WHOLE_TEMP,), counting=counting, timestep=timestep)
    return Simulation((stage,), states=frozenset({"half steps", *states}), **more)


def with_counting(simulation: Simulation, counting: Counting) -> Simulation:
    """A simulation of one stage, with its count of freedom replaced."""
    (stage,) = simulation.stages
    return replace(simulation, stages=(replace(stage, counting=counting),))


def freedom_of(atoms: int, frozen: float = 0.0, held: float = 0.0) -> float:
    """The degrees of freedom before the centre of mass: 3 an atom, less frozen components and what constraints hold."""
    return float(3 * atoms - frozen - held)


def counting_to(count: float | None, free: float, centre: float = 0.0, *, logged: bool = False) -> Counting:
    """The Counting that matches the engine's own `count`, if that is known.

    `free` is the freedom that the run's files show, and `centre` what the centre of mass takes from it. Whatever more
    the engine took off is put down to constraints that the files do not list. `logged` says that the count was
    worked back from the run's energies and temperatures, and that its files alone would not have given it.
    """
    if count is None:
        return Counting(centre, "shared")
    unlisted = max(0.0, free - centre - count)
    return Counting(centre, "shared", stored={WHOLE: count}, unlisted=unlisted, origin="logged" if logged else "stated")


def masses_by_element(topology: Topology, weights: Mapping[str, float]) -> Floats:
    """Each atom's mass, looked up by its name; NaN for a name that has no weight."""
    assert topology.names is not None
    names, kinds = np.unique(topology.names, return_inverse=True)
    return np.array([weights.get(name, np.nan) for name in names.tolist()])[kinds]


def centre_is_at_rest(reader: Reader, weights: Mapping[str, float]) -> bool:
    """Whether the last frame's momenta cancel, as far as velocities of about six digits can show."""
    topology = reader.topology()
    if topology is None or topology.names is None:
        return False
    masses = topology.masses
    if masses is None or topology.masses_guessed:
        masses = masses_by_element(topology, weights)
    last_frame = np.array([len(reader.contents.atoms) - 1])
    velocities = reader.read(last_frame, Shard(), ["velocity"]).fields["velocity"][0]
    with np.errstate(all="ignore"):
        momenta = velocities * np.reshape(masses, (-1, 1))
        return bool(np.linalg.norm(momenta.sum(axis=0)) < 1e-4 * np.linalg.norm(momenta))
