"""StateDataReporter's output: any columns and separator, perhaps among a job's other prints."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines.openmm import HEADER
from mpitemp.textfile import read_text

_TITLES = {
    "step": "Step",
    "time": "Time (ps)",
    "energy": "Kinetic Energy (kJ/mole)",
    "temperature": "Temperature (K)",
    "total": "Total Energy (kJ/mole)",
    "potential": "Potential Energy (kJ/mole)",
}
_HEADER_LINE = re.compile(f"^({HEADER}.*)\n", re.M)
_LAST_STEP = 2.0**53


def read_logs(paths: Sequence[Path]) -> dict[str, Floats]:
    """The columns "step", "time", "energy" and "temperature", as far as any line has them; NaN where one does not."""
    blocks = [np.empty((0, len(_TITLES)))]
    for path in paths:
        # A reporter with append=True writes no header; a new one on the same stream does, perhaps with other columns.
        _, *parts = _HEADER_LINE.split(read_text(path))
        headers, bodies = parts[::2], parts[1::2]
        blocks += map(_rows, headers, bodies)
    table = np.concatenate(blocks)
    table[~np.isfinite(table)] = np.nan
    columns = dict(zip(_TITLES, table.T, strict=True))
    difference = columns.pop("total") - columns.pop("potential")
    columns["energy"] = np.where(np.isnan(columns["energy"]), difference, columns["energy"])
    columns["step"][np.abs(columns["step"]) > _LAST_STEP] = np.nan
    return {name: values for name, values in columns.items() if not np.isnan(values).all()}


def _rows(header: str, body: str) -> Floats:
    """The lines under one header, in the columns of _TITLES. Other prints, and an unfinished last line, are skipped."""
    pieces = header.split('"')
    titles, separator = pieces[1::2], pieces[2] or "\n"
    places = {index: titles.index(title) for index, title in enumerate(_TITLES.values()) if title in titles}
    # The time remaining has colons in it, which may be the separator.
    splits = len(titles) - 1 if titles[-1] == "Time Remaining" else -1
    rows = []
    for line in body.split("\n")[:-1]:
        cells = line.split(separator, splits)
        if len(cells) == len(titles):
            try:
                rows.append([float(cells[place]) for place in places.values()])
            except ValueError:
                continue
    table = np.full((len(rows), len(_TITLES)), np.nan)
    table[:, list(places)] = np.reshape(rows, (len(rows), len(places)))
    return table
