"""HOOMD-blue's GSD files, through the gsd package."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.atom_types import type_code
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, note, warn
from mpitemp.model.elements import topology_by_element
from mpitemp.model.topology import Topology
from mpitemp.readers import messages
from mpitemp.readers.cells import boxes_if_real
from mpitemp.readers.gsd_chunks import LASTING, BadChunk, GsdChunks
from mpitemp.readers.protocol import Batch, Field, Reader, ReadOptions, Shard, TrajectoryInfo
from mpitemp.spelling import option

_CHUNK_OF: dict[Field, str] = {
    "velocity": "velocity",
    "position": "position",
    "mass": "mass",
    "quat": "orientation",
    "inertia": "moment_inertia",
}
_NO_ROTATION: dict[Field, tuple[int, ...]] = {"angmom": (0, 0, 0), "quat": (1, 0, 0, 0), "inertia": (0, 0, 0)}
_OF_POINTS = ("mass", "typeid", "body")
_NEEDED_BY: dict[str, set[Field]] = {
    "mass": {"mass"},
    "typeid": {"type"},
    "moment_inertia": set(_NO_ROTATION),
    "orientation": set(_NO_ROTATION),
}
_HOW_TO_WRITE = "Give hoomd.write.GSD dynamic=['property', 'momentum']"


@dataclass
class GsdReader(Reader):
    contents: TrajectoryInfo
    chunks: GsdChunks
    frames: Ints
    """Which of the file's frames are listed."""
    counts: Ints
    has_bodies: bool
    turns: bool
    """The file holds angular momenta and moments of inertia. Without both, no particle's inertia counts."""
    is_by_hoomd: bool
    """HOOMD itself wrote the file, and not a script."""

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        start, stop = shard.rows(int(self.contents.atoms[0]))
        wanted, before = tuple(fields), self.chunks.bytes_read
        batch, present = Batch({}), np.zeros((len(frames), stop - start), bool)
        for field in wanted:
            like = self._values(field, 0, 0, slice(0))
            batch.fields[field] = np.zeros((*present.shape, *like.shape[1:]), like.dtype)
        for index, listed in enumerate(frames.tolist() if stop > start else []):
            frame, count, rows = int(self.frames[listed]), int(self.counts[listed]), slice(start, stop)
            try:
                found = {field: self._values(field, frame, count, rows) for field in wanted}
                free = _moves_freely(self.chunks.of_particles(frame, "body", count))[rows] if self.has_bodies else True
            except BadChunk as problem:
                batch.damage[index] = f"{self.where(listed)}: {problem}"
                continue
            present[index, : max(0, count - start)] = free
            for field, values in found.items():
                if values.dtype.itemsize > batch.fields[field].dtype.itemsize:
                    batch.fields[field] = batch.fields[field].astype(values.dtype)
                batch.fields[field][index, : len(values)] = values
        if not present.all():
            batch.present = present
            for values in batch.fields.values():
                values[~present] = 0
        if self.contents.dimension == 2:
            for field in batch.fields.keys() & {"velocity", "position", "unwrapped"}:
                batch.fields[field][..., 2] = 0
        batch.bytes_read = self.chunks.bytes_read - before
        return batch

    def _values(self, field: Field, frame: int, count: int, rows: slice) -> Array:
        def stored(name: str) -> Array:
            return self.chunks.of_particles(frame, name, count)[rows]

        if field in _NO_ROTATION and not self.turns:
            return np.broadcast_to(np.array(_NO_ROTATION[field], np.float32), (count, len(_NO_ROTATION[field])))[rows]
        if field in _CHUNK_OF:
            return stored(_CHUNK_OF[field])
        if field == "angmom":
            return _times_conjugate(stored("angmom"), stored("orientation"))[:, 1:] / 2
        if field == "unwrapped":
            unwrapped: Array = stored("position") + stored("image") @ (self._box(frame) if count else np.eye(3))
            return unwrapped
        numbers = stored("typeid")
        codes = np.array([type_code(name) for name in self.chunks.type_names(frame)] if count else [], np.int64)
        if numbers.size and not 0 <= numbers.min() <= numbers.max() < len(codes):
            raise BadChunk(f"a particle's typeid is not one of its {messages.counted(len(codes), 'type')}")
        return codes[numbers]

    def _box(self, frame: int) -> Floats:
        x, y, z, xy, xz, yz = self.chunks.of_frame(frame, "configuration/box").tolist()
        c = (0, 0, 1) if self.contents.dimension == 2 else (xz * z, yz * z, z)
        return np.array([(x, 0, 0), (xy * y, y, 0), c], np.float64)

    def boxes(self, frames: Ints) -> Boxes | None:
        try:
            vectors = np.array([self._box(frame) for frame in self.frames[frames].tolist()]).reshape(-1, 3, 3)
        except BadChunk as problem:
            raise self.chunks.unreadable(problem) from None
        return boxes_if_real(vectors, -vectors.sum(axis=1) / 2)

    def topology(self) -> Topology | None:
        found = {}
        for key in ("bonds", "constraints"):
            if self.chunks.has(0, f"{key}/group"):
                try:
                    pairs = self.chunks.stored(0, f"{key}/group")
                except BadChunk as problem:
                    raise self.chunks.unreadable(problem) from None
                if pairs.shape[1:] == (2,) and ((pairs >= 0) & (pairs < self.contents.atoms[0])).all():
                    found[key] = pairs.astype(np.int64)
        return topology_by_element(self.contents.name, int(self.contents.atoms[0]), **found) if found else None

    def close(self) -> None:
        self.chunks.close()


def open_file(path: Path, options: ReadOptions) -> GsdReader:
    chunks = GsdChunks(path)
    try:
        return _open(chunks, options)
    except (BadChunk, UnicodeDecodeError) as problem:
        raise chunks.unreadable(problem) from None
    finally:
        chunks.close()


def _open(chunks: GsdChunks, options: ReadOptions) -> GsdReader:
    path, names = chunks.path, chunks.names()
    if chunks.file.schema != "hoomd":
        raise MpitempError(f"{path} follows the GSD schema {chunks.file.schema!r}.", "Only HOOMD's can be read.")
    held = [name.removeprefix("particles/") for name in names if name.startswith("particles/")]
    stored = f"particle data: {' '.join(held) or 'none'}"
    lead: Field = "position" if options.positions_only else "velocity"
    holders = _frames_holding(chunks, lead, names)
    if not holders:
        raise _lacks(lead, path, stored)
    frames, steps, counts = _index(chunks, holders, lead, options)
    turns = "angmom" in held and "moment_inertia" in held
    lost = _lost_fields(chunks, frames, counts, [name for name in LASTING if turns or name in _OF_POINTS])
    fields, details = _optional_fields(chunks, frames, held, lead, lost)
    details += _about_bodies_and_masses(chunks, held, frames[0], counts[0])
    dimension = int(chunks.of_frame(frames[0], "configuration/dimensions")[0])
    if dimension not in (2, 3):
        raise BadChunk(f"it claims {dimension} dimensions")
    contents = TrajectoryInfo(
        name=str(path),
        paths=(str(path),),
        format="GSD",
        fields=frozenset({lead, "mass", "type", *fields} - lost),
        atoms=np.full(len(frames), max(counts)),
        steps=np.array(steps, np.uint64).astype(np.int64) if "configuration/step" in names else None,
        times=None,
        bytes_per_atom=24,
        cuttable=False,
        has_frame_offsets=True,
        velocity_unit=options.velocity_unit,
        dimension=2 if chunks.of_frame(frames[0], "configuration/box")[2] == 0 else dimension,
        type_names=_type_names(chunks, frames),
        engine="hoomd",
        stored=stored,
        description=(f"written by {chunks.file.application}", *details),
    )
    is_by_hoomd = chunks.file.application.startswith("HOOMD")
    return GsdReader(contents, chunks, np.array(frames), np.array(counts), "body" in held, turns, is_by_hoomd)


def _lacks(lead: Field, path: Path, stored: str) -> MpitempError:
    if lead == "position":
        return messages.no_positions(path, stored)
    return messages.no_velocities(path, stored, _HOW_TO_WRITE)


def _about_bodies_and_masses(chunks: GsdChunks, held: Sequence[str], frame: int, particles: int) -> list[str]:
    """Lines for `mpitemp info`, from the first frame that is listed."""
    lines = []
    if "body" in held:
        constituents = int((~_moves_freely(chunks.of_particles(frame, "body", particles))).sum())
        if constituents:
            lines.append(f"{messages.counted(constituents, 'constituent')} of rigid bodies left out, as by HOOMD")
    if "mass" not in held:
        lines.append("stores no masses, which in GSD means that all are 1")
    return lines


def _type_names(chunks: GsdChunks, frames: Sequence[int]) -> dict[int, str]:
    """The names of the types in frame 0, and in those of these frames that have a list of their own."""
    naming = [0, *(frame for frame in frames if chunks.has(frame, "particles/types"))]
    return {type_code(name): name for frame in naming for name in chunks.type_names(frame)}


def _frames_holding(chunks: GsdChunks, lead: Field, names: Sequence[str]) -> list[int]:
    """The frames that store the `lead` field themselves. Any other would only repeat frame 0's values."""
    path, total = chunks.path, chunks.file.nframes
    if total > chunks.size:
        raise BadChunk(f"it claims {total:,} frames")
    whole = total
    while chunks.cut_short and whole and not _is_whole(chunks, whole - 1, names):
        whole -= 1
    if not whole:
        raise messages.no_whole_frame(path)
    if whole < total:
        _tell_of_dropped(f"{path} is cut short", total - whole, whole)
    frames = [frame for frame in range(whole) if chunks.has(frame, f"particles/{lead}")]
    plural = "velocities" if lead == "velocity" else "positions"
    if frames == [0] and whole > 1:
        messages.doubt_frames(
            f"{path} holds {plural} in frame 0 only, so that is the only one of its {whole:,} frames that is used.",
            f"{_HOW_TO_WRITE} to have them in every frame.",
        )
    elif 0 < len(frames) < whole:
        note(f"{path} holds {plural} in {len(frames):,} of its {whole:,} frames; the others are left out.")
    return frames


def _tell_of_dropped(problem: str, dropped: int, kept: int) -> None:
    """One frame may still be being written. Several that the index lists have been lost."""
    message = f"{problem}: {messages.counted(dropped, 'frame')} dropped at the end, {kept:,} kept."
    if dropped == 1:
        note(message)
    else:
        messages.doubt_frames(message)


def _is_whole(chunks: GsdChunks, frame: int, names: Sequence[str]) -> bool:
    try:
        return all(chunks.stored(frame, name) is not None for name in names if chunks.has(frame, name))
    except BadChunk:
        return False


def _index(chunks: GsdChunks, holders: Sequence[int], lead: Field, options: ReadOptions) -> tuple[list[int], ...]:
    """The sound frames, their steps and their numbers of particles."""
    rows, skipped = [], []
    for frame in holders:
        try:
            rows.append((frame, int(chunks.of_frame(frame, "configuration/step")[0]) % 2**64, chunks.count(frame)))
        except BadChunk as problem:
            if not options.skip_bad_frames:
                raise messages.damaged(messages.place(chunks.path, frame), str(problem)) from None
            skipped.append(f"frame {frame} ({problem})")
    messages.warn_frames_skipped(chunks.path, skipped)
    frames = [frame for frame, _, _ in rows]
    kept = min(chunks.frames_before_padding(frames, name) for name in (lead, "angmom")) if rows else 0
    if kept < len(rows):
        _tell_of_dropped(f"{chunks.path} ends in zeros", len(rows) - kept, kept)
        rows = rows[:kept]
    if not any(count for _, _, count in rows):
        raise messages.no_whole_frame(chunks.path)
    return tuple(list(column) for column in zip(*rows, strict=True))


def _lost_fields(chunks: GsdChunks, frames: Sequence[int], counts: Sequence[int], names: Sequence[str]) -> set[Field]:
    """The fields that frame 0 alone gives, and that cannot be carried over a change in the number of particles."""
    lost: set[Field] = set()
    changed = [(frame, count) for frame, count in zip(frames, counts, strict=True) if count != counts[0] or frames[0]]
    for name in names:
        lacking = [(frame, count) for frame, count in changed if chunks.loses(frame, name, count)]
        if not lacking:
            continue
        problem = f"{chunks.path}: frame {lacking[0][0]} has another number of particles than frame 0, and no {name}"
        remedy = f"Add 'particles/{name}' to hoomd.write.GSD's dynamic list."
        try:
            for frame, count in lacking:
                chunks.of_particles(frame, name, count)
        except BadChunk:
            if name not in _NEEDED_BY:
                raise MpitempError(f"{problem}, so its rigid bodies cannot be found.", remedy) from None
            lost |= _NEEDED_BY[name]
            warn(f"{problem}. Frame 0's differs from particle to particle, so it cannot be used.", remedy)
        else:
            warn(f"{problem}. Each particle gets that of its like in frame 0, and not GSD's default.", remedy)
    return lost


def _optional_fields(
    chunks: GsdChunks, frames: Sequence[int], held: Sequence[str], lead: Field, lost: set[Field]
) -> tuple[set[Field], list[str]]:
    """The fields of position and rotation that are on offer, and lines for `mpitemp info` on those that are not.

    Fields that change are offered only where frame 0's values would not stand in for later ones.
    """
    later = [frame for frame in frames if frame]

    def always(name: str) -> bool:
        return name in held and all(chunks.has(frame, f"particles/{name}") for frame in later)

    fields: set[Field] = set()
    details = []
    if always("position"):
        fields.add("position")
        # Writers leave images out until a particle first crosses the boundary.
        if not later or any(chunks.has(frame, "particles/image") for frame in later):
            fields.add("unwrapped")
    elif "position" in held:
        details.append("not used: position, which some frames lack")
    if lead != "velocity" or "angmom" in lost:
        return fields, details
    if not {"moment_inertia", "angmom"} <= set(held):
        fields.update(_NO_ROTATION)
        if "moment_inertia" in held:
            note(f"{chunks.path} holds moments of inertia but no angmom, so no particle is counted as rotating.")
    elif always("angmom") and (always("orientation") or _orientations_fit(chunks, frames[-1])):
        fields.update(_NO_ROTATION)
        compute = option("computes", "T all temp/asphere")
        note(f"{chunks.path} also holds rotation, which only temp/asphere counts: {compute}.")
    else:
        details.append("not used: rotation, as some frames lack angmom or orientation")
        warn(f"{chunks.path} holds rotation in some frames only, so it cannot be counted.", f"{_HOW_TO_WRITE}.")
    return fields, details


def _orientations_fit(chunks: GsdChunks, frame: int) -> bool:
    """Whether the frame's momentum quaternions are perpendicular to its orientations, as they are to their own."""
    momenta, orientations = (
        chunks.of_particles(frame, name, chunks.count(frame)) for name in ("angmom", "orientation")
    )
    products = _times_conjugate(momenta, orientations)
    return bool((np.abs(products[:, 0]) <= 1e-4 * np.abs(products).max(axis=1)).all())


def _times_conjugate(p: Array, q: Array) -> Floats:
    """The quaternion product p q*.

    For HOOMD's momentum quaternion and orientation, that is twice the angular momentum in the box's frame.
    """
    p, q = p.astype(np.float64), q.astype(np.float64)
    vector = q[:, :1] * p[:, 1:] - p[:, :1] * q[:, 1:] - np.cross(p[:, 1:], q[:, 1:])
    return np.concatenate([(p * q).sum(axis=1, keepdims=True), vector], axis=1)


def _moves_freely(bodies: Array) -> Mask:
    """Which particles move freely: all but the constituents of rigid bodies, whose central particle carries their
    motion.
    """
    free: Mask = (bodies < 0) | (bodies == np.arange(len(bodies)))
    centres = bodies[~free]
    if (centres < len(bodies)).all() and (bodies[centres] == centres).all():
        return free
    # A filtered file numbers bodies by tags that are no longer rows.
    if len(np.unique(bodies[bodies >= 0])) == (bodies >= 0).sum():
        return np.ones(len(bodies), bool)
    raise BadChunk("its rigid bodies' central particles cannot be found, as when a filter left some particles out")
