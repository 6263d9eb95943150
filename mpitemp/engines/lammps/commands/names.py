"""What a command may refer to: the names and settings that earlier commands made."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, TypeVar

from mpitemp.atom_types import type_code
from mpitemp.engines.lammps.commands.lattice import UNIT_SPACING
from mpitemp.engines.lammps.commands.versions import Version
from mpitemp.engines.lammps.input.variables import Formulas
from mpitemp.engines.lammps.input.words import Arguments, Undefined, Unsupported, is_integer
from mpitemp.spec.groups import Everything, Group
from mpitemp.spec.regions import ChangingRegion, Region, Span, Vector
from mpitemp.spelling import option

Spacing: TypeAlias = Vector | Unsupported
TypeKind: TypeAlias = Literal["atom", "bond", "angle"]
_Named = TypeVar("_Named")


@dataclass(frozen=True)
class Cell:
    """The box, as far as it is known exactly."""

    spans: tuple[Span, Span, Span] = ((None, None),) * 3
    tilts: Vector | None = None
    """xy, xz and yz, for a triclinic box."""

    def edges(self, axis: int) -> Span:
        """What EDGE means: the sides of the box's bounding box."""
        lower, upper = self.spans[axis]
        if lower is None or upper is None or self.tilts is None:
            return lower, upper
        xy, xz, yz = self.tilts
        leans = ((0.0, xy, xz, xy + xz), (0.0, yz), (0.0,))[axis]
        return lower + min(leans), upper + max(leans)


@dataclass
class Names:
    """The names and settings that a command may use.

    A name whose definition could not be followed holds the reason, which is raised if the name is used.
    """

    units: str | None = None
    dimension: int | None = None
    version: Version | None = field(default=None, kw_only=True)
    """The version of LAMMPS, if a log gives it."""
    spacing: Spacing = UNIT_SPACING
    cell: Cell = Cell()
    atom_types: int | None = None
    stages_ended: int = 0
    regions: dict[str, Region | Unsupported] = field(default_factory=dict)
    groups: dict[str, Group | Unsupported] = field(default_factory=dict)
    given_groups: Mapping[str, Group] = field(default_factory=dict)
    """The groups of --group. They stand in for any that a script or log leaves unknown."""
    labels: dict[tuple[TypeKind, str], int] = field(default_factory=dict)
    formulas: Callable[[str], Formulas | None] = lambda name: None
    """Gives the formulas of a variable and of those that it uses."""
    value: Callable[[str], float | None] = lambda name: None
    """Gives a variable's value at this point between runs."""
    atom_formula: Callable[[str, bool], str | None] = field(default=lambda name, in_run: None, kw_only=True)
    """Gives an atom-style variable's formula, as `Variables.atom_formula` does."""
    dynamic_groups: dict[str, int] = field(default_factory=dict, kw_only=True)
    """The steps between the updates of each dynamic group, by its name."""

    def per_atom(self, keyword: str, mid_step: bool = False) -> bool:
        """Whether a dump can hold this for each atom; with `mid_step`, as it was just after the forces were found."""
        return False

    def property_keyword(self, name: str) -> str | None:
        """The keyword, i_NAME or d_NAME, of the value that a `fix property/atom` defines under this name."""
        return None

    def as_now(self, region: Region) -> Region:
        """The region as it is at this point between runs, with its variables' values put in."""
        if not isinstance(region, ChangingRegion):
            return region
        from mpitemp.engines.lammps.commands.changing import RegionOfVariables

        assert isinstance(region, RegionOfVariables)
        return region.now(self.value)

    def region(self, arguments: Arguments) -> Region:
        """Reads a region's ID, and returns that region."""
        return look_up("region", arguments.word("a region"), self.regions, arguments)

    def group(self, name: str, arguments: Arguments) -> Group:
        """The group with this name. `arguments` are those of the command to blame if there is none."""
        if name == "all":
            return Everything()
        if name in self.given_groups and not isinstance(self.groups.get(name), Group):
            return self.given_groups[name]
        return look_up("group", name, self.groups, arguments)

    def group_name(self, arguments: Arguments) -> str:
        """Reads a group's name, and checks that the group can be used."""
        name = arguments.word("a group")
        self.group(name, arguments)
        return name

    def type_number(self, kind: TypeKind, word: str, arguments: Arguments) -> int:
        """The number of the type that a word names. A label that is not defined gets a code that stands for it."""
        if is_integer(word):
            return int(word)
        if (kind, word) in self.labels:
            return self.labels[kind, word]
        if word[:1] in "0123456789*#+-.":
            arguments.refuse(f"{word!r} is neither a type's number nor a label")
        return type_code(word)


def look_up(kind: str, name: str, known: Mapping[str, _Named | Unsupported], arguments: Arguments) -> _Named:
    """The group, region, compute or fix with this name. Raises if it is not defined, or could not be followed."""
    if name in known:
        return usable(known[name])
    names = ["all", *known] if kind == "group" else list(known)
    if names:
        remedy = f"The {kind}s are {', '.join(names)}."
    else:
        remedy = f"Define it with {option('lammps', f'{kind} {name} ...')}."
    raise Undefined(f"{arguments.command.quoted}: there is no {kind} {name!r}.", remedy)


def usable(value: _Named | Unsupported) -> _Named:
    """The value itself. If a problem was stored in its place, that is raised."""
    if isinstance(value, Unsupported):
        raise value.with_traceback(None)
    return value


def scale_for(units: str, spacing: Spacing) -> Vector:
    """What the lengths of a command with this `units` keyword are multiplied by."""
    return usable(spacing) if units == "lattice" else UNIT_SPACING
