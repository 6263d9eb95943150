"""--compute, --group and --lammps, which may name each other in any order."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from mpitemp.engines.lammps.commands.computes import Declared, compute_command
from mpitemp.engines.lammps.commands.definitions import HANDLERS, Definitions
from mpitemp.engines.lammps.input.words import Arguments, Command, Undefined, split, without_comment
from mpitemp.engines.lammps.state.stages import build_stage
from mpitemp.errors import MpitempError
from mpitemp.model.simulation import Counting, Simulation, Stage
from mpitemp.spec.computes import Compute, Temp, TempDrude
from mpitemp.spec.groups import Group
from mpitemp.spelling import option
from mpitemp.units import LAMMPS_STYLES, PICOSECOND

_SETTINGS = ("units", "dimension", "atom_style", "labelmap")


def _declared(compute: Compute) -> Declared:
    """A finished compute in the form of one that a flag declares."""
    command = Command(("compute", compute.id, compute.group, compute.style), option("computes"))
    return Declared(
        command, dynamic_dof=compute.dynamic_dof, extra_dof=compute.extra_dof, typed=compute, asked_for=True
    )


class Flags:
    """The computes, commands, groups and settings that the user gave, to be laid over those of the run."""

    def __init__(
        self,
        computes: Sequence[str | Compute] = (),
        commands: Sequence[str] = (),
        groups: Mapping[str, Group] | None = None,
        units: str | None = None,
        dimension: int | None = None,
    ) -> None:
        self.groups, self.units, self.dimension = groups or {}, units, dimension
        if "all" in self.groups:
            raise MpitempError("the group 'all' always holds every atom.", "Give the selection another name.")
        self._typed = [compute for compute in computes if isinstance(compute, Compute)]
        given = _parsed(commands, computes)
        self.commands = _settings_first(given)
        self.order = [_id_of(compute) for compute in computes]
        """The IDs of the `computes`, in the order in which their results are wanted."""

        declared = [command for command in given if command.name == "compute" and len(command.words) > 3]
        self.asked = _unique_ids([compute.id for compute in self._typed] + [command.words[1] for command in declared])
        """The IDs of all the computes that the user gave, in either way."""
        self._has_temperature = bool(self._typed) or any(Declared(command).is_temperature for command in declared)

    def over(self, simulation: Simulation) -> Simulation:
        """The simulation with the flags laid over it. It must have one stage, and come from no LAMMPS script or log."""
        (stage,) = simulation.stages
        definitions = Definitions(units=self.units, dimension=self.dimension or simulation.dimension)
        definitions.groups.update(stage.groups)
        if simulation.files or not self._has_temperature:
            definitions.computes.update({compute.id: _declared(compute) for compute in stage.computes})
        definitions, stuck = self.added_to(definitions)
        _raise_first(stuck.values())
        built = build_stage(definitions)
        _raise_first(built.left_out.values())
        own, per_ps = built.stage, _time_units_per_ps(definitions.units)
        run_timestep = None if stage.timestep is None else stage.timestep * per_ps
        merged = replace(
            own,
            constraints=stage.constraints + own.constraints,
            counting=self._counting(stage, own),
            masses={**stage.masses, **own.masses},
            timestep=own.timestep or run_timestep,
            start_time=stage.start_time * per_ps,
        )
        return replace(
            simulation,
            stages=(merged,),
            units=definitions.units,
            dimension=definitions.dimension,
            atom_style=definitions.atom_style,
            asked=self.asked,
            type_labels=definitions.atom_labels,
        )

    def _counting(self, of_run: Stage, with_flags: Stage) -> Counting:
        """How freedom is counted under the flags. The engine's own counts hold only for what they leave unchanged."""
        if of_run.counting.payers == "own":
            return with_flags.counting
        if with_flags.constraints:
            return replace(of_run.counting, stored={})
        unchanged = {
            compute.id
            for compute in with_flags.computes
            if compute in of_run.computes and compute.group not in self.groups
        }
        stored = {name: dof for name, dof in of_run.counting.stored.items() if name in unchanged}
        return replace(of_run.counting, stored=stored)

    def added_to(self, definitions: Definitions) -> tuple[Definitions, dict[Command, Undefined]]:
        """A copy of the definitions with the flags applied, and the flags' commands that name something undefined."""
        definitions = definitions.copy()
        definitions.from_flags, definitions.stages_ended = True, 0
        for name, group in self.groups.items():
            definitions.groups[name] = group
            definitions.counts.pop(name, None)
            definitions.dynamic_groups.pop(name, None)
        for compute in self._typed or self._defaults(definitions):
            definitions.computes[compute.id] = _declared(compute)
        stuck = _apply_in_any_order(self.commands, definitions)
        # The user's computes go last, in the order given.
        asked = {name: definitions.computes.pop(name) for name in self.order if name in definitions.computes}
        definitions.computes.update(asked)
        return definitions, stuck

    def _defaults(self, definitions: Definitions) -> list[Compute]:
        """If the user gave no temperature: one for the whole system, and one for each group that has none yet."""
        if self._has_temperature:
            return []
        taken = set(definitions.computes)
        taken.update(declared.command.words[2] for declared in definitions.computes.values() if declared.is_temperature)
        # A group is counted as the run counts its whole system.
        whole = definitions.computes.get("thermo_temp")
        style = TempDrude if whole and isinstance(whole.typed, TempDrude) else Temp
        wanted = [Temp("thermo_temp"), *(style(name, name) for name in self.groups)]
        return [replace(each, line=f"{each.id} {each.group} {each.style}") for each in wanted if each.id not in taken]


def _parsed(commands: Sequence[str], computes: Sequence[str | Compute]) -> list[Command]:
    """The lines of --lammps and --compute as commands. One that has no bearing on a temperature is refused."""
    given = [Command(words, option("lammps")) for line in commands if (words := split(without_comment(line)))]
    given += [compute_command(line, option("computes")) for line in computes if isinstance(line, str)]
    for command in given:
        if command.name not in HANDLERS:
            Arguments(command).refuse(
                f"{command.name} is not a command that bears on a temperature", f"Choose from {', '.join(HANDLERS)}."
            )
    return given


def _settings_first(commands: list[Command]) -> list[Command]:
    """The commands with the settings that hold for them all moved to the front."""
    first = list(_SETTINGS)
    # Several lattices can only mean "each for the commands after it". A single one is for them all.
    if [command.name for command in commands].count("lattice") == 1:
        first.append("lattice")
    return sorted(commands, key=lambda command: first.index(command.name) if command.name in first else len(first))


def _id_of(compute: str | Compute) -> str:
    return compute.id if isinstance(compute, Compute) else compute_command(compute, "").words[1]


def _unique_ids(names: list[str]) -> frozenset[str]:
    """The computes' IDs as a set. One that is given twice is refused."""
    for name in names:
        if name and names.count(name) > 1:
            raise MpitempError(f"two computes have the ID {name!r}.", "Give each its own.")
    return frozenset(names)


def _apply_in_any_order(commands: list[Command], definitions: Definitions) -> dict[Command, Undefined]:
    """Applies commands that may name what a later one defines. Returns those that name what none of them defines."""
    waiting = commands
    while True:
        stuck = {}
        for command in waiting:
            try:
                definitions.apply(command)
            except Undefined as problem:
                stuck[command] = problem
        if not stuck or len(stuck) == len(waiting):
            return stuck
        waiting = list(stuck)


def _raise_first(problems: Iterable[MpitempError]) -> None:
    """Raises the first of the problems, if there are any."""
    first = next(iter(problems), None)
    if first is not None:
        raise first


def _time_units_per_ps(units: str | None) -> float:
    """How many of a unit style's time units make a picosecond; 1 if there is no style, or it has no physical units."""
    si = LAMMPS_STYLES[units].si if units in LAMMPS_STYLES else None
    if si is None:
        return 1.0
    seconds = si[1]
    return PICOSECOND / seconds
