"""ASE's constraints and classes of dynamics, by their bearing on a temperature."""

from collections.abc import Iterable, Mapping
from typing import Any

from mpitemp.engines.allow_list import AllowList, Effect, Setting
from mpitemp.errors import Doubt
from mpitemp.spelling import option

_CONSTRAINTS = """
    FixAtoms FixCartesian FixScaled FixedPlane FixedLine FixBondLengths FixLinearTriatomic FixInternals FixCom
    FixSubsetCom
"""
_RESTRAINTS = ("Hookean", "ExternalForce", "MirrorForce", "MirrorTorque")
_DYNAMICS = """
    VelocityVerlet Langevin LangevinBAOAB SwitchLangevin Andersen Bussi NVTBerendsen NPTBerendsen
    Inhomogeneous_NPTBerendsen NPT MelchionnaNPT NoseHooverChainNVT IsotropicMTKNPT MTKNPT MaskedMTKNPT
"""
_NOT_DYNAMICS = "Give the trajectory of the molecular dynamics."


def doubts_of_constraints(names: Iterable[str], source: str) -> list[Doubt]:
    """The doubts about the constraints that a file lists."""
    uncounted = Effect("holds freedom that ASE does not count, and nothing is taken off for it here")
    not_reproduced = {
        "FixedMode": Effect("holds one degree of freedom, for which ASE takes off one for each atom"),
        "FixSymmetry": uncounted,
        "Fix*ParametricRelations": uncounted,
    }
    remedy = f"Add {option('replay')} with the run's log, which has ASE's count; or give {option('extra_dof', 'N')}."
    listed = AllowList(_CONSTRAINTS.split(), _RESTRAINTS, not_reproduced, remedy)
    return listed.doubts(Setting(name, source, f"the constraint {name}") for name in names)


def doubts_of_dynamics(descriptions: Mapping[str, Mapping[str, Any]]) -> list[Doubt]:
    """The doubts about what wrote some .traj files, given what it said of itself in each."""
    not_reproduced = {
        "an optimiser": Effect("is an optimiser, which leaves the momenta as they were", "nothing", _NOT_DYNAMICS),
        "ContourExploration": Effect("stores its steps as momenta, which are not thermal", "nothing", _NOT_DYNAMICS),
    }
    remedy = f"Add {option('replay')} with the run's log: a match with it shows that this is harmless."
    settings = []
    for source, description in descriptions.items():
        if name := description.get("md-type") or description.get("optimizer") or description.get("dyn-type"):
            listed_as = "an optimiser" if "optimizer" in description else str(name)
            settings.append(Setting(listed_as, source, f"the class {name}"))
    return AllowList((), _DYNAMICS.split(), not_reproduced, remedy).doubts(settings)
