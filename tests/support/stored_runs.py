"""Every stored run of an engine other than LAMMPS, and the numbers that the engine itself gave for it.

A script in each engine's folder under tests/data remakes its runs. Nothing here reads a file through mpitemp.
"""

import json
import re
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np

DATA = Path(__file__).parents[1] / "data"


class StoredRun(NamedTuple):
    engine: str
    name: str
    half_step: bool = False
    """Whether its stored velocities are of another instant than the engine's temperature, so agree only roughly."""
    verifies: bool = True
    """False where no sum over the stored velocities gives the engine's temperature, and `verify` must say so."""

    @property
    def folder(self):
        return DATA / self.engine / self.name

    def __str__(self):
        return f"{self.engine}/{self.name}"


STORED_RUNS = [
    StoredRun("gromacs", "accelerate", half_step=True),
    StoredRun("gromacs", "accelerate-2026", half_step=True),
    StoredRun("gromacs", "alchemy", half_step=True),
    StoredRun("gromacs", "all-bonds", half_step=True),
    StoredRun("gromacs", "andersen", half_step=True),
    StoredRun("gromacs", "angular-removal", half_step=True),
    StoredRun("gromacs", "annealing", half_step=True),
    StoredRun("gromacs", "awh", half_step=True),
    StoredRun("gromacs", "bd-fric", half_step=True),
    StoredRun("gromacs", "bd-fric-sites", half_step=True, verifies=False),
    StoredRun("gromacs", "brownian", half_step=True),
    StoredRun("gromacs", "c-rescale", half_step=True),
    StoredRun("gromacs", "constant-energy", half_step=True),
    StoredRun("gromacs", "cosine", half_step=True, verifies=False),
    StoredRun("gromacs", "deform", half_step=True),
    StoredRun("gromacs", "deform-2026", half_step=True, verifies=False),
    StoredRun("gromacs", "double"),
    StoredRun("gromacs", "every-step", half_step=True),
    StoredRun("gromacs", "example", half_step=True),
    StoredRun("gromacs", "flexible-water", half_step=True),
    StoredRun("gromacs", "frozen-protein", half_step=True),
    StoredRun("gromacs", "frozen-protein-2026", half_step=True),
    StoredRun("gromacs", "heavy-hydrogens", half_step=True),
    StoredRun("gromacs", "heavy-shells", half_step=True, verifies=False),
    StoredRun("gromacs", "lambda", half_step=True),
    StoredRun("gromacs", "md-vv"),
    StoredRun("gromacs", "md-vv-2026"),
    StoredRun("gromacs", "md-vv-avek", half_step=True),
    StoredRun("gromacs", "moving-lambda", half_step=True, verifies=False),
    StoredRun("gromacs", "multiple-steps", half_step=True),
    StoredRun("gromacs", "nose-hoover", half_step=True),
    StoredRun("gromacs", "part-removed", half_step=True),
    StoredRun("gromacs", "pull-constraint", half_step=True),
    StoredRun("gromacs", "restraints", half_step=True),
    StoredRun("gromacs", "sd", half_step=True),
    StoredRun("gromacs", "shells", half_step=True),
    StoredRun("gromacs", "slab", half_step=True),
    StoredRun("gromacs", "swapping-2026", half_step=True),
    StoredRun("gromacs", "two-removals"),
    StoredRun("gromacs", "virtual-hydrogens", half_step=True),
    StoredRun("gromacs", "walls", half_step=True),
    StoredRun("amber", "all-bonds"),
    StoredRun("amber", "andersen"),
    StoredRun("amber", "ascii"),
    StoredRun("amber", "belly"),
    StoredRun("amber", "belly-group"),
    StoredRun("amber", "belly-through-bonds"),
    StoredRun("amber", "berendsen", half_step=True),
    StoredRun("amber", "bussi"),
    StoredRun("amber", "drift-kept"),
    StoredRun("amber", "drift-removed", half_step=True),
    StoredRun("amber", "example", half_step=True),
    StoredRun("amber", "extra-points", half_step=True),
    StoredRun("amber", "from-rest", half_step=True),
    StoredRun("amber", "middle-scheme", half_step=True),
    StoredRun("amber", "new-clock"),
    StoredRun("amber", "no-shake", half_step=True),
    StoredRun("amber", "noshakemask"),
    StoredRun("amber", "quantum-unshaken"),
    StoredRun("amber", "repartitioned", half_step=True),
    StoredRun("amber", "restart-alone", half_step=True),
    StoredRun("amber", "restrained"),
    StoredRun("amber", "steps", half_step=True),
    StoredRun("openmm", "andersen", half_step=True),
    StoredRun("openmm", "barostat"),
    StoredRun("openmm", "compound"),
    StoredRun("openmm", "drude"),
    StoredRun("openmm", "drude-nose-hoover"),
    StoredRun("openmm", "drudes-as-atoms"),
    StoredRun("openmm", "example"),
    StoredRun("openmm", "frozen"),
    StoredRun("openmm", "middle-before-8", half_step=True),
    StoredRun("openmm", "multiple-steps"),
    StoredRun("openmm", "no-remover"),
    StoredRun("openmm", "nose-hoover"),
    StoredRun("openmm", "restarted"),
    StoredRun("openmm", "steps-only"),
    StoredRun("openmm", "tip5p"),
    StoredRun("openmm", "variable-step", half_step=True),
    StoredRun("openmm", "verlet", half_step=True),
    StoredRun("openmm", "verlet-4fs", half_step=True),
    StoredRun("ase", "centre_of_a_part"),
    StoredRun("ase", "continued"),
    StoredRun("ase", "example"),
    StoredRun("ase", "fewer_digits"),
    StoredRun("ase", "fixed_centre"),
    StoredRun("ase", "held_bonds"),
    StoredRun("ase", "internals"),
    StoredRun("ase", "isotopes"),
    StoredRun("ase", "linear_molecule"),
    StoredRun("ase", "netcdf"),
    StoredRun("ase", "other_interval"),
    StoredRun("ase", "pressure_per_atom_log"),
    StoredRun("ase", "rerun_over_an_old_log"),
    StoredRun("ase", "rigid_water"),
    StoredRun("ase", "scaled_axes"),
    StoredRun("ase", "traj_and_its_copy"),
    StoredRun("ase", "verlet"),
    StoredRun("ase", "xyz"),
    StoredRun("ase", "xyz_fixed_centre"),
    StoredRun("ase", "xyz_gzip_masses"),
    StoredRun("ase", "xyz_plane"),
    StoredRun("cp2k", "cluster"),
    StoredRun("cp2k", "cold"),
    StoredRun("cp2k", "coordinate_file"),
    StoredRun("cp2k", "copies"),
    StoredRun("cp2k", "dcd"),
    StoredRun("cp2k", "dimer"),
    StoredRun("cp2k", "example"),
    StoredRun("cp2k", "filename"),
    StoredRun("cp2k", "fixed_twice"),
    StoredRun("cp2k", "heavy_water"),
    StoredRun("cp2k", "kinds"),
    StoredRun("cp2k", "langevin"),
    StoredRun("cp2k", "linear"),
    StoredRun("cp2k", "massive"),
    StoredRun("cp2k", "nanometres"),
    StoredRun("cp2k", "own_name"),
    StoredRun("cp2k", "pressure"),
    StoredRun("cp2k", "psf"),
    StoredRun("cp2k", "renamed"),
    StoredRun("cp2k", "restarted"),
    StoredRun("cp2k", "restraint"),
    StoredRun("cp2k", "rigid_water"),
    StoredRun("cp2k", "semiempirical"),
    StoredRun("cp2k", "slab"),
    StoredRun("cp2k", "tilted"),
    StoredRun("cp2k", "unit"),
    StoredRun("ipi", "ase_masses"),
    StoredRun("ipi", "at_rest"),
    StoredRun("ipi", "beads"),
    StoredRun("ipi", "centroid"),
    StoredRun("ipi", "components"),
    StoredRun("ipi", "constant_energy"),
    StoredRun("ipi", "example"),
    StoredRun("ipi", "fixatoms"),
    StoredRun("ipi", "fixed"),
    StoredRun("ipi", "masses"),
    StoredRun("ipi", "one_mass"),
    StoredRun("ipi", "ramp"),
    StoredRun("gpumd", "moved"),
    StoredRun("gpumd", "plain"),
    StoredRun("gpumd", "second_method"),
    StoredRun("gpumd", "wall"),
    StoredRun("hoomd", "brownian_second_gsd"),
    StoredRun("hoomd", "bussi_table"),
    StoredRun("hoomd", "constant_energy"),
    StoredRun("hoomd", "constraints"),
    StoredRun("hoomd", "constraints_filtered"),
    StoredRun("hoomd", "dpd"),
    StoredRun("hoomd", "filtered"),
    StoredRun("hoomd", "langevin_hdf5"),
    StoredRun("hoomd", "langevin_table"),
    StoredRun("hoomd", "plane"),
    StoredRun("hoomd", "plane_turning"),
    StoredRun("hoomd", "plane_walls"),
    StoredRun("hoomd", "pressure"),
    StoredRun("hoomd", "rigid"),
    StoredRun("hoomd", "rigid_all"),
    StoredRun("hoomd", "short_headers"),
    StoredRun("hoomd", "sphere"),
    StoredRun("hoomd", "temperature_alone"),
    StoredRun("hoomd", "turning"),
    StoredRun("hoomd", "turning_switched_off"),
    StoredRun("hoomd", "two_methods"),
    StoredRun("hoomd", "types"),
    StoredRun("hoomd", "walls"),
    StoredRun("hoomd", "walls_counted_as_heat"),
    StoredRun("hoomd", "walls_with_velocities"),
    StoredRun("namd", "binary_restart"),
    StoredRun("namd", "fixed"),
    StoredRun("namd", "flexible"),
    StoredRun("namd", "langevin"),
    StoredRun("namd", "text_restart"),
    StoredRun("charmm", "droplet"),
    StoredRun("charmm", "fixed"),
    StoredRun("charmm", "periodic"),
    StoredRun("charmm", "restarted"),
]


def runs_of(engine):
    return [run for run in STORED_RUNS if run.engine == engine]


class OwnNumbers(NamedTuple):
    """What an engine printed. Columns have mpitemp's names: thermo_temp, and GROMACS's coupling groups."""

    times: np.ndarray
    """In ps."""
    temperatures: dict[str, np.ndarray]
    """In K, at those times."""
    counts: dict[str, float]
    """Degrees of freedom."""


def own_numbers(run):
    """Of any engine but i-PI, whose temperature is not that of one stored file."""
    readers = {"gromacs": _gromacs, "amber": _amber, "openmm": _openmm, "ase": _ase, "cp2k": _cp2k, "gpumd": _gpumd}
    return readers[run.engine](run)


def expected_json(run):
    return json.loads((DATA / run.engine / "expected.json").read_text())[run.name]


def _whole_system(times, temperatures, count):
    return OwnNumbers(np.array(times), {"thermo_temp": np.array(temperatures)}, {"thermo_temp": count})


def _implied_count(energies, temperatures, boltzmann):
    return round(float(np.median(2 * energies / (boltzmann * temperatures))))


def _gromacs(run):
    def renamed(columns):
        return {name.replace("Temperature", "thermo_temp"): np.array(value) for name, value in columns.items()}

    printed = expected_json(run)
    return OwnNumbers(np.array(printed["times"]), renamed(printed["temperatures"]), renamed(printed["counts"]))


def _amber(run):
    text = (run.folder / "prod.out").read_text()
    steps = re.sub(r"(?s)(A V E R A G E S|R M S  F L U C T).*?TEMP\(K\)", "", text)
    times, temperatures = np.array(re.findall(r"TIME\(PS\) = *(\S+) +TEMP\(K\) = *(\S+)", steps), float).T
    return _whole_system(times, temperatures, float(re.findall(r"TOTAL # of .*RNDF.*= *(\S+)", text)[-1]))


def _openmm(run):
    if (run.folder / "reported.txt").exists():
        _, times, energies, temperatures = np.loadtxt(run.folder / "reported.txt").T
    else:
        _, times, energies, temperatures = np.loadtxt(run.folder / "md.csv", delimiter=",").T
    if run.name in ("drude", "drude-nose-hoover"):  # Their energy is not the one behind their temperature.
        waters = (run.folder / "system.xml").read_text().count("<Constraint ") // 3
        return _whole_system(times, temperatures, 6 * waters - 3)
    return _whole_system(times, temperatures, _implied_count(energies, temperatures, 0.00831446262))


def _ase(run):
    """Of the lines since the last header. A log by atom has its energies scaled to the eight atoms of its run."""
    per_atom = run.name == "pressure_per_atom_log"
    lines = (run.folder / ("npt.txt" if per_atom else "md.log")).read_text().splitlines()
    table = np.loadtxt([line for line in lines if not line.startswith("Time")])
    if run.name == "rerun_over_an_old_log":
        table = table[-5:]
    times, energies, temperatures = table[:, 0], table[:, 3] * (8 if per_atom else 1), table[:, 4]
    return _whole_system(times, temperatures, _implied_count(energies, temperatures, 8.61733e-5))


def _cp2k(run):
    _, femtoseconds, energies, temperatures = np.loadtxt(run.folder / "md-1.ener", usecols=range(4)).T
    return _whole_system(femtoseconds / 1000, temperatures, _implied_count(energies, temperatures, 1 / 315775.02))


def _gpumd(run):
    written = expected_json(run)
    return _whole_system(written["times"], written["temperatures"], written["count"])


def copy_of(run, into, *only):
    """Copies the run's files, or only those named, into a folder. Returns that folder."""
    for path in run.folder.iterdir():
        if not only or path.name in only:
            shutil.copy(path, into)
    return into


def stored(engine, name):
    (run,) = [run for run in runs_of(engine) if run.name == name]
    return run
