"""Print the figures of docs/results.md. From tests/: python -m results.measure"""

import tempfile
import time
from pathlib import Path

import numpy as np
from results.samples import autoregressive, ringing, run_of

from mpitemp.results.files import load, save
from mpitemp.results.plots import plot
from mpitemp.results.series import Series
from mpitemp.results.statistics import estimate

TRIALS = 200
PROCESSES = {
    "Uncorrelated": ((0,), (16, 30, 1000)),
    "AR(1), g = 3": ((0.5,), (30, 100, 1000)),
    "AR(1), g = 19": ((0.9,), (30, 100, 300, 10_000)),
    "AR(1), g = 199": ((0.99,), (100, 10_000)),
    "Oscillating, period 10": (ringing(0.95, 10), (100, 1000)),
    "Oscillating, period 40": (ringing(0.98, 40), (300, 10_000)),
}


def coverage(rng):
    for name, (coefficients, lengths) in PROCESSES.items():
        for frames in lengths:
            found = [estimate(autoregressive(rng, coefficients, frames)) for _ in range(TRIALS)]
            sizes = np.array([abs(each.mean) / each.error for each in found if each.error])
            flagged = np.mean([each.drifting or each.unequilibrated for each in found])
            shares = " | ".join(
                f"{share:.0%}" for share in (len(sizes) / TRIALS, np.mean(sizes < 1), np.mean(sizes < 2))
            )
            print(f"| {name} | {frames:,} | {shares} | {flagged:.1%} |")


def seconds(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return f"{time.process_time() - start:.2f} s"


def speed(rng, folder, frames=1_000_000):
    values, counts = rng.normal(300, 5, (8, frames)), np.full(frames, 1000.0)
    results = run_of({"T": Series("", values[0], values[1], 3 * counts - 3, counts, values[2:].T)})
    for name in ("a.csv", "a.json", "a.h5"):
        print(name, "save", seconds(save, results, folder / name), "load", seconds(load, folder / name))
    print("estimate", seconds(estimate, values[0]), "plot", seconds(plot, results, folder / "a.png"))


if __name__ == "__main__":
    coverage(np.random.default_rng(0))
    with tempfile.TemporaryDirectory() as scratch:
        speed(np.random.default_rng(0), Path(scratch))
