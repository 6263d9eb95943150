"""mdout's numbers, and how near to them the stored velocities can come."""

from collections.abc import Sequence

import numpy as np

from mpitemp.engines.amber import advice
from mpitemp.engines.amber.mdout import BOLTZMANN, ENERGY_ROUNDING, TEMPERATURE_ROUNDING, Mdout
from mpitemp.errors import MpitempError
from mpitemp.model.reported import Reported
from mpitemp.model.simulation import HalfStep
from mpitemp.units import MOLECULAR

KILOJOULES = MOLECULAR.boltzmann / BOLTZMANN
"""In one of AMBER's kilocalories, if its Boltzmann constant is today's."""
_MOST_EXCESS = {"rigid water": 0.013, "held hydrogens": 0.05, "free hydrogens": 0.14}
"""At 2 fs. A vibration reads high by (ω dt)² / 4. sander gives 0.6 to 1%, 2.5 to 4%, and 6% with cold stretches."""
_LEAST_IN_WATER = 0.002
_ASCII_ERROR = 0.001 / 12**0.5
"""Of a velocity with three decimals."""


def friction_factor(mdout: Mdout) -> float:
    """What the energy of the mean velocity is multiplied by, to make up for the half step of Langevin noise."""
    return 1 + mdout.real("gamma_ln") * mdout.real("dt") / 2


def half_step_of(mdout: Mdout) -> HalfStep:
    """A stored velocity is the mean velocity and half a step's change, whose energy is what it reads high by."""
    dt, shaken = mdout.real("dt"), mdout.whole("ntc", 1) > 1
    free = not shaken or mdout.mask("noshakemask") is not None
    rigid = 6 * mdout.rigid_waters * shaken
    water = min(rigid / max(mdout.freedom or 2 * (mdout.whole("natom") - mdout.whole("nextra")), 1), 1)
    most = (
        water * _MOST_EXCESS["rigid water"] + (1 - water) * _MOST_EXCESS["free hydrogens" if free else "held hydrogens"]
    )
    steps, friction = dt / 0.002, max(mdout.real("gamma_ln"), 0) + max(mdout.real("therm_par"), 0)
    return HalfStep(
        "mean velocity",
        scatter=(3.0 if free else 0.6) * steps + 1.5 * (friction * dt) ** 0.5,
        excess=(_LEAST_IN_WATER * water * steps**2 - 0.0005, most * steps**2 + mdout.real("therm_par") * dt),
        velocity_factor=friction_factor(mdout) ** 0.5,
        caution=advice().half_steps,
    )


def reported_by(mdouts: Sequence[Mdout], synchronous: bool, three_decimals: bool) -> list[Reported]:
    """Where runs overlap in time, the later one counts."""
    parts = [_columns(mdout, synchronous, three_decimals) for mdout in mdouts]
    times, *columns = (np.concatenate(each) for each in zip(*parts, strict=True))
    if not len(times):
        raise MpitempError(f"{mdouts[0].path} holds no energies.", "Has the run reached step ntpr?")
    kinds = {"TEMP(K)": "temperature", "EKtot": "kinetic energy", "2 EKtot / k TEMP": "degrees of freedom"}
    return [
        Reported("mdout", title, "thermo_temp", quantity, values, tolerance, times=times, physical=True)  # type: ignore[arg-type]
        for (title, quantity), values, tolerance in zip(kinds.items(), columns[::2], columns[1::2], strict=True)
    ]


@np.errstate(all="ignore")
def _columns(mdout: Mdout, synchronous: bool, three_decimals: bool) -> tuple[np.ndarray, ...]:
    """The times, and then the values and tolerances of the temperature, the energy and the count."""
    printed = mdout.energies
    temperatures, kinetic = printed.temperatures, printed.kinetic
    slack = np.zeros(len(kinetic))
    if not synchronous:
        # Both of these change the velocities between the sum and the frame.
        slack += 1.5 * printed.drift * (printed.steps % max(mdout.whole("nscm"), 1) == 0)
        if mdout.whole("ntt") == 1 and mdout.real("tautp") > 0:
            pull = np.abs(mdout.real("temp0") / np.maximum(temperatures, 1) - 1) + 0.1
            slack += kinetic * pull * mdout.real("dt") / mdout.real("tautp")
    if three_decimals:  # Five deviations, were all atoms as heavy as oxygen; and the energy of the rounding itself.
        slack += _ASCII_ERROR * (5 * np.sqrt(2 * 16 * np.abs(kinetic)) + 24 * mdout.whole("natom") * _ASCII_ERROR)
    share = np.nan_to_num(slack / kinetic, posinf=0, neginf=0)
    collides = (mdout.whole("ntt") == 2) & (printed.steps % max(mdout.whole("vrand", 1000), 1) == 0)
    lost = np.where(collides, np.nan, 1.0)
    meaningful = np.where(temperatures >= 0, lost, np.nan)
    if mdout.freedom is None:
        counts = np.where(temperatures > 1, 2 * kinetic / (BOLTZMANN * temperatures), np.nan)
        doubt = counts * (1.001 * TEMPERATURE_ROUNDING / temperatures + ENERGY_ROUNDING / kinetic + 1e-7)
    else:
        counts, doubt = np.full(len(kinetic), mdout.freedom if mdout.freedom > 0 else np.nan), np.zeros(len(kinetic))
    return (
        printed.times,
        *(temperatures * meaningful, TEMPERATURE_ROUNDING + share * np.abs(temperatures)),
        *(kinetic * lost * KILOJOULES, (ENERGY_ROUNDING + slack) * KILOJOULES),
        *(counts, doubt),
    )
