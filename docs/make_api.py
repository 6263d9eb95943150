"""Writes docs/api.md from the docstrings: python docs/make_api.py"""

import inspect
import re
from pathlib import Path

import mpitemp
from mpitemp.options import Options

PAGE = Path(__file__).with_name("api.md")
_ENTRY = re.compile(r"(\w+(?:, \w+)*): (.*)")


def public():
    """By module: functions in the order of use, and then classes."""
    calls = "run run_many profile atoms check verify info temperature remove_bias restore_bias plot save load estimate"
    calls += " parse_compute"
    for module in (mpitemp, mpitemp.spec, mpitemp.analysis):
        names = sorted(module.__all__, key=lambda name: calls.split().index(name) if name.islower() else 99)
        yield module, {name: getattr(module, name) for name in names}


def call_of(name, value):
    try:
        signature = inspect.signature(value)
    except ValueError:  # A built-in's constructor
        return name
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return name + str(signature.replace(parameters=bare, return_annotation=signature.empty))


def as_markdown(docstring):
    lines = []
    for line in inspect.cleandoc(docstring).replace("\n    ", " ").splitlines():
        if entry := _ENTRY.fullmatch(line):
            line = f"- {', '.join(f'`{name}`' for name in entry[1].split(', '))}: {entry[2]}"
            lines += [""] * bool(lines[-1] and not lines[-1].startswith("- "))
        lines.append(line)
    return "\n".join(lines)


def page():
    shared = inspect.cleandoc(Options.__doc__).partition("\n\n")[2]
    parts = [
        "# Python reference",
        "Made from the docstrings by `python docs/make_api.py`. [The library](library.md) has examples.",
    ]
    for module, members in public():
        parts.append(f"## {module.__name__}")
        for name, value in members.items():
            text = value.__doc__.replace(shared, "It takes the [shared options](#shared-options) too.")
            parts += [f"### {name}", f"`{call_of(name, value)}`", as_markdown(text)]
            own = vars(value).items() if inspect.isclass(value) else ()
            methods = [
                f"- `.{key}{'' if isinstance(each, property) else '()'}`: {' '.join(each.__doc__.split())}"
                for key, each in own
                if not key.startswith("_") and (inspect.isfunction(each) or isinstance(each, property)) and each.__doc__
            ]
            parts += ["\n".join(methods)] * bool(methods)
    return "\n\n".join([*parts, "## Shared options", as_markdown(Options.__doc__)]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
