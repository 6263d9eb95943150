"""Saving and loading results, in the format that the file's name asks for."""

import csv
import io
import os
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, cast

from mpitemp.errors import MpitempError
from mpitemp.options import PathLike
from mpitemp.results import csv_format
from mpitemp.results.columns import column_clashes
from mpitemp.results.csv_format import write_csv
from mpitemp.results.destination import check_destination, suffix_among, whole_file
from mpitemp.results.document import (
    MANY_KIND,
    VERSION,
    Document,
    Foreign,
    TooNew,
    check_format,
    from_document,
    to_document,
)
from mpitemp.results.profile import Profile
from mpitemp.results.series import Results
from mpitemp.results.stamp import write_stamped

if TYPE_CHECKING:
    from mpitemp.results.many import ManyRuns

__all__ = ["check_writable", "column_clashes", "load", "save", "write_csv"]

_READABLE = (".csv", ".h5", ".hdf5", ".json")
SUFFIXES = (*_READABLE, ".xvg")
PROFILE_SUFFIXES = (*SUFFIXES, ".xyz", ".extxyz", ".pdb")


def check_writable(path: PathLike, inputs: Iterable[PathLike] = (), suffixes: tuple[str, ...] = SUFFIXES) -> None:
    """Raise now if `save` would fail later, or would overwrite an input. Leaves nothing behind."""
    suffix_among(path, suffixes, "result")
    check_destination(path, inputs)


def save(result: "Results | Profile | ManyRuns", path: PathLike) -> None:
    """Write the `result` of `run`, `profile` or `run_many` to a `path` that ends in .csv, .h5, .json or .xvg.

    A profile may also go to .xyz, for OVITO, or to .pdb, for PyMOL and VMD. The file appears under its name only when
    it is whole. `load` reads all but .xvg, .xyz, .pdb and the .json of health checks.
    """
    save_stamped(result, path, "")


def save_stamped(result: "Results | Profile | ManyRuns", path: PathLike, analysis: str) -> None:
    """As `save`. A CSV file, which holds no provenance, is stamped with that digest of the options."""
    main = result if isinstance(result, Results | Profile) else result.average
    suffix = suffix_among(path, PROFILE_SUFFIXES if isinstance(main, Profile) else SUFFIXES, "result")
    if not isinstance(result, Results | Profile) and result.holds_checks:
        suffix_among(path, [".json"], "result")
        with whole_file(path) as stream:
            stream.write(result.to_json().encode())
        return
    with whole_file(path) as stream:
        if suffix == ".csv":
            write_stamped(stream, csv_format.encode(result), analysis)
        elif suffix == ".xvg":
            from mpitemp.results import xvg_format

            stream.writelines(xvg_format.encode(cast(Any, result) if main is None else {"": main}))
        elif isinstance(main, Profile) and suffix == ".pdb":
            from mpitemp.results import pdb_format

            stream.writelines(pdb_format.encode(main))
        elif isinstance(main, Profile) and suffix not in SUFFIXES:
            from mpitemp.results import xyz_format

            stream.writelines(xyz_format.encode(main))
        elif suffix == ".json":
            from mpitemp.results import json_format

            stream.writelines(json_format.encode(_document_of(result)))
        else:
            from mpitemp.results import hdf5_format

            stream.write(hdf5_format.encode(_document_of(result)))


def _document_of(result: "Results | Profile | ManyRuns") -> Document:
    if isinstance(result, Results | Profile):
        return to_document(result)
    from mpitemp.results.many_files import many_to_document

    return many_to_document(result)


def _result_in(document: Document) -> "Results | Profile | ManyRuns":
    check_format(document)
    if document.get("kind") != MANY_KIND:
        return from_document(document)
    from mpitemp.results.many_files import many_from_document

    return many_from_document(document)


def load(path: PathLike, *, allow_cut: bool = False) -> "Results | Profile | ManyRuns":
    """Returns the `Results`, `Profile` or `ManyRuns` that `save`, or a command's -o, wrote to `path`.

    CSV holds the columns alone, so its result has no units.
    With `allow_cut`, a CSV file whose last line has no line end gives a warning and not an error.
    """
    name = os.fspath(path)
    try:
        return _load(name, suffix_among(path, _READABLE, "result"), allow_cut)
    except OSError as error:
        raise MpitempError(f"Cannot read {name}: {error.strerror or error}.", "Check the name.") from error
    except Foreign as error:
        raise MpitempError(
            f"{name} is not an mpitemp result.",
            "Name a file that 'mpitemp run -o' or 'mpitemp profile -o' wrote. Those of 'mpitemp atoms' are for OVITO.",
        ) from error
    except TooNew as error:
        raise MpitempError(
            f"{name} has format version {error}, and this mpitemp reads up to version {VERSION}.", "Upgrade mpitemp."
        ) from error
    except (ValueError, TypeError, OverflowError, csv.Error) as error:
        raise MpitempError(
            f"{name} is damaged: {str(error).rstrip('.')}.", "Copy it again, or rerun the analysis."
        ) from error


def _load(name: str, suffix: str, allow_cut: bool) -> "Results | Profile | ManyRuns":
    if suffix == ".csv":
        with suppress(Foreign, ValueError), open(name, encoding="utf-8-sig", newline="") as text:
            return csv_format.read_csv(text)
        from mpitemp.results.many_files import read_many_csv
        from mpitemp.results.spreadsheets import as_written

        with suppress(Foreign, UnicodeDecodeError), open(name, encoding="utf-8-sig", newline="") as text:
            return read_many_csv(text)
        with open(name, "rb") as stream:
            return csv_format.read_csv(io.StringIO(as_written(stream.read(), allow_cut), newline=""))
    with open(name, "rb") as stream:
        if suffix == ".json":
            from mpitemp.results import json_format

            return _result_in(json_format.decode(stream.read()))
        from mpitemp.results import hdf5_format

        return _result_in(hdf5_format.decode(stream))
