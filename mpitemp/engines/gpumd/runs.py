"""The run in a folder: its dumps with velocities, run.in and thermo.out."""

import contextlib
import re
from pathlib import Path

from mpitemp.engines import pairing
from mpitemp.engines.folder import Folder
from mpitemp.engines.gpumd import FIXED_NAMES
from mpitemp.engines.gpumd.input import read_runs
from mpitemp.errors import MpitempError
from mpitemp.model.found_run import Choice, FoundRun, Reason
from mpitemp.readers.files.filesets import numbers_in, skeleton

_STATES = ("model.xyz", "restart.xyz")
_USUAL_FRAMES = r"dump\.\d+\.xyz|\D+\d+"
"""The names that are taken for single frames of one dump, where there is no run.in to say."""


def find(folder: Folder) -> list[FoundRun]:
    """A run for each dump; or else one for the last saved state."""
    paths = folder.files("gpumd", "trajectory")
    if not paths:
        return []
    settings = _input(folder)
    dumps = [path for path in paths if path.name not in _STATES]
    if not dumps:
        state = pairing.keep(pairing.offer("trajectory", Reason.USUAL_NAME, paths), paths[-1:], Reason.PREFERRED_KIND)
        return [pairing.run_of(state, [settings], single_frame=True)]
    thermo = pairing.NOTHING
    if settings.chosen:  # thermo.out has no clock, so it is of no use alone.
        named = [path for path in folder.files("gpumd", "thermo") if path.name == FIXED_NAMES["thermo"]]
        thermo = pairing.offer("thermo", Reason.USUAL_NAME, named)
    return [pairing.run_of(dump, [settings, thermo]) for dump in _distinct_dumps(_series_of(dumps, settings.path))]


def _input(folder: Folder) -> Choice:
    """run.in, or else the first file that reads like it."""
    paths = folder.files("gpumd", "input")
    usual = pairing.offer("input", Reason.USUAL_NAME, [path for path in paths if path.name == FIXED_NAMES["input"]])
    others = pairing.offer("input", Reason.ONLY_FIT, [path for path in paths if path.name != FIXED_NAMES["input"]])
    return pairing.prefer(usual, pairing.first(others))


def _series_of(paths: list[Path], run_in: Path | None) -> list[list[Path]]:
    """The files of each dump, in the order of their steps. A dump is one file, unless it has a file for each frame."""
    patterns = [_USUAL_FRAMES]
    if run_in:
        with contextlib.suppress(MpitempError):  # It will be refused when the run is described.
            patterns = [dump.pattern for run in read_runs(run_in) for dump in run.dumps if dump.file_per_frame]
    series: dict[str, list[Path]] = {}
    for path in sorted(paths, key=lambda path: numbers_in(path.name)):
        is_frame = any(re.fullmatch(pattern, path.name.removesuffix(".gz")) for pattern in patterns)
        series.setdefault("*".join(skeleton(path.name)) if is_frame else path.name, []).append(path)
    return [series[name] for name in sorted(series)]


def _distinct_dumps(series: list[list[Path]]) -> list[Choice]:
    """A choice for each dump. Observers hold the same velocities with other potentials' forces, so they give way."""
    dumps = [paths for paths in series if not paths[0].name.startswith("observer")]
    observers = pairing.offer("trajectory", Reason.CONTENTS, [paths[0] for paths in series if paths not in dumps])
    if not dumps:
        return [pairing.harmless(pairing.first(observers))]
    return [pairing.prefer(pairing.offer("trajectory", Reason.CONTENTS, paths), observers) for paths in dumps]
