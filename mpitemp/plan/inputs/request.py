"""What the user asked for, checked and in typed form. Nothing later in the plan reads the options themselves."""

import glob
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, Literal

from mpitemp.errors import MpitempError
from mpitemp.options import CHOICES, Options, PathLike, Split, listed
from mpitemp.plan.inputs.given_masses import GivenMasses, given_masses
from mpitemp.plan.inputs.python_objects import UniverseTop
from mpitemp.plan.inputs.time_span import TimeSpan, span_of
from mpitemp.readers.files.filesets import numbers_in, skeleton
from mpitemp.spec.computes import Compute
from mpitemp.spec.groups import AtomList, Group
from mpitemp.spelling import option


@dataclass(frozen=True)
class Request:
    """The options that every command shares. `mpitemp.options.Options` describes each; None is "not given"."""

    trajectory: tuple[str, ...]
    positions: tuple[str, ...]
    top: PathLike | None
    """A topology file, or a `UniverseTop`."""
    replay: tuple[str, ...]
    lammps_input: PathLike | None

    computes: tuple[str | Compute, ...]
    commands: tuple[str, ...]
    """LAMMPS commands, from the option `lammps`."""
    groups: Mapping[str, Group]
    subset: str | AtomList | None
    masses: GivenMasses
    guess_masses: bool
    units: str | None
    dimension: int | None
    timestep: float | None
    extra_dof: float | None
    constraints: Literal["none", "water", "h-bonds", "all-bonds"] | None
    atom_style: str | None

    frames: slice
    """The options `start`, `stop` and `step`."""
    columns: Mapping[str, str]
    velocity_unit: str | float | None
    particles: str | None
    finite_difference: bool
    whole_step: bool
    skip_bad_frames: bool
    reader: Literal["auto", "mdanalysis"]
    split: Split
    span: TimeSpan | None = None
    """The options `begin` and `end`."""
    searched: Path | None = None
    """The folder in which the run's files were looked for, if they were."""

    @property
    def universe(self) -> UniverseTop | None:
        """The Universe that was given in place of a topology file."""
        return self.top if isinstance(self.top, UniverseTop) else None


def request_of(trajectory: Sequence[str], computes: Sequence[str | Compute], options: Options) -> Request:
    """Check the options, which must hold files and words alone: see `python_objects.as_files_and_words`."""
    _refuse_unknown_names(options)
    _refuse_bad_values(options)
    commands = options.get("lammps") or ()
    groups = options.get("groups") or {}
    return Request(
        trajectory=tuple(trajectory),
        positions=tuple(listed(options.get("positions"))),
        top=options.get("top"),
        replay=tuple(path for name in listed(options.get("replay")) for path in _files_matching(name)),
        lammps_input=options.get("lammps_input"),
        computes=tuple(computes),
        commands=(commands,) if isinstance(commands, str) else tuple(commands),
        groups={name: _parsed(group) for name, group in groups.items()},
        subset=options.get("subset") or None,
        masses=given_masses(options.get("mass")),
        guess_masses=bool(options.get("guess_masses")),
        units=options.get("units"),
        dimension=options.get("dimension"),
        timestep=options.get("timestep"),
        extra_dof=options.get("extra_dof"),
        constraints=options.get("constraints"),
        atom_style=options.get("atom_style"),
        frames=slice(options.get("start"), options.get("stop"), options.get("step")),
        columns=options.get("columns") or {},
        velocity_unit=options.get("velocity_unit"),
        particles=options.get("particles"),
        finite_difference=bool(options.get("finite_difference")),
        whole_step=bool(options.get("whole_step")),
        skip_bad_frames=bool(options.get("skip_bad_frames")),
        reader=options.get("reader", "auto"),
        split=options.get("split", "auto"),
        span=span_of(options.get("begin"), options.get("end")),
    )


def _files_matching(name: str) -> list[str]:
    """The file of this name, or else those that fit it as a pattern, in the order of their numbers."""
    if os.path.lexists(name) or glob.escape(name) == name:
        return [name]
    paths = sorted(filter(os.path.isfile, glob.glob(name)), key=lambda path: (skeleton(path), numbers_in(path)))
    if not paths:
        raise MpitempError(f"no file matches {option('replay', name)}.")
    return paths


def _parsed(group: str | Group) -> Group:
    from mpitemp.topology.selections import parse

    return parse(group) if isinstance(group, str) else group


def _refuse_unknown_names(options: Options) -> None:
    known = Options.__annotations__
    unknown = [name for name in options if name not in known]
    if not unknown:
        return
    from difflib import get_close_matches

    message = f"{unknown[0]!r} is not an option; the options are {', '.join(known)}."
    if alike := get_close_matches(unknown[0], known, 1):
        message += f" Did you mean {alike[0]!r}?"
    raise TypeError(message)


def _refuse_bad_values(options: Options) -> None:
    given: dict[str, Any] = dict(options)
    for name, choices in CHOICES.items():
        if given.get(name) is not None and given[name] not in choices:
            raise MpitempError(f"{name} cannot be {given[name]!r}.", f"Choose from {', '.join(map(str, choices))}.")
    if not isinstance(given.get("columns") or {}, Mapping):
        raise MpitempError(f"columns must be a dict by name, not {given['columns']!r}.")
    if given.get("whole_step") and given.get("finite_difference"):
        raise MpitempError(
            f"{option('whole_step', True)} and {option('finite_difference', True)} cannot be used together."
        )
    if given.get("step") == 0:
        raise MpitempError(f"{option('step')} cannot be 0.")
    extra = given.get("extra_dof") or 0
    if not isinstance(extra, Real) or not math.isfinite(extra):
        raise MpitempError(f"{option('extra_dof')} must be a number, not {extra!r}.")
    timestep = given.get("timestep")
    if timestep is not None and not 0 < timestep < math.inf:
        raise MpitempError(f"{option('timestep')} must be a positive number, not {timestep}.")
