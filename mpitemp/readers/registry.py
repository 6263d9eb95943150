"""The formats that mpitemp reads, and how a file is matched to one by what it holds."""

import importlib
import re
import stat
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from mpitemp.errors import MpitempError
from mpitemp.file_guard import reading
from mpitemp.readers.files.rawfile import RawFile, unreadable
from mpitemp.readers.messages import NoWholeFrame, counted
from mpitemp.readers.protocol import Reader, ReadOptions

_HEAD_BYTES = 4096
_LONGEST_SIGNATURE = 12
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_GRO = re.compile(rb"[^\n]*\n *\d+\s*\n[ \d-]{5}[^\n]{15}(?: *-?\d+\.\d+){3}")


@dataclass(frozen=True)
class Format:
    """Enough to recognise and list a format without importing its reader."""

    name: str
    recognises: Callable[[bytes], bool]
    """Whether a file is in this format, given its first 4 KiB."""
    module: str
    """The reader's module, under mpitemp.readers. It has an `open_file(path, options)`."""
    writers: str
    provides: str
    shards: str
    """How a frame is cut between ranks."""


def _begins(pattern: bytes) -> Callable[[bytes], bool]:
    return lambda head: re.match(pattern, head) is not None


def _is_dump(head: bytes) -> bool:
    from mpitemp.readers.dump.recognise import recognises

    return recognises(head)


def _is_xyz(head: bytes) -> bool:
    from mpitemp.readers.xyz.recognise import recognises

    return recognises(head)


def _is_dcd(head: bytes) -> bool:
    mark = head[: 4 if head[4:8] in (b"CORD", b"VELD", b"VEL ") else 8]
    return mark.strip(b"\0") == bytes([84]) and head[len(mark) :].startswith((b"CORD", b"VELD", b"VEL "))


def _is_state(head: bytes) -> bool:
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")  # whatever its byte-order mark
    return text.startswith(b"<") and re.search(rb"<State\s[^>]*\btime=", text) is not None


def mdanalysis_name(head: bytes) -> str | None:
    """MDAnalysis's name for a format that only it reads, if the content shows which."""
    if head[:4] in ((1995).to_bytes(4), (2023).to_bytes(4)):
        return "XTC"
    if head[40:52] == b"GENERAL INFO":
        return "TNG"
    if head[:3] == bytes(3) and head[8:15] == b"VERSION":
        return "TPR"
    return "GRO" if _GRO.match(head) else None


HDF5 = Format(
    "H5MD and MDTraj HDF5",
    # A user block moves the signature to 512 bytes, or a power of two beyond.
    lambda head: any(head.startswith(_HDF5_MAGIC, start) for start in (0, 512, 1024, 2048)),
    "hdf5",
    writers="LAMMPS, GROMACS, ESPResSo, HALMD, HyMD, ZnH5MD, MDAnalysis, MDTraj, OpenMM",
    provides="velocities, positions and boxes; units, ids, types and masses where stored",
    shards="rows, or whole chunks where they are compressed",
)
DCD = Format(
    "DCD",
    _is_dcd,
    "dcd",
    writers="NAMD, CHARMM, GENESIS, ACEMD, CP2K",
    provides="velocities or positions, and boxes",
    shards="rows",
)
TRR = Format(
    "TRR",
    lambda head: head.startswith((1993).to_bytes(4)),
    "trr",
    writers="GROMACS, in single or double precision",
    provides="velocities, positions, boxes and units",
    shards="rows",
)
TPR = Format(
    "TPR",
    lambda head: mdanalysis_name(head) == "TPR",
    "tpr.reader",
    writers="GROMACS's grompp, in single or double precision",
    provides="the starting velocities, positions and box",
    shards="rows",
)
NETCDF = Format(
    "AMBER NetCDF",
    lambda head: head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")),
    "netcdf",
    writers="sander, pmemd, cpptraj, ParmEd, MDAnalysis",
    provides="velocities, positions, boxes and units, from trajectories and restarts",
    shards="rows",
)
GSD = Format(
    "GSD",
    lambda head: head.startswith((0x65DF65DF65DF65DF).to_bytes(8, "little")),
    "gsd",
    writers="HOOMD-blue",
    provides="velocities, positions, boxes, types, masses and rotation",
    shards="whole frames",
)
AMBER_TEXT = Format(
    "AMBER ASCII trajectory",
    _begins(rb"[^\n]*\n(?:[ \d-]{3}\d\.\d{3}){10}\r?\n"),
    "amber_text",
    writers="sander and pmemd with ioutfm=0 (mdvel, mdcrd), cpptraj",
    provides="velocities, or positions and boxes",
    shards="rows",
)
AMBER_RESTART = Format(
    "AMBER ASCII restart",
    _begins(rb"[^\n]*\n *\d{1,9}(?: [ \d.eE+-]*)?\r?\n(?:[ \d-]{3}\d\.\d{7}){3}"),
    "amber_restart",
    writers="sander and pmemd with ntxo=1, cpptraj, ParmEd",
    provides="one frame of velocities, positions and box",
    shards="rows",
)
NAMD_TEXT = Format(
    "NAMD text velocities",
    _begins(rb"(?:\xef\xbb\xbf)?REMARK[ A-Z]*VELOCITIES WRITTEN BY NAMD"),
    "namd_text",
    writers="NAMD with binaryoutput no",
    provides="one frame of velocities",
    shards="rows",
)
DL_POLY = Format(
    "DL_POLY",
    _begins(
        rb"[^\n]*\n *[012] +[0-7](?: [ \d.eE+-]*)?\r?\n"
        rb"(?:timestep|(?:(?: *-?\d*\.[\deE+-]++){3} *\r?\n){0,3} *[A-Za-z][^\n]*\n(?: *-?\d*\.[\deE+-]++){3}\s)"
    ),
    "dlpoly",
    writers="DL_POLY 4 and Classic: HISTORY, CONFIG and REVCON",
    provides="velocities, positions, boxes and names, and HISTORY's masses",
    shards="rows, but every rank reads the whole frame",
)
STATE = Format(
    "OpenMM state",
    _is_state,
    "openmm_state",
    writers="OpenMM's saveState and XmlSerializer",
    provides="velocities, positions, the box and units, for one frame",
    shards="rows",
)
MDANALYSIS = Format(
    "others, through MDAnalysis",
    lambda head: mdanalysis_name(head) is not None,
    "mdanalysis.other_formats",
    writers="GROMACS (GRO, TNG, XTC), Desmond, NAMD restarts and more",
    provides="velocities or positions, and boxes, in single precision",
    shards="rows, but every rank reads the whole frame",
)
DUMP = Format(
    "LAMMPS dump",
    _is_dump,
    "dump.opening",
    writers="LAMMPS: text, binary, yaml, cfg, gzip and zstd, and * and % file sets",
    provides="velocities, positions, boxes, ids, types, masses, rotation and electrons, as dumped",
    shards="byte ranges cut at line ends (text), rows (binary), whole frames (compressed)",
)
XYZ = Format(
    "XYZ and extended XYZ",
    _is_xyz,
    "xyz.opening",
    writers="ASE, GPUMD, CP2K, i-PI, LAMMPS; plain or gzipped",
    provides="velocities or momenta, positions, boxes, elements, masses and held atoms, as stored",
    shards="rows (text), whole frames (compressed)",
)
ASE_TRAJ = Format(
    "ASE trajectory",
    lambda head: head.startswith((b"- of UlmASE-Trajectory", b"AFFormatASE-Trajectory")),
    "ase_traj",
    writers="ASE",
    provides="momenta, positions, boxes, elements, masses and constraints",
    shards="rows",
)

FORMATS: tuple[Format, ...] = (
    HDF5,
    DCD,
    TRR,
    TPR,
    NETCDF,
    GSD,
    STATE,
    ASE_TRAJ,
    XYZ,
    DUMP,
    AMBER_TEXT,
    AMBER_RESTART,
    NAMD_TEXT,
    DL_POLY,
    MDANALYSIS,
)


def read_head(path: Path) -> bytes:
    """The first bytes of an input, which must be a file that can be read at any offset."""
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        raise MpitempError(f"{path} does not exist.") from None
    except OSError as error:
        raise unreadable(path, error) from None
    if stat.S_ISDIR(mode):
        raise MpitempError(f"{path} is a directory.", f"Name the files in it, as in '{path / 'dump.*'}'.")
    if not stat.S_ISREG(mode):
        raise MpitempError(f"{path} is not a regular file.", "A pipe cannot be indexed: save the data to a file first.")
    file = RawFile(path)
    head = file.read(0, _HEAD_BYTES)
    file.close()
    if not head:
        raise NoWholeFrame(f"{path} is empty.", "If the simulation has only just started, wait for its first frame.")
    return head


def format_of(path: Path) -> Format:
    """The file's format, going by its content.

    What nothing recognises is left to MDAnalysis, which goes by the file's suffix.
    """
    head = read_head(path)
    format = next((format for format in FORMATS if format.recognises(head)), None)
    if format is None:
        from mpitemp.readers.hdf5.superblock import superblock

        format = HDF5 if superblock(path) else None  # Behind a user block that is longer than the head.
    if format is None and (written := RawFile(path).end_of_data()) < _LONGEST_SIGNATURE:
        raise NoWholeFrame(f"{path} holds no whole frame: it has only {counted(written, 'byte')} of data.")
    return format or MDANALYSIS


def open_as(format: Format, path: Path, options: ReadOptions) -> Reader:
    """Open a file in this format. If it is a trajectory, the job may from then on write over none of its files."""
    reader: Reader = importlib.import_module(f"mpitemp.readers.{format.module}").open_file(path, options)
    reading(path, *reader.contents.linked_paths)
    return reader
