"""Run by tests/arm64/run, which has unpacked an ARM64 Python. Plain pytest skips it.

Inputs are made here, once, so that both processors are given the same bytes.
"""

import itertools
import os
import pickle
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from readers.dump.samples import binary_frame, random_frames, text_frame, written
from readers.dump.test_numbers import EDGES
from readers.test_xyz import xyz
from support.command import csv_columns
from support.small_runs import by_axis, write_dump
from support.trajectory_files import DATA, saved

ROOT = Path(__file__).parents[2]
SYSTEM = Path(os.environ["ARM64"])
PYTHON = ["qemu-aarch64", "-L", SYSTEM, SYSTEM / "usr/bin/python3", "-s"]
COMPILER = "aarch64-linux-gnu-gcc"
STORAGE = ["<f4", "<f8", ">f4", ">f8"]
FRAMES, ROWS = 2, 1531
SHEAR = [ROOT / "examples/shear.lammpstrj.gz", "--lammps-input", ROOT / "examples/log.lammps"]


def installed(folder, *last_flags):
    """mpitemp as setup.py builds it under the ARM64 Python. The cross compiler itself needs no emulation."""
    compiler = folder / "cc"
    compiler.write_text(f'#!/bin/sh\nexec {COMPILER} -idirafter "$ARM64/usr/include" "$@" {" ".join(last_flags)}\n')
    compiler.chmod(0o755)
    build = [*PYTHON, "setup.py", "-q", "build", "--build-base", folder, "--build-lib", folder / "site"]
    subprocess.run(build, cwd=ROOT, env={**os.environ, "CC": str(compiler)}, check=True)
    return folder / "site"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return installed(tmp_path_factory.mktemp("arm64"))


def on_both(site, folder, calls):
    """Pairs of what each call gave here, and on ARM64."""
    script = shutil.copy(Path(__file__).with_name("calls.py"), folder)
    saved(folder / "calls", pickle.dumps(calls))
    found = {}
    for python, path in ([sys.executable], ROOT), (PYTHON, site):
        environment = {**os.environ, "PYTHONPATH": str(path)}
        subprocess.run([*python, script, "calls", "results"], cwd=folder, env=environment, check=True)
        machine, results = pickle.loads((folder / "results").read_bytes())
        found[machine] = results
    assert list(found) == [platform.machine(), "aarch64"]
    return list(zip(*found.values(), strict=True))


def differing(site, folder, calls):
    pairs = on_both(site, folder, calls)
    assert all(np.any(here) for here, _ in pairs)
    return [number for number, (here, there) in enumerate(pairs) if here.tobytes() != there.tobytes()]


def sums():
    random, calls = np.random.default_rng(1), []
    for storage, terms, tile, cells, flow in itertools.product(STORAGE, (1, 4, 6), (1, 512), (1, 7, 300), range(4)):
        vectors, positions = random.normal(size=(2, FRAMES, ROWS, 3)).astype(storage)
        weights = random.uniform(1, 2, (FRAMES, ROWS)) * 10.0 ** random.integers(-6, 7, ROWS)
        cell_of = random.integers(-1, cells, (FRAMES, ROWS)) if cells > 1 else None
        chunks = (random.integers(-1, 5, (FRAMES, ROWS)), random.normal(size=(FRAMES, 5, 3)))
        gradient = (positions, random.normal(size=(FRAMES, 4, 3)))
        flows = [*(chunks if flow & 1 else [None] * 2), *(gradient if flow & 2 else [None] * 2)]
        words = np.zeros((FRAMES, cells, terms, 4), np.int64)
        calls.append(("exact_sums", words, ROWS, tile, weights, vectors, cell_of, *flows))
    for odd, tile in itertools.product((np.nan, np.inf, -np.inf, 1e308, 1e-280), (1, 512)):
        weights = np.array([[odd, odd, 5e-324, -0.0]] * FRAMES)
        calls.append(("exact_sums", np.zeros((FRAMES, 1, 1, 4), np.int64), 4, tile, weights, *[None] * 6))
    return calls


def bins():
    """Some rows are on the edges of bins, and some are too far to be an integer: processors convert those unalike."""
    random, calls = np.random.default_rng(2), []
    for storage, period, below, above in itertools.product(STORAGE, (0, 3), (0, 1), (0, 1)):
        positions = random.integers(-50, 50, (FRAMES, ROWS, 3)) / 10
        positions[:, :5, 0] = np.nan, np.inf, -np.inf, 1e30, -1e30
        rules = np.array([[10, 1, 2, 3, 0.1, 0.3, 0.7, 0, period, 0, 10, 30, below, above]] * FRAMES)
        calls.append(
            ("into_core", "add_bins", random.integers(-1, 3, (FRAMES, ROWS)), positions.astype(storage), rules)
        )
    return calls


def molecules():
    """Single atoms, linear pairs and larger ones, across the sides of a tilted box."""
    random, calls = np.random.default_rng(3), []
    ends = np.cumsum([0, *random.integers(1, 7, 300)])
    rows = int(ends[-1])
    box = np.array([[5.0, 0, 0], [1, 6, 0], [-1, 2, 7]])
    cells = np.array([[np.linalg.inv(box), box]] * FRAMES)
    for moving, placed, dimension in itertools.product(STORAGE, [*STORAGE, None], (2, 3)):
        velocities, positions = random.normal(0, 3, (2, FRAMES, rows, 3))
        atoms = random.uniform(1, 16, (1, rows)), velocities.astype(moving), placed and positions.astype(placed)
        found = np.zeros((FRAMES, 10 if placed else 5, len(ends) - 1))
        calls.append(("into_core", "split_molecules", found, ends, rows, *atoms, cells, dimension))
    return calls


@pytest.mark.parametrize("calls", [sums, bins, molecules])
def test_the_core_gives_the_same_bytes(site, tmp_path, calls):
    assert differing(site, tmp_path, calls()) == []


def test_the_parser_gives_the_same_bytes(site, tmp_path):
    random = np.random.default_rng(4)
    values = [*random.integers(0, 2**63, 3000).view(float).tolist(), *random.normal(0, 100, 3000).tolist()]
    forms = ["%g", "%r", "%.17g", "%.15g", "%.8f", "%.18e", "%.25g", "%+.3E"]
    words = [*EDGES.split(), *(form % value for form in forms for value in values)]
    frames = random_frames([500] * 3)
    dumps = {
        "numbers": text_frame(0, [f"{row + 1} 1 {word}\t0  {word}" for row, word in enumerate(words)]),
        "labels": text_frame(0, ["1 OW 1 2 3", "2 C_α 4 5 6"]),  # char has no sign on ARM64
        "crlf": written(frames).replace(b"\n", b"\r\n"),
        "little": written(frames, binary_frame),
        "big": written(frames, binary_frame, order=">"),
    }
    calls = [("fields", saved(tmp_path / name, data), "id", "type", "velocity") for name, data in dumps.items()]
    calls.append(("fields", saved(tmp_path / "a.xyz", xyz(random.normal(size=(3, 500, 3)))), "velocity"))
    assert differing(site, tmp_path, calls) == []


def test_a_compiler_that_may_fuse_would_be_noticed(tmp_path):
    """GCC fuses on ARM64 wherever it is let, so this is what setup.py's flags prevent."""
    fused = installed(tmp_path, "-ffp-contract=fast")
    for calls in sums, bins, molecules:
        assert differing(fused, tmp_path, calls()), calls.__name__


def test_the_core_has_no_long_double():
    """It has 64 bits of mantissa on x86-64, and 113 on ARM64."""
    assert [source.name for source in ROOT.glob("mpitemp/core/*") if "long double" in source.read_text()] == []


def test_each_engines_run_is_verified_and_gives_the_same_bytes(site, tmp_path):
    runs = [SHEAR, *([folder] for folder in sorted(DATA.glob("*/example")))]
    pairs = on_both(site, tmp_path, [("command", "run", *run, "--verify") for run in runs])
    assert [run for run, (here, there) in zip(runs, pairs, strict=True) if here != there] == []


def test_styles_that_lean_on_numpy_agree_to_rounding(site, tmp_path):
    frames = np.random.default_rng(5).uniform(0, 10, (5, 2, 300, 3))
    dump = write_dump(tmp_path / "dump", [by_axis("{}u", r) | by_axis("v{}", v - 5) for r, v in frames])
    run = ["command", "run", dump, "--units", "lj", "--mass", "1.5"]
    styles = ["temp/rotate", "temp/profile 1 1 1 y 8", "viscosity/cos", "temp/ramp vx 0 8 y 2 9 units box"]
    pairs = on_both(site, tmp_path, [(*run, f"--compute=T all {style}") for style in styles])
    for pair in pairs:
        here, there = (np.array(list(csv_columns(text.decode()).values())) for text in pair)
        np.testing.assert_allclose(there, here, rtol=1e-12)
