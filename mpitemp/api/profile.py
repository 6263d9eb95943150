"""Time-averaged local temperature by slab, by label, or both."""

from collections.abc import Callable
from typing import Unpack

import numpy as np

from mpitemp.api.session import Session, on_every_rank
from mpitemp.errors import MpitempError
from mpitemp.loop.checkpointing import OutputOptions, identity_of
from mpitemp.options import Options, PathLike, Paths
from mpitemp.parallel.team import Communicator, Team
from mpitemp.physics.profile import cells_in, over_labels, slab_middles
from mpitemp.plan.atom_index import AtomIndex
from mpitemp.plan.local import Label, LocalPlan, chosen_group, plan_profile
from mpitemp.results.profile import Profile
from mpitemp.results.series import Provenance
from mpitemp.results.statistics import BlockMeans
from mpitemp.spec.regions import Axis

_DEFAULT_BINS = 20


def profile(
    trajectory: Paths,
    *,
    along: Axis | None = None,
    bins: int | None = None,
    by: Label | None = None,
    within: str | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    checkpoint_every: float = 60.0,
    comm: "Communicator | None" = None,
    progress: Callable[[int, int], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    **options: Unpack[Options],
) -> Profile:
    """Local temperatures, with each atom's true share of freedom and each slab's flow removed.

    The arguments are the flags of `mpitemp profile`; the others are as for `run`.
    """
    if along not in (None, "x", "y", "z") or by not in (None, "type", "name", "resname") or not (along or by):
        raise MpitempError("a profile needs --along x|y|z, --by type|name|resname, or both.")
    if bins is not None and (along is None or bins < 1):
        raise MpitempError("--bins is the number of slabs, at least 1, and needs --along x|y|z.")
    slabs = (bins or _DEFAULT_BINS) if along else 1
    group = chosen_group(options, within)

    def lead(team: Team) -> Profile:
        session = Session[Profile](
            "profile", team, OutputOptions(output, resume, checkpoint_every, progress), group=group
        )

        def work(atom_index: AtomIndex) -> Profile:
            plan = plan_profile(atom_index, group, along, slabs, by)
            sums = BlockMeans(plan.job.width)
            analysis = f"profile along {along} in {slabs} by {by} of group {group}"
            identity = identity_of(atom_index.inputs, plan.job, analysis=analysis)
            provenance = session.measure(atom_index.inputs, plan.job, lambda _, rows: sums.add(rows), identity)
            return _profile_of(sums, plan, along, slabs, by, provenance)

        return session.analyse(trajectory, (), options, work)

    return on_every_rank(comm, should_stop, lead)


def _profile_of(
    sums: BlockMeans, plan: LocalPlan, along: Axis | None, slabs: int, by: Label | None, provenance: Provenance
) -> Profile:
    units, mean_row = plan.setup.inputs.scales.units, sums.total / sums.frames
    mean, columns = cells_in(mean_row[None]), cells_in(np.arange(len(mean_row), dtype=np.float64)[None])
    if not mean.atoms.any():
        raise MpitempError(f"group {plan.group} has no atoms in any frame.")
    temperature, error = sums.ratio(columns.energy[0].astype(np.int64), columns.dof[0].astype(np.int64))
    temperature[mean.dof[0] < 1e-9] = error[mean.dof[0] < 1e-9] = np.nan  # massless sites, but for rounding
    mass, momentum = (over_labels(values, slabs) if along else values for values in (mean.mass, mean.momentum))
    flow = momentum[0] / np.where(mass[0] > 0, mass[0], np.nan)[:, None]

    # Labels go in the order of their names, but numbered types in that of their numbers.
    names = plan.labels[0] or ("",)
    found = [label for label in range(len(names)) if mean.atoms[0].reshape(-1, slabs)[label].any()]
    found.sort(key=lambda label: (len(names[label]) if names[label].isdecimal() else np.inf, names[label]))
    rows = (np.array(found)[:, None] * slabs + np.arange(slabs)).ravel()
    kelvin = units.mv2_to_energy / units.boltzmann
    return Profile(
        label=tuple(names[label] for label in found for _ in range(slabs)) if by else None,
        position=np.tile(slab_middles(mean_row, slabs), len(found)) if along else None,
        temperature=temperature[rows] * kelvin,
        error=error[rows] * kelvin,
        count=mean.atoms[0, rows],
        dof=mean.dof[0, rows],
        flow=flow[rows],
        along=along,
        by=by,
        frames=sums.frames,
        units=units,
        provenance=provenance,
    )
