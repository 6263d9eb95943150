"""Opening H5MD: which particle groups to read, their box and their units."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import h5py
import numpy as np

from mpitemp.atom_types import type_code
from mpitemp.errors import MpitempError, note, warn
from mpitemp.readers import messages
from mpitemp.readers.hdf5 import ase_atoms, endings, gromacs, writers
from mpitemp.readers.hdf5.boxes import MISSING, StoredBox
from mpitemp.readers.hdf5.h5md_elements import Element, Elements
from mpitemp.readers.hdf5.library import attribute_value, member, texts
from mpitemp.readers.hdf5.overlap import refuse_unless_separate
from mpitemp.readers.hdf5.particle_group import ParticleGroup, read_group
from mpitemp.readers.hdf5.particles import ParticleField
from mpitemp.readers.hdf5.reader import Hdf5Reader, storage_costs
from mpitemp.readers.hdf5.tables import Hdf5File, MemoryTable
from mpitemp.readers.hdf5.unit_names import Quantity, in_si, is_reduced
from mpitemp.readers.protocol import Field, ReadOptions, TrajectoryInfo

_PLAIN_FIELDS: tuple[Field, ...] = ("velocity", "position", "id", "type", "mass")


def recognises(file: h5py.File) -> bool:
    return "h5md" in file or isinstance(member(file, "particles"), h5py.Group)


def open_trajectory(root: h5py.File, source: Hdf5File, options: ReadOptions) -> Hdf5Reader:
    writer = writers.writer_of(root)
    file = Elements(source, writer)
    nodes = _group_nodes(root, file, options)
    stored = "; ".join(f"particles/{name}: {' '.join(node) or 'nothing'}" for name, node in nodes.items())
    groups = _read_groups(file, nodes, options, stored or "no particle groups")
    first = groups[0]
    type_names = _combine(source, groups) if len(groups) > 1 else {}
    find_topology: Any = dict
    if len(groups) == 1 and gromacs.has_topology(root):
        gromacs.add_masses(root, first, source)
        find_topology = partial(gromacs.topology, source, first.particles.atoms)
    elif len(groups) == 1 and writer.from_ase:
        ase_atoms.add_masses_for_momenta(first, source)
        type_names = ase_atoms.name_types(first.particles, len(first.rows))
        find_topology = partial(ase_atoms.topology, first.particles, len(first.rows))
    if "type" in first.elements:
        type_names |= {
            code: name for name, code in (h5py.check_enum_dtype(first.elements["type"].value.dtype) or {}).items()
        }
    box, length_unit = _box(file, first)
    fields, rewrapped = _fields(file, groups, box)
    atoms = sum(group.particles.atoms for group in groups)
    sizes = ", ".join(f"{group.particles.name} ({group.particles.atoms:,})" for group in groups)
    contents = TrajectoryInfo(
        name=str(source.path),
        paths=(str(source.path),),
        format="H5MD",
        fields=fields,
        atoms=np.full(len(first.rows), atoms),
        steps=first.steps,
        times=first.times,
        **storage_costs(max(groups, key=lambda group: group.particles.atoms).table),
        velocity_unit=options.velocity_unit or _velocity_unit(file, first),
        length_unit=length_unit,
        time_unit=_unit(file, first.elements[first.lead].time_unit, "time"),
        mass_unit=_mass_unit(file, first),
        dimension=2 if first.table.shape[2] == 2 else None,
        type_names=type_names,
        rewrapped=rewrapped,
        engine=writer.name.partition(" ")[0].lower(),
        half_step=writer.half_step,
        stored=stored,
        details=(
            f"written by {writer.name or 'an unnamed program'}",
            f"particle groups: {sizes}",
            *(line for group in groups for line in group.details),
        ),
    )
    return Hdf5Reader(contents, source, [group.particles for group in groups], box, find_topology)


def _group_nodes(root: h5py.File, file: Elements, options: ReadOptions) -> dict[str, h5py.Group]:
    particles = member(root, "particles")
    members = {name: particles[name] for name in particles} if isinstance(particles, h5py.Group) else {}
    nodes = {name: node for name, node in members.items() if isinstance(node, h5py.Group)}
    if options.particles is None:
        return nodes
    if options.particles not in nodes:
        raise MpitempError(
            f"{file.source.path} has no particle group {options.particles!r}.",
            f"Its groups are: {messages.listed(list(nodes)) or 'none'}.",
        )
    return {options.particles: nodes[options.particles]}


def _read_groups(
    file: Elements, nodes: dict[str, h5py.Group], options: ReadOptions, stored: str
) -> list[ParticleGroup]:
    path = file.source.path
    leads = {name: lead for name, node in nodes.items() if (lead := _lead(file, node, options))}
    if not leads and options.positions_only:
        raise messages.no_positions(path, stored)
    if not leads:
        raise messages.no_velocities(path, stored, file.writer.how_to_write)
    groups = [read_group(file, nodes[name], name, lead) for name, lead in leads.items()]
    groups = [group for group in groups if group.particles.atoms]
    if others := [name for name in nodes if name not in leads]:
        kind = "positions" if options.positions_only else "velocities"
        warn(f"{path}: particle groups without {kind} are left out: {messages.listed(others)}.")
    frames = min((len(group.rows) for group in groups), default=0)
    if not frames:
        raise messages.no_whole_frame(path)
    for group in groups:
        if len(group.rows) == frames + 1 and frames > 1:
            group.keep(frames)
    endings.warn_of_dropped(path, max(group.dropped for group in groups), frames)
    return groups


def _lead(file: Elements, node: h5py.Group, options: ReadOptions) -> str | None:
    if options.positions_only:
        return "position" if "position" in node else None
    if "velocity" in node:
        return "velocity"
    return "momentum" if "momentum" in node and ("mass" in node or file.writer.from_ase) else None


def _combine(source: Hdf5File, groups: Sequence[ParticleGroup]) -> dict[int, str]:
    """Make several groups into one system. Returns the names that stand in for missing species."""
    if not refuse_unless_separate(source.path, groups) and all("id" in group.particles.columns for group in groups):
        groups[0].details.append("not used: id, as the groups number their particles separately")
        groups[0].elements.pop("id")
    names = {}
    for group in groups:
        particles = group.particles
        if "species" not in group.node:
            names[type_code(particles.name)] = particles.name
            table = MemoryTable.of(source, "type", np.array(type_code(particles.name)), particles.atoms)
            particles.columns["type"] = ParticleField(table, None)
            group.details.append(f"particles/{particles.name} has no species, so its type is {particles.name}")
    for key in ("position", "id", "mass"):
        lacking = [group.particles.name for group in groups if key not in group.particles.columns]
        if 0 < len(lacking) < len(groups):
            groups[0].details.append(f"not used: {key}, which is missing from {messages.listed(lacking)}")
    return names


def _fields(file: Elements, groups: Sequence[ParticleGroup], box: StoredBox | None) -> tuple[frozenset[Field], bool]:
    """What every group offers, and whether positions must be put back in the box."""
    shared = set.intersection(*(set(group.particles.columns) for group in groups))
    fields = {field for field in _PLAIN_FIELDS if field in shared}
    if "id" not in groups[0].elements:
        fields.discard("id")
    if groups[0].lead == "momentum":
        if "mass" not in shared:
            raise MpitempError(
                f"{file.source.path} holds momenta, but not the masses that turn them into velocities.",
                "Have the engine write velocities, or the mass of every particle.",
            )
        fields.add("velocity")
    frames = np.arange(len(groups[0].rows))
    boxed = box is not None and box.covers(frames) and box.read(frames[:1]) is not None
    rewrapped = boxed and "position" in shared and "image" not in shared and file.writer.centred_and_unwrapped
    if rewrapped or (boxed and {"position", "image"} <= shared):
        fields.add("unwrapped")
    return frozenset(fields), rewrapped


def _box(file: Elements, group: ParticleGroup) -> tuple[StoredBox | None, float | None]:
    """The box, and the unit of length."""
    node, dimension = member(group.node, "box"), group.table.shape[2]
    edges, corner, position = file.find(node, "edges"), file.find(node, "offset"), file.find(group.node, "position")
    box_unit = None if edges is None else _unit(file, edges.unit, "length")
    unit = (None if position is None else _unit(file, position.unit, "length")) or box_unit
    unit = unit or (writers.ASE_LENGTH if file.writer.from_ase else None)
    if edges is None or edges.row_shape not in ((dimension,), (dimension, dimension)):
        return None, unit
    boundary = texts(attribute_value(node, "boundary", "periodic"))
    words = (boundary * 3 if len(boundary) == 1 else [*boundary, *["periodic"] * 3])[:3]
    x, y, z = (word == "periodic" for word in words)
    box = StoredBox(
        _box_column(group, edges),
        (x, y, z),
        corner=_box_column(group, corner) if corner is not None and corner.row_shape == (dimension,) else None,
        centred=file.writer.centred_and_unwrapped,
        scale=box_unit / unit if box_unit and unit else 1.0,
    )
    return box, unit


def _box_column(group: ParticleGroup, element: Element) -> ParticleField:
    if element.group is None:
        return ParticleField(element.table, None)
    rows = element.rows_at(group.steps)
    lacking = int((rows == MISSING).sum())
    if lacking and element.rows > 1 and element.never_changes():
        return ParticleField(element.table, None)
    if lacking:
        frames = messages.counted(len(rows), "frame")
        group.details.append(f"{element.group.name} is missing from {lacking:,} of {frames}")
    return ParticleField(element.table, group.rows if np.array_equal(rows, group.rows) else rows)


def _unit(file: Elements, label: str, quantity: Quantity) -> float | None:
    size = in_si(label, quantity)
    if size is None and not is_reduced(label):
        warn(f"{file.source.path}: {label!r} is not a unit of {quantity} that mpitemp knows, so it is ignored.")
    return size


def _velocity_unit(file: Elements, group: ParticleGroup) -> float | None:
    label = group.elements[group.lead].unit
    if group.lead == "position":
        return None
    if file.writer.from_ase and label in writers.ASE_MISLABELS:
        if label:
            note(
                f"{file.source.path}: ZnH5MD labels the {group.lead} {label!r}, but stores it in ASE's own unit. "
                "Velocities are read as Å per 10.1805 fs; --velocity-unit overrides that."
            )
        return writers.ASE_VELOCITY
    if group.lead == "velocity":
        return _unit(file, label, "velocity")
    momentum, mass = _unit(file, label, "momentum"), _mass_unit(file, group)
    return momentum / mass if momentum and mass else None


def _mass_unit(file: Elements, group: ParticleGroup) -> float | None:
    if "mass" not in group.particles.columns:
        return None
    label = group.elements["mass"].unit if "mass" in group.elements else ""
    return _unit(file, label, "mass") if label else file.writer.mass_unit
