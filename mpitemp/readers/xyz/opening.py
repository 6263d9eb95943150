"""From a path to a reader: which frames are offered, and what they hold."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array, Ints, Mask
from mpitemp.errors import Doubt, MpitempError, doubt, note, silenced
from mpitemp.readers import messages, momenta, unread
from mpitemp.readers.lookalikes import sign_of_positions
from mpitemp.readers.protocol import Field, ReadOptions, Shard, TrajectoryInfo
from mpitemp.readers.registry import read_head
from mpitemp.readers.xyz.columns import XyzColumns, cp2k_quantity, extended, is_named_as_path_integral, plain
from mpitemp.readers.xyz.index import XyzIndex, scan, whole_frames
from mpitemp.readers.xyz.reader import XyzReader
from mpitemp.spelling import option

_SAMPLED_ATOMS = 4096
_ROW_BYTES = 1024


def open_file(path: Path, options: ReadOptions, most_bytes: int | None = None) -> XyzReader:
    if refusal := unread.refusal_of(path, read_head(path), options.positions_only):
        raise refusal
    index = scan(path, options.spread, most_bytes)
    sound, ends = whole_frames(index, options.skip_bad_frames)
    if not sound.any():
        if index.cut in ("", "is cut short"):
            raise messages.no_whole_frame(path)
        raise messages.NoWholeFrame(f"{path} holds no whole frame: its last {index.cut}.", "Is it still being written?")
    index.source.expect_frames_of(int((ends - index.headers["body"])[sound].max()))
    layouts, layout_of = _layouts(index, sound, options)
    offered = sound & np.array([layout.offers(options.positions_only) for layout in layouts])[layout_of]
    if not offered.any():
        first = layouts[layout_of[sound.argmax()]]
        if options.positions_only:
            raise messages.no_positions(path, first.stored)
        is_plain = index.headers["columns"][sound.argmax()] < 0
        raise _lack_of_velocities(path, first, is_plain)
    if index.cut:
        messages.warn_last_frame_dropped(path, int(sound.sum()), index.cut)
    if left_out := int(sound.sum() - offered.sum()):
        missing = "positions" if options.positions_only else "velocities"
        note(f"{path}: left out {messages.counted(left_out, 'frame')} without {missing}.")
    numbers = np.flatnonzero(offered)
    index.headers, ends, layout_of = index.headers[numbers], ends[numbers], layout_of[numbers]
    used = [layouts[number] for number in np.unique(layout_of)]
    contents = _contents(index, ends, used, options)
    reader = XyzReader(contents, index, numbers, ends, layout_of, layouts, momenta.MassesByType(*options.masses))
    _look_at_first_frame(reader, used, options)
    reader.close()
    if used[0].units.velocity_assumed and options.velocity_unit is None and not options.positions_only:
        _doubt_unit(path)
    return reader


def _doubt_unit(path: Path) -> None:
    doubt(
        Doubt(
            f"the unit of the vel column in {path} is taken to be GPUMD's Å/fs, from the column's name alone.",
            f"Add {option('velocity_unit', 'A/fs')} if that is right, or {option('velocity_unit', 'ase')} if it came "
            "from ASE's get_velocities().",
            "energy",
        )
    )


def _lack_of_velocities(path: Path, layout: XyzColumns, is_plain: bool) -> MpitempError:
    """The error for a file in which no velocities were found. One with unnamed columns is not said to have none."""
    engine = layout.units.engine
    if engine == "cp2k" and "-vel-" in path.name and is_named_as_path_integral(path):
        return unread.UnreadFile(
            f"{path} holds the velocities of a bead, or of the centroids, of CP2K's path-integral run (RUN_TYPE PINT). "
            "Its temperature is not reproduced: a bead of P reads about P times too hot.",
            "CP2K's own temperature is in NAME-energy-1.dat. "
            f"To sum this file as it is, add {option('velocity_unit', 'au')}.",
        )
    error = messages.no_velocities(path, layout.stored, _how_to_write(path, layout, is_plain))
    if engine in ("lammps", "ipi") or (engine == "cp2k" and cp2k_quantity(path)):
        return error
    return MpitempError(f"{path} names no velocities ({layout.stored}).", error.remedy)


def _how_to_write(path: Path, layout: XyzColumns, is_plain: bool) -> str:
    """A clause that says how to get velocities from this file's writer."""
    match layout.units.engine:
        case "lammps":
            return "Add 'dump_modify ID vel yes'"
        case "cp2k" if is_plain and not cp2k_quantity(path) and not is_named_as_path_integral(path):
            unit = option("velocity_unit", "au")
            return f"Give NAME-vel-1.xyz, which &MOTION/&PRINT/&VELOCITIES ON writes, or add {unit} if this is it"
        case "cp2k":
            return "Give NAME-vel-1.xyz, which &MOTION/&PRINT/&VELOCITIES ON writes"
        case "ipi":
            return "Add <trajectory filename='vel'> velocities </trajectory> to the input"
    if not is_plain:
        return "Write velocities in a column named vel, velo or velocities, or ASE's momenta"
    if len(layout.names) > len(("species", "x", "y", "z")):
        return "If some columns are velocities, make a file of just the names and those three. Otherwise write them"
    unit = option("velocity_unit")
    return f"If its only three numbers a row are velocities, add {unit}. Otherwise write velocities or momenta"


def first_frames(path: Path, count: int, options: ReadOptions | None = None) -> XyzReader:
    """A reader of about that many frames, or more, which costs little however long the file is. It does not warn."""
    options = replace(options or ReadOptions(), skip_bad_frames=True)
    headers = scan(path, options.spread, 1).headers
    with silenced():
        return open_file(path, options, (1 << 16) + count * 400 * int(headers["atoms"].sum() + 8))


def _layouts(index: XyzIndex, sound: Mask, options: ReadOptions) -> tuple[list[XyzColumns], Ints]:
    """The distinct layouts, and each frame's. A frame whose Properties are damaged is no longer `sound`."""
    headers, source = index.headers, index.source
    layouts: list[XyzColumns] = []
    kinds = np.where(sound, (headers["columns"] + 1) << 32 | headers["units"], -1)
    _, firsts, which = np.unique(kinds, return_index=True, return_inverse=True)
    numbers, skipped = np.zeros(len(firsts), np.int64), []
    for kind, first in enumerate(firsts.tolist()):
        if not sound[first]:
            continue
        header = headers[first]
        keys, layout = index.texts[header["units"]].decode(errors="replace").split(), None
        if header["columns"] >= 0:
            layout = extended(index.texts[header["columns"]].decode(errors="replace"), keys)
        else:
            row = source.read(int(header["body"]), _ROW_BYTES).split(b"\n")[0]
            layout = plain(source.path, keys, len(row.split()), options)
        if layout is None:
            where = f"{messages.place(source.path, first)}, line {header['lines_before'] + 2}"
            if not options.skip_bad_frames or not sound[which != kind].any():
                raise messages.damaged(where, "Properties is not a list of name:type:width")
            sound[which == kind] = False
            skipped += [f"frame {frame}" for frame in np.flatnonzero(which == kind)]
            continue
        if layout not in layouts:
            layouts.append(layout)
        numbers[kind] = layouts.index(layout)
    messages.warn_frames_skipped(source.path, skipped)
    return layouts, numbers[which]


def _fields(layout: XyzColumns, positions_only: bool) -> frozenset[Field]:
    held = set(layout.sets) | ({"type"} if "number" in layout.sets else set())
    if "momentum" in held and held & {"type", "mass"}:
        held |= {"velocity", "mass"}
    offered: list[Field] = ["position", "type", "mass"]
    return frozenset(field for field in (offered if positions_only else [*offered, "velocity"]) if field in held)


def _check_velocities(path: Path, used: list[XyzColumns], offered: Sequence[frozenset[Field]]) -> None:
    """Refuse layouts that do not all give velocities in the same way. `offered` are the fields of each."""
    shared = frozenset.intersection(*offered)
    if any(layout.units != used[0].units for layout in used) or any("mass" in some - shared for some in offered):
        raise MpitempError(
            f"the frames of {path} differ in their writer, their units or whether they hold masses.",
            "Put each run in a file of its own.",
        )
    if "velocity" not in shared:
        raise MpitempError(f"{path} holds momenta, but neither masses nor species ({used[0].stored}).")


def _contents(index: XyzIndex, ends: Ints, used: list[XyzColumns], options: ReadOptions) -> TrajectoryInfo:
    headers, source, units = index.headers, index.source, used[0].units
    each = [_fields(layout, options.positions_only) for layout in used]
    fields, atoms = frozenset.intersection(*each), headers["atoms"].copy()
    if not options.positions_only:
        _check_velocities(source.path, used, each)
    steps: Array = headers["step"]
    return TrajectoryInfo(
        name=str(source.path),
        paths=(str(source.path),),
        format=("extended XYZ" if headers["columns"][0] >= 0 else "XYZ")
        + (f" ({source.compression})" if source.compression else ""),
        fields=fields,
        atoms=atoms,
        steps=steps.copy() if units.has_steps and (steps >= 0).all() else None,
        times=headers["time"].copy() if units.has_times and np.isfinite(headers["time"]).all() else None,
        bytes_per_atom=max(24.0, float((ends - headers["body"]).sum()) / max(int(atoms.sum()), 1)),
        tiled=bool(atoms.min() == atoms.max() > 0),
        cuttable=source.compression is None,
        frame_stride=source.frame_stride(len(atoms), options.spread.workers),
        velocity_unit=None if options.positions_only else options.velocity_unit or units.velocity,
        length_unit=units.length,
        time_unit=units.time,
        mass_unit=units.mass if "mass" in fields else None,
        engine=units.engine,
        stored=used[0].stored,
    )


def _look_at_first_frame(reader: XyzReader, used: list[XyzColumns], options: ReadOptions) -> None:
    contents, first = reader.contents, reader.layouts[reader.layout_of[0]].sets
    if "type" in contents.fields:
        names = reader.type_names(int((contents.atoms > 0).argmax()))
        if not contents.tiled and contents.cuttable:
            names |= reader.type_names(len(contents.atoms) - 1)
        reader.contents = replace(contents, type_names=names)
    if any("moves" in layout.sets for layout in used):
        if not contents.tiled:
            raise MpitempError(
                f"{contents.name} holds some atoms fixed (move_mask) while their number changes.",
                "Put each stretch with the same atoms in a file of its own.",
            )
        reader.held = reader.first_held()
    if "momentum" in first:
        reader.contents = replace(reader.contents, momenta="with masses" if "mass" in first else "alone")
        if "type" in first and any(options.masses):
            _compare_masses(reader, options)
    if options.velocity_unit and _is_plain(reader) and not contents.engine and contents.tiled:
        _doubt_if_like_positions(reader, options.velocity_unit)


def _is_plain(reader: XyzReader) -> bool:
    """Whether the first frame has no Properties to name its columns."""
    return bool(reader.index.headers["columns"][0] < 0)


def _compare_masses(reader: XyzReader, options: ReadOptions) -> None:
    """Warn if the user's masses differ from those behind the first frame's momenta."""
    first = reader.layouts[reader.layout_of[0]].sets
    types, *stored = reader.columns_of(0, *(first[name] for name in ("type", "mass") if name in first))
    masses = stored[0][:, 0] if stored else None
    momenta.warn_of_other_masses(reader.contents.name, types[:, 0], masses, options.masses)


def _doubt_if_like_positions(reader: XyzReader, velocity_unit: float) -> None:
    contents = reader.contents
    frames = np.array([0, len(contents.atoms) - 1 if contents.cuttable else 0])
    sample = reader.read(frames, Shard(0, 1 + int(contents.atoms[0]) // _SAMPLED_ATOMS), ["velocity"])
    earlier, later = sample.fields["velocity"]
    if sign := sign_of_positions(earlier, later, 0, velocity_unit):
        problem = f"{contents.name} looks like coordinates, not velocities: {sign}."
        doubt(Doubt(problem, "If so, the result means nothing.", "energy"))
