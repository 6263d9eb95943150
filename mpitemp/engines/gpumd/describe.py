"""A GPUMD run, from its trajectory and the files of fixed name that lie beside it."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from mpitemp.engines.gpumd.input import GpumdRun, read_model, read_runs
from mpitemp.engines.registry import RunFile
from mpitemp.engines.whole_system import WHOLE, masses_by_element, table_of, whole_lines, whole_system
from mpitemp.errors import MpitempError, warn
from mpitemp.model.conditions import Conditions, held_at
from mpitemp.model.elements import STANDARD_WEIGHTS
from mpitemp.model.reported import Reported
from mpitemp.model.simulation import Counting, Fact, Simulation
from mpitemp.model.topology import Topology
from mpitemp.readers.files.filesets import expand
from mpitemp.readers.xyz.opening import first_frames
from mpitemp.textfile import read_text

NAMES = {"input": "run.in", "thermo": "thermo.out", "model": "model.xyz"}
_CONSTANTS = 2e-6
_RESCALED = 2e-3
"""Allowed for a thermostat that scales the velocities after their energy has been summed."""
_UNSCALED = ("nve", "nvt_lan", "nvt_bao")
_PATH_INTEGRALS = ("pimd", "rpmd", "trpmd")


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    path = expand([str(trajectory[0])])[0][0]
    found = {file.kind: file.path for file in files}
    folder = found.get("input", path).parent
    found = {kind: folder / name for kind, name in NAMES.items() if (folder / name).is_file()} | found
    runs = read_runs(found["input"]) if "input" in found else []
    dumping = [run for run in runs if run.dumps] or runs[-1:]
    if len({run.held for run in dumping}) > 1:
        raise MpitempError(
            f"the runs of {found['input']} fix different atoms.",
            "Give --replay a copy with just the run that you want, and choose its frames with --start and --stop.",
        )
    topology = _topology(path, found.get("model"), dumping[0].held if dumping else frozenset())
    states: tuple[Fact, ...] = ("constraints", "frozen atoms") if runs else ("constraints",)
    return whole_system(
        Counting(0, "shared"),
        states,
        standard_masses=STANDARD_WEIGHTS,
        topology=(lambda: topology) if topology else None,
        reported=partial(_reported, found["thermo"], runs) if "thermo" in found else tuple,
        conditions=lambda _: _conditions(dumping),
    )


def _conditions(runs: Sequence[GpumdRun]) -> Conditions:
    targets = {run.target for run in runs}
    coupled = all(run.ensemble != "nve" for run in runs)
    return held_at(targets.pop() if len(targets) == 1 else None, coupled) if runs else Conditions()


def _topology(path: Path, model: Path | None, held: frozenset[tuple[int, int]]) -> Topology | None:
    """None if the trajectory says it all."""
    atoms, masses, groups = read_model(model) if model else (0, None, np.empty((0, 0), np.int64))
    if masses is None and not held:
        return None
    try:
        topology = first_frames(path, 1).topology()
    except MpitempError:  # Its reader will say what is wrong.
        return None
    if topology is None or len(topology) != atoms or not all(0 <= method < groups.shape[1] for method, _ in held):
        warn(
            f"the run's masses and fixed groups are not used, as no model.xyz beside {path} has them for its atoms.",
            "Give masses with --mass TYPE=VALUE, and leave fixed atoms out with a --group.",
        )
        return None
    if masses is None:
        masses = masses_by_element(topology, STANDARD_WEIGHTS) if topology.masses_guessed else topology.masses
    frozen = np.repeat(np.any([groups[:, method] == group for method, group in held], axis=0), 3) if held else None
    return topology.changed(
        masses=masses, masses_guessed=False, frozen=None if frozen is None else frozen.reshape(-1, 3) * 1.0
    )


def _reported(path: Path, runs: Sequence[GpumdRun]) -> list[Reported]:
    """thermo.out has no clock, so run.in says when each line was written."""
    kelvin = table_of(path, whole_lines(read_text(path)), [0])[:, 0]
    counts = [run.steps // run.thermo_every if run.thermo_every else 0 for run in runs]
    if not sum(counts) or (len(kelvin) > sum(counts) and len(kelvin) % sum(counts)):
        raise MpitempError(
            f"{path} has {len(kelvin)} lines, and run.in accounts for {sum(counts)}.",
            "GPUMD appends to it. Give --replay the run.in that wrote it, and only that run's lines.",
        )
    kelvin, times, relative = kelvin[-sum(counts) :], np.empty(0), np.empty(0)
    for run, count in zip(runs, counts, strict=True):
        lines = np.arange(1, min(count, len(kelvin) - len(times)) + 1)
        times = np.append(times, run.start + lines * run.timestep * (run.thermo_every or 0))
        # Path integrals print the target.
        allowed = np.nan if run.ensemble in _PATH_INTEGRALS else _CONSTANTS if run.ensemble in _UNSCALED else _RESCALED
        relative = np.append(relative, np.full(len(lines), allowed))
    kelvin = np.where(np.isnan(relative), np.nan, kelvin)
    return [Reported("thermo.out", "T", WHOLE, "temperature", kelvin, relative * kelvin, times=times / 1000)]
