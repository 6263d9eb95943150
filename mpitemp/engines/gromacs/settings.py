"""What a TPR may switch on, sorted by its bearing on masses, freedom and the meaning of velocities."""

from collections.abc import Iterator
from pathlib import Path

from mpitemp.engines.allow_list import AllowList, Effect, Setting
from mpitemp.errors import Doubt
from mpitemp.readers.tpr.file import NEWEST_VERSION, Tpr, version_of
from mpitemp.readers.tpr.modules import UNREAD
from mpitemp.spelling import option

_GROMACS_2022, GROMACS_2024 = 127, 130
"""The first versions of the TPR format that those releases write."""
_GIVE_ENERGIES = "Give the run's EDR file too: a match with its temperatures shows that this is harmless."

_HANDLED = (
    *(f"integrator = {name}" for name in ("md", "md-vv", "md-vv-avek", "sd", "sd2", "bd")),
    *(f"tcoupl = {name}" for name in ("andersen", "andersen-massive", "v-rescale")),
    *(f"comm-mode = {name}" for name in ("linear", "angular", "none", "linear-acceleration-correction")),
    "pcoupl = c-rescale",
    "constraints",
    "loose-constraints",
    "settles",
    "site-*",
)
"""Frozen groups, walls, pull constraints and masses at a fixed lambda are read as numbers, and have no name here."""
_INTERACTIONS_OF_FORCES = """
    *bonds morse connections harmonic fene *pairs *angles bond-bond bond-angle urey-bradley *dihedrals ryckaert
    bending-torsion fourier *impropers cmap gb-1* lj lj-14 ljc-14 buckingham *restraints *polarisation thole anharmonic
    density-fitting neural-network
"""
_MODULES_OF_FORCES_OR_OUTPUT = "electric-field density-guided-simulation qmmm-cp2k colvars nnpot fmm output-control"
_HARMLESS = (
    *(f"tcoupl = {name}" for name in ("no", "berendsen", "nose-hoover")),
    *(f"pcoupl = {name}" for name in ("no", "berendsen", "parrinello-rahman", "isotropic", "mttk")),
    *_INTERACTIONS_OF_FORCES.split(),
    *_MODULES_OF_FORCES_OR_OUTPUT.split(),
)


def _allow_list() -> AllowList:
    """The effects that nothing clears are those under which no sum over the velocities gives the EDR's number."""
    flow = Effect(
        "drives a flow that GROMACS takes out of its temperature, and that counts as heat here",
        "nothing",
        f"To leave out a flow along x, add {option('computes', 'T all temp/partial 0 1 1')}.",
    )
    neither = "Here they have neither, so GROMACS's temperature is higher."
    not_reproduced = {
        "cos-acceleration": flow,
        "deform": flow,
        "accelerate": flow,
        "a moving lambda": Effect(
            "changes masses during the run, and here they stay as they began",
            "nothing",
            "Only groups without perturbed masses have the run's temperature.",
        ),
        "bd-fric": Effect("gives virtual sites and shells kinetic energy, but no freedom", "nothing", neither),
        "a shell or site with a mass": Effect("gets kinetic energy, but no freedom", "nothing", neither),
        "simulated-tempering": Effect("rescales velocities after their energy is summed", "energy"),
        "integrator = mimic": Effect("leaves the velocities and the constraints to another program"),
        "adress": Effect("changes the resolution of molecules as they move"),
        "userint or userreal": Effect("is for an mdrun whose source was changed"),
        UNREAD: Effect("cannot be read, so it is not known which of mdrun's modules were on"),
    }
    return AllowList(_HANDLED, _HARMLESS, not_reproduced, _GIVE_ENERGIES)


def doubts_of(tpr: Tpr) -> list[Doubt]:
    """The doubts about a run of dynamics that its TPR gives."""
    names = (*_parameters(tpr), *_flows(tpr), *_of_atoms(tpr), *tpr.parameters.modules)
    doubts = _allow_list().doubts(Setting(name, str(tpr.file.path)) for name in names)
    if tpr.branch != "release":
        doubts.append(Doubt(f"{tpr.file.path} is from a branch of GROMACS, {tpr.branch!r}.", _GIVE_ENERGIES))
    return doubts + _doubts_of_format(tpr.file.path, tpr.version)


def doubts_of_unread(path: Path) -> list[Doubt]:
    """The doubts about a TPR that is left to MDAnalysis."""
    return _doubts_of_format(path, version_of(path) or 0)


def obstacle_of(tpr: Tpr) -> Doubt | None:
    """What keeps the stored velocities from giving the run's temperature, if anything does."""
    return next((each for each in doubts_of(tpr) if each.cleared_by == "nothing"), None)


def _doubts_of_format(path: Path, version: int) -> list[Doubt]:
    if version <= NEWEST_VERSION:
        return []
    problem = f"{path} is of a GROMACS newer than 2026 (format {version}), whose settings are not all known."
    return [Doubt(problem, _GIVE_ENERGIES)]


def _parameters(tpr: Tpr) -> Iterator[str]:
    run = tpr.parameters
    yield f"integrator = {run.integrator}"
    yield f"tcoupl = {run.tcoupl}"
    yield f"pcoupl = {run.pcoupl}"
    yield f"comm-mode = {run.comm_mode}"
    if run.simulated_tempering:
        yield "simulated-tempering"
    if run.adress:
        yield "adress"
    if run.user_values:
        yield "userint or userreal"


def _flows(tpr: Tpr) -> Iterator[str]:
    """The settings whose flow this version of GROMACS takes out of its temperature."""
    run = tpr.parameters
    if run.cos_acceleration != 0:
        yield "cos-acceleration"
    if run.deform and tpr.version >= GROMACS_2024:
        yield "deform"
    if run.accelerate and tpr.version < _GROMACS_2022:
        yield "accelerate"


def _of_atoms(tpr: Tpr) -> Iterator[str]:
    """The kinds of interaction in use, and the settings that matter only for some kinds of atom."""
    run = tpr.parameters
    for species in tpr.system.species_in_use:
        yield from species.links.kinds
        if run.lambda_moves and (species.masses != species.masses_b).any():
            yield "a moving lambda"
        if run.integrator == "bd" and run.bd_fric > 0 and not species.real.all():
            yield "bd-fric"
        elif species.masses[~species.real].any():
            yield "a shell or site with a mass"
