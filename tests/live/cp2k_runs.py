"""Small runs, as CP2K's users write them. In the text of an input, ";" stands for a new line."""

import itertools
import os
import subprocess

GRID = list(itertools.product((1.0, 4.7), repeat=3))
GAS = ";".join(f"{'Kr' if i % 3 else 'Ar'} {x} {y + 0.1 * i} {z}" for i, (x, y, z) in enumerate(GRID))
WATER = ";".join(
    f"O {x} {y} {z} WAT;H {x + 1} {y} {z} WAT;H {x - 0.33381} {y + 0.94264} {z} WAT" for x, y, z in GRID[:4]
)


def force_field(kinds, bonded=""):
    pairs = itertools.combinations_with_replacement(kinds, 2)
    return (
        f"METHOD FIST;&MM;&FORCEFIELD;{bonded};&SPLINE;EMAX_SPLINE 1e6;&END;"
        + "".join(f"&CHARGE;ATOM {kind};CHARGE 0;&END;" for kind in kinds)
        + "&NONBONDED;"
        + "".join(
            f"&LENNARD-JONES;ATOMS {a} {b};EPSILON [K_e] 100;SIGMA {1.0 if 'H' in (a, b) else 3.3};RCUT 5;&END;"
            for a, b in pairs
        )
        + "&END;&END;&POISSON;&EWALD;EWALD_TYPE NONE;&END;&END;&END"
    )


FLEXIBLE = force_field(
    "OH", "&BOND;ATOMS O H;K 0.4;R0 [angstrom] 1;&END;&BEND;ATOMS H O H;K 0.1;THETA0 [deg] 109.5;&END"
)
SETTLED = "&CONSTRAINT;&G3X3;MOLECULE 1;ATOMS 1 2 3;DISTANCES [angstrom] 1 1 1.63329;&END;&END"
CSVR = "ENSEMBLE NVT;&THERMOSTAT;TYPE CSVR;&CSVR;TIMECON 50;&END;&END"
NOSE = "ENSEMBLE NVT;&THERMOSTAT;TYPE NOSE;REGION {};&NOSE;TIMECON 50;&END;&END"
NPT = CSVR.replace("NVT", "NPT_I") + ";&BAROSTAT;TIMECON 20;&END"
PLAIN = {
    "top": "", "level": "LOW", "method": force_field(["Ar", "Kr"]), "coord": f"&COORD;{GAS};&END", "cell": "",
    "kinds": "", "md": "ENSEMBLE NVE", "constraint": "", "format": "XYZ", "velocities": "", "temperature": "120",
    "project": "md", "run_type": "MD", "print": "",
}  # fmt: skip
INPUT = """{top};&GLOBAL;PROJECT {project};RUN_TYPE {run_type};PRINT_LEVEL {level};&END GLOBAL
&FORCE_EVAL;{method};&SUBSYS;&CELL;ABC 12 12 12;{cell};&END;{coord};{kinds};&END SUBSYS;&END FORCE_EVAL
&MOTION;{constraint};&MD;{md};STEPS 12;TIMESTEP 1.0;TEMPERATURE {temperature};&END MD
&PRINT;&TRAJECTORY;FORMAT {format};&EACH;MD 3;&END;&END;&VELOCITIES ON;FORMAT {format};{velocities};&EACH;MD 3;&END;&END
{print};&RESTART_HISTORY OFF;&END;&RESTART;BACKUP_COPIES 0;&END;&END PRINT;&END MOTION
"""
IN_WATER = {"method": FLEXIBLE, "coord": f"&COORD;{WATER};&END"}
RUNS = {
    "nve": {},
    "cold": {"temperature": "0.5"},
    "dcd": {"format": "DCD", "md": CSVR},
    "langevin": {"md": "ENSEMBLE LANGEVIN;&LANGEVIN;GAMMA 0.01;&END", "level": "MEDIUM"},
    "fixed": {
        "constraint": "&CONSTRAINT;&FIXED_ATOMS;LIST 1..2;&END;&FIXED_ATOMS;LIST 5 7;COMPONENTS_TO_FIX XZ;&END;&END"
    },
    "cluster": {"cell": "PERIODIC NONE"},
    "dimer": {"cell": "PERIODIC NONE", "coord": "&COORD;Ar 1 1 1;Kr 4.7 1.2 1.1;&END"},
    "linear": {"cell": "PERIODIC NONE", "coord": "&COORD;Ar 1 1 1;Kr 4.7 1 1;Kr 8.4 1 1;&END"},
    "restraint": {"constraint": "&CONSTRAINT;&FIXED_ATOMS;LIST 1..3;&RESTRAINT;K 0.01;&END;&END;&END"},
    "nanometres": {"velocities": "UNIT nm*ps^-1"},
    "coordinate_file": {
        "method": force_field(["Ar", "Ar2"]),
        "coord": "&TOPOLOGY;COORD_FILE_NAME start.xyz;COORD_FILE_FORMAT XYZ;&END",
        "kinds": "&KIND Ar2;ELEMENT Ar;MASS 36;&END",
    },
    "psf": {"kinds": "&TOPOLOGY;CONN_FILE_NAME gas.psf;CONN_FILE_FORMAT UPSF;&END;&KIND Kr;MASS 80;&END"},
    "filename": {**IN_WATER, "kinds": "&KIND H;ATOMIC_MASS 2.0141;&END", "velocities": "FILENAME prod"},
    "own_name": {"kinds": "&KIND Kr;MASS 90;&END", "velocities": "FILENAME ./speeds", "project": '"m d"'},
    "fixed_twice": {
        "constraint": "&CONSTRAINT;&FIXED_ATOMS;LIST 1..3;COMPONENTS_TO_FIX XY;&END;&FIXED_ATOMS;LIST 3 4;&END;&END"
    },
    "slab": {"cell": "PERIODIC XY"},
    "wire": {"cell": "PERIODIC Z"},
    "massive": {"md": NOSE.format("MASSIVE")},
    "each_molecule": {**IN_WATER, "md": NOSE.format("MOLECULE")},
    "rescaled": {"md": "ENSEMBLE LANGEVIN;&LANGEVIN;GAMMA 0.01;&END;TEMP_TOL 1;COMVEL_TOL 1e-9"},
    "pressure": {"md": NPT, "method": "STRESS_TENSOR ANALYTICAL;" + PLAIN["method"], "print": "&CELL ON;&END"},
    "tilted": {"cell": "ALPHA_BETA_GAMMA 80 100 110", "print": "&CELL ON;&END"},
    "unit": {"velocities": "UNIT angstrom*fs^-1"},
    "renamed": {"velocities": "FILENAME =speeds.xyz"},
    "kinds": {
        "top": "@SET HEAVY 90.5",
        "method": force_field(["Ar", "Ar2"]),
        "coord": f"&COORD;{GAS.replace('Kr', 'Ar2')};&END",
        "kinds": "&KIND Ar2;ELEMENT Ar;MASS ${HEAVY} ! an isotope;&END KIND",
    },
    "copies": {"cell": "MULTIPLE_UNIT_CELL 2 1 1", "kinds": "&TOPOLOGY;MULTIPLE_UNIT_CELL 2 1 1;&END", "format": "DCD"},
    "heavy_water": {**IN_WATER, "kinds": "&KIND H;MASS 2.0141;&END"},
    "rigid_water": {**IN_WATER, "constraint": SETTLED, "md": CSVR},
    "restarted": {"md": CSVR},
    "semiempirical": {
        "method": "METHOD QS;&DFT;&QS;METHOD PM6;&END;&SCF;SCF_GUESS ATOMIC;&PRINT;&RESTART OFF;&END;&END;&END;&END",
        "coord": "&COORD;O 0 0 0;H 0.96 0 0;H -0.24 0.93 0;&END",
        "cell": "PERIODIC NONE",
        "level": "MEDIUM",
    },
}
UNREPRODUCED = {
    "beads": {"run_type": "PINT", "constraint": "&PINT;P 2;PROC_PER_REPLICA 1;NUM_STEPS 3;DT 1;TEMP 120;&END"},
    "atomic": {"format": "ATOMIC"},
    "spin_removed": {"cell": "PERIODIC NONE", "md": "ENSEMBLE LANGEVIN;&LANGEVIN;GAMMA 0.1;&END;ANGVEL_TOL 1e-12"},
}
"""Runs that are named for what they are, and not verified."""
PSF_ATOMS = "".join(
    f"{number:8} {kind} {number} {kind} {kind} {kind} 0.0 {38 if kind == 'Ar' else 86}.0 0\n"
    for number, kind in enumerate((row.split()[0] for row in GAS.split(";")), 1)
)
PSF_LISTS = "".join(f"\n       0 !{title}\n\n" for title in ("NBOND", "NTHETA", "NPHI", "NIMPHI"))
OTHER_FILES = {
    "coordinate_file": {"start.xyz": "8\n\n" + GAS.replace("Kr", "Ar2").replace(";", "\n") + "\n"},
    "psf": {"gas.psf": f"PSF\n\n       1 !NTITLE\n REMARKS gas\n\n       8 !NATOM\n{PSF_ATOMS}{PSF_LISTS}"},
}


def make(name, folder):
    for file, text in OTHER_FILES.get(name, {}).items():
        (folder / file).write_text(text)
    lines = INPUT.format_map(PLAIN | (RUNS | UNREPRODUCED)[name]).replace(";", "\n").splitlines()
    (folder / "md.inp").write_text("".join(f"{line}\n" for line in lines if line))
    for source in ("md.inp", "md-1.restart")[: 1 + (name == "restarted")]:
        command = ["cp2k", "-i", source, "-o", "md.out"]
        subprocess.run(command, cwd=folder, check=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
    return folder
