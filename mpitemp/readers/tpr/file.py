"""A TPR as a whole: header, box, topology, x, v and run parameters. What has a value for every atom stays on disk."""

import re
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.errors import MpitempError
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.readers.tpr.cursor import Cursor
from mpitemp.readers.tpr.parameters import Parameters, read_parameters
from mpitemp.readers.tpr.system import System, read_system

_OLDEST_VERSION, NEWEST_VERSION = 100, 138
"""The versions of the format that are known: those of GROMACS 5.0 to 2026."""
_PACKED_VERSION, _PACKED_GENERATION = 119, 27


@dataclass(frozen=True, eq=False)
class Tpr:
    file: RawFile
    version: int
    branch: str
    """The tag of the format, which is "release" unless a branch of GROMACS has changed it."""
    atoms: int
    real: np.dtype
    box: Floats
    """The box vectors, (3, 3), in nm."""
    system: System
    x: int | None
    """Where the positions begin, and `v` the velocities."""
    v: int | None
    parameters: Parameters

    @property
    def is_excerpt(self) -> bool:
        """Whether the file holds only some of a system's atoms.

        gmx convert-tpr -n makes some atoms into one molecule, and keeps the groups and counts of them all.
        """
        (species, count), *others = self.system.blocks
        most = 3 * species.real.sum() - len(species.links.constraints)
        return count == 1 and not others and bool(self.parameters.nrdf.sum() > most + 0.5)

    def vectors(self, offset: int) -> Floats:
        stored = np.empty((self.atoms, 3), self.real)
        self.file.read_into(stored.reshape(-1).view(np.uint8), offset)
        with np.errstate(invalid="ignore"):
            return stored.astype(np.float64)


def version_of(path: Path) -> int | None:
    """The version of a TPR's format; None if it is compressed."""
    with closing(RawFile(path)) as file:
        if not re.match(rb"\0\0\0.\0\0\0.VERSION", file.read(0, 15), re.DOTALL):
            return None
        cursor = Cursor(file)
        cursor.text()
        _, version = cursor.take("ii")
    return int(version)


def read_tpr(path: Path) -> Tpr | None:
    """Read a TPR file; None if it is left to MDAnalysis: compressed, older than GROMACS 5.0, or of an unknown layout.

    A new version of the format seldom moves much, so one that is not known is tried.
    """
    version = version_of(path)
    if version is None or version < _OLDEST_VERSION:
        return None
    try:
        return _read(path)
    except MpitempError:
        if version > NEWEST_VERSION:
            return None
        raise


def _read(path: Path) -> Tpr:
    cursor = Cursor(RawFile(path))
    cursor.text()
    width, cursor.version, generation = cursor.take("iii")
    cursor.require(width in (4, 8), "its precision is neither single nor double")
    cursor.real = "f" if width == 4 else "d"
    branch = cursor.text()
    atoms, thermostats = cursor.count(), cursor.count()
    cursor.skip("ir")
    has_parameters, has_system, has_x, has_v, has_f, has_box = (cursor.flag() for _ in range(6))
    cursor.require(has_parameters and has_system and atoms, "it lacks its atoms or its run parameters")
    if cursor.version >= _PACKED_VERSION and generation >= _PACKED_GENERATION:
        (size,) = cursor.take("q")
        if 4 * size == cursor.file.size - cursor.at:
            raise MpitempError(f"{path} is from a beta of GROMACS 2020.", "Make it anew with a release's gmx grompp.")
        cursor.require(size <= cursor.file.size - cursor.at, "it is shorter than its header says")
        cursor.packed = True
    box = np.reshape(cursor.take("27r")[:9] if has_box else np.zeros(9), (3, 3))
    cursor.skip("r", thermostats)
    system = read_system(cursor, atoms)
    x, v, _ = (cursor.skip("rrr", atoms) if held else None for held in (has_x, has_v, has_f))
    parameters = read_parameters(cursor, system.groups)
    cursor.file.close()
    return Tpr(cursor.file, cursor.version, branch, atoms, cursor.dtype("r"), box, system, x, v, parameters)
