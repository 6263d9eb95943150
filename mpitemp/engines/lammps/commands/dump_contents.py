"""Which quantities a dump's columns hold, under which names, and how exactly."""

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.dumps import Dump
from mpitemp.engines.lammps.commands.layout import PrintedColumn, PrintLayout
from mpitemp.model.reported import EXACT, Precision
from mpitemp.readers.protocol import ANY_COLUMN

_QUANTITY = re.compile(
    r"id|mol|type|mass|radius|diameter|[xyz](s|u|su)?|[iv][xyz]|(omega|angmom|shape|inertia)[xyz]|quat[wijk]|e?spin|ervel"
)
_ROTATIONAL = re.compile(r"radius|diameter|(omega|angmom|shape|inertia)[xyz]|quat[wijk]|e?spin|ervel")
_TEXT_STYLES = ("custom", "cfg", "yaml", "extxyz")
_EXTXYZ_COLUMNS = ("element", "x", "y", "z", "vx", "vy", "vz", "mass")


@dataclass(frozen=True)
class DumpContents:
    """What a dump holds. Each table goes by LAMMPS's name for the quantity."""

    names: dict[str, str] = field(default_factory=dict)
    """The heading of the column that holds it."""
    precision: dict[str, Precision] = field(default_factory=dict)
    partial: dict[str, str] = field(default_factory=dict)
    """The group outside which the column is zero, if that may not be all of the dump's atoms."""

    def add(self, quantity: str, heading: str, precision: Precision) -> None:
        self.names[quantity] = heading
        self.precision[quantity] = precision


class _PropertyCompute(NamedTuple):
    """A `compute property/atom`, which copies attributes of its group's atoms and gives zeros for other atoms."""

    group: str
    attributes: tuple[str, ...]


class _ColumnMeaning(NamedTuple):
    """What one column of a dump holds."""

    quantity: str
    only_for: str | None
    """The group outside which it is zero. None if it has a value for every atom of the dump."""


def contents_of(dump: Dump, definitions: Definitions) -> DumpContents:
    """The quantities that the dump holds and that a temperature, a group, a chunk or a rigid body may go by."""
    properties = {
        f"c_{name}": _PropertyCompute(declared.command.words[2], declared.command.words[4:])
        for name, declared in definitions.computes.items()
        if declared.style == "property/atom"
    }
    body_numbers = {fix.body_property for fix in definitions.fixes.values()} - {"mol"}
    wanted, contents = definitions.columns_wanted(), DumpContents()
    for column in _printed_columns(dump, properties):
        meaning = _meaning(column.keyword, dump, properties)
        _add_wanted(contents, wanted, column, meaning)
        if meaning.only_for is None and (meaning.quantity in body_numbers or column.keyword in body_numbers):
            contents.names["body"] = column.heading
        _add_attribute(contents, column, meaning)
    return contents


def _printed_columns(dump: Dump, properties: dict[str, _PropertyCompute]) -> list[PrintedColumn]:
    """The dump's columns with their precision. Formats apply only to a dump that is text."""
    if dump.style.partition("/")[0] in _TEXT_STYLES and dump.path.suffix not in (".bin", ".lammpsbin"):
        layout, default = dump.layout, Precision(6)
    else:
        layout = replace(dump.layout, line_format="", float_format="", formats=())
        default = Precision(7) if dump.style.startswith("netcdf") else EXACT
    if dump.style == "extxyz":
        layout = PrintLayout(_EXTXYZ_COLUMNS, dump.layout.line_format)
    lengths = {name: len(compute.attributes) for name, compute in properties.items()}
    return layout.columns(lengths.get, default)


def _source_and_index(keyword: str) -> tuple[str, str]:
    """Splits "c_q[2]" into "c_q" and "2". The index is empty if there is none."""
    source, _, index = keyword.removesuffix("]").partition("[")
    return source, index


def _meaning(keyword: str, dump: Dump, properties: dict[str, _PropertyCompute]) -> _ColumnMeaning:
    """Sees through a property/atom compute or a variable to the attribute that a column copies."""
    source, index = _source_and_index(keyword)
    if source not in properties or (index and not index.isdigit()):
        return _ColumnMeaning(dict(dump.aliases).get(keyword, keyword), None)
    group, attributes = properties[source]
    quantity = dict(enumerate(attributes, 1)).get(int(index or 1), "")
    return _ColumnMeaning(quantity, None if group in ("all", dump.group) else group)


def _add_wanted(contents: DumpContents, wanted: set[str], column: PrintedColumn, meaning: _ColumnMeaning) -> None:
    """Records the column under each of the `wanted` fields of groups and chunks that it holds."""
    source, index = _source_and_index(column.keyword)
    for name in wanted:
        if not name.startswith(ANY_COLUMN):
            continue
        keyword = name.removeprefix(ANY_COLUMN)
        if index == "*" and keyword.startswith(f"{source}["):
            contents.add(name, keyword, column.precision)
        elif keyword == column.keyword or (keyword == meaning.quantity and meaning.only_for is None):
            contents.add(name, column.heading, column.precision)


def _add_attribute(contents: DumpContents, column: PrintedColumn, meaning: _ColumnMeaning) -> None:
    """Records a column that holds a standard attribute. One under the attribute's own keyword wins over a copy."""
    if not _QUANTITY.fullmatch(meaning.quantity):
        return
    # Outside its group a property/atom gives zeros, which only an attribute of that group's alone can bear.
    if meaning.only_for is not None and not _ROTATIONAL.fullmatch(meaning.quantity):
        return
    quantity = meaning.quantity.replace("espin", "spin")
    if quantity not in contents.precision or column.keyword == quantity:
        contents.add(quantity, column.heading, column.precision)
        if meaning.only_for is not None:
            contents.partial[quantity] = meaning.only_for
