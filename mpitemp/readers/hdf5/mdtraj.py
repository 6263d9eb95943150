"""Opening MDTraj's HDF5 format, which OpenMM writes through MDTraj's HDF5Reporter."""

import json
import re
from functools import partial
from typing import Any

import h5py
import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError, note
from mpitemp.model.reported import ROUNDED_MASSES, Reported, implied_freedom
from mpitemp.model.topology import Numbering
from mpitemp.readers import messages
from mpitemp.readers.files.ranges import as_decimals
from mpitemp.readers.hdf5 import endings
from mpitemp.readers.hdf5.boxes import MISSING, StoredBox
from mpitemp.readers.hdf5.h5md_elements import series
from mpitemp.readers.hdf5.library import attribute, is_numeric, member, opened, texts
from mpitemp.readers.hdf5.particles import ParticleField, Particles
from mpitemp.readers.hdf5.reader import Hdf5Reader, storage_costs
from mpitemp.readers.hdf5.storage import table_of, whole
from mpitemp.readers.hdf5.tables import Damage, Hdf5File
from mpitemp.readers.hdf5.unit_names import Quantity, in_si
from mpitemp.readers.protocol import Field, ReadOptions, TrajectoryInfo
from mpitemp.spelling import option
from mpitemp.units import MOLECULAR

_DATASETS: dict[Field, str] = {"velocity": "velocities", "position": "coordinates"}
_STANDARD_UNITS: dict[Quantity, str] = {"velocity": "nm/ps", "length": "nm", "time": "ps"}
_SINGLE_PRECISION = 2e-6
"""The relative error in the ratio of two stored numbers, with the gas constant of any version of OpenMM."""
_NO_ELEMENT = re.compile(r'"element": *(?:"(?:VS|EP)?"|null)')


def recognises(file: h5py.File) -> bool:
    return "Pande" in attribute(file, "conventions", "Conventions")


def open_trajectory(root: h5py.File, source: Hdf5File, options: ReadOptions) -> Hdf5Reader:
    path, stored = source.path, f"datasets: {' '.join(root)}"
    lead: Field = "position" if options.positions_only else "velocity"
    if _DATASETS[lead] not in root:
        if options.positions_only:
            raise messages.no_positions(path, stored)
        raise messages.no_velocities(path, stored, "Give HDF5Reporter velocities=True")
    particles, fields, frames = _particles(root, source, lead)
    times = _series(root, source, "time", frames)
    program = f"{attribute(root, 'program')} {attribute(root, 'programVersion')}".strip()
    energies, freedom = _stored_numbers(root, source, frames)
    details, count = [f"written by {program or 'an unnamed program'}"], 0.0
    if len(counts := freedom[~np.isnan(freedom)]):
        count = float(np.median(counts))
        mean = np.nanmean(2 * energies / (MOLECULAR.boltzmann * freedom))
        details.append(
            f"its stored kinetic energies and temperatures (mean {mean:.2f} K) imply "
            f"{count:,.0f} degrees of freedom in the whole system"
        )
    is_subset = count > 3 * particles.atoms * (1 + _SINGLE_PRECISION)
    if is_subset and lead == "velocity":
        note(
            f"{path} holds {messages.counted(particles.atoms, 'atom')} of a system with {count:,.0f} degrees of freedom"
            " (an atomSubset). Its stored energies are the whole system's, so they are not compared."
        )
    contents = TrajectoryInfo(
        name=str(path),
        paths=(str(path),),
        format="MDTraj HDF5",
        fields=fields,
        atoms=np.full(frames, particles.atoms),
        steps=None,
        times=times,
        **storage_costs(particles.columns[lead].table),
        velocity_unit=options.velocity_unit or _unit(root, source, "velocities", "velocity"),
        length_unit=_unit(root, source, "coordinates", "length"),
        time_unit=_unit(root, source, "time", "time"),
        engine="openmm",
        half_step=True,
        stored=stored,
        has_topology="topology" in root,
        description=tuple(details),
    )
    box = _box(root, source, frames)
    reader = Hdf5Reader(contents, source, [particles], box, partial(topology, source, particles.atoms))
    if lead == "velocity" and not is_subset and not np.isnan(energies).all():
        reader.find_reported = partial(_reported, source, particles, energies, freedom)
    return reader


def _particles(root: h5py.File, source: Hdf5File, lead: Field) -> tuple[Particles, frozenset[Field], int]:
    dataset = root[_DATASETS[lead]]
    if not is_numeric(dataset) or dataset.ndim != 3 or dataset.shape[2] != 3:
        raise Damage(f"{dataset.name} does not hold 3 numbers for each atom and frame")
    table = table_of(dataset, source)
    frames, atoms, _ = table.shape
    rows = np.arange(frames)
    particles, fields = Particles("", atoms, {lead: ParticleField(table, rows)}), {lead}
    positions, begun = member(root, "coordinates"), frames
    # With no steps, rows are all there is to match by, so a file in which they have come apart gives no positions.
    in_step = is_numeric(positions) and positions.shape[1:] == (atoms, 3) and abs(len(positions) - frames) <= 1
    if in_step and lead == "velocity":
        begun, frames = max(len(positions), frames), min(len(positions), frames)
        particles.columns["position"] = ParticleField(table_of(positions, source), rows)
        fields.add("position")
    frames = endings.whole_frames(particles, lead, frames, interrupted=False) if atoms else 0
    if not frames:
        raise messages.no_whole_frame(source.path)
    endings.warn_of_dropped(source.path, begun - frames, frames)
    return particles, frozenset(fields), frames


def _series(root: h5py.File, source: Hdf5File, name: str, frames: int) -> Floats | None:
    dataset = member(root, name)
    if not is_numeric(dataset) or dataset.ndim != 1 or len(dataset) < frames:
        return None
    return as_decimals(series(dataset, source)[:frames])


def _unit(root: h5py.File, source: Hdf5File, name: str, quantity: Quantity) -> float:
    label = attribute(member(root, name), "units") or _STANDARD_UNITS[quantity]
    size = in_si(label, quantity)
    if size is None:
        raise MpitempError(
            f"{source.path}: /{name} is in {label!r}, which is not a unit of {quantity} that mpitemp knows.",
            f"MDTraj's format prescribes {_STANDARD_UNITS[quantity]}.",
        )
    return size


def _box(root: h5py.File, source: Hdf5File, frames: int) -> StoredBox | None:
    columns = []
    for dataset in (member(root, "cell_lengths"), member(root, "cell_angles")):
        if not is_numeric(dataset) or dataset.shape[1:] != (3,):
            return None
        rows = np.arange(frames)
        columns.append(ParticleField(table_of(dataset, source), np.where(rows < len(dataset), rows, MISSING)))
    return StoredBox(columns[0], angles=columns[1])


def _stored_numbers(root: h5py.File, source: Hdf5File, frames: int) -> tuple[Floats, Floats]:
    """Each frame's kinetic energy, and the count that its temperature implies; NaN where there is none."""
    stored = (_series(root, source, name, frames) for name in ("kineticEnergy", "temperature"))
    energies, temperatures = (np.full(frames, np.nan) if values is None else values for values in stored)
    return np.where(energies > 0, energies, np.nan), implied_freedom(energies, MOLECULAR.boltzmann * temperatures)


def _reported(source: Hdf5File, particles: Particles, energies: Floats, freedom: Floats) -> list[Reported]:
    caveat = (
        f"{option('top', 'system.xml')} gives the run's own masses (hydrogenMass) and constraints. If the reporter had "
        "an atomSubset, what it stores is still the whole system's."
    )
    column = partial(Reported, str(source.path), physical=True, caveat=caveat)
    found = [column("kinetic energy", "thermo_temp", "kinetic energy", energies, ROUNDED_MASSES * energies)]
    if not np.isnan(freedom).all() and _counts_rightly(source, particles, len(energies)):
        found.append(column("count", "thermo_temp", "degrees of freedom", freedom, _SINGLE_PRECISION * freedom))
    return found


def _counts_rightly(source: Hdf5File, particles: Particles, frames: int) -> bool:
    """Whether the count of degrees of freedom that the reporter used can be trusted.

    The reporter takes Drude particles for atoms, and takes off constraints between frozen atoms too.

    There are neither if the particles at rest are as many as those with no element, which are then virtual sites.
    """
    try:
        first, last = (particles.columns["velocity"].table.row(row) for row in (0, frames - 1))
        with opened(source.absolute) as root:
            described = _described(root, source)
    except MpitempError:  # Whoever needs them will say so.
        return False
    # A frozen atom keeps whatever velocity it was once given.
    at_rest = int((last == (first if frames > 1 else 0)).all(axis=1).sum())
    nameless = len(_NO_ELEMENT.findall(described))
    return at_rest == (0 if nameless == particles.atoms else nameless)


def _described(root: h5py.File, source: Hdf5File) -> str:
    dataset = member(root, "topology")
    return "".join(texts(whole(dataset, source))) if isinstance(dataset, h5py.Dataset) else ""


def topology(source: Hdf5File, atoms: int) -> dict[str, Any]:
    with opened(source.absolute) as root:
        text, table = _described(root, source), member(root, "constraints")
        constraints = whole(table, source) if isinstance(table, h5py.Dataset) else None
    try:
        found = _parse_topology(text, atoms) if text else {}
        if constraints is not None and constraints.size:
            found["constraints"] = _pairs(np.stack([constraints["atom1"], constraints["atom2"]], axis=-1), atoms)
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, OverflowError, RecursionError) as error:
        raise MpitempError(
            f"{source.path}: its topology cannot be read ({error}).", f"Give another with {option('top')}."
        ) from None
    return found


def _parse_topology(text: str, atoms: int) -> dict[str, Any]:
    described = json.loads(text)
    residues = [residue for chain in described["chains"] for residue in chain["residues"]]
    rows = sorted(
        (atom["index"], atom["name"], residue["name"], atom.get("element") or "", place, residue.get("resSeq", place))
        for place, residue in enumerate(residues, 1)
        for atom in residue["atoms"]
    )
    if [row[0] for row in rows] != list(range(atoms)):
        raise ValueError(f"it describes {messages.counted(len(rows), 'atom')}, and the frames hold {atoms:,}")
    _, names, resnames, elements, resids, resnums = zip(*rows, strict=True)
    chains = [
        chain.get("chain_id") or str(place)
        for place, chain in enumerate(described["chains"], 1)
        for _ in chain["residues"]
    ]
    return {
        "numbering": lambda: Numbering(chains=np.array(chains, object)[np.array(resids) - 1]),
        "names": np.array(names, str),
        "resnames": np.array(resnames, str),
        "elements": np.array(elements, str),
        "resids": np.array(resids, np.int64),
        "resnums": np.array(resnums, np.int64),
        "bonds": _pairs([bond[:2] for bond in described.get("bonds", [])], atoms),
    }


def _pairs(pairs: Any, atoms: int) -> Ints:
    rows = np.array(pairs, np.int64).reshape(-1, 2)
    if ((rows < 0) | (rows >= atoms)).any():
        raise ValueError("it joins atoms that the file does not have")
    return rows
