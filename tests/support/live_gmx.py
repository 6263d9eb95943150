"""Small systems and runs made by gmx, the way its users make them."""

import os
import shutil
import subprocess

import numpy as np

CUTOFFS = {"rcoulomb": 0.7, "rvdw": 0.7, "coulombtype": "reaction-field", "epsilon-rf": 0}
USUAL = {
    "dt": 0.002,
    "nsteps": 120,
    "nstvout": 1,
    "nstenergy": 1,
    "nstcalcenergy": 1,
    "nstcomm": 50,
    "constraints": "h-bonds",
    "tcoupl": "v-rescale",
    "tc-grps": "Protein non-Protein",
    "ld-seed": 1,
    **CUTOFFS,
}
COARSE = {"dt": 0.02, "tc-grps": "RING W", "tau-t": "1 1", "constraints": "none", "rvdw": 1.0, "rcoulomb": 1.0}
FREE_ENERGY = {"free-energy": "yes", "nstdhdl": 10}
STATES = {**FREE_ENERGY, "init-lambda-state": 1, "mass-lambdas": "0 0.7 1", "vdw-lambdas": "0 0.1 1"}
PULL = {"pull": "yes", "pull-ngroups": 2, "pull-ncoords": 1, "pull-group1-name": "W_a", "pull-group2-name": "W_b"}
PULL |= {"pull-coord1-groups": "1 2", "pull-coord1-start": "yes", "pull-coord1-dim": "Y N N"}
PULL |= {"pull-pbc-ref-prev-step-com": "yes", "pull-group1-pbcatom": 21, "pull-group2-pbcatom": 22}
BEADS = """[ defaults ]
1 2 no
[ atomtypes ]
W 72 0 A 0.47 5.0
R 45 0 A 0.41 3.0
V 0 0 V 0 0
S 0 0 S 0 0
[ moleculetype ]
RING 1
[ atoms ]
1 R 1 RING A 1 0 45 R 0 90
2 R 1 RING B 1 0 54
3 R 1 RING C 1 0 36 R 0 18
4 V 1 RING D 1 0
[ constraints ]
1 2 1 0.27
2 3 1 0.27
1 3 2 0.27
[ virtual_sitesn ]
4 1 1 2 3
[ exclusions ]
1 2 3 4
[ moleculetype ]
W 1
[ atoms ]
1 W 1 W W 1 0
[ moleculetype ]
POL 1
[ atoms ]
1 W 1 POL P 1 1
#ifdef HEAVY
2 S 1 POL S 1 -1 5
#else
2 S 1 POL S 1 -1
#endif
[ polarization ]
1 2 1 0.001
[ exclusions ]
1 2
[ system ]
beads
[ molecules ]
"""
RESTRAINTS = "[ intermolecular_interactions ]\n[ bonds ]\n1 6 6 0.6 100\n[ angles ]\n1 6 10 1 120 10\n"


def gmx(folder, command, stdin="", program="gmx"):
    done = subprocess.run(
        [program, "-quiet", *command.split(), "-nice", "0"],
        cwd=folder,
        input=stdin,
        capture_output=True,
        text=True,
        errors="replace",
        env={**os.environ, "OMP_NUM_THREADS": "1"},
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def prepare(folder, name, settings, start="start.gro", program="gmx"):
    """A setting of None is left out. Each coupling group gets the same temperature and time."""
    groups = len((settings.get("tc-grps") or "").split())
    settings = {"ref-t": "300 " * groups, "tau-t": "0.5 " * groups, **settings}
    (folder / f"{name}.mdp").write_text("".join(f"{key} = {v}\n" for key, v in settings.items() if v is not None))
    index = "-n index.ndx" if (folder / "index.ndx").exists() else ""
    gmx(folder, f"grompp -f {name}.mdp -c {start} -r {start} {index} -o {name}.tpr -maxwarn 9", program=program)


def simulate(folder, name, settings, start="start.gro", program="gmx"):
    prepare(folder, name, settings, start, program)
    gmx(folder, f"mdrun -deffnm {name} -nt 1", program=program)


def peptide(folder, options="-ff amber99sb-ildn -water tip3p", solvent="spc216.gro", box=1.9, waters=0):
    """Three residues, from a zigzag of their heavy atoms."""
    lines = []
    for residue, kind in enumerate(("ALA", "SER", "ALA")):
        chain = [np.array([1.22 * k, 0.42 * (-1) ** k, 0]) for k in range(3 * residue, 3 * residue + 4)]
        side = (-1) ** residue
        atoms = {"N": chain[0], "CA": chain[1], "C": chain[2], "O": chain[2] + [0, 1.23 * side, 0]}
        atoms["CB"] = chain[1] + [0, -0.9 * side, 1.2]
        atoms |= {"OG": chain[1] + [0, -0.4 * side, 2.5]} if kind == "SER" else {}
        atoms |= {"OXT": chain[3]} if residue == 2 else {}
        for name, (x, y, z) in atoms.items():
            lines.append(f"ATOM  {len(lines) + 1:5}  {name:3} {kind} A{residue + 1:4}    {x:8.3f}{y:8.3f}{z:8.3f}\n")
    (folder / "chain.pdb").write_text("".join(lines))
    gmx(folder, f"pdb2gmx -f chain.pdb -o chain.gro -ignh {options}")
    gmx(folder, f"editconf -f chain.gro -o boxed.gro -box {box} -c")
    if solvent:
        gmx(folder, f"solvate -cp boxed.gro -cs {solvent} -maxsol {waters} -p topol.top -o wet.gro")
    simulate(folder, "em", {"integrator": "steep", "nsteps": 100, **CUTOFFS}, "wet.gro" if solvent else "boxed.gro")
    warm(folder, {"dt": 0.001, "nsteps": 500, "tc-grps": "System", "tau-t": 0.02}, "em.gro")


def beads(folder, rings=12, waters=52, polar=0, extra=""):
    """A Martini-like liquid, whose rings have [ constraints ], a virtual site and other masses in state B."""
    ring = {"A": [0, 0, 0], "B": [0.27, 0, 0], "C": [0.135, 0.2338, 0], "D": [0.135, 0.078, 0]}
    kinds = {"RING": (rings, ring), "W": (waters, {"W": [0, 0, 0]}), "POL": (polar, {"P": [0, 0, 0], "S": [0, 0, 0]})}
    sites, lines, index = iter(np.ndindex(4, 4, 4)), [], {"System": []}
    for kind, (count, atoms) in kinds.items():
        for copy, site in zip(range(count), sites, strict=False):
            for name, offset in atoms.items():
                x, y, z = 0.6 * np.array(site) + 0.3 + offset
                lines.append(f"{copy + 1:5}{kind:5}{name:>5}{len(lines) + 1:5}{x:8.3f}{y:8.3f}{z:8.3f}\n")
                for group in ("System", kind, *([f"{kind}_{'ab'[copy % 2]}"] if copy < 10 else [])):
                    index.setdefault(group, []).append(len(lines))
    (folder / "grid.gro").write_text(f"beads\n{len(lines)}\n{''.join(lines)}2.4 2.4 2.4\n")
    counts = "".join(f"{kind} {count}\n" for kind, (count, _) in kinds.items() if count)
    (folder / "topol.top").write_text(BEADS + counts + extra)
    (folder / "index.ndx").write_text(
        "".join(f"[ {name} ]\n{' '.join(map(str, ids))}\n" for name, ids in index.items())
    )
    warm(folder, {"dt": 0.005, "nsteps": 100, "tc-grps": "System", "tau-t": 0.05}, "grid.gro")


def warm(folder, settings, start):
    """Leaves only what a run starts from."""
    quiet = {"nstvout": 0, "nstenergy": 0, "gen-vel": "yes", "gen-seed": 1}
    simulate(folder, "warm", USUAL | quiet | settings, start)
    shutil.copy(folder / "warm.gro", folder / "start.gro")
    for path in folder.iterdir():
        if path.suffix != ".itp" and path.name not in ("start.gro", "topol.top", "index.ndx"):
            path.unlink()
