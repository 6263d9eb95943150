"""The end of a TPR's run parameters: ion swapping, the old QM/MM, and the tree of mdrun's modules."""

from typing import Any, NamedTuple

from mpitemp.errors import MpitempError
from mpitemp.readers.tpr.cursor import Cursor

_TREE_VERSION = 111
"""The version of the format, that of GROMACS 2018, from which modules keep their options in a tree."""
_LAYOUTS = {"b": "b", "c": "b", "u": "b", "i": "i", "l": "q", "f": "f", "d": "d"}
"""The cursor's letter for each of the tree's letters for a plain value."""
_DEEPEST = 20
_SECTIONS_OF_MODULES = ("applied-forces", "fast-multipole-method")
UNREAD = "the end of the run parameters"
"""What is listed as being in use where the tree cannot be read."""


class Modules(NamedTuple):
    in_use: tuple[str, ...]
    """The names of the modules that are not switched off."""
    options: dict[str, Any]
    """The whole tree."""


def read_modules(cursor: Cursor) -> Modules:
    """Read on from just after the number of walls. What follows is not needed for a sum, so damage is only listed."""
    if cursor.version < _TREE_VERSION:
        return Modules((), {})
    try:
        cursor.skip("ir2i3r")
        _skip_ion_swapping(cursor)
        _skip_old_qmmm(cursor)
        tree = _branch(cursor, 0)
    except MpitempError:
        return Modules((UNREAD,), {})
    modules = dict(tree)
    for section in _SECTIONS_OF_MODULES:
        if isinstance(modules.get(section), dict):
            modules |= modules.pop(section)
    return Modules(tuple(name for name, options in modules.items() if _is_on(options)), tree)


def _is_on(options: Any) -> bool:
    return not isinstance(options, dict) or bool(options.get("active", True))


def _skip_ion_swapping(cursor: Cursor) -> None:
    if not cursor.count():
        return
    for _ in range(cursor.count()):
        cursor.text()
        cursor.skip("i", cursor.count() + 2)
    cursor.skip("bbii9r")


def _skip_old_qmmm(cursor: Cursor) -> None:
    is_on, _, _ = cursor.take("bir")
    groups = cursor.count()
    if is_on:
        cursor.skip("4ib2i2r3i", groups)


def _branch(cursor: Cursor, depth: int) -> dict[str, Any]:
    return {cursor.text(): _value(cursor, depth + 1) for _ in range(cursor.count())}


def _value(cursor: Cursor, depth: int) -> Any:
    cursor.require(depth < _DEEPEST, "the modules' options are nested too deeply")
    letter = chr(cursor.take("b")[0] % 256)
    if letter == "O":
        return _branch(cursor, depth)
    if letter == "A":
        return [_value(cursor, depth + 1) for _ in range(cursor.count())]
    if letter == "s":
        return cursor.text()
    cursor.require(letter in _LAYOUTS, "a module's option is of no known type")
    return cursor.take(_LAYOUTS[letter])[0]
