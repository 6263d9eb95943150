"""However one run is stored, cut, chained, resumed, paired, subset or re-imaged, it gives the same temperatures.

Only a file that is cut short may be refused. MPITEMP_TEST_SEEDS=1000 tries more.
"""

import os
import warnings
from dataclasses import replace

import numpy as np
import pytest
from api.any_format import EVERY, FORMATS, SIDE, Run
from support.small_runs import write_data

import mpitemp

FRAMES, ATOMS, SLABS, MASS = 12, 40, 3, 12.0
BOLTZMANN = 0.0083144626
CLOSE = {"rel": 2e-5}
"""Single precision, and the constants that LAMMPS's metal units keep from 1986."""
SEEDS = range(int(os.environ.get("MPITEMP_TEST_SEEDS", 3 * len(FORMATS))))


def made_up(random):
    """No atom is so near the edge of a slab that rounding could move it over."""
    shape = FRAMES, ATOMS, 3
    slabs = random.permuted(np.broadcast_to(np.arange(ATOMS)[:, None] % SLABS, shape), axis=1)
    positions = (slabs + random.uniform(0.01, 0.99, shape)) * SIDE / SLABS
    return Run(EVERY * np.arange(FRAMES), positions, random.normal(0, 0.5, shape))


def temperatures(run):
    return MASS * (run.velocities**2).sum(axis=(1, 2)) / (BOLTZMANN * (3 * run.velocities.shape[1] - 3))


def slab_temperatures(run):
    """With each slab's flow removed in each frame."""
    energy, freedom = np.zeros(SLABS), np.zeros(SLABS)
    for positions, velocities in zip(run.positions, run.velocities, strict=True):
        for slab in range(SLABS):
            own = velocities[positions[:, 2] // (SIDE / SLABS) == slab]
            if len(own):
                energy[slab] += MASS * ((own - own.mean(axis=0)) ** 2).sum()
                freedom[slab] += 3 * len(own) - 3
    return energy / (BOLTZMANN * freedom)


class Stored:
    """The run in parts that follow or overlap each other, with positions beside the velocities or in other files."""

    def __init__(self, folder, run, name, random):
        self.folder, self.random, self.run = folder, random, run
        self.moving = FORMATS[name]
        apart = not self.moving.together or random.random() < 0.4
        self.placed = FORMATS[random.choice(list(FORMATS))] if apart else None
        if self.moving.any_image and (self.placed or self.moving).any_image and random.random() < 0.5:
            self.run = replace(run, positions=run.positions + SIDE * random.integers(-3, 4, run.positions.shape))
        starts = [0, *sorted(random.choice(np.arange(2, FRAMES - 2, 3), random.integers(3), replace=False).tolist())]
        self.spans = [
            (start, stop + random.integers(3)) for start, stop in zip(starts, [*starts[1:], FRAMES], strict=True)
        ]

    def write(self, frames=FRAMES):
        """As the files stood when the simulation had got so far. Returns the keywords that name them."""
        files = {"trajectory": [], "positions": []}
        for part, (start, stop) in enumerate(self.spans):
            if start >= frames:
                break
            run = self.run.frames(slice(start, min(stop, frames)))
            kinds = [("trajectory", self.moving, "v"), ("positions", self.placed, "x")]
            for role, format, holds in kinds if self.placed else [("trajectory", self.moving, "xv")]:
                files[role].append(self.folder / f"{role}{part}{format.suffix}")
                format.write(files[role][-1], run, holds)
        return files


def called(call, **keywords):
    """The result, and the warnings."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = call(**{"units": "metal", "mass": MASS, **keywords})
    return result, [str(each.message) for each in said if each.category is mpitemp.MpitempWarning]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_temperatures_are_those_of_the_run(tmp_path, seed):
    random = np.random.default_rng(seed)
    run, name = made_up(random), list(FORMATS)[seed % len(FORMATS)]
    stored = Stored(tmp_path, run, name, random)
    saving = {"output": tmp_path / f"out{random.choice(['.csv', '.h5', '.json'])}", "resume": True}

    # A first try, some of whose frames a restart then replaces, or whose options change.
    stored.run, final = replace(stored.run, velocities=stored.run.velocities.copy()), stored.run
    reached = int(random.integers(2, FRAMES))
    stored.run.velocities[random.integers(1, 2 * reached) :] *= 1.1
    called(mpitemp.run, **stored.write(reached), **saving, **({"extra_dof": 0} if random.random() < 0.2 else {}))
    stored.run = final
    files = stored.write()
    results, _ = called(mpitemp.run, **files, **saving)
    assert results["thermo_temp"].temperature == pytest.approx(temperatures(run), **CLOSE)
    assert mpitemp.load(saving["output"])["thermo_temp"].temperature == pytest.approx(temperatures(run), **CLOSE)

    chosen = slice(int(random.integers(3)), int(random.integers(6, FRAMES + 1)), int(random.integers(1, 4)))
    some = {"start": chosen.start, "stop": chosen.stop, "step": chosen.step}
    profile, _ = called(mpitemp.profile, **files, **some, along="z", bins=SLABS)
    assert profile.temperature == pytest.approx(slab_temperatures(run.frames(chosen)), **CLOSE)

    slab = ["region w block INF INF INF INF 10 20 units box", "compute_modify T extra/dof 0"]
    if stored.moving.any_image and (stored.placed or stored.moving).any_image:
        results, _ = called(mpitemp.run, **files, computes="T all temp/region w", lammps=slab)
        inside = run.positions[..., 2] // (SIDE / SLABS) == 1
        squares = ((run.velocities**2).sum(axis=2) * inside).sum(axis=1)
        assert results["T"].temperature == pytest.approx(MASS * squares / (BOLTZMANN * 3 * inside.sum(axis=1)), **CLOSE)

    if stored.moving.appends:
        last = files["trajectory"][-1]
        os.truncate(last, random.integers(1, last.stat().st_size))
        try:
            results, _ = called(mpitemp.run, **files, **saving)
        except mpitemp.MpitempError:
            return
        found = results["thermo_temp"].temperature
        assert found == pytest.approx(temperatures(run)[: len(found)], **CLOSE)
        assert len(found) >= stored.spans[-1][0]


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 3])
def test_some_of_the_atoms_keep_their_masses_and_their_share_of_freedom(tmp_path, seed):
    random = np.random.default_rng(seed)
    run, name, types = made_up(random), list(FORMATS)[seed % len(FORMATS)], random.integers(1, 3, ATOMS)
    masses, first = np.array([1.0, 16.0])[types - 1], 0 if FORMATS[name].ids else int(random.integers(10))
    chosen = slice(first, first + int(random.integers(20, 30)))
    files = Stored(tmp_path, run.atoms(chosen), name, random).write()
    files["top"] = write_data(tmp_path / "system.data", types, [1.0, 16.0])
    if not FORMATS[name].ids:
        files["subset"] = f"id {chosen.start + 1}:{chosen.stop}"
    energy = (run.velocities[:, chosen] ** 2).sum(axis=2) @ masses[chosen]
    freedom = 3 * len(masses[chosen]) - 3 * masses[chosen].sum() / masses.sum()
    results, doubts = called(mpitemp.run, **files, mass=None, local_dof=True)
    if FORMATS[name].masses:
        assert any("are not those in" in doubt for doubt in doubts)
        return
    assert results["thermo_temp"].temperature == pytest.approx(energy / (BOLTZMANN * freedom), **CLOSE)
