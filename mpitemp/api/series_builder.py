"""From the loop's rows to each compute's series."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError, caution
from mpitemp.physics.thermometer import Reading, kinetic_pressure, reading_in
from mpitemp.plan.jobs.computes import ComputePlan
from mpitemp.results.columns import MOTIONS
from mpitemp.results.series import Provenance, Results, Series
from mpitemp.spelling import option


@dataclass(frozen=True)
class Extras:
    """The options of `run` that change what is made of the rows, and not the rows themselves."""

    pressure: bool = False
    norm: bool = False


def series_ids(plan: ComputePlan) -> tuple[str, ...]:
    """The names of the result's series, in the order of the rows' readings."""
    return (*plan.ids, *(f"{name}_{motion}" for name in plan.divided for motion in MOTIONS))


class SeriesBuilder:
    """Collects the `wanted` rows of a plan's job, in order. Those must include the first row of each segment used."""

    def __init__(self, plan: ComputePlan, wanted: Ints, extras: Extras) -> None:
        self._plan, self._wanted, self._extras = plan, wanted, extras
        self._frames = plan.job.frames
        self._starts = np.array([span.start for _, span in plan.job.spans()])
        self._rows = np.empty((len(wanted), plan.job.width))
        self._places = np.empty(len(wanted), np.int64)
        self._count = 0
        self._held: dict[int, Floats] = {}
        if extras.pressure:
            plan.inputs.boxes(self._frames[:1], option("pressure", True))
            plan.inputs.require_lengths(option("pressure", True))

    def take(self, places: Ints, rows: Floats) -> None:
        """Add some rows. `places` say which of the wanted rows they are."""
        places = self._wanted[places]
        segments = np.searchsorted(self._starts, places, side="right") - 1
        for segment in dict.fromkeys(segments.tolist()):
            own, stage = segments == segment, self._plan.stages[segment]
            first, own_rows = self._held.setdefault(segment, rows[own][:1].copy()), rows[own]
            for name in stage.frozen_count:
                self._hold(name, own_rows, first, stage.recipes[name].never_recounts)
            kept = places[own] >= self._starts[segment] + stage.lead_in
            room = slice(self._count, self._count + int(kept.sum()))
            self._rows[room], self._places[room], self._count = own_rows[kept], places[own][kept], room.stop
            self._refuse_negative(self._rows[room], self._places[room])

    def _hold(self, name: str, rows: Floats, first: Floats, must: bool) -> None:
        """Give these rows the compute's count from the `first` row. It `must` if its style can never count again."""
        slot = self._plan.ids.index(name)
        reading, held = reading_in(rows, slot), reading_in(first, slot)
        if (reading.atoms != held.atoms).any():
            recount = option("lammps", f"compute_modify {name} dynamic/dof yes")
            caution(
                f"compute {name} holds its count at {held.atoms[0]:.0f} atoms while atoms come and go, so it gives "
                "LAMMPS's number but not a true temperature.",
                "" if must else f"Add {recount} to count them in every frame.",
            )
        reading.atoms[:], reading.dof[:] = held.atoms, held.dof

    def _refuse_negative(self, rows: Floats, places: Ints) -> None:
        """Raise if a compute has negative freedom. One that the run never printed only loses its values."""
        inputs = self._plan.inputs
        unused = inputs.simulation.unused
        for slot, name in enumerate(self._plan.ids):
            reading = reading_in(rows, slot)
            negative = reading.dof < -1e-9
            if not negative.any():
                continue
            if name not in unused or unused.issuperset(self._plan.ids):
                row = int(np.argmax(negative))
                raise MpitempError(
                    f"compute {name} has negative degrees of freedom ({reading.dof[row]:g} for "
                    f"{reading.atoms[row]:.0f} atoms) in {inputs.reader.where(self._frames[places[row]])}.",
                    "mpitemp info itemises the count. For a group that holds part of a molecule, "
                    f"add {option('local_dof', True)}.",
                )
            caution(f"compute {name} has negative degrees of freedom, and so no value. The run never printed it.")
            for values in reading:
                values[negative] = np.nan

    def results(self, provenance: Provenance) -> Results:
        """The series of the rows taken so far."""
        inputs, rows, places = self._plan.inputs, self._rows[: self._count], self._places[: self._count]
        frames, steps = self._frames[places], inputs.contents.steps
        volumes = None
        if self._extras.pressure:
            volumes = inputs.boxes(frames, option("pressure", True)).volumes(inputs.dimension)
        atoms = rows[:, 0]
        if self._extras.norm:  # LAMMPS divides by the whole system's atoms, even if the dump has only some.
            whole = np.array([stage.setup.whole_count or 0 for stage in self._plan.stages])
            atoms = np.maximum(atoms, whole[np.searchsorted(self._starts, places, side="right") - 1])
        ids = self._plan.ids
        series = {name: self._series(name, reading_in(rows, slot), atoms, volumes) for slot, name in enumerate(ids)}
        for name, motion in product(self._plan.divided, MOTIONS):
            part = self._series(name, reading_in(rows, len(series)), atoms, None)
            temperature = np.where(part.dof > 0, part.temperature, np.nan)
            series[f"{name}_{motion}"] = replace(
                part, definition=f"{motion} of {part.definition}", temperature=temperature
            )
        return Results(
            frames,
            None if steps is None else steps[frames],
            None if inputs.times is None else inputs.times[frames],
            series,
            inputs.scales.units,
            provenance,
        )

    def _series(self, name: str, reading: Reading, atoms: Floats, volumes: Floats | None) -> Series:
        inputs = self._plan.inputs
        units = inputs.scales.units
        definitions = dict.fromkeys(
            stage.computes[name].definition for stage in self._plan.stages if name in stage.computes
        )
        energy = np.full(len(atoms), units.mv2_to_energy) / (np.maximum(atoms, 1) if self._extras.norm else 1)
        return Series(
            "; then ".join(definitions),
            reading.temperature(units),
            0.5 * reading.scalar * energy,
            reading.dof.copy(),
            reading.atoms.copy(),
            reading.tensor * energy[:, None],
            *(() if volumes is None else kinetic_pressure(reading, volumes, inputs.dimension, units)),
        )
