"""Is this simulation thermally healthy?"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Unpack

from mpitemp.api import identity, old_identities
from mpitemp.api.health_builder import HealthBuilder
from mpitemp.api.session import Session, chosen_group, on_every_rank
from mpitemp.errors import MpitempError, note
from mpitemp.loop.checkpointing import OutputOptions
from mpitemp.options import Options, PathLike, Trajectory, with_shared_docs
from mpitemp.parallel.team import Communicator, Team
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.jobs.check import plan_check
from mpitemp.results.checkpoint import saved_identity
from mpitemp.results.destination import check_destination, suffix_among, whole_file
from mpitemp.results.health import Health
from mpitemp.spelling import option


@with_shared_docs
def check(
    trajectory: Trajectory,
    *,
    nve: bool = False,
    expect: float | None = None,
    solute: str | None = None,
    within: str | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    checkpoint_every: float = 60.0,
    comm: "Communicator | None" = None,
    progress: Callable[[int, int], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    **options: Unpack[Options],
) -> Health:
    """Is the simulation thermally healthy? Returns a `Health`, with a verdict for each test.

    It tests equipartition, the centre of mass, steadiness, the width of the kinetic energy's distribution, and each
    thermostat's atoms against its target. What the run's files declare is allowed for: flows, frozen atoms, Drude
    pairs, ramps and the ensemble.

    trajectory: a run's folder, its trajectory files in order, or a Universe that was opened on them.
    nve: the run had no thermostat, if its files don't say so.
    expect: the temperature that it should have, in the result's units; by default its thermostat's target.
    solute: the group to compare with the rest; by default all that is not water.
    within: check only this group; by default the one in `groups`, if there is just one, or else all atoms.
    output: also save the verdicts in this .json file.
    """
    if expect is not None and not 0 < expect < math.inf:
        raise MpitempError(f"{option('expect')} needs a positive temperature, not {expect}.")
    group = chosen_group(trajectory, options, within, besides=solute)
    saving = OutputOptions(output, resume, checkpoint_every, progress)

    def lead(team: Team) -> Health:
        session = Session[Health]("check", team, saving, _check_output, _write, group)

        def work(atom_index: AtomIndex) -> Health:
            saved = saved_identity(output) if resume and output is not None else {}
            whole_tensor = not old_identities.lacks_whole_tensor(saved)
            if not whole_tensor:
                note(
                    "an earlier release began the checkpoint, so directions are compared along the axes alone, and "
                    f"only one steady target is judged. Run without {option('resume', True)} for the whole check."
                )
            plan = plan_check(atom_index, group, solute, session.resumes_version_1, whole_tensor)
            builder = HealthBuilder(plan)
            of_rows = identity.of_check(plan, solute, session.resumes_version_1)
            provenance = session.measure(atom_index.inputs, plan.local.job, builder.take, of_rows)
            return builder.health(nve, expect, provenance)

        return session.analyse(trajectory, (), options, work)

    return on_every_rank(comm, should_stop, lead)


def _write(health: Health, path: Path) -> None:
    with whole_file(path) as stream:
        stream.write(health.to_json().encode())


def _check_output(path: Path) -> None:
    suffix_among(path, [".json"], "result")
    check_destination(path, ())
