"""Residues' own numbers, chains and default groups, against what gmx select and gmx make_ndx gave."""

import re
import shutil
import warnings

import numpy as np
import pytest
from data.residues.make import SELECTIONS
from support.measuring import measured
from support.stored_runs import DATA, stored

import mpitemp
from mpitemp.engines.registry import load_topology
from mpitemp.model.topology import Topology
from mpitemp.topology.default_groups import default_groups
from mpitemp.topology.residues import chains_of, residues_of
from mpitemp.topology.selections import select

HERE = DATA / "residues"
TRR, TPR, GRO = HERE / "md.trr", HERE / "md.tpr", HERE / "md.gro"
SMALL = ["NA:104", "CL:105", *(f"SOL:{number}" for number in range(106, 111))]
CHAIN_B = ("ALA:101", "SER:101A", "ALA:102")


def groups_in(path):
    """An index file's groups, as the rows of their atoms."""
    parts = re.findall(r"\[ (\S+) \]([^\[]*)", path.read_text())
    return {name: [int(number) - 1 for number in numbers.split()] for name, numbers in parts}


def rows(topology, text):
    return np.flatnonzero(select(topology, text)).tolist()


def warned_by(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return "\n".join(str(each.message) for each in caught if each.category is mpitemp.MpitempWarning)


def pdb_of(path, residues):
    """A topology with an atom CA for each of these residues, written as "ALA A  25 "."""
    lines = (
        f"ATOM  {row:5}  CA  {each}   {row:8.3f}{0:8.3f}{0:8.3f}  1.00  0.00\n" for row, each in enumerate(residues, 1)
    )
    path.write_text("".join(lines))
    return load_topology(path)


@pytest.mark.parametrize("path", [TPR, GRO], ids=["tpr", "gro"])
def test_resnr_selects_what_gmx_select_does(path):
    topology = load_topology(path)
    for text, expected in zip(SELECTIONS, groups_in(HERE / "selected.ndx").values(), strict=True):
        assert rows(topology, text) == expected, text
        assert rows(topology, f"same residue as ({text})") == expected, text


@pytest.mark.parametrize("path", [TPR, GRO], ids=["tpr", "gro"])
def test_the_default_groups_are_those_of_gmx_make_ndx(path):
    ours = default_groups(load_topology(path).blocks)
    assert {name: np.flatnonzero(mask()).tolist() for name, mask in ours.items()} == {
        name: sorted(atoms) for name, atoms in groups_in(HERE / "index.ndx").items()
    }


def test_default_groups_can_be_named_wherever_an_index_files_can():
    sizes = {name: len(atoms) for name, atoms in groups_in(HERE / "index.ndx").items()}
    assert measured(TRR, top=TPR, computes="T LIG temp", local_dof=True)[0]["T"].count[0] == sizes["LIG"]
    for files in ({"top": TPR}, {"top": GRO, "guess_masses": True, "constraints": "water"}):
        results, _ = measured(
            TRR, groups={"bb": "Backbone and resnr 25 26", "ca": "C-alpha and same residue as Backbone"}, **files
        )
        assert (results["bb"].count[0], results["ca"].count[0]) == (6, sizes["C-alpha"])
        with warnings.catch_warnings(action="ignore"):
            assert mpitemp.profile(TRR, by="resname", within="Water", **files).count.sum() == sizes["Water"]


def test_a_group_may_follow_any_of_mdanalysiss_keywords():
    topology = load_topology(TPR)
    with warnings.catch_warnings(action="ignore"):
        assert rows(topology, "around 1.2 C-alpha") == rows(topology, "around 1.2 name CA") != []
    assert rows(topology, "byres group C-alpha") == rows(topology, "protein")
    assert rows(topology, "prop mass > 30 and Ion") == rows(topology, "resname CL")


def test_an_index_files_group_wins_over_a_default_one(tmp_path):
    (tmp_path / "own.ndx").write_text("[ Backbone ]\n1 2 3 4\n")
    assert measured(TRR, replay=[TPR, tmp_path / "own.ndx"], computes="T Backbone temp")[0]["T"].count[0] == 4


def test_a_residue_that_gromacs_does_not_know_as_protein_is_named():
    names, resnames = np.array(["N", "CA", "C"] * 2), np.repeat(["ALA", "SEP"], 3)
    topology = Topology.listing("a file", 6, names=names, resnames=resnames)
    with pytest.warns(mpitemp.MpitempWarning, match="do not know SEP as protein"):
        assert rows(topology, "Protein") == [0, 1, 2]


def test_a_profile_by_residue_has_the_runs_own_names_in_order():
    profile = mpitemp.profile(TRR, top=TPR, by="residue")
    chain_a = ["A:ALA:25", "A:SER:26", "A:ALA:27"]
    copies = [f"{chain}:{residue}" for chain in ("B", "B(2)") for residue in CHAIN_B]
    assert list(profile.label) == [*chain_a, *copies, "methane:LIG:103", *SMALL]
    results, _ = measured(TRR, top=TPR, groups={"serine": "resnr 26"}, local_dof=True)
    assert profile.temperature[1] == pytest.approx(results["serine"].temperature.mean())
    x = [float(line[20:28]) for line in GRO.read_text().splitlines() if line.startswith("   26SER")]
    assert profile.points[1, 0] == pytest.approx(np.mean(x), abs=2e-3)


def test_a_profile_by_chain_tells_copies_apart_and_pools_small_molecules():
    profile = mpitemp.profile(TRR, top=TPR, by="chain")
    assert list(profile.label) == ["A", "B", "B(2)", "methane", "NA", "CL", "SOL"]
    assert profile.count.tolist() == [34, 34, 34, 1, 1, 1, 15]


def test_residues_are_numbered_in_extended_xyz(tmp_path):
    mpitemp.profile(TRR, top=TPR, by="residue", within="Protein", output=tmp_path / "hot.xyz")
    _, comment, *lines = (tmp_path / "hot.xyz").read_text().splitlines()
    assert "residue_number:I:1" in comment
    assert [int(line.split()[-1]) for line in lines] == list(range(1, 10))


def test_a_gro_file_has_residues_but_no_chains():
    labels = residues_of(load_topology(GRO)).labels
    assert labels[3:9] == ["ALA:101", "SER:101", "ALA:102", "ALA:101(2)", "SER:101(2)", "ALA:102(2)"]
    with pytest.raises(mpitemp.MpitempError, match="names its chains"), warnings.catch_warnings(action="ignore"):
        mpitemp.profile(TRR, top=GRO, guess_masses=True, by="chain")


def test_a_pdb_files_chains(tmp_path):
    """Chain A goes on with its ligand and waters, and then its letter is used again."""
    written = ["ALA A  -1 ", "GLY A   0 ", "GLY A   0A", "ALA B   1 ", "LIG A   1 ", "HOH A   1 ", "HOH A   2 "]
    topology = pdb_of(tmp_path / "a.pdb", [*written, "HOH A   1 ", "ALA A  -1 "])
    chains = chains_of(topology)
    assert (chains.labels, chains.cells.tolist()) == (["A", "B", "A(2)"], [0, 0, 0, 1, 0, 0, 0, 0, 2])
    assert residues_of(topology).labels[:4] == ["A:ALA:-1", "A:GLY:0", "A:GLY:0A", "B:ALA:1"]
    assert rows(topology, "resnr -1 to 0") == rows(topology, "resnr 0 -1") == [0, 1, 2, 8]


def test_a_psf_files_segments_are_its_chains(tmp_path):
    residues = ["PROA 7 ALA", "PROA 7A GLY", "PROB 7 ALA", "SOLV 1 TIP3"]
    atoms = "".join(f"{row:8} {each} CA CT 0.000 12.011 0\n" for row, each in enumerate(residues, 1))
    (tmp_path / "a.psf").write_text(f"PSF\n\n       4 !NATOM\n{atoms}\n       0 !NBOND\n")
    topology = load_topology(tmp_path / "a.psf")
    assert residues_of(topology).labels == ["PROA:ALA:7", "PROA:GLY:7A", "PROB:ALA:7", "SOLV:TIP3:1"]
    assert rows(topology, "resnr 7") == [0, 1, 2]


def test_a_prmtops_chains_are_its_molecules_unless_it_names_them(tmp_path):
    path = shutil.copy(stored("amber", "bussi").folder / "system.prmtop", tmp_path / "a.prmtop")
    assert chains_of(load_topology(path)).labels == ["1", "WAT"]
    assert residues_of(load_topology(path)).labels[3:5] == ["1:NME:4", "WAT:5"]
    path.write_text(f"{path.read_text()}%FLAG RESIDUE_CHAINID\n%FORMAT(20a4)\nA   A   B   B   {'*   ' * 8}\n")
    assert chains_of(load_topology(path)).labels == ["A", "B", "WAT"]


def test_the_chains_of_mdtrajs_file_reach_a_system_that_has_no_names():
    """The run has the first residue of a protein, and then eight waters in a chain of their own."""
    profile = mpitemp.profile(stored("openmm", "example").folder, by="chain")
    assert profile.count.tolist() == [21, 24]


def test_resid_warns_where_it_is_not_the_runs_own_number():
    topology = load_topology(TPR)
    assert re.search("resid 2 is SER 26.*\n.*resnr 2", warned_by(select, topology, "resid 2"))
    assert "resid 2 is SER 26" in warned_by(select, topology, "resid 26")  # There are only 17.
    assert "resid 1 is ALA 25" in warned_by(mpitemp.profile, TRR, top=TPR, by="resid")
    assert warned_by(select, load_topology(stored("gromacs", "md-vv").folder / "md.tpr"), "resid 2 5") == ""


def test_resid_warns_only_where_it_does_pool_residues(tmp_path):
    topology = pdb_of(tmp_path / "a.pdb", ["ALA A   1 ", "GLY A   2 ", "HOH B   1 "])
    assert "resid 1 is 2 residues (ALA, HOH)" in warned_by(select, topology, "resid 1")
    assert "resid 1 is 2 residues" in warned_by(select, topology, "not resid 1")
    for text in ("resid 2", "resid 1 and protein", "resnr 1", "same resid as name CA"):
        assert warned_by(select, topology, text) == "", text
    files = {"top": GRO, "guess_masses": True, "by": "resid"}
    assert "--by residue" in warned_by(mpitemp.profile, TRR, **files).replace("by='residue'", "--by residue")
    assert "pools" not in warned_by(mpitemp.profile, TRR, within="Water", **files)


@pytest.mark.parametrize("text", ["resnr", "resnr ALA", "resnr 1 to", "resnr < 1 2"])
def test_a_resnr_that_names_no_numbers_is_refused(text):
    with pytest.raises(mpitemp.MpitempError, match="takes numbers and spans"):
        select(load_topology(TPR), text)
