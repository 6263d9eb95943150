"""Finding atom ids and types in a table."""

from functools import cached_property

import numpy as np

from mpitemp.arrays import Array, Ints


class Lookup:
    """Where each key lies among some distinct keys. Sparse keys cost no more memory than dense ones."""

    def __init__(self, keys: Ints) -> None:
        self.keys = keys

    def __reduce__(self) -> tuple[type["Lookup"], tuple[Ints]]:
        return Lookup, (self.keys,)

    @cached_property
    def _dense(self) -> tuple[int, Ints] | None:
        """The key of the first slot, and a table of places by key. None if the keys are too sparse for a table.

        A slot at each end holds -1, so that clipping sends every unknown key to one.
        """
        low, high = (int(self.keys.min()), int(self.keys.max())) if len(self.keys) else (0, 0)
        if high - low > 2 * len(self.keys) + 1024 or max(-low, high) > 2**62:
            return None
        table = np.full(high - low + 3, -1)
        table[self.keys - (low - 1)] = np.arange(len(self.keys))
        return low - 1, table

    @cached_property
    def _order(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.keys)
        return order, self.keys[order]

    def places(self, wanted: Array) -> Ints:
        """The index of each wanted key among the keys; -1 for one that is not there."""
        if self._dense:
            first, table = self._dense
            return table.take(wanted - first if first else wanted, mode="clip")
        order, ascending = self._order
        nearest = np.minimum(np.searchsorted(ascending, wanted), len(order) - 1)
        return np.where(ascending[nearest] == wanted, order[nearest], -1)

    def values(self, wanted: Array, values: Array, otherwise: float) -> Array:
        """Each wanted key's entry in `values`, which follow the keys; `otherwise` for a key that is not there."""
        padded = np.append(values, otherwise)
        if self._dense and len(self._dense[1]) < wanted.size:
            first, table = self._dense
            return padded[table].take(wanted - first if first else wanted, mode="clip")
        return padded[self.places(wanted)]
