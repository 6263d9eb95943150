"""Thermo output: the commands that shape it, and the tables that a log holds."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self, TypeAlias

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.engines.lammps.commands.layout import PrintedColumn, PrintLayout
from mpitemp.engines.lammps.input.words import Arguments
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
_TEMPERATURE_COMPONENTS = 6


@dataclass(frozen=True)
class ThermoTable:
    """One run's thermo output, as far as it can bear on a temperature."""

    rows: int
    steps: Ints | None
    values: dict[str, Floats]
    """By thermo keyword: temp, ke, atoms, c_ID, c_ID[1]."""
    precision: dict[str, Precision]


@dataclass(frozen=True)
class Thermo:
    layout: PrintLayout = _ONE
    temperature: str = "thermo_temp"
    """The compute behind the keywords temp and ke."""
    norm: bool | None = None
    """None is the default: yes in lj units."""
    aliases: tuple[tuple[str, str], ...] = ()
    """Variables among the keywords that merely stand for another keyword."""

    @classmethod
    def styled(cls, arguments: Arguments) -> Self:
        """A `thermo_style` also undoes every `thermo_modify`."""
        style = arguments.word("the style")
        return cls(PrintLayout(tuple(_STYLES[style].split()) if style in _STYLES else arguments.command.words[2:]))

    def modified(self, arguments: Arguments) -> Self:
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
        """The IDs of those that are printed."""
        words = (*self.layout.keywords, *(meaning for _, meaning in self.aliases))
        return frozenset({self.temperature, *(word[2:].partition("[")[0] for word in words if word.startswith("c_"))})

    @property
    def evaluated(self) -> frozenset[str]:
        """The IDs of the computes that the output needs."""
        keywords = {dict(self.aliases).get(word, word) for word in self.layout.keywords}
        needed = {word[2:].partition("[")[0] for word in keywords if word.startswith("c_")}
        needed |= {self.temperature} if keywords & _USE_TEMPERATURE else set()
        return frozenset(needed | ({"thermo_temp"} if keywords & {"press", "enthalpy"} else set()))

    def first_step(self, output: Sequence[str]) -> int | None:
        start = next((index for index, line in enumerate(output[:1000]) if line.startswith(RUN_STARTS)), 0)
        for lines in (output[start : start + 4], output[:1000]):
            plain = len(lines) > 4 or not any(line.startswith(("keywords", "---")) for line in lines)
            if plain and (table := self.table(lines, {}, only_steps=True)) and table.steps is not None:
                return int(table.steps[0])
        return None

    def table(self, output: Sequence[str], lengths: Mapping[str, int], only_steps: bool = False) -> ThermoTable | None:
        """None if the output holds no rows. `lengths` are those of the vectors of the temperature computes."""
        kind, headings, rows = _rows(output, len(self.layout.keywords))
        if not len(rows):
            return None
        columns = _columns(self.layout, tuple(lengths.items()), kind)
        places = {heading: index for index, heading in enumerate(headings)}
        in_order = len(columns) == len(headings) - (kind == "multi") and all("*" not in c.keyword for c in columns)
        steps, values, precision = _integers(rows, -1) if kind == "multi" else None, {}, {}
        aliases = dict(self.aliases)
        if _USE_TEMPERATURE.intersection(self.layout.keywords) and self.temperature != "thermo_temp":
            aliases["c_thermo_temp"] = "temp"  # LAMMPS keeps one slot for both, which `thermo_modify temp` refills
        for index, column in enumerate(columns):
            place = index if in_order else places.get(column.name or _HEADINGS.get(column.keyword, column.keyword))
            keyword = aliases.get(column.keyword, column.keyword)
            wanted = keyword in _HEADINGS or (keyword.startswith("c_") and keyword[2:].partition("[")[0] in lengths)
            if place is not None and keyword == "step" and steps is None:
                steps = _integers(rows, place)
            elif place is not None and wanted and not only_steps and keyword not in values:
                values[keyword], precision[keyword] = _numbers(rows, place), column.precision
        return ThermoTable(len(rows), steps, values, precision)


@lru_cache(maxsize=16)
def _columns(layout: PrintLayout, lengths: tuple[tuple[str, int], ...], kind: str) -> list[PrintedColumn]:
    return layout.columns(lambda name: dict(lengths).get(name[2:]), _DEFAULT_PRECISION[kind])


def _numbers(rows: _Rows, place: int) -> Floats:
    return rows[:, place].copy() if isinstance(rows, np.ndarray) else np.array([float(row[place]) for row in rows])


def _integers(rows: _Rows, place: int) -> Ints | None:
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
    """At the end of the run."""
    styles: Mapping[str, str]
    """Of the temperature computes, by ID."""
    steps: tuple[int, int] | None
    every: int | None
    """The steps between rows, if that is fixed; 0 for just the first and the last."""
    timestep: float | None

    def table(self) -> ThermoTable | None:
        """None if there are no rows, or nothing tells which steps they are for."""
        lengths = {name: _TEMPERATURE_COMPONENTS + (style == "viscosity/cos") for name, style in self.styles.items()}
        table = self.thermo.table(self.output, lengths)
        if table is None or table.steps is not None:
            return table
        return None if (steps := self._steps_of(table)) is None else replace(table, steps=steps)

    def _steps_of(self, table: ThermoTable) -> Ints | None:
        if self.steps is None:
            return None
        first, last = self.steps
        ended = self.output[-1].startswith(RUN_END)
        if self.every is not None:
            between = first - first % (self.every or 1) + self.every * np.arange(1, table.rows + 1)
            steps: Ints = np.unique([first, *between[(first < between) & (between < last)], last])
            if len(steps) == table.rows or (not ended and len(steps) > table.rows):
                return steps[: table.rows]
        if "elapsed" in table.values:
            return first + table.values["elapsed"].astype(np.int64)
        if "time" in table.values and self.timestep:
            times = table.values["time"]
            if (table.precision["time"].rounding(times) < self.timestep / 4).all():
                return np.asarray(np.rint((times - times[0]) / self.timestep), np.int64) + first
        return None


def _rows(output: Sequence[str], fewest: int) -> tuple[str, list[str], _Rows]:
    """The kind of output, its headings and its rows. In multi-line output the step is a last column."""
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


def _all_values(words: Sequence[str], count: int, or_more: bool = False) -> bool:
    fits = len(words) >= max(count, 1) if or_more else len(words) == count
    return fits and all(map(_VALUE.fullmatch, words))


def _multi(lines: Sequence[str]) -> tuple[list[str], list[list[str]]]:
    blocks: list[tuple[str, list[tuple[str, str]]]] = []
    reading = False
    for line in lines:
        if found := _MULTI_STEP.match(line):
            blocks.append((found[1], []))
            reading = True
        elif reading := reading and bool(line.strip()) and not _MULTI_VALUE.sub("", line).strip():
            blocks[-1][1].extend(_MULTI_VALUE.findall(line))
    headings = [name for name, _ in min((pairs for _, pairs in blocks[:-1] or blocks), key=len)]
    rows = [[*(value for _, value in pairs[: len(headings)]), step] for step, pairs in blocks]
    return [*headings, "Step"], [row for row in rows if _all_values(row, len(headings) + 1)]


def _one_line(lines: Sequence[str], fewest: int) -> tuple[list[str], _Rows]:
    start = next((index for index, line in enumerate(lines) if line.startswith(RUN_STARTS)), 0)
    numeric = (index for index in range(start, len(lines)) if _all_values(lines[index].split(), fewest, or_more=True))
    first = next(numeric, None)
    if first is None:
        return [], []
    count, above = len(lines[first].split()), lines[first - 1].split()
    # LAMMPS pads its own rows, which tells them from what a `fix print` writes between them.
    width = len(lines[first]) - len(lines[first].lstrip()) + len(lines[first].split()[0])
    headings = above if first and len(above) == count else [""] * count  # `run pre no` prints no headings
    own = [
        line for line in lines[first:] if line[:1] == " " or (line[:1] < "A" and len(line.partition(" ")[0]) >= width)
    ]
    if len(own) > _MANY_LINES:
        with contextlib.suppress(ValueError):
            table = np.loadtxt(own, comments=None, ndmin=2)
            if table.shape[1] == count and not (np.abs(table[-1]) > 2**53).any():
                return headings, table
    rows = ((line, line.split()) for line in lines[first:])
    kept = [words for line, words in rows if _all_values(words, count) and (line[0] == " " or len(words[0]) >= width)]
    return headings, kept
