"""A result as the tree of names, arrays and plain values that both HDF5 and JSON store."""

from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any, TypeAlias, TypeVar, get_args

import numpy as np

from mpitemp.arrays import Array, Ints
from mpitemp.results.columns import COMPONENTS
from mpitemp.results.evidence import Evidence, EvidenceStatus
from mpitemp.results.gradient import Gradient, HeatFlow, Interface
from mpitemp.results.profile import Profile
from mpitemp.results.series import Provenance, Results, Series
from mpitemp.units import Units

FORMAT = "mpitemp"
MANY_KIND, MANY_VERSION = "many", 3
VERSION = 3
"""The highest version of the format that this release reads. Version 2 is for profiles with a grid or windows, and 3
for several runs.

Readers pass over names that they don't know, so a file has the lowest version whose readers would not misread it.
"""

Document: TypeAlias = dict[str, Any]
"""Values are documents, arrays, tuples of text, text, numbers or None. A missing name means None."""

_Kind = TypeVar("_Kind")
_SERIES_SHAPES = {
    "temperature": (),
    "kinetic_energy": (),
    "dof": (),
    "count": (),
    "tensor": (len(COMPONENTS),),
}
_PRESSURE_SHAPES = {"pressure": (), "pressure_tensor": (len(COMPONENTS),)}
_PROFILE_SHAPES = {"temperature": (), "error": (), "count": (), "dof": (), "flow": (3,)}
_PROFILE_EXTRAS = {"position": (), "time": (), "directions": (3,), "density": (), "points": (3,)}
_PROFILE_MOTIONS = {"motions": (3,), "motion_errors": (3,)}
_CONSTANTS = ("boltzmann", "mv2_to_energy", "energy_density_to_pressure")
_UNIT_NAMES = ("name", "length", "time", "energy", "pressure", "temperature")


class Foreign(Exception):
    """The file is not one of ours."""


class TooNew(Exception):
    """The file's format version, the only argument, is beyond this release."""


def printable(text: str) -> str:
    """Text that UTF-8 and C strings can hold. A file's name may be any bytes, which Python keeps as surrogates."""
    return text.encode(errors="backslashreplace").decode().replace("\0", r"\x00")


def to_document(result: Results | Profile) -> Document:
    head = {
        "format": FORMAT,
        "version": 1,
        "kind": "run" if isinstance(result, Results) else "profile",
        "units": None if result.units is None else _units_document(result.units),
        "provenance": asdict(result.provenance),
    }
    if isinstance(result, Profile):
        own = {name: value for name, value in _fields(result).items() if name not in head}
        if result.motions is None:
            own = {name: value for name, value in own.items() if name not in _PROFILE_MOTIONS}
        own["gradients"], own["interfaces"] = _columns_of(result.gradients), _columns_of(result.interfaces)
        del own["structure"]
        if result.flow_error is None:
            del own["flow_error"]
        own["heat_flow"] = None if result.heat_flow is None else asdict(result.heat_flow)
        head["version"] = 1 if result.coordinates is None and result.frame is None else 2
        return plain_document(head | own)
    series = {compute: _fields(values) for compute, values in result.items()}
    axes = {"frame": result.frame, "step": result.step, "time": result.time}
    return plain_document(head | axes | {"components": COMPONENTS, "computes": tuple(series), "series": series})


def _units_document(units: Units) -> Document:
    return asdict(units) | {"si": None if units.si is None else np.array(units.si)}


def _columns_of(fitted: Sequence[Gradient | Interface]) -> Document | None:
    """Gradients or interfaces as a column for each of their fields; None if there are none."""
    if not fitted:
        return None
    document: Document = {}
    for field in fields(fitted[0]):
        values = [getattr(each, field.name) for each in fitted]
        if values[0] is None:
            document[field.name] = None
        elif field.name == "label":
            document[field.name] = values
        else:
            document[field.name] = np.array(values)
    return document


def _gradients(stored: Document) -> tuple[Gradient, ...]:
    count = _length(stored, "slope")
    spans = map(tuple, _array(stored, "span", (count, 2)).tolist())
    lines = (_array(stored, name, (count,)).tolist() for name in ("slope", "error", "intercept"))
    optional = _optional_columns(stored, count, "conductivity")
    return tuple(Gradient(*values) for values in zip(spans, *lines, *optional, strict=True))


def _interfaces(stored: Document) -> tuple[Interface, ...]:
    count = _length(stored, "jump")
    jumps = (_array(stored, name, (count,)).tolist() for name in ("position", "jump", "error"))
    optional = _optional_columns(stored, count, "conductance")
    return tuple(Interface(*values) for values in zip(*jumps, *optional, strict=True))


def _optional_columns(stored: Document, count: int, coefficient: str) -> list[Sequence[Any]]:
    """The labels and frames of gradients or interfaces, and a coefficient of transport with its errors."""
    absent, names = [None] * count, (coefficient, f"{coefficient}_error")
    return [
        _texts(stored, "label") if _has(stored, "label") else absent,
        _integers(stored, "frame", count).tolist() if _has(stored, "frame") else absent,
        *(_array(stored, name, (count,)).tolist() if _has(stored, name) else absent for name in names),
    ]


def _heat_flow(stored: Document) -> HeatFlow:
    rate, area = (float(_array(stored, name, ())) for name in ("rate", "area"))
    return HeatFlow(
        rate, area, *(_value(stored, f"{name}_unit", str) for name in ("area", "conductivity", "conductance"))
    )


def _fields(value: Series | Profile) -> Document:
    return {field.name: getattr(value, field.name) for field in fields(value)}


def plain_document(document: Document) -> Document:
    """The document with one form for each value, so that equal results give equal bytes."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return plain_document(value)
        if isinstance(value, np.ndarray):
            if value.dtype.kind != "f":
                return np.ascontiguousarray(value, np.int64)
            # A NaN's sign depends on the arithmetic that made it.
            missing = np.isnan(value)
            return np.ascontiguousarray(np.where(missing, np.nan, value) if missing.any() else value, np.float64)
        if isinstance(value, tuple | list):
            return tuple(map(printable, value))
        if isinstance(value, str):
            return printable(value)
        return value.item() if isinstance(value, np.generic) else value

    return {printable(name): plain(value) for name, value in document.items()}


def check_format(head: Any) -> None:
    """Raise Foreign unless the document's head names our format, and TooNew if its version is beyond this release."""
    if not isinstance(head, dict) or not isinstance(head.get("format"), str) or head["format"] != FORMAT:
        raise Foreign
    if _value(head, "version", int) > VERSION:
        raise TooNew(head["version"])


def from_document(document: Document) -> Results | Profile:
    """The result that a document holds. It raises Foreign, TooNew, or ValueError if the document is damaged."""
    check_format(document)
    units = _units(_value(document, "units", dict)) if _has(document, "units") else None
    provenance = provenance_from(_value(document, "provenance", dict))
    kind = _value(document, "kind", str)
    if kind == "run":
        return _results(document, units, provenance)
    if kind == "profile":
        return _profile(document, units, provenance)
    raise ValueError(f"its kind is {kind!r}, not 'run' or 'profile'")


def _results(document: Document, units: Units | None, provenance: Provenance) -> Results:
    rows = _length(document, "frame")
    series = {}
    for compute in _texts(document, "computes"):
        stored = _value(_value(document, "series", dict), compute, dict)
        shapes = _SERIES_SHAPES | (_PRESSURE_SHAPES if _has(stored, "pressure") else {})
        arrays = {name: _array(stored, name, (rows, *shape)) for name, shape in shapes.items()}
        series[compute] = Series(_value(stored, "definition", str), **arrays)
    return Results(
        frame=_integers(document, "frame", rows),
        step=_integers(document, "step", rows) if _has(document, "step") else None,
        time=_array(document, "time", (rows,)) if _has(document, "time") else None,
        series=series,
        units=units,
        provenance=provenance,
    )


def _profile(document: Document, units: Units | None, provenance: Provenance) -> Profile:
    rows = _length(document, "temperature")
    label = _texts(document, "label") if _has(document, "label") else None
    if label is not None and len(label) != rows:
        raise ValueError(f"it has {len(label)} labels for {rows} rows")
    along = _value(document, "along", str) if _has(document, "along") else None
    columns: Document = {name: _array(document, name, (rows, *shape)) for name, shape in _PROFILE_SHAPES.items()}
    for name, shape in (_PROFILE_EXTRAS | _PROFILE_MOTIONS | {"coordinates": (len(along or ""),)}).items():
        columns[name] = _array(document, name, (rows, *shape)) if _has(document, name) else None
    return Profile(
        label=label,
        along=along,
        frame=_integers(document, "frame", rows) if _has(document, "frame") else None,
        gradients=_gradients(_value(document, "gradients", dict)) if _has(document, "gradients") else (),
        interfaces=_interfaces(_value(document, "interfaces", dict)) if _has(document, "interfaces") else (),
        heat_flow=_heat_flow(_value(document, "heat_flow", dict)) if _has(document, "heat_flow") else None,
        flow_error=_array(document, "flow_error", (rows, 3)) if _has(document, "flow_error") else None,
        box=_array(document, "box", (4, 3)) if _has(document, "box") else None,
        centred=_has(document, "centred") and _value(document, "centred", bool),
        by=_value(document, "by", str) if _has(document, "by") else None,
        frames=_value(document, "frames", int),
        units=units,
        provenance=provenance,
        **columns,
    )


def _units(stored: Document) -> Units:
    values: Document = {name: _value(stored, name, str) for name in _UNIT_NAMES}
    values |= {name: float(_array(stored, name, ())) for name in _CONSTANTS}
    return Units(si=tuple(_array(stored, "si", (3,)).tolist()) if _has(stored, "si") else None, **values)


def provenance_from(stored: Document) -> Provenance:
    """The stored provenance. A field must have the type of its default, and takes that default if a file lacks it."""
    defaults = asdict(Provenance())
    values: Document = {
        name: _texts(stored, name) if isinstance(default, tuple) else _value(stored, name, type(default))
        for name, default in defaults.items()
        if _has(stored, name) and name != "evidence"
    }
    evidence = _evidence(_value(stored, "evidence", dict)) if _has(stored, "evidence") else None
    return Provenance(**values, evidence=evidence)


def _evidence(stored: Document) -> Evidence:
    status: Any = _value(stored, "status", str)
    if status not in get_args(EvidenceStatus):
        raise ValueError(f"its evidence has the status {status!r}")
    sources = _value(stored, "sources", dict)
    bounds = {name: float(_array(stored, name, ())) for name in ("bound", "frame_bound") if _has(stored, name)}
    return Evidence(
        status,
        compared=_value(stored, "compared", int),
        frames=_value(stored, "frames", int),
        reason=_value(stored, "reason", str),
        doubts=_texts(stored, "doubts"),
        sources={name: _value(sources, name, str) for name in sources},
        **bounds,
    )


def _has(document: Document, name: str) -> bool:
    return document.get(name) is not None


def _value(document: Document, name: str, kind: type[_Kind]) -> _Kind:
    value = document.get(name)
    if not isinstance(value, kind):
        raise ValueError(f"{name!r} is missing or of the wrong type")
    return value


def _texts(document: Document, name: str) -> tuple[str, ...]:
    values = _value(document, name, list)
    if not all(isinstance(value, str) for value in values):
        raise ValueError(f"{name!r} is not a list of text")
    return tuple(values)


def _length(document: Document, name: str) -> int:
    values = document.get(name)
    return len(values if isinstance(values, np.ndarray) else _value(document, name, list))


def _array(document: Document, name: str, shape: tuple[int, ...], dtype: type | None = np.float64) -> Array:
    """The array `name`, which must have this shape. An empty one may have any, as JSON does not keep its shape."""
    if not _has(document, name):
        raise ValueError(f"{name!r} is missing")
    values: Array = np.asarray(document[name], dtype)
    if values.shape != shape and not values.size == 0 == np.prod(shape):
        raise ValueError(f"{name!r} has the shape {values.shape}, not {shape}")
    return values.reshape(shape)


def _integers(document: Document, name: str, rows: int) -> Ints:
    values = _array(document, name, (rows,), None)
    if rows and values.dtype.kind != "i":
        raise ValueError(f"{name!r} does not hold whole numbers")
    return values.astype(np.int64)
