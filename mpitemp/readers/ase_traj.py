"""ASE's .traj: a table of frames, each a piece of JSON that says where its arrays are."""

import json
import math
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, note
from mpitemp.model.elements import topology_of_types
from mpitemp.model.topology import Topology
from mpitemp.readers import messages, momenta
from mpitemp.readers.atomic_numbers import element_names
from mpitemp.readers.cells import boxes_if_real
from mpitemp.readers.combine.chain import start_of_excerpt
from mpitemp.readers.files.ranges import gather
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.readers.protocol import WHOLE, Batch, Field, Reader, ReadOptions, Shard, TrajectoryInfo
from mpitemp.units import ANGSTROM, DALTON, PICOSECOND, VELOCITY_UNITS

_PREAMBLE = struct.Struct("<24x3q")
_ARRAYS = {"numbers": (), "masses": (), "positions": (3,), "momenta": (3,)}
_DTYPES = ("float64", "float32", "int64", "int32")
_MALFORMED = (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError, RecursionError)


class _Stored(NamedTuple):
    """What the file says of one frame: where its arrays are, and its box, constraints and energy."""

    number: int
    atoms: int
    arrays: list[tuple[int, int]]
    """For each of `_ARRAYS`, its offset (0 if there is none) and its place in `_DTYPES`."""
    cell: Floats
    periodic: tuple[bool, bool, bool]
    constraints: str
    energy: float


def open_file(path: Path, options: ReadOptions) -> "AseTrajReader":
    file = RawFile(path)
    frames, first = _whole_frames(file, options.skip_bad_frames)
    wanted = "positions" if options.positions_only else "momenta"
    offered = [frame for frame in frames if frame.arrays[list(_ARRAYS).index(wanted)][0]]
    if not offered:
        raise messages.no_velocities(path, "an ASE trajectory without momenta", "Give the trajectory of the dynamics")
    if len(offered) < len(frames):
        note(f"{path}: left out {messages.counted(len(frames) - len(offered), 'frame')} without {wanted}.")
    return AseTrajReader(file, offered, first.get("description"), options)


def _table_of_frames(file: RawFile) -> tuple[int, int, list[int]]:
    """The number of frames that the file claims, the offset of its table of them, and the offsets in that table."""
    if file.size < _PREAMBLE.size:
        raise messages.no_whole_frame(file.path)
    _, count, table = _PREAMBLE.unpack(file.read(0, _PREAMBLE.size))
    if count == 0:
        raise messages.no_whole_frame(file.path)
    if count < 0 or not _PREAMBLE.size <= table <= file.size - 8:
        raise MpitempError(f"{file.path} is cut short or damaged: its table of frames is missing.")
    listed = file.read(table, 8 * count)
    return count, table, np.frombuffer(listed, "<i8", len(listed) // 8).tolist()


def _json_length(file: RawFile, offset: int, end_of_data: int) -> int:
    """The length of the frame's JSON at this offset; 0 if the offset is outside the data."""
    return int.from_bytes(file.read(offset, 8), "little") if 0 < offset < end_of_data else 0


def _none_written(offsets: list[int], end_of_data: int) -> bool:
    return all(offset >= end_of_data or offset == 0 for offset in offsets)


def _report_losses(file: RawFile, kept: int, skipped: list[str], claimed: int, end_of_data: int) -> None:
    """Refuse a file with no whole frame, and warn of frames that were skipped or cut short."""
    if not kept:
        raise messages.no_whole_frame(file.path)
    messages.warn_frames_skipped(file.path, skipped)
    if kept + len(skipped) < claimed:
        messages.warn_last_frame_dropped(
            file.path, kept, "ends in zeros" if end_of_data < file.size else "is cut short"
        )


def _whole_frames(file: RawFile, skip_bad_frames: bool) -> tuple[list[_Stored], dict[str, Any]]:
    """The sound frames, and the first frame's JSON, whose atoms serve every frame that does not list its own."""
    count, table, offsets = _table_of_frames(file)
    end = file.end_of_data()
    frames: list[_Stored] = []
    first, skipped, reached = dict[str, Any](), [], 0
    for number, offset in enumerate(offsets):
        length = _json_length(file, offset, end)
        # A frame's JSON follows its arrays, so they are whole if it is.
        beyond = offset + 8 + length > end or (offset == 0 and table + 8 * number >= end)
        if beyond and _none_written(offsets[number + 1 :], end):
            break
        try:
            if beyond or offset <= reached:
                raise ValueError
            record = json.loads(file.read(offset + 8, length))
            frames.append(_stored(number, record, record if "numbers." in record else first, offset))
            reached = offset
            if number == 0:
                first = record
        except _MALFORMED:
            if not skip_bad_frames:
                raise messages.damaged(messages.place(file.path, number), "its description is damaged") from None
            skipped.append(f"frame {number}")
    _report_losses(file, len(frames), skipped, count, end)
    return frames, first


def _stored(number: int, record: dict[str, Any], header: dict[str, Any], end: int) -> _Stored:
    (atoms,) = header["numbers."]["ndarray"][0]
    arrays: list[tuple[int, int]] = []
    for name, components in _ARRAYS.items():
        entry = (record if components else header).get(f"{name}.")
        shape, dtype, offset = entry["ndarray"] if entry else ([atoms, *components], _DTYPES[0], 0)
        kind = _DTYPES.index(dtype)
        last = offset + math.prod(shape) * np.dtype(dtype).itemsize
        if entry and (
            shape != [atoms, *components] or type(last) is not int or offset % 8 or (kind > 1) != (not arrays)
        ):
            raise ValueError
        if entry and not _PREAMBLE.size <= offset <= last <= end:
            raise ValueError
        arrays.append((offset, kind))
    if not record.get("_little_endian", True) or not record["positions."]:
        raise ValueError
    x, y, z = map(bool, record.get("pbc", header["pbc"]))
    energy = record.get("calculator.", {}).get("energy")
    cell, constraints = np.array(record["cell"], float).reshape(3, 3), str(header.get("constraints", "[]"))
    return _Stored(number, atoms, arrays, cell, (x, y, z), constraints, energy if type(energy) is float else math.nan)


class AseTrajReader(Reader):
    def __init__(self, file: RawFile, frames: list[_Stored], description: Any, options: ReadOptions) -> None:
        self._file, self._periodic = file, frames[0].periodic
        self._numbers, atoms = np.array([(frame.number, frame.atoms) for frame in frames]).T
        self._arrays = np.array([frame.arrays for frame in frames])
        self._cells = np.array([frame.cell for frame in frames])
        self._masses_by_type = momenta.MassesByType(*options.masses)
        self.description = description if isinstance(description, dict) else {}
        """What ASE's dynamics object wrote about itself."""
        self.potential_energies = np.array([frame.energy for frame in frames])
        self.constraints = list(dict.fromkeys(frame.constraints for frame in frames))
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
        components, places = _ARRAYS[name], self._arrays[frames, list(_ARRAYS).index(name)]
        values = np.full((len(frames), stop - start, *components), np.nan)
        for kind in np.unique(places[:, 1]).tolist():
            dtype = np.dtype(_DTYPES[kind]).newbyteorder("<")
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
    except _MALFORMED:
        return None
    interval *= ANGSTROM / VELOCITY_UNITS["ase"] / PICOSECOND
    return numbers.astype(np.float64) * float(f"{interval:.6g}") if 0 < interval < 1e9 else None
