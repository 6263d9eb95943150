"""GPUMD's model.xyz: the atoms' species, masses and groups."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.engines.gpumd.input import AtomGroup
from mpitemp.engines.number_tables import table_of
from mpitemp.errors import MpitempError
from mpitemp.textfile import read_text


class GpumdModel(NamedTuple):
    """What model.xyz says of the atoms."""

    species: Array
    masses: Floats | None
    """It is None if the atoms have their element's standard mass."""
    groups: Ints
    """(atoms, methods): each atom's group under each grouping method."""

    @property
    def atoms(self) -> int:
        return len(self.species)

    def has(self, group: AtomGroup) -> bool:
        return 0 <= group.method < self.groups.shape[1]

    def members(self, group: AtomGroup) -> Mask:
        members: Mask = self.groups[:, group.method] == group.number
        return members

    def at(self, rows: Ints) -> "GpumdModel":
        """The model of these atoms, which may repeat."""
        return GpumdModel(self.species[rows], None if self.masses is None else self.masses[rows], self.groups[rows])


def read_model(path: Path) -> GpumdModel:
    count, comment, *lines = [*read_text(path).split("\n"), "", ""]
    properties = re.search(r'properties\s*=\s*"?((?:\w+:[a-z]:\d{1,3}:?)+)', comment.lower())
    if not count.strip().isdecimal() or len(count) > 80 or not properties or "species:" not in properties[1]:
        raise MpitempError(f"{path} does not begin as an extended XYZ file does.")
    atoms = int(count)
    columns, width = _columns_of(properties[1])
    rows = [words for words in map(str.split, lines[:atoms]) if len(words) >= width]
    wanted = [*columns.get("mass", ()), *columns.get("group", ())]
    table = np.empty((len(rows), 0))
    if wanted:
        table = table_of(path, [" ".join(words[column] for column in wanted) for words in rows], range(len(wanted)))
    if len(table) != atoms or not columns.get("species"):
        raise MpitempError(f"{path} has {len(table)} whole rows for {atoms} atoms.")
    species = np.array([words[columns["species"].start] for words in rows])
    if columns.get("mass"):
        return GpumdModel(species, table[:, 0], table[:, 1:].astype(np.int64))
    return GpumdModel(species, None, table.astype(np.int64))


def _columns_of(properties: str) -> tuple[dict[str, range], int]:
    """The columns of each property in a text such as "species:s:1:pos:r:3", and how many there are in all."""
    columns, total = {}, 0
    for name, width in re.findall(r"(\w+):[a-z]:(\d+)", properties):
        columns[name] = range(total, total + int(width))
        total += int(width)
    return columns, total
