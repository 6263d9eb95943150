"""The masses of an i-PI run: what <initialize> makes of them, step by step, or what a checkpoint lists."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines.ipi.input import IpiInput, MassSource, read_input
from mpitemp.engines.ipi.weights import WEIGHTS
from mpitemp.engines.whole_system import masses_by_element
from mpitemp.errors import Doubt, MpitempError, doubt, silenced
from mpitemp.model.elements import STANDARD_WEIGHTS
from mpitemp.model.topology import Topology
from mpitemp.readers import registry as formats
from mpitemp.readers.protocol import ReadOptions

_SAME = 1e-6
"""How far apart an input and a checkpoint may put one mass."""


def masses_of(atoms: Topology, inputs: Sequence[IpiInput]) -> Floats:
    """Each atom's mass in daltons. `atoms` are the trajectory's, and `inputs` the run's input and its checkpoint."""
    followed = [(run, *_followed(atoms, run)) for run in inputs]
    certain = [(run, masses) for run, masses, unfollowed in followed if unfollowed is None]
    if certain:
        (first, masses), (last, others) = certain[0], certain[-1]
        if not np.allclose(masses, others, rtol=_SAME, equal_nan=True):
            problem = f"the masses of {first.path} are used, and those of {last.path} differ."
            doubt(Doubt(problem, "Move away the file that is not of this run.", "energy"))
        return masses
    if not followed:
        return masses_by_element(atoms, WEIGHTS)
    _, masses, unfollowed = followed[0]
    assert unfollowed is not None
    doubt(
        Doubt(
            f"<{unfollowed.tag}> ({unfollowed.where}) sets masses in a way that could not be followed here.",
            "Keep its RESTART file beside it, or the file that this element names.",
            "energy",
        )
    )
    return masses


def _followed(atoms: Topology, run: IpiInput) -> tuple[Floats, MassSource | None]:
    """The masses after all of an input's sources; and the last source that leaves them uncertain, if one does."""
    masses, unfollowed = masses_by_element(atoms, WEIGHTS), None
    for source in run.mass_sources:
        values = _values_of(source, atoms, run.path.parent)
        if values is None:
            unfollowed = source
            if source.mode == "ase":
                masses = masses_by_element(atoms, STANDARD_WEIGHTS)
        elif source.atom is None and len(values) == len(atoms):
            masses, unfollowed = values.copy(), None
        elif source.atom is not None and source.atom < len(atoms) and len(values) == 1:
            masses[source.atom] = values[0]
        elif source.mode == "manual":
            raise MpitempError(f"{run.path} is not of the {len(atoms)} atoms in {atoms.name}.")
        else:
            unfollowed = source
    return masses, unfollowed


def _values_of(source: MassSource, atoms: Topology, folder: Path) -> Floats | None:
    """The masses that one element gives, or None if they are not known."""
    if source.tag == "labels":  # The trajectory has the new names, and the masses went by the old ones.
        return None
    if source.mode == "manual":
        return source.values
    if source.tag == "file" and source.mode in ("xyz", "pdb"):  # It names the atoms too, as the trajectory does.
        return masses_by_element(atoms, WEIGHTS)
    file = folder / source.file
    try:
        if source.mode == "chk":
            listed = [each.values for each in read_input(file).mass_sources if each.tag == "m"]
            return listed[0] if listed else None
        return _masses_in(file, STANDARD_WEIGHTS if source.mode == "ase" else WEIGHTS)
    except MpitempError:
        return None


def _masses_in(file: Path, weights: dict[str, float]) -> Floats | None:
    """The masses that an XYZ or .traj file stores, or else these weights of its elements. Other files give None."""
    format = formats.format_of(file)
    if format not in (formats.XYZ, formats.ASE_TRAJ):
        return None
    with silenced():
        reader = formats.open_as(format, file, ReadOptions(positions_only=True))
        topology = reader.topology()
    reader.close()
    if topology is None or topology.names is None:
        return None
    if topology.masses is None or topology.masses_guessed:
        return masses_by_element(topology, weights)
    return topology.masses
