"""The runs in a folder: each trajectory with velocities, and the TPR, EDR and index files that go with it."""

import contextlib
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

import numpy as np

from mpitemp.engines import pairing
from mpitemp.engines.folder import Folder
from mpitemp.errors import MpitempError
from mpitemp.model.found_run import Choice, FoundRun, Reason
from mpitemp.readers import registry as formats
from mpitemp.readers.protocol import TrajectoryInfo
from mpitemp.readers.tpr.file import Tpr, read_tpr

_PART = re.compile(r"\.part\d{4,}$")
_DEFAULTS = ("topol", "traj", "traj_comp", "ener", "confout", "index")
"""The names that files get without -deffnm, which stand for one run."""
_TPR = "run input file"
_TprsByName: TypeAlias = dict[str, dict[Path, Tpr | None]]
"""The TPR files of each run's name. One that cannot be read is None."""


def find(folder: Folder) -> list[FoundRun]:
    """A run for each trajectory and each TPR that fits it; failing that, for each run's final GRO file."""
    tprs = _tprs_of_dynamics(folder)
    return _runs_of_trajectories(folder, tprs) or _runs_of_final_structures(folder, tprs)


def _runs_of_trajectories(folder: Folder, tprs: _TprsByName) -> list[FoundRun]:
    runs = []
    for name, paths in _by_name(folder.trajectories(formats.TRR, formats.HDF5)).items():
        trajectory = _parts_with_velocities(folder, paths, has_tpr=name in tprs)
        if trajectory.path is None:
            continue
        contents = folder.readers[trajectory.path].contents
        positions = pairing.NOTHING
        if "position" not in contents.fields:
            positions = _compressed_positions(folder, name, int(contents.atoms[0]))
        for tpr in _tprs_for(name, contents, tprs):
            runs.append(pairing.run_of(trajectory, _files_to_replay(folder, name, tpr), positions=positions))
    return runs


def _parts_with_velocities(folder: Folder, paths: list[Path], has_tpr: bool) -> Choice:
    """A run's TRR files; or else its H5MD files, which only a TPR of the same name shows to be GROMACS's."""
    parts = [path for path in paths if folder.formats[path] is formats.TRR]
    if not parts and not has_tpr:
        return pairing.NOTHING
    choice = pairing.keep(pairing.offer("trajectory", Reason.USUAL_NAME, paths), parts or paths, Reason.PREFERRED_KIND)
    return pairing.keep(choice, folder.with_velocities(list(choice.paths)), Reason.CONTENTS)


def _runs_of_final_structures(folder: Folder, tprs: _TprsByName) -> list[FoundRun]:
    """The runs of GRO files that are named as mdrun names its last. Any other may be what a run began from."""
    runs = []
    for name, parts in _by_name(_files_in_format(folder, "GRO")).items():
        final = parts[-1]
        is_named_by_mdrun = name != "" or final.stem.startswith("confout")
        if name not in tprs or not is_named_by_mdrun or not folder.contents(final):
            continue
        structure = pairing.keep(pairing.offer("trajectory", Reason.USUAL_NAME, parts), [final], Reason.USUAL_NAME)
        for path in tprs[name]:
            tpr = pairing.offer(_TPR, Reason.USUAL_NAME, [path])
            runs.append(pairing.run_of(structure, _files_to_replay(folder, name, tpr), single_frame=True))
    return runs


def _run_name(path: Path) -> str:
    """The name of the run that a file is of: its stem without .part0002, or "" for one of the default names."""
    name = _PART.sub("", path.stem)
    return "" if name in _DEFAULTS else name


def _by_name(paths: Iterable[Path]) -> dict[str, list[Path]]:
    """Groups files by the name of their run. A run's parts come in order."""
    named: dict[str, list[Path]] = {}
    for path in sorted(paths, key=lambda path: path.stem):
        named.setdefault(_run_name(path), []).append(path)
    return named


def _files_in_format(folder: Folder, format: str) -> list[Path]:
    """The files in one of the formats that only MDAnalysis reads: "GRO", "XTC"."""
    paths = folder.trajectories(formats.MDANALYSIS)
    return [path for path in paths if formats.mdanalysis_name(formats.read_head(path)) == format]


def _tprs_of_dynamics(folder: Folder) -> _TprsByName:
    """Reads the TPRs, and leaves out minimisations. An unreadable one is kept, so that its run says what is wrong."""
    tprs: _TprsByName = {}
    for name, paths in _by_name(folder.files("gromacs", _TPR)).items():
        for path in paths:
            tpr = None
            with contextlib.suppress(MpitempError):
                tpr = read_tpr(path)
            if tpr is None or tpr.parameters.is_dynamics:
                tprs.setdefault(name, {})[path] = tpr
    return tprs


def _tprs_for(name: str, contents: TrajectoryInfo, tprs: _TprsByName) -> list[Choice]:
    """The TPR of the trajectory's name, or else each that could have written its frames. Each makes a run."""
    atoms = contents.atoms[0]
    namesakes = [path for path, tpr in tprs.get(name, {}).items() if tpr is None or tpr.atoms == atoms]
    if namesakes:
        return [pairing.offer(_TPR, Reason.USUAL_NAME, [path]) for path in namesakes]
    fitting = []
    for of_one_name in tprs.values():
        fitting += [path for path, tpr in of_one_name.items() if tpr and _could_write(tpr, contents)]
    return [pairing.offer(_TPR, Reason.CONTENTS, [path]) for path in fitting]


def _could_write(tpr: Tpr, contents: TrajectoryInfo) -> bool:
    """Whether a trajectory has the TPR's atoms, its interval between velocities, and its clock."""
    run, steps, times = tpr.parameters, contents.steps, contents.times
    if tpr.atoms != contents.atoms[0] or steps is None or times is None:
        return False
    if run.nstvout <= 0 or (steps[1:-1] % run.nstvout).any():
        return False
    return np.allclose(times, run.tinit + steps * run.dt, rtol=1e-6, atol=run.dt / 4)


def _files_to_replay(folder: Folder, name: str, tpr: Choice) -> list[Choice]:
    """The TPR, and the energy and index files that go with it and with the trajectory of this name."""
    tpr_name = _run_name(tpr.paths[0])
    energies = _companions(folder, "energy file", [name, tpr_name])
    indices = _companions(folder, "index file", [name, tpr_name, ""])
    return [tpr, energies, indices]


def _companions(folder: Folder, kind: str, names: list[str]) -> Choice:
    """The files of the first of these run names that has any; or else the only ones that no TPR's name claims."""
    by_name = _by_name(folder.files("gromacs", kind))
    claimed = {_run_name(path) for path in folder.files("gromacs", _TPR)}
    unclaimed = [path for name, paths in by_name.items() if name not in claimed and name not in names for path in paths]
    named = [pairing.offer(kind, Reason.USUAL_NAME, by_name.get(name, [])) for name in dict.fromkeys(names)]
    return pairing.prefer(*named, pairing.only(pairing.offer(kind, Reason.ONLY_FIT, unclaimed), _run_name))


def _compressed_positions(folder: Folder, name: str, atoms: int) -> Choice:
    """The run's XTC files, unless compressed-x-grps left atoms out of them."""
    parts = _by_name(_files_in_format(folder, "XTC")).get(name, [])
    whole = [part for part in parts if int.from_bytes(formats.read_head(part)[4:8]) == atoms]
    return pairing.offer("positions", Reason.USUAL_NAME, whole)
