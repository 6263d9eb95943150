"""The header of a classic NetCDF file: CDF-1, CDF-2 (64-bit offsets) or CDF-5 (64-bit data).

SciPy's parser takes a third of a second to import, hides the offsets, trusts every count and has no CDF-5.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mpitemp.arrays import Array, Mask
from mpitemp.errors import MpitempError
from mpitemp.readers import messages
from mpitemp.readers.files.rawfile import RawFile

FILL = 9.969209968386869e36
"""What the NetCDF library puts where no real number has been written."""

_TYPES = dict(enumerate(("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"), start=1))
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_MAX_ITEMS = 8192
_MAX_HEADER_BYTES = 16 << 20

Attributes: TypeAlias = dict[str, str | Array]


@dataclass(frozen=True)
class Variable:
    dtype: np.dtype
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    """This and `dimensions` leave out the record dimension."""
    per_record: bool
    begin: int
    attributes: Attributes

    @property
    def size(self) -> int:
        return self.dtype.itemsize * math.prod(self.shape)

    def is_fill(self, values: Array) -> Mask:
        """Which of its values were never written. A fill value of 0 shows nothing."""
        own = self.attributes.get("_FillValue")
        if isinstance(own, np.ndarray) and own.shape == (1,) and own[0]:
            fill = own[0]
        elif self.dtype.kind == "f":
            fill = FILL
        else:
            limits = np.iinfo(self.dtype)
            inset = 1 if limits.bits == 64 else 0  # NetCDF's 64-bit fill values lie one further from the limit.
            fill = limits.min + 1 + inset if limits.min else limits.max - inset
        filled: Mask = values == fill
        return filled


@dataclass(frozen=True)
class NetcdfHeader:
    version: int
    records: int | None
    """The number of records; None if the writer left it to be worked out from the file's size."""
    record_bytes: int
    attributes: Attributes
    variables: dict[str, Variable]


def read_header(file: RawFile) -> NetcdfHeader:
    return _HeaderParser(file).header()


class _HeaderParser:
    def __init__(self, file: RawFile) -> None:
        self.file, self.offset = file, 0
        self.buffer = file.read(0, 4096)
        self.version = self.take(4)[3]
        self.count_width = 8 if self.version == 5 else 4

    def refuse(self, problem: str) -> MpitempError:
        return MpitempError(f"{self.file.path} has a damaged NetCDF header: {problem}.")

    def take(self, length: int) -> bytes:
        start, self.offset = self.offset, self.offset + length + -length % 4
        if self.offset > _MAX_HEADER_BYTES:
            raise self.refuse(f"an entry claims {length:,} bytes")
        if self.offset > self.file.size:
            raise messages.no_whole_frame(self.file.path)
        if self.offset > len(self.buffer):
            self.buffer = self.file.read(0, 2 * self.offset)
        return self.buffer[start : start + length]

    def count(self) -> int:
        return int.from_bytes(self.take(self.count_width))

    def name(self) -> str:
        return self.take(self.count()).decode(errors="replace")

    def dtype(self) -> np.dtype:
        code = int.from_bytes(self.take(4))
        if code not in _TYPES:
            raise self.refuse(f"{code} is not a type")
        return np.dtype(_TYPES[code])

    def items(self, tag: int | None = None) -> range:
        found = None if tag is None else int.from_bytes(self.take(4))
        count = self.count()
        if count > _MAX_ITEMS or (found != tag and (found or count)):
            raise self.refuse(f"the list at byte {self.offset} is not of the kind or length expected")
        return range(count)

    def attributes(self) -> Attributes:
        attributes: Attributes = {}
        for _ in self.items(_ATTRIBUTES):
            name, dtype = self.name(), self.dtype()
            data = self.take(self.count() * dtype.itemsize)
            text = dtype.kind == "S"
            attributes[name] = data.decode(errors="replace").strip("\0 ") if text else np.frombuffer(data, dtype)
        return attributes

    def variable(self, dimensions: list[tuple[str, int]]) -> Variable:
        numbers = [self.count() for _ in self.items()]
        if any(number >= len(dimensions) for number in numbers):
            raise self.refuse("a variable has a dimension that does not exist")
        axes = [dimensions[number] for number in numbers]
        per_record = bool(axes) and axes[0][1] == 0
        names, shape = (tuple(axis[part] for axis in axes[per_record:]) for part in (0, 1))
        attributes, dtype, claimed = self.attributes(), self.dtype(), self.count()
        begin = int.from_bytes(self.take(4 if self.version == 1 else 8))
        variable = Variable(dtype, names, shape, per_record, begin, attributes)  # type: ignore[arg-type]
        # The stored size is redundant, and overflows in a large variable.
        if not variable.size or (variable.size < 2**31 and not 0 <= claimed - variable.size < 4):
            raise self.refuse("a variable's size does not fit its shape")
        return variable

    def header(self) -> NetcdfHeader:
        records = self.count()
        dimensions = [(self.name(), self.count()) for _ in self.items(_DIMENSIONS)]
        attributes = self.attributes()
        variables = {self.name(): self.variable(dimensions) for _ in self.items(_VARIABLES)}
        end = self.offset
        for variable in sorted(variables.values(), key=lambda variable: (variable.per_record, variable.begin)):
            if variable.begin < end:
                raise self.refuse("its variables overlap")
            end = variable.begin + variable.size
        repeated = [variable for variable in variables.values() if variable.per_record]
        record_bytes = sum(variable.size for variable in repeated)
        if len(repeated) > 1:  # Each is padded to four bytes, unless it is alone in the record.
            record_bytes += sum(-variable.size % 4 for variable in repeated)
        if repeated and end - min(variable.begin for variable in repeated) > record_bytes:
            raise self.refuse("its variables do not fit in a record")
        streaming = records == 256**self.count_width - 1
        return NetcdfHeader(self.version, None if streaming else records, record_bytes, attributes, variables)
