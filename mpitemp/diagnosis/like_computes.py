"""The numbers of an engine that names no compute and no unit, fitted to the computes and units of the job."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from mpitemp.model.reported import Reported
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.spec.computes import Compute


def fitted(inputs: Inputs, numbers: Sequence[Reported]) -> list[Reported]:
    """The numbers in the result's units, with a copy for every compute of the job that measures the same."""
    converted = [_in_units_of(inputs, each) if each.as_stored else each for each in numbers]
    return [*converted, *(copy for each in converted for copy in _for_like_computes(inputs, each))]


def _in_units_of(inputs: Inputs, reported: Reported) -> Reported:
    if reported.quantity == "degrees of freedom":
        return reported
    scales = inputs.scales
    factor = scales.units.mv2_to_energy * scales.mass * scales.velocity**2
    if reported.quantity == "temperature":
        factor /= scales.units.boltzmann
    return replace(reported, values=reported.values * factor, tolerance=reported.tolerance * factor, as_stored=False)


def _for_like_computes(inputs: Inputs, reported: Reported) -> Iterator[Reported]:
    if reported.like is None:
        return
    for compute in inputs.simulation.stages[reported.stage].computes:
        if compute.id == reported.compute or _sum_of(compute) != _sum_of(reported.like):
            continue
        if reported.quantity == "kinetic energy" or compute.extra_dof is None:
            yield replace(reported, compute=compute.id)


def under_local_dof(numbers: Sequence[Reported]) -> list[Reported]:
    """The numbers without the counts and temperatures of the user's computes, whose freedom is not the engine's."""
    return [
        each
        for each in numbers
        if each.like is None or each.like.id == each.compute or each.quantity == "kinetic energy"
    ]


def _sum_of(compute: Compute) -> Compute:
    """The compute without its name, and without what changes only its count of freedom."""
    return replace(compute, id="", line="", extra_dof=None, dynamic_dof=False)
