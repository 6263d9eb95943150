"""Who reads what: the ranks as a grid of atom shards × frame groups.

The ranks are divided into frame groups, and each group takes different frames. Within a group, each rank reads one
shard of the atoms of those frames, and sums it. An Allreduce over the group then gives the totals of whole frames. Six
ranks as 3 shards × 2 groups:

                     shard 0   shard 1   shard 2
    frame group 0    rank 0    rank 1    rank 2
    frame group 1    rank 3    rank 4    rank 5

More shards mean less memory for each rank, and more groups mean longer reads. Sums are exact (`physics/sums.py`), so
the choice changes no bit of a result.
"""

from dataclasses import dataclass

from mpitemp.options import Split

_LARGE_SHARD = 50_000
"""The fewest atoms in a shard that is worth having. Below this, reads are too short to run at the storage's speed."""


@dataclass(frozen=True)
class Grid:
    """How the ranks share the work. There are `shards` × `groups` of them."""

    shards: int
    """The number of parts that a frame's atoms are split into."""
    groups: int
    """The number of groups of ranks that work on different frames."""

    @classmethod
    def choose(cls, ranks: int, split: Split, atoms: int, frames: int, cuttable: bool) -> "Grid":
        """The grid for a job. `cuttable` says whether a part of a frame can be read without reading all of it.

        Unless `split` decides, atoms are split as far as shards stay large, and further if there would otherwise be
        more groups than frames.
        """
        if split == "atoms":
            return cls(ranks, 1)
        if split == "frames" or not cuttable:
            return cls(1, ranks)
        divisors = [count for count in range(1, ranks + 1) if ranks % count == 0]
        most_that_stay_large = max(count for count in divisors if count == 1 or atoms >= count * _LARGE_SHARD)
        fewest_that_keep_all_busy = min(count for count in divisors if ranks // count <= max(frames, 1))
        shards = max(most_that_stay_large, fewest_that_keep_all_busy)
        return cls(shards, ranks // shards)

    def place(self, rank: int) -> tuple[int, int]:
        """A rank's frame group and atom shard. Neighbours share a group, so its Allreduce tends to stay on a node."""
        return divmod(rank, self.shards)

    def __str__(self) -> str:
        shards = "atom shards" if self.shards > 1 else "atom shard"
        groups = "frame groups" if self.groups > 1 else "frame group"
        return f"{self.shards} {shards} × {self.groups} {groups}"
