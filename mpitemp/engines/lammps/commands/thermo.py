"""Thermo output: the commands that shape it, and the tables that a log holds."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from mpitemp.engines.lammps.commands.layout import PrintLayout
from mpitemp.engines.lammps.input.words import Arguments, is_integer
from mpitemp.model.reported import Precision

RUN_STARTS = ("Per MPI rank memory", "Memory usage per processor")
_STYLES = {
    "one": "step temp epair emol etotal press",
    "multi": "etotal ke temp pe ebond eangle edihed eimp evdwl ecoul elong press",
    "yaml": "step temp ke pe evdwl ecoul elong ebond eangle edihed eimp press",
}
_ONE = PrintLayout(tuple(_STYLES["one"].split()))
_HEADINGS = {"step": "Step", "temp": "Temp", "ke": "KinEng", "atoms": "AtomHistory"}
_USE_TEMPERATURE = frozenset({"temp", "ke", "etotal", "econserve", "enthalpy"})
_DEFAULT_PRECISION = {"one": Precision(8), "multi": Precision(4, fixed=True), "yaml": Precision(15)}
_MULTI_STEP = re.compile(r"-{4,} Step +(\d+) -")
_MULTI_VALUE = re.compile(r"(\S+) *= *(\S+)")
_VALUE = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|-?nan|-?inf", re.ASCII)
_TEMPERATURE_COMPONENTS = 6


@dataclass(frozen=True)
class ThermoTable:
    """One run's thermo output, as far as it can bear on a temperature."""

    steps: list[int]
    values: dict[str, list[float]]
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

    def table(self, output: Sequence[str], is_temperature: Callable[[str], bool]) -> ThermoTable | None:
        """None if the output holds no rows, or does not say which steps they are for."""
        kind, headings, rows = _rows(output, len(self.layout.keywords))
        columns = self.layout.columns(
            lambda name: _TEMPERATURE_COMPONENTS if is_temperature(name[2:]) else None, _DEFAULT_PRECISION[kind]
        )
        places = {heading: index for index, heading in enumerate(headings)}
        in_order = len(columns) == len(headings) - (kind == "multi") and all("*" not in c.keyword for c in columns)
        table = ThermoTable([], {}, {})
        aliases = dict(self.aliases)
        if _USE_TEMPERATURE.intersection(self.layout.keywords) and self.temperature != "thermo_temp":
            aliases["c_thermo_temp"] = "temp"  # LAMMPS keeps one slot for both, which `thermo_modify temp` refills
        for index, column in enumerate(columns):
            place = index if in_order else places.get(column.name or _HEADINGS.get(column.keyword, column.keyword))
            keyword = aliases.get(column.keyword, column.keyword)
            if place is not None and (keyword in _HEADINGS or keyword.startswith("c_")):
                table.values.setdefault(keyword, [float(row[place]) for row in rows])
                table.precision.setdefault(keyword, column.precision)
                if keyword == "step" and kind != "multi" and all(is_integer(row[place]) for row in rows):
                    table.steps[:] = [int(row[place]) for row in rows]
        if kind == "multi":
            table.steps[:] = [int(row[-1]) for row in rows]
        return table if table.steps else None


@dataclass(frozen=True)
class Printed:
    """What a run wrote to the log, to be parsed only if it is wanted."""

    thermo: Thermo
    output: Sequence[str]
    atoms: int | None
    """At the end of the run."""
    temperatures: frozenset[str]
    """The IDs of the temperature computes, whose vectors' length is known."""

    def table(self) -> ThermoTable | None:
        return self.thermo.table(self.output, self.temperatures.__contains__)


def _rows(output: Sequence[str], fewest: int) -> tuple[str, list[str], list[list[str]]]:
    """The kind of output, its headings and its rows. In multi-line output the step is a last column."""
    for index, line in enumerate(output):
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


def _one_line(lines: Sequence[str], fewest: int) -> tuple[list[str], list[list[str]]]:
    start = next((index for index, line in enumerate(lines) if line.startswith(RUN_STARTS)), 0)
    numeric = (index for index in range(start, len(lines)) if _all_values(lines[index].split(), fewest, or_more=True))
    first = next(numeric, None)
    if first is None:
        return [], []
    count, above = len(lines[first].split()), lines[first - 1].split()
    # LAMMPS pads its own rows, which tells them from what a `fix print` writes between them.
    width = len(lines[first]) - len(lines[first].lstrip()) + len(lines[first].split()[0])
    rows = ((line, line.split()) for line in lines[first:])
    kept = [words for line, words in rows if _all_values(words, count) and (line[0] == " " or len(words[0]) >= width)]
    return above if first and len(above) == count else [""] * count, kept  # `run pre no` prints no headings
