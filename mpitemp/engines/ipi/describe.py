"""An i-PI run, from one bead's trajectory and whichever of its other files are given or lie beside it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines import pairing
from mpitemp.engines.catalogue import RunFile
from mpitemp.engines.ipi import properties
from mpitemp.engines.ipi.input import IpiInput, read_input
from mpitemp.engines.ipi.masses import masses_of
from mpitemp.engines.ipi.project import beads_of, files_of, likely_neighbours
from mpitemp.engines.ipi.settings import ALLOWED
from mpitemp.engines.ipi.weights import WEIGHTS
from mpitemp.engines.whole_system import freedom_of, whole_system
from mpitemp.errors import Doubt, MpitempError, doubt, note
from mpitemp.model.conditions import held_at
from mpitemp.model.simulation import Counting, Fact, Simulation
from mpitemp.model.topology import Topology
from mpitemp.readers.files.filesets import expand
from mpitemp.readers.protocol import Shard
from mpitemp.readers.xyz.opening import first_frames
from mpitemp.spelling import option
from mpitemp.textfile import start_of


class _Ring(NamedTuple):
    """The beads of a run, as they bear on one of its trajectories."""

    beads: int
    """How many the run had."""
    heating: int
    """How many times too hot the trajectory reads. A bead of P is sampled at P times the temperature."""
    other_files: list[Path]
    """The trajectories of the other beads. There are none for a trajectory of centroids."""


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    path = expand([str(trajectory[0])])[0][0]
    given = {file.kind: file.path for file in files if file.kind != "trajectory"}
    paths = pairing.paths_beside(files_of(path, likely_neighbours(path), given), given)
    sources = [paths[kind] for kind in ("input", "checkpoint") if kind in paths]
    inputs = [read_input(source, path.name) for source in sources]
    if inputs:
        ALLOWED.check(inputs[0].settings)
        inputs[0] = _settled_by_checkpoint(inputs[0], inputs[-1] if inputs[-1].is_checkpoint else None)
    try:
        topology = first_frames(path, 1).topology()
    except MpitempError:  # It will be refused, or else read for its positions, when it is opened in earnest.
        topology = None
    if topology is None:
        return _without_velocities(path, inputs[0] if inputs else None)
    if inputs and not _fits(inputs[0], len(topology)):
        raise MpitempError(f"{sources[0]} is not of the {len(topology)} atoms in {path}.")
    return _with_velocities(path, topology, inputs, paths.get("properties"))


def _settled_by_checkpoint(run: IpiInput, checkpoint: IpiInput | None) -> IpiInput:
    """The input, with the fixcom that the run had where that depends on i-PI's version. It is a doubt if none shows."""
    if not run.centre_by_version:
        return run
    if checkpoint:
        return replace(run, fixes_centre=checkpoint.has_fixcom)
    doubt(
        Doubt(
            f"<fixatoms> ({run.centre_by_version}) is taken to switch fixcom off, as it does from i-PI 3.0 on.",
            "Keep the run's RESTART file beside it, which shows whether it did.",
        )
    )
    return run


def _without_velocities(path: Path, run: IpiInput | None) -> Simulation:
    """The run of a trajectory of positions, from which velocities may yet be taken by differences."""
    beads = len(beads_of(path))
    if beads > 1:
        problem = f"{path} is one of {beads} beads, so velocities from its positions read {beads} times too hot."
        doubt(Doubt(problem, "Have the input write the velocities.", "nothing"))
    if run is None:
        return whole_system(Counting(0, "shared", unlisted=0), (), standard_masses=WEIGHTS)
    counting = Counting(3 if run.fixes_centre else 0, "shared", unlisted=run.held)
    return whole_system(counting, (), run.timestep, standard_masses=WEIGHTS)


def _fits(run: IpiInput, atoms: int) -> bool:
    """Whether the constraints and the fixed atoms of an input can be of this many atoms."""
    named = np.append(run.pairs, run.fixed // 3)
    return not ((named < 0) | (named >= atoms)).any()


def _with_velocities(path: Path, topology: Topology, inputs: list[IpiInput], printed: Path | None) -> Simulation:
    """The run of a trajectory of velocities. `printed` is its file of properties."""
    run = inputs[0] if inputs else None
    masses = masses_of(topology, inputs)
    ring = _ring_of(path, inputs)
    fixes_centre = run.fixes_centre if run else _seems_to_fix_centre(path, masses, ring)
    centre = 3 / ring.heating if fixes_centre else 0.0
    atoms = _with_constraints(topology, masses, run)
    simulation = whole_system(
        Counting(centre, "shared", unlisted=run.unlisted if run else 0),
        (),
        standard_masses=WEIGHTS,
        velocity_factor=ring.heating**-0.5,
        topology=lambda: atoms,
    )
    free = freedom_of(len(topology))
    if run:
        free = freedom_of(len(topology), len(run.fixed), run.held)
        simulation = _with_settings(simulation, run)
    count = free - centre
    if run and run.dynamical_masses and ring.heating > 1:
        return _with_dynamical_masses(simulation, run)
    # What i-PI prints is of the beads, so the centroids cannot be compared with it.
    if printed is None or ring.heating != ring.beads or count <= 0:
        return simulation
    reported = partial(properties.reported, printed, run, masses, count, ring.beads, ring.other_files)
    return replace(simulation, reported=reported)


def _with_dynamical_masses(simulation: Simulation, run: IpiInput) -> Simulation:
    """The simulation with a doubt, which is also the reason why nothing is compared."""
    problem = (
        f"<frequencies> ({run.dynamical_masses}) gives the normal modes other dynamical masses, so the sum over "
        "a bead's velocities is no temperature, and i-PI's cannot be reproduced."
    )
    remedy = "Have the input write v_centroid: the centroids keep the atoms' masses."
    doubt(Doubt(problem, remedy, "nothing"))

    def refuse() -> NoReturn:
        raise MpitempError(problem, remedy)

    return replace(simulation, reported=refuse)


def _ring_of(path: Path, inputs: list[IpiInput]) -> _Ring:
    """Counts the beads, by the inputs or else by the files beside the trajectory. It notes if there are several."""
    files = beads_of(path)
    stated = [run.beads for run in inputs if run.beads]
    beads = stated[0] if stated else max(files, default=0) + 1
    is_centroid = "v_centroid{" in start_of(path)  # The centroid is sampled at the temperature itself.
    if is_centroid:
        return _Ring(beads, 1, [])
    if beads <= 1:
        return _Ring(beads, beads, [])
    note(f"{path} is one of {beads} beads, so its kinetic energy is divided by {beads}, as i-PI's is.")
    return _Ring(beads, beads, [other for other in files.values() if other != path])


def _seems_to_fix_centre(path: Path, masses: Floats, ring: _Ring) -> bool:
    """Whether a run with no input had fixcom. If the momenta of its files cancel, it had, and no bead is missing."""
    if _momenta_cancel([path, *ring.other_files], masses):
        return True
    what = f"one of {ring.beads} beads" if ring.heating > 1 else "at the temperature itself, and not a bead"
    doubt(
        Doubt(
            f"{path} is taken to be {what}, of a run without fixcom and with standard masses.",
            f"Add {option('replay')} with the run's input.",
            "energy",
        )
    )
    return False


def _momenta_cancel(paths: Sequence[Path], masses: Floats) -> bool:
    """Whether the momenta in these files add up to nothing in an early frame, as far as six digits can show."""
    try:
        readers = [first_frames(path, 2) for path in paths]
    except MpitempError:
        return False
    if any((reader.contents.atoms != len(masses)).any() for reader in readers):
        return False
    frame = np.array([min(len(reader.contents.atoms) for reader in readers) - 1])
    velocities = np.array([reader.read(frame, Shard(), ["velocity"]).fields["velocity"][0] for reader in readers])
    with np.errstate(all="ignore"):
        momenta = velocities * masses[:, None]
        return bool(np.linalg.norm(momenta.sum(axis=(0, 1))) < 1e-4 * np.linalg.norm(momenta))


def _with_constraints(topology: Topology, masses: Floats, run: IpiInput | None) -> Topology:
    """The trajectory's atoms with these masses, and with the run's fixed components and held distances."""
    frozen = None
    if run and len(run.fixed):
        frozen = np.zeros((len(topology), 3))
        frozen.flat[run.fixed] = 1
    pairs = run.pairs if run else np.empty((0, 2), np.int64)
    return topology.changed(masses=masses, masses_guessed=False, frozen=frozen, constraints=pairs)


def _with_settings(simulation: Simulation, run: IpiInput) -> Simulation:
    """Adds the input's time step and thermostat, and that it leaves no constraint or fixed atom unsaid."""
    (stage,) = simulation.stages
    states: set[Fact] = {"constraints", "frozen atoms"}
    target = None if run.target_moves else round(run.target, 3)
    return replace(
        simulation,
        stages=(replace(stage, timestep=run.timestep),),
        states=simulation.states | states,
        conditions=lambda _: held_at(target or None, coupled=run.dynamics != "nve"),
    )
