"""LAMMPS data files."""

import contextlib
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.box import Boxes
from mpitemp.engines.lammps.data.atom_styles import COMMON_STYLES, IMAGE_COLUMNS, INTEGER_COLUMNS, STYLES, columns_of
from mpitemp.engines.lammps.data.sections import DataText, Section
from mpitemp.errors import MpitempError
from mpitemp.model.topology import Topology
from mpitemp.spelling import option

_NO_MOMENT = 1e-7
"""LAMMPS takes a moment of inertia for zero below this fraction of the largest."""
_SHAPES = {"ellipsoidflag": ("Ellipsoids", 7), "lineflag": ("Lines", 4), "triangleflag": ("Triangles", 9)}
"""By the column that flags such a particle: its section, and how many numbers follow the id there."""


def read_data_file(path: Path, atom_style: str | None = None, templates: Sequence[Topology] = ()) -> Topology:
    """Reads a data file, with its atoms in order of id. `templates` hold the bonds under `atom_style template`."""
    data = DataText(path)
    section = data.promised("Atoms")
    if section is None:
        raise MpitempError(f"{path} holds no atoms.", "Use a data file that was written after the atoms were created.")
    atoms = _atoms(data, section, atom_style)
    order = _sort_by_id(atoms, section)
    ids = atoms["id"]

    with np.errstate(over="ignore", invalid="ignore"):
        masses, radii = _masses_and_radii(data, atoms)
    if np.isinf(masses).any():
        raise section.error("the particle's mass is not finite", int(order[np.argmax(np.isinf(masses))]))
    box, positions = _box_and_positions(data, np.column_stack([atoms.pop(axis) for axis in "xyz"]))
    images = np.column_stack([_narrow(atoms.pop(axis)) for axis in IMAGE_COLUMNS]) if "ix" in atoms else None
    bonds, bond_types = _connections(data, "bond", 2, ids)
    angles, angle_types = _connections(data, "angle", 3, ids)
    if templates and "template_index" in atoms:
        bonds, bond_types = _from_templates(templates, atoms, "bond", section)
        angles, angle_types = _from_templates(templates, atoms, "angle", section)
    names = {kind: {n: label for label, n in data.labels(kind).items()} for kind in ("atom", "bond", "angle")}
    return Topology.listing(
        str(path),
        len(ids),
        own_ids=ids,
        types=atoms["type"],
        type_names=names["atom"],
        molecules=atoms.get("mol"),
        masses=masses,
        own_units=True,
        declared_types=data.count("atom types"),
        bonds=bonds,
        bond_types=bond_types,
        bond_type_names=names["bond"],
        angles=angles,
        angle_types=angle_types,
        angle_type_names=names["angle"],
        radii=radii,
        moments=_principal_moments(data, ids),
        positions=positions,
        images=images,
        box=box,
    )


def _sort_by_id(atoms: dict[str, Array], section: Section) -> Ints:
    """Checks the ids, and sorts each column of `atoms` by them. Returns each atom's row in the file."""
    if not atoms["id"].any():  # atom_modify id no
        atoms["id"] = np.arange(1, len(atoms["id"]) + 1)
    section.require(atoms["id"] > 0, "the atom id is not positive")
    order = _order(atoms["id"])
    for name, column in atoms.items():
        atoms[name] = column[order]
    ids = atoms["id"]
    repeats = np.flatnonzero(ids[1:] == ids[:-1])
    if len(repeats):
        raise section.error(f"atom id {ids[repeats[0]]} appears twice", int(order[repeats[0] + 1]))
    return order


def _narrow(values: Array) -> Array:
    """Image flags as 16-bit integers if they fit. They would otherwise take as much memory as the positions."""
    return values.astype(np.int16) if np.abs(values).max() < 2**15 else values


def _order(ids: Ints) -> Ints:
    """The indices that sort the ids. Ids are mostly 1 to N, which need no real sort."""
    if ids.max() == len(ids):
        order = np.full(len(ids), -1)
        order[ids - 1] = np.arange(len(ids))
        if order.min() == 0:
            return order
    return np.argsort(ids, kind="stable")


def _from_templates(
    templates: Sequence[Topology], atoms: dict[str, Array], kind: str, section: Section
) -> tuple[Ints, Ints]:
    """The atoms' rows and the types of each "bond" or "angle" that the templates give.

    The atoms of a molecule have ids that follow each other, in its template's order.
    """
    ends, types, ids = [], [], atoms["id"]
    for number, template in enumerate(templates, 1):
        firsts = ids[(atoms["template_index"] == number) & (atoms["template_atom"] == 1)]
        own = getattr(template, f"{kind}s")
        wanted = (firsts[:, None, None] + own).reshape(-1, own.shape[1])
        ends.append(np.minimum(np.searchsorted(ids, wanted), len(ids) - 1))
        types.append(np.tile(getattr(template, f"{kind}_types"), len(firsts)))
        if (ids[ends[-1]] != wanted).any():
            raise section.error(f"a molecule lacks some atoms of its template, {template.name}")
    return np.concatenate(ends), np.concatenate(types)


def _name_the_style() -> str:
    """The remedy for a file whose atom style is not known."""
    examples = f"{option('atom_style', 'full')} or {option('atom_style', 'hybrid sphere molecular')}"
    return f"Give the simulation's atom_style, as in {examples}."


def _atoms(data: DataText, section: Section, atom_style: str | None) -> dict[str, Array]:
    """The columns of the Atoms section: by the given `atom_style`, or the file's own, or else the one that fits."""
    style = atom_style or section.comment
    columns = columns_of(style)
    if columns is None and atom_style:
        raise MpitempError(
            f"{atom_style!r} is not an atom style that mpitemp reads.",
            f"Give {option('atom_style')} one of {', '.join(STYLES)}, or hybrid followed by its sub-styles.",
        )
    if columns is None and style.startswith("hybrid"):
        raise section.error("the file does not say what its hybrid style is made of", remedy=_name_the_style())
    if columns is None:
        return _atoms_of_unnamed_style(data, section)
    if section.width not in (0, len(columns), len(columns) + 3):
        problem = f"atom style {style} has {len(columns)} columns ({' '.join(columns)}), not {section.width}"
        raise section.error(problem, 0, _name_the_style())
    return _atom_table(data, section, columns)


def _atom_table(data: DataText, section: Section, columns: tuple[str, ...]) -> dict[str, Array]:
    """Reads and checks the Atoms section as these columns, and image flags if its rows are longer."""
    if section.width > len(columns):
        columns += IMAGE_COLUMNS
    kinds: dict[str, type] = {name: np.int64 if name in INTEGER_COLUMNS else np.float64 for name in columns}
    atoms = data.typed_table(section, kinds, data.count("atoms"), "atom")
    for name in {"density", "mass"} & atoms.keys():
        section.require(atoms[name] > 0, f"the {name} is not positive")
    for name in {"diameter", "mol"} & atoms.keys():
        section.require(atoms[name] >= 0, f"the {name} is negative")
    return atoms


def _atoms_of_unnamed_style(data: DataText, section: Section) -> dict[str, Array]:
    """The reading under the only common style with which LAMMPS would accept the file."""
    styles = {}
    for style in COMMON_STYLES:
        columns = columns_of(style)
        if columns and _may_have(columns, data, section):
            styles[style] = columns
    if len(styles) == 1:
        return _atom_table(data, section, *styles.values())
    readings = {}
    for style, columns in styles.items():
        with contextlib.suppress(MpitempError):
            readings[style] = _atom_table(data, section, columns)
    if len(readings) != 1:
        fits = f"fit {' and '.join(readings)} alike" if readings else "fit no common one"
        problem = f"the file names no atom style, and its {section.width} columns {fits}"
        raise section.error(problem, remedy=_name_the_style())
    (atoms,) = readings.values()
    return atoms


def _may_have(columns: tuple[str, ...], data: DataText, section: Section) -> bool:
    """Whether the width of the Atoms section, and the rest of the file, allow a style with these columns."""
    if section.width not in (len(columns), len(columns) + len(IMAGE_COLUMNS)):
        return False
    if "mol" not in columns and data.count("bonds"):
        return False
    if "density" in columns and "Masses" in data.sections:
        return False
    return ("ellipsoidflag" in columns) == ("ellipsoids" in data.header)


def _rows_of(wanted: Array, ids: Ints, section: Section) -> Ints:
    """The index among the sorted `ids` of each id that a section names. All must be there."""
    if ids[-1] == len(ids):
        rows = np.clip(wanted, 1, len(ids)) - 1
    else:
        rows = np.minimum(np.searchsorted(ids, wanted), len(ids) - 1)
    section.require(ids[rows] == wanted, "the row names an atom that is not in the Atoms section")
    return np.asarray(rows, np.int64)


def _connections(data: DataText, kind: str, size: int, ids: Ints) -> tuple[Ints | None, Ints | None]:
    """The atoms' rows and the type of each "bond" or "angle", of `size` atoms. Both are None if there is none."""
    section = data.promised(f"{kind.title()}s")
    if section is None:
        return None, None
    ends = [f"atom{n + 1}" for n in range(size)]
    table = data.typed_table(section, dict.fromkeys(["id", "type", *ends], np.int64), data.count(f"{kind}s"), kind)
    rows = _rows_of(np.column_stack([table.pop(end) for end in ends]), ids, section)
    section.require(rows != np.roll(rows, 1, axis=1), f"the {kind} names one atom twice")
    return rows, table["type"].copy()


def _masses_by_type(data: DataText, types: Ints) -> Floats:
    """Each atom's mass from the Masses section; NaN if there is none."""
    section = data.sections.get("Masses")
    if section is None:
        return np.full(len(types), np.nan)
    table = data.typed_table(section, {"type": np.int64, "mass": np.float64}, data.count("atom types"), "atom")
    section.require(table["mass"] >= 0, "the mass is negative")
    masses = np.full(len(table["mass"]) + 1, np.nan)
    masses[table["type"]] = table["mass"]
    return masses[types]


def _masses_and_radii(data: DataText, atoms: dict[str, Array]) -> tuple[Floats, Floats | None]:
    """Each atom's mass, and its radius if the atom style gives particles a size.

    A point particle's density is its mass. LAMMPS gives spheres and ellipsoids their volume in 2D as well.
    """
    if "mass" in atoms:
        return atoms["mass"], None
    if "density" not in atoms:
        return _masses_by_type(data, atoms["type"]), None
    radii = np.zeros(len(atoms["id"]))
    if "diameter" in atoms:
        radii = atoms["diameter"] / 2
    elif "lineflag" in atoms or "triangleflag" in atoms:  # these styles' other particles are spheres of diameter 1
        radii += 0.5
    sizes = np.where(radii > 0, 4 * np.pi / 3 * radii**3, 1.0)
    for flag in _SHAPES.keys() & atoms.keys():
        title, width = _SHAPES[flag]
        rows = np.zeros(0, np.int64)
        if section := data.promised(title):
            values = [f"value{n + 1}" for n in range(width)]
            table = section.table({"id": np.int64} | dict.fromkeys(values, np.float64), data.count(title.lower()))
            rows = _rows_of(table["id"], atoms["id"], section)
            size, radii[rows] = _size_and_radius(title, np.column_stack([table[value] for value in values]))
            section.require(size > 0, "the particle has no size")
            # Under hybrid sphere ellipsoid, LAMMPS multiplies by both volumes.
            sizes[rows] = size * (sizes[rows] if "diameter" in atoms else 1)
        if not np.array_equal(np.sort(rows), np.flatnonzero(atoms[flag])):
            raise MpitempError(f"{data.name}: the atoms whose {flag} is 1 are not those in the {title} section.")
    return atoms["density"] * sizes, radii


def _size_and_radius(title: str, values: Floats) -> tuple[Floats, Floats]:
    """The volume, length or area, and the radius of a sphere with the same mass and mean moment of inertia."""
    if title == "Ellipsoids":
        axes = values[:, :3] / 2
        return 4 * np.pi / 3 * axes.prod(axis=1), np.sqrt((axes**2).mean(axis=1))
    if title == "Lines":
        lengths = np.linalg.norm(values[:, 2:] - values[:, :2], axis=1)
        return lengths, lengths * np.sqrt(5 / 24)
    corners = values.reshape(-1, 3, 3)
    edges = corners - np.roll(corners, 1, axis=1)
    areas = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2
    return areas, np.sqrt((edges**2).sum(axis=(1, 2)) * 5 / 108)


def _principal_moments(data: DataText, ids: Ints) -> Floats | None:
    """Each body particle's moments of inertia, largest first, as LAMMPS orders its axes. None if there are no bodies.

    A body has its atom's id, two counts, that many integers, and then real values that begin with its inertia.
    """
    section = data.promised("Bodies")
    if section is None:
        return None
    words, at, owners, tensors = re.sub("#.*", "", section.text).split(), 0, [], []
    try:
        for _ in range(data.count("bodies")):
            owner, integers, reals = map(int, words[at : at + 3])
            if integers < 0 or reals < 6:
                raise ValueError
            owners.append(owner)
            tensors.append([float(word) for word in words[at + 3 + integers : at + 9 + integers]])
            at += 3 + integers + reals
        matrices = np.array(tensors)[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
        rows = _rows_of(np.array(owners, np.int64), ids, section)
        if at != len(words) or not np.isfinite(matrices).all():
            raise ValueError
    except (ValueError, IndexError, OverflowError):
        raise section.error(f"it does not hold {data.count('bodies')} bodies, each with its inertia") from None
    moments = np.zeros((len(ids), 3))
    moments[rows] = np.linalg.eigvalsh(matrices)[:, ::-1]
    return np.where(moments < _NO_MOMENT * moments[:, :1], 0.0, moments)


def _box_and_positions(data: DataText, positions: Floats) -> tuple[Boxes, Floats]:
    """The header's box, and the positions in it.

    A general triclinic system is turned about its origin, as LAMMPS turns it, until a lies along x.
    """
    if "avec" in data.header:
        vectors = np.array(
            [data.numbers(f"{name}vec", row) for name, row in zip("abc", np.eye(3).tolist(), strict=True)]
        )
        origin = np.array(data.numbers("abc origin", (0, 0, 0)))
        turn, upper = np.linalg.qr(vectors.T)
        turn = turn * np.sign(np.diag(upper))
        vectors, positions = np.tril(vectors @ turn), origin + (positions - origin) @ turn
    else:
        origin, high = np.array([data.numbers(f"{axis}lo {axis}hi", (-0.5, 0.5)) for axis in "xyz"]).T
        vectors = np.diag(high - origin)
        vectors[[1, 2, 2], [0, 0, 1]] = data.numbers("xy xz yz", (0, 0, 0))
    if not (np.diag(vectors) > 0).all():
        raise MpitempError(f"{data.name}: the box in the header has no volume.")
    return Boxes(vectors[None], origin[None]), positions
