"""What the columns hold, and in which units: from Properties, or from what the comment shows of its writer."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from mpitemp.limits import MAX_COLUMNS
from mpitemp.readers.protocol import ReadOptions
from mpitemp.readers.text.records import ColumnSet, Conversion
from mpitemp.units import ANGSTROM, BOHR, DALTON, FEMTOSECOND, NANOMETRE, VELOCITY_UNITS

_PROPERTIES = re.compile(r"[^:]+:[RISL]:[1-9]\d{0,3}(:[^:]+:[RISL]:[1-9]\d{0,3})*", re.I)
_NAMES = {
    "type": ("species", "element", "symbols", "type"),
    "number": ("z", "numbers"),
    "position": ("pos", "positions"),
    "momentum": ("momenta",),
    "velocity": ("vel", "velo", "velocities", "velocity"),
    "mass": ("masses", "mass"),
    "moves": ("move_mask",),
}
_WIDTHS = {"position": (3,), "momentum": (3,), "velocity": (3,), "moves": (1, 3)}
_KINDS = {"type": Conversion.TYPE, "number": Conversion.INTEGER, "moves": Conversion.TYPE}
_IPI_QUANTITIES = {
    "velocities": "velocity",
    "v_centroid": "velocity",
    "positions": "position",
    "x_centroid": "position",
}
_AU = ("atomic_unit", "automatic", "")
_IPI_LENGTHS = {"angstrom": ANGSTROM, "ase": ANGSTROM, "nanometer": NANOMETRE, "meter": 1.0} | dict.fromkeys(_AU, BOHR)
_IPI_VELOCITIES = {name: VELOCITY_UNITS[name] for name in ("m/s", "ase")} | dict.fromkeys(_AU, VELOCITY_UNITS["au"])


@dataclass(frozen=True)
class XyzUnits:
    """The units of an XYZ file, in SI; None where the file does not say."""

    engine: str = ""
    velocity: float | None = None
    length: float | None = ANGSTROM
    time: float | None = None
    mass: float | None = DALTON
    cell: float = 1.0
    """The unit of the cell, in that of positions."""
    has_steps: bool = False
    """The writer itself puts steps in the comment; `has_times` says the same of times.

    Users put what they like under such keys.
    """
    has_times: bool = False
    velocity_assumed: bool = False
    """Only the name of its column suggests the unit of velocity."""


_CP2K_UNITS = XyzUnits("cp2k", VELOCITY_UNITS["au"], time=FEMTOSECOND, has_steps=True, has_times=True)
_CP2K_KEYS = ["lattice", "properties", "pbc", "step", "time", "energy"]
"""The keys that CP2K's FORMAT EXTXYZ writes, in its order."""
_GPUMD_KEYS = ["time", "pbc", "lattice"]
"""The keys with which GPUMD begins the comment of a dump. Other writers put the lattice first."""


@dataclass(frozen=True)
class XyzColumns:
    names: tuple[str, ...]
    stored: str
    units: XyzUnits = XyzUnits()
    sets: dict[str, ColumnSet] = field(default_factory=dict)
    """The columns of each stored quantity, by the keys of `_NAMES`."""

    def offers(self, positions: bool) -> bool:
        return bool(self.sets.keys() & ({"position"} if positions else {"velocity", "momentum"}))


def extended(properties: str, keys: list[str]) -> XyzColumns | None:
    """The layout of an extended XYZ frame; None if its Properties are damaged."""
    words = properties.split(":")
    if not _PROPERTIES.fullmatch(properties) or sum(map(int, words[2::3])) > MAX_COLUMNS:
        return None
    names: list[str] = []
    places: dict[str, tuple[int, ...]] = {}
    for name, width in zip(words[::3], map(int, words[2::3]), strict=True):
        places[name.lower()] = tuple(range(len(names), len(names) + width))
        names += [name] * width
    sets = {}
    for quantity, spellings in _NAMES.items():
        if found := [places[name] for name in spellings if len(places.get(name, ())) in _WIDTHS.get(quantity, (1,))]:
            sets[quantity] = ColumnSet(found[0], _KINDS.get(quantity, Conversion.REAL))
    if "ipi_comment" in keys:
        # It gives each quantity a file, with zeros for the positions in all but their own.
        units = XyzUnits("ipi", VELOCITY_UNITS["ase"], has_steps=True)
        if "velocity" in sets:
            sets.pop("position", None)
        sets.pop("momentum", None)
    elif keys[:1] == ["timestep"] and "momentum" not in sets:
        units = XyzUnits("lammps", length=None, mass=None, has_steps=True, has_times=True)
    elif "momentum" in sets:
        units = XyzUnits("ase", VELOCITY_UNITS["ase"])
        sets.pop("velocity", None)
    elif "vel" in places:
        assumed = keys[: len(_GPUMD_KEYS)] != _GPUMD_KEYS
        units = XyzUnits("gpumd", VELOCITY_UNITS["A/fs"], time=FEMTOSECOND, has_times=True, velocity_assumed=assumed)
    elif keys == _CP2K_KEYS and list(places) in (["species", "pos"], ["species", "velo"], ["species", "force"]):
        units = _CP2K_UNITS
    else:
        units = XyzUnits()
    return XyzColumns(tuple(names), f"columns: {' '.join(words[::3])}", units, sets)


def plain(path: Path, keys: list[str], width: int, options: ReadOptions) -> XyzColumns:
    """The layout of a plain XYZ frame: a name and three numbers. Any further columns mean nothing that is known."""
    vouched = options.velocity_unit is not None
    quantity, units, stored = "velocity" if vouched else "position", XyzUnits(), "a plain XYZ file"
    labels = dict(key[:-1].split("{", 1) for key in keys if re.fullmatch(r"\w+\{.*\}", key))
    quantities = [name for name in labels if name != "cell"]
    if keys[:2] == ["i", "time"]:
        units, named = _CP2K_UNITS, cp2k_quantity(path)
        quantity, stored = named or quantity, f"CP2K's {named or 'position'} file, to go by its name"
    elif keys[:2] in (["i", "e"], ["i", "e_trm"]) and is_named_as_path_integral(path):
        units, stored = XyzUnits("cp2k", has_steps=True), "a file of CP2K's path-integral run"
        if "-vel-" not in path.name:
            quantity = "position" if "-pos-" in path.name else "force"
    elif "step:" in keys and quantities:
        name = quantities[0]
        quantity, stored = _IPI_QUANTITIES.get(name, name), f"i-PI's {name}"
        units = _ipi_units(labels[name], labels.get("cell", ""), is_position=quantity == "position")
    elif width > 4 and vouched:
        quantity, stored = "", f"a plain XYZ file with {width} unnamed columns"
    names = ("species", "x", "y", "z", *map(str, range(5, min(width, MAX_COLUMNS) + 1)))
    sets = {"type": ColumnSet((0,), Conversion.TYPE)}
    if quantity in ("velocity", "position"):
        sets[quantity] = ColumnSet((1, 2, 3))
    return XyzColumns(names, stored, units, sets)


def _ipi_units(label: str, cell_label: str, is_position: bool) -> XyzUnits:
    """The units of an i-PI file, from the labels that its comment gives the atoms' numbers and the cell."""
    cell = _IPI_LENGTHS.get(cell_label, float("nan"))
    length = _IPI_LENGTHS.get(label) if is_position else ANGSTROM
    return XyzUnits("ipi", _IPI_VELOCITIES.get(label), length, cell=cell / (length or cell), has_steps=True)


def is_named_as_path_integral(path: Path) -> bool:
    """Whether it has a name that CP2K's RUN_TYPE PINT gives the file of a bead, or of the centroids."""
    return re.search(r"-((pos|vel|force)-\d+|centroid-(pos|vel))-\d+\.", path.name) is not None


def cp2k_quantity(path: Path) -> str | None:
    """What one of CP2K's XYZ files holds, which only its name shows; None for a name that is not CP2K's."""
    names = {"pos": "position", "vel": "velocity", "frc": "force"}
    found = re.findall(r"-(pos|vel|frc)-(?:r-)?\d+\.", path.name) or re.findall(r"^(vel)(?:ocit\w+)?\.xyz", path.name)
    return names[found[-1]] if found else None
