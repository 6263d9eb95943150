"""A run that was found in a folder: its files, why each was taken, and what was passed over."""

from collections.abc import Hashable
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from mpitemp.errors import Doubt, MpitempError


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

    @property
    def kind(self) -> str | None:
        """The kind of the first chosen file, or None if none was chosen."""
        return self.chosen[0].kind if self.chosen else None


class Leg(NamedTuple):
    """What an engine's files show of one job's place among others. Its clock is the engine's choice: steps or time."""

    settings: Hashable
    """All that the jobs of one run have in common. An equilibration's differ from the production's."""
    begins: float
    ends: float
    """How far the job is known to have got."""
    latest: float
    """The latest that the next job can begin, with none missing between them."""
    read: frozenset[str] = frozenset()
    """Names for the state that it started from, such as the path of a restart file."""
    wrote: frozenset[str] = frozenset()
    """Names for the states that it left."""
    continues: bool = True
    """False if it drew new velocities, and so is no earlier job's next segment."""
    timestep: float | None = None
    """A setting that not every job's files show. It must be the same where they do."""


class FoundRun(NamedTuple):
    """The files of one run in a folder, as the options that would name them."""

    trajectory: tuple[Path, ...]
    """It is empty for a job that left no velocities, whose `lack` says why."""
    replay: tuple[Path, ...] = ()
    top: Path | None = None
    positions: tuple[Path, ...] = ()
    """The positions for a trajectory of velocities alone. They are read only by an analysis that may need them."""
    single_frame: bool = False
    """It is a restart, which gives way to any trajectory."""
    choices: tuple[Choice, ...] = ()
    """How the files above were chosen. The trajectory's choice comes first."""
    passed_over: tuple[Doubt, ...] = ()
    """Doubts about the folder's other runs that gave way to this one. A user who names the run has settled them."""
    name: str = ""
    """What the user may give in place of its files."""
    leg: Leg | None = None
    jobs: tuple[str, ...] = ()
    """The names of the jobs that were joined to make it, if there are several."""
    may_be_copy: bool = False
    """Nothing shows that the engine itself wrote the trajectory, so a tool may have made it from another."""
    other_files: tuple[Path, ...] = ()
    """The job's files of velocities that are no runs of their own: its restart, or a trajectory that it read."""
    lack: MpitempError | None = None
    doubts: tuple[Doubt, ...] = ()
    """Doubts about its own files, besides those that the `choices` leave."""
    notes: tuple[str, ...] = ()
    """What to tell the user if this is the run that is taken."""

    @property
    def is_series(self) -> bool:
        return bool(self.trajectory) and not self.single_frame
