"""Writers of DCD, TRR and dump files, straight from the formats' descriptions, and ways to read a trajectory back."""

import pickle
import random
import struct
import warnings
from pathlib import Path

import numpy as np

from mpitemp.errors import MpitempWarning
from mpitemp.readers.opening import open_trajectory
from mpitemp.readers.protocol import WHOLE, ReadOptions, Shard
from mpitemp.units import VELOCITY_UNITS

DATA = Path(__file__).parents[1] / "data"
AKMA = VELOCITY_UNITS["akma"]


def noise(frames, atoms, seed=0):
    return np.random.default_rng(seed).normal(0, 0.5, (frames, atoms, 3)).astype(np.float32)


def dcd_bytes(
    values, *, magic="VELD", order="<", mark=4, version=24, first=0, stride=10, delta=0.04090966, cell=None,
    free=None, extra=(), claimed=None, title="REMARKS CREATED BY NAMD", freedom=0,
):  # fmt: skip
    """`extra` lists the flags, counted from 1, of further per-atom records: 12 or 13."""

    def record(data):
        length = len(data).to_bytes(mark, "little" if order == "<" else "big")
        return length + data + length

    frames, atoms, _ = values.shape
    control = [0] * 20
    control[:3] = frames if claimed is None else claimed, first, stride
    control[7], control[8] = freedom, 0 if free is None else atoms - len(free)
    control[10], control[19] = cell is not None, version
    for flag in extra:
        control[flag - 1] = 1
    packed = bytearray(struct.pack(f"{order}20i", *control))
    struct.pack_into(order + ("f" if version else "d"), packed, 36, delta)
    pieces = [record(magic.encode() + packed), record(struct.pack(f"{order}i", 1) + title.encode().ljust(80))]
    pieces.append(record(struct.pack(f"{order}i", atoms)))
    if free is not None:
        pieces.append(record((np.array(free) + 1).astype(f"{order}i4").tobytes()))
    for index, frame in enumerate(values):
        rows = frame if free is None or index == 0 else frame[free]
        if cell is not None:
            pieces.append(record(np.array(cell, f"{order}f8").tobytes()))
        for axis in [0, 1, 2] + [0] * len(extra):
            pieces.append(record(rows[:, axis].astype(f"{order}f4").tobytes()))
    return b"".join(pieces)


def trr_header(atoms, step, time, *, box=True, x=False, v=False, f=False, width=4):
    sizes = [0, 0, 9 * width * box, 0, 0, 0, 0, *(3 * atoms * width * held % 2**32 for held in (x, v, f))]
    start = struct.pack(">3i12s10IiIi", 1993, 13, 12, b"GMX_trn_file", *sizes, atoms, step % 2**32, 0)
    return start + np.array([time, 0], f">f{width}").tobytes()


def trr_frame(step, *, x=None, v=None, f=None, time=None, box=3.0, width=4):
    held = {name: values for name, values in {"x": x, "v": v, "f": f}.items() if values is not None}
    atoms = len(next(iter(held.values())))
    time = 0.002 * step if time is None else time
    header = trr_header(atoms, step, time, box=box is not None, width=width, **dict.fromkeys(held, True))
    cell = [] if box is None else [np.eye(3) * box if np.ndim(box) == 0 else box]
    return header + b"".join(np.asarray(values, f">f{width}").tobytes() for values in [*cell, *held.values()])


def trr_bytes(steps, values, field="v", times=None, **more):
    times = [None] * len(values) if times is None else times
    frames = zip(steps, values, times, strict=True)
    return b"".join(trr_frame(step, **{field: frame}, time=time, **more) for step, frame, time in frames)


def saved(path, data):
    path.write_bytes(data)
    return path


def opened(*paths, reader="auto", positions=(), finite_difference=False, timestep=None, atoms=None, **options):
    """The reader as another rank gets it, and all that was said while it was opened."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        trajectory = open_trajectory(
            [str(path) for path in paths],
            ReadOptions(**options, atoms=lambda: atoms),
            reader=reader,
            positions=[str(path) for path in positions],
            finite_difference=finite_difference,
            timestep=timestep,
        )
    assert not [warning for warning in said if issubclass(warning.category, RuntimeWarning)]
    ours = [str(warning.message) for warning in said if issubclass(warning.category, MpitempWarning)]
    copy = pickle.loads(pickle.dumps(trajectory))
    trajectory.close()
    return copy, "\n".join(ours)


def every_frame(reader):
    return np.arange(len(reader.contents.atoms))


def values_of(reader, field="velocity", shard=WHOLE):
    batch = reader.read(every_frame(reader), shard, [field])
    assert not batch.damage
    return batch.fields[field]


def dump_text(steps, values, *, ids=None, times=None, columns="vx vy vz", units=None, box=10):
    """A LAMMPS dump. `ids` has a list for each frame, of the atoms to write and their order; they count from 1."""
    lines = [] if units is None else ["ITEM: UNITS", units]
    for index, (step, frame) in enumerate(zip(steps, values, strict=True)):
        atoms = range(1, len(frame) + 1) if ids is None else ids[index]
        lines += [] if times is None else ["ITEM: TIME", str(times[index])]
        lines += ["ITEM: TIMESTEP", str(step), "ITEM: NUMBER OF ATOMS", str(len(atoms))]
        lines += ["ITEM: BOX BOUNDS pp pp pp", *[f"0 {box}"] * 3, f"ITEM: ATOMS id {columns}"]
        lines += [" ".join(map(repr, [int(atom), *frame[atom - 1].tolist()])) for atom in atoms]
    return "\n".join([*lines, ""]).encode()


def by_id(reader, field="velocity", shards=1):
    """For each frame, {id: values}, put together from that many shards."""
    frames = [{} for _ in every_frame(reader)]
    for index in range(shards):
        batch = reader.read(every_frame(reader), Shard(index, shards), ["id", field])
        assert not batch.damage
        present = np.ones(batch.fields["id"].shape, bool) if batch.present is None else batch.present
        for frame, row in zip(*np.nonzero(present), strict=True):
            atom = int(batch.fields["id"][frame, row])
            assert atom not in frames[frame]
            frames[frame][atom] = batch.fields[field][frame, row]
    return frames


def in_id_order(reader, field="velocity", shards=1):
    return np.array([[frame[atom] for atom in sorted(frame)] for frame in by_id(reader, field, shards)])


def mutants(data, insertions, count):
    """Seeded copies with a few bytes replaced, added or lost. `insertions` gives the choices for a random generator."""
    rng = random.Random(1)
    for _ in range(count):
        mutated = bytearray(data)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(min(len(mutated), rng.choice([100, 900, 10**6])))
            new = rng.choice(insertions(rng))
            mutated[at : at + rng.choice([len(new)] * 4 + [0, 9])] = new
        yield mutated
