"""The runs in a folder: each trajectory with velocities, and the TPR, EDR and index files that go with it."""

import contextlib
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mpitemp.engines.folder import Folder
from mpitemp.errors import MpitempError
from mpitemp.model.simulation import FoundRun
from mpitemp.readers import registry as formats
from mpitemp.readers.protocol import TrajectoryInfo
from mpitemp.readers.tpr.file import Tpr, read_tpr

_PART = re.compile(r"\.part\d{4,}$")
_DEFAULTS = ("topol", "traj", "traj_comp", "ener", "confout", "index")
"""The names that files get without -deffnm, which stand for one run."""


def find(folder: Folder) -> list[FoundRun]:
    inputs = _inputs(folder)
    runs = []
    for name, parts in _by_name(folder.trajectories(formats.TRR, formats.HDF5)).items():
        parts = [part for part in parts if part in folder.trajectories(formats.TRR)] or parts * (name in inputs)
        held = {part: contents for part in parts if (contents := folder.contents(part))}
        if not held:
            continue
        contents = next(iter(held.values()))
        positions = () if "position" in contents.fields else _compressed(folder, name, int(contents.atoms[0]))
        for tpr in _inputs_for(name, contents, inputs):
            runs.append(FoundRun(tuple(held), _beside(folder, name, tpr), positions=positions))
    if runs:
        return runs
    # Any other GRO file may be what a run began from.
    for name, parts in _by_name(_holding(folder, "GRO")).items():
        if name in inputs and (name or parts[-1].stem.startswith("confout")) and folder.contents(parts[-1]):
            runs += [FoundRun((parts[-1],), _beside(folder, name, tpr), single_frame=True) for tpr in inputs[name]]
    return runs


def _by_name(paths: Iterable[Path]) -> dict[str, list[Path]]:
    """By the name of the run, which is empty for the default names. A run's parts come in order."""
    named: dict[str, list[Path]] = {}
    for path in sorted(paths, key=lambda path: path.stem):
        name = _PART.sub("", path.stem)
        named.setdefault("" if name in _DEFAULTS else name, []).append(path)
    return named


def _holding(folder: Folder, format: str) -> list[Path]:
    paths = folder.trajectories(formats.MDANALYSIS)
    return [path for path in paths if formats.mdanalysis_name(formats.read_head(path)) == format]


def _inputs(folder: Folder) -> dict[str, dict[Path, Tpr | None]]:
    """Those of dynamics, by name. One that cannot be read is kept, so that its run says what is wrong with it."""
    inputs: dict[str, dict[Path, Tpr | None]] = {}
    for name, paths in _by_name(folder.files("gromacs", "run input file")).items():
        for path in paths:
            tpr = None
            with contextlib.suppress(MpitempError):
                tpr = read_tpr(path)
            if tpr is None or tpr.parameters.is_dynamics:
                inputs.setdefault(name, {})[path] = tpr
    return inputs


def _inputs_for(name: str, contents: TrajectoryInfo, inputs: dict[str, dict[Path, Tpr | None]]) -> list[Path]:
    """The TPR of the same name, or else each that could have written these frames."""
    atoms = contents.atoms[0]
    namesakes = [path for path, tpr in inputs.get(name, {}).items() if tpr is None or tpr.atoms == atoms]
    others = {path: tpr for each in inputs.values() for path, tpr in each.items() if tpr and tpr.atoms == atoms}
    return namesakes or [path for path, tpr in others.items() if _could_write(tpr, contents)]


def _could_write(tpr: Tpr, contents: TrajectoryInfo) -> bool:
    run, steps, times = tpr.parameters, contents.steps, contents.times
    if steps is None or times is None or run.nstvout <= 0 or (steps[1:-1] % run.nstvout).any():
        return False
    return np.allclose(times, run.tinit + steps * run.dt, rtol=1e-6, atol=run.dt / 4)


def _beside(folder: Folder, name: str, tpr: Path) -> tuple[Path, ...]:
    """Files of the trajectory's name, or of the TPR's; or else the only ones that no other TPR's name claims."""
    own = _by_name([tpr]).popitem()[0]
    claimed = _by_name(folder.files("gromacs", "run input file")).keys() - {own}
    files = [tpr]
    for kind in ("energy file", "index file"):
        named = _by_name(folder.files("gromacs", kind))
        free = [paths for other, paths in named.items() if other not in claimed]
        usual = named.get("", []) if kind == "index file" else []
        files += named.get(name) or named.get(own) or usual or (free[0] if len(free) == 1 else [])
    return tuple(files)


def _compressed(folder: Folder, name: str, atoms: int) -> tuple[Path, ...]:
    """The run's XTC files, unless compressed-x-grps left atoms out of them."""
    parts = _by_name(_holding(folder, "XTC")).get(name, [])
    return tuple(part for part in parts if int.from_bytes(formats.read_head(part)[4:8]) == atoms)
