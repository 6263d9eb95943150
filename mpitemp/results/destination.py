"""Putting a file in place whole or not at all, and finding out beforehand whether that can be done."""

import os
import stat
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mpitemp.errors import MpitempError
from mpitemp.file_guard import refuse_to_overwrite
from mpitemp.options import PathLike

_PARTIAL = ".partial"


def suffix_among(path: PathLike, suffixes: Collection[str], kind: str) -> str:
    """The path's suffix, in lower case. It raises unless that is one of `suffixes`, which are formats of that kind."""
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes:
        raise MpitempError(
            f"The name {os.fspath(path)} does not say which {kind} format is meant.",
            f"Use a name that ends in one of {' '.join(suffixes)}.",
        )
    return suffix


def cannot_write(path: PathLike, error: OSError) -> MpitempError:
    return MpitempError(
        f"Cannot write {os.fspath(path)}: {error.strerror or error}.",
        "Choose a folder that exists, that you may write to and that has room.",
    )


def check_destination(path: PathLike, inputs: Iterable[PathLike]) -> None:
    """Raise unless `whole_file(path)` can work and would replace none of the inputs."""
    try:
        target = _target(path)
        refuse_to_overwrite(path, *inputs)
        # Only trying tells the truth on network file systems and under quotas.
        trial = _temporary(target)
        try:
            with trial.open("xb") as stream:
                stream.write(b"\n")
        finally:
            with suppress(OSError):
                trial.unlink()
    except OSError as error:
        raise cannot_write(path, error) from error


@contextmanager
def whole_file(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose bytes replace `path`, or the file that it links to, once they are all on the disk."""
    try:
        target = _target(path)
        refuse_to_overwrite(path)
        _sweep(target)
        temporary = _temporary(target)
        try:
            with temporary.open("xb") as stream:
                with suppress(OSError):  # There may be no earlier file, or no permissions on this file system.
                    temporary.chmod(stat.S_IMODE(target.stat().st_mode))
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            temporary.replace(target)
        finally:
            with suppress(OSError):
                temporary.unlink()
        sync_folder(target.parent)
    except OSError as error:
        raise cannot_write(path, error) from error


def put_in_place(finished: Path, path: PathLike) -> None:
    """Have a file that is whole and on the disk replace `path`, or the file that it links to."""
    try:
        target = _target(path)
        refuse_to_overwrite(path)
        with suppress(OSError):  # As in `whole_file`.
            finished.chmod(stat.S_IMODE(target.stat().st_mode))
        finished.replace(target)
        sync_folder(target.parent)
    except OSError as error:
        raise cannot_write(path, error) from error


def sync_folder(folder: Path) -> None:
    """Make a new name in the folder survive a power cut, where the file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _target(path: PathLike) -> Path:
    """The file that writing to `path` would replace, after any links. It raises if that must not be replaced."""
    target = Path(os.path.realpath(path))
    try:
        mode = target.stat().st_mode
    except FileNotFoundError:
        return target
    if not stat.S_ISREG(mode):
        kind = "a folder" if stat.S_ISDIR(mode) else "not a regular file"
        raise MpitempError(f"Cannot write {os.fspath(path)}: it is {kind}.", "Give the output another name.")
    if not os.access(target, os.W_OK):
        raise MpitempError(f"Cannot write {os.fspath(path)}: it is read-only.", "Give the output another name.")
    return target


def _prefix(target: Path) -> str:
    # A digest, because the target's own name may already be as long as a name can be.
    return f".mpitemp-{zlib.crc32(os.fsencode(target.name)):08x}-"


def _temporary(target: Path) -> Path:
    """A name of this writer's own, so that two writers of one output can never mix their bytes."""
    return target.with_name(f"{_prefix(target)}{os.urandom(6).hex()}{_PARTIAL}")


def _sweep(target: Path) -> None:
    """Remove what killed writers of the same output left."""
    for litter in target.parent.glob(f"{_prefix(target)}*{_PARTIAL}"):
        with suppress(OSError):
            litter.unlink()
