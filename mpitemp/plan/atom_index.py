"""The list of atoms that per-atom tables follow: the topology's, or else those of the first frame."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.errors import MpitempError, note, warn
from mpitemp.model.topology import Topology
from mpitemp.plan.inputs import Inputs
from mpitemp.plan.lookup import Lookup
from mpitemp.plan.scales import worth
from mpitemp.readers.protocol import WHOLE, Field, Reader
from mpitemp.units import ANGSTROM, DALTON

_FROM_FRAME: dict[str, Field] = {"types": "type", "molecules": "mol", "radii": "radius"}
MOST_ATOMS_SAMPLED = 2_000_000
"""A larger frame is not read on one rank merely to give advice."""


def snapshot(reader: Reader, frame: int, wanted: Iterable[Field]) -> dict[Field, Array]:
    """Those of the wanted fields that the trajectory has, and "id", a row an atom.

    With stored ids, atoms come in their order and empty slots are left out. Otherwise ids count the rows from 1.
    """
    stored = reader.contents.fields
    batch = reader.read(np.array([frame]), WHOLE, {"velocity", "id", *wanted} & stored)
    for damage in batch.damage.values():
        raise MpitempError(damage, "That frame is needed to set up the analysis.")
    fields = {name: values[0] for name, values in batch.fields.items()}
    if "id" not in stored:
        if batch.present is not None and "mass" in fields:
            fields["mass"] = np.where(batch.present[0], fields["mass"], np.nan)  # An empty slot is no massless site.
        return {**fields, "id": np.arange(1, len(fields["velocity"]) + 1)}
    rows = np.argsort(fields["id"], kind="stable")
    if batch.present is not None:
        rows = rows[batch.present[0, rows]]
    ids = fields["id"][rows]
    for repeated in ids[1:][ids[1:] == ids[:-1]][:1]:
        raise MpitempError(f"{reader.where(frame)} lists atom {repeated} twice.")
    return {name: values[rows] for name, values in fields.items()}


class AtomIndex:
    """Nothing is read until it is asked for, so a run that needs no table pays for none."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.by_id = "id" in inputs.contents.fields
        if inputs.topology is not None:
            self._check_counts(inputs.topology)

    @cached_property
    def described(self) -> Topology | None:
        """The topology file, or else what the trajectory says of its own atoms."""
        return self.inputs.reader.topology() if self.inputs.topology is None else self.inputs.topology

    @cached_property
    def _first(self) -> dict[Field, Array]:
        return snapshot(self.inputs.reader, int(self.inputs.frames[0]), ("type", "mol", "radius", "mass"))

    @cached_property
    def ids(self) -> Lookup:
        """The trajectory's id for each listed atom."""
        described = self.described
        # A topology with no ids of its own lists the atoms in the order of the stored ids.
        if described is None or (self.by_id and described.own_ids is None and len(self._first["id"]) == len(described)):
            return Lookup(self._first["id"])
        return Lookup(described.ids)

    @cached_property
    def topology(self) -> Topology:
        """With what it lacks filled in from the trajectory."""
        contents = self.inputs.contents
        if not self.by_id and not contents.tiled:
            raise MpitempError(
                f"the rows of {contents.name} cannot be matched to atoms, as it has no ids ({contents.stored}).",
                self.inputs.advice.other_field.format(field="id"),
            )
        topology = self.described or Topology.listing(
            contents.name, len(self.ids.keys), own_ids=self.ids.keys, own_units=True, type_names=contents.type_names
        )
        for name, field in _FROM_FRAME.items():
            if getattr(topology, name) is None and field in contents.fields:
                topology = topology.changed(**{name: self._in_order(self._first, field)})
        return topology

    def stored_masses(self) -> Floats:
        """The trajectory's own, in its own unit; NaN for an atom that the first frame lacks."""
        return self.values_in(self._first, "mass")

    def values_in(self, fields: dict[Field, Array], field: Field) -> Floats:
        """A frame's field for each listed atom; NaN for an atom that the frame lacks."""
        if not self.by_id:
            return fields[field].astype(np.float64)
        places = Lookup(fields["id"]).places(self.ids.keys)
        values = np.concatenate([fields[field], np.full((1, *fields[field].shape[1:]), np.nan)], dtype=np.float64)
        return values[places]

    def _in_order(self, fields: dict[Field, Array], field: Field) -> Array | None:
        places = Lookup(fields["id"]).places(self.ids.keys) if self.by_id else np.arange(len(fields["id"]))
        return None if (places < 0).any() else fields[field][places]

    def positions(self, frames: Iterable[int], field: Field = "position") -> Floats:
        """(frames, atoms, 3) in the result's units."""
        reader = self.inputs.reader
        samples = [self.values_in(snapshot(reader, frame, (field,)), field) for frame in frames]
        return np.array(samples) * self.inputs.scales.length

    def topology_scale(self, which: int) -> float:
        """The result's units in one of the topology's: of length (0) or of mass (2)."""
        topology, si = self.described, self.inputs.scales.units.si
        if topology is None or si is None or (topology.own_units and self.inputs.scales.own_units):
            return 1.0
        if topology.own_units and which == 2:
            note(f"the masses in {topology.name} are taken to be in g/mol. Add --units if they are not.")
        return worth((ANGSTROM, None, DALTON)[which], si[which])

    def _check_counts(self, topology: Topology) -> None:
        contents = self.inputs.contents
        counts: Ints = contents.atoms
        if (counts == len(topology)).any():
            return
        # Rows with ids may be empty slots, which only reading them shows.
        found = len(self._first["id"]) if self.by_id and contents.tiled else int(counts[0])
        problem = f"{topology.name} has {len(topology)} atoms, but {contents.name} has {found}."
        if found == len(topology):
            return
        unexplained = found > len(topology) and "new atoms" not in self.inputs.simulation.states
        if not self.by_id or topology.own_ids is None or unexplained:
            raise MpitempError(problem, "Give --top the topology of exactly the atoms in the trajectory.")
        warn(problem, "Atoms are matched by id, and only those in the trajectory are counted.")
