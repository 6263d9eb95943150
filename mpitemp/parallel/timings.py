"""Where one rank's time went."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

ACTIVITIES = ("opening", "reading", "summing", "waiting", "writing")


@dataclass
class Timings:
    seconds: dict[str, float] = field(default_factory=lambda: dict.fromkeys(ACTIVITIES, 0.0))
    bytes_read: int = 0
    bytes_indexed: int = 0
    collectives: int = 0
    blocks: int = 0
    block_collectives: int = 0
    _nested: float = 0.0

    @contextlib.contextmanager
    def spent(self, activity: str) -> Iterator[None]:
        """Time within another activity counts only as the inner one."""
        start, outer, self._nested = time.perf_counter(), self._nested, 0.0
        try:
            yield
        finally:
            elapsed = time.perf_counter() - start
            self.seconds[activity] += elapsed - self._nested
            self._nested = outer + elapsed

    def add_reading(self, seconds: float, size: int) -> None:
        """Lighter than `spent`, as it is called for every batch."""
        self.seconds["reading"] += seconds
        self._nested += seconds
        self.bytes_read += size

    @contextlib.contextmanager
    def indexing(self) -> Iterator[None]:
        start = _bytes_read_by_process()
        with self.spent("opening"):
            yield
        self.bytes_indexed += _bytes_read_by_process() - start


def _bytes_read_by_process() -> int:
    """By Linux's count; 0 elsewhere."""
    try:
        with open("/proc/self/io", "rb") as counts:
            return int(counts.readline().split()[1])
    except OSError:
        return 0


def report(ranks: Sequence[Timings]) -> list[str]:
    """All ranks finish together, so the slowest is the one that waited least."""
    rank, slowest = max(enumerate(ranks), key=lambda item: sum(item[1].seconds.values()) - item[1].seconds["waiting"])
    indexed = [timings.bytes_indexed for timings in ranks]
    return [
        f"timings of the slowest rank ({rank} of {len(ranks)}): "
        + ", ".join(f"{activity} {seconds:.3f} s" for activity, seconds in slowest.seconds.items()),
        f"bytes read: {slowest.bytes_read} by that rank, {sum(timings.bytes_read for timings in ranks)} by all",
        f"collectives: {slowest.collectives}, of which {slowest.block_collectives} in {slowest.blocks} blocks",
        f"bytes indexed: {max(indexed)} at most by one rank, {sum(indexed)} by all",
    ]
