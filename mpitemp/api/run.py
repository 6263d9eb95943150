"""Temperature and kinetic tensor, frame by frame."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from mpitemp.api import identity
from mpitemp.api.extend import (
    FRAMES_TAKEN,
    digest_of_result,
    drop_stranded_checkpoint,
    earlier_part,
    joined,
    rows_for,
    with_next_frames,
)
from mpitemp.api.gate import Measured
from mpitemp.api.series_builder import Extras, SeriesBuilder, series_ids
from mpitemp.api.session import Session, on_every_rank
from mpitemp.diagnosis.constraint_advice import freedom_with
from mpitemp.errors import MpitempError
from mpitemp.loop.checkpointing import OutputOptions
from mpitemp.model.constraints import HeldBonds
from mpitemp.options import Options, PathLike, Trajectory, with_shared_docs
from mpitemp.parallel.team import Communicator, Team
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.jobs.computes import ComputePlan, plan_computes
from mpitemp.results.checkpoint import saved_identity
from mpitemp.results.columns import chosen_suffixes, column_clashes
from mpitemp.results.files import save_stamped
from mpitemp.results.series import Results
from mpitemp.results.verdict import Verdict
from mpitemp.spec.computes import Compute
from mpitemp.spelling import option

Computes = str | Compute | Sequence[str | Compute]


@with_shared_docs
def run(
    trajectory: Trajectory,
    *,
    computes: Computes = (),
    pressure: bool = False,
    norm: bool = False,
    local_dof: bool = False,
    motions: bool = False,
    verify: bool = False,
    expect: float | None = None,
    quantities: str | Sequence[str] | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    checkpoint_every: float = 60.0,
    comm: "Communicator | None" = None,
    progress: Callable[[int, int], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    **options: Unpack[Options],
) -> Results:
    """Each compute's temperature and kinetic tensor in every frame. Returns `Results`.

    trajectory: a run's folder, its trajectory files in order, or a Universe that was opened on them.
    computes: one or a list, typed (`mpitemp.spec`) or in LAMMPS's words: "ID GROUP STYLE ARGS". By default they are
        the run's own, or else "thermo_temp" for all atoms; and one for each of `groups`.
    pressure: add the kinetic part of the pressure.
    norm: divide energies and tensors by the number of atoms.
    local_dof: give each atom its true share of freedom, in place of the engine's count.
    motions: for "thermo_temp" and each of `groups`, add the series ID_translation, ID_rotation and ID_internal.
    verify: give the comparison with the run's own numbers, compute by compute, in the result's `verdicts`. Its
        outcome is in the result's `evidence` with or without this.
    expect: compare with this temperature, and name the likely cause of a gap; likewise.
    quantities: only these columns of each compute in a CSV file and in `to_pandas`, such as "temperature,ke". The
        others are dof, n, tensor, pressure, and each component, such as xy or pzz.
    output: also save the result, as .csv, .h5, .json or .xvg.
    """
    if expect is not None and not 0 < expect < np.inf:
        raise MpitempError(f"{option('expect')} needs a positive temperature, not {expect}.")
    suffixes = None if quantities is None else chosen_suffixes(quantities, pressure)

    def lead(team: Team) -> Results:
        session = Session[Results](
            "run", team, OutputOptions(output, resume, checkpoint_every, progress), verify=verify
        )
        session.needs_positions = pressure or local_dof or motions
        session.needs_report = verify

        def work(atom_index: AtomIndex) -> Results:
            plan = plan_computes(atom_index, local_dof, atom_index.inputs.frames_measured, motions=motions)
            if plan.goes_by_class and _resumes_another_plan(session, plan, Extras(pressure, norm), local_dof):
                # Earlier releases had tables for each group, and know their checkpoints and results by those.
                plan = plan_computes(atom_index, local_dof, atom_index.inputs.frames_measured, by_class=False)
            results = replace(_measured(session, plan, Extras(pressure, norm), local_dof), suffixes=suffixes)
            session.measured = Measured(plan, _computes_alone(plan, results))
            if expect is None:
                return results
            return replace(results, verdicts=(_against_target(plan, session.measured.results, expect),))

        return session.analyse(trajectory, as_list(computes), options, work)

    return on_every_rank(comm, should_stop, lead)


@with_shared_docs
def verify(
    trajectory: Trajectory,
    *,
    expect: float | None = None,
    computes: Computes = (),
    comm: "Communicator | None" = None,
    **options: Unpack[Options],
) -> Verdict:
    """Compare with the numbers that the run reported, or else with an expected temperature. Returns a `Verdict`.

    trajectory: a run's folder, its trajectory files in order, or a Universe that was opened on them.
    expect: the temperature, in the result's units.
    computes, comm: as for `run`.
    """
    return run(trajectory, computes=computes, verify=expect is None, expect=expect, comm=comm, **options).verdicts[0]


def as_list(computes: Computes) -> Sequence[str | Compute]:
    """One compute, or several, as a sequence."""
    return [computes] if isinstance(computes, str | Compute) else computes


def _resumes_another_plan(session: Session[Results], plan: ComputePlan, extras: Extras, local_dof: bool) -> bool:
    """Whether there is a checkpoint or a result to carry on from, and it has other tables than this plan."""
    output = session.saving.output
    if not session.saving.resume or output is None:
        return False
    of_rows = identity.of_run(plan, local_dof, session.resumes_version_1)
    if saved := saved_identity(output):
        return saved.get(identity.GROUPS) != of_rows[identity.GROUPS]
    of_result = identity.with_extras(of_rows, extras)
    known_by = (None, identity.fingerprint(of_result), identity.fingerprint({**of_result, "frames": ""}))
    return digest_of_result(output) not in known_by


def _measured(session: Session[Results], plan: ComputePlan, extras: Extras, local_dof: bool) -> Results:
    """Measure the plan's frames. Under --resume, those that an earlier result already holds are taken from it."""
    inputs, saving = plan.inputs, session.saving
    column_clashes(series_ids(plan), extras.pressure)
    of_rows = identity.of_run(plan, local_dof, session.resumes_version_1)
    of_result = identity.with_extras(of_rows, extras)
    digest = identity.fingerprint(of_result)
    stamp = identity.fingerprint({**of_result, "frames": ""})  # Which frames a CSV file holds is in its own rows.
    session.write = partial(save_stamped, analysis=stamp)

    resumed = saving.output if saving.resume else None
    earlier = None
    # A mean of two frames' energies cannot be taken apart again to extend it.
    if resumed and inputs.rebuild != "mean energy":
        earlier = earlier_part(session.team, plan, extras, resumed, digest, stamp)
    new_rows, of_rows[FRAMES_TAKEN] = np.arange(len(plan.job)), "0"
    if earlier is not None:
        new_rows = rows_for(plan, inputs.frames[~np.isin(inputs.frames, earlier.frame)])
        of_rows[FRAMES_TAKEN] = str(len(earlier.frame))
    if resumed:
        drop_stranded_checkpoint(resumed, of_rows)

    builder = SeriesBuilder(plan, new_rows, extras)
    provenance = session.measure(inputs, plan.job.only(new_rows), builder.take, of_rows)
    results = builder.results(replace(provenance, normalised=extras.norm, fingerprint=digest))
    if inputs.rebuild == "mean energy":
        return with_next_frames(results, inputs.frames)
    return results if earlier is None else joined(earlier, results)


def _computes_alone(plan: ComputePlan, results: Results) -> Results:
    """The result without the series of motions, which no engine reports."""
    return replace(results, series={name: results[name] for name in plan.ids})


def _against_target(plan: ComputePlan, results: Results, target: float) -> Verdict:
    from mpitemp.diagnosis.expectation import expect

    known = plan.stages[0].setup.atom_index.described is not None
    choices = (HeldBonds("water"), HeldBonds("h-bonds"), HeldBonds("all-bonds"))
    alternatives = freedom_with(plan, results, choices) if known else {}
    return expect(
        results,
        target,
        half_step=plan.inputs.half_step is not None,
        alternatives=alternatives,
        advice=plan.inputs.advice,
        constraints_known=plan.inputs.states_constraints or bool(plan.inputs.request.constraints),
    )
