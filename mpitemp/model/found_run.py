"""A run that was found in a folder: its files, why each was taken, and what was passed over."""

from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple


class Reason(Enum):
    """Why a file is taken to belong to a run, or is preferred to a rival."""

    NAMED = auto()
    """One of the run's own files names it, or it names the trajectory."""
    USUAL_NAME = auto()
    """It has the name that the engine always uses, or makes from the project's name."""
    CONTENTS = auto()
    """What it holds fits the run: velocities, a count of atoms, a clock or energies."""
    PREFERRED_KIND = auto()
    """It is of a kind that says more than its rival's, as a log does beside a script."""
    LIKE_NAME = auto()
    """Its name resembles that of the trajectory."""
    ONLY_FIT = auto()
    """Nothing ties it to the run, except that it is there and could be the run's."""
    NEWEST = auto()
    """It was modified later than its rivals."""
    ARBITRARY = auto()
    """Nothing tells it from its rivals but its size, or its place in the folder's listing."""


class Candidate(NamedTuple):
    """A file that may belong to a run."""

    path: Path
    kind: str
    """The engine's own word for such a file: "log", "prmtop"."""
    reasons: tuple[Reason, ...]
    """First why it was offered, and then why it was preferred, each time that a rival was dropped."""


class Choice(NamedTuple):
    """The candidates for one place in a run, such as its topology: those still standing, and those dropped."""

    chosen: tuple[Candidate, ...] = ()
    passed_over: tuple[Candidate, ...] = ()
    harmless: bool = False
    """The temperature is the same whichever candidate is taken, so however it was chosen, that is no doubt."""

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(candidate.path for candidate in self.chosen)

    @property
    def path(self) -> Path | None:
        """The first chosen file, or None if none was chosen."""
        return self.chosen[0].path if self.chosen else None


class FoundRun(NamedTuple):
    """The files of one run in a folder, as the options that would name them."""

    trajectory: tuple[Path, ...]
    replay: tuple[Path, ...] = ()
    top: Path | None = None
    positions: tuple[Path, ...] = ()
    """The positions for a trajectory of velocities alone. They are read only by an analysis that may need them."""
    single_frame: bool = False
    """It is a restart, which gives way to any trajectory."""
    choices: tuple[Choice, ...] = ()
    """How the files above were chosen. The trajectory's choice comes first."""
    passed_over: tuple[Path, ...] = ()
    """The trajectories of the folder's other runs that gave way to this one."""
