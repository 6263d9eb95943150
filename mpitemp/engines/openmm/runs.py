"""The runs in a folder. A script names its files as it likes, so they are paired by atom counts and clocks."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.engines.amber.prmtop import atoms_in
from mpitemp.engines.folder import Folder, opened_quietly
from mpitemp.engines.openmm.log import read_logs
from mpitemp.engines.openmm.structures import pdb_atoms, read_pdbx
from mpitemp.engines.openmm.system import OpenmmSystem, read_system
from mpitemp.errors import MpitempError, note
from mpitemp.model.simulation import FoundRun
from mpitemp.readers import registry as formats
from mpitemp.readers.protocol import TrajectoryInfo
from mpitemp.textfile import start_of

_OTHERS = (formats.NETCDF, formats.TRR)
"""What the reporters of ParmEd and MDAnalysis write, besides H5MD."""
_SAME = 1e-6
"""Two copies of a number, one in single precision."""


def find(folder: Folder) -> list[FoundRun]:
    found = [(path, folder.contents(path)) for path in folder.trajectories(formats.HDF5, formats.STATE, *_OTHERS)]
    held = {path: contents for path, contents in found if contents}
    if not held:
        return []
    # A damaged system is an error, since the run would otherwise go on without its masses and constraints.
    systems = [read_system(path) for path in folder.files("openmm", "system")]
    sizes = {len(system.masses) for system in systems}
    held = {path: each for path, each in held.items() if each.engine == "openmm" or each.atoms[0] in sizes}
    states = folder.trajectories(formats.STATE)
    if held.keys() - set(states):
        held = {path: contents for path, contents in held.items() if path not in states}
    elif unused := [path for path in folder.trajectories(formats.DCD, formats.HDF5) if not folder.contents(path)]:
        note(
            f"{str(folder.refusals[unused[0]]).splitlines()[0]}\n  That leaves only a saved state's one frame."
            " For a series, add mdtraj.reporters.HDF5Reporter(..., velocities=True) to the run."
        )
    logs = {path: read_logs([path]) for path in folder.files("openmm", "log")}
    integrators = folder.files("openmm", "integrator")
    runs = []
    for path, contents in held.items():
        others = (*_named_like(path, integrators), *_logs_of(path, contents, logs))
        for system in _systems_of(path, int(contents.atoms[0]), systems):
            replay = (system.path, *others) if system else others
            if system and len(system.masses) > contents.atoms[0]:
                note(
                    f"{path} has {contents.atoms[0]:,} of the {len(system.masses):,} particles in {system.path}."
                    " If the reporter had an atomSubset, no file says which they are: --subset does."
                )
            top = _topology(folder, path, contents, system)
            runs.append(FoundRun((path,), replay, top, single_frame=path in states))
    return runs


def _named_like(path: Path, candidates: Sequence[Path]) -> list[Path]:
    """Those that share the most words with it: prod_system.xml rather than equil_system.xml, for prod.h5."""

    def words(file: Path) -> set[str]:
        return set(re.findall(r"[a-z]+|\d+", file.stem.lower()))

    shared = [len(words(path) & words(each)) for each in candidates]
    return [each for each, count in zip(candidates, shared, strict=True) if count == max(shared)]


def _systems_of(path: Path, atoms: int, systems: Sequence[OpenmmSystem]) -> Sequence[OpenmmSystem | None]:
    """Each that would give another temperature is a run of its own, for the user to choose from."""
    fitting = [each for each in systems if len(each.masses) == atoms]
    fitting = fitting or [each for each in systems if len(each.masses) > atoms]  # an atomSubset
    named = _named_like(path, [each.path for each in fitting])
    distinct: list[OpenmmSystem] = []
    for each in fitting:
        if each.path in named and not any(map(each.counts_like, distinct)):
            distinct.append(each)
    return distinct or [None]


def _logs_of(path: Path, contents: TrajectoryInfo, logs: dict[Path, dict[str, Floats]]) -> list[Path]:
    """Those that cover its frames. Of several, those that hold its own energies, or else have its name."""

    def covers(table: dict[str, Floats]) -> bool:
        if "step" in table and contents.steps is not None:
            return _any_shared(table["step"], contents.steps, 0)
        return "time" not in table or contents.times is None or _any_shared(table["time"], contents.times, _SAME)

    fitting = [log for log, table in logs.items() if table.keys() & {"energy", "temperature"} and covers(table)]
    if len(fitting) > 1 and (energies := _stored_energies(path)) is not None:
        own = [log for log in fitting if _any_shared(logs[log].get("energy", np.empty(0)), energies[:20], _SAME / 8)]
        fitting = own or fitting
    return _named_like(path, fitting)


def _any_shared(listed: Array, sought: Array, tolerance: float) -> bool:
    ordered = np.sort(listed)
    first = np.searchsorted(ordered, sought - tolerance * np.abs(sought))
    return bool((np.searchsorted(ordered, sought + tolerance * np.abs(sought), side="right") > first).any())


def _stored_energies(path: Path) -> Floats | None:
    with opened_quietly(path) as reader:
        return next((each.values for each in reader.reported() if each.quantity == "kinetic energy"), None)


def _topology(folder: Folder, path: Path, contents: TrajectoryInfo, system: OpenmmSystem | None) -> Path | None:
    """Names for a system, unless the trajectory has them all; or masses, where no system was saved."""
    atoms = len(system.masses) if system else int(contents.atoms[0])
    if system and contents.atoms[0] == atoms and contents.has_topology:
        return None
    fitting = [each for each, count in _structures(folder, with_masses=system is None) if count == atoms]
    fitting = _named_like(path, fitting)
    if system is None and len(fitting) > 1:  # They may differ in their masses.
        return None
    return min(fitting, key=lambda each: each.stat().st_size, default=None)


def _structures(folder: Folder, with_masses: bool) -> Iterator[tuple[Path, int | None]]:
    """With their numbers of atoms."""
    for path in folder.paths:
        with contextlib.suppress(MpitempError):
            if with_masses:
                if path in folder.files("amber", "prmtop"):
                    yield path, atoms_in(path)
                elif count := re.search(r"^ *(\d{1,12}) +!NATOM", start_of(path), re.M):
                    yield path, int(count[1])
            elif path in folder.files("openmm", "PDBx"):
                yield path, len(read_pdbx(path))
            elif path.suffix.lower() in (".pdb", ".ent"):
                yield path, pdb_atoms(path)
