"""A GPUMD run, from its trajectory and the files of fixed name that lie beside it."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from mpitemp.engines import pairing
from mpitemp.engines.catalogue import RunFile
from mpitemp.engines.gpumd import FIXED_NAMES, settings, thermo
from mpitemp.engines.gpumd.atoms import AtomSettings, atoms_of
from mpitemp.engines.gpumd.input import GpumdRun, read_runs
from mpitemp.engines.whole_system import whole_system
from mpitemp.errors import Doubt, MpitempError, doubt
from mpitemp.model.conditions import Conditions, TargetSchedule, held_at, in_time
from mpitemp.model.reported import Reported
from mpitemp.model.simulation import Counting, Fact, Simulation
from mpitemp.readers.files.filesets import expand
from mpitemp.readers.xyz.recognise import writer_of
from mpitemp.spelling import option
from mpitemp.textfile import start_of
from mpitemp.units import VELOCITY_UNITS


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    path = expand([str(trajectory[0])])[0][0]
    given = {file.kind: file.path for file in files}
    folder = given.get("input", path).parent
    paths = pairing.paths_beside(pairing.by_fixed_names(folder, FIXED_NAMES), given)
    runs = read_runs(paths["input"]) if "input" in paths else []
    writers = _writers_of(path, runs)
    so_far = runs[: runs.index(writers[-1]) + 1] if writers else []
    settings.ALLOWED.check(settings.settings_in(command for run in so_far for command in run.commands))
    _doubt_beads(path)
    atoms = atoms_of(path, paths.get("model"), _atom_settings(path, writers, so_far) if runs else None)
    topology = atoms.topology
    states: tuple[Fact, ...] = ("constraints", "frozen atoms") if runs else ("constraints",)
    reported: Callable[[], Sequence[Reported]] = tuple
    if "thermo" in paths:
        reported = partial(thermo.reported, paths["thermo"], runs, trajectory, path.name, atoms.freedom)
    return whole_system(
        Counting(0, "shared"),
        states,
        standard_masses=atoms.weights,
        velocity_unit=_velocity_unit(path, runs),
        topology=(lambda: topology) if topology else None,
        reported=reported,
        conditions=lambda _: _conditions(writers),
    )


def _writers_of(path: Path, runs: Sequence[GpumdRun]) -> list[GpumdRun]:
    """The runs whose frames a file holds. If no command names it, they are taken to be those that dump, or the last."""
    writers = [run for run in runs if run.dump_of(path.name)]
    if path.name == "restart.xyz" and writers:
        if len({run.fixed for run in writers}) > 1:
            problem = f"{path} is taken to be of the last run with dump_restart, though earlier ones fix other atoms."
            doubt(Doubt(problem, f"If the job did not get so far, give {option('replay')} a run.in without that run."))
        return writers[-1:]
    if writers or not runs:
        return writers
    dumping = [run for run in runs if any(dump.command.name != "dump_restart" for dump in run.dumps)]
    writers = dumping or [runs[-1]]
    if path.name != FIXED_NAMES["model"] or writers[-1].fixed:
        where = writers[-1].commands[-1].where
        doubt(
            Doubt(f"no command of run.in writes {path}, which is taken to be of the run at {where}.", settings.REMEDY)
        )
    return writers


def _atom_settings(path: Path, writers: Sequence[GpumdRun], so_far: Sequence[GpumdRun]) -> AtomSettings:
    """What the runs that wrote a file do to the atoms. `so_far` are all the runs up to the last of them."""
    last = writers[-1]
    if len({run.fixed for run in writers}) > 1:
        raise MpitempError(
            f"the runs that write {path} fix different atoms, up to {last.commands[-1].where}.",
            f"Give {option('replay')} a copy of run.in with just the run that you want, "
            f"and choose its frames with {option('start')} and {option('stop')}.",
        )
    dump = last.dump_of(path.name)
    copies = 1 if path.name == FIXED_NAMES["model"] else last.copies
    monte_carlo = tuple(run.monte_carlo for run in so_far if run.monte_carlo)
    return AtomSettings(copies, dump.group if dump else None, last.fixed, monte_carlo)


def _doubt_beads(path: Path) -> None:
    if path.name.startswith("beads_dump_"):
        doubt(
            Doubt(
                f"{path} is one bead of a path-integral run, and a bead of P reads P times too hot.",
                "Give the file of dump_xyz, which holds the centroids.",
                "nothing",
            )
        )


def _velocity_unit(path: Path, runs: Sequence[GpumdRun]) -> float | None:
    """The unit of an XYZ file's vel column in m/s, if run.in shows that GPUMD wrote that file, or read it."""
    is_model = bool(runs) and path.name == FIXED_NAMES["model"]
    if not is_model and not any(run.dump_of(path.name) for run in runs):
        return None
    return VELOCITY_UNITS["A/fs"] if path.is_file() and writer_of(start_of(path)) == "gpumd" else None


def _conditions(runs: Sequence[GpumdRun]) -> Conditions:
    """The thermostat of these runs, each of which may ramp its target."""
    if not runs:
        return Conditions()
    points = []
    for run in runs:
        first, last = run.ensemble.targets or (math.nan, math.nan)
        # A run's last frame is its own, so the next run begins one step later.
        points += [((run.start + run.timestep) / 1000, first), ((run.start + run.timestep * run.steps) / 1000, last)]
    target = in_time(points, runs[0].timestep / 1000)
    if isinstance(target, TargetSchedule) and not runs[-1].keeps_time:
        target = None
    slowest = max((run.ensemble.coupling for run in runs if math.isfinite(run.ensemble.coupling)), default=0.0)
    return held_at(target, all(run.ensemble.style != "nve" for run in runs), slowest)
