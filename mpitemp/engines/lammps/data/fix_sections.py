"""The section of a data file that holds the masses of a `fix property/atom rmass`."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.engines.lammps.data.sections import DataText
from mpitemp.errors import MpitempError
from mpitemp.model.atom_masses import ListedMasses


class MassSection(NamedTuple):
    """Where the masses are."""

    path: Path
    title: str
    place: int
    """How many values come before the mass in a row, its id among them."""

    def read(self) -> ListedMasses:
        """Reads the ids and masses. It raises if the file lacks them."""
        data = DataText(self.path)
        section = data.sections.get(self.title)
        if section is None or section.width <= self.place:
            raise MpitempError(
                f"{self.path} has no section {self.title} with the atoms' masses.", 'Add "mass" to the dump command.'
            )
        columns: dict[str, type] = {"id": np.int64}
        columns.update({f"value {place}": np.float64 for place in range(1, section.width)})
        table = section.table(columns, data.count("atoms"))
        return ListedMasses(table["id"], table[f"value {self.place}"])
