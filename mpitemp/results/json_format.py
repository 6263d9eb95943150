"""A result's document as strict JSON."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from mpitemp.arrays import Array
from mpitemp.results.document import FORMAT, Document, Foreign

_ROWS_AT_ONCE = 8192


def encode(document: Document) -> Iterator[bytes]:
    """The file, a name to a line, in pieces of bounded size."""
    yield from _pieces(document, b"\n")
    yield b"\n"


def decode(text: bytes) -> Any:
    """The parsed file. Text that is not JSON raises Foreign, unless it begins as one of our files does."""
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        if orjson.dumps(FORMAT) not in text[:100]:
            raise Foreign from error
        raise


def _pieces(value: Any, new_line: bytes) -> Iterator[bytes]:
    """A value as JSON, in pieces. `new_line` is a line end with the indent of this depth."""
    if isinstance(value, dict):
        yield b"{"
        for index, (name, item) in enumerate(value.items()):
            yield (b"," if index else b"") + new_line + b"  " + orjson.dumps(name) + b": "
            yield from _pieces(item, new_line + b"  ")
        yield new_line + b"}"
    elif isinstance(value, np.ndarray):
        yield b"["
        for start in range(0, len(value), _ROWS_AT_ONCE):
            yield (b"," if start else b"") + _array(value[start : start + _ROWS_AT_ONCE])[1:-1]
        yield b"]"
    else:
        yield orjson.dumps(value)


def _array(values: Array) -> bytes:
    """An array as JSON.

    NaN becomes null. Infinities become the strings that Python's float and JavaScript's Number both read.
    """
    if not np.isinf(values).any():
        return orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)
    spelled = values.astype(object)
    spelled[values == np.inf] = "Infinity"
    spelled[values == -np.inf] = "-Infinity"
    return orjson.dumps(spelled.tolist())
