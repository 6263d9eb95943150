"""The whole selection language, for a topology of which our own parser keeps only what a temperature needs."""

from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path

from mpitemp.arrays import Mask
from mpitemp.textfile import start_of


class FileSelector:
    """MDAnalysis reads the file again, with its charges and segments, when the first selection is asked of it."""

    def __init__(self, path: Path, atoms: int | None = None) -> None:
        self._path, self._atoms = path, atoms

    def __call__(self, text: str, named: Mapping[str, Mask] | None = None) -> Mask:
        """Which atoms a selection matches, among the first `atoms` of the file if that was given."""
        return self._selector(text, named or {})[: self._atoms]

    @cached_property
    def _selector(self) -> Callable[[str, Mapping[str, Mask]], Mask]:
        from mpitemp.engines.mdanalysis import read_with_mdanalysis

        selector = read_with_mdanalysis(self._path, start_of(self._path)).selector
        assert selector is not None
        return selector
