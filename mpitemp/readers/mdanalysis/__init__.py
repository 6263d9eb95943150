"""Trajectories through MDAnalysis's own readers: formats that only it knows, and `--reader mdanalysis`."""

from collections.abc import Callable
from pathlib import Path

from mpitemp.readers import registry
from mpitemp.readers.mdanalysis import foreign, twins
from mpitemp.readers.protocol import Reader, ReadOptions


def open_file(path: Path, options: ReadOptions, atoms: Callable[[], int | None] = lambda: None) -> Reader:
    """`atoms` gives the topology's atom count, for formats that don't store one."""
    format = registry.format_of(path)
    if format is registry.MDANALYSIS:
        return foreign.open_file(path, options, atoms)
    return twins.open_file(path, format, options)
