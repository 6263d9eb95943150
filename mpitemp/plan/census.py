"""The list of atoms that per-atom tables follow: the topology's, or else those of the first frame."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.errors import MpitempError, note, warn
from mpitemp.plan.lookup import Lookup
from mpitemp.plan.scales import worth
from mpitemp.plan.snapshot import snapshot
from mpitemp.plan.source import Source
from mpitemp.readers.protocol import Field
from mpitemp.topology.model import Topology
from mpitemp.units import ANGSTROM, DALTON, MOLECULAR

_FROM_FRAME: dict[str, Field] = {"types": "type", "molecules": "mol", "radii": "radius"}


class Census:
    """Nothing is read until it is asked for, so a run that needs no table pays for none."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.by_id = "id" in source.contents.fields
        if source.topology is not None:
            self._check_counts(source.topology)

    @cached_property
    def described(self) -> Topology | None:
        """The topology file, or else what the trajectory says of its own atoms."""
        if self.source.topology is not None:
            return self.source.topology
        held, contents = self.source.reader.topology(), self.source.contents
        if not held:
            return None
        from mpitemp.topology.loading import from_description

        return from_description(contents.name, int(contents.atoms[0]), held)

    @cached_property
    def _first(self) -> dict[Field, Array]:
        return snapshot(self.source.reader, int(self.source.frames[0]), ("type", "mol", "radius", "mass"))

    @cached_property
    def ids(self) -> Lookup:
        """The trajectory's id for each listed atom."""
        described = self.described
        # Only a LAMMPS data file has ids of its own; other topologies list the atoms in the order of the stored ids.
        if described is None or (self.by_id and not described.lammps and len(self._first["id"]) == len(described)):
            return Lookup(self._first["id"])
        return Lookup(described.ids)

    @cached_property
    def topology(self) -> Topology:
        """With what it lacks filled in from the trajectory."""
        contents = self.source.contents
        if not self.by_id and not contents.tiled:
            raise MpitempError(
                f"the rows of {contents.name} cannot be matched to atoms, as it has no ids ({contents.stored}).",
                'Add "id" to the dump command.',
            )
        topology = self.described or Topology(contents.name, self.ids.keys, type_names=contents.type_names, lammps=True)
        for name, field in _FROM_FRAME.items():
            if getattr(topology, name) is None and field in contents.fields:
                topology = replace(topology, **{name: self._in_order(self._first, field)})  # type: ignore[arg-type]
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
        reader = self.source.reader
        samples = [self.values_in(snapshot(reader, frame, (field,)), field) for frame in frames]
        return np.array(samples) * self.source.scales.length

    def topology_scale(self, which: int) -> float:
        """The result's units in one of the topology's: of length (0) or of mass (2)."""
        topology, si = self.described, self.source.scales.units.si
        if topology is None or si is None or (topology.lammps and self.source.scales.units is not MOLECULAR):
            return 1.0
        if topology.lammps and which == 2:
            note(f"the masses in {topology.name} are taken to be in g/mol. Add --units if they are not.")
        return worth((ANGSTROM, None, DALTON)[which], si[which])

    def _check_counts(self, topology: Topology) -> None:
        contents = self.source.contents
        counts: Ints = contents.atoms
        if (counts == len(topology)).any():
            return
        # Rows with ids may be empty slots, which only reading them shows.
        found = len(self._first["id"]) if self.by_id and contents.tiled else int(counts[0])
        problem = f"{topology.name} has {len(topology)} atoms, but {contents.name} has {found}."
        if found == len(topology):
            return
        if not self.by_id or not topology.lammps or (found > len(topology) and not self.source.replayed):
            raise MpitempError(problem, "Give --top the topology of exactly the atoms in the trajectory.")
        warn(problem, "Atoms are matched by id, and only those in the trajectory are counted.")
