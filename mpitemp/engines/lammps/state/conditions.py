"""What a run's fixes hold it to: thermostats, their biases, and prescribed motion."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from mpitemp.engines.lammps.commands.computes import Declared
from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.fixes import Fix
from mpitemp.engines.lammps.input.words import Command, is_number
from mpitemp.engines.lammps.state.stages import build_stage
from mpitemp.errors import MpitempError
from mpitemp.model.conditions import Bath, Conditions, TargetSchedule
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
"""By fix style: the style of compute that removes the motion which such a fix brings."""
_FLOWS = (
    styles.TempCom | styles.TempDeform | styles.TempPartial | styles.TempProfile | styles.TempRamp | styles.TempRotate
    | styles.TempCS | styles.TempDrude | styles.ViscosityCos
)  # fmt: skip


def conditions_of(
    definitions: Definitions, pair_style: Sequence[str], whole: bool, ramp_steps: tuple[int, int] | None
) -> Conditions:
    """The thermostats, flows and driven groups of a run.

    `whole` says that the definitions are all of the run's commands, and not just a few. `ramp_steps` are
    the steps at which a thermostat has its first and its last temperature, if they are known.
    """
    fixes = definitions.fixes
    thermostats = {name: bath for name, fix in fixes.items() if (bath := _bath(fix, definitions, ramp_steps))}
    compute_ids = {name: fixes[name].temperature or f"{name}_temp" for name in thermostats}
    biases = _biases(definitions, list(compute_ids.values()))
    for name, compute_id in compute_ids.items():
        if isinstance(biases.get(compute_id), styles.TempRegion):  # It holds only a part of its group to the target.
            thermostats[name] = replace(thermostats[name], target=None)
    baths = _without_dipole_baths(tuple(thermostats.values()), biases.values())
    flows = _distinct(biases.values())
    driven = tuple(dict.fromkeys(fix.group for fix in fixes.values() if _drives(fix, definitions)))
    if baths or (whole and _has_no_bath(definitions, pair_style)):
        return Conditions(baths, flows, driven)
    return Conditions(None, flows, driven)


def _biases(definitions: Definitions, thermostat_computes: list[str]) -> dict[str, styles.Compute]:
    """The computes that say which motion the run does not count as heat, by ID. One that has a bias gives that."""
    implied = {}
    for name, fix in definitions.fixes.items():
        if fix.style in _IMPLIED:
            words = ("compute", f"{name}_bias", fix.group, _IMPLIED[fix.style])
            implied[f"{name}_bias"] = Declared(Command(words, fix.command.where))
    # Cores and shells move as one in any ensemble.
    paired = [name for name, declared in definitions.computes.items() if declared.style == "temp/cs"]
    wanted = [*thermostat_computes, *implied, *paired]
    try:
        stage = build_stage(replace(definitions, computes=definitions.computes | implied), wanted).stage
    except MpitempError:
        return {}
    return {compute.id: getattr(compute, "bias", None) or compute for compute in stage.computes if compute.id in wanted}


def _without_dipole_baths(baths: tuple[Bath, ...], biases: Iterable[styles.Compute]) -> tuple[Bath, ...]:
    """In a Drude run whose targets are all known, keeps just the hottest bath. A colder one is the dipoles'."""
    has_dipoles = any(isinstance(bias, styles.TempDrude) for bias in biases)
    if not (has_dipoles and baths and all(bath.target for bath in baths)):
        return baths
    hottest = max(baths, key=_highest_target)
    return (replace(hottest, group="all"),)


def _highest_target(bath: Bath) -> float:
    return max(bath.target.temperatures) if isinstance(bath.target, TargetSchedule) else bath.target or 0.0


def _has_no_bath(definitions: Definitions, pair_style: Sequence[str]) -> bool:
    """Whether the pair style and every fix are known not to act as a thermostat."""
    if re.search("dpd|brownian|lubricate", " ".join(pair_style)):
        return False
    return all(_WITHOUT_BATH.fullmatch(fix.style) for fix in definitions.fixes.values())


def _drives(fix: Fix, definitions: Definitions) -> bool:
    """Whether the fix takes the motion of a known, static group out of the hands of the forces, along any axis."""
    if not isinstance(definitions.groups.get(fix.group), Group) or fix.group in definitions.dynamic_groups:
        return False
    if fix.style in ("setforce", "aveforce"):
        arguments = fix.command.words[4:]
        components = arguments[: definitions.dimension or 3]
        return set(components) != {"NULL"} and "region" not in arguments
    return fix.style == "move"


def _bath(fix: Fix, definitions: Definitions, ramp_steps: tuple[int, int] | None) -> Bath | None:
    """The bath that a fix couples its group to. None if it is no thermostat."""
    place = _place_of_target(fix)
    if place is None:
        return None
    count = 1 if fix.style == "langevin/drude" else 2
    target = _target(fix.command.words[place : place + count], ramp_steps)
    if isinstance(definitions.groups.get(fix.group), Exception) or fix.group in definitions.dynamic_groups:
        target = None
    coupling_time = fix.command.word_at(place + count)
    if definitions.timestep and is_number(coupling_time) and not fix.style.startswith(("temp/rescale", "gl")):
        return Bath(target, fix.group, steps=float(coupling_time) / definitions.timestep)
    return Bath(target, fix.group)


def _place_of_target(fix: Fix) -> int | None:
    """The index of a thermostat's first temperature among its command's words. None for any other fix."""
    if _BY_KEYWORD.fullmatch(fix.style):
        for place, word in enumerate(fix.command.words[4:], 4):
            if word in ("temp", "langevin"):
                return place + 1
        return None
    for pattern, place in _TARGET_AT.items():
        if re.fullmatch(pattern, fix.style):
            return place
    return None


def _target(words: Sequence[str], ramp_steps: tuple[int, int] | None) -> float | TargetSchedule | None:
    """The target that a fix's words for the start and the end of a run give, if they are numbers."""
    if not words or not all(map(is_number, words)):
        return None
    first, last = float(words[0]), float(words[-1])
    if first == last:
        return first if first > 0 else None
    return TargetSchedule("step", ramp_steps, (first, last)) if ramp_steps else None


def _distinct(biases: Iterable[styles.Compute]) -> tuple[styles.Compute, ...]:
    """The flows that the biases declare, once each.

    Thermostats that leave out different things of the same atoms declare no flow between them.
    """
    flows = [bias for bias in biases if isinstance(bias, _FLOWS) or getattr(bias, "com", False)]
    unlike = [*dict.fromkeys(replace(flow, id="flow", line="", dynamic_dof=True, extra_dof=None) for flow in flows)]
    kinds = [(flow.group, isinstance(flow, styles.TempDrude | styles.TempCS)) for flow in unlike]
    return tuple(flow for flow, kind in zip(unlike, kinds, strict=True) if kinds.count(kind) == 1)
