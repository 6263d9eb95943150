"""From paths to readers: which frames are offered, and what they hold."""

import functools
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.errors import MpitempError, note
from mpitemp.readers import messages
from mpitemp.readers.dump import geometry
from mpitemp.readers.dump.columns import Coordinates, DumpColumns, check_overrides, describe
from mpitemp.readers.dump.index import FileIndex, Layouts, index_file
from mpitemp.readers.dump.other_styles import scan_any
from mpitemp.readers.dump.reader import DumpFile, DumpReader
from mpitemp.readers.dump.scan import Scan
from mpitemp.readers.dump.type_names import find_type_names
from mpitemp.readers.protocol import Field, ReadOptions, TrajectoryInfo
from mpitemp.spelling import option
from mpitemp.units import LAMMPS_STYLES

_PICKED_BYTES = 32.0
"""A velocity and a type. A binary dump's other columns pass through one small window, and are hardly touched."""

_FrameKey = tuple[int, int]
"""A frame's "step" and "repeat", which together tell it from the file's other frames."""


def open_file(path: Path, options: ReadOptions) -> DumpReader:
    return open_sets([[path]], options)[0]


def scan_sets(sets: Sequence[Sequence[Path]], options: ReadOptions) -> dict[Path, Scan]:
    paths = [path for paths in sets for path in paths]
    return dict(zip(paths, scan_any(paths, options), strict=True))


class _FileSet(NamedTuple):
    """The files of one `%` set, or a single file, with the frames that are taken from each."""

    files: list[FileIndex]
    parts: list[DumpFile]

    @property
    def frame_count(self) -> int:
        return len(self.parts[0].frames)


def open_sets(
    sets: Sequence[Sequence[Path]], options: ReadOptions, scanned: dict[Path, Scan] | None = None
) -> list[DumpReader]:
    """A reader for each `%` set or single file. One with no frame to offer is left out; it is an error if all are."""
    known, scanned = Layouts(options), scanned or scan_sets(sets, options)
    indexed = [[index_file(scanned[path], known, options.skip_bad_frames) for path in paths] for paths in sets]
    layouts, name = known.all, _name(indexed[0])
    check_overrides(options.columns, layouts, name)
    whole = [_FileSet(files, _common_frames(files, options.skip_bad_frames)) for files in indexed]
    if not any(file_set.frame_count for file_set in whole):
        raise _no_whole_frame(name, _how_cut(indexed[0]))
    chosen = _with_field(whole, layouts, "position" if options.positions_only else "velocity")
    if not chosen:
        raise _nothing_to_read(name, layouts, options)
    _tell_of_frames_left_out(whole, chosen, options)
    names = find_type_names(chosen[0].parts, chosen[-1].parts, layouts, options.spread)
    for path in itertools.chain.from_iterable(sets):
        scanned[path].source.close()
    return [DumpReader(_contents(files, parts, layouts, names, options), parts, layouts) for files, parts in chosen]


def _with_field(sets: list[_FileSet], layouts: list[DumpColumns], field: Field) -> list[_FileSet]:
    """The sets with only those frames that hold the field in every file. A set that has none is left out."""
    offers = np.array([field in layout.recipes for layout in layouts])
    chosen = []
    for files, parts in sets:
        keep = functools.reduce(np.logical_and, (offers[part.frames["layout"]] for part in parts))
        if not keep.any():
            continue
        kept = parts if keep.all() else [DumpFile(part.source, part.frames[keep]) for part in parts]
        chosen.append(_FileSet(files, kept))
    return chosen


def _how_cut(files: list[FileIndex]) -> str:
    """How the set's last frame fell short, as a clause; "" if it is whole."""
    return next((file.cut for file in files if file.cut), "")


def _tell_of_frames_left_out(whole: list[_FileSet], chosen: list[_FileSet], options: ReadOptions) -> None:
    for file_set in whole:
        if cut := _how_cut(file_set.files):
            messages.warn_last_frame_dropped(_name(file_set.files), file_set.frame_count, cut)
        elif not file_set.frame_count:
            note(f"{_name(file_set.files)} holds no whole frame, and was left out.")
    left_out = sum(file_set.frame_count for file_set in whole) - sum(file_set.frame_count for file_set in chosen)
    if left_out:
        missing = "positions" if options.positions_only else "velocities"
        note(f"{_name(whole[0].files)}: left out {messages.counted(left_out, 'frame')} without {missing}.")


def _name(files: list[FileIndex]) -> str:
    others = f" and {messages.counted(len(files) - 1, 'other part')}" if len(files) > 1 else ""
    return f"{files[0].source.path}{others}"


def _no_whole_frame(name: str, cut: str) -> MpitempError:
    if not cut:
        return messages.no_whole_frame(name)
    return MpitempError(f"{name} holds no whole frame: its last {cut}.", "Is it still being written?")


def _nothing_to_read(name: str, layouts: list[DumpColumns], options: ReadOptions) -> MpitempError:
    if options.positions_only:
        return messages.no_positions(name, describe(layouts))
    if layouts[0].names[:1] == ("1",):
        example = option("columns", {"type": 2, "vx": 6, "vy": 7, "vz": 8})
        return MpitempError(
            f"{name} is an old binary dump, and does not name its {len(layouts[0].names)} columns.",
            f"Say which is which, counting from 1: {example}.",
        )
    return messages.no_velocities(name, describe(layouts), 'Add "vx vy vz" to the dump command')


def _common_frames(files: list[FileIndex], skip_bad_frames: bool) -> list[DumpFile]:
    """The frames that every file of a set holds. Ranks stop at different places when a run is killed."""
    keys = [file.frames[["step", "repeat"]] for file in files]
    if all(np.array_equal(key, keys[0]) for key in keys[1:]):
        return [DumpFile(file.source, file.frames) for file in files]
    listed = [key.tolist() for key in keys]
    common = set.intersection(*map(set, listed))
    parts: list[DumpFile] = []
    skipped: set[_FrameKey] = set()
    for file, own in zip(files, listed, strict=True):
        kept = [place for place, key in enumerate(own) if key in common]
        parts.append(DumpFile(file.source, file.frames[kept]))
        last = kept[-1] if kept else -1
        if last < len(own) - 1:
            file.cut = file.cut or "is missing from some of the files"
        skipped |= set(own[: last + 1]) - common
    if any(not np.array_equal(part.frames["step"], parts[0].frames["step"]) for part in parts):
        raise MpitempError(f"{_name(files)} hold their steps in different orders.", "Give the files of one dump.")
    _report_skipped_steps(files, listed, skipped, skip_bad_frames)
    return parts


def _report_skipped_steps(
    files: list[FileIndex], listed: list[list[_FrameKey]], skipped: set[_FrameKey], skip_bad_frames: bool
) -> None:
    """Refuse, or warn of, frames in the middle of a set that some file lacks. `listed` are each file's frames."""
    if skipped and not skip_bad_frames:
        step, repeat = min(skipped)
        lacking = next(file for file, own in zip(files, listed, strict=True) if (step, repeat) not in own)
        raise messages.damaged(str(lacking.source.path), f"step {step} is missing, though other parts have it")
    messages.warn_frames_skipped(_name(files), [f"step {step} (not in every part)" for step, _ in sorted(skipped)])


def _style(files: list[FileIndex]) -> str | None:
    styles = sorted(set().union(*(file.styles for file in files)))
    if len(styles) > 1:
        raise MpitempError(
            f"{_name(files)} mixes the unit styles {' and '.join(map(repr, styles))}.", "Analyse each run on its own."
        )
    if styles and styles[0] not in LAMMPS_STYLES:
        raise MpitempError(
            f"{_name(files)} names {styles[0][:40]!r} as its units, which is not a LAMMPS unit style.",
            "Correct the line after ITEM: UNITS.",
        )
    return styles[0] if styles else None


class _ColumnsInUse(NamedTuple):
    """What the layouts of some frames offer together. The fields are as in `TrajectoryInfo`."""

    layouts: list[DumpColumns]
    fields: frozenset[Field]
    intermittent: frozenset[Field]
    missing: dict[Field, str]
    rewrapped: bool


def _columns_in_use(parts: list[DumpFile], layouts: list[DumpColumns]) -> _ColumnsInUse:
    numbers = np.flatnonzero(np.bincount(np.concatenate([part.frames["layout"] for part in parts])))
    used = [layouts[number] for number in numbers]
    offered = [frozenset(layout.recipes) for layout in used]
    fields = frozenset.intersection(*offered)
    recipes = [(field, recipe) for layout in used for field, recipe in layout.recipes.items() if field in fields]
    return _ColumnsInUse(
        used,
        fields,
        intermittent=frozenset.union(*offered) - fields,
        missing={field: recipe.lacks for field, recipe in recipes if recipe.lacks},
        rewrapped=any(isinstance(recipe, Coordinates) and recipe.rewrapped for _, recipe in recipes),
    )


def _format_name(is_binary: bool, compression: str | None) -> str:
    name = "LAMMPS binary dump" if is_binary else "LAMMPS text dump"
    return f"{name} ({compression})" if compression else name


def _contents(
    files: list[FileIndex],
    parts: list[DumpFile],
    layouts: list[DumpColumns],
    type_names: dict[int, str],
    options: ReadOptions,
) -> TrajectoryInfo:
    frames, sources = parts[0].frames, [part.source for part in parts]
    columns = _columns_in_use(parts, layouts)
    depth = "z" if options.positions_only else "vz"
    flat = depth in columns.missing.values() and geometry.is_flat(geometry.boxes_of(frames))
    atoms = np.sum([part.frames["atoms"] for part in parts], axis=0)
    size = sum(int((part.frames["end"] - part.frames["body"]).sum()) for part in parts)
    compression = next((source.compression for source in sources if source.compression), None)
    is_binary = bool(sources[0].dialect)
    return TrajectoryInfo(
        name=_name(files),
        paths=tuple(str(source.path) for source in sources),
        format=_format_name(is_binary, compression),
        fields=columns.fields,
        intermittent=columns.intermittent,
        atoms=atoms,
        steps=frames["step"].copy(),
        times=None if np.isnan(frames["time"]).any() else frames["time"].copy(),
        bytes_per_atom=_PICKED_BYTES if is_binary and not compression else max(24.0, size / max(int(atoms.sum()), 1)),
        tiled=is_binary and len(parts) == 1 and bool(atoms.min() == atoms.max() > 0),
        cuttable=compression is None,
        frame_stride=max(source.frame_stride(len(frames), options.spread.workers) for source in sources),
        style=_style(files),
        velocity_unit=options.velocity_unit,
        dimension=2 if flat else None,
        type_names=type_names,
        rewrapped=columns.rewrapped,
        engine="lammps",
        stored=describe(columns.layouts),
        missing_columns={} if flat else columns.missing,
    )
