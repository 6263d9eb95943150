"""Where one rank's time went."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

ACTIVITIES = ("opening", "reading", "summing", "waiting", "writing")


@dataclass
class Timings:
    """One rank's seconds in each activity, and its counts of bytes and collectives."""

    seconds: dict[str, float] = field(default_factory=lambda: dict.fromkeys(ACTIVITIES, 0.0))
    bytes_read: int = 0
    bytes_indexed: int = 0
    collectives: int = 0
    blocks: int = 0
    block_collectives: int = 0
    _nested: float = 0.0

    @contextlib.contextmanager
    def spent(self, activity: str) -> Iterator[None]:
        """Book the time in this context to an activity. Time in a nested activity counts only for the inner one."""
        start, outer, self._nested = time.perf_counter(), self._nested, 0.0
        try:
            yield
        finally:
            elapsed = time.perf_counter() - start
            self.seconds[activity] += elapsed - self._nested
            self._nested = outer + elapsed

    def add_reading(self, seconds: float, size: int) -> None:
        """Book the reading of `size` bytes. This is lighter than `spent`, as it is called for every batch."""
        self.seconds["reading"] += seconds
        self._nested += seconds
        self.bytes_read += size

    @contextlib.contextmanager
    def indexing(self) -> Iterator[None]:
        """Book the time in this context as opening, and the bytes that are read in it as indexed."""
        start = _bytes_read_by_process()
        with self.spent("opening"):
            yield
        self.bytes_indexed += _bytes_read_by_process() - start


def _bytes_read_by_process() -> int:
    """The bytes that this process has read so far, by Linux's count. On other systems it is 0."""
    try:
        with open("/proc/self/io", "rb") as counts:
            return int(counts.readline().split()[1])
    except OSError:
        return 0


def report(ranks: Sequence[Timings]) -> list[str]:
    """The lines that describe the slowest rank. All ranks finish together, so that is the one that waited least."""
    busy = [sum(timings.seconds.values()) - timings.seconds["waiting"] for timings in ranks]
    rank = busy.index(max(busy))
    slowest = ranks[rank]
    indexed = [timings.bytes_indexed for timings in ranks]
    return [
        f"timings of the slowest rank ({rank} of {len(ranks)}): "
        + ", ".join(f"{activity} {seconds:.3f} s" for activity, seconds in slowest.seconds.items()),
        f"bytes read: {slowest.bytes_read} by that rank, {sum(timings.bytes_read for timings in ranks)} by all",
        f"collectives: {slowest.collectives}, of which {slowest.block_collectives} in {slowest.blocks} blocks",
        f"bytes indexed: {max(indexed)} at most by one rank, {sum(indexed)} by all",
    ]
