"""Temperatures of atoms that are in memory, and the removal of a bias that a thermostat needs."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypedDict, TypeVar, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from mpitemp.arrays import Array, Floats
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError
from mpitemp.parallel.team import Communicator, Team
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.chunking import ByLabel, ByTable, Chunking, Layers
from mpitemp.physics.recipe import Recipe
from mpitemp.physics.streaming import BoxFlow, Whole, box_gradients
from mpitemp.physics.styles import recipe_for
from mpitemp.physics.sweeps import Calculation, Pass, Sweep, carry_out
from mpitemp.physics.thermometer import Thermometer, reading_in
from mpitemp.plan.atom_tables import AtomTables, MassRule, RowLabels
from mpitemp.plan.membership import Listed
from mpitemp.quantities import Powers, has_unit, in_units
from mpitemp.records import dataclass
from mpitemp.spec.chunks import Chunks, ChunksByBin, ChunksByType
from mpitemp.spec.computes import Compute, Temp, TempChunk, TempDrude
from mpitemp.spec.regions import Region
from mpitemp.units import Units, units_named

_Value = TypeVar("_Value")

_FIELDS: dict[str, tuple[str, int]] = {
    "positions": ("position", 3), "unwrapped": ("unwrapped", 3), "omega": ("omega", 3), "radius": ("radius", 0),
    "angmom": ("angmom", 3), "quat": ("quat", 4), "shape": ("shape", 3), "inertia": ("inertia", 3),
    "spin": ("spin", 0), "ervel": ("ervel", 0), "types": ("type", 0), "molecules": ("mol", 0),
}  # fmt: skip
_LENGTH, _VELOCITY = (1, 0, 0), (1, -1, 0)
_POWERS: dict[str, Powers] = {
    **dict.fromkeys(("positions", "unwrapped", "radius", "shape", "box", "origin"), _LENGTH),
    **dict.fromkeys(("velocities", "ervel", "box_rate", "origin_rate"), _VELOCITY),
    "masses": (0, 0, 1), "omega": (0, -1, 0), "angmom": (2, -1, 1), "inertia": (2, 0, 1),
}  # fmt: skip


class State(TypedDict, total=False):
    """What some styles need besides velocities and masses.

    Arrays have a row for each of this rank's atoms, in the same units:
    dimension: 2 or 3, the default.
    groups: a dict of a mask for each group that the compute names.
    positions, unwrapped: for regions, bins and flows; and for temp/rotate.
    types, molecules: for chunks.
    omega, radius: for temp/sphere.
    angmom, quat, shape, inertia: for temp/asphere and temp/body.
    spin, ervel: for temp/eff.
    box, origin: three lengths, or the edge vectors as rows; and the lower corner. The box is periodic.
    box_rate, origin_rate: their rates of change, for temp/deform.
    """

    dimension: int
    groups: Mapping[str, ArrayLike]
    positions: ArrayLike
    unwrapped: ArrayLike
    omega: ArrayLike
    radius: ArrayLike
    angmom: ArrayLike
    quat: ArrayLike
    shape: ArrayLike
    inertia: ArrayLike
    spin: ArrayLike
    ervel: ArrayLike
    types: ArrayLike
    molecules: ArrayLike
    box: ArrayLike
    origin: ArrayLike
    box_rate: ArrayLike
    origin_rate: ArrayLike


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
    function.__doc__ = "\n\n".join(
        map(inspect.cleandoc, (function.__doc__ or "", (State.__doc__ or "").partition("\n")[2]))
    )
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
    each = [
        kinetics_of(_in_frame(given, frame, frames), system, style, constraints, Team(comm)) for frame in range(frames)
    ]
    return Kinetics(*(np.array([getattr(one, field.name) for one in each]) for field in dataclasses.fields(Kinetics)))


def _in_frame(given: Mapping[str, Any], frame: int, frames: int) -> dict[str, Any]:
    def own(name: str, value: Any) -> Any:
        if name == "groups":
            return {group: own("masses", mask) for group, mask in value.items()}
        shape, axes = np.shape(value), 2 if name == "velocities" or _FIELDS.get(name, ("", 0))[1] else 1
        if name in ("box", "box_rate") and shape == (3, 3):  # Edge vectors have zeros, and lengths have none.
            axes = 1 if frames == 3 and np.all(given["box"]) else 2
        if len(shape) <= axes:
            return value
        if shape[0] != frames:
            raise MpitempError(f"{name} has the shape {shape}, and velocities has {frames} frames.")
        return value[frame]

    return {name: own(name, value) for name, value in given.items()}


def kinetics_of(
    arrays: Mapping[str, Any],
    system: Units,
    compute: str | Compute | None,
    constraints: float,
    team: Team,
    shares: tuple[Floats, float] | None = None,
) -> Kinetics:
    """`shares` are the freedom that each atom truly loses, and these atoms' part of the whole system's mass."""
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
    atoms = _InMemory(arrays["velocities"], arrays["masses"], compute, state, team, shares[0] if shares else None)
    recipe = replace(atoms.recipe, fixed=(*atoms.recipe.fixed, ("constraints", constraints)))
    if shares and recipe.extra_by_mass:
        recipe = replace(recipe, extra=recipe.extra * shares[1])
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
    atoms = _InMemory(velocities, masses, compute, state, Team(comm))
    bias, given = atoms.recipe.bias, atoms.batch.fields["velocity"][0]
    thermal = bias.thermal_velocities(atoms.batch, atoms.geometry, atoms.work_out(bias.streaming.find(atoms.geometry)))[
        0
    ]
    thermal = thermal.astype(np.float64)
    return thermal[:, : atoms.components], (given - thermal)[:, : atoms.components]


def restore_bias(thermal: ArrayLike, bias: ArrayLike) -> Floats:
    """Returns the velocities, from `thermal` ones that a thermostat may have changed and the removed `bias`."""
    thermal, bias = in_units("thermal", thermal, _VELOCITY, None), in_units("bias", bias, _VELOCITY, None)
    velocities: Floats = np.add(thermal, bias, dtype=np.float64)
    return velocities


class _InMemory:
    """This rank's arrays as one batch, and the surroundings that a recipe asks about."""

    def __init__(
        self,
        velocities: ArrayLike,
        masses: ArrayLike,
        compute: str | Compute | None,
        state: State,
        team: Team,
        lost: Floats | None = None,
    ) -> None:
        self.local_dof, self._lost = lost is not None, lost
        self._team, self._state = team, cast(dict[str, Any], state)
        self.dimension = state.get("dimension", 3)
        self._agreed(lambda: self._take(velocities, masses))
        self.recipe = recipe_for(typed(compute), self)
        self.geometry = self._agreed(lambda: self._geometry(self.recipe))

    def _agreed(self, work: Callable[[], _Value]) -> _Value:
        """One rank's bad array must not leave the others waiting."""
        error = None
        try:
            value = work()
        except (MpitempError, ValueError, TypeError) as failure:
            error = failure
        failures = np.array([error is not None], np.int64)
        self._team.add_integers(failures)
        if failures[0]:
            first = self._team.share(self._team.first_error(error))
            raise error or first
        return value

    def _take(self, velocities: ArrayLike, masses: ArrayLike) -> None:
        for name in self._state.keys() - State.__annotations__.keys():
            raise TypeError(f"{name!r} is not an argument; the optional ones are {', '.join(State.__annotations__)}")
        for name, value in self._state.items():
            in_units(name, value, (0, 0, 0), None)
        if self.dimension not in (2, 3):
            raise MpitempError(f"the dimension must be 2 or 3, not {self.dimension}.")
        shape = np.shape(velocities) or (1,)
        self._rows, self.components = shape[0], shape[-1] or self.dimension
        fields: dict[Any, Array] = {
            "velocity": self._per_atom("velocities", velocities, 3),
            "mass": self._per_atom("masses", masses, 0),
        }
        for name, (field, components) in _FIELDS.items():
            if self._state.get(name) is not None:
                values = self._per_atom(name, self._state[name], components)
                fields[field] = values.astype(np.int64) if field in ("type", "mol") else values
        masks = {name: self._mask(name, mask) for name, mask in self._state.get("groups", {}).items()}
        if not (fields["mass"] >= 0).all():
            raise MpitempError("some masses are negative or not numbers.")
        own = frozenset(fields.keys() & {"mass", "type", "mol"})
        arrays = {f"group {name}": mask for name, mask in masks.items()}
        groups = {name: Listed(table) for name, table in zip(masks, arrays, strict=True)}
        arrays["lost"] = (fields["mass"][0] == 0) * float(self.dimension) if self._lost is None else self._lost
        tables = AtomTables(MassRule(column_scale=1.0), groups, own, arrays)
        self.batch = Atoms(slice(0, 1), self._rows, 1, fields, RowLabels(tables, fields, None, 0, self._rows))

    def _per_atom(self, name: str, given: ArrayLike, components: int) -> Array:
        values = np.asarray(in_units(name, given, (0, 0, 0), None))
        values = values if values.dtype in (np.float32, np.float64, np.int64) and not components else _floats(values)
        shape = (self._rows, components) if components else (self._rows,)
        if components == 3 and self.dimension == 2 and values.shape == (self._rows, 2):
            values = np.pad(values, ((0, 0), (0, 1)))
        elif (values.ndim == 0 and not components) or not (values.size or self._rows):
            values = np.broadcast_to(values if values.size else 0.0, shape)
        if values.shape != shape:
            raise MpitempError(f"{name} has the shape {values.shape}; for {self._rows} atoms it must be {shape}.")
        return values[None]

    def _mask(self, name: str, given: ArrayLike) -> Array:
        if name == "all":
            raise MpitempError("the group 'all' always holds every atom.", "Give the mask another name.")
        values = self._per_atom(f"group {name}", given, 0)[0]
        if not np.isin(values, (0, 1)).all():
            raise MpitempError(f"group {name} must be a mask, true or false for each atom, and not a list of atoms.")
        mask: Array = values != 0
        return mask

    def _edges(self, name: str, flat: float) -> Floats:
        given = np.asarray(self._needed(name), np.float64)
        if given.shape not in {shape for size in (3, self.dimension) for shape in ((size,), (size, size))}:
            raise MpitempError(f"{name} has the shape {given.shape}.", "Give the lengths, or the edge vectors as rows.")
        edges = np.diag([flat] * 3)
        edges[: len(given), : len(given)] = np.diag(given) if given.ndim == 1 else given
        return edges[None]

    def _corner(self, name: str) -> Floats:
        given = np.asarray(self._state.get(name, ()), np.float64)
        return np.pad(given, (0, 3 - len(given)))[None]

    def _needed(self, name: str) -> Any:
        if self._state.get(name) is None:
            raise MpitempError(f"this compute needs the argument {name}.")
        return self._state[name]

    def _boxes(self) -> Boxes:
        boxes = Boxes(self._edges("box", 1.0), self._corner("origin"))
        if not (np.isfinite(boxes.vectors).all() and np.isfinite(boxes.corner).all() and boxes.volumes(3)[0] > 0):
            raise MpitempError("the box has no volume, or is not finite.")
        return boxes

    def _geometry(self, recipe: Recipe) -> FrameGeometry:
        for name, (field, _) in _FIELDS.items():
            if field in recipe.fields:
                self._needed(name)
        for group in recipe.groups - {"all", *self._state.get("groups", {})}:
            raise MpitempError(f"there is no group {group}.", f"Pass its mask: groups={{{group!r}: mask}}.")
        if not all(np.isfinite(self.batch.fields[field]).all() for field in recipe.fields - {"velocity"}):
            raise MpitempError("some values are NaN or infinite.")
        flows = isinstance(recipe.bias.streaming, BoxFlow)
        boxes = self._boxes() if flows or any(chunking.fields for chunking in recipe.chunkings) else None
        if boxes is None or not flows:
            return FrameGeometry(1, self.dimension, boxes)
        return FrameGeometry(
            1, self.dimension, boxes, box_gradients(boxes, self._edges("box_rate", 0.0), self._corner("origin_rate"))
        )

    def work_out(self, calculation: Calculation[_Value]) -> _Value:
        def make_pass(sweeps: list[Sweep]) -> list[Floats]:
            current = Pass(sweeps, 1)
            self._agreed(lambda: current.add([self.batch] if self._rows else []))
            self._team.add_exactly(current.words)
            totals = current.totals()
            if not all(np.isfinite(total).all() for total in totals):
                raise MpitempError("some velocities or masses are NaN or infinite.")
            return totals

        return carry_out(calculation, make_pass)

    def constraints(self, group: str) -> tuple[tuple[str, str], ...]:
        return (("massless sites", "lost"),)

    def declared_types(self) -> None:
        return None

    def region(self, region: Region) -> Region:
        return region.in_box(self._agreed(self._boxes)) if region.has_edges else region

    def tilted(self) -> bool:
        return self._agreed(self._boxes).tilted

    def table_in_place_of(self, field: str) -> str | None:
        return None

    def whole(self, group: str) -> Whole:
        return "by image flags"

    def stores_moments(self) -> bool:
        return self._state.get("inertia") is not None

    def pairs(self, cores: str, shells: str) -> ByTable:
        raise MpitempError("temp/cs needs the bonds of a topology.", "Use mpitemp.run.")

    def drudes(self, compute: TempDrude) -> tuple[ByTable, str]:
        raise MpitempError("temp/drude needs the pairs of a topology.", "Use mpitemp.run.")

    def fixed_chunks(self, chunks: Chunks) -> tuple[Chunking, int]:
        raise MpitempError("chunks that are fixed once need the frames of a trajectory.", "Use mpitemp.run.")

    def chunking(self, chunks: Chunks) -> Chunking:
        if isinstance(chunks, ChunksByBin):
            return Layers.of(chunks, self.tilted)
        name = "types" if isinstance(chunks, ChunksByType) else "molecules"
        own = self._agreed(lambda: np.unique(np.asarray(self._needed(name), np.int64)))
        labels = np.unique(np.concatenate(self._team.share(self._team.collect(own))))
        return ByLabel.of(chunks, labels, int(labels.max(initial=1)))


def typed(compute: str | Compute | None) -> Compute:
    if not isinstance(compute, str):
        return compute or Temp("T")
    from mpitemp.engines.lammps.commands.computes import parse_compute

    return parse_compute(f"T all {compute}" if _is_bare(compute) else compute)


def _floats(values: Array) -> Array:
    return values if values.dtype == np.float32 else values.astype(np.float64, copy=False)


def _is_bare(line: str) -> bool:
    """Whether it is a style and its arguments, with no ID and group before them."""
    return not any(word == "temp" or word.startswith("temp/") for word in line.split()[2:3])
