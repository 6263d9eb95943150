"""What `profile` returns: time-averaged local temperatures."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.model.structure import Structure
from mpitemp.results.columns import (
    DIRECTION_COLUMNS,
    FLOW_COLUMNS,
    MOTION_COLUMNS,
    MOTION_ERROR_COLUMNS,
    PROFILE_COLUMNS,
    Column,
    column_or_blank,
    data_frame,
)
from mpitemp.results.display import Shown, View, excerpt
from mpitemp.results.gradient import Gradient as Gradient
from mpitemp.results.gradient import HeatFlow, Interface
from mpitemp.results.series import Proven, Provenance
from mpitemp.results.statistics import profile_summary
from mpitemp.units import Units


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Shown, Proven):
    """Local temperatures: a row for each cell, of each label, of each window. `shape` folds a column into a grid.

    Values are in `units`, and NaN where there were no atoms, or too few frames for an error.

    label: each row's type, name or number, with `by`.
    position: the mean middle of a slab, or a shell's radius. A grid has `coordinates` instead.
    temperature, error: the mean over the frames, and its standard error, allowing for correlation in time.
    count, dof: atoms and degrees of freedom, as means per frame.
    flow: (rows, 3), the mass-weighted mean velocity of the cell; with no cells, that of the label.
    along, by: as asked for.
    frames: how many were read, in all windows.
    units, provenance: None and empty for a profile loaded from CSV, which holds the columns alone.
    coordinates: (rows, axes), the mean middle of each cell of a grid, along the axes of `along`.
    frame, time: the start of each row's window.
    directions: (rows, 3), the temperature along x, y and z.
    density: mass per volume, in `units.density`.
    gradients: a `Gradient` for each span of `fit`, each label and each window.
    box: (4, 3), the mean edges of the box and its lower corner, for slabs and grids.
    centred: coordinates count from `center`.
    flow_error: (rows, 3), the standard error of the flow. Grids, and over 2,048 slabs or labels, have none.
    structure: with `by` residue, chain, molecule or atom: the atoms that a PDB file needs. It is not saved.
    points: (rows, 3), with `by` residue, chain, molecule or atom: where each was in the first frame.
    interfaces: with `interface`, an `Interface` for each label and each window.
    heat_flow: with `heat_rate`, a `HeatFlow`: that heat, the area that it crosses, and the units of what follows.
    motions, motion_errors: (rows, 3), the temperatures of translation, rotation and internal motion, and their errors.
    """

    label: tuple[str, ...] | None
    position: Floats | None
    temperature: Floats
    error: Floats
    count: Floats
    dof: Floats
    flow: Floats
    along: str | None
    by: str | None
    frames: int
    units: Units | None
    provenance: Provenance = field(default_factory=Provenance)
    coordinates: Floats | None = None
    frame: Ints | None = None
    time: Floats | None = None
    directions: Floats | None = None
    density: Floats | None = None
    gradients: tuple[Gradient, ...] = ()
    box: Floats | None = None
    centred: bool = False
    points: Floats | None = None
    interfaces: tuple[Interface, ...] = ()
    heat_flow: HeatFlow | None = None
    motions: Floats | None = None
    motion_errors: Floats | None = None
    flow_error: Floats | None = None
    structure: Structure | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """(windows, labels, bins along each axis), as in `temperature.reshape(shape)`. The first two may be 1."""
        rows = len(self.temperature)
        in_window = rows if self.frame is None else int(np.count_nonzero(self.frame == self.frame[0]))
        labels = len(set(self.label[:in_window])) if self.label else 1
        if self.coordinates is not None:
            bins = [len(np.unique(values)) for values in self.coordinates[: in_window // labels].T]
        else:
            bins = [] if self.position is None else [in_window // labels]
        return (rows // max(in_window, 1), labels, *bins)

    def in_space(self, coordinates: Floats) -> Floats:
        """(..., 3): the points that have these coordinates (..., axes). In a tilted box, cells lean with it."""
        axes = ["xyz".index(axis) for axis in self.along or "x"] if "r" not in (self.along or "") else [0]
        if self.box is None:
            return coordinates @ np.eye(3)[axes]
        origin = np.zeros(3) if self.centred else self.box[3]
        points: Floats = origin + (coordinates - origin[axes]) / self.box[axes, axes] @ self.box[axes]
        return points

    def table(self) -> dict[str, Column]:
        """The columns of the CSV file, by name."""
        return profile_table(self)

    def to_pandas(self) -> Any:
        """A pandas DataFrame with the columns of the CSV file. It needs pandas."""
        return data_frame(profile_table(self))

    def _view(self) -> View:
        along = f" along {self.along}" if self.along else ""
        by = f" by {self.by}" if self.by else ""
        first, *rest = profile_summary(self)
        columns = {name: values for name, values in profile_table(self).items() if name not in FLOW_COLUMNS}
        notes = [line.strip() for line in rest]
        if self.evidence:
            notes.append(str(self.evidence))
        return View(f"Profile{along}{by}: {first}", excerpt(columns), notes)


def profile_table(profile: Profile) -> dict[str, Column]:
    """The columns of a profile's CSV file, by name."""
    table: dict[str, Column] = {}
    if profile.frame is not None:
        table["frame"] = profile.frame
        table["time"] = column_or_blank(profile.time, len(profile.temperature))
    if profile.label is not None:
        table["label"] = profile.label
    if profile.position is not None:
        table["position"] = profile.position
    if profile.coordinates is not None:
        table.update(zip(profile.along or "", profile.coordinates.T, strict=True))
    main = profile.temperature, profile.error, profile.count, profile.dof, *profile.flow.T
    table.update(zip(PROFILE_COLUMNS, main, strict=True))
    if profile.directions is not None:
        table.update(zip(DIRECTION_COLUMNS, profile.directions.T, strict=True))
    if profile.density is not None:
        table["density"] = profile.density
    if profile.motions is not None and profile.motion_errors is not None:
        table.update(zip(MOTION_COLUMNS, profile.motions.T, strict=True))
        table.update(zip(MOTION_ERROR_COLUMNS, profile.motion_errors.T, strict=True))
    return table
