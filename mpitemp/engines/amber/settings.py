"""The namelists and variables of sander and pmemd, and the sections of a prmtop, by their bearing on a temperature."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from mpitemp.engines.allow_list import AllowList, Effect, Setting
from mpitemp.engines.amber.mdout import Mdout
from mpitemp.engines.amber.namelists import Entry
from mpitemp.engines.setting_lines import doubts_in_text
from mpitemp.errors import Doubt

_REMEDY = "A match with mdout's TEMP(K) shows that this is harmless: make ntpr divide the interval of the velocities."

_CHOICES = ("ntt", "ntc", "ischeme", "ithermostat", "ivcap")
"""The variables that are listed with their values, since each value is another method."""
_HANDLED = """
    imin irest t dt ntwx ntwv ntwprt isynctraj ntb nscm ntr ibelly bellymask noshakemask ifqnt
    gamma_ln therm_par tautp temp0 vrand nmropt
    ntt=0 ntt=1 ntt=2 ntt=3 ntt=11 ntc=1 ntc=2 ntc=3 ischeme=0 ischeme=1 ithermostat=0 ithermostat=1 ithermostat=2
    &cntrl &qmmm
"""
_HARMLESS = {
    "input and output": """
        nstlim ntx ntxo ntrx ntcx ntpr ntwr ntwe ntwf ntave ntpp ioutfm iwrap iwrap_mask ig irandom tempi timlim
        idecomp dec_verbose rbornstat iesp lastrst lastist profile_mpi loadbal_verbose dbg_atom_redistribution
        ene_avg_sampling amber7_compat amber8_mdout_format mdinfo_flush_interval mdout_flush_interval mask_from_ref
        midpoint reweight ilrt lrt_interval lrtmask
    """,
    "minimisers, and variables that are no longer used": """
        maxcyc ncyc ntmin dx0 drms dele dtemp dxm heat nrc ntn ntcc nconp taur npscal n3b nion &lmod &dlfind
    """,
    "steps, and how constraints are solved": """
        ntt=5 nrespa nrespai vlimit tol jfastw watnam owtnm hwtnm1 hwtnm2 no_intermolecular_bonds
    """,
    "pressure": "ntp barostat baro_stochastic mcbarint pres0 comp taup csurften ninterface gamma_ten baroscalingdir",
    "forces": """
        ntf cut es_cutoff vdw_cutoff cut_inner fswitch nsnb dielc scee scnb lj1264 plj1264 vdwmodel vdwscale ipol ipgm
        ips idegauss mips* gridips raips dvbips efx efy efz efn effreq efphase iextpot ifcr cropt crcut crskin crin
        crprintcharges crgmask iyammp imcdo &ewald &pol_gauss &extpot &dprc &debugf
        &adf &gau &gms &nw &orc &qc &tc &quick &mrcc &xtb &dftbplus
    """,
    "implicit solvent": """
        igb gbsa gb* alpb arad rgbmax saltcon offset surften intdiel extdiel rdt sh sc sn so ss sp screen_* ipb inp
        irism ala arg asn asp cys gln glu gly his hip ile leu lys met phe pro ser thr triptophan tyr valine bb &pb &rism
    """,
    "restraints": """
        restraint_wt restraintmask itgtmd tgt* jar pencut ipnlty scalm noeskp mxsub tausw iemap gammamap
        ivcap=0 ivcap=2 fcap cutcap xcap ycap zcap xlorth ylorth zlorth xorth yorth zorth forth
        &wt &rst &noeexp &shf &pcshift &align &csa &emap &tgt &xray
    """,
    "biased sampling": """
        iamd iamdlag w_amd ethresh* alphad* alphap* scaledmd* igamd igamdlag irest_gamd ie ied iep ivm kd kp k0d k0p
        ntcmd* nteb* vmax* vmin* vavg* sigma0* sigmav* cutoffd cutoffp ibblig nlig atom_p atom_l dblig bgpro2atm
        edpro2atm isgld isgsta isgend sg* tsgav* tempsg treflf ramd* plumed plumedfile infe
        &smd &pmd &abmd &bbmd &stsm &colvar
    """,
    "exchanges of replicas, protons, electrons and waters": """
        numexchg repcrd exch_ntpr numwatkeep hybridgb reservoir_exchange_step gremd_acyc icnstph solvph ntcnstph
        ntrelax icnste solve ntcnste ntrelaxe mccycles* mcwat* mcint mcres* mcverbosity mcboxshift nmd nmc
    """,
    "the parameters of methods that are listed by their switches": """
        clambda klambda dynlmb ifsc scalpha scbeta scgamma sceeorder scmask* timask* ti_vdw_mask sc_*_mask* logdvdl
        dvdl_norest ifmbar* mbar_* bar_* gti_* ifsams sams_* skmin skmax tmode vfac nebfreq nchain nkija idistr sinrtau
        icorf_lsc restart_cmd eq_cmd adiab_param &amoeba &vsolv &adqmmm
    """,
}
_ISOKINETIC = Effect(
    "is isokinetic: its velocities are not thermal, and do not give mdout's TEMP(K)", "nothing", "Use another ntt."
)
_CAPPED = Effect("leaves the waters beyond a cap out of the run")
_ADAPTIVE = Effect("changes which molecules are quantum ones during the run, and so which bonds are held")
_NOT_REPRODUCED = {
    "ntt=9": _ISOKINETIC,
    "ntt=10": _ISOKINETIC,
    "ivcap=1": _CAPPED,
    "ivcap=5": _CAPPED,
    "ipimd": Effect("makes the atoms beads of ring polymers, whose velocities do not give the temperature"),
    "ilscivr": Effect("draws velocities from a quantum distribution", "energy"),
    "itimass": Effect("changes masses with lambda", "energy"),
    "icfe": Effect("mixes two states, whose masses and held bonds may differ from the prmtop's"),
    "tishake": Effect("frees the bonds that join a soft-core atom to another"),
    "ineb": Effect("couples the run to the other images of a band"),
    "vv": Effect("quenches the velocities", "energy"),
    "ionstepvelocities": Effect("stores whole-step velocities, which are taken for half steps here", "energy"),
    "iscale": Effect("adds degrees of freedom that belong to no atom"),
    "ndfmin": Effect("sets what is taken off for the centre of mass"),
    "fixcom": Effect("holds the centre of mass"),
    "temp0les": Effect("gives the copies of locally enhanced sampling a temperature of their own"),
    "iamoeba": Effect("has bonds, and may have an integrator, of its own"),
    "&qmmm vsolv": _ADAPTIVE,
    "&qmmm abfqmmm": _ADAPTIVE,
}
"""Those without a value are switches, which are off unless they are above 0."""
_SETTINGS = AllowList(_HANDLED.split(), " ".join(_HARMLESS.values()).split(), _NOT_REPRODUCED, _REMEDY)

_HARMLESS_SECTIONS = """
    TITLE CTITLE FORCE_FIELD_TYPE ATOM_* ATOMIC_NUMBER AMBER_ATOM_TYPE RESIDUE_* CHARGE NUMBER_EXCLUDED_ATOMS
    EXCLUDED_ATOMS_LIST NONBONDED_PARM_INDEX BOND_* ANGLE* DIHEDRAL* SCEE_SCALE_FACTOR SCNB_SCALE_FACTOR SOLTY
    LENNARD_JONES_* HBOND_* HBCUT TREE_CHAIN_CLASSIFICATION JOIN_ARRAY IROTAT SOLVENT_POINTERS ATOMS_PER_MOLECULE
    BOX_DIMENSIONS CAP_INFO* RADIUS_SET RADII SCREEN IPOL POLARIZABILITY DIPOLE_DAMP_FACTOR POL_GAUSS_* CMAP_* CHARMM_*
    VIRTUAL_SITE_* SCATTER_* XRAY_* NUM_SYMMOPS SYMMOPS
"""
_SECTIONS = AllowList(
    ("POINTERS", "MASS", "BONDS_INC_HYDROGEN", "BONDS_WITHOUT_HYDROGEN"),
    _HARMLESS_SECTIONS.split(),
    {
        "LES_*": Effect("is for locally enhanced sampling, whose copies are counted apart"),
        "PERT*": Effect("is of a second state of the atoms"),
        "AMOEBA_*": Effect("is for AMOEBA, whose bonds are listed in another way"),
    },
    _REMEDY,
)


def doubts_of(mdouts: Iterable[Mdout]) -> list[Doubt]:
    """The doubts about the settings of these runs, each where it first arises."""
    return _SETTINGS.doubts(setting for mdout in mdouts for setting in (*_echoed(mdout), *_printed(mdout)))


def doubts_of_sections(path: Path, names: Iterable[str]) -> list[Doubt]:
    """The doubts about a prmtop's sections. Of a family of them, such as AMOEBA's, the first stands for all."""
    first_of_family: dict[str, str] = {}
    for name in names:
        if _SECTIONS.doubts([Setting(name, "")]):
            first_of_family.setdefault(name.partition("_")[0], name)
    return doubts_in_text(_SECTIONS, path, {name: f"%FLAG {name}" for name in first_of_family.values()})


def _echoed(mdout: Mdout) -> Iterator[Setting]:
    for entry in mdout.entries:
        if name := _listed_name(entry):
            shown = f"{entry.variable}={entry.value}" if entry.variable else name
            yield Setting(name, f"{mdout.path}, line {entry.line}", shown)


def _listed_name(entry: Entry) -> str | None:
    """The name under which an entry is listed; None for a switch that is off, or for what its namelist stands for."""
    if not entry.variable:
        return f"&{entry.namelist}"
    name = entry.variable if entry.namelist == "cntrl" else f"&{entry.namelist} {entry.variable}"
    if name in _NOT_REPRODUCED:
        return None if re.fullmatch(r"-.*|\+?[0.]*([ed].*)?", entry.value, re.IGNORECASE) else name
    if name in _CHOICES:
        # A value that is on the next line, or beyond the echo's last column, is taken from where it is printed.
        return f"{name}={int(entry.value)}" if re.fullmatch(r"[-+]?[0-9]{1,9}", entry.value) else None
    return name if entry.namelist == "cntrl" else None


def _printed(mdout: Mdout) -> Iterator[Setting]:
    """The methods that mdout prints as being in force, since its echo of the input may be cut or missing."""
    for name in _NOT_REPRODUCED:
        if mdout.real(name) > 0:
            yield Setting(name, str(mdout.path), f"{name}={mdout.real(name):g}")
    for name in _CHOICES:
        if mdout.whole(name):
            yield Setting(f"{name}={mdout.whole(name)}", str(mdout.path))
