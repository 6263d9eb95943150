"""Files that lie beside a trajectory and are given in its place, named for what they are."""

import bz2
import lzma
import re
import zlib
from pathlib import Path

from mpitemp.errors import MpitempError
from mpitemp.readers import unread
from mpitemp.spelling import option

_REPLAY = "Give the run's folder, or give this file as {replay} beside the trajectory."
_TOP = "Give it as {top}, beside the trajectory."
_FOLDER = "Give the run's folder, or its trajectory."
_NAMD = "Give the file of velDCDfile or the .vel restart, with the PSF as {top}."
_DL_POLY = "Give HISTORY, or REVCON."
_UNPACK = "Unpack it first."
_VASP = "CONTCAR holds the last ones. Convert that with ASE: ase convert CONTCAR out.traj."
_THROUGH_ASE = "If it holds velocities, convert it with ASE: ase convert {path} out.traj."

_BY_CONTENT = (
    (rb"\ALAMMPS \(", "a LAMMPS log", "Give it as {lammps_input}, with the dump as the trajectory."),
    (
        rb"\ALAMMPS data file|^ *\d+ +atom types\b",
        "a LAMMPS data file, whose velocities, if it has any, mpitemp does not read",
        "Give it as {top}, with a dump as the trajectory.",
    ),
    (rb"^(atom_style|pair_style|read_data|read_restart)\s+\S", "a LAMMPS script", _REPLAY),
    (rb"\A\xff\xff\x26\xfd", "a GROMACS energy file", _REPLAY),
    (rb"^@ +(title|xaxis|TYPE)\b", "a Grace plot (XVG)", _FOLDER),
    (rb":-\) +(GROMACS|G +R +O)|\ALog file opened on", "a GROMACS log", _FOLDER),
    (rb"^\[ *(defaults|moleculetype|molecules) *\]|^#include +\"", "a GROMACS text topology", _FOLDER),
    (rb"\A\[ .* \]\s+\d", "a GROMACS index file", _REPLAY),
    (rb"^ *(integrator|nsteps|nstvout) *=", "a GROMACS parameter file (MDP)", _FOLDER),
    (rb"\A%(VERSION|FLAG)", "an AMBER topology (prmtop)", _TOP),
    (rb"^ +Amber +\d+ +(SANDER|PMEMD)\b", "AMBER's mdout", _REPLAY),
    (rb"^ *&cntrl\b", "AMBER's input (mdin)", _FOLDER),
    (rb"\A\s*NSTEP\b|\AL0 +Nsteps", "AMBER's energy output (mdinfo or mden)", _FOLDER),
    (rb"\A\s*PSF\b", "a PSF topology", _TOP),
    (rb"^(Info: NAMD |Charm\+\+[>:])", "a NAMD log", _NAMD),
    (rb"\A# NAMD extended system", "NAMD's record of the box (XSC or XST)", _NAMD),
    (rb"^(structure +\S+\.psf|paraTypeCharmm\s)", "a NAMD configuration file", _NAMD),
    (rb"<(System|Integrator) [^>]*\bversion=", "OpenMM's description of a system or an integrator", _REPLAY),
    (rb'\A#"(Step|Time|Progress|Potential|Kinetic|Total|Temperature)', "OpenMM's StateDataReporter output", _REPLAY),
    (rb"\A# +Step Nr\. +Time", "CP2K's energy file", _REPLAY),
    (rb"^ *&(GLOBAL|FORCE_EVAL|MOTION)\b", "a CP2K input or restart", "Give the run's folder, or its -vel-1.xyz."),
    (rb"^ (DBCSR|CP2K)\| ", "CP2K's output", _FOLDER),
    (rb"\ATime\[ps\] +Etot", "ASE's log", _REPLAY),
    (rb"\A vasp\.\d|<modeling>|^Direct configuration=", "a VASP file that holds no velocities by step", _VASP),
    (rb"^(Direct|Cartesian) *\r?$", "a VASP file", _THROUGH_ASE),
    (rb"\A(PK\x03\x04|7z\xbc\xaf)|\A[\s\S]{257}ustar", "an archive", _UNPACK),
    (rb"\Aversion https://git-lfs", "a Git LFS pointer, not the file itself", "Fetch the file with git lfs pull."),
    (rb"\A\x93NUMPY", "a NumPy array", "In Python, give the velocities to mpitemp.temperature()."),
    (rb"\Aframe,(step|time),", "a result of mpitemp's", _FOLDER),
)
"""A pattern, what such a file is, and the remedy, in which the path and the names of options are filled in."""
_BY_NAME = {
    "FIELD": ("DL_POLY's force field", _DL_POLY),
    "CONTROL": ("DL_POLY's input", _DL_POLY),
    "STATIS": ("DL_POLY's statistics", _DL_POLY),
    "REVIVE": ("DL_POLY's restart of its statistics", _DL_POLY),
}
_INFLATED_BYTES = 4096


def refuse_if_known(path: Path, head: bytes) -> None:
    """Raise if the file is of a known kind that is no trajectory. `head` is its start, decompressed."""
    if refusal := unread.refusal_of(path, head):
        raise refusal
    head = head.removeprefix(b"\xef\xbb\xbf")
    for pattern, what, remedy in _BY_CONTENT:
        if re.search(pattern, head, re.MULTILINE):
            raise _not_a_trajectory(path, what, remedy)
    if path.name in _BY_NAME:
        raise _not_a_trajectory(path, *_BY_NAME[path.name])


def _not_a_trajectory(path: Path, what: str, remedy: str) -> MpitempError:
    options = {keyword: option(keyword) for keyword in ("top", "replay", "lammps_input")}
    return MpitempError(f"{path} is {what}.", remedy.format(path=path, **options))


def inflated(path: Path, head: bytes) -> tuple[str, bytes]:
    """The file's compression, or "", and the start of what it holds, as far as that can be had."""
    try:
        if head.startswith(b"\x1f\x8b"):
            return "gzip", zlib.decompressobj(31).decompress(head, _INFLATED_BYTES)
        if head.startswith(b"\xfd7zXZ\0"):
            return "xz", lzma.LZMADecompressor(memlimit=1 << 28).decompress(head, _INFLATED_BYTES)
        if head.startswith(b"BZh"):
            with bz2.open(path) as file:
                return "bzip2", file.read(_INFLATED_BYTES)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise MpitempError(f"{path} is compressed, and its stream is damaged ({error}).", "Copy it again.") from None
    return ("zstd", b"") if head.startswith(b"\x28\xb5\x2f\xfd") else ("", head)
