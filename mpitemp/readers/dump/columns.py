"""Which of a frame's columns give which field."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import cast

from mpitemp.errors import MpitempError
from mpitemp.readers.protocol import ANY_COLUMN, Field
from mpitemp.readers.text.records import ColumnSet, Conversion
from mpitemp.spelling import option

_SCALARS: dict[Field, tuple[Conversion, tuple[str, ...]]] = {
    "id": (Conversion.INTEGER, ("id",)),
    "mol": (Conversion.INTEGER, ("mol",)),
    "type": (Conversion.TYPE, ("type", "typelabel", "element")),
    "body": (Conversion.REAL, ("body",)),
    "mass": (Conversion.REAL, ("mass",)),
    "radius": (Conversion.REAL, ("radius", "diameter")),
    "spin": (Conversion.REAL, ("spin", "espin")),
    "ervel": (Conversion.REAL, ("ervel",)),
}
"""Each field's columns, best first."""

_VECTORS: dict[Field, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "velocity": (("vx", "vy", "vz"), ("vz",)),
    "omega": (("omegax", "omegay", "omegaz"), ("omegax", "omegay")),
    "angmom": (("angmomx", "angmomy", "angmomz"), ("angmomx", "angmomy")),
    "shape": (("shapex", "shapey", "shapez"), ()),
    "inertia": (("inertiax", "inertiay", "inertiaz"), ()),
    "quat": (("quatw", "quati", "quatj", "quatk"), ()),
}
"""Each field's columns, and those of them that a 2D run can leave out."""

_TURNED_WITH_THE_BOX = ("velocity", "omega", "angmom")
_COMPUTED = ("c_", "f_", "v_", "d_", "d2_")
"""LAMMPS writes such columns as they are, even when it turns its own into a general triclinic frame."""

_SUFFIXES: dict[Field, tuple[str, ...]] = {"position": ("", "s", "u", "su"), "unwrapped": ("u", "su", "", "s")}

KNOWN_NAMES = (
    *(name for _, names in _SCALARS.values() for name in names),
    *(name for names, _ in _VECTORS.values() for name in names),
    *(axis + suffix for suffix in _SUFFIXES["position"] for axis in "xyz"),
    *("ix", "iy", "iz"),
)


@dataclass(frozen=True)
class FieldColumns:
    columns: ColumnSet
    factor: float = 1.0
    turned: bool = False
    """The columns are in the general triclinic frame, if the box has one."""
    lacks: str = ""
    """The first column that is missing, unless the run is 2D."""


@dataclass(frozen=True)
class Coordinates(FieldColumns):
    scaled: tuple[bool, ...] = ()
    """For each axis, whether it is stored as a fraction of the box."""
    images: ColumnSet | None = None
    """Box vectors to add for an unwrapped position, or to take away for a wrapped one."""
    rewrapped: bool = False


class DumpColumns:
    """One layout of columns, and the fields that it gives. `overrides` is `ReadOptions.columns`."""

    def __init__(self, names: tuple[str, ...], overrides: Mapping[str, str], tilted: bool) -> None:
        self.names = names
        self._overrides = overrides
        stored = {name: number for number, name in reversed(list(enumerate(names)))}
        others = [name for name in overrides if name.startswith(ANY_COLUMN)]
        self._numbers = {
            name: stored[column] for name in (*KNOWN_NAMES, *others) if (column := overrides.get(name, name)) in stored
        }
        recipes = {
            **{field: self._scalar(*_SCALARS[field]) for field in _SCALARS},
            **{cast(Field, name): self._scalar(Conversion.REAL, (name,)) for name in others},
            **{field: self._vector(field) for field in _VECTORS},
            **{field: self._coordinates(field, tilted) for field in _SUFFIXES},
        }
        self.recipes: dict[Field, FieldColumns] = {field: recipe for field, recipe in recipes.items() if recipe}
        counted_from_one = [name for name in ("type", "id") if name in stored]
        self.sentinels = [ColumnSet((stored[name],), Conversion.FROM_ONE) for name in counted_from_one[:1]]
        """A column to check in every row of a binary dump, where a hole of zeros would pass for atoms at rest."""

    def number_of(self, name: str) -> int | None:
        return self._numbers.get(name)

    def _scalar(self, kind: Conversion, names: tuple[str, ...]) -> FieldColumns | None:
        for name in sorted(names, key=lambda name: name not in self._overrides):
            if name in self._numbers:
                return FieldColumns(ColumnSet((self._numbers[name],), kind), factor=0.5 if name == "diameter" else 1.0)
        return None

    def _vector(self, field: Field) -> FieldColumns | None:
        names, optional = _VECTORS[field]
        missing = [name for name in names if name not in self._numbers]
        if not set(missing) <= set(optional):
            return None
        columns = ColumnSet(tuple(map(self._numbers.get, names)))
        turned = field in _TURNED_WITH_THE_BOX and not self._computed(columns)
        return FieldColumns(columns, turned=turned, lacks=optional[0] if missing else "")

    def _computed(self, columns: ColumnSet) -> bool:
        return any(self.names[number].startswith(_COMPUTED) for number in columns.numbers if number is not None)

    def _coordinates(self, field: Field, tilted: bool) -> Coordinates | None:
        """How to get wrapped or unwrapped positions from the columns; None if they cannot be had."""
        suffixes = self._chosen_suffixes(field, tilted)
        if suffixes is None:
            return None
        unwrapping = field == "unwrapped"
        to_shift = [axis for axis, suffix in suffixes.items() if ("u" in suffix) != unwrapping]
        images = self._by_axis({axis: "i" + axis for axis in to_shift})
        rewrapped = any("i" + axis not in self._numbers for axis in to_shift)
        columns = self._by_axis({axis: axis + suffix for axis, suffix in suffixes.items()})
        scaled = tuple("s" in suffixes.get(axis, "") for axis in "xyz")
        return Coordinates(
            columns,
            turned=not any(scaled) and not self._computed(columns),
            lacks="" if "z" in suffixes else "z",
            scaled=scaled,
            images=images if to_shift and not rewrapped else None,
            rewrapped=rewrapped,
        )

    def _by_axis(self, names: Mapping[str, str]) -> ColumnSet:
        """The columns of these names for x, y and z. An axis that has no name, or no such column, reads as 0."""
        return ColumnSet(tuple(self._numbers.get(names[axis]) if axis in names else None for axis in "xyz"))

    def _chosen_suffixes(self, field: Field, tilted: bool) -> dict[str, str] | None:
        """For each stored axis, the suffix of its best column, such as "su" for xsu; None if an axis has none."""
        has_z = any("z" + suffix in self._numbers for suffix in _SUFFIXES[field])
        usable = {axis: self._usable_suffixes(field, axis) for axis in ("xyz" if has_z else "xy")}
        if tilted:  # The axes are not independent, so they must all be stored alike.
            shared = [suffix for suffix in usable["x"] if all(suffix in others for others in usable.values())]
            usable = dict.fromkeys(usable, shared)
        if not all(usable.values()):
            return None
        return {axis: suffixes[0] for axis, suffixes in usable.items()}

    def _usable_suffixes(self, field: Field, axis: str) -> list[str]:
        """The suffixes of the columns that can give the field along this axis, best first. The user's are best."""
        preferred = sorted(_SUFFIXES[field], key=lambda suffix: f"x{suffix}" not in self._overrides)
        stored = [suffix for suffix in preferred if axis + suffix in self._numbers]
        if field == "unwrapped" and "i" + axis not in self._numbers:
            return [suffix for suffix in stored if "u" in suffix]
        return stored


def describe(layouts: Iterable[DumpColumns]) -> str:
    """The layouts' columns in words, for `TrajectoryInfo.stored`."""
    distinct = dict.fromkeys(layout.names for layout in layouts)
    return "columns: " + "; ".join(map(_listed_names, distinct))


def _listed_names(names: tuple[str, ...]) -> str:
    if len(names) > 100:
        return " ".join(names[:100]) + " ..."
    return " ".join(names) or "unnamed"


def _as_given(name: str, column: str) -> str:
    return option("columns", {name: column})


def check_overrides(overrides: Mapping[str, str], layouts: list[DumpColumns], file: str) -> None:
    for name, column in overrides.items():
        if name not in KNOWN_NAMES and not name.startswith(ANY_COLUMN):
            raise MpitempError(
                f"{_as_given(name, column)}: {name!r} is not a quantity that mpitemp reads.",
                f"Choose from {' '.join(KNOWN_NAMES)}.",
            )
        if layouts and not any(column in layout.names for layout in layouts):
            raise MpitempError(
                f"{_as_given(name, column)}: {file} has no column {column!r} ({describe(layouts)}).",
                "Name one of those columns.",
            )
