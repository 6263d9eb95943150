"""Opening one of MDAnalysis's readers so that it leaves nothing beside the file and takes no lock."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpitemp.arrays import Array
from mpitemp.mdanalysis_calls import quietly


class Handle:
    """How to open a file with MDAnalysis, in any process. Values stay in the file's own units."""

    def __init__(self, path: Path, format: str, atoms: int | None = None, offsets: Array | None = None) -> None:
        self.path, self.format, self._absolute, self._atoms = path, format, str(path.absolute()), atoms
        self.offsets = offsets
        """Where the frames of a TRR or XTC file are. If they are not given, the first opening finds them."""
        self._reader: Any = None

    @contextmanager
    def opened(self) -> Iterator[Any]:
        with quietly(f"MDAnalysis cannot read {self.path} as {self.format}"):
            if self._reader is None:
                self._reader = self._open()
            yield self._reader

    def _open(self) -> Any:
        from MDAnalysis.coordinates.core import get_reader_for

        def load_offsets(opening: Any, store: bool = False) -> None:
            if self.offsets is None:
                self.offsets = opening._xdr.offsets
            opening._xdr.set_offsets(self.offsets)

        # MDAnalysis's finaliser prints a traceback for a reader that failed to open.
        changes: dict[str, Any] = {"__del__": lambda _: None}
        if self.format in ("TRR", "XTC"):
            changes |= {"_load_offsets": load_offsets, "_read_offsets": load_offsets}
        # With no `format` of its own, the subclass is not registered in place of MDAnalysis's reader.
        theirs = get_reader_for(self._absolute, format=self.format)
        reader = type(theirs.__name__, (theirs,), changes)
        if self.format == "H5MD":
            from mpitemp.readers.hdf5.library import open_unlocked

            return reader(open_unlocked(Path(self._absolute)), convert_units=False)
        counted = {} if self._atoms is None else {"n_atoms": self._atoms}
        return reader(self._absolute, convert_units=False, **counted)

    def close(self) -> None:
        if self._reader is not None:
            reader, self._reader = self._reader, None
            with quietly(f"MDAnalysis cannot close {self.path}"):
                reader.close()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_reader": None}
