"""The `compute chunk/atom` command."""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from mpitemp.engines.lammps.commands.names import Names, Spacing, scale_for
from mpitemp.engines.lammps.commands.per_atom import field_of
from mpitemp.engines.lammps.input.words import AXES, Arguments
from mpitemp.spec.chunks import (
    BinAxis,
    ChunkRules,
    Chunks,
    ChunksByBin,
    ChunksByColumn,
    ChunksByCylinder,
    ChunksByMolecule,
    ChunksBySphere,
    ChunksByType,
)
from mpitemp.spec.regions import Region, Vector

_KEYWORDS = ("region", "nchunk", "limit", "ids", "compress", "discard", "bound", "pbc", "units")
_AXES_OF = {"type": 0, "molecule": 0, "bin/1d": 1, "bin/2d": 2, "bin/3d": 3, "bin/sphere": 0, "bin/cylinder": 1}
"""How many axes each built-in chunk style names."""
_ORIGINS: tuple[Literal["lower", "center", "upper"], ...] = ("lower", "center", "upper")
_DISCARDS: tuple[Literal["yes", "no", "mixed"], ...] = ("yes", "no", "mixed")


class _Shells(NamedTuple):
    """The radial bins of bin/sphere or bin/cylinder, in the command's own units."""

    centre: tuple[float, ...]
    radii: tuple[float, float]
    number: int


@dataclass
class _ChunkOptions:
    """The arguments of a chunk/atom command as they were written. The keywords have LAMMPS's names and defaults."""

    style: str
    axes: list[BinAxis]
    shells: _Shells | None
    discard: Literal["yes", "no", "mixed"] = "yes"
    region: Region | None = None
    nchunk: str | None = None
    limit: int = 0
    limit_is_exact: bool = False
    ids: str = "every"
    compress: bool = False
    pbc: bool = False
    units: str = "lattice"

    @property
    def binned(self) -> bool:
        return bool(self.axes) or self.shells is not None

    @property
    def by_column(self) -> bool:
        """Whether the style is a per-atom compute, fix or variable, which the dump must hold in a column."""
        return self.style not in _AXES_OF

    @property
    def atoms_change_chunk(self) -> bool:
        """Whether an atom can pass from one chunk to another during a run."""
        return self.binned or self.by_column or self.region is not None


def parse_chunks(
    arguments: Arguments, group: str, names: Names, spacing: Spacing, box_changes: bool, held: bool, stage: int
) -> Chunks:
    """The chunks that a chunk/atom command defines. The `arguments` start at the chunk style.

    What the command does only once, it does as that `stage` starts. `held` says that a fix or compute of the run may
    keep atoms in their chunks from one step to a later one.
    """
    options = _read_style(arguments, names)
    while arguments:
        _read_keyword(options, arguments, names)
    if options.ids == "nfreq" and options.atoms_change_chunk and held:
        arguments.unsupported("with 'ids nfreq' atoms keep the chunk of a step that an averaging fix chooses")

    rules = _rules(options, box_changes, stage)
    shared: dict[str, Any] = {"group": group, "region": options.region, "compress": options.compress, "rules": rules}
    if options.binned:
        return _spatial_chunks(options, scale_for(options.units, spacing), shared)
    if options.discard == "mixed":
        arguments.refuse("only bins can have 'discard mixed'")
    if options.style == "type":
        return ChunksByType(names.atom_types, **shared)
    if options.style == "molecule":
        return ChunksByMolecule(**shared)
    return ChunksByColumn(field_of(options.style), **shared)


def _read_style(arguments: Arguments, names: Names) -> _ChunkOptions:
    """Reads the chunk style and its own arguments, up to the first keyword."""
    style = arguments.word("the chunk style")
    if style not in _AXES_OF and not ("_" in style and names.per_atom(style)):
        known = f"{', '.join(_AXES_OF)}, and a per-atom compute, fix or variable that a replayed log defines"
        arguments.unsupported(f"chunks by {style} are not supported; these are: {known}")
    axes = [_read_axis(arguments, names) for _ in range(_AXES_OF.get(style, 0))]
    shells = None
    if style == "bin/sphere":
        shells = _read_shells(arguments, components=3)
    elif style == "bin/cylinder":
        shells = _read_shells(arguments, components=2)
    if len({each.axis for each in axes}) < len(axes):
        arguments.refuse("it bins the same axis twice")
    options = _ChunkOptions(style, axes, shells)
    if options.binned:
        options.discard = "mixed"
    return options


def _read_keyword(options: _ChunkOptions, arguments: Arguments, names: Names) -> None:
    """Reads one keyword and its values into the `options`."""
    match arguments.choice("a keyword", _KEYWORDS):
        case "region":
            options.region = names.region(arguments)
        case "nchunk":
            options.nchunk = arguments.choice("nchunk", ("once", "every"))
        case "limit":
            options.limit = arguments.integer("the limit", least=0)
            options.limit_is_exact = False
            if options.limit:
                options.limit_is_exact = arguments.choice("the kind of limit", ("max", "exact")) == "exact"
        case "ids":
            options.ids = arguments.choice("ids", ("once", "nfreq", "every"))
        case "compress":
            options.compress = arguments.flag("compress")
        case "discard":
            options.discard = arguments.choice("discard", _DISCARDS)
        case "bound":
            axis = arguments.choice("the axis", AXES)
            bounds = _read_bound(arguments, "lower"), _read_bound(arguments, "upper")
            options.axes = [replace(each, bounds=bounds) if each.axis == axis else each for each in options.axes]
        case "pbc":
            options.pbc = arguments.flag("pbc")
        case "units":
            options.units = arguments.choice("units", ("box", "lattice", "reduced"))


def _read_bound(arguments: Arguments, side: str) -> float | None:
    """A coordinate, or None for the word "lower" or "upper", which means that side of the box."""
    return None if arguments.accept(side) else arguments.number(side)


def _rules(options: _ChunkOptions, box_changes: bool, stage: int) -> ChunkRules | None:
    """What the keywords limit, discard, ids and nchunk come to. None if they make no difference."""
    keeps_ids = options.ids == "once" and options.atoms_change_chunk
    keeps_count = options.nchunk == "once" and _count_can_change(options, box_changes)
    once = keeps_ids or keeps_count or _shells_stay_behind(options, box_changes)
    rules = ChunkRules(stage=stage if once else None, ids=keeps_ids)
    if not options.binned:  # LAMMPS puts no limit on bins.
        some_may_lack_a_chunk = options.style != "type" or options.limit > 0 or once
        pools = options.discard == "no" and some_may_lack_a_chunk
        rules = replace(rules, limit=options.limit or None, exact=options.limit_is_exact, pools=pools)
    return None if rules == ChunkRules() else rules


def _count_can_change(options: _ChunkOptions, box_changes: bool) -> bool:
    """Whether the number of chunks could change during a run, if they were counted at every step."""
    if options.by_column or (options.style == "molecule" and options.region is not None):
        return True
    if options.compress:
        return options.atoms_change_chunk
    return bool(options.axes) and options.units != "reduced" and box_changes


def _shells_stay_behind(options: _ChunkOptions, box_changes: bool) -> bool:
    """Whether shells in reduced units keep their first size while the box changes.

    Shells are laid out in box units whenever the chunks are counted, which in reduced units is once by default.
    """
    counted_once = options.nchunk != "every" and not options.compress
    return options.shells is not None and options.units == "reduced" and box_changes and counted_once


def _spatial_chunks(options: _ChunkOptions, scale: Vector, shared: dict[str, Any]) -> Chunks:
    """Bins, spheres or cylinders, with their lengths times `scale`. `shared` has the fields of every `Chunks`."""
    axes, shells = _scaled_axes(options.axes, scale), options.shells
    reduced = options.units == "reduced"
    if shells is None:
        return ChunksByBin(axes, reduced, options.discard, **shared)
    shared = {**shared, "count": shells.number, "nearest_image": options.pbc}
    if options.style == "bin/cylinder":  # LAMMPS takes its centre and radii in box units, even under `units lattice`.
        first, second = shells.centre
        return ChunksByCylinder(axes, reduced, options.discard, centre=(first, second), radii=shells.radii, **shared)
    x, y, z = (value * factor for value, factor in zip(shells.centre, scale, strict=True))
    inner, outer = (radius * scale[0] for radius in shells.radii)
    return ChunksBySphere(reduced, options.discard, centre=(x, y, z), radii=(inner, outer), **shared)


def _scaled_axes(axes: list[BinAxis], scale: Vector) -> tuple[BinAxis, ...]:
    """The axes with their lengths multiplied by the `scale` along x, y or z."""
    scales = [scale[AXES.index(each.axis)] for each in axes]
    # LAMMPS scales a bound along x, y or z as it does the first, second or third axis listed, if there is one.
    of_bounds = dict(zip(AXES, [*scales, 1.0, 1.0], strict=False))
    return tuple(_scaled(each, own, of_bounds[each.axis]) for each, own in zip(axes, scales, strict=True))


def _read_shells(arguments: Arguments, components: int) -> _Shells:
    """Reads a centre with that many `components`, two radii and the number of shells."""
    centre = tuple(arguments.number("the centre") for _ in range(components))
    inner, outer = arguments.number("the inner radius"), arguments.number("the outer radius")
    if not 0 <= inner < outer:
        arguments.refuse("the radii must rise from 0 or more")
    return _Shells(centre, (inner, outer), arguments.integer("the number of shells", least=1))


def _read_axis(arguments: Arguments, names: Names) -> BinAxis:
    """Reads the axis, origin and width of one direction of bins."""
    axis = arguments.choice("the axis", AXES)
    if axis == "z" and names.dimension == 2:
        arguments.refuse("a 2D system has no z to bin")
    named = arguments.peek() in _ORIGINS
    origin = arguments.choice("the origin", _ORIGINS) if named else arguments.number("the origin")
    return BinAxis(axis, origin, arguments.positive("the bin width"))


def _scaled(axis: BinAxis, scale: float, of_bounds: float) -> BinAxis:
    """The axis with its origin and width multiplied by `scale`, and its bounds by `of_bounds`."""
    lower, upper = (None if bound is None else bound * of_bounds for bound in axis.bounds)
    origin = axis.origin if isinstance(axis.origin, str) else axis.origin * scale
    return BinAxis(axis.axis, origin, axis.width * scale, (lower, upper))
