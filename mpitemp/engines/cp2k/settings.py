"""The sections and keywords of CP2K's input that are followed, and those that are known to be harmless.

Only the sections in `_SEARCHED` can touch masses, freedom or the meaning of velocities, so only their keywords and
subsections are looked at. A setting is named by its path, as in "MOTION/MD/&THERMOSTAT" or "MOTION/MD/ENSEMBLE=NVT".
"""

from collections.abc import Iterator
from typing import NamedTuple

from mpitemp.engines.allow_list import AllowList, Effect, Setting
from mpitemp.engines.cp2k.input import InputSection
from mpitemp.errors import Doubt, doubt

REMEDY = "Keep the run's .ener file beside it: a match with that settles this."


class _Known(NamedTuple):
    """The names within one section, separated by blanks."""

    handled: str = ""
    harmless: str = ""


_PRINT_KEY = "__CONTROL_VAL ADD_LAST COMMON_ITERATION_LEVELS LOG_PRINT_KEY &EACH"
_SEARCHED = {
    "": _Known(
        "&GLOBAL &MOTION &FORCE_EVAL &EXT_RESTART",
        # Only another RUN_TYPE or PROGRAM_NAME reads these.
        "&TEST &DEBUG &FARMING &OPTIMIZE_INPUT &OPTIMIZE_BASIS &SWARM &VIBRATIONAL_ANALYSIS &NEGF &ATOM",
    ),
    "MOTION": _Known(
        "&MD &CONSTRAINT &PRINT",
        "&FREE_ENERGY &FLEXIBLE_PARTITIONING &GEO_OPT &CELL_OPT &SHELL_OPT &DRIVER &MC &TMC &PINT &BAND",
    ),
    "MOTION/MD": _Known(
        "&THERMOSTAT "
        "ENSEMBLE=NVE ENSEMBLE=NVT ENSEMBLE=NPT_I ENSEMBLE=NPT_F ENSEMBLE=NPT_IA ENSEMBLE=NPE_I ENSEMBLE=NPE_F "
        "ENSEMBLE=LANGEVIN ENSEMBLE=ISOKIN ENSEMBLE=MSST ENSEMBLE=MSST_DAMPED ENSEMBLE=HYDROSTATICSHOCK",
        "STEPS MAX_STEPS TIMESTEP STEP_START_VAL TIME_START_VAL ECONS_START_VAL TEMPERATURE TEMP_TOL TEMP_TO "
        "TEMPERATURE_TOLERANCE TEMP_KIND SCALE_TEMP_KIND COMVEL_TOL ANGVEL_ZERO ANNEALING ANNEALING_CELL "
        "TEMPERATURE_ANNEALING DISPLACEMENT_TOL INITIALIZATION_METHOD &LANGEVIN &MSST &BAROSTAT &RESPA &SHELL "
        "&ADIABATIC_DYNAMICS &VELOCITY_SOFTENING &REFTRAJ &AVERAGES &THERMAL_REGION &PRINT &CASCADE &INITIAL_VIBRATION",
    ),
    "MOTION/MD/THERMOSTAT": _Known(
        "REGION=GLOBAL REGION=MOLECULE REGION=MASSIVE REGION=DEFINED REGION=THERMAL REGION=NONE &DEFINE_REGION",
        "TYPE &NOSE &CSVR &GLE &AD_LANGEVIN &PRINT",
    ),
    "MOTION/CONSTRAINT": _Known(
        "&FIXED_ATOMS &HBONDS &G3X3 &G4X6 &VIRTUAL_SITE &COLLECTIVE",
        "SHAKE_TOLERANCE SHAKE_TOL SHAKE ROLL_TOLERANCE ROLL_TOL ROLL CONSTRAINT_INIT PIMD_BEADWISE_CONSTRAINT "
        "&FIX_ATOM_RESTART &COLVAR_RESTART &CONSTRAINT_INFO &LAGRANGE_MULTIPLIERS",
    ),
    "MOTION/CONSTRAINT/FIXED_ATOMS": _Known(
        "LIST COMPONENTS_TO_FIX MOLNAME SEGNAME MM_SUBSYS PROTEIN QM_SUBSYS EXCLUDE_QM EXCLUDE_MM &RESTRAINT"
    ),
    "MOTION/PRINT/VELOCITIES": _Known("UNIT FILENAME FORMAT", f"PRINT_ATOM_KIND {_PRINT_KEY}"),
    "FORCE_EVAL": _Known(
        "&SUBSYS",
        "METHOD STRESS_TENSOR &EXTERNAL_POTENTIAL &RESCALE_FORCES &MIXED &EMBED &DFT &PW_DFT &MM &NNP &QMMM &EIP &BSSE "
        "&PROPERTIES &PRINT",
    ),
    "FORCE_EVAL/SUBSYS": _Known(
        "&CELL &COORD &KIND &TOPOLOGY",
        # An atom with a shell is stored, and summed, as the centre of mass of its core and shell.
        "SEED &RNG_INIT &VELOCITY &COLVAR &MULTIPOLES &SHELL_COORD &SHELL_VELOCITY &CORE_COORD &CORE_VELOCITY &PRINT",
    ),
    "FORCE_EVAL/SUBSYS/TOPOLOGY": _Known(
        "COORD_FILE_NAME COORD_FILE COORD_FILE_FORMAT COORDINATE CONN_FILE_NAME CONN_FILE MULTIPLE_UNIT_CELL &GENERATE "
        "CONN_FILE_FORMAT=PSF CONN_FILE_FORMAT=UPSF CONN_FILE_FORMAT=AMBER CONN_FILE_FORMAT=GENERATE "
        "CONN_FILE_FORMAT=OFF CONN_FILE_FORMAT=USER",
        "USE_ELEMENT_AS_KIND CHARGE_OCCUP CHARGE_O CHARGE_BETA CHARGE_B CHARGE_EXTENDED PARA_RES MOL_CHECK "
        "USE_G96_VELOCITY NUMBER_OF_ATOMS NATOMS NATOM DISABLE_EXCLUSION_LISTS EXCLUDE_VDW EXCLUDE_EI "
        "AUTOGEN_EXCLUDE_LISTS MEMORY_PROGRESSION_FACTOR &DUMP_PDB &DUMP_PSF &EXCLUDE_VDW_LIST &EXCLUDE_EI_LIST "
        "&CENTER_COORDINATES &MOL_SET &FRAGMENTS",
    ),
    "FORCE_EVAL/SUBSYS/TOPOLOGY/GENERATE": _Known(
        harmless="CREATE_MOLECULES BONDPARM BONDPARM_FACTOR BONDLENGTH_MAX BONDLENGTH_MIN &BOND &ANGLE &TORSION "
        "&IMPROPER &ISOLATED_ATOMS &NEIGHBOR_LISTS &PRINT"
    ),
}
_BY_VALUE = {name: name for name in ("ENSEMBLE", "REGION", "CONN_FILE_FORMAT")} | {"CONNECTIVITY": "CONN_FILE_FORMAT"}
"""The keywords whose value is part of the setting's name, under each of their spellings."""
_FALSE = ("F", "FALSE", ".FALSE.", "N", "NO", "OFF", "0")

_OTHER_MASSES = Effect("takes masses from a file that is not read here", "energy")
_NOT_REPRODUCED = {
    "&MULTIPLE_FORCE_EVALS": Effect("may take the atoms and their masses from any of several &SUBSYS", "energy"),
    "MOTION/MD/ANGVEL_TOL": Effect("may change velocities after CP2K has summed their energy", "energy"),
    "MOTION/MD/ENSEMBLE=NVT_ADIABATIC": Effect("holds two sets of atoms at different temperatures"),
    "MOTION/MD/ENSEMBLE=REFTRAJ": Effect(
        "replays stored positions, so its velocities are not those of any dynamics",
        "nothing",
        "Give the velocities of the run that it replays.",
    ),
    "FORCE_EVAL/SUBSYS/TOPOLOGY/CONN_FILE_FORMAT=MOL_SET": _OTHER_MASSES,
    "FORCE_EVAL/SUBSYS/TOPOLOGY/CONN_FILE_FORMAT=G87": _OTHER_MASSES,
    "FORCE_EVAL/SUBSYS/TOPOLOGY/CONN_FILE_FORMAT=G96": _OTHER_MASSES,
    "FORCE_EVAL/SUBSYS/TOPOLOGY/GENERATE/REORDER": Effect("puts the atoms in another order than the input's", "energy"),
}


def _within(path: str, name: str) -> str:
    return f"{path}/{name}" if path else name


ALLOWED = AllowList(
    handled={_within(path, name) for path, known in _SEARCHED.items() for name in known.handled.split()},
    harmless={_within(path, name) for path, known in _SEARCHED.items() for name in known.harmless.split()},
    not_reproduced=_NOT_REPRODUCED,
    remedy=REMEDY,
)


def settings_in(tree: InputSection) -> Iterator[Setting]:
    """The keywords and subsections of every section that is searched. A keyword that is switched off is left out."""
    for path in _SEARCHED:
        for section in tree.all(path) if path else [tree]:
            for inner in section.sections:
                yield Setting(_within(path, f"&{inner.name}"), inner.where, f"&{inner.name}")
            for line in section.lines:
                keyword, value = line.keyword, " ".join(line.words).upper()
                if keyword in _BY_VALUE:
                    yield Setting(_within(path, f"{_BY_VALUE[keyword]}={value}"), line.where, f"{keyword} {value}")
                elif value not in _FALSE or keyword.endswith("_TOL"):
                    yield Setting(_within(path, keyword), line.where, keyword)


def check(tree: InputSection) -> None:
    """Raise a doubt for each setting that is unknown or not reproduced, and for each variable that has no value."""
    ALLOWED.check(settings_in(tree))
    for name, where in tree.unset_variables.items():
        doubt(
            Doubt(
                f"${{{name}}} ({where}) is not set by the input, so what depends on it is not known.",
                "Keep the run's .ener file beside it, or add a @SET with the value that the run had.",
            )
        )
