"""An i-PI run, from one bead's trajectory and whichever of its other files are given or lie beside it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines import pairing
from mpitemp.engines.catalogue import RunFile
from mpitemp.engines.ipi import properties
from mpitemp.engines.ipi.input import IpiInput, read_input
from mpitemp.engines.ipi.project import beads_of, files_of, likely_neighbours
from mpitemp.engines.ipi.weights import WEIGHTS
from mpitemp.engines.whole_system import centre_is_at_rest, freedom_of, masses_by_element, whole_system
from mpitemp.errors import MpitempError, note, warn
from mpitemp.model.conditions import held_at
from mpitemp.model.simulation import Counting, Fact, Simulation
from mpitemp.model.topology import Topology
from mpitemp.readers.files.filesets import expand
from mpitemp.readers.protocol import Reader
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
    paths = pairing.chosen_paths(files_of(path, likely_neighbours(path), given)) | given
    sources = [paths[kind] for kind in ("input", "checkpoint") if kind in paths]
    inputs = [read_input(source, path.name) for source in sources]
    try:
        reader = first_frames(path, 2)
        topology = reader.topology()
    except MpitempError:  # It will be refused, or else read for its positions, when it is opened in earnest.
        topology = None
    if topology is None:
        return _without_velocities(path, inputs[0] if inputs else None)
    if inputs and not _fit(inputs, len(topology)):
        raise MpitempError(f"{sources[0]} is not of the {len(topology)} atoms in {path}.")
    return _with_velocities(path, reader, topology, inputs, paths.get("properties"))


def _without_velocities(path: Path, run: IpiInput | None) -> Simulation:
    """The run of a trajectory of positions, from which velocities may yet be taken by differences."""
    beads = len(beads_of(path))
    if beads > 1:
        warn(f"{path} is one of {beads} beads, so velocities from its positions read {beads} times too hot.")
    if run is None:
        return whole_system(Counting(0, "shared", unlisted=0), (), standard_masses=WEIGHTS)
    counting = Counting(3 if run.fixes_centre else 0, "shared", unlisted=run.held)
    return whole_system(counting, (), run.timestep, standard_masses=WEIGHTS)


def _fit(inputs: list[IpiInput], atoms: int) -> bool:
    """Whether the masses, the constraints and the fixed atoms of a run's inputs can be of this many atoms."""
    masses = _listed_masses(inputs)
    if masses is not None and len(masses) != atoms:
        return False
    named = np.append(inputs[0].pairs, inputs[0].fixed // 3)
    return not ((named < 0) | (named >= atoms)).any()


def _with_velocities(
    path: Path, reader: Reader, topology: Topology, inputs: list[IpiInput], printed: Path | None
) -> Simulation:
    """The run of a trajectory of velocities. `printed` is its file of properties."""
    run = inputs[0] if inputs else None
    masses = _masses(topology, inputs)
    ring = _ring_of(path, inputs)
    fixes_centre = run.fixes_centre if run else _seems_to_fix_centre(path, reader, ring)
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
    # What i-PI prints is of the beads, so the centroids cannot be compared with it.
    if printed is None or ring.heating != ring.beads or count <= 0:
        return simulation
    reported = partial(properties.reported, printed, run, masses, count, ring.beads, ring.other_files)
    return replace(simulation, reported=reported)


def _listed_masses(inputs: list[IpiInput]) -> Floats | None:
    for run in inputs:
        if run.masses is not None:
            return run.masses
    return None


def _masses(topology: Topology, inputs: list[IpiInput]) -> Floats:
    """The masses that the input or the checkpoint lists, or else i-PI's standard ones."""
    listed = _listed_masses(inputs)
    if listed is not None:
        return listed
    if inputs and inputs[0].sets_masses:
        warn("the run's input sets masses in a way that is not followed here.", "Keep its RESTART file beside it.")
    return masses_by_element(topology, WEIGHTS)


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


def _seems_to_fix_centre(path: Path, reader: Reader, ring: _Ring) -> bool:
    """Guesses fixcom for a run with no input. One bead's momentum cannot show it, so there the default is assumed."""
    if ring.heating > 1 or centre_is_at_rest(reader, WEIGHTS):
        return True
    note(
        f"{path} is taken to be of a classical run without fixcom. "
        f"Add {option('replay')} with its input if it had beads."
    )
    return False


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
    return replace(
        simulation,
        stages=(replace(stage, timestep=run.timestep),),
        states=simulation.states | states,
        conditions=lambda _: held_at(round(run.target, 3) or None, coupled=run.dynamics != "nve"),
    )
