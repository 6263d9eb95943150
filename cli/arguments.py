"""Flags as the library's arguments."""

from argparse import Namespace
from typing import Any, cast

from mpitemp.errors import MpitempError
from mpitemp.options import Options


def options_of(arguments: Namespace) -> Options:
    options: dict[str, Any] = {
        name: value for name, value in vars(arguments).items() if name in Options.__annotations__
    }
    options["groups"] = _pairs(arguments.group, "--group", "NAME=SELECTION, as in 'water=resname SOL'")
    options["columns"] = _pairs(arguments.column, "--column", "FIELD=NAME, as in 'ervel=c_e[2]'")
    masses = _pairs([text if "=" in text else f"*={text}" for text in arguments.mass], "--mass", "VALUE or TYPE=VALUE")
    try:
        options["mass"] = {name: float(value) for name, value in masses.items()} or None
    except ValueError as error:
        raise MpitempError(f"--mass takes VALUE or TYPE=VALUE, but {error}.") from None
    return cast(Options, options)


def _pairs(texts: list[str], flag: str, form: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise MpitempError(f"{flag} takes {form}, not {text!r}.")
        if pairs.setdefault(name, value) != value:
            raise MpitempError(f"{flag} is given twice{'' if name == '*' else f' for {name}'}, with different values.")
    return pairs
