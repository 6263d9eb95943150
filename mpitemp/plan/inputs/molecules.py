"""A topology for a run whose molecules come from templates, or come and go.

It lists every atom that the run ever had. Tables are looked up by the ids in each frame, so the freedom in a frame
is that of the molecules that are there.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.atom_types import type_code
from mpitemp.model.constraints import Rigid, Shake
from mpitemp.model.molecules import MoleculeSources
from mpitemp.model.simulation import Simulation, Stage
from mpitemp.model.topology import Topology
from mpitemp.plan.inputs.arrivals import Atoms, Renumbered, every_atom
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.readers.protocol import Field, Spread
from mpitemp.spec.computes import TempCS, TempDrude
from mpitemp.spec.groups import SMALLEST, Group, Intersection, Ranges, Union, ids_as_group, with_leaves

_CONNECTIONS = {"bond": 2, "angle": 3}


def with_all_molecules(inputs: Inputs, spread: Spread) -> Inputs:
    simulation, fields = inputs.simulation, inputs.contents.fields
    sources = simulation.molecules
    stages = [simulation.stages[index] for index in simulation.written]
    paired = any(isinstance(each, TempCS | TempDrude) for stage in stages for each in stage.computes)
    held = inputs.options.get("constraints") not in (None, "none") or any(stage.constraints for stage in stages)
    if sources is None or not (held or paired) or "id" not in fields:
        return inputs
    listed = sources.listed() if inputs.topology is None else inputs.topology
    if listed is not None and (listed.own_ids is None or (listed is inputs.topology and not sources.growing_in)):
        return inputs
    frames = _frames_to_see(inputs, sources)
    position: Field = "unwrapped" if "unwrapped" in fields else "position"
    atoms = every_atom(inputs.reader, frames, ("mass", "radius", position), listed, spread)
    for label, number in simulation.type_labels.items():
        atoms["type"][atoms["type"] == type_code(label)] = number
    if listed is not None and sources.trimmed:
        listed, atoms = _trimmed(listed, atoms)

    old_ids = np.zeros(0, np.int64) if listed is None else listed.ids
    highest = int(max(atoms["id"].max(initial=0), old_ids.max(initial=0)))
    unlisted = atoms["listed"] < 0
    again = np.ones(len(unlisted), bool)
    again[np.unique(atoms["id"], return_index=True)[1]] = False
    again |= unlisted & np.isin(atoms["id"], old_ids)
    ids = np.where(again & unlisted, highest + np.cumsum(again & unlisted), atoms["id"])

    changing = bool((atoms["frame"] != frames[0]).any() or sources.growing_in)
    newcomers = {name: values[unlisted] for name, values in {**atoms, "id": ids}.items()}
    assembly = _Assembly(inputs, sources, listed, newcomers, position)
    topology = assembly.topology(changing)
    if len(topology) != inputs.contents.atoms[frames[0]] or changing:
        simulation = replace(simulation, stages=tuple(map(_without_logged_counts, simulation.stages)))
    reader = inputs.reader
    if again.any():
        reader = Renumbered(reader, atoms["id"][again], atoms["frame"][again], ids[again])
    if (renamed := again & unlisted).any():
        simulation = _following(simulation, "id", atoms["id"][renamed], ids[renamed])
    if (renamed := assembly.molecule_ids != assembly.stored_molecule_ids).any():
        stored, own = assembly.stored_molecule_ids[renamed], assembly.molecule_ids[renamed]
        simulation = _following(simulation, "mol", stored, own)
    return replace(inputs, reader=reader, simulation=simulation, topology=topology)


def _frames_to_see(inputs: Inputs, sources: MoleculeSources) -> Ints:
    """One for each state of the atoms; and while atoms arrive, all that may be measured or counted in."""
    firsts = np.flatnonzero((np.diff(inputs.stages, prepend=-1) != 0) & (inputs.stages >= 0))
    states = np.searchsorted(sorted(sources.new_in), inputs.stages[firsts], side="right")
    some = np.union1d(inputs.frames, np.union1d(firsts, np.maximum(firsts - 1, 0)))
    growing = some[np.isin(inputs.stages[some], list(sources.growing_in))]
    return np.union1d(firsts[np.diff(states, prepend=-1) != 0], growing)


def _trimmed(listed: Topology, atoms: Atoms) -> tuple[Topology, Atoms]:
    kept = np.isin(np.arange(len(listed)), atoms["listed"])
    return listed.only(kept), {**atoms, "listed": np.append(np.cumsum(kept) - 1, -1)[atoms["listed"]]}


def _without_logged_counts(stage: Stage) -> Stage:
    """They are of the atoms at one moment."""
    fixes = (replace(each, logged=None) if isinstance(each, Shake | Rigid) else each for each in stage.constraints)
    return replace(stage, constraints=tuple(fixes))


def _following(simulation: Simulation, column: Literal["id", "mol"], ids: Ints, new_ids: Ints) -> Simulation:
    """With groups that pick renumbered atoms or molecules by the ids that the run gave them."""

    def mended(leaf: Group) -> Group:
        if not (isinstance(leaf, Ranges) and leaf.column == column):
            return leaf
        as_stored = Intersection((leaf, Ranges(column, ((SMALLEST, int(new_ids.min()) - 1, 1),))))
        return Union((as_stored, ids_as_group(np.unique(new_ids[leaf.contains(ids)]), column)))

    stages = (
        replace(stage, groups={name: with_leaves(group, mended) for name, group in stage.groups.items()})
        for stage in simulation.stages
    )
    return replace(simulation, stages=tuple(stages))


class _Assembly:
    """The listed atoms, and then the others, molecule by molecule."""

    def __init__(
        self, inputs: Inputs, sources: MoleculeSources, listed: Topology | None, atoms: Atoms, position: Field
    ) -> None:
        self._inputs, self._sources, self._listed, self._position = inputs, sources, listed, position
        order = np.lexsort((atoms["first"], atoms["frame"]))
        self._atoms = atoms = {name: values[order] for name, values in atoms.items()}
        self._opens = (np.diff(atoms["first"], prepend=-1) != 0) | (np.diff(atoms["frame"], prepend=-1) != 0)
        self._starts = np.flatnonzero(self._opens)
        self._sizes = np.diff(self._starts, append=len(order))
        self.stored_molecule_ids, self.molecule_ids = atoms["mol"], self._molecule_ids()
        self._copies, self._explained = self._matched(sources.templates)

    def _matched(self, templates: Sequence[Topology]) -> tuple[list[tuple[Topology, Ints]], bool]:
        """Each template with its copies' rows (copies, atoms), and whether that leaves no doubt about any bond."""
        kinds, copies, certain = np.full(len(self._starts), -1), [], True
        for number, template in enumerate(templates):
            alike = np.flatnonzero(self._sizes == len(template))
            rows = self._starts[alike, None] + np.arange(len(template))
            fits = (self._atoms["type"][rows] == template.types).all(axis=1)
            rivals = {templates[other] for other in np.unique(kinds[alike[fits]]) if other >= 0}
            certain &= template.bonds is not None and all(_same_bonds(template, rival) for rival in rivals)
            fits &= kinds[alike] < 0
            kinds[alike[fits]] = number
            copies.append((template, rows[fits]))
        seen = "mol" in self._inputs.contents.fields or not (templates and len(kinds))
        return copies, bool(certain and seen and ((kinds >= 0) | (self._sizes == 1)).all())

    def topology(self, changing: bool) -> Topology:
        inputs, listed, atoms = self._inputs, self._listed, self._atoms
        fields, ids = inputs.contents.fields, self._with_listed("ids", atoms["id"])
        known: dict[str, Any] = {"own_ids": ids, "masses": self._masses(), "radii": self._own("radii", "radius")}
        if "type" in fields or not len(atoms["id"]):
            known["types"] = self._with_listed("types", atoms["type"])
        if "mol" in fields or (listed is not None and listed.molecules is not None and not self._sources.templates):
            known["molecules"] = self._with_listed("molecules", self.molecule_ids)
        elif listed is not None and not len(atoms["id"]):
            known["molecules"] = listed.molecules
        if self._explained and (self._sources.complete or inputs.topology is not None):
            known |= dict(self._connections())
        if changing or self._position not in fields:
            known |= self._shapes()
        names = ("type_names", "bond_type_names", "angle_type_names", "declared_types")
        known |= {name: getattr(listed, name) for name in names if listed is not None}
        name = inputs.contents.name if listed is None or len(atoms["id"]) else listed.name
        return Topology.listing(name, len(ids), own_units=True, over_time=True, **known)

    def _with_listed(self, name: str, values: Array) -> Array:
        if self._listed is None:
            return values
        theirs = getattr(self._listed, name)
        return np.concatenate([np.zeros(len(self._listed), values.dtype) if theirs is None else theirs, values])

    def _molecule_ids(self) -> Ints:
        """A molecule that takes an earlier one's id gets one of its own."""
        stored = self._atoms["mol"][self._starts]
        taken = (
            np.zeros(0, np.int64) if self._listed is None or self._listed.molecules is None else self._listed.molecules
        )
        again = np.ones(len(stored), bool)
        again[np.unique(stored, return_index=True)[1]] = False
        again = (again | np.isin(stored, taken)) & (stored != 0)
        fresh = max(stored.max(initial=0), taken.max(initial=0)) + np.cumsum(again)
        return np.repeat(np.where(again, fresh, stored), self._sizes)

    def _own(self, name: str, field: Field) -> Floats | None:
        """What each atom has of its own: as the trajectory stores it, or else as its template gives it."""
        values = np.full(len(self._opens), np.nan)
        for template, rows in self._copies:
            values[rows] = np.nan if getattr(template, name) is None else getattr(template, name)
        values = self._atoms.get(field, values)
        if self._listed is not None:
            theirs = getattr(self._listed, name)
            values = np.concatenate([np.full(len(self._listed), np.nan) if theirs is None else theirs, values])
        return None if np.isnan(values).all() else values

    def _masses(self) -> Floats | None:
        masses, listed = self._own("masses", "mass"), self._listed
        if masses is None or listed is None or listed.types is None or listed.radii is not None:
            return masses
        types, firsts = np.unique(listed.types, return_index=True)
        for number, mass in zip(types, masses[firsts], strict=True):
            masses[len(listed) :][(self._atoms["type"] == number) & np.isnan(masses[len(listed) :])] = mass
        return masses

    def _connections(self) -> Iterator[tuple[str, Ints]]:
        owners = [(self._listed, np.arange(len(self._listed))[None])] if self._listed is not None else []
        first_row = sum(len(owner) for owner, _ in owners)
        owners += [(template, rows + first_row) for template, rows in self._copies]
        for kind, size in _CONNECTIONS.items():
            ends, types = [np.zeros((0, size), np.int64)], [np.zeros(0, np.int64)]
            for owner, rows in owners:
                if (own := getattr(owner, f"{kind}s")) is not None:
                    ends.append(rows[:, own].reshape(-1, size))
                    types.append(np.tile(getattr(owner, f"{kind}_types"), len(rows)))
            yield from ((f"{kind}s", np.concatenate(ends)), (f"{kind}_types", np.concatenate(types)))

    def _shapes(self) -> dict[str, Any]:
        """Positions that show each molecule's shape. A template's serve only where no body spans molecules."""
        inputs, atoms, listed = self._inputs, self._atoms, self._listed
        positions = atoms.get(self._position, np.full((len(self._opens), 3), np.nan)).astype(np.float64)
        box = None if listed is None or listed.images is not None else listed.box
        if "position" in atoms and len(positions):
            frames, which = np.unique(atoms["frame"], return_inverse=True)
            if boxes := inputs.reader.boxes(frames):
                anchors, box = np.repeat(positions[self._starts], self._sizes, axis=0), boxes[:1]
                positions = anchors + boxes[which].nearest_image((positions - anchors)[:, None])[:, 0]
        fixes = [each for stage in inputs.simulation.stages for each in stage.constraints if isinstance(each, Rigid)]
        for template, rows in self._copies if all(fix.bodies == "molecule" for fix in fixes) else ():
            arrived = np.isin(inputs.stages[atoms["frame"][rows[:, 0]]], list(self._sources.growing_in))
            if template.positions is not None:
                positions[rows[arrived | (self._position not in atoms)]] = template.positions
        if listed is not None and listed.positions is not None and listed.box is not None:
            shifts = 0 if listed.images is None else listed.images @ listed.box.vectors[0]
            positions = np.concatenate([listed.positions + shifts, positions])
        lone = np.repeat(self._sizes == 1, self._sizes) & all(fix.bodies == "molecule" for fix in fixes)
        positions[len(positions) - len(lone) :][lone & np.isnan(positions[len(positions) - len(lone) :, 0])] = 0
        return {"positions": positions, "box": box} if np.isfinite(positions).all() else {}


def _same_bonds(one: Topology, other: Topology) -> bool:
    names = ("bonds", "bond_types", "angles", "angle_types")
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in names)
