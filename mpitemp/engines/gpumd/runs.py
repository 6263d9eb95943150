"""The run in a folder: its dumps with velocities, run.in and thermo.out."""

from pathlib import Path

from mpitemp.engines import pairing
from mpitemp.engines.folder import Folder
from mpitemp.engines.gpumd import FIXED_NAMES
from mpitemp.model.found_run import Choice, FoundRun, Reason

_STATES = ("model.xyz", "restart.xyz")


def find(folder: Folder) -> list[FoundRun]:
    """A run for each dump; or else one for the last saved state."""
    paths = folder.files("gpumd", "trajectory")
    if not paths:
        return []
    settings = _input(folder)
    dumps = [path for path in paths if path.name not in _STATES]
    if not dumps:
        state = pairing.last(pairing.offer("trajectory", Reason.USUAL_NAME, paths))
        return [pairing.run_of(state, [settings], single_frame=True)]
    thermo = pairing.NOTHING
    if settings.chosen:  # thermo.out has no clock, so it is of no use alone.
        named = [path for path in folder.files("gpumd", "thermo") if path.name == FIXED_NAMES["thermo"]]
        thermo = pairing.offer("thermo", Reason.USUAL_NAME, named)
    return [pairing.run_of(dump, [settings, thermo]) for dump in _distinct_dumps(dumps)]


def _input(folder: Folder) -> Choice:
    """run.in, or else the first file that reads like it."""
    paths = folder.files("gpumd", "input")
    usual = pairing.offer("input", Reason.USUAL_NAME, [path for path in paths if path.name == FIXED_NAMES["input"]])
    others = pairing.offer("input", Reason.ONLY_FIT, [path for path in paths if path.name != FIXED_NAMES["input"]])
    return pairing.prefer(usual, pairing.first(others))


def _distinct_dumps(paths: list[Path]) -> list[Choice]:
    """A choice for each dump. Observers hold the same velocities with other potentials' forces, so they give way."""
    dumps = [path for path in paths if not path.name.startswith("observer")]
    observers = pairing.offer("trajectory", Reason.CONTENTS, [path for path in paths if path not in dumps])
    if not dumps:
        return [pairing.first(observers)]
    return [pairing.prefer(pairing.offer("trajectory", Reason.CONTENTS, [path]), observers) for path in dumps]
