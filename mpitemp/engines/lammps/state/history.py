"""A simulation's commands in order, and the state at each of its runs."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from mpitemp.engines.lammps.commands import definitions
from mpitemp.engines.lammps.commands.definitions import DEFAULT_TIMESTEPS, Definitions
from mpitemp.engines.lammps.commands.dumps import Dump
from mpitemp.engines.lammps.commands.thermo import Thermo
from mpitemp.engines.lammps.commands.versions import version_of
from mpitemp.engines.lammps.input.variables import Variables
from mpitemp.engines.lammps.input.words import Arguments, Command, Unsupported, is_integer
from mpitemp.engines.lammps.state import box
from mpitemp.engines.lammps.state.box import BoxState
from mpitemp.engines.lammps.state.restart import latest, read_restart
from mpitemp.errors import warn
from mpitemp.spec.groups import Group, MoleculesOf, Union
from mpitemp.spec.regions import Moment

_THERMO_TEMP = Command(("compute", "thermo_temp", "all", "temp"), "built into LAMMPS")
_RUNS = ("run", "minimize", "minimize/kk", "temper", "neb", "prd", "tad", "hyper", "rerun")
_OPEN_ENDED = 2**62
"""The length of a minimisation that the log does not see the end of."""
_LOOP_TIME = re.compile(r"Loop time of .* for (\d+) steps with (\d+) atoms")


class AtomVersions(NamedTuple):
    """The counters `version`, `bonds_version` and `identity` of an `AtomHistory`, as they were at one time."""

    atoms: int
    bonds: int
    identity: int


@dataclass(frozen=True)
class Run:
    """A `run` or `minimize`. Runs share the objects that did not change between them."""

    command: Command
    definitions: Definitions
    thermo: Thermo
    system: BoxState
    """In its final state."""
    versions: AtomVersions
    steps: tuple[int, int] | None
    ramp_steps: tuple[int, int] | None
    start_time: float
    atoms: int | None
    continues: bool
    """It starts from the step at which the last run ended."""
    thermo_every: int | None
    dumps: list[Dump] = field(default_factory=list)


class History:
    def __init__(
        self,
        folder: Path,
        groups: Mapping[str, Group],
        units: str | None,
        dimension: int | None,
        logged: Sequence[Command] = (),
    ) -> None:
        """`units` and `dimension` hold until a command says otherwise.

        `logged` is what the log shows, where the commands come from its script: each run gets its output from there.
        """
        self._outputs = [command.output for command in reversed(logged) if command.name in _RUNS]
        self._outputs_agree = bool(self._outputs)
        self.commands_applied: set[tuple[str, ...]] = set()
        """The first two words of each."""
        self.folder = folder
        self.variables = Variables(self._keyword)
        self.runs: list[Run] = []
        self.all_dumps: dict[int, Dump] = {}
        self._given = Definitions(
            units,
            dimension,
            given_groups=groups,
            formulas=self.variables.formulas,
            value=self.variables.value,
            atom_formula=self.variables.atom_formula,
        )
        self._from_flags = units, dimension
        self.commands_seen = False
        self._echo_was_off = self._seen_from_start = False
        self._begin()
        for start in (command for command in logged[:1] if command.name == "clear"):
            self.clear(Arguments(start))

    @property
    def fits_outputs(self) -> bool:
        return self._outputs_agree and not self._outputs

    def _begin(self) -> None:
        self.system = BoxState(self._given.copy(), self.folder)
        self.definitions.stages_ended = len(self.runs)
        self.definitions.apply(_THERMO_TEMP)
        self.step: int | None = 0
        self._time = 0.0
        self._thermo = Thermo()
        self._thermo_every: int | None = 0
        self._dumps: dict[str, int] = {}
        self._written: list[Dump] = []
        self._continues = False
        self._as_run_left_it = False

    @property
    def definitions(self) -> Definitions:
        return self.system.definitions

    def apply(self, command: Command) -> None:
        name, arguments = command.name, Arguments(command)
        self.commands_applied.add(command.words[:2])
        self.commands_seen |= name in COMMANDS and len(command.words) > 1
        if name == "units" and self.system.has_box:  # only a new start of LAMMPS, appending to the log, allows this
            self.clear(arguments)
        try:
            if name == "group" and command.words[2:] == ("include", "molecule"):
                self.include_molecules(command)
            elif name == "fix" and command.words[3:5] == ("poems", "file"):
                self.definitions.apply(self.system.with_bodies_as_groups(command))
            elif name in definitions.HANDLERS:
                if name == "group" and command.words[2:] == ("static",):
                    self._stop_regions(command.words[1])
                self.definitions.apply(command)
            elif name in box.HANDLERS:
                self._as_run_left_it = False
                box.HANDLERS[name](self.system, arguments)
            elif name in _HANDLERS:
                _HANDLERS[name](self, arguments)
        except Unsupported as problem:
            warn(str(problem))
        picks_by_values = name == "group" and command.words[2:3] in (("variable",), ("static",))
        # A dump that goes on from the last run does not write that step again.
        unseen = picks_by_values and self.runs and self.runs[-1].dumps and not self._as_run_left_it
        if unseen or name in box.HANDLERS or name in ("velocity", "next"):
            self.system.atoms.alter_values(self.definitions, command)
        if name == "mass" and self.system.masses.unread and is_integer(command.words[1]):
            self.system.masses.unread.pop(int(command.words[1]), None)

    def include_molecules(self, command: Command) -> None:
        name, groups = command.words[1], self.definitions.groups
        before = groups.get(name)
        self.definitions.apply(command)
        if isinstance(before, Group):
            molecules = MoleculesOf(before, self.definitions.stages_ended)
            groups[name] = self.system.atoms.with_whole_molecules(before) or Union((before, molecules))
            self.definitions.follow_parents()

    def _stop_regions(self, group: str) -> None:
        """A dynamic group that is made static keeps the atoms that the last run left in it."""
        if not (self._continues and self.definitions.follow_variables and group in self.definitions.dynamic_groups):
            return
        from mpitemp.engines.lammps.state.following import as_left

        run = self.runs[-1]
        was, steps = run.definitions, run.steps
        if steps and group in was.dynamic_groups and steps[1] % was.dynamic_groups[group] == 0:
            start = Moment(
                steps[0], run.start_time, was.timestep, steps[0], run.ramp_steps or steps, was.dimension or 3
            )
            self.definitions.groups[group] = as_left(was.groups[group], start.later(steps[1]))

    def doubt(self, problem: Unsupported) -> None:
        self.definitions.doubt = self.definitions.doubt or problem

    def lose_step(self) -> None:
        self.step = None

    def _keyword(self, name: str) -> float | None:
        """A thermo keyword's value, where it follows from the commands so far."""
        state: dict[str, float | None] = {"step": self.step, "dt": self.definitions.timestep}
        state["time"] = None if self.step is None else self._time
        state["atoms"] = state["count(all)"] = self.system.atoms.count
        spacing, lengths = self.definitions.spacing, []
        for index, (axis, (lower, upper)) in enumerate(zip("xyz", self.definitions.cell.spans, strict=True)):
            lengths.append(None if lower is None or upper is None else upper - lower)
            state.update({f"{axis}lo": lower, f"{axis}hi": upper, f"l{axis}": lengths[-1]})
            state[f"{axis}lat"] = None if isinstance(spacing, Unsupported) else spacing[index]
        sides = [length for length in lengths[: self.definitions.dimension] if length is not None]
        state["vol"] = math.prod(sides) if len(sides) == self.definitions.dimension else None
        value = state.get(name)
        return None if value is None else float(value)

    def clear(self, arguments: Arguments | None = None) -> None:
        """Start afresh, from LAMMPS's defaults."""
        self._seen_from_start = True
        if arguments is not None and (banner := arguments.command.reply(r"^LAMMPS \(.*")):
            self._given.version = version_of(banner[0])
        self._given = replace(
            self._given, units="lj", dimension=3, atom_style="atomic", timestep=DEFAULT_TIMESTEPS["lj"]
        )
        self._begin()

    def reset_timestep(self, arguments: Arguments) -> None:
        before, self.step, self._continues = self.step, None, False
        self.step = arguments.integer("the step", least=0)
        forward = before is not None and self.step >= before
        self._time = self._time + (self.step - (before or 0)) * (self.definitions.timestep or 0) if forward else 0.0
        if arguments.accept("time"):
            self._time = arguments.number("the time")

    def read_restart(self, arguments: Arguments) -> None:
        restart = read_restart(latest(self.folder / arguments.peek()))
        self.system.restore(arguments.command, restart)
        self.step, self._time = (restart.step, restart.time) if restart else (None, 0.0)
        if restart is None:
            # The file overrode the defaults, though commands before it most likely agreed with it.
            units, dimension = self._from_flags
            self.definitions.units = units if self.definitions.units == "lj" else self.definitions.units
            self.definitions.dimension = dimension if self.definitions.dimension == 3 else self.definitions.dimension
            self.definitions.timestep = self.definitions.atom_style = None
            raise arguments.command.unsupported(
                "the file is missing or unreadable, so its units, dimension, masses and groups need flags"
            )

    def read_dump(self, arguments: Arguments) -> None:
        self.system.read_dump(arguments)
        words = arguments.command.words
        if "timestep no" not in " ".join(words):
            self.reset_timestep(Arguments(Command(words[:3], arguments.command.where), 2))

    def write_data(self, arguments: Arguments) -> None:
        self.system.write_data(arguments, self.step)

    def change_folder(self, arguments: Arguments) -> None:
        if arguments.accept("cd"):
            self.folder = self.system.folder = self.folder / arguments.word("a folder")

    def start_kim(self, arguments: Arguments) -> None:
        """`kim init MODEL UNITS` stands in for `units`."""
        if arguments.command.name == "kim_init" or arguments.accept("init"):
            arguments.skip()
            self.definitions.set_units(arguments)
            if arguments.accept("unit_conversion_mode"):
                self.definitions.units = self.definitions.timestep = None  # the model's own, which its log shows

    def change_velocities(self, arguments: Arguments) -> None:
        self._as_run_left_it = False

    def echo(self, arguments: Arguments) -> None:
        if arguments.command.output is not None and arguments.peek() in ("none", "screen"):
            self._echo_was_off = True
            raise arguments.command.unsupported(
                "the commands after it are not in the log, and may bear on temperatures"
            )

    def log(self, arguments: Arguments) -> None:
        if arguments.command.output is not None:  # A log shows it only where the one that it names is missing.
            raise arguments.command.unsupported(
                "the commands up to the next `log` are in no log that is here, and may bear on temperatures"
            )

    def thermo(self, arguments: Arguments) -> None:
        self._thermo_every = int(arguments.peek()) if arguments.peek().isdecimal() else None

    def thermo_style(self, arguments: Arguments) -> None:
        thermo = Thermo.styled(arguments)
        self._thermo = self._thermo if thermo == self._thermo else thermo

    def thermo_modify(self, arguments: Arguments) -> None:
        self._thermo = self._thermo.modified(arguments)
        if "every" in arguments.command.words:
            self._thermo_every = None

    def dump(self, arguments: Arguments) -> None:
        if dump := Dump.parse(arguments.command, len(self.all_dumps), self.folder, self.definitions.atom_types):
            self.all_dumps[dump.serial] = dump = replace(dump, aliases=self._aliases(dump.layout.keywords))
            if arguments.command.name == "dump":
                self._dumps[arguments.peek()] = dump.serial
            else:
                (self.runs[-1].dumps if self._as_run_left_it else self._written).append(dump)

    def dump_modify(self, arguments: Arguments) -> None:
        serial = self._dumps.get(arguments.word("a dump's ID"))
        if serial is not None:
            self.all_dumps[serial] = self.all_dumps[serial].modified(arguments, self.definitions.atom_types)

    def undump(self, arguments: Arguments) -> None:
        self._dumps.pop(arguments.peek(), None)

    def _aliases(self, keywords: Sequence[str]) -> tuple[tuple[str, str], ...]:
        return tuple((word, meaning) for word in keywords if (meaning := self.variables.alias(word)) != word)

    def run(self, arguments: Arguments) -> None:
        command = arguments.command
        if self._outputs:
            command = replace(command, output=self._outputs.pop())
        if command.output is not None and self._set_up_is_missing(command):
            reason = "the commands that lead up to this run are not there; give the script, or the log that has them"
            self.doubt(command.unsupported(reason))
        if (aliases := self._aliases(self._thermo.layout.keywords)) != self._thermo.aliases:
            self._thermo = replace(self._thermo, aliases=aliases)
        ended = _LOOP_TIME.match(command.output[-1]) if command.output else None
        steps = self._steps(command, int(ended[1]) if ended else None)
        if ended and command.name == "run" and command.words[1:2] != (ended[1],) and "upto" not in command.words:
            self._outputs_agree &= any(fix.style == "halt" for fix in self.definitions.fixes.values())
        self.system.start_run()
        self.record(command, steps, int(ended[2]) if ended else None)
        self.system.end_run(int(ended[2]) if ended else None)
        if steps and not command.name.startswith("minimize"):
            self._time += (steps[1] - steps[0]) * (self.definitions.timestep or 0)
        self.step = steps[1] if steps and steps[1] < _OPEN_ENDED else None
        self.definitions.stages_ended += 1
        self._continues = self._as_run_left_it = True

    def _set_up_is_missing(self, run: Command) -> bool:
        if self._echo_was_off:
            return not self.system.has_box or len(run.words) == 1
        return not (self.system.has_box or self._seen_from_start)

    def _steps(self, command: Command, taken: int | None) -> tuple[int, int] | None:
        first = self.step
        # The count of steps is trusted unless a restart, or a command that we don't know, may have moved it.
        if command.output is not None and (logged := self._thermo.first_step(command.output)) is not None:
            first = logged
            self._time += (first - (first if self.step is None else self.step)) * (self.definitions.timestep or 0)
        words = command.words
        if taken is None and words[0] == "run" and len(words) > 1 and is_integer(words[1]) and first is not None:
            taken = int(words[1]) - (first if "upto" in words else 0)
            if command.output is None and any(fix.style == "halt" for fix in self.definitions.fixes.values()):
                taken = None
        elif taken is None and command.output is not None:
            taken = _OPEN_ENDED
        self._continues &= first == self.step
        return None if first is None or taken is None else (first, first + taken)

    def record(self, command: Command, steps: tuple[int, int] | None, atoms: int | None) -> None:
        ramp = steps and _ramp_steps(command, steps)
        self.definitions.renew_dynamic_groups()
        frozen = self.definitions.copy()
        frozen.stages_ended, frozen.value = 0, self.variables.constant
        if frozen.follow_variables:
            from mpitemp.engines.lammps.state.following import bind_for_run

            bind_for_run(frozen, command)
        if self.runs and frozen == self.runs[-1].definitions:
            frozen = self.runs[-1].definitions
        dumps = [*self._written, *(self.all_dumps[serial] for serial in self._dumps.values())]
        versions = AtomVersions(self.system.atoms.version, self.system.atoms.bonds_version, self.system.atoms.identity)
        self._written = []
        self.runs.append(
            Run(
                command,
                frozen,
                self._thermo,
                self.system,
                versions,
                steps,
                ramp,
                self._time,
                atoms,
                self._continues,
                self._thermo_every,
                dumps,
            )
        )

    def finish(self, where: str) -> None:
        """A script with no run, or a snapshot written after the last, still has definitions to apply."""
        if not self.runs or self._written:
            steps = (self.step, self.step) if self.runs and self.step is not None else None
            self._continues = False
            self.record(Command(("run",), where), steps, None)


def _ramp_steps(run: Command, steps: tuple[int, int]) -> tuple[int, int] | None:
    """The steps that fixes ramp over, if `start`, `stop` or an early halt makes them differ from the run's."""
    options, length = dict(pairwise(run.words[2:])), "".join(run.words[1:2])
    planned = steps[1]
    if run.name == "run" and is_integer(length) and "every" not in options:
        planned = int(length) + (0 if "upto" in run.words else steps[0])
    elif run.name.startswith("minimize") and is_integer(iterations := "".join(run.words[3:4])):
        planned = steps[0] + int(iterations)
    start, stop = options.get("start", str(steps[0])), options.get("stop", str(planned))
    ramp = (int(start), int(stop)) if is_integer(start) and is_integer(stop) else steps
    return None if ramp == steps else ramp


_HANDLERS: dict[str, Callable[[History, Arguments], object]] = {
    "clear": History.clear,
    "reset_timestep": History.reset_timestep,
    "read_restart": History.read_restart,
    "write_data": History.write_data,
    "shell": History.change_folder,
    "velocity": History.change_velocities,
    "echo": History.echo,
    "log": History.log,
    **dict.fromkeys(("kim", "kim_init"), History.start_kim),
    "thermo": History.thermo,
    "thermo_style": History.thermo_style,
    "thermo_modify": History.thermo_modify,
    "dump_modify": History.dump_modify,
    "undump": History.undump,
    "read_dump": History.read_dump,
    "variable": lambda history, arguments: history.variables.define(arguments.command.words),
    "next": lambda history, arguments: history.variables.advance(arguments.command.words[1:]),
    **dict.fromkeys(("dump", "write_dump"), History.dump),
    **dict.fromkeys(_RUNS, History.run),
}
COMMANDS = frozenset({*definitions.HANDLERS, *box.HANDLERS, *_HANDLERS})
"""Those that can bear on a temperature."""
