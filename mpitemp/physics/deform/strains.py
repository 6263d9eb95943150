"""Deformation rates from `fix deform`, placed in time by what is known of the run and by the boxes."""

from dataclasses import replace

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, note, warn
from mpitemp.model.constraints import Deform
from mpitemp.model.simulation import Stage
from mpitemp.physics.deform.differences import SINGLE_PRECISION, derivative, unflipped
from mpitemp.physics.deform.motion import PLACES, SET_EACH_STEP, BoxMotion, Clock, spread_over

_OVER_THE_RUN = ("final", "delta", "scale")


def rates_from_fix(
    deform: Deform, boxes: Boxes, times: Floats, steps: Ints | None, stage: Stage
) -> tuple[Floats, Floats]:
    """The rates of the vectors and of the origin."""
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
        if (miss := np.abs(motion.misses(strain)).max()) > SINGLE_PRECISION:
            warn(
                f"the boxes do not follow fix deform's {strain.parameter} {strain.style}: they are off by up to "
                f"{miss:.2g} of the box's size. temp/deform uses the fix's rates.",
                "Check the fix's values and units (box or lattice), and --timestep.",
            )
    if "volume" in styles:
        note(
            "for fix deform's volume style, LAMMPS's temp/deform takes the strain rate for the speed of the box's "
            "length, and so does mpitemp. Without the fix, it uses the boxes' true rates."
        )
    return vectors, origin


def _clock(deform: Deform, times: Floats, steps: Ints | None, stage: Stage) -> Clock:
    timestep, every = stage.timestep, deform.every
    if timestep is None and steps is not None and steps[-1] != steps[0]:
        timestep = float((times[-1] - times[0]) / (steps[-1] - steps[0]))
    if timestep is None:
        needs_it = {strain.style for strain in deform.strains} - {"erate", "vel"} or len(deform.strains) > 1
        if (stage.steps is not None and needs_it) or (every > 1 and len(times) > 1):
            raise MpitempError("the rates of this fix deform depend on the time step.", "Add --timestep.")
        if len(times) > 1 and any(strain.style in ("trate", "volume") for strain in deform.strains):
            warn("without the time step, trate and volume rates differ slightly from LAMMPS's.", "Add --timestep.")
        # Steps so short that they stand for continuous time.
        timestep, every, stage = float(np.ptp(times)) * 2.0**-40 or 1.0, 1, Stage()
        counts = np.rint((times - times[0]) / timestep)
    elif not 0 < timestep < np.inf:
        raise MpitempError("fix deform needs times that rise with the steps.", "Check --timestep.")
    elif steps is None:
        counts = (stage.steps[0] if stage.steps else 0) + np.rint((times - stage.start_time) / timestep)
    else:
        counts = steps.astype(np.float64)
    if not np.isfinite(counts).all():
        raise MpitempError("fix deform needs the time of every frame.", "Add --timestep.")
    if stage.steps is None:
        return Clock(counts, timestep, every, counts[0], counts[0], None)
    begin, end = stage.ramp_steps or stage.steps
    return Clock(counts, timestep, every, stage.steps[0], begin, (end - begin) * timestep)


def _measured(deform: Deform, boxes: Boxes, clock: Clock) -> dict[str, tuple[Floats, Floats]]:
    """For what only the boxes can tell: by parameter, its rate and that of the lower corner."""
    unknown = [
        strain
        for strain in deform.strains
        if strain.style == "variable" or (strain.style in _OVER_THE_RUN and clock.duration is None)
    ]
    if not unknown:
        return {}
    # Until the start is known, the first frame's box is dated by the fix's last step, unless that fits the rest worse.
    dates = clock.now if clock.duration is not None else (clock.updates - clock.first) * clock.timestep
    times, distinct, places = np.unique(dates, return_index=True, return_inverse=True)
    if len(times) > 2 and times[0] < 0:
        times, distinct, places = times[1:], distinct[1:], np.maximum(places - 1, 0)
    if len(times) < 2:
        if clock.duration is not None and not clock.acted.any():
            return dict.fromkeys((strain.parameter for strain in unknown), (np.zeros(len(boxes)),) * 2)
        raise MpitempError(
            f"the rate of fix deform's {unknown[0].parameter} {unknown[0].style} cannot be found from one box.",
            "Give the simulation's log with --lammps-input, or a trajectory with more frames.",
        )
    times = np.maximum(times, 0)
    tilted = deform.flip and any(len(strain.parameter) == 2 for strain in unknown)
    vectors = unflipped(boxes[distinct], times) if tilted else boxes.vectors[distinct]
    size, found = float(np.abs(vectors).max()), {}
    for strain in unknown:
        row, column = PLACES[strain.parameter]
        rate = derivative(vectors[:, row, column], times, size)[places]
        found[str(strain.parameter)] = rate, derivative(boxes.corner[distinct, row], times, size)[places]
        if np.ptp(rate) > 0.01 * np.abs(rate).max():
            warn(f"the rate of fix deform's {strain.parameter} {strain.style} varies, and is estimated from the boxes.")
    return found


def _likeliest_start(
    deform: Deform, boxes: Boxes, clock: Clock, measured: dict[str, tuple[Floats, Floats]], from_zero: bool
) -> Clock:
    """The run starts at the first frame, unless the boxes fit only an earlier start."""
    few = spread_over(len(boxes))
    sample, rates = boxes[few], {name: (rate[few], lower[few]) for name, (rate, lower) in measured.items()}
    latest, span = clock.first, float(np.ptp(clock.steps[few]))

    periods = [strain.values[1] / clock.timestep for strain in deform.strains if strain.style == "wiggle"]
    nudge = 1e-5 * min([span, *periods])

    def misses(start: float) -> Floats:
        motion = BoxMotion(deform, sample, replace(clock, steps=clock.steps[few], first=start, begin=start), rates)
        with np.errstate(all="ignore"):
            found = np.concatenate([motion.misses(strain) for strain in deform.strains])
        return np.nan_to_num(found, nan=1.0, posinf=1.0, neginf=1.0)

    def fitted(start: float) -> float:
        for _ in range(20):  # Gauss-Newton
            here = misses(start)
            slope = (here - misses(start - nudge)) / nudge
            if np.abs(slope).max() * span < 1e-13:
                break
            start, last = min(start - float(slope @ here / (slope @ slope)), latest), start
            if abs(start - last) < 1e-10 * nudge:
                break
        return start

    if not span or not deform.strains or np.abs(misses(latest)).max() < 1e-12:
        return clock
    fits = [fitted(latest - back) for back in [span / 2, *(period * n / 8 for period in periods for n in range(1, 9))]]
    earliest = -1e-3 if from_zero else -np.inf
    starts = [start for start in (latest, 0.0, *map(round, fits), *fits) if earliest <= start <= latest]
    for tolerance in (1e-12, SINGLE_PRECISION):
        for start in starts:
            if np.abs(misses(start)).max() < tolerance:
                return replace(clock, first=start, begin=start)
    return clock
