"""`dataclass`, with methods that are closures. The standard one compiles source for each class, a millisecond apiece.

A job defines over a hundred classes, so that was most of its start-up. These are true dataclasses in every other way,
but take no `order`, `slots`, `InitVar` or `__post_init__`.
"""

import dataclasses
import inspect
from collections.abc import Callable
from dataclasses import MISSING, Field, FrozenInstanceError
from operator import attrgetter
from typing import TYPE_CHECKING, Any

__all__ = ["IF_SET", "dataclass"]

IF_SET = {"repr": "if set"}
"""The metadata of a field that the repr omits while it is None, so that checkpoints from before it still match."""

if TYPE_CHECKING:
    from dataclasses import dataclass
else:

    def dataclass(cls=None, /, **settings):
        return (lambda cls: _made(cls, **settings)) if cls is None else _made(cls)


def _made(cls: Any, frozen: bool = False, eq: bool = True, repr: bool = True, kw_only: bool = False) -> Any:
    documented, cls.__doc__ = cls.__doc__, cls.__name__  # Or a docstring would be made, which is slow too.
    # The standard decorator only collects the fields here, and would refuse to do that under a frozen base.
    bases = {base.__dataclass_params__ for base in cls.__mro__ if hasattr(base, "__dataclass_params__")}
    thawed = [settings for settings in bases if settings.frozen]
    for settings in thawed:
        settings.frozen = False
    dataclasses.dataclass(cls, init=False, repr=False, eq=False, kw_only=kw_only)
    for settings in [*thawed, *[cls.__dataclass_params__] * frozen]:
        settings.frozen = True
    fields = dataclasses.fields(cls)
    cls.__doc__, cls.__init__, cls.__signature__ = documented, _initialiser(fields), _Signature()
    if repr:
        cls.__repr__ = _describer([field for field in fields if field.repr])
    if eq:
        key = attrgetter("__class__", *(field.name for field in fields if field.compare))
        cls.__eq__ = lambda self, other: key(self) == key(other) if type(other) is type(self) else NotImplemented
        cls.__hash__ = (lambda self: hash(key(self))) if frozen else None
    if frozen:
        cls.__setattr__ = cls.__delattr__ = _refuse
    return cls


def _initialiser(fields: tuple[Field[Any], ...]) -> Callable[..., None]:
    accepted = {field.name for field in fields if field.init}
    positional = [field.name for field in fields if field.init and not field.kw_only]
    defaults = {field.name: field.default for field in fields if field.default is not MISSING}
    factories = {field.name: field.default_factory for field in fields if field.default_factory is not MISSING}
    required = accepted - defaults.keys() - factories.keys()

    def initialise(self: Any, /, *values: Any, **named: Any) -> None:
        given = dict(zip(positional, values, strict=False))
        given.update(named)
        if len(given) != len(values) + len(named) or not required <= given.keys() <= accepted:
            try:
                _signature_of(fields).bind(*values, **named)
            except TypeError as error:
                raise TypeError(f"{type(self).__name__}(): {error}") from None
        state = self.__dict__
        state.update(defaults)
        for name, make in factories.items():
            if name not in given:
                state[name] = make()
        state.update(given)

    return initialise


def _describer(fields: list[Field[Any]]) -> Callable[[Any], str]:
    def describe(self: Any) -> str:
        shown = (field.name for field in fields if field.metadata != IF_SET or getattr(self, field.name) is not None)
        return f"{type(self).__qualname__}({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    return describe


def _refuse(self: Any, name: str, *value: Any) -> None:
    if name in self.__dataclass_fields__ or "__dataclass_fields__" in vars(type(self)):
        raise FrozenInstanceError(f"cannot change the field {name!r}")
    (object.__setattr__ if value else object.__delattr__)(self, name, *value)


def _signature_of(fields: tuple[Field[Any], ...]) -> inspect.Signature:
    def parameter(field: Field[Any]) -> inspect.Parameter:
        kind = inspect.Parameter.KEYWORD_ONLY if field.kw_only else inspect.Parameter.POSITIONAL_OR_KEYWORD
        default = field.default if field.default_factory is MISSING else field.default_factory()
        default = inspect.Parameter.empty if default is MISSING else default
        return inspect.Parameter(field.name, kind, default=default, annotation=field.type)

    return inspect.Signature(sorted((parameter(field) for field in fields if field.init), key=attrgetter("kind")))


class _Signature:
    """For `help`, and worked out only then."""

    def __get__(self, instance: Any, owner: Any) -> inspect.Signature:
        if instance is not None:
            raise AttributeError("__signature__")
        return _signature_of(dataclasses.fields(owner))
