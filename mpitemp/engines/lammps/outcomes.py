"""What can be computed for each run, given its definitions, the flags and what its dump holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mpitemp.engines.lammps.commands.computes import DIPOLES
from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.dump_contents import DumpContents, contents_of
from mpitemp.engines.lammps.flags import Flags
from mpitemp.engines.lammps.input.words import Command, Undefined, Unsupported
from mpitemp.engines.lammps.state.coverage import Coverage
from mpitemp.engines.lammps.state.dumped_runs import DumpedRuns
from mpitemp.engines.lammps.state.merged_types import give_up_on_merged_types, types_from_data
from mpitemp.engines.lammps.state.stages import build_stage
from mpitemp.errors import MpitempError, caution
from mpitemp.model.simulation import Stage
from mpitemp.spelling import option


@dataclass(frozen=True, eq=False)
class RunOutcome:
    """What a run's definitions come to, with the flags, for one dump."""

    stage: Stage
    definitions: Definitions
    contents: DumpContents
    left_out: dict[str, Unsupported]
    """Why a compute cannot be had, by its ID."""
    stuck: dict[Command, Undefined]
    """The flags' commands that name something which this run does not define."""


def outcomes_of(dumped: DumpedRuns, flags: Flags, has_data: bool) -> list[RunOutcome]:
    """An outcome for each run. Runs in a row that are alike share one. `has_data`: a data file shows the atoms."""
    outcomes: list[RunOutcome] = []
    for index in range(len(dumped.runs)):
        if dumped.repeats_previous(index):
            outcomes.append(outcomes[-1])
            continue
        outcome = _outcome(dumped, index, flags, has_data)
        if outcomes and outcomes[-1].stage == outcome.stage:
            outcome = replace(outcome, stage=outcomes[-1].stage)  # Equal stages share their objects.
        outcomes.append(outcome)
    return outcomes


def _outcome(dumped: DumpedRuns, index: int, flags: Flags, has_data: bool) -> RunOutcome:
    """Builds one run's stage, and leaves out the run's own computes that need more than its dump holds."""
    run, dump = dumped.runs[index], dumped.dumps[index]
    definitions, stuck = flags.added_to(run.definitions)
    if dump and not types_from_data(dump, definitions, has_data):
        give_up_on_merged_types(definitions, dump)
    built = build_stage(definitions, run.thermo.computes)
    contents, left_out = DumpContents(), built.left_out
    if dump:
        contents = contents_of(dump, definitions)
        coverage = Coverage(definitions, dump, contents, run.atoms, dumped.shows_start)
        for compute in built.stage.computes:
            if _asked_for(compute.id, definitions):
                continue
            if reason := coverage.shortfall(compute, built.groups_used[compute.id]):
                left_out[compute.id] = reason
    computes = tuple(compute for compute in built.stage.computes if compute.id not in left_out)
    return RunOutcome(replace(built.stage, computes=computes), definitions, contents, left_out, stuck)


def _asked_for(name: str, definitions: Definitions) -> bool:
    """Whether the compute with this ID comes from a flag."""
    if name not in definitions.computes:
        name = name.removesuffix(DIPOLES)
    return definitions.computes[name].asked_for


def check_outcomes(source: Path, outcomes: Sequence[RunOutcome]) -> None:
    """Refuses a flag that works in none of the runs, and runs that differ in their units or dimension."""
    for command, problem in outcomes[-1].stuck.items():
        if all(command in outcome.stuck for outcome in outcomes):
            raise problem
    for setting in ("units", "dimension"):
        if len({getattr(outcome.definitions, setting) for outcome in outcomes}) > 1:
            raise MpitempError(f"the runs of {source} differ in {setting}.", "Analyse each one's dump on its own.")


def report_left_out(source: Path, outcomes: Sequence[RunOutcome]) -> None:
    """Warns of the computes that cannot be had. It is an error if a flag asked for one, or if none is left."""
    kept = {compute.id for outcome in outcomes for compute in outcome.stage.computes}
    names_by_reason: dict[str, dict[str, None]] = {}
    for outcome in outcomes:
        for name, reason in outcome.left_out.items():
            if _asked_for(name, outcome.definitions) and name not in kept:
                raise reason
            label = f"{name} (in some runs)" if name in kept else name
            names_by_reason.setdefault(str(reason), {})[label] = None
    lines = [f"{', '.join(names)} left out: {reason}" for reason, names in names_by_reason.items()]
    if not kept:
        raise MpitempError(
            f"no temperature of {source} can be computed.\n  " + "\n  ".join(lines),
            f"Define one with {option('computes')}, or drop a fix with {option('lammps', 'unfix ID')}.",
        )
    for line in lines:
        caution(line)
