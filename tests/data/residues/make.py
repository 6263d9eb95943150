"""Remakes the files here (first made with GROMACS 2022.5). Run it from tests/ as `python -m data.residues.make`.

The system has a chain A numbered from 25, two copies of a chain B with an insertion code, a ligand, waters and ions.
index.ndx is what gmx make_ndx writes for it, and selected.ndx what gmx select finds for each of SELECTIONS.
"""

import shutil
import tempfile
from pathlib import Path

from support.live_gmx import CUTOFFS, gmx, peptide, simulate

HERE = Path(__file__).resolve().parent
SELECTIONS = ("resnr 26", "resnr 101", "resnr 25 to 27 103", "resnr 104 106 to 108", "resnr < 100", "resnr >= 109")
LIGAND = "[ moleculetype ]\nmethane 1\n[ atoms ]\n1 CT 1 LIG C1 1 0 16.04\n"


def copy_of_chain(lines, chain, numbers, shift):
    """The lines of a PDB file of three residues, with another chain and other numbers, and moved along z."""
    for line in lines:
        number = numbers[int(line[22:26]) - 1]
        yield f"{line[:21]}{chain}{number:>5}{line[27:46]}{float(line[46:54]) + shift:8.3f}\n"
    yield "TER\n"


def build(folder, program="gmx"):
    """Leaves md.tpr, md.trr, md.gro, index.ndx and selected.ndx in the folder."""
    (seed := folder / "seed").mkdir()
    peptide(seed, solvent=None, box=3)
    gmx(seed, "editconf -f start.gro -o start.pdb")
    lines = [line for line in (seed / "start.pdb").read_text().splitlines() if line.startswith("ATOM")]
    second = ("101 ", "101A", "102 ")
    chains = (("A", ("25 ", "26 ", "27 "), -9), ("B", second, 0), ("C", second, 9))
    (folder / "chains.pdb").write_text("".join(line for chain in chains for line in copy_of_chain(lines, *chain)))
    gmx(folder, "pdb2gmx -f chains.pdb -o chains.gro -ignh -ff amber99sb-ildn -water tip3p", program=program)
    gmx(folder, "editconf -f chains.gro -o boxed.gro -box 4 -c")
    title, count, *atoms, box = (folder / "boxed.gro").read_text().splitlines(keepends=True)
    small = [("LIG", "C1"), ("NA", "NA"), ("CL", "CL")]
    atoms += [
        f"{1:5}{res:5}{name:>5}{1:5}{0.2 + 0.6 * k:8.3f}{0.2:8.3f}{0.2:8.3f}\n" for k, (res, name) in enumerate(small)
    ]
    (folder / "boxed.gro").write_text("".join([title, f"{int(count) + len(small)}\n", *atoms, box]))
    top = (folder / "topol.top").read_text().replace("Protein_chain_C     1", "Protein_chain_B     1")
    (folder / "topol.top").write_text(top.replace("[ system ]", f"{LIGAND}[ system ]") + "methane 1\nNA 1\nCL 1\n")
    gmx(folder, "solvate -cp boxed.gro -cs spc216.gro -maxsol 5 -p topol.top -o wet.gro")
    settings = {"integrator": "md-vv", "nsteps": 1, "dt": 1e-4, "nstvout": 1, "nstxout": 1, **CUTOFFS}
    simulate(folder, "md", settings | {"gen-vel": "yes", "gen-seed": 1}, "wet.gro", program)
    (folder / "selections.dat").write_text("".join(f"{each};\n" for each in SELECTIONS))
    gmx(folder, "select -s md.tpr -sf selections.dat -on selected.ndx", program=program)
    gmx(folder, "make_ndx -f md.tpr", "q\n", program)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        build(Path(scratch))
        for name in ("md.tpr", "md.trr", "md.gro", "index.ndx", "selected.ndx"):
            shutil.copy(Path(scratch, name), HERE)
