"""All the runs of a folder, and which of them the user means."""

import fnmatch
import importlib.util
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from mpitemp.engines import pairing
from mpitemp.engines.catalogue import part_of
from mpitemp.engines.folder import Folder
from mpitemp.engines.segments import Lineage, with_chains_joined
from mpitemp.errors import Doubt, MpitempError
from mpitemp.model.found_run import FoundRun, Reason
from mpitemp.readers import registry as formats
from mpitemp.readers.messages import listed
from mpitemp.readers.unread import UnreadFile, UnreadState
from mpitemp.textfile import start_of

_LAST_RESORT = (formats.MDANALYSIS, formats.TPR)
"""What only MDAnalysis reads is slow to open, and is seldom more than one frame. A TPR is of a run not yet begun."""
_QUICK_TO_INDEX = (formats.TRR, formats.NETCDF, formats.HDF5, formats.GSD)
_DUMPED_VELOCITY = re.compile(r"^ITEM: ATOMS .*\bvx\b", re.M)


class FolderRuns:
    """A folder's runs. Each method gives those that fit one way of asking; if there are several, the user chooses."""

    def __init__(self, path: Path) -> None:
        self._folder = folder = Folder(path)
        self._jobs = _jobs_of_engines(folder)
        """Each job that is no copy of another's frames, with or without velocities."""
        self._strays: list[FoundRun] = []
        """The trajectories that no engine claims, where others are claimed."""
        if any(run.is_series for run in self._jobs):
            self._strays = _strays(folder, self._jobs)
        else:
            self._jobs += _bare_runs(folder, self._jobs)
        self._copies: dict[Path, FoundRun] = {}
        """The job that each copy was made from."""
        self._set_copies_aside()

    def _set_copies_aside(self) -> None:
        suspects = [run for run in (*self._jobs, *self._strays) if run.is_series and run.may_be_copy]
        originals = [run for run in self._jobs if run.is_series and not run.may_be_copy]
        if not suspects or not originals:
            return
        from mpitemp.engines.copies import original_of

        for path in dict.fromkeys(run.trajectory[0] for run in suspects if len(run.trajectory) == 1):
            if original := original_of(path, originals, self._folder):
                self._copies[path] = original
        self._jobs = [run for run in self._jobs if self._copies.keys().isdisjoint(run.trajectory)]
        self._strays = [run for run in self._strays if self._copies.keys().isdisjoint(run.trajectory)]

    def unasked(self) -> list[FoundRun]:
        """The runs that the folder alone stands for. Each has a doubt for every other run that gave way to it."""
        runs = with_chains_joined(self._jobs)
        lineage = Lineage(runs)
        offered = [number for number, run in enumerate(runs) if run.is_series] or _last_states(runs, lineage)
        if not offered:
            raise _no_run_in(self._folder, runs)
        others = set(range(len(runs))).difference(offered)
        for number in offered:
            if others:
                others -= lineage.preparations(number)
            if others and runs[number].single_frame:
                others -= lineage.ancestors(number)
        doubts = _doubts_of_passing_over([runs[number] for number in sorted(others)], self._strays)
        if runs[offered[0]].single_frame:
            unread = [error for error in self._folder.refusals.values() if isinstance(error, UnreadFile)]
            series = [error for error in unread if not isinstance(error, UnreadState)]
            doubts += tuple(Doubt(error.problem, error.remedy, cleared_by="nothing") for error in series[:1])
        return [runs[number]._replace(passed_over=doubts) for number in offered]

    def named(self, name: str) -> list[FoundRun]:
        """The runs of this name: a whole chain before one of its jobs, and a run's own name before that of a file."""
        copies = [run for path in self._copies if pairing.name_of(path) == name for run in self.holding([path])]
        for runs in (with_chains_joined(self._jobs), self._jobs, self._strays):
            if found := [run for run in runs if run.name == name]:
                return self._most_frames(found)
        found = [run for run in self._jobs if name in map(pairing.name_of, run.replay)]
        return copies or self._most_frames(with_chains_joined(found))

    def described_by(self, files: Collection[Path]) -> list[FoundRun]:
        """The runs that any of these resolved paths describes or reports."""
        own = [run for run in self._jobs if run.trajectory and any(path.resolve() in files for path in run.replay)]
        if len(own) == len([run for run in self._jobs if run.trajectory]):  # A file that all share chooses none.
            return []
        return self._most_frames(with_chains_joined(own))

    def holding(self, trajectory: Sequence[Path]) -> list[FoundRun]:
        """The runs that these files of the folder are all part of, or a copy of, with just those files' frames."""
        if len(trajectory) == 1 and trajectory[0] in self._copies:
            first = self._copies[trajectory[0]].trajectory[0]
            runs = [run._replace(positions=()) for run in with_chains_joined(self._jobs) if first in run.trajectory]
        else:
            wanted = set(trajectory)
            runs = with_chains_joined([run for run in self._jobs if _held(run, wanted)])
            runs = [run for run in runs if _held(run, wanted) == wanted]
        return [run._replace(trajectory=tuple(trajectory), choices=run.choices[1:], doubts=()) for run in runs]

    def _most_frames(self, runs: list[FoundRun]) -> list[FoundRun]:
        """Those with a series of frames, or else those with one. Raises if none has any."""
        usable = [run for run in runs if run.is_series] or [run for run in runs if run.trajectory]
        if runs and not usable:
            raise _no_run_in(self._folder, runs)
        return usable


def _jobs_of_engines(folder: Folder) -> list[FoundRun]:
    runs: list[FoundRun] = []
    for engine in folder.engines():
        if importlib.util.find_spec(f"mpitemp.engines.{engine}.runs"):
            runs += part_of(engine, "runs").find(folder)
    return runs


def _held(run: FoundRun, paths: set[Path]) -> set[Path]:
    """Those of the paths that are among a run's trajectory files, or fit their patterns."""
    held = paths.intersection(run.trajectory)
    for pattern in run.trajectory:
        if "*" in pattern.name or "%" in pattern.name:
            wildcards = pattern.name.replace("[", "[[]").replace("%", "*")
            held |= {path for path in paths if fnmatch.fnmatchcase(path.name, wildcards)}
    return held


def _bare_run(path: Path, frames: int) -> FoundRun:
    run = pairing.run_of(pairing.offer("trajectory", Reason.CONTENTS, [path]), single_frame=frames == 1)
    return run._replace(may_be_copy=True)


def _bare_runs(folder: Folder, known: Sequence[FoundRun]) -> list[FoundRun]:
    """A run with no other file for each trajectory with velocities, where no engine has found a series of frames."""
    taken = {path for run in known for path in run.trajectory}
    quick = [path for path, format in folder.formats.items() if format not in _LAST_RESORT and path not in taken]
    frames = {path: len(contents.atoms) for path, contents in folder.with_velocities(quick).items()}
    if not frames and not known:
        slow = folder.with_velocities(folder.trajectories(*_LAST_RESORT))
        frames = {path: len(contents.atoms) for path, contents in slow.items()}
    # An engine that found restarts has already chosen among them.
    return [_bare_run(path, count) for path, count in frames.items() if count > 1 or not taken]


def _strays(folder: Folder, known: Sequence[FoundRun]) -> list[FoundRun]:
    """A run with no other file for each series of velocities that no engine has accounted for."""
    paths = set(folder.trajectories(formats.DUMP, *_QUICK_TO_INDEX))
    for run in known:
        paths -= _held(run, paths)
        paths.difference_update(run.positions, run.other_files)
        paths.difference_update(candidate.path for choice in run.choices for candidate in choice.passed_over)
    strays = []
    for path in sorted(paths):
        if folder.formats[path] is formats.DUMP:
            is_series = _dumps_velocities(path)
        else:
            contents = folder.contents(path)
            is_series = contents is not None and len(contents.atoms) > 1
        if is_series:
            strays.append(_bare_run(path, frames=2))
    return strays


def _dumps_velocities(path: Path) -> bool:
    """Whether a text dump begins with velocities. To index a dump is to read it, so only its start is looked at."""
    try:
        return _DUMPED_VELOCITY.search(start_of(path)) is not None
    except MpitempError:
        return False


def _last_states(runs: Sequence[FoundRun], lineage: Lineage) -> list[int]:
    """The numbers of the runs of a single frame, less those that another of them went on from."""
    states = [number for number, run in enumerate(runs) if run.trajectory]
    continued = set[int]().union(*map(lineage.parents, states))
    for number in [number for number in states if number not in continued]:
        continued |= lineage.ancestors(number)
    return [number for number in states if number not in continued] or states


def _doubts_of_passing_over(others: Sequence[FoundRun], strays: Sequence[FoundRun]) -> tuple[Doubt, ...]:
    """The doubts that runs without a series of frames leave, and trajectories without a run's files.

    A saved state that no job's files go with is not a run.
    """
    remedy = "To say which run you mean, give its name or its trajectory in place of the folder."
    problems = []
    if jobs := [run for run in others if run.leg or run.lack]:
        last = jobs[-1]
        why = last.lack.problem if last.lack else f"it has velocities only in the one frame of {last.trajectory[0]}."
        if len(jobs) == 1:
            problems.append(f"another run, {last.name}, is passed over: {why}")
        else:
            problems.append(f"other runs are passed over: {listed([run.name for run in jobs])}. Of the last, {why}")
    if strays:
        files = listed([str(run.trajectory[0]) for run in strays])
        problems.append(f"the velocities in {files} are passed over, as no log or input here goes with them.")
    return tuple(Doubt(problem, remedy, cleared_by="nothing") for problem in problems)


def _no_run_in(folder: Folder, jobs: Sequence[FoundRun]) -> MpitempError:
    """The error for a folder with no velocities. It quotes why up to three of its jobs or trajectories give none."""
    refusals = [run.lack for run in jobs if run.lack]
    if not refusals:
        refusals = [error for path, error in folder.refusals.items() if folder.formats.get(path) not in _LAST_RESORT]
    refusals = refusals or list(folder.refusals.values())
    unread = [error for error in folder.refusals.values() if isinstance(error, UnreadFile)]
    refusals = unread[:2] + [error for error in refusals if error not in unread]
    remedy = "`mpitemp formats` lists what can be read. Subfolders are not searched: for runs in those, give */."
    if refusals:
        remedy = "\n  ".join(str(error) for error in refusals[:3])
    where = folder.path / jobs[0].name if len(jobs) == 1 else folder.path
    readable = " in a layout that mpitemp reads" if unread else ""
    return MpitempError(f"{where} holds no trajectory with velocities{readable}.", remedy)
