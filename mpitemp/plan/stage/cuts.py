"""What the ranks need to give a local flow its exact cost, where cells cut clusters of constraints."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask, middles_of_parts
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.molecular import periodic_cells
from mpitemp.physics.sums import Sums
from mpitemp.plan.atoms.arrangement import Arrangement, arrange
from mpitemp.plan.stage.molecular import stored_ids
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.readers.protocol import Field
from mpitemp.topology.couplings import Couplings, can_be_solved, couplings_of
from mpitemp.topology.cuts import BY_SHAPE, SOLVED, CutClusters, CutTables, Placed, carried_by, network_of
from mpitemp.topology.directions import MOST_HELD, ClusterTables, Members
from mpitemp.topology.kinds import Kinds
from mpitemp.topology.lost_freedom import Bodies
from mpitemp.topology.shares import pair_directions, sampled_shapes

_TABLE = "clusters: {}"
_SAMPLED_FRAMES, _SAMPLED_ATOMS = 8, 1_000_000


@dataclass(frozen=True, eq=False)
class ClusterCuts:
    """Gives the cuts in a batch of atoms, from the tables that `StageCuts` has the ranks sent."""

    tables: frozenset[str]
    """The fields of `ClusterTables` and `CutTables` that are not None."""
    couplings: Couplings | None
    lost: str
    """The table of what each atom is listed to lose."""
    fields: frozenset[str]
    by_axis: bool

    def add(self, atoms: Atoms, sums: Sums, geometry: FrameGeometry, place_of: Ints, cell_of: Ints) -> None:
        labels, shape = atoms.labels, (len(sums.words), atoms.rows)

        def column(name: str) -> Any:
            return labels.column(_TABLE.format(name))[0] if name in self.tables else None

        def set_up() -> CutClusters:
            tables, more = (
                ClusterTables(*map(column, ClusterTables._fields)),
                CutTables(*map(column, CutTables._fields)),
            )
            losses = labels.column(self.lost)[0]
            return CutClusters(
                tables, more, self.couplings, losses, geometry.dimension, geometry.length_scale, self.by_axis
            )

        def whole(index: Ints) -> Ints:
            return np.ascontiguousarray(index if index.shape == shape else np.broadcast_to(index, shape))

        words, cell_of = sums.of_cells(cell_of)
        positions = atoms.fields["position"] if self.fields else np.zeros((1, 1, 3))
        boxes = geometry.remember("periodic cells", atoms.at, lambda: periodic_cells(geometry, atoms.at))
        labels.remember(self, set_up).add(Placed(words, whole(place_of), whole(cell_of), positions, boxes))


class StageCuts:
    """One stage's clusters of constraints, and its pairs of a core and a Drude particle or shell.

    `lost` is the table of each atom's lost freedom, and `pairs` that of its pair. With `by_axis`, the cuts along each
    axis are wanted, and not only their sum. Without `by_place` the cells are labels, and no positions are read.
    """

    def __init__(
        self, setup: StageSetup, lost: str, pairs: str | None = None, by_axis: bool = False, by_place: bool = True
    ) -> None:
        self._setup, self._held = setup, setup.freedom.held
        masses = setup.columns.masses
        if self._held is None:
            self._clusters = ClusterTables(
                np.full(len(masses), -1), np.zeros((len(masses), 1), np.uint8), masses, None, None, None
            )
        else:
            self._clusters = ClusterTables.of(self._held)
        pair = None if pairs is None else setup.columns.table(pairs)
        self._riders = None if pair is None else carried_by(pair, masses, self._clusters.cluster)
        self._shapes_are_stored = by_place and self._frames_show_shapes()
        self._by_axis = by_axis and self._shapes_are_stored
        self.approximated = 0
        """The number of atoms in the largest cluster whose couplings could not be solved for, if there is one."""
        lists, couplings = self._large_clusters()
        self.clusters, self.more = self._clusters, CutTables(lists, self._body_shapes(), pair)
        given = self.clusters._asdict() | self.more._asdict()
        self._tables = {name: values for name, values in given.items() if values is not None}
        fields = frozenset({"position"} if self._shapes_are_stored else ())
        self.cuts = ClusterCuts(frozenset(self._tables), couplings, lost, fields, self._by_axis)

    def holds_any(self, members: Mask) -> bool:
        """Whether any of these atoms is tied to another."""
        return self._riders is not None or bool(self._clusters.cluster.max(where=members, initial=-1) >= 0)

    def arranged(self, arrangement: Arrangement | None) -> Arrangement:
        """An arrangement that keeps the clusters whole, with the tables added. It is the given one, if there is one."""
        if arrangement is None:
            cluster = self._clusters.cluster
            if self._riders is not None:
                cores = np.flatnonzero(self._riders >= 0)
                cluster = cluster.copy()
                cluster[cores] = np.where(cluster[cores] < 0, cores, cluster[cores])
                cluster[self._riders[cores]] = cluster[cores]
            arrangement = arrange(stored_ids(self._setup.atom_index), None, cluster)
        tables = {_TABLE.format(name): values for name, values in self._tables.items()}
        return replace(arrangement, tables={**arrangement.tables, **tables})

    def _frames_show_shapes(self) -> bool:
        """Whether the trajectory has the positions of all the atoms of each cluster that it has any of."""
        present, cluster = self._setup.atom_index.present, self._clusters.cluster
        if "position" not in self._setup.inputs.contents.fields:
            return False
        return present is None or not np.isin(cluster[present & (cluster >= 0)], cluster[~present]).any()

    @cached_property
    def _sample(self) -> tuple[Floats | None, Boxes | None]:
        """The positions, in a few analysed frames, of the atoms that constraints were found in; and the boxes."""
        setup, inputs, held = self._setup, self._setup.inputs, self._held
        field: Field = "unwrapped" if "unwrapped" in inputs.contents.fields else "position"
        if held is None or field not in inputs.contents.fields:
            return None, None
        analysed = np.intersect1d(setup.frames, inputs.frames, assume_unique=True)
        analysed = analysed if len(analysed) else setup.frames
        count, samples = min(len(analysed), _SAMPLED_FRAMES, max(1, _SAMPLED_ATOMS // len(held.masses))), {}
        for frame in analysed[middles_of_parts(len(analysed), count)].tolist():
            with contextlib.suppress(MpitempError):  # A damaged frame is the loop's to report.
                positions = setup.atom_index.positions([frame], field, held.by_kind[0].rows if held.by_kind else None)
                if np.isfinite(positions).all():
                    samples[frame] = positions[0]
        if not samples:
            return None, None
        boxes = inputs.reader.boxes(np.array(list(samples)))
        return np.array(list(samples.values())), boxes.scaled(inputs.scales.length) if boxes else None

    def _body_shapes(self) -> Floats | None:
        """Each atom's position in its rigid body. The sum over the axes does not change as a body turns."""
        held = self._held
        if held is None or self._clusters.in_body is None or self._by_axis:
            return None
        shapes, sample = np.zeros((len(held.masses), 3)), self._sample
        for bodies in held.held:
            if isinstance(bodies, Bodies):
                shapes[bodies.rows] = next(sampled_shapes(bodies, held.topology, held.masses, *sample))
        return shapes

    def _large_clusters(self) -> tuple[Array | None, Couplings | None]:
        """`CutTables.lists` and the couplings, for the clusters that the core cannot work out from their shapes."""
        held, setup = self._held, self._setup
        if held is None:
            return None, None
        kinds, sample = held.by_kind or (None, held)
        rows = np.arange(len(held.masses)) if kinds is None else kinds.rows
        tables = self._clusters if kinds is None else ClusterTables.of(sample)
        distinct = np.arange(len(rows)) if kinds is None else _in_first_copies(kinds)
        wanted = (tables.cluster >= 0) & (distinct == np.arange(len(rows)))
        members = Members.of(
            np.flatnonzero(wanted if tables.in_body is None else wanted & (tables.in_body == 0)), tables.cluster
        )
        if len(members.rows) and self._shapes_are_stored:
            members = members.only(members.totals(np.count_nonzero(tables.partners, axis=1)) > MOST_HELD)
        if not len(members.rows):
            return None, None
        solvable, lists, couplings = can_be_solved(members.sizes), np.full(len(rows), BY_SHAPE, np.int32), None
        self.approximated = int(members.sizes[~solvable].max(initial=0))
        if self._by_axis:
            lists[members.only(solvable).rows], members = SOLVED, members.only(~solvable)
        if len(members.rows):
            lists[members.rows] = np.arange(len(members.rows))
            network = network_of(members, tables, self._masses_with_riders()[rows], setup.dimension)

            def directions(pairs: Ints) -> Iterator[Floats]:
                geometry = self._sample
                return pair_directions(members.rows[pairs], sample.topology, sample.masses, setup.dimension, *geometry)

            assert setup.freedom.lost_shares is not None
            shares = setup.dimension - setup.columns.table(setup.freedom.lost_shares)[rows[members.rows]]
            couplings = couplings_of(network, shares, directions)
        return (lists if kinds is None else kinds.spread(lists[distinct])), couplings

    def _masses_with_riders(self) -> Floats:
        masses = self._setup.columns.masses
        return masses if self._riders is None else masses + np.where(self._riders < 0, 0, masses[self._riders])


def _in_first_copies(kinds: Kinds) -> Ints:
    """For each atom of the sample, the one that has its place in the first copy of its kind of molecule."""
    firsts = np.arange(len(kinds.rows))
    for repeat in {each.earlier or each for each in kinds.repeats}:
        start, count = np.searchsorted(kinds.rows, repeat.start), repeat.kept * repeat.size
        firsts[start : start + count] = start + np.arange(count) % repeat.size
    return firsts
