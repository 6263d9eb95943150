"""A box for a NetCDF file that gives an axis the length 0, to say that it is not periodic."""

import numpy as np

from mpitemp.arrays import Array, Floats, Mask
from mpitemp.box import Boxes


def reach(cells: Boxes, positions: Array, present: Mask | None) -> tuple[Floats, Floats] | None:
    """The least and the most of each edge that takes in these atoms and the corner."""
    if not np.isfinite(positions).all():
        return None
    along = (positions - cells.corner[:, None]) @ np.linalg.inv(cells.vectors)
    along = along.reshape(-1, 3) if present is None else along[present]
    return along.min(axis=0, initial=0), along.max(axis=0, initial=0)


def stretched(boxes: Boxes, is_open: Mask, least: Floats, most: Floats) -> Boxes:
    """The boxes with their open edges, which have length 1 in `boxes`, running from `least` to just past `most`."""
    lengths = np.where(is_open & (most > least), (most - least) * (1 + 1e-6), 1)
    x, y, z = (~is_open).tolist()
    return Boxes(
        boxes.vectors * lengths[:, None], boxes.corner + np.where(is_open, least, 0) @ boxes.vectors, (x, y, z)
    )
