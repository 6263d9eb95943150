"""GPUMD: its extended XYZ files, run.in and thermo.out."""

import re
from pathlib import Path

from mpitemp.model.advice import Advice

TOPOLOGIES = ()
_RUN_IN = [re.compile(rf"^[ \t]*{command}", re.M) for command in (r"potential\s+\S", r"ensemble\s+\w", r"run\s+\d")]
_THERMO = re.compile(r"(#.*\n)*( +-?\d\.\d{10}e[-+]\d\d){9,18}\n")


def advice() -> Advice:
    return Advice(
        "GPUMD",
        masses="Keep model.xyz beside it, or add --mass TYPE=VALUE.",
        replay="Add dump_thermo to run.in, and give --replay run.in --replay thermo.out.",
        output="thermo.out",
        report="GPUMD reports only the whole system there, as thermo_temp.",
        constraints="fix, move",
    )


def recognises(path: Path, start: str) -> str | None:
    from mpitemp.readers.xyz.recognise import writer_of

    if writer_of(start) == "gpumd":
        return "trajectory"
    if all(command.search(start) for command in _RUN_IN):
        return "input"
    return "thermo" if path.name.startswith("thermo") and _THERMO.match(start) else None
