"""The rows of a profile by residue or by chain."""

from typing import Literal

from mpitemp.arrays import Mask
from mpitemp.errors import MpitempError, caution
from mpitemp.model.topology import Topology
from mpitemp.spelling import option
from mpitemp.topology.residues import Division, chains_of, pooling, renumbering, residues_of


def division_by(by: Literal["residue", "chain"], topology: Topology | None) -> Division:
    """The atoms divided by residue or by chain. It raises if the topology does not show them."""
    divide = residues_of if by == "residue" else chains_of
    if topology is not None and (division := divide(topology)):
        return division
    if topology is not None and topology.resids is not None:
        raise MpitempError(
            f"{option('by', by)} needs a topology that names its chains or lists its bonds, unlike {topology.name}.",
            f"Give a TPR, PSF, prmtop or PDB file with {option('top')}, or use {option('by', 'residue')}.",
        )
    raise MpitempError(
        f"{option('by', by)} needs a topology with residues.",
        f"Give one with {option('top')}, or use {option('by', 'mol')}.",
    )


def warn_of_resids(topology: Topology, members: Mask) -> None:
    """Warn if the rows of these atoms by resid are not the residues that the run's files give those numbers."""
    flag, remedy = option("by", "resid"), f"Use {option('by', 'residue')}, which labels each by its own number."
    if example := pooling(topology, members):
        caution(f"{flag} pools the residues that share a number: {example}.", remedy)
    elif example := renumbering(topology, members):
        caution(f"{flag} counts residues from 1, unlike the run's own files: {example}.", remedy)
