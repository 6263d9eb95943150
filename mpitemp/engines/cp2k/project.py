"""The files of one CP2K project, which are known by its name."""

import re
from collections.abc import Iterable
from pathlib import Path

from mpitemp.engines.cp2k import recognises
from mpitemp.engines.cp2k.input import project_of, read_input
from mpitemp.engines.folder import warn_of_unread
from mpitemp.errors import MpitempError
from mpitemp.textfile import start_of

_LIKELY = re.compile(r"[^.#].*\.(inp|in|cp2k|input|restart|out|log|ener)", re.I)


def beside(trajectory: Path, candidates: Iterable[Path] | None = None, **given: Path) -> dict[str, Path]:
    """Its "energies", "input", "restart" and "output": those given, or else the newest of each in its folder."""
    named = re.fullmatch(r"(.*)-(?:pos|vel)-((?:r-)?\d+)\..*", trajectory.name)
    if candidates is None:
        try:
            candidates = [path for path in trajectory.parent.iterdir() if named and _LIKELY.fullmatch(path.name)]
        except OSError:
            candidates = []
    found, refusals = {}, []
    for path in sorted((path for path in candidates if path.is_file()), key=lambda path: path.stat().st_mtime):
        try:
            kind = recognises(path, start := start_of(path))
            if kind == "energies" and (not named or path.name == f"{named[1]}-{named[2]}.ener"):
                found[kind] = path
            elif kind == "output" and (project := re.search(r"GLOBAL\| Project name +(\S+)", start)):
                if re.search(r"GLOBAL\| Run type +MD", start) and (not named or Path(project[1]).name == named[1]):
                    found[kind] = path
            elif kind == "input" and not re.search(r"_\d+\.restart", path.name):
                tree = read_input(path)
                dynamics = tree.first("GLOBAL").word("RUN_TYPE").upper() in ("MD", "MOLECULAR_DYNAMICS")
                if dynamics and (not named or project_of(tree) == named[1]):
                    found["restart" if path.suffix == ".restart" else kind] = path
        except MpitempError as error:
            refusals.append(error)
    found |= given
    if not found.keys() & {"input", "restart"}:
        warn_of_unread(refusals)
    return found
