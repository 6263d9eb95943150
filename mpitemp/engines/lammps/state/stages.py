"""From definitions to the typed values of a stage."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from mpitemp.engines.lammps.commands.computes import DIPOLES, Builder, Declared
from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.names import usable
from mpitemp.engines.lammps.input.words import Unsupported
from mpitemp.errors import MpitempError
from mpitemp.model.constraints import Deform, OnSurface, Rigid, Shake
from mpitemp.model.simulation import Counting, Stage
from mpitemp.spec.computes import Compute, TempDeform, TempDeformEff, TempDrude, TempRegion, TempRegionEff, with_biases


@dataclass
class Built:
    """A stage, and what became of each compute that was wanted in it."""

    stage: Stage
    groups_used: dict[str, set[str]] = field(default_factory=dict)
    """The names of the groups that each compute depends on, by its ID."""
    left_out: dict[str, Unsupported] = field(default_factory=dict)
    """Why a compute could not be built, by its ID."""


def build_stage(definitions: Definitions, printed: Collection[str] = ()) -> Built:
    """The stage that the definitions come to. A fix's own compute is in it only if its ID is among those `printed`."""
    deform = _only_deform(definitions)
    computes: list[Compute] = []
    groups_used, left_out = {}, {}
    for name, declared in definitions.computes.items():
        if not _is_wanted(declared, name in printed):
            continue
        builder = _builder_for(definitions)
        try:
            for compute in _computes_of(name, builder, definitions):
                computes.append(compute)
                groups_used[compute.id] = builder.groups_used
        except Unsupported as problem:
            left_out[name] = problem
    return Built(_stage_with(computes, deform, definitions), groups_used, left_out)


def _only_deform(definitions: Definitions) -> Deform | None:
    """The effect of the run's fix deform, if it has one. More than one is refused."""
    deforms = [fix.effect for fix in definitions.fixes.values() if isinstance(fix.effect, Deform)]
    if len(deforms) > 1:
        raise MpitempError("there is more than one fix deform.", "Put all the deformations in one.")
    return deforms[0] if deforms else None


def _is_wanted(declared: Declared, is_printed: bool) -> bool:
    """Whether a compute belongs in the stage: a temperature or a flag's, but a fix's own only if it is printed."""
    if declared.owner and not is_printed:
        return False
    return declared.is_temperature or declared.asked_for


def _builder_for(definitions: Definitions) -> Builder:
    """A builder for one compute, which knows what the run's fixes do to the box, to chunks and to Drude pairs."""
    return Builder(
        definitions.computes,
        definitions,
        dynamic_groups=definitions.dynamic_groups,
        box_changes=definitions.box_changes,
        holds_chunks=_holds_chunks(definitions),
        drude=next((fix.command for fix in definitions.fixes.values() if fix.style == "drude"), None),
    )


def _computes_of(name: str, builder: Builder, definitions: Definitions) -> list[Compute]:
    """The temperatures that one compute command gives: none for chunk/atom, two for temp/drude, and otherwise one."""
    declared = definitions.computes[name]
    if declared.style == "chunk/atom":
        builder.chunks(name)  # This raises if its arguments are wrong.
        return []
    compute = builder.compute(name)
    _check_fixes(compute, definitions)
    if isinstance(compute, TempDrude) and declared.typed is None:
        dipoles = replace(compute, id=name + DIPOLES, dipoles=True, extra_dof=0.0, line=f"{compute.line} (dipoles)")
        return [compute, dipoles]
    return [compute]


def _stage_with(computes: list[Compute], deform: Deform | None, definitions: Definitions) -> Stage:
    """The stage that has these computes, and the groups, constraints, masses and time step of the definitions."""
    groups = definitions.known_groups
    effects = [fix.effect for fix in definitions.fixes.values()]
    extra_dof = next((compute.extra_dof for compute in computes if compute.id == "thermo_temp"), None)
    return Stage(
        computes=tuple(computes),
        groups=groups,
        logged_counts={name: count for name, count in definitions.counts.items() if name in groups},
        constraints=tuple(effect for effect in effects if isinstance(effect, Shake | Rigid | OnSurface)),
        counting=Counting(extra_dof),
        deform=deform,
        masses=definitions.masses_by_type,
        atom_masses=definitions.atom_masses,
        crystal=definitions.crystal,
        timestep=None if definitions.varies_timestep else definitions.timestep,
    )


def _holds_chunks(definitions: Definitions) -> bool:
    """Whether any fix or compute may lock chunks from one step to a later one."""
    locking = ("spring/chunk", "msd/chunk")
    if definitions.has_fix(*locking) or any(declared.style in locking for declared in definitions.computes.values()):
        return True
    for fix in definitions.fixes.values():
        if fix.style in ("ave/chunk", "ave/time"):
            words, samples = fix.command.words, fix.command.word_at(5)
            if samples != "1" or "running" in words or "window" in words:
                return True
    return False


def _check_fixes(compute: Compute, definitions: Definitions) -> None:
    """Raises Unsupported if a fix that bears on this compute, or one of that fix's groups, could not be followed."""
    usable(definitions.doubt)
    numbered = {fix.body_property: fix for fix in definitions.fixes.values() if fix.body_property}
    if len(numbered) > 1:
        _, last = numbered.popitem()
        raise last.command.unsupported("another fix rigid numbers its bodies in another way")
    follows_box = any(isinstance(part, TempDeform | TempDeformEff) for part in with_biases(compute))
    counts_constraints = not isinstance(compute, TempRegion | TempRegionEff) and compute.style != "temp/chunk"
    for fix in definitions.fixes.values():
        matters = follows_box if fix.deforms else counts_constraints
        if not matters:
            continue
        effect = usable(fix.effect)
        if isinstance(effect, Shake | Rigid | OnSurface):
            for name in (effect.group, *getattr(effect, "groups", ())):
                usable(definitions.groups.get(name))
