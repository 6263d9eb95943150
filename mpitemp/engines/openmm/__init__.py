"""OpenMM: its serialised system and integrator, StateDataReporter's output, and its PDBx files."""

import re
from pathlib import Path

from mpitemp.model.advice import Advice
from mpitemp.model.topology import Topology
from mpitemp.spelling import option

TOPOLOGIES = ("system", "PDBx")
_SAVE = "Path('system.xml').write_text(XmlSerializer.serialize(system))"
SCATTER = 0.5
"""The `HalfStep.scatter` of velocities that are stored half a step early.

For harmonic modes it is twice the root of the mean excess, which is 2% at 4 fs and seldom above 5%.
"""
HEADER = r'#"(?:Progress \(%\)|Step|Time \(ps\)|\w+ Energy \(kJ/mole\)|Temperature \(K\))"'
"""How StateDataReporter's output begins. A job's own prints may come before it."""


def advice() -> Advice:
    return Advice(
        "OpenMM",
        positions="Leave HDF5Reporter's coordinates=True",
        masses=f"Add {option('top', 'system.xml')}, saved with {_SAVE}.",
        replay=(
            f"Add {option('replay')} with the output of a StateDataReporter that had time=True and temperature=True."
        ),
        output="reported data",
        report=(
            "Give StateDataReporter time=True, kineticEnergy=True and temperature=True. They are those of thermo_temp."
        ),
        constraints=f"{option('top', 'system.xml')}, or {option('constraints')}",
        extra_dof=(
            f"Add {option('extra_dof', '{count}')}, "
            "or give system.xml, which shows whether there was a CMMotionRemover."
        ),
        scatter=SCATTER,
    )


def recognises(path: Path, start: str) -> str | None:
    if start.lstrip().startswith("<"):
        from mpitemp.readers.files.xml_tags import root_of

        name, attributes = root_of(start)
        if name in ("System", "State", "Integrator") and "version" in attributes:
            return name.lower()
    if start.startswith("data_") and "Created with OpenMM" in start[:200]:
        return "PDBx"
    return "log" if re.search(f"^{HEADER}", start, re.M) else None


def topology(path: Path, atom_style: str | None) -> Topology:
    from mpitemp.engines.openmm.structures import read_pdbx
    from mpitemp.engines.openmm.system import read_system
    from mpitemp.textfile import start_of

    return read_pdbx(path) if recognises(path, start_of(path)) == "PDBx" else read_system(path).topology()
