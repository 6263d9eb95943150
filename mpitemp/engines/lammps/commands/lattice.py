"""The `lattice` command: its sites, and the spacings that other commands' lengths are measured in."""

import itertools
import math
from typing import NamedTuple

from mpitemp.engines.lammps.input.words import AXES, Arguments
from mpitemp.model.crystal import Lattice
from mpitemp.spec.regions import Vector
from mpitemp.spelling import option

UNIT_SPACING: Vector = (1.0, 1.0, 1.0)
_CORNER: Vector = (0.0, 0.0, 0.0)
_XY, _XZ, _YZ = (0.5, 0.5, 0.0), (0.5, 0.0, 0.5), (0.0, 0.5, 0.5)
_TETRAHEDRAL = ((0.25, 0.25, 0.25), (0.25, 0.75, 0.75), (0.75, 0.25, 0.75), (0.75, 0.75, 0.25))
_BASES: dict[str, tuple[Vector, ...]] = {
    "sc": (_CORNER,),
    "bcc": (_CORNER, (0.5, 0.5, 0.5)),
    "fcc": (_CORNER, _XY, _XZ, _YZ),
    "hcp": (_CORNER, _XY, (0.5, 5 / 6, 0.5), (0.0, 1 / 3, 0.5)),
    "diamond": (_CORNER, _YZ, _XZ, _XY, *_TETRAHEDRAL),
    "sq": (_CORNER,),
    "sq2": (_CORNER, _XY),
    "hex": (_CORNER, _XY),
    "custom": (),
}
"""Each style's atoms within its unit cell, in the order in which they get their ids."""
_EDGES = ("a1", "a2", "a3")
_KEYWORDS = ("origin", "orient", "spacing", *_EDGES, "basis", "triclinic/general")


class _UnitCell(NamedTuple):
    """A lattice's unit cell, before it is scaled."""

    edges: list[Vector]
    basis: list[Vector]
    orient: list[Vector]
    """The directions in the lattice that lie along x, y and z, as unit vectors."""
    spacing: Vector | None
    """The values of the keyword `spacing`, which stand in for the cell's extent."""
    origin: Vector
    """How far the lattice is shifted, in spacings."""


class SpacedLattice(NamedTuple):
    """What a `lattice` command defines."""

    spacing: Vector
    """The extent of the oriented unit cell along x, y and z."""
    sites: Lattice | None
    """None for `lattice none`."""


def read_lattice(arguments: Arguments, units: str | None, dimension: int) -> SpacedLattice:
    """Reads a `lattice` command.

    Atoms often lie exactly on a region's face, so this is plain arithmetic, in the order that rounds as LAMMPS does.
    """
    style = arguments.choice("the lattice style", ("none", *_BASES))
    scale = arguments.positive("the scale")
    if style == "none":
        return SpacedLattice((scale, scale, scale), None)
    cell = _read_cell(arguments, style)
    if units is None:
        arguments.unsupported(
            f"the scale is a density in lj units and a length in others, so it needs {option('units')}"
        )
    if units == "lj":
        a, b, c = cell.edges
        volume = abs(_dot(a, _cross(b, c)))
        if not volume or not cell.basis:
            arguments.refuse("the unit cell has no volume or no basis atoms")
        scale = math.pow(len(cell.basis) / volume / scale, 1 / dimension)
    spacing = _spacing(cell, scale)
    x, y, z = (length * shift for length, shift in zip(spacing, cell.origin, strict=True))
    return SpacedLattice(spacing, Lattice(tuple(cell.edges), tuple(cell.basis), scale, tuple(cell.orient), (x, y, z)))


def _spacing(cell: _UnitCell, scale: float) -> Vector:
    if cell.spacing:
        x, y, z = cell.spacing
        return x * scale, y * scale, z * scale
    corners = [_corner(cell.edges, steps, scale) for steps in itertools.product((0.0, 1.0), repeat=3)]
    x, y, z = (_extent(corners, direction) for direction in cell.orient)
    return x, y, z


def _read_cell(arguments: Arguments, style: str) -> _UnitCell:
    """The style's own unit cell, as the command's keywords change it."""
    height = math.sqrt(3) if style in ("hex", "hcp") else 1.0
    depth = math.sqrt(8 / 3) if style == "hcp" else 1.0
    edges: list[Vector] = [(1.0, 0.0, 0.0), (0.0, height, 0.0), (0.0, 0.0, depth)]
    orient: list[Vector] = [(1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)]
    basis, spacing, origin = list(_BASES[style]), None, _CORNER
    while arguments:
        keyword = arguments.choice("a keyword", _KEYWORDS)
        if keyword == "triclinic/general":
            arguments.unsupported("spacings of a general triclinic lattice are not supported")
        if keyword == "orient":
            axis = arguments.choice("the axis", AXES)
            orient[AXES.index(axis)] = _read_direction(arguments)
            continue
        vector = _read_vector(arguments, keyword)
        if keyword == "spacing":
            spacing = vector
        elif keyword == "basis":
            basis.append(vector)
        elif keyword == "origin":
            origin = vector
        elif keyword in _EDGES:
            edges[_EDGES.index(keyword)] = vector
    return _UnitCell(edges, basis, orient, spacing, origin)


def _read_vector(arguments: Arguments, keyword: str) -> Vector:
    x, y, z = (arguments.number(f"a value of {keyword}") for _ in AXES)
    return x, y, z


def _read_direction(arguments: Arguments) -> Vector:
    """Reads the vector of an `orient` keyword, and scales it to length 1."""
    x, y, z = _read_vector(arguments, "orient")
    length = math.sqrt(x * x + y * y + z * z)
    if not length:
        arguments.refuse("an orient vector is zero")
    return x / length, y / length, z / length


def _extent(corners: list[Vector], direction: Vector) -> float:
    """How far the corners are spread along a unit vector."""
    along = [_dot(direction, corner) for corner in corners]
    return max(along) - min(along)


def _corner(cell: list[Vector], steps: tuple[float, ...], scale: float) -> Vector:
    """The corner of the scaled cell that is reached by 0 or 1 `steps` along each of its edges."""
    x, y, z = (_dot(components, steps) * scale for components in zip(*cell, strict=True))
    return x, y, z


def _dot(a: tuple[float, ...], b: tuple[float, ...]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
