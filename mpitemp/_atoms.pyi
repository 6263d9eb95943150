from mpitemp.arrays import Array

def neighbourhoods(
    arrays: tuple[Array, ...],
    cutoff: float,
    most_neighbours: float,
    dimension: int,
    removes_flow: bool,
    may_use_vectors: bool,
    /,
) -> float:
    """Sum over each atom's neighbourhood, and return 0; or return the mean number of neighbours, if that is too many.

    The arrays are contiguous float64 or int64, in the order of the enum in `core/atoms_module.c`. The first, which is
    (atoms, 4), is filled with each neighbourhood's Σ m v², freedom, atoms and mass.
    """

def lines(columns: tuple[bytes, ...], rows: int, separator: bytes, missing: bytes, /) -> bytes:
    """Lay lists such as b"[1.0,null]" side by side, with `missing` for null and no point in whole numbers."""
