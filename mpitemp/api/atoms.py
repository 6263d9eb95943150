"""A temperature for each atom, from the atoms around it."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import BinaryIO, Literal, Unpack

from mpitemp import file_guard
from mpitemp.api import identity
from mpitemp.api.atoms_builder import AtomsBuilder
from mpitemp.api.session import Session, chosen_group, on_every_rank
from mpitemp.errors import MpitempError, note
from mpitemp.loop.checkpointing import OutputOptions
from mpitemp.loop.whole_frames import measure_whole_frames
from mpitemp.options import Options, PathLike, Trajectory, with_shared_docs
from mpitemp.parallel.team import Communicator, Team
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.jobs.atoms import plan_atoms
from mpitemp.results.atom_output import CsvStream, GrowingFile, check_atom_output, unfinished_path
from mpitemp.results.atom_temperatures import AtomTemperatures
from mpitemp.results.checkpoint import checkpoint_path
from mpitemp.spelling import option


@with_shared_docs
def atoms(
    trajectory: Trajectory,
    *,
    cutoff: float,
    flow: Literal["frame", "none"] = "frame",
    window: int | None = None,
    within: str | None = None,
    output: PathLike | None = None,
    stream: BinaryIO | None = None,
    resume: bool = False,
    checkpoint_every: float = 60.0,
    comm: "Communicator | None" = None,
    progress: Callable[[int, int], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    **options: Unpack[Options],
) -> AtomTemperatures:
    """Each atom's temperature, from its neighbourhood and with its exact freedom. Returns `AtomTemperatures`.

    The result holds the rows, unless they go to `output` or `stream`.

    trajectory: a run's folder, its trajectory files in order, or a Universe that was opened on them.
    cutoff: a neighbourhood is an atom and the group's atoms within this distance, in the result's unit of length.
    flow: take out each neighbourhood's flow in each "frame", or "none".
    window: one result for every so many frames: their energy over their freedom.
    within: only this group; by default the one in `groups`, if there is just one, or else all atoms.
    output: write the rows as they come, to .csv, .lammpstrj, .xyz or .h5.
    stream: write them as CSV to this binary stream, on rank 0.
    """
    _check_arguments(cutoff, flow, window)
    if output is not None and stream is not None:
        raise MpitempError(f"{option('output')} cannot be given together with a stream.")
    group, length = chosen_group(trajectory, options, within), int(window or 1)

    def lead(team: Team) -> AtomTemperatures:
        saving = OutputOptions(output, resume, checkpoint_every, progress)
        session = Session[AtomTemperatures]("atoms", team, saving, check_atom_output, group=group)
        file = None if saving.output is None else GrowingFile(saving.output)

        def work(atom_index: AtomIndex) -> AtomTemperatures:
            plan = plan_atoms(atom_index, group, float(cutoff), flow == "frame", length)
            if options.get("split") == "atoms" and team.size > 1:
                note(f"{option('split', 'atoms')} has no effect: a neighbourhood needs its whole frame on one rank.")
            builder = AtomsBuilder(plan, length, CsvStream(stream) if stream else file)
            if file:
                session.write = lambda result, path: file.finish(result.units, plan.naming.type_names)
            of_rows = identity.of_atoms(plan, f"cutoff {float(cutoff)!r}, flow {flow}, window {length}, group {group}")
            loop = partial(measure_whole_frames, builder.finishing, builder.hold)
            provenance = session.measure(plan.inputs, plan.job, builder.take, of_rows, builder, loop)
            return builder.result(provenance, group, saving.output)

        if file is None or saving.output is None:
            return session.analyse(trajectory, (), options, work)
        try:
            with file_guard.guarding_inputs(unfinished_path(saving.output)):
                return session.analyse(trajectory, (), options, work)
        finally:
            _tidy(file, saving.output)

    return on_every_rank(comm, should_stop, lead)


def _tidy(file: GrowingFile, output: Path) -> None:
    """Keep an unfinished file only if there is a checkpoint to carry it on from."""
    if checkpoint_path(output).exists():
        file.close()
    else:
        file.discard()


def _check_arguments(cutoff: object, flow: object, window: object) -> None:
    if not isinstance(cutoff, Real) or not 0 < float(cutoff) < math.inf:
        raise MpitempError(f"{option('cutoff')} must be a length above 0, not {cutoff!r}.")
    if flow not in ("frame", "none"):
        raise MpitempError(f"{option('flow')} cannot be {flow!r}.", "Choose from frame, none.")
    if window is not None and (not isinstance(window, Integral) or int(window) < 1):
        raise MpitempError(f"{option('window')} must be a whole number of frames above 0, not {window!r}.")
