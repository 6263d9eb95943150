"""Thermo output: the commands that shape it, and the tables that a log holds."""

import re
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.engines.lammps.commands.layout import PrintedColumn, PrintLayout
from mpitemp.engines.lammps.input.words import Arguments
from mpitemp.model.logged_times import LoggedTimes
from mpitemp.model.reported import Precision

RUN_STARTS = ("Per MPI rank memory", "Memory usage per processor")
RUN_END = "Loop time of "
_STYLES = {
    "one": "step temp epair emol etotal press",
    "multi": "etotal ke temp pe ebond eangle edihed eimp evdwl ecoul elong press",
    "yaml": "step temp ke pe evdwl ecoul elong ebond eangle edihed eimp press",
}
_ONE = PrintLayout(tuple(_STYLES["one"].split()))
_HEADINGS = {"step": "Step", "temp": "Temp", "ke": "KinEng", "atoms": "Atoms", "time": "Time", "elapsed": "Elapsed"}
_USE_TEMPERATURE = frozenset({"temp", "ke", "etotal", "econserve", "enthalpy"})
_DEFAULT_PRECISION = {"one": Precision(8), "multi": Precision(4, fixed=True), "yaml": Precision(15)}
_MULTI_STEP = re.compile(r"-{4,} Step +(\d+) -")
_MULTI_VALUE = re.compile(r"(\S+) *= *(\S+)")
_VALUE = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|-?nan|-?inf", re.ASCII)
_Rows: TypeAlias = list[list[str]] | Floats
_MANY_LINES = 100
_LINES_OF_A_PLAIN_ROW, _LINES_OF_A_FIRST_ROW = 4, 1000
"""How far into a run's output its first row is looked for: in plain output, and at the most."""
_TENSOR_COMPONENTS = 6
_VECTOR_LENGTHS = {"viscosity/cos": 7}
"""The styles of temperature whose vector holds more than the tensor."""


@dataclass(frozen=True)
class ThermoTable:
    """One run's thermo output, as far as it can bear on a temperature."""

    rows: int
    steps: Ints | None
    values: dict[str, Floats]
    """By thermo keyword: temp, ke, atoms, c_ID, c_ID[1]."""
    precision: dict[str, Precision]


class PrintedTime(NamedTuple):
    """A time in thermo output, and how far printing may have moved it."""

    time: float
    rounding: float


@dataclass(frozen=True)
class Thermo:
    """The settings of thermo output."""

    layout: PrintLayout = _ONE
    temperature: str = "thermo_temp"
    """The compute behind the keywords temp and ke."""
    norm: bool | None = None
    """Whether energies are divided by the number of atoms. None is the default, which is yes in lj units."""
    aliases: tuple[tuple[str, str], ...] = ()
    """Variables among the keywords that merely stand for another keyword."""

    @classmethod
    def styled(cls, arguments: Arguments) -> Self:
        """The settings after a `thermo_style`, which also undoes every `thermo_modify`."""
        style = arguments.word("the style")
        return cls(PrintLayout(tuple(_STYLES[style].split()) if style in _STYLES else arguments.command.words[2:]))

    def modified(self, arguments: Arguments) -> Self:
        """The settings after the keywords of a `thermo_modify`."""
        thermo = self
        while arguments:
            if arguments.accept("temp"):
                thermo = replace(thermo, temperature=arguments.word("a compute's ID"))
            elif arguments.accept("norm"):
                thermo = replace(thermo, norm=arguments.flag("norm"))
            elif arguments.accept("format"):
                thermo = replace(thermo, layout=thermo.layout.with_format(arguments))
            elif arguments.accept("colname"):
                thermo = replace(thermo, layout=thermo.layout.with_name(arguments))
            else:
                arguments.skip(2)
        return thermo

    @property
    def computes(self) -> frozenset[str]:
        """The IDs of the computes that the output names, and of the one behind the keyword temp."""
        meanings = [meaning for _, meaning in self.aliases]
        return frozenset({self.temperature} | _computes_named([*self.layout.keywords, *meanings]))

    @property
    def evaluated(self) -> frozenset[str]:
        """The IDs of the computes that the output needs."""
        keywords = {dict(self.aliases).get(word, word) for word in self.layout.keywords}
        needed = _computes_named(keywords)
        if keywords & _USE_TEMPERATURE:
            needed.add(self.temperature)
        if keywords & {"press", "enthalpy"}:
            needed.add("thermo_temp")
        return frozenset(needed)

    @property
    def prints_time(self) -> bool:
        return "time" in self.layout.keywords or any(meaning == "time" for _, meaning in self.aliases)

    def printed_time(self, output: Sequence[str], row: int) -> PrintedTime | None:
        """The time in the first `row` of a run's output, which is 0, or in the last, which is -1."""
        if not self.prints_time:
            return None
        table = self.table(output[:_LINES_OF_A_FIRST_ROW] if row == 0 else output, {})
        if table is None or "time" not in table.values:
            return None
        times = table.values["time"][[row]]
        return PrintedTime(float(times[0]), float(table.precision["time"].rounding(times)[0]))

    def first_step(self, output: Sequence[str]) -> int | None:
        """The step of the first row of a run's output, if it prints the step."""
        beginning = output[:_LINES_OF_A_FIRST_ROW]
        start = start_of_run(beginning)
        opening = output[start : start + _LINES_OF_A_PLAIN_ROW]
        # Plain output has its first row within these few lines, which are quick to read.
        if not _has_long_rows(opening):
            step = self._first_step_in(opening)
            if step is not None:
                return step
        if len(beginning) <= _LINES_OF_A_PLAIN_ROW and _has_long_rows(beginning):
            return None  # YAML or multi-line output that is cut off before its first row is whole
        return self._first_step_in(beginning)

    def _first_step_in(self, lines: Sequence[str]) -> int | None:
        table = self.table(lines, {}, only_steps=True)
        if table is None or table.steps is None:
            return None
        return int(table.steps[0])

    def table(self, output: Sequence[str], lengths: Mapping[str, int], only_steps: bool = False) -> ThermoTable | None:
        """Parses a run's output. None if it holds no rows. `lengths` are those of the temperature computes' vectors."""
        kind, headings, rows = _rows(output, len(self.layout.keywords))
        if not len(rows):
            return None
        steps = _integers(rows, -1) if kind == "multi" else None
        values, precision = {}, {}
        meanings = self._meanings()
        for place, column in _placed(_columns(self.layout, tuple(lengths.items()), kind), headings, kind):
            keyword = meanings.get(column.keyword, column.keyword)
            if keyword == "step" and steps is None:
                steps = _integers(rows, place)
            elif not only_steps and keyword not in values and _is_wanted(keyword, lengths):
                values[keyword], precision[keyword] = _numbers(rows, place), column.precision
        return ThermoTable(len(rows), steps, values, precision)

    def _meanings(self) -> dict[str, str]:
        """What each keyword prints, where that is the value of another keyword."""
        meanings = dict(self.aliases)
        if _USE_TEMPERATURE.intersection(self.layout.keywords) and self.temperature != "thermo_temp":
            meanings["c_thermo_temp"] = "temp"  # LAMMPS keeps one slot for both, which `thermo_modify temp` refills
        return meanings


def start_of_run(lines: Sequence[str]) -> int:
    """The index of the line with which LAMMPS opens a run's output; 0 if there is none."""
    return next((index for index, line in enumerate(lines) if line.startswith(RUN_STARTS)), 0)


def _computes_named(keywords: Iterable[str]) -> set[str]:
    """The IDs in keywords such as c_ID and c_ID[1]."""
    return {keyword[2:].partition("[")[0] for keyword in keywords if keyword.startswith("c_")}


def _is_wanted(keyword: str, temperatures: Container[str]) -> bool:
    """Whether a column can bear on a temperature. `temperatures` are the IDs of the temperature computes."""
    return keyword in _HEADINGS or any(name in temperatures for name in _computes_named([keyword]))


def _placed(columns: list[PrintedColumn], headings: list[str], kind: str) -> list[tuple[int, PrintedColumn]]:
    """The columns, each with its index in a row: by their order if they match in number, and else by heading."""
    printed = len(headings) - 1 if kind == "multi" else len(headings)  # Multi-line output has the step besides.
    if len(columns) == printed and not any("*" in column.keyword for column in columns):
        return list(enumerate(columns))
    places = {heading: index for index, heading in enumerate(headings)}
    placed = []
    for column in columns:
        heading = column.name or _HEADINGS.get(column.keyword, column.keyword)
        if heading in places:
            placed.append((places[heading], column))
    return placed


@lru_cache(maxsize=16)
def _columns(layout: PrintLayout, lengths: tuple[tuple[str, int], ...], kind: str) -> list[PrintedColumn]:
    """The layout's columns for this kind of output. It is cached, as a log may hold thousands of runs alike."""
    return layout.columns(lambda name: dict(lengths).get(name[2:]), _DEFAULT_PRECISION[kind])


def _numbers(rows: _Rows, place: int) -> Floats:
    """The column with this index, as real numbers."""
    return rows[:, place].copy() if isinstance(rows, np.ndarray) else np.array([float(row[place]) for row in rows])


def _integers(rows: _Rows, place: int) -> Ints | None:
    """The column with this index, as integers. None if it holds anything else."""
    if isinstance(rows, np.ndarray):
        return None if (rows[:, place] % 1 != 0).any() else rows[:, place].astype(np.int64)
    try:
        return np.array([int(row[place]) for row in rows], np.int64)
    except (ValueError, OverflowError):
        return None


@dataclass(frozen=True)
class Printed:
    """What a run wrote to the log, to be parsed only if it is wanted."""

    thermo: Thermo
    output: Sequence[str]
    atoms: int | None
    """How many atoms there were at the end of the run."""
    styles: Mapping[str, str]
    """The styles of the temperature computes, by ID."""
    steps: tuple[int, int] | None
    every: int | None
    """The steps between rows, if that is fixed; 0 for just the first and the last."""
    timestep: float | None

    def times(self) -> LoggedTimes | None:
        """The times that the run printed, if it printed any. Of two rows for one step, the later holds."""
        table = self.table if self.thermo.prints_time else None
        if table is None or table.steps is None or "time" not in table.values:
            return None
        steps, rows = np.unique(table.steps[::-1], return_index=True)
        times = table.values["time"][::-1][rows]
        return LoggedTimes(steps, times, table.precision["time"].rounding(times))

    @cached_property
    def table(self) -> ThermoTable | None:
        """The parsed output. None if there are no rows, or nothing tells which steps they are for."""
        lengths = {name: _VECTOR_LENGTHS.get(style, _TENSOR_COMPONENTS) for name, style in self.styles.items()}
        table = self.thermo.table(self.output, lengths)
        if table is None or table.steps is not None:
            return table
        steps = self._steps_of(table)
        return None if steps is None else replace(table, steps=steps)

    def _steps_of(self, table: ThermoTable) -> Ints | None:
        """The steps of rows that print none: from the interval of output, or the keyword elapsed, or else the time."""
        if self.steps is None:
            return None
        first, last = self.steps
        if self.every is not None:
            steps = _output_steps(first, last, self.every, table.rows)
            cut_short = not self.output[-1].startswith(RUN_END)
            if len(steps) == table.rows or (cut_short and len(steps) > table.rows):
                return steps[: table.rows]
        if "elapsed" in table.values:
            return first + table.values["elapsed"].astype(np.int64)
        if "time" in table.values and self.timestep:
            times = table.values["time"]
            shows_each_step = (table.precision["time"].rounding(times) < self.timestep / 4).all()
            if shows_each_step:
                return np.asarray(np.rint((times - times[0]) / self.timestep), np.int64) + first
        return None


def _output_steps(first: int, last: int, every: int, most: int) -> Ints:
    """The steps at which a run prints: its first, its last, and up to `most` multiples of `every` between them."""
    multiples = first - first % (every or 1) + every * np.arange(1, most + 1)
    steps: Ints = np.unique([first, *multiples[(first < multiples) & (multiples < last)], last])
    return steps


def _has_long_rows(lines: Sequence[str]) -> bool:
    """Whether this is YAML or multi-line output, in which one row takes many lines."""
    return any(line.startswith(("keywords", "---")) for line in lines)


def _rows(output: Sequence[str], fewest: int) -> tuple[str, list[str], _Rows]:
    """The kind of output ("one", "multi" or "yaml"), its headings, and its rows of at least `fewest` values.

    In multi-line output the step is a last column.
    """
    for index, line in enumerate(output):
        if not line.startswith(("k", "-")):
            continue
        if line.startswith("keywords: ["):
            headings = [word.strip(" '") for word in line[11:].rstrip().removesuffix("]").split(",") if word.strip()]
            rows = (re.findall(r"[^\s,\]]+", row[5:]) for row in output[index + 1 :] if row.startswith("  - ["))
            return "yaml", headings, [row for row in rows if _all_values(row, len(headings))]
        if _MULTI_STEP.match(line):
            return "multi", *_multi(output[index:])
    return "one", *_one_line(output, fewest)


def _all_values(words: Sequence[str], count: int) -> bool:
    """Whether the words are just `count` numbers."""
    return len(words) == count and all(map(_VALUE.fullmatch, words))


class _StepBlock(NamedTuple):
    """What multi-line output prints for one step."""

    step: str
    pairs: list[tuple[str, str]]
    """Each heading with its value."""


def _multi(lines: Sequence[str]) -> tuple[list[str], list[list[str]]]:
    """The headings and rows of multi-line output, with the step as a last column."""
    blocks = _step_blocks(lines)
    whole_blocks = blocks[:-1] or blocks  # The last may be cut short.
    shortest = min((block.pairs for block in whole_blocks), key=len)
    headings = [name for name, _ in shortest]
    rows = [[*(value for _, value in block.pairs[: len(headings)]), block.step] for block in blocks]
    return [*headings, "Step"], [row for row in rows if _all_values(row, len(headings) + 1)]


def _step_blocks(lines: Sequence[str]) -> list[_StepBlock]:
    """Splits multi-line output by step. A block ends at the first line that is not all "name = value" pairs."""
    blocks: list[_StepBlock] = []
    in_block = False
    for line in lines:
        if match := _MULTI_STEP.match(line):
            blocks.append(_StepBlock(match[1], []))
            in_block = True
        elif in_block and line.strip() and not _MULTI_VALUE.sub("", line).strip():
            blocks[-1].pairs.extend(_MULTI_VALUE.findall(line))
        else:
            in_block = False
    return blocks


def _one_line(lines: Sequence[str], fewest: int) -> tuple[list[str], _Rows]:
    """The headings and rows of output that has a line for each step, with at least `fewest` values."""
    first = _first_row(lines, fewest)
    if first is None:
        return [], []
    row, above = lines[first], lines[first - 1].split()
    count = len(row.split())
    headings = above if first > 0 and len(above) == count else [""] * count  # `run pre no` prints no headings
    # LAMMPS pads its own rows, which tells them from what a `fix print` writes between them.
    indent = len(row) - len(row.lstrip())
    width = indent + len(row.split()[0])
    table = _long_table(lines[first:], count, width)
    if table is not None:
        return headings, table
    rows = []
    for line in lines[first:]:
        words = line.split()
        if _all_values(words, count) and (line[0] == " " or len(words[0]) >= width):
            rows.append(words)
    return headings, rows


def _first_row(lines: Sequence[str], fewest: int) -> int | None:
    """The index of the run's first line that is all numbers, and at least `fewest` of them."""
    for index in range(start_of_run(lines), len(lines)):
        words = lines[index].split()
        if len(words) >= max(fewest, 1) and all(map(_VALUE.fullmatch, words)):
            return index
    return None


def _long_table(lines: Sequence[str], count: int, width: int) -> Floats | None:
    """Many rows of `count` numbers, parsed at once by NumPy. The first column is padded to `width` characters.

    None if the rows are few or uneven, or hold integers too large for a float.
    """
    padded = [line for line in lines if line[:1] == " " or (line[:1] < "A" and len(line.partition(" ")[0]) >= width)]
    if len(padded) <= _MANY_LINES:
        return None
    try:
        table = np.loadtxt(padded, comments=None, ndmin=2)
    except ValueError:
        return None
    if table.shape[1] != count or (np.abs(table[-1]) > 2**53).any():
        return None
    return table
