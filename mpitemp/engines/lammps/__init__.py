"""LAMMPS: its scripts, logs and data files. Its commands are also the language of --compute and --lammps."""

import re
from pathlib import Path

from mpitemp.model.advice import Advice
from mpitemp.model.topology import Topology

TOPOLOGIES = ("data file",)
_COMMAND = re.compile(r"^[ \t]*(units|atom_style|read_data|read_restart|compute|fix|include|group)[ \t]+\w", re.M)


def advice() -> Advice:
    return Advice(
        "LAMMPS",
        fields={
            "unwrapped": 'Add "xu yu zu", or "x y z ix iy iz", to the dump command.',
            "omega": 'Add "omegax omegay omegaz" to the dump command.',
            "radius": 'Add "radius" to the dump command, or give the data file with --top.',
            "angmom": 'Add "angmomx angmomy angmomz" to the dump command.',
            "quat": "Dump compute property/atom quatw quati quatj quatk, and name the columns: "
            "--column quatw=c_q[1] ...",
            "shape": "Dump compute property/atom shapex shapey shapez, and name the columns: "
            "--column shapex=c_q[5] ...",
            "inertia": "Give the data file, which has the Bodies section, with --top.",
            "spin": "Dump compute property/atom espin, and name the column: --column spin=c_e[1].",
            "ervel": "Dump compute property/atom ervel, and name the column: --column ervel=c_e[2].",
        },
        other_field='Add "{field}" to the dump command, or give a topology with --top.',
        positions='In LAMMPS, dump "x y z" too',
        masses='Add --top FILE, --mass VALUE, --mass TYPE=VALUE or --replay log.lammps; or dump "mass" too.',
        replay="Give the simulation's log: --replay log.lammps.",
        output="thermo output",
        report="Add temp or c_ID to thermo_style custom, and give a --compute the ID that it has in the log.",
        constraints="fix shake, fix rigid",
        extra_dof="Add --lammps 'compute_modify {compute} extra/dof {count}'.",
        digits="Write the dump with 'dump_modify ID format float %.17g'.",
    )


def recognises(path: Path, start: str) -> str | None:
    if start.startswith("ITEM: ") or "\0" in start[:256]:  # A trajectory, for which none of the below need be imported.
        return None
    from mpitemp.engines.lammps.data.sections import is_data_file
    from mpitemp.engines.lammps.input.log import is_log

    if is_data_file(start) or path.suffix.lower() == ".data":
        return "data file"
    return "log" if is_log(start) else "script" if _COMMAND.search(start) else None


def topology(path: Path, atom_style: str | None) -> Topology:
    from mpitemp.engines.lammps.data.file import read_data_file

    return read_data_file(path, atom_style)
