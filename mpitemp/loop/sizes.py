"""How much is done at a time. None of it changes a result."""

from dataclasses import dataclass

from mpitemp.parallel.grid import Grid
from mpitemp.physics.thermometer import Thermometer
from mpitemp.plan.jobs.job import Job, Segment

BATCH_BYTES = 3 << 20
"""What is read and summed at once: enough to hide Python's overhead, and little enough to stay in the cache."""
_KEPT_BYTES = 8 << 20
"""Atoms kept for a second pass, unless one frame's shard is larger."""
_BLOCK_BYTES = (4 << 20, 256 << 20)
"""The least and the most that a rank reads between checkpoints, signals and progress reports."""
_BLOCKS_WANTED = 10
_COMPUTES_FOR_A_BLOCK = 3
"""Each compute has work of its own in every block, so very many that share one pass get longer blocks."""
_MOST_CELLS = 1 << 17
_MOST_VALUES_IN_A_TURN = 1 << 18
_BYTES_PER_FIELD = 12


@dataclass(frozen=True)
class Sizes:
    pieces: int
    """Batches that one frame's shard is read in."""
    batch: int
    """Frames read at once."""
    stretch: int
    """Frames that share each Allreduce over the shards."""
    turn: int
    """Frames that each frame group takes from a block."""


def frame_bytes(job: Job, segment: Segment) -> float:
    """Roughly how much memory reading the segment's largest frame passes through."""
    contents = job.reader.contents
    per_atom = contents.bytes_per_atom + _BYTES_PER_FIELD * (len(segment.fields) - 1)
    return max(float(contents.atoms[segment.frames].max()), 1) * per_atom


def choose_sizes(job: Job, segment: Segment, grid: Grid) -> Sizes:
    """How much of a segment each rank of this grid takes at a time."""
    contents, measurement = job.reader.contents, segment.measurement
    shard_bytes = frame_bytes(job, segment) / grid.shards
    share = -(-len(segment.frames) // grid.groups)

    def frames_in(size: float) -> int:
        return max(1, int(size / shard_bytes))

    least, most = _BLOCK_BYTES
    if isinstance(measurement, Thermometer) and measurement.classes:
        least *= len(measurement.recipes) // _COMPUTES_FOR_A_BLOCK + 1
    turn = frames_in(min(max(share * shard_bytes / _BLOCKS_WANTED, least), most))
    turn = min(turn, share, max(1, _MOST_VALUES_IN_A_TURN // job.width))
    if grid.groups > 1:
        turn = -(-share // -(-share // turn))  # Turns of one length, so that no group is idle in the last block.
        turn = -(-turn // contents.frame_stride) * contents.frame_stride
    stretch = min(turn, max(1, _MOST_CELLS // measurement.cells(segment.geometry)))
    arrangement = segment.tables.arrangement
    if measurement.revisits or (arrangement is not None and not arrangement.is_as_stored):
        stretch = min(stretch, frames_in(_KEPT_BYTES))
    pieces = max(1, round(shard_bytes / BATCH_BYTES)) if contents.cuttable else 1
    return Sizes(pieces, frames_in(BATCH_BYTES), stretch, turn if grid.groups > 1 else stretch)
