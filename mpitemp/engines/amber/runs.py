"""The runs in a folder: each mdout of dynamics, with the files that its File Assignments name."""

from pathlib import Path

from mpitemp.engines.amber.mdout import Mdout
from mpitemp.engines.amber.prmtop import atoms_in
from mpitemp.engines.folder import Folder, warn_of_unread
from mpitemp.errors import MpitempError
from mpitemp.model.simulation import FoundRun
from mpitemp.readers import registry as formats


def find(folder: Folder) -> list[FoundRun]:
    """Of runs that wrote to one name the last has it, and of restarts those count that no run went on from."""
    mdouts, refusals = [], []
    for path in folder.files("amber", "mdout"):
        try:
            mdouts.append(Mdout(path))
        except MpitempError as error:
            refusals.append(error)
    dynamics = [mdout for mdout in mdouts if mdout.is_dynamics]
    if not dynamics:
        warn_of_unread(refusals)
        return _without_mdout(folder)
    dynamics.sort(key=lambda mdout: (mdout.start_time, mdout.path.stat().st_mtime))
    runs: dict[Path, FoundRun] = {}
    for mdout in dynamics:
        top = mdout.file("PARM") or _only_prmtop(folder, mdout.whole("natom"))
        if velocities := _velocities(mdout, folder):
            runs[velocities] = FoundRun((velocities,), (mdout.path,), top, _positions(mdout))
        restart = mdout.file("RESTRT")
        continued = any(other.file("INPCRD") == restart for other in dynamics if other is not mdout)
        if restart and not continued and not velocities and folder.contents(restart):
            runs[restart] = FoundRun((restart,), (mdout.path,), top, single_frame=True)
    return list(runs.values())


def _velocities(mdout: Mdout, folder: Folder) -> Path | None:
    if mdout.velocity_interval <= 0:
        return None
    if assigned := mdout.file("MDCRD" if mdout.whole("ntwv") < 0 else "MDVEL"):
        return assigned if assigned.stat().st_size else None
    # It has been renamed, or its name was too long to print, but it still begins at the run's time.
    interval = mdout.velocity_interval * mdout.real("dt")
    first, fitting = mdout.start_time + interval, []
    for path in folder.trajectories(formats.NETCDF):
        held = folder.contents(path)
        if held and held.times is not None and len(held.times) > 1:
            fitting += [path] if abs(held.times[0] - first) < 0.25 * interval + 2.4e-7 * abs(first) else []
    fitting = [path for path in fitting if path.stem == mdout.path.stem] or fitting
    return fitting[0] if len(fitting) == 1 else None


def _positions(mdout: Mdout) -> tuple[Path, ...]:
    """ASCII frames have no times, so they can be paired only in order."""
    ntwx, ntwv, path = mdout.whole("ntwx"), mdout.whole("ntwv"), mdout.file("MDCRD")
    return (path,) if path and ntwv > 0 and ntwx > 0 and (mdout.whole("ioutfm") or ntwx == ntwv) else ()


def _without_mdout(folder: Folder) -> list[FoundRun]:
    runs = []
    for path in folder.trajectories(formats.NETCDF, formats.AMBER_RESTART):
        held = folder.contents(path)
        if held and held.engine == "amber" and (top := _only_prmtop(folder, int(held.atoms[0]))):
            runs.append(FoundRun((path,), top=top, single_frame=len(held.atoms) == 1))
    return runs


def _only_prmtop(folder: Folder, atoms: int) -> Path | None:
    """Of two with the same atoms, one may have repartitioned masses."""
    fitting = [path for path in folder.files("amber", "prmtop") if atoms_in(path) == atoms]
    return fitting[0] if len(fitting) == 1 else None
