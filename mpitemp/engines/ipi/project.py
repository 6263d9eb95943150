"""The files of one i-PI run, which are known by their prefix."""

import re
from collections.abc import Iterable
from pathlib import Path

from mpitemp.engines.folder import warn_of_unread
from mpitemp.engines.ipi import recognises
from mpitemp.engines.ipi.input import read_input
from mpitemp.errors import MpitempError
from mpitemp.textfile import start_of

_BEAD = re.compile(r"(.*_)(\d+)(\.(?:ext)?xyz(?:\.gz)?)")
_LIKELY = re.compile(r"RESTART|[^.#].*\.(xml|out|md|restart|chk|checkpoint)")


def beside(trajectory: Path, candidates: Iterable[Path] | None = None, **given: Path) -> dict[str, Path]:
    """Its "input", "checkpoint" and "properties": those given, or else the newest of each in its folder."""
    found, refusals = {}, []
    if candidates is None:
        candidates = [path for path in trajectory.parent.glob("*") if _LIKELY.fullmatch(path.name) and path.is_file()]
    for path in sorted(candidates, key=lambda path: path.stat().st_mtime):
        try:
            kind = recognises(path, start := start_of(path))
            if kind == "input" and trajectory.name.startswith(f"{(run := read_input(path, trajectory.name)).prefix}."):
                found["checkpoint" if run.is_checkpoint else kind] = path
            elif kind == "properties" and path.name.partition(".")[0] == trajectory.name.partition(".")[0]:
                found |= {kind: path} if re.search(r"--> (temperature|kinetic_md)[{ ]", start) else {}
        except MpitempError as error:
            refusals.append(error)
    found |= given
    if not found.keys() & {"input", "checkpoint"}:
        warn_of_unread(refusals)
    return found


def beads_of(trajectory: Path) -> dict[int, Path]:
    """The file of each bead, by number. Nothing for a file of centroids."""
    if not (own := _BEAD.fullmatch(trajectory.name)):
        return {}
    named = ((path, _BEAD.fullmatch(path.name)) for path in trajectory.parent.glob("*"))
    return {int(name[2]): path for path, name in named if name and (name[1], name[3]) == (own[1], own[3])}
