"""A CP2K run, from its trajectory and whichever of its other files are given or lie beside it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpitemp.arrays import Floats
from mpitemp.engines import pairing
from mpitemp.engines.catalogue import RunFile, paths_of
from mpitemp.engines.cp2k import cells, settings
from mpitemp.engines.cp2k.atoms import ListedAtom, atoms_listed_in, topology_of
from mpitemp.engines.cp2k.centre_of_mass import freedom_of_centre
from mpitemp.engines.cp2k.constraints import frozen_axes, uncounted_constraints
from mpitemp.engines.cp2k.energies import EnerFile
from mpitemp.engines.cp2k.file_names import POSITIONS, VELOCITIES, is_of_path_integral, quantity_in, writes
from mpitemp.engines.cp2k.input import InputSection, read_input, read_settings
from mpitemp.engines.cp2k.project import files_beside
from mpitemp.engines.cp2k.weights import WEIGHTS
from mpitemp.engines.whole_system import counting_to, freedom_of, whole_system, with_counting
from mpitemp.errors import Doubt, MpitempError, doubt, note
from mpitemp.file_guard import reading
from mpitemp.model.conditions import Conditions, held_at
from mpitemp.model.simulation import BoxSource, Counting, Fact, Simulation
from mpitemp.model.topology import Topology
from mpitemp.readers import registry as formats
from mpitemp.readers.dcd_layout import read_header
from mpitemp.readers.files.filesets import expand
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.readers.protocol import ReadOptions
from mpitemp.readers.xyz.opening import first_frames
from mpitemp.spelling import option
from mpitemp.textfile import read_text
from mpitemp.units import ANGSTROM, ATOMIC_TIME, BOHR, FEMTOSECOND, NANOMETRE, PICOSECOND

_MASSES = {spelling: mass for symbol, mass in WEIGHTS.items() for spelling in (symbol, symbol.upper())}
_SIZES = {"bohr": BOHR, "angstrom": ANGSTROM, "nm": NANOMETRE, "pm": 1e-12, "m": 1.0}
_TIMES = {"au_t": ATOMIC_TIME, "fs": FEMTOSECOND, "ps": PICOSECOND, "s": 1.0}
_OUTPUT_BYTES = 32 << 20


class _ProjectFiles(NamedTuple):
    """What was read from the files of a run, other than its trajectory."""

    trajectory: Path
    paths: dict[str, Path]
    """By kind. The restart stands in as the "input" where there is none."""
    tree: InputSection
    """The input's sections; empty if there is no input."""
    output: str
    energies: EnerFile | None

    @property
    def has_input(self) -> bool:
        return "input" in self.paths

    @property
    def source(self) -> Path:
        """The file that messages name, and from whose folder the input's file names lead."""
        return self.paths.get("input", self.trajectory)


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    path = expand([str(trajectory[0])])[0][0]
    project = _read_project(path, files)
    settings.check(project.tree)
    _doubt_path_integral(project)
    simulation = whole_system(
        Counting(3, "shared"),
        (),
        standard_masses=_MASSES,
        velocity_unit=_velocity_unit(project.tree, path),
        reported=project.energies.reported if project.energies else tuple,
        boxes=_boxes(project),
        doubts_of_positions=_doubts_of_positions(project.tree),
    )
    atoms, species = _atoms_of(path)
    if not atoms or not project.paths:
        return simulation
    return _with_atoms(simulation, project, atoms, species)


def _read_project(trajectory: Path, files: Sequence[RunFile]) -> _ProjectFiles:
    """Reads the files that were given, and for each other kind the one that lies beside the trajectory."""
    given = {file.kind: file.path for file in files if file.kind != "trajectory"}
    paths = pairing.paths_beside(files_beside(trajectory, given), given)
    if "input" not in paths and "restart" in paths:
        paths["input"] = paths.pop("restart")
    used = [str(paths[kind]) for kind in ("energies", "input") if kind in paths]
    if used and not given:
        note(f"taking the run's count and masses from {' and '.join(used)}.")
    tree = read_input(paths["input"]) if "input" in paths else InputSection("")
    output = read_text(paths["output"], _OUTPUT_BYTES) if "output" in paths else ""
    energies = None
    if "energies" in paths:
        energies = EnerFile.read(paths_of(files, "energies") or [paths["energies"]])
    return _ProjectFiles(trajectory, paths, tree, output, energies)


def _doubt_path_integral(project: _ProjectFiles) -> None:
    """Doubt the trajectory of a bead or of the centroids, which the file shows, or else the input's RUN_TYPE."""
    path = project.trajectory
    if is_of_path_integral(path) or project.tree.first("GLOBAL").word("RUN_TYPE").upper() == "PINT":
        doubt(
            Doubt(
                f"{path} is of a bead, or of the centroids, of a path-integral run (RUN_TYPE PINT), whose temperature "
                "is not reproduced.",
                "A bead of P reads about P times too hot. CP2K's own temperature is in NAME-energy-1.dat.",
                "nothing",
            )
        )


def _doubts_of_positions(tree: InputSection) -> tuple[Doubt, ...]:
    section = tree.first(POSITIONS.path)
    unit = section.word("UNIT").strip("[]")
    if unit.lower() in ("", "angstrom"):
        return ()
    problem = f"the run wrote its positions in {unit} ({section.where}), and they are read as ångströms."
    return (Doubt(problem, "Whatever uses them is wrong. Leave UNIT out of &TRAJECTORY.", "nothing"),)


def _boxes(project: _ProjectFiles) -> BoxSource | None:
    """What gives the boxes that CP2K's XYZ lacks: the .cell file, or the &CELL of a run at constant volume."""
    periodic = cells.periodic_axes(project.tree)
    if "cells" in project.paths:
        reading(project.paths["cells"])
        return partial(cells.printed_boxes, project.paths["cells"], periodic)
    vectors = cells.constant_cell(project.tree)
    if vectors is None and "restart" in project.paths:
        vectors = cells.constant_cell(read_settings(project.paths["restart"]))
    return None if vectors is None else partial(cells.repeated_box, vectors, periodic)


def _with_atoms(simulation: Simulation, project: _ProjectFiles, atoms: int, species: list[str]) -> Simulation:
    """Adds the masses, the fixed atoms, the count of freedom and the thermostat that the project's files give."""
    frozen = frozen_axes(project.tree, atoms, project.source)
    free = freedom_of(atoms, frozen.sum())
    count = _own_count(project)
    if count is None:
        _doubt_uncounted_constraints(project.tree)
    folder = project.source.parent
    listed = atoms_listed_in(project.tree, folder)
    centre = freedom_of_centre(project.tree, project.output, listed, atoms, None if count is None else free - count)
    topology = _topology(project, species, listed, frozen)
    if topology:
        simulation = replace(simulation, topology=lambda: topology)
    else:
        free = freedom_of(atoms)  # With no table of atoms, the fixed ones cannot be marked.
        if count is None and frozen.any():
            problem = f"&FIXED_ATOMS ({project.source}) is not counted, as no file names the atoms."
            doubt(Doubt(problem, settings.REMEDY))

    states: set[Fact] = set()
    if count is not None or (topology and project.has_input):
        states |= {"frozen atoms", "constraints"}
    if project.has_input:
        states.add("units")
        simulation = replace(simulation, conditions=lambda _: _conditions(project.tree.first("MOTION/MD")))
    counting = counting_to(count, free, centre, logged=bool(project.energies) and count != free - centre)
    return replace(with_counting(simulation, counting), states=simulation.states | states)


def _doubt_uncounted_constraints(tree: InputSection) -> None:
    for section in uncounted_constraints(tree)[:1]:
        doubt(
            Doubt(
                f"&{section.name} ({section.where}) sets constraints that cannot be counted from the input, so the "
                "temperature reads too low.",
                f"Add {option('replay')} with the run's .ener file or its output.",
                about_count=True,
            )
        )


def _own_count(project: _ProjectFiles) -> int | None:
    """CP2K's count of freedom, from the .ener file or else from the output."""
    if project.energies:
        return project.energies.count
    printed = re.findall(r"Degrees of freedom[: ]+(\d{1,12})\n", project.output)
    return int(printed[-1]) if printed else None


def _topology(project: _ProjectFiles, species: list[str], listed: list[ListedAtom], frozen: Floats) -> Topology | None:
    """The atoms with their masses and fixed components, or None if no file names them."""
    folder = project.source.parent
    if not listed and "restart" in project.paths:
        listed = atoms_listed_in(read_input(project.paths["restart"]), folder)
    kinds = [atom.kind for atom in listed]
    topology = topology_of(str(project.trajectory), len(frozen), species, kinds, project.tree, folder, project.output)
    if not topology:
        return None
    return topology.changed(frozen=frozen if frozen.any() else None, constraints=np.empty((0, 2), np.int64))


def _conditions(dynamics: InputSection) -> Conditions:
    """The thermostat of an &MD section. Its target is known only if it is steady, and a plain number in K."""
    ensemble = dynamics.word("ENSEMBLE").upper() or "NVE"
    if ensemble in ("NVE", "NPE_I", "NPE_F"):
        return held_at(None, coupled=False)
    if ensemble not in ("NVT", "NPT_I", "NPT_F", "LANGEVIN"):
        return Conditions()
    if dynamics.words("ANNEALING", "TEMPERATURE_ANNEALING") or dynamics.all("THERMAL_REGION"):
        return held_at(None)
    target = " ".join(dynamics.words("TEMPERATURE") or ["300"])
    kelvin = re.fullmatch(r"(?:\[K\] )?(\d+\.?\d*(?:E[-+]?\d\d?\d?)?)", target.upper())
    return held_at(float(kelvin[1]) if kelvin else None)


def _atoms_of(path: Path) -> tuple[int, list[str]]:
    """A trajectory's number of atoms, and their names if it has them. It is 0 for a file that will be refused later."""
    try:
        if formats.format_of(path) is formats.DCD:
            return read_header(RawFile(path)).atoms, []
        topology = first_frames(path, 1, ReadOptions(positions_only=quantity_in(path) != "velocity")).topology()
    except MpitempError:
        return 0, []
    if topology is None or topology.names is None:
        return 0, []
    return len(topology), topology.names.tolist()


def _velocity_unit(tree: InputSection, path: Path) -> float | None:
    """The unit of a trajectory's velocities in m/s, if the input sets its UNIT or its FILENAME.

    UNIT leaves no mark in the file, and a renamed file does not show that it holds velocities at all.
    """
    section = tree.first(VELOCITIES.path)
    unit = section.word("UNIT").lower().strip("[]")
    if not unit and not section.word("FILENAME"):
        return None
    if quantity_in(path) != "velocity" and not writes(tree, VELOCITIES, path.name):
        return None
    return _in_metres_per_second(unit or "bohr*au_t^-1")


def _in_metres_per_second(unit: str) -> float:
    """The size of a unit that is written as LENGTH*TIME^-1 or LENGTH/TIME."""
    if parts := re.fullmatch(r"(\w+)(?:\*(\w+)\^-1|/(\w+))", unit):
        length, time = parts[1], parts[2] or parts[3]
        if length in _SIZES and time in _TIMES:
            return _SIZES[length] / _TIMES[time]
    raise MpitempError(
        f"the run's input has velocities written in {unit!r}, a unit that mpitemp does not know.",
        f"Move the trajectory away from the input, and give {option('velocity_unit')} in m/s.",
    )
