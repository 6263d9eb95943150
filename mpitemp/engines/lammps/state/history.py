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
from mpitemp.engines.lammps.commands.layout import PrintLayout
from mpitemp.engines.lammps.commands.thermo import Thermo
from mpitemp.engines.lammps.commands.versions import version_of
from mpitemp.engines.lammps.input.variables import Variables
from mpitemp.engines.lammps.input.words import Arguments, Command, Unsupported, is_integer
from mpitemp.engines.lammps.settings import Gap, Unfollowed, unfollowed_in_command
from mpitemp.engines.lammps.state import box
from mpitemp.engines.lammps.state.box import BoxState
from mpitemp.engines.lammps.state.clock import SimulatedTime
from mpitemp.engines.lammps.state.restart import find_restart
from mpitemp.errors import Doubt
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
    """The simulation that the run is part of. Later commands go on changing it, so it is seen in its final state."""
    versions: AtomVersions
    steps: tuple[int, int] | None
    """The first and last step, if they are known."""
    ramp_steps: tuple[int, int] | None
    """The steps that fixes ramp over, where those differ from `steps`."""
    start_time: float | None
    """The time at the first step, if it is known."""
    atoms: int | None
    """How many atoms the log counts at the end of the run."""
    continues: bool
    """True if it starts from the step at which the run before ended."""
    thermo_every: int | None
    """The steps between rows of thermo output, if that is fixed; 0 for just the first and the last."""
    unfollowed: tuple[Unfollowed, ...]
    """What is unknown or not reproduced in the commands up to this one. Fixes are not among them."""
    doubts: tuple[Doubt, ...]
    """The commands up to this one that are known, but that could not be followed."""
    dumps: list[Dump] = field(default_factory=list)


class History:
    """Follows a simulation one command at a time, and records a `Run` for each command that runs it."""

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
        """The first two words of each command so far."""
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
        self._step_after_restart: int | None = None
        """The step at which the log shows the simulation to go on after the `read_restart` that is being applied."""
        self.commands_seen = False
        self._echo_was_off = self._seen_from_start = False
        self._begin()
        if logged and logged[0].name == "clear":
            self.clear(Arguments(logged[0]))

    @property
    def fits_outputs(self) -> bool:
        """Whether the script's runs match the log's, in number and in length."""
        return self._outputs_agree and not self._outputs

    def _begin(self) -> None:
        """Sets up the state of a new simulation, which has no box yet."""
        self.system = BoxState(self._given.copy(), self.folder)
        self.definitions.stages_ended = len(self.runs)
        self.definitions.apply(_THERMO_TEMP)
        self.step: int | None = 0
        self._clock = SimulatedTime()
        self._thermo = Thermo()
        self._thermo_every: int | None = 0
        self._dumps: dict[str, int] = {}
        self._snapshots: list[Dump] = []
        """The `write_dump` commands that show the start of the next run."""
        self._unfollowed: dict[str, Unfollowed] = {}
        """The first command of each subject."""
        self._doubts: dict[tuple[str, ...], Doubt] = {}
        """By the words of the command, so that a loop adds each only once."""
        self._continues = False
        self._as_run_left_it = False
        """True while no command has changed the atoms or their velocities since the last run."""

    @property
    def definitions(self) -> Definitions:
        return self.system.definitions

    def follow_log(self, commands: Sequence[Command]) -> None:
        """Carries out all the commands of a log."""
        for index, command in enumerate(commands):
            if command.name == "read_restart":
                self._step_after_restart = _next_logged_step(commands[index + 1 :])
            self.apply(command)

    def apply(self, command: Command) -> None:
        """Carries out one command. One that cannot be followed casts a doubt on the runs after it."""
        name = command.name
        self.commands_applied.add(command.words[:2])
        if name in COMMANDS and len(command.words) > 1:
            self.commands_seen = True
        if name == "units" and self.system.has_box:  # only a new start of LAMMPS, appending to the log, allows this
            self.clear(Arguments(command))
        try:
            self._dispatch(command)
        except Unsupported as problem:
            self._doubts.setdefault(command.words, Doubt(problem.problem, problem.remedy))
        for found in unfollowed_in_command(command):
            self._unfollowed.setdefault(found.subject, found)
        if self._hides_picked_values(command):
            self.system.atoms.alter_values(self.definitions, command)
        if name == "mass" and self.system.masses.unread and is_integer(command.words[1]):
            self.system.masses.unread.pop(int(command.words[1]), None)

    def _dispatch(self, command: Command) -> None:
        """Hands the command to the definitions, to the box, or to a method of this class."""
        name = command.name
        if name == "group" and command.words[2:] == ("include", "molecule"):
            self.include_molecules(command)
        elif name == "group" and command.words[2:] == ("static",):
            self._stop_regions(command.words[1])
            self.definitions.apply(command)
        elif name == "fix" and command.words[3:5] == ("poems", "file"):
            self.definitions.apply(self.system.with_bodies_as_groups(command))
        elif name == "timestep":
            self._advance_time(0)  # The steps so far were of the old length.
            self.definitions.apply(command)
        elif name in definitions.HANDLERS:
            self.definitions.apply(command)
        elif name in box.HANDLERS:
            self._as_run_left_it = False
            box.HANDLERS[name](self.system, Arguments(command))
        elif name in _HANDLERS:
            _HANDLERS[name](self, Arguments(command))

    def _hides_picked_values(self, command: Command) -> bool:
        """Whether, after this command, no frame shows the values by which groups were picked since the last run."""
        if command.name in box.HANDLERS or command.name in ("velocity", "next"):
            return True
        if command.name != "group" or command.word_at(2) not in ("variable", "static"):
            return False
        # A dump that goes on from the last run does not write that step again.
        return bool(self.runs and self.runs[-1].dumps) and not self._as_run_left_it

    def include_molecules(self, command: Command) -> None:
        """Carries out `group ID include molecule`, which adds the rest of each molecule with an atom in the group."""
        name, groups = command.words[1], self.definitions.groups
        before = groups.get(name)
        self.definitions.apply(command)
        if isinstance(before, Group):
            molecules = MoleculesOf(before, self.definitions.stages_ended)
            groups[name] = self.system.atoms.with_whole_molecules(before) or Union((before, molecules))
            self.definitions.follow_parents()

    def _stop_regions(self, group: str) -> None:
        """Stops a dynamic group's moving regions where the last run left them, before the group is made static."""
        if not (self._continues and self.definitions.follow_variables and group in self.definitions.dynamic_groups):
            return
        from mpitemp.engines.lammps.state.following import as_left

        run = self.runs[-1]
        was = run.definitions
        if run.steps is None or run.start_time is None or group not in was.dynamic_groups:
            return
        first, last = run.steps
        if last % was.dynamic_groups[group] == 0:  # The group was updated at the last step.
            start = Moment(first, run.start_time, was.timestep, first, run.ramp_steps or run.steps, was.dimension or 3)
            self.definitions.groups[group] = as_left(was.groups[group], start.later(last))

    def doubt(self, problem: Unsupported) -> None:
        """Puts every later temperature in doubt. The first reason is the one that is kept."""
        self.definitions.doubt = self.definitions.doubt or problem

    def lose_step(self) -> None:
        """Notes that the current step is not known."""
        self.step = None

    def _keyword(self, name: str) -> float | None:
        """A thermo keyword's value, where it follows from the commands so far."""
        values = {
            "step": self.step,
            "dt": self.definitions.timestep,
            "time": None if self.step is None else self._clock.now(self.definitions.timestep),
            "atoms": self.system.atoms.count,
            "count(all)": self.system.atoms.count,
            **_box_keywords(self.definitions),
        }
        value = values.get(name)
        return None if value is None else float(value)

    def clear(self, arguments: Arguments | None = None) -> None:
        """Starts a new simulation from LAMMPS's defaults. A log's banner, if there is one, gives the version."""
        self._seen_from_start = True
        if arguments is not None and (banner := arguments.command.reply(r"^LAMMPS \(.*")):
            self._given.version = version_of(banner[0])
        self._given = replace(
            self._given, units="lj", dimension=3, atom_style="atomic", timestep=DEFAULT_TIMESTEPS["lj"]
        )
        self._begin()

    def reset_timestep(self, arguments: Arguments) -> None:
        """Sets the step. The time moves on with it, or goes back to 0 if the step goes back, unless it is given."""
        before = self.step
        self.step, self._continues = None, False
        self.step = arguments.integer("the step", least=0)
        if before is None:
            self._clock.set(0.0 if self.step == 0 else None)
        elif self.step >= before:
            self._advance_time(self.step - before)
        else:
            self._clock.set(0.0)
        if arguments.accept("time"):
            self._clock.set(arguments.number("the time"))

    def _advance_time(self, steps: int) -> None:
        self._clock.advance(steps, self.definitions.timestep)

    def read_restart(self, arguments: Arguments) -> None:
        """Takes the state from a restart file. If that cannot be read, forgets what it would have set."""
        restart, suspicion = find_restart(self.folder / arguments.peek(), self._step_after_restart)
        self.system.restore(arguments.command, restart)
        self.step, self._clock = None, SimulatedTime(None)
        is_at_hand = restart is not None and not suspicion
        step = restart.step if restart and is_at_hand else self._step_after_restart
        if step is not None and (saved := self._run_saved_in(arguments.peek(), step)):
            self.system.keep_atoms_of(saved.system)
            if not is_at_hand:
                self._go_on_from(saved, step)
                raise Unsupported(
                    "a restart file is missing or has been overwritten, so its job is taken to start with the masses "
                    "and groups that the job before ended with.",
                    "Keep each job's restart file. Or give logs that print step and temp.",
                )
        if restart and suspicion:
            self.step = restart.step if self._step_after_restart is None else self._step_after_restart
            raise Unsupported(
                f"{arguments.command.quoted} may have read another restart file: {suspicion}.",
                "Keep the one that it read. Or give a log that prints step, time and temp.",
            )
        if restart:
            self.step, self._clock = restart.step, SimulatedTime(restart.time, restart.steps_since)
            return
        # The file overrode the defaults, though commands before it most likely agreed with it.
        units, dimension = self._from_flags
        if self.definitions.units == "lj":
            self.definitions.units = units
        if self.definitions.dimension == 3:
            self.definitions.dimension = dimension
        self.definitions.timestep = self.definitions.atom_style = None
        arguments.unsupported(
            "the file is missing or unreadable, so its units, dimension, masses and groups need flags"
        )

    def name_restarts(self, arguments: Arguments) -> None:
        """Notes the files that a `restart` or a `write_restart` writes."""
        self.system.restart_names.update(arguments.command.words[1:])

    def _run_saved_in(self, name: str, step: int) -> Run | None:
        """The last run, if its job wrote a restart file of this name, and the step is one of its own."""
        run = self.runs[-1] if self.runs else None
        if run is None or run.steps is None or not run.system.wrote_restart(name):
            return None
        first, last = run.steps
        return run if first < step <= last else None

    def _go_on_from(self, run: Run, step: int) -> None:
        """Takes what a restart file of this step would hold from the run that wrote it."""
        self.system.restore_from(run.system)
        assert run.steps is not None
        first, last = run.steps
        self.step = step
        if step == last:  # Where a file from within a run resumes the time, only the log shows.
            self._clock = SimulatedTime(run.start_time)
            self._clock.advance(step - first, None if run.definitions.has_fix("dt/reset") else run.definitions.timestep)

    def read_dump(self, arguments: Arguments) -> None:
        """Takes the atoms from a dump, and also the step unless the command says `timestep no`."""
        self.system.read_dump(arguments)
        words = arguments.command.words
        if "timestep no" not in " ".join(words):
            self.reset_timestep(Arguments(Command(words[:3], arguments.command.where), 2))

    def write_data(self, arguments: Arguments) -> None:
        self.system.write_data(arguments, self.step)

    def change_folder(self, arguments: Arguments) -> None:
        """Follows `shell cd`. Any other shell command is passed over."""
        if arguments.accept("cd"):
            self.folder = self.system.folder = self.folder / arguments.word("a folder")

    def start_kim(self, arguments: Arguments) -> None:
        """Sets the units from `kim init MODEL UNITS`, which stands in for a `units` command."""
        if arguments.command.name == "kim_init" or arguments.accept("init"):
            arguments.skip()
            self.definitions.set_units(arguments)
            if arguments.accept("unit_conversion_mode"):
                self.definitions.units = self.definitions.timestep = None  # the model's own, which its log shows

    def change_velocities(self, arguments: Arguments) -> None:
        """Notes that the velocities are no longer those with which the last run ended."""
        self._as_run_left_it = False

    def echo(self, arguments: Arguments) -> None:
        """Objects to an `echo` that keeps later commands out of the log."""
        if arguments.command.output is not None and arguments.peek() in ("none", "screen"):
            self._echo_was_off = True
            raise arguments.command.unsupported(
                "the commands after it are not in the log, and may bear on temperatures"
            )

    def log(self, arguments: Arguments) -> None:
        """Objects to a `log` command that sends later commands to a log which is missing."""
        if arguments.command.output is not None:  # A log shows it only where the one that it names is missing.
            raise arguments.command.unsupported(
                "the commands up to the next `log` are in no log that is here, and may bear on temperatures"
            )

    def thermo(self, arguments: Arguments) -> None:
        """Records the steps between rows of thermo output. A variable leaves them unknown."""
        self._thermo_every = int(arguments.peek()) if arguments.peek().isdecimal() else None

    def thermo_style(self, arguments: Arguments) -> None:
        """Starts the thermo settings afresh, with this style's columns."""
        thermo = Thermo.styled(arguments)
        if thermo != self._thermo:  # Runs with equal output share one object.
            self._thermo = thermo

    def thermo_modify(self, arguments: Arguments) -> None:
        """Changes the thermo settings. The keyword `every` leaves the steps between rows unknown."""
        self._thermo = self._thermo.modified(arguments)
        if "every" in arguments.command.words:
            self._thermo_every = None

    def dump(self, arguments: Arguments) -> None:
        """Records a `dump` or a `write_dump`."""
        dump = Dump.parse(arguments.command, len(self.all_dumps), self.folder, self.definitions.atom_types)
        if dump is None:
            return
        dump = replace(dump, aliases=self._aliases(dump.layout.keywords))
        self.all_dumps[dump.serial] = dump
        if arguments.command.name == "dump":
            self._dumps[arguments.peek()] = dump.serial
        elif self._as_run_left_it:  # The snapshot shows the end of the last run.
            self.runs[-1].dumps.append(dump)
        else:
            self._snapshots.append(dump)

    def dump_modify(self, arguments: Arguments) -> None:
        """Changes the dump with the given ID, if there is one."""
        serial = self._dumps.get(arguments.word("a dump's ID"))
        if serial is not None:
            self.all_dumps[serial] = self.all_dumps[serial].modified(arguments, self.definitions.atom_types)

    def undump(self, arguments: Arguments) -> None:
        self._dumps.pop(arguments.peek(), None)

    def _aliases(self, keywords: Sequence[str]) -> tuple[tuple[str, str], ...]:
        """The variables among the keywords that merely stand for another keyword, each with that keyword."""
        return tuple((word, meaning) for word in keywords if (meaning := self.variables.alias(word)) != word)

    def run(self, arguments: Arguments) -> None:
        """Records a `run`, `minimize` or the like, and moves the step, the time and the atoms on to its end."""
        command = arguments.command
        if self._outputs:
            command = replace(command, output=self._outputs.pop())
        if command.output is not None and self._set_up_is_missing(command):
            reason = "the commands that lead up to this run are not there; give the script, or the log that has them"
            self.doubt(command.unsupported(reason))
        aliases = self._aliases(self._thermo.layout.keywords)
        if aliases != self._thermo.aliases:
            self._thermo = replace(self._thermo, aliases=aliases)
        taken, atoms = _logged_end(command)
        if taken is not None and self._contradicts(command, taken):
            self._outputs_agree = False
        steps = self._steps(command, taken)
        if not command.name.startswith("minimize"):
            self._clock.steps_since = 0
        self._take_logged_time(command, row=0)

        self.system.start_run()
        self.record(command, steps, atoms)
        self.system.end_run(atoms)
        self._move_to_end(command, steps)
        if taken is not None and self._clock.summed is None:
            self._take_logged_time(command, row=-1)

    def _take_logged_time(self, run: Command, row: int) -> None:
        """Sets the clock by the first or the last row of a run's output, unless it agrees with that already."""
        printed = None if run.output is None else self._thermo.printed_time(run.output, row)
        if printed is None or not math.isfinite(printed.time):
            return
        counted = self._clock.now(self.definitions.timestep)
        if counted is None or not math.isclose(counted, printed.time, rel_tol=1e-12, abs_tol=printed.rounding):
            self._clock.set(printed.time)

    def _contradicts(self, run: Command, taken: int) -> bool:
        """Whether the steps that the log shows to be `taken` cannot be those of this command."""
        if run.name != "run" or "upto" in run.words or self.definitions.has_fix("halt"):
            return False
        return run.word_at(1) != str(taken)

    def _move_to_end(self, run: Command, steps: tuple[int, int] | None) -> None:
        """Sets the step, the time and the stage to what they are after the run."""
        self.step = None
        if steps:
            first, last = steps
            if run.name.startswith("minimize"):
                self._clock.steps_since += last - first
            else:
                self._advance_time(last - first)
            if last < _OPEN_ENDED:
                self.step = last
        self.definitions.stages_ended += 1
        self._continues = self._as_run_left_it = True

    def _set_up_is_missing(self, run: Command) -> bool:
        """Whether the log lacks the commands that come before this run."""
        if self._echo_was_off:
            return not self.system.has_box or len(run.words) == 1
        return not (self.system.has_box or self._seen_from_start)

    def _steps(self, command: Command, taken: int | None) -> tuple[int, int] | None:
        """A run's first and last step, if known. Where the log shows another first step, the time follows that."""
        first = self.step
        # The count of steps is trusted unless a restart, or a command that we don't know, may have moved it.
        logged = None if command.output is None else self._thermo.first_step(command.output)
        if logged is not None and logged != self.step:
            first, self._continues = logged, False
            if self.step is None:
                self._clock.set(None)
            else:
                self._advance_time(logged - self.step)
        if first is None:
            return None
        if taken is None:
            taken = self._planned_length(command, first)
        return None if taken is None else (first, first + taken)

    def _planned_length(self, command: Command, first: int) -> int | None:
        """How many steps a run takes whose end no log shows. None if that cannot be known."""
        is_logged = command.output is not None
        if command.name != "run" or not is_integer(command.word_at(1)):
            return _OPEN_ENDED if is_logged else None
        if not is_logged and self.definitions.has_fix("halt"):
            return None
        number = int(command.words[1])
        return number - first if "upto" in command.words else number

    def record(self, command: Command, steps: tuple[int, int] | None, atoms: int | None) -> None:
        """Adds a `Run` with the present state. `atoms` is the log's count at its end."""
        history = self.system.atoms
        run = Run(
            command,
            self._definitions_for(command),
            self._thermo,
            self.system,
            versions=AtomVersions(history.version, history.bonds_version, history.identity),
            steps=steps,
            ramp_steps=_ramp_steps(command, steps) if steps else None,
            start_time=self._clock.now(self.definitions.timestep),
            atoms=atoms,
            continues=self._continues,
            thermo_every=self._thermo_every,
            unfollowed=(*self._unfollowed.values(), *self._unfollowed_in_run(command)),
            doubts=tuple(self._doubts.values()),
            dumps=[*self._snapshots, *(self.all_dumps[serial] for serial in self._dumps.values())],
        )
        self.runs.append(run)
        self._snapshots = []

    def _unfollowed_in_run(self, run: Command) -> list[Unfollowed]:
        """The run itself, if it skips its set-up while atoms come or go."""
        skips_set_up = dict(pairwise(run.words)).get("pre") in ("no", "off", "false", "0")
        if skips_set_up and (self.system.atoms.left or box.inserts_atoms(self.definitions)):
            return [Unfollowed("run with pre no", run.where, Gap("keeps an earlier run's count of the atoms"))]
        return []

    def _definitions_for(self, run: Command) -> Definitions:
        """A copy of the definitions as this run sees them. It is the last run's own object if nothing has changed."""
        self.definitions.renew_dynamic_groups()
        frozen = self.definitions.copy()
        frozen.stages_ended, frozen.value = 0, self.variables.constant
        if frozen.follow_variables:
            from mpitemp.engines.lammps.state.following import bind_for_run

            bind_for_run(frozen, run)
        if self.runs and frozen == self.runs[-1].definitions:
            return self.runs[-1].definitions
        return frozen

    def finish(self, where: str) -> None:
        """Records a run of no steps if there was no run, or if a snapshot was written after the last one."""
        if not self.runs or self._snapshots:
            steps = (self.step, self.step) if self.runs and self.step is not None else None
            self._continues = False
            self.record(Command(("run",), where), steps, None)


def _next_logged_step(commands: Sequence[Command]) -> int | None:
    """The step at which the first run among a log's commands begins, if it prints that and nothing sets it before."""
    for command in commands:
        if command.name in ("reset_timestep", "read_dump", "rerun", "clear"):
            return None
        if command.name in _RUNS and command.output:
            # Beside a second keyword, the step is looked for by its heading.
            return Thermo(PrintLayout(("step", "*"))).first_step(command.output)
    return None


def _logged_end(run: Command) -> tuple[int | None, int | None]:
    """The steps taken and the atoms left, from the last line of a run's output. Both are None if it has not ended."""
    ended = _LOOP_TIME.match(run.output[-1]) if run.output else None
    if ended is None:
        return None, None
    return int(ended[1]), int(ended[2])


def _box_keywords(definitions: Definitions) -> dict[str, float | None]:
    """The thermo keywords of the box and the lattice, such as xlo, lx, xlat and vol. None stands for unknown."""
    values: dict[str, float | None] = {}
    spacing, lengths = definitions.spacing, []
    for index, axis in enumerate("xyz"):
        lower, upper = definitions.cell.spans[index]
        length = None if lower is None or upper is None else upper - lower
        values.update({f"{axis}lo": lower, f"{axis}hi": upper, f"l{axis}": length})
        values[f"{axis}lat"] = None if isinstance(spacing, Unsupported) else spacing[index]
        lengths.append(length)
    sides = [length for length in lengths[: definitions.dimension] if length is not None]
    values["vol"] = math.prod(sides) if len(sides) == definitions.dimension else None
    return values


def _ramp_steps(run: Command, steps: tuple[int, int]) -> tuple[int, int] | None:
    """The steps that fixes ramp over, if `start`, `stop` or an early halt makes them differ from the run's."""
    first, planned_last = steps
    options = dict(pairwise(run.words[2:]))
    if run.name == "run" and is_integer(run.word_at(1)) and "every" not in options:
        number = int(run.words[1])
        planned_last = number if "upto" in run.words else first + number
    elif run.name.startswith("minimize") and is_integer(run.word_at(3)):
        planned_last = first + int(run.words[3])
    start, stop = options.get("start", str(first)), options.get("stop", str(planned_last))
    if not (is_integer(start) and is_integer(stop)):
        return None
    ramp = int(start), int(stop)
    return None if ramp == steps else ramp


_HANDLERS: dict[str, Callable[[History, Arguments], object]] = {
    "clear": History.clear,
    "reset_timestep": History.reset_timestep,
    "read_restart": History.read_restart,
    "write_data": History.write_data,
    **dict.fromkeys(("restart", "write_restart"), History.name_restarts),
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
"""The names of the commands that can bear on a temperature."""
