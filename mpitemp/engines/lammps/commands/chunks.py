"""The `compute chunk/atom` command."""

from dataclasses import replace
from typing import Any, Literal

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

_KEYWORDS = ("region", "nchunk", "limit", "ids", "compress", "discard", "bound", "pbc", "units")
_AXES_OF = {"type": 0, "molecule": 0, "bin/1d": 1, "bin/2d": 2, "bin/3d": 3, "bin/sphere": 0, "bin/cylinder": 1}
_ORIGINS: tuple[Literal["lower", "center", "upper"], ...] = ("lower", "center", "upper")
_DISCARDS: tuple[Literal["yes", "no", "mixed"], ...] = ("yes", "no", "mixed")


def parse_chunks(
    arguments: Arguments, group: str, names: Names, spacing: Spacing, box_changes: bool, held: bool, stage: int
) -> Chunks:
    """From the chunk style on. What it does once, it does as that `stage` starts. A fix may keep them `held`."""
    style = arguments.word("the chunk style")
    by_column = style not in _AXES_OF
    if by_column and not ("_" in style and names.per_atom(style)):
        known = f"{', '.join(_AXES_OF)}, and a per-atom compute, fix or variable that a replayed log defines"
        arguments.unsupported(f"chunks by {style} are not supported; these are: {known}")
    axes = [_axis(arguments, names) for _ in range(_AXES_OF.get(style, 0))]
    radial = _radial(arguments, 2 if axes else 3) if style in ("bin/sphere", "bin/cylinder") else {}
    binned = bool(axes or radial)
    if len({each.axis for each in axes}) < len(axes):
        arguments.refuse("it bins the same axis twice")

    region, compress, units, counted, assigned, periodic = None, False, "lattice", "", "every", False
    discard: Literal["yes", "no", "mixed"] = "mixed" if binned else "yes"
    limit, exact = 0, False
    while arguments:
        match arguments.choice("a keyword", _KEYWORDS):
            case "region":
                region = names.region(arguments)
            case "nchunk":
                counted = arguments.choice("nchunk", ("once", "every"))
            case "limit":
                limit = arguments.integer("the limit", least=0)
                exact = bool(limit) and arguments.choice("the kind of limit", ("max", "exact")) == "exact"
            case "ids":
                assigned = arguments.choice("ids", ("once", "nfreq", "every"))
            case "compress":
                compress = arguments.flag("compress")
            case "discard":
                discard = arguments.choice("discard", _DISCARDS)
            case "bound":
                axis = arguments.choice("the axis", AXES)
                lower, upper = (None if arguments.accept(side) else arguments.number(side) for side in _ORIGINS[::2])
                axes = [replace(each, bounds=(lower, upper)) if each.axis == axis else each for each in axes]
            case "pbc":
                periodic = arguments.flag("pbc")
            case "units":
                units = arguments.choice("units", ("box", "lattice", "reduced"))

    follows_positions = binned or by_column or region is not None
    if assigned == "nfreq" and follows_positions and held:
        arguments.unsupported("with 'ids nfreq' atoms keep the chunk of a step that an averaging fix chooses")
    # Shells are laid out in box units whenever the chunks are counted, which in reduced units is once by default.
    stale = radial and units == "reduced" and box_changes and counted != "every" and not compress
    would_change = follows_positions if compress else axes and units != "reduced" and box_changes
    would_change = would_change or by_column or (style == "molecule" and region is not None)
    ids = assigned == "once" and follows_positions
    once = bool(ids or stale or (counted == "once" and would_change))
    limit = 0 if binned else limit  # LAMMPS puts none on bins.
    pools = discard == "no" and not binned and (style != "type" or bool(limit) or once)
    rules = ChunkRules(limit or None, exact and not binned, pools, stage if once else None, ids)
    shared: dict[str, Any] = {"group": group, "region": region, "compress": compress}
    shared["rules"] = None if rules == ChunkRules() else rules
    if binned:
        scales = [scale_for(units, spacing)[AXES.index(each.axis)] for each in axes]
        # LAMMPS scales a bound along x, y or z as it does the first, second or third axis listed, if there is one.
        of_bounds = dict(zip(AXES, [*scales, 1.0, 1.0], strict=False))
        scaled = tuple(_scaled(each, scale, of_bounds[each.axis]) for each, scale in zip(axes, scales, strict=True))
        if style == "bin/sphere":
            scale = scale_for(units, spacing)
            radial["centre"] = tuple(value * each for value, each in zip(radial["centre"], scale, strict=True))
            radial["radii"] = tuple(radius * scale[0] for radius in radial["radii"])
            return ChunksBySphere(units == "reduced", discard, nearest_image=periodic, **radial, **shared)
        if radial:  # LAMMPS takes a cylinder's centre and radii in box units, even under `units lattice`.
            return ChunksByCylinder(scaled, units == "reduced", discard, nearest_image=periodic, **radial, **shared)
        return ChunksByBin(scaled, units == "reduced", discard, **shared)
    if discard == "mixed":
        arguments.refuse("only bins can have 'discard mixed'")
    if style == "type":
        return ChunksByType(names.atom_types, **shared)
    return ChunksByColumn(field_of(style), **shared) if by_column else ChunksByMolecule(**shared)


def _radial(arguments: Arguments, components: int) -> dict[str, Any]:
    centre = tuple(arguments.number("the centre") for _ in range(components))
    radii = arguments.number("the inner radius"), arguments.number("the outer radius")
    if not 0 <= radii[0] < radii[1]:
        arguments.refuse("the radii must rise from 0 or more")
    return {"centre": centre, "radii": radii, "count": arguments.integer("the number of shells", least=1)}


def _axis(arguments: Arguments, names: Names) -> BinAxis:
    axis = arguments.choice("the axis", AXES)
    if axis == "z" and names.dimension == 2:
        arguments.refuse("a 2D system has no z to bin")
    named = arguments.peek() in _ORIGINS
    origin = arguments.choice("the origin", _ORIGINS) if named else arguments.number("the origin")
    return BinAxis(axis, origin, arguments.positive("the bin width"))


def _scaled(axis: BinAxis, scale: float, of_bounds: float) -> BinAxis:
    lower, upper = (None if bound is None else bound * of_bounds for bound in axis.bounds)
    origin = axis.origin if isinstance(axis.origin, str) else axis.origin * scale
    return BinAxis(axis.axis, origin, axis.width * scale, (lower, upper))
