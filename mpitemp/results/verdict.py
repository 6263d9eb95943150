"""The outcome of a comparison."""

from dataclasses import dataclass

from mpitemp.results.display import Shown, View


@dataclass(frozen=True, repr=False)
class Verdict(Shown):
    """How temperatures compare with the run's own numbers, or with an expected one.

    ok: nothing disagrees.
    lines: what was compared, and the likely cause of a gap. An indented line explains the one before it.
    compared: False if there was nothing to compare with.
    """

    ok: bool
    lines: tuple[str, ...]
    compared: bool = True

    def _view(self) -> View:
        if not self.compared:
            outcome = "nothing was compared"
        elif self.ok:
            outcome = "ok"
        else:
            outcome = "NOT ok"
        return View(f"Verdict: {outcome}", notes=self.lines)
