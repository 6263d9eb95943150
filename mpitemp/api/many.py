"""Several runs in one job: seeds, a ladder of temperatures, or windows of lambda.

The ranks are split into teams, and the runs are dealt out among those. Each team opens, plans and measures its runs
as if each were a job of its own, so set-up is shared out too, and the bits do not depend on the ranks.
"""

import contextlib
import hashlib
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import mpitemp
from mpitemp import file_guard
from mpitemp.api.session import as_one_of_many, on_every_rank
from mpitemp.errors import MpitempError, MpitempNote, MpitempWarning, Stopped, caution, note
from mpitemp.options import PathLike, Paths, listed
from mpitemp.parallel.team import Communicator, Team, portable
from mpitemp.results.averaging import average_of_runs, pooled_profile
from mpitemp.results.checkpoint import checkpoint_path
from mpitemp.results.destination import cannot_write
from mpitemp.results.files import PROFILE_SUFFIXES, SUFFIXES, check_writable, save
from mpitemp.results.many import ManyRuns, OneRun, provenance_of
from mpitemp.results.pdb_format import check_rows, is_pdb
from mpitemp.spelling import option

Command: TypeAlias = Literal["run", "profile", "check"]

_MOST_RUNS_WITH_NOTES = 3
"""Of more runs than this, only the first one's notes are given."""
_MOST_NAMED = 3


def run_many(
    runs: Sequence[Paths] | Mapping[str, Paths],
    command: Command = "run",
    *,
    average: bool = False,
    output: PathLike | None = None,
    resume: bool = False,
    comm: "Communicator | None" = None,
    progress: Callable[[int, int], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    **keywords: Any,
) -> ManyRuns:
    """Analyse several runs in one job, each with its own files, groups and evidence. Returns `ManyRuns`.

    A run that cannot be read is left out with a warning, and is in the result's `failures`. If none can, it raises.

    runs: for each, a folder, a run's name, a trajectory, or a list of its files. A dict also gives them names.
    command: "run", "profile" or "check". All other `keywords` are that call's, and hold for each run.
    average: add the mean over the runs, with its error between them. It is for "run" and "profile".
    output: also save the result, as .csv, .h5 or .json; for "check", as .json. With `average`, CSV holds that alone.
    resume: carry on from the checkpoints beside `output`.
    comm, should_stop: as for `run`. The ranks are shared out over the runs.
    progress: called on rank 0 with about how many runs are done, and their total.
    """
    named = _by_name(runs)
    if command not in ("run", "profile", "check"):
        raise MpitempError(f"command cannot be {command!r}.", "Choose from run, profile and check.")
    if average and command == "check":
        raise MpitempError(f"health checks have no {option('average', True)}.", "Each run gets its own verdicts.")
    if resume and output is None:
        raise MpitempError(
            f"{option('resume', True)} needs the output file of the job to carry on.",
            f"Add {option('output', 'FILE')}.",
        )

    def lead(team: Team) -> ManyRuns:
        with file_guard.guarding_inputs(*listed(output)):
            file_guard.reading(*(path for files in named.values() for path in files))
            if output is not None:
                check_writable(output, suffixes=_suffixes(command, average))
            if is_pdb(output):
                check_rows(keywords.get("by"), keywords.get("along"))
            with _checkpoints(output, named) as folder:
                orders = _Orders(command, named, {**keywords, "resume": resume}, folder)
                many = _combined(_outcomes(team, orders, progress), average, keywords.get("window"))
                if output is not None:
                    save(many, output)
        return many

    return on_every_rank(comm, should_stop, lead)


def _by_name(runs: Sequence[Paths] | Mapping[str, Paths]) -> dict[str, list[str]]:
    """Each run's files by its name, which by default is its first file as given, less a closing slash."""
    if isinstance(runs, str | os.PathLike):
        runs = [runs]
    if not runs or not all(map(listed, runs.values() if isinstance(runs, Mapping) else runs)):
        raise MpitempError("there is no run to analyse.")
    if isinstance(runs, Mapping):
        return {str(name): listed(files) for name, files in runs.items()}
    named: dict[str, list[str]] = {}
    seen = set()
    for files in map(listed, runs):
        if os.path.realpath(files[0]) in seen:
            raise MpitempError(f"{files[0]} is given twice.", "A run that counts twice would make errors too small.")
        seen.add(os.path.realpath(files[0]))
        named[files[0].rstrip("/") or "/"] = files
    return named


def _suffixes(command: Command, average: bool) -> tuple[str, ...]:
    if command == "check":
        return (".json",)
    return PROFILE_SUFFIXES if command == "profile" and average else SUFFIXES


def _stand_in(folder: Path, name: str) -> Path:
    """The output that one run's checkpoint is named after. It is never written."""
    return folder / f"{hashlib.sha256(os.fsencode(name)).hexdigest()[:16]}.json"


@contextlib.contextmanager
def _checkpoints(output: PathLike | None, named: Mapping[str, object]) -> Iterator[Path | None]:
    """A folder beside the output, with a checkpoint for each run. Those are removed once the result is saved."""
    if output is None:
        yield None
        return
    folder = Path(f"{os.fspath(output)}.checkpoints")
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise cannot_write(folder, error) from error
    try:
        yield folder
        for name in named:
            checkpoint_path(_stand_in(folder, name)).unlink(missing_ok=True)
    finally:
        with contextlib.suppress(OSError):  # It is not empty.
            folder.rmdir()


class _Orders(NamedTuple):
    """What every rank is told."""

    command: Command
    runs: Mapping[str, list[str]]
    options: Mapping[str, Any]
    checkpoints: Path | None


class _Outcome(NamedTuple):
    """What came of one run, on the rank that led it."""

    name: str
    result: OneRun | None
    error: Exception | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    files_read: tuple[PathLike, ...]


def _outcomes(team: Team, orders: _Orders, progress: Callable[[int, int], None] | None) -> list[_Outcome]:
    """Have all ranks work, and pass on what they had to say. It raises if the job was stopped."""
    parts = [partial(_take_part, None if rank else progress) for rank in range(team.size)]
    by_name = {outcome.name: outcome for own in team.everyone(parts, orders) for outcome in own}
    outcomes = [by_name[name] for name in orders.runs if name in by_name]
    file_guard.reading(*(path for outcome in outcomes for path in outcome.files_read))
    file_guard.check_outputs()
    _pass_on_messages(outcomes)
    finished = [outcome for outcome in outcomes if not isinstance(outcome.error, Stopped)]
    if len(finished) < len(orders.runs):
        raise Stopped(len(finished), len(orders.runs), "runs")
    return outcomes


def _take_part(progress: Callable[[int, int], None] | None, team: Team, orders: _Orders) -> list[list[_Outcome]]:
    """One rank's share of the job. The leader gets every team's outcomes."""
    names = list(orders.runs)
    teams = min(team.size, len(names))
    number = team.rank * teams // team.size  # Neighbouring ranks are likely to share a node.
    outcomes: list[_Outcome] = []
    with team.split(number) as own:

        def work() -> None:
            for name in names[number::teams]:
                outcomes.append(_analysed(name, own, orders))
                if isinstance(outcomes[-1].error, Stopped):
                    return
                if progress:
                    progress(min(len(outcomes) * teams, len(names)), len(names))

        own.lead(work)
    return team.collect(outcomes)


def _analysed(name: str, team: Team, orders: _Orders) -> _Outcome:
    """Analyse one run with a team, which this rank leads."""
    output = None if orders.checkpoints is None else _stand_in(orders.checkpoints, name)
    result, error = None, None
    with (
        warnings.catch_warnings(record=True) as caught,
        file_guard.files_read_apart() as files_read,
        as_one_of_many(),
    ):
        warnings.simplefilter("always", MpitempWarning)
        try:
            if team.should_stop():
                raise Stopped
            result = getattr(mpitemp, orders.command)(orders.runs[name], output=output, comm=team, **orders.options)
        except Exception as raised:
            if not team.in_step:
                raise
            error = portable(raised)
    notes = [str(each.message) for each in caught if each.category is MpitempNote]
    warned = [str(each.message) for each in caught if each.category is MpitempWarning]
    return _Outcome(name, result, error, tuple(dict.fromkeys(warned)), tuple(dict.fromkeys(notes)), tuple(files_read))


def _pass_on_messages(outcomes: Sequence[_Outcome]) -> None:
    """Give the runs' notes and warnings under their names. A message that several runs share is given once."""
    with_notes = outcomes if len(outcomes) <= _MOST_RUNS_WITH_NOTES else outcomes[:1]
    for text in _under_names({outcome.name: outcome.notes for outcome in with_notes}):
        note(text)
    for text in _under_names({outcome.name: outcome.warnings for outcome in outcomes}):
        caution(text)


def _under_names(messages: Mapping[str, Sequence[str]]) -> Iterator[str]:
    names_by_text: dict[str, list[str]] = {}
    for name, texts in messages.items():
        for text in texts:
            names_by_text.setdefault(text, []).append(name)
    for text, names in names_by_text.items():
        more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
        yield f"{', '.join(names[:_MOST_NAMED])}{more}: {text}"


def _combined(outcomes: Sequence[_Outcome], average: bool, window: int | None) -> ManyRuns:
    """The runs' results as one. It warns of each run that failed, and raises if all did."""
    results: dict[str, Any] = {each.name: each.result for each in outcomes if each.result is not None}
    errors = {each.name: each.error for each in outcomes if each.error is not None}
    if not results:
        name, first = next(iter(errors.items()))
        if isinstance(first, MpitempError):
            raise MpitempError(f"no run could be read. In {name}: {first.problem}", first.remedy)
        raise first
    failures = {name: _in_words(error) for name, error in errors.items()}
    for text in _under_names({name: [f"not read, and left out: {why}"] for name, why in failures.items()}):
        caution(text)
    provenance = provenance_of(results, failures)
    if not average:
        return ManyRuns(results, failures, None, provenance)
    if isinstance(next(iter(results.values())), mpitemp.Profile):
        return ManyRuns(results, failures, pooled_profile(results, window, provenance), provenance)
    return ManyRuns(results, failures, average_of_runs(results, provenance), provenance)


def _in_words(error: Exception) -> str:
    return str(error) if isinstance(error, MpitempError) else f"{type(error).__name__}: {error}"
