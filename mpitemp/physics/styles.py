"""The table of styles: each compute as a recipe of the parts in this package."""

import math
from dataclasses import replace
from typing import Protocol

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


class Surroundings(Protocol):
    """What a recipe needs to know of the system. Each is asked only of the styles that need it."""

    @property
    def dimension(self) -> int: ...

    @property
    def local_dof(self) -> bool: ...

    def constraints(self, group: str) -> tuple[tuple[str, str], ...]: ...

    def region(self, region: Region) -> Region:
        """With its EDGE bounds settled."""

    def tilted(self) -> bool: ...

    def chunking(self, chunks: Chunks) -> Chunking: ...

    def fixed_chunks(self, chunks: Chunks) -> tuple[Chunking, int]:
        """Those that were laid out once, and their number."""

    def declared_types(self) -> int | None:
        """How many atom types the simulation has, used or not."""

    def pairs(self, cores: str, shells: str) -> ByTable: ...

    def drudes(self, compute: styles.TempDrude) -> tuple[ByTable, str]:
        """The pairs, and the table that holds the dimension for each Drude particle."""

    def stores_moments(self) -> bool: ...

    def table_in_place_of(self, field: str) -> str | None:
        """A table of what the topology gives for a field that the trajectory lacks."""

    def whole(self, group: str) -> Whole: ...


def recipe_for(compute: Compute, system: Surroundings) -> Recipe:
    recipe = _recipe(compute, system)
    # Where the group's own drift is removed, the group itself pays for that in full.
    shares_extra = system.local_dof and not recipe.bias.streaming.removes_drift
    return replace(recipe, extra_by_mass=shares_extra)


def _recipe(compute: Compute, system: Surroundings) -> Recipe:
    dimension, group = system.dimension, Subset((compute.group,))
    extra = dimension if compute.extra_dof is None else compute.extra_dof
    free = Recipe(group, Bias(compute.group), dimension, extra, constraints=())

    def plain() -> Recipe:
        return replace(free, constraints=system.constraints(compute.group))

    def less(streaming: Streaming) -> Recipe:
        return replace(plain(), bias=Bias(compute.group, streaming))

    def inside(region: Region) -> Recipe:
        region = system.region(region)
        # LAMMPS counts no constraints in a region, as it cannot say whose they are; true shares can.
        return replace(
            plain() if system.local_dof else free,
            subset=group.within(region),
            bias=Bias(compute.group, region=region),
            always_recounts=True,
            omits_constraints=not system.local_dof,
        )

    match compute:
        case styles.Temp():
            return plain()
        case styles.TempUef():
            note(f"the tensor of {compute.id} (temp/uef) is in the frame of the box. LAMMPS's is in that of the flow.")
            return plain()
        case styles.ViscosityCos():
            return less(CosineFlow(group))
        case styles.TempPartial():
            kept = _components(compute, dimension)
            return replace(plain(), bias=Bias(compute.group, kept=kept), scale=sum(kept) / dimension)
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
            return inside(compute.region)
        case styles.TempEff():
            return replace(plain(), motion=ElectronBreathing())
        case styles.TempDeformEff():
            return replace(less(BoxFlow()), motion=ElectronBreathing())
        case styles.TempRegionEff():
            return replace(inside(compute.region), motion=ElectronBreathing())
        case styles.TempProfile():
            streaming = _components(compute, dimension)
            _require(compute, min(compute.bins) >= 1, "it needs at least one bin along each axis")
            _require(compute, dimension == 3 or compute.bins[2] == 1, "a 2D system has no bins along z")
            flow = MeanFlow(group, Slabs(compute.bins, system.tilted()), streaming)
            # The bins' flows include the centre of mass's, which is then not taken off twice.
            rest = dimension - sum(streaming) if compute.extra_dof is None else extra
            return replace(less(flow), extra=rest, fixed=(("bin flows", sum(streaming) * math.prod(compute.bins)),))
        case styles.TempCS():
            pairs = system.pairs(compute.cores, compute.shells)
            internal = InternalMotion(MeanFlow(Subset(("all",)), pairs))
            shells = ("shells", dimension * pairs.count)
            return replace(less(internal), fixed=(shells,), raw_tensor=True, never_recounts=True)
        case styles.TempDrude():
            pairs, particles = system.drudes(compute)
            if compute.dipoles:
                paired = replace(group, chunking=pairs)
                bias = Bias(compute.group, MeanFlow(paired, pairs))
                return Recipe(paired, bias, dimension / 2, compute.extra_dof or 0, constraints=())
            recipe = less(InternalMotion(MeanFlow(Subset(("all",)), pairs)))
            return replace(recipe, constraints=(*recipe.constraints, ("Drude particles", particles)))
        case styles.TempSphere():
            return _spinning(compute, plain(), SphereSpin(system.table_in_place_of("radius")), system)
        case styles.TempAsphere():
            return _spinning(compute, plain(), BodySpin(system.stores_moments()), system)
        case styles.TempBody():
            return _spinning(compute, plain(), BodyParticleSpin(True, system.table_in_place_of("inertia")), system)
        case styles.TempChunk():
            return _chunked(compute, system)
    raise MpitempError(f"compute {compute.id} is a {type(compute).__name__}, which is not a temperature style.")


def _spinning(
    compute: styles.TempSphere | styles.TempAsphere | styles.TempBody,
    plain: Recipe,
    motion: Motion,
    system: Surroundings,
) -> Recipe:
    _require(compute, compute.dof in ("all", "rotate"), f"dof must be all or rotate, not {compute.dof!r}")
    if system.local_dof and plain.constraints:
        raise MpitempError(
            f"compute {compute.id} ({compute.style}) counts spin, and --local-dof shares out translation alone.",
            "Leave out --local-dof, or use a plain temp.",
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


def _chunked(compute: styles.TempChunk, system: Surroundings) -> Recipe:
    _require(compute, not (compute.com and compute.bias), "it cannot have both com and a bias")
    chunks = compute.chunks
    for axis in chunks.axes if isinstance(chunks, ChunksByBin) else ():
        _require(compute, axis.width > 0, "a bin's width must be positive")
        _require(compute, axis.axis in tuple("xyz"[: system.dimension]), f"there is no {axis.axis} axis to bin")
    if compute.cdof and isinstance(chunks, ChunksByType) and not (chunks.types or chunks.compress):
        chunks = replace(chunks, types=system.declared_types())
    rules = chunks.rules or ChunkRules()
    bounds = rules.limited(0), rules.limit or math.inf
    if rules.stage is None:
        counted = chunking = system.chunking(chunks)
        if isinstance(chunking, ByLabel) and chunks.rules and not chunks.compress:
            last = rules.limited(chunking.counted) if chunking.counted else rules.limit or math.inf
            chunking = replace(chunking, highest=last, pools=rules.pools)
    else:
        chunking, count = system.fixed_chunks(chunks)
        counted, bounds = chunking, (count, count)
        chunks = replace(chunks, group="all", region=None) if rules.ids else chunks
    if system.local_dof and compute.adof is not None:
        warn(f"compute {compute.id} gives each atom its adof, so --local-dof has no effect on it.")
    filled = Subset((chunks.group,), chunking=counted).within(chunks.region and system.region(chunks.region))
    subset = replace(filled, groups=(compute.group, chunks.group), chunking=chunking)
    flow = MeanFlow(subset, chunking)
    if (
        isinstance(chunking, ByLabel)
        and chunking.pools
        and not chunking.counted
        and not (rules.exact or rules.stage is not None)
    ):
        flow = PooledFlow(subset, chunking, filled=filled)
    bias = Bias(compute.group, flow) if compute.com else Bias(compute.group)
    return Recipe(
        subset,
        bias if compute.bias is None else _bias_of(compute, compute.bias, system),
        per_atom=system.dimension if compute.adof is None else compute.adof,
        extra=0,
        constraints=system.constraints(compute.group) if compute.adof is None and system.local_dof else (),
        omits_constraints=compute.adof is None and not (compute.cdof or system.local_dof),
        per_chunk=ChunkFreedom(compute.cdof, filled, chunks.compress, bounds) if compute.cdof else None,
        always_recounts=True,
    )


def _bias_of(compute: Compute, source: Compute, system: Surroundings) -> Bias:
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
    _require(compute, dimension == 3 or not compute.z, "a 2D system has no z component")
    return bool(compute.x), bool(compute.y), bool(compute.z)


def _require(compute: Compute, holds: bool, otherwise: str) -> None:
    if not holds:
        raise MpitempError(f"compute {compute.id} ({compute.style}) is not valid: {otherwise}.")
