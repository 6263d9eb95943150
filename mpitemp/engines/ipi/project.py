"""The files of one i-PI run, which are known by their prefix."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path

from mpitemp.engines import pairing
from mpitemp.engines.ipi import recognises
from mpitemp.engines.ipi.input import read_input
from mpitemp.model.found_run import Choice, Reason
from mpitemp.textfile import start_of

_BEAD = re.compile(r"(?P<stem>.*_)(?P<bead>\d+)(?P<suffix>\.(?:ext)?xyz(?:\.gz)?)")
_LIKELY = re.compile(r"RESTART|[^.#].*\.(xml|out|md|restart|chk|checkpoint)")


def likely_neighbours(trajectory: Path) -> list[Path]:
    """The files beside a trajectory that are worth examining."""
    return [path for path in trajectory.parent.glob("*") if _LIKELY.fullmatch(path.name) and path.is_file()]


def files_of(trajectory: Path, paths: Iterable[Path], given: Collection[str] = ()) -> dict[str, Choice]:
    """Chooses the trajectory's "input", "checkpoint" and "properties" among these paths.

    `given` are the kinds that the user named. If the run is left with no input, a file that was unreadable is a doubt.
    """
    choices, refusals = pairing.newest_of_each_kind(paths, lambda path: _examine(path, trajectory))
    if {"input", "checkpoint"}.isdisjoint([*choices, *given]):
        pairing.warn_of_unread(refusals)
    if "checkpoint" in choices:  # Those of one prefix are the states of one run.
        choices["checkpoint"] = pairing.harmless(choices["checkpoint"])
    return choices


def _examine(path: Path, trajectory: Path) -> Choice:
    """Offers a file if it has the trajectory's prefix, and is an input, a checkpoint or a table of temperatures."""
    start = start_of(path)
    kind = recognises(path, start)
    if kind == "input":
        run = read_input(path, trajectory.name)
        if trajectory.name.startswith(f"{run.prefix}."):
            return pairing.offer("checkpoint" if run.is_checkpoint else "input", Reason.USUAL_NAME, [path])
    elif kind == "properties":
        has_temperature = re.search(r"--> (temperature|kinetic_md)[{ ]", start)
        if has_temperature and prefix_of(path) == prefix_of(trajectory):
            return pairing.offer("properties", Reason.USUAL_NAME, [path])
    return pairing.NOTHING


def prefix_of(output: Path) -> str:
    return output.name.partition(".")[0]


def beads_of(trajectory: Path) -> dict[int, Path]:
    """The file of each bead of a trajectory's run, by bead number. It is empty for a file of centroids."""
    own = _BEAD.fullmatch(trajectory.name)
    if not own:
        return {}
    beads = {}
    for path in trajectory.parent.glob("*"):
        other = _BEAD.fullmatch(path.name)
        if other and other["stem"] == own["stem"] and other["suffix"] == own["suffix"]:
            beads[int(other["bead"])] = path
    return beads
