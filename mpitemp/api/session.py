"""What every call on a trajectory does around its own work."""

import contextlib
import hashlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from mpitemp.engine.keeper import Keeper, Keeping
from mpitemp.errors import MpitempError
from mpitemp.options import Options, PathLike, Paths, listed
from mpitemp.parallel.team import Team
from mpitemp.plan.source import Source, open_source
from mpitemp.results.series import Provenance
from mpitemp.spec.computes import Compute

_Result = TypeVar("_Result")


def on_every_rank(team: Team, work: Callable[[], _Result]) -> _Result:
    return team.share(team.lead(work))


def keeping_of(
    output: PathLike | None, resume: bool, checkpoint_every: float, progress: Callable[[int, int], None] | None
) -> Keeping:
    return Keeping(None if output is None else Path(output), resume, checkpoint_every, progress)


@contextlib.contextmanager
def opened(
    team: Team,
    trajectory: Paths,
    computes: Sequence[str | Compute],
    options: Options,
    keeping: Keeping,
    check_output: Callable[[Path, Sequence[str]], None],
) -> Iterator[Source]:
    """The inputs, once it is known that the output can be written and is none of them."""
    if keeping.resume and keeping.output is None:
        raise MpitempError("--resume needs the output file of the run to carry on.", "Add -o FILE.")
    if not 0 <= keeping.checkpoint_every <= math.inf:
        raise MpitempError(f"--checkpoint-every cannot be {keeping.checkpoint_every}.")
    paths = listed(trajectory)
    with team.timings.spent("opening"):
        if keeping.output is not None:
            check_output(keeping.output, paths)
        source = open_source(paths, computes, options, team)
        with contextlib.closing(source.reader):
            if keeping.output is not None:
                check_output(keeping.output, source.inputs)
            yield source


def fingerprint(identity: Mapping[str, str]) -> str:
    return hashlib.sha256(repr(sorted(identity.items())).encode()).hexdigest()[:32]


def provenance_of(source: Source, keeper: Keeper, identity: Mapping[str, str], normalised: bool = False) -> Provenance:
    return Provenance(source.inputs, source.dimension, normalised, fingerprint(identity), tuple(keeper.skipped))
