"""The simulated time, kept as LAMMPS keeps it."""

from dataclasses import dataclass


@dataclass
class SimulatedTime:
    """A time that was last added up some steps ago.

    LAMMPS adds up those steps when the time step or the step is set, and at the end of a run. A run's start drops
    them. So a minimisation takes no time if a run follows it at once, and a restart file that was written during a run
    resumes at the time when that run began.
    """

    summed: float | None = 0.0
    """The time when it was last added up. None if that is not known."""
    steps_since: int = 0

    def now(self, timestep: float | None) -> float | None:
        """The present time, if it is known."""
        if self.summed is None or not self.steps_since:
            return self.summed
        return None if timestep is None else self.summed + self.steps_since * timestep

    def set(self, time: float | None) -> None:
        self.summed, self.steps_since = time, 0

    def advance(self, steps: int, timestep: float | None) -> None:
        """Moves on by some steps, and adds up the time."""
        self.steps_since += steps
        self.set(self.now(timestep))
