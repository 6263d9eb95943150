"""The reader that both formats end in: sets of particles side by side, and a box."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpitemp.arrays import Array, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError
from mpitemp.model.elements import topology_by_element
from mpitemp.model.reported import Reported
from mpitemp.model.topology import Topology
from mpitemp.readers.combine.chain import start_of_excerpt
from mpitemp.readers.combine.species import topology_of_elements
from mpitemp.readers.hdf5.boxes import StoredBox
from mpitemp.readers.hdf5.excerpts import box_in, particles_in
from mpitemp.readers.hdf5.particles import VECTORS, Particles
from mpitemp.readers.hdf5.tables import Damage, GzipTable, Hdf5File, Table
from mpitemp.readers.protocol import Batch, Field, Reader, Shard, TrajectoryInfo


@dataclass
class Hdf5Reader(Reader):
    contents: TrajectoryInfo
    source: Hdf5File
    groups: Sequence[Particles]
    box: StoredBox | None
    find_topology: Callable[[], Mapping[str, Any]] = dict
    find_reported: Callable[[], Sequence[Reported]] = tuple

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        wanted, before = tuple(fields), self.source.bytes_read
        start, stop = shard.rows(sum(group.atoms for group in self.groups))
        try:
            batch = self._read(frames, start, stop, wanted)
        except MpitempError:
            batch = self._read_round_damage(frames, start, stop, wanted)
        batch.bytes_read = self.source.bytes_read - before
        return batch

    def boxes(self, frames: Ints) -> Boxes | None:
        try:
            return None if self.box is None else self.box.read(frames)
        except Damage as damage:
            raise damage.in_file(self.source.path) from None

    def topology(self) -> Topology | None:
        if self.groups[0].type_codes is not None:
            return topology_of_elements(self)
        found = self.find_topology()
        return topology_by_element(self.contents.name, int(self.contents.atoms[0]), **found) if found else None

    def reported(self) -> Sequence[Reported]:
        return self.find_reported()

    def excerpt(self, frames: Ints) -> Reader:
        excerpt = start_of_excerpt(self, frames)
        excerpt.groups = [particles_in(group, frames) for group in self.groups]
        excerpt.box = self.box and box_in(self.box, frames)
        excerpt.find_topology, excerpt.find_reported = dict, tuple
        return excerpt

    def close(self) -> None:
        self.source.close()

    def _read(self, frames: Ints, start: int, stop: int, fields: Sequence[Field]) -> Batch:
        parts, first = [], 0
        for group in self.groups:
            low, high = max(start - first, 0), min(stop - first, group.atoms)
            if low < high:
                parts.append((self._read_group(group, frames, low, high, fields), high - low))
            first += group.atoms
        if len(parts) > 1:
            return _side_by_side(parts, len(frames))
        return parts[0][0] if parts else self._read_group(self.groups[0], frames, 0, 0, fields)

    def _read_group(self, group: Particles, frames: Ints, start: int, stop: int, fields: Sequence[Field]) -> Batch:
        names = {name for field in fields for name in self._columns_behind(field, group)}
        arrays, present = group.read(frames, start, stop, names)
        found: dict[Field, Array] = {}
        for field in fields:
            if field in group.names and not (field == "position" and self.contents.rewrapped):
                found[field] = arrays[field]
            else:
                found[field] = _blanked(self._derived(field, arrays, frames), present)
        return Batch(found, present)

    def _columns_behind(self, field: Field, group: Particles) -> tuple[str, ...]:
        if field in group.names:
            return (field,)
        if field == "velocity":
            return "momentum", "mass"
        return ("position",) if self.contents.rewrapped else ("position", "image")

    def _derived(self, field: Field, arrays: Mapping[str, Array], frames: Ints) -> Array:
        if field == "velocity":
            with np.errstate(invalid="ignore", divide="ignore"):
                return np.divide(arrays["momentum"], arrays["mass"][..., None], dtype=np.float64)
        if field == "unwrapped" and self.contents.rewrapped:
            return arrays["position"]
        boxes = None if self.box is None else self.box.read(frames)
        if boxes is None:
            raise Damage("the box has no volume")
        if field == "position":
            return boxes.wrap(arrays["position"])
        unwrapped: Array = arrays["position"] + (arrays["image"] * boxes.periodic) @ boxes.vectors
        return unwrapped

    def _read_round_damage(self, frames: Ints, start: int, stop: int, fields: Sequence[Field]) -> Batch:
        shape = (len(frames), stop - start)
        batch = Batch({field: _zeros(field, shape) for field in fields})
        present = np.ones(shape, bool)
        for index in range(len(frames)):
            try:
                one = self._read(frames[index : index + 1], start, stop, fields)
            except MpitempError as error:
                batch.damage[index] = f"{self.where(int(frames[index]))}: {error.problem.rstrip('.')}"
                continue
            for field, values in one.fields.items():
                batch.fields[field][index] = values[0]
            present[index] = True if one.present is None else one.present[0]
        batch.present = None if present.all() else present
        return batch


def storage_costs(table: Table) -> dict[str, Any]:
    """The fields of `TrajectoryInfo` that tell the loop how to cut its reads, for a table of velocities."""
    rows, atoms = table.grain
    atom_bytes = table.shape[2] * table.dtype.itemsize
    return {
        "bytes_per_atom": atom_bytes * (2 if isinstance(table, GzipTable) or table.shape[2] == 2 else 1),
        "cuttable": atoms == 1 or 4 * atoms <= table.shape[1],
        "frame_stride": max(1, min(rows, table.shape[0])),
    }


def _zeros(field: Field, shape: tuple[int, int]) -> Array:
    if field in VECTORS or field == "unwrapped":
        return np.zeros((*shape, 3))
    return np.zeros(shape, np.float64 if field == "mass" else np.int64)


def _blanked(vectors: Array, present: Mask | None) -> Array:
    return vectors if present is None else np.where(present[..., None], vectors, 0)


def _side_by_side(parts: Sequence[tuple[Batch, int]], frames: int) -> Batch:
    def joined(arrays: Sequence[Array]) -> Array:
        depth = max(len(array) for array in arrays)
        return np.concatenate([np.broadcast_to(array, (depth, *array.shape[1:])) for array in arrays], axis=1)

    batch = Batch({field: joined([part.fields[field] for part, _ in parts]) for field in parts[0][0].fields})
    if any(part.present is not None for part, _ in parts):
        masks = [np.ones((frames, atoms), bool) if part.present is None else part.present for part, atoms in parts]
        batch.present = joined(masks)
    return batch
