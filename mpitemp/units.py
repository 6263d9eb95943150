"""Unit systems, with LAMMPS's own constants so that its numbers come out to the last digit."""

from dataclasses import dataclass

from mpitemp.errors import MpitempError

ANGSTROM, NANOMETRE, BOHR = 1e-10, 1e-9, 5.29177210903e-11
FEMTOSECOND, PICOSECOND = 1e-15, 1e-12
AKMA_TIME = PICOSECOND / 20.45482706
AMBER_VELOCITY = 20.455 * ANGSTROM / PICOSECOND
"""AKMA's unit of velocity in m/s, as AMBER rounds it."""
DALTON = 1.66053906660e-27
ELECTRONVOLT, ATOMIC_TIME = 1.602176634e-19, 2.4188843265857e-17

VELOCITY_UNITS = {
    "akma": ANGSTROM / AKMA_TIME,
    "A/ps": ANGSTROM / PICOSECOND,
    "A/fs": ANGSTROM / FEMTOSECOND,
    "nm/ps": NANOMETRE / PICOSECOND,
    "m/s": 1.0,
    "au": BOHR / ATOMIC_TIME,
    "ase": (ELECTRONVOLT / DALTON) ** 0.5,
}
"""What --velocity-unit accepts, in m/s."""


@dataclass(frozen=True)
class Units:
    """One consistent system, in which a velocity is a length over a time.

    name: a LAMMPS style, or "md" for nm, ps, daltons and kJ/mol.
    length, time, energy, pressure, temperature: the names of its units.
    boltzmann: Boltzmann's constant.
    mv2_to_energy, energy_density_to_pressure: the factors that give its energies and its pressures.
    si: the metres, seconds and kilograms in one unit; None for reduced units.
    """

    name: str
    boltzmann: float
    mv2_to_energy: float
    energy_density_to_pressure: float
    si: tuple[float, float, float] | None
    length: str
    time: str
    energy: str
    pressure: str
    temperature: str = "K"

    @property
    def velocity(self) -> str:
        """The name of its unit of velocity."""
        return f"{self.length}/{self.time}"

    @property
    def density(self) -> tuple[float, str]:
        """What a mass over a volume is multiplied by, and the unit that gives: LAMMPS's for its styles."""
        return _DENSITIES.get(self.name, (1.0, f"mass/{self.length}³"))


_DENSITIES = {
    "real": (1 / 0.602214129, "g/cm³"),
    "metal": (1 / 0.602214129, "g/cm³"),
    "md": (DALTON / NANOMETRE**3, "kg/m³"),
}


LAMMPS_STYLES = {
    units.name: units
    for units in (
        Units("lj", 1.0, 1.0, 1.0, None, "σ", "τ", "ε", "ε/σ³", "ε/kB"),
        Units(
            "real", 0.0019872067, 48.88821291 * 48.88821291, 68568.415,
            (ANGSTROM, FEMTOSECOND, DALTON), "Å", "fs", "kcal/mol", "atm",
        ),
        Units("metal", 8.617343e-5, 1.0364269e-4, 1.6021765e6, (ANGSTROM, PICOSECOND, DALTON), "Å", "ps", "eV", "bar"),
        Units("si", 1.3806504e-23, 1.0, 1.0, (1.0, 1.0, 1.0), "m", "s", "J", "Pa"),
        Units("cgs", 1.3806504e-16, 1.0, 1.0, (1e-2, 1.0, 1e-3), "cm", "s", "erg", "dyn/cm²"),
        Units(
            "electron", 3.16681534e-6, 1.06657236, 2.94210108e13,
            (BOHR, FEMTOSECOND, DALTON), "Bohr", "fs", "Ha", "Pa",
        ),
        Units("micro", 1.3806504e-8, 1.0, 1.0, (1e-6, 1e-6, 1e-15), "µm", "µs", "pg·µm²/µs²", "pg/(µm·µs²)"),
        Units("nano", 0.013806504, 1.0, 1.0, (1e-9, 1e-9, 1e-21), "nm", "ns", "ag·nm²/ns²", "ag/(nm·ns²)"),
    )
}  # fmt: skip

MOLECULAR = Units(
    "md", 0.00831446261815324, 1.0, 16.6053906717, (NANOMETRE, PICOSECOND, DALTON), "nm", "ps", "kJ/mol", "bar"
)
"""The "md" units, for files that state physical units and no LAMMPS style."""


def velocity_unit(given: str | float) -> float:
    """The size in m/s of a unit of velocity, which is given by its name or as that number."""
    try:
        size = VELOCITY_UNITS.get(str(given)) or float(given)
    except (TypeError, ValueError):
        size = 0
    if not 0 < size < float("inf"):
        raise MpitempError(
            f"velocity_unit cannot be {given!r}.", f"Choose from {', '.join(VELOCITY_UNITS)}, or give a number in m/s."
        )
    return size


def units_named(name: str) -> Units:
    """The unit system of a LAMMPS style, or of "md"."""
    if name == MOLECULAR.name:
        return MOLECULAR
    if name not in LAMMPS_STYLES:
        raise MpitempError(f"{name!r} is not a unit style.", f"Choose from {', '.join(LAMMPS_STYLES)}.")
    return LAMMPS_STYLES[name]
