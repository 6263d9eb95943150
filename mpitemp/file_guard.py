"""Keeps a job from writing over any file that it reads.

Many files are reached only through others: a script's includes, a data file, the target of an HDF5 link. So whatever
reads a file reports it with `reading`, and whatever is about to write asks `refuse_to_overwrite` first.
"""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from mpitemp.errors import MpitempError
from mpitemp.options import PathLike


@dataclass
class _JobFiles:
    inputs: dict[PathLike, None] = field(default_factory=dict)
    """The files read so far, in order and without repeats."""
    outputs: list[PathLike] = field(default_factory=list)
    places: dict[PathLike, tuple[int, int] | None] = field(default_factory=dict)
    """The device and inode of each input that has been looked up. There may be many thousands, so it is done once."""


_job: ContextVar[_JobFiles | None] = ContextVar("files of the job", default=None)


@contextmanager
def guarding_inputs(*outputs: PathLike) -> Iterator[None]:
    """The scope of a job that will write these outputs. A scope within another is part of the same job."""
    files = _job.get() or _JobFiles()
    files.outputs += outputs
    token = _job.set(files)
    try:
        yield
    finally:
        _job.reset(token)


@contextmanager
def files_read_apart() -> Iterator[Collection[PathLike]]:
    """The scope of a part of a job that another rank will answer for. It gives the files that are read within it."""
    files = _JobFiles()
    token = _job.set(files)
    try:
        yield files.inputs
    finally:
        _job.reset(token)


def reading(*paths: PathLike) -> None:
    """Report that the job reads these files. Outside a job it does nothing."""
    if files := _job.get():
        files.inputs.update(dict.fromkeys(paths))


def check_outputs() -> None:
    """Raise if any output of the job is one of the files that it has read so far."""
    if files := _job.get():
        for output in files.outputs:
            refuse_to_overwrite(output)


def refuse_to_overwrite(output: PathLike, *inputs: PathLike) -> None:
    """Raise if `output` is one of these `inputs` or of the job's, under any name or link."""
    target = _place_of(output)
    if target is None:
        return
    files = _job.get() or _JobFiles()
    for source in (*inputs, *files.inputs):
        if files.places.get(source) is None:
            files.places[source] = _place_of(source)
        if files.places[source] == target == _place_of(source):
            raise MpitempError(
                f"Writing {os.fspath(output)} would overwrite the input {os.fspath(source)}.",
                "Give the output another name.",
            )


def _place_of(path: PathLike) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino
