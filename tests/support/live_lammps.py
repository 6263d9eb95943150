"""Real LAMMPS, as the reference."""

import contextlib
import ctypes
import functools
import sys
from pathlib import Path

import numpy as np

EXACT_THERMO = "thermo_modify format float %.17g norm no lost ignore"


@functools.cache
def _lammps_class():
    # The wheel is linked against MPICH but does not look for it in the environment's own lib/.
    library = Path(sys.prefix, "lib", "libmpi.so.12")
    if library.exists():
        ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
    from lammps import lammps

    return lammps


@contextlib.contextmanager
def lammps_in(folder):
    """A LAMMPS instance that works in `folder` and writes log.lammps there."""
    with contextlib.chdir(folder):
        instance = _lammps_class()(cmdargs=["-screen", "none", "-log", "log.lammps", "-nocite"])
        try:
            yield instance
        finally:
            instance.close()


def run_lammps(folder, script):
    """Run a script as in.lammps. Returns the thermo output of all its runs, by column."""
    Path(folder, "in.lammps").write_text(script)
    with lammps_in(folder) as instance:
        instance.file("in.lammps")
    return thermo_columns(Path(folder, "log.lammps"))


def thermo_columns(log):
    """One-line thermo output, read apart from mpitemp's own log parser."""
    columns, names = {}, None
    for words in map(str.split, log.read_text().splitlines()):
        if words[:1] == ["Step"]:
            names = words
        elif words[:2] == ["Loop", "time"]:
            names = None
        elif names and len(words) == len(names) and words[0].isdigit():
            for name, word in zip(names, words, strict=True):
                columns.setdefault(name, []).append(float(word))
    return {name: np.array(values) for name, values in columns.items()}
