"""i-PI: its XYZ files, its input and checkpoints, and its file of properties."""

import re
from pathlib import Path

from mpitemp.model.advice import Advice
from mpitemp.spelling import option

TOPOLOGIES = ()


def advice() -> Advice:
    return Advice(
        "i-PI",
        positions="i-PI writes positions to a file of their own",
        replay=f"Have <properties> list step and temperature, and give that file and the input to {option('replay')}.",
        output="properties",
        report="Only the whole system is compared, as thermo_temp.",
        constraints="fixcom, fixatoms",
    )


def recognises(path: Path, start: str) -> str | None:
    from mpitemp.readers.xyz.recognise import writer_of

    if writer_of(start) == "ipi":
        return "trajectory"
    if re.match(r"# (column|cols\.) +1\S* +-->", start):
        return "properties"
    return "input" if re.match(r"\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<simulation[\s>]", start, re.S) else None
