"""A CP2K run, from its trajectory and whichever of its other files are given or lie beside it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpitemp.engines.cp2k.atoms import frozen_axes, has_other_constraints, kinds_in, topology_of
from mpitemp.engines.cp2k.energies import EnerFile
from mpitemp.engines.cp2k.input import InputSection, read_input
from mpitemp.engines.cp2k.project import beside
from mpitemp.engines.cp2k.weights import WEIGHTS
from mpitemp.engines.registry import RunFile
from mpitemp.engines.whole_system import counting_to, whole_system
from mpitemp.errors import MpitempError, note, warn
from mpitemp.model.conditions import Conditions, held_at
from mpitemp.model.simulation import Counting, Fact, Simulation
from mpitemp.readers import registry as formats
from mpitemp.readers.dcd_layout import read_header
from mpitemp.readers.files.filesets import expand
from mpitemp.readers.files.rawfile import RawFile
from mpitemp.readers.protocol import ReadOptions
from mpitemp.readers.xyz.columns import cp2k_quantity
from mpitemp.readers.xyz.opening import first_frames
from mpitemp.textfile import read_text
from mpitemp.units import ANGSTROM, ATOMIC_TIME, BOHR, FEMTOSECOND, NANOMETRE, PICOSECOND

_MASSES = {spelling: mass for symbol, mass in WEIGHTS.items() for spelling in (symbol, symbol.upper())}
_SIZES = {"bohr": BOHR, "angstrom": ANGSTROM, "nm": NANOMETRE, "pm": 1e-12, "m": 1.0}
_TIMES = {"au_t": ATOMIC_TIME, "fs": FEMTOSECOND, "ps": PICOSECOND, "s": 1.0}
_OUTPUT_BYTES = 32 << 20


def describe(files: Sequence[RunFile], trajectory: Sequence[Path]) -> Simulation:
    path = expand([str(trajectory[0])])[0][0]
    given = {file.kind: file.path for file in files if file.kind != "trajectory"}
    found = beside(path, None, **given)
    if "input" not in found and "restart" in found:
        found["input"] = found["restart"]
    if not given and (used := [str(found[kind]) for kind in ("energies", "input") if kind in found]):
        note(f"taking the run's count and masses from {' and '.join(used)}.")
    tree = read_input(found["input"]) if "input" in found else InputSection("")
    output = read_text(found["output"], _OUTPUT_BYTES) if "output" in found else ""
    parts = [file.path for file in files if file.kind == "energies"]
    energies = EnerFile.read(parts or [found["energies"]]) if "energies" in found else None
    plain = whole_system(
        Counting(3, "shared"),
        (),
        standard_masses=_MASSES,
        velocity_unit=_velocity_unit(tree, path),
        reported=energies.reported if energies else tuple,
    )
    if (unit := tree.first("MOTION/PRINT/TRAJECTORY").word("UNIT")).lower() not in ("", "angstrom"):
        warn(f"the run wrote its positions in {unit}. They are read as ångströms, so whatever uses them is wrong.")
    atoms, species = _atoms_of(path)
    if not atoms or not found:
        return plain

    source = found.get("input", path)
    frozen = frozen_axes(tree, atoms, source)
    printed = re.findall(r"Degrees of freedom[: ]+(\d{1,12})\n", output)
    count = energies.count if energies else int(printed[-1]) if printed else None
    free = 3 * atoms - float(frozen.sum())
    if count is None and has_other_constraints(tree):
        warn(
            f"{source} has constraints that cannot be counted from it, so the temperature reads too low.",
            "Add --replay with the run's .ener file or its output.",
        )
    centre = _centre(tree, output, None if count is None else free - count, atoms)
    kinds = kinds_in(tree, source.parent)
    if not kinds and "restart" in found:
        kinds = kinds_in(read_input(found["restart"]), source.parent)
    topology = topology_of(str(path), atoms, species, kinds, tree, source.parent, output)
    if topology:
        topology = topology.changed(frozen=frozen if frozen.any() else None, constraints=np.empty((0, 2), np.int64))
    counting = counting_to(count, free if topology else 3 * atoms, centre)
    states: set[Fact] = {"frozen atoms"} if count is not None or (topology and "input" in found) else set()
    states |= {"constraints"} if states else set()
    states |= {"units"} if "input" in found else set()
    return replace(
        plain,
        stages=(replace(plain.stages[0], counting=counting),),
        states=plain.states | states,
        topology=(lambda: topology) if topology else None,
        conditions=lambda _: _conditions(tree.first("MOTION/MD")) if "input" in found else Conditions(),
    )


def _conditions(dynamics: InputSection) -> Conditions:
    ensemble, target = dynamics.word("ENSEMBLE").upper() or "NVE", dynamics.words("TEMPERATURE") or ["300"]
    if ensemble not in ("NVT", "NPT_I", "NPT_F", "LANGEVIN"):
        return held_at(None, False) if ensemble in ("NVE", "NPE_I", "NPE_F") else Conditions()
    steady = not dynamics.words("ANNEALING", "TEMPERATURE_ANNEALING") and not dynamics.all("THERMAL_REGION")
    plain = re.fullmatch(r"(?:\[K\] )?(\d+\.?\d*(?:E[-+]?\d\d?\d?)?)", " ".join(target).upper())
    return held_at(float(plain[1]) if plain and steady else None)


def _atoms_of(path: Path) -> tuple[int, list[str]]:
    """How many, and their names if the file has them. 0 for a file that will be refused when it is opened."""
    try:
        if formats.format_of(path) is formats.DCD:
            return read_header(RawFile(path)).atoms, []
        reader = first_frames(path, 1, ReadOptions(positions_only=cp2k_quantity(path) != "velocity"))
        topology = reader.topology()
    except MpitempError:
        return 0, []
    return (0, []) if topology is None or topology.names is None else (len(topology), topology.names.tolist())


def _centre(tree: InputSection, output: str, lost: float | None, atoms: int) -> float:
    """Without periodic sides, CP2K takes off the rotation too: 3, or 2 for a linear molecule."""
    if printed := re.findall(r"Invariants ?\(translations? \+ rotations\)[: ]+(\d)\n", output):
        return int(printed[-1])
    if tree.first("FORCE_EVAL/SUBSYS/CELL").word("PERIODIC").upper() != "NONE":
        return 3
    return 5 if atoms == 2 or lost == 5 else 6


def _velocity_unit(tree: InputSection, path: Path) -> float | None:
    """UNIT leaves no mark in the file, and nor does the file's being one of velocities if FILENAME renames it."""
    section = tree.first("MOTION/PRINT/VELOCITIES")
    unit, name = section.word("UNIT").lower().strip("[]"), Path(section.word("FILENAME").lstrip("=")).name
    if not (unit or name) or (cp2k_quantity(path) != "velocity" and path.name != name):
        return None
    match = re.fullmatch(r"(\w+)(?:\*(\w+)\^-1|/(\w+))", unit or "bohr*au_t^-1")
    if not match or match[1] not in _SIZES or (match[2] or match[3]) not in _TIMES:
        raise MpitempError(
            f"the run's input has velocities written in {unit!r}, a unit that mpitemp does not know.",
            "Move the trajectory away from the input, and give --velocity-unit in m/s.",
        )
    return _SIZES[match[1]] / _TIMES[match[2] or match[3]]
