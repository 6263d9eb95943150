"""Many groups share one pass and one set of tables, and each has the temperature that it has by itself."""

import pickle
from functools import partial

import numpy as np
import pytest
from support.small_runs import by_axis, write_data, write_dump, write_h5md

import mpitemp
from mpitemp.api import run as run_module
from mpitemp.errors import Stopped
from mpitemp.loop import blocks, sizes
from mpitemp.physics import sweeps

ATOMS, FRAMES = 600, 4
IDS = np.arange(1, ATOMS + 1)
TYPES, MOLECULES = 1 + IDS % 10, (IDS + 1) // 2
MASSES = 1.0 + np.arange(10)
VELOCITIES = np.random.default_rng(0).normal(50, 1, (FRAMES, ATOMS, 3))
BONDS = IDS.reshape(-1, 2)


def by_ids(masks):
    return {f"id {' '.join(map(str, IDS[mask]))}": mask for mask in masks}


SELECTIONS = {
    "disjoint": {f"id {20 * n + 1}:{20 * n + 20}": n == (IDS - 1) // 20 for n in range(25)},
    "nested": {f"not id 1:{20 * n}": 20 * n < IDS for n in range(1, 25)},
    "types": {f"type {n}": n == TYPES for n in range(1, 11)},
    "molecules": {f"mol {n}:{n + 40}": (n <= MOLECULES) & (n + 40 >= MOLECULES) for n in range(1, 200, 10)},
    "at random": by_ids(np.random.default_rng(1).random((20, ATOMS)) < 0.5),
    "two columns": {f"type {n} and id 1:300": (n == TYPES) & (IDS <= 300) for n in range(1, 11)},
}


def system(folder, form):
    data = write_data(folder / "data", TYPES, MASSES, molecules=MOLECULES, bonds=BONDS)
    if form == "h5md":
        return {"trajectory": write_h5md(folder / "run.h5md", velocity=VELOCITIES), "top": data, "units": "lj"}
    frames = []
    for number, velocities in enumerate(VELOCITIES):
        order = np.random.default_rng(number).permutation(ATOMS)
        frames.append({"id": IDS[order], "type": TYPES[order], **by_axis("v{}", velocities[order])})
    return {"trajectory": write_dump(folder / "dump", frames), "top": data, "units": "lj"}


def named(selections):
    return {f"g{number}": text for number, text in enumerate(selections)}


@pytest.mark.parametrize("form", ["h5md", "text"])
@pytest.mark.parametrize("kind", SELECTIONS)
def test_each_group_has_its_own_sums(tmp_path, form, kind):
    groups = named(SELECTIONS[kind])
    styles = {"plain": "temp", "com": "temp/com", "x": "temp/partial 1 0 0"}
    computes = [f"{label}_{name} {name} {style}" for name in groups for label, style in styles.items()]
    results = mpitemp.run(**system(tmp_path, form), groups=groups, computes=computes)
    for name, mask in zip(groups, SELECTIONS[kind].values(), strict=True):
        masses, v, count = MASSES[TYPES - 1][mask], VELOCITIES[:, mask], mask.sum()
        thermal = v - np.average(v, axis=1, weights=masses)[:, None]
        for label, vectors in (("plain", v), ("com", thermal)):
            tensor = np.einsum("a,fai,faj->fij", masses, vectors, vectors)[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
            series = results[f"{label}_{name}"]
            np.testing.assert_allclose(series.tensor, tensor, rtol=0, atol=1e-12 * tensor.max())
            np.testing.assert_allclose(series.temperature, tensor[:, :3].sum(axis=1) / (3 * count - 3), rtol=1e-12)
        np.testing.assert_allclose(results[f"x_{name}"].temperature, v[..., 0] ** 2 @ masses / (count - 1), rtol=1e-12)


@pytest.mark.parametrize("form", ["h5md", "text"])
def test_a_group_loses_half_a_bond_for_each_of_its_atoms(tmp_path, form):
    groups = {**named(SELECTIONS["disjoint"]), "cut": "id 2:12"}
    with pytest.warns(mpitemp.MpitempWarning) as said:
        results = mpitemp.run(**system(tmp_path, form), groups=groups, constraints="all-bonds")
    assert [str(each.message)[:46] for each in said if "cuts" in str(each.message)] == [
        "group cut cuts through 1 constrained cluster, "
    ]
    assert (results["g3"].dof == 2.5 * 20 - 3).all()
    assert (results["cut"].dof == 2.5 * 11 - 3).all()


def test_a_rigid_body_counts_only_where_it_is_whole(tmp_path):
    arguments = system(tmp_path, "h5md")
    positions = np.random.default_rng(2).uniform(4, 5, (ATOMS, 3))
    write_data(arguments["top"], TYPES, MASSES, molecules=(IDS + 3) // 4, positions=positions)
    groups = {**named(SELECTIONS["disjoint"]), "cut": "id 1:11"}
    with pytest.warns(mpitemp.MpitempWarning, match="group cut cuts through 1"):
        results = mpitemp.run(**arguments, groups=groups, lammps=["fix 1 all rigid molecule"])
    assert (results["g3"].dof == 5 * 6 - 3).all()
    assert (results["cut"].dof == 2 * 6 + 3 * 3 - 3).all()


def test_sweeps_and_tables_do_not_grow_with_the_groups(tmp_path, monkeypatch):
    costs, portions_of, add = [], blocks.portions_of, sweeps.Pass.add

    def noting_tables(job, ranks):
        costs.append(len(pickle.dumps(job.segments[0].tables.arrays)))
        return portions_of(job, ranks)

    monkeypatch.setattr(blocks, "portions_of", noting_tables)
    monkeypatch.setattr(sweeps.Pass, "add", lambda self, atoms: costs.append(len(self._distinct)) or add(self, atoms))
    found = []
    for count in (8, 25):
        costs.clear()
        groups = named(list(SELECTIONS["disjoint"])[:count])
        mpitemp.run(**system(tmp_path, "h5md"), groups=groups, constraints="all-bonds")
        found.append(costs[:2])
    assert found[0] == found[1]


@pytest.mark.parametrize("by_class", [True, False], ids=["this release's", "with a table for each group"])
@pytest.mark.parametrize("stopped", [True, False], ids=["checkpoint", "result"])
def test_resuming(tmp_path, monkeypatch, by_class, stopped):
    arguments = {**system(tmp_path, "h5md"), "groups": named(SELECTIONS["disjoint"]), "constraints": "all-bonds"}
    output, whole, done = tmp_path / "out.json", mpitemp.run(**arguments), []
    monkeypatch.setattr(sizes, "_BLOCK_BYTES", (1, 1 << 30))
    with monkeypatch.context() as patch:
        patch.setattr(run_module, "plan_computes", partial(run_module.plan_computes, by_class=by_class))
        if stopped:
            with pytest.raises(Stopped):
                mpitemp.run(**arguments, output=output, should_stop=lambda: True)
        else:
            mpitemp.run(**arguments, output=output)
    resumed = mpitemp.run(**arguments, output=output, resume=True, progress=lambda *counts: done.append(counts))
    assert done[0] == ((1, FRAMES) if stopped else (0, 1))
    np.testing.assert_allclose(resumed["g7"].temperature, whole["g7"].temperature, rtol=1e-14)
