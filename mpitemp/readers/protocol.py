"""What every reader offers: a share of the atoms from some frames, only the fields asked for.

One rank opens the files; the reader is then pickled to the others. So a reader holds its index, opens its handles
lazily, and leaves them out of its pickle. Readers warn only while they are being opened.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias, TypeVar

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.model.reported import Reported
from mpitemp.model.topology import Topology
from mpitemp.model.trajectory_hints import TrajectoryHints
from mpitemp.readers.messages import place

Field: TypeAlias = Literal[
    "velocity",  # 3 components, as are the next five; in 2D the third is 0
    "position",  # Cartesian, as the engine held it: in the box, or just outside
    "unwrapped",  # Cartesian, continuous across periodic boundaries
    "omega",
    "angmom",  # in the box's frame
    "shape",  # an ellipsoid's three diameters
    "inertia",  # 3 principal moments
    "quat",  # 4 components: w, i, j, k
    "id",  # int64, as are the next two
    "type",  # see atom_types.type_code
    "mol",
    "body",  # what `fix rigid custom` numbers its bodies by
    "mass",
    "radius",
    "spin",
    "ervel",
]
POSITION_FIELDS: frozenset[Field] = frozenset({"position", "unwrapped"})
ANY_COLUMN = "column "
"""Starts the name of a field that is one column of numbers as it stands. ReadOptions.columns says which."""

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


class Spread(Protocol):
    """`map`, with the jobs shared among `workers` processes. Functions, jobs and results must pickle."""

    @property
    def workers(self) -> int: ...

    def __call__(self, function: Callable[[_Job], _Result], jobs: Sequence[_Job]) -> list[_Result]: ...


class Serial:
    """A `Spread` over this process alone."""

    workers = 1

    def __call__(self, function: Callable[[_Job], _Result], jobs: Sequence[_Job]) -> list[_Result]:
        return [function(job) for job in jobs]


@dataclass(frozen=True)
class ReadOptions:
    columns: Mapping[str, str] = field(default_factory=dict)
    """Where a quantity is stored, by LAMMPS's name for it: {"ervel": "c_e[2]"}."""
    velocity_unit: float | None = None
    """The unit of the stored velocities, in m/s. It overrides the file, and says that a DCD holds velocities."""
    particles: str | None = None
    """Which particle group of an H5MD file to read; by default all of them, if they don't overlap."""
    positions_only: bool = False
    """List the frames that hold positions, and don't ask for velocities."""
    skip_bad_frames: bool = False
    """Damage found while indexing drops the frame, with a warning that lists it."""
    first_look: bool = False
    """The file is opened only to see what it holds, so a last frame that seems whole need not be read to make sure."""
    atoms: Callable[[], int | None] = lambda: None
    """Gives the topology's atom count, for formats that don't store one."""
    masses: tuple[Mapping[int, float], float | None] = ({}, None)
    """The user's masses, by type code and for all other types. A file of momenta needs them to give velocities."""
    spread: Spread = field(default_factory=Serial)
    written: TrajectoryHints | None = None
    """What the run's own files say of the trajectory."""


class Timestep(NamedTuple):
    """The time per step, for finite differences."""

    value: float
    unit: float | None = None
    """The value's unit in seconds, by default ps.

    It is for a file with physical lengths: any other's own unit is meant.
    """
    overrides: bool = False
    """It takes the place of stored times, and does not merely refine them."""


def tile_rows(atoms: int) -> int:
    """How many rows are summed as one tile. It depends on the file alone, so sums don't depend on the ranks."""
    # Closing a tile costs as much as 100 rows, but even a small frame should give a few ranks a tile each.
    return min(2048, 1 << max(4, atoms.bit_length() - (3 if atoms < 512 else 2)))


@dataclass(frozen=True)
class Shard:
    """Share `index` of `count` near-equal shares of a frame. Shard(i*k + j, n*k), j < k, make up Shard(i, n)."""

    index: int = 0
    count: int = 1

    def of(self, total: Any) -> tuple[Any, Any]:
        """This share of `total` things (bytes, say), as start and stop. It may be an array of totals."""
        return total * self.index // self.count, total * (self.index + 1) // self.count

    def rows(self, atoms: int) -> tuple[int, int]:
        """This share of a frame's rows, cut between tiles."""
        tile = tile_rows(atoms)
        first, last = self.of(-(-atoms // tile))
        return min(first * tile, atoms), min(last * tile, atoms)


WHOLE = Shard()


@dataclass(frozen=True)
class RowSpan(Shard):
    """Just the rows from `start` to `stop` of a tiled frame, wherever its tiles end."""

    start: int = 0
    stop: int = 0

    def rows(self, atoms: int) -> tuple[int, int]:
        return self.start, self.stop


@dataclass(frozen=True)
class TrajectoryInfo:
    """What a trajectory holds. Its frames are those with velocities, whole, in the order stored."""

    name: str
    """The file, or files, as messages should call them."""
    paths: tuple[str, ...]
    format: str
    fields: frozenset[Field]
    atoms: Ints
    """(frames,): the rows in each frame, empty slots included."""
    steps: Ints | None
    times: Floats | None
    bytes_per_atom: float
    """Roughly how much memory reading one atom's velocity passes through; it sizes the batches."""
    tiled: bool = True
    """Shards are `Shard.rows(atoms)`, with the same number of rows in every frame. Otherwise they are cut anywhere."""
    cuttable: bool = True
    """Reading a shard costs only the shard, not the whole frame."""
    frame_stride: int = 1
    """Storage is cheapest to read in aligned runs of this many frames."""
    style: str | None = None
    """The LAMMPS unit style, if the file names one."""
    velocity_unit: float | None = None
    """What a stored 1 means, in m/s; None if the file doesn't say. The next three are in m, s and kg."""
    length_unit: float | None = None
    time_unit: float | None = None
    mass_unit: float | None = None
    dimension: int | None = None
    type_names: Mapping[int, str] = field(default_factory=dict)
    """The names behind type codes, as far as they are known."""
    has_frame_offsets: bool = False
    """A late frame is reached as quickly as an early one, even if frames are not `cuttable`."""
    rewrapped: bool = False
    """Positions are unwrapped ones put back in the box, so an atom that was just outside is on the far side."""
    engine: str = ""
    """The program that wrote it, in lower case, if the file shows that."""
    positions_engine: str | None = None
    """The program that wrote the positions, if they come from another file."""
    half_step: bool = False
    """The writer's usual integrator is leap-frog, which stores velocities half a step from its reported temperature."""
    pieces: Ints | None = None
    """(frames,): a number that changes wherever the frames on one side may have been written again since the others."""
    histories: Ints | None = None
    """(frames,): a number that changes wherever a frame does not carry on from the state of the one before."""
    stored: str = ""
    """What the file does hold, in its own words, for messages: "columns: id type x y z"."""
    description: tuple[str, ...] = ()
    """Lines about the file for `mpitemp info`: who wrote it, and what in it is not used."""
    derivation: tuple[str, ...] = ()
    """Lines for `mpitemp info` about fields that are taken from another file, or worked out from other fields."""
    momenta: Literal["", "alone", "with masses"] = ""
    """Whether velocities are momenta over the field "mass", which is a standard weight if they came alone."""
    intermittent: frozenset[Field] = frozenset()
    """Fields that only some frames of a file hold, and so are not on offer."""
    missing_columns: Mapping[Field, str] = field(default_factory=dict)
    """For each vector that is stored only as two dimensions need it, the column that is read as 0: "vz", say."""
    linked_paths: tuple[str, ...] = ()
    """The trajectory's files that are not in `paths`, which no output may replace either: those that an HDF5 file
    refers to, and those that were given but hold no usable frame."""
    known_sizes: Mapping[str, int] = field(default_factory=dict)
    """The sizes that some of `paths` had when they were indexed, where there are too many to look up again."""
    has_topology: bool = False
    """The file holds a whole topology of its own, with names and bonds, which `Reader.topology` gives."""

    @property
    def details(self) -> tuple[str, ...]:
        """All the further lines that `mpitemp info` prints."""
        missing = [f"no {column} column" for column in dict.fromkeys(self.missing_columns.values())]
        return (*self.description, *missing, *self.derivation)


@dataclass
class Batch:
    """One shard of some frames, in the file's own units.

    A field is (frames, rows) or (frames, rows, components), or has 1 for frames where it is constant. Floats are
    native float32 or float64, with any strides. The arrays are the caller's to keep, but not to change.
    """

    fields: dict[Field, Array]
    present: Mask | None = None
    """(frames, rows), if some rows hold no atom. Such rows are 0 in every field that varies by frame."""
    rows_found: Ints | None = None
    """(frames,), for formats in which only the sum over shards can show that rows are missing or extra."""
    damage: dict[int, str] = field(default_factory=dict)
    """For frames that could not be read, by place in the batch: what is wrong, with file, frame and line."""
    bytes_read: int = 0


class Reader(Protocol):
    contents: TrajectoryInfo

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        """Read one shard of these frames, with no Python work per frame if possible.

        `frames` is not empty and mostly ascends. The shard may be empty.
        """

    def boxes(self, frames: Ints) -> Boxes | None:
        """The boxes of these frames; None unless every one of them has a box."""

    def where(self, frame: int) -> str:
        """A frame as messages name it: "dump.lammpstrj, frame 3 (step 300)"."""
        steps = self.contents.steps
        return place(self.contents.name, frame, None if steps is None else int(steps[frame]))

    def excerpt(self, frames: Ints) -> "Reader | None":
        """A reader whose frames are only these, numbered from 0, for a rank that needs no more of the index.

        `frames` ascend, and the first is 0. The excerpt need only `read` and give `boxes`. None if there can be none.
        """
        return None

    def topology(self) -> Topology | None:
        """What the file says of its own atoms: their names, elements, bonds or constraints."""
        return None

    def reported(self) -> Sequence[Reported]:
        """The engine's own numbers that the file holds, each with a value for every frame."""
        return ()

    def close(self) -> None: ...
