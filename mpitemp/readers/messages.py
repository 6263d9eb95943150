"""What all readers say in the same words."""

from collections.abc import Sequence
from pathlib import Path

from mpitemp.errors import Doubt, MpitempError, doubt, note, warn
from mpitemp.spelling import option

_LISTED = 10


class NoWholeFrame(MpitempError):
    """A file that was cut short before its first frame ended. Among several files, it is left out."""


class NoVelocities(MpitempError):
    """A sound file that holds no velocities."""


def place(name: Path | str, frame: int, step: int | None = None) -> str:
    """A frame as messages name it: "dump.lammpstrj, frame 3 (step 300)"."""
    return f"{name}, frame {frame}" + ("" if step is None else f" (step {step})")


def no_velocities(
    name: Path | str, stored: str, how_to_write: str = "Have the engine write velocities"
) -> MpitempError:
    """The error for a file without velocities.

    `stored` is as in `TrajectoryInfo`. `how_to_write` is a clause, such as 'Add "vx vy vz" to the dump command'.
    """
    return NoVelocities(
        f"{name} has no velocities ({stored}).",
        f"{how_to_write}, or use {option('finite_difference', True)} if frames are one MD step apart.\n"
        f"  If the velocities are in another file, run on that file and give this one as {option('positions')}.",
    )


def no_positions(name: Path | str, stored: str) -> MpitempError:
    return MpitempError(
        f"{name} has no positions ({stored}).",
        f"{option('positions')} and {option('finite_difference', True)} need a coordinate trajectory.",
    )


def no_whole_frame(name: Path | str) -> MpitempError:
    return NoWholeFrame(f"{name} holds no whole frame.", "It was cut short, or is still being written.")


def damaged(where: str, problem: str) -> MpitempError:
    """The error for damage that is not at the end of the file. `where` is a `place`."""
    return MpitempError(
        f"{where}: {problem}.", f"Use {option('skip_bad_frames', True)} to go on without the damaged frames."
    )


def warn_last_frame_dropped(name: Path | str, kept: int, why: str = "is cut short") -> None:
    """Say that the last frame was dropped. `why` follows "the last frame": "is cut short", "ends in zeros".

    It is only a note: a run that is still going, or was killed, leaves such a frame, and the others are sound.
    """
    note(f"{name}: the last frame {why} and was dropped; {counted(kept, 'whole frame')} kept.")


def doubt_frames(problem: str, remedy: str = "") -> None:
    """Raise a doubt that no match can clear, as frames are missing or may be of another run."""
    doubt(Doubt(problem, remedy, cleared_by="nothing"))


def warn_frames_skipped(name: Path | str, skipped: Sequence[str]) -> None:
    """Warn of the frames that --skip-bad-frames dropped while indexing, each given as "frame 3 (bad header)"."""
    if skipped:
        doubt_frames(f"{name}: skipped {counted(len(skipped), 'damaged frame')}: {listed(skipped)}.")


def warn_of_starting_velocities(path: Path) -> None:
    """Warn that a TPR file's velocities are not those of the run."""
    warn(
        f"{path} holds only the starting velocities. If gen-vel made them they are not yet constrained, and read "
        f"too high under {option('constraints')}.",
        "For the run's temperature, give its TRR file.",
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str]) -> str:
    more = f" and {len(items) - _LISTED:,} more" if len(items) > _LISTED else ""
    return ", ".join(items[:_LISTED]) + more
