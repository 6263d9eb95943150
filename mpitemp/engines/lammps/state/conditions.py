"""What a run's fixes hold it to: thermostats, their biases, and prescribed motion."""

import re
from collections.abc import Sequence
from dataclasses import replace

from mpitemp.engines.lammps.commands.computes import Declared
from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.fixes import Fix
from mpitemp.engines.lammps.input.words import Command, is_number
from mpitemp.engines.lammps.state.stages import build_stage
from mpitemp.errors import MpitempError
from mpitemp.model.conditions import Bath, Conditions
from mpitemp.spec import computes as styles
from mpitemp.spec.groups import Group

_TARGET_AT = {
    r"langevin(/eff|/drude)?|temp/(berendsen|csvr|csld)|gjf|gld": 4,
    r"temp/rescale(/eff)?|gle|ffl": 5,
}
"""The place of the first temperature among a fix's words. Other thermostats have it after a keyword."""
_BY_KEYWORD = re.compile(r"(tg)?(nvt|npt).*|rigid.*|bocs")
_WITHOUT_BATH = re.compile(
    r"nve(/sphere|/asphere|/limit|/eff|/body|/noforce|/line|/tri)?|nph(/sphere|/asphere|/eff)?|rigid(/nve|/nph)?(/small)?"
    r"|shake|rattle|ave/.*|print|momentum|recenter|enforce2d|(set|add|ave|line|plane)force|spring.*|wall/(lj|refl|harm|reg).*"
    r"|gravity|efield|indent|deform|move|freeze|e?heat|ehex|thermal/conductivity|viscosity|accelerate/cos|drude"
    r"|property/atom|store/.*|balance|halt|vector|press/berendsen|qeq.*|reaxff/.*|restrain"
)
"""A run is at constant energy, for the check's purposes, only if all its fixes are known to be among these."""
_IMPLIED = {"drude": "temp/drude", "accelerate/cos": "viscosity/cos"}
_FLOWS = (
    styles.TempCom | styles.TempDeform | styles.TempPartial | styles.TempProfile | styles.TempRamp | styles.TempRotate
    | styles.TempCS | styles.TempDrude | styles.ViscosityCos
)  # fmt: skip


def conditions_of(definitions: Definitions, pair_style: Sequence[str], whole: bool) -> Conditions:
    """`whole` says that these are all of the run's commands, and not just a few definitions."""
    fixes = definitions.fixes
    thermostats = {name: bath for name, fix in fixes.items() if (bath := _bath(fix, definitions))}
    biases = {name: fixes[name].temperature or f"{name}_temp" for name in thermostats}
    extra = {
        f"{name}_bias": Declared(Command(("compute", f"{name}_bias", fix.command.words[2], style), fix.command.where))
        for name, fix in fixes.items()
        if (style := _IMPLIED.get(fix.style))
    }
    # Cores and shells move as one in any ensemble.
    paired = (name for name, declared in definitions.computes.items() if declared.style == "temp/cs")
    wanted = [*biases.values(), *extra, *paired]
    try:
        built = build_stage(replace(definitions, computes=definitions.computes | extra), wanted).stage.computes
    except MpitempError:
        built = ()
    computes = {each.id: getattr(each, "bias", None) or each for each in built if each.id in wanted}
    for name, bias in biases.items():
        if isinstance(computes.get(bias), styles.TempRegion):
            thermostats[name] = replace(thermostats[name], target=None)
    baths = tuple(thermostats.values())
    if any(isinstance(each, styles.TempDrude) for each in computes.values()) and all(each.target for each in baths):
        baths = (
            (replace(max(baths, key=lambda each: each.target or 0), group="all"),) if baths else ()
        )  # The colder is the dipoles'.
    isolated = (
        whole
        and not re.search("dpd|brownian|lubricate", " ".join(pair_style))
        and all(_WITHOUT_BATH.fullmatch(f.style) for f in fixes.values())
    )
    return Conditions(
        baths or (() if isolated else None),
        _distinct([each for each in computes.values() if isinstance(each, _FLOWS) or getattr(each, "com", False)]),
        tuple(dict.fromkeys(fix.command.words[2] for fix in fixes.values() if _drives(fix, definitions))),
    )


def _drives(fix: Fix, definitions: Definitions) -> bool:
    """Whether it takes the motion of its group, along any axis, out of the hands of the forces."""
    words = fix.command.words
    holds = fix.style in ("setforce", "aveforce") and set(words[4 : 4 + (definitions.dimension or 3)]) != {"NULL"}
    known = isinstance(definitions.groups.get(words[2]), Group) and words[2] not in definitions.dynamic_groups
    return known and (fix.style == "move" or (holds and "region" not in words[4:]))


def _bath(fix: Fix, definitions: Definitions) -> Bath | None:
    words = fix.command.words
    place = next((place for pattern, place in _TARGET_AT.items() if re.fullmatch(pattern, fix.style)), None)
    if _BY_KEYWORD.fullmatch(fix.style):
        place = next((at + 1 for at, word in enumerate(words) if at > 3 and word in ("temp", "langevin")), None)
    if place is None:
        return None
    ends = words[place : place + (1 if fix.style == "langevin/drude" else 2)]
    steady = all(map(is_number, ends)) and len({*map(float, ends)}) == 1 and float(ends[0]) > 0
    known = not isinstance(definitions.groups.get(words[2]), Exception) and words[2] not in definitions.dynamic_groups
    time = "".join(words[place + len(ends) :][:1])
    timed = is_number(time) and not re.match("temp/rescale|gl", fix.style)
    steps = float(time) / definitions.timestep if timed and definitions.timestep else 0.0
    return Bath(float(ends[0]) if steady and known else None, words[2], steps)


def _distinct(flows: list[styles.Compute]) -> tuple[styles.Compute, ...]:
    """Thermostats that leave out different things of the same atoms declare no flow between them."""
    unlike = [*dict.fromkeys(replace(each, id="flow", line="", dynamic_dof=True, extra_dof=None) for each in flows)]
    kinds = [(each.group, isinstance(each, styles.TempDrude | styles.TempCS)) for each in unlike]
    return tuple(each for each, kind in zip(unlike, kinds, strict=True) if kinds.count(kind) == 1)
