"""The `dump` commands, and which of them wrote a trajectory."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.layout import PrintLayout
from mpitemp.engines.lammps.input.words import Arguments, Command, Unsupported, is_integer
from mpitemp.errors import Doubt, doubt

_COMPRESSED = re.compile(r"\.(gz|zst|bz2|xz)$")
_PLACEHOLDER = re.compile(r"(\*|%|\$\{[^}]*\}|\$\(.*\)|\$\w)")

_KEYWORD = re.compile(
    r"append|balance|buffer|colname|delay|every.*|fileper|first|flush|format|header|image|maxfiles|nfile|pad|pbc|"
    r"region|scale|skip|sort|thermo|thresh|time|triclinic/general|types|units|vel|forces|mass"
)


@dataclass(frozen=True)
class Dump:
    """A `dump` or `write_dump` command, as any `dump_modify` has left it."""

    command: Command
    serial: int
    """Tells apart the dumps of a simulation, whose IDs and files may be used again."""
    path: Path
    group: str
    style: str
    layout: PrintLayout
    every: int | None = None
    """The steps between frames, if that is a fixed number."""
    append: bool = False
    filtered: Unsupported | None = None
    """Set if `dump_modify thresh` or `region` leaves atoms out: the problem that this poses."""
    aliases: tuple[tuple[str, str], ...] = ()
    """Atom-style variables among the columns that merely stand for an attribute."""
    elements: tuple[str, ...] = ()
    """What `dump_modify element` calls each type."""
    header: bool = True
    irregular: bool = False
    """It may also write, or leave out, steps other than the multiples of `every`."""

    @classmethod
    def parse(cls, command: Command, serial: int, folder: Path, types: int | None) -> Self | None:
        """Reads `dump ID group style N file ...` or `write_dump group style file ... modify ...`.

        Returns None if the command is cut short. `types` is the number of atom types.
        """
        words = command.words
        if command.name != "write_dump":
            if len(words) < 6:
                return None
            _, _, group, style, every, file, *columns = words
            return cls(command, serial, folder / file, group, style, PrintLayout(tuple(columns)), _interval(every))
        if len(words) < 4:
            return None
        _, group, style, file = words[:4]
        end = words.index("modify", 4) if "modify" in words[4:] else len(words)
        dump = cls(command, serial, folder / file, group, style, PrintLayout(words[4:end]))
        return dump.modified(Arguments(command, end + 1), types)

    def modified(self, arguments: Arguments, types: int | None) -> Self:
        """The dump after the keywords of a `dump_modify`. `types` is the number of atom types."""
        dump = self
        while arguments:
            dump = dump._with_keyword(arguments, types)
        return dump

    def _with_keyword(self, arguments: Arguments, types: int | None) -> Self:
        """The dump after the next word, and its values. A word that has no bearing is passed over."""
        keyword = arguments.peek()
        arguments.skip()
        match keyword:
            case "format":
                return replace(self, layout=self.layout.with_format(arguments))
            case "colname":
                return replace(self, layout=self.layout.with_name(arguments))
            case "element":
                return replace(self, elements=_read_elements(arguments, types))
            case "header":
                return replace(self, header=arguments.flag("header") or not self.style.startswith("custom"))
            case "first" | "delay" | "skip":
                return replace(self, irregular=self.irregular or arguments.peek() != "no")
            case "append":
                return replace(self, append=arguments.flag("append"))
            case "every/time":
                return replace(self, every=None)
            case "every":
                return replace(self, every=_interval(arguments.peek()))
            case "thresh" | "region":
                reason = arguments.command.unsupported("the dump holds only the atoms that pass this test")
                return replace(self, filtered=None if arguments.accept("none") else reason)
        return self

    @property
    def element_types(self) -> dict[str, int]:
        """The type that each element stands for, where that is just one type."""
        names = self.elements
        return {name: number for number, name in enumerate(names, 1) if names.count(name) == 1 and not name.isdigit()}

    def type_names(self, definitions: Definitions) -> tuple[str, ...]:
        """The element that stands for each type, if the dump has elements and no types. Otherwise it is empty."""
        style = self.style.partition("/")[0]
        columns = self.layout.keywords
        if style == "cfg":
            columns = columns[5:]  # The first five are always "mass type xs ys zs", and the type is not written.
        if "type" in columns or "typelabel" in columns:
            return ()
        if style not in ("cfg", "extxyz") and "element" not in columns:
            return ()
        if self.elements or style == "extxyz":
            return self.elements
        return ("C",) * (definitions.atom_types or 0)  # LAMMPS's default

    def wrote(self, path: Path, *, anywhere: bool) -> bool:
        """Whether `path` fits this dump's file name, compressed or not. With `anywhere`, its folder does not count."""
        if anywhere:
            ours, theirs = self.path.name, path.name
        else:
            ours, theirs = str(self.path.resolve()), str(path.resolve())
        wildcards = {"*": r"(\d+|\*)", "%": r"(\d+|[%*])"}
        pattern = ""
        for index, piece in enumerate(_PLACEHOLDER.split(_uncompressed(ours))):
            is_placeholder = index % 2 == 1
            pattern += wildcards.get(piece, ".*") if is_placeholder else re.escape(piece)
        return bool(re.fullmatch(pattern, _uncompressed(theirs)))


def _interval(word: str) -> int | None:
    """The steps between frames that a word gives; None if it is a variable."""
    return int(word) if is_integer(word) and int(word) > 0 else None


def _uncompressed(name: str) -> str:
    return _COMPRESSED.sub("", name)


def _read_elements(arguments: Arguments, types: int | None) -> tuple[str, ...]:
    """Reads an element for each type, or up to the next keyword if the number of `types` is not known."""
    names: list[str] = []
    while arguments:
        complete = len(names) == types if types else _KEYWORD.fullmatch(arguments.peek())
        if complete:
            break
        names.append(arguments.word("an element"))
    return tuple(names)


def writers(dumps: Iterable[Dump], paths: Sequence[Path]) -> set[int]:
    """The serials of the dumps whose frames are in these files. `dumps` are in order, in their final state."""
    by_file = _surviving_dumps(dumps)
    first_dumps = [in_file[0] for in_file in by_file.values()]
    files = _files_that_fit(first_dumps, paths)
    if not files:
        files = {dump.path for dump in first_dumps if {"vx", "velocity"} & set(dump.layout.keywords)}
        if files and paths:
            names = ", ".join(sorted(file.name for file in files)[:3])
            problem = f"no dump command writes {paths[0].name}, so it is taken for a copy of {names}."
            doubt(Doubt(problem, "A log that prints temp at the dump's steps shows whether it is.", "energy"))
    return {dump.serial for file in files for dump in by_file[file]}


def _surviving_dumps(dumps: Iterable[Dump]) -> dict[Path, list[Dump]]:
    """For each file name, the dumps whose frames no later dump has overwritten."""
    by_file: dict[Path, list[Dump]] = {}
    for dump in dumps:
        name_varies = _PLACEHOLDER.search(dump.path.name.replace("%", ""))
        if dump.append or name_varies:
            by_file.setdefault(dump.path, []).append(dump)
        else:
            by_file[dump.path] = [dump]
    return by_file


def _files_that_fit(dumps: Sequence[Dump], paths: Sequence[Path]) -> set[Path]:
    """The dumps' file names that fit one of the `paths`. Where several do, those in the path's own folder win."""
    with_placeholders: list[Dump] = []
    by_name: dict[str, list[Dump]] = {}
    for dump in dumps:
        if _PLACEHOLDER.search(dump.path.name):
            with_placeholders.append(dump)
        else:
            by_name.setdefault(_uncompressed(dump.path.name), []).append(dump)
    files: set[Path] = set()
    for path in paths:
        likely = by_name.get(_uncompressed(path.name), []) + with_placeholders
        fitting = [dump for dump in likely if dump.wrote(path, anywhere=True)]
        if len(fitting) > 1:
            fitting = [dump for dump in fitting if dump.wrote(path, anywhere=False)] or fitting
        files.update(dump.path for dump in fitting)
    return files
