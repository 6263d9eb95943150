"""Local temperatures: by place, by label and by stretch of time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

from mpitemp.api import identity
from mpitemp.api.motions_builder import MotionsBuilder
from mpitemp.api.profile_builder import ProfileBuilder
from mpitemp.api.session import Session, chosen_group, on_every_rank
from mpitemp.loop.checkpointing import OutputOptions
from mpitemp.options import Options, PathLike, Trajectory, with_shared_docs
from mpitemp.parallel.team import Communicator, Team
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.jobs.profile import plan_profile
from mpitemp.results.files import PROFILE_SUFFIXES, check_writable
from mpitemp.results.pdb_format import check_rows, is_pdb, required
from mpitemp.results.profile import Profile
from mpitemp.results.transport import with_heat_rate
from mpitemp.spec.profiles import Along, FlowChoice, Label, Spans, profile_request
from mpitemp.spec.transport import check_heat_rate, check_interface


@with_shared_docs
def profile(
    trajectory: Trajectory,
    *,
    along: Along | None = None,
    bins: int | str | Sequence[int] | None = None,
    range: Spans | None = None,
    center: str | Sequence[float] | None = None,
    by: Label | None = None,
    flow: FlowChoice = "frame",
    window: int | None = None,
    directions: bool = False,
    motions: bool = False,
    density: bool = False,
    fit: Spans | None = None,
    interface: float | None = None,
    heat_rate: float | None = None,
    within: str | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    checkpoint_every: float = 60.0,
    comm: "Communicator | None" = None,
    progress: Callable[[int, int], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    **options: Unpack[Options],
) -> Profile:
    """Local temperatures, with each atom's true share of freedom and each cell's flow removed. Returns a `Profile`.

    Lengths are in the result's units.

    trajectory: a run's folder, its trajectory files in order, or a Universe that was opened on them.
    along: "x", "y" or "z" for slabs; "xy", "xz", "yz" or "xyz" for a grid; "r" for shells; "rx", "ry" or "rz" for
        tubes about that axis.
    bins: a number for every axis, or one for each, as (40, 20) or "40x20"; by default 20.
    range: bin only this span, as (LO, HI) or "LO:HI"; or a list with one for each axis, where None is all of it.
    center: the origin of the bins: a point, or the name of a group whose centre of mass they follow.
    by: a temperature for each "type", "name", "resname", "resid", "residue", "chain", "mol" or "atom".
    flow: what is taken out of a cell's velocities: its flow in each "frame", its "mean" flow, or "none".
    window: a profile for every so many frames.
    directions: add the temperatures along x, y and z.
    motions: add the temperatures of the molecules' translation, rotation and internal motion.
    density: add the mass per volume.
    fit: a span, or a list of them, over which to find the gradient and its error.
    interface: with two fits, the position at which to find the jump between their lines.
    heat_rate: the energy per time that crosses the fitted spans, in the result's units. It gives each fit's
        conductivity and the interface's conductance. In a periodic box it is half of what the source adds.
    within: only this group; by default the one in `groups`, if there is just one, or else all atoms.
    output: also save the result, as .csv, .h5, .json or .xvg; as .xyz for OVITO; or as .pdb for PyMOL and VMD.
    """
    request = profile_request(along, bins, range, center, by, flow, window, directions, density, fit)
    request = replace(request, motions=True) if motions else request
    if interface is not None:
        check_interface(request, interface)
        interface = float(interface)
    if heat_rate is not None:
        check_heat_rate(request, heat_rate)
    if is_pdb(output):
        check_rows(request.by, request.along)
    followed = request.centre if isinstance(request.centre, str) else None
    group = chosen_group(trajectory, options, within, besides=followed)

    def lead(team: Team) -> Profile:
        saving = OutputOptions(output, resume, checkpoint_every, progress)
        session = Session[Profile](
            "profile", team, saving, partial(check_writable, suffixes=PROFILE_SUFFIXES), group=group
        )

        def work(atom_index: AtomIndex) -> Profile:
            plan = plan_profile(atom_index, group, request, session.resumes_version_1)
            if is_pdb(output):
                required(plan.structure)
            builder = (MotionsBuilder if motions else ProfileBuilder)(plan, request, interface)
            of_sums = identity.of_profile(plan, request, session.resumes_version_1)
            if interface is not None:
                of_sums["interface"] = repr(interface)
            found = builder.profile(session.measure(atom_index.inputs, plan.job, builder.take, of_sums, builder))
            return found if heat_rate is None else with_heat_rate(found, float(heat_rate))

        return session.analyse(trajectory, (), options, work)

    return on_every_rank(comm, should_stop, lead)
