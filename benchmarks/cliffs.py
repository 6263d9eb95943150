"""Jobs that are large in some other way than a plain run: in groups, cells, bonds, frames or files.

Each answer is held against the engine's log, or against a NumPy sum over the file's bytes.
"""

import functools
import json
import os
import re
import shutil
import statistics
import sys

import numpy as np
from hard_inputs import (
    BEAD_MASS,
    BOLTZMANN,
    GAS_ATOMS,
    GAS_MASS,
    READ_BINARY,
    WATER_MASSES,
    energy_of_slab_flows,
    folder,
    mean_squares,
)
from harness import HERE, agree, costs, in_turns, launched, mean_of_check, mean_of_table, megabytes, row, table
from inputs import FOLDER
from jobs import JOBS, make_jobs

import mpitemp

RESULT, BARE_RESULT, VERDICTS = FOLDER / "cliff.h5", FOLDER / "bare.h5", FOLDER / "check.json"
TRR = ["water.trr", "--top", "water.tpr", "--constraints", "water"]
TEXT = ["water.lammpstrj", "--replay", "log.lammps"]
REDUCED = ["--mass", "1", "--units", "lj"]
OVITO_PYTHON = os.environ.get("MPITEMP_OVITO_PYTHON", sys.executable)


def ours(*arguments, output=RESULT):
    return launched(2, "mpitemp", *arguments, "-o", output)


def timed(job, other, repeats, where=JOBS):
    """The seconds of a job of ours, and of another command."""
    (others, own), _ = in_turns([other, ours(*job)], repeats, folder=where)
    return own, others


def against_bare(label, job, repeats, aim):
    """Print the row of a job on the water. It returns the result, or for `check` the mean temperature."""
    units = ["--units", "real"] if job[1].endswith("lammpstrj") else []
    output = VERDICTS if job[0] == "check" else RESULT
    plain = ours("run", job[1], "--mass", "1", *units, output=BARE_RESULT)
    (bare, own), _ = in_turns([plain, ours(*job, output=output)], repeats)
    (ranks,) = costs(2, [[*job, "-o", output]])
    row(label, f"{own:.2f} s", f"{own / bare:.1f}× bare; {megabytes(ranks)}", aim)
    return mean_of_check(VERDICTS) if job[0] == "check" else mpitemp.load(RESULT)


@functools.cache
def water_energies():
    """Each atom's mean m v² in the TRR of water, in kelvin."""
    make_jobs("water.edr")
    squares = mean_squares(JOBS / "water.trr")
    return np.resize(WATER_MASSES, len(squares)) * squares / BOLTZMANN


@functools.cache
def water_heat():
    """The mean Σ m v² in the TRR of water, in kelvin, about the flows of 20 slabs."""
    masses = np.resize(WATER_MASSES, len(water_energies()))
    return water_energies().sum() - energy_of_slab_flows(JOBS / "water.trr", masses) / BOLTZMANN


def logged(log):
    """The mean temperature in a LAMMPS log of one run."""
    rows = re.search(r"(?s)Step +Temp.*?\n(.*)Loop time", log.read_text())[1]
    return statistics.fmean(float(words[1]) for words in map(str.split, rows.splitlines()) if words[0].isdigit())


def check_profile(label, profile, energy, freedom):
    """The cells must add up to this energy; and to this freedom, less the little that their flows take."""
    agree(f"the energy of {label}", np.nansum(profile.temperature * profile.dof), energy, 1e-5)
    agree(f"the freedom of {label}", np.nansum(profile.dof), freedom, 1e-3)


def slabs(repeats):
    energies = water_energies()
    profile = against_bare("`profile --along z`, TRR", ["profile", *TRR, "--along", "z"], repeats, "2×")
    check_profile("slabs", profile, water_heat(), 2 * len(energies))


def check(repeats):
    energies = water_energies()
    mean = against_bare("`check`, TRR", ["check", *TRR], repeats, "4×")
    agree("check", mean, energies.mean() / 2, 1e-4)


def check_text(repeats):
    make_jobs("water.lammpstrj")
    mean = against_bare("`check`, text dump", ["check", *TEXT], repeats, "5×; 250 MB")
    agree("check on text", mean, logged(JOBS / "log.lammps"), 1e-4)


def directions(repeats):
    energies, job = water_energies(), ["profile", *TRR, "--along", "z", "--directions"]
    profile = against_bare("`profile --directions`, TRR", job, repeats, "6×; 250 MB")
    check_profile("directions", profile, water_heat(), 2 * len(energies))
    agree(
        "the mean of the directions", np.average(profile.directions.mean(1), 0, profile.dof), energies.mean() / 2, 0.01
    )


def groups(repeats):
    energies = water_energies()
    size = len(energies) // 300 * 3
    flags = [f"--group=g{number}=id {number * size + 1}:{number * size + size}" for number in range(100)]
    results = against_bare("`run` with 100 disjoint groups, TRR", ["run", *TRR, *flags], repeats, "3×; 250 MB")
    for number in range(100):
        series = results[f"g{number}"]
        agree(f"group {number}", (series.temperature * series.dof).mean(), energies[number * size :][:size].sum(), 1e-5)
        agree(f"the freedom of group {number}", series.dof[0], 2 * size, 1e-3)


def network(repeats):
    where, system = folder("network"), ["net.trr", "--top", "net.data", "--constraints", "all-bonds"]
    job = ["profile", *system, "--along", "z"]
    own, plain = timed(job, ours("run", *system, output=BARE_RESULT), repeats, where)
    (ranks,) = costs(2, [[*job, "-o", RESULT]], where)
    squares = mean_squares(where / "net.trr")
    label = "`profile` of one network of a million atoms, all bonds held"
    flows = energy_of_slab_flows(where / "net.trr", np.full(len(squares), BEAD_MASS))
    # Each junction has 16 atoms and 18 bonds.
    check_profile(
        "the network", mpitemp.load(RESULT), (BEAD_MASS * squares.sum() - flows) / BOLTZMANN, len(squares) * 30 / 16
    )
    row(label, f"{own:.2f} s", f"{own / plain:.1f}× its `run`; {megabytes(ranks)}", "40×; 1 GB")


def cells(_):
    where = folder("gas")
    job = ["profile", "gas.trr", "--mass", GAS_MASS, "--along", "xyz", "--bins", "50", "--flow", "none", "-o", RESULT]
    found = []
    for count in (2, 16):
        (ranks,) = costs(count, [job], where)
        energy = GAS_MASS * mean_squares(where / "gas.trr").sum() / BOLTZMANN
        check_profile("the cells", mpitemp.load(RESULT), energy, 3 * GAS_ATOMS)
        found.append(f"{count} ranks: {megabytes(ranks[:1])} on rank 0, {megabytes(ranks[1:])} on others")
    row("`profile` on 50³ cells", "", "; ".join(found), "It does not rise")


def frames(repeats):
    where, system = folder("long"), ["long.lammpstrj", *REDUCED]
    expected, windows = (
        float((where / "temperature").read_text()),
        ["profile", *system, "--by", "type", "--window", "10"],
    )
    own, plain = timed(windows, ours("run", *system, output=BARE_RESULT), repeats, where)
    agree("a million frames", mpitemp.load(BARE_RESULT)["thermo_temp"].temperature.mean(), expected, 1e-9)
    agree("their windows", mpitemp.load(RESULT).temperature.mean(), expected, 1e-9)
    (ranks,) = costs(2, [["run", *system, "-o", RESULT]], where)
    row("`run`, a million frames", f"{plain:.2f} s", f"{megabytes(ranks[1:])} on the other rank", "120 MB")
    row("`profile --by type --window 10`, the same", f"{own:.2f} s", f"{own / plain:.1f}× `run`", "3×")


def files(repeats):
    where = folder("files")
    loop = "import glob\nfor name in glob.glob('dump.*'):\n    with open(name, 'rb') as file: file.read()"
    own, plain = timed(["run", "dump.*.lammpstrj", *REDUCED], [sys.executable, "-c", loop], repeats, where)
    found = mpitemp.load(RESULT)["thermo_temp"].temperature.mean()
    agree("20,000 files", found, float((where / "temperature").read_text()), 1e-9)
    row(
        "`run`, 20,000 dumps of a frame each",
        f"{own:.2f} s",
        f"{own / plain:.1f}× a Python loop that reads them",
        "20×",
    )


def reads(_):
    make_jobs("water.lammpstrj")
    dump, alone = JOBS / "water.lammpstrj", FOLDER / "no-log"
    alone.mkdir(exist_ok=True)
    if not (alone / dump.name).exists():
        (alone / dump.name).symlink_to(dump)
    masses, found = ["--mass", "1=15.9994", "--mass", "2=1.008", "--units", "real"], []
    for given in (dump, alone):
        (ranks,) = costs(2, [["run", given, *masses, "--extra-dof", 69**3 * 3 + 3, "-o", RESULT]])
        agree(given, mpitemp.load(RESULT)["thermo_temp"].temperature.mean(), logged(JOBS / "log.lammps"), 1e-5)
        found.append(sum(rank["read"] for rank in ranks) / dump.stat().st_size)
    row("A plain text dump of large frames", "", f"Read {found[0]:.2f} times; {found[1]:.2f} as a folder", "1.25")


def binary(repeats):
    where, system = folder("binary"), ["fluid.bin", "--replay", "log.lammps"]
    (where / "in.read").write_text(READ_BINARY)
    lammps = [launched(ranks, "lmp", "-in", "in.read", "-log", "none") for ranks in (1, 2)]
    (*theirs, own), printed = in_turns([*lammps, ours("run", *system)], repeats, folder=where)
    expected = logged(where / "log.lammps")
    agree("read_dump", mean_of_table(printed[0]), expected, 1e-6)
    agree("the binary dump", mpitemp.load(RESULT)["thermo_temp"].temperature.mean(), expected, 1e-6)
    ratios = f"{theirs[0] / own:.1f}× faster than LAMMPS's `read_dump` loop; {theirs[1] / own:.1f}× than it on 2 ranks"
    row("`run`, binary dump of 160 frames", f"{own:.2f} s", ratios, "7×")


def binning(repeats):
    where, job = folder("binary"), ["profile", "fluid.bin", "--replay", "log.lammps", "--along", "z"]
    ovito = [OVITO_PYTHON, HERE / "peers.py", "ovito_slabs", "fluid.bin"]
    (theirs, own), (printed, _) = in_turns([ovito, ours(*job)], repeats, folder=where)
    agree("OVITO's slabs", statistics.fmean(json.loads(printed)), mpitemp.load(RESULT).temperature.mean(), 1e-3)
    row("`profile`, the same", f"{own:.2f} s", f"{theirs / own:.1f}× faster than OVITO's binning", "6×")


def cpptraj(repeats):
    """cpptraj's MPI build deals out the frames, so two plain ones that take half each stand in where there is none."""
    make_jobs("cpptraj.in")
    halves = {"first": "1 25", "second": "26 50"}
    for name, span in ({"all": ""} | halves).items():
        script = f"parm water.prmtop\ntrajin water.nc {span}\ntemperature T ntc 2 out {FOLDER / name}.dat\n"
        (FOLDER / f"{name}.in").write_text(script)
    if shutil.which("cpptraj.MPI"):
        rival, outputs = launched(2, "cpptraj.MPI", "-i", FOLDER / "all.in"), ["all"]
    else:
        rival, outputs = ["sh", "-c", 'cpptraj -i "$0/first.in" & cpptraj -i "$0/second.in"; wait', FOLDER], halves
    own, theirs = timed(["run", "water.nc", "--top", "water.prmtop", "--constraints", "h-bonds"], rival, repeats)
    expected = mean_of_table("".join((FOLDER / f"{name}.dat").read_text() for name in outputs))
    agree("NetCDF", mpitemp.load(RESULT)["thermo_temp"].temperature.mean(), expected, 1e-4)
    row("`run`, NetCDF of water", f"{own:.2f} s", f"{theirs / own:.1f}× faster than cpptraj on 2 processes", "")


def gmx(repeats):
    energies = water_energies()
    rival = ["gmx", "traj", "-f", TRR[0], "-s", "water.tpr", "-ot", FOLDER / "gmx.xvg", "-nobackup", "-xvg", "none"]
    own, theirs = timed(["run", *TRR], rival, repeats)
    # It counts no constraints.
    agree("gmx traj", mean_of_table((FOLDER / "gmx.xvg").read_text()), energies.mean() / 3, 1e-4)
    agree("TRR", mpitemp.load(RESULT)["thermo_temp"].temperature.mean(), energies.mean() / 2, 1e-4)
    row("`run`, TRR of water", f"{own:.2f} s", f"{theirs / own:.1f}× faster than `gmx traj`, which has one process", "")


_LARGE = (slabs, check, check_text, directions, groups, network, cells, frames, files, reads)
_ROWS = (*_LARGE, binary, binning, cpptraj, gmx)
ROWS = {each.__name__: each for each in _ROWS}


def cliffs(repeats, names=ROWS):
    FOLDER.mkdir(exist_ok=True)
    table("Large in other ways, whole process, 2 ranks", "Job", "Time", "Measured", "Aim")
    for name in names:
        ROWS[name](repeats)
