"""What `atoms` returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError
from mpitemp.results.columns import data_frame
from mpitemp.results.display import Shown, View, counted
from mpitemp.results.series import Proven, Provenance
from mpitemp.units import Units


@dataclass(frozen=True, eq=False, repr=False)
class AtomTemperatures(Shown, Proven):
    """Each atom's temperature, in the result's `units`. The arrays have a row for each atom, by frame and then by id.

    The arrays are None if the rows went to a file or a stream, as they need not fit in memory.

    frames: how many frames were analysed.
    mean: the energy of all the neighbourhoods over all their freedom.
    neighbours: the mean number of atoms in a neighbourhood, its own atom included.
    output: the file that holds the rows, if one does.
    provenance: where the result came from.
    frame, step, time: of the row's frame, or of its window's first. The last two are None if no file gives them.
    id, position: the atom, and where it was in that frame.
    temperature: NaN where the neighbourhood has no freedom.
    n, dof: the neighbourhood's atoms and its freedom. Over a window they are means.
    """

    frames: int
    mean: float
    neighbours: float
    units: Units
    provenance: Provenance
    output: Path | None = None
    frame: Ints | None = None
    step: Ints | None = None
    time: Floats | None = None
    id: Ints | None = None
    position: Floats | None = None
    temperature: Floats | None = None
    n: Floats | None = None
    dof: Floats | None = None

    def to_pandas(self) -> Any:
        """The rows as a DataFrame, with the columns of the CSV file."""
        if self.id is None:
            raise MpitempError("the rows were written out, and not kept.", "Read them from there.")
        columns = {name: getattr(self, name) for name in ("frame", "step", "time", "id", "temperature", "n", "dof")}
        return data_frame(
            {name: np.full(len(self.id), np.nan) if each is None else each for name, each in columns.items()}
        )

    def summary(self) -> str:
        """One line about the whole result."""
        return (
            f"{counted(self.frames, 'frame')}: a neighbourhood holds {self.neighbours:,.1f} atoms on average, "
            f"at {self.mean:.6g} {self.units.temperature} (all their energy over all their freedom)."
        )

    def _view(self) -> View:
        where = [] if self.output is None else [f"The rows are in {self.output}."]
        return View(f"AtomTemperatures of {self.summary()}", notes=where)
