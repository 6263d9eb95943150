"""What lets several results share axes: names, one kind, and one set of units."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, TypeAlias

from mpitemp.errors import MpitempError
from mpitemp.results.health import Health
from mpitemp.results.many import ManyRuns
from mpitemp.results.profile import Profile
from mpitemp.results.series import Results
from mpitemp.spelling import option
from mpitemp.units import Units

Single: TypeAlias = Results | Profile | Health
Drawable: TypeAlias = Single | ManyRuns
OneOrMore: TypeAlias = Drawable | Sequence[Drawable] | Mapping[str, Drawable]


def by_name(given: OneOrMore) -> dict[str, Single]:
    """Each result to draw, by its name in the legend. A lone one has none, and runs give way to their average."""
    named: dict[str, Single] = {}
    for name, result in _as_given(given).items():
        if isinstance(result, ManyRuns) and result.average is not None:
            named[name] = result.average
        elif isinstance(result, ManyRuns):
            named |= {f"{name} {run}".strip(): own for run, own in result.items()}
        elif isinstance(result, Results | Profile | Health):
            named[name] = result
        else:
            raise MpitempError(f"plot takes what run, profile or check returned, not a {type(result).__name__}.")
    if not named:
        raise MpitempError("there is no result to draw.")
    return named


def _as_given(given: OneOrMore) -> Mapping[str, object]:
    if isinstance(given, list | tuple):
        return {"" if len(given) == 1 else f"result {number}": each for number, each in enumerate(given, 1)}
    if isinstance(given, Mapping) and not isinstance(given, Results | ManyRuns):
        return {str(name): each for name, each in given.items()}
    return {"": given}


def shared_units(results: Iterable[Single]) -> Units | None:
    """The units of the axes: those of the first result that has any. It raises for unlike scales of temperature."""
    known = [result.units for result in results if result.units]
    shared_unit("temperatures", (units.temperature for units in known))
    return next(iter(known), None)


def shared_unit(quantities: str, names: Iterable[str | None]) -> str | None:
    """The one unit among these names, leaving out those that are not known. It raises if there are several."""
    known = list(dict.fromkeys(name for name in names if name))
    if len(known) > 1:
        raise MpitempError(
            f"{quantities} in {known[0]} and in {known[1]} cannot share an axis.",
            f"Draw them in two pictures, or choose other {option('panels')}.",
        )
    return next(iter(known), None)


def conversion(own: Units | None, shared: Units | None, of: Literal["length", "time"]) -> float:
    """What a result's lengths or times are multiplied by to be in the units of the axes."""
    if own is None or shared is None or own.si is None or shared.si is None:
        return 1.0
    place = ("length", "time").index(of)
    return own.si[place] / shared.si[place]
