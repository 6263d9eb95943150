"""The job of giving each atom a temperature."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.errors import Doubt, MpitempError, doubt, note, warn
from mpitemp.physics.atoms import FrameGeometry
from mpitemp.physics.chunking import ByTable
from mpitemp.physics.neighbourhoods import Neighbourhoods, largest_cutoffs
from mpitemp.physics.streaming import InternalMotion
from mpitemp.physics.sweeps import Measurement
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.plan.jobs.coverage import doubt_unexplained_shear, image_gradients
from mpitemp.plan.jobs.job import Job, Segment
from mpitemp.plan.jobs.local import LocalPlanner
from mpitemp.plan.jobs.profile import heat_in, warn_of_walls
from mpitemp.plan.stage.conditions import StageHeat
from mpitemp.plan.stage.geometry import geometry_of
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.spelling import option

if TYPE_CHECKING:
    from mpitemp.topology.ties import Ties

TOTALS = 5
"""The width of a frame's row: its atoms, those with no freedom, and the sums of energy, freedom and neighbours."""
_PURPOSE = "a temperature for each atom"


class Naming(NamedTuple):
    """Which per-atom columns say who an atom is, in the output."""

    has_ids: bool
    """Whether there is a column "id". Without one, the rows are numbered as they come."""
    type_column: str | None
    type_numbers: Mapping[int, int]
    """The number that is written for each type that has only a name, by its code."""
    species_column: str | None
    names: Mapping[int, str]
    """The name for each value in `species_column`."""
    type_names: dict[int, str]
    """The name of each type that has one, by the number that is written."""


@dataclass(frozen=True)
class AtomsPlan:
    """A job whose segments measure `Neighbourhoods`, which only `loop/whole_frames.py` can run."""

    job: Job
    inputs: Inputs
    naming: Naming


def plan_atoms(atom_index: AtomIndex, group: str, cutoff: float, removes_flow: bool, window: int | None) -> AtomsPlan:
    """Plan each atom's temperature from the atoms of the group that lie within the cutoff."""
    inputs = atom_index.inputs
    inputs.require(["position"], _PURPOSE)
    has_boxes = _check_boxes(inputs, cutoff)
    planner = LocalPlanner(atom_index, group)
    naming = _naming(planner)
    if not naming.has_ids and (window or 1) > 1:
        inputs.require(["id"], f"following atoms through {option('window', window)}")
    warn_of_walls(planner, as_stored=False)
    segments, planned = [], None
    for setup, frames in planner.pieces:
        if planned is None or not setup.is_like(planned):
            planned, measured = setup, _neighbourhoods(heat_in(setup, group, False), cutoff, removes_flow)
            _use_names(setup, naming)
            tables = setup.tables(sorted({"all", group, *(of_pairs for of_pairs, _ in measured.pairs)}))
        geometry = _geometry(setup, frames) if has_boxes else geometry_of(setup, frames)
        segments.append(Segment(frames, tables, cast(Measurement, measured), geometry))
    return AtomsPlan(Job(inputs.reader, tuple(segments), TOTALS, "frames"), inputs, naming)


def _check_boxes(inputs: Inputs, cutoff: float) -> bool:
    """Refuse a cutoff that is too large for any frame's box, and return whether there are boxes."""
    frames = np.sort(inputs.frames)
    if inputs.reader.boxes(frames) is None:
        note(f"{inputs.contents.name} holds no box, so no atom has neighbours across a periodic side.")
        return False
    boxes = inputs.boxes(frames, _PURPOSE)
    largest = largest_cutoffs(boxes, inputs.dimension)
    if cutoff > largest.min():
        unit, where = inputs.scales.units.length, inputs.reader.where(int(frames[largest.argmin()]))
        raise MpitempError(
            f"{option('cutoff', cutoff)} is too large for the box of {where}: it would reach two images of one atom.",
            f"Use at most {_rounded_down(largest.min())}. Lengths are in {unit}.",
        )
    doubt_unexplained_shear(inputs, boxes)
    return True


def _rounded_down(length: float) -> str:
    last_digit = 10.0 ** (np.floor(np.log10(length)) - 3)
    return f"{np.floor(length / last_digit) * last_digit:.4g}"


def _geometry(setup: StageSetup, frames: Ints) -> FrameGeometry:
    """The frames' boxes, and the flow by which their images differ in velocity."""
    gradients: Floats | None = image_gradients(setup, frames, _PURPOSE)
    contents = setup.inputs.contents
    if gradients is not None and contents.rewrapped:
        warn(
            f"{contents.name} holds only unwrapped positions, so an atom that has just left the deforming box is put "
            "on its far side with the wrong velocity, and heats its neighbourhood.",
            f"{setup.inputs.advice.positions}.",
        )
    return replace(geometry_of(setup, frames, boxes_for=_PURPOSE), gradients=gradients)


def _neighbourhoods(heat: StageHeat, cutoff: float, removes_flow: bool) -> Neighbourhoods:
    """What the ranks measure in one stage's frames."""
    setup, pairs = heat.setup, []
    for flow in heat.flows.values():
        bias = flow.biased.bias
        if isinstance(bias.streaming, InternalMotion) and isinstance(bias.streaming.mean.chunking, ByTable):
            pairs.append((bias.group, bias.streaming.mean.chunking.table))
    # Where each neighbourhood's flow is taken out, that of the whole system is part of its cost.
    extra = 0.0 if removes_flow else (setup.inputs.request.extra_dof or 0) * setup.stored_share
    frozen = setup.freedom.frozen_masses
    measured = Neighbourhoods(heat.asked, cutoff, removes_flow, heat.lost, frozen, tuple(pairs), extra=extra)
    if (ties := _ties(heat, removes_flow)) is None:
        return measured
    listed = setup.columns.add_table("listed atom", np.arange(len(setup.atom_index.topology)))
    return replace(measured, ties=ties, listed=listed)


def _ties(heat: StageHeat, removes_flow: bool) -> "Ties | None":
    """How constraints tie the stage's atoms together; None if they tie none of the group's."""
    if heat.lost is None:
        return None
    from mpitemp.plan.stage.cuts import StageCuts
    from mpitemp.topology.ties import Ties

    setup = heat.setup
    cuts = StageCuts(setup, heat.lost, heat.pair_numbers)
    if not cuts.holds_any(setup.groups.stored_members(heat.asked)):
        return None
    if cuts.approximated and removes_flow:
        problem = (
            f"a cluster of {cuts.approximated:,} constrained atoms is too large for the exact cost of a local flow, "
            "so the freedom of small neighbourhoods may be a few per cent out."
        )
        doubt(Doubt(problem, f"Use {option('flow', 'none')}, if nothing flows.", cleared_by="nothing"))
    return Ties(cuts.clusters, cuts.more, cuts.cuts.couplings, setup.columns.table(heat.lost), setup.dimension)


def _naming(planner: LocalPlanner) -> Naming:
    """Name atoms by their elements if a file gives those, and otherwise by the names of their types."""
    contents, described, columns = planner.inputs.contents, planner.atom_index.described, planner.first.columns
    has_ids = planner.atom_index.by_id or contents.tiled
    has_types = columns.is_own("type") or (has_ids and described is not None and described.has("types"))
    known = {**(described.type_names if described else {}), **contents.type_names}
    known |= {number: known[code] for code, number in columns.type_numbers.items() if code in known}
    named = sorted((code for code in known if code < 0 and code not in columns.type_numbers), key=known.__getitem__)
    highest = max((code for code in known if code > 0), default=0)
    numbers = {code: number for number, code in enumerate(named, highest + 1)}
    type_names = {numbers.get(code, code): name for code, name in known.items() if code > 0 or code in numbers}
    naming = Naming(has_ids, "type" if has_types else None, numbers, None, {}, type_names)
    if has_ids and (elements := _elements(planner.atom_index)) is not None:
        names = dict(enumerate(name.capitalize() for name in np.unique(elements).tolist()))
        if not has_types:
            naming = naming._replace(type_column="element", type_names={code + 1: each for code, each in names.items()})
        return naming._replace(species_column="element", names={code + 1: each for code, each in names.items()})
    if has_types and not all(name.isdecimal() for name in known.values()):
        return naming._replace(species_column="type", names=known)
    return naming


def _elements(atom_index: AtomIndex) -> Array | None:
    """Each listed atom's element, if the topology gives any and lists every atom that can come."""
    described = atom_index.described
    if described is None or described.elements is None or np.ptp(atom_index.inputs.contents.atoms):
        return None
    elements = described.elements.astype(str)
    return elements if (elements != "").any() else None


def _use_names(setup: StageSetup, naming: Naming) -> None:
    """Have the stage's tables supply the columns that name its atoms."""
    if naming.has_ids:
        setup.columns.use_column("id")
    if naming.type_column == "type":
        setup.columns.use_column("type")
    if naming.species_column == "element" and (elements := _elements(setup.atom_index)) is not None:
        setup.columns.add_table("element", np.unique(elements, return_inverse=True)[1] + 1)
