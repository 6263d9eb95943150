"""A profile as extended XYZ, for OVITO: a point for each row, and a frame for each window."""

import re
from collections.abc import Iterator

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.results.atom_frames import periodic_sides
from mpitemp.results.csv_format import numbers, pieces
from mpitemp.results.profile import Profile, profile_table

_NOT_PROPERTIES = {"frame", "time", "label", "position", "x", "y", "z", "vx", "vy", "vz"}


def encode(profile: Profile) -> Iterator[bytes]:
    """The file, in pieces of bounded size."""
    values = {
        name: np.asarray(column) for name, column in profile_table(profile).items() if name not in _NOT_PROPERTIES
    }
    columns = [*_points(profile).T, *profile.flow.T, *values.values()]
    properties = "Properties=species:S:1:pos:R:3:velo:R:3" + "".join(f":{name}:R:1" for name in values)
    # A type for each of a million atoms or molecules would swamp a viewer, so numbered labels are a column.
    numbered = profile.by in ("resid", "residue", "mol", "atom")
    if numbered:
        columns.append(_label_numbers(profile))
        properties += f":{profile.by}_number:I:1"
    names = _species(profile) if numbered else profile.label
    count = len(profile.temperature) // profile.shape[0]
    for first in range(0, len(profile.temperature), count):
        comment = [*_cell(profile), properties]
        if profile.frame is not None:
            comment.append(f"Frame={profile.frame[first]}")
        if profile.time is not None:
            comment.append(f"Time={float(profile.time[first])!r}")
        yield f"{count}\n{' '.join(comment)}\n".encode()
        for piece in pieces(count):
            rows = slice(first + piece.start, first + min(piece.stop, count))
            text = re.sub(rb"(?m)(?<=,)(?=,|$)|^(?=,)", b"nan", numbers([column[rows] for column in columns]))
            lines = text.replace(b",", b" ").splitlines(keepends=True)
            words = [b"X"] * len(lines) if names is None else [*map(_word, names[rows])]
            yield b"".join(word + b" " + line for word, line in zip(words, lines, strict=True))


def _species(profile: Profile) -> list[str] | None:
    """The species of each row's atom; None unless the rows are atoms whose species are known."""
    structure = profile.structure
    if profile.by != "atom" or structure is None:
        return None
    known = dict(zip(map(str, structure.ids.tolist()), structure.species.tolist(), strict=True))
    return [known.get(label, "X") for label in profile.label or ()]


def _label_numbers(profile: Profile) -> Ints:
    """Each row's label as a number. A residue's own may not be its alone, so it gets its place among them, from 1."""
    if profile.by != "residue":
        return np.array(profile.label, np.int64)
    labels = profile.label or ()
    places = {label: place for place, label in enumerate(dict.fromkeys(labels), 1)}
    return np.array([places[label] for label in labels], np.int64)


def _points(profile: Profile) -> Floats:
    """A point in space for each row. Shells lie along x at their radii, and rows with no place at their numbers."""
    if profile.points is not None:
        return profile.points
    if profile.coordinates is not None:
        return profile.in_space(profile.coordinates)
    rows = np.arange(len(profile.temperature), dtype=np.float64) % profile.shape[1]
    return profile.in_space((rows if profile.position is None else profile.position)[:, None])


def _cell(profile: Profile) -> list[str]:
    """The words of the comment line that give the box: that of the cells, or that of the frame that gave the points."""
    box = None if profile.structure is None else profile.structure.box
    if profile.box is not None:
        return [f'Lattice="{_numerals(profile.box[:3])}"', f'Origin="{_numerals(profile.box[3])}"']
    if box is None:
        return []
    sides = " ".join("T" if each else "F" for each in periodic_sides(box, profile.provenance.dimension))
    return [f'Lattice="{_numerals(box.vectors)}"', f'Origin="{_numerals(box.corner)}"', f'pbc="{sides}"']


def _numerals(values: Floats) -> str:
    return " ".join(map(repr, values.ravel().tolist()))


def _word(label: str) -> bytes:
    """A label as one word of printable ASCII, which extended XYZ needs for a species."""
    return (re.sub(r"[^!#-~]", "_", label) or "_").encode()
