"""Our `dataclass` makes what the standard one makes."""

import dataclasses
import inspect
import pickle
from dataclasses import field

import pytest

from mpitemp import records, spec


def classes(dataclass):
    @dataclass(frozen=True)
    class Base:
        name: str
        size: float = 1.0
        hidden: str = field(default="", kw_only=True, compare=False, repr=False)

    @dataclass(frozen=True, kw_only=True)
    class Child(Base):
        needed: int
        parts: tuple = field(default_factory=tuple)
        fixed: int = field(default=7, init=False)

    class Plain(Base):
        pass

    @dataclass
    class Open:
        items: list = field(default_factory=list)

    return {"Base": Base, "Child": Child, "Plain": Plain, "Open": Open, "replace": dataclasses.replace}


@pytest.mark.parametrize(
    "expression",
    [
        "Base('a')", "Child('a', 2, needed=3)", "Plain(size=2, name='a')", "Base()", "Base('a', 1, 'x')",
        "Base('a', name='b')", "Base('a', other=1)", "Child('a')", "Child('a', needed=1, fixed=2)",
        "Base('a') == Base('a', hidden='x')", "Base('a') == Plain('a')", "Base('a') != Base('b')", "Base('a') == 1",
        "len({Base('a'), Base('a'), Plain('a'), Base('b')})", "hash(Open())", "Open().items is Open().items",
        "setattr(Base('a'), 'size', 2)", "setattr(Base('a'), 'new', 2)", "setattr(Plain('a'), 'new', 2)",
        "delattr(Plain('a'), 'name')", "setattr(Open(), 'items', 2)", "replace(Child('a', needed=1), size=3)",
    ],
)  # fmt: skip
def test_it_behaves_as_the_standard_one(expression):
    def outcome(dataclass):
        try:
            return repr(eval(expression, classes(dataclass)))
        except (TypeError, AttributeError) as error:
            return type(error)

    assert outcome(records.dataclass) == outcome(dataclasses.dataclass)


def test_signatures_pickles_and_a_users_own_subclass():
    ours, theirs = (inspect.signature(classes(each.dataclass)["Child"]).parameters for each in (records, dataclasses))
    assert [(each.name, each.kind) for each in ours.values()] == [(each.name, each.kind) for each in theirs.values()]
    assert pickle.loads(pickle.dumps(spec.TempPartial("T", x=False))) == spec.TempPartial("T", x=False)

    @dataclasses.dataclass(frozen=True)
    class Shell(spec.Sphere):
        inner: float = 0.0

    assert Shell((0, 0, 0), 2, 1).inner == 1
