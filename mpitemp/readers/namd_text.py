"""NAMD's velocities under `binaryoutput no`: a PDB file with Å/ps in place of the coordinates."""

import re
from pathlib import Path

import numpy as np

from mpitemp.errors import MpitempError
from mpitemp.readers import messages
from mpitemp.readers.one_frame import OneFrame
from mpitemp.readers.protocol import ReadOptions
from mpitemp.readers.text.fortran import decimals
from mpitemp.textfile import read_text
from mpitemp.units import VELOCITY_UNITS

_STORED = "NAMD's velocities, laid out as a PDB file"


def open_file(path: Path, options: ReadOptions) -> OneFrame:
    if options.positions_only:
        raise messages.no_positions(path, _STORED)
    title, *lines = read_text(path).rstrip().split("\n")
    if len(lines) < 2 or lines.pop() != "END":
        raise messages.no_whole_frame(path)
    first = int(lines[0].startswith("CRYST1"))
    text = "".join(line[30:54].ljust(24) if line.startswith(("ATOM", "HETATM")) else " " * 24 for line in lines[first:])
    values = decimals(np.frombuffer(text.encode("ascii", "replace"), np.uint8).reshape(-1, 3, 8), 3)
    if not len(values):
        raise messages.no_whole_frame(path)
    unreadable = np.isnan(values).any(axis=1)
    if unreadable.any():
        row = int(unreadable.argmax())
        raise MpitempError(f"{path}, line {first + row + 2}: {lines[first + row][:54]!r} gives no atom's velocity.")
    step = re.search(r"TIMESTEP (\d{1,18})\s*$", title)
    return OneFrame(
        path,
        {"velocity": values},
        None,
        format="NAMD text velocities",
        steps=np.array([int(step[1])]) if step else None,
        times=None,
        velocity_unit=options.velocity_unit or VELOCITY_UNITS["A/ps"],
        engine="namd",
        stored=_STORED,
    )
