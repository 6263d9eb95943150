"""The times of frames that store only their steps."""

from collections.abc import Sequence

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import note
from mpitemp.model.simulation import Simulation, Stage


def frame_times(simulation: Simulation, stages: Ints, steps: Ints) -> Floats | None:
    """Each frame's time, from its stage and step. None unless the run's files give one for every frame of a stage.

    Times are counted from the time step, which keeps all their digits, unless the log prints others.
    """
    dated = np.array([stage.dated for stage in simulation.stages])
    times = np.where(dated[stages], counted_times(simulation.stages, stages, steps), np.nan)
    interpolated = 0
    for index, logged in simulation.logged_times().items():
        stage = simulation.stages[index]
        if stage.dated and logged.agree_with(counted_times([stage], np.zeros_like(logged.steps), logged.steps)):
            continue
        frames = np.flatnonzero(stages == index)
        times[frames] = logged.at(steps[frames])
        interpolated += int(np.count_nonzero(~np.isin(steps[frames], logged.steps)))
    if np.isnan(times[stages >= 0]).any():
        return None
    if interpolated:
        note(
            f"{simulation.name} prints no time at the steps of {interpolated} of the frames, so theirs are "
            "interpolated between the nearest that it prints."
        )
    return times


def counted_times(all_stages: Sequence[Stage], stages: Ints, steps: Ints) -> Floats:
    """Times from each stage's start and time step; NaN where it has no time step.

    Within a stage their differences are right even if it is not dated.
    """
    start_times = np.array([stage.start_time for stage in all_stages])
    first_steps = np.array([stage.steps[0] if stage.steps else 0 for stage in all_stages])
    timesteps = np.array([np.nan if stage.timestep is None else stage.timestep for stage in all_stages])
    times: Floats = start_times[stages] + (steps - first_steps[stages]) * timesteps[stages]
    return times
