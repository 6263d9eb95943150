"""mdout's numbers, and how near to them the stored velocities can come."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines.amber import advice
from mpitemp.engines.amber.mdout import BOLTZMANN, ENERGY_ROUNDING, TEMPERATURE_ROUNDING, Mdout
from mpitemp.engines.whole_system import WHOLE
from mpitemp.errors import MpitempError
from mpitemp.model.reported import Reported
from mpitemp.model.simulation import HalfStep
from mpitemp.units import MOLECULAR

KILOJOULES = MOLECULAR.boltzmann / BOLTZMANN
"""The kilojoules in one of AMBER's kilocalories, if its Boltzmann constant is today's."""
_MOST_EXCESS = {"rigid water": 0.013, "held hydrogens": 0.05, "free hydrogens": 0.14}
"""The most by which stored velocities read high at 2 fs, as fractions.

A vibration reads high by (ω dt)² / 4. sander gives 0.6 to 1%, 2.5 to 4%, and 6% with cold stretches.
"""
_LEAST_IN_WATER = 0.002
"""The least by which rigid water reads high at 2 fs."""
_ASCII_ERROR = 0.001 / 12**0.5
"""The standard deviation of the rounding of a velocity with three decimals."""


class _Measured(NamedTuple):
    """A quantity at each printed step, and how far the stored velocities may leave each value off."""

    values: Floats
    tolerance: Floats


def friction_factor(mdout: Mdout) -> float:
    """What the energy of the mean velocity is multiplied by, to make up for the half step of Langevin noise."""
    return 1 + mdout.real("gamma_ln") * mdout.real("dt") / 2


def half_step_of(mdout: Mdout) -> HalfStep:
    """How far the stored velocities can be from TEMP(K).

    A stored velocity is the mean velocity and half a step's change, whose energy is what it reads high by.
    """
    dt, shaken = mdout.real("dt"), mdout.whole("ntc", 1) > 1
    has_free_hydrogens = not shaken or mdout.mask("noshakemask") is not None
    water = _rigid_waters_share(mdout) if shaken else 0.0
    most_of_rest = _MOST_EXCESS["free hydrogens" if has_free_hydrogens else "held hydrogens"]
    most = water * _MOST_EXCESS["rigid water"] + (1 - water) * most_of_rest
    step = dt / 0.002  # in units of 2 fs
    friction = max(mdout.real("gamma_ln"), 0) + max(mdout.real("therm_par"), 0)
    return HalfStep(
        "mean velocity",
        scatter=(3.0 if has_free_hydrogens else 0.6) * step + 1.5 * (friction * dt) ** 0.5,
        excess=(_LEAST_IN_WATER * water * step**2 - 0.0005, most * step**2 + mdout.real("therm_par") * dt),
        velocity_factor=friction_factor(mdout) ** 0.5,
        caution=advice().half_steps,
    )


def _rigid_waters_share(mdout: Mdout) -> float:
    """The part of the run's freedom that is rigid water's. Without a count, each real atom is taken to have 2."""
    freedom = mdout.freedom or 2 * (mdout.whole("natom") - mdout.whole("nextra"))
    return min(6 * mdout.rigid_waters / max(freedom, 1), 1)


def reported_by(mdouts: Sequence[Mdout], synchronous: bool, three_decimals: bool) -> list[Reported]:
    """The temperature, the kinetic energy and the count of these runs. Where they overlap, the later one counts."""
    times = np.concatenate([mdout.energies.times for mdout in mdouts])
    if not len(times):
        raise MpitempError(f"{mdouts[0].path} holds no energies.", "Has the run reached step ntpr?")

    def joined(
        title: str, quantity: Literal["temperature", "kinetic energy", "degrees of freedom"], parts: list[_Measured]
    ) -> Reported:
        values = np.concatenate([part.values for part in parts])
        tolerance = np.concatenate([part.tolerance for part in parts])
        exact = Reported("mdout", title, WHOLE, quantity, values, tolerance, times=times, physical=True)
        if synchronous or quantity == "degrees of freedom":
            return exact
        slack = np.concatenate([_changes(mdout) for mdout in mdouts]) * np.abs(values)
        return replace(exact, slack=slack, slack_reason="removing the drift, or Berendsen's scaling,")

    with np.errstate(all="ignore"):
        runs = [(mdout, _rounding_of_velocities(mdout, three_decimals)) for mdout in mdouts]
        return [
            joined("TEMP(K)", "temperature", [_temperatures(mdout, rounding) for mdout, rounding in runs]),
            joined("EKtot", "kinetic energy", [_kinetic_energies(mdout, rounding) for mdout, rounding in runs]),
            joined("2 EKtot / k TEMP", "degrees of freedom", [_counts(mdout) for mdout in mdouts]),
        ]


def _changes(mdout: Mdout) -> Floats:
    """How much sander changes the energy between its sum and the frame, at each printed step, as a fraction."""
    printed = mdout.energies
    removes_drift = printed.steps % max(mdout.whole("nscm"), 1) == 0
    # The energy of the printed drift is allowed, with a margin of a half.
    change = np.nan_to_num(np.where(removes_drift, 1.5 * printed.drift / printed.kinetic, 0.0), posinf=0, neginf=0)
    if mdout.whole("ntt") == 1 and mdout.real("tautp") > 0:
        # The relative distance from the target sets Berendsen's scaling. A tenth is added as a margin.
        pull = np.abs(mdout.real("temp0") / np.maximum(printed.temperatures, 1) - 1) + 0.1
        change += pull * mdout.real("dt") / mdout.real("tautp")
    return change


def _rounding_of_velocities(mdout: Mdout, three_decimals: bool) -> Floats:
    """How far the rounding of stored velocities may leave their energy from EKtot at each printed step, in kcal/mol."""
    kinetic = mdout.energies.kinetic
    if not three_decimals:
        return np.zeros(len(kinetic))
    five_deviations = 5 * np.sqrt(2 * 16 * np.abs(kinetic))  # were all atoms as heavy as oxygen
    of_the_rounding_itself = 1.5 * 16 * mdout.whole("natom") * _ASCII_ERROR  # ½ m, on three axes
    rounding: Floats = _ASCII_ERROR * (five_deviations + of_the_rounding_itself)
    return rounding


def _without_collisions(mdout: Mdout, values: Floats) -> Floats:
    """The values of the printed steps, with NaN at those where ntt=2 draws new velocities."""
    if mdout.whole("ntt") != 2:
        return values
    collides = mdout.energies.steps % max(mdout.whole("vrand", 1000), 1) == 0
    return np.where(collides, np.nan, values)


def _temperatures(mdout: Mdout, rounding: Floats) -> _Measured:
    """TEMP(K), with NaN where it is negative. `rounding` is that of the energy."""
    temperatures = mdout.energies.temperatures
    relative = np.nan_to_num(rounding / mdout.energies.kinetic, posinf=0, neginf=0)
    values = _without_collisions(mdout, np.where(temperatures >= 0, temperatures, np.nan))
    return _Measured(values, TEMPERATURE_ROUNDING + relative * np.abs(temperatures))


def _kinetic_energies(mdout: Mdout, rounding: Floats) -> _Measured:
    """EKtot in kJ/mol."""
    values = _without_collisions(mdout, mdout.energies.kinetic)
    return _Measured(values * KILOJOULES, (ENERGY_ROUNDING + rounding) * KILOJOULES)


def _counts(mdout: Mdout) -> _Measured:
    """The run's count of freedom where it is known exactly; and otherwise what each step's numbers imply."""
    temperatures, kinetic = mdout.energies.temperatures, mdout.energies.kinetic
    if mdout.freedom is not None:
        return _Measured(np.full(len(kinetic), mdout.freedom if mdout.freedom > 0 else np.nan), np.zeros(len(kinetic)))
    counts = np.where(temperatures > 1, 2 * kinetic / (BOLTZMANN * temperatures), np.nan)
    return _Measured(counts, counts * (1.001 * TEMPERATURE_ROUNDING / temperatures + ENERGY_ROUNDING / kinetic + 1e-7))
