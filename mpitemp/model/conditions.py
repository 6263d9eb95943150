"""What a run was held to: its thermostats, and what drives it. The health check judges it by these."""

from dataclasses import dataclass

from mpitemp.spec.computes import Compute


@dataclass(frozen=True)
class Bath:
    """One thermostat."""

    target: float | None
    """The temperature that it aims for. It is None if that changes, or is not known."""
    group: str = "all"
    steps: float = 0.0
    """Its coupling time in MD steps, or 0 if that is not known."""


@dataclass(frozen=True)
class Conditions:
    """The thermostats, flows and driven groups of a run."""

    baths: tuple[Bath, ...] | None = None
    """The thermostats. It is empty for a run at constant energy, and None if the run's files don't say."""
    flows: tuple[Compute, ...] = ()
    """The computes whose bias the run does not count as heat.

    The flow of a deforming box, and the motion within Drude pairs that the topology lists, are not among them.
    """
    driven: tuple[str, ...] = ()
    """Groups whose motion is prescribed, along any axis."""

    @property
    def target(self) -> float | None:
        """The temperature that all the baths aim for, or None unless they have the same."""
        targets = {bath.target for bath in self.baths or ()}
        return targets.pop() if len(targets) == 1 else None


def held_at(target: float | None, coupled: bool = True, steps: float = 0.0) -> Conditions:
    """The conditions of a run with one thermostat on all its atoms or, unless it is `coupled`, with none."""
    return Conditions((Bath(target, steps=steps),) if coupled else ())
