"""From definitions to the typed values of a stage."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from mpitemp.engines.lammps.commands.computes import DIPOLES, Builder
from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.names import usable
from mpitemp.engines.lammps.input.words import Unsupported
from mpitemp.errors import MpitempError
from mpitemp.model.constraints import Deform, OnSurface, Rigid, Shake
from mpitemp.model.simulation import Counting, Stage
from mpitemp.spec.computes import Compute, TempDeform, TempDeformEff, TempDrude, TempRegion, TempRegionEff


@dataclass
class Built:
    stage: Stage
    groups_used: dict[str, set[str]] = field(default_factory=dict)
    """By compute."""
    left_out: dict[str, Unsupported] = field(default_factory=dict)


def build_stage(definitions: Definitions, printed: Collection[str] = ()) -> Built:
    """A fix's own compute is wanted only if it is among those `printed`."""
    fixes = definitions.fixes.values()
    deforms = [fix.effect for fix in fixes if isinstance(fix.effect, Deform)]
    if len(deforms) > 1:
        raise MpitempError("there is more than one fix deform.", "Put all the deformations in one.")
    computes, groups_used, left_out = [], {}, {}
    for name, declared in definitions.computes.items():
        if not (declared.is_temperature or declared.asked_for) or (declared.owner and name not in printed):
            continue
        builder = Builder(
            definitions.computes,
            definitions,
            dynamic_groups=definitions.dynamic_groups,
            box_changes=any(fix.changes_box for fix in fixes),
            holds_chunks=_holds_chunks(definitions),
            drude=next((fix.command for fix in fixes if fix.style == "drude"), None),
        )
        try:
            if declared.style == "chunk/atom":
                builder.chunks(name)
            else:
                compute = builder.compute(name)
                _check_fixes(compute, definitions)
                computes.append(compute)
                groups_used[name] = builder.groups_used
                if isinstance(compute, TempDrude) and declared.typed is None:
                    line = f"{compute.line} (dipoles)"
                    computes.append(replace(compute, id=name + DIPOLES, dipoles=True, extra_dof=0.0, line=line))
                    groups_used[name + DIPOLES] = builder.groups_used
        except Unsupported as problem:
            left_out[name] = problem
    groups = {name: group for name, group in definitions.groups.items() if not isinstance(group, Unsupported)}
    stage = Stage(
        computes=tuple(computes),
        groups=groups,
        logged_counts={name: count for name, count in definitions.counts.items() if name in groups},
        constraints=tuple(fix.effect for fix in fixes if isinstance(fix.effect, Shake | Rigid | OnSurface)),
        counting=Counting(next((compute.extra_dof for compute in computes if compute.id == "thermo_temp"), None)),
        deform=deforms[0] if deforms else None,
        masses=definitions.masses,
        timestep=None if any(fix.style == "dt/reset" for fix in fixes) else definitions.timestep,
    )
    return Built(stage, groups_used, left_out)


def _holds_chunks(definitions: Definitions) -> bool:
    """Whether anything may lock chunks from one step to a later one."""
    styles = {declared.style for declared in definitions.computes.values()} | {
        fix.style for fix in definitions.fixes.values()
    }
    averages = (fix.command.words for fix in definitions.fixes.values() if fix.style in ("ave/chunk", "ave/time"))
    over_steps = any(words[5:6] != ("1",) or {"running", "window"} & set(words) for words in averages)
    return over_steps or not styles.isdisjoint(("spring/chunk", "msd/chunk"))


def _follows_box(compute: Compute | None) -> bool:
    return compute is not None and (
        isinstance(compute, TempDeform | TempDeformEff) or _follows_box(getattr(compute, "bias", None))
    )


def _check_fixes(compute: Compute, definitions: Definitions) -> None:
    usable(definitions.doubt)
    numbered = {fix.body_property: fix for fix in definitions.fixes.values() if fix.body_property}
    if len(numbered) > 1:
        raise numbered.popitem()[1].command.unsupported("another fix rigid numbers its bodies in another way")
    counts_constraints = not isinstance(compute, TempRegion | TempRegionEff) and compute.style != "temp/chunk"
    for fix in definitions.fixes.values():
        if _follows_box(compute) if fix.deforms else counts_constraints:
            effect = usable(fix.effect)
            for name in (
                (effect.group, *getattr(effect, "groups", ())) if isinstance(effect, Shake | Rigid | OnSurface) else ()
            ):
                usable(definitions.groups.get(name))
