"""The jobs that count each atom's true share of freedom: profiles and the health check."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.errors import MpitempError
from mpitemp.limits import MAX_PROFILE_ROWS
from mpitemp.options import Options
from mpitemp.physics.chunking import ByLabel, ByTable, Chunking, Slabs
from mpitemp.physics.equipartition import Equipartition
from mpitemp.physics.molecular import MolecularMotion
from mpitemp.physics.profile import LocalTemperature
from mpitemp.plan.atom_index import AtomIndex
from mpitemp.plan.computes import frames_by_stage
from mpitemp.plan.geometry import check_origin, geometry_of
from mpitemp.plan.job import Job, Segment
from mpitemp.plan.stage import StageSetup
from mpitemp.spec.regions import Axis
from mpitemp.topology.molecules import molecule_numbers, water_mask

Label: TypeAlias = Literal["type", "name", "resname"]


@dataclass(frozen=True)
class LocalPlan:
    job: Job
    setup: StageSetup
    """The first stage's."""
    group: str
    labels: tuple[tuple[str, ...], ...]
    """The names of the cells of each division."""


def chosen_group(options: Options, within: str | None, besides: str | None = None) -> str:
    given = [name for name in options.get("groups") or () if name != besides]
    if within is None and len(given) > 1:
        raise MpitempError(f"there are several groups: {', '.join(given)}.", "Say which to use with --within NAME.")
    return within or next(iter(given), "all")


class _Planner:
    def __init__(self, atom_index: AtomIndex, group: str) -> None:
        inputs = atom_index.inputs
        self.inputs, self.group = inputs, group
        in_time = frames_by_stage(inputs, np.sort(inputs.frames))
        self.pieces = [(StageSetup(atom_index, stage, True), frames) for stage, frames in in_time]
        self.first = self.pieces[0][0]

    def labelled(self, by: Label) -> tuple[tuple[str, ...], Callable[[StageSetup], Chunking]]:
        """The labels, and how a stage sorts its atoms by them."""
        atom_index = self.first.atom_index
        if by == "type":
            ends = dict.fromkeys((self.first, self.pieces[-1][0]))
            codes = np.unique(np.concatenate([setup.columns.labels_in("type")[1] for setup in ends]))
            known = {
                **(atom_index.described.type_names if atom_index.described else {}),
                **self.inputs.contents.type_names,
            }
            return tuple(known.get(code, str(code)) for code in codes.tolist()), lambda setup: _by_type(setup, codes)
        values = None if atom_index.described is None else getattr(atom_index.topology, f"{by}s")
        if values is None:
            raise MpitempError(f"--by {by} needs a topology with {by}s.", "Give one with --top, or use --by type.")
        names, numbers = np.unique(values, return_inverse=True)
        return tuple(map(str, names)), lambda setup: _tabled(setup, f"by {by}", numbers, len(names))

    def plan(
        self,
        measurement_for: Callable[[StageSetup], LocalTemperature | Equipartition],
        labels: tuple[tuple[str, ...], ...],
        boxes_for: str | None,
    ) -> LocalPlan:
        segments: list[Segment] = []
        previous = None
        for setup, frames in self.pieces:
            if previous is None or not setup.is_like(previous):
                previous, measurement = setup, measurement_for(setup)
                self.inputs.require(measurement.fields, boxes_for or "this analysis")
                tables = setup.tables(sorted({"all", self.group}))
            segments.append(Segment(frames, tables, measurement, geometry_of(setup, frames, boxes_for=boxes_for)))
        width = measurement.width(segments[0].geometry)
        job = Job(self.inputs.reader, tuple(segments), width, self.inputs.options.get("split", "auto"))
        return LocalPlan(job, self.first, self.group, labels)


def _by_type(setup: StageSetup, codes: Ints) -> Chunking:
    setup.columns.use_column("type")
    return ByLabel("type", codes)


def _tabled(setup: StageSetup, name: str, numbers: Array, count: int) -> ByTable:
    return ByTable(setup.columns.add_table(f"chunks {name}", numbers.astype(np.int64)), count)


def plan_profile(atom_index: AtomIndex, group: str, along: Axis | None, bins: int, by: Label | None) -> LocalPlan:
    planner, inputs = _Planner(atom_index, group), atom_index.inputs
    labels, sort = planner.labelled(by) if by else ((), None)
    if max(len(labels), 1) * bins > MAX_PROFILE_ROWS:
        raise MpitempError(
            f"the profile would have {max(len(labels), 1) * bins:,} rows, and the limit is {MAX_PROFILE_ROWS:,}.",
            "Use fewer bins.",
        )
    axis = "xyz".index(along or "x")
    if axis >= inputs.dimension:
        raise MpitempError("a 2D system has no slabs along z.")
    purpose = f"a profile along {along}" if along else None
    if purpose:
        inputs.require(["position"], purpose)
        check_origin(planner.first, purpose)
    tilted = bool(purpose) and inputs.boxes(inputs.frames, str(purpose)).tilted
    x, y, z = (bins if other == axis else 1 for other in range(3))

    def measurement_for(setup: StageSetup) -> LocalTemperature:
        extra = setup.stage.counting.total
        return LocalTemperature(
            group,
            sort(setup) if sort else None,
            Slabs((x, y, z), tilted) if along else None,
            axis,
            setup.freedom.lost_shares,
            inputs.dimension if extra is None else extra,
        )

    return planner.plan(measurement_for, (labels,), purpose)


def plan_check(atom_index: AtomIndex, group: str, solute: str | None) -> LocalPlan:
    """Its labels are those of the species, of solute and solvent, and of molecular motions; each may be empty."""
    planner, inputs = _Planner(atom_index, group), atom_index.inputs
    first, fields = planner.first, inputs.contents.fields
    described = first.atom_index.described
    has_types = "type" in fields or (described is not None and described.types is not None)
    species, by_species = planner.labelled("type") if has_types else ((), None)
    topology = first.atom_index.topology if described is not None or "mol" in fields else None
    constant = not np.ptp(inputs.contents.atoms[inputs.frames])

    dissolved = first.groups.members(solute) if solute else None
    if dissolved is None and topology is not None and constant and inputs.scales.units.si is not None:
        dissolved = ~water_mask(topology, first.columns.masses)
    if dissolved is not None and not solute and len(np.unique(dissolved[first.groups.members(group)])) < 2:
        dissolved = None

    molecules = _whole_molecules(first, group) if topology is not None and constant else None
    has_box = inputs.reader.boxes(inputs.frames) is not None
    positions = "unwrapped" if "unwrapped" in fields else "position" if "position" in fields and has_box else None

    def measurement_for(setup: StageSetup) -> Equipartition:
        divisions = [by_species(setup)] if by_species else []
        if dissolved is not None:
            divisions.append(_tabled(setup, "by solubility", ~dissolved, 2))
        molecular = None
        if molecules is not None:
            numbers, firsts = np.unique(np.where(setup.columns.masses > 0, molecules, -1), return_index=True)
            anchors = np.zeros(len(molecules))
            anchors[firsts[numbers >= 0]] = 1
            by_molecule = _tabled(setup, "by molecule", molecules, int(molecules.max()) + 1)
            anchored = setup.columns.add_table("anchors", anchors)
            molecular = MolecularMotion(group, by_molecule, anchored, positions, setup.freedom.lost_shares)
        return Equipartition(group, setup.freedom.lost_shares, tuple(divisions), molecular)

    labels = (
        species,
        () if dissolved is None else (solute or "solute", "the rest" if solute else "water"),
        ()
        if molecules is None
        else ("translation", "rotation", "internal motion" if positions else "rotation and internal motion"),
    )
    return planner.plan(
        measurement_for, labels, "molecular rotation" if molecules is not None and positions == "position" else None
    )


def _whole_molecules(setup: StageSetup, group: str) -> Ints | None:
    """Each atom's molecule, or -1 if part of that lies outside the group. None if no molecule has two atoms."""
    numbers = molecule_numbers(setup.atom_index.topology)
    if numbers is None:
        return None
    massive = setup.columns.masses > 0
    numbers = np.where(np.isin(numbers, numbers[massive & ~setup.groups.members(group)]), -1, numbers)
    sizes = np.bincount(numbers[massive & (numbers >= 0)], minlength=1)
    return numbers if sizes.max() > 1 else None
