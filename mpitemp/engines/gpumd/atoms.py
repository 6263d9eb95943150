"""The atoms of a GPUMD trajectory: the rows of model.xyz that it holds, with their masses and the fixed groups."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Array, Floats
from mpitemp.engines.gpumd.input import AtomGroup, GpumdCommand
from mpitemp.engines.gpumd.model import GpumdModel, read_model
from mpitemp.engines.whole_system import masses_by_element
from mpitemp.errors import Doubt, MpitempError, doubt, silenced
from mpitemp.model.elements import STANDARD_WEIGHTS
from mpitemp.model.topology import Topology
from mpitemp.readers import registry as formats
from mpitemp.readers.protocol import ReadOptions
from mpitemp.readers.xyz.opening import first_frames
from mpitemp.spelling import option


class AtomSettings(NamedTuple):
    """What the runs that wrote a trajectory do to the atoms of model.xyz."""

    copies: int = 1
    written: AtomGroup | None = None
    """The group that the trajectory holds, if it does not hold all atoms."""
    fixed: frozenset[AtomGroup] = frozenset()
    monte_carlo: tuple[GpumdCommand, ...] = ()
    """The `mc` commands up to then, after which a row may have another species than in the model."""


class GpumdAtoms(NamedTuple):
    freedom: int = 0
    topology: Topology | None = None
    weights: Mapping[str, float] = STANDARD_WEIGHTS
    """The mass of each species, for atoms to which neither the trajectory nor the topology gives one."""


class _FirstFrame(NamedTuple):
    atoms: int
    has_masses: bool
    topology: Topology | None
    """Its species, which a NetCDF file does not name."""


def atoms_of(path: Path, model_path: Path | None, settings: AtomSettings | None) -> GpumdAtoms:
    """The atoms of a trajectory. There are no `settings` without a run.in."""
    frame = _first_frame(path)
    if frame is None:
        return GpumdAtoms()
    if settings is None and model_path is None:
        return GpumdAtoms(3 * frame.atoms)
    settings = settings or AtomSettings()
    model = _stored_atoms(read_model(model_path), settings, frame.atoms) if model_path else None
    if model is None or not (settings.monte_carlo or _has_species_of(frame, model)):
        _doubt_without_model(path, frame, settings)
        return GpumdAtoms(3 * frame.atoms)
    frozen = _frozen_axes(model, settings.fixed)
    freedom = 3 * frame.atoms if frozen is None else int(np.count_nonzero(frozen == 0))
    if settings.monte_carlo:  # A swap takes the mass along with the species, while `fix` goes by row.
        weights = STANDARD_WEIGHTS if frame.has_masses else _weights(model, settings.monte_carlo)
        rows = None if frozen is None else Topology.listing(str(path), model.atoms, frozen=frozen)
        return GpumdAtoms(freedom, rows, weights)
    if frame.topology is None:
        topology = Topology.listing(str(path), model.atoms, names=model.species, elements=model.species)
    elif model.masses is None and frozen is None:
        return GpumdAtoms(freedom)
    else:
        topology = frame.topology
    masses = masses_by_element(topology, STANDARD_WEIGHTS) if model.masses is None else model.masses
    return GpumdAtoms(freedom, topology.changed(masses=masses, masses_guessed=False, frozen=frozen))


def _first_frame(path: Path) -> _FirstFrame | None:
    """It is None for a file that cannot be read, whose reader will say what is wrong."""
    try:
        if formats.format_of(path) is not formats.NETCDF:
            reader = first_frames(path, 1)
            return _FirstFrame(int(reader.contents.atoms[0]), "mass" in reader.contents.fields, reader.topology())
        with silenced():
            netcdf = formats.open_as(formats.NETCDF, path, ReadOptions())
        netcdf.close()
        return _FirstFrame(int(netcdf.contents.atoms[0]), "mass" in netcdf.contents.fields, None)
    except MpitempError:
        return None


def _stored_atoms(model: GpumdModel, settings: AtomSettings, atoms: int) -> GpumdModel | None:
    """The model of the trajectory's rows. It is None if they are not so many, or if the model lacks a group."""
    if not all(map(model.has, filter(None, [settings.written, *settings.fixed]))):
        return None
    rows = np.flatnonzero(model.members(settings.written)) if settings.written else np.arange(model.atoms)
    if len(rows) * settings.copies != atoms:
        return None
    return model.at(np.tile(rows, settings.copies))


def _has_species_of(frame: _FirstFrame, model: GpumdModel) -> bool:
    names: Array | None = frame.topology.names if frame.topology else None
    return names is None or np.array_equal(names, model.species)


def _doubt_without_model(path: Path, frame: _FirstFrame, settings: AtomSettings) -> None:
    lack = f"no model.xyz beside {path} has its atoms"
    if settings.fixed:
        remedy = f"Put the run's model.xyz there, or leave the fixed atoms out with a {option('groups')}."
        doubt(Doubt(f"the run's masses and fixed groups are not used, as {lack}.", remedy))
    elif not frame.has_masses:
        remedy = "Put the run's model.xyz there, or have the dump write the mass."
        doubt(Doubt(f"any masses that the run set are not used, as {lack}.", remedy, "energy"))


def _frozen_axes(model: GpumdModel, fixed: frozenset[AtomGroup]) -> Floats | None:
    """An (atoms, 3) array with 1 for the atoms of the fixed groups, or None if there are none."""
    if not fixed:
        return None
    frozen = np.zeros((model.atoms, 3))
    for group in fixed:
        frozen[model.members(group)] = 1
    return frozen


def _weights(model: GpumdModel, monte_carlo: tuple[GpumdCommand, ...]) -> Mapping[str, float]:
    """The mass of each species, for a run whose rows change species. It doubts them if the species does not tell."""
    if model.masses is None:
        return STANDARD_WEIGHTS
    species, firsts, kinds = np.unique(model.species, return_index=True, return_inverse=True)
    weights = dict(zip(species.tolist(), model.masses[firsts].tolist(), strict=True))
    has_isotopes = not np.array_equal(model.masses[firsts][kinds], model.masses)
    are_standard = np.allclose([STANDARD_WEIGHTS.get(name, np.nan) for name in weights], model.masses[firsts])
    for command in monte_carlo:
        # The semi-grand ensembles give an atom the standard mass of its new species.
        if has_isotopes or not (are_standard or command.words[:1] == ["canonical"]):
            problem = f"mc ({command.where}) changes which atoms have the masses of model.xyz."
            doubt(Doubt(problem, "Have the dump write the mass.", "energy"))
            break
    return {**STANDARD_WEIGHTS, **weights}
