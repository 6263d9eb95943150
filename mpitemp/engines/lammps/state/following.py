"""Gives regions the variables that they follow. LAMMPS looks those up anew for each run, so they may come later."""

from dataclasses import replace

from mpitemp.engines.lammps.commands.changing import BOX_WORDS, TIME_WORDS, RegionOfVariables
from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.input.words import Command, Unsupported
from mpitemp.spec.groups import Group, InRegion, leaves, with_leaves
from mpitemp.spec.regions import Moment, Region


def bind_for_run(definitions: Definitions, run: Command) -> None:
    """Gives each changing region its variables' present formulas. The `definitions` must be the run's own copy."""
    definitions.regions = {name: _bound(region, definitions, run) for name, region in definitions.regions.items()}
    for name, group in definitions.known_groups.items():
        if _changing(group):
            definitions.groups[name] = _bound_group(group, definitions, run)


def _bound_group(group: Group, definitions: Definitions, run: Command) -> Group | Unsupported:
    """The group with its changing regions bound for this run, or why one of them cannot be."""
    regions = {}
    for leaf in _changing(group):
        region = _bound(leaf.region, definitions, run, in_group=True)
        if isinstance(region, Unsupported):
            return region
        regions[leaf] = region
    return _with_regions(group, regions)


def _bound(
    region: Region | Unsupported, definitions: Definitions, run: Command, in_group: bool = False
) -> Region | Unsupported:
    """The region with its variables' present formulas, or why it cannot be followed through this run."""
    if not isinstance(region, RegionOfVariables):
        return region
    command = region.command
    bound = region.following(definitions.formulas)
    words = bound.words if isinstance(bound, RegionOfVariables) else set()
    if words & TIME_WORDS and definitions.varies_timestep:
        return command.unsupported("it follows the time, and fix dt/reset changes the length of a step")
    if in_group and words & BOX_WORDS and any(fix.deforms for fix in definitions.fixes.values()):
        return command.unsupported("a dynamic group takes it from the box before fix deform has made its step")
    if "ramp" in words and run.name == "prd":
        return command.unsupported("ramp() starts again at each quench of prd, whose steps are not recorded")
    return bound


def as_left(group: Group | Unsupported, moment: Moment) -> Group | Unsupported:
    """A run's dynamic group, with its regions stopped where they were at that moment."""
    if isinstance(group, Unsupported):
        return group
    stopped = {}
    for leaf in _changing(group):
        if moment.timestep is not None and isinstance(leaf.region, RegionOfVariables) and not leaf.region.follows_box:
            stopped[leaf] = leaf.region.at(moment)
    return _with_regions(group, stopped)


def _changing(group: Group) -> list[InRegion]:
    """The leaves of a group's rule whose regions change with variables."""
    return [leaf for leaf in leaves(group) if isinstance(leaf, InRegion) and isinstance(leaf.region, RegionOfVariables)]


def _with_regions(group: Group, regions: dict[InRegion, Region]) -> Group:
    """The group with each of these leaves of its rule given its new region."""
    return with_leaves(
        group,
        lambda leaf: replace(leaf, region=regions[leaf]) if isinstance(leaf, InRegion) and leaf in regions else leaf,
    )
