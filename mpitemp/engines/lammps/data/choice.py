"""Which data file, of those that a simulation read and wrote, shows the atoms of the trajectory."""

from collections.abc import Sequence
from dataclasses import replace

from mpitemp.engines.lammps.data.header import read_header
from mpitemp.engines.lammps.state.atoms import NEVER, DataFile
from mpitemp.engines.lammps.state.history import Run
from mpitemp.errors import note, warn
from mpitemp.model.constraints import Shake
from mpitemp.model.simulation import Stage
from mpitemp.spec.computes import TempCS
from mpitemp.spec.groups import InRegion, leaves


def choose_data_file(runs: Sequence[Run], stages: Sequence[Stage]) -> DataFile | None:
    """For the runs that wrote the trajectory. One that shows where regions picked their atoms is best."""
    atoms = runs[-1].system.atoms
    needs_bonds = any(
        isinstance(each, Shake | TempCS) for stage in stages for each in (*stage.constraints, *stage.computes)
    )
    kept = 2 if needs_bonds else 1
    states = {(id(run.system), *run.versions[:kept]) for run in runs}
    fitting = [
        data
        for data in atoms.data_files.values()
        if {(id(runs[-1].system), *(data.version, data.bonds_version)[:kept])} == states
    ]
    groups = {id(group): group for stage in stages for group in stage.groups.values()}.values()
    wanted = [leaf.stage for group in groups for leaf in leaves(group) if isinstance(leaf, InRegion)]
    for data in sorted(fitting, key=lambda data: -wanted.count(data.stage)):
        header = read_header(data.path) if data.command.name == "write_data" else None
        if not data.path.is_file() or (header and not header.atoms):
            continue
        if header is None:
            if data.intact:
                return data
        elif data.atoms in (None, header.atoms):
            return data if None in (data.step, header.step) or data.step == header.step else replace(data, stage=NEVER)
    if read := [data for data in fitting if data.command.name == "read_data"]:
        problem = "has been replaced by one with other atoms" if read[0].path.is_file() else "is missing"
        warn(f"the data file {read[0].path} {problem}.", "Give the simulation's own with --top, if it is needed.")
    elif atoms.data_files and not fitting and atoms.last_change:
        stale = next(reversed(atoms.data_files))
        note(f"{stale} is not used, as it does not show the atoms as {atoms.last_change.quoted} leaves them.")
    return None
