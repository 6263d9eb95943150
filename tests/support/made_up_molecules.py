"""A made-up mixture of molecules, in files of several orders, and its motions by plain algebra."""

from typing import NamedTuple

import numpy as np

from support.small_runs import by_axis, write_data, write_dump, write_h5md

MASSES = np.array([15.999, 1.008, 12.011, 39.948])
SIDE = 10.0
KELVIN = 48.88821291**2 / 0.0019872067
"""A temperature in LAMMPS's real units, for one g/mol Å²/fs² in each degree of freedom."""
FORMS = ("in order", "interleaved", "shuffled dump")


class Mixture(NamedTuple):
    """Rigid water, flexible chains and single atoms. Positions are (frames, atoms, 3), with molecules in one piece."""

    types: np.ndarray
    molecules: np.ndarray
    bonds: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray

    @property
    def masses(self):
        return MASSES[self.types - 1]

    @property
    def held(self):
        """The pairs that `constraints="water"` holds."""
        oxygens = np.flatnonzero(self.types == 1)[:, None, None]
        return (oxygens + np.array([[0, 1], [0, 2], [1, 2]])).reshape(-1, 2)


def mixture(frames=3, waters=21, chains=(2, 5, 5, 14), singles=4, seed=0):
    draw = np.random.default_rng(seed)
    kinds = [[1, 2, 2]] * waters + [[3] * size for size in chains] + [[4]] * singles
    kinds = [kinds[index] for index in draw.permutation(len(kinds))]
    types, molecules = np.concatenate(kinds), np.repeat(np.arange(len(kinds)), [*map(len, kinds)])
    positions, bonds, first = [], [], 0
    for kind in kinds:
        if kind[0] == 1:
            turns = np.linalg.qr(draw.normal(size=(frames, 3, 3)))[0]
            shape = np.array([[0, 0, 0], [0.8, 0.6, 0], [-0.8, 0.6, 0]]) @ turns
            bonds += [(first, first + 1), (first, first + 2)]
        else:
            shape = draw.uniform(-0.5, 0.5, (frames, len(kind), 3)).cumsum(axis=1)
            bonds += [(row, row + 1) for row in range(first, first + len(kind) - 1)]
        positions.append(shape + draw.uniform(0, SIDE, (frames, 1, 3)))
        first += len(kind)
    velocities = draw.normal(0.1, 1, (frames, len(types), 3)) * np.sqrt(300 / KELVIN / MASSES[types - 1, None])
    return Mixture(types, molecules, np.array(bonds), np.concatenate(positions, axis=1), velocities)


def written(folder, system, form):
    """The arguments that analyse the mixture, from files of one of the `FORMS`."""
    draw, atoms = np.random.default_rng(1), len(system.types)
    order = draw.permutation(atoms) if form == "interleaved" else np.arange(atoms)
    ids = 3 * np.arange(atoms) + 7 if form == "shuffled dump" else np.arange(atoms) + 1
    positions, velocities = system.positions[:, order] % SIDE, system.velocities[:, order]
    top = write_data(
        folder / "mixture.data",
        system.types[order],
        MASSES,
        positions=positions[0],
        molecules=system.molecules[order] + 1,
        bonds=ids[np.argsort(order)[system.bonds]],
        ids=ids,
    )
    arguments = {"top": top, "units": "real", "constraints": "water"}
    if form != "shuffled dump":
        return {"trajectory": write_h5md(folder / "mixture.h5", velocity=velocities, position=positions), **arguments}
    frames = []
    for places, speeds in zip(positions, velocities, strict=True):
        columns = {"id": ids, "type": system.types, **by_axis("{}", places), **by_axis("v{}", speeds)}
        rows = draw.permutation(atoms)
        frames.append({name: values[rows] for name, values in columns.items()})
    return {"trajectory": write_dump(folder / "mixture.dump", frames), **arguments}


class Motions(NamedTuple):
    """For each frame and molecule. `energy` (Σ m v²) and `dof` end in translation, rotation and internal motion."""

    energy: np.ndarray
    dof: np.ndarray
    mass: np.ndarray
    velocity: np.ndarray
    centre: np.ndarray


def motions_of(system):
    """By least squares, one molecule at a time. All the motion within a rigid molecule counts as rotation."""
    found = []
    for places, speeds in zip(system.positions, system.velocities, strict=True):
        for molecule in range(system.molecules.max() + 1):
            own = system.molecules == molecule
            masses = system.masses[own]
            centre, velocity = (np.average(each[own], axis=0, weights=masses) for each in (places, speeds))
            roots = np.sqrt(masses)[:, None]
            within = (roots * (speeds[own] - velocity)).ravel()
            turns = np.array([(roots * np.cross(axis, places[own] - centre)).ravel() for axis in np.eye(3)]).T
            turning = np.sum((turns @ np.linalg.lstsq(turns, within, rcond=1e-9)[0]) ** 2)
            axes, inner = {1: 0, 2: 2}.get(len(masses), 3), 3 * len(masses) - 3
            if system.types[own][0] == 1:
                turning, inner = within @ within, 3
            energy = masses.sum() * velocity @ velocity, turning, within @ within - turning
            found.append((energy, (3, axes, inner - axes), masses.sum(), velocity, centre))
    columns = (np.array(column) for column in zip(*found, strict=True))
    return Motions(*(each.reshape(len(system.positions), -1, *each.shape[1:]) for each in columns))


def freedom_by_axis(system):
    """Each atom's freedom along each axis, (frames, atoms, 3), from the dense projector of the held distances."""
    pairs, found = system.held, []
    for places in system.positions:
        jacobian = np.zeros((len(pairs), len(places), 3))
        for end, sign in enumerate((-1, 1)):
            arms = places[pairs[:, 1]] - places[pairs[:, 0]]
            jacobian[np.arange(len(pairs)), pairs[:, end]] = sign * arms / np.sqrt(system.masses[pairs[:, end], None])
        forbidden = np.linalg.qr(jacobian.reshape(len(pairs), -1).T)[0]
        found.append(1 - (forbidden**2).sum(axis=1).reshape(-1, 3))
    return np.array(found)
