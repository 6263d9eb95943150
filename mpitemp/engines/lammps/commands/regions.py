"""The `region` command."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, cast

from mpitemp.engines.lammps.commands.names import Names, scale_for, usable
from mpitemp.engines.lammps.input.words import AXES, Arguments, plain_style
from mpitemp.spec.regions import (
    Block,
    ChangingRegion,
    Cone,
    Cylinder,
    Ellipsoid,
    Plane,
    Prism,
    Region,
    RegionIntersection,
    RegionUnion,
    Span,
    Sphere,
    Vector,
)


def parse_region(arguments: Arguments, names: Names, at_once: bool) -> Region:
    """The region that a command defines. The `arguments` start at its style.

    Its variables are looked up `at_once`, or else as each run starts.
    """
    shapes = _Shapes(arguments, names)
    region = shapes.parse(plain_style(arguments.word("the region's style")))
    motion: dict[str, Any] = {}
    is_open = False
    while arguments:
        match arguments.choice("a keyword", ("side", "units", "move", "rotate", "open")):
            case "side":
                region = replace(region, outside=arguments.choice("side", ("in", "out")) == "out")
            case "units":  # The shape's lengths have been scaled already.
                arguments.choice("units", ("box", "lattice"))
            case "open":
                arguments.integer("the face", least=1)
                is_open = True
            case "move":
                motion |= shapes.shift()
            case "rotate":
                motion |= shapes.rotation()
    if is_open:
        return Block()  # To LAMMPS, a region with an open face holds every atom.
    if not shapes.changes:
        return region
    from mpitemp.engines.lammps.commands.changing import Moved, RegionOfVariables

    changing = RegionOfVariables(Moved(region, **motion) if motion else region, arguments.command)
    return usable(changing.following(names.formulas)) if at_once else changing


class _Shapes:
    """Reads the shape and the motion of a `region` command. `changes` is set once any of it depends on a variable."""

    def __init__(self, arguments: Arguments, names: Names) -> None:
        self.arguments, self.names, self.cell = arguments, names, names.cell
        self.changes = False

    @cached_property
    def scale(self) -> Vector:
        """What lengths along x, y and z are multiplied by. It looks ahead, as the `units` keyword follows them."""
        units = [after for word, after in pairwise(self.arguments.command.words[3:]) if word == "units"]
        return scale_for(units[-1] if units else "lattice", self.names.spacing)

    def parse(self, style: str) -> Region:
        """Reads the arguments of this style of region, up to the first keyword."""
        match style:
            case "block":
                return Block(self.span(0), self.span(1), self.span(2))
            case "prism":
                self.cell = replace(self.cell, tilts=None)  # A prism's EDGE is not that of the bounding box.
                spans = self.span(0), self.span(1), self.span(2)
                return Prism(*spans, xy=self.length("xy", 0), xz=self.length("xz", 0), yz=self.length("yz", 1))
            case "sphere":
                return Sphere(self.vector("the centre"), self.radius(0))
            case "ellipsoid":
                centre = self.vector("the centre")
                a, b, c = self.radius(0), self.radius(1), self.radius(2)
                return Ellipsoid(centre, (a, b, math.inf if self.names.dimension == 2 else c))
            case "cylinder" | "cone":
                return self._cylinder_or_cone(style)
            case "plane":
                point, normal = self.vector("the point"), self.vector("the normal")
                if not any(normal):
                    self.arguments.refuse("the normal is zero")
                return Plane(point, normal)
            case "union":
                return RegionUnion(self._other_regions())
            case "intersect":
                return RegionIntersection(self._other_regions())
        raise self.arguments.command.unsupported(
            f"the region style {style} is not supported; block, prism, sphere, ellipsoid, cylinder, cone, plane, union "
            "and intersect are"
        )

    def _other_regions(self) -> tuple[Region, ...]:
        """Reads a count and that many regions' IDs."""
        count = self.arguments.integer("the number of regions", least=2)
        parts = tuple(self.names.region(self.arguments) for _ in range(count))
        self.changes = any(isinstance(part, ChangingRegion) for part in parts)
        return parts

    def _cylinder_or_cone(self, style: str) -> Region:
        """Reads the axis, the centre in the other two axes, one radius or two, and the two ends."""
        axis = self.arguments.choice("the axis", AXES)
        along = AXES.index(axis)
        first, second = (index for index in range(3) if index != along)
        centre = self.length("the centre", first), self.length("the centre", second)
        if style == "cylinder":
            return Cylinder(axis, centre, self.radius(first), self.span(along))
        radii = self.radius(first), self.radius(first)
        lower, upper = self.span(along)
        # LAMMPS puts the upper end at the box's edge for a lower one of EDGE, and along y for INF.
        lower_is_edge = self.arguments.command.words[8] == "EDGE"
        ends_at_edge = axis == "y" if upper == math.inf else lower_is_edge
        if ends_at_edge:
            _, upper = self.cell.edges(along)
        return Cone(axis, centre, radii, (lower, upper))

    def shift(self) -> dict[str, Any]:
        """Reads the values of the keyword `move`, as fields of a `Moved`."""
        return {"shift": tuple(0.0 if self.arguments.accept("NULL") else self.variable("a shift") for _ in AXES)}

    def rotation(self) -> dict[str, Any]:
        """Reads the values of the keyword `rotate`, as fields of a `Moved`."""
        angle, pivot = self.variable("the angle"), self.vector("the point")
        axis = tuple(self.arguments.number("the axis") for _ in AXES)
        if not any(axis):
            self.arguments.refuse("the axis of rotation is zero")
        return {"angle": angle, "pivot": pivot, "axis": axis}

    def length(self, what: str, axis: int) -> float:
        """Reads a number or a variable, and scales it as a length along the axis with this index."""
        if not self.arguments.peek().startswith("v_"):
            return self.arguments.number(what) * self.scale[axis]
        return self.variable(what, self.scale[axis])

    def variable(self, what: str, scale: float = 1.0) -> float:
        """Reads a variable's name, and returns what stands for the number until the variable's value is put in."""
        from mpitemp.engines.lammps.commands.changing import Followed

        word, self.changes = self.arguments.word(what), True
        if not word.startswith("v_"):
            self.arguments.refuse(f"{what} must be a variable, such as v_x, not {word!r}")
        return cast(float, Followed(word[2:], scale))

    def vector(self, what: str) -> Vector:
        """Reads three lengths, along x, y and z."""
        return self.length(what, 0), self.length(what, 1), self.length(what, 2)

    def radius(self, axis: int) -> float:
        """Reads a radius, which is scaled as a length along the axis with this index."""
        radius = self.length("the radius", axis)
        if isinstance(radius, float) and radius < 0:
            self.arguments.refuse("the radius is negative")
        return radius

    def span(self, axis: int) -> Span:
        """Reads both bounds along the axis with this index. None is a side of the box that is not yet known."""
        lower_edge, upper_edge = self.cell.edges(axis)
        lower = self._bound(axis, "lo", infinite=-math.inf, edge=lower_edge)
        upper = self._bound(axis, "hi", infinite=math.inf, edge=upper_edge)
        if isinstance(lower, float) and isinstance(upper, float) and lower > upper:
            self.arguments.refuse(f"{AXES[axis]}lo is above {AXES[axis]}hi")
        return lower, upper

    def _bound(self, axis: int, side: str, infinite: float, edge: float | None) -> float | None:
        """Reads one bound. The words INF and EDGE stand for `infinite` and `edge`."""
        if self.arguments.accept("INF"):
            return infinite
        if self.arguments.accept("EDGE"):
            return edge
        return self.length(AXES[axis] + side, axis)
