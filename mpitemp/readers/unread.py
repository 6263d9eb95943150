"""Sound files that hold velocities in a layout that mpitemp does not read. Each is named, with the way round."""

import re
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from mpitemp.errors import MpitempError
from mpitemp.readers.heads import gunzipped
from mpitemp.spelling import option
from mpitemp.textfile import read_text

_NUMBER = rb"[ \t]+[-+]?(?:\d+\.?\d*|\.\d+)(?:[dDeE][-+]?\d+)?"
_END = rb"[ \t\r]*\n"
_COUNT = rb"\A[ \t]*\d+" + _END
_HEAD_BYTES, _XTB_ROW_BYTES = 4096, 100


class UnreadFile(MpitempError):
    """A file is sound and holds velocities, but in a layout that is not read."""


class UnreadState(UnreadFile):
    """Such a file that holds one step alone, as a checkpoint does."""


class _ToPlainXyz(NamedTuple):
    """How to make a plain XYZ file of velocities from a text file."""

    awk: str
    """The program that does so."""
    unit: str
    """The velocities' unit, as --velocity-unit takes it."""
    has_elements: bool = True
    needs_count: bool = False
    """The file does not say how many atoms it has, so the program takes that as `n`."""
    caveat: str = ""


class _UnreadLayout(NamedTuple):
    what: str
    """What such a file is, to follow "FILE is"."""
    start: bytes
    """A pattern for how it begins."""
    way_round: _ToPlainXyz | str
    """A conversion, or else a remedy in which {path} stands for the file."""
    name: str = ".*"
    """A pattern for its name, where its start says too little."""
    confirm: Callable[[Path, bytes], bool] = lambda path, head: True
    """A further test, of the file and its start."""
    has_positions: bool = False
    """It is also a plain XYZ file of positions, and may be read as that."""
    is_one_state: bool = False


def _has_block_of_velocities(path: Path, head: bytes) -> bool:
    """Whether the line after the first frame's atoms is three numbers, and not the next frame's count."""
    atoms = int(head.split()[0][:12])
    lines = read_text(path, min(_HEAD_BYTES + _XTB_ROW_BYTES * atoms, 1 << 26)).split("\n")
    return len(lines) > atoms + 2 and len(lines[atoms + 2].split()) == 3


def _columns(velocities: str) -> str:
    """An awk program that keeps an XYZ file's names and these columns."""
    return f'NF == 1 {{print; getline; print ""; next}} {{print $1, {velocities}}}'


_THROUGH_ASE = "Convert it with ASE, and give the result: ase convert {format}{{path}} out.traj"
_LAYOUTS = (
    _UnreadLayout(
        "a DFTB+ trajectory, whose last three columns are velocities in Å/ps",
        _COUNT + rb"MD iter: *\d+[^\n]*\n[ \t]*\S+(?:" + _NUMBER + rb"){6}",
        _ToPlainXyz(_columns("$(NF-2), $(NF-1), $NF"), "A/ps"),
        has_positions=True,
    ),
    _UnreadLayout(
        "an OpenMX trajectory, whose columns 8 to 10 are velocities in m/s",
        _COUNT + rb" *time= *\S+ \(fs\) +Energy= *\S+ \(Hartree\) +Temperature[^\n]*\n *\S+(?:" + _NUMBER + rb"){9}",
        _ToPlainXyz(_columns("$8, $9, $10"), "m/s"),
        has_positions=True,
    ),
    _UnreadLayout(
        "an xtb trajectory, with a block of velocities after each frame",
        _COUNT + rb"[^\n]*\bxtb:",
        _ToPlainXyz(
            'NF == 1 {print; getline; print ""; i = j = 0; next} NF == 4 {name[++i] = $1; next} {print name[++j], $0}',
            "au",
            caveat="Unless its input sets hmass, xtb's hydrogen weighs 4. It holds bonds unless shake=0.",
        ),
        confirm=_has_block_of_velocities,
    ),
    _UnreadLayout(
        "Tinker's file of velocities, in Å/ps",
        rb"\A *\d+\b[^\n]*\n +1 +[A-Za-z]\S*(?:" + _NUMBER + rb"){3}" + _END,
        _ToPlainXyz(
            '!left {left = $1; print $1; print ""; next} {left--; row = $3 " " $4 " " $5; gsub(/D/, "E", row); '
            "print $2, row}",
            "A/ps",
            has_elements=False,
        ),
        name=r".*(\.vel|\.\d+v)",
    ),
    _UnreadLayout(
        "PQ's file of velocities",
        rb"\A *\d+(?:" + _NUMBER + rb"){3,6}" + _END + rb"[^\n]*\n *[A-Za-z]\S*(?:" + _NUMBER + rb"){3}" + _END,
        _ToPlainXyz(
            '$1 ~ /^[0-9]+$/ {n = $1; getline; getline; x = $1 == "X"; print n - x; print ""; if (x) next} 1',
            "1e-10",
            caveat="That is for values of about 1e12. Values below 1 are in A/fs.",
        ),
        name=r".*\.vel",
    ),
    _UnreadLayout(
        "a file of velocities from Quantum ESPRESSO's cp.x, in atomic units",
        rb"\A *\d+" + _NUMBER + _END + rb"(?:" + _NUMBER + rb"){3}" + _END,
        _ToPlainXyz('NF == 2 {print n; print ""; next} {print "X", $0}', "au", has_elements=False, needs_count=True),
        name=r".*\.vel",
    ),
    _UnreadLayout(
        "in CP2K's FORMAT ATOMIC, which has three bare numbers a row, and neither names nor frames",
        rb"\A(?:(?:[ \d-]{9}\.\d{10}){3}\r?\n){2}",
        _ToPlainXyz(
            '(NR - 1) % n == 0 {print n; print ""} {print "X", $0}',
            "au",
            has_elements=False,
            needs_count=True,
            caveat="That is for a file of &VELOCITIES. With FORMAT XMOL, CP2K writes one that is read as it is.",
        ),
        name=r"(?!.*-(pos|frc)-).*",
    ),
    _UnreadLayout(
        "GPUMD's velocity.out, which has three bare numbers a row, in Å/fs",
        rb"\A\S+(?:" + _NUMBER + rb"){2}" + _END,
        _ToPlainXyz(
            '(NR - 1) % n == 0 {print n; print ""} {print "X", $0}',
            "A/fs",
            has_elements=False,
            needs_count=True,
            caveat="The file of dump_xyz or dump_exyz is read as it is.",
        ),
        name=r"velocity\.out",
    ),
    _UnreadLayout(
        "a CASTEP trajectory, whose rows that end in <-- V are velocities",
        rb"\A\s*BEGIN header[\s\S]*<-- T\s",
        _THROUGH_ASE.format(format="-i castep-md "),
    ),
    _UnreadLayout(
        "VASP's CONTCAR, whose second block holds the last velocities if it is of dynamics",
        rb"(?m)^ *(Direct|Cartesian)" + _END,
        _THROUGH_ASE.format(format="-i vasp "),
        name=r"CONTCAR.*",
        is_one_state=True,
    ),
    _UnreadLayout(
        "a GROMACS checkpoint, whose velocities are those of its last step",
        rb"\A\x00\x02\x9f\x29",
        "Convert it: gmx trjconv -f {path} -s md.tpr -o frame.trr",
        is_one_state=True,
    ),
    _UnreadLayout(
        "a LAMMPS restart, whose velocities are those of its last step",
        rb"\ALammpS RestartT",
        "In LAMMPS, read it and then: write_dump all custom out.dump id type mass x y z vx vy vz",
        is_one_state=True,
    ),
    _UnreadLayout(
        "a CHARMM restart, whose velocities are those of its last step",
        rb"\AREST +\d+",
        "Write them with IUNVEL and NSAVV.",
        is_one_state=True,
    ),
    _UnreadLayout(
        "an OpenMM checkpoint, whose velocities are those of its last step",
        rb"\AOpenMM Binary Checkpoint",
        "Load it, and write simulation.saveState('state.xml').",
        is_one_state=True,
    ),
)


def refusal_of(path: Path, head: bytes, positions_only: bool = False) -> UnreadFile | None:
    """The error that names a file with these first bytes, or None if it is of no such layout.

    With `positions_only` there is none for a file whose positions can be read.
    """
    head, name = gunzipped(head, _HEAD_BYTES).removeprefix(b"\xef\xbb\xbf"), path.name.removesuffix(".gz")
    for layout in _LAYOUTS:
        if positions_only and layout.has_positions:
            continue
        if re.fullmatch(layout.name, name) and re.search(layout.start, head) and layout.confirm(path, head):
            kind = UnreadState if layout.is_one_state else UnreadFile
            return kind(f"{path} is {layout.what}. mpitemp does not read that.", _remedy(layout.way_round, path))
    return None


def _remedy(way_round: _ToPlainXyz | str, path: Path) -> str:
    file = shlex.quote(str(path))
    if isinstance(way_round, str):
        return way_round.format(path=file)
    awk = f"awk {'-v n=ATOMS ' if way_round.needs_count else ''}'{way_round.awk}'"
    command = f"gzip -dc {file} | {awk}" if path.suffix == ".gz" else f"{awk} {file}"
    masses = option("guess_masses", True) if way_round.has_elements else f"{option('top')} or {option('mass')}"
    lines = [
        "Make a plain XYZ file of its velocities:",
        f"  {command} > velocities.xyz",
        f"Give that with {option('velocity_unit', way_round.unit)}, and {masses}. {way_round.caveat}".rstrip(),
    ]
    return "\n  ".join(lines)
