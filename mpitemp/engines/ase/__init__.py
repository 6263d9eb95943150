"""ASE: its trajectories, which describe themselves, and the log of its dynamics."""

import re
from pathlib import Path

from mpitemp.model.advice import Advice
from mpitemp.spelling import option

TOPOLOGIES = ()
LOG_HEADER = re.compile(r"^(Time\[ps\])? *Etot(/N)?\[eV\] +Epot\S+ +Ekin\S+ +T\[K\].*$", re.M)
_HEADLESS_LOG = re.compile(r"(\d+\.\d{4} +(-?\d+\.\d{1,4} +){3}\d+\.\d( +-?\d+\.\d{3}){0,6}\n){2}")


def advice() -> Advice:
    return Advice(
        "ASE",
        positions="Write the dynamics to a .traj or an extended XYZ file",
        masses=f"Add {option('mass', 'VALUE')} or {option('mass', {'TYPE': 'VALUE'})}.",
        replay=f"Give the dynamics a logfile, or attach an MDLogger, and add {option('replay', 'md.log')}.",
        output="log",
        report="ASE logs only the whole system, as thermo_temp.",
        constraints="only a .traj file keeps them all",
    )


def recognises(path: Path, start: str) -> str | None:
    from mpitemp.readers.xyz.recognise import writer_of

    if start.startswith(("- of UlmASE-Trajectory", "AFFormatASE-Trajectory")) or writer_of(start) == "ase":
        return "trajectory"
    if start.startswith("CDF") and re.search(r"program\0{4}\x02\0{3}\x03ASE", start):
        return "trajectory"
    return "log" if LOG_HEADER.search(start) or _HEADLESS_LOG.match(start) else None
