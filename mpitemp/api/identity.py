"""What an analysis is known by: everything but the trajectory that decides its numbers, as text under fixed keys.

A checkpoint stores its identity, and a result a digest of it. `--resume` carries on only if that is unchanged, and a
refusal names the keys that differ. So the keys and their wording are a file format. Computes, regions and groups are
written by `saved_names.saved_text`, and the forms that version 1 fixed are in `old_identities`.
"""

import hashlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from mpitemp.api import old_identities
from mpitemp.api.series_builder import Extras
from mpitemp.plan.atoms.atom_tables import AtomTables
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.plan.jobs.computes import ComputePlan
from mpitemp.plan.jobs.job import Job
from mpitemp.saved_names import saved_text

if TYPE_CHECKING:
    from mpitemp.plan.jobs.atoms import AtomsPlan
    from mpitemp.plan.jobs.check import CheckPlan
    from mpitemp.plan.jobs.profile import ProfilePlan
    from mpitemp.spec.profiles import ProfileRequest

Identity: TypeAlias = dict[str, str]
GROUPS = "groups or constraints"
CORRECTIONS = "what the sums allow for"
"""The key that is there only if the sums differ from those of earlier releases, which were wrong."""


def of_run(plan: ComputePlan, local_dof: bool, version_1: bool) -> Identity:
    """The identity of `run`'s rows."""
    computes = dict.fromkeys(saved_text(compute) for stage in plan.stages for compute in stage.computes.values())
    identity = {
        "computes": "; ".join(computes),
        "local_dof": str(local_dof),
        **({"motions": " ".join(plan.divided)} if plan.divided else {}),
        **_of_inputs(plan.inputs, plan.job, version_1),
    }
    if any(recipe.by_axis for stage in plan.stages for recipe in stage.recipes.values()):
        identity[CORRECTIONS] = "the true shares along each axis"
    if any(recipe.flows for stage in plan.stages for recipe in stage.recipes.values()):
        identity[CORRECTIONS] = "the true cost of the flows of bins and chunks"
    return identity


def with_extras(identity: Identity, extras: Extras) -> Identity:
    """The identity of `run`'s result, which also depends on what is made of the rows."""
    return {**identity, "extras": f"Extras(pressure={extras.pressure}, norm={extras.norm})"}


def of_profile(plan: "ProfilePlan", request: "ProfileRequest", version_1: bool) -> Identity:
    """The identity of a profile's sums."""
    analysis = old_identities.plain_profile(request) or saved_text(request)
    local = plan.local
    identity = {
        "analysis": f"{analysis} of group {local.group}",
        **_of_inputs(local.setup.inputs, plan.job, version_1),
    }
    if plan.corrections:
        identity[CORRECTIONS] = " and ".join(plan.corrections)
    return identity


def of_atoms(plan: "AtomsPlan", analysis: str) -> Identity:
    """The identity of each atom's temperatures. `analysis` has the command's own options, in words."""
    return {"analysis": f"atoms with {analysis}", **_of_inputs(plan.inputs, plan.job, False)}


def is_outdated(saved: Mapping[str, str], identity: Mapping[str, str]) -> bool:
    """Whether a checkpoint is of this same analysis, but was begun by a release whose sums lacked its corrections."""
    if CORRECTIONS not in identity or CORRECTIONS in saved or not saved:
        return False
    return all(saved.get(key) == identity[key] for key in identity.keys() - {CORRECTIONS})


def of_check(plan: "CheckPlan", solute: str | None, version_1: bool) -> Identity:
    """The identity of a health check's rows."""
    local, baths = plan.local, plan.parts.baths
    analysis = f"check with solute {solute} of group {local.group}"
    altered = [stage for stage in plan.stages if stage.flows or stage.group != stage.asked or baths]
    if altered:
        analysis += f" less {saved_text([(stage.group, *stage.flows, *baths) for stage in altered])}"
    if plan.spins:
        analysis += " with spin"
    rows = old_identities.WHOLE_TENSOR if plan.whole_tensor else {}
    return {"analysis": analysis, **rows, **_of_inputs(local.setup.inputs, local.job, version_1)}


def fingerprint(identity: Mapping[str, str]) -> str:
    """A digest of an identity, which is what a result keeps of it."""
    return hashlib.sha256(repr(sorted(identity.items())).encode()).hexdigest()[:32]


def _of_inputs(inputs: Inputs, job: Job, version_1: bool) -> Identity:
    """The keys that every command has. With `version_1`, they are for a checkpoint that version 1 began."""
    request, scales = inputs.request, inputs.scales
    tables = {id(segment.tables): segment.tables for segment in job.segments}.values()
    frames = (request.frames.start, request.frames.stop, request.frames.step)
    box_motion = [(inputs.simulation.stages[0].deform, old_identities.run_timestep(inputs))]
    identity = {
        "units": f"{scales.units.name}, stored velocity × {scales.velocity!r}",
        "dimension": str(inputs.dimension),
        # Without repeats, so that a further run of the same simulation changes nothing.
        "masses": " ".join(dict.fromkeys(map(_digest_of_masses, tables))),
        GROUPS: " ".join(dict.fromkeys(_digest_of_groups(each, version_1) for each in tables)),
        "frames": ":".join(str(bound or "") for bound in frames),
        "time step or deformation": saved_text((request.timestep, box_motion)),
        "columns": saved_text(sorted(request.columns.items())),
    }
    if request.span:
        identity["frames"] += f", times {request.span}"
    if inputs.rebuild:
        identity["whole steps"] = inputs.rebuild
    return identity


def _digest_of_masses(tables: AtomTables) -> str:
    return _digest(saved_text(tables.masses), tables, [name for name in tables.arrays if name == "mass"])


def _digest_of_groups(tables: AtomTables, version_1: bool) -> str:
    text = saved_text(tables.groups)
    if version_1:
        text = old_identities.groups_in_version_1(text)
    return _digest(text, tables, [name for name in tables.arrays if name != "mass"])


def _digest(text: str, tables: AtomTables, names: list[str]) -> str:
    """A digest of a text and of the tables of these names."""
    digest = hashlib.sha256(text.encode())
    for name in names:
        digest.update(np.ascontiguousarray(tables.known_as.get(name, tables.arrays[name])).data)
    return digest.hexdigest()[:16]
