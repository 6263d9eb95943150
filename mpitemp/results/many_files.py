"""The results of several runs as a document and as CSV, each built from the forms that one run has."""

import csv
import io
from collections.abc import Sequence
from dataclasses import asdict
from typing import TextIO

import numpy as np

from mpitemp.results import csv_format
from mpitemp.results.average import ERROR_SUFFIX, RUNS_COLUMN, Average
from mpitemp.results.columns import FRAME_COLUMNS
from mpitemp.results.document import (
    FORMAT,
    MANY_KIND,
    MANY_VERSION,
    Document,
    Foreign,
    from_document,
    plain_document,
    provenance_from,
    to_document,
)
from mpitemp.results.health import Health
from mpitemp.results.many import RUN_COLUMN, ManyRuns
from mpitemp.results.profile import Profile
from mpitemp.results.series import Results


def many_to_document(many: ManyRuns) -> Document:
    """Each run's own document under `results`, by its place in `runs`; the failures; and any average."""
    head = {
        "format": FORMAT,
        "version": MANY_VERSION,
        "kind": MANY_KIND,
        "provenance": asdict(many.provenance),
        "runs": tuple(many),
        "failed": tuple(many.failures),
        "failures": tuple(many.failures.values()),
    }
    results = [result for result in many.results.values() if not isinstance(result, Health)]
    average = None if many.average is None else to_document(many.average)
    if average and isinstance(many.average, Average):
        average |= plain_document({"runs": many.average.runs, "errors": dict(many.average.errors)})
    by_place = {str(place): to_document(result) for place, result in enumerate(results)}
    return plain_document(head) | {"results": by_place, "average": average}


def many_from_document(document: Document) -> ManyRuns:
    """The runs that a document holds. It raises ValueError or TypeError if the document is damaged."""
    try:
        results = {name: from_document(document["results"][str(place)]) for place, name in enumerate(document["runs"])}
        failures = dict(zip(document["failed"], document["failures"], strict=True))
        average = _average_from(document["average"]) if document.get("average") else None
        return ManyRuns(results, failures, average, provenance_from(document["provenance"]))
    except KeyError as error:
        raise ValueError(f"{error} is missing") from error


def _average_from(document: Document) -> Average | Profile:
    mean = from_document(document)
    if isinstance(mean, Profile):
        return mean
    rows = len(mean.frame)
    errors = {compute: np.array(document["errors"][compute], np.float64).reshape(rows) for compute in mean}
    return Average.of(mean, np.array(document["runs"], np.int64).reshape(rows), errors)


def read_many_csv(stream: TextIO) -> ManyRuns | Average:
    """The runs, or the average of series, that a CSV file holds. It raises Foreign if it holds neither."""
    header = next(csv.reader([stream.readline()]), [])
    is_average = header[: len(FRAME_COLUMNS) + 1] == [*FRAME_COLUMNS, RUNS_COLUMN]
    if not is_average and header[:1] != [RUN_COLUMN]:
        raise Foreign
    text = stream.read()
    if not text.endswith("\n"):
        raise ValueError("its last line is cut short")
    rows = [row for row in csv.reader(io.StringIO(text, newline="")) if row]
    if any(len(row) != len(header) for row in rows):
        raise ValueError(f"a row does not have the header's {len(header)} columns")
    if is_average:
        return _read_average(header, rows)
    by_run: dict[str, list[list[str]]] = {}
    for name, *cells in rows:
        by_run.setdefault(csv_format.unguarded(name), []).append(cells)
    return ManyRuns({name: _read_one([header[1:], *own]) for name, own in by_run.items()})


def _read_average(header: list[str], rows: list[list[str]]) -> Average:
    runs_at = len(FRAME_COLUMNS)
    errors_at = [
        place for place in range(runs_at + 2, len(header)) if header[place] == header[place - 1] + ERROR_SUFFIX
    ]
    kept = [place for place in range(len(header)) if place != runs_at and place not in errors_at]
    mean = _read_one([[row[place] for place in kept] for row in (header, *rows)])
    assert isinstance(mean, Results)
    errors = [np.array([float(row[place] or "nan") for row in rows]) for place in errors_at]
    runs = np.array([int(row[runs_at]) for row in rows], np.int64)
    return Average.of(mean, runs, dict(zip(mean, errors, strict=True)))


def _read_one(rows: Sequence[Sequence[str]]) -> Results | Profile:
    text = io.StringIO(newline="")
    csv.writer(text, lineterminator="\n").writerows(rows)
    text.seek(0)
    return csv_format.read_csv(text)
