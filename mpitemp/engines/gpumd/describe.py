"""A GPUMD run, from its trajectory and the files of fixed name that lie beside it."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.engines import pairing
from mpitemp.engines.catalogue import RunFile
from mpitemp.engines.gpumd import FIXED_NAMES
from mpitemp.engines.gpumd.input import FixedGroup, GpumdModel, GpumdRun, read_model, read_runs
from mpitemp.engines.number_tables import table_of, whole_lines
from mpitemp.engines.whole_system import WHOLE, masses_by_element, whole_system
from mpitemp.errors import MpitempError, warn
from mpitemp.model.conditions import Conditions, held_at, in_time
from mpitemp.model.elements import STANDARD_WEIGHTS
from mpitemp.model.reported import Reported
from mpitemp.model.simulation import Counting, Fact, Simulation
from mpitemp.model.topology import Topology
from mpitemp.readers.files.filesets import expand
from mpitemp.readers.xyz.opening import first_frames
from mpitemp.spelling import option
from mpitemp.textfile import read_text

_CONSTANTS = 2e-6
"""The relative gap between today's constants and GPUMD's."""
_RESCALED = 2e-3
"""The relative gap that is allowed for a thermostat that scales the velocities after their energy has been summed."""
_UNSCALED = ("nve", "nvt_lan", "nvt_bao")
_PATH_INTEGRALS = ("pimd", "rpmd", "trpmd")


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    path = expand([str(trajectory[0])])[0][0]
    given = {file.kind: file.path for file in files}
    folder = given.get("input", path).parent
    paths = pairing.chosen_paths(pairing.by_fixed_names(folder, FIXED_NAMES)) | given
    runs = read_runs(paths["input"]) if "input" in paths else []
    dumping = [run for run in runs if run.dumps] or runs[-1:]
    if len({run.fixed for run in dumping}) > 1:
        raise MpitempError(
            f"the runs of {paths['input']} fix different atoms.",
            f"Give {option('replay')} a copy with just the run that you want, "
            f"and choose its frames with {option('start')} and {option('stop')}.",
        )
    topology = _topology(path, paths.get("model"), dumping[0].fixed if dumping else frozenset())
    states: tuple[Fact, ...] = ("constraints", "frozen atoms") if runs else ("constraints",)
    return whole_system(
        Counting(0, "shared"),
        states,
        standard_masses=STANDARD_WEIGHTS,
        topology=(lambda: topology) if topology else None,
        reported=partial(_reported, paths["thermo"], runs) if "thermo" in paths else tuple,
        conditions=lambda _: _conditions(dumping),
    )


def _conditions(runs: Sequence[GpumdRun]) -> Conditions:
    """The thermostat of these runs, each of which may ramp its target."""
    if not runs:
        return Conditions()
    points = []
    for run in runs:
        first, last = run.target or (float("nan"),) * 2
        # A run's last frame is its own, so the next run begins one step later.
        points += [((run.start + run.timestep) / 1000, first), ((run.start + run.timestep * run.steps) / 1000, last)]
    coupled = all(run.ensemble != "nve" for run in runs)
    return held_at(in_time(points, runs[0].timestep / 1000), coupled)


def _topology(path: Path, model_path: Path | None, fixed: frozenset[FixedGroup]) -> Topology | None:
    """The trajectory's atoms with the model's masses and the fixed groups; None if those add nothing, or do not fit."""
    model = read_model(model_path) if model_path else GpumdModel(0, None, np.empty((0, 0), np.int64))
    if model.masses is None and not fixed:
        return None
    try:
        topology = first_frames(path, 1).topology()
    except MpitempError:  # Its reader will say what is wrong.
        return None
    has_groups = all(0 <= group.method < model.groups.shape[1] for group in fixed)
    if topology is None or len(topology) != model.atoms or not has_groups:
        warn(
            f"the run's masses and fixed groups are not used, as no model.xyz beside {path} has them for its atoms.",
            f"Give masses with {option('mass', {'TYPE': 'VALUE'})}, "
            f"and leave fixed atoms out with a {option('groups')}.",
        )
        return None
    masses = model.masses
    if masses is None:
        masses = masses_by_element(topology, STANDARD_WEIGHTS) if topology.masses_guessed else topology.masses
    return topology.changed(masses=masses, masses_guessed=False, frozen=_frozen_axes(model.groups, fixed))


def _frozen_axes(groups: Ints, fixed: frozenset[FixedGroup]) -> Floats | None:
    """An (atoms, 3) array with 1 for the atoms of the fixed groups, or None if there are none."""
    if not fixed:
        return None
    frozen = np.zeros((len(groups), 3))
    for group in fixed:
        frozen[groups[:, group.method] == group.number] = 1
    return frozen


def _reported(path: Path, runs: Sequence[GpumdRun]) -> list[Reported]:
    """thermo.out's temperatures. It has no clock, so run.in says when each line was written."""
    kelvin = table_of(path, whole_lines(read_text(path)), [0])[:, 0]
    counts = [run.steps // run.thermo_every if run.thermo_every else 0 for run in runs]
    if not sum(counts) or (len(kelvin) > sum(counts) and len(kelvin) % sum(counts)):
        raise MpitempError(
            f"{path} has {len(kelvin)} lines, and run.in accounts for {sum(counts)}.",
            f"GPUMD appends to it. Give {option('replay')} the run.in that wrote it, and only that run's lines.",
        )
    kelvin, times, relative = kelvin[-sum(counts) :], np.empty(0), np.empty(0)
    for run, count in zip(runs, counts, strict=True):
        lines = np.arange(1, min(count, len(kelvin) - len(times)) + 1)
        times = np.append(times, run.start + lines * run.timestep * (run.thermo_every or 0))
        relative = np.append(relative, np.full(len(lines), _allowed_gap(run.ensemble)))
    kelvin = np.where(np.isnan(relative), np.nan, kelvin)
    return [Reported("thermo.out", "T", WHOLE, "temperature", kelvin, relative * kelvin, times=times / 1000)]


def _allowed_gap(ensemble: str) -> float:
    """How far the printed temperature may be from the stored velocities', as a fraction; NaN if it is not theirs."""
    if ensemble in _PATH_INTEGRALS:  # They print the target.
        return np.nan
    return _CONSTANTS if ensemble in _UNSCALED else _RESCALED
