"""Saving and loading results, in the format that the file's name asks for."""

import csv
import io
import os
from collections.abc import Iterable
from contextlib import suppress

from mpitemp.errors import MpitempError
from mpitemp.options import PathLike
from mpitemp.results import csv_format
from mpitemp.results.columns import column_clashes
from mpitemp.results.csv_format import write_csv
from mpitemp.results.destination import check_destination, suffix_among, whole_file
from mpitemp.results.document import VERSION, Foreign, TooNew, from_document, to_document
from mpitemp.results.profile import Profile
from mpitemp.results.series import Results
from mpitemp.results.stamp import write_stamped

__all__ = ["check_writable", "column_clashes", "load", "save", "write_csv"]

SUFFIXES = (".csv", ".h5", ".hdf5", ".json")
PROFILE_SUFFIXES = (*SUFFIXES, ".xyz", ".extxyz")


def check_writable(path: PathLike, inputs: Iterable[PathLike] = (), suffixes: tuple[str, ...] = SUFFIXES) -> None:
    """Raise now if `save` would fail later, or would overwrite an input. Leaves nothing behind."""
    suffix_among(path, suffixes, "result")
    check_destination(path, inputs)


def save(result: Results | Profile, path: PathLike) -> None:
    """Write the `result` of `run` or `profile` to a `path` that ends in .csv, .h5 or .json; or in .xyz, for OVITO.

    The file appears under its name only when it is whole. `load` reads all but .xyz.
    """
    save_stamped(result, path, "")


def save_stamped(result: Results | Profile, path: PathLike, analysis: str) -> None:
    """As `save`. A CSV file, which holds no provenance, is stamped with that digest of the options."""
    suffix = suffix_among(path, PROFILE_SUFFIXES if isinstance(result, Profile) else SUFFIXES, "result")
    with whole_file(path) as stream:
        if suffix == ".csv":
            write_stamped(stream, csv_format.encode(result), analysis)
        elif suffix == ".json":
            from mpitemp.results import json_format

            stream.writelines(json_format.encode(to_document(result)))
        elif isinstance(result, Profile) and suffix not in SUFFIXES:
            from mpitemp.results import xyz_format

            stream.writelines(xyz_format.encode(result))
        else:
            from mpitemp.results import hdf5_format

            stream.write(hdf5_format.encode(to_document(result)))


def load(path: PathLike, *, allow_cut: bool = False) -> Results | Profile:
    """Returns the `Results` or `Profile` that `save`, `mpitemp run -o` or `mpitemp profile -o` wrote to `path`.

    CSV holds the columns alone, so its result has no units.
    With `allow_cut`, a CSV file whose last line has no line end gives a warning and not an error.
    """
    name = os.fspath(path)
    try:
        return _load(name, suffix_among(path, SUFFIXES, "result"), allow_cut)
    except OSError as error:
        raise MpitempError(f"Cannot read {name}: {error.strerror or error}.", "Check the name.") from error
    except Foreign as error:
        raise MpitempError(
            f"{name} is not an mpitemp result.", "Name a file that 'mpitemp run -o' or 'mpitemp profile -o' wrote."
        ) from error
    except TooNew as error:
        raise MpitempError(
            f"{name} has format version {error}, and this mpitemp reads up to version {VERSION}.", "Upgrade mpitemp."
        ) from error
    except (ValueError, TypeError, OverflowError, csv.Error) as error:
        raise MpitempError(
            f"{name} is damaged: {str(error).rstrip('.')}.", "Copy it again, or rerun the analysis."
        ) from error


def _load(name: str, suffix: str, allow_cut: bool) -> Results | Profile:
    if suffix == ".csv":
        with suppress(Foreign, ValueError), open(name, encoding="utf-8-sig", newline="") as text:
            return csv_format.read_csv(text)
        from mpitemp.results.spreadsheets import as_written

        with open(name, "rb") as stream:
            return csv_format.read_csv(io.StringIO(as_written(stream.read(), allow_cut), newline=""))
    with open(name, "rb") as stream:
        if suffix == ".json":
            from mpitemp.results import json_format

            return from_document(json_format.decode(stream.read()))
        from mpitemp.results import hdf5_format

        return from_document(hdf5_format.decode(stream))
