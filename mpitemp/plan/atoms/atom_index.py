"""The list of atoms that per-atom tables follow: the topology's, or else those of the first frame."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.errors import MpitempError, note, warn
from mpitemp.model.topology import Topology
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.plan.inputs.lookup import Lookup
from mpitemp.plan.inputs.scales import worth
from mpitemp.plan.inputs.snapshots import snapshot, some_vectors
from mpitemp.readers.protocol import Field
from mpitemp.spelling import option
from mpitemp.units import ANGSTROM, DALTON

if TYPE_CHECKING:
    from mpitemp.topology.kinds import Kinds

_ALL = slice(None)
_FROM_FRAME: dict[str, Field] = {"types": "type", "molecules": "mol", "radii": "radius"}


class AtomIndex:
    """The listed atoms, which every per-atom table has one entry for, and how a frame's rows map to them.

    Nothing is read until it is asked for, so a run that needs no table pays for none. With `by_kind`, a large system
    is set up from a sample of each kind of molecule.
    """

    def __init__(self, inputs: Inputs, by_kind: bool = True) -> None:
        self.inputs, self._by_kind = inputs, by_kind
        self.by_id = "id" in inputs.contents.fields
        """Rows are matched to atoms by their stored ids, and not by their places in the frame."""
        if inputs.topology is not None and not inputs.topology.over_time:
            self._check_counts(inputs.topology)

    @cached_property
    def described(self) -> Topology | None:
        """The topology file, or else what the trajectory says of its own atoms."""
        return self.inputs.reader.topology() if self.inputs.topology is None else self.inputs.topology

    @cached_property
    def _first(self) -> dict[Field, Array]:
        """What the first frame to analyse says of its atoms."""
        return snapshot(self.inputs, int(self.inputs.frames[0]), ("type", "mol", "radius", "mass"))

    @cached_property
    def ids(self) -> Lookup:
        """The trajectory's id for each listed atom."""
        described = self.described
        if described is None:
            return Lookup(self._first["id"])
        if self.inputs.request.subset:
            return Lookup(described.ids)
        # A topology with no ids of its own lists the atoms in the order of the stored ids.
        if self.by_id and described.own_ids is None and len(self._first["id"]) == len(described):
            return Lookup(self._first["id"])
        return Lookup(described.ids)

    @cached_property
    def topology(self) -> Topology:
        """The listed atoms: the topology, with any types, molecules and radii that only the trajectory has."""
        contents = self.inputs.contents
        if not self.by_id and not contents.tiled:
            raise MpitempError(
                f"the rows of {contents.name} cannot be matched to atoms, as it has no ids ({contents.stored}).",
                self.inputs.advice.fields.get("id", "Have the engine store each atom's id."),
            )
        topology = self.described or Topology.listing(
            contents.name, len(self.ids.keys), own_ids=self.ids.keys, own_units=True, type_names=contents.type_names
        )
        for name, field in _FROM_FRAME.items():
            if field in contents.fields and not topology.has(name):
                topology = topology.changed(**{name: self._in_order(self._first, field)})
        return topology

    @cached_property
    def kinds(self) -> "Kinds | None":
        """A sample of each kind of molecule, if the system is large and mostly repeats."""
        from mpitemp.topology.kinds import Kinds

        return Kinds.of(self.topology) if self._by_kind else None

    @cached_property
    def present(self) -> Mask | None:
        """Which listed atoms the trajectory holds, if it was written for only a part of the system. Otherwise None."""
        topology, counts = self.inputs.topology, self.inputs.contents.atoms
        logged_atoms = self.inputs.simulation.stages[self.inputs.stages[self.inputs.frames[0]]].atoms
        if topology is None or not self.by_id:
            return None
        if counts.max() >= min(len(topology), logged_atoms or len(topology)):
            return None
        # With no log to say otherwise, atoms that come and go are a system that changes, and not a part of one.
        if np.ptp(counts) and (topology.over_time or not logged_atoms):
            return None
        return Lookup(self._first["id"]).places(self.ids.keys) >= 0

    def stored_masses(self) -> Floats:
        """The masses that the trajectory stores, in its own unit; NaN for an atom that the first frame lacks."""
        masses, topology = self.values_in(self._first, "mass"), self.inputs.topology
        if topology is not None and topology.over_time and topology.masses is not None:
            return np.where(np.isnan(masses), topology.masses, masses)
        return masses

    def values_in(self, fields: dict[Field, Array], field: Field, rows: Ints | slice = _ALL) -> Floats:
        """A frame's field for each listed atom; NaN for an atom that the frame lacks."""
        if not self.by_id:
            return fields[field][rows].astype(np.float64)
        places = Lookup(fields["id"]).places(self.ids.keys[rows])
        values = np.full((len(places), *fields[field].shape[1:]), np.nan)
        values[places >= 0] = fields[field][places[places >= 0]]
        return values

    def _in_order(self, fields: dict[Field, Array], field: Field) -> Array | None:
        """A frame's field for each listed atom, in its stored type; None if the frame lacks any of them."""
        places = Lookup(fields["id"]).places(self.ids.keys) if self.by_id else np.arange(len(fields["id"]))
        return None if (places < 0).any() else fields[field][places]

    def positions(self, frames: Iterable[int], field: Field = "position", rows: Ints | None = None) -> Floats:
        """The positions (frames, atoms, 3) of the listed atoms, or of those in `rows`, in the result's units."""
        samples = []
        for frame in frames:
            sample = None
            if rows is not None:
                sample = some_vectors(self.inputs, frame, field, self.ids.keys[rows] if self.by_id else rows + 1)
            if sample is None:
                sample = self.values_in(snapshot(self.inputs, frame, (field,)), field, _ALL if rows is None else rows)
            samples.append(sample)
        return np.array(samples) * self.inputs.scales.length

    def topology_length_scale(self) -> float:
        """What the topology's lengths are multiplied by to be in the result's units."""
        si = self.inputs.scales.units.si
        return 1.0 if si is None or self._topology_is_in_result_units() else worth(ANGSTROM, si[0])

    def topology_mass_scale(self) -> float:
        """What the topology's masses are multiplied by to be in the result's units."""
        topology, si = self.described, self.inputs.scales.units.si
        if topology is None or si is None or self._topology_is_in_result_units():
            return 1.0
        if topology.own_units:
            note(f"the masses in {topology.name} are taken to be in g/mol. Add {option('units')} if they are not.")
        return worth(DALTON, si[2])

    def _topology_is_in_result_units(self) -> bool:
        return self.described is None or (self.described.own_units and self.inputs.scales.own_units)

    def _check_counts(self, topology: Topology) -> None:
        """Refuse a topology of another size than the trajectory, or warn of it if ids can match the two."""
        contents, simulation = self.inputs.contents, self.inputs.simulation
        if (contents.atoms == len(topology)).any() or self.inputs.request.subset:
            return
        stored = int(contents.atoms[0])
        if self.by_id and (contents.tiled or simulation.trajectory):
            stored = len(self._first["id"])  # Rows with ids may be empty slots, which only reading them shows.
        if stored == len(topology):
            return
        problem = f"{topology.name} has {len(topology)} atoms, but {contents.name} has {stored}."
        has_unexplained_atoms = stored > len(topology) and "new atoms" not in simulation.states
        if not self.by_id or topology.own_ids is None or has_unexplained_atoms:
            raise MpitempError(
                problem,
                f"Give {option('top')} the topology of exactly the atoms in the trajectory, or say which it holds "
                f"with {option('subset')}.",
            )
        warn(problem, "Atoms are matched by id, and only those in the trajectory are counted.")
