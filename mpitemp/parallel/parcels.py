"""Values on their way between ranks. No message is near 2 GiB, where MPI's counts end, and arrays are not copied."""

import pickle
from collections.abc import Iterator
from typing import Any, NamedTuple

PIECE_BYTES = 1 << 28
_SMALL_BYTES = 1 << 14
"""Less than this is not worth a message of its own. One such from each of 100,000 ranks still fits in a gather."""


def pieces_of(memory: memoryview) -> Iterator[memoryview]:
    """Some bytes, cut into pieces that each fit in one message."""
    return (memory[at : at + PIECE_BYTES] for at in range(0, len(memory), PIECE_BYTES))


class Label(NamedTuple):
    """What goes ahead of a parcel: the whole of a small one, and otherwise the sizes to make room for."""

    small: bytes
    sizes: list[int]


class Parcel(NamedTuple):
    """A pickled value, with its large arrays kept apart so that they are sent from their own memory."""

    small: bytes
    """The pickle, if it is small enough to go in the label. Otherwise it is empty."""
    large: list[memoryview]
    """The memory of large arrays, after the pickle itself if that is not small."""

    @classmethod
    def of(cls, value: object) -> "Parcel":
        large = []

        def is_small(buffer: pickle.PickleBuffer) -> bool:
            memory = buffer.raw()
            if memory.nbytes < _SMALL_BYTES:
                return True
            large.append(memory)
            return False

        pickled = pickle.dumps(value, 5, buffer_callback=is_small)
        return cls(pickled, large) if len(pickled) < _SMALL_BYTES else cls(b"", [memoryview(pickled), *large])

    @classmethod
    def room_for(cls, label: Label) -> "Parcel":
        """An empty parcel to receive into."""
        return cls(label.small, [memoryview(bytearray(size)) for size in label.sizes])

    @property
    def label(self) -> Label:
        return Label(self.small, [len(memory) for memory in self.large])

    def pieces(self) -> Iterator[memoryview]:
        """The large parts, cut into pieces that each fit in one message."""
        return (piece for memory in self.large for piece in pieces_of(memory))

    def opened(self) -> Any:
        """The value that was packed."""
        if self.small:
            return pickle.loads(self.small, buffers=self.large)
        return pickle.loads(self.large[0], buffers=self.large[1:])
