"""The parts of an identity whose form version 1 fixed, so that its checkpoints and results still match."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from mpitemp.plan.inputs.inputs import Inputs

if TYPE_CHECKING:
    from mpitemp.spec.profiles import ProfileRequest

AFTER_VERSION_1 = {"set-up": "by kind of molecule"}
"""Every later checkpoint has this in its identity."""
WHOLE_TENSOR = {"rows": "the whole tensor, and each thermostat's atoms"}
"""A health check's checkpoint has this in its identity, unless a release that measured neither began it."""


def lacks_whole_tensor(saved: Mapping[str, str]) -> bool:
    """Whether a health check's checkpoint with this identity has the rows of those earlier releases."""
    return bool(saved) and not WHOLE_TENSOR.items() <= saved.items()


def is_version_1(saved: Mapping[str, str]) -> bool:
    """Whether a checkpoint with this identity was begun by version 1.

    Such a job goes on as it began: with shares of freedom from every molecule, and with all flows left in.
    """
    return bool(saved) and not AFTER_VERSION_1.items() <= saved.items()


def plain_profile(request: "ProfileRequest") -> str | None:
    """Version 1's words for a profile; None for one that it could not make."""
    plain = type(request)(request.along, request.counts, (None,) * len(request.counts), by=request.by)
    if request != plain or len(request.counts) > 1:
        return None
    return f"profile along {request.along} in {math.prod(request.counts)} by {request.by}"


def groups_in_version_1(text: str) -> str:
    """The saved text of some groups, as version 1 wrote it: its `InRegion` had no key "columns"."""
    return text.replace(", columns=()", "")


def run_timestep(inputs: Inputs) -> float | None:
    """The run's own time step; but None where only --top gives it, as version 1 did not read it there."""
    simulation = inputs.simulation
    only_from_top = simulation.engine and not simulation.files
    set_by_command = any("timestep" in command for command in inputs.request.commands)
    if only_from_top and not set_by_command:
        return None
    return simulation.stages[0].timestep
