"""The run parameters that bear on a temperature. The numbers in comparisons are versions of the format."""

import re
import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Mask
from mpitemp.readers.tpr.cursor import Cursor
from mpitemp.readers.tpr.modules import read_modules
from mpitemp.readers.tpr.system import Partition

_INTEGRATORS = ("md", "steep", "cg", "bd", "sd2", "nm", "l-bfgs", "tpi", "tpic", "sd", "md-vv", "md-vv-avek", "mimic")
_REMOVALS = ("linear", "angular", "none", "linear-acceleration-correction")
_THERMOSTATS = ("no", "berendsen", "nose-hoover", "berendsen", "andersen", "andersen-massive", "v-rescale")
_BAROSTATS = ("no", "berendsen", "parrinello-rahman", "isotropic", "mttk", "c-rescale")
_PERIODIC = ("xyz", "no", "xy", "screw", "unset")
_LAMBDAS, _MASS_LAMBDA = 7, 1
_PULL_CONSTRAINT, _PULL_EXTERNAL = 1, 5
_OUTPUT_IN_TREE = 139
"""The version from which the intervals of output are among the modules' options."""


@dataclass(frozen=True, eq=False)
class Parameters:
    """A run's parameters, named as in an .mdp file where that has a name for them."""

    pbc: str
    integrator: str
    nsteps: int
    init_step: int
    nstcomm: int
    comm_mode: str
    nstvout: int
    tinit: float
    dt: float
    tcoupl: str
    nsttcouple: int
    pcoupl: str
    nstpcouple: int
    tau_p: float
    ref_p: float
    compressibility: float
    """The largest element of the compressibility matrix. `ref_p` is the largest of its matrix too."""
    mass_lambda: float
    lambda_moves: bool
    bd_fric: float
    deform: bool
    cos_acceleration: float
    pull: bool
    pull_constraints: tuple[tuple[int, ...], ...]
    """For each pull constraint, the atoms that share its cost: the first of each of its groups."""
    nrdf: Floats
    """The degrees of freedom of each coupling group. The next two fields also have a value for each such group."""
    ref_t: Floats
    tau_t: Floats
    freezedim: Mask
    """(freeze groups, 3): the axes along which each group is frozen."""
    accelerate: bool
    annealing: tuple["Annealing", ...]
    """The schedule of each coupling group."""
    nwall: int
    simulated_tempering: bool
    adress: bool
    user_values: bool
    """Some userint or userreal is set."""
    modules: tuple[str, ...]
    """The names of mdrun's modules that are not switched off."""

    @property
    def is_dynamics(self) -> bool:
        return self.integrator.startswith(("md", "sd", "bd", "mimic"))


def read_parameters(cursor: Cursor, groups: dict[str, Partition]) -> Parameters:
    found = _stepping(cursor)
    _skip_forces(cursor)
    found |= _coupling(cursor) | _free_energy(cursor)
    cursor.skip("iibrrirri rrbiriiri")  # restraints, minimisers and constraint solvers
    found["bd_fric"], _, *deform, found["cos_acceleration"] = cursor.take("rq 9r r")
    found["deform"] = any(deform)
    found["user_values"] = any(cursor.take("4i4r"))
    found["adress"] = cursor.version < 106 and cursor.flag()
    if found["adress"]:
        *_, tables, _, energy_groups, _ = cursor.take("i3rii3r irii")
        cursor.skip("i", tables + energy_groups)
    found |= _pulling(cursor, groups["coupling"].atoms) | _by_group(cursor, groups)
    modules = read_modules(cursor)
    found["modules"] = modules.in_use
    if cursor.version >= _OUTPUT_IN_TREE:
        output = modules.options.get("output-control")
        found["nstvout"] = output.get("nstvout") if isinstance(output, dict) else None
        cursor.require(isinstance(found["nstvout"], int), "nstvout is not among the run parameters")
    reals = [value for value in found.values() if isinstance(value, float)]
    cursor.require(np.isfinite(reals).all(), "a run parameter is not a number")
    parameters = Parameters(**found)
    cursor.require(parameters.dt > 0 or not parameters.is_dynamics, "the time step is not positive")
    return parameters


def _choice(cursor: Cursor, names: tuple[str, ...]) -> str:
    return names[int(cursor.indices(1, len(names))[0])]


def _stepping(cursor: Cursor) -> dict[str, Any]:
    found: dict[str, Any] = {"pbc": _choice(cursor, _PERIODIC)}
    cursor.flag()
    found["integrator"] = _choice(cursor, _INTEGRATORS)
    found["nsteps"], found["init_step"], _ = cursor.take("qqi")
    if cursor.version >= 122 and cursor.flag():  # multiple time steps
        cursor.skip("ii", cursor.count())
    cursor.skip(_since(cursor, 131, "r") + _since(cursor, 129, "ir") + _before(cursor, _OUTPUT_IN_TREE, "i") + "4ir")
    found["nstcomm"], found["comm_mode"] = cursor.count(), _choice(cursor, _REMOVALS)
    cursor.skip("2i")
    if cursor.version < _OUTPUT_IN_TREE:
        _, _, found["nstvout"], *_ = cursor.take("6i")
    found["tinit"], found["dt"] = cursor.take("dd")
    return found


def _since(cursor: Cursor, version: int, layout: str) -> str:
    """The layout of values that files hold from this version on; "" for an older file."""
    return layout if cursor.version >= version else ""


def _before(cursor: Cursor, version: int, layout: str) -> str:
    """The layout of values that only files older than this version hold; "" for any other."""
    return layout if cursor.version < version else ""


def _skip_forces(cursor: Cursor) -> None:
    lists = _before(cursor, _OUTPUT_IN_TREE, "r") + "rr"
    lists += _since(cursor, 133, "r") + _before(cursor, 108, "r") + "i"
    implicit_solvent = _before(cursor, 113, "iirri 5rir")
    cursor.skip(f"{lists} iirr iirr irrr {implicit_solvent} r4irriri")


def _coupling(cursor: Cursor) -> dict[str, Any]:
    cursor.flag()
    found: dict[str, Any] = {"tcoupl": _choice(cursor, _THERMOSTATS)}
    _, found["nsttcouple"] = cursor.take("bi")
    found["pcoupl"] = _choice(cursor, _BAROSTATS)
    _, found["nstpcouple"], found["tau_p"] = cursor.take("iir")
    found["ref_p"], found["compressibility"] = max(cursor.take("9r")), max(cursor.take("9r"))
    cursor.skip("i")
    cursor.skip("6r", cursor.count() if cursor.version >= 135 else 1)
    cursor.skip("r")
    return found


def _free_energy(cursor: Cursor) -> dict[str, Any]:
    perturbed, state, start, rate = cursor.take("iidd")
    states = cursor.count()
    for component in range(_LAMBDAS if states else 0):
        values = cursor.array("d", states)
        cursor.skip("b", _LAMBDAS)
        if component == _MASS_LAMBDA and start < 0 and 0 <= state < states:
            start = float(values[state])
    cursor.skip("rirrb iiiidi" + _since(cursor, 125, "irrr") + "i")
    if tempering := cursor.flag():
        cursor.skip(f"irr {states}r")
    if expanded := cursor.flag():
        if cursor.version >= 136:
            cursor.skip(f"{3 * states}r")
        elif states > 0:
            cursor.skip(f"{states}rb")
        cursor.skip("7irb3i3rb4i2r")
    return {
        "mass_lambda": max(start, 0.0) if perturbed else 0.0,
        "lambda_moves": bool(perturbed and (rate or expanded)),
        "simulated_tempering": tempering,
    }


def _pulling(cursor: Cursor, atoms: int) -> dict[str, Any]:
    version = cursor.version
    # GROMACS 5.0 has one type for all coordinates, counted from 1.
    shared_type = cursor.count() if version < 101 else cursor.flag()
    if not shared_type:
        return {"pull": False, "pull_constraints": ()}
    group_count, coordinates = cursor.count(), cursor.count()
    cursor.skip("4ir rrb" if version < 101 else "rrb" + _before(cursor, 109, "i") + "bb")
    cursor.skip("ii" + _since(cursor, 114, "b"))
    firsts = []
    for _ in range(group_count):
        firsts.append(cursor.indices(cursor.count(), atoms)[:1].tolist())
        cursor.skip("r", cursor.count())
        cursor.skip("i")
    constraints = []
    for _ in range(coordinates):
        if version >= 107:
            kind = cursor.count()
            if version >= 110 and kind == _PULL_EXTERNAL:
                cursor.text()
            cursor.skip("i")
            between = cursor.indices(cursor.count(), group_count)
            cursor.skip("3i")
        else:
            between = cursor.indices(2, group_count)
            kind = shared_type - 1 if version < 101 else cursor.take("5i")[0]
        if version >= 124:
            cursor.text()
        cursor.skip("6r" + _since(cursor, 101, "b") + "4r")
        if kind == _PULL_CONSTRAINT:
            constraints.append(tuple(atom for group in between[:2] for atom in firsts[group]))
    return {"pull": True, "pull_constraints": tuple(constraints)}


def _by_group(cursor: Cursor, groups: dict[str, Partition]) -> dict[str, Any]:
    """Read the parameters that have a value for each group.

    AWH, enforced rotation and IMD may come first. They are passed by looking for the numbers of groups.
    """
    counts = [len(groups[kind].names) for kind in ("coupling", "acceleration", "freeze", "energy")]
    coupled, accelerated, frozen, energies = counts
    first, rest = struct.pack(">i", coupled), struct.pack(">3i", *counts[1:])
    start, hits = cursor.at, []
    tail = cursor.file.read(start, cursor.file.size)
    for match in re.finditer(b"(?=%s\0\0..%s)" % (re.escape(first), re.escape(rest)), tail, re.DOTALL):
        cursor.at = start + match.start() + 20
        if cursor.size(f"{3 * coupled}r {3 * frozen}i") > cursor.file.size - cursor.at:
            break
        with np.errstate(invalid="ignore"):
            nrdf, ref_t, tau_t = values = cursor.array("r", 3 * coupled).astype(np.float64).reshape(3, coupled)
        axes = cursor.array("i", 3 * frozen).reshape(frozen, 3)
        counted = ((nrdf == 0) | (nrdf > 1e-6)).all()
        if np.isfinite(values).all() and counted and np.isin(axes, (0, 1)).all():
            hits.append((cursor.at, {"nrdf": nrdf, "ref_t": ref_t, "tau_t": tau_t, "freezedim": axes == 1}))
    cursor.require(hits, "the degrees of freedom are not among the run parameters")
    cursor.at, found = max(hits, key=lambda hit: bool(hit[1]["nrdf"].any()))
    accelerate = any(cursor.take(f"{3 * accelerated}r"))
    cursor.skip("i", energies**2)
    annealing = _annealing(cursor, coupled)
    return {**found, "accelerate": accelerate, "annealing": annealing, "nwall": int(cursor.indices(1, 3)[0])}


class Annealing(NamedTuple):
    """How one coupling group's target changes. It has no points if the group is not annealed."""

    periodic: bool
    times: list[float]
    temperatures: list[float]


def _annealing(cursor: Cursor, groups: int) -> tuple[Annealing, ...]:
    """Read each coupling group's kind of annealing, and then its times and temperatures."""
    periodic = 2
    kinds, counts = cursor.take(f"{groups}i"), [cursor.count() for _ in range(groups)]
    return tuple(
        Annealing(kind == periodic, cursor.array("r", count).tolist(), cursor.array("r", count).tolist())
        for kind, count in zip(kinds, counts, strict=True)
    )
