"""--whole-step: which frames have the neighbour that a leap-frog engine's own temperature needs."""

import numpy as np

from mpitemp.arrays import Ints
from mpitemp.errors import MpitempError, note
from mpitemp.model.simulation import Simulation
from mpitemp.readers.protocol import TrajectoryInfo


def whole_step_factor(simulation: Simulation, contents: TrajectoryInfo) -> float:
    """What the rebuilt velocities are multiplied by. It refuses a run whose temperature cannot be rebuilt."""
    half_step = simulation.half_step
    if half_step is None and ("half steps" in simulation.states or not contents.half_step):
        note("the velocities are at whole steps already, so --whole-step has no effect.")
        return 1.0
    if half_step is None:
        raise MpitempError(
            "--whole-step needs to know the run's integrator.", "Give the run's folder, or its files with --replay."
        )
    if half_step.rebuild is None:
        raise MpitempError(
            "this run's own temperature cannot be rebuilt from its stored velocities.", half_step.caution
        )
    return half_step.velocity_factor


def with_neighbours(frames: Ints, rebuild: str, contents: TrajectoryInfo, simulation: Simulation, scale: float) -> Ints:
    """`scale` is the result's unit of time in one of the trajectory's."""
    timestep, every = simulation.stages[0].timestep, simulation.frame_steps and simulation.frame_steps[1]
    if contents.steps is not None:
        linked = np.diff(contents.steps) == 1
    elif contents.times is not None and timestep and every in (None, 1):
        # Times in single precision may be too coarse to show one step, which is then taken on the run's word.
        times = contents.times * scale
        linked = np.abs(np.diff(times) - timestep) <= 0.25 * timestep + (2.4e-7 * np.abs(times[1:]) if every else 0)
    else:
        linked = np.zeros(len(contents.atoms) - 1, bool)
    usable = np.append(False, linked) if rebuild == "mean velocity" else np.append(linked, False)
    if not usable[frames].any():
        raise MpitempError(
            f"--whole-step needs frames one step apart, and {contents.name} has none.",
            "Have the engine write velocities at every step. Without the flag, --verify allows for half steps.",
        )
    kept: Ints = frames[usable[frames]]
    return kept
