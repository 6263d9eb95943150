"""The runs in a folder: each mdout of dynamics, with the files that its File Assignments name."""

import os
from functools import cached_property
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines import pairing
from mpitemp.engines.amber.mdout import Mdout
from mpitemp.engines.amber.prmtop import atoms_in
from mpitemp.engines.folder import Folder
from mpitemp.errors import MpitempError
from mpitemp.model.found_run import Choice, FoundRun, Leg, Reason
from mpitemp.readers import registry as formats
from mpitemp.readers.files.rawfile import RawFile

_OF_THE_RUN = (
    *("natom", "dt", "ntc", "ntf", "nscm", "ibelly", "igb", "cut", "icfe", "clambda", "ntr", "restraint_wt", "nmropt"),
    *("ntt", "temp0", "gamma_ln", "tautp", "vrand", "ischeme", "ithermostat", "therm_par"),
    *("ntb", "ntp", "pres0", "barostat", "ntwv", "ntwprt", "ioutfm", "isynctraj"),
)
"""The settings that the jobs of one run have in common."""
_PRINTED_TIME = 1.1e-3
"""How far apart two times may be that are one, but for being printed to three decimals, in ps."""
_TAIL_BYTES = 1 << 15


def find(folder: Folder) -> list[FoundRun]:
    """A run for each mdout of dynamics: of its velocities, or else of its restart, or else one that has neither."""
    project = _AmberFolder(folder)
    mdouts = _mdouts_of_dynamics(folder)
    if not mdouts:
        return project.runs_without_mdout()
    runs = []
    claims: dict[tuple[Path, ...], dict[Path, FoundRun]] = {}  # by trajectory, and then by mdout
    for mdout in mdouts:
        run = project.run_of(mdout)
        if run.trajectory:
            claims.setdefault(run.trajectory, {})[mdout.path] = run
        elif not _has_only_begun(mdout):
            runs.append(run)
    for by_mdout in claims.values():
        runs += _last_claim(by_mdout)
    return sorted(runs, key=_start_time)


def _mdouts_of_dynamics(folder: Folder) -> list[Mdout]:
    """The folder's mdouts of dynamics. If there is none, it warns of a damaged one."""
    mdouts, refusals = [], []
    for path in folder.files("amber", "mdout"):
        try:
            mdouts.append(Mdout(path))
        except MpitempError as error:
            refusals.append(error)
    dynamics = [mdout for mdout in mdouts if mdout.is_dynamics]
    if not dynamics:
        pairing.warn_of_unread(refusals)
    return dynamics


def _start_time(run: FoundRun) -> float:
    return run.leg.begins if run.leg else 0.0


def _last_claim(by_mdout: dict[Path, FoundRun]) -> list[FoundRun]:
    """Of jobs that wrote to one file name, the last has it. The others are jobs whose velocities it overwrote."""
    rivals = pairing.offer("mdout", Reason.NAMED, by_mdout)
    mdout = pairing.newest(pairing.best(rivals, lambda path: _start_time(by_mdout[path]), Reason.CONTENTS))
    last = pairing.with_replay(by_mdout[mdout.paths[0]]._replace(replay=()), mdout)
    lack = MpitempError(f"{last.trajectory[0]} was overwritten by the job of {mdout.path}.")
    earlier = [run for run in by_mdout.values() if _start_time(run) < _start_time(last)]
    return [*(FoundRun((), run.replay, name=run.name, leg=run.leg, lack=lack) for run in earlier), last]


class _AmberFolder:
    """Finds the files of each job. What all jobs need of the folder is worked out once."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    def run_of(self, mdout: Mdout) -> FoundRun:
        """The run of an mdout's velocities; or else of its restart."""
        top = pairing.offer("prmtop", Reason.NAMED, [mdout.file("PARM")])
        if not top.chosen:
            top = self._only_prmtop(mdout.whole("natom"))
        velocities, restart = self._velocities(mdout), mdout.file("RESTRT")
        if velocities.chosen:
            run = pairing.run_of(velocities, top=top, positions=_positions(mdout))
            run = run._replace(other_files=(restart,) if restart else ())
        elif restart and self._folder.contents(restart):
            trajectory = pairing.prefer(velocities, pairing.offer("restart", Reason.NAMED, [restart]))
            run = pairing.run_of(trajectory, top=top, single_frame=True)
        else:
            run = FoundRun((), lack=MpitempError(f"no file here holds velocities of the run of {mdout.path}."))
        return run._replace(replay=(mdout.path,), name=pairing.name_of(mdout.path), leg=_leg_of(mdout, top))

    def _velocities(self, mdout: Mdout) -> Choice:
        """The trajectory to which the run wrote its velocities."""
        if mdout.velocity_interval <= 0:
            return pairing.NOTHING
        if assigned := _assigned_velocities(mdout):
            return pairing.offer("trajectory", Reason.NAMED, [assigned]) if assigned.stat().st_size else pairing.NOTHING
        # It has been renamed, or its name was too long to print, but it still begins at the run's time.
        interval = mdout.velocity_interval * mdout.real("dt")
        first = mdout.start_time + interval
        paths, first_times = self._series
        in_time = np.abs(first_times - first) < 0.25 * interval + 2.4e-7 * abs(first)
        rivals = pairing.offer("trajectory", Reason.CONTENTS, [paths[place] for place in np.flatnonzero(in_time)])
        rivals = pairing.best(rivals, lambda path: self._atoms_of(path) == mdout.whole("natom"), Reason.CONTENTS)
        return pairing.only(pairing.best(rivals, lambda path: path.stem == mdout.path.stem, Reason.LIKE_NAME))

    def _atoms_of(self, trajectory: Path) -> int:
        return int(self._folder.readers[trajectory].contents.atoms[0])

    @cached_property
    def _series(self) -> tuple[list[Path], Floats]:
        """The NetCDF files with a series of velocities, and the time of each one's first frame."""
        contents = self._folder.with_velocities(self._folder.trajectories(formats.NETCDF))
        firsts = {
            path: each.times[0] for path, each in contents.items() if each.times is not None and len(each.times) > 1
        }
        return list(firsts), np.array(list(firsts.values()), np.float64)

    def runs_without_mdout(self) -> list[FoundRun]:
        """A run for each of AMBER's trajectories and restarts that just one prmtop fits."""
        folder, runs = self._folder, []
        for path, contents in folder.with_velocities(
            folder.trajectories(formats.NETCDF, formats.AMBER_RESTART)
        ).items():
            if contents.engine != "amber":
                continue
            top = self._only_prmtop(int(contents.atoms[0]))
            if top.chosen:
                trajectory = pairing.offer("trajectory", Reason.CONTENTS, [path])
                runs.append(pairing.run_of(trajectory, top=top, single_frame=len(contents.atoms) == 1))
        return runs

    def _only_prmtop(self, atoms: int) -> Choice:
        """The prmtop with this many atoms. Of two it takes neither, since one may have repartitioned masses."""
        fitting = [path for path, count in self._prmtops.items() if count == atoms]
        return pairing.only(pairing.offer("prmtop", Reason.CONTENTS, fitting))

    @cached_property
    def _prmtops(self) -> dict[Path, int | None]:
        return {path: atoms_in(path) for path in self._folder.files("amber", "prmtop")}


def _assigned_velocities(mdout: Mdout) -> Path | None:
    return mdout.file("MDCRD" if mdout.whole("ntwv") < 0 else "MDVEL")


def _has_only_begun(mdout: Mdout) -> bool:
    """Whether the job has opened its file of velocities, and has yet to write to it."""
    return mdout.velocity_interval > 0 and _assigned_velocities(mdout) is not None and not _has_finished(mdout)


def _has_finished(mdout: Mdout) -> bool:
    file = RawFile(mdout.path)
    tail = file.read(max(file.size - _TAIL_BYTES, 0), _TAIL_BYTES)
    file.close()
    return b"TIMINGS" in tail


def _positions(mdout: Mdout) -> Choice:
    """The run's separate file of positions, if its frames can be paired with the velocities."""
    ntwx, ntwv = mdout.whole("ntwx"), mdout.whole("ntwv")
    if ntwv <= 0 or ntwx <= 0:
        return pairing.NOTHING
    if not mdout.whole("ioutfm") and ntwx != ntwv:  # ASCII frames have no times, so they can be paired only in order.
        return pairing.NOTHING
    return pairing.offer("positions", Reason.NAMED, [mdout.file("MDCRD")])


def _leg_of(mdout: Mdout, top: Choice) -> Leg:
    """The job's settings, its times in ps, and the restarts that it read and wrote."""
    masks = [mdout.mask(name) for name in ("noshakemask", "restraintmask")]
    settings = (*map(mdout.real, _OF_THE_RUN), *masks, mdout.belly, top.path)
    steps, begins, finished = mdout.whole("nstlim"), mdout.start_time, _has_finished(mdout)
    last = begins + steps * mdout.real("dt")
    ends = last - _PRINTED_TIME if finished else begins
    # ASCII frames are timed by counting them, which holds over several files only if each ends on a frame.
    if not mdout.whole("ioutfm") and (not finished or steps % max(mdout.velocity_interval, 1)):
        last = begins
    read, wrote = (frozenset({_state_named(mdout, role)}) for role in ("INPCRD", "RESTRT"))
    return Leg(settings, begins, ends, last + _PRINTED_TIME, read, wrote, continues=bool(mdout.whole("irest")))


def _state_named(mdout: Mdout, role: str) -> str:
    """A name for a restart file that is the same in the job that wrote it and the one that read it."""
    return os.path.normpath(mdout.file(role) or mdout.assigned(role))
