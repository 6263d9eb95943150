"""--finite-difference against the velocities that LAMMPS itself held, as its box changes."""

import warnings

import numpy as np
import pytest
from support.live_lammps import run_lammps
from support.trajectory_files import in_id_order, opened, values_of

import mpitemp
from mpitemp.plan.inputs.opening import open_inputs
from mpitemp.plan.inputs.request import request_of
from mpitemp.readers.protocol import Serial

SHEAR = "fix 1 all nvt/sllod temp 2 2 0.5\nfix 2 all deform 1 {} erate 0.5 remap v"
FIXES = {
    "npt": "fix 1 all npt temp 2 2 0.5 iso 2 2 0.3",
    "npt triclinic": "fix 1 all npt temp 2 2 0.5 tri 2 2 0.5",
    "berendsen": "change_box all ortho\nfix 1 all nve\nfix 2 all press/berendsen iso 20 20 20",
    "shear remap x": "fix 1 all nvt temp 2 2 0.2\nfix 2 all deform 1 xy erate 0.5 remap x",
    "stretch remap x": "fix 1 all nvt temp 2 2 0.2\nfix 2 all deform 1 z erate 0.1 x volume remap x",
    "shear remap v": SHEAR.format("xy"),
    "shear xz remap v": SHEAR.format("xz"),
    "stretch remap v": "fix 1 all nvt temp 2 2 0.2\nfix 2 all deform 1 z erate 0.1 x erate -0.1 remap v",
    "shear, seldom wrapped": "neigh_modify check yes\n" + SHEAR.format("xy"),
    "shear remap none": "fix 1 all nvt temp 2 2 0.2\nfix 2 all deform 1 xy erate 0.5 remap none",
    "shear and barostat": "fix 1 all npt temp 2 2 0.2 z 2 2 0.3 scalexz no scaleyz no\n"
    "fix 2 all deform 1 xy erate 0.5 remap v",
}
DUMPS = {"v": "vx vy vz", "x": "x y z", "images": "x y z ix iy iz", "xu": "xu yu zu"}


def simulate(folder, fixes):
    """Under shear the box flips at steps 200 and 600. Image flags are large, as late in a long run."""
    dumps = "".join(
        f"dump {name} all custom 1 {name} id type {columns}\ndump_modify {name} format float %.15g\n"
        for name, columns in DUMPS.items()
    )
    run_lammps(
        folder,
        "lattice fcc 0.7\nregion r prism 0 2 0 2 0 3 0 0 0\ncreate_box 1 r\ncreate_atoms 1 box\nmass 1 1\n"
        "velocity all create 2 1\npair_style lj/cut 1.5\npair_coeff * * 1 1\nneigh_modify every 1 delay 0 check no\n"
        "set atom 1*20 image 30 -20 10\n"
        f"{fixes}\nrun {570 if 'xy' in fixes else 380} start 0 stop 1000\n{dumps}dump d all dcd 1 dcd\n"
        "run 60 start 0 stop 1000\n",
    )
    return in_id_order(opened(folder / "v")[0])[1:-1]


def derived(folder, name, **options):
    """The velocities, and the warnings."""
    options = {"finite_difference": True, **(options or {"lammps_input": folder / "log.lammps"})}
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        reader = open_inputs(request_of([str(folder / name)], (), options), Serial()).reader
    doubts = "\n".join(str(each.message) for each in said if each.category is mpitemp.MpitempWarning)
    return values_of(reader) if name == "dcd" else in_id_order(reader, shards=2), doubts


@pytest.mark.parametrize("case", FIXES)
def test_velocities_are_those_that_lammps_held(tmp_path, case):
    true = simulate(tmp_path, FIXES[case])
    # Speeds are about 2, and an atom's images differ by up to 2.7. What is left is of second order in the step.
    for name in ("x", "images", "xu"):
        found, doubts = derived(tmp_path, name)
        if name == "xu" and "remap x" not in FIXES[case] and "deform" in FIXES[case]:
            assert "holds only unwrapped positions" in doubts
            assert np.quantile(np.abs(found - true), 0.9 if "seldom" in case else 0.999) < 1e-3
        else:
            assert (np.abs(found - true).max() < 1e-3, doubts) == (True, "")
    # A DCD holds no corner, so the point that stays still is known only from where the atoms are.
    found, _ = derived(tmp_path, "dcd")
    assert (found**2).sum(axis=(1, 2)) == pytest.approx((true**2).sum(axis=(1, 2)), rel=2e-3)


@pytest.mark.parametrize(("case", "assumed"), [("shear remap v", "fix deform remap v"), ("npt", "a barostat")])
def test_with_no_input_what_is_assumed_is_said(tmp_path, case, assumed):
    true = simulate(tmp_path, FIXES[case])
    found, doubts = derived(tmp_path, "x", units="lj", timestep=0.005)
    assert np.abs(found - true).max() < 1e-3
    assert f"as under {assumed}" in doubts


def test_a_fix_given_as_a_flag_settles_it(tmp_path):
    true = simulate(tmp_path, FIXES["shear remap x"])
    found, doubts = derived(tmp_path, "x", units="lj", timestep=0.005, lammps="fix 2 all deform 1 xy erate 0.5 remap x")
    assert (np.abs(found - true).max() < 1e-3, doubts) == (True, "")
