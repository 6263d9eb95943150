"""Whole frames, read on one rank, for the things that are settled once."""

from collections.abc import Iterable

import numpy as np

from mpitemp.arrays import Array
from mpitemp.errors import MpitempError
from mpitemp.readers.protocol import WHOLE, Field, Reader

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
