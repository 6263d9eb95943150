"""From the loop's rows to a profile, in memory that follows its cells and not the frames."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError, caution, note, warn
from mpitemp.physics.flow_cost import flow_costs, over_labels
from mpitemp.physics.profile import Cells, LocalTemperature
from mpitemp.physics.sums import ratio
from mpitemp.plan.jobs.profile import ProfilePlan
from mpitemp.results.gradient import Gradient, Interface
from mpitemp.results.profile import Profile
from mpitemp.results.series import Provenance
from mpitemp.results.statistics import BlockMeans
from mpitemp.results.statistics.flow_errors import MOST_PLACES, FlowErrors
from mpitemp.results.statistics.lines import jump_between, line_through
from mpitemp.results.statistics.mean_flow import MeanFlowLoss
from mpitemp.results.statistics.noise import MAX_BLOCKS
from mpitemp.spec.profiles import ProfileRequest
from mpitemp.spelling import option

_NO_FREEDOM = 1e-9
"""What rounding leaves of a massless site's freedom."""
_LOSS_MATTERS = 0.01
"""The share of the heat that a mean flow may take unwarned."""
_BLOCK_BYTES = 400 << 20
"""The memory for the sums by stretch of time that errors come from. A finer grid gets fewer stretches."""


class _Windows(NamedTuple):
    """One or more finished windows, end to end, with a row for each cell of each.

    But `start` holds each one's first frame and its number of frames, and `coordinates` has a row for each place.
    """

    start: Floats
    coordinates: Floats
    temperature: Floats
    error: Floats
    atoms: Floats
    dof: Floats
    flow: Floats
    directions: Floats
    density: Floats
    lines: Floats
    """For each label and fitted span: the slope, its error and the intercept. Any jump and its error follow those."""


class ProfileBuilder:
    """Adds up the rows window by window. It is a `Summary`, so a checkpoint holds its sums and not the rows.

    Short windows are worked on side by side, as if their cells were all those of one, so that each costs little.
    """

    def __init__(self, profile_plan: ProfilePlan, request: ProfileRequest, interface: float | None = None) -> None:
        plan, self._labels, self._structure = profile_plan.local, profile_plan.labels or ("",), profile_plan.structure
        first = plan.job.segments[0]
        assert isinstance(first.measurement, LocalTemperature)
        self._plan, self._request, self._inputs, self._frames = plan, request, plan.setup.inputs, plan.job.frames
        self._shape, self._count = first.measurement.shape, first.measurement.count(first.geometry)
        self._cells_in, self._masses = first.measurement.cells_in, len(first.measurement.frozen) or 1
        self._places = self._shape.cells(first.geometry) if self._shape else 1
        self._geometry = np.zeros((len(plan.job), 0))
        """For each frame: the size of a cell, and the extents of the shape."""
        if shape := self._shape:
            geometries = [segment.geometry for segment in plan.job.segments]
            columns = ([shape.sizes(each), shape.extents(each).reshape(each.frames, -1)] for each in geometries)
            self._geometry = np.concatenate([np.column_stack(each) for each in columns])
        self._interface, self._loss = interface, None
        if request.flow == "mean":
            self._loss = MeanFlowLoss(self._places if self._shape else self._count, self._inputs.dimension)
        self._flows = self._places if self._shape else self._count
        """How many flows a window has. That of a place is the same for all its labels."""
        self._flow_errors: FlowErrors | None = None
        if self._flows <= MOST_PLACES and len(request.counts) <= 1:
            self._flow_errors = FlowErrors(self._flows, self._masses)
        self._finished: list[_Windows] = []
        self._warned = False
        self._left_out = 0.0
        """The group's atoms that were in no cell, summed over the finished frames, where the rows count those."""
        self._begin(-1)

    def _begin(self, place: int, windows: int = 1) -> None:
        """Start the sums of the window that begins at this row of the job, and of any that follow it side by side."""
        width = self._count * (5 + self._masses if self._request.flow == "mean" else 2)
        most_blocks = min(MAX_BLOCKS, max(2, _BLOCK_BYTES // (16 * width) * 2))
        self._start, self._blocks = place, BlockMeans(windows * width, most_blocks)
        self._totals = np.zeros(windows * self._plan.job.width), np.zeros(windows * self._geometry.shape[1])
        if self._flow_errors:
            self._flow_errors.begin(windows)

    def take(self, places: Ints, rows: Floats) -> None:
        length = self._request.window or len(self._frames)
        for own, windows in _runs_of_windows(places, length, side_by_side=self._request.flow != "mean"):
            if (start := int(places[own.start]) // length * length) != self._start:
                self._close()
                self._begin(start, windows)
            cells = self._cells_in(rows[own], self._count)
            if self._loss:
                self._follow_drifts(self._loss, cells)
            if self._flow_errors:
                self._flow_errors.add(self._by_flow(cells.momentum), self._by_flow(cells.moving_mass), windows)
            flowing = (cells.moving_mass, cells.momentum) if self._request.flow == "mean" else ()
            by_axis = (column for each in flowing for column in np.moveaxis(each, -1, 0))
            self._blocks.add(np.hstack([_abreast(each, windows) for each in (cells.energy, cells.dof, *by_axis)]))
            for total, added in zip(self._totals, (rows[own], self._geometry[places[own]]), strict=True):
                _add_in_order(total, added, windows)
            if windows > 1:
                self._close()
                self._begin(-1)

    def _by_flow(self, values: Floats) -> Floats:
        """Values (frames, cells, axes), added up over the cells that share a flow."""
        return over_labels(values, self._flows)[:, : self._flows]

    def _flow_error_column(self, rows: Ints) -> Floats | None:
        """The errors of the flows of these cells, in each window."""
        if not self._flow_errors:
            return None
        return self._flow_errors.errors()[:, rows % self._flows].reshape(-1, 3)

    def comparable(self, rows: Floats) -> Floats:
        """The rows with each cell's drift added to its energy, so that a heat of nothing but rounding does not show."""
        rows = rows.copy()
        cells = self._cells_in(rows, self._count)
        drift = ratio(cells.momentum**2, cells.moving_mass)
        rows[:, 0] = cells.atoms.sum(axis=1)  # As in earlier releases, which counted no atoms outside the cells.
        cells.cuts[:] += cells.mass[..., None]
        cells.energy[:] += drift.sum(axis=-1)
        cells.energy_by_axis[:] += drift[..., : cells.energy_by_axis.shape[-1]]
        return rows

    def state(self) -> list[Floats]:
        finished = [values for window in self._finished for values in window]
        flows = self._flow_errors.state() if self._flow_errors else []
        return [
            np.array([self._start, len(finished), self._left_out, len(flows)], np.float64),
            *finished,
            *self._totals,
            *self._blocks.state(),
            *flows,
        ]

    def restore(self, state: Sequence[Floats]) -> None:
        (start, count), size = state[0][:2].astype(np.int64).tolist(), len(_Windows._fields)
        self._left_out = float(state[0][2:3].sum())  # Earlier releases saved no such count.
        self._finished = [_Windows(*state[first : first + size]) for first in range(1, 1 + count, size)]
        self._start, self._totals = start, (state[count + 1], state[count + 2])
        end = len(state) - int(state[0][3:4].sum())
        self._blocks.restore(state[count + 3 : end])
        if self._flow_errors and end < len(state):
            self._flow_errors.restore(state[end:])
        else:  # Earlier releases saved no flows in time.
            self._flow_errors = None

    def _close(self) -> None:
        """Turn the sums of the present windows into their temperatures."""
        frames, units = self._blocks.frames, self._inputs.scales.units
        if not frames:
            return
        totals = self._totals[0].reshape(-1, self._plan.job.width)
        self._left_out += float(totals[:, 0].sum() - self._cells_in(totals, self._count).atoms.sum())
        mean = self._cells_in(totals / frames, self._count)
        windows, count = len(mean.dof), mean.dof.size
        mass, moving, momentum = (
            over_labels(values, self._places) if self._shape else values
            for values in (mean.mass, mean.moving_mass, mean.momentum)
        )
        flow = np.where(mass[..., None] > 0, ratio(momentum, moving), np.nan).reshape(count, 3)
        self._warned = self._warned or self._warn_of_flow(mean)
        if self._loss:
            self._loss.end_window()
        if self._flow_errors:
            self._flow_errors.close(windows)
        blocks = self._blocks
        if self._request.flow == "mean":
            cuts, places = mean.cuts if mean.cuts.size else None, self._places if self._shape else count
            shares = flow_costs(mean.moving_mass, cuts, places)[0]
            blocks = _about_mean_flow(blocks, mean, np.nan_to_num(flow), shares, self._inputs.dimension)
        kelvin, dof = units.mv2_to_energy / units.boltzmann, mean.dof.flatten()
        temperature, error = blocks.ratio(slice(0, count), slice(count, 2 * count), windows)
        temperature[dof < _NO_FREEDOM] = error[dof < _NO_FREEDOM] = np.nan
        by_axis = mean.energy_by_axis / np.where(mean.dof_by_axis > _NO_FREEDOM, mean.dof_by_axis, np.nan)
        coordinates, density = self._middles_and_densities(mean, self._totals[1].reshape(windows, -1) / frames)
        starts = self._frames[self._start + frames * np.arange(windows)]
        finished = _Windows(
            start=np.column_stack([starts, np.full(windows, frames)]).astype(np.float64).ravel(),
            coordinates=coordinates.reshape(windows * self._places, coordinates.shape[-1]),
            temperature=temperature * kelvin,
            error=error * kelvin,
            atoms=mean.atoms.flatten(),
            dof=dof,
            flow=flow,
            directions=by_axis.reshape(count, by_axis.shape[-1]) * kelvin,
            density=density,
            lines=np.array([*self._lines(blocks, coordinates, temperature)]).reshape(-1, 3) * kelvin,
        )
        self._finished.append(finished)

    def _middles_and_densities(self, mean: Cells, geometry: Floats) -> tuple[Floats, Floats]:
        """The middles of the places, (windows, places, coordinates), and the density of each cell of each window.

        `geometry` holds each window's mean row of `_geometry`.
        """
        shape, windows = self._shape, len(geometry)
        if not shape:
            return np.zeros((windows, self._places, 0)), np.zeros(0)
        size, extents = geometry[:, 0, None, None], geometry[:, 1:].reshape(windows, 1, -1, 2)
        fractions = (np.indices(shape.counts).reshape(len(shape.counts), -1).T + 0.5) / shape.counts
        volumes = size * shape.proportions(self._inputs.dimension)
        density = (mean.mass.reshape(windows, -1, self._places) / volumes).ravel()
        return extents[..., 0] + fractions * extents[..., 1], density * self._inputs.scales.units.density[0]

    def _warn_of_flow(self, mean: Cells) -> bool:
        """Warn if the chosen way of taking out flows spoils this window, and return whether it did."""
        if self._request.flow == "frame":
            return not self._shape and _warn_of_drift(mean)
        return False

    def _warn_of_mean_flow(self) -> None:
        share = self._loss.share() if self._loss else 0.0
        if share >= _LOSS_MATTERS:
            frames = min(self._request.window or len(self._frames), len(self._frames))
            longer = f"a longer {option('window')}" if frames < len(self._frames) else "a longer stretch of the run"
            warn(
                f"a cell's velocity changes so slowly that its mean over {frames} frames holds about "
                f"{share:.0%} of its heat, which {option('flow', 'mean')} takes for flow: it reads that much cold.",
                f"Use {longer} or larger cells, or {option('flow', 'none')} if nothing flows.",
            )

    def _follow_drifts(self, loss: MeanFlowLoss, cells: Cells) -> None:
        """Give `loss` these frames of the places that it follows. A place's flow is that of all its labels."""
        places = self._places if self._shape else self._count
        columns = (cells.energy, cells.dof, cells.moving_mass, cells.momentum)
        by_label = (values.reshape(len(values), -1, places, *values.shape[2:]) for values in columns)
        loss.add(*(values[:, :, loss.followed].sum(axis=1) for values in by_label))

    def _lines(self, blocks: BlockMeans, middles: Floats, temperature: Floats) -> Iterator[Sequence[float]]:
        """The rows of `_Windows.lines`."""
        for first in range(0, len(temperature), self._places) if self._request.fits else ():
            positions, lines = middles[first // self._count, :, 0], {}
            for span in self._request.fits:
                inside = self._slabs_within(span, positions)
                cells = first + inside[np.isfinite(temperature[first + inside])]
                line = lines[span] = line_through(blocks, cells, len(temperature) + cells, positions[cells - first])
                yield (line.slope, line.slope_error, line.at(0)) if line else (np.nan,) * 3
            if self._interface is not None:
                lower, upper = (lines[span] for span in sorted(lines, key=sum))
                yield (*jump_between(lower, upper, self._interface), 0) if lower and upper else (np.nan,) * 3

    def _slabs_within(self, span: tuple[float, float], positions: Floats) -> Ints:
        low, high = span
        inside = np.flatnonzero((positions >= low) & (positions <= high))
        if len(inside) < 2:
            raise MpitempError(
                f"{option('fit', f'{low:g}:{high:g}')} holds the middles of fewer than two bins, which lie "
                f"from {positions[0]:.6g} to {positions[-1]:.6g} {self._inputs.scales.units.length}."
            )
        return inside

    def profile(self, provenance: Provenance) -> Profile:
        """The finished profile: a row for each window, label and place. Labels that never had an atom are left out."""
        self._close()
        self._finished = [_Windows(*map(np.concatenate, zip(*self._finished, strict=True)))]
        request, (finished,), labels = self._request, self._finished, self._labels_with_atoms()
        starts, lengths = finished.start.astype(np.int64).reshape(-1, 2).T
        rows = (np.array(labels)[:, None] * self._places + np.arange(self._places)).ravel()

        def column(name: str) -> Floats:
            values: Floats = getattr(finished, name)
            if not np.array_equal(rows, np.arange(self._count)):
                values = values[(self._count * np.arange(len(starts))[:, None] + rows).ravel()]
            return values

        frame = time = None
        if request.window:
            if lengths[-1] < request.window:
                note(f"the last window has only {lengths[-1]} of its {request.window} frames.")
            frame = np.repeat(starts, len(rows))
            time = None if self._inputs.times is None else self._inputs.times[frame]
        by_window = finished.coordinates.reshape(len(starts), self._places, finished.coordinates.shape[1])
        coordinates = np.tile(by_window, (1, len(labels), 1)).reshape(len(starts) * len(rows), by_window.shape[2])
        atoms = column("atoms")
        self._warn_of_fine_cells(atoms)
        self._tell_of_atoms_left_out(finished.atoms.reshape(len(lengths), -1).sum(axis=1) @ lengths, lengths.sum())
        self._warn_of_mean_flow()
        gradients, interfaces = self._fitted(labels)
        return Profile(
            label=self._label_column(labels, len(starts)),
            position=coordinates[:, 0] if coordinates.shape[1] == 1 else None,
            temperature=column("temperature"),
            error=column("error"),
            count=atoms,
            dof=column("dof"),
            flow=column("flow"),
            along=request.along,
            by=request.by,
            frames=int(lengths.sum()),
            units=self._inputs.scales.units,
            provenance=provenance,
            coordinates=coordinates if coordinates.shape[1] > 1 else None,
            frame=frame,
            time=time,
            directions=column("directions") if request.directions else None,
            density=column("density") if request.density else None,
            box=self._mean_box(),
            centred=request.centre is not None,
            points=None if self._structure is None else np.tile(self._structure.middles()[labels], (len(starts), 1)),
            structure=self._structure,
            flow_error=self._flow_error_column(rows),
            gradients=gradients,
            interfaces=interfaces,
        )

    def _labels_with_atoms(self) -> list[int]:
        """The labels that have an atom in any window: numbers in order of value, and then names in theirs."""
        (finished,) = self._finished
        occupied = finished.atoms.reshape(-1, len(self._labels), self._places).any(axis=(0, 2))
        if not occupied.any():
            within = f" within {option('range')}" if any(self._request.bounds) else ""
            raise MpitempError(f"group {self._plan.group} has no atoms{within} in any frame.")

        if self._request.by in ("residue", "chain"):  # They are in the order of the atoms.
            return list(np.flatnonzero(occupied).tolist())

        def order(label: int) -> tuple[float, str]:
            name = self._labels[label]
            return len(name) if name.isdecimal() else np.inf, name

        return sorted(np.flatnonzero(occupied).tolist(), key=order)

    def _label_column(self, labels: list[int], windows: int) -> tuple[str, ...] | None:
        if not self._request.by:
            return None
        of_one_window = tuple(self._labels[label] for label in labels for _ in range(self._places))
        return of_one_window * windows

    def _fitted(self, labels: list[int]) -> tuple[tuple[Gradient, ...], tuple[Interface, ...]]:
        """The fitted lines of each window and label, and the jumps between them."""
        fits, (finished,) = self._request.fits, self._finished
        starts, gradients, interfaces = finished.start[::2].tolist() if fits else [], [], []
        for start, lines in zip(starts, np.split(finished.lines, len(starts) or 1), strict=False):
            frame, by_label = int(start) if self._request.window else None, lines.reshape(len(self._labels), -1, 3)
            for label in labels:
                name, rows = self._labels[label] or None, by_label[label].tolist()
                gradients += [
                    Gradient(span, slope, error, intercept, name, frame)
                    for span, (slope, error, intercept) in zip(fits, rows, strict=False)
                ]
                if self._interface is not None:
                    jump, error, _ = rows[-1]
                    interfaces.append(Interface(self._interface, jump, error, name, frame))
        return tuple(gradients), tuple(interfaces)

    def _mean_box(self) -> Floats | None:
        boxes = [each.geometry.boxes for each in self._plan.job.segments if each.geometry.boxes is not None]
        if not boxes or self._request.radial:
            return None
        edges = np.concatenate([each.vectors for each in boxes]).mean(axis=0)
        corner = np.concatenate([each.corner for each in boxes]).mean(axis=0)
        return np.vstack([edges, corner if self._request.centre is None else -edges.sum(axis=0) / 2])

    def _tell_of_atoms_left_out(self, kept: float, frames: int) -> None:
        """Say how many atoms no cell held, though the user gave no range. `kept` is summed over the frames."""
        if not self._left_out:
            return
        whole = kept + self._left_out
        atoms = f"{self._left_out / whole:.2%} of the {whole / frames:,.0f} atoms"
        remedy = f"{option('range')} sets how far they reach."
        if self._request.radial:
            note(f"{atoms} lie beyond the outermost shell, and are left out. {remedy}")
        else:
            caution(f"{atoms} lie outside the cells, and are left out.", remedy)

    def _warn_of_fine_cells(self, atoms: Floats) -> None:
        usual = (atoms**2).sum() / atoms.sum()
        if self._shape and self._request.flow == "frame" and usual < 4 and not self._request.by:
            warn(
                f"a cell holds only {usual:.2g} atoms, too few to have a flow of its own in each frame.",
                _use_another_flow(),
            )


def _use_another_flow() -> str:
    return f"Add {option('flow', 'mean')}, or {option('flow', 'none')} if nothing flows."


def _runs_of_windows(places: Ints, length: int, side_by_side: bool) -> Iterator[tuple[slice, int]]:
    """Cut rows into runs, each with its number of windows: a part of one, or several whole ones that follow each other.

    `places` are the rows' places in the job, which skip any bad frames, and `length` is that of a window.
    """
    windows = places // length
    firsts = np.flatnonzero(np.diff(windows, prepend=-1))
    whole = np.diff(firsts, append=len(places)) == length
    opens = np.ones(len(firsts), bool)
    if side_by_side:
        opens[1:] = ~(whole[1:] & whole[:-1] & (np.diff(windows[firsts]) == 1))
    bounds = np.append(firsts, len(places)).tolist()
    for first, stop in pairwise([*np.flatnonzero(opens).tolist(), len(firsts)]):
        yield slice(bounds[first], bounds[stop]), stop - first


def _abreast(values: Floats, windows: int) -> Floats:
    """The values (frames, columns) of equal windows that follow each other, laid side by side."""
    by_window = values.reshape(windows, -1, values.shape[1])
    return by_window.transpose(1, 0, 2).reshape(by_window.shape[1], -1)


def _add_in_order(totals: Floats, rows: Floats, windows: int) -> None:
    """Add each window's rows to its totals one by one, so that the bits don't depend on how frames came in blocks."""
    by_frame = rows.reshape(windows, len(rows) // windows, rows.shape[1]).transpose(1, 0, 2)
    by_window = totals.reshape(windows, rows.shape[1])
    if len(by_frame) > totals.size:  # Unlike sum, cumsum promises its order.
        by_window[:] = np.concatenate([by_window[None], by_frame]).cumsum(axis=0)[-1]
        return
    for frame in by_frame:
        by_window += frame


def _warn_of_drift(mean: Cells) -> bool:
    """Warn if a row drifts by more than the few kT that chance gives it, and return whether it did."""
    drift = ratio(mean.momentum**2, mean.moving_mass).sum(axis=-1)
    fast = (drift > 0.01 * mean.energy) & (drift * mean.dof > 30 * (mean.energy - drift)) & (mean.dof > 30)
    if fast.any():
        first_window = fast.any(axis=1).argmax()
        share = (drift / np.where(fast, mean.energy, np.inf))[first_window].max()
        warn(
            f"a steady drift holds up to {share:.0%} of a row's energy, and counts as heat.",
            f"Add {option('flow', 'mean')}.",
        )
    return bool(fast.any())


def _parts_of(sums: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """A block's energy, freedom, moving mass and momentum. The last two have a first axis for the directions."""
    return sums[0], sums[1], sums[2:-3], sums[-3:]


def _about_mean_flow(blocks: BlockMeans, mean: Cells, flow: Floats, share: Floats, dimension: int) -> BlockMeans:
    """Takes the window's flow out of the mean, in place, and the blocks. It costs each place one frame's drift."""
    cost = share[:, :dimension] / blocks.frames
    if mean.energy_by_axis.size:
        mean.energy_by_axis[0] += flow * (mean.moving_mass[0] * flow - 2 * mean.momentum[0])
        mean.dof_by_axis[0, :, :dimension] -= cost
    kept = np.maximum(1 - ratio(dimension * cost.mean(axis=1), mean.dof[0]), 0)
    mean.dof[0] *= kept

    def thermal(sums: Floats) -> Floats:
        energy, dof, mass, momentum = _parts_of(sums.reshape(-1, len(flow)))
        return np.concatenate([energy + (flow.T * (mass * flow.T - 2 * momentum)).sum(axis=0), dof * kept])

    return blocks.mapped(thermal)
