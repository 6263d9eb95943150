"""Small random systems, as LAMMPS data files. Nothing in them exerts a force, so any numbers will do in any units."""

import random
from dataclasses import dataclass, field

import numpy as np

UNIT_STYLES = ("lj", "real", "metal", "si", "cgs", "electron", "micro", "nano")
KINDS = ("atomic", "molecular", "sphere", "ellipsoid", "electron", "core/shell")
LATER_KINDS = ("body", "drude", "templates", "atomic", "sphere", "molecular")
"""Those of the draws that also have the rarer styles, regions and chunks."""
TYPES = 4
"""The last is never used."""
_SPINS = {
    "sphere": "omegax omegay omegaz radius mass",
    "ellipsoid": "angmomx angmomy angmomz mass",
    "body": "angmomx angmomy angmomz",
}
_SIZES = {"molecular": (1, 2, 3, 3, 4), "templates": (1, 2, 3, 3, 4), "core/shell": (1, 2, 2, 2), "drude": (1, 2, 2, 2)}
_ROOM = " extra/bond/per/atom 3 extra/angle/per/atom 1 extra/special/per/atom 4"
_PROPERTIES = {
    "ellipsoid": ("quatw", "quati", "quatj", "quatk", "shapex", "shapey", "shapez"),
    "body": ("quatw", "quati", "quatj", "quatk"),
    "electron": ("espin", "ervel"),
}


def words(*values):
    return " ".join(str(value) for value in values)


@dataclass
class RandomSystem:
    draw: random.Random
    kind: str
    rare: bool = False
    sections: dict = field(default_factory=dict)

    def __post_init__(self):
        draw = self.draw
        self.units, self.dimension = draw.choice(UNIT_STYLES), draw.choice((2, 3, 3))
        self.bonded = self.kind in ("molecular", "core/shell", "drude", "templates")
        self.atom_style = "molecular" if self.bonded else self.kind
        self.tilted = draw.random() < 0.35
        sides = [draw.choice("pppppfsm") for _ in range(3)]
        if self.tilted or self.bonded:
            sides = [side if side == "p" else "f" for side in sides] if not self.bonded else ["p"] * 3
        self.boundary = sides[: self.dimension] + ["p"] * (3 - self.dimension)
        self.lower = np.array([round(draw.uniform(-6, 2), 3) for _ in range(3)])
        self.lengths = np.array([round(draw.uniform(8, 12), 3) for _ in range(3)])
        self.tilts = [round(draw.uniform(-3, 3), 3) * self.tilted for _ in range(3)]
        if self.dimension == 2:
            self.lower[2], self.lengths[2], self.tilts[1:] = -0.5, 1.0, (0, 0)
        self.atoms = self.molecules = 0
        self._drift = self._vector(0.5)
        while self.atoms < 40 or draw.random() < 0.95:
            self._add_molecule()

    def point(self, margin=0.0):
        fractions = [self.draw.uniform(margin, 1 - margin) for _ in range(3)]
        xy, xz, yz = self.tilts
        point = self.lower + fractions @ (np.diag(self.lengths) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]]))
        return point * (np.arange(3) < self.dimension)

    def _vector(self, size=1.0):
        return np.array([self.draw.gauss(0, size) * (axis < self.dimension) for axis in range(3)])

    def _spin(self):
        return [self.draw.gauss(0, 1) * (axis == 2 or self.dimension == 3) for axis in range(3)]

    def _row(self, section, *values):
        rows = self.sections.setdefault(section, [])
        rows.append(words(*([len(rows) + 1] if section in ("Bonds", "Angles") else []), *values))

    def _add_molecule(self):
        """A central atom and up to three more at a distance of 1, a right angle apart."""
        draw, first, centre = self.draw, self.atoms + 1, self.point(0.01)
        size = draw.choice(_SIZES.get(self.kind, (1,)))
        self.molecules += draw.choice((1, 1, 1, 3))
        molecule = (
            0 if size == 1 and (self.kind in ("molecular", "templates") or draw.random() < 0.5) else self.molecules
        )
        along, other = self._vector(), self._vector()
        along /= np.linalg.norm(along)
        across = other - other @ along * along
        arms = [
            np.zeros(3),
            along,
            across / np.linalg.norm(across),
            -(along + across / np.linalg.norm(across)) / 2**0.5,
        ]
        for place in range(size):
            paired = (3 if size == 1 else place + 1) if self.kind in ("core/shell", "drude") else None
            self._add_atom(molecule, paired or draw.randint(1, TYPES - 1), centre + arms[place])
            if place:
                self._row("Bonds", 1 if size == 3 else draw.choice((1, 1, 2)), first, first + place)
        if size == 3:
            self._row("Angles", 1, first + 1, first, first + 2)

    def _add_atom(self, molecule, kind, position):
        draw = self.draw
        self.atoms += 1
        density, more = round(draw.uniform(0.5, 3), 3), []
        match self.kind:
            case "sphere":
                own, more = [kind, draw.choice((0, 0.7, 1.0, draw.uniform(0.5, 1.5))), density], self._spin()
            case "ellipsoid":
                own, more = [kind, 1, density], self._spin()
                turn = np.array([draw.gauss(0, 1), *self._spin()])
                self._row(
                    "Ellipsoids", self.atoms, *(draw.uniform(0.5, 2) for _ in "xyz"), *turn / np.linalg.norm(turn)
                )
            case "body":
                own, more = [kind, 1, density], self._spin()
                points = np.array([self._vector() for _ in range(draw.choice((2, 4)))])
                inertia = (points**2).sum() * np.eye(3) - points.T @ points
                reals = [*inertia[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]], *points.ravel()]
                self._row(
                    "Bodies", f"{self.atoms} 1 {len(reals)}\n{len(points)}\n{words(*reals[:6])}\n{words(*reals[6:])}"
                )
            case "electron":
                own, more = [kind, 0, draw.choice((0, 0, 0, 1, -1, 2, 3)), 1.0], [draw.gauss(0, 1)]
            case _:
                own = [molecule, kind] if self.bonded else [kind]
        self._row("Atoms", self.atoms, *own, *position, *(draw.randint(-1, 1) * (side == "p" and not self.bonded
                  and axis < self.dimension) for axis, side in enumerate(self.boundary)))  # fmt: skip
        self._row("Velocities", self.atoms, *(self._vector() + self._drift), *more)

    def data_file(self):
        counts = {
            name: len(self.sections.get(name, ())) for name in ("Atoms", "Bonds", "Angles", "Ellipsoids", "Bodies")
        }
        lines = ["A random system", "", *(f"{count} {name.lower()}" for name, count in counts.items() if count)]
        lines += [f"{TYPES} atom types", *(["2 bond types", "1 angle types"] if self.bonded else [])]
        lines += [words(a, a + b, f"{x}lo {x}hi") for a, b, x in zip(self.lower, self.lengths, "xyz", strict=True)]
        lines += [words(*self.tilts, "xy xz yz")] * self.tilted
        masses = [words(kind + 1, round(self.draw.uniform(1, 20), 3)) for kind in range(TYPES)]
        sections = {**({} if self.kind in _SPINS else {"Masses": masses}), "Atoms": None, **self.sections}
        for name, rows in sections.items():
            lines += ["", f"Atoms # {self.atom_style}" if name == "Atoms" else name, "", *rows]
        return "\n".join([*lines, ""])

    def template(self, held):
        """A molecule file: a dimer, or three atoms, bent or in line. SHAKE holds all its bonds and its angle."""
        draw, size = self.draw, self.draw.choice((2, 3, 3))
        straight = held != "shake" and draw.random() < 0.3
        places, atoms = ["0 0 0", "1 0 0", "-1 0 0" if straight else "0 1 0"][:size], range(1, size + 1)
        sections = {
            "Coords": places, "Types": [draw.randint(1, TYPES - 1) for _ in atoms],
            "Bonds": ["1 1 2", "1 1 3"][: size - 1], "Angles": ["1 2 1 3"][: size - 2],
            "Shake Flags": [2 if size == 2 else 1] * size, "Shake Atoms": [words(*atoms)] * size,
            "Shake Bond Types": ["1" if size == 2 else "1 1 1"] * size,
        }  # fmt: skip
        lines = ["A template", "", f"{size} atoms", f"{size - 1} bonds", f"{size - 2} angles"]
        for title, rows in sections.items():
            lines += ["", title, "", *(words(*row) for row in enumerate(rows, 1))] if rows else []
        return "\n".join([*lines, ""])

    def opening(self):
        """The commands that read it from `data`."""
        bonds = ["bond_style zero", "bond_coeff * 1.0", "angle_style zero", "angle_coeff * 90"] * self.bonded
        return [
            f"units {self.units}", f"dimension {self.dimension}", words("boundary", *self.boundary),
            f"atom_style {self.atom_style}" + " nparticle 2 4" * (self.kind == "body"), "atom_modify map array",
            "read_data data" + _ROOM * (self.kind == "templates"), "pair_style zero 2.5",
            "pair_coeff * *", *bonds, "comm_modify vel yes", "neighbor 1.0 nsq",
            f"neigh_modify every {self.draw.choice((1, 3))} delay 0 check no",
        ]  # fmt: skip

    @property
    def columns(self):
        """What --column must say of the dump."""
        names = (name.removeprefix("e") if name == "espin" else name for name in _PROPERTIES.get(self.kind, ()))
        return {name: f"c_own[{place}]" for place, name in enumerate(names, 1)}

    def dumping(self, every, in_flux=None):
        own = [words("compute own all property/atom", *_PROPERTIES[self.kind])] if self.kind in _PROPERTIES else []
        extra = ["mol"] if self.bonded and self.draw.random() < 0.5 else [_SPINS.get(self.kind, "")]
        if self.kind == "templates":
            extra = ["mol"]
        elif self.rare and self.kind == "sphere" and not in_flux:
            extra = ["omegax omegay omegaz"]
        return [
            *own,
            words(f"dump out all custom {every} dump id type x y z ix iy iz vx vy vz", *extra, *self.columns.values()),
            "dump_modify out format float %.17g",
        ]
