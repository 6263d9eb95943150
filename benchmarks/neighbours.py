"""A temperature for each atom, written as a dump, against LAMMPS's `ave/sphere/atom`."""

import resource
import statistics
import tempfile
from pathlib import Path

import numpy as np
from hard_inputs import READ_BINARY, folder
from harness import agree, execute, launched, row, table

_FRAMES, _ATOMS = 10, 256_000
_SCRIPT = f"""{READ_BINARY.partition("thermo_style")[0]}pair_style zero 2.0
pair_coeff * *
neighbor 0 bin
compute near all ave/sphere/atom
compute mean all reduce ave c_near[2]
thermo_style custom step c_mean
variable step loop 0 {_FRAMES - 1}
label again
read_dump fluid.bin ${{step}} x y z vx vy vz
run 0 post no
write_dump all custom near.${{step}}.dump id type x y z c_near[2]
next step
jump SELF again
"""


def _seconds(command, place):
    """The wall time of a command, and the CPU time of all its ranks."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    wall, _ = execute(command, place)
    return wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _first_temperatures(path):
    """Those of a dump's first frame, by id."""
    ids, temperatures = np.loadtxt(path, skiprows=9, max_rows=_ATOMS, usecols=(0, 5), unpack=True)
    return temperatures[np.argsort(ids)]


def atoms(repeats):
    table(
        f"Each atom's temperature: {_FRAMES} frames of {_ATOMS:,} atoms, as a dump", "Program", "Ranks", "Wall", "CPU"
    )
    with tempfile.TemporaryDirectory() as name:
        place = Path(name)
        (place / "fluid.bin").symlink_to((folder("binary") / "fluid.bin").resolve())
        (place / "in.neighbours").write_text(_SCRIPT)
        ours = f"mpitemp atoms fluid.bin --units lj --mass 1 --stop {_FRAMES} --cutoff 2 -o ours.lammpstrj"
        rivals = [(ranks, words.split()) for words in (ours, "lmp -in in.neighbours -log none") for ranks in (1, 2)]
        rounds = [[_seconds(launched(ranks, *command), place) for ranks, command in rivals] for _ in range(repeats)]
        # In the first frame the atoms are on their lattice, where each has 18 others within the cutoff.
        ratios = _first_temperatures(place / "near.0.dump") / _first_temperatures(place / "ours.lammpstrj")
        for ratio in (ratios.min(), ratios.max()):
            agree("ave/sphere/atom over mpitemp", ratio, 18 / 19, 1e-5)
    for (ranks, command), times in zip(rivals, zip(*rounds, strict=True), strict=True):
        row(f"`{command[0]}`", ranks, *(f"{statistics.median(each):.2f} s" for each in zip(*times, strict=True)))
