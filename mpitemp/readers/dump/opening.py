"""From paths to readers: which frames are offered, and what they hold."""

import functools
import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mpitemp.errors import MpitempError, note, warn
from mpitemp.readers import messages
from mpitemp.readers.dump import geometry
from mpitemp.readers.dump.columns import Coordinates, DumpColumns, check_overrides, describe
from mpitemp.readers.dump.index import FileIndex, Layouts, index_file
from mpitemp.readers.dump.other_styles import scan_any
from mpitemp.readers.dump.reader import DumpFile, DumpReader
from mpitemp.readers.dump.scan import Scan
from mpitemp.readers.dump.type_names import find_type_names
from mpitemp.readers.protocol import Field, ReadOptions, TrajectoryInfo
from mpitemp.units import LAMMPS_STYLES


def open_file(path: Path, options: ReadOptions) -> DumpReader:
    return open_sets([[path]], options)[0]


def scan_sets(sets: Sequence[Sequence[Path]], options: ReadOptions) -> dict[Path, Scan]:
    paths = [path for paths in sets for path in paths]
    return dict(zip(paths, scan_any(paths, options), strict=True))


def open_sets(
    sets: Sequence[Sequence[Path]], options: ReadOptions, scanned: dict[Path, Scan] | None = None
) -> list[DumpReader]:
    """A reader for each `%` set or single file. One with no frame to offer is left out; it is an error if all are."""
    known, scanned = Layouts(options), scanned or scan_sets(sets, options)
    scans = [scanned[path] for paths in sets for path in paths]
    indexes = (index_file(scan, known, options.skip_bad_frames) for scan in scans)
    groups = [list(itertools.islice(indexes, len(paths))) for paths in sets]
    layouts = known.all
    check_overrides(options.columns, layouts, _name(groups[0]))

    needed: Field = "position" if options.positions_only else "velocity"
    offers = np.array([needed in layout.recipes for layout in layouts])
    whole = [_common_frames(files, options.skip_bad_frames) for files in groups]
    if not any(len(parts[0].frames) for parts in whole):
        cut = next((file.cut for file in groups[0] if file.cut), "")
        raise _no_whole_frame(_name(groups[0]), cut)
    chosen = []
    for files, parts in zip(groups, whole, strict=True):
        keep = functools.reduce(np.logical_and, (offers[part.frames["layout"]] for part in parts))
        if keep.any():
            chosen.append(
                (files, parts if keep.all() else [DumpFile(part.source, part.frames[keep]) for part in parts])
            )
    if not chosen:
        raise _nothing_to_read(_name(groups[0]), layouts, options)

    for files, parts in zip(groups, whole, strict=True):
        if cut := next((file.cut for file in files if file.cut), ""):
            messages.warn_last_frame_dropped(_name(files), len(parts[0].frames), cut)
        elif not len(parts[0].frames):
            warn(f"{_name(files)} holds no whole frame, and was left out.")
    if left_out := sum(len(parts[0].frames) for parts in whole) - sum(len(parts[0].frames) for _, parts in chosen):
        missing = "positions" if options.positions_only else "velocities"
        note(f"{_name(groups[0])}: left out {messages.counted(left_out, 'frame')} without {missing}.")
    names = find_type_names(chosen[0][1], chosen[-1][1], layouts, options.spread)
    for scan in scans:
        scan.source.close()
    return [DumpReader(_contents(files, parts, layouts, names, options), parts, layouts) for files, parts in chosen]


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
        return MpitempError(
            f"{name} is an old binary dump, and does not name its {len(layouts[0].names)} columns.",
            "Say which is which, counting from 1: --column type=2 --column vx=6 --column vy=7 --column vz=8.",
        )
    return messages.no_velocities(name, describe(layouts), 'Add "vx vy vz" to the dump command')


def _common_frames(files: list[FileIndex], skip_bad_frames: bool) -> list[DumpFile]:
    """The frames that every file of a set holds. Ranks stop at different places when a run is killed."""
    keys = [file.frames[["step", "repeat"]] for file in files]
    if all(np.array_equal(key, keys[0]) for key in keys[1:]):
        return [DumpFile(file.source, file.frames) for file in files]
    listed = [key.tolist() for key in keys]
    common = set.intersection(*map(set, listed))
    parts, skipped = [], set()
    for file, own in zip(files, listed, strict=True):
        kept = [place for place, key in enumerate(own) if key in common]
        parts.append(DumpFile(file.source, file.frames[kept]))
        last = kept[-1] if kept else -1
        if last < len(own) - 1:
            file.cut = file.cut or "is missing from some of the files"
        skipped |= {key for key in own[: last + 1] if key not in common}
    if any(not np.array_equal(part.frames["step"], parts[0].frames["step"]) for part in parts):
        raise MpitempError(f"{_name(files)} hold their steps in different orders.", "Give the files of one dump.")
    if skipped and not skip_bad_frames:
        key = min(skipped)
        lacking = next(file for file, own in zip(files, listed, strict=True) if key not in own)
        raise messages.damaged(str(lacking.source.path), f"step {key[0]} is missing, though other parts have it")
    messages.warn_frames_skipped(_name(files), [f"step {step} (not in every part)" for step, _ in sorted(skipped)])
    return parts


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


def _contents(
    files: list[FileIndex],
    parts: list[DumpFile],
    layouts: list[DumpColumns],
    type_names: dict[int, str],
    options: ReadOptions,
) -> TrajectoryInfo:
    frames, sources = parts[0].frames, [part.source for part in parts]
    numbers = np.flatnonzero(np.bincount(np.concatenate([part.frames["layout"] for part in parts])))
    used = [layouts[number] for number in numbers]
    each = [frozenset(layout.recipes) for layout in used]
    fields = frozenset.intersection(*each)
    recipes = [(field, recipe) for layout in used for field, recipe in layout.recipes.items() if field in fields]
    missing = {field: recipe.lacks for field, recipe in recipes if recipe.lacks}
    flat = ("z" if options.positions_only else "vz") in missing.values() and geometry.is_flat(geometry.boxes_of(frames))
    atoms = np.sum([part.frames["atoms"] for part in parts], axis=0)
    size = sum(int((part.frames["end"] - part.frames["body"]).sum()) for part in parts)
    compression = next((source.compression for source in sources if source.compression), None)
    kind = "binary" if sources[0].dialect else "text"
    return TrajectoryInfo(
        name=_name(files),
        paths=tuple(str(source.path) for source in sources),
        format=f"LAMMPS {kind} dump" + (f" ({compression})" if compression else ""),
        fields=fields,
        intermittent=frozenset.union(*each) - fields,
        atoms=atoms,
        steps=frames["step"].copy(),
        times=None if np.isnan(frames["time"]).any() else frames["time"].copy(),
        bytes_per_atom=max(24.0, size / max(int(atoms.sum()), 1)),
        tiled=kind == "binary" and len(parts) == 1 and bool(atoms.min() == atoms.max() > 0),
        cuttable=compression is None,
        frame_stride=max(source.frame_stride(len(frames), options.spread.workers) for source in sources),
        style=_style(files),
        velocity_unit=options.velocity_unit,
        dimension=2 if flat else None,
        type_names=type_names,
        rewrapped=any(isinstance(recipe, Coordinates) and recipe.rewrapped for _, recipe in recipes),
        engine="lammps",
        stored=describe(used),
        missing_columns={} if flat else missing,
    )
