"""Writes the folders beside it in the layout of GPUMD's manual: `python make.py`. GPUMD itself was not run.

The velocities are random. Each line of thermo.out follows GPUMD's source: the sum of m v² over the atoms outside the
fixed and moved groups, over 3 k for each of them. expected.json has the lines that fall on a frame, with their times.
"""

import json
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
FEMTOSECONDS_IN_UNIT, BOLTZMANN = 10.18051, 8.617343e-5
SPECIES = ["C", "Si", "C", "Si", "O", "O", "C", "Si"]
STANDARD = np.array([{"C": 12.011, "Si": 28.085, "O": 15.999}[name] for name in SPECIES])
GROUPS = np.array([[0, 0, 1, 1, 1, 1, 1, 2], [1, 2, 2, 2, 0, 0, 0, 2]]).T
"""Each atom's group, under each of two grouping methods."""
OUTPUT = "dump_thermo 10\ndump_exyz 20 1\nrun 60\n"

# Every run.in ends in OUTPUT. `start` and `step` are that last run's, in fs; `earlier` is the lines written before it.
RUNS = {
    "plain": {"commands": "ensemble nvt_lan 250 250 100\n"},
    "wall": {
        "commands": "time_step 2\nensemble nvt_ber 300 300 100\ndump_thermo 50\nrun 100\nensemble nve\nfix 0\n",
        "start": 200,
        "step": 2,
        "earlier": 2,
        "held": [0, 1],
        "masses_in": "model.xyz",
    },
    "moved": {
        "commands": "time_step 0.5\nensemble nvt_nhc 200 400 100\nfix 0\nmove 2 0.001 0 0\n",
        "step": 0.5,
        "held": [0, 1, 7],
        "masses_in": "dump.xyz",
    },
    "second_method": {"commands": "ensemble npt_scr 350 350 100 0 100 1000\nfix 1 0\n", "held": [4, 5, 6]},
}


def table(comment, columns):
    """One frame of extended XYZ. `columns` maps a property to its values, with a row for each atom."""
    properties = ":".join(["species:S:1", *columns])
    rows = [" ".join([name, *(f"{value:.10g}" for part in columns.values() for value in part[atom])])
            for atom, name in enumerate(SPECIES)]  # fmt: skip
    return f'{len(rows)}\n{comment}Lattice="9 0 0 0 9 0 0 0 9" Properties={properties}\n' + "\n".join(rows) + "\n"


def make(folder, commands, start=0, step=1, earlier=0, held=(), masses_in=None):
    """Writes one run, and returns its own numbers."""
    random = np.random.default_rng(0)
    positions, velocities = random.uniform(0, 9, (8, 3)).round(3), random.normal(0, 0.004, (6, 8, 3)).round(8)
    velocities[:, list(held)] = 0
    masses = np.arange(10.0, 18) if masses_in else STANDARD
    count = 3 * (len(SPECIES) - len(held))
    kelvin = (velocities**2).sum(axis=2) @ masses * FEMTOSECONDS_IN_UNIT**2 / (count * BOLTZMANN)
    times = start + 10 * step * np.arange(1, 7)

    def atoms(file):
        return {"pos:R:3": positions} | ({"mass:R:1": masses[:, None]} if file == masses_in else {})

    frames = [table(f"Time={times[row]:.8f} ", atoms("dump.xyz") | {"vel:R:3": velocities[row]}) for row in (1, 3, 5)]
    folder.mkdir(exist_ok=True)
    (folder / "run.in").write_text(f"potential nep.txt\n{commands}{OUTPUT}")
    (folder / "model.xyz").write_text(table("", atoms("model.xyz") | {"group:I:2": GROUPS}))
    (folder / "dump.xyz").write_text("".join(frames))
    lines = [f"{value:20.10e}" + f"{0:20.10e}" * 11 + "\n" for value in [300] * earlier + kelvin.tolist()]
    (folder / "thermo.out").write_text("".join(lines))
    return {"times": (times[1::2] / 1000).tolist(), "temperatures": kelvin[1::2].tolist(), "count": count}


numbers = [f"{json.dumps(name)}: {json.dumps(make(HERE / name, **settings))}" for name, settings in RUNS.items()]
(HERE / "expected.json").write_text("{\n" + ",\n".join(numbers) + "\n}\n")
