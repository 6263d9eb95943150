"""AMBER's count: 3 for each atom that moves, less held bonds, extra points and the centre of mass."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mpitemp.arrays import Mask
from mpitemp.engines.amber.masks import matched_by
from mpitemp.engines.amber.mdout import Mdout, PrintedMask
from mpitemp.engines.amber.prmtop import read_prmtop
from mpitemp.engines.selector import FileSelector
from mpitemp.engines.whole_system import WHOLE, freedom_of
from mpitemp.errors import MpitempError, caution, warn
from mpitemp.model.simulation import Counting
from mpitemp.model.topology import Topology
from mpitemp.spelling import option


def centre_of_mass(mdout: Mdout) -> int:
    """The freedom that AMBER takes off for the motion of the whole system, with its rotation if there is no box.

    Friction, restraints and a belly each tie the system to the laboratory, and then nothing is taken off.
    """
    tied = any(mdout.real(name) > 0 for name in ("gamma_ln", "therm_par", "ntr", "ibelly"))
    if tied or mdout.whole("nscm") <= 0:
        return 0
    if mdout.whole("ntb") or mdout.whole("natom") == 1:
        return 3
    return 5 if mdout.whole("natom") == 2 else 6


def counted(mdout: Mdout, prmtop: Path, stored_atoms: int) -> tuple[Topology, Counting]:
    """The first `stored_atoms` atoms of the prmtop, with the run's constraints, and how the run counts them."""
    topology, unread_masks = _with_masks(read_prmtop(prmtop, mdout.whole("ntc", 1)), mdout)
    all_stored = stored_atoms == mdout.whole("natom")
    own_count = mdout.freedom
    shared_cost = float(centre_of_mass(mdout))
    if unread_masks:
        # What the masks take off cannot be put on any atoms, so all share it, as they do the centre of mass.
        count = _count_despite_masks(mdout, prmtop, unread_masks, all_stored)
        shared_cost = _unshared_freedom(topology) - count
    all_shown = _is_sanders_miscount(topology, own_count, shared_cost)
    if stored_atoms < len(topology):
        topology = _first_atoms(topology, prmtop, stored_atoms)
    stored = {}
    if own_count is not None and own_count <= 0:
        caution(
            f"{mdout.path} counts {own_count:g} degrees of freedom, so its TEMP(K) means nothing. "
            "The count that its settings and the prmtop give is used."
        )
    elif own_count is not None and all_stored:
        stored = {WHOLE: own_count}
    cost = shared_cost * stored_atoms / mdout.whole("natom")
    return topology, Counting(cost, "shared", stored=stored, all_shown=all_shown)


def _is_sanders_miscount(topology: Topology, own_count: float | None, centre: float) -> bool:
    """Whether the run's count is just ours less 3 for each extra point outside the belly, which never had them."""
    if topology.frozen is None or topology.masses is None:
        return False
    frozen_points = np.count_nonzero((topology.masses == 0) & (topology.frozen[:, 0] > 0))
    return bool(own_count == _unshared_freedom(topology) - centre - 3 * frozen_points)


def _with_masks(topology: Topology, mdout: Mdout) -> tuple[Topology, list[str]]:
    """Frees the bonds of noshakemask and qmshake=0, and freezes what is outside the belly.

    It also lists the masks that it cannot.
    """
    unread = []
    if (listed := mdout.unshaken_quantum_atoms) is not None:
        assert topology.constraints is not None
        topology = topology.changed(
            constraints=topology.constraints[~np.isin(topology.constraints, listed).all(axis=1)]
        )
        if len(listed) != mdout.whole("nquant"):
            unread.append("quantum region")
    if mask := mdout.mask("noshakemask"):
        assert topology.constraints is not None
        freed = _atoms_of(mask, topology)
        if freed is None:
            unread.append(f"noshakemask '{mask.text}'")
        else:
            topology = topology.changed(constraints=topology.constraints[~freed[topology.constraints].any(axis=1)])
    if mask := mdout.belly:
        moving = _atoms_of(mask, topology)
        if moving is None:
            unread.append(f"belly '{mask.text}'")
        else:
            topology = topology.changed(frozen=np.repeat(~moving[:, None], 3, axis=1).astype(np.float64))
    return topology, unread


def _count_despite_masks(mdout: Mdout, prmtop: Path, unread_masks: list[str], all_stored: bool) -> float:
    """Warns of masks that were not understood, and returns mdout's count instead. Raises if that cannot serve."""
    problem = f"cannot tell which atoms of {prmtop} are in the {' and the '.join(unread_masks)} of {mdout.path}."
    least, most = mdout.freedom_bounds
    count = mdout.freedom
    if count is None and 0 < least <= most < np.inf:
        count = round((least + most) / 2)
    if count is None or not all_stored:
        raise MpitempError(
            problem, f"Leave out mdout, and give {option('constraints')}, {option('groups')} and {option('extra_dof')}."
        )
    warn(problem, "thermo_temp has mdout's own count, but the count of any smaller group is inexact.")
    return count


def _first_atoms(topology: Topology, prmtop: Path, atoms: int) -> Topology:
    selector = FileSelector(prmtop, atoms) if topology.selector else None
    return replace(topology.only(np.arange(len(topology)) < atoms), selector=selector)


def _atoms_of(mask: PrintedMask, topology: Topology) -> Mask | None:
    """The atoms of a mask; None if it is not understood, or matches another number than it did in the run."""
    matched = matched_by(mask.text, topology)
    if matched is None or mask.atoms not in (None, matched.sum()):
        return None
    return matched


def _unshared_freedom(topology: Topology) -> float:
    """The freedom of the atoms that have mass and move, less their held bonds, before the centre of mass."""
    assert topology.masses is not None and topology.constraints is not None
    massive = topology.masses > 0
    moving = massive if topology.frozen is None else massive & (topology.frozen[:, 0] == 0)
    held = massive[topology.constraints].all(axis=1) & moving[topology.constraints].any(axis=1)
    return freedom_of(moving.sum(), held=held.sum())
