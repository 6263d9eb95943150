"""The `lattice` command, for the spacings that other commands' lengths are measured in."""

import itertools
import math

from mpitemp.engines.lammps.input.words import AXES, Arguments
from mpitemp.spec.regions import Vector

UNIT_SPACING: Vector = (1.0, 1.0, 1.0)
_BASIS_ATOMS = {"sc": 1, "bcc": 2, "fcc": 4, "hcp": 4, "diamond": 8, "sq": 1, "sq2": 2, "hex": 2, "custom": 0}
_KEYWORDS = ("origin", "orient", "spacing", "a1", "a2", "a3", "basis", "triclinic/general")


def lattice_spacing(arguments: Arguments, units: str | None, dimension: int) -> Vector:
    """The extent of the oriented unit cell along x, y and z.

    Atoms often lie exactly on a region's face, so this is plain arithmetic, in the order that rounds as LAMMPS does.
    """
    style = arguments.choice("the lattice style", ("none", *_BASIS_ATOMS))
    scale = arguments.positive("the scale")
    if style == "none":
        return scale, scale, scale
    basis = _BASIS_ATOMS[style]
    height, depth = math.sqrt(3) if style in ("hex", "hcp") else 1.0, math.sqrt(8 / 3) if style == "hcp" else 1.0
    cell: list[Vector] = [(1.0, 0.0, 0.0), (0.0, height, 0.0), (0.0, 0.0, depth)]
    orient: list[Vector] = [(1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)]
    given = None
    while arguments:
        keyword = arguments.choice("a keyword", _KEYWORDS)
        if keyword == "triclinic/general":
            arguments.unsupported("spacings of a general triclinic lattice are not supported")
        axis = AXES.index(arguments.choice("the axis", AXES)) if keyword == "orient" else 0
        x, y, z = (arguments.number(f"a value of {keyword}") for _ in AXES)
        if keyword == "orient":
            length = math.sqrt(x * x + y * y + z * z) or arguments.refuse("an orient vector is zero")
            orient[axis] = (x / length, y / length, z / length)
        elif keyword == "spacing":
            given = (x, y, z)
        elif keyword == "basis":
            basis += 1
        elif keyword != "origin":
            cell[int(keyword[1]) - 1] = (x, y, z)

    if units is None:
        arguments.unsupported("the scale is a density in lj units and a length in others, so it needs --units")
    if units == "lj":
        volume = abs(_dot(cell[0], _cross(cell[1], cell[2])))
        if not volume or not basis:
            arguments.refuse("the unit cell has no volume or no basis atoms")
        scale = math.pow(basis / volume / scale, 1 / dimension)
    if given:
        return given[0] * scale, given[1] * scale, given[2] * scale
    corners = [_corner(cell, steps, scale) for steps in itertools.product((0.0, 1.0), repeat=3)]
    x, y, z = (max(along) - min(along) for along in ([_dot(row, corner) for corner in corners] for row in orient))
    return x, y, z


def _corner(cell: list[Vector], steps: tuple[float, ...], scale: float) -> Vector:
    x, y, z = (_dot(components, steps) * scale for components in zip(*cell, strict=True))
    return x, y, z


def _dot(a: tuple[float, ...], b: tuple[float, ...]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
