"""The `compute temp` family of commands."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from mpitemp.engines.lammps.commands.chunks import parse_chunks
from mpitemp.engines.lammps.commands.lattice import UNIT_SPACING
from mpitemp.engines.lammps.commands.names import Names, Spacing, look_up, scale_for
from mpitemp.engines.lammps.commands.versions import as_counted_by
from mpitemp.engines.lammps.input.words import AXES, Arguments, Command, Unsupported, plain_style, split
from mpitemp.limits import MAX_BINS
from mpitemp.spec import computes as spec
from mpitemp.spec.chunks import Chunks
from mpitemp.spec.computes import Compute

STYLES = {kind.style: kind for kind in Compute.__subclasses__() if kind.__module__ == spec.__name__}
DIPOLES = "_drude"
"""Ends the ID of the second compute that a temp/drude gives."""
_DOFS: tuple[Literal["all", "rotate"], ...] = ("all", "rotate")


@dataclass(frozen=True)
class Declared:
    """A compute as it was asked for. Like LAMMPS, we look up the names in it afresh for each run."""

    command: Command
    spacing: Spacing = UNIT_SPACING
    dynamic_dof: bool = True
    extra_dof: float | None = None
    typed: Compute | None = None
    """The finished value, if the user built it in Python."""
    asked_for: bool = False
    """True if it comes from a flag, so that it is never left out."""
    owner: str | None = None
    """The fix that made it for its own use."""
    doubt: Unsupported | None = None
    """Why it cannot be computed, if a later command or the dump has made that so."""
    stage: int = -1
    """For a chunk/atom of the simulation's own, the first stage after its command. Otherwise -1."""

    @property
    def style(self) -> str:
        return plain_style(self.command.words[3])

    @property
    def is_temperature(self) -> bool:
        """Whether its style is a temperature, or hides behind a variable and so may be one."""
        return self.style.partition("/")[0] in ("temp", "viscosity") or "$" in self.style

    def modified(self, arguments: Arguments) -> "Declared":
        """The compute after a `compute_modify`. The `arguments` start at its first keyword."""
        keyword = arguments.choice("a keyword", ("extra/dof", "dynamic/dof", "extra", "dynamic"))
        if keyword.startswith("extra"):
            changed = replace(self, extra_dof=arguments.number(keyword))
        else:
            changed = replace(self, dynamic_dof=arguments.flag(keyword))
        return changed.modified(arguments) if arguments else changed


def compute_command(line: str, where: str) -> Command:
    """The command for a line 'ID GROUP STYLE ARGS', with or without the word `compute` before it."""
    words = split(line)
    whole = words[:1] == ("compute",) and len(words) > 3 and plain_style(words[2]) not in STYLES
    command = Command(words if whole else ("compute", *words), where)
    if len(command.words) < 4:
        Arguments(command).refuse("a compute needs an ID, a group and a style", "For example: 'T all temp'.")
    return command


def parse_compute(line: str) -> Compute:
    """Returns the `spec.Compute` for a `line` "ID GROUP STYLE ARGS". It can name no region or other compute."""
    command = compute_command(line, "parse_compute")
    name = command.words[1]
    return Builder({name: Declared(command)}, Names(), check_groups=False).compute(name)


class Builder:
    """Turns declared computes into typed values."""

    def __init__(
        self,
        declared: Mapping[str, Declared],
        names: Names,
        *,
        dynamic_groups: Mapping[str, int] | None = None,
        box_changes: bool = False,
        holds_chunks: bool = False,
        check_groups: bool = True,
        drude: Command | None = None,
    ) -> None:
        """`drude` is the `fix drude` command. `holds_chunks` says that something may keep atoms in their chunks."""
        self._drude, self._holds_chunks = drude, holds_chunks
        self._declared, self._names, self._dynamic_groups = declared, names, dynamic_groups or {}
        self._box_changes, self._check_groups = box_changes, check_groups
        self._building: list[str] = []
        self.groups_used: set[str] = set()

    def compute(self, name: str) -> Compute:
        """The typed value of the temperature compute with this ID."""
        declared = self._declared[name]
        if declared.doubt:
            raise declared.doubt
        arguments = Arguments(declared.command)
        if not arguments.word("an ID").replace("_", "a").isalnum() and declared.typed is None:
            arguments.refuse("a compute's ID may hold only letters, digits and underscores")
        group = self._group(arguments)
        dynamic = declared.dynamic_dof or group in self._dynamic_groups
        if declared.typed is not None:
            return replace(declared.typed, extra_dof=declared.extra_dof, dynamic_dof=dynamic)
        style = plain_style(arguments.word("a style"))
        if style not in STYLES:
            arguments.unsupported(f"{style} is not a supported temperature style; these are: {', '.join(STYLES)}")
        self._building.append(name)
        try:
            options = self._options(style, group, arguments, declared.spacing)
        finally:
            self._building.pop()
        arguments.end()
        line = " ".join(declared.command.words[1:])
        extra = 0.0 if "drude_types" in options else declared.extra_dof  # LAMMPS takes none off for this style.
        compute = STYLES[style](name, group, extra_dof=extra, dynamic_dof=dynamic, line=line, **options)
        if declared.asked_for:
            return compute
        return as_counted_by(self._names.version, compute, self._names.dimension or 3)

    def chunks(self, name: str) -> Chunks:
        """The chunks of the chunk/atom compute with this ID."""
        declared = self._declared[name]
        if declared.doubt:
            raise declared.doubt
        arguments = Arguments(declared.command, 2)
        group = self._group(arguments)
        if plain_style(arguments.word("a style")) != "chunk/atom":
            arguments.refuse("temp/chunk names this compute, but it is not a chunk/atom")
        return parse_chunks(
            arguments, group, self._names, declared.spacing, self._box_changes, self._holds_chunks, declared.stage
        )

    def _group(self, arguments: Arguments) -> str:
        """Reads a group's name, and notes that the compute depends on that group."""
        name = self._names.group_name(arguments) if self._check_groups else arguments.word("a group")
        self.groups_used.add(name)
        return name

    def _other(self, arguments: Arguments) -> str:
        """Reads the ID of another compute, which must be defined."""
        name = arguments.word("a compute's ID")
        look_up("compute", name, self._declared, arguments)
        return name

    def _options(self, style: str, group: str, arguments: Arguments, spacing: Spacing) -> dict[str, Any]:
        """Reads the arguments of a style, and returns them as the keywords of its class."""
        match style:
            case "temp/partial":
                return self._components(arguments)
            case "temp/region" | "temp/region/eff":
                return {"region": self._names.region(arguments)}
            case "temp/ramp":
                return _ramp(arguments, spacing)
            case "temp/profile":
                return {**self._components(arguments), "bins": self._bins(arguments)}
            case "temp/chunk":
                return self._chunk(arguments)
            case "temp/cs":
                return {"cores": self._group(arguments), "shells": self._group(arguments)}
            case "temp/drude" if self._drude is not None:
                return self._drude_types(self._drude)
            case "temp/sphere" | "temp/asphere" | "temp/body":
                return self._rotating(arguments, group)
        return {}

    @staticmethod
    def _drude_types(fix: Command) -> dict[str, Any]:
        """The types that a `fix drude` marks as cores (C or 1) and as Drude particles (D or 2)."""
        arguments, marks = Arguments(fix, 4), []
        while arguments:
            marks.append(arguments.choice("a type's mark", (*"NCD", *"ncd", *"012")))
        return {
            "core_types": tuple(number for number, mark in enumerate(marks, 1) if mark in "Cc1"),
            "drude_types": tuple(number for number, mark in enumerate(marks, 1) if mark in "Dd2"),
        }

    def _components(self, arguments: Arguments) -> dict[str, Any]:
        """Reads the three flags that say which of the x, y and z components count."""
        kept: dict[str, bool] = {axis: arguments.choice(f"the {axis} flag", ("0", "1")) == "1" for axis in AXES}
        if kept["z"] and self._names.dimension == 2:
            arguments.refuse("a 2D system has no z component", "Set the z flag to 0.")
        return kept

    def _bins(self, arguments: Arguments) -> tuple[int, ...]:
        """Reads the bins of temp/profile, and returns how many there are along x, y and z."""
        along = arguments.choice("the bin style", ("x", "y", "z", "xy", "yz", "xz", "xyz"))
        if "z" in along and self._names.dimension == 2:
            arguments.refuse("a 2D system has no z to bin")
        bins = tuple(arguments.integer(f"the number of {axis} bins", least=1) if axis in along else 1 for axis in AXES)
        if math.prod(bins) > MAX_BINS:
            arguments.unsupported(f"that is more than the limit of {MAX_BINS:,} bins")
        while arguments.accept("out"):
            arguments.choice("out", ("tensor", "bin"))
        return bins

    def _chunk(self, arguments: Arguments) -> dict[str, Any]:
        """Reads the arguments of temp/chunk."""
        options: dict[str, Any] = {"chunks": self.chunks(self._other(arguments))}
        while arguments.peek() in ("temp", "kecom", "internal"):
            arguments.skip()
        while arguments:
            keyword = arguments.choice("a keyword", ("com", "bias", "adof", "cdof"))
            if keyword == "bias":
                options[keyword] = self._bias(arguments)
            elif keyword == "com":
                options[keyword] = arguments.flag(keyword)
            else:
                options[keyword] = arguments.number(keyword)
        if options.get("com") and "bias" in options:
            arguments.refuse("'com yes' and a bias cannot be used together")
        return options

    def _rotating(self, arguments: Arguments, group: str) -> dict[str, Any]:
        """Reads the keywords of temp/sphere, temp/asphere or temp/body."""
        options: dict[str, Any] = {}
        while arguments:
            if arguments.choice("a keyword", ("bias", "dof")) == "dof":
                options["dof"] = arguments.choice("dof", _DOFS)
                continue
            options["bias"] = bias = self._bias(arguments)
            if bias.group != group:
                arguments.refuse(f"the bias {bias.id} is for group {bias.group}, not {group}", "Give both one group.")
        return options

    def _bias(self, arguments: Arguments) -> Compute:
        """Reads the ID of a compute whose bias is to be removed, and builds that compute."""
        name = self._other(arguments)
        if name in self._building:
            arguments.refuse(f"{name} would be its own bias")
        bias = self.compute(name)
        if not _removes_bias(bias):
            arguments.refuse(f"{name} is a {bias.style}, which removes no bias", "Name a temp/com or the like.")
        return bias


def _removes_bias(compute: Compute) -> bool:
    """Whether LAMMPS lets another compute name this one as its bias."""
    if isinstance(compute, spec.Temp | spec.TempEff | spec.TempUef | spec.TempDrude):
        return False
    if isinstance(compute, spec.TempChunk):
        return compute.com
    if hasattr(compute, "bias"):
        return compute.bias is not None
    return True


def _ramp(arguments: Arguments, spacing: Spacing) -> dict[str, Any]:
    """Reads the arguments of temp/ramp, with its velocities and coordinates scaled to box units."""
    component = arguments.choice("the velocity component", ("vx", "vy", "vz"))[1]
    velocities = arguments.number("vlo"), arguments.number("vhi")
    along = arguments.choice("the axis", AXES)
    span = arguments.number("clo"), arguments.number("chi")
    if span[0] == span[1]:
        arguments.refuse("the ramp has no length")
    units = "lattice"
    while arguments.accept("units"):
        units = arguments.choice("units", ("box", "lattice"))
    scale = dict(zip("xyz", scale_for(units, spacing), strict=True))
    return {
        "component": component,
        "velocities": tuple(value * scale[component] for value in velocities),
        "along": along,
        "span": tuple(value * scale[along] for value in span),
    }
