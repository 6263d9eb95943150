"""LAMMPS dumps: text or binary, plain or compressed, in one file or one for each writing rank.

The reader is imported on use, so that `recognise` costs nothing for files of other formats.
"""

from collections.abc import Sequence
from pathlib import Path

from mpitemp.readers.protocol import Reader, ReadOptions


def open_sets(sets: Sequence[Sequence[Path]], options: ReadOptions) -> list[Reader]:
    """A reader for each `%` set or single file, all indexed in one `Spread` call.

    One that has no frame to offer is left out, with a warning; it is an error if all are.
    """
    from mpitemp.readers.dump.opening import open_dumps

    return list(open_dumps(sets, options))


def open_file(path: Path, options: ReadOptions) -> Reader:
    return open_parts([path], options)


def open_parts(paths: Sequence[Path], options: ReadOptions) -> Reader:
    """The files of one `%` set: a frame is the union of theirs."""
    return open_sets([paths], options)[0]


def open_many(paths: Sequence[Path], options: ReadOptions) -> list[Reader]:
    """Files that each hold whole frames. As in `open_sets`, there may be fewer readers than paths."""
    return open_sets([[path] for path in paths], options)
