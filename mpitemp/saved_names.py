"""The fixed names under which checkpoints and results know a compute, a region or a group.

A checkpoint may be resumed only by the same analysis, so it stores that analysis as text. Each class that is part of an
analysis declares its keys with `saved_as`. Those keys are part of the file format: rename the class or an attribute as
you like, but keep them.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

_Class = TypeVar("_Class", bound=type)


class Key(NamedTuple):
    """One saved attribute. A plain string will do where the key is the attribute's name and is always written."""

    name: str
    attribute: str | None = None
    """The attribute that holds the value, if it is not called `name`."""
    optional: bool = False
    """The key is left out while its value is None. A key that is added to a released class must be optional."""


class SavedForm(NamedTuple):
    name: str
    keys: tuple[Key, ...]


SAVED_FORMS: dict[type, SavedForm] = {}


def saved_as(name: str, *keys: str | Key) -> Callable[[_Class], _Class]:
    """A class decorator: `saved_text` writes the class as `name`, with these keys in this order."""

    def register(cls: _Class) -> _Class:
        SAVED_FORMS[cls] = SavedForm(name, tuple(Key(key) if isinstance(key, str) else key for key in keys))
        return cls

    return register


def saved_text(value: object) -> str:
    """A value as a checkpoint stores it. Numbers, strings and users' own classes are written as their repr."""
    if form := SAVED_FORMS.get(type(value)):
        return f"{form.name}({', '.join(_items(value, form))})"
    if type(value) is tuple:
        comma = "," if len(value) == 1 else ""
        return f"({', '.join(map(saved_text, value))}{comma})"
    if type(value) is list:
        return f"[{', '.join(map(saved_text, value))}]"
    if type(value) is dict:
        return "{" + ", ".join(f"{key!r}: {saved_text(each)}" for key, each in value.items()) + "}"
    return repr(value)


def _items(value: object, form: SavedForm) -> list[str]:
    items = []
    for key in form.keys:
        held = getattr(value, key.attribute or key.name)
        if held is not None or not key.optional:
            items.append(f"{key.name}={saved_text(held)}")
    return items
