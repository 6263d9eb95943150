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
    """From the style on. Its variables are looked up `at_once`, or else as each run starts."""
    shapes, motion = _Shapes(arguments, names), dict[str, Any]()
    style = plain_style(arguments.word("the region's style"))
    if style in ("union", "intersect"):
        parts = tuple(names.region(arguments) for _ in range(arguments.integer("the number of regions", least=2)))
        shapes.changes = any(isinstance(part, ChangingRegion) for part in parts)
        region: Region = RegionUnion(parts) if style == "union" else RegionIntersection(parts)
    else:
        region = shapes.parse(style)
    is_open = False
    while arguments:
        keyword = arguments.choice("a keyword", ("side", "units", "move", "rotate", "open"))
        if keyword == "side":
            region = replace(region, outside=arguments.choice("side", ("in", "out")) == "out")
        elif keyword == "units":
            arguments.choice("units", ("box", "lattice"))
        elif keyword == "open":
            is_open = bool(arguments.integer("the face", least=1))
        elif keyword == "move":
            motion["shift"] = tuple(0.0 if arguments.accept("NULL") else shapes.variable("a shift") for _ in AXES)
        else:
            motion["angle"], motion["pivot"] = shapes.variable("the angle"), shapes.vector("the point")
            motion["axis"] = tuple(arguments.number("the axis") for _ in AXES)
            if not any(motion["axis"]):
                arguments.refuse("the axis of rotation is zero")
    if is_open:
        return Block()  # To LAMMPS, a region with an open face holds every atom.
    if not shapes.changes:
        return region
    from mpitemp.engines.lammps.commands.changing import Moved, RegionOfVariables

    changing = RegionOfVariables(Moved(region, **motion) if motion else region, arguments.command)
    return usable(changing.following(names.formulas)) if at_once else changing


class _Shapes:
    def __init__(self, arguments: Arguments, names: Names) -> None:
        self.arguments, self.names, self.cell = arguments, names, names.cell
        self.changes = False

    @cached_property
    def scale(self) -> Vector:
        units = [after for word, after in pairwise(self.arguments.command.words[3:]) if word == "units"]
        return scale_for(units[-1] if units else "lattice", self.names.spacing)

    def parse(self, style: str) -> Region:
        if style == "block":
            return Block(self.span(0), self.span(1), self.span(2))
        if style == "prism":
            self.cell = replace(self.cell, tilts=None)  # A prism's EDGE is not that of the bounding box.
            spans = self.span(0), self.span(1), self.span(2)
            return Prism(*spans, xy=self.length("xy", 0), xz=self.length("xz", 0), yz=self.length("yz", 1))
        if style == "sphere":
            return Sphere(self.vector("the centre"), self.radius(0))
        if style == "ellipsoid":
            middle, (a, b, c) = self.vector("the centre"), (self.radius(0), self.radius(1), self.radius(2))
            return Ellipsoid(middle, (a, b, math.inf if self.names.dimension == 2 else c))
        if style in ("cylinder", "cone"):
            axis = self.arguments.choice("the axis", AXES)
            first, second = (index for index in range(3) if AXES[index] != axis)
            centre = self.length("the centre", first), self.length("the centre", second)
            if style == "cone":
                radii, (lower, upper) = (self.radius(first), self.radius(first)), self.span(AXES.index(axis))
                # LAMMPS puts the upper end at the box's edge for a lower one of EDGE, and along y for INF.
                if axis == "y" if upper == math.inf else self.arguments.command.words[8] == "EDGE":
                    upper = self.cell.edges(AXES.index(axis))[1]
                return Cone(axis, centre, radii, (lower, upper))
            return Cylinder(axis, centre, self.radius(first), self.span(AXES.index(axis)))
        if style == "plane":
            point, normal = self.vector("the point"), self.vector("the normal")
            if not any(normal):
                self.arguments.refuse("the normal is zero")
            return Plane(point, normal)
        raise self.arguments.command.unsupported(
            f"the region style {style} is not supported; block, prism, sphere, ellipsoid, cylinder, cone, plane, union "
            "and intersect are"
        )

    def length(self, what: str, axis: int) -> float:
        if not self.arguments.peek().startswith("v_"):
            return self.arguments.number(what) * self.scale[axis]
        return self.variable(what, self.scale[axis])

    def variable(self, what: str, scale: float = 1.0) -> float:
        """What stands for the number until the variable's value is put in."""
        from mpitemp.engines.lammps.commands.changing import Followed

        word, self.changes = self.arguments.word(what), True
        if not word.startswith("v_"):
            self.arguments.refuse(f"{what} must be a variable, such as v_x, not {word!r}")
        return cast(float, Followed(word[2:], scale))

    def vector(self, what: str) -> Vector:
        return self.length(what, 0), self.length(what, 1), self.length(what, 2)

    def radius(self, axis: int) -> float:
        radius = self.length("the radius", axis)
        if isinstance(radius, float) and radius < 0:
            self.arguments.refuse("the radius is negative")
        return radius

    def span(self, axis: int) -> Span:
        lower, upper = self.bound(axis, 0), self.bound(axis, 1)
        if isinstance(lower, float) and isinstance(upper, float) and lower > upper:
            self.arguments.refuse(f"{AXES[axis]}lo is above {AXES[axis]}hi")
        return lower, upper

    def bound(self, axis: int, side: int) -> float | None:
        if self.arguments.accept("INF"):
            return (-math.inf, math.inf)[side]
        if self.arguments.accept("EDGE"):
            return self.cell.edges(axis)[side]
        return self.length(AXES[axis] + ("lo", "hi")[side], axis)
