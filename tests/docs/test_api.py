"""`help` is enough for every public name, and docs/api.md is what the docstrings make."""

import inspect
import re
import runpy

import pytest
from docs.pages import ROOT, read

import mpitemp
from mpitemp.api.array_batch import State
from mpitemp.options import Options

MAKER = runpy.run_path(str(ROOT / "docs" / "make_api.py"))
PUBLIC = {name: value for _, members in MAKER["public"]() for name, value in members.items()}
INHERITED = {mpitemp.spec.Compute, mpitemp.spec.Region}


def test_the_page_is_up_to_date():
    assert read(MAKER["PAGE"]) == MAKER["page"](), "run python docs/make_api.py"


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_names_all_that_is_taken(name):
    value = PUBLIC[name]
    text = vars(value).get("__doc__") if inspect.isclass(value) else value.__doc__
    assert text and not text.startswith(f"{name}(")
    if "(" not in MAKER["call_of"](name, value):
        return
    bases = [base for base in INHERITED if inspect.isclass(value) and issubclass(value, base)]
    shared = {"options": Options.__annotations__, "state": State.__annotations__}
    taken = {word for each in inspect.signature(value).parameters for word in shared.get(each, [each])}
    assert taken - set(re.findall(r"\w+", " ".join([text, *(base.__doc__ for base in bases)]))) == set()
