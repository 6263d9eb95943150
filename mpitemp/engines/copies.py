"""Telling a stripped, centred or joined copy of a run's frames from another run."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines.folder import Folder
from mpitemp.errors import MpitempError
from mpitemp.model.found_run import FoundRun
from mpitemp.readers import registry as formats
from mpitemp.readers.combine.whole_frames import read_whole
from mpitemp.readers.protocol import Reader, TrajectoryInfo
from mpitemp.textfile import start_of

_ATOMS_COMPARED = 64
_SAME_SPEED = 2e-6
"""How far apart two copies of a speed may be, in single precision and after a change of unit or a rotation."""
_SAME_TIME = 3e-7


def original_of(path: Path, originals: Sequence[FoundRun], folder: Folder) -> FoundRun | None:
    """The run whose frames a trajectory copies: its first and its last must both be frames of the `originals`."""
    if folder.formats.get(path) is formats.DUMP:  # To index a dump is to read it, so only its start is compared.
        return _run_that_begins_alike(path, originals)
    contents = folder.contents(path)
    if contents is None:
        return None
    reader = folder.readers[path]
    if _run_with_frame(reader, 0, originals, folder) is None:
        return None
    return _run_with_frame(reader, len(contents.atoms) - 1, originals, folder)


def _run_that_begins_alike(path: Path, originals: Sequence[FoundRun]) -> FoundRun | None:
    start = start_of(path)
    for run in originals:
        with contextlib.suppress(MpitempError):
            other = start_of(run.trajectory[0])
            if other and (start.startswith(other) or other.startswith(start)):
                return run
    return None


def _run_with_frame(copy: Reader, frame: int, originals: Sequence[FoundRun], folder: Folder) -> FoundRun | None:
    """The run with a frame at the same time, in which the copy's atoms have the same speeds."""
    for run in originals:
        for path in run.trajectory:
            if folder.formats.get(path) in (None, formats.DUMP, formats.XYZ):
                continue
            contents = folder.contents(path)
            twin = None if contents is None else _frame_at(contents, copy.contents, frame)
            if twin is not None and _has_speeds(_speeds(folder.readers[path], twin), _speeds(copy, frame)):
                return run
    return None


def _frame_at(original: TrajectoryInfo, copy: TrajectoryInfo, frame: int) -> int | None:
    """The original's frame at the time of one of the copy's. With no clock to go by, it is the one in its place."""
    if original.times is not None and copy.times is not None and original.time_unit and copy.time_unit:
        time = copy.times[frame] * copy.time_unit / original.time_unit
        nearest = int(np.abs(original.times - time).argmin())
        return nearest if abs(original.times[nearest] - time) <= _SAME_TIME * abs(time) else None
    return frame if len(original.atoms) == len(copy.atoms) else None


def _speeds(reader: Reader, frame: int) -> Floats:
    """The speeds of a frame's moving atoms, in m/s if the file has a unit. Fitting a frame turns its velocities."""
    with contextlib.suppress(MpitempError), contextlib.closing(reader), np.errstate(all="ignore"):
        velocities = read_whole(reader, np.array([frame]), ["velocity"]).fields["velocity"][0].astype(np.float64)
        speeds: Floats = np.linalg.norm(velocities, axis=1) * (reader.contents.velocity_unit or 1.0)
        return speeds[speeds > 0]
    return np.empty(0)


def _has_speeds(original: Floats, copy: Floats) -> bool:
    """Whether the copy's first atoms are among the original's, in the same order."""
    rest = original
    for speed in copy[:_ATOMS_COMPARED]:
        # Among a million atoms any speed is found by chance, but not a run of them in order.
        places = np.flatnonzero(np.abs(rest - speed) <= _SAME_SPEED * speed)
        if not len(places):
            return False
        rest = rest[places[0] + 1 :]
    return len(copy) > 0
