"""What a data file says about its system as a whole. That much still holds after its atoms have changed."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpitemp.engines.lammps.commands.names import Cell, TypeKind
from mpitemp.engines.lammps.data.sections import DataText

_KINDS: tuple[TypeKind, ...] = ("atom", "bond", "angle")


@dataclass(frozen=True)
class DataHeader:
    """A data file's numbers of atoms and of atom types, its box, and its masses and labels by type."""

    atoms: int
    types: int
    cell: Cell
    masses: dict[int, float]
    labels: dict[tuple[TypeKind, str], int]
    step: int | None
    """The step at which `write_data` wrote it, if it did."""


def read_header(path: Path) -> DataHeader | None:
    """Reads a data file's counts, box, masses and labels. None if there is no such file."""
    if not path.is_file():
        return None
    data = DataText(path)
    (x0, x1), (y0, y1), (z0, z1) = (data.numbers(f"{axis}lo {axis}hi", (-0.5, 0.5)) for axis in "xyz")
    xy, xz, yz = data.numbers("xy xz yz", (0, 0, 0))
    cell = Cell(((x0, x1), (y0, y1), (z0, z1)), (xy, xz, yz) if "xy xz yz" in data.header else None)
    masses = {}
    if section := data.sections.get("Masses"):
        table = data.typed_table(section, {"type": np.int64, "mass": np.float64}, data.count("atom types"), "atom")
        masses = dict(zip(table["type"].tolist(), table["mass"].tolist(), strict=True))
    written = re.match(r".*via write_data.*timestep = (\d+)", data.first_line)
    return DataHeader(
        atoms=data.count("atoms"),
        types=data.count("atom types"),
        cell=Cell() if "avec" in data.header else cell,
        masses=masses,
        labels={(kind, label): number for kind in _KINDS for label, number in data.labels(kind).items()},
        step=int(written[1]) if written else None,
    )
