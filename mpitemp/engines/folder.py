"""The runs in a folder, found by what its files hold."""

import contextlib
import importlib.util
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from mpitemp.engines.registry import ENGINES, RunFile, identify, part_of
from mpitemp.errors import MpitempError, warn
from mpitemp.model.simulation import FoundRun
from mpitemp.readers import registry as formats
from mpitemp.readers.files.rawfile import unreadable
from mpitemp.readers.protocol import Reader, ReadOptions, TrajectoryInfo

_SET_ASIDE = re.compile(r"\..*|#.*#|.*~|.*\.(bak(-\d+)?|checkpoint)")
"""Hidden files, and the backups that engines and editors leave."""
_LAST_RESORT = (formats.MDANALYSIS, formats.TPR)
"""What only MDAnalysis reads is slow to open, and is seldom more than one frame. A TPR is of a run not yet begun."""


@contextlib.contextmanager
def opened_quietly(path: Path, skip_bad_frames: bool = False) -> Iterator[Reader]:
    """For a look at a trajectory, whose warnings come when it is opened in earnest."""
    with warnings.catch_warnings(action="ignore"):
        reader = formats.open_as(formats.format_of(path), path, ReadOptions(skip_bad_frames=skip_bad_frames))
        with contextlib.closing(reader):
            yield reader


def warn_of_unread(refusals: Sequence[MpitempError]) -> None:
    """For a run that goes on with no file of its settings, when one that may be its own could not be read."""
    for error in refusals[-1:]:
        problem, _, remedy = str(error).partition("\n  ")
        warn(f"{problem} The run's own masses, constraints and units may be missed without it.", remedy)


class Folder:
    """What an engine's `runs.find(folder)` looks through. Files that cannot be read are passed over."""

    def __init__(self, path: Path) -> None:
        try:
            self.paths = sorted(
                each for each in path.iterdir() if each.is_file() and not _SET_ASIDE.fullmatch(each.name)
            )
        except OSError as error:
            raise unreadable(path, error) from None
        self.path = path
        self._files: list[RunFile] = []
        self._formats: dict[Path, formats.Format] = {}
        self.readers: dict[Path, Reader] = {}
        """Of each trajectory whose contents are known. They are closed, and open again when they are read."""
        self.refusals: dict[Path, MpitempError] = {}
        """Why each trajectory that was opened cannot be used."""
        for each in self.paths:
            with contextlib.suppress(MpitempError):
                head = formats.read_head(each)
                if format := next((format for format in formats.FORMATS if format.recognises(head)), None):
                    self._formats[each] = format
                if format is not formats.DUMP and (file := identify(each)):  # Dumps may come by the thousand.
                    self._files.append(file)

    def files(self, engine: str, kind: str) -> list[Path]:
        return [file.path for file in self._files if (file.engine, file.kind) == (engine, kind)]

    def trajectories(self, *wanted: formats.Format) -> list[Path]:
        """The files in these formats, whether or not they hold velocities."""
        return [path for path, format in self._formats.items() if format in wanted]

    def contents(self, path: Path) -> TrajectoryInfo | None:
        """None unless it is a trajectory with velocities. This indexes the file, which for text means reading it."""
        if path not in self.readers and path not in self.refusals:
            try:
                with opened_quietly(path) as reader:
                    self.readers[path] = reader
            except MpitempError as error:
                self.refusals[path] = error
        return self.readers[path].contents if path in self.readers else None

    def runs(self) -> list[FoundRun]:
        """Those that an engine knows as its own; failing that, every trajectory with velocities."""
        present = {file.engine for file in self._files}
        finders = [
            name for name in ENGINES if name in present and importlib.util.find_spec(f"mpitemp.engines.{name}.runs")
        ]
        runs: list[FoundRun] = [run for name in finders for run in part_of(name, "runs").find(self)]
        if all(run.single_frame for run in runs):
            taken = {path for run in runs for path in run.trajectory}
            for slow in (False, True):
                paths = [path for path, format in self._formats.items() if (format in _LAST_RESORT) == slow]
                found = [(path, held) for path in paths if path not in taken and (held := self.contents(path))]
                # An engine that found restarts has already chosen among them.
                found = [(path, held) for path, held in found if len(held.atoms) > 1 or not taken]
                runs += [FoundRun((path,), single_frame=len(held.atoms) == 1) for path, held in found]
                if runs:
                    break
        if not runs:
            lacking = [error for path, error in self.refusals.items() if self._formats.get(path) not in _LAST_RESORT]
            raise MpitempError(
                f"{self.path} holds no trajectory with velocities.",
                "\n  ".join(map(str, (lacking or list(self.refusals.values()))[:3]))
                or "`mpitemp formats` lists what can be read. Subfolders are not searched.",
            )
        return [run for run in runs if not run.single_frame] or runs
