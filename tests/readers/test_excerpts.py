"""A rank is sent the index of its own frames alone, and reads the same numbers with it."""

import pickle

import numpy as np
import pytest
from readers.dump.samples import binary_frame, random_frames, text_frame, written
from support.small_runs import write_h5md
from support.trajectory_files import DATA

from mpitemp.readers.combine.altered import MeanVelocities, WithIds
from mpitemp.readers.opening import open_trajectory
from mpitemp.readers.protocol import ReadOptions, Shard

FRAMES = 300


def one_file(write):
    def make(folder):
        (folder / "dump").write_bytes(written(random_frames([40] * FRAMES), write))
        return [folder / "dump"]

    return make


def restarted(folder):
    """Three files, of which each repeats the last step of the one before."""
    frames = random_frames([40] * FRAMES)
    for part in range(3):
        steps = range(max(100 * part - 1, 0), 100 * part + 100)
        (folder / f"dump.{part}").write_bytes(b"".join(text_frame(step, frames[step]) for step in steps))
    return [folder / "dump.*"]


def h5md(folder):
    values = np.random.default_rng(0).normal(size=(FRAMES, 40, 3))
    edges = 10 + np.arange(FRAMES)[:, None] * [0, 0.05, 0]
    return [write_h5md(folder / "run.h5md", edges=edges, velocity=values, position=values)]


def xyz(folder):
    values = np.random.default_rng(0).normal(size=(FRAMES, 40, 6))
    head = '40\nLattice="{} 0 0 0 9 0 0 0 9" Properties=species:S:1:pos:R:3:vel:R:3\n'
    with (folder / "run.xyz").open("w") as file:
        for number, rows in enumerate(values):
            file.write(head.format(9 + number) + "".join(f"Ar {' '.join(map(str, row))}\n" for row in rows))
    return [folder / "run.xyz"]


def opened(paths, **more):
    return open_trajectory(list(map(str, paths)), ReadOptions(), **more)


def assert_reads_alike(reader, frames):
    excerpt, own = pickle.loads(pickle.dumps(reader.excerpt(frames))), np.arange(1, len(frames))
    fields = reader.contents.fields & {"velocity", "position"}
    for shard in (Shard(), Shard(1, 2)):
        found, expected = excerpt.read(own, shard, fields), reader.read(frames[own], shard, fields)
        for field in fields:
            np.testing.assert_array_equal(found.fields[field], expected.fields[field])
    np.testing.assert_array_equal(excerpt.boxes(own).vectors, reader.boxes(frames[own]).vectors)
    assert excerpt.contents.atoms.tolist() == reader.contents.atoms[frames].tolist()


@pytest.mark.parametrize("make", [one_file(text_frame), one_file(binary_frame), restarted, h5md, xyz])
def test_an_excerpt_is_small_and_reads_the_same(tmp_path, make):
    reader, frames = opened(make(tmp_path)), np.array([0, 7, 8, 150, 299])
    assert_reads_alike(reader, frames)
    assert len(pickle.dumps(reader.excerpt(frames))) < len(pickle.dumps(reader)) / 3


def test_a_trr_alone_paired_and_with_ids():
    path = DATA / "gromacs" / "rigid.trr"
    alone = opened([path])
    frames = np.array([0, 2, len(alone.contents.atoms) - 1])
    for reader in (alone, opened([path], positions=[str(path)]), WithIds(alone, np.arange(alone.contents.atoms[0]))):
        assert_reads_alike(reader, frames)


def test_a_reader_that_needs_neighbouring_frames_gives_none(tmp_path):
    assert MeanVelocities(opened(h5md(tmp_path)), 1).excerpt(np.array([0, 5])) is None
