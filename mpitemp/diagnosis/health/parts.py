"""Are the parts of a system equally hot? Its directions, species and kinds of motion should be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.diagnosis.health.judging import LARGE, MATTERS, Departure, Outcome, passed, verdict
from mpitemp.results.health import Finding
from mpitemp.results.statistics import with_error
from mpitemp.results.statistics.blocks import Blocks

_WARM_DIPOLES = 0.1
_MOST_NAMED = 4
_MOST_UNJUDGED = 0.1
"""Parts that are too small to judge may hold this share of the freedom, and leave the verdict to the others."""
_ALONG_AN_AXIS = 0.9
"""A direction whose cosine with an axis is above this is called by that axis's name."""
_TENSOR_BEYOND_CHANCE = {2: 4.0, 3: 4.85}
"""By dimension: the roots of χ² with 2 and 5 degrees of freedom that are as rare as one gap must be."""
_PLACES = {2: [[0, 2], [2, 1]], 3: [[0, 3, 4], [3, 1, 5], [4, 5, 2]]}
"""By dimension: where each element of a symmetric tensor is, among its diagonal and then its other components."""


@dataclass(frozen=True)
class PartTemperature:
    """The mean temperature of one part of the system, such as an atom type."""

    name: str
    temperature: float
    dof: float
    own_error: float
    """The standard error of `temperature`; NaN if that is not known."""
    excess: float
    """How much hotter it is than the other parts."""
    error: float
    """The standard error of `excess`; NaN if that is not known."""
    freedom: float
    """How well that error is known."""


def equipartition(test: str, parts: Sequence[PartTemperature], unit: str, advice: str, samples: float) -> Outcome:
    """Are the parts equally hot? The run holds at most this many independent `samples`, whatever it seems to."""
    dof, mean = _pooled(parts)

    def gap_of(part: PartTemperature) -> Departure:
        one_frame = mean * math.sqrt(2 / part.dof + 2 / (dof - part.dof))
        error = float(np.maximum(part.error, one_frame / math.sqrt(samples)))
        return Departure(part.excess, error, part.freedom, one_frame, MATTERS * mean)

    gaps = {part: gap_of(part) for part in parts}
    ranked = sorted(
        parts, key=lambda part: (gaps[part].is_problem, gaps[part].is_suspect, gaps[part].size), reverse=True
    )
    worst, named = ranked[0], ranked[:_MOST_NAMED]
    seen = _listed([part for part in parts if part in named], unit)
    listing = f"{seen} (and {len(parts) - len(named)} more)" if len(parts) > len(named) else seen
    summary = f"{listing}; {_against_the_rest(worst.name, worst.excess, unit)} ({gaps[worst].in_words})"
    finding = _finding(test, summary, gaps[worst], advice, parts)
    smallest = {part: gap.smallest_seen / mean for part, gap in gaps.items()}
    unjudged = [part for part in parts if smallest[part] > LARGE]
    if sum(part.dof for part in unjudged) > _MOST_UNJUDGED * dof:
        unjudged = []
    finding = verdict(finding, gaps[worst], "a gap", max(smallest[part] for part in parts if part not in unjudged))
    if unjudged and finding.status == "ok":
        few = " and ".join(part.name for part in unjudged) if len(unjudged) <= 2 else f"{len(unjudged)} small parts"
        finding = replace(finding, summary=f"{finding.summary}, except in {few}, with too few atoms")
    return Outcome(finding, seen)


def directions(axes: Sequence[PartTemperature], tensor: Blocks, unit: str, advice: str) -> Outcome:
    """Is it equally hot in all directions? The verdict does not depend on how the axes lie.

    `tensor` has the temperature tensor less its isotropic part: the diagonal, and then xy, xz and yz.
    """
    dimension, (dof, mean) = len(axes), _pooled(axes)
    places = _PLACES[dimension]
    excesses, principal = np.linalg.eigh(tensor.mean[places])
    # In the tensor's own axes, the series and so their errors are the same however the system is turned.
    turned = np.einsum("ia,ij...,jb->ab...", principal, tensor.series[places], principal)
    noise = replace(tensor, series=_components(turned)).noise()
    one_frame = mean * math.sqrt(2 * dimension / dof)
    # The components are alike, so they share an error. One that is slower than the others keeps its own.
    errors = np.where(noise.known, noise.error(tensor.samples), np.sqrt(noise.power / tensor.samples))
    error = max(math.sqrt((errors**2).mean()), one_frame / math.sqrt(tensor.frames))
    error = max(error, math.sqrt(np.average(errors**2, weights=_components(np.diag(excesses)) ** 2 + 1e-300)))
    if noise.known.mean() < 0.5:
        error = math.nan

    # One direction that is hotter than the rest by some amount has a tensor of this size for each unit of it.
    per_unit = math.sqrt(1 - 1 / dimension)
    rarity = _TENSOR_BEYOND_CHANCE[dimension]
    gap = Departure(
        value=float(np.linalg.norm(excesses)) / per_unit,
        error=error / per_unit,
        freedom=float(noise.freedom.sum()),
        one_frame=one_frame / per_unit * rarity / 4,
        matters=MATTERS * mean,
        rarity=rarity,
    )
    worst = int(np.argmax(np.abs(excesses)))
    against = _against_the_rest(_direction_name(principal[:, worst]), excesses[worst] / per_unit**2, unit)
    seen = _listed(axes, unit)
    finding = _finding("directions", f"{seen}; {against} ({gap.in_words})", gap, advice, axes)
    return Outcome(verdict(finding, gap, "a gap", gap.smallest_seen / mean), seen)


def cold_dipoles(part: PartTemperature, warm: float, unit: str) -> Outcome:
    """Are Drude dipoles far colder than the atoms? Heat always leaks in, so they sit well above their own target."""
    seen = f"{with_error(part.temperature, part.own_error)} {unit}"
    summary = f"{seen}; the pairs' centres have {warm:.4g} {unit}"
    advice = "Drude particles should stay cold: couple their own thermostat more tightly, or shorten the time step."
    figures = {part.name: part.temperature}, {part.name: part.own_error}
    finding = Finding("Drude dipoles", "problem", summary, None, advice, *figures)
    if part.temperature < _WARM_DIPOLES * warm:
        return Outcome(passed(finding, "dipoles with a share", _WARM_DIPOLES), seen)
    return Outcome(finding, seen)


def _pooled(parts: Sequence[PartTemperature]) -> tuple[float, float]:
    """The freedom and the temperature of all the parts together."""
    dof = sum(part.dof for part in parts)
    return dof, max(sum(part.temperature * part.dof for part in parts) / dof, 1e-300)


def _listed(parts: Sequence[PartTemperature], unit: str) -> str:
    return ", ".join(f"{part.name} {part.temperature:.4g}" for part in parts) + f" {unit}"


def _against_the_rest(name: str, excess: float, unit: str) -> str:
    return f"{name} is {abs(excess):.3g} {unit} {'hotter' if excess > 0 else 'colder'} than the rest"


def _finding(test: str, summary: str, gap: Departure, advice: str, parts: Sequence[PartTemperature]) -> Finding:
    """The finding as it is if the gap is a problem."""
    values, errors = {part.name: part.temperature for part in parts}, {part.name: part.own_error for part in parts}
    return Finding(test, "problem", summary, gap.size, advice, values, errors)


def _components(tensor: Floats) -> Floats:
    """The independent components of tensors with no trace, scaled so that their squares add up to the tensor's."""
    first, last, root = tensor[0, 0], tensor[-1, -1], math.sqrt(2)
    components = [(last - first) / root, root * tensor[0, -1]]
    if len(tensor) == 3:
        components += [(2 * tensor[1, 1] - first - last) / math.sqrt(6), root * tensor[0, 1], root * tensor[1, 2]]
    return np.array(components)


def _direction_name(direction: Floats) -> str:
    """The name of the axis that it lies along, or else its components."""
    nearest = int(np.argmax(np.abs(direction)))
    if abs(direction[nearest]) > _ALONG_AN_AXIS:
        return "xyz"[nearest]
    return f"the direction ({', '.join(f'{each:z.2f}' for each in direction * np.sign(direction[nearest]))})"
