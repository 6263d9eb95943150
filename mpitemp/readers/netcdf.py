"""NetCDF trajectories and restarts in AMBER's convention."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, warn
from mpitemp.readers import messages
from mpitemp.readers.cells import boxes_if_real, cell_vectors, cosines_of
from mpitemp.readers.files.padding import ends_in_padding
from mpitemp.readers.files.ranges import as_decimals, gather, native, numbers, read_rows
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.readers.netcdf_header import NetcdfHeader, Variable, read_header
from mpitemp.readers.protocol import Batch, Field, Reader, ReadOptions, Shard, TrajectoryInfo
from mpitemp.units import ANGSTROM, BOHR, FEMTOSECOND, NANOMETRE, PICOSECOND

_VECTORS: dict[str, Field] = {"velocities": "velocity", "coordinates": "position"}
_LABELS: dict[str, Field] = {"id": "id", "type": "type", "atom_types": "type", "mol": "mol"}
"""LAMMPS's `dump netcdf` adds these, and may leave its rows unsorted."""
_LENGTHS = {
    "angstrom": ANGSTROM,
    "nanometer": NANOMETRE,
    "bohr": BOHR,
    "micrometer": 1e-6,
    "centimeter": 1e-2,
    "meter": 1,
}
_TIMES = {"femtosecond": FEMTOSECOND, "picosecond": PICOSECOND, "nanosecond": 1e-9, "microsecond": 1e-6, "second": 1}
_FILL = 9.969209968386869e36
"""What the NetCDF library puts where nothing has been written."""
_LEAP_FROG = ("sander", "pmemd", "cpptraj")


def open_file(path: Path, options: ReadOptions) -> "NetcdfReader":
    file = RawFile(path)
    return NetcdfReader(file, read_header(file), options)


class NetcdfReader(Reader):
    def __init__(self, file: RawFile, header: NetcdfHeader, options: ReadOptions) -> None:
        self._file, self._header = file, header
        path, stored = file.path, f"variables: {' '.join(header.variables)}"
        if "AMBER" not in str(header.attributes.get("Conventions")).upper():
            raise MpitempError(f"{path} is a NetCDF file, but not in AMBER's convention ({stored}).")
        self._main = header.variables.get("coordinates" if options.positions_only else "velocities")
        if self._main is None:
            if options.positions_only:
                raise messages.no_positions(path, stored)
            raise messages.no_velocities(path, stored, "Set ntwv=-1 in the AMBER input")
        self._atoms = (*self._main.shape, 0)[0]
        self._variables = self._per_atom()
        self._scales = {field: self._scale(variable) for field, variable in self._variables.items()}
        frames = self._count_frames()
        velocity_unit, self.velocity_scale = options.velocity_unit, self._scales.get("velocity", 1.0)
        if "velocity" in self._variables:
            # The scale factor becomes part of the unit, so that the stored numbers can be summed as they are.
            if velocity_unit is None and (stated := _unit(self._variables["velocity"], _LENGTHS, _TIMES)):
                velocity_unit = stated * self.velocity_scale
            if velocity_unit is not None:
                self._scales["velocity"] = 1
        lengths = header.variables.get("coordinates") or header.variables.get("cell_lengths")
        program = str(header.attributes.get("program", "an unknown program"))
        times = self._per_frame("time", np.arange(frames), ())
        self.contents = TrajectoryInfo(
            name=str(path),
            paths=(str(path),),
            format="AMBER NetCDF",
            fields=frozenset(self._variables),
            atoms=np.full(frames, self._atoms),
            steps=None,
            times=times if times is not None and (np.abs(times) < _FILL / 2).all() else None,
            bytes_per_atom=3 * self._main.dtype.itemsize,
            velocity_unit=velocity_unit,
            length_unit=_unit(lengths, _LENGTHS),
            time_unit=_unit(header.variables.get("time"), _TIMES),
            engine="amber" if program.lower().startswith(_LEAP_FROG) else program.lower(),
            half_step=program.lower().startswith(_LEAP_FROG),
            stored=stored,
            details=(f"CDF-{header.version} {'trajectory' if self._main.per_record else 'restart'} from {program}",),
        )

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
                elif name == "mass" and variable.dtype.kind == "f":
                    found["mass"] = variable
        return found

    def _scale(self, variable: Variable) -> float:
        stored = variable.attributes.get("scale_factor")
        if stored is None:
            return 1.0
        if isinstance(stored, str) or stored.shape != (1,) or not 0 < stored[0] < math.inf:
            raise MpitempError(f"{self._file.path} has a scale_factor that is not a positive number.")
        return float(as_decimals(stored)[0])

    def _count_frames(self) -> int:
        file, header = self._file, self._header
        assert self._main is not None
        constants = [variable for variable in header.variables.values() if not variable.per_record]
        if any(variable.begin + variable.size > file.size for variable in constants):
            raise messages.no_whole_frame(file.path)
        if not self._main.per_record:
            self._check_restart(constants)
            return 1
        repeated = [variable for variable in header.variables.values() if variable.per_record]
        start, size = min(variable.begin for variable in repeated), header.record_bytes
        whole = max(0, file.size - start) // size
        claimed = whole if header.records is None else header.records
        frames = min(claimed, whole, -(-max(0, file.end_of_data() - start) // size))
        if frames:
            end, last = start + frames * size, max(repeated, key=lambda variable: variable.begin)
            # A last variable that is small hides nothing if it is always 0, but what comes before it may.
            width = max(last.dtype.itemsize, self._main.dtype.itemsize)
            frames -= ends_in_padding(file, end, end - size if frames > 1 else None, size, width)
        while frames and self._unwritten(frames - 1):
            frames -= 1
        if not frames:
            raise messages.no_whole_frame(file.path)
        if frames == claimed < whole and file.end_of_data() > start + frames * size:
            warn(
                f"{file.path} has room for {whole:,} frames, but its header counts {claimed:,}. The rest may be"
                " unfinished, and are not read."
            )
        elif frames < claimed or start + frames * size < file.size:
            messages.warn_last_frame_dropped(file.path, frames, "is cut short" if frames == whole else "is unfinished")
        return frames

    def _check_restart(self, constants: list[Variable]) -> None:
        """With no other frame to compare, only zeros that reach back over a whole box or many atoms are suspect."""
        assert self._main is not None
        zeros = self._main.begin + self._main.size - self._file.end_of_data()
        if self._unwritten(0) or (zeros > 0 and max(variable.begin for variable in constants) > self._main.begin):
            raise messages.no_whole_frame(self._file.path)
        if zeros > 2 * 3 * self._main.dtype.itemsize + 7:
            warn(f"{self._file.path} ends in zeros: its last atoms are at rest, or it was not written to the end.")

    def _unwritten(self, frame: int) -> bool:
        assert self._main is not None
        width = self._main.dtype.itemsize
        last = self._file.read(int(self._offsets(self._main, np.array([frame]))[0]) + self._main.size - width, width)
        return bool(np.frombuffer(last, self._main.dtype)[0] == _FILL)

    def _offsets(self, variable: Variable, frames: Ints) -> Ints:
        return variable.begin + frames * (self._header.record_bytes if variable.per_record else 0)

    @np.errstate(all="ignore")  # A damaged file may hold any bits, here and in `_converted`.
    def _per_frame(self, name: str, frames: Ints, shape: tuple[int, ...]) -> Floats | None:
        variable = self._header.variables.get(name)
        if (
            variable is None
            or variable.size != math.prod(shape) * variable.dtype.itemsize
            or variable.dtype.kind == "S"
        ):
            return None
        rows, _ = gather(self._file, self._offsets(variable, frames), variable.size)
        return as_decimals(numbers(rows, variable.dtype, (len(frames), *shape))) * self._scale(variable)

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        batch = Batch({})
        for field in fields:
            variable = self._variables[field]
            offsets = self._offsets(variable, frames if variable.per_record else frames[:1])
            values, size = read_rows(self._file, offsets, variable.dtype, variable.shape, shard)
            if values.ndim == 3 and values.size and (unwritten := values[:, -1, -1] == _FILL).any():
                for place in np.flatnonzero(unwritten).tolist():
                    batch.damage[place] = f"{self.where(frames[place])}: its {field} values were never written"
            batch.fields[field] = self._converted(field, values)
            batch.bytes_read += size
        return batch

    @np.errstate(all="ignore")
    def _converted(self, field: Field, values: Array) -> Array:
        if values.dtype.kind != "f":
            return values.astype(np.int64)
        if self._scales[field] != 1:
            return np.multiply(values, self._scales[field], dtype=np.float64)
        return values if field == "velocity" else native(values)

    def boxes(self, frames: Ints) -> Boxes | None:
        lengths, angles, origin = (
            self._per_frame(f"cell_{name}", frames, (3,)) for name in ("lengths", "angles", "origin")
        )
        if lengths is None or angles is None or (lengths == _FILL).any():
            return None
        return boxes_if_real(cell_vectors(lengths, cosines_of(angles)), origin)

    def close(self) -> None:
        self._file.close()


def _unit(variable: Variable | None, *tables: Mapping[str, float]) -> float | None:
    """The variable's unit in SI, if it is a word from the first table, over a word from any second."""
    label = "" if variable is None else str(variable.attributes.get("units", ""))
    words = [word.strip().removesuffix("s") for word in label.lower().split("/")]
    if len(words) != len(tables) or any(word not in table for word, table in zip(words, tables, strict=True)):
        return None
    return tables[0][words[0]] / (tables[1][words[1]] if len(words) > 1 else 1)
