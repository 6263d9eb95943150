"""An sdist holds all that a wheel is built from, and the wheel runs away from the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_a_wheel_built_from_the_sdist_runs_on_its_own(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    unwanted = shutil.ignore_patterns(".*", "*.so", "*.egg-info", "build", "benchmarks", "tests")
    shutil.copytree(ROOT, source, ignore=unwanted)
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, source], check=True, capture_output=True
    )
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name.split("/")[0].split("-")[0] for name in archive.namelist()} == {"mpitemp"}
        assert "mpitemp/py.typed" in archive.namelist()
        archive.extractall(site)

    # Without the site module, the editable install is out of sight.
    path = os.pathsep.join([str(site), sysconfig.get_path("platlib")])
    example = [ROOT / "examples/shear.lammpstrj.gz", "--lammps-input", ROOT / "examples/log.lammps", "--verify"]
    for folder in (tmp_path, source):
        done = subprocess.run(
            [sys.executable, "-S", "-m", "mpitemp", "run", *example],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": path},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        assert "thermal matches the log at 40 steps" in done.stderr
