"""OpenMM's serialised State, as `Simulation.saveState` writes it: one frame."""

from array import array
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.errors import MpitempError
from mpitemp.model.reported import Reported
from mpitemp.readers import messages
from mpitemp.readers.cells import boxes_if_real
from mpitemp.readers.files.xml_tags import bad_tag, tags
from mpitemp.readers.one_frame import OneFrame
from mpitemp.readers.protocol import Field, ReadOptions
from mpitemp.units import NANOMETRE, PICOSECOND

_SECTION_OF = {"Velocity": "Velocities", "Position": "Positions", **dict.fromkeys("ABC", "PeriodicBoxVectors")}
_FIELDS: dict[Field, str] = {"velocity": "Velocities", "position": "Positions"}


class _State:
    """What the tags of a state file say."""

    def __init__(self, path: Path) -> None:
        self.steps: Ints | None = None
        self.times: Floats | None = None
        self.kinetic_energy: float | None = None
        self.version = ""
        self._numbers: dict[str, array[float]] = {}
        self._section = ""
        for name, tag in tags(path):
            try:
                if _SECTION_OF.get(name) == self._section:
                    self._numbers[self._section].extend((float(tag["x"]), float(tag["y"]), float(tag["z"])))
                else:
                    self._take_other_tag(name, tag)
            except (KeyError, ValueError, OverflowError) as error:
                raise bad_tag(path, name, error) from None

    def _take_other_tag(self, name: str, tag: Mapping[str, str]) -> None:
        """Take a tag that is not one of the current section's vectors."""
        if name == "State" and self.times is None:
            self.times, self.version = np.array([float(tag["time"])]), tag.get("openmmVersion", "")
            self.steps = np.array([int(tag["stepCount"])], np.int64) if "stepCount" in tag else None
        elif name == "Energies":
            self.kinetic_energy = float(tag["KineticEnergy"])
        elif name in _SECTION_OF.values() and name not in self._numbers:
            self._section, self._numbers[name] = name, array("d")
        elif self._section in _FIELDS.values() and "x" in tag:
            raise ValueError(f"it is among the {self._section}")
        else:
            self._section = ""

    def vectors(self) -> dict[str, Floats]:
        """The vectors, (count, 3), of each section that has any."""
        return {name: np.array(flat).reshape(-1, 3) for name, flat in self._numbers.items() if flat}


def open_file(path: Path, options: ReadOptions) -> OneFrame:
    state = _State(path)
    vectors = state.vectors()
    values: dict[Field, Array] = {field: vectors[name] for field, name in _FIELDS.items() if name in vectors}
    stored = f"it holds: {' '.join(vectors) or 'nothing'}"
    if options.positions_only and "position" not in values:
        raise messages.no_positions(path, stored)
    if not options.positions_only and "velocity" not in values:
        raise messages.no_velocities(path, stored, "Use simulation.saveState, or getState(velocities=True)")
    counts = [len(rows) for rows in values.values()]
    if counts[0] != counts[-1]:
        raise MpitempError(f"{path} is damaged: it has {counts[0]} velocities and {counts[-1]} positions.")
    box = vectors.get("PeriodicBoxVectors", np.empty(0))
    reported = []
    if state.kinetic_energy is not None:
        told = np.array([state.kinetic_energy]), np.zeros(1)
        reported.append(Reported(str(path), "kinetic energy", "thermo_temp", "kinetic energy", *told, physical=True))
    return OneFrame(
        path,
        values,
        boxes_if_real(box[None]) if len(box) == 3 else None,
        reported,
        format="OpenMM state",
        steps=state.steps,
        times=state.times,
        velocity_unit=options.velocity_unit or NANOMETRE / PICOSECOND,
        length_unit=NANOMETRE,
        time_unit=PICOSECOND,
        engine="openmm",
        half_step=True,
        stored=stored,
        description=(f"written by OpenMM {state.version}".strip(),),
    )
