"""Builds one topology from the atoms that a file lists and the molecules that arrived during the run."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.model.constraints import Rigid
from mpitemp.model.molecules import MoleculeSources
from mpitemp.model.topology import Topology
from mpitemp.plan.inputs.arrivals import Sightings
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.readers.protocol import Field

_ATOMS_JOINED = {"bond": 2, "angle": 3}
_KEPT_FROM_LISTED = ("type_names", "bond_type_names", "angle_type_names", "declared_types")


class _Copies(NamedTuple):
    """The molecules that match one template."""

    template: Topology
    rows: Ints
    """(copies, atoms of the template)."""


def position_field(inputs: Inputs) -> Field:
    """The field that best shows a molecule's shape."""
    return "unwrapped" if "unwrapped" in inputs.contents.fields else "position"


def repeats(values: Array) -> Mask:
    """Which values have occurred earlier in the array."""
    repeated = np.ones(len(values), bool)
    repeated[np.unique(values, return_index=True)[1]] = False
    return repeated


class Assembly:
    """The `listed` atoms, followed by the `newcomers`, molecule by molecule in order of arrival."""

    def __init__(self, inputs: Inputs, sources: MoleculeSources, listed: Topology | None, newcomers: Sightings) -> None:
        self._inputs, self._sources, self._listed = inputs, sources, listed
        order = np.lexsort((newcomers["first"], newcomers["frame"]))
        self._atoms = {name: values[order] for name, values in newcomers.items()}
        self._count = len(order)
        new_molecule = np.diff(self._atoms["first"], prepend=-1) != 0
        new_frame = np.diff(self._atoms["frame"], prepend=-1) != 0
        self._starts = np.flatnonzero(new_molecule | new_frame)
        """Each molecule's first row among the newcomers."""
        self._sizes = np.diff(self._starts, append=self._count)
        self.stored_molecule_ids = self._atoms["mol"]
        self.molecule_ids = self._distinct_molecule_ids()
        self._copies, self._bonds_are_certain = self._match(sources.templates)

    def topology(self, changing: bool) -> Topology:
        """The whole topology. If the atoms are `changing`, no one frame shows their shapes, so it holds those too."""
        inputs, listed = self._inputs, self._listed
        ids = self._after_listed("ids", self._atoms["id"])
        parts: dict[str, Any] = {
            "own_ids": ids,
            "masses": self._masses(),
            "radii": self._per_atom("radii", "radius"),
            "molecules": self._molecules(),
        }
        if "type" in inputs.contents.fields or not self._count:
            parts["types"] = self._after_listed("types", self._atoms["type"])
        if self._bonds_are_certain and (self._sources.complete or inputs.topology is not None):
            parts |= self._connections()
        if changing or position_field(inputs) not in inputs.contents.fields:
            parts |= self._shapes()
        name = inputs.contents.name
        if listed is not None:
            parts |= {part: getattr(listed, part) for part in _KEPT_FROM_LISTED}
            if not self._count:
                name = listed.name
        return Topology.listing(name, len(ids), own_units=True, over_time=True, **parts)

    def _distinct_molecule_ids(self) -> Ints:
        """Each newcomer's molecule id. A molecule that takes an earlier one's id gets one of its own."""
        stored = self._atoms["mol"][self._starts]
        taken = np.zeros(0, np.int64)
        if self._listed is not None and self._listed.molecules is not None:
            taken = self._listed.molecules
        reused = (repeats(stored) | np.isin(stored, taken)) & (stored != 0)
        fresh = max(stored.max(initial=0), taken.max(initial=0)) + np.cumsum(reused)
        return np.repeat(np.where(reused, fresh, stored), self._sizes)

    def _match(self, templates: Sequence[Topology]) -> tuple[list[_Copies], bool]:
        """The copies of each template, known by their atoms' types; and whether that leaves no doubt about any bond."""
        template_of = np.full(len(self._starts), -1)
        copies, certain = [], True
        for number, template in enumerate(templates):
            same_size = np.flatnonzero(self._sizes == len(template))
            rows = self._starts[same_size, None] + np.arange(len(template))
            fits = (self._atoms["type"][rows] == template.types).all(axis=1)
            rivals = [templates[other] for other in np.unique(template_of[same_size[fits]]) if other >= 0]
            if template.bonds is None or not all(_same_bonds(template, rival) for rival in rivals):
                certain = False
            fits &= template_of[same_size] < 0
            template_of[same_size[fits]] = number
            copies.append(_Copies(template, rows[fits]))
        if templates and self._count and "mol" not in self._inputs.contents.fields:
            certain = False
        all_explained = ((template_of >= 0) | (self._sizes == 1)).all()
        return copies, bool(certain and all_explained)

    def _after_listed(self, part: str, values: Array, otherwise: float = 0) -> Array:
        """The listed atoms' `part` of the topology, or `otherwise` if they lack it, followed by the newcomers'."""
        if self._listed is None:
            return values
        of_listed = getattr(self._listed, part)
        if of_listed is None:
            of_listed = np.full(len(self._listed), otherwise, values.dtype)
        return np.concatenate([of_listed, values])

    def _molecules(self) -> Array | None:
        """Every atom's molecule id; None if those of the newcomers are not known."""
        if "mol" in self._inputs.contents.fields:
            return self._after_listed("molecules", self.molecule_ids)
        if self._listed is None or self._listed.molecules is None:
            return None
        if self._sources.templates and self._count:
            return None
        return self._after_listed("molecules", self.molecule_ids)

    def _per_atom(self, part: str, field: Field) -> Floats | None:
        """Every atom's own mass or radius: as the trajectory stores it, or else as its template gives it."""
        values = np.full(self._count, np.nan)
        for template, rows in self._copies:
            if getattr(template, part) is not None:
                values[rows] = getattr(template, part)
        values = self._after_listed(part, self._atoms.get(field, values), np.nan)
        return None if np.isnan(values).all() else values

    def _masses(self) -> Floats | None:
        """Every atom's mass. A newcomer with none of its own weighs what a listed atom of its type does."""
        masses, listed = self._per_atom("masses", "mass"), self._listed
        if masses is None or listed is None or listed.types is None or listed.radii is not None:
            return masses
        of_newcomers = masses[len(listed) :]
        types, first_rows = np.unique(listed.types, return_index=True)
        for number, mass in zip(types, masses[first_rows], strict=True):
            of_newcomers[(self._atoms["type"] == number) & np.isnan(of_newcomers)] = mass
        return masses

    def _connections(self) -> dict[str, Ints]:
        """The bonds and angles, with their types, of the listed atoms and of every copy of a template."""
        owners, first_row = [], 0
        if self._listed is not None:
            first_row = len(self._listed)
            owners.append(_Copies(self._listed, np.arange(first_row)[None]))
        owners += [_Copies(template, rows + first_row) for template, rows in self._copies]
        parts = {}
        for kind, size in _ATOMS_JOINED.items():
            ends, types = [np.zeros((0, size), np.int64)], [np.zeros(0, np.int64)]
            for owner, rows in owners:
                connected = getattr(owner, f"{kind}s")
                if connected is not None:
                    ends.append(rows[:, connected].reshape(-1, size))
                    types.append(np.tile(getattr(owner, f"{kind}_types"), len(rows)))
            parts[f"{kind}s"], parts[f"{kind}_types"] = np.concatenate(ends), np.concatenate(types)
        return parts

    def _shapes(self) -> dict[str, Any]:
        """Positions that show each molecule's shape, and their box. It is empty if any position is not known."""
        positions, box = self._positions_on_arrival()
        fixes = (fix for stage in self._inputs.simulation.stages for fix in stage.constraints)
        # Where a rigid body may span molecules, their places count too, and not just their shapes.
        if all(fix.bodies == "molecule" for fix in fixes if isinstance(fix, Rigid)):
            self._take_shapes_from_templates(positions)
            is_lone_atom = np.repeat(self._sizes == 1, self._sizes)
            positions[is_lone_atom & np.isnan(positions[:, 0])] = 0
        listed = self._listed
        if listed is not None and listed.positions is not None and listed.box is not None:
            shifts = 0 if listed.images is None else listed.images @ listed.box.vectors[0]
            positions = np.concatenate([listed.positions + shifts, positions])
        return {"positions": positions, "box": box} if np.isfinite(positions).all() else {}

    def _positions_on_arrival(self) -> tuple[Floats, Boxes | None]:
        """The newcomers' positions, with each molecule in one piece; and the box, if any position may need one."""
        atoms, listed = self._atoms, self._listed
        unknown = np.full((self._count, 3), np.nan)
        positions = atoms.get(position_field(self._inputs), unknown).astype(np.float64)
        box = listed.box if listed is not None and listed.images is None else None
        if "position" not in atoms or not self._count:
            return positions, box
        frames, frame_of_atom = np.unique(atoms["frame"], return_inverse=True)
        boxes = self._inputs.reader.boxes(frames)
        if not boxes:
            return positions, box
        anchors = np.repeat(positions[self._starts], self._sizes, axis=0)
        arms = boxes[frame_of_atom].nearest_image((positions - anchors)[:, None])[:, 0]
        return anchors + arms, boxes[:1]

    def _take_shapes_from_templates(self, positions: Floats) -> None:
        """Give a template's shape to each copy that arrived during a stage, or whose positions are not stored."""
        none_stored = position_field(self._inputs) not in self._atoms
        for template, rows in self._copies:
            if template.positions is not None:
                stages = self._inputs.stages[self._atoms["frame"][rows[:, 0]]]
                arrived = np.isin(stages, list(self._sources.growing_in))
                positions[rows[arrived | none_stored]] = template.positions


def _same_bonds(one: Topology, other: Topology) -> bool:
    names = ("bonds", "bond_types", "angles", "angle_types")
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in names)
