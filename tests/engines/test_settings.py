"""What GROMACS, AMBER, OpenMM and ASE may switch on, and the doubts that follow where it is not known to be safe."""

import json
import re
import struct
import warnings

import pytest
from support.measuring import edit, measured
from support.stored_runs import copy_of, own_numbers, stored

import mpitemp
from mpitemp.engines import registry
from mpitemp.engines.amber.namelists import Entry, entries_in
from mpitemp.errors import collecting_doubts
from mpitemp.readers.tpr.file import read_tpr


def doubts_of(trajectory, *replay):
    """The doubts that a run's own files raise, before any comparison can clear them."""
    with collecting_doubts() as doubts, warnings.catch_warnings(action="ignore"):
        registry.describe(registry.Flags(), [trajectory], replay)
    return doubts


def line_of(path, words):
    return next(number for number, line in enumerate(path.read_text().split("\n"), 1) if words in line)


def swap(path, old, new):
    """Replaces these bytes in a file, where they must occur."""
    data = path.read_bytes()
    assert old in data
    path.write_bytes(data.replace(old, new))


def gromacs_doubts(folder):
    return doubts_of(folder / "md.trr", folder / "md.tpr")


@pytest.mark.parametrize("name", ["md-vv", "md-vv-2026", "swapping-2026"])
def test_an_unknown_module_of_mdrun_is_named(tmp_path, name):
    copy_of(stored("gromacs", name), tmp_path)
    assert gromacs_doubts(tmp_path) == []
    swap(tmp_path / "md.tpr", b"electric-field", b"magnetic-field")
    (doubt,) = gromacs_doubts(tmp_path)
    assert doubt.problem == f"magnetic-field ({tmp_path / 'md.tpr'}) is not known."
    assert doubt.cleared_by == "temperature"


def test_an_unknown_module_that_is_switched_off_is_no_doubt(tmp_path):
    copy_of(stored("gromacs", "md-vv"), tmp_path)
    swap(tmp_path / "md.tpr", b"qmmm-cp2k", b"qmmm-orca")
    assert gromacs_doubts(tmp_path) == []


def test_a_tpr_from_a_branch_of_gromacs_is_a_doubt(tmp_path):
    copy_of(stored("gromacs", "md-vv"), tmp_path)
    swap(tmp_path / "md.tpr", b"release", b"constph")
    (doubt,) = gromacs_doubts(tmp_path)
    assert "from a branch of GROMACS, 'constph'" in doubt.problem


def as_format_139(data, nstvout):
    """A TPR of 2026 with its intervals of output moved into the modules' tree, as GROMACS's source has them next."""

    def text(word):
        return struct.pack(">q", len(word)) + word

    times = data.rindex(struct.pack(">dd", 0, 0.002))
    # nstcalcenergy comes 15 values before the times, the six other intervals just before, and XTC's precision after.
    kept = data[: times - 64] + data[times - 60 : times - 24] + data[times : times + 16] + data[times + 20 :]
    tree = kept.index(text(b"applied-forces"))
    (sections,) = struct.unpack(">i", kept[tree - 4 : tree])
    output = (
        text(b"output-control") + b"O" + struct.pack(">i", 1) + text(b"nstvout") + b"i" + struct.pack(">i", nstvout)
    )
    moved = kept[: tree - 4] + struct.pack(">i", sections + 1) + output + kept[tree:]
    return moved.replace(struct.pack(">ii", 4, 138), struct.pack(">ii", 4, 139), 1)


def test_a_newer_tpr_is_read_with_a_doubt(tmp_path):
    run = stored("gromacs", "md-vv-2026")
    path = copy_of(run, tmp_path) / "md.tpr"
    path.write_bytes(as_format_139(path.read_bytes(), nstvout=7))
    parameters = read_tpr(path).parameters
    assert (parameters.nstvout, parameters.dt) == (7, 0.002)
    assert parameters.nrdf.sum() == pytest.approx(own_numbers(run).counts["thermo_temp"], rel=1e-5)
    (doubt,) = gromacs_doubts(tmp_path)
    assert "newer than 2026 (format 139)" in doubt.problem


def test_a_newer_tpr_of_another_layout_is_left_to_mdanalysis_with_a_doubt(tmp_path):
    path = copy_of(stored("gromacs", "md-vv-2026"), tmp_path) / "md.tpr"
    path.write_bytes(path.read_bytes().replace(struct.pack(">ii", 4, 138), struct.pack(">ii", 4, 150), 1))
    assert read_tpr(path) is None
    assert "format 150" in gromacs_doubts(tmp_path)[0].problem


def test_namelists_as_people_write_them():
    echo = (
        "banner\n Here is the input file:\nR&D, x=1\n &CNTRL NTT = 3, ! ntc=1\n  mask='@H= & a/b=2', w(2)=1.5 /\n"
        "DISANG=a/b\n $wt type='END' $end\n"
    )
    assert list(entries_in(echo)) == [
        Entry("cntrl", "", "", 4),
        Entry("cntrl", "ntt", "3", 4),
        Entry("cntrl", "mask", "'@H= & a/b=2'", 5),
        Entry("cntrl", "w", "1.5", 5),
        Entry("wt", "", "", 7),
        Entry("wt", "type", "'END'", 7),
    ]


def amber_doubts(folder):
    return doubts_of(folder / "prod.vel", folder / "prod.out")


@pytest.mark.parametrize(
    ("added", "named", "words", "cleared_by"),
    [
        (" imelt=0,", "imelt=0", "is not known", "temperature"),
        (" ipimd=1,", "ipimd=1", "makes the atoms beads", "temperature"),
        (" ionstepvelocities = 1,", "ionstepvelocities=1", "stores whole-step", "energy"),
        (" ivcap=5,", "ivcap=5", "leaves the waters", "temperature"),
        (" ischeme=2,", "ischeme=2", "is not known", "temperature"),
        (" &melt a=1, b=2", "&melt", "is not known", "temperature"),
        (" &qmmm vsolv=2", "vsolv=2", "changes which molecules", "temperature"),
    ],
)
def test_a_setting_of_amber_is_named_with_its_line(tmp_path, added, named, words, cleared_by):
    mdout = copy_of(stored("amber", "bussi"), tmp_path) / "prod.out"
    edit(mdout, r"(?m)^/ *$", f"{added}\n/")
    (doubt,) = amber_doubts(tmp_path)
    assert doubt.problem.startswith(f"{named} ({mdout}, line {line_of(mdout, added)}) {words}")
    assert doubt.cleared_by == cleared_by


def test_harmless_settings_of_amber_and_switches_that_are_off_are_no_doubt(tmp_path):
    mdout = copy_of(stored("amber", "bussi"), tmp_path) / "prod.out"
    edit(mdout, r"(?m)^/ *$", " icfe=0, temp0les=-1.0, iwrap=1, igamd=3, sigma0P=6.0\n/\n &ewald skinnb=3 /")
    assert amber_doubts(tmp_path) == []


def test_a_method_that_only_the_printed_settings_show_is_a_doubt(tmp_path):
    mdout = copy_of(stored("amber", "bussi"), tmp_path) / "prod.out"
    edit(mdout, "Potential function:", "     icfe    =       1\nPotential function:")
    (doubt,) = amber_doubts(tmp_path)
    assert doubt.problem.startswith(f"icfe=1 ({mdout}) mixes two states")


def test_a_family_of_a_prmtops_sections_is_named_once(tmp_path):
    prmtop = copy_of(stored("amber", "bussi"), tmp_path) / "system.prmtop"
    prmtop.write_text(prmtop.read_text() + "".join(f"%FLAG LES_{name}\n%FORMAT(10I8)\n       1\n" for name in "AB"))
    (doubt,) = amber_doubts(tmp_path)
    assert doubt.problem.startswith(f"LES_A ({prmtop}, line {line_of(prmtop, 'LES_A')}) is for locally enhanced")


def test_unshaken_quantum_atoms_have_their_freedom():
    """The cap has six atoms, and all three of its hydrogens are quantum ones. The last cap's four are shaken."""
    run = stored("amber", "quantum-unshaken")
    results, _ = measured(run.folder, local_dof=True)
    assert results["thermo_temp"].dof[0] == pytest.approx(own_numbers(run).counts["thermo_temp"])
    caps, _ = measured(run.folder, groups={"first": "resname ACE", "last": "resname NME"}, extra_dof=0)
    assert (caps["first"].dof[0], caps["last"].dof[0]) == (18, 18 - 4)


@pytest.mark.parametrize("local_dof", [False, True])
def test_a_count_that_the_files_do_not_explain_is_not_called_untrue(tmp_path, local_dof):
    mdout = copy_of(stored("amber", "quantum-unshaken"), tmp_path) / "prod.out"
    edit(mdout, r"qmshake( *= *)0", r"qmshake\g<1>1")
    _, warned = measured(tmp_path, local_dof=local_dof)
    assert "AMBER counts 80 degrees of freedom for thermo_temp, but the run's files explain 76" in warned
    assert "true" not in warned


def test_a_profile_has_the_doubt_of_an_unexplained_count(tmp_path):
    mdout = copy_of(stored("amber", "quantum-unshaken"), tmp_path) / "prod.out"
    edit(mdout, r"qmshake( *= *)0", r"qmshake\g<1>1")
    with pytest.warns(mpitemp.MpitempWarning, match="do not show which is right"):
        mpitemp.profile(tmp_path, by="resname")


@pytest.mark.parametrize(
    ("file", "old", "new", "named", "cleared_by"),
    [
        ("system.xml", 'type="NonbondedForce"', 'type="MeltForce"', "MeltForce", "temperature"),
        ("integrator.xml", 'type="CustomIntegrator"', 'type="MeltIntegrator"', "MeltIntegrator", "temperature"),
        ("integrator.xml", 'randomSeed="', 'massScale="', "massScale", "temperature"),
        ("integrator.xml", '"m*v*v/2"', '"m*v*v"', "kineticEnergyExpression", "energy"),
        ("integrator.xml", 'randomSeed="0"', 'hasSubsystemThermostats="1"', "hasSubsystemThermostats", "energy"),
    ],
)
def test_a_setting_of_openmm_is_named_with_its_line(tmp_path, file, old, new, named, cleared_by):
    path = copy_of(stored("openmm", "multiple-steps"), tmp_path) / file
    edit(path, re.escape(old), new)
    (doubt,) = doubts_of(tmp_path / "md.h5", tmp_path / "system.xml", tmp_path / "integrator.xml")
    assert doubt.problem.startswith(f"{named} ({path}, line {line_of(path, new)}) ")
    assert doubt.cleared_by == cleared_by


def test_a_log_of_merged_drude_pairs_is_no_doubt():
    folder = stored("openmm", "drude").folder
    assert doubts_of(folder / "md.h5", folder / "system.xml", folder / "md.csv") == []


def test_a_log_that_counts_drude_particles_is_blamed_on_its_count(tmp_path):
    copy_of(stored("openmm", "drudes-as-atoms"), tmp_path, "md.h5", "system.xml", "md.csv")
    results, warned = measured(tmp_path, verify=True)
    assert "counts the degrees of freedom of the Drude particles" in warned
    assert "md.csv's count" in " ".join(results.verdicts[0].lines)


def test_only_an_openmm_before_8_may_read_high_under_langevin_middle(tmp_path):
    copy_of(stored("openmm", "middle-before-8"), tmp_path)
    assert mpitemp.verify(tmp_path).ok
    edit(tmp_path / "system.xml", 'openmmVersion="7.7"', 'openmmVersion="8.0"')
    assert not mpitemp.verify(tmp_path).ok


@pytest.mark.parametrize(
    ("old", "new", "named", "words"),
    [
        ("FixedLine", "FixedMode", "the constraint FixedMode", "holds one degree of freedom"),
        ("FixedLine", "FixedRail", "the constraint FixedRail", "is not known"),
        ('"Langevin"', '"Langevim"', "the class Langevim", "is not known"),
    ],
)
def test_a_class_of_ase_is_named(tmp_path, old, new, named, words):
    path = copy_of(stored("ase", "example"), tmp_path) / "md.traj"
    swap(path, old.encode(), new.encode())
    (doubt,) = doubts_of(path)
    assert doubt.problem.startswith(f"{named} ({path}) {words}")


def test_the_momenta_that_an_optimiser_leaves_are_a_doubt_that_nothing_clears(tmp_path):
    path = copy_of(stored("ase", "verlet"), tmp_path) / "md.traj"
    old = json.dumps({"md-type": "VelocityVerlet"})[1:-1]
    swap(path, old.encode(), json.dumps({"optimizer": "BFGS"})[1:-1].ljust(len(old)).encode())
    (doubt,) = doubts_of(path)
    assert ("BFGS" in doubt.problem, doubt.cleared_by) == (True, "nothing")
