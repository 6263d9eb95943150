"""Which data file, of those that a simulation read and wrote, shows the atoms of the trajectory."""

from collections.abc import Sequence
from dataclasses import replace

from mpitemp.engines.lammps.data.header import read_header
from mpitemp.engines.lammps.state.atoms import NEVER, DataFile
from mpitemp.engines.lammps.state.box import inserts_atoms
from mpitemp.engines.lammps.state.history import Run
from mpitemp.errors import note, warn
from mpitemp.model.constraints import Shake
from mpitemp.model.molecules import MoleculeSources
from mpitemp.model.simulation import Stage
from mpitemp.spec.computes import TempCS, TempDrude
from mpitemp.spec.groups import InRegion, leaves


def choose_data_file(runs: Sequence[Run], stages: Sequence[Stage]) -> DataFile | None:
    """For the runs that wrote the trajectory. One that shows where regions picked their atoms is best."""
    atoms = runs[-1].system.atoms
    needs_bonds = any(
        isinstance(each, Shake | TempCS | TempDrude)
        for stage in stages
        for each in (*stage.constraints, *stage.computes)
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
    elif atoms.data_files and not fitting and atoms.last_change and not _still_valid(runs):
        stale = next(reversed(atoms.data_files))
        note(f"{stale} is not used, as it does not show the atoms as {atoms.last_change.quoted} leaves them.")
    return None


def shows_atoms(runs: Sequence[Run]) -> bool:
    """Whether one data file shows the atoms of all these runs."""
    files, versions = runs[-1].system.atoms.data_files.values(), {run.versions[0] for run in runs}
    return any({data.version} == versions and data.intact and data.path.is_file() for data in files)


def _still_valid(runs: Sequence[Run]) -> DataFile | None:
    """The last data file from before these runs whose atoms, if they are still there, are as it shows them."""
    states = {(id(run.system), *run.versions[1:]) for run in runs}
    system = runs[-1].system
    for data in sorted(system.atoms.data_files.values(), key=lambda data: -data.version):
        in_time = data.version <= runs[0].versions[0] and states == {(id(system), data.bonds_version, data.identity)}
        if in_time and data.intact and data.atoms != 0 and data.path.is_file():
            return data
    return None


def molecule_sources(runs: Sequence[Run], written: Sequence[int]) -> MoleculeSources | None:
    """For the `written` runs, if no data file shows their atoms."""
    own = [runs[index] for index in written]
    system, data = own[-1].system, _still_valid(own)
    templates = tuple(each for placed in system.templates.placed.values() for each in placed)
    growing = frozenset(index for index in written if inserts_atoms(runs[index].definitions))
    if any(run.system is not system for run in own) or not (data or templates or growing):
        return None
    if (unread := system.templates.unread) and any(
        isinstance(fix.effect, Shake) for run in own for fix in run.definitions.fixes.values()
    ):
        note(f"the bonds of some molecules are not known: {unread}")
    return MoleculeSources(
        lambda: data.topology if data else None,
        templates,
        complete=not unread and (system.atoms.only_templates or (data is not None and data.topology is not None)),
        trimmed=system.atoms.trimmed,
        new_in=frozenset(index for index in written if runs[index].versions != runs[index - 1].versions),
        growing_in=growing,
    )
