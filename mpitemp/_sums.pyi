from typing import Any

from mpitemp.arrays import Array, Floats, Ints

def add_moments(
    sums: Ints,
    rows: int,
    tile: int,
    weights: Floats,
    vectors: Array | None,
    cell_of: Ints | None,
    chunk_of: Ints | None,
    flows: Floats | None,
    positions: Array | None,
    gradient: Floats | None,
    /,
) -> None: ...
def add_cells(
    sums: Ints, rows: int, tile: int, weights: Floats, vectors: Array, counts: Floats, losses: Floats, cell_of: Ints, /
) -> None: ...
def add_bins(index: Ints, positions: Array, rules: Floats, /) -> None: ...
def split_molecules(
    found: Floats,
    edges: Ints,
    rows: int,
    weights: Floats,
    velocities: Array,
    positions: Array | None,
    cells: Floats,
    dimension: int,
    /,
) -> None: ...
def hold_clusters(
    freedom: Floats,
    edges: Array,
    members: Array,
    partners: Array,
    rows: int,
    weights: Floats,
    positions: Array,
    cells: Floats,
    dimension: int,
    /,
) -> None: ...
def sparse_inverse(
    inverse: Floats,
    pivots: Floats,
    starts: Ints,
    rows: Array,
    values: Floats,
    tolerance: float,
    least_pivot: float,
    most_work: float,
    /,
) -> bool: ...
def add_cuts(sums: Ints, positions: Array, dimension: int, by_axis: bool, arrays: tuple[Array, ...], /) -> None: ...
def merge(source: Any, target: Any, datatype: Any = ..., /) -> None: ...
def round(sums: Ints, values: Floats, /) -> None: ...
def instructions(wanted: str = ..., /) -> str: ...
