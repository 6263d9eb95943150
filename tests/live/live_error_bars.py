"""Error bars and false alarms, in short stretches of long runs of fluids at equilibrium. Add -s to see the figures."""

import numpy as np
import pytest
from results.samples import autoregressive
from support.live_lammps import run_lammps
from support.small_runs import gas

import mpitemp
from mpitemp.api.health_builder import HealthBuilder

THERMOSTATS = {
    "nve": "fix move all nve",
    "nvt": "fix move all nvt temp 1.3 1.3 0.5",
    "langevin": "fix move all nve\nfix bath all langevin 1.3 1.3 1.0 5",
    "csvr": "fix move all nve\nfix bath all temp/csvr 1.3 1.3 0.5 5",
}
_FLUID = """
units lj
lattice fcc {density}
region box block 0 3 0 3 0 {cells}
create_box 2 box
create_atoms 1 box
set type 1 type/fraction 2 {heavy} {seed}
mass 1 1.0
mass 2 2.5
pair_style lj/cut 1.122462
pair_coeff * * 1.0 1.0
pair_modify shift yes
neigh_modify delay 0 every 1 check yes
timestep 0.005
velocity all create 1.3 {seed} dist gaussian
fix melt all nvt temp 1.3 1.3 0.1
run 2000
unfix melt
{thermostat}
run 2000
"""
_STRETCHES = 50


def share_within_two(gaps, errors):
    """How many values have an error, and how many of those are within two errors of the truth."""
    given = np.isfinite(errors)
    return np.array([given.size, given.sum(), np.count_nonzero(np.abs(gaps)[given] < 2 * np.asarray(errors)[given])])


def coverage(dump, window):
    """Those counts for the slabs, the gradients and the means of the whole, in windows of 12 slabs."""
    run, length = {"trajectory": dump, "units": "lj", "mass": 1, "stop": 8000}, 12 * 5 ** (1 / 3)
    spans = [(first * length / 4, (first + 2) * length / 4) for first in range(3)]
    found = mpitemp.profile(**run, along="z", bins=12, window=window, fit=spans)
    truth = np.average(found.temperature, weights=found.dof)
    slopes, errors = np.array([(each.slope, each.error) for each in found.gradients]).T
    whole = mpitemp.run(**run)["thermo_temp"].temperature
    means = [mpitemp.estimate(values) for values in whole.reshape(-1, window)]
    return {
        "slabs": share_within_two(found.temperature - truth, found.error),
        "gradients": share_within_two(slopes, errors),
        "means": share_within_two([m.mean - whole.mean() for m in means], [m.error or np.nan for m in means]),
    }


@pytest.mark.parametrize("thermostat", THERMOSTATS)
def test_nine_in_ten_are_within_two_errors(tmp_path, thermostat):
    fluid = _FLUID.format(density=0.8, cells=12, heavy=0.0, seed=4, thermostat=THERMOSTATS[thermostat])
    run_lammps(tmp_path, f"{fluid}dump 1 all custom 40 dump.bin id type x y z vx vy vz\nrun 320000\n")
    by_window = {window: coverage(tmp_path / "dump.bin", window) for window in (25, 50, 100, 200, 400)}
    print("", thermostat, *(f"{window}: {counts}" for window, counts in by_window.items()), sep="\n")
    for kind in ("slabs", "gradients", "means"):
        _, given, within = sum(counts[kind] for counts in by_window.values())
        assert within >= 0.9 * given


def alarms(stride, **run):
    """How many stretches of 20 to 160 frames raise an alarm, and how many there are. The run is read only once."""
    taken, take = [], HealthBuilder.take
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(HealthBuilder, "take", lambda *given: (taken.append((given[0], given[2].copy())), take(*given)))
        mpitemp.check(**run)
    plan, rows, verdicts = taken[0][0]._plan, np.concatenate([rows for _, rows in taken]), []
    for frames in (20, 40, 80, 160):
        for first in np.linspace(0, len(rows) - frames * stride, _STRETCHES).astype(int):
            builder, places = HealthBuilder(plan), first + stride * np.arange(frames)
            builder.take(places, rows[places])
            verdicts.append(builder.health(False, run.get("expect"), mpitemp.Provenance()).ok)
    return np.array([verdicts.count(False), len(verdicts)])


def alarms_of_fluid(folder):
    """With the log, and from the dump alone."""
    alone = {"trajectory": folder / "dump.bin", "units": "lj", "mass": {1: 1, 2: 2.5}}
    return {"with its log": alarms(3, trajectory=folder), "alone": alarms(2, **alone)}


def alarms_of_gas(folder, memory):
    """Of 100 atoms whose velocities have this correlation from frame to frame."""
    velocities = autoregressive(np.random.default_rng(5), (memory,), 300, 8000).T.reshape(-1, 100, 3)
    return alarms(1, **gas(folder / f"{memory}.h5", 0 * velocities, velocities * np.sqrt(1 - memory**2)), expect=1)


def test_short_healthy_runs_rarely_raise_an_alarm(tmp_path):
    counts = {f"gas {memory}": alarms_of_gas(tmp_path, memory) for memory in (0.7, 0.9, 0.97)}
    for name, thermostat in THERMOSTATS.items():
        (tmp_path / name).mkdir()
        fluid = _FLUID.format(density=0.7, cells=3, heavy=0.4, seed=3, thermostat=thermostat)
        run_lammps(tmp_path / name, f"{fluid}dump 1 all custom 5 dump.bin id type vx vy vz\nrun 120000\n")
        found = alarms_of_fluid(tmp_path / name)
        if name == "nve":  # Without its log or nve=True, its narrow fluctuations are rightly reported.
            del found["alone"]
        counts |= {f"{name}, {files}": count for files, count in found.items()}
    print("", *(f"{name}: {alarmed} of {runs}" for name, (alarmed, runs) in counts.items()), sep="\n")
    alarmed, runs = sum(counts.values())
    assert alarmed <= 0.02 * runs
