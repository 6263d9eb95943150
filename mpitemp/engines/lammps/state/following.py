"""Gives regions the variables that they follow. LAMMPS looks those up anew for each run, so they may come later."""

from dataclasses import replace

from mpitemp.engines.lammps.commands.changing import BOX_WORDS, TIME_WORDS, RegionOfVariables
from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.input.words import Command, Unsupported
from mpitemp.spec.groups import Group, InRegion, leaves, with_leaves
from mpitemp.spec.regions import Moment, Region


def bind_for_run(definitions: Definitions, run: Command) -> None:
    """Changes the `definitions`, which are the run's own copy."""
    fixes = definitions.fixes.values()

    def bound(region: Region | Unsupported, in_group: bool = False) -> Region | Unsupported:
        if not isinstance(region, RegionOfVariables):
            return region
        command = region.command
        found = region.following(definitions.formulas)
        words = found.words if isinstance(found, RegionOfVariables) else set()
        if words & TIME_WORDS and any(fix.style == "dt/reset" for fix in fixes):
            return command.unsupported("it follows the time, and fix dt/reset changes the length of a step")
        if in_group and words & BOX_WORDS and any(fix.deforms for fix in fixes):
            return command.unsupported("a dynamic group takes it from the box before fix deform has made its step")
        if "ramp" in words and run.name == "prd":
            return command.unsupported("ramp() starts again at each quench of prd, whose steps are not recorded")
        return found

    definitions.regions = {name: bound(region) for name, region in definitions.regions.items()}
    for name, group in definitions.groups.items():
        if isinstance(group, Unsupported) or not (changing := _changing(group)):
            continue
        regions = [bound(leaf.region, in_group=True) for leaf in changing]
        problem = next((region for region in regions if isinstance(region, Unsupported)), None)
        sound = {leaf: region for leaf, region in zip(changing, regions, strict=True) if isinstance(region, Region)}
        definitions.groups[name] = problem or _with_regions(group, sound)


def as_left(group: Group | Unsupported, moment: Moment) -> Group | Unsupported:
    """A run's dynamic group, with its regions stopped where they were at that moment."""
    if isinstance(group, Unsupported):
        return group
    regions = ((leaf, leaf.region) for leaf in _changing(group))
    known = moment.timestep is not None
    return _with_regions(
        group,
        {
            leaf: region.at(moment)
            for leaf, region in regions
            if known and isinstance(region, RegionOfVariables) and not region.follows_box
        },
    )


def _changing(group: Group) -> list[InRegion]:
    return [leaf for leaf in leaves(group) if isinstance(leaf, InRegion) and isinstance(leaf.region, RegionOfVariables)]


def _with_regions(group: Group, regions: dict[InRegion, Region]) -> Group:
    return with_leaves(
        group,
        lambda leaf: replace(leaf, region=regions[leaf]) if isinstance(leaf, InRegion) and leaf in regions else leaf,
    )
