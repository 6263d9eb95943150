"""The count of freedom of a run with a PSF, from the engine's own total and what is known of the run."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Ints, Mask
from mpitemp.engines.charmm.psf import read_psf
from mpitemp.engines.whole_system import whole_system
from mpitemp.errors import Doubt, MpitempError, doubt
from mpitemp.model.simulation import Counting, Simulation
from mpitemp.model.topology import Topology
from mpitemp.spelling import option
from mpitemp.topology.constraints import held_pairs


class StatedFreedom(NamedTuple):
    """What a run's files say of its freedom."""

    source: Path
    atoms: int
    freedom: int
    """The engine's own count."""
    centres: Sequence[int]
    """What the centre of mass may have cost, the likeliest first."""
    bonds: Sequence[str] = ()
    """The choices of --constraints that the run may have made, the likeliest first."""
    fixed: Mask | None = None
    psf: Path | None = None


def counted_simulation(held: StatedFreedom, timestep: float | None) -> Simulation:
    """A simulation with the engine's count. What the PSF and the fixed atoms do not explain is left unlisted."""
    topology = read_psf(held.psf) if held.psf else None
    if topology is not None and len(topology) != held.atoms:
        raise MpitempError(
            f"{held.psf} has {len(topology)} atoms, but {held.source} has {held.atoms}.",
            f"Give {option('top')} the PSF of this run.",
        )
    moves = np.ones(held.atoms, bool) if held.fixed is None else ~held.fixed
    if topology is not None and topology.masses is not None:
        moves &= topology.masses > 0
    pairs, counting = _explained(held, topology, moves)
    if held.fixed is not None:
        frozen = np.repeat(held.fixed[:, None], 3, axis=1).astype(np.float64)
        topology = (topology or Topology.listing(str(held.source), held.atoms)).changed(frozen=frozen)
    if topology is not None and len(pairs):
        topology = topology.changed(constraints=pairs)
    simulation = whole_system(counting, ("constraints", "frozen atoms"), timestep)
    own = topology
    return simulation if own is None else replace(simulation, topology=lambda: own)


def _explained(held: StatedFreedom, topology: Topology | None, moves: Mask) -> tuple[Ints, Counting]:
    """The first choice of bonds and of a centre of mass that gives the engine's count."""
    none = np.zeros((0, 2), np.int64)
    lost = 3 * int(moves.sum()) - held.freedom
    choices = [] if topology is None else [held_pairs(which, topology) for which in held.bonds]
    for pairs in [*choices, none]:
        # A bond between fixed atoms costs nothing.
        centre = lost - int(moves[pairs].any(axis=1).sum())
        if centre in held.centres:
            return pairs, Counting(centre, "shared")
    centre = held.centres[0]
    if lost >= centre:
        return none, Counting(centre, "shared", unlisted=lost - centre)
    problem = f"{held.source} counts {held.freedom} degrees of freedom, which is more than its atoms explain."
    doubt(Doubt(problem, "Check that the files are of one run.", about_count=True))
    return none, Counting(centre, "shared")


def file_named(name: str, log: Path) -> Path | None:
    """The file that a log names: by its path from the log's folder, or else beside the log, in any case of letters."""
    with contextlib.suppress(OSError, ValueError):
        if (log.parent / name).is_file():
            return log.parent / name
        wanted = Path(name).name.lower()
        return next((path for path in sorted(log.parent.iterdir()) if path.name.lower() == wanted), None)
    return None
