"""The output of sander and pmemd: which files the run used, its settings, and its energies."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.engines.amber.namelists import entries_in
from mpitemp.errors import MpitempError
from mpitemp.textfile import read_text

BOLTZMANN = 8.31441 / 4184
"""AMBER's Boltzmann constant, in kcal/mol/K."""
TEMPERATURE_ROUNDING, ENERGY_ROUNDING = 0.005, 0.00005

_USUAL_HEADER = 1 << 16
_PART = re.compile(r"^ +\d\. +(RESOURCE|CONTROL|ATOMIC|RESULTS)\b", re.MULTILINE)
_SETTING = re.compile(r"\b(\w+) *= *([-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?)(?=[\s,/&]|$)", re.IGNORECASE)
_EVENT = re.compile(
    r"\n (?:NSTEP = *(\S+) +TIME\(PS\) = *(\S+) +TEMP\(K\) = *(\S+).*\n.*?EKtot *= *(\S+) "
    r"| *(A V E R A G E S|R M S  F L U C T|DV/DL, AVERAGES)"
    r"| *KE Trans = *(\S+) +KE Rot = *(\S+))"
    r"|\ncheck COM velocity, temp: *\S+ +([\d.]+)"
)


@dataclass(frozen=True)
class PrintedEnergies:
    """A value for each step that was printed; NaN where it overflowed."""

    steps: Floats
    times: Floats
    temperatures: Floats
    kinetic: Floats
    drift: Floats
    """The kinetic energy that was last removed from the centre of mass, since the step printed before."""


@dataclass(frozen=True)
class PrintedMask:
    """A mask of atoms, as mdout prints it."""

    text: str
    atoms: int | None
    """How many atoms the run found in it."""


class Mdout:
    """One mdout. Its settings are read at once, and its energies when they are first needed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._header = _header_of(path)
        starts = {found[1]: found.start() for found in _PART.finditer(self._header)}
        if not {"RESOURCE", "CONTROL", "ATOMIC"} <= starts.keys():
            raise MpitempError(f"{path} ends before the run's settings do.", "Did the run start?")
        self._input = _namelist_in(self._header[: starts["RESOURCE"]])
        self.entries = list(entries_in(self._header[: starts["RESOURCE"]]))
        """Every namelist of the input, and every variable that it sets."""
        self._values = _settings(self._input, self._header[starts["RESOURCE"] : starts["ATOMIC"]])
        if self.whole("natom") < 1 or not all(map(math.isfinite, self._values.values())):
            raise MpitempError(f"{path} is damaged: its settings cannot be read.")

    def real(self, name: str, default: float = 0.0) -> float:
        """A setting's value."""
        return self._values.get(name, default)

    def whole(self, name: str, default: int = 0) -> int:
        """A setting's value, as an integer."""
        return int(self._values.get(name, default))

    def _printed(self, pattern: str) -> float | None:
        """The number that follows a pattern in the header, if it is there."""
        found = re.search(pattern + r" *(-?\d+\.?\d*)\s", self._header)
        return float(found[1]) if found else None

    @property
    def is_dynamics(self) -> bool:
        return self.whole("imin") == 0 and self.real("dt") > 0

    @property
    def by_region(self) -> bool:
        """Whether energies are printed for each end of a transformation, as pmemd integrates both at once."""
        return bool(self.whole("icfe")) and "PMEMD" in self._header

    @property
    def start_time(self) -> float:
        """The time at step 0, in ps."""
        if self.whole("irest"):
            return self._printed("begin time read from input coords =") or 0.0
        return self.real("t")

    @property
    def velocity_interval(self) -> int:
        """The steps between stored velocities; 0 if there are none."""
        return self.whole("ntwx") if self.whole("ntwv") < 0 else self.whole("ntwv")

    @property
    def rigid_waters(self) -> float:
        return self._printed("triangulated 3-point waters found:") or 0.0

    @property
    def weight_changes(self) -> list[str] | None:
        """The lines that list the `&wt` changes of nmropt, or None if the run does not list them here."""
        found = re.search(r"^ WEIGHT CHANGES:(.*?)^ RESTRAINTS:", self._header, re.MULTILINE | re.DOTALL)
        return found[1].splitlines() if found else None

    @property
    def unshaken_quantum_atoms(self) -> Ints | None:
        """Under qmshake=0, the quantum atoms from 0, as far as mdout lists them. Otherwise None."""
        if not self.whole("ifqnt") or self.whole("qmshake", 1):
            return None
        table = self._header.partition("QMMM: QM_NO.")[2].partition("\n\n")[0]
        # A link atom's line has no number in the prmtop.
        return np.array(re.findall(r"QMMM: +\d+ +(\d{1,9}) +[A-Za-z]", table), np.int64) - 1

    def assigned(self, role: str) -> str:
        """The name that File Assignments gives for a role such as "PARM". It is cut at about 70 characters."""
        found = re.search(rf"^\| *{role}: (.*)", self._header, re.MULTILINE)
        return found[1].strip() if found else ""

    def file(self, role: str) -> Path | None:
        """The file of that role, if it is where its name leads from this mdout, or beside this mdout."""
        name = PurePosixPath(self.assigned(role).replace("\0", ""))
        places = [self.path.parent / name, self.path.parent / name.name]
        if name.is_absolute():  # It may lead to the folder that this one was copied from.
            places.reverse()
        for path in places:
            if _is_file(path):
                return path
        return None

    def mask(self, name: str) -> PrintedMask | None:
        """The mask that the input sets by this name, if any.

        The echo of the input is cut at 80 columns, so the mask is taken from where it is printed again.
        """
        echoed = re.search(rf"""\b{name} *= *(['"])(.*?)(\1|$)""", self._input, re.IGNORECASE | re.MULTILINE)
        if not echoed or not echoed[2].strip():
            return None
        start, is_cut = echoed[2].strip(), not echoed[3]
        label = "Noshake mask" if name == "noshakemask" else "Mask"
        for text, count in reversed(re.findall(rf"^ *{label} (.*); matches *(\S+) atoms", self._header, re.MULTILINE)):
            if text.strip() == start or (is_cut and text.strip().startswith(start)):
                return PrintedMask(text.strip(), int(count) if count.isdecimal() else None)
        # The open bracket keeps the start of a cut mask from being evaluated as if it were all of it.
        return PrintedMask(f"{start} ... (" if is_cut else start, None)

    @property
    def belly(self) -> PrintedMask | None:
        """The mask of the atoms that move, or None if all do. Older inputs list them as groups, after the namelist."""
        if not self.whole("ibelly"):
            return None
        groups = self._header.partition("LOADING THE BELLY ATOMS AS GROUPS")[2]
        spans = re.findall(r"GRP +\d+ (RES|ATOM) *(\d+) TO *(\d+)", groups)
        text = "|".join(f"{':' if kind == 'RES' else '@'}{first}-{last}" for kind, first, last in spans)
        atoms = sum(map(int, re.findall(r"Number of atoms in this group *= *(\d+)", groups)))
        return self.mask("bellymask") or PrintedMask(text, atoms)

    @cached_property
    def freedom(self) -> float | None:
        """The run's own count of freedom, if known. pmemd prints none, but its energies may leave only one."""
        for pattern in (r"RNDF after EP correction =", r"degrees of freedom \(RNDF\) ="):
            if (printed := self._printed(pattern)) is not None:
                return printed
        least, most = self.freedom_bounds
        if self.by_region or not math.isfinite(most - least) or math.ceil(least) != math.floor(most):
            return None
        return float(math.ceil(least))

    @property
    def freedom_bounds(self) -> tuple[float, float]:
        """The least and the most that 2 EKtot / k TEMP can be at every step, given their rounding."""
        warm = (self.energies.temperatures > 1) & (self.energies.kinetic > 0)
        temperatures, twice = self.energies.temperatures[warm], 2 * self.energies.kinetic[warm] / BOLTZMANN
        slack = 2 * ENERGY_ROUNDING / BOLTZMANN + 1e-7 * twice
        return (
            float(((twice - slack) / (temperatures + TEMPERATURE_ROUNDING)).max(initial=-np.inf)),
            float(((twice + slack) / (temperatures - TEMPERATURE_ROUNDING)).min(initial=np.inf)),
        )

    @cached_property
    def energies(self) -> PrintedEnergies:
        """The energies of each printed step, with times as exact as the steps and dt can make them."""
        steps, times, temperatures, kinetic, drifts, as_temperature = _printed_steps(read_text(self.path)).T
        with np.errstate(all="ignore"):
            drifts = np.nan_to_num(drifts + as_temperature * kinetic / np.maximum(temperatures, 1), posinf=0, neginf=0)
            # Three decimals of a picosecond may not tell steps apart.
            origins = times - steps * self.real("dt")
        if len(origins) and np.ptp(origins) < 1.01e-3:
            times = (origins.min() + origins.max()) / 2 + steps * self.real("dt")
        timed = np.isfinite(times)
        return PrintedEnergies(*(values[timed] for values in (steps, times, temperatures, kinetic, drifts)))


def _header_of(path: Path) -> str:
    """All of an mdout that comes before its first energies."""
    text = read_text(path, _USUAL_HEADER)
    if not re.search(r"RESULTS[\s\S]*NSTEP", text):  # Groups and freed bonds are listed at any length.
        text = read_text(path)
    return text.partition("\n NSTEP")[0]


def _namelist_in(text: str) -> str:
    """The &cntrl namelist in the echo of the input, without its comments."""
    echo = text.partition("Here is the input file:")[2]
    namelist = re.search(r"[&$]cntrl\b([\s\S]*?)(^ */|[&$]end|\Z)", echo, re.IGNORECASE | re.MULTILINE)
    if not namelist:
        return ""
    return re.sub(r"""('[^'\n]*'|"[^"\n]*")|!.*""", r"\1", namelist[1])


def _settings(namelist: str, printed: str) -> dict[str, float]:
    """The numeric settings in force, by name.

    They are printed after the input, but not all of them, and to five decimals. The input supplies the rest.
    """
    given = {key.lower(): _number(value) for key, value in _SETTING.findall(namelist)}
    settings = {key.lower(): _number(value) for key, value in reversed(_SETTING.findall(printed))}
    for key, value in given.items():
        if abs(settings.get(key, value) - value) <= 5.1e-6:
            settings[key] = value
    if given.get("nscm", 1) <= 0:  # Older versions print a huge number for it.
        settings["nscm"] = 0
    return settings


def _printed_steps(text: str) -> Floats:
    """A row for each printed step: NSTEP, TIME, TEMP, EKtot, and the drift last removed, in kcal/mol and in K."""
    rows, is_summary, drift, drift_temperature = [], False, 0.0, 0.0
    for step, time, kelvin, kinetic, heading, translation, rotation, drift_kelvin in _EVENT.findall(text):
        if step:
            if not is_summary:  # Averages and fluctuations are laid out as steps are.
                rows.append([*map(_number, (step, time, kelvin, kinetic)), drift, drift_temperature])
            is_summary, drift, drift_temperature = False, 0.0, 0.0
        elif heading:
            is_summary = True
        elif drift_kelvin:
            drift_temperature = _number(drift_kelvin) + TEMPERATURE_ROUNDING
        else:  # A line before the removal, and one after it.
            drift = (_number(translation) + _number(rotation)) or drift
    return np.array(rows).reshape(-1, 6)


def _number(text: str) -> float:
    """Parses a Fortran number; NaN if it overflowed its field, or is absurdly large."""
    try:
        value = float(text.lower().replace("d", "e"))
    except ValueError:
        return math.nan
    return value if abs(value) < 1e100 else math.nan


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False
