"""Signs in the inputs themselves that they are not what they were taken for."""

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.errors import warn
from mpitemp.model.elements import LIGHTEST_ATOM, numbered_types
from mpitemp.model.topology import Topology
from mpitemp.plan.atoms.atom_tables import with_type_numbers
from mpitemp.plan.inputs.snapshots import sample_of
from mpitemp.plan.jobs.computes import ComputePlan
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.readers.protocol import Field
from mpitemp.results.series import Results
from mpitemp.spec.computes import TempCS, TempDrude
from mpitemp.spelling import option
from mpitemp.units import DALTON

_COLDEST, _HOTTEST, _HOTTEST_PLASMA = 0.9, 2e4, 1e6
"""The temperatures that a simulation of atoms is likely to lie between, in kelvin."""
_LIGHTEST_DRUDE = 0.05
"""The least that a Drude particle weighs, in daltons. Electrons weigh less."""
_OTHER_MASS = 2e-3
"""The relative difference beyond which two masses are not the same. Tables of standard weights differ by less."""


def of_dimension(plan: ComputePlan, results: Results) -> None:
    """Warn if the motion along z does not fit the dimension, to judge by the first compute that sums it."""
    inputs = plan.inputs
    recipes = plan.stages[0].recipes
    plain = [name for name, each in recipes.items() if each.translates and each.motion is None and each.bias.kept[2]]
    if not plain:
        return
    tensor = results[plain[0]].tensor
    in_plane, across = np.nansum(tensor[:, :2]), np.nansum(tensor[:, 2])
    if inputs.dimension == 3 and in_plane > 0 and across == 0 and not inputs.advice.already_set.dimension:
        warn(
            "no atom moves along z, but three dimensions are counted.",
            f"For a 2D system, add {option('dimension', 2)}.",
        )
    if inputs.dimension == 2 and across > 1e-6 * in_plane:
        warn("atoms move along z, but two dimensions are counted, so temperatures read too high.")


def of_drude_particles(plan: ComputePlan, group: str | None) -> None:
    """Warn if cold Drude particles are counted as free atoms."""
    stage, inputs = plan.stages[0], plan.inputs
    topology, si = stage.setup.atom_index.described, inputs.scales.units.si
    if group and topology is not None and topology.has("drudes"):
        return  # Profiles and the health check take each pair as one.
    takes_pairs = [isinstance(compute, TempDrude | TempCS) for compute in stage.computes.values()]
    if not all(takes_pairs) and isinstance(stage.computes.get("thermo_temp"), TempDrude):
        warn(
            "the run's Drude particles are kept cold. Only temp/drude takes each as one atom with its core; "
            "anything else counts them as free atoms, and reads too low.",
            f"Use a {option('groups')} without them.",
        )
    if any(takes_pairs) or inputs.simulation.files or topology is None or si is None or si[2] != DALTON:
        return
    if remedy := _remedy_for_drude_particles(topology):
        warn(
            f"{topology.name} has Drude particles, which are kept cold but are counted here as free atoms, so "
            "temperatures read too low.",
            remedy,
        )


def _remedy_for_drude_particles(topology: Topology) -> str | None:
    """What to do about a topology's Drude particles, known by its list or by their masses; None if it has none."""
    for molecule, _ in topology.blocks:
        if molecule.drudes is not None and len(molecule.drudes):
            return f"Add {option('computes', 'T all temp/drude')}."
        masses = molecule.masses
        if masses is not None and ((masses > _LIGHTEST_DRUDE) & (masses < LIGHTEST_ATOM)).any():
            return f"Give the run's own files with {option('replay')}."
    return None


def of_another_topology(setup: StageSetup) -> None:
    """Warn if a topology that was given by hand has other types or masses than the trajectory stores."""
    inputs, topology, index = setup.inputs, setup.inputs.topology, setup.atom_index
    stored = inputs.contents.fields & {"type", "mass"}
    if topology is None or not stored or not inputs.request.top:
        return
    fields = sample_of(inputs, int(inputs.frames[0]), stored)
    if not fields or not (index.by_id or inputs.contents.tiled):
        return
    rows = index.ids.places(fields["id"]) if index.by_id else fields["id"] - 1
    listed = (rows >= 0) & (rows < len(topology))
    fields = {name: values[listed] for name, values in fields.items()}
    for what, differs in _differences(setup, topology, fields, rows[listed]).items():
        if differs.any():
            warn(
                f"the {what} in {topology.name} are not those in {inputs.contents.name}: {differs.mean():.0%} of the "
                f"atoms differ, the first being atom {fields['id'][differs].min()}.",
                "Unless the run changed them, the topology is of another system, or lists its atoms in another order.",
            )


def _differences(setup: StageSetup, topology: Topology, fields: dict[Field, Array], rows: Ints) -> dict[str, Array]:
    """Which sampled atoms have other "types" and "masses" than these rows of the topology, where both files say."""
    inputs, differences = setup.inputs, {}
    if "type" in fields and topology.types is not None:
        types = with_type_numbers(fields["type"].astype(np.int64), setup.columns.type_numbers)
        elements = None if topology.elements is None else numbered_types(topology.elements[rows])[0]
        differences["types"] = _unlike_types(types, topology.types[rows], elements)
    if "mass" in fields and topology.masses is not None and not (topology.masses_guessed or inputs.request.masses):
        listed = topology.masses[rows] * setup.atom_index.topology_mass_scale()
        differences["masses"] = np.abs(fields["mass"] * inputs.scales.mass - listed) > _OTHER_MASS * listed
    return differences


def _unlike_types(stored: Array, listed: Array, elements: Array | None) -> Array:
    """Which atoms differ in type. Types that two files spell alike must be equal; others must sort the atoms alike."""
    for spelling in (listed, elements):
        if spelling is not None and np.isin(stored, spelling).all():
            return np.asarray(stored != spelling)
    fewer, more = sorted((stored, listed), key=lambda types: len(np.unique(types)))
    _, first, kind = np.unique(more, return_index=True, return_inverse=True)
    return np.asarray(fewer != fewer[first][kind])


def of_wrong_units(plan: ComputePlan, results: Results) -> None:
    """Warn of a temperature that is unlikely for atoms, unless the run's own files state the units."""
    inputs, si = plan.inputs, plan.inputs.scales.units.si
    if "units" in inputs.simulation.states or si is None or si[2] != DALTON:
        return
    means = (series.temperature[series.dof > 0] for series in results.values())
    mean = max((float(values.mean()) for values in means if len(values)), default=0)
    hottest = _HOTTEST_PLASMA if "spin" in inputs.contents.fields else _HOTTEST
    if 0 < mean < _COLDEST or mean > hottest:
        warn(
            f"the mean temperature is {mean:.3g} K, which is unlikely for atoms.",
            f"Check {option('units')}, {option('velocity_unit')} and the masses: taking real for metal is a factor of "
            "a million.",
        )
