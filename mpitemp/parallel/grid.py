"""Who owns what: ranks as a grid of atom shards × frame groups."""

from dataclasses import dataclass

from mpitemp.options import Split

_LARGE_SHARD = 50_000
"""Atoms. Below this, reads are too short to run at the storage's speed."""


@dataclass(frozen=True)
class Grid:
    shards: int
    groups: int

    @classmethod
    def choose(cls, ranks: int, split: Split, atoms: int, frames: int, cuttable: bool) -> "Grid":
        if split == "atoms":
            return cls(ranks, 1)
        if split == "frames" or not cuttable:
            return cls(1, ranks)
        divisors = [count for count in range(1, ranks + 1) if ranks % count == 0]
        large = max(count for count in divisors if count == 1 or atoms >= count * _LARGE_SHARD)
        busy = min(count for count in divisors if ranks // count <= max(frames, 1))
        shards = max(large, busy)
        return cls(shards, ranks // shards)

    def place(self, rank: int) -> tuple[int, int]:
        """A rank's frame group and atom shard. Neighbours share a group, so its Allreduce tends to stay on a node."""
        return divmod(rank, self.shards)

    def __str__(self) -> str:
        return f"{self.shards} atom shard{'s' * (self.shards > 1)} × {self.groups} frame group{'s' * (self.groups > 1)}"
