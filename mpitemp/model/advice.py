"""What to tell a user, in the terms of the engine that wrote the files."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Advice:
    """The defaults suit any engine. Names in braces are filled in."""

    engine: str = "the engine"
    fields: Mapping[str, str] = field(default_factory=dict)
    """How to have each field of a trajectory stored."""
    other_field: str = "Have the engine store it, or give a topology with --top."
    positions: str = "Have the engine write positions with the velocities"
    box: str = "Write the box as often as the velocities, or give a trajectory that has it with --positions."
    masses: str = "Add --top FILE, --mass VALUE or --mass TYPE=VALUE."
    replay: str = "Add --replay with the file in which the run reported its temperature, or use --expect TEMPERATURE."
    output: str = "output"
    """What the engine calls the numbers that it reports."""
    report: str = "Have the engine report the temperature, and give a --compute the name that it has there."
    constraints: str = "--constraints"
    extra_dof: str = "Add --extra-dof {count}."
    recount: str = "Add --lammps 'compute_modify {compute} dynamic/dof {answer}'."
    half_steps: str = ""
    """A caution about this engine's stored velocities, for when the run's own files are not at hand."""
    scatter: float = 1.5
    """Their `HalfStep.scatter`, likewise."""
    digits: str = "Store positions with more digits."
    settled: frozenset[str] = frozenset()
    """What the run's files have set already, and so no remedy may ask for: "dimension", or a remedy in full."""

    def unless_settled(self, remedy: str) -> str:
        return (
            f"Check the constraints ({self.constraints}) and the group's atoms." if remedy in self.settled else remedy
        )
