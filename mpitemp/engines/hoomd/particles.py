"""What the frames of a GSD file show of a run: its sums, its walls, and whether it conserved momentum."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.model.topology import Topology
from mpitemp.readers.gsd import GsdReader
from mpitemp.readers.protocol import Field, Shard

INTEGRATED = "integrated"
"""The name of the group of all particles but the walls."""
_MOST_TYPES_COMBINED = 6
_AT_REST = 1e-4
"""The share of the particles' momenta below which a total is rounding."""
_NO_MOMENT = 1e-9
"""The share of a particle's largest moment of inertia below which another is what rounding left of 0."""
_FIELDS: tuple[Field, ...] = ("velocity", "mass", "type", "position", "angmom", "quat", "inertia")


class Frame(NamedTuple):
    """One frame's particles. The constituents of rigid bodies are not `free`, and all their values are 0."""

    fields: dict[Field, Array]
    free: Mask
    rows: int
    """How many particles the frame stores, with those constituents."""
    dimension: int

    @property
    def momenta(self) -> Floats:
        momenta: Floats = self.fields["mass"][:, None] * self.fields["velocity"].astype(np.float64)
        return momenta

    @property
    def moments(self) -> Floats:
        """The principal moments of inertia that count. In two dimensions that is z's alone."""
        moments = np.array(self.fields.get("inertia", np.zeros((len(self.free), 3))), np.float64)
        if self.dimension == 2:
            moments[:, :2] = 0
        return moments

    def translation(self, members: Mask) -> float:
        """The kinetic energy of these particles' translation."""
        return float((self.momenta * self.fields["velocity"])[members].sum() / 2)

    def rotation(self, members: Mask) -> float:
        """The kinetic energy of these particles' rotation."""
        moments = self.moments[members]
        if not moments.any():
            return 0.0
        spin, turn = self.fields["angmom"][members], self.fields["quat"][members].astype(np.float64)
        twice_across = 2 * np.cross(spin, turn[:, 1:])
        in_own_frame = spin + turn[:, :1] * twice_across + np.cross(twice_across, turn[:, 1:])
        return float((in_own_frame[moments > 0] ** 2 / moments[moments > 0]).sum() / 2)

    def axes(self, members: Mask) -> int:
        """The degrees of freedom of these particles' rotation."""
        return int(np.count_nonzero(self.moments[members]))


class GsdParticles:
    """The frames of a run's GSD files, numbered through all of them. Each is read when it is first needed."""

    def __init__(self, readers: Sequence[GsdReader]) -> None:
        self._places = [(reader, frame) for reader in readers for frame in range(len(reader.frames))]
        self._frames: dict[int, Frame] = {}
        self.readers, self.name = readers, readers[0].contents.name
        self.dimension = readers[0].contents.dimension or 3
        steps = [reader.contents.steps for reader in readers if reader.contents.steps is not None]
        self.steps: Ints | None = np.concatenate(steps) if len(steps) == len(readers) else None
        self.counts: Ints = np.concatenate([reader.counts for reader in readers])

    def frame(self, number: int) -> Frame:
        number %= len(self._places)
        if number not in self._frames:
            reader, frame = self._places[number]
            wanted = [field for field in _FIELDS if field in reader.contents.fields]
            if not reader.turns:
                wanted = [field for field in wanted if field not in ("angmom", "quat", "inertia")]
            batch = reader.read(np.array([frame]), Shard(), wanted)
            reader.close()
            fields = {field: values[0] for field, values in batch.fields.items()}
            slots = len(fields["velocity"])
            fields.setdefault("mass", np.full(slots, np.nan))
            free = np.ones(slots, bool) if batch.present is None else batch.present[0]
            self._frames[number] = Frame(fields, free, int(reader.counts[frame]), self.dimension)
        return self._frames[number]

    @property
    def keep_their_rows(self) -> bool:
        """Whether every frame has as many particles, so that a row may be taken for one particle throughout."""
        return bool(np.ptp(self.counts) == 0)

    @property
    def turn(self) -> bool:
        return any(reader.turns for reader in self.readers)

    @cached_property
    def topology(self) -> Topology | None:
        return self.readers[0].topology()

    @cached_property
    def walls(self) -> Mask:
        """The particles that no method integrates: they end where they began, with the same velocity."""
        last = self.frame(-1)
        none = np.zeros(len(last.free), bool)
        if not self.keep_their_rows or "position" not in last.fields.keys() & self.frame(0).fields.keys():
            return none
        still = last.free.copy()
        for field in ("position", "velocity"):
            still &= (self.frame(0).fields[field] == last.fields[field]).all(axis=1)
        return none if (still == last.free).all() else still

    @property
    def walls_have_velocities(self) -> bool:
        return bool(self.frame(-1).fields["velocity"][self.walls].any())

    @property
    def conserve_momentum(self) -> bool:
        """Whether the total momentum ends as it began, but for a factor that a thermostat may have put on it."""
        first, last = (self.frame(number).momenta for number in (0, -1))
        began, ended, rounding = first.sum(axis=0), last.sum(axis=0), _AT_REST * np.linalg.norm(last)
        if np.linalg.norm(began) > rounding:
            ended = np.cross(ended, began) / np.linalg.norm(began)
        return bool(np.linalg.norm(ended) <= rounding)

    @property
    def with_rounded_moments(self) -> int:
        """How many particles have a moment of inertia that is all but 0."""
        moments = self.frame(-1).moments
        return int(((moments > 0) & (moments < _NO_MOMENT * moments.max(axis=1, keepdims=True))).any(axis=1).sum())

    def groups(self, frame: Frame) -> Iterator[tuple[str, Mask]]:
        """The name and the rows of each set of particles that a filter is likely to pick, the likeliest first."""
        yield "all", np.ones(len(frame.free), bool)
        if self.walls.any():
            yield INTEGRATED, ~self.walls
        if not self.keep_their_rows or "type" not in frame.fields:
            return
        codes, names = np.unique(frame.fields["type"][frame.free]).tolist(), self.readers[0].contents.type_names
        most = len(codes) - 1 if len(codes) <= _MOST_TYPES_COMBINED else 1
        for size in range(1, most + 1):
            for chosen in combinations(codes, size):
                name = "_".join(["type", *sorted(names.get(code, str(code)) for code in chosen)])
                yield name, np.isin(frame.fields["type"], chosen) & frame.free

    def freedom(self, frame: Frame, members: Mask) -> float:
        """The freedom of these particles' translation, before the centre of mass is paid for."""
        moving = members & frame.free
        if self.walls.any():
            moving &= ~self.walls
        pairs = None if self.topology is None else self.topology.constraints
        held = 0 if pairs is None else moving[pairs].sum() / 2
        return float(self.dimension * moving.sum() - held)
