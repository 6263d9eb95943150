"""OpenMM's own files, against what OpenMM reported in the same runs."""

import gzip
import json
import re
import shutil
import warnings

import h5py
import numpy as np
import pytest
from support.trajectory_files import DATA, dcd_bytes, noise

import mpitemp
from mpitemp.engines.openmm.integrator import read_integrator
from mpitemp.engines.openmm.log import read_logs
from mpitemp.engines.openmm.system import read_system
from mpitemp.engines.registry import runs_in
from mpitemp.errors import MpitempError, MpitempNote

RUNS = DATA / "openmm"
EXAMPLE = RUNS / "example"


def reported(run):
    return dict(zip(("step", "time", "energy", "temperature"), np.loadtxt(RUNS / run / "md.csv", delimiter=",").T))  # noqa: B905


def measured(trajectory, **options):
    """The results, and the warnings other than notes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = mpitemp.run(trajectory, **options)
    said = [str(each.message) for each in caught if each.category is mpitemp.MpitempWarning]
    return results, [each for each in said if not each.startswith("masses are guessed")]


def verdict_on(trajectory, **options):
    (verdict,) = mpitemp.run(trajectory, verify=True, **options).verdicts
    return verdict.ok, " ".join(verdict.lines)


def copy(run, folder, *without):
    return shutil.copytree(RUNS / run, folder, ignore=shutil.ignore_patterns(*without), dirs_exist_ok=True)


def edit(path, pattern, new, count=1):
    text, made = re.subn(pattern, new, path.read_text(), count=count, flags=re.S)
    assert made
    path.write_text(text)


@pytest.mark.parametrize("run", ["example", "drude", "frozen"])
def test_a_folder_gives_the_reported_temperature(run):
    results, said = measured(RUNS / run, verify=True)
    np.testing.assert_allclose(results["thermo_temp"].temperature, reported(run)["temperature"], rtol=2e-7)
    assert results.verdicts[0].ok
    assert "matches" in results.verdicts[0].lines[0]
    assert said == []


@pytest.mark.parametrize("run", ["example", "drude", "frozen"])
def test_a_system_alone_brings_the_count_and_no_column(run):
    results, said = measured(RUNS / run / "md.h5", top=RUNS / run / "system.xml")
    assert list(results) == ["thermo_temp"]
    np.testing.assert_allclose(results["thermo_temp"].temperature, reported(run)["temperature"], rtol=2e-7)
    assert said == []


def test_the_dipoles_have_a_temperature_of_their_own():
    dipoles = mpitemp.run(RUNS / "drude")["thermo_temp_drude"].temperature
    np.testing.assert_allclose(dipoles, np.loadtxt(RUNS / "drude" / "dipoles.txt"), rtol=2e-6)


def test_a_group_counts_drudes_as_the_run_does():
    results, said = measured(RUNS / "drude", groups={"water": "resname HOH"})
    np.testing.assert_allclose(results["water"].temperature, reported("drude")["temperature"], rtol=2e-7)
    assert said == []


def test_a_profile_takes_each_drude_pair_as_one_atom():
    found = mpitemp.profile(RUNS / "drude", along="z", bins=1, flow="none")
    logged = np.loadtxt(RUNS / "drude" / "md.csv", delimiter=",", usecols=-1)
    assert found.dof == pytest.approx([8 * 6])
    assert found.temperature == pytest.approx([logged.mean() * (8 * 6 - 3) / (8 * 6)], rel=1e-5)


def test_drudes_are_atoms_under_another_integrator():
    files = [RUNS / "drude" / "system.xml", EXAMPLE / "integrator.xml"]
    assert mpitemp.run(RUNS / "drude" / "md.h5", replay=files)["thermo_temp"].dof[0] == 8 * (4 * 3 - 3) - 3


def test_half_steps_verify_by_the_count_and_are_pointed_out():
    with pytest.warns(MpitempNote, match="half a step before"):
        ok, lines = verdict_on(RUNS / "verlet")
    assert ok
    assert "its 45 degrees of freedom exactly" in lines


def test_verlet_is_rebuilt_from_the_next_frame():
    results = mpitemp.run(RUNS / "verlet", whole_step=True, verify=True)
    assert results.frame.tolist() == list(range(11))
    np.testing.assert_allclose(results["thermo_temp"].temperature, reported("verlet")["temperature"][:-1], rtol=1e-4)
    assert results.verdicts[0].ok


def test_collisions_between_steps_forbid_rebuilding(tmp_path):
    edit(copy("verlet", tmp_path) / "system.xml", "</Forces>", '<Force type="AndersenThermostat"/></Forces>')
    with pytest.raises(MpitempError, match="cannot be rebuilt"):
        mpitemp.run(tmp_path, whole_step=True)


@pytest.mark.parametrize(
    ("run", "without"), [("example", ()), ("example", ("md.csv",)), ("example", ("integrator.xml",)), ("verlet", ())]
)
@pytest.mark.parametrize(
    ("pattern", "new", "count", "cause"),
    [
        (r'mass="1\.00\d*"', 'mass="1.5"', 0, "masses"),
        ("<Constraint [^>]*>", "", 1, "constraints"),
        ('type="CMMotionRemover"', 'type="Other"', 1, "degrees of freedom here"),
    ],
)
def test_a_wrong_system_fails(tmp_path, run, without, pattern, new, count, cause):
    edit(copy(run, tmp_path, *without) / "system.xml", pattern, new, count)
    ok, lines = verdict_on(tmp_path)
    assert not ok
    assert cause in lines


def test_a_state_is_one_frame_named_by_the_pdb_beside_it(tmp_path):
    (copy("example", tmp_path, "md.h5") / "md.dcd").write_bytes(dcd_bytes(30 + noise(3, 45), magic="CORD"))
    with pytest.warns(MpitempNote, match=r"md.dcd .*\n.*only a saved state"):
        results = mpitemp.run(tmp_path, verify=True, groups={"water": "resname HOH"})
    assert results.verdicts[0].ok
    assert results.step.tolist() == [reported("example")["step"][-1]]
    assert results["thermo_temp"].temperature[0] == pytest.approx(reported("example")["temperature"][-1], rel=1e-12)
    assert results["water"].count[0] == 24


def pdbx_of(pdb):
    titles = "group_PDB type_symbol label_atom_id label_comp_id label_asym_id label_seq_id pdbx_PDB_model_num"
    atoms = [line for line in pdb.read_text().splitlines() if line.startswith(("ATOM", "HETATM"))]
    rows = [
        f"ATOM {at[76:78]} {at[12:16]} {at[17:20]} {at[21]} {at[22:26]} {model}" for model in (1, 2) for at in atoms
    ]
    head = ["data_cell", "# Created with OpenMM 8.6.1", "loop_", *(f"_atom_site.{title}" for title in titles.split())]
    return "\n".join([*head, *rows, ""])


def test_a_pdbx_file_gives_names(tmp_path):
    (copy("example", tmp_path, "md.h5", "top.pdb") / "top.cif").write_text(pdbx_of(EXAMPLE / "top.pdb"))
    results = mpitemp.run(tmp_path, groups={"water": "resname HOH", "oxygen": "name O"})
    assert (results["water"].count[0], results["oxygen"].count[0]) == (24, 9)


@pytest.mark.parametrize("top", [None, "top.pdb", "top.cif"])
def test_residues_whose_numbers_begin_again(tmp_path, top):
    """The peptide's residues and the waters are both numbered from 3."""
    lines = [line for line in (EXAMPLE / "top.pdb").read_text().splitlines() if line.startswith(("ATOM", "HETATM"))]
    copy("example", tmp_path)
    with h5py.File(tmp_path / "md.h5", "r+") as file:
        described, wanted = json.loads(file.pop("topology")[0]), 0
        residues = [residue for chain in described["chains"] for residue in chain["residues"]]
        for wet in (False, True):
            for number, residue in enumerate((each for each in residues if (each["name"] == "HOH") == wet), 3):
                residue["resSeq"] = number
                wanted += len(residue["atoms"]) * (number in (3, 4))
                for row in (atom["index"] for atom in residue["atoms"]):
                    lines[row] = f"{lines[row][:22]}{number:4}{lines[row][26:]}"
        file["topology"] = np.array([json.dumps(described).encode()])
    (tmp_path / "top.pdb").write_text("\n".join([*lines, ""]))
    (tmp_path / "top.cif").write_text(pdbx_of(tmp_path / "top.pdb"))
    groups = {"water": "byres resname HOH", "plain": "resid 3-4", "full": "byres resid 3-4"}
    results = measured(tmp_path / "md.h5", replay=tmp_path / "system.xml", top=top and tmp_path / top, groups=groups)[0]
    assert [results[name].count[0] for name in groups] == [24, wanted, wanted]


def test_a_topology_with_masses_only_names_a_systems_atoms(tmp_path):
    rows = [f"{n:8d} A    {n:<4d} RES  X    X    0.000000  1.0000  0" for n in range(1, 46)]
    (tmp_path / "a.psf").write_text("\n".join(["PSF", "", "1 !NTITLE", " REMARKS", "", "45 !NATOM", *rows, "", ""]))
    assert verdict_on(EXAMPLE, top=tmp_path / "a.psf")[0]
    copy("example", tmp_path, "system.xml")
    assert [run.top for run in runs_in(tmp_path)] == [tmp_path / "a.psf"]


def test_runs_with_any_names_are_paired_by_what_they_hold(tmp_path):
    for run, names in {"example": "abc", "frozen": "fed", "drude": "hgi"}.items():
        for name, file in zip(names, ("md.h5", "system.xml", "md.csv"), strict=True):
            shutil.copy(RUNS / run / file, tmp_path / name)
    found = ["".join(path.name for path in (*run.trajectory, *run.replay)) for run in runs_in(tmp_path)]
    assert found == ["abc", "fed", "hgi"]


def test_systems_that_count_differently_are_not_chosen_between(tmp_path):
    shutil.copy(EXAMPLE / "system.xml", copy("example", tmp_path) / "restrained.xml")
    assert verdict_on(tmp_path)[0]
    edit(tmp_path / "restrained.xml", "<Constraint [^>]*>", "")
    with pytest.raises(MpitempError, match="holds 2 runs"):
        mpitemp.run(tmp_path)


def without(path, *datasets):
    with h5py.File(path, "r+") as file:
        for name in datasets:
            del file[name]


@pytest.mark.parametrize(("stores_energies", "source"), [(True, "md.h5"), (False, "md.csv")])
def test_a_log_of_steps_alone(tmp_path, stores_energies, source):
    columns = reported("example")
    rows = "".join(f"{step:.0f},{value}\n" for step, value in zip(columns["step"], columns["temperature"], strict=True))
    (copy("example", tmp_path) / "md.csv").write_text(f'#"Step","Temperature (K)"\n{rows}')
    without(tmp_path / "md.h5", *(() if stores_energies else ("kineticEnergy", "temperature")))
    ok, lines = verdict_on(tmp_path)
    assert ok
    assert f"{source} at 12 steps" in lines


@pytest.mark.parametrize("separator", [",", "\t", " ", ", ", ":", " | "])
@pytest.mark.parametrize(("newline", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-8-sig"), ("\r\n", "utf-16")])
def test_a_jobs_output(tmp_path, separator, newline, encoding):
    first = ['#"Progress (%)"', '"Step"', '"Temperature (K)"', '"Time Remaining"']
    second = ['#"Step"', '"Potential Energy (kJ/mole)"', '"Total Energy (kJ/mole)"']
    lines = [["Minimising"], first, ["1.0%", "10", "301.5", "--"], ["2.0%", "20", "302.5", "1:02:03"], ["Restarting"]]
    lines += [second, ["30", "-5.0", "2.5"], ["40", "-5.0", "2"]]
    (tmp_path / "out").write_text("\n".join(map(separator.join, lines)), encoding, newline=newline)
    table = read_logs([tmp_path / "out"])
    expected = {"step": [10, 20, 30], "temperature": [301.5, 302.5, np.nan], "energy": [np.nan, np.nan, 7.5]}
    np.testing.assert_equal(table, expected)


def test_of_rows_that_a_restart_repeats_the_last_counts(tmp_path):
    header, *rows = (EXAMPLE / "md.csv").read_text().splitlines(keepends=True)
    lost = [",".join([*row.split(",")[:2], "1.0", "2.0\n"]) for row in rows[5:8]]
    (copy("example", tmp_path) / "md.csv").write_text("".join([header, *rows[:5], *lost, *rows[5:]]))
    assert verdict_on(tmp_path)[0]


@pytest.mark.parametrize(
    ("tags", "version", "shifted"),
    [
        (['type="LangevinIntegrator"'], "8.1.2", True),
        (['type="LangevinIntegrator"'], "8.10", False),
        (['type="LangevinIntegrator"'], "", None),
        (['type="CustomIntegrator" kineticEnergyExpression="m*v*v/2"'], "8.2", False),
        (['type="CustomIntegrator" kineticEnergyExpression="m*v1*v1/2; v1=v+0.5*dt*f/m"'], "8.2", None),
        (['type="CompoundIntegrator"', 'type="VerletIntegrator"', 'type="LangevinMiddleIntegrator"'], "8.2", None),
    ],
)
def test_which_integrators_shift_velocities(tmp_path, tags, version, shifted):
    opening = "".join(f'<Integrator stepSize=".002" {tag}>' for tag in tags)
    (tmp_path / "i.xml").write_text(opening + "</Integrator>" * len(tags))
    assert read_integrator(tmp_path / "i.xml", version).shifted is shifted


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gzip"])
def test_forces_are_found_wherever_a_block_ends(tmp_path, encoding):
    text = (RUNS / "drude" / "system.xml").read_text()
    filler = '<Force type="Custom"><Particles>' + '<Particle mass="7" p="0" p1="1"/>' * 6000 + "</Particles></Force>"
    for kind in ("DrudeForce", "CMMotionRemover"):
        at = text.rindex("<Force ", 0, text.index(f'type="{kind}"'))
        for before_the_end in (0, 3, 20):
            padding = " " * (-(at + len(filler) + before_the_end + 3 * (encoding == "utf-8-sig")) % 2**16)
            whole, path = text[:at] + filler + padding + text[at:], tmp_path / f"{kind}{before_the_end}"
            path.write_bytes(gzip.compress(whole.encode()) if encoding == "gzip" else whole.encode(encoding))
            system = read_system(path)
            assert system.removes_drift
            assert len(system.masses) == 40
            assert system.drudes.tolist() == [[5 * n, 5 * n + 4] for n in range(8)]


def test_frozen_atoms_are_told_from_sites_and_comments_from_forces(tmp_path):
    edit(copy("frozen", tmp_path) / "system.xml", "</Forces>", '<!-- <Force type="CMMotionRemover"/> --></Forces>')
    system = read_system(tmp_path / "system.xml")
    assert np.flatnonzero(system.frozen).tolist() == [0, 1, 2, 4, 5, 6]
    assert not system.removes_drift


@pytest.mark.parametrize("name", ["system.xml", "integrator.xml", "state.xml"])
def test_a_document_type_is_refused(tmp_path, name):
    edit(copy("example", tmp_path, "md.h5") / name, r"\?>", '?><!DOCTYPE a [<!ENTITY e SYSTEM "md.csv">]>')
    with pytest.raises(MpitempError, match=f"{name} declares a document type"):
        mpitemp.run(tmp_path / "state.xml", replay=[tmp_path / "system.xml", tmp_path / "integrator.xml"])


@pytest.mark.parametrize(
    ("run", "options", "expected"),
    [
        ("example", {"constraints": "h-bonds"}, "kinetic energy.*check the masses.*atomSubset"),
        ("verlet", {"constraints": "none"}, "69 degrees of freedom here, 45 there"),
        ("verlet", {"constraints": "water"}, None),
        ("drude", {"constraints": "water"}, None),
    ],
)
def test_an_hdf5_file_checks_guessed_masses_and_given_constraints(run, options, expected):
    _, said = measured(RUNS / run / "md.h5", guess_masses=True, **options)
    assert [bool(re.search(expected, each, re.S)) for each in said] == ([True] if expected else [])


def test_the_energy_of_a_whole_system_is_not_held_against_a_subset(tmp_path):
    with h5py.File(copy("example", tmp_path) / "md.h5", "r+") as file:
        velocities = file["velocities"][:, :21]
    without(tmp_path / "md.h5", "velocities", "coordinates", "topology")
    with h5py.File(tmp_path / "md.h5", "r+") as file:
        file["velocities"] = velocities
    assert measured(tmp_path / "md.h5", mass=12)[1] == []
    with pytest.warns(MpitempNote, match="21 of the 45 particles.*atomSubset"), pytest.raises(MpitempError):
        mpitemp.run(tmp_path)
