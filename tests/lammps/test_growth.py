"""Inputs that are long, or never end; and the rules of older versions."""

import random
import warnings

import numpy as np
import pytest
from support.live_lammps import run_lammps

import mpitemp
from mpitemp.engines.lammps.describe import history_of
from mpitemp.engines.lammps.flags import Flags
from mpitemp.plan.atoms.membership import members

SYSTEM = """lattice fcc 0.8
region box block 0 2 0 2 0 2
create_box 1 box
create_atoms 1 box
mass 1 1
velocity all create 1 11
"""
pytestmark = pytest.mark.filterwarnings("ignore::mpitemp.errors.MpitempWarning")


def test_groups_built_on_thousands_of_others(tmp_path):
    draw, ids = random.Random(1), np.arange(1, 201)
    columns, lines = {"id": ids, "type": ids % 2 + 1}, ["group g0 type 1"]
    held = columns["type"] == 1
    for number in range(1, 1001):
        first, style = draw.randint(1, 190), ("union", "subtract", "intersect")[number % 3]
        picked = (ids != first) if style == "intersect" else (ids >= first) & (ids <= first + number % 2)
        other = f"!= {first}" if style == "intersect" else f"{first}:{first + number % 2}"
        lines += [f"group p{number} id {other}", f"group g{number} {style} g{number - 1} p{number}"]
        held = held | picked if style == "union" else held & (~picked if style == "subtract" else picked)
    (tmp_path / "in").write_text(SYSTEM + "\n".join(lines))
    group = history_of(tmp_path / "in", Flags()).definitions.groups["g1000"]
    assert 0 < held.sum() < len(ids)
    np.testing.assert_array_equal(members(group, columns.get).ravel(), held)


@pytest.mark.parametrize(
    "loop", ["label a\nmass 1 1\njump SELF a", "variable i loop 900000000\nlabel a\nnext i\njump SELF a"]
)
def test_an_endless_script_is_refused_early(loop, tmp_path):
    (tmp_path / "in").write_text(SYSTEM + loop)
    with pytest.raises(mpitemp.MpitempError, match=r"still looping after 30,0\d\d commands"):
        history_of(tmp_path / "in", Flags())


@pytest.mark.parametrize(
    ("version", "profile", "partial"),
    [
        ("22 Jul 2025", 96 - 2 - 4, 64 - 2),
        ("29 Sep 2021 - Update 2", 96 - 3 - 12, 64 - 2),
        ("1 Feb 2014", 96 - 3, 64 - 3),
    ],
)
def test_a_log_is_counted_by_the_rules_of_its_version(version, profile, partial, tmp_path):
    computes = "compute A all temp/profile 1 0 0 y 4\ncompute B all temp/partial 1 1 0\n"
    run_lammps(tmp_path, SYSTEM + computes + "dump 1 all custom 1 dump id type x y z vx vy vz\nrun 0")
    log = tmp_path / "log.lammps"
    log.write_text(f"LAMMPS ({version})\n" + log.read_text().partition("\n")[2])
    results = mpitemp.run(tmp_path / "dump", replay=log)
    assert (results["A"].dof[0], results["B"].dof[0]) == pytest.approx((profile, partial))


def test_advice_leaves_alone_what_the_run_has_set(tmp_path):
    flat = "velocity all set NULL NULL 0\ncompute_modify thermo_temp extra/dof 0\n"
    run_lammps(tmp_path, SYSTEM + flat + "dump 1 all custom 1 dump id type vx vy vz\nrun 0")
    with warnings.catch_warnings(action="error"):
        assert mpitemp.verify(tmp_path / "dump", replay=tmp_path / "log.lammps").ok
    log = (tmp_path / "log.lammps").read_text()
    row = next(line for line in log.splitlines() if line.split()[:1] == ["0"])
    for dof in (64, 99):
        other = f"{float(row.split()[1]) * 96 / dof:.8g}"
        (tmp_path / "other.log").write_text(log.replace(row, row.replace(row.split()[1], other, 1)))
        said = " ".join(mpitemp.verify(tmp_path / "dump", replay=tmp_path / "other.log").lines)
        assert f"implies {dof} degrees" in said
        assert "--dimension" not in said
        assert "extra/dof 0" not in said
