"""A script or a log, with the flags added to each of its runs."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.dumps import Dump
from mpitemp.engines.lammps.commands.thermo import Printed
from mpitemp.engines.lammps.data.choice import choose_data_file, doubt_if_outdated, molecule_sources, shows_atoms
from mpitemp.engines.lammps.doubts import doubts_of
from mpitemp.engines.lammps.flags import Flags
from mpitemp.engines.lammps.input.hidden import from_script, hides_commands
from mpitemp.engines.lammps.input.later_jobs import with_later_jobs
from mpitemp.engines.lammps.input.log import is_log, log_commands
from mpitemp.engines.lammps.input.script import Script
from mpitemp.engines.lammps.input.words import Command
from mpitemp.engines.lammps.outcomes import RunOutcome, check_outcomes, outcomes_of, report_left_out
from mpitemp.engines.lammps.reported import logged_times, reported
from mpitemp.engines.lammps.state.atoms import DataFile
from mpitemp.engines.lammps.state.dump_hints import describe_dump
from mpitemp.engines.lammps.state.dumped_runs import DumpedRuns
from mpitemp.engines.lammps.state.history import History, Run
from mpitemp.engines.registry import RunFile
from mpitemp.errors import Doubt, MpitempError, doubt, note
from mpitemp.model.conditions import Conditions
from mpitemp.model.simulation import Fact, Simulation, Stage
from mpitemp.spelling import option
from mpitemp.textfile import read_text

_STATED_BY_ANY_COMMANDS: frozenset[Fact] = frozenset({"frozen atoms", "deformation", "new atoms"})
_STATED_BY_WHOLE_SCRIPT: frozenset[Fact] = _STATED_BY_ANY_COMMANDS | {"constraints", "units"}


def describe(files: Sequence[RunFile], flags: Flags, paths: Sequence[Path], top: Path | None = None) -> Simulation:
    """The simulation that a log or script describes, with the flags added.

    `paths` are the trajectory's files, and `top` is the topology that the user gave.
    """
    (source, *later_logs), spare_scripts = _sources_among(files)
    given_data = _paths_of(files, "data file")
    dumped = DumpedRuns(history_of(source, flags, spare_scripts, later_logs), paths)
    runs, written = dumped.runs, dumped.written

    has_data = bool(given_data) or shows_atoms(dumped.written_runs)
    outcomes = outcomes_of(dumped, flags, has_data)
    used = list(dict.fromkeys(outcomes[index] for index in written))
    doubt(*doubts_of(dumped, outcomes))
    check_outcomes(source, used)
    report_left_out(source, used)

    used_stages, last = [outcome.stage for outcome in used], used[-1]
    top = top or next(iter(given_data), None)
    data = choose_data_file(dumped.written_runs, used_stages, top is not None)
    if top and last.contents.names:
        doubt_if_outdated(top, dumped.written_runs, last.contents.names)
    stages = tuple(_timed(outcome.stage, run) for run, outcome in zip(runs, outcomes, strict=True))
    styles = {outcome: outcome.definitions.temperatures for outcome in used}
    printed = {index: _printed(runs[index], outcomes[index], styles[outcomes[index]]) for index in _logged(dumped)}
    whole = _is_whole_script(runs)
    simulation = Simulation(
        _with_masses_of_potentials(stages, runs[written[-1]], data),
        last.definitions.units,
        last.definitions.dimension,
        last.definitions.atom_style,
        engine="lammps",
        files=(source, *later_logs),
        states=_STATED_BY_WHOLE_SCRIPT if whole else _STATED_BY_ANY_COMMANDS,
        asked=flags.asked,
        unused=_never_evaluated(styles.values(), dumped.written_runs) - flags.asked,
        molecules=None if data else molecule_sources(runs, written),
        columns=_renamed_columns(used),
        precision=last.contents.precision,
        type_labels=_type_labels(dumped.dumps[written[-1]], last.definitions),
        trajectory=describe_dump(dumped.runs_with_dumps, used_stages, has_data),
        written=tuple(written),
        stretches=dumped.stretches(),
        reported=partial(reported, source, printed, last.definitions.units),
        logged_times=partial(logged_times, printed),
        conditions=lambda stage: _conditions(outcomes[stage].definitions, runs[stage], whole),
    )
    return _with_topology(simulation, data, given_data)


def _paths_of(files: Sequence[RunFile], kind: str) -> list[Path]:
    return [file.path for file in files if file.kind == kind]


def _sources_among(files: Sequence[RunFile]) -> tuple[list[Path], list[Path]]:
    """The logs of a run's jobs in order, or else its one script; and the scripts that were given besides.

    A log shows all that its script does, and so is preferred.
    """
    logs, scripts = _paths_of(files, "log"), _paths_of(files, "script")
    if logs:
        return logs, scripts
    if len(scripts) == 1:
        return scripts, []
    raise MpitempError(
        "a LAMMPS replay needs a log, or else one script.", f"Give a data file alone with {option('top')}."
    )


def _is_whole_script(runs: Sequence[Run]) -> bool:
    """Whether the commands make a box and run it. A few definitions say nothing of the fixes that they leave out."""
    return runs[-1].system.has_box and any(len(run.command.words) > 1 for run in runs)


def _timed(stage: Stage, run: Run) -> Stage:
    """The stage with the run's steps, starting time and number of atoms."""
    timed = replace(
        stage, atoms=run.atoms, steps=run.steps, ramp_steps=run.ramp_steps, dated=run.start_time is not None
    )
    return replace(timed, start_time=run.start_time) if run.steps and run.start_time else timed


def _logged(dumped: DumpedRuns) -> list[int]:
    """The indices of the runs that wrote the trajectory and whose output a log holds."""
    return [index for index in dumped.written if dumped.runs[index].command.output is not None]


def _printed(run: Run, outcome: RunOutcome, styles: Mapping[str, str]) -> Printed:
    """A logged run's thermo output, not yet parsed. `styles` are those of its temperature computes, by ID."""
    output = run.command.output
    assert output is not None
    return Printed(run.thermo, output, run.atoms, styles, run.steps, run.thermo_every, outcome.stage.timestep)


def _never_evaluated(defined: Iterable[Iterable[str]], runs: Sequence[Run]) -> frozenset[str]:
    """The IDs, among those that each run `defined`, of the computes that no run's thermo output needs."""
    thermos = {run.thermo for run in runs}
    evaluated = {name for thermo in thermos for name in thermo.evaluated}
    return frozenset(name for names in defined for name in names if name not in evaluated)


def _renamed_columns(outcomes: Sequence[RunOutcome]) -> dict[str, str]:
    """The dump's name for each quantity that it does not hold under the usual one."""
    names: dict[str, str] = {}
    for outcome in outcomes:
        names.update(outcome.contents.names)
    return {quantity: name for quantity, name in names.items() if name != quantity}


def _type_labels(dump: Dump | None, definitions: Definitions) -> dict[str, int]:
    """The atom type that each label, or each of the dump's elements, stands for."""
    elements = dump.element_types if dump else {}
    return elements | definitions.atom_labels


def _with_topology(simulation: Simulation, data: DataFile | None, given: Sequence[Path]) -> Simulation:
    """The simulation with its topology: a data file that the user has `given`, or else the run's own `data`."""
    if data:
        simulation = replace(simulation, topology_file=data.path, topology_stage=data.stage)
    if given:
        return replace(simulation, topology_file=given[0])
    if data and data.templates:  # The file alone lacks the bonds.
        return replace(simulation, topology=data.read)
    return simulation


def _conditions(definitions: Definitions, run: Run, whole: bool) -> Conditions:
    """The thermostats and drives of one run. `whole` says that the commands are a whole script."""
    from mpitemp.engines.lammps.state.conditions import conditions_of

    # With `every`, each piece of the run ramps anew, unless `start` and `stop` span them all.
    in_pieces = "every" in run.command.words and not {"start", "stop"} <= set(run.command.words)
    ramp_steps = None if in_pieces else run.ramp_steps or run.steps
    return conditions_of(definitions, run.system.masses.pair_style, whole, ramp_steps)


def history_of(source: Path, flags: Flags, scripts: Sequence[Path] = (), later_logs: Sequence[Path] = ()) -> History:
    """Follows all the commands of a log or script. The `scripts` may hold commands that a log hides.

    `later_logs` are those of the jobs that followed.
    """
    text = read_text(source)
    if "\0" in text[:4096] or text.lstrip().startswith("ITEM:"):
        raise MpitempError(
            f"{source} is not a LAMMPS script or log.", f"{option('lammps_input')} takes in.lammps or log.lammps."
        )
    if "GROMACS" in text[:400] and ":-)" in text[:400]:
        raise MpitempError(f"{source} is a GROMACS log.", f"Give {option('replay')} the run's TPR and EDR files.")
    history = _from_log(source, text, flags, scripts, later_logs) if is_log(text) else _from_script(source, flags)
    if not history.commands_seen:
        raise MpitempError(
            f"{source} holds no LAMMPS commands.",
            "Give the script or its log. Screen output, or a log written under 'echo screen', does not hold them.",
        )
    history.finish(str(source))
    return history


def _from_log(log: Path, text: str, flags: Flags, scripts: Sequence[Path], later_logs: Sequence[Path]) -> History:
    """Follows a log's commands, or those of the script that fits it if the log hides some."""
    commands = list(log_commands(log, text))
    if later_logs:
        commands = with_later_jobs(commands, log, later_logs)
    follow = partial(_from_script, flags=flags, logged=commands)
    if hides_commands(commands) and (history := from_script(log, commands, scripts, follow)):
        return history
    history = History(log.parent, flags.groups, flags.units, flags.dimension)
    history.follow_log(commands)
    return history


def _from_script(script: Path, flags: Flags, logged: Sequence[Command] = ()) -> History:
    """Follows a script. `logged` is what its log shows, if the script stands in for one."""
    history, text = History(script.parent, flags.groups, flags.units, flags.dimension, logged), read_text(script)
    # A few definitions with no box are not a whole script, so LAMMPS's default units say nothing about them.
    if re.search(r"\b(create_box|read_data|read_restart|include|jump)\b", text):
        history.clear()
    Script(script, text, history).follow()
    if not logged and re.search(r"^\s*variable\s+\S+\s+index\b", text, re.MULTILINE):
        note(f"the index variables in {script} have the script's own values. If -var set them, give the log.")
    return history


def _with_masses_of_potentials(stages: tuple[Stage, ...], run: Run, data: DataFile | None) -> tuple[Stage, ...]:
    """Where a missing potential file set masses, leaves those to a data file that LAMMPS wrote, or else doubts them."""
    unread = run.system.masses.unread
    if not unread:
        return stages
    if data and data.command.name == "write_data":
        return tuple(
            replace(stage, masses={number: mass for number, mass in stage.masses.items() if number not in unread})
            for stage in stages
        )
    problem = f"{next(iter(unread.values())).quoted} sets masses from a potential file that was not found."
    remedy = f"Put the file beside the input or in $LAMMPS_POTENTIALS, or give its masses with {option('mass')}."
    doubt(Doubt(problem, remedy, "energy"))
    return stages
