"""The keywords of `set`, which `fix set` shares."""

from typing import NamedTuple

from mpitemp.engines.lammps.input.words import Command, is_number

_FIRST_IN_SET, _FIRST_IN_FIX = 3, 8


class SetKeyword(NamedTuple):
    """One keyword, with its first value."""

    keyword: str
    value: str


def settings_of(command: Command) -> list[SetKeyword]:
    """The keywords of a `set` or a `fix set`, in order.

    Every keyword has a first value, which may be a type's label and so look like a keyword. No later value can.
    """
    words = command.words
    place = _FIRST_IN_FIX if command.name == "fix" else _FIRST_IN_SET
    settings = []
    while place < len(words):
        if _is_value(words[place]):
            place += 1
        else:
            settings.append(SetKeyword(words[place], command.word_at(place + 1)))
            place += 2
    return settings


def _is_value(word: str) -> bool:
    return is_number(word) or word == "NULL" or word.startswith(("v_", "$"))
