"""A folder's files, sorted by what they hold."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from mpitemp.engines.catalogue import ENGINES, identify
from mpitemp.errors import MpitempError, silenced
from mpitemp.readers import registry as formats
from mpitemp.readers import unread
from mpitemp.readers.files.filesets import skeleton
from mpitemp.readers.files.rawfile import unreadable
from mpitemp.readers.protocol import Reader, ReadOptions, TrajectoryInfo

_MANY_FILES = 200
_SET_ASIDE = re.compile(r"\..*|#.*#|.*~|.*\.(bak(-\d+)?|checkpoint)")
"""Hidden files, and the backups that engines and editors leave."""


@contextlib.contextmanager
def opened_quietly(path: Path, skip_bad_frames: bool = False) -> Iterator[Reader]:
    """Opens a trajectory for a first look. Its warnings are hidden, since they come when it is opened in earnest."""
    with silenced():
        reader = formats.open_as(
            formats.format_of(path), path, ReadOptions(skip_bad_frames=skip_bad_frames, first_look=True)
        )
        with contextlib.closing(reader):
            yield reader


class Folder:
    """What an engine's `runs.find(folder)` looks through. Files that cannot be read are passed over."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.paths = _files_in(path)
        self.formats: dict[Path, formats.Format] = {}
        """The format of each file that begins as a trajectory does."""
        self.readers: dict[Path, Reader] = {}
        """The reader of each trajectory whose contents are known. They are closed, and open again to be read."""
        self.refusals: dict[Path, MpitempError] = {}
        """Why each trajectory that was opened, or is in a layout that is not read, cannot be used."""
        self._files: dict[tuple[str, str], list[Path]] = {}  # by engine and kind
        inner_dumps = _inner_dumps(self.paths)
        for file in self.paths:
            if file in inner_dumps:
                self.formats[file] = formats.DUMP
                continue
            with contextlib.suppress(MpitempError):
                self._classify(file)

    def _classify(self, path: Path) -> None:
        """Records the file's trajectory format and its engine, if it has them."""
        head = formats.read_head(path)
        for format in formats.FORMATS:
            if format.recognises(head):
                self.formats[path] = format
                break
        if path not in self.formats and (refusal := unread.refusal_of(path, head)):
            self.refusals[path] = refusal
        if self.formats.get(path) is formats.DUMP:  # Dumps may come by the thousand, and are no engine's run file.
            return
        if file := identify(path):
            self._files.setdefault((file.engine, file.kind), []).append(path)

    def engines(self) -> list[str]:
        """The engines that have a file here, in the catalogue's order."""
        present = {engine for engine, _ in self._files}
        return [engine for engine in ENGINES if engine in present]

    def files(self, engine: str, kind: str) -> list[Path]:
        """That engine's files of one kind, in order of name."""
        return list(self._files.get((engine, kind), ()))

    def trajectories(self, *wanted: formats.Format) -> list[Path]:
        """The files in these formats, whether or not they hold velocities."""
        return [path for path, format in self.formats.items() if format in wanted]

    def contents(self, path: Path) -> TrajectoryInfo | None:
        """What a trajectory holds, or None if it has no velocities. This indexes it, which for text is to read it."""
        if path not in self.readers and path not in self.refusals:
            try:
                with opened_quietly(path) as reader:
                    self.readers[path] = reader
            except MpitempError as error:
                self.refusals[path] = error
        return self.readers[path].contents if path in self.readers else None

    def with_velocities(self, paths: list[Path]) -> dict[Path, TrajectoryInfo]:
        """The contents of each of these files that is a trajectory with velocities."""
        return {path: contents for path in paths if (contents := self.contents(path))}


def _files_in(folder: Path) -> list[Path]:
    try:
        with os.scandir(folder) as entries:
            names = [entry.name for entry in entries if entry.is_file() and not _SET_ASIDE.fullmatch(entry.name)]
    except OSError as error:
        raise unreadable(folder, error) from None
    return [folder / name for name in sorted(names)]


def _inner_dumps(paths: list[Path]) -> set[Path]:
    """The files that are taken for dumps unseen: very many that differ only in their numbers from two that are."""
    alike: dict[tuple[str, ...], list[Path]] = {}
    for path in paths:
        alike.setdefault(tuple(skeleton(path.name)), []).append(path)
    inner: set[Path] = set()
    for files in alike.values():
        with contextlib.suppress(MpitempError):
            if len(files) > _MANY_FILES and formats.format_of(files[0]) is formats.format_of(files[1]) is formats.DUMP:
                inner.update(files[1:-1])
    return inner
