"""The commands that define things, which flags, scripts and logs have in common."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, Self

from mpitemp.engines.lammps.commands.computes import Declared
from mpitemp.engines.lammps.commands.fixes import Fix, parse_effect
from mpitemp.engines.lammps.commands.groups import NOTHING, compacted, parse_dynamic, parse_members, union
from mpitemp.engines.lammps.commands.lattice import read_lattice
from mpitemp.engines.lammps.commands.names import Names, TypeKind, look_up
from mpitemp.engines.lammps.commands.per_atom import dumped_as_picked, field_of, is_steady
from mpitemp.engines.lammps.commands.regions import parse_region
from mpitemp.engines.lammps.input.words import Arguments, Command, Unsupported, wildcard_range
from mpitemp.model.atom_masses import AtomMasses, ListedMasses
from mpitemp.model.crystal import Crystal, Lattice
from mpitemp.spec.groups import Group, InRegion, Intersection, leaves, with_leaves
from mpitemp.spec.regions import ChangingRegion
from mpitemp.spelling import option
from mpitemp.units import LAMMPS_STYLES

DEFAULT_TIMESTEPS = {
    "lj": 0.005, "real": 1.0, "metal": 0.001, "si": 1e-8, "cgs": 1e-8, "electron": 0.001, "micro": 2.0, "nano": 0.00045,
}  # fmt: skip
_STYLES_WITH_OWN_MASSES = frozenset({"sphere", "bpm/sphere", "ellipsoid", "line", "tri", "body", "peri", "smd"})
_LABELLED: tuple[TypeKind, ...] = ("atom", "bond", "angle")


@dataclass
class Definitions(Names):
    """All that the commands so far have defined, with a method for each command that changes it.

    A setter clears its value before it reads the new one, so that a value which cannot be read is left unknown.
    """

    from_flags: bool = False
    """True once commands come from flags: they get mpitemp's defaults, and one that cannot be followed is an error."""
    atom_style: str | None = None
    timestep: float | None = None
    masses: dict[int, float] = field(default_factory=dict)
    """The mass of each type. Where atoms have masses of their own, the next three hold instead."""
    own_masses: dict[int, float] = field(default_factory=dict)
    """The types whose atoms were all given the same mass of their own."""
    group_masses: dict[str, float] = field(default_factory=dict)
    """The masses that were then given to other sets of atoms, in order, by the name of a group that holds each set."""
    listed_masses: Callable[[], ListedMasses] | None = None
    """Reads the masses that atoms had before either of those."""
    lattice: Lattice | None = None
    crystal: Crystal | None = None
    """Where the atoms lay before the first run, if they were made on a lattice."""
    counts: dict[str, int] = field(default_factory=dict)
    """How many atoms each group has, where the log says so."""
    dynamic_rules: dict[str, tuple[Command, tuple[Group, ...]]] = field(default_factory=dict)
    """Each dynamic group's command, and what it asks of its parent's atoms."""
    computes: dict[str, Declared] = field(default_factory=dict)
    fixes: dict[str, Fix] = field(default_factory=dict)
    hidden_type: int | None = None
    """The type of the particles that `pair_style srp` puts on bonds. They are dumped, but are in no group."""
    doubt: Unsupported | None = None
    """Something that puts every temperature in doubt."""

    @property
    def atom_labels(self) -> dict[str, int]:
        """The number of the atom type that each label stands for."""
        return {label: number for (kind, label), number in self.labels.items() if kind == "atom"}

    @property
    def temperatures(self) -> dict[str, str]:
        """The styles of the temperature computes, by ID."""
        return {name: declared.style for name, declared in self.computes.items() if declared.is_temperature}

    @property
    def known_groups(self) -> dict[str, Group]:
        """The groups whose definitions could be followed."""
        return {name: group for name, group in self.groups.items() if not isinstance(group, Unsupported)}

    @property
    def box_changes(self) -> bool:
        return any(fix.changes_box for fix in self.fixes.values())

    @property
    def varies_timestep(self) -> bool:
        """Whether a fix changes the length of a step during a run."""
        return self.has_fix("dt/reset", "smd/adjust_dt")

    @property
    def has_own_masses(self) -> bool:
        """Whether each atom has a mass of its own, and not that of its type."""
        return self.mass_fix is not None or bool(self.styles_with_masses)

    @property
    def masses_by_type(self) -> dict[int, float]:
        """The masses by type that hold. Only `set` fills `own_masses`, so they show an unknown atom style's kind."""
        if self.has_own_masses or (self.atom_style is None and self.own_masses):
            return self.own_masses
        return self.masses

    @property
    def atom_masses(self) -> AtomMasses | None:
        """The masses that do not go by type. None if those by type and a data file's say it all."""
        if self.mass_fix is None and not self.group_masses:
            return None
        # A data file's Masses section is not what `fix property/atom` holds.
        return AtomMasses(tuple(self.group_masses.items()), self.listed_masses, topology_serves=self.mass_fix is None)

    @property
    def styles_with_masses(self) -> frozenset[str]:
        """The atom styles in use that give each atom a mass."""
        return _STYLES_WITH_OWN_MASSES.intersection((self.atom_style or "").split())

    @property
    def mass_fix(self) -> Command | None:
        """The `fix property/atom` that gives each atom a mass, if there is one."""
        stores = (fix.command for fix in self.fixes.values() if fix.style == "property/atom")
        return next((command for command in stores if "rmass" in command.words[4:]), None)

    def has_fix(self, *styles: str) -> bool:
        """Whether there is a fix of any of these styles."""
        return any(fix.style in styles for fix in self.fixes.values())

    @property
    def follow_variables(self) -> bool:
        """Whether any region, named or within a dynamic group, changes with a variable."""
        regions = list(self.regions.values())
        for name in self.dynamic_groups:
            group = self.groups.get(name)
            if isinstance(group, Group):
                regions += [leaf.region for leaf in leaves(group) if isinstance(leaf, InRegion)]
        return any(isinstance(region, ChangingRegion) for region in regions)

    def per_atom(self, keyword: str, mid_step: bool = False) -> bool:
        """Whether a dump can hold this for each atom; with `mid_step`, as it was just after the forces were found."""
        if is_steady(keyword):
            return True
        prefix, name = keyword[:2], keyword[2:].partition("[")[0]
        if prefix == "v_":
            return "[" not in keyword and self.atom_formula(name, True) is not None
        if prefix == "c_" and name in self.computes:
            declared = self.computes[name]
            if not mid_step:
                return declared.style.endswith("/atom")
            names_dynamic_group = any(word in self.dynamic_groups for word in declared.command.words[2:])
            return dumped_as_picked(declared.style, self.version) and not names_dynamic_group
        if mid_step:
            return False
        if prefix == "f_" and name in self.fixes:
            return self.fixes[name].style.endswith(("/atom", "store/state"))
        return re.fullmatch(r"[vf][xyz]", keyword) is not None

    def columns_wanted(self) -> set[str]:
        """The fields of the trajectory that any group or chunk goes by."""
        fields: set[str] = set()
        for group in self.known_groups.values():
            for leaf in leaves(group):
                if isinstance(leaf, InRegion):
                    fields.update(leaf.columns)
        for declared in self.computes.values():
            chunk_style = declared.command.word_at(4)
            if declared.style == "chunk/atom" and "_" in chunk_style:
                fields.add(field_of(chunk_style))
        return fields

    def property_keyword(self, name: str) -> str | None:
        """The keyword, i_NAME or d_NAME, of the value that a `fix property/atom` defines under this name."""
        words = (word for fix in self.fixes.values() if fix.style == "property/atom" for word in fix.command.words[4:])
        return next((word for word in words if word in (f"i_{name}", f"d_{name}")), None)

    def copy(self) -> Self:
        """A copy with tables of its own, which later commands can change without touching this one."""
        tables: dict[str, Any] = {name: dict(value) for name, value in vars(self).items() if isinstance(value, dict)}
        return replace(self, **tables)

    def apply(self, command: Command) -> None:
        HANDLERS[command.name](self, Arguments(command))

    def _kept_for_later(self, problem: Unsupported) -> Unsupported:
        """Returns the problem, to be stored and raised if its subject is used. A flag's problem is raised at once."""
        if self.from_flags:
            raise problem
        return problem

    def set_units(self, arguments: Arguments) -> None:
        """Sets the unit style. In a script or log, that also resets the time step to the style's default."""
        self.units = self.timestep = None
        self.units = arguments.choice("the unit style", LAMMPS_STYLES)
        self.timestep = None if self.from_flags else DEFAULT_TIMESTEPS[self.units]

    def set_dimension(self, arguments: Arguments) -> None:
        self.dimension = None
        choices = ["2", "3"]
        if arguments.peek() in ("2d", "3d") and not self.from_flags:  # LAMMPS took these up to 2013.
            choices += ["2d", "3d"]
        self.dimension = int(arguments.choice("the dimension", choices).removesuffix("d"))

    def set_atom_style(self, arguments: Arguments) -> None:
        self.atom_style = None
        self.atom_style = " ".join(word.removesuffix("/kk") for word in arguments.rest("the atom style"))

    def set_timestep(self, arguments: Arguments) -> None:
        self.timestep = None
        self.timestep = arguments.number("the time step")

    def set_lattice(self, arguments: Arguments) -> None:
        """Works out the lattice spacings, or else takes them from the log."""
        self.lattice = None
        try:
            self.spacing, self.lattice = read_lattice(arguments, self.units, self.dimension or 3)
        except Unsupported as problem:
            found = arguments.command.reply(r"Lattice spacing in x,y,z = (\S+) (\S+) (\S+)")
            self.spacing = (
                (float(found[1]), float(found[2]), float(found[3])) if found else self._kept_for_later(problem)
            )

    def types_named(self, arguments: Arguments) -> range:
        """Reads a type, a label or a wildcard such as 2*, and returns the atom types that it stands for."""
        word = arguments.word("a type")
        if word.endswith("*") and self.atom_types is None:
            arguments.unsupported(f"the number of types is not known; {option('mass', 'VALUE')} sets them all")
        types = wildcard_range(word, self.atom_types or 0)
        if types is not None:
            return types
        number = self.type_number("atom", word, arguments)
        return range(number, number + 1)

    def set_mass(self, arguments: Arguments) -> None:
        """Sets the mass of the types that the command names."""
        types = self.types_named(arguments)
        masses = self.masses_by_type if self.from_flags else self.masses
        for number in types:
            masses.pop(number, None)
        masses.update(dict.fromkeys(types, arguments.positive("the mass")))

    def set_labels(self, arguments: Arguments) -> None:
        """Carries out a `labelmap` for atom, bond or angle types. Other kinds are passed over."""
        if arguments.accept("clear"):
            self.labels.clear()
        elif arguments.peek() in _LABELLED:
            kind = arguments.choice("the kind of type", _LABELLED)
            while arguments:
                number = arguments.integer("a type", least=1)
                self.labels[kind, arguments.word("its label")] = number

    def define_region(self, arguments: Arguments) -> None:
        """Defines or deletes a region. For one that cannot be followed, the reason is stored."""
        name = arguments.word("an ID")
        if arguments.accept("delete"):
            self.regions.pop(name, None)
            return
        try:
            self.regions[name] = parse_region(arguments, self, at_once=self.from_flags)
        except Unsupported as problem:
            self.regions[name] = self._kept_for_later(problem)

    def define_group(self, arguments: Arguments) -> None:
        """Carries out a `group` command, and notes the number of atoms that the log gives for it."""
        name = arguments.word("an ID")
        if name == "all":
            return
        try:
            self._change_group(name, arguments)
        except Unsupported as problem:
            self.groups[name] = self._kept_for_later(problem)
            self.dynamic_groups.pop(name, None)
        self.counts.pop(name, None)
        if found := arguments.command.reply(r"^(\d+) atoms in group "):
            self.counts[name] = int(found[1])
            if self.counts[name] == 0 and name in self.groups:
                self.groups[name] = NOTHING

    def _change_group(self, name: str, arguments: Arguments) -> None:
        """Deletes, clears or adds to a group, or makes it dynamic or static."""
        if arguments.accept("delete"):
            self.groups.pop(name, None)
            self.dynamic_groups.pop(name, None)
        elif arguments.accept("clear"):
            self.groups[name] = NOTHING
        elif arguments.accept("dynamic"):
            self._make_dynamic(name, arguments.command)
        elif arguments.accept("static"):
            self.dynamic_groups.pop(name, None)
            self.groups[name] = with_leaves(self.group(name, arguments), partial(self._made_static, arguments.command))
        else:
            added = parse_members(arguments, self)
            added = union(self.group(name, arguments), added) if name in self.groups else added
            self.groups[name] = compacted(added, name, arguments.command)
            self.follow_parents()

    def _make_dynamic(self, name: str, command: Command) -> None:
        """Makes the group hold those of its parent's atoms that pass the tests of a `group dynamic` command."""
        tests, self.dynamic_groups[name] = parse_dynamic(command, self)
        self.dynamic_rules[name] = command, tests
        self.groups[name] = Intersection((self.group(command.words[3], Arguments(command)), *tests))

    def renew_dynamic_groups(self) -> None:
        """Defines the dynamic groups again, as each run looks up their regions and variables anew."""
        for name in self.dynamic_groups:
            try:
                self._make_dynamic(name, self.dynamic_rules[name][0])
            except Unsupported as problem:
                self.groups[name] = problem

    def follow_parents(self) -> None:
        """Brings each dynamic group up to date, as it picks from whatever its parent holds at the time."""
        for name in self.dynamic_groups:
            command, tests = self.dynamic_rules[name]
            group, parent = self.groups[name], self.groups.get(command.words[3])
            if parent is None or isinstance(group, Unsupported):
                continue
            self.groups[name] = parent if isinstance(parent, Unsupported) else Intersection((parent, *tests))

    def _made_static(self, command: Command, leaf: Group) -> Group:
        """One part of a dynamic group's rule, changed to pick its atoms once, now."""
        if not (isinstance(leaf, InRegion) and leaf.every_frame):
            return leaf
        if isinstance(leaf.region, ChangingRegion):
            raise command.unsupported(
                f"where its region was at the last update is not known; {option('groups')} can define it"
            )
        return replace(leaf, stage=self.stages_ended, every_frame=False)

    def define_compute(self, arguments: Arguments) -> None:
        """Records a compute command. Its arguments are not read until a run needs it."""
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
        """Carries out a `compute_modify`. One that cannot be followed puts the compute in doubt."""
        name = arguments.word("a compute's ID")
        if name not in self.computes and not self.from_flags:
            return  # one of the many that fixes make for themselves
        declared = look_up("compute", name, self.computes, arguments)
        try:
            self.computes[name] = declared.modified(arguments)
        except Unsupported as problem:
            self.computes[name] = replace(declared, doubt=self._kept_for_later(problem))

    def remove_compute(self, arguments: Arguments) -> None:
        """Removes a compute. A flag must name one that exists."""
        name = arguments.word("a compute's ID")
        if self.from_flags:
            look_up("compute", name, self.computes, arguments)
        self.computes.pop(name, None)

    def define_fix(self, arguments: Arguments) -> None:
        """Records a fix, its effect on temperatures, and any compute that it makes for itself."""
        command = arguments.command
        if len(command.words) < 4:
            arguments.refuse("a fix needs an ID, a group and a style")
        try:
            fix = Fix(command, parse_effect(command, self))
        except Unsupported as problem:
            fix = Fix(command, self._kept_for_later(problem))
        if self.from_flags and fix.effect is None and fix.style != "drude":
            arguments.unsupported(
                "only fix shake, rattle, rigid and deform bear on a temperature, and drude on temp/drude"
            )
        name = command.words[1]
        self.fixes[name] = fix
        if own := fix.own_temperature():
            self.computes[own.words[1]] = Declared(own, dynamic_dof=False, owner=name)

    def modify_fix(self, arguments: Arguments) -> None:
        """Notes the compute that `fix_modify temp` gives a fix. No other keyword bears on a temperature."""
        name, *settings = arguments.command.words[1:] or [""]
        if name in self.fixes and (compute := dict(pairwise(settings)).get("temp")):
            self.fixes[name] = replace(self.fixes[name], temperature=compute)

    def remove_fix(self, arguments: Arguments) -> None:
        """Removes a fix, and the compute that it made for itself."""
        if "$" in arguments.peek() and any(fix.effect for fix in self.fixes.values()):
            self.doubt = self._kept_for_later(arguments.command.unsupported("which fix this removes is not known"))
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
