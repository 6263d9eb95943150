"""Frames, or parts of them, read on one rank for the things that are settled once."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, evenly_spaced
from mpitemp.errors import MpitempError
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.plan.inputs.lookup import Lookup
from mpitemp.readers.combine.whole_frames import read_whole
from mpitemp.readers.protocol import Batch, Field, Shard
from mpitemp.spelling import option

_STAND_INS = 20
"""How many frames to each side of a bad one are tried in its place."""
_PIECES, _ATOMS_IN_A_PIECE = 8, 4096
_ATOMS_AT_ONCE = 1 << 16


class FramePiece(NamedTuple):
    """A stretch of one frame's rows."""

    batch: Batch
    first_row: int
    """Where it begins in the frame, if the trajectory is tiled."""


def snapshot(inputs: Inputs, frame: int, wanted: Iterable[Field]) -> dict[Field, Array]:
    """One whole frame, a row for each atom: those of the wanted fields that the trajectory has, and "id".

    With stored ids, atoms come in their order and empty slots are left out. Otherwise ids count the rows from 1.
    Under --skip-bad-frames, the nearest sound frame stands in for a bad one.
    """
    stored = inputs.contents.fields
    names: set[Field] = ({"id", *wanted} & stored) or {"velocity"}
    frame, batch = _sound_frame(inputs, frame, names)
    fields = {name: values[0] for name, values in batch.fields.items()}
    if "id" not in stored:
        if batch.present is not None and "mass" in fields:
            fields["mass"] = np.where(batch.present[0], fields["mass"], np.nan)  # An empty slot is no massless site.
        atoms = len(next(iter(fields.values())))
        return {**fields, "id": np.arange(1, atoms + 1)}
    rows = np.argsort(fields["id"], kind="stable")
    if batch.present is not None:
        rows = rows[batch.present[0, rows]]
    ids = fields["id"][rows]
    repeated = ids[1:][ids[1:] == ids[:-1]]
    if len(repeated):
        raise MpitempError(f"{inputs.reader.where(frame)} lists atom {repeated[0]} twice.")
    return {name: values[rows] for name, values in fields.items()}


def some_vectors(inputs: Inputs, frame: int, field: Field, ids: Ints) -> Floats | None:
    """A field's vectors for a few atoms of a large frame, which is read in parts, and only until all are found.

    Without stored ids, `ids` count the rows from 1. It is None if that fails in any way, and a `snapshot` must serve.
    """
    contents, wanted = inputs.contents, Lookup(ids)
    atoms, vectors = int(contents.atoms[frame]), np.full((len(ids), 3), np.nan)
    count = atoms // _ATOMS_AT_ONCE if contents.cuttable else 0
    for index in range(count):
        shard = Shard(index, count)
        batch = inputs.reader.read(np.array([frame]), shard, {"id", field} & contents.fields)
        if batch.damage or batch.present is not None:
            return None
        places = wanted.places(batch.fields["id"][0] if "id" in batch.fields else np.arange(*shard.rows(atoms)) + 1)
        vectors[places[places >= 0]] = batch.fields[field][0, places >= 0]
        if np.isfinite(vectors).all():
            return vectors
    return None


def _sound_frame(inputs: Inputs, frame: int, fields: set[Field]) -> tuple[int, Batch]:
    """The frame that was read, which may be a stand-in, and its fields. It raises if there is no sound one."""
    skips = inputs.request.skip_bad_frames
    candidates = _nearest_first(frame, len(inputs.contents.atoms)) if skips else [frame]
    for tried in candidates:
        batch = read_whole(inputs.reader, np.array([tried]), fields)
        if not skips or _is_sound(batch):
            break
    if batch.damage:
        remedy = "That frame is needed to set up the analysis."
        if not skips:
            remedy += f" With {option('skip_bad_frames', True)}, the next one serves."
        raise MpitempError(batch.damage[0], remedy)
    return tried, batch


def _nearest_first(frame: int, frames: int) -> list[int]:
    """A frame and those around it, by distance. Of two that are equally far, the later comes first."""
    around = range(max(frame - _STAND_INS, 0), min(frame + _STAND_INS, frames))
    return sorted(around, key=lambda other: (abs(other - frame), -other))


def _is_sound(batch: Batch) -> bool:
    return not batch.damage and all(np.isfinite(values).all() for values in batch.fields.values())


def pieces_of(inputs: Inputs, frame: int, wanted: Iterable[Field]) -> Iterator[FramePiece]:
    """Sound stretches of rows from all over a frame, enough to judge it by. A small frame comes whole."""
    atoms, fields = int(inputs.contents.atoms[frame]), {"velocity", *wanted} & inputs.contents.fields
    count = max(1, atoms // _ATOMS_IN_A_PIECE) if inputs.contents.cuttable else 1
    taken = _PIECES if count > 4 * _PIECES else count
    for index in evenly_spaced(count, taken).tolist():
        shard = Shard(index, count)
        batch = inputs.reader.read(np.array([frame]), shard, fields)
        if not batch.damage and batch.fields["velocity"].shape[1]:
            yield FramePiece(batch, shard.rows(atoms)[0])


def sample_of(inputs: Inputs, frame: int, wanted: Iterable[Field]) -> dict[Field, Array]:
    """Atoms from all over a frame, a row each: velocities, the wanted fields, and ids or else row numbers from 1."""
    parts: dict[Field, list[Array]] = {}
    for batch, first_row in pieces_of(inputs, frame, {"id", *wanted}):
        rows = batch.fields["velocity"].shape[1]
        fields: dict[Field, Array] = {"id": np.arange(rows)[None] + first_row + 1, **batch.fields}
        for name, values in fields.items():
            parts.setdefault(name, []).append(values[0] if batch.present is None else values[0, batch.present[0]])
    return {name: np.concatenate(values) for name, values in parts.items()}


def late_frame(inputs: Inputs, frames: Array) -> int:
    """The last of these frames; or the third, in a file where reaching the last means reading them all."""
    return int(frames[-1] if inputs.contents.cuttable else frames[:3][-1])
