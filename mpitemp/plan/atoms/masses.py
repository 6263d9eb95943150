"""Where masses come from: the user's option, then the trajectory's own, then the run's files and the topology."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.atom_types import type_code
from mpitemp.engines.registry import identify, is_topology
from mpitemp.errors import note, silenced, warn
from mpitemp.model.evidence import Source
from mpitemp.model.topology import Topology
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.atoms.atom_tables import MassRule
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.plan.inputs.scales import Incomplete, worth
from mpitemp.spelling import as_flag, option
from mpitemp.units import DALTON


class MassChoice(NamedTuple):
    """How each atom gets its mass."""

    rule: MassRule
    tabled: bool = False
    """The rule's column "mass" is a table of the listed atoms, and not the trajectory's own."""


def choose_masses(atom_index: AtomIndex, given: Mapping[int, float], of_run: Mapping[int, float]) -> MassChoice:
    """`given` are the user's masses by type, which always win, and `of_run` those that the run's input sets."""
    inputs = atom_index.inputs
    if inputs.request.masses.otherwise is not None:
        return MassChoice(MassRule(given, inputs.request.masses.otherwise))
    if _stored_masses_serve(inputs):
        return MassChoice(MassRule(given, column_scale=inputs.scales.mass))
    topology = atom_index.described
    by_type = {**of_run, **given}
    if topology is None or topology.masses is None or topology.masses_guessed:
        by_type = {**_standard_masses(inputs), **by_type}
    if topology is not None and topology.masses is not None:
        return _from_topology(atom_index, topology, topology.masses, by_type)
    if not by_type:
        raise _lack_of_masses(inputs, topology)
    return MassChoice(MassRule(by_type))


def source_of_masses(atom_index: AtomIndex, set_by_run: bool) -> Source:
    """Where `choose_masses` takes the masses from; or some of them, if a flag gives any."""
    inputs, topology = atom_index.inputs, atom_index.described
    simulation = inputs.simulation
    if inputs.request.masses:
        return Source("flag", as_flag("mass"))
    with silenced():
        if _stored_masses_serve(inputs):
            return Source("stated", inputs.contents.name)
    if set_by_run:
        return Source("stated", simulation.name) if simulation.files else Source("flag", as_flag("lammps"))
    if topology is not None and topology.masses is not None and not topology.masses_guessed:
        return Source("stated", topology.name)
    if simulation.standard_masses or topology is None:
        return Source("default", f"{inputs.advice.engine}'s own mass for each element")
    return Source("inferred", f"the names or elements in {topology.name}")


def _stored_masses_serve(inputs: Inputs) -> bool:
    """Whether the trajectory holds masses in a unit that is known, or that a note can name."""
    contents = inputs.contents
    if "mass" not in contents.fields or inputs.simulation.alters_masses:
        return False
    if contents.mass_unit or inputs.scales.own_units or inputs.request.units:
        return True
    if inputs.request.velocity_unit:
        note(f"the masses in {contents.name} are taken to be in g/mol. Add {option('units')} if they are not.")
        return True
    return False


def _standard_masses(inputs: Inputs) -> dict[int, float]:
    """The engine's own mass for each element, by type code and in the result's units."""
    si = inputs.scales.units.si
    scale = worth(DALTON, si[2]) if si else 1.0
    return {type_code(element): mass * scale for element, mass in inputs.simulation.standard_masses.items()}


def _from_topology(atom_index: AtomIndex, topology: Topology, masses: Floats, by_type: dict[int, float]) -> MassChoice:
    """The topology's `masses`, for the atoms whose type has none in `by_type`."""
    if by_type and topology.types is not None and np.isin(topology.types, list(by_type)).all():
        return MassChoice(MassRule(by_type))
    if topology.masses_guessed:
        _accept_guess(topology, atom_index.inputs.request.guess_masses)
    scale = atom_index.topology_mass_scale()
    # Masses that go by type serve atoms that change type or join later, and need no table.
    if topology.own_ids is not None and "type" in atom_index.inputs.contents.fields:
        of_types = _by_type(topology, masses * scale)
        if of_types:
            return MassChoice(MassRule({**of_types, **by_type}))
    return MassChoice(MassRule(by_type, column_scale=scale), tabled=True)


def _by_type(topology: Topology, masses: Floats) -> dict[int, float] | None:
    """The mass of each type; None unless all the atoms of a type weigh the same."""
    if topology.types is None or topology.radii is not None:
        return None
    types, first, inverse = np.unique(topology.types, return_index=True, return_inverse=True)
    if not np.array_equal(masses[first][inverse], masses, equal_nan=True):
        return None
    return dict(zip(types.tolist(), masses[first].tolist(), strict=True))


def _lack_of_masses(inputs: Inputs, topology: Topology | None) -> Incomplete:
    contents = inputs.contents
    if "mass" in contents.fields:
        return Incomplete(
            f"{contents.name} states the unit of its velocities, but not that of its masses.",
            f"Add {option('units')} with a style that has that unit: md, real or metal (g/mol), si (kg), cgs (g), "
            f"micro (pg) or nano (ag). Or give {option('mass')} or {option('top')}.",
        )
    if is_topology(identify(Path(contents.paths[0]))):
        return Incomplete(
            f"{contents.name} is given only as the trajectory, so its masses are not read.",
            f"Give it with {option('top')} too.",
        )
    nor = f", nor does {topology.name}" if topology else ""
    return Incomplete(f"{contents.name} holds no masses{nor}.", inputs.advice.masses)


def _accept_guess(topology: Topology, allowed: bool) -> None:
    """Masses from atom names are an error, unless the user has `allowed` them; and then a warning."""
    if not allowed:
        raise Incomplete(
            f"{topology.name} holds no masses; they could only be guessed from atom names or elements.",
            f"Give {option('top')} a file that has them (TPR, PRMTOP, PSF, LAMMPS data), "
            f"or {option('mass', {'TYPE': 'VALUE'})}.\n"
            f"  If every atom has its element's standard mass, add {option('guess_masses', True)}.",
        )
    warn(
        f"masses are guessed from the names or elements in {topology.name}.",
        "They are wrong for isotopes, repartitioned hydrogens, and united or coarse-grained atoms.",
        cleared_by="energy",
    )
