"""Fluids beside walls: frozen atoms, and thermostats that act on a part."""

import numpy as np
import pytest
from support.fluids import mixture, recorded

import mpitemp
from mpitemp import MpitempWarning

KELVIN = 1e10 * 1.66053906892e-27 / 1.380649e-23
"""For daltons and Å/fs."""
WALL, HALF_HELD, FREE = 6, 2, 4


@pytest.mark.parametrize("flow", ["frame", "mean"])
def test_frozen_atoms_take_no_part_in_a_cells_flow(tmp_path, flow):
    """The fluid slips along the wall, and some atoms are frozen along z alone."""
    moves = np.array([[0, 0, 0]] * WALL + [[1, 1, 0]] * HALF_HELD + [[1, 1, 1]] * FREE, bool)
    random = np.random.default_rng(1)
    masses, frames = random.uniform(10, 40, len(moves)), 7
    velocities = (random.normal(0, 0.005, (frames, *moves.shape)) + np.array([0.02, 0, 0.01])) * moves
    header = 'Lattice="9 0 0 0 9 0 0 0 9" Properties=species:S:1:pos:R:3:masses:R:1:vel:R:3:move_mask:L:3'
    with (path := tmp_path / "md.xyz").open("w") as file:
        for frame in velocities:
            print(len(moves), header, sep="\n", file=file)
            for mass, velocity, free in zip(masses, frame, moves, strict=True):
                print("Ar 1 1 1", mass, *velocity, *np.where(free, "T", "F"), file=file)
    found = mpitemp.profile(path, along="z", bins=1, flow=flow, directions=True, density=True, velocity_unit="A/fs")

    weights, over = masses[:, None] * moves, (1,) if flow == "frame" else (0, 1)
    moving = np.broadcast_to(weights, velocities.shape).sum(axis=over, keepdims=True)
    drift = (weights * velocities).sum(axis=over, keepdims=True) / moving
    energy = (weights * (velocities - drift) ** 2).sum(axis=1).mean(axis=0) * KELVIN
    dof = moves.sum(axis=0) - (1 if flow == "frame" else 1 / frames)
    assert found.dof[0] == pytest.approx(dof.sum())
    assert found.temperature[0] == pytest.approx(energy.sum() / dof.sum(), rel=1e-7)
    assert found.directions[0] == pytest.approx(energy / dof, rel=1e-7)
    assert found.density[0] == pytest.approx(masses.sum() * 1660.53906892 / 9**3, rel=1e-7)


def test_a_thermostats_bias_costs_only_its_own_atoms_their_freedom(tmp_path):
    baths = "compute across light temp/partial 0 1 0\nfix move all nve\nfix fluid light langevin 1.3 1.3 0.3 1\n"
    baths += "fix_modify fluid temp across\nfix wall heavy langevin 1.3 1.3 0.3 2\nrun 500"
    health = mpitemp.check(**mixture(tmp_path, baths + recorded(6000, 30)))
    assert health["species"].status == "ok", health


def test_a_wall_is_noticed_though_the_first_run_has_one_frame(tmp_path):
    held = "velocity heavy set 0 0 0\nfix move light nve\nfix bath light langevin 1.3 1.3 0.3 1"
    run = mixture(tmp_path, held + recorded(0, 30) + "run 1500")
    with pytest.warns(MpitempWarning, match="atoms keep their velocities"):
        mpitemp.profile(**run, along="z", bins=2)
    assert mpitemp.check(**run)["species"].status != "problem"


@pytest.mark.parametrize(
    ("commands", "warning"),
    [
        ("fix move light nve\nfix shake heavy move wiggle 0.1 0 0 0.7", "prescribes the motion of heavy"),
        ("velocity heavy set NULL NULL 0\nfix move all nve\nfix flat heavy setforce NULL NULL 0", "motion of heavy"),
        ("velocity heavy set 0 0 0\nfix move light nve\nfix out light evaporate 100 1 box 5", "keep their velocities"),
    ],
    ids=["moved", "held along z", "beside evaporation"],
)
def test_a_wall_gets_a_warning_in_a_profile_and_is_left_out_of_the_check(tmp_path, commands, warning):
    bath = "\nfix bath light langevin 1.3 1.3 0.3 1\ncompute_modify thermo_temp dynamic/dof yes"
    run = mixture(tmp_path, commands + bath + recorded(1500, 30))
    with pytest.warns(MpitempWarning, match=warning):
        mpitemp.profile(**run, along="z", bins=2)
    assert mpitemp.check(**run)["species"].status == "skipped"


def test_atoms_may_arrive_beyond_a_thermostats_reach(tmp_path):
    baths = (
        "fix move all nve\nfix bath light langevin 1.3 1.3 0.3 1\nfix more all deposit 3 2 100 7 region box near 0.9"
    )
    health = mpitemp.check(**mixture(tmp_path, baths + recorded(3000, 30), density=0.3))
    assert health["target"].status == "ok", health


def test_a_binned_flow_costs_atoms_their_freedom_by_mass(tmp_path):
    """With three atoms to a bin, sharing it by freedom would put the two types a fifth apart."""
    bath = (
        "compute still all temp/profile 1 1 1 xyz 3 3 4\nfix move all nvt temp 1.3 1.3 0.2\nfix_modify move temp still"
    )
    found = mpitemp.check(**mixture(tmp_path, bath + recorded(600, 30)))["species"]
    light, heavy = found.values.values()
    assert light == pytest.approx(heavy, rel=0.1)


def test_a_rows_drift_gets_a_warning(tmp_path):
    drifting = mixture(tmp_path, "velocity all set 1.5 0 0 sum yes units box\nfix move all nve" + recorded(300, 30))
    with pytest.warns(MpitempWarning, match="a steady drift holds"):
        mpitemp.profile(**drifting, by="type")
