"""Joining a chain of jobs into one run. An engine only says what it knows of each job, as a `Leg`.

A job continues another if it has the same settings, takes up the clock where the other left it, and either read a state
that the other wrote or, where no file says what it read, is named like it. Where jobs branch, as replicas do from one
equilibration, nothing is joined.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from itertools import takewhile
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array
from mpitemp.model.found_run import FoundRun, Leg
from mpitemp.readers.files.filesets import numbers_in, skeleton


def leg_of_frames(clock: Array, settings: Hashable, interval: float | None = None) -> Leg | None:
    """The leg that the steps or times of its frames show. One frame shows none, unless the `interval` is known."""
    if interval is None:
        if len(clock) < 2:
            return None
        interval = float(np.median(np.diff(clock)))
    first, last = float(clock[0]), float(clock[-1])
    # The next job's first frame is due one interval on. A job that is missing would put it at two or more.
    return Leg(settings, first, last, last + 1.5 * interval)


def with_chains_joined(runs: Sequence[FoundRun]) -> list[FoundRun]:
    """The runs, with each chain of jobs as one, in the place of its first job."""
    legs = {number: run.leg for number, run in enumerate(runs) if run.leg and run.is_series}
    follows = _predecessors(runs, legs)
    branches = Counter(follows.values())
    successors = {earlier: later for later, earlier in follows.items() if branches[earlier] == 1}
    continuing = set(successors.values())
    joined = []
    for number in range(len(runs)):
        if number in continuing:
            continue
        chain = [number]
        while chain[-1] in successors:
            chain.append(successors[chain[-1]])
        joined.append(_as_one([runs[each] for each in chain]))
    return joined


def _predecessors(runs: Sequence[FoundRun], legs: dict[int, Leg]) -> dict[int, int]:
    """For each job that continues another, the number of that other."""
    writers = _writers(runs)
    alike: dict[Hashable, list[int]] = {}
    for number, leg in legs.items():
        alike.setdefault(leg.settings, []).append(number)
    follows = {}
    for numbers in alike.values():
        begins, ends, latest = np.array([(legs[n].begins, legs[n].ends, legs[n].latest) for n in numbers]).T
        for number in numbers:
            leg = legs[number]
            if not leg.continues:
                continue
            # A job that was killed is taken up a little before its end. One from its first half is a branch.
            in_time = (begins < leg.begins) & ((begins + ends) / 2 <= leg.begins) & (leg.begins <= latest)
            rivals = [numbers[place] for place in np.flatnonzero(in_time & (ends <= leg.latest))]
            if leg.timestep:
                rivals = [other for other in rivals if legs[other].timestep in (None, leg.timestep)]
            if sources := _sources(number, leg, writers):
                rivals = [other for other in rivals if other in sources]
            else:
                rivals = [other for other in rivals if _named_as_next(runs[other].name, runs[number].name)]
            last_begun = max((legs[other].begins for other in rivals), default=None)
            rivals = [other for other in rivals if legs[other].begins == last_begun]
            if len(rivals) > 1:
                rivals = [other for other in rivals if _named_as_next(runs[other].name, runs[number].name)]
            if len(rivals) == 1:
                follows[number] = rivals[0]
    return follows


def _writers(runs: Sequence[FoundRun]) -> dict[str, set[int]]:
    """For each saved state, the numbers of the jobs that wrote it."""
    writers: dict[str, set[int]] = {}
    for number, run in enumerate(runs):
        for state in run.leg.wrote if run.leg else ():
            writers.setdefault(state, set()).add(number)
    return writers


def _sources(number: int, leg: Leg, writers: dict[str, set[int]]) -> set[int]:
    """The other jobs that wrote a state which this one read."""
    return set[int]().union(*(writers.get(state, ()) for state in leg.read)) - {number}


def _named_as_next(earlier: str, later: str) -> bool:
    """Whether one name is the other with an ending, as md and md_ext are, or with one number higher."""
    if skeleton(earlier) != skeleton(later):
        return later.startswith(earlier) and not (earlier[-1:].isdigit() and later[len(earlier)].isdigit())
    changes = [new - old for old, new in zip(numbers_in(earlier), numbers_in(later), strict=True) if new != old]
    return len(changes) == 1 and changes[0] > 0


def _as_one(chain: Sequence[FoundRun]) -> FoundRun:
    """The run that these jobs make up, in order."""
    first = chain[0]
    if len(chain) == 1:
        return first
    legs = [run.leg for run in chain if run.leg]
    wrote = frozenset[str]().union(*(leg.wrote for leg in legs))
    all_have_positions = all(run.positions for run in chain)
    return first._replace(
        trajectory=_once(run.trajectory for run in chain),
        replay=_once(run.replay for run in chain),
        positions=_once(run.positions for run in chain) if all_have_positions else (),
        choices=tuple(choice for run in chain for choice in run.choices),
        doubts=tuple(doubt for run in chain for doubt in run.doubts),
        name=_name_of(chain),
        leg=legs[0]._replace(ends=legs[-1].ends, latest=legs[-1].latest, wrote=wrote),
        jobs=tuple(job for run in chain for job in run.jobs or (_label_of(run),)),
    )


def _once(lists: Iterable[Iterable[Path]]) -> tuple[Path, ...]:
    return tuple(dict.fromkeys(path for paths in lists for path in paths))


def _label_of(run: FoundRun) -> str:
    """A job's name; or its trajectory's, as in dump.3, where the name is only a number."""
    return run.trajectory[0].name if run.name.isdecimal() else run.name


def _name_of(chain: Sequence[FoundRun]) -> str:
    labels = [_label_of(run) for run in chain]
    return _shared_name(labels) or f"{chain[0].name}+{chain[-1].name}"


def _shared_name(names: list[str]) -> str:
    """What the names begin with, less any part of a number or a word: "prod", for prod_01 to prod_09."""
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    start = names[0][: len(list(shared))]
    rests = [name[len(start) :] for name in names]
    if any(rest[:1].isdigit() for rest in rests):
        start = start.rstrip("0123456789")
    elif start not in names and any(rest[:1].isalpha() for rest in rests):
        while start[-1:].isalpha():
            start = start[:-1]
    return start.rstrip("._-")


class Lineage:
    """Which of a folder's jobs led up to which."""

    def __init__(self, runs: Sequence[FoundRun]) -> None:
        self._legs = [run.leg for run in runs]
        self._writers = _writers(runs)

    def parents(self, number: int) -> set[int]:
        """The numbers of the jobs whose state this one started from."""
        leg = self._legs[number]
        if leg is None:
            return set()
        return {other for other in _sources(number, leg, self._writers) if self._may_precede(other, leg)}

    def _may_precede(self, number: int, leg: Leg) -> bool:
        """Jobs that all read and write one name are told apart by the clock alone."""
        other = self._legs[number]
        return other is not None and (other.read.isdisjoint(leg.wrote) or other.begins < leg.begins)

    def ancestors(self, number: int) -> set[int]:
        """The numbers of all the jobs that led up to this one."""
        found: set[int] = set()
        waiting = [number]
        while waiting:
            new = self.parents(waiting.pop()) - found
            found |= new
            waiting += new
        return found - {number}

    def preparations(self, number: int) -> set[int]:
        """The jobs with other settings that came before this one, by their states or by the clock."""
        leg = self._legs[number]
        if leg is None:
            return set()
        ancestors, found = self.ancestors(number), set()
        for place, other in enumerate(self._legs):
            if other is None or other.settings == leg.settings:
                continue
            ended_before = other.begins < leg.begins and other.ends <= leg.begins
            if place in ancestors or (ended_before and other.read.isdisjoint(leg.wrote)):
                found.add(place)
        return found
