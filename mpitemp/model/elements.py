"""What atoms' names, elements and masses say about them."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mpitemp.arrays import Array, Floats, Ints, Mask
from mpitemp.atom_types import type_code
from mpitemp.errors import MpitempError
from mpitemp.model.topology import Topology
from mpitemp.spelling import option

_VIRTUAL_ELEMENTS = ("VS", "EP", "DUMMY")
_SITE = r"MW\d?|EPW?\d?|LP\w{0,2}"
_WATER_SITE = r"O?M\d?|L\d"
_WATER_RESIDUE = r"HOH|WAT|SOL|H2O|TIP\w*|T[45]P\w*|OPC|SWM\d"

LIGHTEST_ATOM = 0.9
"""A bound in daltons that every atom is above, and a Drude particle below."""
_HEAVIEST_HYDROGEN = 4.5
"""Repartitioning gives a hydrogen up to four times its mass."""
_HELIUM = 4.0026


def weights_in(table: str) -> dict[str, float]:
    """The weight of each element, from words such as "H=1.008"."""
    return {symbol: float(weight) for symbol, weight in (word.split("=") for word in table.split())}


STANDARD_WEIGHTS = weights_in("""
H=1.008 He=4.002602 Li=6.94 Be=9.0121831 B=10.81 C=12.011 N=14.007 O=15.999 F=18.998403163 Ne=20.1797 Na=22.98976928
Mg=24.305 Al=26.9815385 Si=28.085 P=30.973761998 S=32.06 Cl=35.45 Ar=39.948 K=39.0983 Ca=40.078 Sc=44.955908 Ti=47.867
V=50.9415 Cr=51.9961 Mn=54.938044 Fe=55.845 Co=58.933194 Ni=58.6934 Cu=63.546 Zn=65.38 Ga=69.723 Ge=72.63 As=74.921595
Se=78.971 Br=79.904 Kr=83.798 Rb=85.4678 Sr=87.62 Y=88.90584 Zr=91.224 Nb=92.90637 Mo=95.95 Tc=97.90721 Ru=101.07
Rh=102.9055 Pd=106.42 Ag=107.8682 Cd=112.414 In=114.818 Sn=118.71 Sb=121.76 Te=127.6 I=126.90447 Xe=131.293
Cs=132.90545196 Ba=137.327 La=138.90547 Ce=140.116 Pr=140.90766 Nd=144.242 Pm=144.91276 Sm=150.36 Eu=151.964 Gd=157.25
Tb=158.92535 Dy=162.5 Ho=164.93033 Er=167.259 Tm=168.93422 Yb=173.054 Lu=174.9668 Hf=178.49 Ta=180.94788 W=183.84
Re=186.207 Os=190.23 Ir=192.217 Pt=195.084 Au=196.966569 Hg=200.592 Tl=204.38 Pb=207.2 Bi=208.9804 Po=208.98243
At=209.98715 Rn=222.01758 Fr=223.01974 Ra=226.02541 Ac=227.02775 Th=232.0377 Pa=231.03588 U=238.02891 Np=237.04817
Pu=244.06421 Am=243.06138 Cm=247.07035 Bk=247.07031 Cf=251.07959 Es=252.083 Fm=257.09511 Md=258.09843 No=259.101
Lr=262.11 Rf=267.122 Db=268.126 Sg=271.134 Bh=270.133 Hs=269.1338 Mt=278.156 Ds=281.165 Rg=281.166 Cn=285.177
Nh=286.182 Fl=289.19 Mc=289.194 Lv=293.204 Ts=293.208 Og=294.214
""")
"""Atomic weights in daltons, in the order of atomic number. They are IUPAC's of 2013, which ASE and GPUMD use."""
_GUESSED_WEIGHTS = dict(list(STANDARD_WEIGHTS.items())[:109]) | weights_in("""
He=4.0026 Li=6.941 Be=9.012182 B=10.811 F=18.998 Na=22.989768 Al=26.981539 Si=28.0855 P=30.974 K=39.102 Ca=40.08
Sc=44.95591 Ti=47.88 Mn=54.93805 Fe=55.847 Co=58.9332 Zn=65.37 Ge=72.61 As=74.92159 Se=78.96 Kr=83.8 Y=88.90585
Nb=92.90638 Mo=95.94 Tc=98 Cd=112.411 In=114.82 Sb=121.757 I=126.9045 Xe=131.29 Cs=132.9 La=138.9055 Pr=140.90765
Nd=144.24 Pm=145 Eu=151.965 Tb=158.92534 Ho=164.93032 Er=167.26 Tm=168.93421 Yb=173.04 Lu=174.967 Ta=180.9479 W=183.85
Os=190.2 Ir=192.22 Pt=195.08 Au=196.96654 Hg=200.59 Tl=204.3833 Bi=208.98037 Po=209 At=210 Rn=222 Fr=223 Ra=226.025
Ac=227.028 Th=232.0381 Pa=231.0359 U=238.0289 Np=237.048 Pu=244 Am=243 Cm=247 Bk=247 Cf=251 Es=252 Fm=257 Md=258
No=259 Lr=262 Rf=261 Db=262 Sg=263 Bh=264 Hs=265 Mt=266
""")
"""MDAnalysis's atomic weights, so that a guess is the same whether or not a file is read through it."""


def topology_of_types(name: str, types: Ints, names: Mapping[int, str], **known: Any) -> Topology:
    """A topology of atoms whose types are named for their elements. Masses are guessed from those, unless given."""
    codes, kinds = np.unique(types, return_inverse=True)
    labels = [names.get(code, "") for code in codes.tolist()]
    elements = [label.capitalize() if label.capitalize() in STANDARD_WEIGHTS else "" for label in labels]
    if known.get("masses") is None and any(elements):
        weights = np.array([STANDARD_WEIGHTS.get(element, np.nan) for element in elements])
        known |= {"masses": weights[kinds], "masses_guessed": True}
    known |= {"names": np.array(labels)[kinds], "elements": np.array(elements)[kinds]}
    return Topology.listing(name, len(types), types=types, type_names=dict(names), **known)


def _for_each(words: Array, function: Callable[[str], Any], kind: type) -> Array:
    """The function's value for each word, as an array of `kind`. It is called once for each distinct word."""
    listed = words.tolist()
    values = {word: function(str(word)) for word in set(listed)}
    return np.fromiter(map(values.__getitem__, listed), kind, len(listed))


def _matches(words: Array | None, pattern: str, atoms: int) -> Mask:
    """Whether each atom's word matches the pattern, in any case. Without words, none does."""
    if words is None:
        return np.zeros(atoms, bool)
    return _for_each(words, lambda word: bool(re.fullmatch(pattern, word.strip(), re.IGNORECASE)), bool)


def numbered_types(types: Array) -> tuple[Ints, dict[int, str]]:
    """Each atom's type code, and the name behind each code that is not simply a number."""
    names = {type_code(str(name)): str(name) for name in set(types.tolist())}
    return _for_each(types, type_code, np.int64), {code: name for code, name in names.items() if code < 0}


def standard_masses(elements: Array, names: Array | None, resnames: Array | None) -> Floats:
    """Each atom's mass in daltons, from its element. It is 0 for a virtual site, and NaN for what is no element."""
    table = {symbol.upper(): mass for symbol, mass in _GUESSED_WEIGHTS.items()}
    table |= {"D": 2.014101778, "T": 3.016049281} | dict.fromkeys(_VIRTUAL_ELEMENTS, 0.0)
    found = _for_each(elements, lambda symbol: table.get(symbol.strip().upper(), np.nan), np.float64)
    return without_sites(found, names, resnames)


def without_sites(guessed: Floats, names: Array | None, resnames: Array | None) -> Floats:
    """Guessed masses, with 0 for atoms named as virtual sites are: a guesser takes EPW for phosphorus."""
    atoms = len(guessed)
    in_water = _matches(names, _WATER_SITE, atoms) & _matches(resnames, _WATER_RESIDUE, atoms)
    return np.where(_matches(names, _SITE, atoms) | in_water, 0.0, guessed)


def topology_by_element(name: str, atoms: int, **arrays: Any) -> Topology:
    """A topology from what a trajectory holds of its own atoms. As in MDAnalysis, elements stand in for types."""
    remedy = f"Give a topology with {option('top')}."
    numbering = arrays.pop("numbering", None)
    for key, values in list(arrays.items()):
        if key in ("bonds", "constraints"):
            rows = np.asarray(values, np.int64).reshape(-1, 2)
            arrays[key] = rows if len(rows) else None
            if ((rows < 0) | (rows >= atoms)).any():
                raise MpitempError(f"{name} holds {key} to atoms beyond its {atoms}.", remedy)
        elif len(values) != atoms:
            raise MpitempError(f"{name} holds {len(values)} {key} for {atoms} atoms.", remedy)
        else:
            arrays[key] = np.asarray(values)
    if "elements" in arrays:
        arrays["types"], arrays["type_names"] = numbered_types(arrays["elements"])
        arrays["masses"] = standard_masses(arrays["elements"], arrays.get("names"), arrays.get("resnames"))
    return Topology.listing(name, atoms, masses_guessed="elements" in arrays, numbering=numbering, **arrays)


def _element_known(topology: Topology) -> Mask:
    return _matches(topology.elements, r"[A-Z]{1,2}", len(topology))


def hydrogens(topology: Topology, masses: Floats) -> Mask:
    """Whether each atom is a hydrogen, by its element, or else by its name, or else by its mass.

    Heavy and repartitioned hydrogens count, and massless ones do not.
    """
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
    """Whether each atom is one of the dummy masses that GROMACS builds virtual CH3 and NH3 groups on.

    Their bonds are constraints, whatever the run asks for.
    """
    return _matches(topology.names, r"M[CN][A-Z0-9]{0,3}[12]", len(topology)) & ~_element_known(topology)


def oxygens(topology: Topology, with_hydrogens: Array) -> Mask:
    """Whether each atom could be a water's oxygen, by its element, or else by its name or by `with_hydrogens`.

    That is the mass of the atom and two hydrogens together, which repartitioning leaves alone.
    """
    atoms = len(topology)
    found = _matches(topology.names, "O.*", atoms) | ((with_hydrogens > 17.5) & (with_hydrogens < 22.5))
    return np.where(_element_known(topology), _matches(topology.elements, "O", atoms), found)
