"""The runs in a folder. A script names its files as it likes, so they are paired by atom counts and clocks."""

import contextlib
import hashlib
import re
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import compress
from pathlib import Path
from typing import TypeAlias

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.engines import pairing
from mpitemp.engines.amber.prmtop import atoms_in
from mpitemp.engines.folder import Folder, opened_quietly
from mpitemp.engines.openmm.log import read_logs
from mpitemp.engines.openmm.structures import pdb_atoms, read_pdbx
from mpitemp.engines.openmm.system import OpenmmSystem, read_system
from mpitemp.engines.segments import leg_of_frames
from mpitemp.errors import Doubt, MpitempError
from mpitemp.model.found_run import Choice, FoundRun, Leg, Reason
from mpitemp.readers import registry as formats
from mpitemp.readers.messages import NoVelocities, NoWholeFrame
from mpitemp.readers.protocol import TrajectoryInfo
from mpitemp.spelling import option
from mpitemp.textfile import read_text, start_of
from mpitemp.units import PICOSECOND

_OTHERS = (formats.NETCDF, formats.TRR)
"""What the reporters of ParmEd and MDAnalysis write, besides H5MD."""
_SAME = 1e-6
"""The relative gap between two copies of a number, one of them in single precision."""
_OF_ONE_JOB = re.compile(r'<[ABC] [^>]*>|\b(randomSeed|openmmVersion)="[^"]*"')
_Tables: TypeAlias = dict[Path, dict[str, Floats]]
"""The columns of each log."""


def find(folder: Folder) -> list[FoundRun]:
    """A run for each of OpenMM's trajectories, and each distinct system that fits it."""
    trajectories = folder.with_velocities(folder.trajectories(formats.HDF5, formats.STATE, *_OTHERS))
    if not trajectories:
        return []
    project = _OpenmmFolder(folder)
    own = [path for path, contents in trajectories.items() if _is_openmms(contents, project.systems)]
    states = [path for path in own if folder.formats[path] is formats.STATE]
    series = [path for path in own if path not in states]
    runs = [run for path in series or states for run in project.runs_of(path)]
    if not series:
        return [_beside_unusable_trajectory(run, folder) for run in runs]
    return runs + project.runs_without_velocities(runs)


def _is_openmms(contents: TrajectoryInfo, systems: Sequence[OpenmmSystem]) -> bool:
    """Whether a trajectory says that OpenMM wrote it, or has as many atoms as one of the saved systems."""
    return contents.engine == "openmm" or any(len(system.masses) == contents.atoms[0] for system in systems)


def _beside_unusable_trajectory(run: FoundRun, folder: Folder) -> FoundRun:
    """A saved state's run, which says why the folder's trajectory is not used. If that is damaged, it is a doubt."""
    unusable = [path for path in folder.trajectories(formats.DCD, formats.HDF5) if not folder.contents(path)]
    if not unusable:
        return run
    error = folder.refusals[unusable[0]]
    if folder.formats[unusable[0]] is formats.HDF5 and not isinstance(error, NoVelocities | NoWholeFrame):
        return run._replace(doubts=(Doubt(f"{unusable[0]} is passed over: {error.problem}", error.remedy, "nothing"),))
    message = (
        f"{error.problem}\n  That leaves only a saved state's one frame."
        " For a series, add mdtraj.reporters.HDF5Reporter(..., velocities=True) to the run."
    )
    return run._replace(notes=(*run.notes, message))


class _OpenmmFolder:
    """A folder's systems, integrators and logs, each read once for all its trajectories."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        # A damaged system is an error, since the run would otherwise go on without its masses and constraints.
        self.systems = [read_system(path) for path in folder.files("openmm", "system")]
        self._logs = {path: read_logs([path]) for path in folder.files("openmm", "log")}
        self._reach = {clock: _reach_of(self._logs, clock) for clock in ("step", "time")}
        self._has_one_series = sum(len(reader.contents.atoms) > 1 for reader in folder.readers.values()) < 2
        self._with_atoms = cache(partial(_with_atoms, folder))
        self._settings_in = cache(_settings_in)

    def runs_of(self, path: Path) -> list[FoundRun]:
        """The runs of one trajectory. Each system that would give another temperature makes one."""
        contents = self._folder.readers[path].contents
        atoms = int(contents.atoms[0])
        trajectory = pairing.offer("trajectory", Reason.CONTENTS, [path])
        others = [self._integrators_of(path), _logs_of(path, contents, self._logs_near(contents))]
        is_state = self._folder.formats[path] is formats.STATE
        fitting = _fitting_systems(path, atoms, self.systems)
        runs = []
        if not fitting.chosen:
            top = pairing.only(pairing.most_alike(self._with_atoms(atoms, _atoms_with_masses), path))
            runs.append(pairing.run_of(trajectory, others, top, single_frame=is_state))
        for system in _distinct([system for system in self.systems if system.path in fitting.paths]):
            particles = len(system.masses)
            top = pairing.NOTHING
            if particles != atoms or not contents.has_topology:
                named = pairing.most_alike(self._with_atoms(particles, _atoms_with_names), path)
                top = pairing.harmless(pairing.smallest(named))
            run = pairing.run_of(trajectory, [self._choice_of(system, fitting), *others], top, single_frame=is_state)
            runs.append(run._replace(notes=_notes_of_subset(path, atoms, system)))
        return [run._replace(leg=self._leg_of(run), may_be_copy=contents.engine != "openmm") for run in runs]

    def _integrators_of(self, path: Path) -> Choice:
        """The integrators that are named most like a trajectory. What all of them have in common is no guess."""
        integrators = pairing.offer("integrator", Reason.ONLY_FIT, self._folder.files("openmm", "integrator"))
        choice = pairing.most_alike(integrators, path)
        are_alike = len(set(map(self._settings_in, integrators.paths))) == 1
        return pairing.harmless(choice) if are_alike or not choice.passed_over else choice

    def _choice_of(self, system: OpenmmSystem, fitting: Choice) -> Choice:
        """One of the fitting systems. It is a guess only if a rival that counts otherwise gets no run of its own."""
        choice = pairing.keep(fitting, [system.path], Reason.ARBITRARY)
        dropped = [other for other in self.systems if other.path not in fitting.paths]
        rivals = [other for other in dropped if len(other.masses) == len(system.masses)]
        return pairing.harmless(choice) if all(map(system.counts_like, rivals)) else choice

    def _logs_near(self, contents: TrajectoryInfo) -> _Tables:
        """The logs but for those that are wholly before or after the frames, which are most of a long chain's."""
        is_near = np.zeros(len(self._logs), bool)
        has_clock = is_near.copy()
        for clock, readings in (("step", contents.steps), ("time", contents.times)):
            if readings is not None:
                first, last = self._reach[clock]
                has_clock |= ~np.isnan(first)
                is_near |= (first <= readings.max() * (1 + _SAME)) & (last >= readings.min() * (1 - _SAME))
        return dict(compress(self._logs.items(), is_near | ~has_clock))

    def _leg_of(self, run: FoundRun) -> Leg | None:
        """The leg that a trajectory's times show, with the settings of its system and integrator."""
        contents = self._folder.readers[run.trajectory[0]].contents
        if contents.times is None or contents.time_unit is None:
            return None
        files = [path for path in run.replay if path not in self._logs]
        if self._has_one_series:  # With nothing to join, a large system need not be read again.
            files = []
        settings = (int(contents.atoms[0]), contents.format, frozenset(map(self._settings_in, files)))
        return leg_of_frames(contents.times * (contents.time_unit / PICOSECOND), settings)

    def runs_without_velocities(self, runs: Sequence[FoundRun]) -> list[FoundRun]:
        """A run for each log that goes with none of these runs, if some trajectory here has only positions.

        No file says which run led to which. A log that ends before they do is taken for an equilibration's.
        """
        folder = self._folder
        taken = {path for run in runs for path in run.replay}
        spare = {path: table for path, table in self._logs.items() if path not in taken}
        candidates = folder.trajectories(formats.DCD, formats.HDF5, formats.NETCDF, formats.MDANALYSIS) if spare else []
        if not any(folder.formats[path] is formats.MDANALYSIS or not folder.contents(path) for path in candidates):
            return []
        own = [table for path, table in self._logs.items() if path in taken]
        last_frame = max((run.leg.ends for run in runs if run.leg), default=-np.inf)
        last = {"time": last_frame, "step": max((np.nanmax(each["step"]) for each in own if "step" in each), default=0)}
        silent = []
        for path, table in spare.items():
            clock = next((clock for clock in last if clock in table), None)
            if clock and np.nanmax(table[clock]) >= last[clock] * (1 - _SAME) and not _repeats_any(table, own):
                lack = MpitempError(f"no trajectory with velocities goes with {path}.")
                leg = Leg(None, np.inf, np.inf, np.inf)
                silent.append(FoundRun((), (path,), name=pairing.name_of(path), leg=leg, lack=lack))
        return silent


def _reach_of(logs: _Tables, clock: str) -> tuple[Floats, Floats]:
    """The least and the most that each log has of a clock; NaN for one that lacks it."""
    columns = [table.get(clock, np.full(1, np.nan)) for table in logs.values()]
    return np.array([np.fmin.reduce(each) for each in columns]), np.array([np.fmax.reduce(each) for each in columns])


def _repeats_any(table: dict[str, Floats], others: Sequence[dict[str, Floats]]) -> bool:
    """Whether a log has the numbers of one of the others, as a job's saved output has those of its log."""
    pairs = [
        (table[name], other[name])
        for other in others
        for name in ("energy", "temperature")
        if name in table and name in other
    ]
    return any(_any_shared(one, other[~np.isnan(other)], 0) for one, other in pairs)


def _settings_in(path: Path) -> bytes:
    """A digest of a saved system or integrator, less the box and the seeds, which change from job to job."""
    return hashlib.sha256(_OF_ONE_JOB.sub("", read_text(path)).encode()).digest()


def _notes_of_subset(path: Path, atoms: int, system: OpenmmSystem) -> tuple[str, ...]:
    if atoms == len(system.masses):
        return ()
    return (
        f"{path} has {atoms:,} of the {len(system.masses):,} particles in {system.path}."
        f" If the reporter had an atomSubset, no file says which they are: {option('subset')} does.",
    )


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


def _logs_of(path: Path, contents: TrajectoryInfo, logs: _Tables) -> Choice:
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
