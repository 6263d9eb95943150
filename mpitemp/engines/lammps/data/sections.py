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
from mpitemp.engines.lammps.data.source import TITLE, DataSource, Title
from mpitemp.errors import Doubt, MpitempError, doubt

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
    """One titled section of a data file. Its text is read only when it is needed."""

    file: str
    title: str
    comment: str
    source: DataSource
    span: tuple[int, int]
    """The offsets in the file at which its rows start and end."""
    line: int
    """The line at whose end the span starts."""

    @cached_property
    def text(self) -> str:
        return self.source.text(*self.span)

    @property
    def width(self) -> int:
        """How many values the first row has; 0 if there are no rows."""
        first = _ROW.search(self.source.text(self.span[0], min(self.span[1], self.span[0] + (1 << 16))))
        return len(first[1].split()) if first else 0

    def error(self, problem: str, row: int | None = None, remedy: str = "") -> MpitempError:
        """The error, not yet raised, for a problem in the section, or in the row with this index."""
        line = self.line
        if row is not None:
            start = next((found.start() for n, found in enumerate(_ROW.finditer(self.text)) if n == row), 0)
            line += self.text.count("\n", 0, start)
        return MpitempError(f"{self.file}, line {line} ({self.title}): {problem}.", remedy)

    def require(self, good: Array, problem: str) -> None:
        """Raises the problem for the first of the section's rows in which `good` is not all true."""
        if not good.all():
            raise self.error(problem, int(np.argwhere(~good)[0, 0]))

    def table(
        self,
        columns: Mapping[str, type],
        rows: int,
        labels: Mapping[str, int] | None = None,
        unused: Collection[str] = (),
    ) -> dict[str, Array]:
        """Reads exactly `rows` rows of these columns, each of its own type. Those that are `unused` may be left out.

        `labels` may stand for the numbers in the column `type`.
        """
        found = self.source.plain_table(self.span, columns, rows, unused) or self._any_table(columns, rows, labels)
        for name, values in found.items():
            if columns[name] is np.float64:
                self.require(np.isfinite(values), f"{name} is not a finite number")
        return found

    def _any_table(self, columns: Mapping[str, type], rows: int, labels: Mapping[str, int] | None) -> dict[str, Array]:
        """Reads the table through NumPy, which is slower than the compiled parser but takes labels and comments."""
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
        """The error that says which value kept the table from being read."""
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
    """The type that each number or label stands for. An unknown label gives 0, which is no type."""
    numbers = {word: int(word) if re.fullmatch(r"[0-9]{1,18}", word) else labels.get(word, 0) for word in set(words)}
    return np.fromiter(map(numbers.__getitem__, words), np.int64, len(words))


def _header_of(lines: Sequence[str]) -> dict[str, Sequence[str]]:
    """The numbers of each header line, as written, by the keyword that follows them."""
    header: dict[str, Sequence[str]] = {}
    for line in lines:
        if match := _HEADER_LINE.fullmatch(line.partition("#")[0].strip()[:1000]):
            numbers, keyword = match.groups()
            header[" ".join(keyword.split())] = numbers.split()
    return header


class DataText:
    """A data file as its `header`, which has the words before each keyword, and its `sections`, by title."""

    def __init__(self, path: Path) -> None:
        self.name, source = str(path), DataSource.of(path)
        ends = [*(title.start for title in source.titles), source.size]
        self.first_line, *lines = source.text(0, ends[0]).split("\n")
        self.header = _header_of(lines)
        self.sections: dict[str, Section] = {}
        for title, end in zip(source.titles, ends[1:], strict=True):
            section = self._section(source, title, end)
            if title.name in self.sections and title.name in ("Atoms", "Masses", "Bonds", "Angles"):
                raise section.error("the section appears twice")
            self.sections[title.name] = section
        last = source.titles[-1].name if source.titles else ""
        if last in ("Atoms", "Masses", "Bonds", "Angles", "Ellipsoids", "Lines", "Triangles"):
            self._check_last_line(source.text(max(source.size - 4096, 0), source.size))

    def _section(self, source: DataSource, title: Title, end: int) -> Section:
        """The section from a title up to the offset `end`."""
        start, line_number = title.end, title.line
        # LAMMPS skips the line under a title, whatever it holds. A row there is kept if the count needs it.
        under = source.text(start, title.under_end).partition("#")[0].split()
        if under and not self._needs_every_row(title.name, source.text(start, end)):
            start, line_number = title.under_end, line_number + 1
        return Section(self.name, title.name, title.comment, source, (start, max(start, end)), line_number)

    def _needs_every_row(self, title: str, text: str) -> bool:
        """Whether the header counts at least as many rows for a section as its `text` holds."""
        keyword = "atom types" if title == "Masses" else title.lower().replace("type labels", "types")
        return keyword in self.header and sum(1 for _ in _ROW.finditer(text)) <= self.count(keyword)

    def _check_last_line(self, text: str) -> None:
        """Warns of a file that may be cut inside its final number, which would still parse.

        People leave out the last newline. LAMMPS never does, so for a file that it wrote this is an error.
        """
        last = text[text.rfind("\n") + 1 :]
        if last and "#" not in last and not last[-1].isspace():
            problem = f"{self.name} ends in the middle of a line, so its last number may be cut short."
            if "via write_data" in self.first_line:
                raise MpitempError(problem, "If the line is whole, end it with a newline.")
            doubt(Doubt(problem, "If the line is whole, end it with a newline."))

    def count(self, keyword: str) -> int:
        """The header's count of "atoms", "bond types" or the like; 0 if it has none."""
        words = self.header.get(keyword, ["0"])
        if len(words) != 1 or not re.fullmatch(r"\+?[0-9]{1,18}", words[0]):
            raise MpitempError(f"{self.name}: {' '.join(words)[:40]!r} in the header is not a number of {keyword}.")
        return int(words[0])

    def numbers(self, keyword: str, default: Sequence[float]) -> list[float]:
        """The numbers on a header line such as "xlo xhi", or the `default` if there is no such line."""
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
