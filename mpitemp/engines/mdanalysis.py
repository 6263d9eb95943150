"""Topologies that come through MDAnalysis."""

import contextlib
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mpitemp.arrays import Array, Floats, Ints
from mpitemp.box import Boxes
from mpitemp.errors import MpitempError
from mpitemp.mdanalysis_calls import quietly
from mpitemp.model.elements import numbered_types, without_sites
from mpitemp.model.topology import Numbering, Topology
from mpitemp.spelling import option
from mpitemp.textfile import start_of
from mpitemp.topology.selections import UniverseSelector

_WITH_MASSES = ("TPR", "TOP", "PSF", "DATA", "DMS", "GSD", "ITP", "HoomdXML", "ParmEd", "RDKit", "OpenMM")
"""How the names of the MDAnalysis parsers that read masses begin."""
_SIGNATURES = {
    "TPR": r"\x00\x00\x00.\x00\x00\x00.VERSION",
    "PRMTOP": r"%VERSION",
    "PSF": r"\s*PSF\b",
    "LAMMPSDUMP": r"ITEM: ",
}


def read_with_mdanalysis(path: Path, start: str) -> Topology:
    """Reads a topology that no engine here parses. `start` is how the file begins."""
    remedy = f"Give {option('top')} a file with masses: a TPR, PRMTOP, PSF or LAMMPS data file."
    known_format = _format_by_signature(start)
    with quietly(f"cannot read {path} as a topology", remedy):
        from MDAnalysis.topology.core import get_parser_for

        try:
            parser = get_parser_for(str(path), format=known_format)
        except ValueError:
            raise MpitempError(f"{path} is in no topology format that mpitemp knows.", remedy) from None
        if parser.__name__ == "MinimalParser":
            raise MpitempError(f"{path} is a trajectory, with no names or masses.", remedy)
        # The parser alone, since a Universe would open the file as a trajectory too, and might index it on disk.
        with parser(str(path)) as opened:
            parsed = opened.parse()
        if not parsed.n_atoms:
            raise MpitempError(f"{path} holds no atoms.", remedy)
        guessed = not hasattr(parsed, "masses") or bool(np.all(parsed.masses.is_guessed))
        if parser.__name__ == "LammpsDumpParser":  # It fills in masses, and does not mark them as guessed.
            guessed = not _dump_has_masses(path)
        universe = _universe_of(parsed)
        _add_first_frame(universe, path, known_format)
        return _topology_of(universe, str(path), parser.__name__, guessed)


def _format_by_signature(start: str) -> str | None:
    """MDAnalysis's name for the format of a file that begins so. MDAnalysis itself goes only by the suffix."""
    for name, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return name
    return None


def _universe_of(parsed: Any) -> Any:
    """A Universe of a parsed topology, in which types and masses are guessed if the file lacks them."""
    import MDAnalysis

    universe = MDAnalysis.Universe(parsed, to_guess=())
    for attribute in ("types", "masses"):
        if not hasattr(parsed, attribute):
            with contextlib.suppress(ValueError):
                universe.guess_TopologyAttrs(to_guess=[attribute])
    return universe


def is_lammps_dump(path: str) -> bool:
    """Whether a file begins as a LAMMPS dump does.

    A Universe cannot say, as it may have been told the format in several ways, or hold its frames in memory.
    """
    with contextlib.suppress(MpitempError):
        return start_of(Path(path)).startswith("ITEM: ")
    return False


def _dump_has_masses(path: Path) -> bool:
    from MDAnalysis.lib.util import openany

    with openany(str(path)) as lines:
        for line in lines:
            if line.startswith("ITEM: ATOMS"):
                return "mass" in line.split()
    return False


def _add_first_frame(universe: Any, path: Path, known_format: str | None) -> None:
    """Gives the Universe the positions and the box that the topology file holds, if it holds any."""
    from MDAnalysis.coordinates.core import get_reader_for

    # Many topologies hold no coordinates, and each reader says so with an exception of its own.
    with contextlib.suppress(Exception), get_reader_for(str(path), format=known_format)(str(path)) as reader:
        # Before 2.11, MDAnalysis gives a TPR's positions in nm and without the box that they are wrapped in.
        if reader.ts.dimensions is not None or reader.format != "TPR":
            universe.load_new(reader.ts.positions[None].copy(), order="fac", dimensions=reader.ts.dimensions)


def from_universe(universe: Any) -> Topology:
    """The Universe's atoms, with the positions of its current frame."""
    name = str(universe.filename or "the Universe")
    with quietly(f"cannot use {name} as a topology"):
        from MDAnalysis.topology.core import get_parser_for

        parser = ""
        if isinstance(universe.filename, str | Path):
            with contextlib.suppress(ValueError):
                parser = get_parser_for(name, format=universe.kwargs.get("topology_format")).__name__
            if is_lammps_dump(name):
                parser = "LammpsDumpParser"
        return _topology_of(universe, name, parser, _masses_were_guessed(universe, parser))


def _masses_were_guessed(universe: Any, parser: str) -> bool:
    """Whether a Universe's masses are those that MDAnalysis would guess.

    It keeps no sure record of having guessed them, and its owner may have set them since.
    """
    from MDAnalysis.guesser.default_guesser import DefaultGuesser

    if not hasattr(universe.atoms, "masses") or not parser or parser.startswith(_WITH_MASSES):
        return False
    masses = universe.atoms.masses
    if parser == "LammpsDumpParser" and (masses == 1).all():
        return not _dump_has_masses(Path(universe.filename))
    try:
        return bool(np.array_equal(DefaultGuesser(universe).guess_masses(), masses, equal_nan=True))
    except ValueError:
        return False


def _topology_of(universe: Any, name: str, parser: str, guessed: bool) -> Topology:
    """Copies a Universe's atoms. `parser` is the name of the class that read it, and `guessed` is of its masses."""
    atoms = universe.atoms

    def per_atom(attribute: str, kind: type) -> Array | None:
        return np.array(getattr(atoms, attribute), kind) if hasattr(atoms, attribute) else None

    lammps = parser.startswith(("DATA", "LammpsDump"))
    names, resnames, masses = per_atom("names", object), per_atom("resnames", object), per_atom("masses", np.float64)
    if masses is not None and guessed:  # The guesser gives 0 to what it does not know.
        masses = without_sites(np.where(masses == 0, np.nan, masses), names, resnames)
    elif masses is not None and not masses.any():
        masses = None
    types, type_names = numbered_types(atoms.types) if hasattr(atoms, "types") else (None, {})
    molecules = per_atom("resids" if lammps else "molnums", np.int64)
    if molecules is not None and not lammps:
        molecules = molecules + 1  # MDAnalysis counts them from 0.
    positions, box = _geometry(universe)
    topology = Topology.listing(
        name,
        len(atoms),
        own_ids=np.array(atoms.ids, np.int64) if lammps else None,
        types=types,
        type_names=type_names,
        molecules=molecules,
        masses=masses,
        masses_guessed=guessed and masses is not None,
        own_units=lammps,
        names=names,
        resnames=resnames,
        elements=per_atom("elements", object),
        resids=per_atom("resindices", np.int64),
        resnums=per_atom("resids", np.int64),
        numbering=partial(_numbering, atoms),
        bonds=_bonds(universe),
        positions=positions,
        box=box,
    )
    return replace(topology, selector=UniverseSelector(universe, topology))


def _numbering(atoms: Any) -> Numbering:
    insertions = np.array(atoms.icodes, object) if hasattr(atoms, "icodes") else None
    return Numbering(chains=_chains(atoms), insertions=insertions)


def _chains(atoms: Any) -> Array | None:
    """Each atom's chain, or else its segment. For a file with neither, MDAnalysis makes up the segment SYSTEM."""
    segments = np.array(getattr(atoms, "segids", [""] * len(atoms)), object)
    segments[segments == "SYSTEM"] = ""
    chains = np.array(getattr(atoms, "chainIDs", segments), object)
    # VMD and CHARMM write one letter, or none, for segments that they tell apart.
    return segments if len(set(segments)) > len(set(chains)) else np.where(chains == "", segments, chains)


def _bonds(universe: Any) -> Ints | None:
    # `universe.bonds` would build an object for every bond.
    pairs = getattr(getattr(universe._topology, "bonds", None), "values", ())
    return np.array(pairs, np.int64) if len(pairs) else None


def _geometry(universe: Any) -> tuple[Floats | None, Boxes | None]:
    """The positions and the box of the Universe's current frame, in ångströms; None for what it lacks."""
    if not hasattr(universe, "trajectory") or not universe.trajectory.ts.has_positions:
        return None, None
    frame = universe.trajectory.ts
    vectors = frame.triclinic_dimensions
    box = None if vectors is None or not np.diag(vectors).all() else Boxes(np.array([vectors], np.float64), None)
    return np.array(frame.positions, np.float64), box
