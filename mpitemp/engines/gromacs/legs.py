"""What a TPR shows of a job's place among others: its settings, and the state that it started from."""

import contextlib
import dataclasses
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Ints, evenly_spaced
from mpitemp.errors import MpitempError
from mpitemp.readers.tpr.file import Tpr, read_tpr
from mpitemp.spelling import option

_OF_ONE_JOB = ("init_step", "nsteps", "tinit")
"""The parameters in which the jobs of one run differ."""
_ATOMS_COMPARED = 16
_PRINTED = 6e-4
"""How far a GRO file's three decimals may be from a position, in nm."""


class _Structure(NamedTuple):
    """A few of the positions in a GRO file."""

    atoms: int
    positions: Floats


def settings_of(tpr: Tpr) -> dict[str, str]:
    """What the jobs of one run have in common, as text, by the name that a message gives it."""
    run = tpr.parameters
    names = [field.name for field in dataclasses.fields(run) if field.name not in _OF_ONE_JOB]
    molecules = [(species.masses.tolist(), len(species.links.constraints), n) for species, n in tpr.system.blocks]
    groups = {kind: partition.names for kind, partition in tpr.system.groups.items()}
    settings = {name.replace("_", "-"): repr(getattr(run, name)) for name in names}
    return settings | {"molecules": _digest(repr(molecules).encode()), "groups": repr(groups)}


def check_alike(paths: Sequence[Path]) -> None:
    """Raises unless these TPR files are of jobs with the same settings."""
    remedy = f"Give {option('replay')} the files of one run."
    first = None
    for path in paths:
        tpr = read_tpr(path)
        if tpr is None:
            raise MpitempError(f"{paths[0]} and {paths[1]} are both TPR files.", remedy)
        settings = settings_of(tpr)
        first = first or settings
        if differing := [name for name in settings if settings[name] != first[name]]:
            raise MpitempError(
                f"{paths[0]} and {path} are both TPR files, and differ in {', '.join(differing)}.", remedy
            )


class FinalStructures:
    """The GRO files that a folder's jobs ended with. A TPR that holds one's positions was made from that job's end."""

    def __init__(self, paths: Sequence[Path]) -> None:
        sampled = {str(path): structure for path in paths if (structure := _sample_of(path))}
        self._by_atoms: dict[int, tuple[list[str], Floats]] = {}
        for atoms in {structure.atoms for structure in sampled.values()}:
            names = [name for name, structure in sampled.items() if structure.atoms == atoms]
            self._by_atoms[atoms] = names, np.array([sampled[name].positions for name in names])

    def read_by(self, tpr: Tpr) -> frozenset[str]:
        """The GRO files whose positions the TPR starts from."""
        if tpr.x is None or tpr.atoms not in self._by_atoms:
            return frozenset()
        names, positions = self._by_atoms[tpr.atoms]
        with contextlib.closing(tpr.file), np.errstate(all="ignore"):
            gaps = positions - tpr.vectors(tpr.x)[_rows(tpr.atoms)]
            if np.linalg.det(tpr.box) > 0:  # mdrun makes molecules whole in a GRO file, and not in a checkpoint.
                gaps -= np.round(gaps @ np.linalg.inv(tpr.box)) @ tpr.box
        share_same = (np.abs(gaps) < _PRINTED).all(axis=2).mean(axis=1)
        # grompp may place virtual sites anew.
        return frozenset(names[place] for place in np.flatnonzero(share_same >= 0.7))


def starting_state(tpr: Tpr) -> str:
    """A name for the TPR's positions and velocities. An extension by gmx convert-tpr has the same."""
    length = min(tpr.atoms, 1000) * 3 * tpr.real.itemsize
    with contextlib.closing(tpr.file):
        return _digest(b"".join(tpr.file.read(offset, length) for offset in (tpr.x, tpr.v) if offset is not None))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _rows(atoms: int) -> Ints:
    return evenly_spaced(atoms, _ATOMS_COMPARED)


def _sample_of(path: Path) -> _Structure | None:
    """Reads a few atoms from all over a GRO file that mdrun wrote, whose lines have one length. None for any other."""
    try:
        with path.open("rb") as file:
            file.readline()
            atoms, start = int(file.readline()), file.tell()
            width, positions = len(file.readline()), []
            for row in _rows(atoms).tolist():
                file.seek(start + row * width + 20)
                positions.append([float(file.read(8)) for _ in "xyz"])
    except (OSError, ValueError, OverflowError):
        return None
    return _Structure(atoms, np.array(positions)) if positions else None
