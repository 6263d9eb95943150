"""Boxes from the lengths and angles that molecular formats store."""

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.box import Boxes


def cosines_of(degrees: Array) -> Floats:
    """The cosines of angles in degrees. A right angle gives exactly 0, so that an orthogonal box has no tilt."""
    with np.errstate(invalid="ignore"):
        cosines: Floats = np.sin(np.radians(90.0 - degrees.astype(np.float64)))
    return cosines


def cell_vectors(lengths: Array, cosines: Array) -> Floats:
    """Rows a, b, c, with a along x and b in the xy plane, from (frames, 3) lengths and cosines of α, β, γ."""
    alpha, beta, gamma = cosines.T
    directions = np.zeros((len(lengths), 3, 3))
    with np.errstate(all="ignore"):
        sine = np.sqrt(1 - gamma**2)
        lean = (alpha - beta * gamma) / sine
        directions[:, 0, 0] = 1
        directions[:, 1, 0], directions[:, 1, 1] = gamma, sine
        directions[:, 2, 0], directions[:, 2, 1], directions[:, 2, 2] = beta, lean, np.sqrt(1 - beta**2 - lean**2)
        vectors: Floats = directions * lengths[:, :, None]
    return vectors


def boxes_if_real(vectors: Array, origin: Floats | None = None) -> Boxes | None:
    """The cells as boxes; None if any has no volume, which is how writers say that there is no box."""
    with np.errstate(all="ignore"):
        boxes = Boxes(vectors.astype(np.float64), origin)
        return boxes if np.isfinite(boxes.vectors).all() and (boxes.volumes(3) > 0).all() else None
