"""Formats that only MDAnalysis reads: GRO, TPR, TNG, XTC, NAMD's binary restarts and so on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.errors import MpitempError
from mpitemp.mdanalysis_calls import complaint, quietly
from mpitemp.readers import messages, registry
from mpitemp.readers.cells import boxes_if_real, cell_vectors, cosines_of
from mpitemp.readers.files.ranges import as_decimals, gather
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.readers.mdanalysis.handle import Handle
from mpitemp.readers.mdanalysis.not_trajectories import inflated, refuse_if_known
from mpitemp.readers.mdanalysis.reader import MdanalysisReader
from mpitemp.readers.protocol import Field, Reader, ReadOptions, TrajectoryInfo
from mpitemp.readers.trr_index import unwrapped_steps
from mpitemp.spelling import option
from mpitemp.units import ANGSTROM, PICOSECOND

_OURS = {"DCD", "TRR", "NC", "NCDF", "NCRST", "H5", "H5MD", "GSD", "LAMMPS", "LAMMPSDUMP", "LAMMPSTRJ", "DUMP", "XTC"}
"""Suffixes of formats that would have been recognised by content."""
_NOT_FILES = {"CHAIN", "IMD", "MEMORY", "PARMED", "RDKIT", "OPENMMAPP", "OPENMMSIMULATION", "CHEMFILES"}
_VELOCITY_TWINS = {"VEL": "NAMDBIN", "MDVEL": "TRJ"}
"""Velocity files that are laid out as their engine's coordinate files."""
_SHOW_THEIR_VELOCITIES = {"GRO", "TPR", "TNG", "XTC", "TRZ", "HISTORY", "CONFIG"}
_NEVER_COMPRESSED = {"VEL", "COOR", "NAMDBIN", "TNG", "TRZ", "DMS", "TPR"}
_READ_GZIP = (registry.AMBER_RESTART, registry.NAMD_TEXT, registry.DL_POLY)
_NEED_ATOMS = {"TRJ", "MDCRD", "CRDBOX", "TRZ"}
_LEAP_FROG = {"GRO", "TPR", "TNG", "MDVEL"}
_SEE_FORMATS = "`mpitemp formats` lists what it reads."
_XTC_HEADER = np.dtype([("magic", ">i4"), ("atoms", ">i4"), ("step", ">i4"), ("time", ">f4"), ("box", ">f4", (3, 3))])


@dataclass(frozen=True)
class _Listing:
    readable: Mask
    steps: Ints | None
    times: Floats | None
    vectors: Array

    def readable_steps(self) -> Ints | None:
        return None if self.steps is None else self.steps[self.readable]

    def readable_times(self, unit: float) -> Floats | None:
        """The readable frames' times in ps, given the file's unit in ps; None if that is unknown, and so 0."""
        return None if self.times is None or not unit else self.times[self.readable] * unit


def open_file(path: Path, options: ReadOptions) -> Reader:
    compression, head = inflated(path, registry.read_head(path))
    if compression == "gzip":
        for format in _READ_GZIP:
            if format.recognises(head):
                return registry.open_as(format, path, options)
    name = _format_name(path, compression, head)
    handle = _handle_for(path, name, options)
    with handle.opened() as reader:
        fields = _fields_in(reader.ts, name)
        stored = f"MDAnalysis finds {' and '.join(fields) or 'nothing'} in it, as {name}"
        if options.positions_only and "position" not in fields:
            raise messages.no_positions(path, stored)
        if not options.positions_only and "velocity" not in fields:
            raise _lacks_velocities(path, name, stored)
        listing = _list_xtc(handle, reader) if handle.format == "XTC" else _list_frames(handle, reader, options)
        units, atoms = _units(reader), reader.n_atoms
    if handle.format == "TPR" and not options.positions_only:
        messages.warn_of_starting_velocities(path)
    frames = np.flatnonzero(listing.readable)
    contents = TrajectoryInfo(
        name=str(path),
        paths=(str(path),),
        format=f"{name} through MDAnalysis",
        fields=frozenset(fields),
        atoms=np.full(len(frames), atoms),
        steps=listing.readable_steps(),
        times=listing.readable_times(units["time"]),
        bytes_per_atom=12,
        cuttable=False,
        velocity_unit=options.velocity_unit or _in_si(units["velocity"], PICOSECOND),
        length_unit=_in_si(units["length"]),
        time_unit=PICOSECOND,
        half_step=name in _LEAP_FROG,
        stored=stored,
    )
    boxes = boxes_if_real(listing.vectors[frames])
    velocities_as = "positions" if name in _VELOCITY_TWINS else "velocities"
    return MdanalysisReader(contents, handle, frames, boxes, None, velocities_as)


def _in_si(angstroms: float, per_seconds: float = 1.0) -> float | None:
    """A unit of length, or of length per time, in SI; None for an unknown one, which is given as 0."""
    return angstroms * ANGSTROM / per_seconds if angstroms else None


def _handle_for(path: Path, name: str, options: ReadOptions) -> Handle:
    """How MDAnalysis is to open a file of this format, once the user has given whatever the format leaves out."""
    if name in _VELOCITY_TWINS:
        if options.positions_only:
            raise messages.no_positions(path, "it is named as a velocity file")
        if options.velocity_unit is None:
            raise MpitempError(
                f"{path} does not give the unit of its velocities.", f"Add {option('velocity_unit', 'akma')}."
            )
    format = _VELOCITY_TWINS.get(name, name)
    if format == "GRO":
        _check_gro(path)
    if format not in _NEED_ATOMS:
        return Handle(path, format)
    atoms = options.atoms()
    if atoms is None:
        raise MpitempError(
            f"{path} does not say how many atoms it holds.", f"Add {option('top')} with the system's topology."
        )
    return Handle(path, format, atoms)


def _fields_in(first_frame: Any, name: str) -> list[Field]:
    if name in _VELOCITY_TWINS:
        return ["velocity"]
    fields: list[Field] = []
    if first_frame.has_positions:
        fields.append("position")
    if first_frame.has_velocities:
        fields.append("velocity")
    return fields


def _format_name(path: Path, compression: str, head: bytes) -> str:
    """MDAnalysis's name for the format, by content or else by suffix. A file that it would misread is refused."""
    if not compression and (name := registry.mdanalysis_name(head)):
        return name
    refuse_if_known(path, head)
    plain = path.with_suffix("") if path.suffix in (".gz", ".bz2") else path
    name = (plain.suffix[1:] or plain.name).upper()
    if name == "DATA":
        raise MpitempError(
            f"{path} is a LAMMPS data file, whose velocities MDAnalysis gives to the wrong atoms, in the wrong units.",
            f"Give it as {option('top')}, with a dump as the trajectory.",
        )
    usable = _is_usable(name)
    if compression and not (usable and _reads_compressed(name, compression)):
        raise _must_be_decompressed(path, compression, head)
    if name == "VEL" and b"\0" not in head:
        raise MpitempError(
            f"{path} is text in a layout that mpitemp does not know: it begins with {head[:16]!r}.",
            f"Make a plain XYZ file of its velocities, and give that with {option('velocity_unit')}. {_SEE_FORMATS}",
        )
    if name in _OURS or (name == "VEL" and not _is_namd_binary(path, head)):
        raise MpitempError(
            f"{path} is not in the format that its name suggests: it begins with {head[:16]!r}.",
            f"It may be damaged, or cut short. {_SEE_FORMATS}",
        )
    if not usable and _is_namd_binary(path, head):
        raise MpitempError(
            f"{path} is a NAMD binary restart, in which velocities and coordinates look alike.",
            "Name it so that it ends in .vel or .coor.",
        )
    if not usable:
        raise MpitempError(
            f"{path} is not a trajectory that mpitemp knows: it begins with {head[:16]!r}.", _SEE_FORMATS
        )
    return name


def _is_usable(name: str) -> bool:
    """Whether a file with this suffix, whose content showed no format, can be left to MDAnalysis."""
    if name in _OURS or name in _NOT_FILES:
        return False
    return name in _VELOCITY_TWINS or _is_known(name)


def _reads_compressed(name: str, compression: str) -> bool:
    return name not in _NEVER_COMPRESSED and compression in ("gzip", "bzip2")


def _must_be_decompressed(path: Path, compression: str, head: bytes) -> MpitempError:
    formats = [format for format in registry.FORMATS if format is not registry.MDANALYSIS and format.recognises(head)]
    inside = f", and holds {formats[0].name}" if formats else ""
    return MpitempError(f"{path} is compressed with {compression}{inside}.", "Decompress it first.")


def _is_namd_binary(path: Path, head: bytes) -> bool:
    return RawFile(path).size == 4 + 24 * int.from_bytes(head[:4], "little")


def _lacks_velocities(path: Path, name: str, stored: str) -> MpitempError:
    """The error for a file in which MDAnalysis finds no velocities.

    MDAnalysis passes over the velocities of several formats, so only for some does finding none mean none.
    """
    if name in _SHOW_THEIR_VELOCITIES:
        return messages.no_velocities(path, stored)
    return MpitempError(
        f"only positions can be read from {path}, which its name gives as {name}.",
        f"Give it as {option('positions')} beside a file of velocities, or use {option('finite_difference', True)} "
        f"if frames are one step apart.\n"
        f"  If it does hold velocities, convert it. {_SEE_FORMATS}",
    )


def _is_known(name: str) -> bool:
    with quietly("cannot load MDAnalysis"):
        from MDAnalysis.coordinates.core import get_reader_for
    try:
        get_reader_for("", format=name)
    except ValueError:
        return False
    return True


def _check_gro(path: Path) -> None:
    """Refuse a GRO file that has several frames, or lines that are cut short.

    MDAnalysis reads only the first frame of a GRO file, and takes missing velocities as zero.
    """
    with quietly(f"MDAnalysis cannot read {path} as GRO"):
        from MDAnalysis.lib.util import openany

        with openany(str(path), "rb") as file:
            next(file)
            atoms = int(next(file))
            lengths = np.fromiter((len(line.rstrip()) for line in file), np.int64)
    if len(lengths) <= atoms:
        raise messages.no_whole_frame(path)
    if lengths[atoms + 1 :].any():
        raise MpitempError(
            f"{path} goes on after its first frame, and MDAnalysis would read no further.",
            "Convert it to TRR with gmx trjconv.",
        )
    if np.ptp(lengths[:atoms]):
        line = 3 + int(np.argmin(lengths[:atoms]))
        raise MpitempError(f"{path}, line {line}: it is shorter than other atoms' lines, so values are missing.")


def _list_frames(handle: Handle, reader: Any, options: ReadOptions) -> _Listing:
    total = len(reader)
    readable = np.ones(total, bool)
    steps, times, cells = np.full(total, -1), np.full(total, np.nan), np.zeros((total, 6))
    for frame in range(total):
        try:
            step = reader[frame]
        except Exception as error:
            if frame < total - 1 and not options.skip_bad_frames:
                raise messages.damaged(messages.place(handle.path, frame), complaint(error)) from error
            readable[frame] = False
            continue
        # Where a format has no time, `step.time` would make one up.
        steps[frame], times[frame] = step.data.get("step", -1), step.data.get("time", np.nan)
        if step.dimensions is not None:
            cells[frame] = step.dimensions
    if not readable.any():
        raise messages.no_whole_frame(handle.path)
    messages.warn_frames_skipped(handle.path, [f"frame {frame}" for frame in np.flatnonzero(~readable[:-1])])
    if not readable[-1]:
        messages.warn_last_frame_dropped(handle.path, int(readable.sum()))
    return _Listing(
        readable,
        steps if (steps[readable] >= 0).all() else None,
        times if np.isfinite(times[readable]).all() else None,
        cell_vectors(cells[:, :3], cosines_of(cells[:, 3:])),
    )


def _list_xtc(handle: Handle, reader: Any) -> _Listing:
    """List an XTC file's frames from their headers, since MDAnalysis would decompress every frame to give its step."""
    file, offsets = RawFile(handle.path), np.asarray(handle.offsets, np.int64)
    offsets = offsets[offsets + _XTC_HEADER.itemsize <= file.end_of_data()]
    headers = gather(file, offsets, _XTC_HEADER.itemsize)[0].copy().view(_XTC_HEADER)[:, 0]
    if len(odd := np.flatnonzero((headers["magic"] != headers["magic"][0]) | (headers["atoms"] != reader.n_atoms))):
        raise MpitempError(f"{messages.place(handle.path, odd[0])}: its header is damaged.")
    # Nine atoms or fewer are stored plainly. More are compressed, after a count of the bytes that they take.
    last = int(offsets[-1])
    packed = int.from_bytes(file.read(last + 88, 4))
    end = last + (56 + 12 * reader.n_atoms if reader.n_atoms <= 9 else 92 + packed + -packed % 4)
    whole = np.ones(len(offsets), bool)
    whole[-1] = end <= file.size and (reader.n_atoms <= 9 or (packed > 0 and file.end_of_data() > end - 12))
    if not whole.any():
        raise messages.no_whole_frame(handle.path)
    if not whole[-1] or end < file.size:
        messages.warn_last_frame_dropped(handle.path, int(whole.sum()))
    file.close()
    times = as_decimals(headers["time"])
    return _Listing(whole, unwrapped_steps(headers["step"], times), times, headers["box"])


def _units(reader: Any) -> dict[str, float]:
    """The file's units in Å, ps and Å/ps; 0 for one that is unknown."""
    from MDAnalysis.units import convert

    targets = {"length": "Angstrom", "time": "ps", "velocity": "Angstrom/ps"}
    return {kind: convert(1.0, reader.units[kind], to) if reader.units.get(kind) else 0 for kind, to in targets.items()}
