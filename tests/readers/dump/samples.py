"""Dumps written by hand, and ways to read one back whole."""

import gzip
import pickle
import struct
import warnings

import numpy as np
import zstandard

from mpitemp.readers.dump.opening import open_file
from mpitemp.readers.protocol import ReadOptions, Shard

COLUMNS = "id type vx vy vz"
BOX = "ITEM: BOX BOUNDS pp pp pp\n0 10\n0 10\n0 10\n"


def text_frame(step, rows, columns=COLUMNS, box=BOX, atoms=None):
    lines = "".join((row if isinstance(row, str) else " ".join(map(str, row))) + "\n" for row in rows)
    count = len(rows) if atoms is None else atoms
    return f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{count}\n{box}ITEM: ATOMS {columns}\n{lines}".encode()


def binary_frame(step, rows, columns=COLUMNS, order="<", count="q", magic=True, chunks=1, atoms=None):
    """As tools/binary2txt.cpp in LAMMPS reads it."""
    data = struct.pack(f"{order}{count}10sii", -10, b"DUMPCUSTOM", 1, 2) if magic else b""
    width = len(columns.split())
    data += struct.pack(f"{order}2{count}7i6di", step, atoms or len(rows), *[0] * 7, *[0, 10] * 3, width)
    if magic:
        data += struct.pack(f"{order}ibi", 0, 0, len(columns)) + columns.encode()
    data += struct.pack(f"{order}i", chunks)
    for chunk in np.array_split(np.array(rows, f"{order}f8").reshape(-1, width), chunks):
        data += struct.pack(f"{order}i", chunk.size) + chunk.tobytes()
    return data


def random_rows(rng, atoms):
    """Shuffled rows of COLUMNS."""
    ids, types = rng.permutation(atoms) + 1, rng.integers(1, 4, atoms)
    return [[int(ids[i]), int(types[i]), *rng.normal(size=3).tolist()] for i in range(atoms)]


def random_frames(counts, seed=0):
    rng = np.random.default_rng(seed)
    return [random_rows(rng, atoms) for atoms in counts]


def written(frames, write=text_frame, **how):
    return b"".join(write(100 * number, rows, **how) for number, rows in enumerate(frames))


def velocities(frames):
    return [[row[2:] for row in rows] for rows in frames]


COMPRESSORS = {"gzip": lambda data: gzip.compress(data, mtime=0), "zstd": zstandard.compress}


class Workers:
    """A Spread that pickles, as one between processes does."""

    def __init__(self, workers):
        self.workers, self.calls = workers, []

    def __call__(self, function, jobs):
        self.calls.append(len(jobs))
        function, jobs = pickle.loads(pickle.dumps((function, jobs)))
        return pickle.loads(pickle.dumps([function(job) for job in jobs]))


def opened(folder, data, **options):
    path = folder / "a dump"
    path.write_bytes(data)
    return open_file(path, ReadOptions(**options))


def opened_with_warnings(folder, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return opened(folder, data, **options), [str(warning.message) for warning in caught]


def every_frame(reader):
    return np.arange(len(reader.contents.atoms))


def read_all(reader, field="velocity", shards=1):
    """A list of rows for each frame, through a pickled copy of the reader."""
    reader = pickle.loads(pickle.dumps(reader))
    frames = [[] for _ in reader.contents.atoms]
    for index in range(shards):
        batch = reader.read(every_frame(reader), Shard(index, shards), [field])
        assert not batch.damage
        values = batch.fields[field]
        present = np.ones(values.shape[:2], bool) if batch.present is None else batch.present
        assert not values[~present].any()
        assert reader.contents.tiled or batch.rows_found.tolist() == present.sum(axis=1).tolist()
        for frame, rows, kept in zip(frames, values, present, strict=True):
            frame += rows[kept].tolist()
    assert list(map(len, frames)) == reader.contents.atoms.tolist()
    reader.close()
    return frames
