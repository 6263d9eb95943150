"""What a binary restart file holds that its reader's log does not repeat: settings, masses and groups."""

import mmap
import os
import re
import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.file_guard import reading

_START = b"LammpS RestartT\0" + struct.pack("<i", 1)
_END_OF_SECTION = -1
# The header is a list of (key, value). These are the keys, and the types of those whose value is not one int.
_UNITS, _STEP, _DIMENSION, _BOUNDARY, _ATOM_STYLE, _ATOMS, _TYPES = 4, 5, 6, 14, 15, 16, 17
_TRICLINIC, _LOWER, _UPPER, _XY, _XZ, _YZ, _MASSES, _ATOM_BLOCK, _TIMESTEP = 30, 31, 32, 33, 34, 35, 38, 47, 50
_TIME, _TIME_STEP = 70, 71
_STRINGS = (0, _UNITS, _ATOM_STYLE)
_SCALARS = {
    **dict.fromkeys((_STEP, _ATOMS, 18, 21, 24, 27, 66, 67, 68, 69, _TIME_STEP), "q"),
    **dict.fromkeys((_XY, _XZ, _YZ, _TIMESTEP, 55, 57, _TIME), "d"),
}
_VECTORS = {8: "i", _BOUNDARY: "i", **dict.fromkeys((_LOWER, _UPPER, 36, 37, _MASSES, 49), "d")}
_ID, _GROUP_BITS = 4, 6
"""The places of the id and the group bits in an atom's record of 8-byte words, which begins with its length."""


@dataclass(frozen=True)
class Restart:
    """The state that a restart file holds. Lengths, times and masses are in its own `units`."""

    units: str
    dimension: int
    atom_style: str
    step: int
    timestep: float | None
    time: float
    """The time when it was last added up, which was `steps_since` steps before `step`."""
    steps_since: int
    atoms: int
    types: int
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    tilts: tuple[float, float, float] | None
    boundaries: tuple[str, ...]
    masses: dict[int, float]
    highest_id: int | None
    groups: dict[str, Ints | None] = field(default_factory=dict)
    """Each group's atom ids; None if the atoms are in other files."""


class FoundRestart(NamedTuple):
    """The file that is taken for the one that a `read_restart` read."""

    restart: Restart | None
    """Its contents, or None if it is missing or unreadable."""
    suspicion: str = ""
    """Why it may not be that one, as the end of a sentence. It is empty if there is no reason to think so."""


def find_restart(named: Path, step: int | None) -> FoundRestart:
    """Reads the file that a `read_restart` names. `step` is that at which the log shows the simulation to go on.

    A `*` stood for the highest step at the time, and later files may have been written since. Of a `%` set, `base` has
    the header.
    """
    path = named.with_name(named.name.replace("%", "base"))
    by_step = _files_by_step(path)
    if by_step:
        path = path.with_name(by_step[step if step in by_step else max(by_step)])
    restart = read_restart(path)
    if restart is None or restart.step == step:
        return FoundRestart(restart)
    if step is not None:
        return FoundRestart(restart, f"it went on from step {step}, but {path.name} is of step {restart.step}")
    if by_step:
        return FoundRestart(restart, f"{path.name} is taken, but may have been written since")
    return FoundRestart(restart)


def _files_by_step(path: Path) -> dict[int, str]:
    """The names of the files that have a step in place of the `*` in this name."""
    if "*" not in path.name or not path.parent.is_dir():
        return {}
    pattern = re.compile(r"(\d+)".join(map(re.escape, path.name.split("*", 1))))
    return {int(match[1]): name for name in sorted(os.listdir(path.parent)) if (match := pattern.fullmatch(name))}


def read_restart(path: Path) -> Restart | None:
    """Reads a restart file. None if it is missing, damaged or of a layout that is not known."""
    reading(path)
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            return _Reader(data).restart() if data[: len(_START)] == _START else None
    except (OSError, ValueError, KeyError, IndexError, OverflowError, struct.error):
        return None


class _Reader:
    """Reads the values of a restart file in turn."""

    def __init__(self, data: mmap.mmap) -> None:
        self._data, self._at = data, len(_START) + 4

    def _take(self, kind: str, count: int = 1) -> tuple[Any, ...]:
        """Reads `count` values of the type that has this `struct` code."""
        layout = f"<{count}{kind}"
        values = struct.unpack_from(layout, self._data, self._at)
        self._at += struct.calcsize(layout)
        return values

    def _int(self) -> int:
        return int(self._take("i")[0])

    def _string(self) -> str:
        """Reads a length, and a string of that many bytes."""
        return str(self._take("s", self._int())[0].rstrip(b"\0").decode())

    def _value(self, key: int) -> Any:
        """Reads the value that follows this key."""
        if key == _ATOM_STYLE:
            style = self._string()
            return " ".join([style, *(self._string() for _ in range(self._int()))])
        if key in _STRINGS:
            return self._string()
        if key in _VECTORS:
            return self._take(_VECTORS[key], self._int())
        return self._take(_SCALARS.get(key, "i"))[0]

    def _header(self) -> dict[int, Any]:
        """Reads the first section's values, by key."""
        header = {}
        while (key := self._int()) != _END_OF_SECTION:
            header[key] = self._value(key)
        return header

    def _group_bits(self, count: int) -> dict[str, int]:
        """Reads the names of `count` groups, and returns the bit that marks each one's atoms."""
        bits: dict[str, int] = {}
        for bit in range(32):
            if len(bits) >= count:
                break
            if name := self._string():
                bits[name] = bit
        return bits

    def restart(self) -> Restart:
        """Reads the whole file. The atoms are read only if there is a group besides `all`."""
        header = self._header()
        count = self._int()
        bits = self._group_bits(count)
        masses = self._value(_MASSES) if self._int() == _MASSES else ()
        atoms = self._atoms(header[_ATOMS]) if count > 1 else None
        step, timestep = header[_STEP], header.get(_TIMESTEP)
        return Restart(
            units=header[_UNITS],
            dimension=header[_DIMENSION],
            atom_style=header[_ATOM_STYLE],
            step=step,
            timestep=timestep,
            time=header.get(_TIME, 0.0),
            steps_since=step - header.get(_TIME_STEP, 0),
            atoms=header[_ATOMS],
            types=header[_TYPES],
            lower=header[_LOWER],
            upper=header[_UPPER],
            tilts=(header[_XY], header[_XZ], header[_YZ]) if header[_TRICLINIC] else None,
            boundaries=tuple("".join("pfsm"[code] for code in header[_BOUNDARY][at : at + 2]) for at in (0, 2, 4)),
            masses={number: mass for number, mass in enumerate(masses, 1) if mass > 0},
            highest_id=None if atoms is None else int(atoms[:, 0].max(initial=0)),
            groups={name: _ids_with_bit(atoms, bit) for name, bit in bits.items() if name != "all"},
        )

    def _atoms(self, count: int) -> Ints | None:
        """A row of id and group bits for each of the `count` atoms, or None if they are not in this file.

        The force field before them has no fixed layout, so they are searched for.
        """
        marker = struct.pack("<2i", _END_OF_SECTION, _ATOM_BLOCK)
        while (found := self._data.find(marker, self._at)) >= 0:
            self._at = found + 4
            blocks = []
            while self._at + 8 <= len(self._data) and self._int() == _ATOM_BLOCK:
                size = max(self._int(), 0) * 8
                blocks.append(_records(self._data[self._at : self._at + size]))
                self._at += size
            if sum(map(len, blocks)) == count:
                return np.concatenate(blocks)
            self._at = found + 4
        return None


def _records(block: bytes) -> Ints:
    """A row of id and group bits for each atom in one process's block of records."""
    lengths = memoryview(block[: len(block) // 8 * 8]).cast("d")
    starts, at = [], 0
    while at + _GROUP_BITS < len(lengths) and _GROUP_BITS < lengths[at] < len(lengths) + 1:
        starts.append(at)
        at += int(lengths[at])
    words = np.frombuffer(block, np.int64, len(lengths))
    return words.take(np.add.outer(np.array(starts, np.int64), [_ID, _GROUP_BITS]))


def _ids_with_bit(atoms: Ints | None, bit: int) -> Ints | None:
    """The sorted ids of the atoms that have this group bit set. None if the atoms are not known."""
    if atoms is None:
        return None
    ids, group_bits = atoms.T
    return np.sort(ids[(group_bits >> bit) & 1 == 1])
