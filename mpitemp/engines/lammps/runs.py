"""The runs in a folder: each dump with velocities, and the logs or the script whose commands wrote it."""

import glob
import os
import re
from pathlib import Path
from typing import NamedTuple

from mpitemp.engines import pairing
from mpitemp.engines.folder import Folder
from mpitemp.engines.lammps.commands.dumps import Dump
from mpitemp.engines.lammps.describe import history_of
from mpitemp.engines.lammps.flags import Flags
from mpitemp.engines.lammps.legs import JobFiles, files_of_job, leg_of
from mpitemp.engines.lammps.state.history import Run
from mpitemp.errors import MpitempError, silenced
from mpitemp.model.found_run import Choice, FoundRun, Leg, Reason
from mpitemp.textfile import start_of


class _Claim(NamedTuple):
    """A log or a script, and what it says that it wrote to one trajectory."""

    source: Path
    is_log: bool
    run: FoundRun
    adds: bool
    """It leaves the frames of earlier jobs in place."""


def find(folder: Folder) -> list[FoundRun]:
    """A run for each dump with velocities that a log or a script here says it wrote; and the jobs that went on."""
    claims: dict[tuple[Path, ...], list[_Claim]] = {}  # by trajectory
    silent, refusals = [], []
    trajectories = _Trajectories(folder)
    logs = folder.files("lammps", "log")
    for source, is_log in {
        **dict.fromkeys(folder.files("lammps", "script"), False),
        **dict.fromkeys(logs, True),
    }.items():
        try:
            with silenced():
                history = history_of(source, Flags())
        except MpitempError as error:
            if is_log:  # A script may be a piece that another includes.
                refusals.append(error)
            continue
        files = files_of_job(source) if is_log else None
        written = trajectories.written_by(list(history.all_dumps.values()))
        for trajectory, dumps in written.items():
            run = _run_of(trajectory, dumps, history.runs, files)
            adds = all(dump.append or "*" in dump.path.name for dump in dumps)
            claims.setdefault(run.trajectory, []).append(_Claim(source, is_log, run, adds))
        if files and not written:
            silent.append(_without_velocities(source, history.runs, files))
    if not claims:
        pairing.warn_of_unread(refusals)
    runs = [_run_of_claims(rivals) for rivals in claims.values()]
    # Old logs lie about in most folders, so a job with no velocities counts only if it went on from one with some.
    states = {state for run in runs if run.leg for state in run.leg.wrote}
    return runs + [run for run in silent if run.leg and not states.isdisjoint(run.leg.read)]


def _run_of(trajectory: Choice, dumps: list[Dump], runs: list[Run], files: JobFiles | None) -> FoundRun:
    """The run of the `dumps` of one job that wrote to one trajectory. `files` is None for a script."""
    run = pairing.run_of(trajectory, single_frame=all(map(_is_written_once, dumps)))
    if files is None:
        return run
    serials = {dump.serial for dump in dumps}
    own = [each for each in runs if any(dump.serial in serials for dump in each.dumps)]
    leg = None if run.single_frame else leg_of(own, dumps[-1], files)
    return run._replace(leg=leg, other_files=files.dumps_read)


def _without_velocities(log: Path, runs: list[Run], files: JobFiles) -> FoundRun:
    lack = MpitempError(f"no dump with velocities that {log} wrote is here.", 'Add "vx vy vz" to the dump command.')
    dynamics = [run for run in runs if run.command.name == "run" and run.command.word_at(1) not in ("", "0")]
    return FoundRun((), (log,), name=pairing.name_of(log), leg=leg_of(dynamics, None, files), lack=lack)


def _run_of_claims(claims: list[_Claim]) -> FoundRun:
    """The run of one trajectory: the job that began the file, and those that added to it, in the order of their steps.

    Where the steps are not known, there is no order, and one log or script has to serve.
    """
    by_start: dict[tuple[float, frozenset[str]], list[_Claim]] = {}
    for claim in claims:
        if claim.adds and claim.run.leg:
            by_start.setdefault((claim.run.leg.begins, claim.run.leg.read), []).append(claim)
    jobs = [_best_claim(rivals) for rivals in by_start.values()]
    jobs.sort(key=lambda job: (_leg(job).begins, job.replay[0].stat().st_mtime))
    if openers := [claim for claim in claims if not claim.adds and claim.run.leg]:
        first = _best_claim(openers)
        jobs = [first, *(job for job in jobs if _leg(job).begins >= _leg(first).begins)]
    if len(jobs) < 2:
        return jobs[0] if jobs else _best_claim(claims)
    wrote = frozenset[str]().union(*(_leg(job).wrote for job in jobs))
    return jobs[0]._replace(
        replay=tuple(log for job in jobs for log in job.replay),
        choices=tuple(choice for job in jobs for choice in job.choices),
        leg=_leg(jobs[-1])._replace(begins=_leg(jobs[0]).begins, read=_leg(jobs[0]).read, wrote=wrote),
        jobs=tuple(job.replay[0].name for job in jobs),
    )


def _leg(job: FoundRun) -> Leg:
    assert job.leg is not None
    return job.leg


def _best_claim(claims: list[_Claim]) -> FoundRun:
    """Settles which of the files that name one dump is replayed with it.

    A log wins over saved screen output, which wins over a script; and a later log wins over one that it has outlived.
    """
    scripts = pairing.offer("script", Reason.NAMED, [claim.source for claim in claims if not claim.is_log])
    outputs = pairing.offer("log", Reason.NAMED, [claim.source for claim in claims if claim.is_log])
    log = pairing.newest(pairing.best(outputs, _shows_commands, Reason.PREFERRED_KIND))
    source = pairing.prefer(log, pairing.last(scripts))
    (winner,) = [claim for claim in claims if claim.source == source.path]
    # The log command spreads one job over several logs, and each leads to all the others.
    if winner.run.leg and all(claim.run.leg == winner.run.leg for claim in claims if claim.is_log):
        starts = [claim for claim in claims if claim.is_log and start_of(claim.source).lstrip().startswith("LAMMPS (")]
        if len(starts) == 1:
            source = pairing.harmless(source)
    return pairing.with_replay(winner.run, source)


def _is_written_once(dump: Dump) -> bool:
    return dump.command.name == "write_dump" and "*" not in dump.path.name and not dump.append


def _shows_commands(log: Path) -> bool:
    """Whether the log echoes its commands, which saved screen output does not as a rule."""
    return re.search(r"^\s*(units|atom_style|read_data|read_restart|dump|fix)\s+\w", start_of(log), re.M) is not None


class _Trajectories:
    """Finds the files that dump commands wrote. Each name is looked for once, as a thousand jobs may share it."""

    def __init__(self, folder: Folder) -> None:
        self._names = {path.name: path for path in folder.paths}
        self._found: dict[Path, Choice] = {}

    def written_by(self, dumps: list[Dump]) -> dict[Choice, list[Dump]]:
        """Each trajectory with velocities that these dumps wrote, and the dumps that wrote it."""
        written: dict[Choice, list[Dump]] = {}
        for dump in dumps:
            if not ({"vx", "velocity"} & set(dump.layout.keywords) or dump.style == "extxyz"):
                continue
            if dump.path not in self._found:
                self._found[dump.path] = self._file_of(dump)
            if self._found[dump.path].chosen:
                written.setdefault(self._found[dump.path], []).append(dump)
        return written

    def _file_of(self, dump: Dump) -> Choice:
        """The file that a dump command wrote, if it is there. A set of files is named by its pattern."""
        named = pairing.offer("trajectory", Reason.NAMED, [dump.path])
        if "*" in dump.path.name or "%" in dump.path.name:
            pattern = "*".join(map(glob.escape, re.split("[*%]+", dump.path.name)))
            return named if any(dump.path.parent.glob(pattern)) else pairing.NOTHING
        if dump.path.is_file():
            return named
        start = os.path.splitext(dump.path.name)[0] if dump.path.suffix in (".gz", ".zst") else dump.path.name
        start = start.partition("$")[0]
        likely = [path for name, path in self._names.items() if name.startswith(start)]
        moved = [path for path in likely if dump.wrote(path, anywhere=True)]
        is_only_compressed = "$" not in dump.path.name and all(path.parent == dump.path.parent for path in moved)
        return pairing.first(
            pairing.offer("trajectory", Reason.NAMED if is_only_compressed else Reason.LIKE_NAME, moved)
        )
