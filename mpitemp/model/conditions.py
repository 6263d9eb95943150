"""What a run was held to: its thermostats, and what drives it. The health check judges it by these."""

from dataclasses import dataclass

from mpitemp.spec.computes import Compute


@dataclass(frozen=True)
class Bath:
    target: float | None
    """None if it changes, or is not known."""
    group: str = "all"
    steps: float = 0.0
    """How many its coupling time is worth; 0 if that is not known."""


@dataclass(frozen=True)
class Conditions:
    baths: tuple[Bath, ...] | None = None
    """None if the run's files don't say; and none for a run at constant energy."""
    flows: tuple[Compute, ...] = ()
    """Those whose bias the run does not count as heat, apart from a deforming box's and that of listed Drude pairs."""
    driven: tuple[str, ...] = ()
    """Groups whose motion is prescribed, along any axis."""

    @property
    def target(self) -> float | None:
        """If all the baths have the same."""
        targets = {bath.target for bath in self.baths or ()}
        return targets.pop() if len(targets) == 1 else None


def held_at(target: float | None, coupled: bool = True, steps: float = 0.0) -> Conditions:
    """For a run with one thermostat on all its atoms, or with none."""
    return Conditions((Bath(target, steps=steps),) if coupled else ())
