"""GROMACS: its run input (TPR), energy (EDR) and index files."""

import re
from pathlib import Path

from mpitemp.model.advice import Advice
from mpitemp.model.topology import Topology
from mpitemp.spelling import option

ONLY_REPLAYED = ("energy file", "index file")
TOPOLOGIES = ("run input file",)
_MAGIC = {(-55555).to_bytes(4, signed=True): "energy file", (171817).to_bytes(4): "checkpoint"}
_TEXTS = {
    "run input file": r"\A\0\0\0(?s:.)\0\0\0(?s:.)VERSION",
    "log": r"\A(?s:.{0,400}):-\) +GROMACS",
    "text topology": r'^[ \t]*(\[ *(defaults|atomtypes|moleculetype) *\]|#include +".*\.itp")',
    "index file": r"\A([ \t]*(;.*)?\n)*[ \t]*\[[^\]\n,]*\].*\n([ \t]*(;.*|\[.*)?\n)*[ \t]*\d+(\s|\Z)",
    "parameter file": r"^[ \t]*integrator[ \t]*=[ \t]*(md|md-vv|md-vv-avek|sd|bd|steep|cg|l-bfgs)[ \t]*(;|$)",
}


def advice() -> Advice:
    return Advice(
        "GROMACS",
        other_field=(
            f"GROMACS stores no {{field}}. If it is a property of the atoms, give the run's TPR with {option('top')}."
        ),
        positions="Set nstxout, or nstxout-compressed, to nstvout in the .mdp file",
        masses=f"Add {option('top')} or {option('replay')} with the run's TPR file, or give the run's folder.",
        replay=f"Give {option('replay')} the run's EDR file too, or give the run's folder.",
        masses_file="TPR file",
        report_file="EDR file",
        output="energy file",
        report="It holds the temperatures of the system, which is thermo_temp, and of each of tc-grps.",
        constraints=f"leave out {option('constraints')}, and the TPR gives the run's own",
        digits="Write positions to the TRR, with nstxout.",
    )


def unread() -> dict[str, str]:
    """The kinds of file that mpitemp knows only to name them, and what to give in their place."""
    give_tpr = f"Give {option('top')} or {option('replay')} the TPR file that gmx grompp made from it."
    return {
        "text topology": give_tpr,
        "parameter file": give_tpr,
        "log": f"Give {option('replay')} the run's TPR and EDR files, which hold the same and more.",
        "checkpoint": "For its velocities, make a TRR of it: gmx trjconv -f state.cpt -s topol.tpr -o last.trr.",
    }


def recognises(path: Path, start: str) -> str | None:
    try:
        with path.open("rb") as file:
            kind = _MAGIC.get(file.read(4))
    except OSError:
        return None
    if path.suffix == ".itp":  # MDAnalysis reads one as a topology.
        return None
    if path.suffix == ".top" and re.search(r"#include|\[\s*(moleculetype|system)\s*\]", start):
        return "text topology"
    if kind:
        return kind
    for kind, mark in _TEXTS.items():
        if re.search(mark, start, re.MULTILINE):
            return kind
    return "parameter file" if path.suffix == ".mdp" else None


def topology(path: Path, atom_style: str | None) -> Topology:
    from mpitemp.engines.gromacs.atoms import topology_of
    from mpitemp.readers.tpr.file import read_tpr

    if tpr := read_tpr(path):
        return topology_of(tpr)
    from mpitemp.engines.mdanalysis import read_with_mdanalysis
    from mpitemp.textfile import start_of

    return read_with_mdanalysis(path, start_of(path))
