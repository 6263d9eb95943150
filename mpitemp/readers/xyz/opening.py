"""From a path to a reader: which frames are offered, and what they hold."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array, Ints, Mask
from mpitemp.errors import MpitempError, note, warn
from mpitemp.readers import messages, momenta
from mpitemp.readers.lookalikes import sign_of_positions
from mpitemp.readers.protocol import Field, ReadOptions, Shard, TrajectoryInfo
from mpitemp.readers.xyz.columns import XyzColumns, extended, plain
from mpitemp.readers.xyz.index import XyzIndex, scan, whole_frames
from mpitemp.readers.xyz.reader import XyzReader

_SAMPLED_ATOMS = 4096
_ROW_BYTES = 1024
_HOW_TO_WRITE = {
    "lammps": "Add 'dump_modify ID vel yes'",
    "cp2k": "Give NAME-vel-1.xyz, which &MOTION/&PRINT/&VELOCITIES ON writes, or add --velocity-unit au if this is it",
    "ipi": "Add <trajectory filename='vel'> velocities </trajectory> to the input",
    "": "If its only three numbers a row are velocities, add --velocity-unit. Otherwise write velocities or momenta",
}


def open_file(path: Path, options: ReadOptions, most_bytes: int | None = None) -> XyzReader:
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
        raise messages.no_velocities(path, first.stored, _HOW_TO_WRITE.get(first.units.engine, _HOW_TO_WRITE[""]))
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
    return reader


def first_frames(path: Path, count: int, options: ReadOptions | None = None) -> XyzReader:
    """A reader of about that many frames, or more, which costs little however long the file is. It does not warn."""
    options = replace(options or ReadOptions(), skip_bad_frames=True)
    headers = scan(path, options.spread, 1).headers
    with warnings.catch_warnings(action="ignore"):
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


def _contents(index: XyzIndex, ends: Ints, used: list[XyzColumns], options: ReadOptions) -> TrajectoryInfo:
    headers, source, units = index.headers, index.source, used[0].units
    each = [_fields(layout, options.positions_only) for layout in used]
    fields, atoms = frozenset.intersection(*each), headers["atoms"].copy()
    if not options.positions_only:
        if any(layout.units != units for layout in used) or any("mass" in some - fields for some in each):
            raise MpitempError(
                f"the frames of {source.path} differ in their writer, their units or whether they hold masses.",
                "Put each run in a file of its own.",
            )
        if "velocity" not in fields:
            raise MpitempError(f"{source.path} holds momenta, but neither masses nor species ({used[0].stored}).")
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
    if "momentum" in first and "type" in first and any(options.masses):
        types, *stored = reader.columns_of(0, *(first[name] for name in ("type", "mass") if name in first))
        momenta.warn_of_other_masses(contents.name, types[:, 0], stored[0][:, 0] if stored else None, options.masses)
    if options.velocity_unit and contents.format.startswith("XYZ") and not contents.engine and contents.tiled:
        frames = np.array([0, len(contents.atoms) - 1 if contents.cuttable else 0])
        sample = reader.read(frames, Shard(0, 1 + int(contents.atoms[0]) // _SAMPLED_ATOMS), ["velocity"])
        earlier, later = sample.fields["velocity"]
        if sign := sign_of_positions(earlier, later, 0, options.velocity_unit):
            warn(f"{contents.name} looks like coordinates, not velocities: {sign}.", "If so, the result means nothing.")
