"""Deformation rates from neighbouring boxes."""

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, warn
from mpitemp.spelling import option

SINGLE_PRECISION = 1e-6
"""How far a stored box may be from the true one, as a fraction of its size."""


def rates_from_boxes(boxes: Boxes, times: Floats) -> tuple[Floats, Floats]:
    """The rates of change of the box vectors (frames, 3, 3) and of the origin (frames, 3), by finite differences."""
    if len(boxes) < 2:
        raise MpitempError("temp/deform cannot find the deformation rate from one frame.", _give_the_fix())
    rising = np.diff(times) > 0
    if not rising.all():
        at = int(np.argmin(rising))
        raise MpitempError(
            f"temp/deform needs times that rise, and {times[at + 1]:g} follows {times[at]:g}.",
            f"Analyse each run by itself, or check {option('timestep')}. {_give_the_fix()}",
        )
    series = np.hstack([unflipped(boxes, times).reshape(-1, 9), boxes.corner])
    size = float(np.abs(series).max())
    rates = np.column_stack([derivative(column, times, size) for column in series.T])
    if not rates.any():
        warn("the box is the same in every frame, so temp/deform finds no flow to remove.", _give_the_fix())
    elif np.ptp(rates, axis=0).max() > 0.01 * np.abs(rates).max():
        warn("the box does not deform at a constant rate, so temp/deform's rates are estimates.", _give_the_fix())
    return rates[:, :9].reshape(-1, 3, 3), rates[:, 9:]


def derivative(values: Floats, times: Floats, size: float) -> Floats:
    """The rate of change of the values, to second order.

    Where only rounding keeps them off a straight line, it is that line's slope. `size` is the box's, and sets how large
    rounding can be.
    """
    slope = (values[-1] - values[0]) / (times[-1] - times[0])
    off_line = values - values[0] - slope * (times - times[0])
    worst = np.abs(off_line).max()
    jagged = len(values) > 4 and worst < SINGLE_PRECISION * size and np.abs(np.diff(off_line, 2)).max() > worst
    if worst <= 1e-14 * size or jagged:
        return np.full(len(values), slope if np.ptp(values) > 1e-14 * size else 0.0)
    rates: Floats = np.gradient(values, times, edge_order=2 if len(values) > 2 else 1)
    return rates


def unflipped(boxes: Boxes, times: Floats) -> Floats:
    """The box vectors as they would be with no flip after the first frame. LAMMPS's rates refer to such vectors."""
    seen, vectors = boxes.vectors, boxes.vectors.copy()
    a, b, c = vectors.transpose(1, 0, 2)
    yz_flips, yz_doubt = _flips(c[:, 1], boxes, (2, 1), times)
    xy_flips, xy_doubt = _flips(b[:, 0], boxes, (1, 0), times)
    b += xy_flips[:, None] * a
    c += yz_flips[:, None] * b

    # A yz flip moves xz by xy, except that fix deform puts xz straight back if it controls that too.
    candidates, roughness = [], []
    for xz in (c[:, 0], seen[:, 2, 0]):
        xz_flips, xz_doubt = _flips(xz, boxes, (2, 0), times)
        xz = xz + xz_flips * a[:, 0]
        candidates.append((xz, xz_doubt))
        roughness.append(np.abs(np.diff(np.diff(xz) / np.diff(times))).sum())
    (moved, put_back), (rough_if_moved, rough_if_put_back) = candidates, roughness
    c[:, 0], xz_doubt = put_back if rough_if_put_back < rough_if_moved / 2 else moved

    # A tilt that moves only when it flips is not being driven, even if the length that it flips by changes.
    for (row, column), doubt in (((1, 0), xy_doubt), ((2, 0), xz_doubt), ((2, 1), yz_doubt)):
        moves, lengths = np.diff(seen[:, row, column]), seen[:, column, column]
        calm = np.abs(moves) < np.minimum(lengths[1:], lengths[:-1]) / 2
        if (row, column) == (2, 0):
            calm &= np.diff(yz_flips) == 0
        if calm.any() and not moves[calm].any():
            vectors[:, row, column] = vectors[0, row, column]
        elif doubt:
            warn(
                "the box tilts by over a quarter of its length between frames, so temp/deform may miscount its flips.",
                _give_the_fix(),
            )
    return vectors


def _flips(tilts: Floats, boxes: Boxes, place: tuple[int, int], times: Floats) -> tuple[Floats, bool]:
    """How many lengths to add to each tilt, and whether the frames are too far apart to be sure."""
    row, column = place
    lengths = boxes.vectors[:, column, column]
    if not boxes.periodic[column] or (np.abs(boxes.vectors[1:, row, column]) > 0.75 * lengths[1:]).any():
        return np.zeros(len(tilts)), False  # This box never flips.
    moves, gaps = np.diff(tilts / lengths), np.diff(times)
    jumps = -np.rint(moves)
    flips = np.concatenate([[0], np.cumsum(jumps)])
    # The closest two frames give the rate. If the rest agree with it, it also counts the flips across longer gaps.
    closest = int(np.argmin(gaps))
    rate = np.diff(tilts + flips * lengths)[closest] / gaps[closest]
    missing = (tilts[0] + rate * (times - times[0]) - tilts) / lengths
    if np.abs(missing - np.rint(missing)).max() < 1e-3:
        return np.rint(missing), bool(abs(moves + jumps)[closest] > 0.25)
    return flips, bool(np.abs(moves + jumps).max() > 0.25)


def _give_the_fix() -> str:
    """The remedy for every doubt about rates that are taken from the boxes."""
    fix = option("lammps", "fix ID all deform 1 xy erate RATE remap v")
    return f"Give the rates with {fix}, or use {option('lammps_input')}."
