"""OpenMM's forces, integrators and their attributes, by their bearing on a temperature."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from mpitemp.engines.allow_list import AllowList, Effect
from mpitemp.engines.setting_lines import doubts_in_text
from mpitemp.errors import Doubt

_REMEDY = (
    "A match with the output of a StateDataReporter that had time=True, kineticEnergy=True and temperature=True shows "
    "that this is harmless."
)
_BEADS = Effect("is for ring polymers, whose beads' velocities do not give the temperature")
_PLAIN_ENERGY = ("m*v*v/2", "0.5*m*v*v", "m*v^2/2", "0.5*m*v^2")
_ONLY_FORCES = """
    NonbondedForce HarmonicBondForce HarmonicAngleForce PeriodicTorsionForce RBTorsionForce CMAPTorsionForce
    GBSAOBCForce LCPOForce GayBerneForce ConstantPotentialForce HippoNonbondedForce Amoeba*Force ATMForce RMSDForce
    RGForce OrientationRestraintForce CustomAngleForce CustomBondForce CustomCVForce CustomCentroidBondForce
    CustomCompoundBondForce CustomExternalForce CustomGBForce CustomHbondForce CustomManyParticleForce
    CustomNonbondedForce CustomTorsionForce CustomVolumeForce PythonForce TorchForce PlumedForce MonteCarloBarostat
    MonteCarloAnisotropicBarostat MonteCarloFlexibleBarostat MonteCarloMembraneBarostat
"""
_HANDLED_INTEGRATION = """
    VerletIntegrator LangevinIntegrator LangevinMiddleIntegrator NoseHooverIntegrator BrownianIntegrator DPDIntegrator
    QTBIntegrator VariableVerletIntegrator VariableLangevinIntegrator DrudeLangevinIntegrator DrudeNoseHooverIntegrator
    CustomIntegrator CompoundIntegrator type stepSize temperature friction collisionFrequency
"""
_HARMLESS_ATTRIBUTES = """
    version constraintTolerance randomSeed integrationForceGroups currentIntegrator errorTol maxStepSize chainLength
    numMTS numYS maximumPairDistance maxDrudeDistance drudeFriction drudeTemperature relativeTemperature
    relativeCollisionFrequency defaultFriction defaultCutoff segmentLength cutoffFrequency defaultAdaptationRate
"""

_FORCES = AllowList(
    handled=("CMMotionRemover", "AndersenThermostat", "DrudeForce"),
    harmless=_ONLY_FORCES.split(),
    not_reproduced={"RPMDMonteCarloBarostat": _BEADS},
    remedy=_REMEDY,
)
_INTEGRATORS = AllowList(
    handled=_HANDLED_INTEGRATION.split(),
    harmless=_HARMLESS_ATTRIBUTES.split(),
    not_reproduced={
        "kineticEnergyExpression": Effect("defines the kinetic energy as other than m*v*v/2", "energy"),
        "hasSubsystemThermostats": Effect("makes OpenMM sum only the particles that have a thermostat", "energy"),
        "DrudeSCFIntegrator": Effect("makes OpenMM count the Drude particles, which have no heat of their own"),
        "RPMDIntegrator": _BEADS,
    },
    remedy=_REMEDY,
)


def doubts_of_forces(path: Path, forces: Iterable[str]) -> list[Doubt]:
    """The doubts about a System that has forces of these types."""
    return doubts_in_text(_FORCES, path, {name: f'type="{name}"' for name in forces})


def doubts_of_integrator(path: Path, tag: Mapping[str, str]) -> list[Doubt]:
    """The doubts about one <Integrator>: about its type, or if that is in no doubt, about its attributes."""
    if of_type := doubts_in_text(_INTEGRATORS, path, {tag["type"]: f'type="{tag["type"]}"'}):
        return of_type
    attributes = {name: f'{name}="' for name in tag}
    if has_plain_energy(tag):
        del attributes["kineticEnergyExpression"]
    if tag.get("hasSubsystemThermostats") == "0":
        del attributes["hasSubsystemThermostats"]
    return doubts_in_text(_INTEGRATORS, path, attributes)


def has_plain_energy(tag: Mapping[str, str]) -> bool:
    """Whether a CustomIntegrator's kinetic energy is that of the velocities as they are."""
    return tag.get("kineticEnergyExpression", "").replace(" ", "") in _PLAIN_ENERGY
