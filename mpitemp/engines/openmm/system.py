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
    """Without mass, but no virtual site."""
    constraints: Ints
    drudes: Ints
    removes_drift: bool
    collides: bool
    """A thermostat draws new velocities between steps."""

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
        parts = ("masses", "constraints", "drudes", "removes_drift")
        return all(np.array_equal(getattr(self, part), getattr(other, part)) for part in parts)


def read_system(path: Path) -> OpenmmSystem:
    """Finding a folder's run and describing it both ask, and a large file takes seconds."""
    try:
        status = path.stat()
    except OSError as error:
        raise unreadable(path, error) from None
    return _read(path, (status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns))


@lru_cache(maxsize=2)
def _read(path: Path, stamp: object) -> OpenmmSystem:
    masses, sites, constraints, drudes = array("d"), array("q"), array("q"), array("q")
    section, force, version, removes_drift, collides = "", "", "", False, False

    def awaited() -> bytes:
        """Most of a file is its forces' parameters, which are passed over."""
        return b"<Force" if section == "Forces" and force != "DrudeForce" else b""

    for name, tag in tags(path, awaited):
        try:
            if name == _NEXT_SECTION.get(section):
                section = name
            elif section == "Particles" and name == "Particle":
                masses.append(float(tag["mass"]))
            elif section == "Particles" and masses and "mass" not in tag:
                sites.append(len(masses) - 1)  # Each kind of virtual site has a tag of its own.
            elif section == "Constraints" and name == "Constraint":
                constraints.extend((int(tag["p1"]), int(tag["p2"])))
            elif section == "Forces":
                if name == "Force":
                    force = tag.get("type", "")
                    collides |= force == "AndersenThermostat"
                    removes_drift |= force == "CMMotionRemover"
                elif force == "DrudeForce" and name == "Particle":
                    drudes.extend((int(tag["p1"]), int(tag["p"])))
            elif name == "System":
                version = tag.get("openmmVersion", "")
            elif section:
                raise ValueError(f"it is among the {section}")
        except (KeyError, ValueError, OverflowError) as error:
            raise bad_tag(path, name, error) from None
    weights, held, pairs = np.array(masses), np.array(constraints).reshape(-1, 2), np.array(drudes).reshape(-1, 2)
    if section != "Forces" or not len(weights):
        raise _invalid(path, "it lacks its particles, constraints or forces")
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise _invalid(path, "a particle's mass is negative or not a number")
    for rows, what in ((held, "constraint"), (pairs, "Drude pair")):
        if ((rows < 0) | (rows >= len(weights)) | (rows == rows[:, ::-1])).any():
            raise _invalid(path, f"a {what} does not join two of its {len(weights):,} particles")
    frozen = weights == 0
    frozen[np.array(sites)] = False
    # A massless Drude particle is put in place at each step, and has no motion of its own.
    pairs = pairs[weights[pairs].all(axis=1)]
    return OpenmmSystem(path, version, weights, frozen, held, pairs, removes_drift, collides)


def _invalid(path: Path, problem: str) -> MpitempError:
    return MpitempError(f"{path} is not a valid OpenMM System: {problem}.", "Save it again with XmlSerializer.")
