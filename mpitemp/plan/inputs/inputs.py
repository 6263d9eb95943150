"""The user's inputs, once they are opened and reconciled."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.box import Boxes
from mpitemp.engines.registry import advice_of
from mpitemp.errors import Doubt, MpitempError, caution, doubt, note
from mpitemp.model.advice import Advice, AlreadySet
from mpitemp.model.simulation import HalfStep, Simulation
from mpitemp.model.timeline import off_schedule
from mpitemp.model.topology import Topology
from mpitemp.options import listed
from mpitemp.plan.inputs.frame_times import counted_times, frame_times
from mpitemp.plan.inputs.half_steps import with_neighbours
from mpitemp.plan.inputs.request import Request
from mpitemp.plan.inputs.scales import Scales
from mpitemp.readers.messages import counted
from mpitemp.readers.protocol import ANY_COLUMN, Reader, TrajectoryInfo
from mpitemp.spelling import option

_FIELD_NAMES = {"position": "positions", "unwrapped": "unwrapped positions"}


@dataclass(frozen=True)
class Inputs:
    """The trajectory, what the run's files say, and the units. `opening.open_inputs` makes it."""

    request: Request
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
        """Remedies in the terms of the run's engine, which ask for nothing that is set already."""
        simulation = self.simulation
        computes = simulation.stages[simulation.written[-1]].computes
        already_set = AlreadySet(
            dimension=bool(simulation.files and simulation.dimension and "units" in simulation.states),
            extra_dof={each.id: each.extra_dof for each in computes if each.extra_dof is not None},
            dynamic_dof={each.id: each.dynamic_dof for each in computes},
        )
        advice = replace(advice_of(simulation.engine or self.contents.engine), already_set=already_set)
        return advice.after_searching(self.request.searched) if self.request.searched else advice

    @property
    def states_constraints(self) -> bool:
        """Whether the run's files say what was constrained, even if that is nothing."""
        return "constraints" in self.simulation.states

    @property
    def half_step(self) -> HalfStep | None:
        """How the summed velocities differ from those behind the engine's own temperature; None if they don't."""
        if self.rebuild:
            return None
        if self.request.finite_difference:
            return HalfStep(excess=(-0.05, 0.05)) if self.contents.half_step else None
        if "half steps" in self.simulation.states:
            return self.simulation.half_step
        if not self.contents.half_step:
            return None
        return HalfStep(scatter=self.advice.scatter, excess=(0, 0.05), caution=self.advice.half_steps)

    @property
    def rebuild(self) -> str | None:
        """How --whole-step makes one velocity or energy of two; None without it."""
        half_step = self.simulation.half_step
        return half_step.rebuild if half_step and self.request.whole_step else None

    @property
    def paths(self) -> tuple[str, ...]:
        """The trajectory's files, the topology and the run's own files, as a result records them."""
        top = self.request.top or self.simulation.topology_file
        return tuple(dict.fromkeys((*self.contents.paths, *listed(top), *listed(self.simulation.files))))

    @cached_property
    def stages(self) -> Ints:
        """Each frame's stage; -1 for a frame outside every stage."""
        return self.simulation.stages_of(self.contents.steps, len(self.contents.atoms))

    @cached_property
    def frames(self) -> Ints:
        """The frames to analyse."""
        total, name = len(self.contents.atoms), self.contents.name
        frames = np.arange(total)[self.request.frames]
        if not len(frames):
            flags = f"{option('start')}, {option('stop')} and {option('step')}"
            raise MpitempError(f"{flags} leave none of the {total} frames with velocities in {name}.")
        if self.request.span:
            frames = self.request.span.frames_within(frames, self.times, self.scales.units, name)
        if self.rebuild:
            frames = with_neighbours(frames, self.rebuild, self.contents, self.simulation, self.scales.time)
        in_a_stage: Ints = frames[self.stages[frames] >= 0]
        log = self.simulation.name
        if not len(in_a_stage):
            raise MpitempError(f"no frame of {name} lies in a run of {log}.", "Are they of the same job?")
        if len(in_a_stage) < len(frames):
            problem = f"left out {counted(len(frames) - len(in_a_stage), 'frame')} outside every run of {log}."
            doubt(Doubt(problem, f"If other jobs wrote them, add their logs with {option('replay')}.", "nothing"))
        self._doubt_frames_off_schedule(in_a_stage)
        return in_a_stage

    def _doubt_frames_off_schedule(self, frames: Ints) -> None:
        """A job that is run again in a folder writes over only some of the files that are named by step."""
        if self.contents.steps is None:
            return
        steps = self.contents.steps[frames]
        strays = steps[off_schedule(self.simulation.stretches, steps, self.stages[frames])]
        if len(strays):
            problem = (
                f"{self.contents.name} has {counted(len(strays), 'frame')} that no dump in {self.simulation.name} "
                f"would write, the first at step {strays[0]}."
            )
            doubt(Doubt(problem, "If an earlier run left such files in the folder, move them away.", "nothing"))

    @property
    def frames_measured(self) -> Ints:
        """The frames to analyse, and the one after each if a whole step's energy is the mean of the two."""
        return np.union1d(self.frames, self.frames + 1) if self.rebuild == "mean energy" else self.frames

    @cached_property
    def times(self) -> Floats | None:
        """Each frame's time in the result's units: by --timestep, or else as stored, or else by the run's clock."""
        steps, timestep, name = self.contents.steps, self.request.timestep, self.contents.name
        stored = None if self.contents.times is None else self.contents.times * self.scales.time
        if steps is None:
            if timestep is not None and not self.request.finite_difference:
                caution(f"{option('timestep')} has no effect, as {name} holds no steps.")
            return stored
        if timestep is None:
            return frame_times(self.simulation, self.stages, steps) if stored is None else stored
        if stored is not None and not np.allclose(np.diff(stored), np.diff(steps) * timestep, rtol=1e-3, atol=0):
            note(f"{option('timestep', float(timestep))} overrides the times in {name}, which differ.")
        return np.multiply(steps, timestep, dtype=np.float64)

    def times_for_rates(self, frames: Ints) -> Floats | None:
        """The times of some frames of one stage. Where only their differences are known, they count from its start."""
        if self.times is not None:
            return self.times[frames]
        if self.contents.steps is None:
            return None
        times = counted_times(self.simulation.stages, self.stages[frames], self.contents.steps[frames])
        return None if np.isnan(times).any() else times

    def boxes(self, frames: Ints, purpose: str) -> Boxes:
        """These frames' boxes in the result's units. If one is missing or flat, the error says what needed it."""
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
        """The boxes with a data file's corner, if the trajectory omits its own and the box has kept its lengths."""
        stored = self.topology.box if self.topology and self.topology.own_units else None
        if boxes.origin is not None or stored is None or not self.scales.own_units:
            return boxes
        lengths, stored_lengths = (np.diagonal(each.vectors, axis1=1, axis2=2) for each in (boxes, stored))
        if not np.allclose(lengths, stored_lengths, rtol=1e-5, atol=0):
            return boxes
        return replace(boxes, origin=np.repeat(stored.corner, len(boxes), axis=0))

    def require_lengths(self, purpose: str) -> None:
        """Raise unless the trajectory's lengths have a known unit."""
        if self.contents.length_unit is None and not self.scales.own_units:
            raise MpitempError(
                f"{purpose} needs lengths, and {self.contents.name} states no unit of length.",
                f"Give {option('units')}, in place of {option('velocity_unit')}.",
            )

    def require(self, fields: Iterable[str], purpose: str) -> None:
        """Raise unless the trajectory holds these fields, with every component. The error says what needed them."""
        for field in sorted(fields):
            if field not in self.contents.fields:
                raise self._lack_of(field, purpose)
            if field == "position":
                self.require_lengths(purpose)
            column = self.contents.missing_columns.get(field)
            if column and self.dimension == 3:
                raise self._lack_of_component(column, purpose)

    def _lack_of(self, field: str, purpose: str) -> MpitempError:
        advice, name = self.advice, field.removeprefix(ANY_COLUMN)
        what = _FIELD_NAMES.get(field, f"each atom's {name}")
        stored = f" ({self.contents.stored})" if self.contents.stored else ""
        problem = f"{purpose} needs {what}, which {self.contents.name} lacks in frames with velocities{stored}."
        if field != "position":
            return MpitempError(problem, advice.fields.get(field, advice.other_field.format(field=name)))
        return MpitempError(
            problem,
            f"{advice.positions}; or give a coordinate trajectory with {option('positions')}.\n"
            f"  If only some frames hold positions, give the same file as {option('positions')} to use just those.",
        )

    def _lack_of_component(self, column: str, purpose: str) -> MpitempError:
        problem = f"{self.contents.name} has no {column} column, which {purpose} needs in three dimensions."
        if self.advice.already_set.dimension:
            return MpitempError(problem, "Store it too.")
        return MpitempError(problem, f"Store it too, or add {option('dimension', 2)} if the system is two-dimensional.")
