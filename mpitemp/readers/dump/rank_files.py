"""Telling LAMMPS's per-rank files from files that follow each other, once a shell has expanded their names."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array
from mpitemp.errors import MpitempError, collecting_doubts, doubt, note
from mpitemp.readers.combine.whole_frames import presence, read_whole
from mpitemp.readers.dump.opening import open_sets, scan_sets
from mpitemp.readers.files.filesets import numbers_in, rank_sets, skeleton
from mpitemp.readers.protocol import Reader, ReadOptions


def open_dumps(inputs: Sequence[tuple[Path, ...]], options: ReadOptions) -> list[Reader]:
    """A reader for each stretch of time, closed. An input of several files is known to be a per-rank set."""
    scanned = scan_sets(inputs, options)

    def opened(sets: Sequence[Sequence[Path]]) -> list[Reader]:
        readers: list[Reader] = [*open_sets(sets, options, scanned)]
        for reader in readers:
            reader.close()
        return readers

    if len(inputs) == 1 or any(len(files) > 1 for files in inputs):
        return opened(inputs)
    with warnings.catch_warnings(record=True) as caught, collecting_doubts() as doubts:
        warnings.simplefilter("always")
        readers = opened(inputs)
    sets = [[reader.contents.paths[0] for reader in members] for members in _simultaneous(readers)]
    example = next((names for names in sets if len(names) > 1), None)
    if example is None:
        for warning in caught:
            warnings.warn(warning.message, stacklevel=2)
        doubt(*doubts)
        return readers
    note(f"{example[0]} to {example[-1]} hold different atoms at the same steps, so they are read as parts of a frame.")
    return opened(_as_rank_sets([path for (path,) in inputs], sets, example))


def _as_rank_sets(paths: list[Path], sets: list[list[str]], example: list[str]) -> Sequence[Sequence[Path]]:
    """All the paths as per-rank sets, given the `sets` that their frames show and an `example` of several files."""
    position = _varying_number(example)
    if position is not None and all(skeleton(str(path)) == skeleton(example[0]) for path in paths):
        # Going by name also catches a part that is missing, or that was cut short before its first frame ended.
        return rank_sets(paths, position)
    if left_out := set(map(str, paths)) - {name for names in sets for name in names}:
        raise MpitempError(f"{min(left_out)} holds no frame to read, and may be a part of the others' frames.")
    return [[Path(name) for name in names] for names in sets]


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
    """Split the readers into sets whose members hold different ids.

    Runs of one system share their lowest id, unless atoms were lost; so neighbours are compared in full too.
    """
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
    """Split readers that have no ids into sets, going by their names and numbers of atoms.

    With no ids, the signs of a per-rank set are its numbering, and atoms that pass from file to file.
    """
    names = [reader.contents.paths[0] for reader in readers]
    frames = min(len(reader.contents.atoms) for reader in readers)
    counts = np.array([reader.contents.atoms[:frames] for reader in readers])
    exchanged = np.ptp(counts, axis=1).any() and not np.ptp(counts.sum(axis=0))
    position = _varying_number(names)
    numbered = position is not None and {numbers_in(name)[position] for name in names} == set(range(len(names)))
    if exchanged or (numbered and np.ptp(counts)):
        return [readers]
    if numbered:
        raise MpitempError(
            f"{names[0]} to {names[-1]} start at the same step and have no ids, so they could be parts of a frame,"
            " or separate runs.",
            "If each is one rank's part, write % for the number. Otherwise analyse them in separate runs.",
        )
    return [[reader] for reader in readers]


def _varying_number(names: list[str]) -> int | None:
    """Which of their numbers the names differ in, if they differ in nothing else."""
    if any(skeleton(name) != skeleton(names[0]) for name in names):
        return None
    columns = zip(*map(numbers_in, names), strict=True)
    varying = [position for position, column in enumerate(columns) if len(set(column)) > 1]
    return varying[0] if len(varying) == 1 else None
