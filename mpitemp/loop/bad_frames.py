"""What is wrong with a frame whose sums came out unsound. It is read again, so that sound frames pay nothing."""

import numpy as np

from mpitemp.loop.sizes import BATCH_BYTES, frame_bytes
from mpitemp.plan.jobs.job import Job
from mpitemp.readers.protocol import Batch, Shard


def fault_in(job: Job, row: int) -> str:
    """What is wrong with the frame behind one of the job's rows, and where, as a message."""
    (segment,) = job.only(np.array([row])).segments
    reader, contents, frame = job.reader, job.reader.contents, int(segment.frames[0])
    pieces = max(1, int(frame_bytes(job, segment) / (4 * BATCH_BYTES))) if contents.cuttable else 1
    found = 0
    for piece in range(pieces):
        batch = reader.read(segment.frames, Shard(piece, pieces), segment.fields | (contents.fields & {"id"}))
        if batch.damage:
            return batch.damage[0]
        if problem := _not_a_number(batch, found):
            return f"{reader.where(frame)}: {problem}"
        found += batch.fields["velocity"].shape[1] if batch.rows_found is None else int(batch.rows_found[0])
    if found != contents.atoms[frame]:
        return f"{reader.where(frame)} has {found} atom rows, but its header says {contents.atoms[frame]}."
    return f"{reader.where(frame)} holds values so large that their sums overflow."


def _not_a_number(batch: Batch, rows_before: int) -> str | None:
    """Which value of a one-frame batch is NaN or infinite, as a message; None if none is."""
    for name in sorted(batch.fields, key=lambda name: name != "velocity"):
        values = batch.fields[name][0]
        bad_rows = np.nonzero(~np.isfinite(values))[0]
        if not len(bad_rows):
            continue
        row = bad_rows[0]
        if "id" in batch.fields:
            atom = f"atom {batch.fields['id'][0, row]}"
        else:
            atom = f"atom {rows_before + row + 1} (index {rows_before + row})"
        return f"the {name} of {atom} is {'NaN' if np.isnan(values[row]).any() else 'infinite'}."
    return None
