"""The table of styles: each compute as a recipe of the parts in this package."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

from mpitemp.errors import MpitempError, note, warn
from mpitemp.physics.bias import Bias
from mpitemp.physics.chunking import ByLabel, ByTable, Chunking, Slabs
from mpitemp.physics.motions import BodyParticleSpin, BodySpin, ElectronBreathing, Motion, SphereSpin
from mpitemp.physics.recipe import ChunkFreedom, Recipe
from mpitemp.physics.streaming import (
    BoxFlow,
    CosineFlow,
    Drift,
    InternalMotion,
    MeanFlow,
    PooledFlow,
    Ramp,
    RigidMotion,
    Streaming,
    Whole,
)
from mpitemp.physics.subset import Subset
from mpitemp.spec import computes as styles
from mpitemp.spec.chunks import ChunkRules, Chunks, ChunksByBin, ChunksByType
from mpitemp.spec.computes import Compute
from mpitemp.spec.regions import Region
from mpitemp.spelling import option

BIN_FLOWS = "bin flows"
"""The label of the freedom that LAMMPS takes off for the flows of temp/profile."""


class Surroundings(Protocol):
    """What a recipe needs to know of the system. Each question is asked only for the styles that need it."""

    @property
    def dimension(self) -> int: ...

    @property
    def local_dof(self) -> bool:
        """Whether each atom gets its true share of freedom, in place of the engine's count."""

    def constraints(self, group: str) -> tuple[tuple[str, str], ...]:
        """For each kind of constraint, its label and the table of the freedom that the group's atoms lose."""

    def region(self, region: Region) -> Region:
        """The region, with each EDGE bound replaced by that side of the box."""

    def tilted(self) -> bool:
        """Whether the box is triclinic in any frame."""

    def chunking(self, chunks: Chunks) -> Chunking:
        """The chunking that sorts the atoms into these chunks in each frame."""

    def fixed_chunks(self, chunks: Chunks) -> tuple[Chunking, int]:
        """The chunking for chunks that were laid out once, and their number."""

    def declared_types(self) -> int | None:
        """How many atom types the simulation has, used or not."""

    def pairs(self, cores: str, shells: str) -> ByTable:
        """A chunk for each bonded core and shell of these two groups."""

    def drudes(self, compute: styles.TempDrude) -> tuple[ByTable, str]:
        """A chunk for each Drude pair, and the name of the table that holds the dimension for each Drude particle."""

    def stores_moments(self) -> bool:
        """Whether the particles' principal moments of inertia are stored, and not worked out from their shapes."""

    def table_in_place_of(self, field: str) -> str | None:
        """The name of a table that the topology gives for a field that the trajectory lacks, or None."""

    def whole(self, group: str) -> Whole:
        """How the group's positions are put in one piece across the periodic sides."""


def recipe_for(compute: Compute, system: Surroundings) -> Recipe:
    """The recipe for a compute in this system. It raises if the compute's arguments are not valid there."""
    recipe = _recipe(compute, system)
    # Where the group's own drift is removed, the group itself pays for that in full.
    shares_extra = system.local_dof and not recipe.bias.streaming.removes_drift
    return replace(recipe, extra_by_mass=shares_extra)


def _recipe(compute: Compute, system: Surroundings) -> Recipe:
    """The table of styles, with a case for each."""
    group = Subset((compute.group,))
    plain, less = partial(_plain, compute, system), partial(_less, compute, system)
    match compute:
        case styles.Temp():
            return plain()
        case styles.TempUef():
            note(f"the tensor of {compute.id} (temp/uef) is in the frame of the box. LAMMPS's is in that of the flow.")
            return plain()
        case styles.ViscosityCos():
            return less(CosineFlow(group))
        case styles.TempPartial():
            kept = _components(compute, system.dimension)
            return replace(plain(), bias=Bias(compute.group, kept=kept), scale=sum(kept) / system.dimension)
        case styles.TempCom():
            return less(Drift(group, holds_mass=not compute.dynamic_dof))
        case styles.TempDeform():
            return less(BoxFlow())
        case styles.TempRamp():
            _require(compute, compute.span[0] != compute.span[1], "its ramp has no length")
            return less(Ramp(compute))
        case styles.TempRotate():
            return less(RigidMotion(group, holds_mass=not compute.dynamic_dof, whole=system.whole(compute.group)))
        case styles.TempRegion():
            return _in_region(compute, system)
        case styles.TempEff():
            return replace(plain(), motion=ElectronBreathing())
        case styles.TempDeformEff():
            return replace(less(BoxFlow()), motion=ElectronBreathing())
        case styles.TempRegionEff():
            return replace(_in_region(compute, system), motion=ElectronBreathing())
        case styles.TempProfile():
            return _less_bin_flows(compute, system)
        case styles.TempCS():
            return _core_shell(compute, system)
        case styles.TempDrude():
            return _drude(compute, system)
        case styles.TempSphere():
            return _spinning(compute, plain(), SphereSpin(system.table_in_place_of("radius")), system)
        case styles.TempAsphere():
            return _spinning(compute, plain(), BodySpin(system.stores_moments()), system)
        case styles.TempBody():
            return _spinning(compute, plain(), BodyParticleSpin(True, system.table_in_place_of("inertia")), system)
        case styles.TempChunk():
            return _chunked(compute, system)
    raise MpitempError(f"compute {compute.id} is a {type(compute).__name__}, which is not a temperature style.")


def _unconstrained(compute: Compute, system: Surroundings) -> Recipe:
    """The translation of the group's atoms, with no bias removed and no constraints counted."""
    extra = system.dimension if compute.extra_dof is None else compute.extra_dof
    return Recipe(Subset((compute.group,)), Bias(compute.group), system.dimension, extra, constraints=())


def _plain(compute: Compute, system: Surroundings) -> Recipe:
    """The recipe of `compute temp`, which most other styles change in one respect."""
    return replace(_unconstrained(compute, system), constraints=system.constraints(compute.group))


def _less(compute: Compute, system: Surroundings, streaming: Streaming) -> Recipe:
    """The plain recipe, with a streaming motion taken out of the velocities."""
    return replace(_plain(compute, system), bias=Bias(compute.group, streaming))


def _in_region(compute: styles.TempRegion | styles.TempRegionEff, system: Surroundings) -> Recipe:
    """The recipe for those of the group's atoms that are in the compute's region in each frame."""
    region = system.region(compute.region)
    # LAMMPS counts no constraints in a region, as it cannot say whose they are; true shares can.
    recipe = _plain(compute, system) if system.local_dof else _unconstrained(compute, system)
    return replace(
        recipe,
        subset=recipe.subset.within(region),
        bias=Bias(compute.group, region=region),
        always_recounts=True,
        omits_constraints=not system.local_dof,
    )


def _less_bin_flows(compute: styles.TempProfile, system: Surroundings) -> Recipe:
    """The recipe of temp/profile: each bin's mean flow is removed, at one degree of freedom for each component."""
    components = _components(compute, system.dimension)
    _require(compute, min(compute.bins) >= 1, "it needs at least one bin along each axis")
    _require(compute, system.dimension == 3 or compute.bins[2] == 1, "a 2D system has no bins along z")
    flow = MeanFlow(Subset((compute.group,)), Slabs(compute.bins, system.tilted()), components)
    # The bins' flows include the centre of mass's, which is then not taken off twice.
    extra = system.dimension - sum(components) if compute.extra_dof is None else compute.extra_dof
    bin_flows = (BIN_FLOWS, sum(components) * math.prod(compute.bins))
    return replace(_less(compute, system, flow), extra=extra, fixed=(bin_flows,))


def _core_shell(compute: styles.TempCS, system: Surroundings) -> Recipe:
    """The recipe of temp/cs: only the motion of each pair's centre of mass is heat."""
    pairs = system.pairs(compute.cores, compute.shells)
    recipe = _less(compute, system, InternalMotion(MeanFlow(Subset(("all",)), pairs)))
    shells = ("shells", system.dimension * pairs.count)
    return replace(recipe, fixed=(shells,), raw_tensor=True, never_recounts=True)


def _drude(compute: styles.TempDrude, system: Surroundings) -> Recipe:
    """The recipe of temp/drude: the motion of each pair's centre of mass or, for `dipoles`, the motion within it."""
    pairs, particles = system.drudes(compute)
    if compute.dipoles:
        paired = Subset((compute.group,), chunking=pairs)
        bias = Bias(compute.group, MeanFlow(paired, pairs))
        return Recipe(paired, bias, system.dimension / 2, compute.extra_dof or 0, constraints=())
    recipe = _less(compute, system, InternalMotion(MeanFlow(Subset(("all",)), pairs)))
    return replace(recipe, constraints=(*recipe.constraints, ("Drude particles", particles)))


def _spinning(
    compute: styles.TempSphere | styles.TempAsphere | styles.TempBody,
    plain: Recipe,
    motion: Motion,
    system: Surroundings,
) -> Recipe:
    """The `plain` recipe, with the particles' rotation added to their translation or put in its place."""
    _require(compute, compute.dof in ("all", "rotate"), f"dof must be all or rotate, not {compute.dof!r}")
    if system.local_dof and plain.constraints:
        raise MpitempError(
            f"compute {compute.id} ({compute.style}) counts spin, "
            f"and {option('local_dof', True)} shares out translation alone.",
            f"Leave out {option('local_dof', True)}, or use a plain temp.",
        )
    recipe = replace(plain, motion=motion)
    if compute.bias is not None:
        _require(compute, compute.bias.group == compute.group, f"its bias, {compute.bias.id}, is of another group")
        recipe = replace(recipe, bias=_bias_of(compute, compute.bias, system))
    if isinstance(compute.bias, styles.TempPartial):
        recipe = replace(recipe, per_atom=sum(recipe.bias.kept))
    if isinstance(compute.bias, styles.TempRegion):
        # Particles outside the region lose all their freedom, yet LAMMPS still counts their spin as heat.
        recipe = replace(recipe, counted_in=recipe.subset.within(recipe.bias.region), always_recounts=True)
    if compute.dof == "rotate":
        # temp/body alone still takes off the centre of mass.
        extra = recipe.extra if isinstance(compute, styles.TempBody) else compute.extra_dof or 0
        recipe = replace(recipe, translates=False, per_atom=0, extra=extra)
    return recipe


class _ChunkLayout(NamedTuple):
    """How the atoms of a temp/chunk are sorted into chunks, and how those chunks are counted."""

    chunking: Chunking
    """Gives each atom its chunk, with any limit on their number applied."""
    filled: Subset
    """The atoms that decide how many chunks there are, in their chunks before that limit."""
    bounds: tuple[float, float]
    """The fewest and the most chunks that may be counted."""


def _chunked(compute: styles.TempChunk, system: Surroundings) -> Recipe:
    """The recipe of temp/chunk: `adof` degrees of freedom for each atom in a chunk, and `cdof` for each chunk."""
    _require(compute, not (compute.com and compute.bias), "it cannot have both com and a bias")
    chunks = _checked_chunks(compute, system)
    rules = chunks.rules or ChunkRules()
    layout = _layout_in_each_frame(chunks, system) if rules.stage is None else _layout_made_once(chunks, system)
    if system.local_dof and compute.adof is not None:
        warn(f"compute {compute.id} gives each atom its adof, so {option('local_dof', True)} has no effect on it.")
    subset = replace(layout.filled, groups=(compute.group, *layout.filled.groups), chunking=layout.chunking)
    if compute.bias is not None:
        bias = _bias_of(compute, compute.bias, system)
    elif compute.com:
        bias = Bias(compute.group, _chunk_flows(subset, layout, rules))
    else:
        bias = Bias(compute.group)
    recipe = Recipe(subset, bias, per_atom=system.dimension, extra=0, constraints=(), always_recounts=True)
    if compute.cdof:
        recipe = replace(recipe, per_chunk=ChunkFreedom(compute.cdof, layout.filled, chunks.compress, layout.bounds))
    if compute.adof is not None:
        return replace(recipe, per_atom=compute.adof)
    if system.local_dof:
        return replace(recipe, constraints=system.constraints(compute.group))
    return replace(recipe, omits_constraints=not compute.cdof)


def _checked_chunks(compute: styles.TempChunk, system: Surroundings) -> Chunks:
    """The compute's chunks, with their bins checked, and with the number of types filled in if the count needs it."""
    chunks = compute.chunks
    if isinstance(chunks, ChunksByBin):
        for axis in chunks.axes:
            _require(compute, axis.width > 0, "a bin's width must be positive")
            _require(compute, axis.axis in tuple("xyz"[: system.dimension]), f"there is no {axis.axis} axis to bin")
    if compute.cdof and isinstance(chunks, ChunksByType) and not (chunks.types or chunks.compress):
        return replace(chunks, types=system.declared_types())
    return chunks


def _layout_in_each_frame(chunks: Chunks, system: Surroundings) -> _ChunkLayout:
    """The layout of chunks that are found and counted anew in every frame."""
    rules = chunks.rules or ChunkRules()
    most = rules.limit or math.inf
    chunking = unlimited = system.chunking(chunks)
    if isinstance(chunking, ByLabel) and chunks.rules and not chunks.compress:
        highest = rules.limited(chunking.counted) if chunking.counted else most
        chunking = replace(chunking, highest=highest, pools=rules.pools)
    return _ChunkLayout(chunking, _atoms_in(chunks, unlimited, system), (rules.limited(0), most))


def _layout_made_once(chunks: Chunks, system: Surroundings) -> _ChunkLayout:
    """The layout of chunks that were laid out and counted for good, by `nchunk once` or `ids once`."""
    chunking, count = system.fixed_chunks(chunks)
    if chunks.rules and chunks.rules.ids:  # The group and the region had their say when the atoms were assigned.
        chunks = replace(chunks, group="all", region=None)
    return _ChunkLayout(chunking, _atoms_in(chunks, chunking, system), (count, count))


def _atoms_in(chunks: Chunks, chunking: Chunking, system: Surroundings) -> Subset:
    """The atoms that are in the chunks' own group and region, and in one of the chunks."""
    subset = Subset((chunks.group,), chunking=chunking)
    if chunks.region is None:
        return subset
    return subset.within(system.region(chunks.region))


def _chunk_flows(subset: Subset, layout: _ChunkLayout, rules: ChunkRules) -> MeanFlow:
    """Each chunk's centre-of-mass velocity, which `com yes` removes."""
    chunking = layout.chunking
    count_is_fixed = rules.exact or rules.stage is not None
    if isinstance(chunking, ByLabel) and chunking.pools and not chunking.counted and not count_is_fixed:
        return PooledFlow(subset, chunking, filled=layout.filled)
    return MeanFlow(subset, chunking)


def _bias_of(compute: Compute, source: Compute, system: Surroundings) -> Bias:
    """The bias that `compute` takes over from `source`, the compute that its `bias` keyword names."""
    bias = _recipe(source, system).bias
    match source:
        case styles.TempSphere() | styles.TempAsphere() | styles.TempBody():
            biased = source.bias is not None
        case styles.TempChunk():
            biased = source.com
        case _:
            biased = not isinstance(source, styles.Temp | styles.TempEff | styles.TempUef)
    _require(compute, biased, f"its bias, {source.id}, is a {source.style}, which removes no bias")
    if isinstance(source, styles.TempSphere | styles.TempAsphere | styles.TempBody):
        warn(
            f"compute {compute.id} removes no bias, as in LAMMPS: a {source.style} does not pass its own bias on.",
            f"Name that bias itself in place of {source.id}.",
        )
        return Bias(compute.group)
    return bias


def _components(compute: styles.TempPartial | styles.TempProfile, dimension: int) -> tuple[bool, bool, bool]:
    """Whether the compute chooses each of x, y and z."""
    _require(compute, dimension == 3 or not compute.z, "a 2D system has no z component")
    return bool(compute.x), bool(compute.y), bool(compute.z)


def _require(compute: Compute, holds: bool, otherwise: str) -> None:
    """Refuse the compute unless a condition holds. `otherwise` says what is wrong with it."""
    if not holds:
        raise MpitempError(f"compute {compute.id} ({compute.style}) is not valid: {otherwise}.")
