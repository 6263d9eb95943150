"""Opening H5MD: which particle groups to read, their box and their units."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import h5py
import numpy as np

from mpitemp.atom_types import type_code
from mpitemp.errors import MpitempError, note, warn
from mpitemp.readers import messages
from mpitemp.readers.hdf5 import ase_atoms, endings, gromacs, observables, writers
from mpitemp.readers.hdf5.boxes import MISSING, StoredBox
from mpitemp.readers.hdf5.h5md_elements import Element, Elements
from mpitemp.readers.hdf5.heaps import own_name
from mpitemp.readers.hdf5.library import FAILURES, attribute_value, member, texts
from mpitemp.readers.hdf5.overlap import refuse_unless_separate
from mpitemp.readers.hdf5.particle_group import ParticleGroup, read_group
from mpitemp.readers.hdf5.particles import ParticleField
from mpitemp.readers.hdf5.reader import Hdf5Reader, storage_costs
from mpitemp.readers.hdf5.tables import Hdf5File, MemoryTable
from mpitemp.readers.hdf5.unit_names import Quantity, in_si, is_reduced
from mpitemp.readers.momenta import MassesByType
from mpitemp.readers.protocol import Field, ReadOptions, TrajectoryInfo
from mpitemp.spelling import option

_PLAIN_FIELDS: tuple[Field, ...] = ("velocity", "position", "id", "type", "mass")
_DEEPEST_ROOT = 6


def find_root(file: h5py.File, options: ReadOptions) -> tuple[h5py.Group, ReadOptions] | None:
    """The H5MD root, which may be any group. Where there are several, --particles begins with the path of one."""
    roots, asked = _roots(file), (options.particles or "").strip("/")
    for path, root in roots.items():
        if path and f"{asked}/".startswith(f"{path}/"):
            name = asked.removeprefix(path).lstrip("/").removeprefix("particles/")
            if name or len(roots) > 1 or f"particles/{asked}" not in root:
                return root, replace(options, particles=name or None)
    if len(roots) > 1:
        example = next(iter(roots))
        raise MpitempError(
            f"{file.filename} holds {len(roots)} H5MD trajectories: {messages.listed(list(roots))}.",
            f"Choose one with {option('particles', example)}, or one of its groups with {example}/GROUP.",
        )
    return (next(iter(roots.values())), options) if roots else None


def _roots(file: h5py.File) -> dict[str, h5py.Group]:
    roots, waiting, seen = {}, [("", file["/"])], set()
    while waiting:
        path, group = waiting.pop()
        if isinstance(member(group, "particles"), h5py.Group) or ("h5md" in group and "h5md/particles" not in group):
            roots[path] = group
            continue
        if path.count("/") < _DEEPEST_ROOT:
            for name in reversed(list(group)):
                if isinstance(node := group.get(name), h5py.Group) and node.id not in seen:
                    seen.add(node.id)
                    waiting.append((f"{path}/{name}".lstrip("/"), node))
    return roots


def open_trajectory(root: h5py.Group, source: Hdf5File, options: ReadOptions) -> Hdf5Reader:
    writer = writers.writer_of(root)
    file = Elements(source, writer)
    nodes = _group_nodes(root, file, options)
    stored = "; ".join(f"particles/{name}: {' '.join(node) or 'nothing'}" for name, node in nodes.items())
    groups = _read_groups(file, nodes, options, stored or "no particle groups")
    first = groups[0]
    extras = _add_what_the_writer_implies(root, file, groups, options)
    box, length_unit = _box(file, first)
    velocity_unit, mass_unit = options.velocity_unit or _velocity_unit(file, first), _mass_unit(file, first)
    if velocity_unit and not mass_unit and first.lead != "momentum":
        _forget_unknown_masses(file, groups)
    fields, rewrapped = _fields(file, groups, box)
    atoms = sum(group.particles.atoms for group in groups)
    contents = TrajectoryInfo(
        name=str(source.path),
        paths=(str(source.path),),
        format="H5MD",
        fields=fields,
        atoms=np.full(len(first.rows), atoms),
        steps=first.steps,
        times=first.times,
        **storage_costs(max(groups, key=lambda group: group.particles.atoms).table),
        velocity_unit=velocity_unit,
        length_unit=length_unit,
        time_unit=_unit(file, first.elements[first.lead].time_unit, "time"),
        mass_unit=mass_unit,
        dimension=2 if first.table.shape[2] == 2 else None,
        type_names=extras.type_names | _enumerated_types(first),
        rewrapped=rewrapped,
        engine=writer.engine,
        half_step=writer.half_step,
        stored=stored,
        momenta=extras.momenta,
        description=_description(file, groups),
    )
    everything = len(groups) == len(member(root, "particles"))
    reported = observables.reported(file, root, groups, everything, physical=velocity_unit is not None)
    particles = [group.particles for group in groups]
    reader = Hdf5Reader(contents, source, particles, box, extras.find_topology, partial(tuple, reported))
    if extras.momenta:
        ase_atoms.tell_of_masses(reader, options)
    return reader


class _Extras(NamedTuple):
    """What a file says of its particles besides their elements."""

    type_names: dict[int, str]
    find_topology: Callable[[], dict[str, Any]] = dict
    momenta: Literal["", "alone", "with masses"] = ""


def _add_what_the_writer_implies(
    root: h5py.Group, file: Elements, groups: Sequence[ParticleGroup], options: ReadOptions
) -> _Extras:
    """Give the groups the types and masses that follow from their names, GROMACS's topology or ASE's elements."""
    source, first = file.source, groups[0]
    if len(groups) > 1:
        return _Extras(_combine(source, groups))
    if gromacs.has_topology(root):
        gromacs.add_masses(root, first, source)
        holder = source.other(root.file.filename)
        return _Extras({}, partial(gromacs.topology, holder, own_name(root), first.particles.atoms))
    if not file.writer.from_ase:
        return _Extras({})
    type_names = ase_atoms.name_types(first.particles, len(first.rows))
    if first.lead != "momentum":
        return _Extras(type_names)
    if "mass" in first.node:
        return _Extras(type_names, momenta="with masses")
    if "type" in first.particles.columns:
        first.particles.masses_by_type = MassesByType(*options.masses)
    return _Extras(type_names, momenta="alone")


def _enumerated_types(group: ParticleGroup) -> dict[int, str]:
    """The names of the species, if they are stored as an HDF5 enumeration."""
    if "type" not in group.elements:
        return {}
    codes = h5py.check_enum_dtype(group.elements["type"].value.dtype) or {}
    return {code: name for name, code in codes.items()}


def _description(file: Elements, groups: Sequence[ParticleGroup]) -> tuple[str, ...]:
    sizes = ", ".join(f"{group.particles.name} ({group.particles.atoms:,})" for group in groups)
    return (
        f"written by {file.writer.name or 'an unnamed program'}",
        f"particle groups: {sizes}",
        *(line for group in groups for line in group.details),
        *file.unused,
    )


def _group_nodes(root: h5py.Group, file: Elements, options: ReadOptions) -> dict[str, h5py.Group]:
    particles = member(root, "particles")
    names = list(particles) if isinstance(particles, h5py.Group) else []
    members = {name: member(particles, name) for name in names if options.particles in (None, name)}
    nodes = {name: node for name, node in members.items() if isinstance(node, h5py.Group)}
    if options.particles is not None and not nodes:
        raise MpitempError(
            f"{file.source.path} has no particle group {options.particles!r}.",
            f"Its groups are: {messages.listed(names) or 'none'}.",
        )
    return nodes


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
    _level_endings(path, groups)
    return groups


def _level_endings(path: Path, groups: Sequence[ParticleGroup]) -> None:
    """Drop a last frame that only some of the groups have, and warn of all the frames that were dropped."""
    frames = min((len(group.rows) for group in groups), default=0)
    if not frames:
        raise messages.no_whole_frame(path)
    for group in groups:
        if len(group.rows) == frames + 1 and frames > 1:
            group.keep(frames)
    endings.warn_of_dropped(path, max(group.dropped for group in groups), frames)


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
    shared = set.intersection(*(group.particles.names for group in groups))
    fields = set(_PLAIN_FIELDS) & shared
    if "id" not in groups[0].elements:
        fields.discard("id")
    if groups[0].lead == "momentum":
        if "mass" not in shared:
            raise MpitempError(
                f"{file.source.path} holds momenta, but not the masses that turn them into velocities.",
                "Have the engine write velocities, or the mass of every particle.",
            )
        fields.add("velocity")
    boxed = _has_box_throughout(groups[0], box)
    unwrapped = "position" in shared and "image" not in shared and file.writer.centred_and_unwrapped
    rewrapped = boxed and unwrapped
    if unwrapped and not boxed and groups[0].lead != "position":
        fields.discard("position")
        file.unused.append("not used: position, as there is no box to fold it into")
    if rewrapped or (boxed and {"position", "image"} <= shared):
        fields.add("unwrapped")
    return frozenset(fields), rewrapped


def _has_box_throughout(group: ParticleGroup, box: StoredBox | None) -> bool:
    if box is None:
        return False
    frames = np.arange(len(group.rows))
    return box.covers(frames) and box.read(frames[:1]) is not None


def _box(file: Elements, group: ParticleGroup) -> tuple[StoredBox | None, float | None]:
    """The box, and the unit of length."""
    position = group.elements.get("position")
    unit = None if position is None else _unit(file, position.unit, "length")
    usual = writers.ASE_LENGTH if file.writer.from_ase else None
    try:
        node = member(group.node, "box")
        edges = file.find(node, "edges")
        box_unit = None if edges is None else _unit(file, edges.unit, "length")
        unit = unit or box_unit
        scale = box_unit / unit if box_unit and unit else 1
        box = None if edges is None else _stored_box(file, group, node, edges, scale)
        if box is not None:
            box.read(np.zeros(1, np.int64))
    except (MpitempError, *FAILURES) as error:
        group.details.append(f"not used: {file.fault(error, f'{group.node.name}/box')}")
        box = None
    return box, unit or usual


def _stored_box(
    file: Elements, group: ParticleGroup, node: h5py.Group, edges: Element, scale: float
) -> StoredBox | None:
    dimension, corner = group.table.shape[2], file.find(node, "offset")
    if edges.row_shape not in ((dimension,), (dimension, dimension)):
        return None
    boundary = texts(attribute_value(node, "boundary", "periodic"))
    words = (boundary * 3 if len(boundary) == 1 else [*boundary, *["periodic"] * 3])[:3]
    x, y, z = (word == "periodic" for word in words)
    return StoredBox(
        _box_column(group, edges),
        (x, y, z),
        corner=_box_column(group, corner) if corner is not None and corner.row_shape == (dimension,) else None,
        centred=file.writer.centred_and_unwrapped,
        scale=scale,
    )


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
                f"Velocities are read as Å per 10.1805 fs; {option('velocity_unit')} overrides that."
            )
        return writers.ASE_VELOCITY
    if group.lead == "velocity":
        return _unit(file, label, "velocity")
    momentum, mass = _unit(file, label, "momentum"), _mass_unit(file, group)
    if momentum and not mass and "mass" in group.particles.columns:
        raise MpitempError(
            f"{file.source.path} states the unit of its momenta, but no known unit for the masses that divide them.",
            f"Give {option('velocity_unit')} the worth of a stored momentum over a stored mass, or give the masses "
            f"a unit.",
        )
    return momentum / mass if momentum and mass else None


def _forget_unknown_masses(file: Elements, groups: Sequence[ParticleGroup]) -> None:
    """Drop masses whose unit is named but unknown.

    Beside velocities in a known unit, such masses cannot be in the unit of any style.
    """
    for group in groups:
        if "mass" in group.elements and not is_reduced(label := group.elements["mass"].unit):
            del group.elements["mass"], group.particles.columns["mass"]
            file.unused.append(f"not used: {group.node.name}/mass, as the unit {label!r} is unknown")


def _mass_unit(file: Elements, group: ParticleGroup) -> float | None:
    if "mass" not in group.particles.names:
        return None
    label = group.elements["mass"].unit if "mass" in group.elements else ""
    return _unit(file, label, "mass") if label else file.writer.mass_unit
