"""Regions that move, rotate or change shape with equal-style variables."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from mpitemp.arrays import Floats, Mask
from mpitemp.engines.lammps.input.expressions import evaluate, functions_of_time, names_in
from mpitemp.engines.lammps.input.schedules import SCHEDULES, schedules_at
from mpitemp.engines.lammps.input.variables import Formulas
from mpitemp.engines.lammps.input.words import Command, Unsupported
from mpitemp.errors import MpitempError
from mpitemp.saved_names import saved_as
from mpitemp.spec.regions import ChangingRegion, Moment, Region, Vector
from mpitemp.spelling import option

BOX_WORDS = frozenset({*"xlo xhi ylo yhi zlo zhi lx ly lz xy xz yz vol".split()})  # noqa: SIM905
TIME_WORDS = frozenset({"time", "dt", "vdisplace", "swiggle", "cwiggle"})
_STEP_WORDS = frozenset({"step", "elapsed", "elaplong", "ramp", *SCHEDULES})
KEYWORDS = BOX_WORDS | TIME_WORDS | _STEP_WORDS
"""The thermo keywords and functions that a frame and its run give a value to."""


@saved_as("Followed", "variable", "scale")
@dataclass(frozen=True)
class Followed:
    """Stands in a shape for a length that a variable gives."""

    variable: str
    """The variable's name, or a thermo keyword in brackets."""
    scale: float = 1.0


@saved_as("Moved", "outside", "shape", "shift", "angle", "pivot", "axis")
@dataclass(frozen=True)
class Moved(Region):
    """A shape turned about an axis through `pivot`, and then shifted."""

    shape: Region
    shift: Vector = (0.0, 0.0, 0.0)
    angle: float = 0.0
    pivot: Vector = (0.0, 0.0, 0.0)
    axis: Vector = (0.0, 0.0, 1.0)

    def with_edges(self, corner: Floats, vectors: Floats) -> Self:
        return replace(self, shape=self.shape.with_edges(corner, vectors))

    def _inside(self, positions: Floats) -> Mask:
        positions = positions - self.shift
        if self.angle:
            unit, arms = np.divide(self.axis, math.hypot(*self.axis)), positions - self.pivot
            along = (arms * unit).sum(axis=-1, keepdims=True) * unit
            across = (arms - along) * math.cos(self.angle) - np.cross(unit, arms) * math.sin(self.angle)
            positions = self.pivot + along + across
        return self.shape.contains(positions)


@saved_as("RegionOfVariables", "outside", "shape", "formulas")
@dataclass(frozen=True)
class RegionOfVariables(ChangingRegion):
    """A region some of whose numbers are given by variables."""

    shape: Region
    """The region, with a `Followed` in place of each such number."""
    command: Command = field(compare=False, repr=False)
    formulas: Formulas = ()
    """The formulas of those variables and of all that they use, once a run has fixed them."""

    @property
    def variables(self) -> list[str]:
        return list(_variables(self.shape))

    @property
    def words(self) -> set[str]:
        """What the formulas ask of the simulation."""
        return {word for _, formula in self.formulas for word in names_in(formula) if not word.startswith("v_")}

    @property
    def follows_box(self) -> bool:
        return bool(self.words & BOX_WORDS)

    def with_edges(self, corner: Floats, vectors: Floats) -> Self:
        return replace(self, shape=self.shape.with_edges(corner, vectors))

    def now(self, value_of: Callable[[str], float | None]) -> Region:
        """The plain region that this is between runs, where `value_of` gives each variable's value."""
        if (region := self.with_values(value_of)) is None:
            raise self.command.unsupported(
                f"where it is between runs is not known; {option('groups')} can define its atoms"
            )
        return region

    def following(self, formulas_of: Callable[[str], Formulas | None]) -> Region | Unsupported:
        """The region with its variables' present formulas. It is a plain region if they are constants."""
        command = self.command
        formulas: dict[str, str] = {}
        for name in self.variables:
            is_keyword = name.startswith("(")
            own = ((name, name),) if is_keyword else formulas_of(name)
            if own is None:
                return command.unsupported(f"the formula of v_{name}, or of a variable in it, is not known")
            formulas.update(own)
        for formula in formulas.values():
            for word in names_in(formula):
                if word not in KEYWORDS and not word.startswith("v_"):
                    return command.unsupported(
                        f"its variables depend on {word}, and not just on the step, time and box"
                    )
        region = replace(self, formulas=tuple(formulas.items()))
        if region.words:
            return region
        return region.given({}, {}) or command.unsupported("a variable of it has no value")

    def with_values(self, value_of: Callable[[str], float | None]) -> Region | None:
        """The plain region for these values of its variables. None if one of them has no value."""
        values = {name: value for name in self.variables if (value := value_of(name)) is not None}
        region: Region | None = _filled(self.shape, values) if values.keys() >= {*self.variables} else None
        return region

    def at(self, moment: Moment) -> Region:
        """The plain region that this is at one moment of a run."""
        if (region := self.given(*_state(moment))) is None:
            raise MpitempError(
                f"{self.command.quoted}: its variables have no value at step {moment.step}.",
                "Give the simulation's log, which shows at which step each run began.",
            )
        return region

    def given(self, keywords: dict[str, float], functions: dict[str, Callable[..., float]]) -> Region | None:
        """The plain region for these values of the thermo keywords and functions. None if a formula needs others."""
        known: dict[str, float | None] = {**keywords}
        formulas = dict(self.formulas)

        def look_up(name: str) -> float | None:
            if name not in known and name.startswith("v_"):
                known[name] = None  # so that a circle ends
                known[name] = evaluate(formulas[name[2:]], look_up, functions)
            return known.get(name)

        return self.with_values(lambda name: look_up(f"v_{name}"))


def _variables(value: object) -> Iterator[str]:
    """The names of the variables anywhere within a region, or within one of its fields."""
    if isinstance(value, Followed):
        yield value.variable
    elif isinstance(value, Region):
        yield from _variables(tuple(vars(value).values()))
    elif isinstance(value, tuple):
        for part in value:
            yield from _variables(part)


def _filled(value: Any, values: dict[str, float]) -> Any:
    """A region, or one of its fields, with a number from `values` in place of each `Followed`."""
    if isinstance(value, Followed):
        return value.scale * values[value.variable]
    if isinstance(value, RegionOfVariables):
        return _filled(value.shape, values)
    if isinstance(value, Region):
        return replace(value, **{each.name: _filled(getattr(value, each.name), values) for each in fields(value)})
    return tuple(_filled(part, values) for part in value) if isinstance(value, tuple) else value


def _state(moment: Moment) -> tuple[dict[str, float], dict[str, Callable[..., float]]]:
    """The thermo keywords and the functions of time that are known at that moment."""
    step, dt = moment.step, moment.timestep
    keywords: dict[str, float | None] = {"step": step, "dt": dt, "time": moment.time}
    functions = schedules_at(step)
    if moment.first_step is not None and moment.ramp_steps is not None:
        begin, end = moment.ramp_steps
        done = step - begin
        keywords.update(elapsed=step - moment.first_step, elaplong=done)
        functions |= functions_of_time(done, end - begin, dt)
    if moment.box is not None:
        corner, vectors = moment.box.corner[0], moment.box.vectors[0]
        for axis, lower, length in zip("xyz", corner, vectors.diagonal(), strict=True):
            keywords.update({f"{axis}lo": lower, f"{axis}hi": lower + length, f"l{axis}": length})
        keywords.update(xy=vectors[1, 0], xz=vectors[2, 0], yz=vectors[2, 1])
        keywords["vol"] = vectors.diagonal()[: moment.dimension].prod()
    return {name: float(value) for name, value in keywords.items() if value is not None}, functions
