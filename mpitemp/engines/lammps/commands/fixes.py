"""The `fix` command: the styles that bear on a temperature, and what the others do to atoms and box."""

import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

from mpitemp.engines.lammps.commands.names import Names, TypeKind, scale_for
from mpitemp.engines.lammps.commands.set_keywords import settings_of
from mpitemp.engines.lammps.input.words import Arguments, Command, Unsupported, plain_style
from mpitemp.model.constraints import Deform, OnSurface, Rigid, Shake, Strain

_RIGID = re.compile(r"rigid(/(nve|nvt|npt|nph))?(/small)?|rigid/meso")
_OTHER_CONSTRAINTS = re.compile(r"ilves|lincs|settle|rigid/.*|lb/rigid/.*|.*\$.*")
_CHANGES_BOX = re.compile(
    r"(rigid/|tg)?np[th].*|deform.*|press/.*|box/relax|msst|qbmsst|bocs|nvt/uef|append/atoms|pimd/langevin.*|ipi"
)
_THERMOSTAT = re.compile(
    r"(nvt|npt|nph)(/sllod)?(/sphere|/asphere|/eff|/body|/uef)?|temp/(rescale|berendsen|csvr|csld)(/eff)?"
)
_BAROSTAT = re.compile(r"press/berendsen|box/relax|rigid/np[th](/small)?")

_RETYPES = ("atom/swap", "mol/swap", "neighbor/swap", "sgcmc", "bond/react")

_SHAKE_KINDS: dict[str, TypeKind] = {"b": "bond", "a": "angle", "t": "atom"}
_SHAKE_KEYWORDS = ("b", "a", "t", "m", "mol", "kbond", "store")
_CLUSTER_CONSTRAINTS = {"size 2 clusters": 1, "size 3 clusters": 2, "size 4 clusters": 3, "frozen angles": 3}
_BODIES: tuple[Literal["single", "molecule", "custom", "group"], ...] = ("single", "molecule", "custom", "group")
_REMAPS: tuple[Literal["x", "v", "none"], ...] = ("x", "v", "none")
_STRAIN_VALUES = {"final": 1, "delta": 1, "scale": 1, "vel": 1, "erate": 1, "trate": 1, "volume": 0, "wiggle": 2}


@dataclass(frozen=True)
class Fix:
    """A `fix` command, and what it means for temperatures."""

    command: Command
    effect: Shake | Rigid | OnSurface | Deform | Unsupported | None = None
    """What it does to the freedom or the flow; None if nothing; or why that is not known."""
    temperature: str | None = None
    """The compute that `fix_modify temp` gave it."""

    @property
    def style(self) -> str:
        return plain_style(self.command.words[3])

    @property
    def group(self) -> str:
        return self.command.words[2]

    @property
    def deforms(self) -> bool:
        return self.style.startswith("deform")

    @property
    def changes_box(self) -> bool:
        return bool(_CHANGES_BOX.fullmatch(self.style))

    @property
    def retypes(self) -> bool:
        """Whether it may change the types of atoms during a run."""
        if self.style == "set":
            return self.sets("type")
        if not self.style.startswith("bond/create"):
            return self.style in _RETYPES
        words = self.command.words
        old_types = dict(zip(("iparam", "jparam"), words[5:7], strict=False))
        # Each of those keywords is followed by a number of bonds, and the type that an atom with that many gets.
        keywords_and_types = zip(words, words[2:], strict=False)
        return any(new != old_types[keyword] for keyword, new in keywords_and_types if keyword in old_types)

    def sets(self, keyword: str) -> bool:
        """Whether it is a `fix set` with this keyword."""
        return self.style == "set" and any(each.keyword == keyword for each in settings_of(self.command))

    @property
    def body_property(self) -> str | None:
        """What a `fix rigid` numbers its bodies by, as a dump's column would be called."""
        if not isinstance(self.effect, Rigid) or self.effect.bodies not in ("molecule", "custom"):
            return None
        return self.command.words[5] if self.effect.bodies == "custom" else "mol"

    def own_temperature(self) -> Command | None:
        """The compute that a thermostat or barostat makes for itself."""
        _, name, group, *_ = self.command.words
        if not (_THERMOSTAT.fullmatch(self.style) or _BAROSTAT.fullmatch(self.style)):
            return None
        parts = self.style.split("/")
        # With `peculiar yes` the velocities are kept without the box's flow, so there is none to remove.
        if "sllod" in parts and not _says_yes(self.command, "peculiar"):
            parts[parts.index("sllod")] = "deform"
        suffixes = [part for part in parts if part in ("deform", "sphere", "asphere", "eff", "body", "uef")]
        style = "/".join(["temp", *suffixes])
        return Command(("compute", f"{name}_temp", "all" if self.changes_box else group, style), self.command.where)


def _says_yes(command: Command, keyword: str) -> bool:
    return dict(pairwise(command.words)).get(keyword) in ("yes", "on", "true", "1")


def parse_effect(command: Command, names: Names) -> Shake | Rigid | OnSurface | Deform | None:
    """What a fix does to the freedom counted or the flow removed. None for the many styles that change neither."""
    style = plain_style(command.words[3])
    arguments = Arguments(command, 2)
    if style in ("shake", "rattle"):
        return _shake(arguments, names)
    if _RIGID.fullmatch(style):
        return _rigid(arguments, names)
    if style == "poems":
        return _poems(arguments, names)
    if style.endswith("/manifold/rattle"):
        return OnSurface(names.group_name(arguments))
    if style == "deform":
        return _deform(Arguments(command, 4), names)
    if style.startswith("deform"):
        arguments.unsupported(f"the rates of fix {style} follow the pressure, which a dump does not hold")
    if _OTHER_CONSTRAINTS.fullmatch(style):
        arguments.unsupported(f"the freedom that fix {style} removes is not known")
    return None


def _shake(arguments: Arguments, names: Names) -> Shake:
    """Reads a fix shake or rattle, from its group on."""
    group = names.group_name(arguments)
    arguments.skip()
    for what in ("the tolerance", "the number of iterations", "the output interval"):
        if "$" in arguments.peek():
            arguments.skip()
        else:
            arguments.number(what)
    types: dict[str, list[int]] = {"b": [], "a": [], "t": []}
    masses = []
    while arguments:
        keyword = arguments.choice("a keyword", _SHAKE_KEYWORDS)
        while arguments and arguments.peek() not in _SHAKE_KEYWORDS:
            if keyword in types:
                types[keyword].append(names.type_number(_SHAKE_KINDS[keyword], arguments.word("a type"), arguments))
            elif keyword == "m":
                masses.append(arguments.positive("a mass"))
            else:
                arguments.skip()
    if not (masses or any(types.values())):
        arguments.refuse("it constrains nothing", "List bond types (b), angle types (a), atom types (t) or masses (m).")
    logged = _logged_constraints(arguments.command)
    return Shake(group, tuple(types["b"]), tuple(types["a"]), tuple(types["t"]), tuple(masses), logged)


def _logged_constraints(shake: Command) -> int | None:
    """How many constraints the clusters that the log counts for a fix shake hold. None if it counts none."""
    clusters = {}
    for kind in _CLUSTER_CONSTRAINTS:
        if logged := shake.reply(rf"(\d+) = # of {kind}"):
            clusters[kind] = int(logged[1])
    if "size 2 clusters" not in clusters:
        return None
    return sum(count * _CLUSTER_CONSTRAINTS[kind] for kind, count in clusters.items())


def _rigid(arguments: Arguments, names: Names) -> Rigid:
    """Reads a fix rigid from its group on, with the numbers of bodies and atoms that the log gives."""
    group = names.group_name(arguments)
    small = "/small" in arguments.word("the style")
    bodies = arguments.choice("the body style", _BODIES[1:3] if small else _BODIES)
    if bodies == "custom":
        arguments.word("the property or variable")
    count = arguments.integer("the number of groups", least=1) if bodies == "group" else 0
    groups = tuple(names.group_name(arguments) for _ in range(count))
    found = arguments.command.reply(r"(\d+) rigid bodies with (\d+) atoms")
    return Rigid(group, bodies, groups, small, (int(found[1]), int(found[2])) if found else None)


def _poems(arguments: Arguments, names: Names) -> Rigid:
    """Reads a fix poems from its group on, as rigid bodies that are joined to each other."""
    group = names.group_name(arguments)
    arguments.skip()
    bodies = arguments.choice("the body style", ("group", "molecule", "file"))
    if bodies == "file":
        arguments.unsupported("the bodies of fix poems are listed in a file that is missing or unreadable")
    groups = []
    while arguments and bodies == "group":
        groups.append(names.group_name(arguments))
    return Rigid(group, "group" if groups else "molecule", tuple(groups), jointed=True)


def _deform(arguments: Arguments, names: Names) -> Deform:
    """Reads a fix deform from its interval on, with its lengths scaled to box units."""
    every = arguments.integer("the interval", least=0)
    remap, flip, units = _REMAPS[0], True, "lattice"
    strains: dict[Any, tuple[Any, list[float]]] = {}
    while arguments:
        keyword = arguments.choice("a keyword", ("x", "y", "z", "xy", "xz", "yz", "remap", "flip", "units"))
        if keyword == "remap":
            remap = arguments.choice("remap", _REMAPS)
        elif keyword == "flip":
            flip = arguments.flag("flip")
        elif keyword == "units":
            units = arguments.choice("units", ("box", "lattice"))
        else:
            strains[keyword] = _strain(arguments, tilt=len(keyword) == 2)
    if not strains:
        arguments.refuse("it deforms nothing")
    for parameter, (style, values) in strains.items():
        axis = "xyz".index(parameter[0])
        if style in ("final", "delta", "vel"):
            values[:] = [value * scale_for(units, names.spacing)[axis] for value in values]
        elif style == "wiggle":  # Its amplitude is a length, and its period is not.
            values[0] *= scale_for(units, names.spacing)[axis]
    return Deform(
        tuple(Strain(key, style, tuple(values)) for key, (style, values) in strains.items()), remap, every, flip
    )


def _strain(arguments: Arguments, tilt: bool) -> tuple[str, list[float]]:
    """Reads how one length or `tilt` of the box changes: the style and its values."""
    styles = [style for style in (*_STRAIN_VALUES, "variable") if not (tilt and style in ("scale", "volume"))]
    style = arguments.choice("the style of deformation", styles)
    if style == "variable":
        arguments.word("the change")
        arguments.word("its rate")
        return style, []
    count = 2 if style in ("final", "delta") and not tilt else _STRAIN_VALUES[style]
    values = [arguments.number(f"a value of {style}") for _ in range(count)]
    if style == "wiggle" and values[1] <= 0:
        arguments.refuse("the period must be above 0")
    return style, values
