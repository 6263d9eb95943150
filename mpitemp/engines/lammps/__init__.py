"""LAMMPS: its scripts, logs and data files. Its commands are also the language of --compute and --lammps."""

import re
from pathlib import Path

from mpitemp.model.advice import Advice
from mpitemp.model.topology import Topology
from mpitemp.spelling import option

TOPOLOGIES = ("data file",)

_COMMAND = re.compile(r"^[ \t]*(units|atom_style|read_data|read_restart|compute|fix|include|group)[ \t]+\w", re.M)


def advice() -> Advice:
    """The remedies that messages give, in LAMMPS's terms."""
    top, replay = option("top"), option("replay", "log.lammps")
    masses = f"{option('top', 'FILE')}, {option('mass', 'VALUE')}, {option('mass', {'TYPE': 'VALUE'})} or {replay}"
    return Advice(
        "LAMMPS",
        fields={
            "id": 'Add "id" to the dump command.',
            "mass": 'Add "mass" to the dump command.',
            "unwrapped": 'Add "xu yu zu", or "x y z ix iy iz", to the dump command.',
            "omega": 'Add "omegax omegay omegaz" to the dump command.',
            "radius": f'Add "radius" to the dump command, or give the data file with {top}.',
            "angmom": 'Add "angmomx angmomy angmomz" to the dump command.',
            "quat": "Dump compute property/atom quatw quati quatj quatk, and name the columns: "
            f"{option('columns', {'quatw': 'c_q[1]'})} ...",
            "shape": "Dump compute property/atom shapex shapey shapez, and name the columns: "
            f"{option('columns', {'shapex': 'c_q[5]'})} ...",
            "inertia": f"Give the data file, which has the Bodies section, with {top}.",
            "spin": f"Dump compute property/atom espin, and name the column: {option('columns', {'spin': 'c_e[1]'})}.",
            "ervel": "Dump compute property/atom ervel, and name the column: "
            f"{option('columns', {'ervel': 'c_e[2]'})}.",
        },
        other_field=f'Add "{{field}}" to the dump command, or give a topology with {top}.',
        positions='In LAMMPS, dump "x y z" too',
        masses=f'Add {masses}; or dump "mass" too.',
        replay=f"Give the simulation's log: {replay}.",
        output="thermo output",
        report="Add temp or c_ID to thermo_style custom, "
        f"and give a {option('computes')} the ID that it has in the log.",
        constraints="fix shake, fix rigid",
        extra_dof=f"Add {option('lammps', 'compute_modify {compute} extra/dof {count}')}.",
        digits="Write the dump with 'dump_modify ID format float %.17g'.",
    )


def recognises(path: Path, start: str) -> str | None:
    """The kind of LAMMPS file that begins with `start`: "data file", "log" or "script". None for any other file."""
    if start.startswith("ITEM: ") or "\0" in start[:256]:  # A trajectory, for which none of the below need be imported.
        return None
    from mpitemp.engines.lammps.data.sections import is_data_file
    from mpitemp.engines.lammps.input.log import is_log

    if is_data_file(start) or path.suffix.lower() == ".data":
        return "data file"
    if is_log(start):
        return "log"
    return "script" if _COMMAND.search(start) else None


def topology(path: Path, atom_style: str | None) -> Topology:
    """Reads a data file. `atom_style` overrides the style that the file names."""
    from mpitemp.engines.lammps.data.file import read_data_file

    return read_data_file(path, atom_style)
