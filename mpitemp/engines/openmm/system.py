"""A serialised System: masses, constraints, and the few forces that bear on a temperature."""

from array import array
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from mpitemp.arrays import Floats, Ints, Mask
from mpitemp.errors import MpitempError
from mpitemp.model.topology import Topology
from mpitemp.readers.files.rawfile import unreadable
from mpitemp.readers.files.xml_tags import bad_tag, tags

_NEXT_SECTION = {"": "Particles", "Particles": "Constraints", "Constraints": "Forces"}


@dataclass(frozen=True, eq=False)
class OpenmmSystem:
    path: Path
    version: str
    masses: Floats
    frozen: Mask
    """The particles that have no mass and are not virtual sites, which OpenMM holds still."""
    constraints: Ints
    drudes: Ints
    """The pairs of a core and its Drude particle."""
    forces: tuple[str, ...]
    """The types of its forces."""

    @property
    def removes_drift(self) -> bool:
        return "CMMotionRemover" in self.forces

    @property
    def collides(self) -> bool:
        """Whether a thermostat draws new velocities between steps."""
        return "AndersenThermostat" in self.forces

    def topology(self) -> Topology:
        return Topology.listing(
            str(self.path),
            len(self.masses),
            masses=self.masses,
            constraints=self.constraints,
            frozen=np.outer(self.frozen, np.ones(3)) if self.frozen.any() else None,
            drudes=self.drudes if len(self.drudes) else None,
        )

    def counts_like(self, other: "OpenmmSystem") -> bool:
        """Whether both systems give any velocities the same temperature."""
        parts = ("masses", "constraints", "drudes", "removes_drift")
        return all(np.array_equal(getattr(self, part), getattr(other, part)) for part in parts)


def read_system(path: Path) -> OpenmmSystem:
    """Reads a serialised System, or recalls it: finding a run and describing it both ask, and a large file is slow."""
    try:
        status = path.stat()
    except OSError as error:
        raise unreadable(path, error) from None
    return _read(path, (status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns))


@lru_cache(maxsize=2)
def _read(path: Path, stamp: object) -> OpenmmSystem:
    """Parses and checks the file. `stamp` only keys the cache, so that a file that has changed is read again."""
    parser = _SystemParser()
    for name, tag in tags(path, parser.awaited):
        try:
            parser.take(name, tag)
        except (KeyError, ValueError, OverflowError) as error:
            raise bad_tag(path, name, error) from None
    masses = np.array(parser.masses)
    constraints, drudes = np.array(parser.constraints).reshape(-1, 2), np.array(parser.drudes).reshape(-1, 2)
    if parser.section != "Forces" or not len(masses):
        raise _invalid(path, "it lacks its particles, constraints or forces")
    if not (np.isfinite(masses) & (masses >= 0)).all():
        raise _invalid(path, "a particle's mass is negative or not a number")
    for pairs, what in ((constraints, "constraint"), (drudes, "Drude pair")):
        if ((pairs < 0) | (pairs >= len(masses)) | (pairs == pairs[:, ::-1])).any():
            raise _invalid(path, f"a {what} does not join two of its {len(masses):,} particles")
    frozen = masses == 0
    frozen[np.array(parser.virtual_sites)] = False
    # A massless Drude particle is put in place at each step, and has no motion of its own.
    drudes = drudes[masses[drudes].all(axis=1)]
    return OpenmmSystem(path, parser.version, masses, frozen, constraints, drudes, tuple(sorted(parser.forces)))


class _SystemParser:
    """Collects what matters from a System's tags, which it is given in order."""

    def __init__(self) -> None:
        self.section = self.version = ""
        self.masses = array("d")
        self.virtual_sites, self.constraints, self.drudes = array("q"), array("q"), array("q")
        self.forces: set[str] = set()
        self._force = ""

    def awaited(self) -> bytes:
        """How the next tag of interest begins. Most of a file is its forces' parameters, which are passed over."""
        return b"<Force" if self.section == "Forces" and self._force != "DrudeForce" else b""

    def take(self, name: str, tag: dict[str, str]) -> None:
        """Takes in one tag, by its name and attributes. Raises ValueError for one that is out of place."""
        section = self.section
        if name == _NEXT_SECTION.get(section):
            self.section = name
        elif section == "Particles" and name == "Particle":
            self.masses.append(float(tag["mass"]))
        elif section == "Particles" and self.masses and "mass" not in tag:
            self.virtual_sites.append(len(self.masses) - 1)  # Each kind of virtual site has a tag of its own.
        elif section == "Constraints" and name == "Constraint":
            self.constraints.extend((int(tag["p1"]), int(tag["p2"])))
        elif section == "Forces":
            self._take_from_forces(name, tag)
        elif name == "System":
            self.version = tag.get("openmmVersion", "")
        elif section:
            raise ValueError(f"it is among the {section}")

    def _take_from_forces(self, name: str, tag: dict[str, str]) -> None:
        if name == "Force" and "type" in tag:
            self._force = tag["type"]
            self.forces.add(self._force)
        elif name == "Particle" and self._force == "DrudeForce":
            self.drudes.extend((int(tag["p1"]), int(tag["p"])))


def _invalid(path: Path, problem: str) -> MpitempError:
    return MpitempError(f"{path} is not a valid OpenMM System: {problem}.", "Save it again with XmlSerializer.")
