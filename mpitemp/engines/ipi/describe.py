"""An i-PI run, from one bead's trajectory and whichever of its other files are given or lie beside it."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from mpitemp.engines.ipi import properties
from mpitemp.engines.ipi.input import read_input
from mpitemp.engines.ipi.project import beads_of, beside
from mpitemp.engines.ipi.weights import WEIGHTS
from mpitemp.engines.registry import RunFile
from mpitemp.engines.whole_system import centre_is_at_rest, masses_by_element, whole_system
from mpitemp.errors import MpitempError, note, warn
from mpitemp.model.conditions import Conditions, held_at
from mpitemp.model.simulation import Counting, Fact, Simulation
from mpitemp.readers.files.filesets import expand
from mpitemp.readers.xyz.opening import first_frames
from mpitemp.textfile import start_of


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    path = expand([str(trajectory[0])])[0][0]
    found = beside(path, None, **{file.kind: file.path for file in files if file.kind != "trajectory"})
    inputs = [read_input(found[kind], path.name) for kind in ("input", "checkpoint") if kind in found]
    run = inputs[0] if inputs else None
    timestep = run.timestep if run else None
    pairs, unlisted = (run.pairs, run.unlisted) if run else (np.empty((0, 2), np.int64), 0)
    try:
        reader = first_frames(path, 2)
        topology = reader.topology()
    except MpitempError:  # It will be refused, or else read for its positions, when it is opened in earnest.
        topology = None
    if topology is None:
        if (count := len(beads_of(path))) > 1:
            warn(f"{path} is one of {count} beads, so velocities from its positions read {count} times too hot.")
        counting = Counting(3 * bool(run and run.fixes_centre), "shared", unlisted=len(pairs) + unlisted)
        return whole_system(counting, (), timestep, standard_masses=WEIGHTS)

    atoms, siblings = len(topology), beads_of(path)
    listed = next((each.masses for each in inputs if each.masses is not None), None)
    masses = masses_by_element(topology, WEIGHTS) if listed is None else listed
    named = np.append(pairs, run.fixed // 3 if run else [])
    if len(masses) != atoms or ((named < 0) | (named >= atoms)).any():
        raise MpitempError(f"{found.get('input') or found['checkpoint']} is not of the {atoms} atoms in {path}.")
    if listed is None and run and run.sets_masses:
        warn("the run's input sets masses in a way that is not followed here.", "Keep its RESTART file beside it.")
    all_beads = next((each.beads for each in inputs if each.beads), max(siblings, default=0) + 1)
    # A ring of P beads is sampled at P times the temperature, and its centroid at the temperature itself.
    beads = 1 if "v_centroid{" in start_of(path) else all_beads
    if beads > 1:
        note(f"{path} is one of {beads} beads, so its kinetic energy is divided by {beads}, as i-PI's is.")
    fixes_centre = run.fixes_centre if run else beads > 1 or centre_is_at_rest(reader, WEIGHTS)
    if not run and not fixes_centre:
        note(f"{path} is taken to be of a classical run without fixcom. Add --replay with its input if it had beads.")
    frozen = np.zeros(3 * atoms)
    frozen[run.fixed if run else []] = 1
    centre = 3 * fixes_centre / beads
    known = topology.changed(
        masses=masses,
        masses_guessed=False,
        frozen=frozen.reshape(-1, 3) if frozen.any() else None,
        constraints=pairs,
    )
    states: tuple[Fact, ...] = ("constraints", "frozen atoms") if run else ()
    others = [other for other in siblings.values() if other != path and beads > 1]
    count = 3 * atoms - frozen.sum() - len(pairs) - unlisted - centre
    comparable = "properties" in found and beads == all_beads and count > 0
    return whole_system(
        Counting(centre, "shared", unlisted=unlisted),
        states,
        timestep,
        standard_masses=WEIGHTS,
        velocity_factor=beads**-0.5,
        topology=lambda: known,
        conditions=lambda _: held_at(round(run.target, 3) or None, run.dynamics != "nve") if run else Conditions(),
        reported=partial(properties.reported, found["properties"], run, masses, count, beads, others)
        if comparable
        else tuple,
    )
