"""Choosing which files make up a run.

An engine offers candidates, each with its reason, and names the rules that narrow them down. Every rule takes a Choice
and returns one, in which the survivors have gained a reason and their rivals are kept as passed over:

    prmtop = only(offer("prmtop", Reason.CONTENTS, those_with_as_many_atoms))
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mpitemp.errors import Doubt, MpitempError, doubt, warn
from mpitemp.model.found_run import Candidate, Choice, FoundRun, Reason
from mpitemp.readers.messages import listed
from mpitemp.spelling import option

NOTHING = Choice()
_LAMMPS_SUFFIXES = ("lammpstrj", "lammps", "dump", "bin", "lammpsbin", "yaml", "xyz", "nc", "h5", "txt")
_GUESSES = {
    Reason.ARBITRARY: "though nothing shows that it fits better",
    Reason.NEWEST: "only because it is newer",
    Reason.LIKE_NAME: "only because of its name",
    Reason.ONLY_FIT: "though nothing shows that it is of this run",
}
"""The reasons that are no evidence, the weakest first, as a message gives them."""


# Offering candidates


def offer(kind: str, reason: Reason, paths: Iterable[Path | None]) -> Choice:
    """A choice among these files, in which all still stand. None, for a file that is not there, is left out."""
    return Choice(tuple(Candidate(path, kind, (reason,)) for path in paths if path is not None))


def together(*choices: Choice) -> Choice:
    """One choice among the candidates of all of these."""
    chosen = tuple(candidate for choice in choices for candidate in choice.chosen)
    passed_over = tuple(candidate for choice in choices for candidate in choice.passed_over)
    return Choice(chosen, passed_over)


# Rules that narrow a choice down


def keep(choice: Choice, winners: Collection[Path], reason: Reason) -> Choice:
    """Keeps these files and passes over the rest. The winners gain the reason only if they had a rival."""
    losers = tuple(candidate for candidate in choice.chosen if candidate.path not in winners)
    if not losers:
        return choice
    kept = [candidate for candidate in choice.chosen if candidate.path in winners]
    chosen = tuple(candidate._replace(reasons=(*candidate.reasons, reason)) for candidate in kept)
    return Choice(chosen, choice.passed_over + losers)


def best(choice: Choice, score: Callable[[Path], Any], reason: Reason) -> Choice:
    """Keeps all the files that have the highest score."""
    scores = {path: score(path) for path in choice.paths}
    highest = max(scores.values(), default=None)
    return keep(choice, {path for path in scores if scores[path] == highest}, reason)


def most_alike(choice: Choice, trajectory: Path) -> Choice:
    """Keeps the files whose names share the most words with the trajectory's: prod_system.xml, for prod.h5."""
    wanted = _words_of(trajectory)
    return best(choice, lambda path: len(wanted & _words_of(path)), Reason.LIKE_NAME)


def _words_of(path: Path) -> set[str]:
    return set(re.findall(r"[a-z]+|\d+", path.stem.lower()))


def newest(choice: Choice) -> Choice:
    """Keeps the file that was modified last. Of several with one date, it keeps the last offered."""
    return keep(choice, oldest_first(choice.paths)[-1:], Reason.NEWEST)


def oldest_first(paths: Iterable[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: path.stat().st_mtime)


def smallest(choice: Choice) -> Choice:
    """Keeps the smallest file, which is the quickest to read."""
    return first(best(choice, lambda path: -path.stat().st_size, Reason.ARBITRARY))


def first(choice: Choice) -> Choice:
    """Keeps the file that was offered first."""
    return keep(choice, choice.paths[:1], Reason.ARBITRARY)


def last(choice: Choice) -> Choice:
    """Keeps the file that was offered last."""
    return keep(choice, choice.paths[-1:], Reason.ARBITRARY)


def only(choice: Choice, run_name: Callable[[Path], str] = str) -> Choice:
    """Keeps a file that has no rival; of rivals, it keeps none. Files with one `run_name` are parts, not rivals."""
    if len({run_name(path) for path in choice.paths}) <= 1:
        return choice
    return Choice((), choice.passed_over + choice.chosen)


def prefer(*choices: Choice) -> Choice:
    """Keeps the files of the first of these choices that has any, and passes over those of the others."""
    for choice in choices:
        if choice.chosen:
            return keep(together(*choices), choice.paths, Reason.PREFERRED_KIND)
    return together(*choices)


def harmless(choice: Choice) -> Choice:
    """Marks a finished choice as one that cannot change the temperature, as between two copies of a file."""
    return choice._replace(harmless=True)


# What a choice leaves in doubt


def doubts_of(choice: Choice) -> list[Doubt]:
    """A doubt if a file was taken on a guess, or if none of several could be. The run's own numbers clear it."""
    if choice.harmless:
        return []
    rivals = listed([str(candidate.path) for candidate in choice.passed_over])
    if not choice.chosen:
        if len(choice.passed_over) < 2:
            return []
        kind = choice.passed_over[0].kind
        return [Doubt(f"any of {rivals} could be the run's {kind}, so none is used.", _how_to_name(kind))]
    guesses = [why for reason, why in _GUESSES.items() if any(reason in each.reasons for each in choice.chosen)]
    if not guesses:
        return []
    kind, taken = choice.chosen[0].kind, listed([str(path) for path in choice.paths])
    instead = f" in place of {rivals}," if rivals else ""
    return [Doubt(f"{taken} is taken as the run's {kind},{instead} {guesses[0]}.", _how_to_name(kind))]


def _how_to_name(kind: str) -> str:
    """How the user settles which file of this kind is the run's."""
    if kind == "trajectory":
        return f"Name the trajectory itself, and the run's other files with {option('replay')}."
    keyword = {"topology": "top", "prmtop": "top", "positions": "positions"}.get(kind, "replay")
    return f"Name the right one with {option(keyword, 'FILE')}."


# The files beside a trajectory


def newest_of_each_kind(
    paths: Iterable[Path], examine: Callable[[Path], Choice]
) -> tuple[dict[str, Choice], list[MpitempError]]:
    """Chooses the newest file of each kind, among those that `examine` offers as the run's.

    Returns the choices by kind, and the errors of the files that could not be examined, oldest first.
    """
    by_kind: dict[str, list[Candidate]] = {}
    refusals = []
    for path in oldest_first(paths):
        try:
            for candidate in examine(path).chosen:
                by_kind.setdefault(candidate.kind, []).append(candidate)
        except MpitempError as error:
            refusals.append(error)
    return {kind: newest(Choice(tuple(rivals))) for kind, rivals in by_kind.items()}, refusals


def by_fixed_names(folder: Path, names: Mapping[str, str]) -> dict[str, Choice]:
    """Chooses, by kind, the files that an engine always names alike, as far as they are in the folder."""
    present = {kind: folder / name for kind, name in names.items() if (folder / name).is_file()}
    return {kind: offer(kind, Reason.USUAL_NAME, [path]) for kind, path in present.items()}


def paths_beside(choices: Mapping[str, Choice], given: Mapping[str, Path]) -> dict[str, Path]:
    """The file of each kind: the one given, or else the one chosen, whose choice may leave a doubt."""
    paths = dict(given)
    for kind, choice in choices.items():
        if kind not in given and choice.path:
            doubt(*doubts_of(choice))
            paths[kind] = choice.path
    return paths


def warn_of_unread(refusals: Sequence[MpitempError]) -> None:
    """Warns, with the last of these errors, that a run goes on without a file of settings that may be its own."""
    if refusals:
        error = refusals[-1]
        warn(f"{error.problem} The run's own masses, constraints and units may be missed without it.", error.remedy)


# The runs of a folder


def run_of(
    trajectory: Choice,
    replay: Sequence[Choice] = (),
    top: Choice = NOTHING,
    positions: Choice = NOTHING,
    single_frame: bool = False,
) -> FoundRun:
    """The run that these choices make up."""
    choices = tuple(each for each in (trajectory, *replay, top, positions) if each.chosen or each.passed_over)
    run = FoundRun(trajectory.paths, together(*replay).paths, top.path, positions.paths, single_frame, choices)
    return run._replace(name=name_of(trajectory.paths[0]))


def name_of(path: Path) -> str:
    """The name of the run that a file is named after: "prod" for prod.nc.gz, and for log.prod or dump.prod.*."""
    words = [word for word in path.name.split(".") if word not in ("", "*", "%", "gz", "zst", "bz2", "xz")]
    if len(words) > 1 and words[0] in ("dump", "log", "in") and words[1] not in _LAMMPS_SUFFIXES:
        return ".".join(word for word in words[1:] if word not in _LAMMPS_SUFFIXES).strip("*%_-")
    return ".".join(words[:-1] or words).strip("*%_-")


def with_replay(run: FoundRun, replay: Choice) -> FoundRun:
    """The run, with these files to replay as well."""
    return run._replace(replay=run.replay + replay.paths, choices=(*run.choices, replay))
