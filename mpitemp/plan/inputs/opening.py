"""From a request to its inputs: the run's files are described, the trajectory is opened, and the two are reconciled."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from mpitemp.engines.registry import Flags, describe, keeps_atoms_in_box
from mpitemp.errors import MpitempError, doubt
from mpitemp.model.simulation import Simulation
from mpitemp.model.topology import Topology
from mpitemp.plan.inputs.found_subset import with_group_held
from mpitemp.plan.inputs.half_steps import whole_step_factor
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.plan.inputs.periodic_images import folded_for_regions, warn_of_ramps
from mpitemp.plan.inputs.request import Request
from mpitemp.plan.inputs.scales import choose_scales
from mpitemp.plan.inputs.topologies import atoms_expected, joined_topology, named_from, of_subset, with_universe
from mpitemp.readers.combine.altered import MeanVelocities
from mpitemp.readers.opening import open_trajectory
from mpitemp.readers.protocol import Reader, ReadOptions, Spread, Timestep, TrajectoryInfo
from mpitemp.spec.groups import AtomList
from mpitemp.units import units_named, velocity_unit

_NEIGHBOURS = {"mean velocity": -1, "next velocity": 1}
"""For each way of rebuilding a whole step from velocities, which frame gives the second half step."""


def open_inputs(request: Request, spread: Spread) -> Inputs:
    """Open every file of the request. `spread` shares out the work of indexing a large one."""
    simulation = _describe(request)
    request = _with_named_subset(request, simulation)
    # Some formats need the topology's atom count to be opened at all; for the others it is read afterwards.
    read_topology = cache(partial(_topology, request, simulation))
    reader = _open_reader(request, simulation, read_topology, spread)
    scales = choose_scales(reader.contents, request.units, simulation.units)
    dimension = _dimension(request, simulation, reader.contents)
    topology = read_topology()
    if topology is not None and not topology.has("names") and topology.own_ids is None:
        topology = named_from(topology, reader.topology())

    if request.searched and not request.subset:
        request, simulation = with_group_held(request, simulation, reader.contents, topology)

    factor = whole_step_factor(simulation, reader.contents) if request.whole_step else 1.0
    if not request.finite_difference:
        scales = replace(scales, velocity=scales.velocity * simulation.velocity_factor * factor)
    reader = _adapted(reader, request, simulation, topology)
    inputs = Inputs(request, reader, simulation, topology, scales, dimension)
    if simulation.molecules:
        from mpitemp.plan.inputs.molecules import with_all_molecules

        inputs = with_all_molecules(inputs, spread)
    if inputs.rebuild in _NEIGHBOURS:
        inputs = replace(inputs, reader=MeanVelocities(inputs.reader, _NEIGHBOURS[inputs.rebuild]))
    return inputs


def with_own_computes(inputs: Inputs) -> Inputs:
    """The inputs without the flags that ask for another quantity than the engine's; the very same if there are none."""
    request = inputs.request
    commands = tuple(line for line in request.commands if not line.lstrip().startswith("compute"))
    if not (request.computes or request.groups or request.extra_dof is not None or commands != request.commands):
        return inputs
    own = replace(request, computes=(), commands=commands, groups={}, extra_dof=None)
    return replace(inputs, request=own, simulation=_describe(own))


def _describe(request: Request) -> Simulation:
    """What the run's own files say, with the user's computes, groups and commands laid over it."""
    simulation = describe(
        Flags(request.computes, request.commands, request.groups, request.units, request.dimension),
        [Path(path) for path in request.trajectory],
        [Path(path) for path in request.replay],
        None if request.lammps_input is None else Path(request.lammps_input),
        _topology_file(request),
    )
    if request.extra_dof is None:
        return simulation
    return replace(simulation, stages=tuple(stage.paying(request.extra_dof) for stage in simulation.stages))


def _topology_file(request: Request) -> Path | None:
    """The file given with --top, or the one that a given Universe was made from."""
    if request.top is None:
        return None
    path = Path(request.top)
    if request.universe and not path.is_file():
        return None
    return path


def _with_named_subset(request: Request, simulation: Simulation) -> Request:
    """A subset may be the name of a group that the run's files list, as in an index file."""
    if not isinstance(request.subset, str):
        return request
    group = simulation.stages[0].groups.get(request.subset)
    return replace(request, subset=group) if isinstance(group, AtomList) else request


def _topology(request: Request, simulation: Simulation) -> Topology | None:
    if request.universe:
        return with_universe(simulation, request.universe.topology)
    return joined_topology(simulation, _topology_file(request), request.atom_style)


def _open_reader(
    request: Request, simulation: Simulation, topology: Callable[[], Topology | None], spread: Spread
) -> Reader:
    unit = request.velocity_unit
    if unit is None and not request.finite_difference:
        unit = simulation.velocity_unit
    options = ReadOptions(
        columns={**simulation.columns, **request.columns},
        velocity_unit=None if unit is None else velocity_unit(unit),
        particles=request.particles,
        skip_bad_frames=request.skip_bad_frames,
        atoms=lambda: atoms_expected(topology(), request.subset),
        masses=(request.masses.by_type, request.masses.otherwise),
        spread=spread,
        written=simulation.trajectory,
    )
    return open_trajectory(
        request.trajectory,
        options,
        reader=request.reader,
        positions=list(request.positions),
        finite_difference=request.finite_difference,
        timestep=_timestep(request, simulation),
        simulation=simulation,
    )


def _timestep(request: Request, simulation: Simulation) -> Timestep | None:
    """The time per step for finite differences: the user's, or the run's if all its stages agree."""
    of_stages = {simulation.stages[stage].timestep for stage in simulation.written}
    value = request.timestep
    if value is None and len(of_stages) == 1:
        value = of_stages.pop()
    if value is None:
        return None
    style = request.units or simulation.units
    si = units_named(style).si if style else None
    return Timestep(value, si[1] if si else None, overrides=request.timestep is not None)


def _dimension(request: Request, simulation: Simulation, contents: TrajectoryInfo) -> int:
    asked = request.dimension or simulation.dimension
    if asked == 3 and contents.dimension == 2:
        raise MpitempError(f"{contents.name} is two-dimensional, but the dimension was given as 3.")
    return asked or contents.dimension or 3


def _adapted(reader: Reader, request: Request, simulation: Simulation, topology: Topology | None) -> Reader:
    """The reader with what the other inputs add to it: steps, masses, a subset's ids, and positions in the box."""
    contents = reader.contents
    if simulation.frame_steps and contents.steps is None and contents.times is None:
        first, every = simulation.frame_steps
        reader.contents = replace(contents, steps=first + every * np.arange(len(contents.atoms)))
    if request.positions or request.finite_difference:
        doubt(*simulation.doubts_of_positions)
    if simulation.boxes:
        from mpitemp.readers.combine.other_boxes import WithOtherBoxes

        reader = WithOtherBoxes(reader, simulation.boxes)
    if contents.momenta and request.masses.by_atom is not None:
        from mpitemp.readers.combine.own_masses import with_masses

        reader = with_masses(reader, request.masses.by_atom)
    if request.subset:
        reader = of_subset(reader, topology, request.subset)
    placed_by = contents.positions_engine
    if placed_by is None:
        placed_by = simulation.engine or contents.engine
    if not keeps_atoms_in_box(placed_by):
        return folded_for_regions(reader, simulation)
    if contents.rewrapped:
        warn_of_ramps(contents.name, simulation)
    return reader
