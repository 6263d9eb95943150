"""Which of a simulation's runs wrote the trajectory, and with which dump."""

from collections.abc import Sequence
from pathlib import Path

from mpitemp.engines.lammps.commands.dumps import Dump, writers
from mpitemp.engines.lammps.state.history import History, Run
from mpitemp.model.timeline import Stretch


class DumpedRuns:
    """A simulation's runs, matched to the trajectory at `paths`. A run's index is also its stage."""

    def __init__(self, history: History, paths: Sequence[Path]) -> None:
        serials = writers(history.all_dumps.values(), paths)
        self.runs, self._serials = history.runs, serials
        self.dumps = [_dump_among(run, serials) for run in self.runs]
        """For each run, its dump that wrote to the trajectory, if it had one."""
        self.written = [index for index, dump in enumerate(self.dumps) if dump] or list(range(len(self.runs)))
        """The indices of the runs that wrote the trajectory; of all runs, if no dump is known to have done so."""

    @property
    def written_runs(self) -> list[Run]:
        return [self.runs[index] for index in self.written]

    @property
    def runs_with_dumps(self) -> list[tuple[Run, Dump]]:
        """The runs that are known to have written the trajectory, each with its dump."""
        return [(run, dump) for run, dump in zip(self.runs, self.dumps, strict=True) if dump]

    def shows_start(self, index: int) -> bool:
        """Whether the trajectory may hold a frame from the first step of this run."""
        run, dump = self.runs[index], self.dumps[index]
        if dump is None and index > 0 and run.continues:
            dump = self.dumps[index - 1]  # That step was also the last of the run before.
        if dump is None:
            return False
        if run.steps is None or dump.irregular or dump.every is None:
            return True
        first_step, _ = run.steps
        return first_step % dump.every == 0

    def repeats_previous(self, index: int) -> bool:
        """Whether a run has the same definitions, thermo output, dump and number of atoms as the one before."""
        if index == 0:
            return False
        run, previous = self.runs[index], self.runs[index - 1]
        return (
            run.definitions is previous.definitions
            and run.thermo is previous.thermo
            and self.dumps[index] is self.dumps[index - 1]
            and run.atoms == previous.atoms
        )

    def stretches(self) -> tuple[Stretch, ...]:
        """The steps of the runs that wrote the trajectory, where those are known."""
        serials = [dump.serial if dump else None for dump in self.dumps]
        stretches = []
        for index in self.written:
            run = self.runs[index]
            if run.steps:
                same_dump = serials[index] == serials[index - 1]
                stretches.append(Stretch(index, run.steps, self._interval_in(run), run.continues and same_dump))
        return tuple(stretches)

    def _interval_in(self, run: Run) -> int | None:
        """The steps between the trajectory's frames in a run, if all its dumps that wrote them have the same."""
        own = [dump for dump in run.dumps if dump.serial in self._serials]
        intervals = {dump.every for dump in own if dump.command.name != "write_dump"}
        return intervals.pop() if len(intervals) == 1 and run.command.name == "run" else None


def _dump_among(run: Run, serials: set[int]) -> Dump | None:
    """The run's first dump that has one of these serial numbers."""
    return next((dump for dump in run.dumps if dump.serial in serials), None)
