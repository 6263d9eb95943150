"""The features that NAMD's log announces, sorted by what they do to a temperature."""

import re

from mpitemp.engines.allow_list import AllowList, Effect, Setting
from mpitemp.engines.namd.log import NamdLog

_FEATURE = re.compile(r"^Info: +([A-Z][^\n:]*?)(?: IS)? ACTIVE\b", re.M)

FEATURES = AllowList(
    handled=("FIXED ATOMS", "LANGEVIN DYNAMICS", "HARMONIC CONSTRAINTS"),
    harmless=(
        *("*SWITCHING", "PARTICLE MESH EWALD*", "*ELECTROSTATIC*", "GBIS *", "FMA", "ELECTRIC FIELD", "GRID FORCE"),
        *("*PRESSURE*", "SURFACE TENSION CONTROL", "TEMPERATURE COUPLING", "STOCHASTIC RESCALING*", "LOWE-ANDERSEN*"),
        *("*HARMONIC CONSTRAINTS", "*RESTRAINTS", "*BOUNDARY CONDITIONS", "* FORCES", "CONSTANT FORCE", "SMD", "TMD"),
        *("* DRAG", "STIRRING TORQUES", "COLLECTIVE VARIABLES*", "INTERACTIVE MD", "ACCELERATED MD", "*MINIMIZATION"),
        *("FEP *", "TI *", "FREE ENERGY PERTURBATION", "ADAPTIVE TEMPERING", "DRUDE NBTHOLE", "DRUDE * RESTRAINT"),
    ),
    not_reproduced={
        "DRUDE MODEL DUAL THERMOSTAT": Effect("makes TEMP that of the Drude pairs' centres of mass"),
        "PAIR INTERACTION CALCULATIONS": Effect("makes TEMP that of one group"),
        "LOCALLY ENHANCED SAMPLING": Effect("may scale the masses of the copies", "energy"),
        "DIHEDRAL ANGLE DYNAMICS": Effect("holds bonds and angles that the count does not show", "nothing"),
    },
    remedy="Make velDCDfreq or restartfreq a multiple of outputEnergies, so that the velocities can be compared.",
)


def check_settings(log: NamdLog) -> None:
    """Raises a doubt for each feature that is unknown or not reproduced."""
    start = log.text.partition("\nENERGY:")[0]
    settings = []
    for found in _FEATURE.finditer(start):
        line = log.lines_before + start.count("\n", 0, found.start()) + 1
        settings.append(Setting(found[1], f"{log.path}, line {line}"))
    FEATURES.check(settings)
