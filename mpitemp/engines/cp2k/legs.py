"""What an input shows of a job's place among others, where each job of a run has a project name of its own."""

import contextlib
import re
from collections.abc import Hashable, Sequence
from pathlib import PurePath

from mpitemp.engines.cp2k.input import InputSection, read_input
from mpitemp.engines.folder import Folder
from mpitemp.engines.segments import leg_of_frames
from mpitemp.errors import MpitempError
from mpitemp.model.found_run import FoundRun, Leg

_OF_ONE_JOB = re.compile(r"(MAX_)?STEPS|\w+_START_VAL")
_STATE_OR_OUTPUT = ("PRINT", "AVERAGES", "RNG_INIT", "THERMOSTAT_ENERGY", "COORD", "VELOCITY", "MASS", "FORCE")
"""The sections of &MD in which a restart keeps the state, or that only ask for output."""


def with_legs(runs: Sequence[FoundRun], folder: Folder) -> list[FoundRun]:
    """The runs, each named after its project. A lone run needs no leg, which spares indexing its text twice."""
    named = [run._replace(name=re.sub(r"-vel-1$", "", run.name)) for run in runs]
    if len(named) < 2:
        return named
    return [run._replace(leg=_leg_of(run, folder)) for run in named]


def _leg_of(run: FoundRun, folder: Folder) -> Leg | None:
    inputs = [choice.paths[0] for choice in run.choices if choice.kind in ("input", "restart")]
    contents = folder.contents(run.trajectory[0]) if inputs else None
    if contents is None or contents.steps is None:
        return None
    with contextlib.suppress(MpitempError):
        tree = read_input(inputs[0])
        sections = [*tree.all("MOTION/MD"), *tree.all("MOTION/CONSTRAINT"), *tree.all("FORCE_EVAL/SUBSYS/KIND")]
        leg = leg_of_frames(contents.steps, (int(contents.atoms[0]), *map(_settings_in, sections)))
        restart = PurePath(tree.first("EXT_RESTART").word("RESTART_FILE_NAME")).name
        project = re.sub(r"-1(_\d+)?\.restart.*", "", restart)
        return leg and leg._replace(read=frozenset({project} - {""}), wrote=frozenset({run.name}))
    return None


def _settings_in(section: InputSection) -> Hashable:
    settings = [line for line in section.lines if not _OF_ONE_JOB.fullmatch(line.keyword.upper())]
    lines = sorted(" ".join([line.keyword, *line.words]).upper() for line in settings)
    inner = [_settings_in(each) for each in section.sections if each.name not in _STATE_OR_OUTPUT]
    return section.name, section.parameter, tuple(lines), frozenset(inner)
