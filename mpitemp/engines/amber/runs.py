"""The runs in a folder: each mdout of dynamics, with the files that its File Assignments name."""

from pathlib import Path

from mpitemp.engines import pairing
from mpitemp.engines.amber.mdout import Mdout
from mpitemp.engines.amber.prmtop import atoms_in
from mpitemp.engines.folder import Folder
from mpitemp.errors import MpitempError
from mpitemp.model.found_run import Choice, FoundRun, Reason
from mpitemp.readers import registry as formats
from mpitemp.readers.protocol import TrajectoryInfo


def find(folder: Folder) -> list[FoundRun]:
    """A run for each file of velocities that an mdout here wrote, or else for its last restart."""
    mdouts = _mdouts_of_dynamics(folder)
    if not mdouts:
        return _without_mdout(folder)
    claims: dict[tuple[Path, ...], dict[Path, FoundRun]] = {}  # by trajectory, and then by mdout
    for mdout in mdouts:
        if run := _written_by(mdout, mdouts, folder):
            claims.setdefault(run.trajectory, {})[mdout.path] = run
    start_times = {mdout.path: mdout.start_time for mdout in mdouts}
    return [_last_claim(by_mdout, start_times) for by_mdout in claims.values()]


def _mdouts_of_dynamics(folder: Folder) -> list[Mdout]:
    """The folder's mdouts of dynamics, in the order of their runs. If there is none, it warns of a damaged one."""
    mdouts, refusals = [], []
    for path in folder.files("amber", "mdout"):
        try:
            mdouts.append(Mdout(path))
        except MpitempError as error:
            refusals.append(error)
    dynamics = [mdout for mdout in mdouts if mdout.is_dynamics]
    if not dynamics:
        pairing.warn_of_unread(refusals)
    return sorted(dynamics, key=lambda mdout: (mdout.start_time, mdout.path.stat().st_mtime))


def _last_claim(by_mdout: dict[Path, FoundRun], start_times: dict[Path, float]) -> FoundRun:
    """Of runs that wrote to one file name, returns the last, which overwrote the others."""
    rivals = pairing.offer("mdout", Reason.NAMED, by_mdout)
    mdout = pairing.newest(pairing.best(rivals, lambda path: start_times[path], Reason.CONTENTS))
    return pairing.with_replay(by_mdout[mdout.paths[0]], mdout)


def _written_by(mdout: Mdout, mdouts: list[Mdout], folder: Folder) -> FoundRun | None:
    """The run of an mdout's velocities; or else of its restart, if none of the other `mdouts` went on from that."""
    top = pairing.offer("prmtop", Reason.NAMED, [mdout.file("PARM")])
    if not top.chosen:
        top = _only_prmtop(folder, mdout.whole("natom"))
    velocities = _velocities(mdout, folder)
    if velocities.chosen:
        return pairing.run_of(velocities, top=top, positions=_positions(mdout))
    restart = mdout.file("RESTRT")
    continued = any(other.file("INPCRD") == restart for other in mdouts if other is not mdout)
    if restart is None or continued or not folder.contents(restart):
        return None
    trajectory = pairing.prefer(velocities, pairing.offer("restart", Reason.NAMED, [restart]))
    return pairing.run_of(trajectory, top=top, single_frame=True)


def _velocities(mdout: Mdout, folder: Folder) -> Choice:
    """The trajectory to which the run wrote its velocities."""
    if mdout.velocity_interval <= 0:
        return pairing.NOTHING
    if assigned := mdout.file("MDCRD" if mdout.whole("ntwv") < 0 else "MDVEL"):
        return pairing.offer("trajectory", Reason.NAMED, [assigned]) if assigned.stat().st_size else pairing.NOTHING
    # It has been renamed, or its name was too long to print, but it still begins at the run's time.
    trajectories = folder.with_velocities(folder.trajectories(formats.NETCDF))
    fitting = [path for path, contents in trajectories.items() if _begins_with_run(contents, mdout)]
    rivals = pairing.offer("trajectory", Reason.CONTENTS, fitting)
    return pairing.only(pairing.best(rivals, lambda path: path.stem == mdout.path.stem, Reason.LIKE_NAME))


def _begins_with_run(contents: TrajectoryInfo, mdout: Mdout) -> bool:
    """Whether a series of frames begins at the time of the run's first velocities, to single precision."""
    if contents.times is None or len(contents.times) <= 1:
        return False
    interval = mdout.velocity_interval * mdout.real("dt")
    first = mdout.start_time + interval
    return bool(abs(contents.times[0] - first) < 0.25 * interval + 2.4e-7 * abs(first))


def _positions(mdout: Mdout) -> Choice:
    """The run's separate file of positions, if its frames can be paired with the velocities."""
    ntwx, ntwv = mdout.whole("ntwx"), mdout.whole("ntwv")
    if ntwv <= 0 or ntwx <= 0:
        return pairing.NOTHING
    if not mdout.whole("ioutfm") and ntwx != ntwv:  # ASCII frames have no times, so they can be paired only in order.
        return pairing.NOTHING
    return pairing.offer("positions", Reason.NAMED, [mdout.file("MDCRD")])


def _without_mdout(folder: Folder) -> list[FoundRun]:
    """A run for each of AMBER's trajectories and restarts that just one prmtop fits."""
    runs = []
    for path, contents in folder.with_velocities(folder.trajectories(formats.NETCDF, formats.AMBER_RESTART)).items():
        if contents.engine != "amber":
            continue
        top = _only_prmtop(folder, int(contents.atoms[0]))
        if top.chosen:
            trajectory = pairing.offer("trajectory", Reason.CONTENTS, [path])
            runs.append(pairing.run_of(trajectory, top=top, single_frame=len(contents.atoms) == 1))
    return runs


def _only_prmtop(folder: Folder, atoms: int) -> Choice:
    """The prmtop with this many atoms. Of two it takes neither, since one may have repartitioned masses."""
    fitting = [path for path in folder.files("amber", "prmtop") if atoms_in(path) == atoms]
    return pairing.only(pairing.offer("prmtop", Reason.CONTENTS, fitting))
