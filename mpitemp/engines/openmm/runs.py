"""The runs in a folder. A script names its files as it likes, so they are paired by atom counts and clocks."""

import contextlib
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.engines import pairing
from mpitemp.engines.amber.prmtop import atoms_in
from mpitemp.engines.folder import Folder, opened_quietly
from mpitemp.engines.openmm.log import read_logs
from mpitemp.engines.openmm.structures import pdb_atoms, read_pdbx
from mpitemp.engines.openmm.system import OpenmmSystem, read_system
from mpitemp.errors import MpitempError, note
from mpitemp.model.found_run import Choice, FoundRun, Reason
from mpitemp.readers import registry as formats
from mpitemp.readers.protocol import TrajectoryInfo
from mpitemp.spelling import option
from mpitemp.textfile import start_of

_OTHERS = (formats.NETCDF, formats.TRR)
"""What the reporters of ParmEd and MDAnalysis write, besides H5MD."""
_SAME = 1e-6
"""The relative gap between two copies of a number, one of them in single precision."""


def find(folder: Folder) -> list[FoundRun]:
    """A run for each of OpenMM's trajectories, and each distinct system that fits it."""
    trajectories = folder.with_velocities(folder.trajectories(formats.HDF5, formats.STATE, *_OTHERS))
    if not trajectories:
        return []
    # A damaged system is an error, since the run would otherwise go on without its masses and constraints.
    systems = [read_system(path) for path in folder.files("openmm", "system")]
    own = [path for path, contents in trajectories.items() if _is_openmms(contents, systems)]
    states = [path for path in own if folder.formats[path] is formats.STATE]
    series = [path for path in own if path not in states]
    if not series:
        _note_trajectory_without_velocities(folder)
    logs = {path: read_logs([path]) for path in folder.files("openmm", "log")}
    runs = [run for path in series or states for run in _runs_of(path, folder, systems, logs)]
    if series:
        return [run._replace(passed_over=tuple(states)) for run in runs]
    return runs


def _is_openmms(contents: TrajectoryInfo, systems: Sequence[OpenmmSystem]) -> bool:
    """Whether a trajectory says that OpenMM wrote it, or has as many atoms as one of the saved systems."""
    return contents.engine == "openmm" or any(len(system.masses) == contents.atoms[0] for system in systems)


def _note_trajectory_without_velocities(folder: Folder) -> None:
    unusable = [path for path in folder.trajectories(formats.DCD, formats.HDF5) if not folder.contents(path)]
    if unusable:
        note(
            f"{folder.refusals[unusable[0]].problem}\n  That leaves only a saved state's one frame."
            " For a series, add mdtraj.reporters.HDF5Reporter(..., velocities=True) to the run."
        )


def _runs_of(
    path: Path, folder: Folder, systems: Sequence[OpenmmSystem], logs: dict[Path, dict[str, Floats]]
) -> list[FoundRun]:
    """The runs of one trajectory. Each system that would give another temperature makes one, for the user to choose."""
    contents = folder.readers[path].contents
    atoms = int(contents.atoms[0])
    trajectory = pairing.offer("trajectory", Reason.CONTENTS, [path])
    integrators = pairing.offer("integrator", Reason.ONLY_FIT, folder.files("openmm", "integrator"))
    others = [pairing.most_alike(integrators, path), _logs_of(path, contents, logs)]
    is_state = folder.formats[path] is formats.STATE
    fitting = _fitting_systems(path, atoms, systems)
    if not fitting.chosen:
        return [pairing.run_of(trajectory, others, _structure_with_masses(folder, path, atoms), single_frame=is_state)]
    runs = []
    for system in _distinct([system for system in systems if system.path in fitting.paths]):
        particles = len(system.masses)
        if particles > atoms:
            note(
                f"{path} has {atoms:,} of the {particles:,} particles in {system.path}."
                f" If the reporter had an atomSubset, no file says which they are: {option('subset')} does."
            )
        names_all_particles = particles == atoms and contents.has_topology
        top = pairing.NOTHING if names_all_particles else _structure_with_names(folder, path, particles)
        chosen = pairing.keep(fitting, [system.path], Reason.ARBITRARY)
        runs.append(pairing.run_of(trajectory, [chosen, *others], top, single_frame=is_state))
    return runs


def _fitting_systems(path: Path, atoms: int, systems: Sequence[OpenmmSystem]) -> Choice:
    """The systems with a trajectory's atoms, or else with more; and of those, the ones named most like it."""
    same = pairing.offer("system", Reason.CONTENTS, [each.path for each in systems if len(each.masses) == atoms])
    # A reporter with an atomSubset writes fewer atoms than the system has.
    larger = pairing.offer("system", Reason.ONLY_FIT, [each.path for each in systems if len(each.masses) > atoms])
    return pairing.most_alike(pairing.prefer(same, larger), path)


def _distinct(systems: Sequence[OpenmmSystem]) -> list[OpenmmSystem]:
    """Leaves out each system that gives the same temperature as an earlier one."""
    distinct: list[OpenmmSystem] = []
    for system in systems:
        if not any(system.counts_like(other) for other in distinct):
            distinct.append(system)
    return distinct


def _logs_of(path: Path, contents: TrajectoryInfo, logs: dict[Path, dict[str, Floats]]) -> Choice:
    """The logs that cover a trajectory's frames. Of several, those with its own energies, and then with its name."""
    fitting = [log for log, table in logs.items() if _covers(table, contents)]
    choice = pairing.offer("log", Reason.CONTENTS, fitting)
    energies = _stored_energies(path) if len(fitting) > 1 else None
    if energies is not None:
        first_energies = energies[:20]

        def shares_energies(log: Path) -> bool:
            return _any_shared(logs[log].get("energy", np.empty(0)), first_energies, _SAME / 8)

        choice = pairing.best(choice, shares_energies, Reason.CONTENTS)
    return pairing.most_alike(choice, path)


def _covers(log: dict[str, Floats], contents: TrajectoryInfo) -> bool:
    """Whether a log has a temperature or an energy at any frame. With no clock in common, it is taken to."""
    if "energy" not in log and "temperature" not in log:
        return False
    if "step" in log and contents.steps is not None:
        return _any_shared(log["step"], contents.steps, 0)
    if "time" in log and contents.times is not None:
        return _any_shared(log["time"], contents.times, _SAME)
    return True


def _any_shared(listed: Array, sought: Array, tolerance: float) -> bool:
    """Whether any of the sought values is among those listed, within a relative tolerance."""
    ordered = np.sort(listed)
    first = np.searchsorted(ordered, sought - tolerance * np.abs(sought))
    return bool((np.searchsorted(ordered, sought + tolerance * np.abs(sought), side="right") > first).any())


def _stored_energies(path: Path) -> Floats | None:
    """The kinetic energies that a trajectory holds beside its frames, if it does."""
    with opened_quietly(path) as reader:
        for series in reader.reported():
            if series.quantity == "kinetic energy":
                return series.values
    return None


def _structure_with_names(folder: Folder, trajectory: Path, atoms: int) -> Choice:
    """A PDB or PDBx file with this many atoms, to give a system's particles their names."""
    fitting = _with_atoms(folder, atoms, _atoms_with_names)
    return pairing.smallest(pairing.most_alike(fitting, trajectory))


def _structure_with_masses(folder: Folder, trajectory: Path, atoms: int) -> Choice:
    """A prmtop or PSF with this many atoms, where no system was saved. Of two it takes neither: masses may differ."""
    fitting = _with_atoms(folder, atoms, _atoms_with_masses)
    return pairing.only(pairing.most_alike(fitting, trajectory))


def _with_atoms(folder: Folder, atoms: int, count_atoms: Callable[[Folder, Path], int | None]) -> Choice:
    """Offers as a topology each file in which `count_atoms` finds this many."""
    fitting = []
    for path in folder.paths:
        with contextlib.suppress(MpitempError):
            if count_atoms(folder, path) == atoms:
                fitting.append(path)
    return pairing.offer("topology", Reason.CONTENTS, fitting)


def _atoms_with_masses(folder: Folder, path: Path) -> int | None:
    """The number of atoms in a prmtop or a PSF; None for any other file."""
    if path in folder.files("amber", "prmtop"):
        return atoms_in(path)
    heading = re.search(r"^ *(\d{1,12}) +!NATOM", start_of(path), re.M)
    return int(heading[1]) if heading else None


def _atoms_with_names(folder: Folder, path: Path) -> int | None:
    """The number of atoms in a PDBx or a PDB file; None for any other file."""
    if path in folder.files("openmm", "PDBx"):
        return len(read_pdbx(path))
    return pdb_atoms(path) if path.suffix.lower() in (".pdb", ".ent") else None
