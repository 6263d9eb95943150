"""The names behind a text dump's type codes."""

import numpy as np

from mpitemp.arrays import Array
from mpitemp.readers.dump.columns import DumpColumns
from mpitemp.readers.dump.reader import DumpFile
from mpitemp.readers.files.byte_stream import ByteStream
from mpitemp.readers.protocol import Spread
from mpitemp.readers.text.records import ColumnSet, Conversion
from mpitemp.readers.text.rows import Portion, read_rows

_PORTION_BYTES = 4 << 20
_NAME_BYTES = 256
_MOST_NAMES = 10_000

_Job = tuple[ByteStream, Array, DumpColumns, Portion]


def find_type_names(
    first: list[DumpFile], last: list[DumpFile], layouts: list[DumpColumns], spread: Spread
) -> dict[int, str]:
    """The names behind the type codes.

    They come from the first frame that has atoms. The last is read too, for types that come later, unless it is deep in
    a compressed stream.
    """
    jobs: list[_Job] = []
    for parts, end in ((first, 0), (last, -1)):
        for part in parts:
            occupied = np.flatnonzero(part.frames["atoms"])
            if part.source.dialect or not len(occupied) or (end and part.source.compression):
                continue
            frame = part.frames[occupied[[end]]]
            layout = layouts[frame["layout"][0]]
            if not _is_named(part.source, frame[0], layout):
                if end == 0:
                    return {}
                continue
            count = -(-int(frame["end"][0] - frame["body"][0]) // _PORTION_BYTES)
            jobs += [(part.source, frame, layout, Portion(i, i + 1, count)) for i in range(count)]
    return {code: name for names in (spread(_names_in, jobs) if jobs else []) for code, name in names.items()}


def _is_named(source: ByteStream, frame: Array, layout: DumpColumns) -> bool:
    if "type" not in layout.recipes:
        return False
    (column,) = layout.recipes["type"].columns.numbers
    words = source.read(int(frame["body"]), _NAME_BYTES * len(layout.names)).split()[column:]
    return layout.number_of("typelabel") is not None or bool(words and not words[0][:1].isdigit())


def _names_in(job: _Job) -> dict[int, str]:
    source, frame, layout, portion = job
    codes, label = layout.recipes["type"].columns, layout.number_of("typelabel")
    places = ColumnSet(codes.numbers if label is None else (label,), Conversion.PLACE)
    arrays = read_rows(source, frame, portion, len(layout.names), [codes, places]).arrays
    distinct, rows = np.unique(arrays[codes], return_index=True)
    offsets = arrays[places].ravel()[rows]
    return {
        code: b"".join(source.read(offset, _NAME_BYTES).split()[:1]).decode(errors="replace")
        for code, offset in zip(distinct[:_MOST_NAMES].tolist(), offsets[:_MOST_NAMES].tolist(), strict=True)
    }
