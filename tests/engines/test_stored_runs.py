"""Every stored run, from its folder, against the engine's own count and temperatures."""

import numpy as np
import pytest
from support.measuring import measured, target_of
from support.stored_runs import DATA, STORED_RUNS, own_numbers, stored

WARNINGS = {
    "gromacs/alchemy": "The true count is",
    "gromacs/slab": "The true count is",
    "gromacs/frozen-protein": "The true count is",
    "gromacs/cosine": "drives a flow that GROMACS takes out",
    "gromacs/deform-2026": "drives a flow that GROMACS takes out",
    "gromacs/heavy-shells": "a shell or site with a mass",
    "gromacs/bd-fric-sites": "gives virtual sites and shells kinetic energy",
    "gromacs/moving-lambda": "changes masses during the run",
    "hoomd/turning_switched_off": "rotation is not integrated",
    "hoomd/walls_counted_as_heat": "HOOMD counts that energy and not their freedom",
    "hoomd/walls_with_velocities": "thermo_temp leaves them out",
    "amber/belly": "The true count is",
    "amber/andersen": "ntt=2 draws new velocities every 8 steps",
}
"""Every other run must be quiet. A count of our own that differs from the engine's shows as a warning."""

NUMBERED = [run for run in STORED_RUNS if run.engine not in ("ipi", "hoomd", "namd", "charmm")]
"""The others' numbers are compared in the tests of their rules."""

TOLERANCES = {
    "gromacs": {"rtol": 1e-6},
    "amber": {"rtol": 0, "atol": 0.0052},  # mdout has two decimals.
    "openmm": {"rtol": 1e-7},
    "ase": {"rtol": 0, "atol": 0.051},  # The log has one.
    "cp2k": {"rtol": 1e-5},
    "gpumd": {"rtol": 1e-6},
    "amber/ascii": {"rtol": 1e-3},  # Its velocities have three decimals.
    "amber/new-clock": {"rtol": 1e-3},
    "amber/berendsen": {"rtol": 5e-4},  # Its velocities are rescaled after they are summed.
    "gromacs/c-rescale": {"rtol": 2e-4},  # Likewise.
    "openmm/verlet": {"rtol": 1e-5},  # The mean of two half steps keeps a little motion along constraints.
    "openmm/verlet-4fs": {"rtol": 2e-4},
}
FRAMES = {
    "gromacs/alchemy": [2, 3, 4],
    "gromacs/brownian": [2, 3, 4],
    "gromacs/double": [1, 2, 3, 4, 6],
    "amber/andersen": [0, 2, 4, 6, 8],
}
"""The frames to compare, where the engine removes drift or redraws velocities at the others."""
ASE_ROWS = {
    **dict.fromkeys(("xyz", "rigid_water", "xyz_fixed_centre", "xyz_gzip_masses", "xyz_plane"), (np.s_[:], np.s_[::3])),
    "pressure_per_atom_log": (np.s_[::2], np.s_[::5]),
}
"""ASE's files have no steps. These are the frames and the log's lines that belong together, where not all do."""
NOT_REBUILT = """gromacs/example gromacs/multiple-steps gromacs/andersen gromacs/md-vv-avek amber/example
amber/from-rest amber/no-shake amber/repartitioned amber/restart-alone openmm/andersen openmm/variable-step
openmm/middle-before-8"""
"""Half-step runs that do not store every step, or whose integrator allows no whole step to be rebuilt."""
SPARSE = [run for run in NUMBERED if str(run) in NOT_REBUILT.split()]
EXACT = [run for run in NUMBERED if run.verifies and run not in SPARSE]


def paired(run, results):
    """The frames to compare, and for each the row of the engine's numbers. Every frame must have one."""
    if run.engine == "ase":
        return ASE_ROWS.get(run.name, (np.s_[:], np.s_[:]))
    frames, rows = np.nonzero(np.abs(results.time[:, None] - own_numbers(run).times) < 1e-5)
    assert frames.tolist() == list(range(len(results.time)))
    if str(run) in FRAMES:
        return frames[FRAMES[str(run)]], rows[FRAMES[str(run)]]
    if run.engine == "gromacs":  # mdrun removes the starting drift after it has summed the first steps.
        return frames[2:], rows[2:]
    return frames, rows


def test_every_stored_run_is_listed():
    engines = {run.engine for run in STORED_RUNS}
    assert {run.folder for run in STORED_RUNS} == {path for name in engines for path in (DATA / name).glob("[a-z]*/")}


@pytest.mark.parametrize("run", STORED_RUNS, ids=str)
def test_a_run_verifies_with_only_the_warnings_that_are_due(run):
    results, warned = measured(run.folder, verify=True)
    assert results.verdicts[0].ok == run.verifies, results.verdicts[0].lines
    if str(run) in WARNINGS:
        assert WARNINGS[str(run)] in warned
    else:
        assert warned == ""


@pytest.mark.parametrize("run", NUMBERED, ids=str)
def test_the_count_is_the_engines(run):
    results, _ = measured(run.folder)
    for name, count in own_numbers(run).counts.items():
        np.testing.assert_allclose(results[name].dof, count, rtol=1e-5, err_msg=name)


@pytest.mark.parametrize("run", EXACT, ids=str)
def test_each_frame_has_the_engines_temperature(run):
    results, _ = measured(run.folder, whole_step=run.half_step, verify=True)
    frames, rows = paired(run, results)
    tolerance = TOLERANCES.get(str(run), TOLERANCES[run.engine])
    for name, temperatures in own_numbers(run).temperatures.items():
        np.testing.assert_allclose(results[name].temperature[frames], temperatures[rows], err_msg=name, **tolerance)
    assert results.verdicts[0].ok


@pytest.mark.parametrize("run", SPARSE, ids=str)
def test_half_steps_are_near_the_engines_temperature(run):
    """Their mean is up to 12% high in AMBER, for a small peptide at 4 fs."""
    results, _ = measured(run.folder)
    frames, rows = paired(run, results)
    ratios = results["thermo_temp"].temperature[frames] / own_numbers(run).temperatures["thermo_temp"][rows]
    assert 0.98 < ratios.mean() < (1.13 if run.engine == "amber" else 1.02)


@pytest.mark.parametrize(
    ("engine", "name", "target"),
    [
        ("gromacs", "every-step", 300),
        ("gromacs", "sd", 300),
        ("gromacs", "bd-fric", 300),
        ("gromacs", "constant-energy", None),
        ("amber", "bussi", 300),
        ("amber", "andersen", 300),
        ("amber", "middle-scheme", 300),
        ("amber", "drift-kept", None),
        ("openmm", "nose-hoover", 300),
        ("openmm", "drudes-as-atoms", 30),
        ("openmm", "compound", None),
        ("openmm", "verlet", None),
        ("ase", "example", 400),
        ("ase", "verlet", None),
        ("cp2k", "dcd", 120),
        ("cp2k", "langevin", 120),
        ("cp2k", "cluster", None),
        ("ipi", "beads", 300),
        ("ipi", "constant_energy", None),
        ("gpumd", "plain", 250),
        ("gpumd", "second_method", 350),
        ("gpumd", "wall", None),
    ],
)
def test_the_check_knows_the_thermostats_target(engine, name, target):
    """As the run's input set it. There is none at constant energy, or where it changes."""
    assert target_of(stored(engine, name).folder) == pytest.approx(target)
