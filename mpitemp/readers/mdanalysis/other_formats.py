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
from mpitemp.readers.tpr.reader import warn_of_starting_velocities
from mpitemp.readers.trr_index import unwrapped_steps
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


def open_file(path: Path, options: ReadOptions) -> Reader:
    compression, head = inflated(path, registry.read_head(path))
    if compression == "gzip" and (inside := next((each for each in _READ_GZIP if each.recognises(head)), None)):
        return registry.open_as(inside, path, options)
    name = _format_name(path, compression, head)
    disguised = name in _VELOCITY_TWINS
    if disguised and options.positions_only:
        raise messages.no_positions(path, "it is named as a velocity file")
    if disguised and options.velocity_unit is None:
        raise MpitempError(f"{path} does not give the unit of its velocities.", "Add --velocity-unit akma.")
    format = _VELOCITY_TWINS.get(name, name)
    count = options.atoms() if format in _NEED_ATOMS else None
    if format in _NEED_ATOMS and count is None:
        raise MpitempError(f"{path} does not say how many atoms it holds.", "Add --top with the system's topology.")
    if format == "GRO":
        _check_gro(path)
    handle = Handle(path, format, count)
    with handle.opened() as reader:
        first = reader.ts
        held: dict[Field, bool] = {
            "position": first.has_positions and not disguised,
            "velocity": first.has_velocities or disguised,
        }
        stored = (
            f"MDAnalysis finds {' and '.join(field for field in held if held[field]) or 'nothing'} in it, as {name}"
        )
        if options.positions_only and not held["position"]:
            raise messages.no_positions(path, stored)
        if not options.positions_only and not held["velocity"]:
            raise _lacks_velocities(path, name, stored)
        listing = _list_xtc(handle, reader) if format == "XTC" else _list_frames(handle, reader, options)
        units, count = _units(reader), reader.n_atoms
    if format == "TPR" and not options.positions_only:
        warn_of_starting_velocities(path)
    frames = np.flatnonzero(listing.readable)
    contents = TrajectoryInfo(
        name=str(path),
        paths=(str(path),),
        format=f"{name} through MDAnalysis",
        fields=frozenset(field for field in held if held[field]),
        atoms=np.full(len(frames), count),
        steps=None if listing.steps is None else listing.steps[frames],
        times=None if listing.times is None or not units["time"] else listing.times[frames] * units["time"],
        bytes_per_atom=12,
        cuttable=False,
        velocity_unit=options.velocity_unit or (units["velocity"] * ANGSTROM / PICOSECOND or None),
        length_unit=units["length"] * ANGSTROM or None,
        time_unit=PICOSECOND,
        half_step=name in _LEAP_FROG,
        stored=stored,
    )
    boxes = boxes_if_real(listing.vectors[frames])
    return MdanalysisReader(contents, handle, frames, boxes, None, "positions" if disguised else "velocities")


def _format_name(path: Path, compression: str, head: bytes) -> str:
    if not compression and (name := registry.mdanalysis_name(head)):
        return name
    refuse_if_known(path, head)
    plain = path.with_suffix("") if path.suffix in (".gz", ".bz2") else path
    name = (plain.suffix[1:] or plain.name).upper()
    if name == "DATA":
        raise MpitempError(
            f"{path} is a LAMMPS data file, whose velocities MDAnalysis gives to the wrong atoms, in the wrong units.",
            "Give it as --top, with a dump as the trajectory.",
        )
    usable = name not in _OURS and (name in _VELOCITY_TWINS or (name not in _NOT_FILES and _is_known(name)))
    if compression and (not usable or name in _NEVER_COMPRESSED or compression not in ("gzip", "bzip2")):
        inside = next((f", and holds {each.name}" for each in registry.FORMATS[:-1] if each.recognises(head)), "")
        raise MpitempError(f"{path} is compressed with {compression}{inside}.", "Decompress it first.")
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


def _is_namd_binary(path: Path, head: bytes) -> bool:
    return RawFile(path).size == 4 + 24 * int.from_bytes(head[:4], "little")


def _lacks_velocities(path: Path, name: str, stored: str) -> MpitempError:
    """MDAnalysis passes over the velocities of several formats, so only for some does finding none mean none."""
    if name in _SHOW_THEIR_VELOCITIES:
        return messages.no_velocities(path, stored)
    return MpitempError(
        f"only positions can be read from {path}, which its name gives as {name}.",
        "Give it as --positions beside a file of velocities, or use --finite-difference if frames are one step apart.\n"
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
    """MDAnalysis reads only the first frame of a GRO file, and takes missing velocities as zero."""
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
    """From the frames' headers, since MDAnalysis would decompress every frame to give its step."""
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
