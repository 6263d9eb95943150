"""From the loop's frames to the output of `atoms`, in memory that follows the atoms and not the frames."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.errors import MpitempError, caution, note
from mpitemp.loop.whole_frames import Finishing, without_atoms
from mpitemp.plan.jobs.atoms import TOTALS, AtomsPlan
from mpitemp.results.atom_frames import AtomFrame, Legend
from mpitemp.results.atom_output import CsvStream, GrowingFile
from mpitemp.results.atom_temperatures import AtomTemperatures
from mpitemp.results.series import Provenance
from mpitemp.spelling import option

_MOSTLY = 0.5
_SUMMED = ("energy", "dof", "atoms")
_LABELS = ("ids", "types", "species")


class _Window(NamedTuple):
    """The frames of one window so far."""

    start: int
    """The row of the job that is its first sound frame."""
    sums: AtomFrame
    """Every atom that it has held, as first seen, with the sums over the frames that had it."""
    frames: Floats
    """How many frames had each atom."""

    def with_frame(self, frame: AtomFrame) -> "_Window":
        sums, frames = self.sums, self.frames.copy()
        places: Ints | slice = slice(None)
        if not np.array_equal(sums.ids, frame.ids):
            ids, firsts = np.unique(np.concatenate([sums.ids, frame.ids]), return_index=True)
            zeros = np.zeros(len(frame.ids))
            unseen = frame._replace(energy=zeros, dof=zeros, atoms=zeros)
            names = [name for name in (*_LABELS, "positions", *_SUMMED) if getattr(frame, name) is not None]
            both: dict[str, Any] = {
                name: np.concatenate([getattr(sums, name), getattr(unseen, name)]) for name in names
            }
            sums = sums._replace(**{name: values[firsts] for name, values in both.items()})
            frames, places = np.append(frames, zeros)[firsts], np.searchsorted(ids, frame.ids)
        added = {name: getattr(sums, name).copy() for name in _SUMMED}
        for name, values in added.items():
            values[places] += getattr(frame, name)
        frames[places] += 1
        return _Window(self.start, sums._replace(**added), frames)

    def mean(self) -> AtomFrame:
        return self.sums._replace(**{name: getattr(self.sums, name) / self.frames for name in _SUMMED})


class AtomsBuilder:
    """Passes each frame on to the output, or adds it to its window. It is a `Summary`, so it can be checkpointed.

    With no `output`, the frames are kept.
    """

    def __init__(self, plan: AtomsPlan, window: int, output: GrowingFile | CsvStream | None) -> None:
        self._plan, self._inputs, self._length, self._output = plan, plan.inputs, window, output
        legend, units = Legend(plan.naming.names, plan.inputs.dimension), plan.inputs.scales.units
        self._encode = partial(output.encoder, legend=legend) if output else None
        self.finishing = Finishing(
            plan.naming,
            units.mv2_to_energy / units.boltzmann,
            plan.inputs.contents.steps,
            plan.inputs.times,
            self._encode if window == 1 else None,
        )
        self._held: AtomFrame | Array = np.zeros(0, np.uint8)
        self._window: _Window | None = None
        self._kept: list[AtomFrame] = []
        self._frames, self._totals = 0, np.zeros(TOTALS)

    def hold(self, content: AtomFrame | Array) -> None:
        """Keep the frame whose row comes next."""
        self._held = content

    def take(self, places: Ints, rows: Floats) -> None:
        """Take the frame that is held, unless it is damaged and so has no row. A failure leaves the state whole."""
        for place, row in zip(places.tolist(), rows, strict=True):
            content = self._held
            if self._window and self._window.start // self._length != place // self._length:
                self._close_window()
            if not isinstance(content, AtomFrame) or self._length == 1:
                self._put(content)
            elif self._window:
                self._window = self._window.with_frame(content)
            else:
                self._window = _Window(place, content, np.ones(len(content.ids)))
            self._frames, self._totals = self._frames + 1, self._totals + row

    def _close_window(self) -> None:
        if self._window:
            self._put(self._window.mean())
            self._window = None

    def _put(self, content: AtomFrame | Array) -> None:
        if self._output and self._encode:
            self._output.append(self._encode(content) if isinstance(content, AtomFrame) else content.data)
        elif isinstance(content, AtomFrame):
            self._kept.append(content)

    def comparable(self, rows: Floats) -> Floats:
        return rows

    def state(self) -> list[Floats]:
        """The length of the output, the totals, and any open window. Integers keep their bits, as ids may be large."""
        assert isinstance(self._output, GrowingFile)
        self._output.sync()
        state = [np.array([self._output.size, self._frames], np.float64), self._totals]
        if not self._window:
            return state
        start, sums, frames = self._window
        labels = [sums.ids, sums.types, sums.types if sums.species is None else sums.species]
        of_window = np.array([start, sums.positions.itemsize], np.float64)
        values = np.array([frames, sums.energy, sums.dof, sums.atoms])
        return [*state, of_window, np.array(labels, np.int64).view(np.float64), sums.positions, values]

    def restore(self, state: Sequence[Floats]) -> None:
        assert isinstance(self._output, GrowingFile)
        counts, self._totals, *window = state
        size, self._frames = counts.astype(np.int64).tolist()
        self._output.carry_on(size)
        if not window:
            return
        of_window, labels, positions, (frames, energy, dof, atoms) = window
        (start, precision), (ids, types, species) = of_window.astype(np.int64).tolist(), labels.view(np.int64)
        (segment,) = self._plan.job.only(np.array([start])).segments
        sums = without_atoms(segment.geometry, self.finishing)._replace(
            ids=ids,
            types=types,
            species=species if self._plan.naming.species_column else None,
            positions=positions.astype(f"f{precision}"),
            energy=energy,
            dof=dof,
            atoms=atoms,
        )
        self._window = _Window(start, sums, frames)

    def result(self, provenance: Provenance, group: str, path: Path | None) -> AtomTemperatures:
        """Close the last window, and sum up."""
        rows, without_freedom, energy, dof, neighbours = self._totals.tolist()
        if not rows:
            raise MpitempError(f"group {group} has no atoms in any frame.")
        self._close_window()
        self._tell_of_lone_atoms(without_freedom / rows)
        mean, units = energy / dof if dof else np.nan, self._inputs.scales.units
        return AtomTemperatures(self._frames, mean, neighbours / rows, units, provenance, path, **self._columns())

    def _tell_of_lone_atoms(self, share: float) -> None:
        problem = f"{100 * share:.3g}% of the neighbourhoods have no freedom left, and so no temperature."
        if share > _MOSTLY:
            unit = self._inputs.scales.units.length
            caution(
                problem, f"An atom that is alone is its own flow. Use a larger {option('cutoff')}: it is in {unit}."
            )
        elif share:
            note(problem)

    def _columns(self) -> dict[str, Array]:
        """The arrays of a result that is kept in memory."""
        kept = self._kept
        if not kept:
            return {}
        of_atoms = {"id": "ids", "position": "positions", "temperature": "temperature", "n": "atoms", "dof": "dof"}
        columns = {column: np.concatenate([getattr(each, name) for each in kept]) for column, name in of_atoms.items()}
        frames = np.repeat([each.frame for each in kept], [len(each.ids) for each in kept])
        clocks = {"step": self.finishing.steps, "time": self.finishing.times}
        return columns | {"frame": frames} | {name: each[frames] for name, each in clocks.items() if each is not None}
