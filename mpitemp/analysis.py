"""Temperature as an MDAnalysis analysis."""

import inspect
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from MDAnalysis.analysis.base import AnalysisBase, ResultsGroup
from MDAnalysis.lib.mdamath import triclinic_vectors

from mpitemp.api.array_batch import State, typed
from mpitemp.api.in_memory import SharesOfSystem, kinetics_of
from mpitemp.arrays import Floats, middles_of_parts
from mpitemp.box import Boxes
from mpitemp.engines.mdanalysis import from_universe, is_lammps_dump
from mpitemp.errors import MpitempError, each_warning_once, warn
from mpitemp.limits import NOTICEABLE
from mpitemp.model.constraints import HeldBonds
from mpitemp.model.topology import Topology
from mpitemp.options import CHOICES
from mpitemp.parallel.team import Communicator, Team
from mpitemp.plan.inputs.periodic_images import has_bounds, likely_corner
from mpitemp.readers.protocol import Shard
from mpitemp.spec.computes import Compute, TempChunk, TempPartial, TempRegion
from mpitemp.topology.constraints import find_constraints, suggest, warn_of_unstated
from mpitemp.topology.directions import ClusterTables, DirectionalShares
from mpitemp.units import MOLECULAR, units_named

__all__ = ["Temperature"]

_NM = 0.1
"""One of MDAnalysis's ångströms, in nm."""
_SAMPLED_FRAMES = 24
_COLUMNS = ("frame", "time", "temperature", "kinetic_energy", "dof", "count", "tensor")


class Temperature(AnalysisBase):  # type: ignore[misc]
    """The temperature of an AtomGroup in each frame that holds velocities, as an MDAnalysis analysis.

    After `run()`, `results` has `temperature` (K), `kinetic_energy` (kJ/mol), `dof`, `count`, `tensor` (frames, 6),
    and the `frame` and `time` (ps) of each row.

    atoms: an AtomGroup, which may be updating, or a Universe.
    compute: a style, typed or in LAMMPS's words, whose lengths are in nm; by default "temp".
    constraints: the bonds held fixed: "none", "water", "h-bonds" or "all-bonds".
    local_dof: give each atom its true share of freedom, and of the centre of mass.
    extra_dof: the freedom lost to the centre of mass, if the compute does not set its own; by default the dimension.
    units: the style of a LAMMPS dump, whose velocities MDAnalysis does not convert. The results are then in it.
    dimension: 2 or 3.
    guess_masses: accept the masses that MDAnalysis guessed. To give others, set `atoms.masses`.
    comm: an mpi4py communicator. Every rank runs the analysis, and sums its share of the atoms.
    settings: those of MDAnalysis's AnalysisBase, such as `verbose`.
    """

    _analysis_algorithm_is_parallelizable = True

    @classmethod
    def get_supported_backends(cls) -> tuple[str, ...]:
        return ("serial", "multiprocessing", "dask")

    def __init__(
        self,
        atoms: Any,
        compute: str | Compute | None = None,
        *,
        constraints: Literal["none", "water", "h-bonds", "all-bonds"] | None = None,
        local_dof: bool = False,
        extra_dof: float | None = None,
        units: str | None = None,
        dimension: int = 3,
        guess_masses: bool = False,
        comm: "Communicator | None" = None,
        **settings: Any,
    ) -> None:
        _check_settings(settings)
        super().__init__(atoms.universe.trajectory, **settings)
        if not hasattr(atoms, "positions"):  # It is a Universe, or residues.
            atoms = atoms.atoms
        self._atoms, self._dimension, self._comm = atoms, dimension, comm
        self._style = _style_of(compute, extra_dof)
        self._plain = compute is None
        """No style was asked for, so positions and the box are not needed."""
        self._charged_alone = compute is None and not local_dof and extra_dof is None
        """By default, the selection pays for the whole system's centre of mass."""
        self._units = units or MOLECULAR.name
        self._scale = 1.0 if units else _NM
        """What MDAnalysis's lengths and velocities are multiplied by."""
        _check_units(self._trajectory, units)
        held = _held_bonds(constraints)
        self._topology = topology = _topology_with_masses(atoms.universe, guess_masses)
        self._masses = np.asarray(atoms.universe.atoms.masses, np.float64)
        self._held = find_constraints(held, topology, self._masses, lambda _: np.ones(len(topology), bool), dimension)
        self._counted_rows: Any = None
        self._lost_in_rows = 0.0
        if constraints is None and units is None:
            _warn_of_likely_constraints(topology, self._masses)
        self._corner = None if units else _corner_to_fold_to(self._style, self._trajectory.ts)
        """The box's lower corner in box vectors, if positions are to be folded in. A dump's are in the box already."""
        if self._trajectory.ts.has_velocities:
            _warn_of_frozen(atoms.velocities[atoms.masses > 0])
        self._local_dof = local_dof
        self._lost_shares: Floats | None = None
        self._by_axis = None
        """What gives the true shares along each axis in a frame, for a style that keeps only some components."""
        if local_dof and held and isinstance(self._style, TempPartial):
            self._by_axis = DirectionalShares(ClusterTables.of(self._held), dimension)
        self._omits_constraints = isinstance(self._style, TempRegion | TempChunk) and not local_dof
        if self._omits_constraints and (held or (self._masses == 0).any()):
            warn(
                f"{self._style.style} counts constrained atoms and massless sites as free, as LAMMPS does.",
                "Pass local_dof=True to give each atom its true share of freedom.",
            )

    def _setup_frames(
        self, trajectory: Any, start: Any = None, stop: Any = None, step: Any = None, frames: Any = None
    ) -> None:
        """AnalysisBase calls this once, with all the frames to analyse, before any backend divides them."""
        super()._setup_frames(trajectory, start, stop, step, frames)
        if self._local_dof:
            analysed = np.arange(len(trajectory))[slice(start, stop, step) if frames is None else list(frames)]
            self._lost_shares = self._true_losses(analysed[middles_of_parts(len(analysed), _SAMPLED_FRAMES)].tolist())

    def _losses_in_frame(self) -> Floats | None:
        """What each atom truly loses in the current frame. For temp/partial it goes by the components that count."""
        step, dimension = self._ts, self._dimension
        if self._by_axis is None or not isinstance(self._style, TempPartial):
            return self._lost_shares
        if not step.has_positions:
            warn("with no positions, molecules are taken to point every way, and any that line up will read wrong.")
            return self._lost_shares
        cells = np.zeros((1, 2, 3, 3))
        if step.dimensions is not None:
            cells[0, 1] = triclinic_vectors(step.dimensions, dtype=np.float64)
            cells[0, 0] = np.linalg.inv(cells[0, 1])
        axes = np.flatnonzero([self._style.x, self._style.y, self._style.z])
        kept = self._by_axis.at(step.positions[None], cells)[0][:, axes]
        return dimension * (1 - kept.mean(axis=1)) if kept.size else self._lost_shares

    def _true_losses(self, sample: list[int]) -> Floats:
        """The freedom that constraints truly take from each atom, as a mean over these frames."""
        current, frames = self._trajectory.ts.frame, self._trajectory[sample]
        shapes = [
            (step.positions.astype(np.float64), step.triclinic_dimensions) for step in frames if step.has_positions
        ]
        self._trajectory[current]  # Reading the sample moved the trajectory, and this moves it back.
        if not shapes:
            return self._dimension - self._held.shares(None, None)
        positions, edges = zip(*shapes, strict=True)
        boxed = all(vectors is not None for vectors in edges)
        boxes = Boxes(np.array(edges, np.float64), None) if boxed else None
        return self._dimension - self._held.shares(np.array(positions), boxes)

    def run(self, *arguments: Any, **settings: Any) -> Any:
        """Analyse the frames, as MDAnalysis's `AnalysisBase.run` does, and return this object."""
        with each_warning_once():
            return super().run(*arguments, **settings)

    def _prepare(self) -> None:
        for name in _COLUMNS:
            self.results[name] = []

    def _lost_freedom(self, rows: Any) -> float:
        """The freedom that constraints take from these atoms, apart from that of massless sites.

        It is counted again only if an updating selection has changed.
        """
        if not np.array_equal(rows, self._counted_rows):
            group = np.isin(np.arange(len(self._topology)), rows)
            if group.sum() < len(rows):
                raise MpitempError("the AtomGroup lists some atoms twice.", "Pass atoms.unique.")
            counted = not self._omits_constraints and self._lost_shares is None
            removals = self._held.removed(group, "selected") if counted else ()
            self._counted_rows = rows.copy()
            self._lost_in_rows = sum(part.per_atom[self._masses > 0].sum() for part in removals)
        return self._lost_in_rows

    def _single_frame(self) -> None:
        step, team = self._ts, Team(self._comm)
        if not step.has_velocities:
            return
        rows = self._atoms.ix
        own = rows[slice(*Shard(team.rank, team.size).of(len(rows)))]
        arrays = {
            "velocities": step.velocities[own].astype(np.float64) * self._scale,
            "masses": self._masses[own],
            **self._state_of(own),
        }
        shares = None
        if (lost := self._losses_in_frame()) is not None:
            shares = SharesOfSystem(lost[own], self._masses[rows].sum() / self._masses.sum())
        found = kinetics_of(arrays, units_named(self._units), self._style, self._lost_freedom(rows), team, shares)
        for name in _COLUMNS:
            self.results[name].append(getattr(step if name in ("frame", "time") else found, name))

    def _state_of(self, own: Any) -> State:
        """What the style may need of the current frame besides velocities and masses, for this rank's atoms."""
        step, state = self._ts, State(dimension=self._dimension)
        if self._plain:
            return state
        if isinstance(self._style, TempChunk):
            if self._topology.types is not None:
                state["types"] = self._topology.types[own]
            if self._topology.molecules is not None:
                state["molecules"] = self._topology.molecules[own]
        if step.has_positions:
            state["positions"] = step.positions[own].astype(np.float64) * self._scale
        if step.dimensions is not None:
            edges = state["box"] = triclinic_vectors(step.dimensions, dtype=np.float64) * self._scale
            if self._corner is not None and "positions" in state:
                box = Boxes(edges[None], self._corner[None] @ edges)
                state["positions"] = box.wrap(np.asarray(state["positions"])[None])[0]
        return state

    def _get_aggregator(self) -> Any:
        return ResultsGroup(dict.fromkeys(_COLUMNS, ResultsGroup.flatten_sequence))

    def _conclude(self) -> None:
        if not len(self.results.frame):
            raise MpitempError("none of these frames holds velocities.")
        for name in _COLUMNS:
            self.results[name] = np.array(self.results[name])
        dof, others = self.results.dof.mean(), 1 - self.results["count"].mean() / len(self._topology)
        if not dof:
            warn("the selection has no atoms, or no degrees of freedom, so it reads 0.")
            return
        excess = others * self._dimension / dof
        if self._charged_alone and self._scale == _NM and excess > NOTICEABLE:
            warn(
                f"the system's centre of mass is charged to this small selection alone, as in LAMMPS, so it reads "
                f"about {excess:.1%} higher than GROMACS would.",
                "Pass local_dof=True for its true share, or extra_dof=0.",
            )


def _check_settings(settings: Iterable[str]) -> None:
    """Refuse a keyword that neither class takes, which AnalysisBase would pass over in silence."""
    # Each signature begins with self and the atoms or trajectory, and ends with the other keywords.
    own, base = (list(inspect.signature(kind.__init__).parameters)[2:-1] for kind in (Temperature, AnalysisBase))
    for name in settings:
        if name not in base:
            raise TypeError(f"{name!r} is not an option; the options are {', '.join([*own, *base])}")


def _style_of(compute: str | Compute | None, extra_dof: float | None) -> Compute:
    """The compute as a typed value, with `extra_dof` unless it sets its own."""
    style = typed(compute)
    if extra_dof is not None and style.extra_dof is None:
        return replace(style, extra_dof=extra_dof)
    return style


def _held_bonds(constraints: Literal["none", "water", "h-bonds", "all-bonds"] | None) -> list[HeldBonds]:
    """The argument `constraints`, checked, as the model's constraints."""
    choices = CHOICES["constraints"]
    if constraints not in (None, *choices):
        raise MpitempError(f"constraints cannot be {constraints!r}.", f"Choose from {', '.join(map(str, choices))}.")
    if constraints is None or constraints == "none":
        return []
    return [HeldBonds(constraints)]


def _topology_with_masses(universe: Any, guess_masses: bool) -> Topology:
    """The universe's topology. It raises if that has no masses, or only guessed ones that the user has not accepted."""
    topology = from_universe(universe)
    if topology.masses is None or (topology.masses_guessed and not guess_masses):
        raise MpitempError(
            "the topology holds no masses; MDAnalysis could only guess them.",
            "Use a topology that has them, or pass guess_masses=True to use atoms.masses as they stand.",
        )
    return topology


def _warn_of_likely_constraints(topology: Topology, masses: Floats) -> None:
    likely = suggest(topology, masses)
    if likely:
        remedy = f'Pass constraints="{likely[-1].which}", or constraints="none" if nothing was constrained.'
        warn_of_unstated(likely, remedy)


def _corner_to_fold_to(style: Compute, step: Any) -> Floats | None:
    """Where the box's lower corner seems to be, in box vectors. None unless the style is tied to places in a box."""
    if has_bounds(style) and step.has_positions and step.volume > 0:
        return likely_corner(step.positions, step.triclinic_dimensions)
    return None


def _warn_of_frozen(velocities: Floats) -> None:
    """Warn if many atoms seem to be frozen, since MDAnalysis keeps no freeze groups.

    An axis along which nothing moves is passed over: that is a matter of the dimension.
    """
    still = np.count_nonzero((velocities[:, velocities.any(axis=0)] == 0).any(axis=1))
    if still > max(3 * NOTICEABLE * len(velocities), 2):
        warn(
            f"{still} atoms have a velocity of exactly zero along some axis. If they are frozen, this reads too low.",
            "Select the others, or use mpitemp.run, which takes frozen atoms from the run's own files.",
        )


def _check_units(trajectory: Any, units: str | None) -> None:
    """Raise unless `units` is given for velocities that MDAnalysis hands over as stored, and for those alone."""
    for reader in getattr(trajectory, "readers", [trajectory]):
        converts = getattr(reader, "convert_units", True)
        dump = reader.format == "LAMMPSDUMP" or (reader.format == "MEMORY" and is_lammps_dump(str(reader.filename)))
        if units is None and (dump or not converts):
            raise MpitempError(
                "MDAnalysis does not convert these velocities, so their units are not known.",
                'Pass units="real", or the like; "md" is nm and ps.',
            )
        if units is not None and converts and not dump and reader.units.get("velocity"):
            raise MpitempError(f"MDAnalysis gives these velocities in Å/ps, not in {units} units.", "Leave out units.")
