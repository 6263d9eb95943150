"""Deformation rates from `fix deform`, placed in time by what is known of the run and by the boxes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, note, warn
from mpitemp.model.constraints import Deform, Strain
from mpitemp.model.simulation import Stage
from mpitemp.physics.deform.differences import SINGLE_PRECISION, derivative, unflipped
from mpitemp.physics.deform.motion import PLACES, SET_EACH_STEP, BoxMotion, Clock, MeasuredRates, spread_over
from mpitemp.spelling import option

_OVER_THE_RUN = ("final", "delta", "scale")


def rates_from_fix(
    deform: Deform, boxes: Boxes, times: Floats, steps: Ints | None, stage: Stage
) -> tuple[Floats, Floats]:
    """The rates of change of the box vectors (frames, 3, 3) and of the origin (frames, 3), as the fix reports them."""
    clock = _clock(deform, times, steps, stage)
    styles = {strain.style for strain in deform.strains}
    measured = _measured(deform, boxes, clock)
    if stage.steps is None:
        clock = _likeliest_start(deform, boxes, clock, measured, steps is not None)
        if clock.first == clock.steps[0] != 0 and styles.intersection(SET_EACH_STEP):
            note("fix deform is taken to start at the first frame, where LAMMPS reports no flow yet for these styles.")
    motion = BoxMotion(deform, boxes, clock, measured)
    vectors, origin = np.zeros((len(boxes), 3, 3)), np.zeros((len(boxes), 3))
    for strain in deform.strains:
        row, column = PLACES[strain.parameter]
        vectors[:, row, column] = rate = motion.rate(strain)
        if row == column:
            origin[:, row] = motion.lower_rate(strain, rate)
        miss = np.abs(motion.misses(strain)).max()
        if miss > SINGLE_PRECISION:
            warn(
                f"the boxes do not follow fix deform's {strain.parameter} {strain.style}: they are off by up to "
                f"{miss:.2g} of the box's size. temp/deform uses the fix's rates.",
                f"Check the fix's values and units (box or lattice), and {option('timestep')}.",
            )
    if "volume" in styles:
        note(
            "for fix deform's volume style, LAMMPS's temp/deform takes the strain rate for the speed of the box's "
            "length, and so does mpitemp. Without the fix, it uses the boxes' true rates."
        )
    return vectors, origin


def _clock(deform: Deform, times: Floats, steps: Ints | None, stage: Stage) -> Clock:
    """The step of each frame, and where the deformation begins and ends, as far as the stage and the frames tell."""
    timestep = stage.timestep
    if timestep is None and steps is not None and steps[-1] != steps[0]:
        timestep = float((times[-1] - times[0]) / (steps[-1] - steps[0]))
    if timestep is None:
        return _continuous_clock(deform, times, stage)
    if not 0 < timestep < np.inf:
        raise MpitempError("fix deform needs times that rise with the steps.", f"Check {option('timestep')}.")
    if steps is None:
        first_step = stage.steps[0] if stage.steps else 0
        counts = first_step + np.rint((times - stage.start_time) / timestep)
    else:
        counts = steps.astype(np.float64)
    _check_all_are_dated(counts)
    if stage.steps is None:
        return Clock(counts, timestep, deform.every, counts[0], counts[0], None)
    begin, end = stage.ramp_steps or stage.steps
    return Clock(counts, timestep, deform.every, stage.steps[0], begin, (end - begin) * timestep)


def _continuous_clock(deform: Deform, times: Floats, stage: Stage) -> Clock:
    """A clock for a run whose time step is not known. Its steps are so short that they stand for continuous time."""
    styles = {strain.style for strain in deform.strains}
    one_constant_rate = styles <= {"erate", "vel"} and len(deform.strains) <= 1
    needs_length_of_run = stage.steps is not None and not one_constant_rate
    moves_in_jumps = deform.every > 1 and len(times) > 1
    remedy = f"Add {option('timestep')}."
    if needs_length_of_run or moves_in_jumps:
        raise MpitempError("the rates of this fix deform depend on the time step.", remedy)
    if len(times) > 1 and styles & {"trate", "volume"}:
        warn("without the time step, trate and volume rates differ slightly from LAMMPS's.", remedy)
    timestep = float(np.ptp(times)) * 2.0**-40 or 1.0
    counts = np.rint((times - times[0]) / timestep)
    _check_all_are_dated(counts)
    return Clock(counts, timestep, 1, counts[0], counts[0], None)


def _check_all_are_dated(steps: Floats) -> None:
    if not np.isfinite(steps).all():
        raise MpitempError("fix deform needs the time of every frame.", f"Add {option('timestep')}.")


def _only_boxes_tell(strain: Strain, clock: Clock) -> bool:
    """Whether a strain's rate must be measured: it follows a variable, or depends on a run of unknown length."""
    return strain.style == "variable" or (strain.style in _OVER_THE_RUN and clock.duration is None)


def _measured(deform: Deform, boxes: Boxes, clock: Clock) -> dict[str, MeasuredRates]:
    """The rates that only the boxes can tell, by the name of the length or tilt."""
    unknown = [strain for strain in deform.strains if _only_boxes_tell(strain, clock)]
    if not unknown:
        return {}
    times, distinct, places = _distinct_dates(clock)
    if len(times) < 2:
        if clock.duration is not None and not clock.acted.any():
            still = np.zeros(len(boxes))
            return {strain.parameter: MeasuredRates(still, still) for strain in unknown}
        raise MpitempError(
            f"the rate of fix deform's {unknown[0].parameter} {unknown[0].style} cannot be found from one box.",
            f"Give the simulation's log with {option('lammps_input')}, or a trajectory with more frames.",
        )
    times = np.maximum(times, 0)
    tilted = deform.flip and any(len(strain.parameter) == 2 for strain in unknown)
    vectors = unflipped(boxes[distinct], times) if tilted else boxes.vectors[distinct]
    size, found = float(np.abs(vectors).max()), {}
    for strain in unknown:
        row, column = PLACES[strain.parameter]
        rate = derivative(vectors[:, row, column], times, size)[places]
        found[str(strain.parameter)] = MeasuredRates(rate, derivative(boxes.corner[distinct, row], times, size)[places])
        if np.ptp(rate) > 0.01 * np.abs(rate).max():
            warn(f"the rate of fix deform's {strain.parameter} {strain.style} varies, and is estimated from the boxes.")
    return found


def _distinct_dates(clock: Clock) -> tuple[Floats, Ints, Ints]:
    """The times at which the fix set the boxes that are seen, a frame for each, and each frame's place among them."""
    # Until the start is known, the first frame's box is dated by the fix's last step, unless that fits the rest worse.
    dates = clock.now if clock.duration is not None else (clock.updates - clock.first) * clock.timestep
    times, distinct, places = np.unique(dates, return_index=True, return_inverse=True)
    if len(times) > 2 and times[0] < 0:
        return times[1:], distinct[1:], np.maximum(places - 1, 0)
    return times, distinct, places


def _first_guesses(latest: float, span: float, periods: list[float]) -> list[float]:
    """The steps to begin fitting a start from. A wiggle has many false fits, so each eighth of its period is tried."""
    guesses = [latest - span / 2]
    for period in periods:
        guesses += [latest - period * eighths / 8 for eighths in range(1, 9)]
    return guesses


def _likeliest_start(
    deform: Deform, boxes: Boxes, clock: Clock, measured: dict[str, MeasuredRates], from_zero: bool
) -> Clock:
    """The clock, with the start of a run that no log gives fitted to the boxes.

    The run starts at the first frame, unless the boxes fit only an earlier start. `from_zero` says that the steps are
    the run's own, so that it cannot have started before step 0.
    """
    few = spread_over(len(boxes))
    sample = boxes[few]
    rates = {name: MeasuredRates(rate[few], lower[few]) for name, (rate, lower) in measured.items()}
    latest, span = clock.first, float(np.ptp(clock.steps[few]))

    periods = [strain.values[1] / clock.timestep for strain in deform.strains if strain.style == "wiggle"]
    nudge = 1e-5 * min([span, *periods])

    def misses(start: float) -> Floats:
        motion = BoxMotion(deform, sample, replace(clock, steps=clock.steps[few], first=start, begin=start), rates)
        with np.errstate(all="ignore"):
            found = np.concatenate([motion.misses(strain) for strain in deform.strains])
        return np.nan_to_num(found, nan=1.0, posinf=1.0, neginf=1.0)

    if not span or not deform.strains or np.abs(misses(latest)).max() < 1e-12:
        return clock
    fits = [_fitted_start(misses, guess, latest, span, nudge) for guess in _first_guesses(latest, span, periods)]
    earliest = -1e-3 if from_zero else -np.inf
    starts = [start for start in (latest, 0.0, *map(round, fits), *fits) if earliest <= start <= latest]
    for tolerance in (1e-12, SINGLE_PRECISION):
        for start in starts:
            if np.abs(misses(start)).max() < tolerance:
                return replace(clock, first=start, begin=start)
    return clock


def _fitted_start(misses: Callable[[float], Floats], start: float, latest: float, span: float, nudge: float) -> float:
    """The step, near `start` and no later than `latest`, at which the squared `misses` are least (Gauss-Newton).

    `span` is the number of steps that the frames cover, and `nudge` the step of the finite differences.
    """
    for _ in range(20):
        here = misses(start)
        slope = (here - misses(start - nudge)) / nudge
        if np.abs(slope).max() * span < 1e-13:
            break
        previous = start
        start = min(start - float(slope @ here / (slope @ slope)), latest)
        if abs(start - previous) < 1e-10 * nudge:
            break
    return start
