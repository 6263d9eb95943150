"""Temperatures of atoms that are in memory, and the removal of a bias that a thermostat needs."""

import dataclasses
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from mpitemp.api.array_batch import FIELDS, ArrayBatch, State, typed
from mpitemp.arrays import Floats
from mpitemp.errors import MpitempError
from mpitemp.parallel.team import Communicator, Team
from mpitemp.physics.thermometer import Thermometer, reading_in
from mpitemp.quantities import Powers, has_unit, in_units
from mpitemp.spec.computes import Compute, TempChunk
from mpitemp.units import Units, units_named

_Value = TypeVar("_Value")

_LENGTH, _VELOCITY = (1, 0, 0), (1, -1, 0)
_POWERS: dict[str, Powers] = {
    **dict.fromkeys(("positions", "unwrapped", "radius", "shape", "box", "origin"), _LENGTH),
    **dict.fromkeys(("velocities", "ervel", "box_rate", "origin_rate"), _VELOCITY),
    "masses": (0, 0, 1), "omega": (0, -1, 0), "angmom": (2, -1, 1), "inertia": (2, 0, 1),
}  # fmt: skip
"""The powers of length, time and mass in each argument that may carry a unit."""


@dataclass(frozen=True, eq=False)
class Kinetics:
    """One compute over the atoms of all ranks. For several frames, each field has a first axis for them.

    temperature, dof, count: the temperature, its degrees of freedom and its atoms. `float()` gives the first.
    kinetic_energy: with the ½.
    tensor: Σ m v⊗v in energy units, with no ½, in the order xx yy zz xy xz yz.
    """

    temperature: float | Any
    kinetic_energy: float | Any
    dof: float | Any
    count: int | Any
    tensor: Floats

    def __float__(self) -> float:
        return float(self.temperature)


def _with_state_docs(function: _Value) -> _Value:
    """A decorator that adds the description of `State`'s arguments to a function's docstring."""
    _, _, arguments = (State.__doc__ or "").partition("\n")
    function.__doc__ = f"{inspect.cleandoc(function.__doc__ or '')}\n\n{inspect.cleandoc(arguments)}"
    return function


@_with_state_docs
def temperature(
    velocities: ArrayLike,
    masses: ArrayLike,
    *,
    units: str | None = None,
    compute: str | Compute | None = None,
    constraints: float = 0,
    comm: "Communicator | None" = None,
    **state: Unpack[State],
) -> Kinetics:
    """The temperature of atoms in memory. Returns `Kinetics`, whose bits depend on neither their order nor their rank.

    velocities: (atoms, 3), or (frames, atoms, 3). With frames, the other arrays may have that first axis too.
    masses: one for each atom, or one for all. A massless site has no freedom.
    units: of the arrays and the result: a LAMMPS style, or "md" for nm/ps, daltons, kJ/mol and K. Quantities of
        OpenMM, pint and the like are converted to it; if velocities and masses both are such, the default is "md".
    compute: a style, typed or in LAMMPS's words, such as "temp/partial 0 1 1"; by default "temp".
    constraints: the degrees of freedom that they remove from the whole group.
    comm: an mpi4py communicator. Each of its ranks passes its own atoms, and all get the same answer.
    """
    if units is None and not (has_unit(velocities) and has_unit(masses)):
        raise TypeError('temperature() needs units, such as units="real"; "md" is nm/ps and daltons')
    system = units_named(units or "md")
    arrays = {"velocities": velocities, "masses": masses, **state}
    given = {name: in_units(name, value, _POWERS.get(name, (0, 0, 0)), system) for name, value in arrays.items()}
    if np.ndim(given["velocities"]) != 3:
        return kinetics_of(given, system, compute, constraints, Team(comm))
    frames, style = len(given["velocities"]), typed(compute)
    if not frames:
        raise MpitempError("velocities holds no frames.")
    by_frame = [
        kinetics_of(_in_frame(given, frame, frames), system, style, constraints, Team(comm)) for frame in range(frames)
    ]
    names = [field.name for field in dataclasses.fields(Kinetics)]
    return Kinetics(*(np.array([getattr(kinetics, name) for kinetics in by_frame]) for name in names))


def _in_frame(given: Mapping[str, Any], frame: int, frames: int) -> dict[str, Any]:
    """The arguments for one frame. An array without an axis for the frames serves for all of them."""

    def own(name: str, value: Any) -> Any:
        if name == "groups":
            return {group: own("masses", mask) for group, mask in value.items()}
        shape = np.shape(value)
        is_vector = name == "velocities" or (name in FIELDS and FIELDS[name].components > 0)
        axes = 2 if is_vector else 1  # That it has in one frame.
        if name in ("box", "box_rate") and shape == (3, 3):  # Edge vectors have zeros, and lengths have none.
            axes = 1 if frames == 3 and np.all(given["box"]) else 2
        if len(shape) <= axes:
            return value
        if shape[0] != frames:
            raise MpitempError(f"{name} has the shape {shape}, and velocities has {frames} frames.")
        return value[frame]

    return {name: own(name, value) for name, value in given.items()}


class SharesOfSystem(NamedTuple):
    """What atoms that are part of a larger system lose of their freedom, under `local_dof`."""

    lost: Floats
    """The freedom that constraints truly take from each of this rank's atoms."""
    mass_fraction: float
    """The part of the whole system's mass that the atoms of all ranks have."""


def kinetics_of(
    arrays: Mapping[str, Any],
    system: Units,
    compute: str | Compute | None,
    constraints: float,
    team: Team,
    shares: SharesOfSystem | None = None,
) -> Kinetics:
    """One frame's `Kinetics`. `arrays` has the velocities, the masses and any of `State`, as plain numbers."""
    state = cast(State, {name: value for name, value in arrays.items() if name not in ("velocities", "masses")})
    if (
        state.get("groups", {}).keys() - {"all"}
        and typed(compute).group == "all"
        and not isinstance(typed(compute), TempChunk)
    ):
        raise MpitempError("groups were given, but the compute is of all atoms.", 'Name one: compute="T NAME temp".')
    if isinstance(constraints, str):
        raise MpitempError(f"constraints is a number here, not {constraints!r}: arrays hold no bonds to count.")
    if not 0 <= constraints < np.inf:
        raise MpitempError(
            f"constraints cannot be {constraints}.", "Give the number of degrees of freedom they remove."
        )
    atoms = ArrayBatch(arrays["velocities"], arrays["masses"], compute, state, team, shares.lost if shares else None)
    recipe = replace(atoms.recipe, fixed=(*atoms.recipe.fixed, ("constraints", constraints)))
    if shares and recipe.extra_by_mass:
        recipe = replace(recipe, extra=recipe.extra * shares.mass_fraction)
    reading = reading_in(atoms.work_out(Thermometer((recipe,)).steps(atoms.geometry)), 0)
    if reading.dof[0] < 0:
        raise MpitempError(
            f"the degrees of freedom are negative ({reading.dof[0]:g} for {reading.atoms[0]:.0f} atoms)."
        )
    return Kinetics(
        float(reading.temperature(system)[0]),
        float(0.5 * reading.scalar[0] * system.mv2_to_energy),
        float(reading.dof[0]),
        int(reading.atoms[0]),
        reading.tensor[0] * system.mv2_to_energy,
    )


@_with_state_docs
def remove_bias(
    velocities: ArrayLike,
    masses: ArrayLike,
    *,
    compute: str | Compute,
    comm: "Communicator | None" = None,
    **state: Unpack[State],
) -> tuple[Floats, Floats]:
    """Returns the thermal velocities and the bias, two (atoms, 3) arrays that add up to the velocities.

    The arrays passed in are not changed. Atoms outside the compute's group have no bias.

    velocities, masses: (atoms, 3) and (atoms,), as plain numbers in any consistent units.
    compute, comm: as for `temperature`.
    """
    atoms = ArrayBatch(velocities, masses, compute, state, Team(comm))
    bias, given = atoms.recipe.bias, atoms.batch.fields["velocity"][0]
    streaming = atoms.work_out(bias.streaming.find(atoms.geometry))
    thermal = bias.thermal_velocities(atoms.batch, atoms.geometry, streaming)[0].astype(np.float64)
    return thermal[:, : atoms.components], (given - thermal)[:, : atoms.components]


def restore_bias(thermal: ArrayLike, bias: ArrayLike) -> Floats:
    """Returns the velocities, from `thermal` ones that a thermostat may have changed and the removed `bias`."""
    thermal, bias = in_units("thermal", thermal, _VELOCITY, None), in_units("bias", bias, _VELOCITY, None)
    velocities: Floats = np.add(thermal, bias, dtype=np.float64)
    return velocities
