"""Frames, or parts of them, read on one rank for the things that are settled once."""

from collections.abc import Iterable, Iterator

import numpy as np

from mpitemp.arrays import Array, evenly_spaced
from mpitemp.errors import MpitempError
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.readers.combine.whole_frames import read_whole
from mpitemp.readers.protocol import Batch, Field, Shard

_STAND_INS = 20
_PIECES, _ATOMS_IN_A_PIECE = 8, 4096


def snapshot(inputs: Inputs, frame: int, wanted: Iterable[Field]) -> dict[Field, Array]:
    """Those of the wanted fields that the trajectory has, and "id", a row an atom.

    With stored ids, atoms come in their order and empty slots are left out. Otherwise ids count the rows from 1.
    Under --skip-bad-frames, the nearest sound frame stands in for a bad one.
    """
    reader, stored = inputs.reader, inputs.contents.fields
    names = {"id", *wanted} & stored or {"velocity"}
    skips = inputs.options.get("skip_bad_frames")
    nearest = sorted(range(max(frame - _STAND_INS, 0), frame + _STAND_INS), key=lambda other: abs(other - frame - 0.1))
    for tried in (other for other in nearest if other < len(inputs.contents.atoms)) if skips else [frame]:
        batch = read_whole(reader, np.array([tried]), names)
        if not batch.damage and not (skips and any(not np.isfinite(values).all() for values in batch.fields.values())):
            break
    for damage in batch.damage.values():
        remedy = "That frame is needed to set up the analysis."
        raise MpitempError(damage, remedy if skips else f"{remedy} With --skip-bad-frames, the next one serves.")
    fields = {name: values[0] for name, values in batch.fields.items()}
    if "id" not in stored:
        if batch.present is not None and "mass" in fields:
            fields["mass"] = np.where(batch.present[0], fields["mass"], np.nan)  # An empty slot is no massless site.
        return {**fields, "id": np.arange(1, len(next(iter(fields.values()))) + 1)}
    rows = np.argsort(fields["id"], kind="stable")
    if batch.present is not None:
        rows = rows[batch.present[0, rows]]
    ids = fields["id"][rows]
    for repeated in ids[1:][ids[1:] == ids[:-1]][:1]:
        raise MpitempError(f"{reader.where(tried)} lists atom {repeated} twice.")
    return {name: values[rows] for name, values in fields.items()}


def pieces_of(inputs: Inputs, frame: int, wanted: Iterable[Field]) -> Iterator[tuple[Batch, int]]:
    """Sound stretches of rows from all over a frame, enough to judge it by; each with its first row, if tiled."""
    atoms, fields = int(inputs.contents.atoms[frame]), {"velocity", *wanted} & inputs.contents.fields
    count = max(1, atoms // _ATOMS_IN_A_PIECE) if inputs.contents.cuttable else 1
    for index in evenly_spaced(count, _PIECES if count > 4 * _PIECES else count).tolist():
        batch = inputs.reader.read(np.array([frame]), Shard(index, count), fields)
        if not batch.damage and batch.fields["velocity"].shape[1]:
            yield batch, Shard(index, count).rows(atoms)[0]


def sample_of(inputs: Inputs, frame: int, wanted: Iterable[Field]) -> dict[Field, Array]:
    """The atoms of those pieces, a row each, with their ids or else their row numbers from 1."""
    parts: dict[Field, list[Array]] = {}
    for batch, first_row in pieces_of(inputs, frame, {"id", *wanted}):
        rows = batch.fields["velocity"].shape[1]
        fields: dict[Field, Array] = {"id": np.arange(rows)[None] + first_row + 1, **batch.fields}
        for name, values in fields.items():
            parts.setdefault(name, []).append(values[0] if batch.present is None else values[0, batch.present[0]])
    return {name: np.concatenate(values) for name, values in parts.items()}


def late_frame(inputs: Inputs, frames: Array) -> int:
    """The last of these frames; or an early one, where reaching the last means reading them all."""
    return int(frames[-1] if inputs.contents.cuttable else frames[:3][-1])
