"""The user's inputs, opened and reconciled."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.box import Boxes
from mpitemp.engines.registry import Flags, advice_of, describe, keeps_atoms_in_box
from mpitemp.errors import MpitempError, note, warn
from mpitemp.model.advice import Advice
from mpitemp.model.simulation import HalfStep, Simulation
from mpitemp.model.topology import Topology
from mpitemp.options import CHOICES, Options, listed
from mpitemp.plan.inputs.given_masses import given_masses
from mpitemp.plan.inputs.half_steps import whole_step_factor, with_neighbours
from mpitemp.plan.inputs.images import folded_for_regions
from mpitemp.plan.inputs.python_objects import AtomMasses, UniverseTop
from mpitemp.plan.inputs.scales import Scales, choose_scales
from mpitemp.plan.inputs.topologies import atoms_held, joined_topology, named_from, of_subset, with_universe
from mpitemp.readers.combine.altered import MeanVelocities
from mpitemp.readers.messages import counted
from mpitemp.readers.opening import open_trajectory
from mpitemp.readers.protocol import ANY_COLUMN, Reader, ReadOptions, Spread, Timestep, TrajectoryInfo
from mpitemp.spec.computes import Compute
from mpitemp.spec.groups import AtomList, Group
from mpitemp.units import units_named, velocity_unit

_ONLY_IN_PLANE = {"velocity": "no vz column", "position": "no z column", "unwrapped": "no z column"}


@dataclass(frozen=True)
class Inputs:
    options: Options
    reader: Reader
    simulation: Simulation
    topology: Topology | None
    """The file given with --top, or the run's own."""
    scales: Scales
    dimension: int

    @property
    def contents(self) -> TrajectoryInfo:
        return self.reader.contents

    @cached_property
    def advice(self) -> Advice:
        advice, simulation = advice_of(self.simulation.engine or self.contents.engine), self.simulation
        settled = {"dimension"} if simulation.files and simulation.dimension and "units" in simulation.states else set()
        for each in simulation.stages[simulation.written[-1]].computes:
            settled.add(advice.recount.format(compute=each.id, answer="yes" if each.dynamic_dof else "no"))
            if each.extra_dof is not None:
                settled.add(advice.extra_dof.format(compute=each.id, count=f"{each.extra_dof:g}"))
        return replace(advice, settled=frozenset(settled))

    @property
    def states_constraints(self) -> bool:
        return "constraints" in self.simulation.states

    @property
    def half_step(self) -> HalfStep | None:
        """None where the velocities, as they are summed, are those behind the engine's own temperature."""
        if self.rebuild or self.options.get("finite_difference"):
            return HalfStep(excess=(-0.05, 0.05)) if self.contents.half_step and not self.rebuild else None
        if "half steps" in self.simulation.states:
            return self.simulation.half_step
        usual = HalfStep(scatter=self.advice.scatter, excess=(0, 0.05), caution=self.advice.half_steps)
        return usual if self.contents.half_step else None

    @property
    def rebuild(self) -> str | None:
        """How --whole-step makes one velocity or energy of two."""
        half_step = self.simulation.half_step
        return half_step.rebuild if half_step and self.options.get("whole_step") else None

    @property
    def paths(self) -> tuple[str, ...]:
        """Every file that is read."""
        top = self.options.get("top") or self.simulation.topology_file
        return tuple(dict.fromkeys((*self.contents.paths, *listed(top), *listed(self.simulation.files))))

    @cached_property
    def stages(self) -> Ints:
        """Each frame's stage; -1 for none."""
        return self.simulation.stages_of(self.contents.steps, len(self.contents.atoms))

    @cached_property
    def frames(self) -> Ints:
        """The frames to analyse."""
        total = len(self.contents.atoms)
        frames = np.arange(total)[self.options.get("start") : self.options.get("stop") : self.options.get("step")]
        if not len(frames):
            raise MpitempError(
                f"--start, --stop and --step leave none of the {total} frames with velocities in {self.contents.name}."
            )
        if self.rebuild:
            frames = with_neighbours(frames, self.rebuild, self.contents, self.simulation, self.scales.time)
        known: Ints = frames[self.stages[frames] >= 0]
        log = self.simulation.name
        if not len(known):
            raise MpitempError(f"no frame of {self.contents.name} lies in a run of {log}.", "Are they of the same job?")
        if len(known) < len(frames):
            warn(f"left out {counted(len(frames) - len(known), 'frame')} outside every run of {log}.")
        return known

    @property
    def frames_measured(self) -> Ints:
        return np.union1d(self.frames, self.frames + 1) if self.rebuild == "mean energy" else self.frames

    @cached_property
    def times(self) -> Floats | None:
        """Each frame's time in the result's units."""
        steps, timestep = self.contents.steps, self.options.get("timestep")
        stored: Array | None = None if self.contents.times is None else self.contents.times * self.scales.time
        if steps is not None and timestep is not None:
            if stored is not None and not np.allclose(np.diff(stored), np.diff(steps) * timestep, rtol=1e-3, atol=0):
                note(f"--timestep {timestep:g} overrides the times in {self.contents.name}, which differ.")
            return np.multiply(steps, timestep, dtype=np.float64)
        if timestep is not None and not self.options.get("finite_difference"):
            warn(f"--timestep has no effect, as {self.contents.name} holds no steps.")
        stages = self.simulation.stages
        if stored is not None or steps is None or any(stage.timestep is None for stage in stages):
            return stored
        clocks = np.array(
            [(stage.start_time, stage.steps[0] if stage.steps else 0, stage.timestep) for stage in stages]
        )
        start_time, first_step, timesteps = clocks[self.stages].T
        times: Floats = start_time + (steps - first_step) * timesteps
        return times

    def boxes(self, frames: Ints, purpose: str) -> Boxes:
        boxes = self.reader.boxes(frames)
        if boxes is None:
            raise MpitempError(
                f"{purpose} needs the box, and {self.contents.name} does not hold it for every frame with velocities.",
                self.advice.box,
            )
        volumes = boxes.volumes(3)
        flat = np.flatnonzero(~(volumes > 0) | ~np.isfinite(boxes.corner.sum(axis=1) + volumes))
        if len(flat):
            raise MpitempError(f"{purpose} needs the box, and {self.reader.where(frames[flat[0]])} has no valid one.")
        return self._with_corner(boxes.scaled(self.scales.length))

    def _with_corner(self, boxes: Boxes) -> Boxes:
        """A data file gives the corner that a trajectory omits, so long as the box has kept its lengths."""
        stored = self.topology.box if self.topology and self.topology.own_units else None
        if boxes.origin is not None or stored is None or not self.scales.own_units:
            return boxes
        lengths, kept = (np.diagonal(each.vectors, axis1=1, axis2=2) for each in (boxes, stored))
        same = np.allclose(lengths, kept, rtol=1e-5, atol=0)
        return replace(boxes, origin=np.repeat(stored.corner, len(boxes), axis=0)) if same else boxes

    def require_lengths(self, purpose: str) -> None:
        if self.contents.length_unit is None and not self.scales.own_units:
            raise MpitempError(
                f"{purpose} needs lengths, and {self.contents.name} states no unit of length.",
                "Give --units, in place of --velocity-unit.",
            )

    def require(self, fields: Iterable[str], purpose: str) -> None:
        advice = self.advice
        for field in sorted(fields):
            if field not in self.contents.fields:
                stored = f" ({self.contents.stored})" if self.contents.stored else ""
                name = field.removeprefix(ANY_COLUMN)
                what = {"position": "positions", "unwrapped": "unwrapped positions"}.get(field, f"each atom's {name}")
                raise MpitempError(
                    f"{purpose} needs {what}, which {self.contents.name} lacks in frames with velocities{stored}.",
                    f"{advice.positions}; or give a coordinate trajectory with --positions.\n"
                    "  If only some frames hold positions, give the same file as --positions to use just those."
                    if field == "position"
                    else advice.fields.get(field, advice.other_field.format(field=name)),
                )
            if field == "position":
                self.require_lengths(purpose)
            lacking = _ONLY_IN_PLANE.get(field, f"no {field}x column")
            if self.dimension == 3 and lacking in self.contents.details:
                raise MpitempError(
                    f"{self.contents.name} has {lacking}, which {purpose} needs in three dimensions.",
                    "Store it too."
                    if "dimension" in advice.settled
                    else "Store it too, or add --dimension 2 if the system is two-dimensional.",
                )


def open_inputs(paths: Sequence[str], computes: Sequence[str | Compute], options: Options, spread: Spread) -> Inputs:
    _check(options)
    commands = options.get("lammps") or ()
    groups = {name: _group(group) for name, group in (options.get("groups") or {}).items()}
    commands = [commands] if isinstance(commands, str) else commands
    flags = Flags(computes, commands, groups, options.get("units"), options.get("dimension"))
    replay = [Path(path) for path in listed(options.get("replay"))]
    script, top = (None if path is None else Path(path) for path in (options.get("lammps_input"), options.get("top")))
    universe = given if isinstance(given := options.get("top"), UniverseTop) else None
    top = None if universe and top and not top.is_file() else top
    simulation = describe(flags, [Path(path) for path in paths], replay, script, top)
    if (extra := options.get("extra_dof")) is not None:
        simulation = replace(simulation, stages=tuple(stage.paying(extra) for stage in simulation.stages))
    if isinstance(subset := options.get("subset"), str):
        named = simulation.stages[0].groups.get(subset)
        options = {**options, "subset": named} if isinstance(named, AtomList) else options

    topology = cache(
        lambda: with_universe(simulation, universe.topology) if universe else joined_topology(simulation, top, options)
    )
    unit = options.get("velocity_unit")
    if unit is None and not options.get("finite_difference"):
        unit = simulation.velocity_unit
    reader = open_trajectory(
        paths,
        ReadOptions(
            columns={**simulation.columns, **(options.get("columns") or {})},
            velocity_unit=None if unit is None else velocity_unit(unit),
            particles=options.get("particles"),
            skip_bad_frames=options.get("skip_bad_frames", False),
            atoms=lambda: atoms_held(topology(), options.get("subset")),
            masses=given_masses(options),
            spread=spread,
            written=simulation.trajectory,
        ),
        reader=options.get("reader", "auto"),
        positions=listed(options.get("positions")),
        finite_difference=options.get("finite_difference", False),
        timestep=_timestep(options, simulation),
        simulation=simulation,
    )
    scales = choose_scales(reader.contents, options.get("units"), simulation.units)
    dimension = _dimension(options, simulation, reader.contents)
    contents, found = reader.contents, topology()
    if simulation.frame_steps and contents.steps is None and contents.times is None:
        first, every = simulation.frame_steps
        reader.contents = replace(contents, steps=first + every * np.arange(len(contents.atoms)))
    if found is not None and not found.has("names") and found.own_ids is None:
        found = named_from(found, reader.topology())
    if contents.momenta and isinstance(masses := options.get("mass"), AtomMasses):
        from mpitemp.readers.combine.own_masses import with_masses

        reader = with_masses(reader, masses.values)
    if subset := options.get("subset"):
        reader = of_subset(reader, found, subset)
    placed_by = simulation.engine or contents.engine if contents.positions_engine is None else contents.positions_engine
    if not keeps_atoms_in_box(placed_by):
        reader = folded_for_regions(reader, simulation)
    factor = whole_step_factor(simulation, contents) if options.get("whole_step") else 1.0
    if not options.get("finite_difference"):
        scales = replace(scales, velocity=scales.velocity * simulation.velocity_factor * factor)
    inputs = Inputs(options, reader, simulation, found, scales, dimension)
    if simulation.molecules:
        from mpitemp.plan.inputs.molecules import with_all_molecules

        inputs = with_all_molecules(inputs, spread)
    neighbour = {"mean velocity": -1, "next velocity": 1}.get(inputs.rebuild or "")
    return replace(inputs, reader=MeanVelocities(reader, neighbour)) if neighbour else inputs


def _timestep(options: Options, simulation: Simulation) -> Timestep | None:
    """The option's, or the run's if all its stages agree; in the result's units."""
    scripted = {simulation.stages[stage].timestep for stage in simulation.written}
    value = options.get("timestep") or (scripted.pop() if len(scripted) == 1 else None)
    style = options.get("units") or simulation.units
    si = units_named(style).si if style else None
    return None if value is None else Timestep(value, si[1] if si else None, options.get("timestep") is not None)


def _group(group: str | Group) -> Group:
    from mpitemp.topology.selections import parse

    return parse(group) if isinstance(group, str) else group


def _dimension(options: Options, simulation: Simulation, contents: TrajectoryInfo) -> int:
    asked = options.get("dimension") or simulation.dimension
    if asked == 3 and contents.dimension == 2:
        raise MpitempError(f"{contents.name} is two-dimensional, but the dimension was given as 3.")
    return asked or contents.dimension or 3


def _check(options: Options) -> None:
    given: dict[str, Any] = dict(options)
    for name in given.keys() - Options.__annotations__.keys():
        from difflib import get_close_matches

        guess = "".join(f" Did you mean {each!r}?" for each in get_close_matches(name, Options.__annotations__, 1))
        raise TypeError(f"{name!r} is not an option; the options are {', '.join(Options.__annotations__)}.{guess}")
    for name, choices in CHOICES.items():
        if given.get(name) is not None and given[name] not in choices:
            raise MpitempError(f"{name} cannot be {given[name]!r}.", f"Choose from {', '.join(map(str, choices))}.")
    if not isinstance(given.get("columns") or {}, Mapping):
        raise MpitempError(f"columns must be a dict by name, not {given['columns']!r}.")
    if options.get("whole_step") and options.get("finite_difference"):
        raise MpitempError("--whole-step and --finite-difference cannot be used together.")
    if options.get("step") == 0:
        raise MpitempError("--step cannot be 0.")
    if not isinstance(extra := given.get("extra_dof") or 0, Real) or not math.isfinite(extra):
        raise MpitempError(f"--extra-dof must be a number, not {extra!r}.")
    timestep = options.get("timestep")
    if timestep is not None and not 0 < timestep < math.inf:
        raise MpitempError(f"--timestep must be a positive number, not {timestep}.")
