"""NetCDF trajectories and restarts in AMBER's convention."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask, evenly_spaced
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, caution, warn
from mpitemp.model.topology import Topology
from mpitemp.readers import messages
from mpitemp.readers.atomic_numbers import as_types, element_codes, element_names
from mpitemp.readers.cells import boxes_if_real, cell_vectors, cosines_of
from mpitemp.readers.combine.species import topology_of_elements
from mpitemp.readers.files.padding import ends_in_padding
from mpitemp.readers.files.ranges import as_decimals, gather, native, numbers, read_rows
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.readers.netcdf_boxes import reach, stretched
from mpitemp.readers.netcdf_header import FILL, NetcdfHeader, Variable, read_header
from mpitemp.readers.netcdf_writers import label_of, unit_of, writer_of
from mpitemp.readers.protocol import POSITION_FIELDS, WHOLE, Batch, Field, Reader, ReadOptions, Shard, TrajectoryInfo

_VECTORS: dict[str, Field] = {"velocities": "velocity", "coordinates": "position", "unwrapped_coordinates": "unwrapped"}
_LABELS: dict[str, Field] = {"id": "id", "type": "type", "atom_types": "type", "mol": "mol"}
"""LAMMPS's `dump netcdf` adds these, and may leave its rows unsorted."""


def open_file(path: Path, options: ReadOptions) -> "NetcdfReader":
    file = RawFile(path)
    return NetcdfReader(file, read_header(file), options)


class NetcdfReader(Reader):
    def __init__(self, file: RawFile, header: NetcdfHeader, options: ReadOptions) -> None:
        self._file, self._header = file, header
        path, stored = file.path, f"variables: {' '.join(header.variables)}"
        if "AMBER" not in str(header.attributes.get("Conventions")).upper():
            raise MpitempError(f"{path} is a NetCDF file, but not in AMBER's convention ({stored}).")
        self._writer = writer = writer_of(header)
        main = header.variables.get("coordinates" if options.positions_only else "velocities")
        if main is None:
            if options.positions_only:
                raise messages.no_positions(path, stored)
            raise messages.no_velocities(path, stored, writer.how_to_write)
        self._main, self._atoms = main, main.shape[0] if main.shape else 0
        self._variables = self._per_atom()
        self._scales = {field: self._scale(variable) for field, variable in self._variables.items()}
        self._in_plane = self._check_columns() if writer.dumps else set()
        frames = self._count_frames()
        self._counts = self._count_atoms(frames) if writer.dumps else np.full(frames, self._atoms)
        self._has_all_atoms = bool((self._counts == self._atoms).all())
        self._codes = element_codes() if writer.atomic_numbers and "type" in self._variables else None
        self._open_axes_named = False
        self.velocity_scale = self._scales.get("velocity", 1.0)
        velocity_unit = self._velocity_unit(options.velocity_unit)
        if velocity_unit is not None and "velocity" in self._scales:
            # The scale factor is part of the unit, so that the stored numbers can be summed as they are.
            self._scales["velocity"] = 1
        self.contents = self._contents(frames, velocity_unit, stored)

    def _velocity_unit(self, given: float | None) -> float | None:
        """What a stored 1 means in m/s, scale factor included, unless the user has `given` that."""
        velocities = self._variables.get("velocity")
        if velocities is None:
            return given
        stated = unit_of(velocities, "velocity") if label_of(velocities) else self._writer.velocity_unit
        if given is None and stated:
            return stated * self.velocity_scale
        return given

    def _contents(self, frames: int, velocity_unit: float | None, stored: str) -> TrajectoryInfo:
        path, header, writer = self._file.path, self._header, self._writer
        lengths = header.variables.get("coordinates") or header.variables.get("cell_lengths")
        times = self._per_frame("time", np.arange(frames), ())
        return TrajectoryInfo(
            name=str(path),
            paths=(str(path),),
            format="AMBER NetCDF",
            fields=frozenset(self._variables),
            atoms=self._counts,
            steps=self._steps(frames) if writer.dumps else None,
            times=times,
            bytes_per_atom=3 * self._main.dtype.itemsize,
            tiled=self._has_all_atoms,
            style=writer.style,
            velocity_unit=velocity_unit,
            length_unit=unit_of(lengths, "length") or writer.length_unit,
            time_unit=unit_of(header.variables.get("time"), "time"),
            mass_unit=self._mass_unit(),
            type_names={} if self._codes is None else element_names(self._atomic_numbers()),
            engine=writer.engine,
            half_step=writer.half_step,
            stored=stored,
            description=(
                f"CDF-{header.version} {'trajectory' if self._main.per_record else 'restart'} from {writer.name}",
            ),
            missing_columns=self._missing_columns(),
        )

    def _missing_columns(self) -> dict[Field, str]:
        """The z components that were not dumped. If one kind of position lacks z, neither kind is relied on for it."""
        missing: dict[Field, str] = {}
        if "velocity" in self._in_plane:
            missing["velocity"] = "vz"
        if self._in_plane & POSITION_FIELDS:
            missing |= dict.fromkeys(sorted(POSITION_FIELDS), "z")
        return missing

    def _per_atom(self) -> dict[Field, Variable]:
        found: dict[Field, Variable] = {}
        for name, variable in self._header.variables.items():
            if name in _VECTORS:
                if variable.shape != (self._atoms, 3) or variable.dtype.kind != "f":
                    raise MpitempError(f"{self._file.path}: {name} is not three real numbers an atom.")
                found[_VECTORS[name]] = variable
            elif variable.shape == (self._atoms,):
                if name in _LABELS and variable.dtype.kind in "iu":
                    found[_LABELS[name]] = variable
                elif name in ("mass", "masses") and variable.dtype.kind == "f":
                    found["mass"] = variable
        return found

    def _mass_unit(self) -> float | None:
        masses = self._variables.get("mass")
        if masses is None:
            return None
        return unit_of(masses, "mass") if label_of(masses) else self._writer.mass_unit

    def _check_columns(self) -> set[Field]:
        """The vectors that were dumped without z. Those that lack x or y as well are of no use."""
        in_plane = set()
        for field in self._variables.keys() & _VECTORS.values():
            variable = self._variables[field]
            if variable.begin + variable.size > self._file.size:
                continue
            first = np.frombuffer(self._file.read(variable.begin, 3 * variable.dtype.itemsize), variable.dtype)
            lacking = variable.is_fill(first)
            if lacking[:2].any() and not lacking.all():
                if variable is self._main:
                    axis = "x" if lacking[0] else "y"
                    raise MpitempError(
                        f"{self._file.path} lacks the {axis} component of each {field}.",
                        "Add it to the dump netcdf command.",
                    )
                del self._variables[field]
            elif lacking[2] and not lacking.all():
                in_plane.add(field)
        return in_plane

    def _count_atoms(self, frames: int) -> Ints:
        """The number of atoms in each frame of a LAMMPS dump.

        The rows that lost atoms leave empty are the last. A frame that has none is damage, and counts as full.
        """
        counts = np.full(frames, self._atoms)
        short = np.flatnonzero(self._lacks(self._main, np.arange(frames), counts - 1))
        low, high = np.zeros(len(short), np.int64), counts[short] - 1
        while (low < high).any():
            middle = (low + high) // 2
            lacking = self._lacks(self._main, short, middle)
            low, high = np.where(lacking, low, middle + 1), np.where(lacking, middle, high)
        lost = low > 0
        for variable in self._variables.values():  # If other columns go on, the frame is unfinished instead.
            lost &= self._lacks(variable, short, low) | (not variable.per_record)
        counts[short[lost]] = low[lost]
        return counts

    def _lacks(self, variable: Variable, frames: Ints, rows: Ints, component: int = 0) -> Mask:
        """Whether each of these frames has a fill value in its row."""
        if not len(frames):
            return np.zeros(0, bool)
        width, items = variable.dtype.itemsize, rows * math.prod(variable.shape[1:]) + component
        found, _ = gather(self._file, self._offsets(variable, frames) + items * width, width)
        return variable.is_fill(numbers(found, variable.dtype, (len(frames),)))

    def _steps(self, frames: int) -> Ints | None:
        """Each frame's step: thermo's, or else the time before it is scaled, unless single precision has rounded
        that.
        """
        for name in ("Step", "time"):
            variable, stored = self._header.variables.get(name), self._stored(name, np.arange(frames), ())
            if variable is None or stored is None or (name == "time" and "scale_factor" not in variable.attributes):
                continue
            exact = 2.0**24 if stored.dtype.str[1:] == "f4" else 2.0**53
            if ((stored >= 0) & (stored <= exact)).all() and (stored == np.rint(stored)).all():
                return stored.astype(np.int64)
        return None

    def _atomic_numbers(self) -> Array:
        """The atomic numbers in the first frame and the last."""
        variable = self._variables["type"]
        offsets = self._offsets(variable, np.array([0, len(self._counts) - 1]))
        return native(read_rows(self._file, offsets, variable.dtype, variable.shape, WHOLE)[0])

    def topology(self) -> Topology | None:
        return None if self._codes is None else topology_of_elements(self)

    def _scale(self, variable: Variable) -> float:
        stored = variable.attributes.get("scale_factor")
        if stored is None:
            return 1.0
        if isinstance(stored, str) or stored.shape != (1,) or not 0 < stored[0] < math.inf:
            raise MpitempError(f"{self._file.path} has a scale_factor that is not a positive number.")
        return float(as_decimals(stored)[0])

    def _count_frames(self) -> int:
        file, header = self._file, self._header
        constants = [variable for variable in header.variables.values() if not variable.per_record]
        if any(variable.begin + variable.size > file.size for variable in constants):
            raise messages.no_whole_frame(file.path)
        if not self._main.per_record:
            self._check_restart(constants)
            return 1
        return self._count_records()

    def _count_records(self) -> int:
        """How many records of a trajectory are whole frames. It warns of any that are left out."""
        file, header = self._file, self._header
        repeated = [variable for variable in header.variables.values() if variable.per_record]
        start, size = min(variable.begin for variable in repeated), header.record_bytes
        whole = max(0, file.size - start) // size
        claimed = whole if header.records is None else header.records
        frames = min(claimed, whole, -(-max(0, file.end_of_data() - start) // size))
        if frames and self._ends_in_padding(repeated, start, frames):
            frames -= 1
        while frames and self._unwritten(frames - 1):
            frames -= 1
        if not frames:
            raise messages.no_whole_frame(file.path)
        if frames == claimed < whole - 1 and file.end_of_data() > start + frames * size:
            messages.doubt_frames(
                f"{file.path} has room for {whole:,} frames, but its header counts {claimed:,}. The rest may be"
                " unfinished, and are not read."
            )
        elif whole < claimed - 1:
            messages.doubt_frames(f"{file.path} is cut short: it holds {frames:,} of the {claimed:,} frames it counts.")
        elif frames < claimed or start + frames * size < file.size:
            messages.warn_last_frame_dropped(file.path, frames, "is cut short" if frames == whole else "is unfinished")
        return frames

    def _ends_in_padding(self, repeated: list[Variable], start: int, frames: int) -> bool:
        """Whether a crash zeroed the end of the last of these records, the first of which begins at byte `start`."""
        size = self._header.record_bytes
        end, last = start + frames * size, max(repeated, key=lambda variable: variable.begin)
        # A last variable that is small hides nothing if it is always 0, but what comes before it may.
        width = max(last.dtype.itemsize, self._main.dtype.itemsize)
        return ends_in_padding(self._file, end, end - size if frames > 1 else None, size, width)

    def _check_restart(self, constants: list[Variable]) -> None:
        """Refuse, or warn of, a restart that was not written to the end.

        With no other frame to compare, only zeros that reach back over a whole box or many atoms are suspect.
        """
        zeros = self._main.begin + self._main.size - self._file.end_of_data()
        if self._unwritten(0) or (zeros > 0 and max(variable.begin for variable in constants) > self._main.begin):
            raise messages.no_whole_frame(self._file.path)
        if zeros > 2 * 3 * self._main.dtype.itemsize + 7:
            warn(f"{self._file.path} ends in zeros: its last atoms are at rest, or it was not written to the end.")

    def _unwritten(self, frame: int) -> bool:
        row, component = (0, 0) if self._writer.dumps else (self._atoms - 1, 2)
        return bool(self._lacks(self._main, np.array([frame]), np.array([row]), component)[0])

    def _offsets(self, variable: Variable, frames: Ints) -> Ints:
        return variable.begin + frames * (self._header.record_bytes if variable.per_record else 0)

    @np.errstate(all="ignore")  # A damaged file may hold any bits, here and in `_converted`.
    def _per_frame(self, name: str, frames: Ints, shape: tuple[int, ...]) -> Floats | None:
        stored = self._stored(name, frames, shape)
        return None if stored is None else as_decimals(stored) * self._scale(self._header.variables[name])

    def _stored(self, name: str, frames: Ints, shape: tuple[int, ...]) -> Array | None:
        """The values of a small variable in these frames, as stored; None unless every one of them has it."""
        variable = self._header.variables.get(name)
        if (
            variable is None
            or variable.size != math.prod(shape) * variable.dtype.itemsize
            or variable.dtype.kind == "S"
        ):
            return None
        rows, _ = gather(self._file, self._offsets(variable, frames), variable.size)
        values = numbers(rows, variable.dtype, (len(frames), *shape))
        return None if variable.is_fill(values).any() or not (np.abs(values) < FILL / 2).all() else values

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        batch, (start, stop) = Batch({}), shard.rows(self._atoms)
        held = (self._counts[frames] - start).clip(0, stop - start)
        rows = int(held.max())
        if held.min() < rows:
            batch.present = np.arange(rows) < held[:, None]
        for field in fields:
            variable = self._variables[field]
            offsets = self._offsets(variable, frames if variable.per_record else frames[:1])
            values, size = read_rows(self._file, offsets, variable.dtype, variable.shape, shard)
            values = values[:, :rows]
            if field in self._in_plane:
                values[..., 2] = 0
            if rows:
                last = values[np.arange(len(frames)) % len(values), held - 1].reshape(len(frames), -1)
                for place in np.flatnonzero(variable.is_fill(last).any(axis=1) & (held > 0)).tolist():
                    batch.damage[place] = f"{self.where(frames[place])}: its {field} values were never written"
            if batch.present is not None and variable.per_record:
                values[~batch.present] = 0
            batch.fields[field] = self._converted(field, values)
            batch.bytes_read += size
        return batch

    @np.errstate(all="ignore")
    def _converted(self, field: Field, values: Array) -> Array:
        if values.dtype.kind != "f":
            labels = values.astype(np.int64)
            return labels if field != "type" or self._codes is None else as_types(labels, self._codes)
        if self._scales[field] != 1:
            return np.multiply(values, self._scales[field], dtype=np.float64)
        return values if field == "velocity" else native(values)

    def boxes(self, frames: Ints) -> Boxes | None:
        lengths, angles, origin = (
            self._per_frame(f"cell_{name}", frames, (3,)) for name in ("lengths", "angles", "origin")
        )
        if lengths is None or angles is None:
            return None
        is_open = (lengths == 0).all(axis=0)  # The convention's mark for an axis that is not periodic.
        boxes = boxes_if_real(cell_vectors(np.where(is_open, 1, lengths), cosines_of(angles)), origin)
        if boxes is None or not is_open.any():
            return boxes
        ends = None if is_open.all() else self._atoms_reach()
        if ends is not None and not self._open_axes_named:
            self._open_axes_named = True
            axes = " and ".join(axis for axis, lost in zip("xyz", is_open, strict=True) if lost)
            caution(
                f"{self._file.path} does not hold the box's length along {axes}, where it is not periodic, so the box "
                "is taken to end at the outermost atom.",
                f"Bins along {axes}, volumes and pressures may differ from the run's. Nothing else does.",
            )
        return None if ends is None else stretched(boxes, is_open, *ends)

    def _atoms_reach(self) -> tuple[Floats, Floats] | None:
        """How far from the corner, along each edge, the atoms of a few frames lie: the least, and the most."""
        if "position" not in self._variables:
            return None
        sampled = evenly_spaced(len(self._counts), 3)
        angles, batch = self._per_frame("cell_angles", sampled, (3,)), self.read(sampled, WHOLE, ["position"])
        if angles is None or batch.damage:
            return None
        directions = cell_vectors(np.ones_like(angles), cosines_of(angles))
        cells = boxes_if_real(directions, self._per_frame("cell_origin", sampled, (3,)))
        return None if cells is None else reach(cells, batch.fields["position"], batch.present)

    def close(self) -> None:
        self._file.close()
