"""The `dump` commands: which of them wrote a trajectory, and what its columns mean."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.layout import PrintLayout
from mpitemp.engines.lammps.commands.per_atom import columns_wanted
from mpitemp.engines.lammps.input.words import Arguments, Command, Unsupported, is_integer
from mpitemp.errors import note
from mpitemp.model.reported import EXACT, Precision
from mpitemp.readers.protocol import ANY_COLUMN

_COMPRESSED = re.compile(r"\.(gz|zst|bz2|xz)$")
_PLACEHOLDER = re.compile(r"(\*|%|\$\{[^}]*\}|\$\(.*\)|\$\w)")
_QUANTITY = re.compile(
    r"id|mol|type|mass|radius|diameter|[xyz](s|u|su)?|[iv][xyz]|(omega|angmom|shape|inertia)[xyz]|quat[wijk]|e?spin|ervel"
)
_KEYWORD = re.compile(
    r"append|balance|buffer|colname|delay|every.*|fileper|first|flush|format|header|image|maxfiles|nfile|pad|pbc|"
    r"region|scale|skip|sort|thermo|thresh|time|triclinic/general|types|units|vel|forces|mass"
)
_ROTATIONAL = re.compile(r"radius|diameter|(omega|angmom|shape|inertia)[xyz]|quat[wijk]|e?spin|ervel")


@dataclass(frozen=True)
class Dump:
    command: Command
    serial: int
    """Tells apart the dumps of a simulation, whose IDs and files may be used again."""
    path: Path
    group: str
    style: str
    layout: PrintLayout
    every: int | None = None
    append: bool = False
    filtered: Unsupported | None = None
    aliases: tuple[tuple[str, str], ...] = ()
    """Atom-style variables among the columns that merely stand for an attribute."""
    elements: tuple[str, ...] = ()
    """What `dump_modify element` calls each type."""
    header: bool = True
    irregular: bool = False
    """It may also write, or leave out, steps other than the multiples of `every`."""

    @classmethod
    def parse(cls, command: Command, serial: int, folder: Path, types: int | None) -> Self | None:
        """From `dump ID group style N file ...` or `write_dump group style file ... modify ...`."""
        words = command.words
        once = command.name == "write_dump"
        if len(words) < (4 if once else 6):
            return None
        group, style, every, file, *keywords = (*words[1:3], "", *words[3:]) if once else words[2:]
        columns = keywords[: keywords.index("modify")] if once and "modify" in keywords else keywords
        dump = cls(command, serial, folder / file, group, style, PrintLayout(tuple(columns)), _interval(every))
        return dump.modified(Arguments(command, len(words) - len(keywords) + len(columns) + 1), types)

    def modified(self, arguments: Arguments, types: int | None) -> Self:
        dump = self
        while arguments:
            if arguments.accept("format"):
                dump = replace(dump, layout=dump.layout.with_format(arguments))
            elif arguments.accept("colname"):
                dump = replace(dump, layout=dump.layout.with_name(arguments))
            elif arguments.accept("element"):
                names: list[str] = []
                while arguments and (len(names) < types if types else not _KEYWORD.fullmatch(arguments.peek())):
                    names.append(arguments.word("an element"))
                dump = replace(dump, elements=tuple(names))
            elif arguments.accept("header"):
                dump = replace(dump, header=arguments.flag("header") or not dump.style.startswith("custom"))
            elif arguments.accept("first") or arguments.accept("delay") or arguments.accept("skip"):
                dump = replace(dump, irregular=dump.irregular or arguments.peek() != "no")
            elif arguments.accept("append"):
                dump = replace(dump, append=arguments.flag("append"))
            elif arguments.accept("every/time"):
                dump = replace(dump, every=None)
            elif arguments.accept("every"):
                dump = replace(dump, every=_interval(arguments.peek()))
            elif arguments.accept("thresh") or arguments.accept("region"):
                reason = arguments.command.unsupported("the dump holds only the atoms that pass this test")
                dump = replace(dump, filtered=None if arguments.accept("none") else reason)
            else:
                arguments.skip()
        return dump

    @property
    def element_types(self) -> dict[str, int]:
        """The elements that stand for just one type."""
        names = self.elements
        return {name: number for number, name in enumerate(names, 1) if names.count(name) == 1 and not name.isdigit()}

    def type_names(self, definitions: Definitions) -> tuple[str, ...]:
        """What stands for each type, if the dump has only its elements."""
        style = self.style.partition("/")[0]
        columns = set(self.layout.keywords[5:] if style == "cfg" else self.layout.keywords)
        if columns & {"type", "typelabel"} or not (style in ("cfg", "extxyz") or "element" in columns):
            return ()
        return self.elements or ("C",) * (definitions.atom_types or 0) * (style != "extxyz")

    def wrote(self, path: Path, *, anywhere: bool) -> bool:
        ours, theirs = (self.path.name, path.name) if anywhere else (str(self.path.resolve()), str(path.resolve()))
        pieces = _PLACEHOLDER.split(_COMPRESSED.sub("", ours))
        wild = {"*": r"(\d+|\*)", "%": r"(\d+|[%*])"}
        pattern = "".join(wild.get(piece, ".*") if odd % 2 else re.escape(piece) for odd, piece in enumerate(pieces))
        return bool(re.fullmatch(pattern, _COMPRESSED.sub("", theirs)))

    def contents(self, definitions: Definitions) -> "DumpContents":
        bodies = {fix.body_property for fix in definitions.fixes.values()} - {"mol"}
        properties = {
            f"c_{name}": declared.command.words
            for name, declared in definitions.computes.items()
            if declared.style == "property/atom"
        }
        text = self.style.split("/")[0] in ("custom", "cfg", "yaml", "extxyz") and self.path.suffix not in (
            ".bin",
            ".lammpsbin",
        )
        default = Precision(6) if text else Precision(7) if self.style.startswith("netcdf") else EXACT
        layout = self.layout if text else replace(self.layout, line_format="", float_format="", formats=())
        if self.style == "extxyz":
            layout = PrintLayout(("element", "x", "y", "z", "vx", "vy", "vz", "mass"), self.layout.line_format)
        contents, wanted = DumpContents(), columns_wanted(definitions)
        for column in layout.columns(lambda name: len(properties.get(name, ())[4:]), default):
            source, _, index = column.keyword.removesuffix("]").partition("[")
            quantity, group = dict(self.aliases).get(column.keyword, column.keyword), "all"
            if source in properties and (index.isdigit() or not index):
                quantity = "".join(properties[source][3 + int(index or 1) :][:1])
                group = properties[source][2]
            shown = {column.keyword, quantity} if group in ("all", self.group) else {column.keyword}
            for name in wanted:
                keyword = name.removeprefix(ANY_COLUMN)
                among = index == "*" and keyword.startswith(f"{source}[")
                if keyword != name and (among or keyword in shown):
                    contents.names[name] = keyword if among else column.name or column.keyword
                    contents.precision[name] = column.precision
            if bodies & {quantity, column.keyword} and group in ("all", self.group):
                contents.names["body"] = column.name or column.keyword
            # Outside its group a property/atom gives zeros, which only an attribute of that group's alone can bear.
            if not _QUANTITY.fullmatch(quantity) or not (
                group in ("all", self.group) or _ROTATIONAL.fullmatch(quantity)
            ):
                continue
            quantity = quantity.replace("espin", "spin")
            if quantity not in contents.precision or column.keyword == quantity:
                contents.names[quantity], contents.precision[quantity] = column.name or column.keyword, column.precision
                if group not in ("all", self.group):
                    contents.partial[quantity] = group
        return contents


@dataclass(frozen=True)
class DumpContents:
    """By LAMMPS's name for each quantity that a dump holds."""

    names: dict[str, str] = field(default_factory=dict)
    precision: dict[str, Precision] = field(default_factory=dict)
    partial: dict[str, str] = field(default_factory=dict)
    """The group outside which the column is zero."""


def _interval(word: str) -> int | None:
    return int(word) if is_integer(word) and int(word) > 0 else None


def writers(dumps: Iterable[Dump], paths: Sequence[Path]) -> set[int]:
    """The serials of the dumps whose frames are in these files. `dumps` are in order, in their final state."""
    standing: dict[Path, list[Dump]] = {}
    for dump in dumps:
        kept = dump.append or bool(_PLACEHOLDER.search(dump.path.name.replace("%", "")))
        standing[dump.path] = [*standing.get(dump.path, ()), dump] if kept else [dump]
    found: set[Path] = set()
    by_name: dict[str, list[Path]] = {}
    for path in standing:
        by_name.setdefault("" if _PLACEHOLDER.search(path.name) else _COMPRESSED.sub("", path.name), []).append(path)
    for path in paths:
        likely = [*by_name.get(_COMPRESSED.sub("", path.name), ()), *by_name.get("", ())]
        named = [file for file in likely if standing[file][0].wrote(path, anywhere=True)]
        found.update(
            [file for file in named if len(named) > 1 and standing[file][0].wrote(path, anywhere=False)] or named
        )
    if not found:
        found = {file for file, (dump, *_) in standing.items() if {"vx", "velocity"} & set(dump.layout.keywords)}
        if found and paths:
            names = ", ".join(sorted(file.name for file in found)[:3])
            note(f"no dump command writes {paths[0].name}, so it is taken for a copy of {names}.")
    return {dump.serial for file in found for dump in standing[file]}
