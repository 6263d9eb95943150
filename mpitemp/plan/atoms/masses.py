"""Where masses come from: the user's option, then the trajectory's own, then the run's files and the topology."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.atom_types import type_code
from mpitemp.engines.registry import identify, is_topology
from mpitemp.errors import note, warn
from mpitemp.model.topology import Topology
from mpitemp.options import Options
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.atoms.atom_tables import MassRule
from mpitemp.plan.inputs.given_masses import given_masses
from mpitemp.plan.inputs.scales import Incomplete, worth
from mpitemp.units import DALTON


def choose_masses(
    atom_index: AtomIndex, by_type: Mapping[int, float], scripted: Mapping[int, float]
) -> tuple[MassRule, bool]:
    """The rule, and whether its column is the topology's rather than the trajectory's."""
    inputs = atom_index.inputs
    _, otherwise = given_masses(inputs.options)
    if otherwise is not None:
        return MassRule(by_type, otherwise), False
    contents, stored = inputs.contents, "mass" in inputs.contents.fields
    if stored and (contents.mass_unit or inputs.scales.own_units or inputs.options.get("units")):
        return MassRule(by_type, column_scale=inputs.scales.mass), False
    if stored and inputs.options.get("velocity_unit"):
        note(f"the masses in {contents.name} are taken to be in g/mol. Add --units if they are not.")
        return MassRule(by_type, column_scale=inputs.scales.mass), False
    topology, scale = atom_index.described, worth(DALTON, (inputs.scales.units.si or (DALTON,) * 3)[2])
    if topology is None or topology.masses is None or topology.masses_guessed:
        standard = inputs.simulation.standard_masses
        scripted = {**{type_code(element): mass * scale for element, mass in standard.items()}, **scripted}
    by_type = {**scripted, **by_type}
    if topology is None or topology.masses is None:
        if not by_type and stored:
            raise Incomplete(
                f"{contents.name} states the unit of its velocities, but not that of its masses.",
                "Add --units with a style that has that unit: md, real or metal (g/mol), si (kg), cgs (g), micro (pg) "
                "or nano (ag). Or give --mass or --top.",
            )
        if not by_type and is_topology(identify(Path(contents.paths[0]))):
            raise Incomplete(
                f"{contents.name} is given only as the trajectory, so its masses are not read.",
                "Give it with --top too.",
            )
        if not by_type:
            raise Incomplete(
                f"{inputs.contents.name} holds no masses" + (f", nor does {topology.name}." if topology else "."),
                inputs.advice.masses,
            )
        return MassRule(by_type), False
    if by_type and topology.types is not None and np.isin(topology.types, list(by_type)).all():
        return MassRule(by_type), False
    if topology.masses_guessed:
        _accept_guess(topology, inputs.options)
    scale = atom_index.topology_scale(2)
    # Masses that go by type serve atoms that change type or join later, and need no table.
    if (
        topology.own_ids is not None
        and "type" in inputs.contents.fields
        and (tabled := _by_type(topology, topology.masses * scale))
    ):
        return MassRule({**tabled, **by_type}), False
    return MassRule(by_type, column_scale=scale), True


def _by_type(topology: Topology, masses: Floats) -> dict[int, float] | None:
    if topology.types is None or topology.radii is not None:
        return None
    types, first, inverse = np.unique(topology.types, return_index=True, return_inverse=True)
    alike = np.array_equal(masses[first][inverse], masses, equal_nan=True)
    return dict(zip(types.tolist(), masses[first].tolist(), strict=True)) if alike else None


def _accept_guess(topology: Topology, options: Options) -> None:
    if not options.get("guess_masses"):
        raise Incomplete(
            f"{topology.name} holds no masses; they could only be guessed from atom names or elements.",
            "Give --top a file that has them (TPR, PRMTOP, PSF, LAMMPS data), or --mass TYPE=VALUE.\n"
            "  If every atom has its element's standard mass, add --guess-masses.",
        )
    warn(
        f"masses are guessed from the names or elements in {topology.name}.",
        "They are wrong for isotopes, repartitioned hydrogens, and united or coarse-grained atoms.",
    )
