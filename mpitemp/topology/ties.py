"""The couplings (see `couplings.py`) among all the listed atoms, for sets of atoms that overlap.

A profile asks each cluster which cells cut it. Neighbourhoods are too many for that, so each looks its atoms up here.
A member of a cluster is an atom together with any Drude particle or shell that it carries.
"""

from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.box import Boxes
from mpitemp.topology.couplings import Couplings, Network, traces_in_shape
from mpitemp.topology.cuts import CutTables, carried_by, network_of
from mpitemp.topology.directions import ClusterTables, Members

_FLAT = 1e-12
"""A body whose inertia has a smaller determinant than this, in units of its largest moment, is a rod."""


class FrameTies(NamedTuple):
    """Each listed atom's share of freedom and its couplings, in one frame."""

    shares: Floats
    member: Ints
    """The atom that carries it, or else itself."""
    part: Floats
    """Its part of that member's mass."""
    edges: Ints
    """Where each member's couplings begin, and then where the last one's end. A free atom has none."""
    linked: Ints
    couplings: Floats
    body: Ints
    """The number of its rigid body, or -1."""
    levers: Floats
    """(atoms, 4). The coupling of two atoms of one body is the scalar product of their levers."""

    @property
    def arrays(self) -> tuple[Array, ...]:
        """The tables in the order in which the core takes them."""
        return self.member, self.part, self.edges, self.linked, self.couplings, self.body, self.levers


class _Links(NamedTuple):
    one: Ints
    other: Ints
    values: Floats


class Ties:
    """A system's couplings. Those of small flexible clusters follow their shape in each frame, and the rest hold still.

    `losses` is what constraints take from each atom's freedom, as listed.
    """

    def __init__(
        self, tables: ClusterTables, more: CutTables, couplings: Couplings | None, losses: Floats, dimension: int
    ) -> None:
        atoms = len(tables.masses)
        self._dimension, member = dimension, np.arange(atoms)
        if more.pair is not None:
            riders = carried_by(more.pair, tables.masses, tables.cluster)
            member[riders[riders >= 0]] = np.flatnonzero(riders >= 0)
        masses = np.bincount(member, tables.masses, atoms).astype(np.float64)
        part = np.divide(tables.masses, masses[member], out=np.ones(atoms), where=masses[member] > 0)
        shares = np.bincount(member, dimension - losses, atoms).astype(np.float64)
        in_body = np.zeros(atoms, bool) if tables.in_body is None else tables.in_body > 0
        is_listed = np.zeros(atoms, bool) if more.lists is None else more.lists >= 0
        small = _members(~in_body & ~is_listed, tables)
        is_plain = _are_plainly_rigid(small, tables)
        self._flexible = small.only(~is_plain)
        self._network: Network | None = None
        if len(self._flexible.rows):
            self._network = network_of(self._flexible, tables, masses, dimension)
        lone = np.flatnonzero((tables.cluster < 0) & (masses > tables.masses))
        parts = [
            _within(self._flexible),
            _of_plainly_rigid(small.only(is_plain), masses, shares, dimension),
            _Links(lone, lone, masses[lone] * shares[lone]),
        ]
        if couplings is not None and more.lists is not None:
            parts.append(_of_listed(_members(is_listed, tables), more.lists, couplings))
        one, other, values = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = np.argsort(one, kind="stable")
        self._flexible_links = np.argsort(order)[: len(parts[0].one)]
        """Where the couplings of `_within(self._flexible)` lie among all."""
        body, levers = np.full(atoms, -1), np.zeros((atoms, 4))
        if in_body.any():
            assert more.shapes is not None
            bodies = _members(in_body, tables)
            body[bodies.rows] = np.repeat(np.arange(len(bodies.sizes)), bodies.sizes)
            levers[bodies.rows] = _levers(bodies, tables, masses, more.shapes, dimension)
            shares[in_body] = masses[in_body] * (levers[in_body] ** 2).sum(axis=1)
        self._ties = FrameTies(
            shares[member] * part,
            member,
            part,
            np.cumsum(np.append(0, np.bincount(one, minlength=atoms))),
            other[order].astype(np.int64),
            values[order],
            body[member],
            levers[member] * tables.masses[:, None],
        )

    def in_frame(self, listed: Ints, positions: Floats, box: Boxes | None) -> FrameTies:
        """The ties in a frame that has these listed atoms at these positions."""
        ties, network, flexible = self._ties, self._network, self._flexible
        if network is None:
            return ties
        everywhere = np.full((len(ties.member), 3), np.nan)
        everywhere[listed] = positions
        ends = everywhere[flexible.rows[network.pairs]]
        arms = np.nan_to_num(ends[:, 1] - ends[:, 0])
        arms = arms if box is None else box.nearest_image(arms[None])[0]
        traces = traces_in_shape(network, arms[:, : self._dimension])
        one, other = _places_within(flexible)
        traces = traces[one, other - network.edges[network.cluster[other]]]
        couplings, shares = ties.couplings.copy(), np.full(len(ties.member), np.nan)
        couplings[self._flexible_links] = traces * np.sqrt(network.masses[one] * network.masses[other])
        shares[flexible.rows] = traces[one == other]
        shares = shares[ties.member] * ties.part
        return ties._replace(shares=np.where(np.isnan(shares), ties.shares, shares), couplings=couplings)


def _members(wanted: Mask, tables: ClusterTables) -> Members:
    """The clusters of the wanted atoms."""
    rows = np.flatnonzero(wanted & (tables.cluster >= 0))
    return Members.of(rows, tables.cluster) if len(rows) else Members(rows, np.zeros(1, np.int32))


def _places_within(members: Members) -> tuple[Ints, Ints]:
    """Every ordered pair of atoms of one cluster, an atom with itself included, by their places in `members.rows`."""
    sizes, firsts = (np.repeat(values, members.sizes) for values in (members.sizes, members.edges[:-1]))
    return _runs(firsts, sizes)


def _runs(firsts: Array, sizes: Array) -> tuple[Ints, Ints]:
    """Runs of consecutive numbers, end to end: the run that each number belongs to, and the numbers."""
    run = np.repeat(np.arange(len(sizes)), sizes)
    return run, np.arange(len(run)) + (firsts - np.cumsum(sizes) + sizes)[run]


def _within(members: Members) -> _Links:
    """Links of no strength yet, for the pairs of `_places_within`."""
    one, other = _places_within(members)
    return _Links(members.rows[one], members.rows[other], np.zeros(len(one)))


def _are_plainly_rigid(members: Members, tables: ClusterTables) -> Mask:
    """Which clusters are two or three atoms that are all held to each other, as in water, with none frozen."""
    sizes = members.sizes
    if not len(sizes):
        return np.zeros(0, bool)
    is_plain: Mask = (sizes <= 3) & (members.totals(np.count_nonzero(tables.partners, axis=1)) == 2 * sizes - 3)
    return (
        is_plain if tables.frozen is None else is_plain & (members.totals(np.count_nonzero(tables.frozen, axis=1)) == 0)
    )


def _of_plainly_rigid(members: Members, masses: Floats, shares: Floats, dimension: int) -> _Links:
    """An atom's couplings to the others add up to its mass times the freedom that it loses. That settles so few."""
    one, other, _ = _within(members)
    totals, halves = masses * (dimension - shares), np.zeros(len(masses))
    if len(one):
        halves[members.rows] = np.repeat(np.add.reduceat(totals[members.rows], members.edges[:-1]) / 2, members.sizes)
    between = totals[one] + totals[other] - halves[one]
    return _Links(one, other, np.where(one == other, masses[one] * shares[one], between))


def _of_listed(members: Members, lists: Array, couplings: Couplings) -> _Links:
    """The couplings of large clusters, from the lists that all the copies of a molecule share."""
    own = lists[members.rows]
    one, links = _runs(couplings.edges[own], np.diff(couplings.edges)[own])
    firsts = np.repeat(members.edges[:-1], members.sizes)
    return _Links(members.rows[one], members.rows[firsts[one] + couplings.linked[links]], couplings.values[links])


def _levers(bodies: Members, tables: ClusterTables, masses: Floats, shapes: Floats, dimension: int) -> Floats:
    """The levers of a unit mass at each atom of the bodies: one term for their translation, and three for turning.

    Two atoms at r and s from the centre are coupled by m m' (d / M + r·A s), where A = tr I⁻¹ − I⁻¹.
    """
    rows, firsts, body = bodies.rows, bodies.edges[:-1], np.repeat(np.arange(len(bodies.sizes)), bodies.sizes)
    weights, arms = masses[rows], shapes[rows] * (np.arange(3) < dimension)
    mass = np.maximum(np.add.reduceat(weights, firsts), np.finfo(np.float64).tiny)
    arms -= (np.add.reduceat(weights[:, None] * arms, firsts) / mass[:, None])[body]
    spreads, axes = np.linalg.eigh(np.add.reduceat(np.einsum("n,ni,nj->nij", weights, arms, arms), firsts))
    across = spreads.sum(axis=1, keepdims=True)
    if tables.radii is not None:
        across += np.add.reduceat(0.4 * tables.masses[rows] * tables.radii[rows] ** 2, firsts)[:, None]
    moments = across - spreads
    # A flat body turns only about z, and a rod only across itself. Both have the moment `across` there.
    assert tables.in_body is not None
    has_one_moment = (tables.in_body[rows[firsts]] > 1) | (moments.prod(axis=1) <= _FLAT * across[:, 0] ** 3)
    moments = np.where(has_one_moment[:, None] | (dimension == 2), across, moments)
    inverse = np.divide(1, moments, out=np.zeros_like(moments), where=moments > 0)
    swings = inverse if dimension == 2 else inverse.sum(axis=1, keepdims=True) - inverse
    turning = np.einsum("ni,nij->nj", arms, axes[body]) * np.sqrt(swings)[body]
    return np.column_stack([(np.sqrt(dimension) / np.sqrt(mass))[body], turning])
