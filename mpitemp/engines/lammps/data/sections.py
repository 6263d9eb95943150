"""A LAMMPS data file's text, as a header and tables."""

import io
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.engines.lammps.data.source import TITLE, DataSource
from mpitemp.errors import MpitempError, warn

_HEADING = re.compile(rf"\n{TITLE}(?=\n|\Z)")
_HEADER_LINE = re.compile(r"((?:[-+.\d]\S*\s+)+)([A-Za-z].*)")
_ROW = re.compile(r"^[ \t]*([^#\s][^#\n]*)", re.MULTILINE)
_ATOM_COUNT = re.compile(r"\n[ \t]*\d+[ \t]+atoms[ \t]*(#.*)?$", re.MULTILINE)
_NOTHING_LEFT = "The file is cut short or damaged; write it again."


def is_data_file(start: str) -> bool:
    """Whether a file's first lines are a data file's header. Logs and molecule templates also count their atoms."""
    heading = _HEADING.search(start)
    header = start[: heading.start()] if heading else start
    return bool(_ATOM_COUNT.search(header)) and bool(re.search(r"\d[ \t]+(atom[ \t]+types|xlo|avec)\b", header))


@dataclass(frozen=True)
class Section:
    file: str
    title: str
    comment: str
    source: DataSource
    span: tuple[int, int]
    line: int
    """The line at whose end the span starts."""

    @cached_property
    def text(self) -> str:
        return self.source.text(*self.span)

    @property
    def width(self) -> int:
        first = _ROW.search(self.source.text(self.span[0], min(self.span[1], self.span[0] + (1 << 16))))
        return len(first[1].split()) if first else 0

    def error(self, problem: str, row: int | None = None, remedy: str = "") -> MpitempError:
        line = self.line
        if row is not None:
            start = next((found.start() for n, found in enumerate(_ROW.finditer(self.text)) if n == row), 0)
            line += self.text.count("\n", 0, start)
        return MpitempError(f"{self.file}, line {line} ({self.title}): {problem}.", remedy)

    def require(self, good: Array, problem: str) -> None:
        """`good` has a row for each of the section's."""
        if not good.all():
            raise self.error(problem, int(np.argwhere(~good)[0, 0]))

    def table(
        self,
        columns: Mapping[str, type],
        rows: int,
        labels: Mapping[str, int] | None = None,
        unused: Collection[str] = (),
    ) -> dict[str, Array]:
        """Exactly `rows` rows of these columns. `labels` may stand for the numbers in the column `type`."""
        found = self.source.plain_table(self.span, columns, rows, unused) or self._any_table(columns, rows, labels)
        for name, values in found.items():
            if columns[name] is np.float64:
                self.require(np.isfinite(values), f"{name} is not a finite number")
        return found

    def _any_table(self, columns: Mapping[str, type], rows: int, labels: Mapping[str, int] | None) -> dict[str, Array]:
        kinds = {**columns, "type": object} if labels else columns
        try:
            with warnings.catch_warnings(action="ignore"):
                warnings.simplefilter("error", DeprecationWarning)  # Or old NumPy rounds what is no integer.
                table = np.loadtxt(io.StringIO(self.text), dtype=list(kinds.items()), ndmin=1)
        except (ValueError, OverflowError):
            raise self._first_bad_row(kinds) from None
        if len(table) != rows:
            raise self.error(f"the header promises {rows} rows, and there are {len(table)}", remedy=_NOTHING_LEFT)
        found = {name: table[name] for name in columns}
        if labels:
            found["type"] = _type_numbers(found["type"], labels)
        return found

    def _first_bad_row(self, columns: Mapping[str, type]) -> MpitempError:
        for row, found in enumerate(_ROW.finditer(self.text)):
            words = found[1].split()
            if len(words) != len(columns):
                return self.error(f"expected {len(columns)} values ({' '.join(columns)}), found {len(words)}", row)
            for word, (name, kind) in zip(words, columns.items(), strict=True):
                try:
                    if kind is not object:
                        kind(word)
                except (ValueError, OverflowError):
                    return self.error(f"{word[:40]!r} is not a valid {name}", row)
        return self.error("the section is not a table of numbers")


def _type_numbers(words: Array, labels: Mapping[str, int]) -> Ints:
    """0, which is no type, for an unknown label."""
    numbers = {word: int(word) if re.fullmatch(r"[0-9]{1,18}", word) else labels.get(word, 0) for word in set(words)}
    return np.fromiter(map(numbers.__getitem__, words), np.int64, len(words))


class DataText:
    def __init__(self, path: Path) -> None:
        self.name, source = str(path), DataSource.of(path)
        ends = [*(title.start for title in source.titles), source.size]
        self.first_line, *lines = source.text(0, ends[0]).split("\n")
        self.header: dict[str, Sequence[str]] = {}
        for line in lines:
            if found := _HEADER_LINE.fullmatch(line.partition("#")[0].strip()[:1000]):
                self.header[" ".join(found[2].split())] = found[1].split()
        self.sections: dict[str, Section] = {}
        for title, end in zip(source.titles, ends[1:], strict=True):
            start, line_number = title.end, title.line
            # LAMMPS skips the line under a title, whatever it holds. A row there is kept if the count needs it.
            under = source.text(start, title.under_end).partition("#")[0].split()
            if under and not self._needs_every_row(title.name, source.text(start, end)):
                start, line_number = title.under_end, line_number + 1
            section = Section(self.name, title.name, title.comment, source, (start, max(start, end)), line_number)
            if title.name in self.sections and title.name in ("Atoms", "Masses", "Bonds", "Angles"):
                raise section.error("the section appears twice")
            self.sections[title.name] = section
        last = source.titles[-1].name if source.titles else ""
        if last in ("Atoms", "Masses", "Bonds", "Angles", "Ellipsoids", "Lines", "Triangles"):
            self._check_last_line(source.text(max(source.size - 4096, 0), source.size))

    def _needs_every_row(self, title: str, text: str) -> bool:
        keyword = "atom types" if title == "Masses" else title.lower().replace("type labels", "types")
        return keyword in self.header and sum(1 for _ in _ROW.finditer(text)) <= self.count(keyword)

    def _check_last_line(self, text: str) -> None:
        """A file cut inside its final number still parses. People leave out the last newline; LAMMPS never does."""
        last = text[text.rfind("\n") + 1 :]
        if last and "#" not in last and not last[-1].isspace():
            problem = f"{self.name} ends in the middle of a line, so its last number may be cut short."
            if "via write_data" in self.first_line:
                raise MpitempError(problem, "If the line is whole, end it with a newline.")
            warn(problem, "If the line is whole, end it with a newline.")

    def count(self, keyword: str) -> int:
        words = self.header.get(keyword, ["0"])
        if len(words) != 1 or not re.fullmatch(r"\+?[0-9]{1,18}", words[0]):
            raise MpitempError(f"{self.name}: {' '.join(words)[:40]!r} in the header is not a number of {keyword}.")
        return int(words[0])

    def numbers(self, keyword: str, default: Sequence[float]) -> list[float]:
        try:
            values = [float(word) for word in self.header.get(keyword, ())] or list(default)
        except ValueError:
            values = []
        if len(values) != len(default) or not (np.abs(values) < 1e100).all():
            raise MpitempError(f"{self.name}: the header's {keyword!r} line needs {len(default)} numbers.")
        return values

    def promised(self, title: str) -> Section | None:
        """The section that the header's count of the same name calls for; None if that is 0."""
        rows, section = self.count(title.lower()), self.sections.get(title)
        if rows and section is None:
            raise MpitempError(f"{self.name} has {rows} {title.lower()} but no {title} section.", _NOTHING_LEFT)
        if not rows and section is not None and section.width:
            raise section.error(f"the header counts no {title.lower()}")
        return section if rows else None

    def labels(self, kind: str) -> dict[str, int]:
        """Type numbers by label, for "atom", "bond" or "angle"."""
        section = self.sections.get(f"{kind.title()} Type Labels")
        if section is None:
            return {}
        table = section.table({"type": np.int64, "label": object}, self.count(f"{kind} types"))
        return dict(zip(table["label"].tolist(), table["type"].tolist(), strict=True))

    def typed_table(self, section: Section, columns: Mapping[str, type], rows: int, kind: str) -> dict[str, Array]:
        """A table whose `type` column holds numbers or labels of this kind of type."""
        unused = columns.keys() & ({"q", "mux", "muy", "muz"} if kind == "atom" else {"id"})
        table, types = section.table(columns, rows, self.labels(kind), unused), self.count(f"{kind} types")
        section.require(
            (table["type"] >= 1) & (table["type"] <= types), f"the type is not one of the header's {types} {kind} types"
        )
        return table
