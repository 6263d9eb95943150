"""The commands that define things, which flags, scripts and logs have in common."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, Self

from mpitemp.engines.lammps.commands.computes import Declared
from mpitemp.engines.lammps.commands.fixes import Fix, parse_effect
from mpitemp.engines.lammps.commands.groups import NOTHING, compacted, parse_dynamic, parse_members, union
from mpitemp.engines.lammps.commands.lattice import lattice_spacing
from mpitemp.engines.lammps.commands.names import Names, TypeKind, look_up
from mpitemp.engines.lammps.commands.per_atom import is_per_atom
from mpitemp.engines.lammps.commands.regions import parse_region
from mpitemp.engines.lammps.input.words import Arguments, Command, Unsupported, wildcard_range
from mpitemp.spec.groups import Group, InRegion, Intersection, leaves, with_leaves
from mpitemp.spec.regions import ChangingRegion
from mpitemp.units import LAMMPS_STYLES

DEFAULT_TIMESTEPS = {
    "lj": 0.005, "real": 1.0, "metal": 0.001, "si": 1e-8, "cgs": 1e-8, "electron": 0.001, "micro": 2.0, "nano": 0.00045,
}  # fmt: skip
_LABELLED: tuple[TypeKind, ...] = ("atom", "bond", "angle")


@dataclass
class Definitions(Names):
    from_flags: bool = False
    """Commands now come from flags: they get mpitemp's defaults, and one that cannot be followed is an error."""
    atom_style: str | None = None
    timestep: float | None = None
    masses: dict[int, float] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    dynamic_rules: dict[str, tuple[Command, tuple[Group, ...]]] = field(default_factory=dict)
    """Each dynamic group's command, and what it asks of its parent's atoms."""
    computes: dict[str, Declared] = field(default_factory=dict)
    fixes: dict[str, Fix] = field(default_factory=dict)
    hidden_type: int | None = None
    """Of the particles that `pair_style srp` puts on bonds during a run. They are dumped, but are in no group."""
    doubt: Unsupported | None = None
    """Something that puts every temperature in doubt."""

    @property
    def atom_labels(self) -> dict[str, int]:
        return {label: number for (kind, label), number in self.labels.items() if kind == "atom"}

    @property
    def temperatures(self) -> dict[str, str]:
        """The styles of the temperature computes, by ID."""
        return {name: declared.style for name, declared in self.computes.items() if declared.is_temperature}

    @property
    def follow_variables(self) -> bool:
        groups = (self.groups.get(name) for name in self.dynamic_groups)
        parts = (leaf for group in groups if isinstance(group, Group) for leaf in leaves(group))
        regions = (*self.regions.values(), *(leaf.region for leaf in parts if isinstance(leaf, InRegion)))
        return any(isinstance(region, ChangingRegion) for region in regions)

    def per_atom(self, keyword: str, mid_step: bool = False) -> bool:
        return is_per_atom(self, keyword, mid_step)

    def property_keyword(self, name: str) -> str | None:
        words = (word for fix in self.fixes.values() if fix.style == "property/atom" for word in fix.command.words[4:])
        return next((word for word in words if word in (f"i_{name}", f"d_{name}")), None)

    def copy(self) -> Self:
        tables: dict[str, Any] = {name: dict(value) for name, value in vars(self).items() if isinstance(value, dict)}
        return replace(self, **tables)

    def apply(self, command: Command) -> None:
        HANDLERS[command.name](self, Arguments(command))

    def _kept(self, problem: Unsupported) -> Unsupported:
        if self.from_flags:
            raise problem
        return problem

    def set_units(self, arguments: Arguments) -> None:
        self.units = self.timestep = None
        self.units = arguments.choice("the unit style", LAMMPS_STYLES)
        self.timestep = None if self.from_flags else DEFAULT_TIMESTEPS[self.units]

    def set_dimension(self, arguments: Arguments) -> None:
        self.dimension = None
        old = ("2d", "3d") if arguments.peek() in ("2d", "3d") and not self.from_flags else ()  # as up to 2013
        self.dimension = int(arguments.choice("the dimension", ("2", "3", *old))[0])

    def set_atom_style(self, arguments: Arguments) -> None:
        self.atom_style = None
        self.atom_style = " ".join(word.removesuffix("/kk") for word in arguments.rest("the atom style"))

    def set_timestep(self, arguments: Arguments) -> None:
        self.timestep = None
        self.timestep = arguments.number("the time step")

    def set_lattice(self, arguments: Arguments) -> None:
        try:
            self.spacing = lattice_spacing(arguments, self.units, self.dimension or 3)
        except Unsupported as problem:
            found = arguments.command.reply(r"Lattice spacing in x,y,z = (\S+) (\S+) (\S+)")
            self.spacing = (float(found[1]), float(found[2]), float(found[3])) if found else self._kept(problem)

    def types_named(self, arguments: Arguments) -> range:
        word = arguments.word("a type")
        if word.endswith("*") and self.atom_types is None:
            arguments.unsupported("the number of types is not known; --mass VALUE sets them all")
        types = wildcard_range(word, self.atom_types or 0)
        number = self.type_number("atom", word, arguments) if types is None else 0
        return range(number, number + 1) if types is None else types

    def set_mass(self, arguments: Arguments) -> None:
        types = self.types_named(arguments)
        for number in types:
            self.masses.pop(number, None)
        self.masses.update(dict.fromkeys(types, arguments.positive("the mass")))

    def set_labels(self, arguments: Arguments) -> None:
        if arguments.accept("clear"):
            self.labels.clear()
        elif arguments.peek() in _LABELLED:
            kind = arguments.choice("the kind of type", _LABELLED)
            while arguments:
                number = arguments.integer("a type", least=1)
                self.labels[kind, arguments.word("its label")] = number

    def define_region(self, arguments: Arguments) -> None:
        name = arguments.word("an ID")
        if arguments.accept("delete"):
            self.regions.pop(name, None)
            return
        try:
            self.regions[name] = parse_region(arguments, self, at_once=self.from_flags)
        except Unsupported as problem:
            self.regions[name] = self._kept(problem)

    def define_group(self, arguments: Arguments) -> None:
        name = arguments.word("an ID")
        if name == "all":
            return
        try:
            self._change_group(name, arguments)
        except Unsupported as problem:
            self.groups[name] = self._kept(problem)
            self.dynamic_groups.pop(name, None)
        self.counts.pop(name, None)
        if found := arguments.command.reply(r"^(\d+) atoms in group "):
            self.counts[name] = int(found[1])
            if self.counts[name] == 0 and name in self.groups:
                self.groups[name] = NOTHING

    def _change_group(self, name: str, arguments: Arguments) -> None:
        if arguments.accept("delete"):
            self.groups.pop(name, None)
            self.dynamic_groups.pop(name, None)
        elif arguments.accept("clear"):
            self.groups[name] = NOTHING
        elif arguments.accept("dynamic"):
            self._make_dynamic(name, arguments.command)
        elif arguments.accept("static"):
            self.dynamic_groups.pop(name, None)
            self.groups[name] = with_leaves(self.group(name, arguments), partial(self._frozen, arguments.command))
        else:
            added = parse_members(arguments, self)
            added = union(self.group(name, arguments), added) if name in self.groups else added
            self.groups[name] = compacted(added, name, arguments.command)
            self.follow_parents()

    def _make_dynamic(self, name: str, command: Command) -> None:
        tests, self.dynamic_groups[name] = parse_dynamic(command, self)
        self.dynamic_rules[name] = command, tests
        self.groups[name] = Intersection((self.group(command.words[3], Arguments(command)), *tests))

    def renew_dynamic_groups(self) -> None:
        """Each run looks up their regions and variables anew."""
        for name in self.dynamic_groups:
            try:
                self._make_dynamic(name, self.dynamic_rules[name][0])
            except Unsupported as problem:
                self.groups[name] = problem

    def follow_parents(self) -> None:
        """A dynamic group picks from whatever its parent holds at the time."""
        for name in self.dynamic_groups:
            command, tests = self.dynamic_rules[name]
            group, parent = self.groups[name], self.groups.get(command.words[3])
            if parent is None or isinstance(group, Unsupported):
                continue
            self.groups[name] = parent if isinstance(parent, Unsupported) else Intersection((parent, *tests))

    def _frozen(self, command: Command, leaf: Group) -> Group:
        if not (isinstance(leaf, InRegion) and leaf.every_frame):
            return leaf
        if isinstance(leaf.region, ChangingRegion):
            raise command.unsupported("where its region was at the last update is not known; --group can define it")
        return replace(leaf, stage=self.stages_ended, every_frame=False)

    def define_compute(self, arguments: Arguments) -> None:
        command = arguments.command
        if len(command.words) < 4:
            arguments.refuse("a compute needs an ID, a group and a style")
        self.computes[command.words[1]] = Declared(
            command,
            self.spacing,
            dynamic_dof=self.from_flags,
            asked_for=self.from_flags,
            stage=self.stages_ended if command.words[3] == "chunk/atom" and not self.from_flags else -1,
        )

    def modify_compute(self, arguments: Arguments) -> None:
        name = arguments.word("a compute's ID")
        if name not in self.computes and not self.from_flags:
            return  # one of the many that fixes make for themselves
        declared = look_up("compute", name, self.computes, arguments)
        try:
            self.computes[name] = declared.modified(arguments)
        except Unsupported as problem:
            self.computes[name] = replace(declared, doubt=self._kept(problem))

    def remove_compute(self, arguments: Arguments) -> None:
        name = arguments.word("a compute's ID")
        if self.from_flags:
            look_up("compute", name, self.computes, arguments)
        self.computes.pop(name, None)

    def define_fix(self, arguments: Arguments) -> None:
        command = arguments.command
        if len(command.words) < 4:
            arguments.refuse("a fix needs an ID, a group and a style")
        try:
            fix = Fix(command, parse_effect(command, self))
        except Unsupported as problem:
            fix = Fix(command, self._kept(problem))
        if self.from_flags and fix.effect is None and fix.style != "drude":
            arguments.unsupported(
                "only fix shake, rattle, rigid and deform bear on a temperature, and drude on temp/drude"
            )
        name = command.words[1]
        self.fixes[name] = fix
        if own := fix.own_temperature():
            self.computes[own.words[1]] = Declared(own, dynamic_dof=False, owner=name)

    def modify_fix(self, arguments: Arguments) -> None:
        name, *settings = arguments.command.words[1:] or [""]
        if name in self.fixes and (compute := dict(pairwise(settings)).get("temp")):
            self.fixes[name] = replace(self.fixes[name], temperature=compute)

    def remove_fix(self, arguments: Arguments) -> None:
        if "$" in arguments.peek() and any(fix.effect for fix in self.fixes.values()):
            self.doubt = self._kept(arguments.command.unsupported("which fix this removes is not known"))
        name = arguments.word("a fix's ID")
        if self.from_flags:
            look_up("fix", name, self.fixes, arguments)
        self.fixes.pop(name, None)
        self.computes = {key: declared for key, declared in self.computes.items() if declared.owner != name}


HANDLERS: dict[str, Callable[[Definitions, Arguments], None]] = {
    "units": Definitions.set_units,
    "dimension": Definitions.set_dimension,
    "atom_style": Definitions.set_atom_style,
    "timestep": Definitions.set_timestep,
    "lattice": Definitions.set_lattice,
    "mass": Definitions.set_mass,
    "labelmap": Definitions.set_labels,
    "region": Definitions.define_region,
    "group": Definitions.define_group,
    "compute": Definitions.define_compute,
    "compute_modify": Definitions.modify_compute,
    "uncompute": Definitions.remove_compute,
    "fix": Definitions.define_fix,
    "fix_modify": Definitions.modify_fix,
    "unfix": Definitions.remove_fix,
}
