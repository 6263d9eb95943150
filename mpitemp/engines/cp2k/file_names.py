"""The names that CP2K gives its output files, from PROJECT and each print key's FILENAME."""

import re
from pathlib import Path
from typing import NamedTuple

from mpitemp.engines.cp2k.input import InputSection
from mpitemp.readers.xyz.columns import cp2k_quantity, is_named_as_path_integral
from mpitemp.textfile import start_of


class PrintKey(NamedTuple):
    """A section of the input that has a file written."""

    path: str
    middle: str
    """What CP2K adds to the file's name, to tell it from the project's other files."""
    suffix: str
    """A pattern for how the name ends."""


VELOCITIES = PrintKey("MOTION/PRINT/VELOCITIES", "vel", r"\.(xyz|dcd)")
POSITIONS = PrintKey("MOTION/PRINT/TRAJECTORY", "pos", r"\.(xyz|dcd)")
ENERGIES = PrintKey("MOTION/MD/PRINT/ENERGY", "", r"\.ener")
CELLS = PrintKey("MOTION/PRINT/CELL", "", r"\.cell")


def project_of(tree: InputSection) -> str:
    """The project's name, with which the names of its output files begin. CP2K drops its blanks."""
    lines = tree.first("GLOBAL").lines_of("PROJECT", "PROJECT_NAME")
    name = "".join(lines[-1].words).strip("\"'") if lines else ""
    return Path(name or "PROJECT").name


def writes(tree: InputSection, key: PrintKey, name: str) -> bool:
    """Whether the run of this input gives the name to that print key's file, in any folder. It may be gzipped since."""
    stated = tree.first(key.path).word("FILENAME")
    name = name.removesuffix(".gz")
    if stated.startswith("="):
        return name == Path(stated[1:]).name
    _, has_folder, own = stated.rpartition("/")
    project = "" if has_folder and own else project_of(tree)
    stem = "-".join(filter(None, (project, own, key.middle)))
    return re.fullmatch(rf"{re.escape(stem)}-(r-)?\d+{key.suffix}", name) is not None


def quantity_in(trajectory: Path) -> str | None:
    """What a trajectory holds, as a DCD's mark or an extended XYZ file's columns show, or else its name."""
    start = start_of(trajectory) if trajectory.is_file() else ""
    if start[4:8] == "VEL " or re.match(r".*\n.*Properties=species:S:1:velo:R:3 ", start):
        return "velocity"
    return cp2k_quantity(trajectory)


def is_of_path_integral(trajectory: Path) -> bool:
    """Whether a trajectory is of a bead or of the centroids of RUN_TYPE PINT, whose XYZ files have no time."""
    start = start_of(trajectory) if trajectory.is_file() else ""
    if re.match(r".*\n i = *\d+, E", start):  # An optimisation writes its positions so too.
        return is_named_as_path_integral(trajectory) or cp2k_quantity(trajectory) != "position"
    return start[4:8] in ("CORD", "VEL ") and is_named_as_path_integral(trajectory)
