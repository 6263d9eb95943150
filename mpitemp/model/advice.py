"""What to tell a user, in the terms of the engine that wrote the files."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from mpitemp.spelling import option


def _other_field() -> str:
    return f"Have the engine store it, or give a topology with {option('top')}."


def _box() -> str:
    return f"Write the box as often as the velocities, or give a trajectory that has it with {option('positions')}."


def _masses() -> str:
    return f"Add {option('top', 'FILE')}, {option('mass', 'VALUE')} or {option('mass', {'TYPE': 'VALUE'})}."


def _replay() -> str:
    return (
        f"Add {option('replay')} with the file in which the run reported its temperature, "
        f"or use {option('expect', 'TEMPERATURE')}."
    )


def _report() -> str:
    return f"Have the engine report the temperature, and give a {option('computes')} the name that it has there."


@dataclass(frozen=True)
class AlreadySet:
    """What the run's files and the flags have set, which no remedy may therefore ask for."""

    dimension: bool = False
    extra_dof: Mapping[str, float] = field(default_factory=dict)
    """By compute, the freedom that it takes off for the centre of mass."""
    dynamic_dof: Mapping[str, bool] = field(default_factory=dict)
    """By compute, whether it counts its atoms again in every frame."""


@dataclass(frozen=True)
class Advice:
    """One engine's remedies. The defaults suit any engine."""

    engine: str = "the engine"
    """The engine's name, as a message writes it."""
    fields: Mapping[str, str] = field(default_factory=dict)
    """How to have each field of a trajectory stored."""
    other_field: str = field(default_factory=_other_field)
    """How to have any other field stored. "{field}" stands for its name."""
    positions: str = "Have the engine write positions with the velocities"
    """How to have positions stored, without a full stop."""
    box: str = field(default_factory=_box)
    """How to supply a missing box."""
    masses: str = field(default_factory=_masses)
    """How to supply missing masses."""
    replay: str = field(default_factory=_replay)
    """How to supply the numbers that the run reported."""
    output: str = "output"
    """What the engine calls the numbers that it reports."""
    report: str = field(default_factory=_report)
    """How to have the run report a temperature that can be compared."""
    constraints: str = field(default_factory=lambda: option("constraints"))
    """Where constraints are set, as a phrase."""
    extra_dof: str | None = None
    """How to have "{compute}" take off "{count}" for the centre of mass, if the plain option does not serve."""
    half_steps: str = ""
    """A caution about this engine's stored velocities, for when the run's own files are not at hand."""
    scatter: float = 1.5
    """The `HalfStep.scatter` of those velocities, for when the run's own files are not at hand."""
    digits: str = "Store positions with more digits."
    """How to have positions stored more exactly."""
    masses_file: str = ""
    """What the engine calls the file with the masses, if `masses` advises giving the run's folder."""
    report_file: str = ""
    """What the engine calls the file with its own numbers, if `replay` advises giving the run's folder."""
    already_set: AlreadySet = field(default_factory=AlreadySet)

    def after_searching(self, folder: Path) -> "Advice":
        """The remedies for a run whose folder has been looked through, so that giving it would not help."""
        if not self.masses_file:
            return self
        place = "this folder" if folder == Path() else folder
        return replace(
            self,
            masses=f"No {self.masses_file} in {place} is known to be the run's. Give it with {option('top')}.",
            replay=f"No {self.report_file} in {place} is known to be the run's. Give it with {option('replay')}.",
        )

    def to_take_off(self, compute: str, count: int) -> str:
        """How to have a compute take off this much freedom for the centre of mass."""
        if self.already_set.extra_dof.get(compute) == count:
            return self._to_look_elsewhere()
        if self.extra_dof is None:
            return f"Add {option('extra_dof', count)}."
        return self.extra_dof.format(compute=compute, count=count)

    def to_recount(self, compute: str, in_every_frame: bool) -> str:
        """How to have a compute count its atoms in every frame, or only once."""
        if self.already_set.dynamic_dof.get(compute) == in_every_frame:
            return self._to_look_elsewhere()
        answer = "yes" if in_every_frame else "no"
        return f"Add {option('lammps', f'compute_modify {compute} dynamic/dof {answer}')}."

    def _to_look_elsewhere(self) -> str:
        return f"Check the constraints ({self.constraints}) and the group's atoms."
