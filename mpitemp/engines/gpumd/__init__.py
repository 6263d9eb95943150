"""GPUMD: its extended XYZ and NetCDF files, run.in and thermo.out."""

import re
from pathlib import Path

from mpitemp.model.advice import Advice
from mpitemp.spelling import option

TOPOLOGIES = ()
FIXED_NAMES = {"input": "run.in", "thermo": "thermo.out", "model": "model.xyz"}
"""The name that each kind of file always has."""
_RUN_IN = [re.compile(rf"^[ \t]*{command}", re.M) for command in (r"potential\s+\S", r"ensemble\s+\w", r"run\s+\d")]
_NETCDF = re.compile(r"program\0{4}\x02\0{3}\x05GPUMD")
_THERMO = re.compile(r"(#.*\n)*( +-?\d\.\d{10}e[-+]\d\d){9,18}\n")


def advice() -> Advice:
    return Advice(
        "GPUMD",
        masses=f"Keep model.xyz beside it, or add {option('mass', {'TYPE': 'VALUE'})}.",
        replay=f"Add dump_thermo to run.in, and give {option('replay', 'run.in')} {option('replay', 'thermo.out')}.",
        output="thermo.out",
        report="GPUMD reports only the whole system there, as thermo_temp.",
        constraints="fix, move",
    )


def recognises(path: Path, start: str) -> str | None:
    from mpitemp.readers.xyz.recognise import writer_of

    if writer_of(start) == "gpumd" or (start.startswith("CDF") and _NETCDF.search(start)):
        return "trajectory"
    if all(command.search(start) for command in _RUN_IN):
        return "input"
    return "thermo" if path.name.startswith("thermo") and _THERMO.match(start) else None
