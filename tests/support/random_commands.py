"""Random regions, groups, fixes and temperature computes for a random system, in LAMMPS's words."""

from support.random_systems import TYPES, words

_BIASES = ("partial", "com", "deform", "region", "ramp", "profile", "rotate", "chunk")
_OWN_STYLES = {
    "sphere": ("sphere",) * 6,
    "ellipsoid": ("asphere",) * 6,
    "electron": ("eff", "deform/eff", "region/eff") * 2,
    "core/shell": ("cs",) * 3,
    "body": ("body",) * 6,
}


class RandomCommands:
    def __init__(self, system):
        self.system, self.draw = system, system.draw
        self.axes = "xyz"[: system.dimension]
        self.regions, self.groups, self.computes = [], ["all"], []
        self.lines, self.unrelated = [], []
        """The commands that bear on a temperature, and those that only move atoms."""
        self.chunkings, self.in_flux = 0, None
        self.drudes, self.files = [], {}
        self.styles = (*_BIASES, *("cos",) * (2 * system.rare))
        draw = self.draw
        if system.kind in ("atomic", "sphere") and draw.random() < 0.4:
            self.in_flux = draw.choice(("evaporate", "deposit"))
        self.add_lattice()
        for _ in range(4):
            self.add_region()
        for _ in range(0 if self.in_flux == "deposit" and draw.random() < 0.5 else 4):
            self.add_group()
        if system.kind == "core/shell":
            self.lines += ["group cores type 1", "group shells type 2", "group ions type 1 2"]
        if system.kind == "templates":
            self.add_insertion()
        else:
            self.add_fixes()
        if system.kind == "drude":
            self.drudes = ["Dall", "Dions"]
            self.lines += ["group ions type 1 2", "fix kinds all drude C D N N"]
            self.lines += ["compute Dall all temp/drude", "compute Dions ions temp/drude"]
        # A dump cannot show what a dynamic group holds under these fixes.
        unknowable = any(" rigid" in line or "remap x" in line for line in self.lines)
        if draw.random() < 0.3 and not unknowable:
            self.lines.append(words("group moving dynamic", self.groups[-1], "region", self.regions[0]))
            self.groups.append("moving")
        for _ in range(5):
            self.add_compute(draw.choice(("", "chunk", *self.styles, *_OWN_STYLES.get(system.kind, ()))))

    def maybe(self, chance, *values):
        return words(*values) if self.draw.random() < chance else ""

    def number(self, low, high):
        return round(self.draw.uniform(low, high), 4)

    def add_lattice(self):
        if self.draw.random() < 0.5:
            style = self.draw.choice(("sq", "hex") if len(self.axes) == 2 else ("sc", "fcc", "hcp"))
            self.lines.append(words("lattice", style, self.number(0.8, 1.3)))

    def units(self):
        return self.draw.choice(("", "units box", "units lattice"))

    def span(self, axis, edges=True):
        lower, length = self.system.lower[axis], self.system.lengths[axis]
        ends = [round(lower + length * self.number(*part), 4) for part in ((-0.1, 0.35), (0.65, 1.1))]
        return words(*(self.draw.choice((end, end, "INF", "EDGE")) if edges else end for end in ends))

    def add_region(self):
        draw, centre = self.draw, self.system.point(0.3).round(4)
        style = draw.choice(
            ("block", "sphere", "cylinder", "prism", "plane", *("union", "intersect") * (len(self.regions) > 1))
        )
        if self.system.rare and draw.random() < 0.5:
            style = draw.choice(("cone", "ellipsoid"))
        axis = draw.randrange(3)
        match style:
            case "ellipsoid":
                shape = words(*centre, *(self.number(3, 7) for _ in range(3)))
            case "cone":
                across = [value for other, value in enumerate(centre) if other != axis]
                span = self.span(axis)
                span = span.replace(" EDGE", " EDGE" if span.startswith("EDGE") else " INF")  # LAMMPS's limit
                shape = words("xyz"[axis], *across, self.number(0, 3), self.number(3, 8), span)
            case "block":
                shape = words(*map(self.span, range(3)))
            case "prism":
                tilts = [self.number(-2, 2) * (draw.random() < 0.6) for _ in range(3)]
                shape = words(*(self.span(axis, not any(tilts)) for axis in range(3)), *tilts)
            case "sphere":
                shape = words(*centre, self.number(3, 6))
            case "cylinder":
                across = [value for other, value in enumerate(centre) if other != axis]
                shape = words("xyz"[axis], *across, self.number(2.5, 5), self.span(axis))
            case "plane":
                shape = words(*centre, *(self.number(-1, 1) for _ in range(3)))
            case _:
                parts = draw.sample(self.regions, draw.randint(2, len(self.regions)))
                shape = words(len(parts), *parts)
        self.regions.append(f"r{len(self.regions)}")
        self.lines.append(words("region", self.regions[-1], style, shape, self.maybe(0.3, "side out"), self.units()))

    def add_group(self):
        draw, system = self.draw, self.system
        highest = {"type": TYPES, "id": system.atoms, **({"molecule": system.molecules} if system.bonded else {})}
        style = draw.choice((*highest, *highest, "region", "region", "union", "subtract", "intersect"))
        if style in highest:
            low, high = sorted(draw.randint(int(style != "molecule"), highest[style]) for _ in range(2))
            some = draw.sample(range(1, highest[style] + 1), highest[style] // 2)
            forms = (words(*some), f"{low}:{high}", f"1:{high}:2 {low}", f"<> {low} {high}")
            members = draw.choice((*forms, words(draw.choice(("<", "<=", ">", ">=", "==", "!=")), low)))
        else:
            members = draw.choice(self.regions) if style == "region" else words(*draw.choices(self.groups, k=2))
        name = f"g{len(self.groups)}"
        if draw.random() < 0.03:
            style, members = "empty", ""
        self.lines.append(words("group", name, style, members))
        if draw.random() < 0.15:
            self.lines.append(words("group", name, "id", draw.randint(1, system.atoms)))
        self.groups.append(name)

    def add_fixes(self):
        draw, system = self.draw, self.system
        held = draw.choice((None, "shake", "rattle", "rigid", "rigid/small")) if system.kind == "molecular" else None
        if system.kind == "sphere" and not self.in_flux and {*system.boundary} == {"p"} and draw.random() < 0.4:
            held = "rigid"
        if held is None or held in ("shake", "rattle"):
            self.unrelated.append("fix move all nve" + {"ellipsoid": "/asphere", "body": "/body"}.get(system.kind, ""))
        if held in ("shake", "rattle"):
            what = draw.choice(("b 1", "b 1 2 a 1", "t 2", "b 2 t 1 a 1"))
            self.lines.append(words("fix held", draw.choice(self.groups[:2]), held, "1e-6 50 0", what))
        elif held == "rigid" and (not system.bonded or draw.random() < 0.3):
            self.lines += ["group one id 1:5", "group two id 6:8", "group bodies union one two"]
            self.lines.append(words("fix held bodies rigid", draw.choice(("single", "group 2 one two"))))
        elif held:
            self.lines += ["group bodies molecule > 0", f"fix held bodies {held} molecule"]
        periodic = [axis for axis, side in zip(self.axes, system.boundary, strict=False) if side == "p"]
        if periodic and held is None and draw.random() < 0.6:
            strains = [words(axis, *self.strain()) for axis in draw.sample(periodic, draw.randint(1, len(periodic)))]
            if system.tilted and {"x", "y"} <= {*periodic}:
                strains.append(words("xy", draw.choice(("erate", "vel")), self.number(-0.2, 0.2)))
            if system.tilted and len(periodic) == 3 and draw.random() < 0.5:
                strains.append(words("xz delta", self.number(-1, 1)))
            self.lines.append(words("fix squeeze all deform 1", *strains, "remap", draw.choice("vvx"), "units box"))
        if self.in_flux:
            middle = system.point(0.45)
            self.unrelated.append(
                words("region door sphere", *middle.round(3), 0.4 if self.in_flux == "deposit" else 9, "units box")
            )
            velocity = "vx -2 2 vy -2 2 units box"
            fix = "evaporate 2 3 door 7" if self.in_flux == "evaporate" else f"deposit 5 2 1 7 region door {velocity}"
            self.unrelated.append(f"fix flux all {fix}")

    def add_insertion(self):
        """Molecules from two templates arrive, rigid or under SHAKE, and others may leave."""
        draw, system = self.draw, self.system
        self.in_flux, held = "deposit", draw.choice(("shake", "rigid"))
        self.files = {name: system.template(held) for name in ("one.mol", "two.mol")}
        while self.files["one.mol"].split("Types")[1] == self.files["two.mol"].split("Types")[1]:
            self.files["two.mol"] = system.template(held)
        self.lines += ["molecule new one.mol two.mol", "group bodies molecule > 0"]
        self.groups.append("bodies")
        if held == "shake":
            self.lines += ["fix move all nve", "fix held all shake 1e-6 50 0 b 1 a 1 mol new"]
        else:
            self.lines.append("fix held bodies rigid/small molecule mol new")
        self.lines.append(words("region door sphere", *system.point(0.45).round(3), 0.4, "units box"))
        into, velocity = draw.choice(self.groups), "vx -2 2 vy -2 2 units box"
        self.lines.append(f"fix flux {into} deposit 5 0 1 7 region door {velocity} mol new {held} held")
        if held == "shake" and draw.random() < 0.5:
            self.lines.append(words("region exit sphere", *system.point(0.45).round(3), 2.5, "units box"))
            self.lines.append("fix out all evaporate 2 3 exit 7 molecule yes")

    def strain(self):
        return self.draw.choice(
            [
                ("erate", self.number(-0.2, 0.4)), ("trate", self.number(-0.2, 0.4)), ("vel", self.number(-2, 3)),
                ("scale", self.number(0.9, 1.3)), ("wiggle", self.number(0.1, 0.6), 1.7), ("delta", -0.3, 0.9),
            ]
        )  # fmt: skip

    def add_chunks(self):
        draw, system = self.draw, self.system
        style = draw.choice(("type", "bin", "bin", *("molecule",) * (2 * system.bonded)))
        options = [self.maybe(0.3, "compress yes"), self.maybe(0.25, "region", draw.choice(self.regions))]
        if system.rare and draw.random() < 0.6:
            reduced = system.tilted or draw.random() < 0.3
            centre = [self.number(0.2, 0.8) for _ in range(3)] if reduced else system.point(0.2).round(4)
            centre[2] *= len(self.axes) == 3
            size, axis = 1 if reduced else 10, draw.randrange(3) if len(self.axes) == 3 else 2
            shells = words(size * self.number(0, 0.2), size * self.number(0.25, 0.32), draw.randint(1, 3))
            across = words(*(value for other, value in enumerate(centre) if other != axis))
            cylinder = words("bin/cylinder", "xyz"[axis], "lower", size * self.number(0.3, 0.6), across)
            style = words(draw.choice((words("bin/sphere", *centre), *[cylinder] * (len(self.axes) == 3))), shells)
            options += [self.maybe(0.6, "discard", draw.choice(("yes", "no", "mixed")))]
            options += ["units reduced nchunk every" if reduced else self.units()]
            periodic = self.maybe(0.5, "pbc yes") if reduced and not any("deform" in x for x in self.lines) else ""
            options += [periodic * ("cylinder" not in style)]  # LAMMPS refuses it for a cylinder, at random.
        elif style == "bin":
            reduced = system.tilted or draw.random() < 0.3
            axes, layers = draw.sample(self.axes, draw.randint(1, len(self.axes))), []
            for axis in axes:
                lower, length = (
                    (0, 1) if reduced else (system.lower["xyz".index(axis)], system.lengths["xyz".index(axis)])
                )
                at = [round(lower + length * self.number(*part), 4) for part in ((0, 1), (-0.1, 0.3), (0.7, 1.1))]
                width = round(length * draw.choice((0.25, 0.5, self.number(0.2, 0.6))), 4)
                layers += [axis, draw.choice(("lower", "center", "upper", at[0])), width]
                options.append(
                    self.maybe(0.3, "bound", axis, draw.choice(("lower", at[1])), draw.choice(("upper", at[2])))
                )
            style = words(f"bin/{len(axes)}d", *layers)
            options += [self.maybe(0.5, "discard", draw.choice(("yes", "no", "mixed")))]
            options += ["units reduced" if reduced else self.units()]
        self.chunkings += 1
        self.lines.append(words(f"compute c{self.chunkings}", self.group(), "chunk/atom", style, *options))
        return f"c{self.chunkings}"

    def group(self):
        return self.draw.choice(("all", self.draw.choice(self.groups)))

    def flags(self):
        return words(*(self.draw.randint(0, 1) * (axis in self.axes) for axis in "xyz"))

    def add_bias(self, group):
        own = [style for style in _OWN_STYLES.get(self.system.kind, ())[:3] if style != "eff"]
        return words("bias", self.add_compute(self.draw.choice((*_BIASES, *own[:2])), group, as_bias=True))

    def arguments(self, style, group, as_bias):
        draw = self.draw
        match style:
            case "partial":
                return self.flags()
            case "region" | "region/eff":
                return draw.choice(self.regions)
            case "ramp":
                along, speeds = draw.choice(self.axes), (self.number(-2, 2), self.number(-2, 2))
                span = self.span("xyz".index(along), edges=False)
                return words(f"v{draw.choice(self.axes)}", *speeds, along, span, self.units())
            case "profile":
                along = draw.choice(
                    [along for along in ("x", "y", "z", "xy", "yz", "xz", "xyz") if {*along} <= {*self.axes}]
                )
                return words(self.flags(), along, *(draw.randint(1, 5 - len(along)) for _ in along))
            case "chunk":
                flow = "com yes" if as_bias else draw.choice(("", "com yes", "com no", "bias", "bias"))
                flow = self.add_bias(draw.choice((group, self.group()))) if flow == "bias" else flow
                counts = (
                    self.maybe(0.3, "adof", self.number(1, 3)),
                    self.maybe(0.5, "cdof", draw.choice((1, 0.5, -0.25))),
                )
                return words(self.add_chunks(), flow, *counts)
            case "sphere" | "asphere" | "body":
                bias = self.add_bias(group) if as_bias or draw.random() < 0.7 else ""
                return words(bias, self.maybe(0.4, "dof", draw.choice(("all", "rotate"))))
            case "cs":
                return "cores shells"
        return ""

    def add_compute(self, style, group=None, as_bias=False):
        draw = self.draw
        group = group or (draw.choice(("all", "ions", self.group())) if style == "cs" else self.group())
        arguments = self.arguments(style, group, as_bias)
        name = f"T{len(self.computes)}"
        self.computes.append(name)
        extra = self.maybe(0.3, "extra/dof", draw.choice((0, 1, 6, -2, 2.5, *[900] * (draw.random() < 0.1))))
        self.lines += [
            words(
                "compute", name, group, "viscosity/cos" if style == "cos" else f"temp/{style}".rstrip("/"), arguments
            ),
            words("compute_modify", name, extra, "dynamic/dof", draw.choice(("yes", "no"))),
        ]
        return name
