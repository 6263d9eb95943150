"""Signs in the inputs themselves that they are not what they were taken for."""

import numpy as np

from mpitemp.arrays import Array
from mpitemp.errors import warn
from mpitemp.limits import NOTICEABLE
from mpitemp.model.elements import LIGHTEST_ATOM, numbered_types
from mpitemp.physics.atoms import Atoms
from mpitemp.plan.atoms.atom_tables import RowLabels, with_type_numbers
from mpitemp.plan.inputs.snapshots import late_frame, pieces_of, sample_of
from mpitemp.plan.jobs.computes import ComputePlan
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.results.series import Results
from mpitemp.spec.computes import TempCS, TempDrude
from mpitemp.units import DALTON

_COLDEST, _HOTTEST, _HOTTEST_PLASMA = 0.9, 2e4, 1e6
"""In kelvin."""
_LIGHTEST_DRUDE = 0.05
"""In daltons. Electrons weigh less."""
_OTHER_MASS = 2e-3
"""Tables of standard weights differ by less."""


def of_dimension(plan: ComputePlan, results: Results) -> None:
    for name, recipe in plan.stages[0].recipes.items():
        if not (recipe.translates and recipe.motion is None and recipe.bias.kept[2]):
            continue
        in_plane, across = np.nansum(results[name].tensor[:, :2]), np.nansum(results[name].tensor[:, 2])
        if (
            plan.inputs.dimension == 3
            and in_plane > 0
            and across == 0
            and "dimension" not in plan.inputs.advice.settled
        ):
            warn("no atom moves along z, but three dimensions are counted.", "For a 2D system, add --dimension 2.")
        if plan.inputs.dimension == 2 and across > 1e-6 * in_plane:
            warn("atoms move along z, but two dimensions are counted, so temperatures read too high.")
        return


def of_frozen_atoms(plan: ComputePlan, results: Results, group: str | None) -> None:
    """A topology may not show freeze groups, but a velocity of exactly zero does."""
    inputs, frame = plan.inputs, late_frame(plan.inputs, results.frame)
    stage, segment = next(pair for pair in zip(plan.stages, plan.job.segments, strict=True) if frame in pair[1].frames)
    if "frozen atoms" in inputs.simulation.states or (stage.setup.atom_index.described and stage.setup.freedom.freezes):
        _of_other_frozen_atoms(stage.setup, frame)
        return
    names = [name for name, each in stage.computes.items() if each.extra_dof is None and group in (None, each.group)]
    counts, rows = {name: np.zeros(3) for name in names}, 0
    moves = np.zeros(inputs.dimension, bool)
    pieces, geometry = (
        list(pieces_of(inputs, frame, segment.fields)),
        segment.geometry[np.flatnonzero(segment.frames == frame)[:1]],
    )
    for batch, _ in pieces:
        moves |= batch.fields["velocity"][0, :, : inputs.dimension].any(axis=0)
    for batch, first_row in pieces if moves.any() else ():
        # An axis along which nothing moves is a matter of the dimension.
        still = batch.fields["velocity"][0, :, : inputs.dimension][:, moves] == 0
        labels = RowLabels(segment.tables, batch.fields, batch.present, first_row, len(still), np.array([frame]))
        rows += len(still)
        for name in names:
            weights = stage.recipes[name].subset.weights(
                Atoms(slice(0, 1), len(still), 1, batch.fields, labels), geometry
            )
            counted = still[np.broadcast_to(weights[0] > 0, len(still))]
            kept = np.array(stage.recipes[name].bias.kept)[: inputs.dimension][moves]
            at_rest = counted.all(axis=1)
            counts[name] += len(counted), at_rest.sum(), (counted[:, kept].any(axis=1) & ~at_rest).sum()
    for name, (atoms, wholly, partly) in counts.items():
        scale = inputs.contents.atoms[frame] / max(rows, 1)
        about = "about " if scale > 1 else ""
        if wholly > NOTICEABLE * atoms:
            warn(
                f"compute {name} counts {about}{wholly * scale:.0f} atoms that are exactly at rest. "
                "If they are frozen, it reads too low.",
                "Use a --group without them, or give the run's own files with --replay.",
            )
        if partly > max(3 * NOTICEABLE * atoms, 2):
            warn(
                f"compute {name} counts {about}{partly * scale:.0f} atoms whose velocity along an axis is exactly "
                "zero. If they are frozen along it, it reads too low.",
                "Give the run's own files with --replay, or use temp/partial for those atoms.",
            )


def _of_other_frozen_atoms(setup: StageSetup, frame: int) -> None:
    """Where the topology lists the frozen atoms, it may be that of another stage of the simulation."""
    topology, counting, index = setup.atom_index.described, setup.stage.counting, setup.atom_index
    if topology is None or counting.payers == "own" or counting.unlisted or index.by_id:
        return
    fields = sample_of(setup.inputs, frame, ())
    if not fields or not setup.inputs.contents.tiled:
        return
    rows, velocities = fields["id"] - 1, fields["velocity"]
    judged = (setup.columns.masses[rows] > 0)[:, None] & velocities.any(axis=0)
    held = np.asarray(topology.frozen)[rows] if topology.has("frozen") else np.zeros(1)
    for unlike, how in (
        ((velocities == 0) & (held == 0), "are exactly at rest along some axis, but not frozen"),
        ((velocities != 0) & (held == 1), "move, but are frozen"),
    ):
        if (atoms := np.count_nonzero((unlike & judged).any(axis=1))) > max(3 * NOTICEABLE * len(rows), 2):
            warn(
                f"{atoms / len(rows):.0%} of the atoms {how} in {topology.name}, so their freedom is miscounted.",
                "Is that the file of this run, and not of another stage?",
            )


def of_drude_particles(plan: ComputePlan, group: str | None) -> None:
    stage, inputs = plan.stages[0], plan.inputs
    topology, si = stage.setup.atom_index.described, inputs.scales.units.si
    if group and topology is not None and topology.has("drudes"):
        return  # Profiles and the health check take each pair as one.
    counted = any(isinstance(compute, TempDrude | TempCS) for compute in stage.computes.values())
    plain = any(not isinstance(compute, TempDrude | TempCS) for compute in stage.computes.values())
    if plain and isinstance(stage.computes.get("thermo_temp"), TempDrude):
        warn(
            "the run's Drude particles are kept cold. Only temp/drude takes each as one atom with its core; "
            "anything else counts them as free atoms, and reads too low.",
            "Use a --group without them.",
        )
    if counted or inputs.simulation.files or topology is None or si is None or si[2] != DALTON:
        return
    for molecule, _ in topology.blocks:
        masses = np.zeros(0) if molecule.masses is None else molecule.masses
        listed = molecule.drudes is not None and len(molecule.drudes) > 0
        if listed or ((masses > _LIGHTEST_DRUDE) & (masses < LIGHTEST_ATOM)).any():
            warn(
                f"{topology.name} has Drude particles, which are kept cold but are counted here as free atoms, so "
                "temperatures read too low.",
                "Add --compute 'T all temp/drude'." if listed else "Give the run's own files with --replay.",
            )
            return


def of_another_topology(setup: StageSetup) -> None:
    """Types and masses that both the trajectory and a topology given by hand hold should be the same."""
    inputs, topology = setup.inputs, setup.inputs.topology
    stored = inputs.contents.fields & {"type", "mass"}
    if topology is None or not stored or not inputs.options.get("top"):
        return
    fields = sample_of(inputs, int(inputs.frames[0]), stored)
    if not fields or not (setup.atom_index.by_id or inputs.contents.tiled):
        return
    rows = setup.atom_index.ids.places(fields["id"]) if setup.atom_index.by_id else fields["id"] - 1
    listed = (rows >= 0) & (rows < len(topology))
    rows, unlike = rows[listed], {}
    if "type" in stored and topology.types is not None:
        types = with_type_numbers(fields["type"][listed].astype(np.int64), setup.columns.type_numbers)
        elements = None if topology.elements is None else numbered_types(topology.elements[rows])[0]
        unlike["types"] = _unlike_types(types, topology.types[rows], elements)
    if "mass" in stored and topology.has("masses") and not (topology.masses_guessed or inputs.options.get("mass")):
        assert topology.masses is not None
        theirs = topology.masses[rows] * setup.atom_index.topology_scale(2)
        unlike["masses"] = np.abs(fields["mass"][listed] * inputs.scales.mass - theirs) > _OTHER_MASS * theirs
    for what, differs in unlike.items():
        if differs.any():
            warn(
                f"the {what} in {topology.name} are not those in {inputs.contents.name}: {differs.mean():.0%} of the "
                f"atoms differ, the first being atom {fields['id'][listed][differs].min()}.",
                "Unless the run changed them, the topology is of another system, or lists its atoms in another order.",
            )


def _unlike_types(stored: Array, listed: Array, elements: Array | None) -> Array:
    """Types that the two files spell alike must be equal. Others must at least sort the atoms alike."""
    for spelling in (listed, elements):
        if spelling is not None and np.isin(stored, spelling).all():
            return np.asarray(stored != spelling)
    fewer, more = sorted((stored, listed), key=lambda types: len(np.unique(types)))
    _, first, kind = np.unique(more, return_index=True, return_inverse=True)
    return np.asarray(fewer != fewer[first][kind])


def of_wrong_units(plan: ComputePlan, results: Results) -> None:
    inputs, si = plan.inputs, plan.inputs.scales.units.si
    if "units" in inputs.simulation.states or si is None or si[2] != DALTON:
        return
    means = (series.temperature[series.dof > 0] for series in results.values())
    mean = max((float(values.mean()) for values in means if len(values)), default=0)
    if 0 < mean < _COLDEST or mean > (_HOTTEST_PLASMA if "spin" in inputs.contents.fields else _HOTTEST):
        warn(
            f"the mean temperature is {mean:.3g} K, which is unlikely for atoms.",
            "Check --units, --velocity-unit and the masses: taking real for metal is a factor of a million.",
        )
