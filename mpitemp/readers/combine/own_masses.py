"""Masses given atom by atom, for a file of momenta."""

from collections.abc import Iterable

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError
from mpitemp.readers import momenta
from mpitemp.readers.combine.altered import Altered
from mpitemp.readers.protocol import WHOLE, Batch, Field, Reader, Shard


def with_masses(reader: Reader, masses: Floats) -> Reader:
    """The reader, with these masses dividing its momenta unless the file has the run's own, as for masses by type."""
    contents = reader.contents
    if not contents.tiled or "id" in contents.fields or contents.atoms[0] != len(masses):
        if contents.momenta == "with masses":
            return reader
        raise MpitempError(
            f"mass has {len(masses)} values, and they are not one for each row of momenta in {contents.name}.",
            "Give the masses as a dict by element.",
        )
    own = reader.read(np.zeros(1, np.int64), WHOLE, ["mass"]).fields["mass"][0]
    if not np.allclose(masses, own, rtol=1e-3, atol=0):
        momenta.warn_of_difference(contents.name, stored=contents.momenta == "with masses")
    return reader if contents.momenta == "with masses" else _DividedAgain(reader, masses)


class _DividedAgain(Altered):
    alters_frames_alike = True

    def __init__(self, stored: Reader, masses: Floats) -> None:
        super().__init__(stored)
        self._masses = masses

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        fields = set(fields)
        if "velocity" not in fields:
            return self._stored.read(frames, shard, fields)
        batch = self._stored.read(frames, shard, fields | {"mass"})
        standard = batch.fields["mass"] if "mass" in fields else batch.fields.pop("mass")
        own = self._masses[slice(*shard.rows(len(self._masses)))]
        batch.fields["velocity"] = momenta.velocities(batch.fields["velocity"] * standard[..., None], own)
        return batch
