"""Every command and fix style of LAMMPS: those that are followed, those that are harmless, and the rest.

Harmless means that it leaves alone the masses, the types, the count of freedom and the meaning of a dumped velocity.
It may well change forces, positions and the velocities themselves, since a dump shows what came of that. Whatever is
not listed here is a doubt. Styles are listed without their accelerator's suffix.
"""

from collections.abc import Iterator
from typing import NamedTuple

from mpitemp.engines.lammps.commands.set_keywords import settings_of
from mpitemp.engines.lammps.input.words import Command, plain_style
from mpitemp.errors import ClearedBy


class Gap(NamedTuple):
    """Something that LAMMPS does, and that is not reproduced."""

    why: str
    """The end of a sentence that begins with the command's name and place."""
    cleared_by: ClearedBy = "temperature"
    """Which of the log's numbers it would have spoilt."""
    shown_by: tuple[str, ...] = ()
    """Columns of a dump, any one of which shows all that it does."""
    lasts: bool = False
    """Whether what a fix did may remain in the atoms once the fix is removed."""
    once: bool = False
    """Whether a fix does it only in its first run."""
    regroups: bool = False
    """Whether it bears only on which atoms the groups hold."""


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


UNKNOWN = Gap("is not known", lasts=True)

FOLLOWED_COMMANDS = _names("""
    atom_style boundary change_box clear compute compute_modify create_atoms create_bonds create_box delete_atoms
    delete_bonds dimension displace_atoms dump dump_modify echo fix fix_modify group hyper if include jump kim kim_init
    label labelmap lattice log mass minimize molecule neb next pair_coeff pair_style partition prd quit read_data
    read_dump read_restart region replicate rerun reset_atom_ids reset_atoms reset_ids reset_mol_ids reset_timestep run
    set shell tad temper thermo thermo_modify thermo_style timestep uncompute undump unfix units variable velocity
    restart write_data write_dump write_restart
""")
HARMLESS_COMMANDS = _names("""
    angle_coeff angle_style angle_write atom_modify balance bond_coeff bond_style bond_write box comm_modify comm_style
    communicate dielectric dihedral_coeff dihedral_style dihedral_write dynamical_matrix fitpod geturl group2ndx
    improper_coeff improper_style info kim_param kim_property kim_query kspace_modify kspace_style min_modify min_style
    neigh_modify neighbor newton package pair_modify pair_write plugin print processors python region2vmd
    run_style special_bonds suffix third_order timer write_coeff
""")
_DRIVEN = Gap("lets another program change the atoms")
_PYTHON = Gap("runs Python code that can change the atoms", lasts=True)
_KIM_MODEL = Gap("may set masses from the model's own files", "energy", ("mass",))
UNREPRODUCED_COMMANDS = {
    **dict.fromkeys(("mdi", "message", "server"), _DRIVEN),
    **dict.fromkeys(("neb/spin", "temper/grem", "temper/npt"), Gap("takes steps that are not followed")),
    "kim_interactions": _KIM_MODEL,
    "ndx2group": Gap("may give groups other atoms, from a file that is not read", regroups=True),
}

FOLLOWED_FIXES = _names("""
    adapt adapt/fep append/atoms atom/swap bond/create bond/create/angle bond/react charge/regulation deform deposit
    drude dt/reset evaporate gcmc halt mol/swap neighbor/swap nve/manifold/rattle nvt/manifold/rattle poems pour
    property/atom rattle rigid rigid/meso rigid/nph rigid/nph/small rigid/npt rigid/npt/small rigid/nve rigid/nve/small
    rigid/nvt rigid/nvt/small rigid/small set sgcmc shake smd/adjust_dt
""")
REFUSED_FIXES = _names("deform/pressure ilves lb/rigid/pc/sphere lincs settle")
"""The computes that one of these bears on are left out, so no number is in doubt."""
_INTEGRATORS = """
    bocs ffl gjf gld gle hmc meso/move move msst mvv/dpd mvv/edpd mvv/tdpd nph nph/asphere nph/body nph/eff nph/sphere
    nphug npt npt/asphere npt/body npt/cauchy npt/eff npt/sphere npt/uef nve nve/asphere nve/asphere/noforce nve/awpmd
    nve/body nve/bpm/sphere nve/dot nve/dotc/langevin nve/eff nve/limit nve/line nve/noforce nve/sphere nve/spin nve/tri
    nvk nvt nvt/asphere nvt/body nvt/eff nvt/sllod nvt/sllod/eff nvt/sphere nvt/uef pafi qbmsst rheo shardlow
    smd/integrate_tlsph smd/integrate_ulsph smd/move_tri_surf sph sph/stationary srd tgnpt/drude tgnvt/drude lb/pc
"""
_BATHS_AND_DRIVES = """
    box/relax drude/transform/direct drude/transform/inverse ehex enforce2d grem heat langevin langevin/drude
    langevin/eff langevin/spin lb/momentum momentum momentum/chunk oneway press/berendsen press/langevin qtb recenter
    smd/setvel temp/berendsen temp/csld temp/csvr temp/rescale temp/rescale/eff thermal/conductivity tmd ttm ttm/grid
    ttm/mod viscosity
"""
_FORCES = """
    accelerate/cos addforce addtorque alchemy amoeba/bitorsion amoeba/pitorsion aveforce cmap colvars damping/cundall
    drag efield efield/lepton efield/tip4p electron/stopping electron/stopping/fit external filter/corotate flow/gauss
    freeze gravity hyper/global hyper/local imd indent lb/fluid lb/viscous lineforce manifoldforce mdi/qm mdi/qmmm neb
    neb/spin orient/bcc orient/eco orient/fcc planeforce plumed precession/spin propel/self qmmm restrain rhok setforce
    setforce/spin smd spring spring/chunk spring/rg spring/self ti/spring viscous viscous/sphere
    wall/body/polygon wall/body/polyhedron wall/colloid wall/ees wall/flow wall/gran wall/gran/region wall/harmonic
    wall/lepton wall/lj1043 wall/lj126 wall/lj93 wall/morse wall/piston wall/reflect wall/reflect/stochastic wall/region
    wall/region/ees wall/srd wall/table
"""
_CHARGES_BONDS_AND_INNER_STATES = """
    acks2/reax acks2/reaxff add/heat bond/break bond/swap dpd/energy edpd/source electrode/conp electrode/conq
    electrode/thermo eos/cv eos/table eos/table/rx heat/flow polarize/bem/gmres polarize/bem/icc polarize/functional
    qeq/comb qeq/ctip qeq/dynamic qeq/fire qeq/point qeq/reax qeq/reaxff qeq/rel/reaxff qeq/shielded qeq/slater
    qtpie/reaxff rheo/oxidation rheo/pressure rheo/thermal rheo/viscosity rx tdpd/source
"""
_OUTPUT_AND_TUNING = """
    ave/atom ave/chunk ave/correlate ave/correlate/long ave/grid ave/histo ave/histo/weight ave/moments ave/spatial
    ave/spatial/sphere ave/time balance controller nonaffine/displacement numdiff numdiff/virial pair phonon print
    reax/c/bonds reax/c/species reaxff/bonds reaxff/species saed/vtk store/force store/state tune/kspace vector widom
"""
HARMLESS_FIXES = _names(
    _INTEGRATORS + _BATHS_AND_DRIVES + _FORCES + _CHARGES_BONDS_AND_INNER_STATES + _OUTPUT_AND_TUNING
)
UNREPRODUCED_FIXES = {
    **dict.fromkeys(
        _names("pimd pimd/langevin pimd/langevin/bosonic pimd/nvt pimd/nvt/bosonic"),
        Gap("keeps the velocities of a bead or a normal mode, which moves with a mass of its own", "energy"),
    ),
    **dict.fromkeys(
        _names("brownian brownian/asphere brownian/sphere"),
        Gap("keeps each step's displacement over the time step in place of a velocity", "energy"),
    ),
    **dict.fromkeys(("ipi", "tfmc"), Gap("moves the atoms without using or updating their velocities", "energy")),
    **dict.fromkeys(("python", "python/invoke", "python/move"), _PYTHON),
    "smd/wall_surface": Gap("adds particles after the run has counted its atoms", once=True),
}

ATOM_STYLES = _names("""
    amoeba angle atomic body bond bpm/sphere charge dielectric dipole dpd edpd electron ellipsoid full hybrid line mdpd
    meso molecular oxdna peri rheo rheo/thermal smd sph sphere spin tdpd template tri wavepacket
""")
"""For these it is known whether masses go by type or by atom."""
RUN_STYLES = _names("respa verlet verlet/split")
"""These end each step with the whole step's velocities."""
MASS_KEYWORDS = _names("density density/disc mass smd/mass/density volume")
SIZE_KEYWORDS = _names("diameter length shape tri")
TYPE_KEYWORDS = _names("type type/fraction type/ratio type/subset")
_SET_KEYWORDS = (MASS_KEYWORDS | SIZE_KEYWORDS | TYPE_KEYWORDS) | _names("""
    angle angmom bond cc charge dihedral dipole dipole/random dpd/theta edpd/cv edpd/temp epsilon image improper meso/cv
    meso/e meso/rho mol omega quat quat/random radius/atom radius/electron rheo/rho rheo/status smd/contact/radius
    sph/cv sph/e sph/rho spin spin/atom spin/atom/random spin/electron spin/random temperature theta theta/random vx vy
    vz x y z
""")
_CUSTOM_PROPERTIES = ("i_", "d_", "i2_", "d2_")

ALL_COMMANDS = FOLLOWED_COMMANDS | HARMLESS_COMMANDS | frozenset(UNREPRODUCED_COMMANDS)
ALL_FIXES = FOLLOWED_FIXES | REFUSED_FIXES | HARMLESS_FIXES | frozenset(UNREPRODUCED_FIXES)


class Unfollowed(NamedTuple):
    """A command of the simulation that has a gap."""

    subject: str
    """What messages call it, such as "fix pimd"."""
    where: str
    gap: Gap

    @property
    def problem(self) -> str:
        return f"{self.subject} ({self.where}) {self.gap.why}."


def unfollowed_in_command(command: Command) -> Iterator[Unfollowed]:
    """What is unknown or not reproduced in a command. For a fix's style and keywords, see `unfollowed_in_fix`."""
    name, where = plain_style(command.name), command.where
    if name not in ALL_COMMANDS:
        yield Unfollowed(f"the command {name}", where, UNKNOWN)
    elif name in UNREPRODUCED_COMMANDS:
        yield Unfollowed(name, where, UNREPRODUCED_COMMANDS[name])
    elif name == "set":
        yield from _unknown_set_keywords("set", command)
    elif name == "python" and "SELF" in command.words:  # Only that argument lets a function reach the simulation.
        yield Unfollowed(name, where, _PYTHON)
    elif command.words[:2] == ("kim", "interactions"):
        yield Unfollowed("kim interactions", where, _KIM_MODEL)
    elif name in ("atom_style", "run_style", "pair_style"):
        yield from _unfollowed_in_style(command)


def _unfollowed_in_style(command: Command) -> Iterator[Unfollowed]:
    """What is unknown or not reproduced in the style of the atoms, the integrator or the pairs."""
    name, where = command.name, command.where
    style = plain_style(command.word_at(1))
    if name == "pair_style":
        for word in command.words[1:]:
            if word in ("mgpt", "rann"):
                yield Unfollowed(f"{name} {word}", where, Gap("sets masses from a file that is not read", "energy"))
        return
    known = ATOM_STYLES if name == "atom_style" else RUN_STYLES
    if style not in known and "$" not in style:
        yield Unfollowed(f"{name} {style}", where, UNKNOWN._replace(cleared_by="energy"))


def unfollowed_in_fix(command: Command, styles_beside: frozenset[str]) -> Iterator[Unfollowed]:
    """What is unknown or not reproduced in a fix. `styles_beside` are those of all the run's fixes."""
    style = plain_style(command.words[3])
    subject, where = f"fix {style}", command.where
    if style not in ALL_FIXES:
        yield Unfollowed(subject, where, UNKNOWN)
    elif style in UNREPRODUCED_FIXES:
        yield Unfollowed(subject, where, UNREPRODUCED_FIXES[style])
    elif style == "set":
        yield from _unfollowed_in_fix_set(command)
    elif style == "reaxff/species" and "delete" in command.words[4:]:
        yield Unfollowed(subject, where, Gap("deletes molecules during the run"))
    elif style == "drude/transform/direct" and "drude/transform/inverse" not in styles_beside:
        why = "leaves the masses and velocities of centres and dipoles, as no fix drude/transform/inverse follows it"
        yield Unfollowed(subject, where, Gap(why, "energy", lasts=True))


def _unfollowed_in_fix_set(command: Command) -> Iterator[Unfollowed]:
    """What a `fix set` changes that a temperature rests on. Types and molecules are followed elsewhere."""
    keywords = {setting.keyword for setting in settings_of(command)}
    if keywords & MASS_KEYWORDS or "$(if)" in command.words:
        yield Unfollowed(
            "fix set", command.where, Gap("changes masses during the run", "every energy", ("mass",), lasts=True)
        )
    if keywords & SIZE_KEYWORDS:
        why = "changes the sizes of particles during the run"
        yield Unfollowed(
            "fix set", command.where, Gap(why, "every energy", ("radius", "diameter", "shapex"), lasts=True)
        )
    yield from _unknown_set_keywords("fix set", command)


def _unknown_set_keywords(name: str, command: Command) -> Iterator[Unfollowed]:
    for setting in settings_of(command):
        keyword = setting.keyword
        if keyword not in _SET_KEYWORDS and not keyword.startswith(_CUSTOM_PROPERTIES):
            yield Unfollowed(f"the keyword {keyword} of {name}", command.where, UNKNOWN)
