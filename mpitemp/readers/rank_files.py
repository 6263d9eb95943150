"""Telling LAMMPS's per-rank files from files that follow each other, once a shell has expanded their names."""

import warnings
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array
from mpitemp.errors import MpitempError, note, warn
from mpitemp.readers import dump
from mpitemp.readers.filesets import numbers_in, skeleton
from mpitemp.readers.protocol import Reader, ReadOptions
from mpitemp.readers.whole_frames import presence, read_whole


def open_dumps(inputs: Sequence[tuple[Path, ...]], options: ReadOptions) -> list[Reader]:
    """A reader for each stretch of time, closed. An input of several files is known to be a per-rank set."""
    readers: list[Reader] = []
    for is_set, run in groupby(inputs, lambda files: len(files) > 1):
        if is_set:
            readers += [_open_set(files, options) for files in run]
        else:
            readers += _open_loose([path for (path,) in run], options)
    return readers


def _open_set(files: Sequence[Path], options: ReadOptions) -> Reader:
    reader = dump.open_parts(files, options)
    reader.close()
    return reader


def _open_loose(paths: list[Path], options: ReadOptions) -> list[Reader]:
    if len(paths) == 1:
        return [dump.open_file(paths[0], options)]
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        readers = dump.open_many(paths, options)
    for reader in readers:
        reader.close()
    sets = _simultaneous(readers)
    if len(sets) == len(readers):
        for warning in said:
            warnings.warn(warning.message, stacklevel=2)
        return readers
    names = [[reader.contents.paths[0] for reader in members] for members in sets]
    example = next(files for files in names if len(files) > 1)
    note(f"{example[0]} to {example[-1]} hold different atoms at the same steps, so they are read as parts of a frame.")
    for files in names:
        if (ranks := _ranks(files)) and ranks != list(range(len(ranks))):
            missing = next(rank for rank in range(len(ranks)) if rank not in ranks)
            warn(f"{files[0]} to {files[-1]} have no file for rank {missing}, so some atoms may be left out.")
    return [_open_set([Path(name) for name in files], options) for files in names]


def _simultaneous(readers: list[Reader]) -> list[list[Reader]]:
    """The readers in sets that hold different atoms at the same steps, in the order of each set's first."""
    by_start: dict[int, list[Reader]] = {}
    for place, reader in enumerate(readers):
        steps = reader.contents.steps
        by_start.setdefault(-1 - place if steps is None else int(steps[0]), []).append(reader)
    sets = []
    for together in by_start.values():
        if len(together) == 1:
            sets.append(together)
        elif all("id" in reader.contents.fields for reader in together):
            sets += _split_by_ids(together)
        else:
            sets += _split_by_counts(together)
    order = {id(reader): place for place, reader in enumerate(readers)}
    return sorted(sets, key=lambda members: order[id(members[0])])


def _split_by_ids(readers: list[Reader]) -> list[list[Reader]]:
    """Runs of one system share their lowest id, unless atoms were lost; so neighbours are compared in full too."""
    sets: list[list[Reader]] = [[]]
    lowest: set[int] = set()
    previous: Array = np.empty(0, np.int64)
    for reader in readers:
        batch = read_whole(reader, np.array([0]), ["id"])
        reader.close()
        ids = batch.fields["id"][presence(batch, 1)]
        if len(ids):
            if int(ids.min()) in lowest or np.isin(ids, previous).any():
                sets.append([])
                lowest = set()
            lowest.add(int(ids.min()))
            previous = ids
        sets[-1].append(reader)
    return sets


def _split_by_counts(readers: list[Reader]) -> list[list[Reader]]:
    """With no ids, the signs of a per-rank set are its numbering, and atoms that pass from file to file."""
    names = [reader.contents.paths[0] for reader in readers]
    frames = min(len(reader.contents.atoms) for reader in readers)
    counts = np.array([reader.contents.atoms[:frames] for reader in readers])
    exchanged = np.ptp(counts, axis=1).any() and not np.ptp(counts.sum(axis=0))
    numbered = _ranks(names) == list(range(len(names)))
    if exchanged or (numbered and np.ptp(counts)):
        return [readers]
    if numbered:
        raise MpitempError(
            f"{names[0]} to {names[-1]} start at the same step and have no ids, so they could be parts of a frame,"
            " or separate runs.",
            "If each is one rank's part, write % for the number. Otherwise analyse them in separate runs.",
        )
    return [[reader] for reader in readers]


def _ranks(names: list[str]) -> list[int]:
    """The one number in which the names differ; nothing if they differ otherwise."""
    if any(skeleton(name) != skeleton(names[0]) for name in names):
        return []
    varying = [column for column in zip(*map(numbers_in, names), strict=True) if len(set(column)) > 1]
    return sorted(varying[0]) if len(varying) == 1 else []
