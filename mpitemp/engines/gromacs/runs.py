"""The runs in a folder: each trajectory with velocities, and the TPR, EDR and index files that go with it."""

import contextlib
import math
import re
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

import numpy as np

from mpitemp.engines import pairing
from mpitemp.engines.folder import Folder
from mpitemp.engines.gromacs import legs
from mpitemp.engines.segments import leg_of_frames
from mpitemp.errors import Doubt, MpitempError, silenced
from mpitemp.model.found_run import Choice, FoundRun, Leg, Reason
from mpitemp.readers import registry as formats
from mpitemp.readers.messages import NoVelocities, NoWholeFrame
from mpitemp.readers.protocol import TrajectoryInfo
from mpitemp.readers.tpr.file import Tpr, read_tpr

_PART = re.compile(r"\.part(\d{4,})$")
_DEFAULTS = ("topol", "traj", "traj_comp", "ener", "confout", "index", "state")
"""The names that files get without -deffnm, which stand for one run."""
_TPR, _EDR, _INDEX = "run input file", "energy file", "index file"
_ByName: TypeAlias = dict[str, list[Path]]
"""Files by the name of their run. A run's parts are in order."""


def find(folder: Folder) -> list[FoundRun]:
    """A run for each trajectory and each TPR that fits it; and for each other TPR that mdrun has been run on."""
    project = _GromacsFolder(folder)
    runs = [run for name in project.trajectories for run in project.runs_of_trajectory(name)]
    taken = {path for run in runs for path in run.replay}
    names_taken = {_run_name(run.trajectory[0]) for run in runs}
    for path in project.tprs:
        name = _run_name(path)
        # A trajectory that merely fits a TPR does not stand for the run that wrote that TPR's own energies.
        has_own_energies = not taken.issuperset(project.files[_EDR].get(name, ()))
        if name not in names_taken and (path not in taken or has_own_energies):
            runs += project.run_without_series(name, path)
    return runs


class _GromacsFolder:
    """A folder's GROMACS files, by kind and by the name of their run."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        kinds = (_TPR, _EDR, _INDEX, "log", "checkpoint")
        self.files = {kind: _by_name(folder.files("gromacs", kind)) for kind in kinds}
        others = {
            path: formats.mdanalysis_name(formats.read_head(path)) for path in folder.trajectories(formats.MDANALYSIS)
        }
        for kind in ("GRO", "XTC", "TNG"):
            self.files[kind] = _by_name(path for path in others if others[path] == kind)
        self._tngs = {path for path in others if others[path] == "TNG"}
        self.trajectories = _by_name([*folder.trajectories(formats.TRR, formats.HDF5), *self._tngs])
        self.tprs = _tprs_of_dynamics(folder)

    def runs_of_trajectory(self, name: str) -> list[FoundRun]:
        """A run of the trajectory of this name for each TPR that fits it; or one with no TPR, if it has energies."""
        trajectory = self._parts_with_velocities(name)
        if trajectory.path is None:
            return []
        contents = self._folder.readers[trajectory.path].contents
        positions = pairing.NOTHING
        if "position" not in contents.fields:
            positions = self._compressed_positions(name, int(contents.atoms[0]))
        tprs = self._tprs_for(name, contents)
        if not tprs and name in self.files[_EDR]:
            tprs = [pairing.NOTHING]
        runs = []
        for choice in tprs:
            tpr = self.tprs[choice.path] if choice.path else None
            run = pairing.run_of(trajectory, self._files_to_replay(name, choice), positions=positions)
            runs.append(
                run._replace(
                    name=name or _PART.sub("", trajectory.path.stem),
                    leg=self._leg_of_frames(name, tpr, trajectory),
                    may_be_copy=not self._is_mdruns(name, int(contents.atoms[0])),
                    doubts=self._missing_ends(name),
                )
            )
        return runs

    def _is_mdruns(self, name: str, atoms: int) -> bool:
        """Whether a trajectory has the name of a log, or of a TPR of just its atoms, or the one that mdrun gives."""
        if name == "" or name in self.files["log"]:
            return True
        return any(tpr and tpr.atoms == atoms and not tpr.is_excerpt for tpr in self._namesakes(name).values())

    def _parts_with_velocities(self, name: str) -> Choice:
        """A run's TRR files; or else its H5MD or TNG files, which only a TPR of the same name shows to be mdrun's."""
        paths = self.trajectories[name]
        parts = [path for path in paths if self._folder.formats[path] is formats.TRR]
        if not parts and name not in self.files[_TPR]:
            return pairing.NOTHING
        if not parts and not any(tpr and tpr.parameters.nstvout for tpr in self._namesakes(name).values()):
            paths = [path for path in paths if path not in self._tngs]  # It is slow to open, and has no velocities.
        offered = pairing.offer("trajectory", Reason.USUAL_NAME, paths)
        choice = pairing.keep(offered, parts or paths, Reason.PREFERRED_KIND)
        return pairing.keep(choice, self._folder.with_velocities(list(choice.paths)), Reason.CONTENTS)

    def _namesakes(self, name: str) -> dict[Path, Tpr | None]:
        return {path: self.tprs[path] for path in self.files[_TPR].get(name, ()) if path in self.tprs}

    def _tprs_for(self, name: str, contents: TrajectoryInfo) -> list[Choice]:
        """The TPR of the trajectory's name, or else each that could have written its frames. Each makes a run.

        Failing those, the trajectory may be of some of the atoms, as gmx trjconv writes an index group's.
        """
        atoms = contents.atoms[0]
        namesakes = [path for path, tpr in self._namesakes(name).items() if tpr is None or tpr.atoms == atoms]
        if namesakes:
            return [pairing.offer(_TPR, Reason.USUAL_NAME, [path]) for path in namesakes]
        in_step = {path: tpr for path, tpr in self.tprs.items() if tpr and _has_clock_of(tpr, contents)}
        fitting = [path for path, tpr in in_step.items() if tpr.atoms == atoms]
        if not fitting:
            larger = [path for path, tpr in in_step.items() if tpr.atoms > atoms]
            fitting = [path for path in larger if _run_name(path) == name] or larger
        return [pairing.offer(_TPR, self._reason_for(path, name), [path]) for path in fitting]

    def _reason_for(self, tpr: Path, name: str) -> Reason:
        """A TPR that has a trajectory of its own name may fit that of another job merely by chance."""
        is_anothers = _run_name(tpr) != name and _run_name(tpr) in self.trajectories
        return Reason.ONLY_FIT if is_anothers else Reason.CONTENTS

    def _files_to_replay(self, name: str, tpr: Choice) -> list[Choice]:
        """The TPR, and the energy and index files that go with it and with the trajectory of this name."""
        names = [name, *map(_run_name, tpr.paths)]
        # An index file only gives names to groups.
        return [tpr, self._companions(_EDR, names), pairing.harmless(self._companions(_INDEX, [*names, ""]))]

    def _companions(self, kind: str, names: list[str]) -> Choice:
        """The files of the first of these run names that has any; or else the only ones that no other name claims."""
        named = [
            pairing.offer(kind, Reason.USUAL_NAME, self.files[kind].get(name, [])) for name in dict.fromkeys(names)
        ]
        if any(choice.chosen for choice in named):
            return pairing.prefer(*named)
        return pairing.only(pairing.offer(kind, Reason.ONLY_FIT, self._unclaimed[kind]), _run_name)

    @cached_property
    def _unclaimed(self) -> dict[str, list[Path]]:
        """The energy and index files whose names are those of no TPR and no trajectory."""
        claimed = {*self.files[_TPR], *self.trajectories}
        return {
            kind: [path for name, paths in self.files[kind].items() if name not in claimed for path in paths]
            for kind in (_EDR, _INDEX)
        }

    def _compressed_positions(self, name: str, atoms: int) -> Choice:
        """The run's XTC files, unless compressed-x-grps left atoms out of them."""
        parts = self.files["XTC"].get(name, [])
        whole = [part for part in parts if int.from_bytes(formats.read_head(part)[4:8]) == atoms]
        return pairing.offer("positions", Reason.USUAL_NAME, whole)

    def _missing_ends(self, name: str) -> tuple[Doubt, ...]:
        """Doubts about the parts that cannot be read, and about a first or last part that only its energies show.

        A part that is missing between two others shows as a gap in the frames.
        """
        doubts = self._unreadable(name)
        stored = [_part_number(path) for path in self.trajectories[name]]
        energies = self.files[_EDR].get(name, [])
        lost = [path for path in energies if not min(stored) <= _part_number(path) <= max(stored)]
        # gmx trjcat may have joined the parts under the first one's name.
        if lost := [path for path in lost if not self._reaches(name, path)]:
            problem = (
                f"the trajectory of the part that wrote {lost[0]} is missing, so the result is of less than the run."
            )
            doubts.append(Doubt(problem, "Put it in the folder, or name the parts that you mean.", "nothing"))
        return tuple(doubts)

    def _reaches(self, name: str, energies: Path) -> bool:
        """Whether the run's frames include the steps of this energy file."""
        from mpitemp.engines.gromacs.energies import read_energies

        parts = self._folder.with_velocities(self.trajectories[name]).values()
        steps = np.concatenate([[], *(part.steps for part in parts if part.steps is not None)])
        with silenced(), contextlib.suppress(MpitempError):
            reported = read_energies(energies, ()).steps
            return len(reported) < 2 or bool(((steps > reported[0]) & (steps < reported[-1])).any())
        return False

    def _unreadable(self, name: str) -> list[Doubt]:
        """A doubt for each trajectory of this name that was refused, and may yet hold velocities."""
        refusals = {path: self._folder.refusals.get(path) for path in self.trajectories.get(name, ())}
        return [
            Doubt(f"{path} is passed over: {error.problem}", error.remedy, cleared_by="nothing")
            for path, error in refusals.items()
            if error and not isinstance(error, NoVelocities | NoWholeFrame) and path.suffix != ".h5"
        ]

    def run_without_series(self, name: str, path: Path) -> list[FoundRun]:
        """The run of a TPR's final structure, or else one that says what it lacks; none if it has not been run."""
        tpr, structure = self.tprs[path], self._final_structure(name)
        if structure.chosen:
            replay = self._files_to_replay(name, pairing.offer(_TPR, Reason.USUAL_NAME, [path]))
            run = pairing.run_of(structure, replay, single_frame=True)._replace(doubts=tuple(self._unreadable(name)))
        elif name in self.trajectories or any(name in self.files[kind] for kind in (_EDR, "XTC", "checkpoint")):
            run = FoundRun((), (path,), lack=self._lack_of(name, path))
        else:
            return []
        return [run._replace(name=name or path.stem, leg=self._planned_leg(name, tpr))]

    def _final_structures(self, name: str) -> list[Path]:
        """The GRO files that are named as mdrun names a run's last. Any other may be what a run began from."""
        return [path for path in self.files["GRO"].get(name, ()) if name or path.stem.startswith("confout")]

    def _final_structure(self, name: str) -> Choice:
        """The run's last GRO file, if it has velocities. That is told from its width, since opening it is slow."""
        parts = self._final_structures(name)
        if not parts or not re.match(rb"[^\n]*\n[^\n]*\n[^\n]{20}( *-?\d+\.\d+){6}", formats.read_head(parts[-1])):
            return pairing.NOTHING
        return pairing.keep(pairing.offer("trajectory", Reason.USUAL_NAME, parts), parts[-1:], Reason.USUAL_NAME)

    def _lack_of(self, name: str, tpr: Path) -> MpitempError:
        """Why a job that was run gives no velocities."""
        if doubts := self._unreadable(name):
            return MpitempError(doubts[0].problem, doubts[0].remedy)
        if checkpoints := self.files["checkpoint"].get(name):
            remedy = f"Make a TRR of it: gmx trjconv -f {checkpoints[0]} -s {tpr} -o last.trr."
            return MpitempError(f"the run of {tpr} has velocities only in its checkpoint.", remedy)
        return MpitempError(f"no file holds velocities of the run of {tpr}.", "nstvout has them written to a TRR file.")

    # A job's place among the others

    @cached_property
    def _ends(self) -> legs.FinalStructures:
        return legs.FinalStructures([path for name in self.files["GRO"] for path in self._final_structures(name)])

    def _leg_of_frames(self, name: str, tpr: Tpr | None, trajectory: Choice) -> Leg | None:
        """The leg of a job with a trajectory, whose frames show how far it got."""
        planned = self._planned_leg(name, tpr)
        steps = [self._folder.readers[path].contents.steps for path in trajectory.paths]
        known = [each for each in steps if each is not None]
        if planned is None or tpr is None or len(known) < len(steps):
            return None
        leg = leg_of_frames(np.concatenate(known), planned.settings, tpr.parameters.nstvout)
        # Frames beyond the end of another name's TPR are of unknown settings, unless -noappend numbered them.
        if leg and leg.ends > planned.ends and not self._namesakes(name) and _part_number(trajectory.paths[0]) == 1:
            return None
        return leg and leg._replace(read=planned.read, wrote=planned.wrote)

    def _planned_leg(self, name: str, tpr: Tpr | None) -> Leg | None:
        """The leg that a TPR asks for. A folder with one TPR and one trajectory needs none."""
        if tpr is None or (len(self.tprs) == 1 and len(self.trajectories) < 2 and name in self.files[_TPR]):
            return None
        run, start = tpr.parameters, legs.starting_state(tpr)
        last = run.init_step + run.nsteps if run.nsteps >= 0 else math.inf
        # Where the positions begin shows the size of the topology, and so whether it has restraints.
        settings = (*legs.settings_of(tpr).values(), run.tinit, tpr.x)
        wrote = frozenset(map(str, self._final_structures(name)))
        return Leg(settings, run.init_step, last, last, (self._ends.read_by(tpr) - wrote) | {start}, wrote | {start})


def _run_name(path: Path) -> str:
    """The name of the run that a file is of: its stem without .part0002, or "" for one of the default names."""
    name = _PART.sub("", path.stem)
    return "" if name in _DEFAULTS else name


def _part_number(path: Path) -> int:
    part = _PART.search(path.stem)
    return int(part[1]) if part else 1


def _by_name(paths: Iterable[Path]) -> _ByName:
    named: _ByName = {}
    for path in sorted(paths, key=lambda path: path.stem):
        named.setdefault(_run_name(path), []).append(path)
    return named


def _tprs_of_dynamics(folder: Folder) -> dict[Path, Tpr | None]:
    """Reads the TPRs, and leaves out minimisations. An unreadable one is None, so that its run says what is wrong."""
    tprs = {}
    for path in folder.files("gromacs", _TPR):
        tpr = None
        with contextlib.suppress(MpitempError):
            tpr = read_tpr(path)
        if tpr is None or tpr.parameters.is_dynamics:
            tprs[path] = tpr
    return tprs


def _has_clock_of(tpr: Tpr, contents: TrajectoryInfo) -> bool:
    """Whether a trajectory has the TPR's interval between velocities, and its times."""
    run, steps, times = tpr.parameters, contents.steps, contents.times
    if steps is None or times is None:
        return False
    # A single frame may have been made from a checkpoint, which is of any step.
    if len(steps) > 1 and (run.nstvout <= 0 or (steps[1:-1] % run.nstvout).any()):
        return False
    return np.allclose(times, run.tinit + steps * run.dt, rtol=1e-6, atol=run.dt / 4)
