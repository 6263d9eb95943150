"""Which data file, of those that a simulation read and wrote, shows the atoms of the trajectory."""

from collections.abc import Container, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from mpitemp.engines.lammps.data.header import read_header
from mpitemp.engines.lammps.state.atoms import NEVER, DataFile
from mpitemp.engines.lammps.state.box import BoxState, inserts_atoms
from mpitemp.engines.lammps.state.history import Run
from mpitemp.errors import Doubt, doubt, note
from mpitemp.model.constraints import Shake
from mpitemp.model.molecules import MoleculeSources
from mpitemp.model.simulation import Stage
from mpitemp.spec.computes import TempCS, TempDrude
from mpitemp.spec.groups import InRegion, leaves
from mpitemp.spelling import option


def choose_data_file(runs: Sequence[Run], stages: Sequence[Stage], is_given: bool) -> DataFile | None:
    """The data file that shows the atoms of the `runs` that wrote the trajectory, if there is one.

    One that shows where regions picked their atoms is best. If the user has given one, it is no matter that the
    run's own are outdated.
    """
    fitting = _fitting_files(runs, _needs_bonds(stages))
    picked_at = _stages_of_regions(stages)
    for data in sorted(fitting, key=lambda data: -picked_at.count(data.stage)):
        if on_disk := _as_on_disk(data):
            return on_disk
    if fitting or not is_given:
        _explain_lack_of_file(runs, fitting)
    return None


def doubt_if_outdated(given: Path, runs: Sequence[Run], columns: Container[str]) -> None:
    """Raises a doubt if the given data file shows atoms that the commands go on to change, and the dump does not."""
    run = runs[-1]
    atoms = run.system.atoms
    same = [data for data in atoms.data_files.values() if data.path.resolve() == given.resolve()]
    if not same or atoms.last_change is None or same[-1].identity >= run.versions.identity:
        return
    needed = ["type"]
    if run.definitions.has_own_masses:
        needed.append("mass")
    if "omegax" in columns and "diameter" not in columns:
        needed.append("radius")
    if lacking := " ".join(name for name in needed if name not in columns):
        problem = f"{given} does not show the atoms as {atoms.last_change.quoted} leaves them."
        doubt(Doubt(problem, f'Add "{lacking}" to the dump command.', "nothing"))


def _needs_bonds(stages: Sequence[Stage]) -> bool:
    """Whether any stage has a fix shake, or a compute that pairs atoms by their bonds."""
    users = (user for stage in stages for user in (*stage.constraints, *stage.computes))
    return any(isinstance(user, Shake | TempCS | TempDrude) for user in users)


def _fitting_files(runs: Sequence[Run], needs_bonds: bool) -> list[DataFile]:
    """The data files that were read or written while the atoms, and any bonds needed, were as in all of the runs."""
    system, versions = runs[-1].system, runs[-1].versions
    if any(run.system.atoms is not system.atoms or run.versions.atoms != versions.atoms for run in runs):
        return []
    files = [data for data in system.atoms.data_files.values() if data.version == versions.atoms]
    if not needs_bonds:
        return files
    if any(run.versions.bonds != versions.bonds for run in runs):
        return []
    return [data for data in files if data.bonds_version == versions.bonds]


def _stages_of_regions(stages: Sequence[Stage]) -> list[int]:
    """For each region in the rule of a group, the stage at whose start it picked its atoms."""
    groups = {id(group): group for stage in stages for group in stage.groups.values()}.values()
    return [leaf.stage for group in groups for leaf in leaves(group) if isinstance(leaf, InRegion)]


def _as_on_disk(data: DataFile) -> DataFile | None:
    """The data file, unless it is missing or has other atoms. If it is from another step, its positions do not hold."""
    if not data.path.is_file():
        return None
    header = read_header(data.path) if data.command.name == "write_data" else None
    if header is None:
        return data if data.intact else None
    if header.atoms == 0 or data.atoms not in (None, header.atoms):
        return None
    if data.step is not None and header.step is not None and data.step != header.step:
        return replace(data, stage=NEVER)
    return data


def _explain_lack_of_file(runs: Sequence[Run], fitting: Sequence[DataFile]) -> None:
    """Tells the user why the simulation's own data file is not used, if it had one."""
    atoms = runs[-1].system.atoms
    read = [data.path for data in fitting if data.command.name == "read_data"]
    if read:
        problem = "has been replaced by one with other atoms" if read[0].is_file() else "is missing"
        remedy = f"Give the simulation's own with {option('top')}, if it is needed."
        doubt(Doubt(f"the data file {read[0]} {problem}.", remedy))
    elif atoms.data_files and not fitting and atoms.last_change and not _still_valid(runs):
        stale = list(atoms.data_files)[-1]
        note(f"{stale} is not used, as it does not show the atoms as {atoms.last_change.quoted} leaves them.")


def shows_atoms(runs: Sequence[Run]) -> bool:
    """Whether one data file shows the atoms of all these runs."""
    files, versions = runs[-1].system.atoms.data_files.values(), {run.versions.atoms for run in runs}
    return any({data.version} == versions and data.intact and data.path.is_file() for data in files)


def _still_valid(runs: Sequence[Run]) -> DataFile | None:
    """The last data file from before these runs whose atoms, if they are still there, are as it shows them."""
    states = {(id(run.system.atoms), run.versions.bonds, run.versions.identity) for run in runs}
    system = runs[-1].system
    for data in sorted(system.atoms.data_files.values(), key=lambda data: -data.version):
        in_time = data.version <= runs[0].versions.atoms and states == {
            (id(system.atoms), data.bonds_version, data.identity)
        }
        if in_time and data.intact and data.atoms != 0 and data.path.is_file():
            return data
    return None


def molecule_sources(runs: Sequence[Run], written: Sequence[int]) -> MoleculeSources | None:
    """What shows the molecules of the runs with the indices `written`, where no one data file lists all their atoms."""
    own = [runs[index] for index in written]
    system = own[-1].system
    if any(run.system.atoms is not system.atoms for run in own):
        return None
    data = _still_valid(own)
    templates = tuple(chain.from_iterable(system.templates.placed.values()))
    growing = frozenset(index for index in written if inserts_atoms(runs[index].definitions))
    if not (data or templates or growing):
        return None
    if system.templates.unread and _has_shake(own):
        note(f"the bonds of some molecules are not known: {system.templates.unread}")
    return MoleculeSources(
        lambda: data.topology if data else None,
        templates,
        complete=_all_bonds_known(system, data),
        trimmed=system.atoms.trimmed,
        new_in=frozenset(index for index in written if runs[index].versions != runs[index - 1].versions),
        growing_in=growing,
    )


def _has_shake(runs: Sequence[Run]) -> bool:
    return any(isinstance(fix.effect, Shake) for run in runs for fix in run.definitions.fixes.values())


def _all_bonds_known(system: BoxState, data: DataFile | None) -> bool:
    """Whether every bond comes from a template or from the data file, and all of those could be read."""
    if system.templates.unread:
        return False
    return system.atoms.only_templates or (data is not None and data.topology is not None)
