"""What the compiled core works out, slowly and plainly."""

import math

import numpy as np

_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))


def relative_vectors(shape, vectors, flow):
    """Each row's vector less its flow, (frames, rows, 3). The core's order of operations gives the core's bits."""
    left = np.broadcast_to(vectors, (*shape, 3)).astype(np.float64)
    if flow.positions is not None:
        x, y, z = np.moveaxis(flow.positions.astype(np.float64)[..., None], 2, 0)
        along_x, along_y, along_z, at_zero = np.moveaxis(flow.gradient[:, :, None], 1, 0)
        left -= x * along_x + y * along_y + z * along_z + at_zero
    if flow.by_chunk is not None:
        chunks = np.broadcast_to(0 if flow.chunk_of is None else flow.chunk_of, shape)
        flows = np.broadcast_to(flow.by_chunk, (shape[0], *flow.by_chunk.shape[1:]))
        for frame, row in np.argwhere(chunks >= 0):
            left[frame, row] -= flows[frame, chunks[frame, row]]
    return left


def sums_and_sizes(shape, terms, cells, weights, vectors, flow, cell_of):
    """The correctly rounded sums (frames, cells, terms), and the sums of their terms' magnitudes."""
    weights = np.broadcast_to(weights, shape)
    left = relative_vectors(shape, vectors, flow)
    if terms == 6:
        products = [weights * left[..., first] * left[..., second] for first, second in _PAIRS]
    else:
        products = [weights, *(weights * left[..., axis] for axis in range(3))][:terms]
    cell_of = np.broadcast_to(0 if cell_of is None else cell_of, shape)
    sums, sizes = np.zeros((2, shape[0], cells, terms))
    for frame, cell, term in np.ndindex(sums.shape):
        values = products[term][frame, cell_of[frame] == cell]
        sums[frame, cell, term], sizes[frame, cell, term] = math.fsum(values), np.abs(values).sum()
    return sums, sizes
