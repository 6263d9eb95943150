"""How a format describes itself, so that it can be recognised and listed without importing its reader."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from mpitemp.readers.protocol import Reader, ReadOptions

Opener: TypeAlias = Callable[[Path, ReadOptions], Reader]


@dataclass(frozen=True)
class Format:
    name: str
    recognises: Callable[[bytes], bool]
    """Given the first 4 KiB of a file."""
    module: str
    """Under mpitemp.readers. Its `open_file` is an Opener."""
    writers: str
    provides: str
    shards: str
    """How a frame is cut between ranks."""
