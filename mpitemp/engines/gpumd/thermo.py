"""The temperatures of thermo.out. It has no clock, so run.in says when each line was written."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.engines.gpumd.input import Ensemble, GpumdRun
from mpitemp.engines.number_tables import table_of, whole_lines
from mpitemp.engines.whole_system import WHOLE
from mpitemp.errors import MpitempError, silenced
from mpitemp.model.reported import Reported
from mpitemp.readers.opening import open_trajectory
from mpitemp.readers.protocol import ReadOptions
from mpitemp.spelling import option
from mpitemp.textfile import read_text

_CONSTANTS = 2e-6
"""The relative gap between today's constants and GPUMD's."""
_RESCALED = 2e-3
"""The relative gap that is allowed for a chain of thermostats that scales velocities after their energy is summed."""
_DEVIATIONS = 5
"""How many standard deviations of a stochastic thermostat's last scaling are allowed."""
_SUMMED_LAST = ("nve", "nvt_lan", "nvt_bao", "nvt_qtb")
_BERENDSEN = ("nvt_ber", "npt_ber")
_BUSSI = ("nvt_bdp", "npt_scr")
_PATH_INTEGRALS = ("pimd", "rpmd", "trpmd")
_SOME_FRAMES = ("dump_restart", "active")
"""The commands whose file holds only the last frame, or only some."""
_NEVER_SUMMED = ("heat_lan", "heat_nhc", "heat_bdp", "heat_nhc_power", "heat_hybrid")


def reported(
    path: Path, runs: Sequence[GpumdRun], trajectory: Sequence[Path], name: str, freedom: int
) -> list[Reported]:
    """The temperatures that go with a trajectory, whose first file has this name and whose atoms have this freedom."""
    writers = [run for run in runs if run.dump_of(name)]
    _refuse_if_of_no_use(writers, name)
    kelvin = table_of(path, whole_lines(read_text(path)), [0])[:, 0]
    steps = [_steps_of(run, run.thermo_every, len(kelvin)) for run in runs]
    total = sum(run.steps // run.thermo_every for run in runs if run.thermo_every)
    if not total or (len(kelvin) > total and len(kelvin) % total):
        raise MpitempError(
            f"{path} has {len(kelvin)} lines, and run.in accounts for {total}.",
            f"GPUMD appends to it. Give {option('replay')} the run.in that wrote it, and only that run's lines.",
        )
    # GPUMD appends to its files, so each row is one job that ran this run.in.
    jobs = kelvin.reshape(-1, min(total, len(kelvin)))
    run_of_line = np.repeat(np.arange(len(runs)), list(map(len, steps)))[: jobs.shape[1]]
    slack = np.empty_like(jobs)
    for number, run in enumerate(runs):
        lines = run_of_line == number
        slack[:, lines] = np.nan if _why_not_compared(run) else _last_scaling(run.ensemble, jobs[:, lines], freedom)
    jobs = np.where(np.isnan(slack), np.nan, jobs)

    keeps_time = all(run.keeps_time for run in writers or runs)
    if _holds_every_frame(writers, name) and (len(jobs) > 1 or not keeps_time):
        lines = _lines_of_frames(runs, name, jobs.shape, _frames_in(trajectory))
        return [_series(np.append(jobs, np.nan)[lines], np.append(slack, np.nan)[lines])]
    if not keeps_time:
        raise MpitempError(
            f"the time_step is adaptive, so the lines of thermo.out cannot be paired with {name} by time.",
            "Have dump_xyz write all the frames to one file.",
        )
    times = np.concatenate([run.start + run.timestep * own for run, own in zip(runs, steps, strict=True)])
    return [replace(_series(jobs[-1], slack[-1]), times=times[: len(kelvin)] / 1000)]


def _holds_every_frame(writers: Sequence[GpumdRun], name: str) -> bool:
    """Whether these runs append a frame to the file of that name at every step that is due, in job after job."""
    dumps = [dump for run in writers if (dump := run.dump_of(name))]
    return bool(dumps) and not any(dump.file_per_frame or dump.command.name in _SOME_FRAMES for dump in dumps)


def _series(kelvin: Floats, slack: Floats) -> Reported:
    rounding, reason = _CONSTANTS * kelvin, "the thermostat's last scaling"
    return Reported("thermo.out", "T", WHOLE, "temperature", kelvin, rounding, slack=slack, slack_reason=reason)


def _steps_of(run: GpumdRun, every: int | None, most: int) -> Ints:
    """The steps within a run at which something is written so often, but no more than `most` of them."""
    if every is None:
        return np.empty(0, np.int64)
    return every * np.arange(1, min(run.steps // every, most) + 1)


def _why_not_compared(run: GpumdRun) -> str:
    """Why a run's lines are not the temperature of its stored velocities, as a clause; "" if they are."""
    style = run.ensemble.style
    if style in _PATH_INTEGRALS:
        return f"under ensemble {style} it is the target"
    if style in _NEVER_SUMMED or style.startswith("wall_"):
        return f"under ensemble {style} it is left over from an earlier step"
    if run.monte_carlo and run.monte_carlo.words[:1] != ["canonical"]:
        return f"mc ({run.monte_carlo.where}) changes masses and velocities after it is summed"
    return ""


def _refuse_if_of_no_use(writers: Sequence[GpumdRun], name: str) -> None:
    """Raise, with the reason, if no line can be compared with what these runs wrote to the file of that name."""
    reasons = list(map(_why_not_compared, writers))
    if reasons and all(reasons):
        raise MpitempError(f"thermo.out's T is not that of the stored velocities: {reasons[0]}.")
    for dump in filter(None, (run.dump_of(name) for run in writers)):
        if dump.group:
            raise MpitempError(
                f"thermo.out is of the whole system, and {dump.command.name} ({dump.command.where}) writes one group.",
                "Dump all the atoms to have them compared.",
            )


def _last_scaling(ensemble: Ensemble, kelvin: Floats, freedom: int) -> Floats:
    """How far the stored velocities' temperature may be from each printed one, in K.

    Most thermostats scale the velocities once more after GPUMD has summed their energy.
    """
    if ensemble.style in _SUMMED_LAST:
        return np.zeros_like(kelvin)
    if ensemble.style not in (*_BERENDSEN, *_BUSSI):
        return _RESCALED * kelvin
    from_target = np.max([np.abs(target - kelvin) for target in ensemble.targets], axis=0)
    gap: Floats = from_target / ensemble.coupling
    if ensemble.style in _BUSSI:
        target, share = abs(max(ensemble.targets)), 1 / ensemble.coupling
        variance = (4 * share * np.abs(kelvin) * target + 2 * (share * target) ** 2) / max(freedom, 1)
        gap += _DEVIATIONS * np.sqrt(variance)
    return gap


def _frames_in(trajectory: Sequence[Path]) -> int:
    with silenced():
        reader = open_trajectory(list(map(str, trajectory)), ReadOptions())
    reader.close()
    return len(reader.contents.atoms)


def _lines_of_frames(runs: Sequence[GpumdRun], name: str, shape: tuple[int, ...], frames: int) -> Ints:
    """For each frame, the line that was written at its step, or -1. It goes by their order, where times cannot serve.

    `shape` is the jobs in thermo.out, and the lines of each. The frames are those of the last jobs.
    """
    jobs, lines_of_job = shape
    by_run, earlier = [np.empty(0, np.int64)], 0
    for run in runs:
        dump = run.dump_of(name)
        steps = _steps_of(run, dump.every if dump else None, frames)
        every = run.thermo_every or run.steps + 1
        lines = earlier + steps // every - 1
        by_run.append(np.where((steps % every == 0) & (lines < lines_of_job), lines, -1))
        earlier += run.steps // every
    of_job = np.concatenate(by_run)
    if not len(of_job) or frames > jobs * len(of_job):
        raise MpitempError(
            f"the lines of thermo.out cannot be paired by time, and run.in does not account for the frames of {name}.",
            f"Give {option('replay')} the run.in that wrote them, and keep only that job's frames and lines.",
        )
    job, frame = np.divmod(np.arange(frames), len(of_job))
    job += jobs - math.ceil(frames / len(of_job))
    return np.where(of_job[frame] < 0, -1, job * lines_of_job + of_job[frame])
