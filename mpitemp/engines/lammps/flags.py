"""--compute, --group and --lammps, which may name each other in any order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from mpitemp.engines.lammps.commands.computes import Declared, compute_command
from mpitemp.engines.lammps.commands.definitions import HANDLERS, Definitions
from mpitemp.engines.lammps.input.words import Arguments, Command, Undefined, split, without_comment
from mpitemp.engines.lammps.state.stages import build_stage
from mpitemp.errors import MpitempError
from mpitemp.model.simulation import Simulation
from mpitemp.spec.computes import Compute, Temp, TempDrude
from mpitemp.spec.groups import Group
from mpitemp.units import LAMMPS_STYLES, PICOSECOND

_SETTINGS = ("units", "dimension", "atom_style", "labelmap")


def _declared(compute: Compute) -> Declared:
    command = Command(("compute", compute.id, compute.group, compute.style), "--compute")
    return Declared(
        command, dynamic_dof=compute.dynamic_dof, extra_dof=compute.extra_dof, typed=compute, asked_for=True
    )


class Flags:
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
        given = [Command(words, "--lammps") for line in commands if (words := split(without_comment(line)))]
        given += [compute_command(line, "--compute") for line in computes if isinstance(line, str)]
        for command in given:
            if command.name not in HANDLERS:
                Arguments(command).refuse(
                    f"{command.name} is not a command that bears on a temperature",
                    f"Choose from {', '.join(HANDLERS)}.",
                )
        # Several lattices can only mean "each for the commands after it". A single one is for them all.
        first = (*_SETTINGS, "lattice") if sum(command.name == "lattice" for command in given) == 1 else _SETTINGS
        self.commands = sorted(given, key=lambda each: first.index(each.name) if each.name in first else len(first))

        declared = [command for command in given if command.name == "compute" and len(command.words) > 3]
        self.order = [each.id if isinstance(each, Compute) else compute_command(each, "").words[1] for each in computes]
        names = [compute.id for compute in self._typed] + [command.words[1] for command in declared]
        if repeated := next((name for name in names if names.count(name) > 1), None):
            raise MpitempError(f"two computes have the ID {repeated!r}.", "Give each its own.")
        self.asked = frozenset(names)
        self._has_temperature = bool(self._typed) or any(Declared(command).is_temperature for command in declared)

    def over(self, simulation: Simulation) -> Simulation:
        """For a simulation of one stage that no script or log describes."""
        (stage,) = simulation.stages
        definitions = Definitions(units=self.units, dimension=self.dimension or simulation.dimension)
        definitions.groups.update(stage.groups)
        for compute in stage.computes if simulation.files or not self._has_temperature else ():
            definitions.computes[compute.id] = _declared(compute)
        definitions, stuck = self.added_to(definitions)
        for problem in stuck.values():
            raise problem
        built = build_stage(definitions)
        for reason in built.left_out.values():
            raise reason
        own, style = built.stage, definitions.units or ""
        si = LAMMPS_STYLES[style].si if style in LAMMPS_STYLES else None
        per_ps = PICOSECOND / si[1] if si else 1.0
        counting = stage.counting
        if counting.payers == "own":
            counting = own.counting
        else:
            # The engine's count is of its own computes, on its own groups and constraints.
            unchanged = {each.id for each in own.computes if each in stage.computes and each.group not in self.groups}
            stored = {name: dof for name, dof in counting.stored.items() if name in unchanged and not own.constraints}
            counting = replace(counting, stored=stored)
        merged = replace(
            own,
            constraints=stage.constraints + own.constraints,
            counting=counting,
            masses={**stage.masses, **own.masses},
            timestep=own.timestep or (stage.timestep and stage.timestep * per_ps),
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

    def added_to(self, definitions: Definitions) -> tuple[Definitions, dict[Command, Undefined]]:
        """A copy with the flags applied, and the commands that name something which is not there."""
        definitions = definitions.copy()
        definitions.from_flags, definitions.stages_ended = True, 0
        for name, group in self.groups.items():
            definitions.groups[name] = group
            definitions.counts.pop(name, None)
            definitions.dynamic_groups.pop(name, None)
        for compute in self._typed or self._defaults(definitions):
            definitions.computes[compute.id] = _declared(compute)
        waiting = self.commands
        while True:
            stuck = {}
            for command in waiting:
                try:
                    definitions.apply(command)
                except Undefined as problem:
                    stuck[command] = problem
            if len(stuck) in (0, len(waiting)):
                break
            waiting = list(stuck)
        asked = {name: definitions.computes.pop(name) for name in self.order if name in definitions.computes}
        definitions.computes.update(asked)
        return definitions, stuck

    def _defaults(self, definitions: Definitions) -> list[Compute]:
        if self._has_temperature:
            return []
        taken = {*definitions.computes}
        for declared in definitions.computes.values():
            taken.update(declared.command.words[2:3] if declared.is_temperature else ())
        # A group is counted as the run counts its whole system.
        whole = definitions.computes.get("thermo_temp")
        style = TempDrude if whole and isinstance(whole.typed, TempDrude) else Temp
        wanted = [Temp("thermo_temp"), *(style(name, name) for name in self.groups)]
        return [replace(each, line=f"{each.id} {each.group} {each.style}") for each in wanted if each.id not in taken]
