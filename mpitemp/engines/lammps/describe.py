"""A script or a log, with the flags added to each of its runs."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import get_args

from mpitemp.engines.lammps.commands.computes import DIPOLES
from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.dumps import Dump, DumpContents, writers
from mpitemp.engines.lammps.commands.thermo import Printed
from mpitemp.engines.lammps.data.choice import choose_data_file, molecule_sources, shows_atoms
from mpitemp.engines.lammps.flags import Flags
from mpitemp.engines.lammps.input.hidden import from_script, hides_commands
from mpitemp.engines.lammps.input.log import is_log, log_commands
from mpitemp.engines.lammps.input.script import Script
from mpitemp.engines.lammps.input.words import Command, Undefined, Unsupported
from mpitemp.engines.lammps.reported import reported
from mpitemp.engines.lammps.state.coverage import shortfall
from mpitemp.engines.lammps.state.history import COMMANDS, History, Run
from mpitemp.engines.lammps.state.stages import build_stage
from mpitemp.engines.lammps.state.written import describe_dump, types_from_data, without_merged_types
from mpitemp.engines.registry import RunFile
from mpitemp.errors import MpitempError, note, warn
from mpitemp.model.conditions import Conditions
from mpitemp.model.simulation import Fact, Simulation, Stage
from mpitemp.model.timeline import Stretch
from mpitemp.textfile import read_text


@dataclass(frozen=True)
class _Outcome:
    """What a run's definitions come to, with the flags, for one dump."""

    stage: Stage
    definitions: Definitions
    contents: DumpContents
    left_out: dict[str, Unsupported]
    stuck: dict[Command, Undefined]


def describe(files: Sequence[RunFile], flags: Flags, paths: Sequence[Path]) -> Simulation:
    """`paths` are the trajectory's. A log shows all that its script does, and so is preferred."""
    logs, scripts, given = (
        [file.path for file in files if file.kind == kind] for kind in ("log", "script", "data file")
    )
    if len(logs or scripts) != 1:
        raise MpitempError("a LAMMPS replay needs one log, or else one script.", "Give a data file alone with --top.")
    (source,) = logs or scripts
    history = history_of(source, flags, scripts if logs else ())
    runs = history.runs
    serials = writers(history.all_dumps.values(), paths)
    dumps = [next((dump for dump in run.dumps if dump.serial in serials), None) for run in runs]
    written = [index for index, dump in enumerate(dumps) if dump] or list(range(len(runs)))

    has_data = bool(given) or shows_atoms([runs[index] for index in written])

    def shows_start(index: int) -> bool:
        steps, dump = runs[index].steps, dumps[index] or (dumps[index - 1] if index and runs[index].continues else None)
        return dump is not None and (steps is None or dump.irregular or steps[0] % (dump.every or 1) == 0)

    outcomes: list[_Outcome] = []
    for index, run in enumerate(runs):
        before = runs[index - 1]
        alike = index and run.definitions is before.definitions and run.thermo is before.thermo
        alike = alike and dumps[index] is dumps[index - 1] and run.atoms == before.atoms
        outcomes.append(
            outcomes[-1] if alike else _outcome(run, dumps[index], flags, outcomes[-1:], has_data, shows_start)
        )
    stages = tuple(
        replace(
            outcome.stage,
            atoms=run.atoms,
            steps=run.steps,
            ramp_steps=run.ramp_steps,
            start_time=run.start_time if run.steps else 0.0,
        )
        for run, outcome in zip(runs, outcomes, strict=True)
    )
    used = list({id(outcomes[index]): outcomes[index] for index in written}.values())
    _report(source, used)
    data = choose_data_file([runs[index] for index in written], [outcome.stage for outcome in used])
    last = used[-1].definitions
    stages = _with_masses_of_potentials(
        stages, runs[written[-1]], data is not None and data.command.name == "write_data"
    )
    names = {quantity: name for outcome in used for quantity, name in outcome.contents.names.items()}
    dumping = [(runs[index], dump) for index in written if (dump := dumps[index])]
    styles = {id(outcome): outcome.definitions.temperatures for outcome in used}
    evaluated = {name for thermo in {runs[index].thermo for index in written} for name in thermo.evaluated}
    printed = {
        index: Printed(
            run.thermo,
            run.command.output,
            run.atoms,
            styles[id(outcomes[index])],
            run.steps,
            run.thermo_every,
            stages[index].timestep,
        )
        for index in written
        if (run := runs[index]).command.output is not None
    }
    # A few definitions are no whole script, and say nothing of the fixes that they leave out.
    whole = runs[-1].system.has_box and any(len(run.command.words) > 1 for run in runs)
    return Simulation(
        stages,
        last.units,
        last.dimension,
        last.atom_style,
        engine="lammps",
        files=(source,),
        states=frozenset(get_args(Fact)) - {"half steps", *(() if whole else ("constraints", "units"))},
        asked=flags.asked,
        unused=frozenset(name for each in styles.values() for name in each) - evaluated - flags.asked,
        topology=data.read if data and data.templates and not given else None,
        molecules=None if data else molecule_sources(runs, written),
        topology_file=given[0] if given else data.path if data else None,
        topology_stage=data.stage if data else 0,
        columns={quantity: name for quantity, name in names.items() if name != quantity},
        precision=used[-1].contents.precision,
        type_labels={**(dump.element_types if (dump := dumps[written[-1]]) else {}), **last.atom_labels},
        trajectory=describe_dump(dumping, [each.stage for each in used], has_data) if dumping else None,
        written=tuple(written),
        stretches=_stretches(runs, dumps, written),
        reported=partial(reported, source, printed, last.units),
        conditions=lambda stage: _conditions(outcomes[stage].definitions, runs[stage], whole),
    )


def _conditions(definitions: Definitions, run: Run, whole: bool) -> Conditions:
    from mpitemp.engines.lammps.state.conditions import conditions_of

    return conditions_of(definitions, run.system.masses.pair_style, whole)


def history_of(source: Path, flags: Flags, scripts: Sequence[Path] = ()) -> History:
    """`scripts` may hold the commands that a log hides."""
    text = read_text(source)
    if "\0" in text[:4096] or text.lstrip().startswith("ITEM:"):
        raise MpitempError(f"{source} is not a LAMMPS script or log.", "--lammps-input takes in.lammps or log.lammps.")
    if "GROMACS" in text[:400] and ":-)" in text[:400]:
        raise MpitempError(f"{source} is a GROMACS log.", "Give --replay the run's TPR and EDR files.")
    history = _from_log(source, text, flags, scripts) if is_log(text) else _from_script(source, flags)
    if not history.commands_seen:
        raise MpitempError(
            f"{source} holds no LAMMPS commands.",
            "Give the script or its log. Screen output, or a log written under 'echo screen', does not hold them.",
        )
    history.finish(str(source))
    return history


def _from_log(log: Path, text: str, flags: Flags, scripts: Sequence[Path]) -> History:
    commands = list(log_commands(log, text, COMMANDS))
    follow = partial(_from_script, flags=flags, logged=commands)
    if hides_commands(commands) and (history := from_script(log, commands, scripts, follow)):
        return history
    history = History(log.parent, flags.groups, flags.units, flags.dimension)
    for command in commands:
        history.apply(command)
    return history


def _from_script(script: Path, flags: Flags, logged: Sequence[Command] = ()) -> History:
    history, text = History(script.parent, flags.groups, flags.units, flags.dimension, logged), read_text(script)
    # A few definitions with no box are not a whole script, so LAMMPS's default units say nothing about them.
    if re.search(r"\b(create_box|read_data|read_restart|include|jump)\b", text):
        history.clear()
    Script(script, text, history).follow()
    if re.search(r"^\s*variable\s+\S+\s+index\b", text, re.MULTILINE):
        remedy = "they may be wrong" if logged else "give the log"
        note(f"the index variables in {script} have the script's own values. If -var set them, {remedy}.")
    return history


def _outcome(
    run: Run,
    dump: Dump | None,
    flags: Flags,
    earlier: Sequence[_Outcome],
    has_data: bool,
    shows_start: Callable[[int], bool],
) -> _Outcome:
    definitions, stuck = flags.added_to(run.definitions)
    if dump and not types_from_data(dump, definitions, has_data):
        without_merged_types(definitions, dump)
    built = build_stage(definitions, run.thermo.computes)
    contents = dump.contents(definitions) if dump else DumpContents()
    for compute in built.stage.computes:
        if dump and not _asked_for(compute.id, definitions):
            reason = shortfall(
                compute, built.groups_used[compute.id], definitions, dump, contents, run.atoms, shows_start
            )
            built.left_out.update({compute.id: reason} if reason else {})
    computes = tuple(compute for compute in built.stage.computes if compute.id not in built.left_out)
    stage = replace(built.stage, computes=computes)
    stage = next((outcome.stage for outcome in earlier if outcome.stage == stage), stage)
    return _Outcome(stage, definitions, contents, built.left_out, stuck)


def _asked_for(name: str, definitions: Definitions) -> bool:
    return (definitions.computes.get(name) or definitions.computes[name.removesuffix(DIPOLES)]).asked_for


def _report(source: Path, outcomes: Sequence[_Outcome]) -> None:
    """A flag must work in some run. What the source asks for and cannot have is named."""
    for command, problem in outcomes[-1].stuck.items():
        if all(command in outcome.stuck for outcome in outcomes):
            raise problem
    for setting in ("units", "dimension"):
        if len({getattr(outcome.definitions, setting) for outcome in outcomes}) > 1:
            raise MpitempError(f"the runs of {source} differ in {setting}.", "Analyse each one's dump on its own.")
    kept = {compute.id for outcome in outcomes for compute in outcome.stage.computes}
    names_by_reason: dict[str, dict[str, None]] = {}
    for outcome in outcomes:
        for name, reason in outcome.left_out.items():
            if _asked_for(name, outcome.definitions) and name not in kept:
                raise reason
            names_by_reason.setdefault(str(reason), {})[name + " (in some runs)" * (name in kept)] = None
    reasons = [f"{', '.join(names)} left out: {reason}" for reason, names in names_by_reason.items()]
    if not kept:
        raise MpitempError(
            f"no temperature of {source} can be computed.\n  " + "\n  ".join(reasons),
            "Define one with --compute, or drop a fix with --lammps 'unfix ID'.",
        )
    for line in reasons:
        warn(line)


def _with_masses_of_potentials(stages: tuple[Stage, ...], run: Run, data_has_them: bool) -> tuple[Stage, ...]:
    unread = run.system.masses.unread
    if not unread:
        return stages
    if data_has_them:
        return tuple(
            replace(s, masses={key: mass for key, mass in s.masses.items() if key not in unread}) for s in stages
        )
    warn(
        f"{next(iter(unread.values())).quoted} sets masses from a potential file that was not found.",
        "Put the file beside the input or in $LAMMPS_POTENTIALS, or give its masses with --mass.",
    )
    return stages


def _stretches(runs: Sequence[Run], dumps: Sequence[Dump | None], written: Sequence[int]) -> tuple[Stretch, ...]:
    stretches = []
    for index in written:
        run, dump, before = runs[index], dumps[index], dumps[index - 1]
        same_dump = (dump and dump.serial) == (before and before.serial)
        every = dump.every if dump and run.command.name == "run" else None
        if run.steps:
            stretches.append(Stretch(index, run.steps, every, run.continues and same_dump))
    return tuple(stretches)
