"""ASE's .traj: a table of frames, each a piece of JSON that says where its arrays are."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import note
from mpitemp.model.elements import topology_of_types
from mpitemp.model.topology import Topology
from mpitemp.readers import messages, momenta
from mpitemp.readers.ase_index import ARRAYS, DTYPES, MALFORMED, TrajIndex, index_frames
from mpitemp.readers.atomic_numbers import element_names
from mpitemp.readers.cells import boxes_if_real
from mpitemp.readers.combine.chain import start_of_excerpt
from mpitemp.readers.files.ranges import gather
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.readers.protocol import WHOLE, Batch, Field, Reader, ReadOptions, Shard, TrajectoryInfo
from mpitemp.units import ANGSTROM, DALTON, PICOSECOND, VELOCITY_UNITS


def open_file(path: Path, options: ReadOptions) -> "AseTrajReader":
    file = RawFile(path)
    index = index_frames(file, options.skip_bad_frames)
    wanted = "positions" if options.positions_only else "momenta"
    offered = index.frames[index.frames["arrays"][:, list(ARRAYS).index(wanted), 0] > 0]
    if not len(offered):
        raise messages.no_velocities(path, "an ASE trajectory without momenta", "Give the trajectory of the dynamics")
    if len(offered) < len(index.frames):
        note(f"{path}: left out {messages.counted(len(index.frames) - len(offered), 'frame')} without {wanted}.")
    return AseTrajReader(file, index._replace(frames=offered), options)


class AseTrajReader(Reader):
    def __init__(self, file: RawFile, index: TrajIndex, options: ReadOptions) -> None:
        frames, description = index.frames, index.first.get("description")
        x, y, z = frames["periodic"][0].tolist()
        self._file, self._periodic = file, (x, y, z)
        self._numbers, atoms = frames["number"].copy(), frames["atoms"].copy()
        self._arrays, self._cells = frames["arrays"].copy(), frames["cell"].copy()
        self._masses_by_type = momenta.MassesByType(*options.masses)
        self.description = description if isinstance(description, dict) else {}
        """What ASE's dynamics object wrote about itself."""
        self.potential_energies = frames["energy"].copy()
        self.constraints = [index.constraints[each] for each in dict.fromkeys(frames["constraints"].tolist())]
        """The distinct lists of constraints, as JSON."""
        fields: set[Field] = {"position", "type", "mass"}
        self._atoms, self._tiled = atoms, bool(atoms.min() == atoms.max() > 0)
        types = [self._rows("numbers", np.array([frame]), 0, atoms[frame]) for frame in (0, -1)]
        self.contents = TrajectoryInfo(
            name=str(file.path),
            paths=(str(file.path),),
            format="ASE trajectory",
            fields=frozenset(fields if options.positions_only else fields | {"velocity"}),
            atoms=atoms,
            steps=None,
            times=_times(description, self._numbers),
            bytes_per_atom=80,
            tiled=self._tiled,
            velocity_unit=None if options.positions_only else options.velocity_unit or VELOCITY_UNITS["ase"],
            length_unit=ANGSTROM,
            time_unit=PICOSECOND,
            mass_unit=DALTON,
            type_names=element_names(np.hstack(types)),
            engine="ase",
            momenta="with masses" if self._arrays[0, 1, 0] else "alone",
            stored="an ASE trajectory",
        )
        if any(options.masses) and not options.positions_only:
            first = self.read(np.zeros(1, np.int64), WHOLE, ("type", "mass")).fields
            stored = first["mass"][0] if self._arrays[0, 1, 0] else None
            momenta.warn_of_other_masses(str(file.path), first["type"][0], stored, options.masses)

    def _rows(self, name: str, frames: Ints, start: int, stop: int) -> Floats:
        """Some atoms' rows of the named array, in these frames. They are NaN in a frame that lacks the array."""
        components, places = ARRAYS[name], self._arrays[frames, list(ARRAYS).index(name)]
        values = np.full((len(frames), stop - start, *components), np.nan)
        for kind in np.unique(places[:, 1]).tolist():
            dtype = np.dtype(DTYPES[kind]).newbyteorder("<")
            row, chosen = math.prod(components) * dtype.itemsize, (places[:, 1] == kind) & (places[:, 0] > 0)
            if stop > start and chosen.any():
                offsets, which = np.unique(places[chosen, 0], return_inverse=True)
                data = gather(self._file, offsets + start * row, (stop - start) * row)[0]
                values[chosen] = data.view(dtype).reshape(len(offsets), -1, *components)[which]
        return np.where(np.abs(values) < 1000, values, 0) if name == "numbers" else values

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        fields, atoms = list(fields), self._atoms[frames]
        if self._tiled:
            return self._read(frames, *shard.rows(int(atoms[0])), fields)
        start, stop = shard.of(atoms)
        batch = Batch({}, np.arange((stop - start).max()) < (stop - start)[:, None], stop - start)
        for place in range(len(frames)):
            one = self._read(frames[place : place + 1], start[place], stop[place], fields)
            batch.bytes_read += one.bytes_read
            for field, values in one.fields.items():
                if field not in batch.fields:
                    shape = (len(frames), (stop - start).max(), *values.shape[2:])
                    batch.fields[field] = np.zeros(shape, values.dtype)
                batch.fields[field][place, : values.shape[1]] = values[0]
        return batch

    def _read(self, frames: Ints, start: int, stop: int, fields: list[Field]) -> Batch:
        alike = (self._arrays[frames, :2] == self._arrays[frames[0], :2]).all()
        headers = frames[:1] if alike else frames
        types = momenta.types_of(self._rows("numbers", headers, start, stop).astype(np.int64))
        has_masses = self._arrays[headers, 1, :1] > 0
        masses = np.where(has_masses, self._rows("masses", headers, start, stop), self._masses_by_type(types))
        values: dict[Field, Array] = {"type": types, "mass": masses}
        if "position" in fields:
            values["position"] = self._rows("positions", frames, start, stop)
        if "velocity" in fields:
            values["velocity"] = momenta.velocities(self._rows("momenta", frames, start, stop), masses)
        size = 24 * len(frames) * (stop - start) * (len(values) - 2)
        return Batch({field: values[field] for field in fields}, bytes_read=int(size))

    def boxes(self, frames: Ints) -> Boxes | None:
        boxes = boxes_if_real(self._cells[frames])
        return boxes and Boxes(boxes.vectors, None, self._periodic)

    def where(self, frame: int) -> str:
        return messages.place(self._file.path, self._numbers[frame])

    def topology(self) -> Topology | None:
        if not self._tiled:
            return None
        first = self.read(np.zeros(1, np.int64), WHOLE, ("type", "mass")).fields
        return topology_of_types(
            self.contents.name, first["type"][0], self.contents.type_names, masses=first["mass"][0]
        )

    def excerpt(self, frames: Ints) -> Reader:
        excerpt = start_of_excerpt(self, frames)
        excerpt._numbers, excerpt._atoms = self._numbers[frames], self._atoms[frames]
        excerpt._arrays, excerpt._cells = self._arrays[frames], self._cells[frames]
        excerpt.potential_energies = self.potential_energies[frames]
        return excerpt

    def close(self) -> None:
        self._file.close()


def _times(description: Any, numbers: Ints) -> Floats | None:
    """Times since the first frame, if the dynamics described itself. Its step at that frame is not stored."""
    try:
        interval = float(description["timestep"]) * int(description["interval"])
    except MALFORMED:
        return None
    interval *= ANGSTROM / VELOCITY_UNITS["ase"] / PICOSECOND
    return numbers.astype(np.float64) * float(f"{interval:.6g}") if 0 < interval < 1e9 else None
