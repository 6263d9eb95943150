"""Kinetic temperature and kinetic-energy tensor from molecular-dynamics trajectories.

`run`, `profile`, `atoms` and `check` take a run's folder or files, `temperature` takes arrays, and
`analysis.Temperature` takes an MDAnalysis AtomGroup. The typed computes, regions and chunks are in `spec`.
"""

import importlib
import os
from typing import TYPE_CHECKING

__version__ = "0.3.0"

if not os.path.isdir(os.path.join(__path__[0], "cli")):
    # This is a checkout, which hides an installed copy when it is the working directory. The command line and the
    # compiled core are only in that copy.
    import pkgutil

    __path__ = pkgutil.extend_path(__path__, __name__)

if TYPE_CHECKING:
    from mpitemp import analysis as analysis
    from mpitemp import spec as spec
    from mpitemp.api.atoms import atoms
    from mpitemp.api.check import check
    from mpitemp.api.in_memory import Kinetics, remove_bias, restore_bias, temperature
    from mpitemp.api.info import info
    from mpitemp.api.many import run_many
    from mpitemp.api.profile import profile
    from mpitemp.api.run import run, verify
    from mpitemp.engines.lammps.commands.computes import parse_compute
    from mpitemp.errors import MpitempError, MpitempNote, MpitempWarning, Stopped
    from mpitemp.results.atom_temperatures import AtomTemperatures
    from mpitemp.results.average import Average
    from mpitemp.results.display import Report
    from mpitemp.results.evidence import Evidence
    from mpitemp.results.files import load, save
    from mpitemp.results.gradient import HeatFlow, Interface
    from mpitemp.results.health import Finding, Health
    from mpitemp.results.many import ManyRuns
    from mpitemp.results.plots import plot
    from mpitemp.results.profile import Gradient, Profile
    from mpitemp.results.series import Provenance, Results, Series
    from mpitemp.results.statistics import Estimate, estimate
    from mpitemp.results.verdict import Verdict
    from mpitemp.units import Units

__all__ = [
    "AtomTemperatures", "Average", "Estimate", "Evidence", "Finding", "Gradient", "Health", "HeatFlow", "Interface",
    "Kinetics", "ManyRuns", "MpitempError", "MpitempNote", "MpitempWarning", "Profile", "Provenance", "Report",
    "Results", "Series", "Stopped", "Units", "Verdict", "atoms", "check", "estimate", "info", "load", "parse_compute",
    "plot", "profile", "remove_bias", "restore_bias", "run", "run_many", "save", "temperature", "verify",
]  # fmt: skip

# Imported on first use, so that `mpitemp --help` does not wait for numpy.
_HOMES = {
    "api.in_memory": ("Kinetics", "remove_bias", "restore_bias", "temperature"),
    "api.atoms": ("atoms",),
    "api.check": ("check",),
    "api.info": ("info",),
    "api.many": ("run_many",),
    "api.profile": ("profile",),
    "api.run": ("run", "verify"),
    "errors": ("MpitempError", "MpitempNote", "MpitempWarning", "Stopped"),
    "engines.lammps.commands.computes": ("parse_compute",),
    "results.atom_temperatures": ("AtomTemperatures",),
    "results.average": ("Average",),
    "results.display": ("Report",),
    "results.evidence": ("Evidence",),
    "results.files": ("load", "save"),
    "results.health": ("Finding", "Health"),
    "results.many": ("ManyRuns",),
    "results.plots": ("plot",),
    "results.gradient": ("HeatFlow", "Interface"),
    "results.profile": ("Gradient", "Profile"),
    "results.series": ("Provenance", "Results", "Series"),
    "results.statistics": ("Estimate", "estimate"),
    "results.verdict": ("Verdict",),
    "units": ("Units",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("analysis", "spec"):
            return importlib.import_module(f"{__name__}.{name}")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "analysis", "spec", "__version__"]
