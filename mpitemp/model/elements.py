"""What atoms' names, elements and masses say about them."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.atom_types import type_code
from mpitemp.errors import MpitempError
from mpitemp.model.topology import Topology

_VIRTUAL_ELEMENTS = ("VS", "EP", "DUMMY")
_SITE = r"MW\d?|EPW?\d?|LP\w{0,2}"
_WATER_SITE = r"O?M\d?|L\d"
_WATER_RESIDUE = r"HOH|WAT|SOL|H2O|TIP\w*|T[45]P\w*|OPC|SWM\d"

LIGHTEST_ATOM = 0.9
"""In daltons. Drude particles weigh less."""
_HEAVIEST_HYDROGEN = 4.5
"""Repartitioning gives a hydrogen up to four times its mass."""
_HELIUM = 4.0026


def _for_each(words: Array, function: Callable[[str], Any], kind: type) -> Array:
    """Calls the function once for each distinct word."""
    listed = words.tolist()
    values = {word: function(str(word)) for word in set(listed)}
    return np.fromiter(map(values.__getitem__, listed), kind, len(listed))


def _matches(words: Array | None, pattern: str, atoms: int) -> Mask:
    if words is None:
        return np.zeros(atoms, bool)
    return _for_each(words, lambda word: bool(re.fullmatch(pattern, word.strip(), re.IGNORECASE)), bool)


def numbered_types(types: Array) -> tuple[Ints, dict[int, str]]:
    """Type codes, and the names behind them."""
    names = {type_code(str(name)): str(name) for name in set(types.tolist())}
    return _for_each(types, type_code, np.int64), {code: name for code, name in names.items() if code < 0}


def standard_masses(elements: Array, names: Array | None, resnames: Array | None) -> Floats:
    """In daltons: 0 for a virtual site, NaN for what is no element."""
    from MDAnalysis.guesser.tables import masses

    table = {symbol.upper(): mass for symbol, mass in masses.items()}
    table |= {"D": 2.014101778, "T": 3.016049281} | dict.fromkeys(_VIRTUAL_ELEMENTS, 0.0)
    found = _for_each(elements, lambda symbol: table.get(symbol.strip().upper(), np.nan), np.float64)
    return without_sites(found, names, resnames)


def without_sites(guessed: Floats, names: Array | None, resnames: Array | None) -> Floats:
    """Guessed masses, with 0 for atoms named as virtual sites are: a guesser takes EPW for phosphorus."""
    atoms = len(guessed)
    in_water = _matches(names, _WATER_SITE, atoms) & _matches(resnames, _WATER_RESIDUE, atoms)
    return np.where(_matches(names, _SITE, atoms) | in_water, 0.0, guessed)


def topology_by_element(name: str, atoms: int, **arrays: Any) -> Topology:
    """From what a trajectory holds of its own atoms. As in MDAnalysis, elements stand in for types."""
    for key, values in list(arrays.items()):
        if key in ("bonds", "constraints"):
            rows = np.asarray(values, np.int64).reshape(-1, 2)
            arrays[key] = rows if len(rows) else None
            if ((rows < 0) | (rows >= atoms)).any():
                raise MpitempError(f"{name} holds {key} to atoms beyond its {atoms}.", "Give a topology with --top.")
        elif len(values) != atoms:
            raise MpitempError(f"{name} holds {len(values)} {key} for {atoms} atoms.", "Give a topology with --top.")
        else:
            arrays[key] = np.asarray(values)
    if "elements" in arrays:
        arrays["types"], arrays["type_names"] = numbered_types(arrays["elements"])
        arrays["masses"] = standard_masses(arrays["elements"], arrays.get("names"), arrays.get("resnames"))
    return Topology.listing(name, atoms, masses_guessed="elements" in arrays, **arrays)


def _element_known(topology: Topology) -> Mask:
    return _matches(topology.elements, r"[A-Z]{1,2}", len(topology))


def hydrogens(topology: Topology, masses: Floats) -> Mask:
    """By element, else by name, else by mass. Heavy and repartitioned hydrogens count; massless ones do not."""
    atoms = len(topology)
    light = (masses > LIGHTEST_ATOM) & (masses < _HEAVIEST_HYDROGEN)
    ordinary = np.abs(masses - 1.008) < 1e-3
    if topology.names is not None:
        could_be = (light & (np.abs(masses - _HELIUM) > 1e-3)) | np.isnan(masses)
        found = ordinary | (could_be & _matches(topology.names, r"\d*[HD].*", atoms))
    else:
        # Light beads among their like are a coarse-grained model.
        found = ordinary | (light & _beside(topology, masses > _HEAVIEST_HYDROGEN))
    by_element = _matches(topology.elements, "[HDT]", atoms) & (masses != 0)
    return np.where(_element_known(topology), by_element, found)


def _beside(topology: Topology, chosen: Mask) -> Mask:
    """Atoms bonded to a chosen one or, if they have no bonds, in a molecule with one."""
    beside = np.zeros(len(topology), bool)
    if topology.molecules is not None:
        beside = np.isin(topology.molecules, topology.molecules[chosen]) & (topology.molecules != 0)
    if topology.bonds is not None:
        beside[topology.bonds] = False
        beside[topology.bonds[chosen[topology.bonds[:, ::-1]]]] = True
    return beside


def dummy_masses(topology: Topology) -> Mask:
    """What GROMACS builds virtual CH3 and NH3 groups on. Their bonds are constraints, whatever the run asks for."""
    return _matches(topology.names, r"M[CN][A-Z0-9]{0,3}[12]", len(topology)) & ~_element_known(topology)


def oxygens(topology: Topology, with_hydrogens: Array) -> Mask:
    """By element, else by name or by the mass of the atom and two hydrogens, which repartitioning leaves alone."""
    atoms = len(topology)
    found = _matches(topology.names, "O.*", atoms) | ((with_hydrogens > 17.5) & (with_hydrogens < 22.5))
    return np.where(_element_known(topology), _matches(topology.elements, "O", atoms), found)
