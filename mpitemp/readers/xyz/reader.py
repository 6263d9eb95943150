"""The Reader for one XYZ file. A row is its atom, so shards are cut between rows, which the index finds."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask, widened
from mpitemp.atom_types import type_code
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError
from mpitemp.model.elements import topology_of_types
from mpitemp.model.reported import Reported
from mpitemp.model.topology import Topology
from mpitemp.readers import messages, momenta
from mpitemp.readers.atomic_numbers import element_names
from mpitemp.readers.cells import boxes_if_real, cell_vectors, cosines_of
from mpitemp.readers.combine.chain import start_of_excerpt
from mpitemp.readers.protocol import WHOLE, Batch, Field, Reader, Shard, TrajectoryInfo
from mpitemp.readers.text.records import SHARE, ColumnSet, Conversion, Tilt
from mpitemp.readers.text.rows import Rows, explain, read_shares
from mpitemp.readers.xyz.columns import XyzColumns
from mpitemp.readers.xyz.index import XyzIndex

_TRUE, _FALSE = ([*map(type_code, words.split())] for words in ("T True true TRUE 1", "F False false FALSE 0"))
_NAME_BYTES, _MOST_NAMES = 64, 1000
_MASK_CHANGES = "move_mask is not that of the first frame; put each stretch of the run in a file of its own"


@dataclass
class XyzReader(Reader):
    contents: TrajectoryInfo
    index: XyzIndex
    """The index, whose headers are those of the frames on offer. The next three arrays are for those frames too."""
    numbers: Ints
    ends: Ints
    layout_of: Ints
    layouts: Sequence[XyzColumns]
    masses_by_type: momenta.MassesByType
    held: Mask | None = None
    """(atoms, 3): the first frame's move_mask, inverted. Every frame must have the same."""

    def read(self, frames: Ints, shard: Shard, fields: Iterable[Field]) -> Batch:
        atoms = self.contents.atoms[frames]
        edges = shard.rows(int(atoms[0])) if self.contents.tiled else shard.of(atoms)
        start, stop = (np.broadcast_to(edge, atoms.shape) for edge in edges)
        width, fields = int((stop - start).max()), list(fields)
        batch, parts = Batch({}), []
        changes = np.flatnonzero(np.diff(self.layout_of[frames])) + 1
        for first, last in itertools.pairwise([0, *changes.tolist(), len(frames)]):
            run = slice(first, last)
            made, damage, size = self._read_alike(frames[run], start[run], stop[run], fields)
            parts.append({field: widened(array, width) for field, array in made.items()})
            batch.damage |= {first + place: problem for place, problem in damage.items()}
            batch.bytes_read += size
        batch.fields = {f: np.concatenate([part[f] for part in parts]) for f in fields} if parts[1:] else parts[0]
        found = stop - start
        found[list(batch.damage)] = 0
        if found.min() < width:
            batch.present = np.arange(width) < found[:, None]
            for array in batch.fields.values():
                array[~batch.present] = 0
        if not self.contents.tiled:
            batch.rows_found = stop - start
        return batch

    def _read_alike(
        self, frames: Ints, start: Ints, stop: Ints, fields: list[Field]
    ) -> tuple[dict[Field, Array], dict[int, str], int]:
        layout = self.layouts[self.layout_of[frames[0]]]
        sets, wanted = layout.sets, _with_their_sources(fields, layout)
        rows = self._rows(frames, start, stop, [sets[name] for name in sorted(wanted & sets.keys())])
        values = {name: rows.arrays[sets[name]] for name in wanted & sets.keys()}
        values |= {name: values[name][..., 0] for name in values.keys() & {"type", "number", "mass"}}
        if "number" in values:
            values["type"] = momenta.types_of(values["number"])
        if "mass" in wanted and "mass" not in values:
            values["mass"] = self.masses_by_type(values["type"])
        if "momentum" in values:
            values["velocity"] = momenta.velocities(values["momentum"], values["mass"])

        damage = {}
        if "velocity" in wanted and self.held is not None:
            held = self.held[start[0] : start[0] + rows.shares["rows"].max()]
            moves = values.get("moves", np.full((len(frames), 1, 1), _TRUE[0]))
            same = np.where(held, np.isin(moves, _FALSE), np.isin(moves, _TRUE)).all(axis=(1, 2))
            damage = {
                place: f"{self.where(frames[place])}: {_MASK_CHANGES}" for place in np.flatnonzero(~same).tolist()
            }
        for place in np.flatnonzero(rows.shares["problem"] | (rows.shares["rows"] != stop - start)).tolist():
            damage[place] = self._damage(int(frames[place]), rows.shares[place])
        return {field: values[field] for field in fields}, damage, rows.bytes_read

    def _rows(self, frames: Ints, start: Ints, stop: Ints, wanted: Iterable[ColumnSet]) -> Rows:
        headers, shares = self.index.headers[frames], np.zeros(len(frames), SHARE)
        for name, rows in (("start", start), ("stop", stop)):
            shares[name] = np.where(rows == 0, headers["body"], self.ends[frames])
            if (inside := (rows > 0) & (rows < headers["atoms"])).any():
                shares[name][inside] = self.index.offsets(headers[inside], rows[inside])
        shares["body"], shares["end"] = shares["start"], shares["stop"]
        width = len(self.layouts[self.layout_of[frames[0]]].names)
        return read_shares(self.index.source, shares, int((stop - start).max()), width, wanted)

    def _damage(self, frame: int, share: Array) -> str:
        if not share["problem"]:
            return f"{self.where(frame)}: it has a blank line among its rows"
        header = self.index.headers[frame]
        record = {"line": header["lines_before"] + 3, "body": header["body"], "atoms": header["atoms"]}
        position, problem = explain(self.index.source, record, share, self.layouts[self.layout_of[frame]].names)
        return f"{self.where(frame)}, {position}: {problem}"

    def columns_of(self, frame: int, *wanted: ColumnSet) -> list[Array]:
        """The wanted columns of one frame, (rows, components) each, as far as the frame can be read."""
        frames = np.array([frame])
        rows = self._rows(frames, np.zeros(1, np.int64), self.contents.atoms[frames], wanted)
        return [rows.arrays[columns][0] for columns in wanted]

    def type_names(self, frame: int) -> dict[int, str]:
        sets = self.layouts[self.layout_of[frame]].sets
        if "type" not in sets:
            return element_names(*self.columns_of(frame, sets["number"]))
        codes, places = self.columns_of(frame, sets["type"], ColumnSet(sets["type"].numbers, Conversion.PLACE))
        rows = np.sort(np.unique(codes, return_index=True)[1])[:_MOST_NAMES]
        words = (self.index.source.read(int(places[row, 0]), _NAME_BYTES).split()[0] for row in rows)
        named = zip(codes[rows, 0].tolist(), words, strict=True)
        return {code: word.decode(errors="replace") for code, word in named if code < 0}

    def first_held(self) -> Mask:
        atoms, moves = int(self.contents.atoms[0]), self.layouts[self.layout_of[0]].sets.get("moves")
        held = np.zeros((atoms, 3), bool)
        if moves:
            (words,) = self.columns_of(0, moves)
            held[: len(words)] = np.isin(words, _FALSE)
        return held

    def boxes(self, frames: Ints) -> Boxes | None:
        headers = self.index.headers[frames]
        if not len(frames) or (headers["tilt"] == Tilt.ORTHOGONAL).any():
            return None
        vectors, origin = headers["box"][:, :, :3].copy(), headers["box"][:, :, 3].copy()
        if (by_angles := headers["tilt"] == Tilt.RESTRICTED).any():
            vectors[by_angles] = cell_vectors(vectors[by_angles, 0], cosines_of(vectors[by_angles, 1]))
        scale = self.layouts[self.layout_of[frames[0]]].units.cell
        boxes = boxes_if_real(vectors * scale, origin if np.isfinite(origin).all() else None)
        x, y, z = (bool(headers["periodic"][0] >> axis & 1) for axis in range(3))
        return boxes and Boxes(boxes.vectors, boxes.origin, (x, y, z))

    def where(self, frame: int) -> str:
        steps = self.contents.steps
        return messages.place(self.contents.name, self.numbers[frame], None if steps is None else steps[frame])

    def topology(self) -> Topology | None:
        contents = self.contents
        if not (contents.tiled and "type" in contents.fields and contents.length_unit):
            return None
        batch = self.read(np.zeros(1, np.int64), WHOLE, contents.fields & {"type", "mass"})
        for damage in batch.damage.values():
            raise MpitempError(damage, "That frame is needed to set up the analysis.")
        return topology_of_types(
            contents.name,
            batch.fields["type"][0],
            contents.type_names,
            masses=batch.fields["mass"][0] if "mass" in batch.fields else None,
            frozen=None if self.held is None else self.held.astype(np.float64),
        )

    @property
    def potential_energies(self) -> Floats:
        """Each frame's potential energy; NaN for a frame that has none."""
        return self.index.headers["energy"]

    def reported(self) -> Sequence[Reported]:
        """The temperatures in the comment lines, where they are LAMMPS's, which copies them from its thermo output.

        Anyone else's `temperature` may as well be the thermostat's target.
        """
        values = self.index.headers["temperature"]
        if self.contents.length_unit or np.isnan(values).all():
            return ()
        return [Reported("the comment line", "Temperature", "thermo_temp", "temperature", values, 5e-6 * values)]

    def excerpt(self, frames: Ints) -> Reader:
        excerpt = start_of_excerpt(self, frames)
        excerpt.index = replace(self.index, headers=self.index.headers[frames])
        excerpt.numbers, excerpt.ends = self.numbers[frames], self.ends[frames]
        excerpt.layout_of = self.layout_of[frames]
        return excerpt

    def close(self) -> None:
        self.index.source.close()


def _with_their_sources(fields: Iterable[Field], layout: XyzColumns) -> set[str]:
    """The fields, and the stored quantities that they may be worked out from or checked against."""
    sets, wanted = layout.sets, set[str](fields)
    if "momentum" in sets and wanted & {"velocity", "mass"}:
        wanted |= {"mass"} if "mass" in sets else {"mass", "type"}
    if "velocity" in wanted:
        wanted |= {"momentum", "moves"}
    if "type" in wanted and "type" not in sets:
        wanted.add("number")
    return wanted
