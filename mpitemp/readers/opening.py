"""From the user's file names and options to one reader."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Literal

from mpitemp.activity import doing
from mpitemp.errors import MpitempError, note, warn
from mpitemp.model.simulation import Simulation
from mpitemp.readers import registry
from mpitemp.readers.combine.restarts import joined
from mpitemp.readers.combine.species import ChangingSpecies, checked
from mpitemp.readers.files.filesets import expand
from mpitemp.readers.messages import NoWholeFrame
from mpitemp.readers.protocol import Reader, ReadOptions, Timestep, TrajectoryInfo
from mpitemp.readers.registry import Format
from mpitemp.spelling import option

_MANY_FILES = 32


@doing("indexing the trajectory")
def open_trajectory(
    paths: Sequence[str],
    options: ReadOptions,
    *,
    reader: Literal["auto", "mdanalysis"] = "auto",
    positions: Sequence[str] = (),
    finite_difference: bool = False,
    timestep: Timestep | None = None,
    simulation: Simulation | None = None,
) -> Reader:
    """All the files as one trajectory."""
    if not paths:
        raise MpitempError("no trajectory was given.")
    if finite_difference and positions:
        raise MpitempError(
            f"{option('finite_difference', True)} and {option('positions')} cannot be used together.",
            f"With {option('finite_difference', True)}, the coordinate file is the trajectory.",
        )
    for_positions = replace(options, positions_only=True, velocity_unit=None)
    if finite_difference and options.velocity_unit is not None:
        raise MpitempError(
            f"{option('finite_difference', True)} and {option('velocity_unit')} cannot be used together.",
            "The unit of a derived velocity follows from the file's lengths and times.",
        )
    trajectory = _open_all(paths, for_positions if finite_difference else options, reader)
    _check_for_topology(trajectory, options, replayed=bool(simulation and simulation.files))
    times = simulation.frame_times if simulation else None
    if times is not None and len(times) == len(trajectory.contents.atoms):
        trajectory.contents = replace(trajectory.contents, times=times)
    if finite_difference:
        from mpitemp.readers.combine.differences import differenced

        return differenced(trajectory, timestep, simulation or Simulation())
    if not positions:
        return trajectory
    from mpitemp.readers.combine.pairing import paired

    for_positions = replace(for_positions, atoms=lambda: int(trajectory.contents.atoms[0]), written=None)
    return paired(trajectory, _open_all(positions, for_positions, reader), with_labels=options.atoms() is None)


def _check_for_topology(trajectory: Reader, options: ReadOptions, replayed: bool) -> None:
    """Refuse, or warn of, a topology that cannot describe every frame.

    A topology goes by ids or rows, and stands in for masses, whether or not those hold for all the frames.
    """
    contents = trajectory.contents
    if isinstance(trajectory, ChangingSpecies) and options.atoms() is not None:
        warn(
            f"the rows of {contents.name} change species, but the topology has one atom for each row.",
            f"Masses, elements and names from it are wrong for those rows. Use {option('mass', {'TYPE': 'VALUE'})}, "
            f"and groups by type.",
        )
    lost = contents.intermittent & ({"id"} if any(options.masses) else {"id", "mass"})
    if lost and not replayed and options.atoms() is not None:
        alternative = f"in place of {option('top')}" if "id" in lost else f"or the log with {option('replay')}"
        raise MpitempError(
            f"only some frames of {contents.name} hold each atom's {min(lost)} ({contents.stored}).",
            f"Put each run in a file of its own, or give the masses with {option('mass')} {alternative}.",
        )


def _open_all(names: Sequence[str], options: ReadOptions, reader: str) -> Reader:
    inputs = expand(names)
    bare = options.written is not None and options.written.bare_rows is not None
    series = None if bare or reader != "auto" else _as_series(inputs, options)
    formats = [registry.DUMP if bare or series else _format_of_set(files) for files in inputs]
    parts = [series] if series else _open_parts(inputs, formats, options, reader)
    whole = checked(joined(parts, "position" if options.positions_only else "velocity"))
    whole.contents = _with_files_left_out(whole.contents, inputs, formats)
    if options.written is None:
        return whole
    from mpitemp.readers.dump.as_written import AsWritten

    return AsWritten(whole, options.written)


def _as_series(inputs: Sequence[tuple[Path, ...]], options: ReadOptions) -> Reader | None:
    """One reader for many dumps that plainly follow one another; None for any other inputs."""
    if len(inputs) < _MANY_FILES or any(len(files) > 1 for files in inputs):
        return None
    if _format_of_set(inputs[0]) is not registry.DUMP or _format_of_set(inputs[-1]) not in (registry.DUMP, None):
        return None
    from mpitemp.readers.dump.series import open_series

    return open_series([path for (path,) in inputs], options)


def _open_parts(
    inputs: Sequence[tuple[Path, ...]], formats: Sequence[Format | None], options: ReadOptions, reader: str
) -> list[Reader]:
    """A closed reader for each stretch of the trajectory. Files with no whole frame are left out, with a warning."""
    # A file too short to recognise goes with the others, as it may be one rank's part of a frame.
    usual = next(filter(None, formats), registry.MDANALYSIS)
    parts: list[Reader] = []
    blanks: list[NoWholeFrame] = []
    for format, numbers in groupby(range(len(inputs)), lambda number: formats[number] or usual):
        if format is registry.DUMP and reader == "auto":
            from mpitemp.readers.dump.rank_files import open_dumps

            parts += open_dumps([inputs[number] for number in numbers], options)
            continue
        for number in numbers:
            for path in inputs[number]:
                try:
                    parts.append(_closed(_open_one(path, formats[number], options, reader)))
                except NoWholeFrame as blank:
                    blanks.append(blank)
    if not parts:
        raise blanks[0]
    for error in blanks:
        note(f"{error.problem} It was left out.")
    return parts


def _with_files_left_out(
    contents: TrajectoryInfo, inputs: Sequence[tuple[Path, ...]], formats: Sequence[Format | None]
) -> TrajectoryInfo:
    """Add to `linked_paths` the inputs that gave no frame, and the files that those refer to."""
    used, linked = set(contents.paths), list(contents.linked_paths)
    for files, format in zip(inputs, formats, strict=True):
        for path in files:
            if str(path) in used:
                continue
            linked.append(str(path))
            if format is registry.HDF5:
                from mpitemp.readers.hdf5.linked_files import LinkSurvey

                linked += LinkSurvey(path).linked_files()
    return replace(contents, linked_paths=tuple(path for path in dict.fromkeys(linked) if path not in used))


def _open_one(path: Path, known: Format | None, options: ReadOptions, reader: str) -> Reader:
    format = known or registry.format_of(path)  # Which raises, for a file that is too short to tell.
    if reader == "mdanalysis" and format is registry.TPR:
        format = registry.MDANALYSIS
    if reader == "mdanalysis" and format is not registry.MDANALYSIS:
        from mpitemp.readers.mdanalysis.cross_check import open_file

        return open_file(path, format, options)
    return registry.open_as(format, path, options)


def _format_of_set(files: tuple[Path, ...]) -> Format | None:
    format = None
    for path in files:
        with suppress(NoWholeFrame):
            format = registry.format_of(path)
        if len(files) > 1 and format not in (None, registry.DUMP):
            raise MpitempError(
                f"{path} is not a LAMMPS dump, so it cannot be one rank's part of a % set.",
                "For files that follow each other in time, write * for the number.",
            )
    return format


def _closed(reader: Reader) -> Reader:
    """The reader, closed.

    There may be more files than descriptors. A reader opens its file again when it is read.
    """
    reader.close()
    return reader
