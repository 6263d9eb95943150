"""How far a result is proven."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from mpitemp.results.display import Shown, View

EvidenceStatus: TypeAlias = Literal["verified", "consistent", "unverified", "differs"]


@dataclass(frozen=True, repr=False)
class Evidence(Shown):
    """How far a result is proven. `str(evidence)` is the line that ends a command's summary.

    status: "verified" if the engine's own numbers match to their printed digits, up to the last part of the frames,
        and no doubt is left; "consistent" if what could be compared agrees, but proves less; "unverified" if nothing
        could be compared, or a doubt is left; "differs" if a comparison failed.
    compared, frames: how many frames were compared with the engine's numbers, and how many were analysed.
    reason: what was compared, or why nothing was, and what would settle it.
    doubts: whatever could change the answer, and was not understood or had to be assumed.
    sources: where the "masses", the "count" of freedom and the "units" came from. Each begins with "stated", "logged",
        "flag", "inferred" or "default", and a colon.
    bound, frame_bound: the largest relative error that could have passed, in the mean of the frames and in any one
        that was compared. They are None if the comparison sets no limit.
    """

    status: EvidenceStatus
    compared: int
    frames: int
    reason: str
    doubts: tuple[str, ...] = ()
    sources: dict[str, str] = field(default_factory=dict, hash=False)
    bound: float | None = None
    frame_bound: float | None = None

    @property
    def ok(self) -> bool:
        """Whether the status is "verified" or "consistent"."""
        return self.status in ("verified", "consistent")

    def __str__(self) -> str:
        return f"{self.status}: {self.reason}"

    def _view(self) -> View:
        return View(str(self), [("of", "source"), *self.sources.items()], self.doubts)
