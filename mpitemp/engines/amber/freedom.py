"""AMBER's count: 3 for each atom that moves, less held bonds, extra points and the centre of mass."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mpitemp.arrays import Mask
from mpitemp.engines.amber.masks import matched_by
from mpitemp.engines.amber.mdout import Mdout, PrintedMask
from mpitemp.engines.amber.prmtop import read_prmtop
from mpitemp.engines.selector import FileSelector
from mpitemp.errors import MpitempError, warn
from mpitemp.model.simulation import Counting
from mpitemp.model.topology import Topology


def centre_of_mass(mdout: Mdout) -> int:
    """Friction, restraints and a belly each tie the system to the laboratory, and then nothing is taken off."""
    tied = any(mdout.real(name) > 0 for name in ("gamma_ln", "therm_par", "ntr", "ibelly"))
    if tied or mdout.whole("nscm") <= 0:
        return 0
    return 3 if mdout.whole("ntb") else {1: 3, 2: 5}.get(mdout.whole("natom"), 6)


def counted(mdout: Mdout, prmtop: Path, stored_atoms: int) -> tuple[Topology, Counting]:
    """Of the first `stored_atoms` of the prmtop's."""
    topology, total = read_prmtop(prmtop, mdout.whole("ntc", 1)), float(centre_of_mass(mdout))
    unread = []
    if mask := mdout.mask("noshakemask"):
        assert topology.constraints is not None
        if (freed := _atoms_of(mask, topology)) is None:
            unread.append(f"noshakemask '{mask.text}'")
        else:
            topology = topology.changed(constraints=topology.constraints[~freed[topology.constraints].any(axis=1)])
    if mask := mdout.belly:
        if (moving := _atoms_of(mask, topology)) is None:
            unread.append(f"belly '{mask.text}'")
        else:
            topology = topology.changed(frozen=np.repeat(~moving[:, None], 3, axis=1) * 1.0)
    whole, own = stored_atoms == mdout.whole("natom"), mdout.freedom
    if unread:
        problem = f"cannot tell which atoms of {prmtop} are in the {' and the '.join(unread)} of {mdout.path}"
        least, most = mdout.freedom_bounds
        if not whole or (own is None and not 0 < least <= most < np.inf):
            raise MpitempError(f"{problem}.", "Leave out mdout, and give --constraints, --group and --extra-dof.")
        warn(f"{problem}.", "thermo_temp has mdout's own count, but the count of any smaller group is inexact.")
        total = _unshared_freedom(topology) - (round((least + most) / 2) if own is None else own)
    if stored_atoms < len(topology):
        first = topology.only(np.arange(len(topology)) < stored_atoms)
        topology = replace(first, selector=topology.selector and FileSelector(prmtop, stored_atoms))
    if own is not None and own <= 0:
        warn(f"{mdout.path} counts {own:g} degrees of freedom, so its TEMP(K) means nothing. The true count is used.")
    stored = {"thermo_temp": own} if whole and own is not None and own > 0 else {}
    return topology, Counting(total * stored_atoms / mdout.whole("natom"), "shared", stored=stored)


def _atoms_of(mask: PrintedMask, topology: Topology) -> Mask | None:
    found = matched_by(mask.text, topology)
    return found if found is not None and mask.atoms in (None, found.sum()) else None


def _unshared_freedom(topology: Topology) -> float:
    assert topology.masses is not None and topology.constraints is not None
    massive = topology.masses > 0
    moving = massive if topology.frozen is None else massive & (topology.frozen[:, 0] == 0)
    held = massive[topology.constraints].all(axis=1) & moving[topology.constraints].any(axis=1)
    return float(3 * moving.sum() - held.sum())
