"""--whole-step: which frames have the neighbour that a leap-frog engine's own temperature needs."""

import numpy as np

from mpitemp.arrays import Ints, Mask
from mpitemp.errors import MpitempError, note
from mpitemp.model.simulation import Simulation
from mpitemp.readers.protocol import TrajectoryInfo
from mpitemp.spelling import option

SINGLE_PRECISION = 2.4e-7
"""The most by which the difference of two times in single precision is off, as a fraction of the later one."""


def whole_step_factor(simulation: Simulation, contents: TrajectoryInfo) -> float:
    """What the rebuilt velocities are multiplied by. It refuses a run whose temperature cannot be rebuilt."""
    half_step, flag = simulation.half_step, option("whole_step", True)
    if half_step is None and ("half steps" in simulation.states or not contents.half_step):
        note(f"the velocities are at whole steps already, so {flag} has no effect.")
        return 1.0
    if half_step is None:
        raise MpitempError(
            f"{flag} needs to know the run's integrator.",
            f"Give the run's folder, or its files with {option('replay')}.",
        )
    if half_step.rebuild is None:
        raise MpitempError(
            "this run's own temperature cannot be rebuilt from its stored velocities.", half_step.caution
        )
    return half_step.velocity_factor


def with_neighbours(frames: Ints, rebuild: str, contents: TrajectoryInfo, simulation: Simulation, scale: float) -> Ints:
    """Those of the frames whose neighbour is one step away. A stored time times `scale` is in the result's unit."""
    linked = _one_step_apart(contents, simulation, scale)
    needs_previous = rebuild == "mean velocity"
    usable = np.append(False, linked) if needs_previous else np.append(linked, False)
    if not usable[frames].any():
        raise MpitempError(
            f"{option('whole_step', True)} needs frames one step apart, and {contents.name} has none.",
            f"Have the engine write velocities at every step. Without the flag, {option('verify', True)} allows for "
            "half steps.",
        )
    kept: Ints = frames[usable[frames]]
    return kept


def _one_step_apart(contents: TrajectoryInfo, simulation: Simulation, scale: float) -> Mask:
    """For each frame but the last, whether the next is one step later."""
    if contents.steps is not None:
        return np.asarray(np.diff(contents.steps) == 1)
    timestep = simulation.stages[0].timestep
    steps_between = simulation.frame_steps[1] if simulation.frame_steps else None
    if contents.times is None or not timestep or steps_between not in (None, 1):
        return np.zeros(len(contents.atoms) - 1, bool)
    times = contents.times * scale
    slack = np.full(len(times) - 1, 0.25 * timestep)
    if steps_between == 1:
        # Times in single precision may be too coarse to show one step, which is then taken on the run's word.
        slack += SINGLE_PRECISION * np.abs(times[1:])
    return np.asarray(np.abs(np.diff(times) - timestep) <= slack)
