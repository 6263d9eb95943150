"""Stored runs of GROMACS, against what gmx energy printed of them. tests/data/gromacs/make_runs.py made them."""

import shutil
import struct
import tracemalloc
import warnings

import numpy as np
import pytest
from support.tpr_twin import assert_like_mdanalysis
from support.trajectory_files import DATA, opened, saved, values_of

import mpitemp
from mpitemp.engines.registry import load_topology, runs_in
from mpitemp.errors import MpitempError, MpitempWarning
from mpitemp.readers.tpr.file import read_tpr

GROMACS = DATA / "gromacs"
EXAMPLE, ALCHEMY = GROMACS / "example", GROMACS / "alchemy"


def verdict(*trajectory, **options):
    found = mpitemp.run(*trajectory, verify=True, **options).verdicts
    return all(each.ok for each in found), "\n".join(line for each in found for line in each.lines)


@pytest.mark.parametrize(
    ("run", "rows"), [("alchemy", [2, 3, 4]), ("brownian", [2, 3, 4]), ("double", [1, 2, 3, 4, 6])]
)
def test_the_temperatures_are_those_of_gmx_energy(run, rows):
    """At the steps on which mdrun removes no drift."""
    results = mpitemp.run(GROMACS / run, whole_step=True)
    ours = [
        results["thermo_temp"].kinetic_energy,
        *(results[name].temperature for name in ("thermo_temp", "RING", "W")),
    ]
    printed = np.loadtxt(GROMACS / run / "md.txt")[rows, 1:]
    np.testing.assert_allclose(np.transpose(ours)[rows], printed, rtol=1e-11 if run == "double" else 1e-6)
    assert verdict(GROMACS / run, whole_step=True)[0]


def test_sparse_half_steps_verify():
    ok, said = verdict(EXAMPLE)
    assert ok
    assert "its 322 degrees of freedom exactly" in said  # 3 × 154 atoms − 3 × 40 waters − 17 bonds to hydrogen − 3
    assert "non-Protein matches md.edr" in said


@pytest.mark.parametrize(
    ("options", "words"),
    [({"mass": {"HW": 1.3}}, "check the masses"), ({"constraints": "water"}, "differs from md.edr's count")],
)
def test_sparse_half_steps_fail_with_a_wrong_mass_or_count(options, words):
    ok, said = verdict(EXAMPLE, **options)
    assert not ok
    assert words in said


def test_the_tpr_alone_brings_constraints_and_no_columns():
    with warnings.catch_warnings(action="error"):
        results = mpitemp.run(GROMACS / "rigid.trr", top=GROMACS / "rigid.tpr")
    assert list(results) == ["thermo_temp"]
    assert results["thermo_temp"].temperature == pytest.approx(np.loadtxt(GROMACS / "rigid.txt")[:, 1], rel=2e-6)


@pytest.mark.parametrize(("which", "held"), [("water", 120), ("h-bonds", 137), ("all-bonds", 153), ("none", 0)])
def test_a_flag_takes_the_place_of_the_runs_constraints(which, held):
    results = mpitemp.run(EXAMPLE / "md.trr", top=EXAMPLE / "md.tpr", constraints=which)
    assert results["thermo_temp"].dof[0] == 3 * 154 - 3 - held


def test_an_unphysical_count_is_matched_and_the_true_one_given():
    # W has 12 beads, of which 5 are frozen and 5 more in z, and it pays 3 for its drift.
    with pytest.warns(MpitempWarning, match=r"for W, and so does mpitemp.* The true count is 13\."):
        mpitemp.run(ALCHEMY)


def test_a_pull_constraint_is_part_of_the_true_count():
    with warnings.catch_warnings(record=True, action="always") as said:
        assert mpitemp.run(GROMACS / "double")["thermo_temp"].dof[0] == 5 * 6 + 12 * 3 - 3 - 1
    assert not [each for each in said if "true count" in str(each.message)]


def test_a_flow_that_gromacs_removes_is_named():
    with pytest.warns(MpitempWarning, match="cos-acceleration .* drives a flow"):
        ok, said = verdict(GROMACS / "cosine")
    assert not ok
    assert said.startswith("Nothing was verified")


def test_index_groups_can_be_named():
    by_index = mpitemp.run(EXAMPLE, computes="T C-alpha temp")["T"]
    selected = mpitemp.run(EXAMPLE, computes="T ca temp", groups={"ca": "name CA"})["T"]
    assert by_index.count[0] == 3
    assert np.array_equal(by_index.temperature, selected.temperature)


@pytest.mark.parametrize("path", ["example/md.tpr", "double/md.tpr", "em.tpr"])
def test_the_topology_and_selections_are_those_of_mdanalysis(path):
    assert_like_mdanalysis(GROMACS / path)


def test_a_tpr_with_intermolecular_interactions_gives_its_own_x_and_v():
    """The beads that are frozen stay where they began; the first frame's velocities are nearly the starting ones."""
    start, run = (opened(ALCHEMY / name)[0] for name in ("md.tpr", "md.trr"))
    assert np.array_equal(values_of(start, "position")[0, 20:30:2], values_of(run, "position")[-1, 20:30:2])
    assert np.abs(values_of(start)[0, 30:] - values_of(run)[0, 30:]).max() < 0.2 * np.abs(values_of(run)).max()
    assert np.abs(values_of(start)[0, 30:]).min() > 0


def test_millions_of_atoms_cost_no_memory(tmp_path):
    small, waters = read_tpr(GROMACS / "rigid.tpr"), 3_000_000
    data = (GROMACS / "rigid.tpr").read_bytes()
    head = data[: small.x].replace(struct.pack(">5i", 20, 3, 0, 0, 60), struct.pack(">5i", waters, 3, 0, 0, 3 * waters))
    with (tmp_path / "big.tpr").open("wb") as file:
        file.write(head.replace(struct.pack(">i", 60), struct.pack(">i", 3 * waters), 1))
        file.seek(72 * waters, 1)
        file.write(data[small.v + 720 :])
    load_topology(GROMACS / "rigid.tpr")
    tracemalloc.start()
    topology = load_topology(tmp_path / "big.tpr")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(topology) == 3 * waters
    assert peak < 2e6


def folder_with(path, names):
    for name in names.split():
        name, _, source = name.partition("=")
        shutil.copy(GROMACS / (source or f"example/md.{name.strip('#').split('.')[-1]}"), path / name)
    return path


@pytest.mark.parametrize(
    ("names", "runs"),
    [
        ("traj.trr topol.tpr ener.edr confout.gro", ["traj.trr topol.tpr ener.edr"]),
        ("traj.trr run.tpr ener.edr other.tpr=rigid.tpr", ["traj.trr run.tpr ener.edr"]),
        ("md.trr md.tpr md.edr #md.trr.1#=rigid.trr em.tpr=em.tpr em.edr", ["md.trr md.tpr md.edr"]),
        ("a.trr a.tpr a.edr b.trr b.tpr", ["a.trr a.tpr a.edr", "b.trr b.tpr"]),
        ("r1.trr r1.edr r2.trr r2.edr in.tpr", ["r1.trr in.tpr r1.edr", "r2.trr in.tpr r2.edr"]),
        ("m.part0002.trr m.trr m.tpr m.edr m.part0002.edr", ["m.trr m.part0002.trr m.tpr m.edr m.part0002.edr"]),
        ("md.gro md.tpr md.edr start.gro", ["md.gro md.tpr md.edr"]),
        ("md.trr md.tpr groups.ndx=example/index.ndx", ["md.trr md.tpr groups.ndx"]),
        ("md.trr md.tpr=rigid.tpr", ["md.trr"]),
    ],
)
def test_which_files_belong_together(tmp_path, names, runs):
    found = runs_in(folder_with(tmp_path, names))
    assert [" ".join(path.name for path in (*run.trajectory, *run.replay)) for run in found] == runs


def test_the_last_structure_is_compared_with_the_last_step(tmp_path):
    assert verdict(folder_with(tmp_path, "md.gro md.tpr md.edr"))[0]
    assert not verdict(tmp_path, mass={"OW": 30})[0]


@pytest.mark.parametrize("option", ["trajectory", "top", "replay"])
@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("text topology", b'; by hand\r\n#include "oplsaa.ff/forcefield.itp"\r\n[ system ]\r\n'),
        ("parameter file", b"title = run\nintegrator = md ; leap-frog\n"),
        ("log", b"                      :-) GROMACS - gmx mdrun, 2022.5 (-:\n   integrator = md\n"),
        ("checkpoint", (171817).to_bytes(4) + bytes(range(40))),
    ],
)
def test_a_file_in_the_wrong_place_is_named(tmp_path, option, kind, content):
    with pytest.raises(MpitempError, match=f"file is a GROMACS {kind}"):
        mpitemp.run(**{"trajectory": EXAMPLE / "md.trr", option: saved(tmp_path / "file", content)})


def test_an_energy_file_is_no_trajectory():
    with pytest.raises(MpitempError, match=r"is a GROMACS energy file.\n  Give it with --replay"):
        mpitemp.run(EXAMPLE / "md.edr")
