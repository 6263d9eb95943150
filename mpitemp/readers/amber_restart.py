"""AMBER's ASCII restart: a title, the atoms and the time, and then positions, velocities and a box, as 6F12.7."""

import re
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError
from mpitemp.readers import messages
from mpitemp.readers.cells import boxes_if_real, cell_vectors, cosines_of
from mpitemp.readers.one_frame import OneFrame
from mpitemp.readers.protocol import Field, ReadOptions
from mpitemp.readers.text.fortran import decimals
from mpitemp.textfile import read_text
from mpitemp.units import AMBER_VELOCITY, ANGSTROM, PICOSECOND

_WIDTH, _PLACES = 12, 7
_LEAST_ANGLE, _LEAST_LENGTH = 30, 4
"""The least angle and length that a box can have. No velocity is as large."""


def open_file(path: Path, options: ReadOptions) -> OneFrame:
    _, counts, *lines = read_text(path).rstrip().split("\n")
    count, *clock = counts.split()
    fields, box = _fields_and_box(path, lines, int(count))
    stored = f"an AMBER restart with {' and '.join(fields)}"
    if "velocity" not in fields and not options.positions_only:
        raise messages.no_velocities(path, stored, "Give a restart from dynamics, not from LEaP or a minimisation")
    timed = clock and re.fullmatch(r"-?\d*\.\d+([eE][-+]?\d\d?)?", clock[0])
    return OneFrame(
        path,
        fields,
        box,
        format="AMBER ASCII restart",
        steps=None,
        times=np.array([float(clock[0])]) if timed else None,
        velocity_unit=options.velocity_unit or AMBER_VELOCITY,
        length_unit=ANGSTROM,
        time_unit=PICOSECOND,
        engine="amber",
        half_step=True,
        stored=stored,
    )


def _parsed(text: str) -> Floats:
    return decimals(np.frombuffer(text.encode("ascii", "replace"), np.uint8).reshape(-1, _WIDTH), _PLACES)


def _is_box(line: str) -> bool:
    if len(line := line.rstrip()) not in (3 * _WIDTH, 6 * _WIDTH):
        return False
    values = _parsed(line)
    return bool((values[3:] >= _LEAST_ANGLE).all() and (len(values) == 6 or (values > _LEAST_LENGTH).all()))


def _fields_and_box(path: Path, lines: list[str], atoms: int) -> tuple[dict[Field, Array], Boxes | None]:
    """The positions, and any velocities and box, from the lines after the count of atoms."""
    block = -(-atoms // 2)
    if not atoms or len(lines) < block:
        raise messages.no_whole_frame(path)
    fields: dict[Field, Array] = {"position": _values(path, lines, 0, 3 * atoms).reshape(-1, 3)}
    rest = len(lines) - block
    # With one or two atoms, a box takes as many lines as the velocities do.
    if rest >= block and (rest > 1 or not _is_box(lines[-1])):
        fields["velocity"], rest = _values(path, lines, block, 3 * atoms).reshape(-1, 3), rest - block
    if rest > 1 and "velocity" in fields:
        raise MpitempError(f"{path} goes on after the positions, velocities and box of its {atoms} atoms.")
    if not rest:
        return fields, None
    if rest > 1 or not _is_box(lines[-1]):
        raise messages.no_whole_frame(path)
    cell = np.append(_values(path, lines, len(lines) - 1, len(lines[-1]) // _WIDTH), [90.0] * 3)[None]
    return fields, boxes_if_real(cell_vectors(cell[:, :3], cosines_of(cell[:, 3:6])))


def _values(path: Path, lines: list[str], first: int, count: int) -> Floats:
    rows = [line.rstrip() for line in lines[first : first - (-count // 6)]]
    for number, row in enumerate(rows):
        if len(row) != _WIDTH * min(6, count - 6 * number):
            if first + number == len(lines) - 1:
                raise messages.no_whole_frame(path)
            raise MpitempError(f"{path}, line {first + number + 3}: it does not hold the numbers that it should.")
    values = _parsed("".join(rows))
    if np.isnan(values).any():
        place = int(np.isnan(values).argmax())
        raise MpitempError(
            f"{path}, line {first + place // 6 + 3}: {rows[place // 6][:72]!r} is not all numbers.",
            "Asterisks are a value that outgrew its field. A NetCDF restart (ntxo=2) has room for any.",
        )
    return values
