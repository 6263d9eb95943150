"""--top beside a run's own files."""

import warnings

import numpy as np
import pytest
from support.trajectory_files import DATA

import mpitemp
from mpitemp.engines.registry import load_topology
from mpitemp.errors import MpitempError, MpitempWarning

GROMACS = DATA / "gromacs"


def psf_of(source, folder, scale=1.0, atoms=None):
    own = load_topology(source)
    rows = [
        f"{row + 1:8} A {own.resids[row]} {own.resnames[row]} {own.names[row]} X 0.000 {own.masses[row] * scale:.4f} 0"
        for row in range(atoms or len(own))
    ]
    (folder / "a.psf").write_text("\n".join(["PSF", "", f"{len(rows)} !NATOM", *rows, "", ""]))
    return folder / "a.psf"


def test_gromacss_constraints_outlast_a_psf(tmp_path):
    top = psf_of(GROMACS / "rigid.tpr", tmp_path)
    with warnings.catch_warnings(action="error"):
        results = mpitemp.run(GROMACS / "rigid.trr", replay=GROMACS / "rigid.tpr", top=top, groups={"w": "name *"})
    assert results["w"].temperature == pytest.approx(np.loadtxt(GROMACS / "rigid.txt")[:, 1], rel=2e-6)


@pytest.mark.filterwarnings("ignore::mpitemp.errors.MpitempWarning")
@pytest.mark.parametrize("folder", ["example", "belly"])
def test_ambers_constraints_and_belly_outlast_a_psf(tmp_path, folder):
    run = DATA / "amber" / folder
    tops = (run / "system.prmtop", psf_of(run / "system.prmtop", tmp_path))
    own, given = (mpitemp.run(run, top=top, groups={"w": "name *"})["w"].dof[0] for top in tops)
    assert given == own < 3 * len(load_topology(tops[0])) - 6


def test_other_masses_are_used_with_a_warning_and_other_atoms_refused(tmp_path):
    tpr = GROMACS / "rigid.tpr"
    with pytest.warns(MpitempWarning, match="masses are used, and differ"):
        results = mpitemp.run(GROMACS / "rigid.trr", replay=tpr, top=psf_of(tpr, tmp_path, 2))
    assert results["thermo_temp"].temperature == pytest.approx(2 * np.loadtxt(GROMACS / "rigid.txt")[:, 1], rel=2e-6)
    with pytest.raises(MpitempError, match="has 3 atoms, but"):
        mpitemp.run(GROMACS / "rigid.trr", replay=tpr, top=psf_of(tpr, tmp_path, atoms=3))
