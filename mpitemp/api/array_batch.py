"""One frame's arrays as a batch, and as the surroundings that a recipe asks about."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypedDict, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from mpitemp.arrays import Array, Floats
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError
from mpitemp.parallel.team import Team
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.chunking import ByLabel, ByTable, Chunking, Layers
from mpitemp.physics.recipe import Recipe
from mpitemp.physics.streaming import BoxFlow, Whole, box_gradients
from mpitemp.physics.styles import recipe_for
from mpitemp.physics.sweeps import Calculation, Pass, Sweep, carry_out
from mpitemp.plan.atoms.atom_tables import AtomTables, MassRule, RowLabels
from mpitemp.plan.atoms.membership import Listed
from mpitemp.quantities import in_units
from mpitemp.spec.chunks import Chunks, ChunksByBin, ChunksByType
from mpitemp.spec.computes import Compute, Temp, TempDrude
from mpitemp.spec.regions import Region

_Value = TypeVar("_Value")


class ArrayField(NamedTuple):
    """Where one of the per-atom arguments goes in a batch."""

    field: str
    components: int
    """The values for each atom, or 0 for a single number."""


FIELDS = {
    "positions": ArrayField("position", 3),
    "unwrapped": ArrayField("unwrapped", 3),
    "omega": ArrayField("omega", 3),
    "radius": ArrayField("radius", 0),
    "angmom": ArrayField("angmom", 3),
    "quat": ArrayField("quat", 4),
    "shape": ArrayField("shape", 3),
    "inertia": ArrayField("inertia", 3),
    "spin": ArrayField("spin", 0),
    "ervel": ArrayField("ervel", 0),
    "types": ArrayField("type", 0),
    "molecules": ArrayField("mol", 0),
}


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


class ArrayBatch:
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
        """Do some work on every rank, and raise on all if it fails on any, so that none is left waiting."""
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

    def _check_state(self) -> None:
        """Refuse an unknown argument, a value that still carries a unit, and a dimension other than 2 or 3."""
        for name in self._state:
            if name not in State.__annotations__:
                known = ", ".join(State.__annotations__)
                raise TypeError(f"{name!r} is not an argument; the optional ones are {known}")
        for name, value in self._state.items():
            in_units(name, value, (0, 0, 0), None)
        if self.dimension not in (2, 3):
            raise MpitempError(f"the dimension must be 2 or 3, not {self.dimension}.")

    def _take(self, velocities: ArrayLike, masses: ArrayLike) -> None:
        """Check this rank's arrays, and make `batch` of them."""
        self._check_state()
        shape = np.shape(velocities) or (1,)
        self._rows, self.components = shape[0], shape[-1] or self.dimension
        fields: dict[Any, Array] = {
            "velocity": self._per_atom("velocities", velocities, 3),
            "mass": self._per_atom("masses", masses, 0),
        }
        for name, (field, components) in FIELDS.items():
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
        """An argument as one frame of a field, (1, atoms[, components]). It raises if the shape does not fit."""
        values = np.asarray(in_units(name, given, (0, 0, 0), None))
        if components or values.dtype not in (np.float32, np.float64, np.int64):
            values = _floats(values)
        shape = (self._rows, components) if components else (self._rows,)
        if components == 3 and self.dimension == 2 and values.shape == (self._rows, 2):
            values = np.pad(values, ((0, 0), (0, 1)))
        elif (values.ndim == 0 and not components) or not (values.size or self._rows):
            values = np.broadcast_to(values if values.size else 0.0, shape)
        if values.shape != shape:
            raise MpitempError(f"{name} has the shape {values.shape}; for {self._rows} atoms it must be {shape}.")
        return values[None]

    def _mask(self, name: str, given: ArrayLike) -> Array:
        """A group's argument as a boolean mask of this rank's atoms."""
        if name == "all":
            raise MpitempError("the group 'all' always holds every atom.", "Give the mask another name.")
        values = self._per_atom(f"group {name}", given, 0)[0]
        if not np.isin(values, (0, 1)).all():
            raise MpitempError(f"group {name} must be a mask, true or false for each atom, and not a list of atoms.")
        mask: Array = values != 0
        return mask

    def _edges(self, name: str, flat: float) -> Floats:
        """The box, or its rate, as edge vectors (1, 3, 3). `flat` fills in the z length that a 2D box leaves out."""
        given = np.asarray(self._needed(name), np.float64)
        if given.shape not in {shape for size in (3, self.dimension) for shape in ((size,), (size, size))}:
            raise MpitempError(f"{name} has the shape {given.shape}.", "Give the lengths, or the edge vectors as rows.")
        edges = np.diag([flat] * 3)
        edges[: len(given), : len(given)] = np.diag(given) if given.ndim == 1 else given
        return edges[None]

    def _corner(self, name: str) -> Floats:
        """The origin, or its rate, as (1, 3). It is zero if it was not given."""
        given = np.asarray(self._state.get(name, ()), np.float64)
        return np.pad(given, (0, 3 - len(given)))[None]

    def _needed(self, name: str) -> Any:
        """An argument that the compute cannot do without."""
        if self._state.get(name) is None:
            raise MpitempError(f"this compute needs the argument {name}.")
        return self._state[name]

    def _boxes(self) -> Boxes:
        boxes = Boxes(self._edges("box", 1.0), self._corner("origin"))
        if not (np.isfinite(boxes.vectors).all() and np.isfinite(boxes.corner).all() and boxes.volumes(3)[0] > 0):
            raise MpitempError("the box has no volume, or is not finite.")
        return boxes

    def _geometry(self, recipe: Recipe) -> FrameGeometry:
        """The frame's box and flow, as far as the recipe needs them.

        It raises if any argument that it needs is lacking.
        """
        for name, (field, _) in FIELDS.items():
            if field in recipe.fields:
                self._needed(name)
        missing = recipe.groups - {"all", *self._state.get("groups", {})}
        if missing:
            group = min(missing)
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
        """Carry out a calculation over the atoms of all ranks, and return its result."""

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
    """A compute as a typed value, from LAMMPS's words with or without an ID and group. None is a plain temp."""
    if not isinstance(compute, str):
        return compute or Temp("T")
    from mpitemp.engines.lammps.commands.computes import parse_compute

    return parse_compute(f"T all {compute}" if _is_bare(compute) else compute)


def _floats(values: Array) -> Array:
    """The values as float64, unless they are float32."""
    return values if values.dtype == np.float32 else values.astype(np.float64, copy=False)


def _is_bare(line: str) -> bool:
    """Whether it is a style and its arguments, with no ID and group before them."""
    words = line.split()
    if len(words) < 3:
        return True
    return not (words[2] == "temp" or words[2].startswith("temp/"))
