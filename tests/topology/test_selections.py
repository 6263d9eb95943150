import numpy as np
import pytest

from mpitemp.atom_types import type_code
from mpitemp.box import Boxes
from mpitemp.engines.mdanalysis import from_universe
from mpitemp.engines.registry import load_topology as load
from mpitemp.errors import MpitempError, MpitempWarning
from mpitemp.model.elements import topology_by_element
from mpitemp.model.topology import Topology
from mpitemp.spec.groups import Difference, Everything, Intersection, Ranges, Selection, Union
from mpitemp.topology.selections import KEYWORDS, parse, select

pytestmark = pytest.mark.filterwarnings("error::mpitemp.errors.MpitempWarning")

GRO = """water and an ion
5
    1SOL     OW    1   0.010   0.100   0.100
    1SOL    HW1    2   1.920   0.100   0.100
    1SOL    HW2    3   0.030   0.190   0.100
    1SOL    EPW    4   0.010   0.110   0.100
    2QQ      QQ    5   1.000   1.000   1.000
   2.00000   2.00000   2.00000
"""
PSF = """PSF

       1 !NTITLE
 REMARKS one water

       3 !NATOM
       1 W    1    TIP3 OH2  OT    -0.834000       11.9674           0
       2 W    1    TIP3 H1   HT     0.417000        3.0240           0
       3 W    1    TIP3 H2   HT     0.417000        3.0240           0

       2 !NBOND: bonds
       1       2       1       3
"""
DUMP = """ITEM: TIMESTEP
0
ITEM: NUMBER OF ATOMS
2
ITEM: BOX BOUNDS pp pp pp
0 5
0 5
0 5
ITEM: ATOMS id type x y z {}
70 2 1 1 1 1
30 1 2 2 2 1
"""
DATA = Topology.listing(
    "system.data",
    4,
    own_ids=np.array([3, 5, 8, 9 * 10**12]),
    types=np.array([1, 2, 2, 3]),
    type_names={1: "OW", 2: "HW"},
    molecules=np.array([7, 7, 7, 9]),
    masses=np.array([16.0, 1, 1, 23]),
    bonds=np.array([[0, 1], [0, 2]]),
    positions=np.array([[0.5, 0, 0], [9.5, 0, 0], [3, 0, 0], [5, 5, 5]]),
    box=Boxes(10 * np.eye(3)[None], np.zeros((1, 3))),
)


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def rows(topology, text):
    return np.flatnonzero(select(topology, text)).tolist()


def test_values_and_ranges():
    assert parse(" all ") == Everything()
    assert parse("id 7 1:5 8-9 10 to 12 20 : 21") == Ranges(
        "id", ((7, 7, 1), (1, 5, 1), (8, 9, 1), (10, 12, 1), (20, 21, 1))
    )
    assert parse("type 2 C-1") == Ranges("type", ((2, 2, 1), (type_code("C-1"), type_code("C-1"), 1)))
    with pytest.raises(MpitempError, match="empty"):
        parse(" ")


@pytest.mark.parametrize(
    "text",
    ["name CA", "type H*", "type C?", "type 1 resname SOL", "type 1 and mass 2", "id x", "id 1 to", "(id 1", "id 1)",
     "type", "not", "id 1 and", "same type as id 1", "(" * 5000],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_all_else_is_left_to_mdanalysis(text):
    assert parse(text) == Selection(text)


def test_every_mdanalysis_keyword_ends_a_list_of_types():
    from MDAnalysis.core.selection import _SELECTIONDICT

    assert set(_SELECTIONDICT) <= KEYWORDS


def test_precedence_is_mdanalysiss():
    import MDAnalysis

    random = np.random.default_rng(0)
    columns = {"id": np.arange(1, 41), "type": random.integers(1, 5, 40)}
    universe = MDAnalysis.Universe.empty(40)
    universe.add_TopologyAttr("ids", columns["id"])
    universe.add_TopologyAttr("types", columns["type"].astype(str).astype(object))

    def text(depth):
        if depth == 0:
            return random.choice(["all", "type 1 3", "type 2", "id 5:25", "id 1 20 to 33", "id 9-12"])
        return random.choice(["{} and {}", "{} or {}", "not {}", "({})"]).format(text(depth - 1), text(depth - 1))

    def evaluate(group):
        match group:
            case Ranges(column, ranges):
                return np.any([(columns[column] >= a) & (columns[column] <= b) for a, b, _ in ranges], axis=0)
            case Union(parts) | Intersection(parts):
                return (np.any if isinstance(group, Union) else np.all)(list(map(evaluate, parts)), axis=0)
            case Difference(whole, removed):
                return evaluate(whole) & ~evaluate(removed)
        assert group == Everything()
        return np.ones(40, bool)

    for selection in (text(3) for _ in range(100)):
        assert np.flatnonzero(evaluate(parse(selection))).tolist() == universe.select_atoms(selection).ix.tolist()


def test_selections_on_a_data_file():
    assert rows(DATA, "mol 7 and mass 0.5 to 2") == rows(DATA, "type H*") == rows(DATA, "bonded type OW") == [1, 2]
    assert rows(DATA, "type 2:3 and prop mass > 2") == rows(DATA, "id 9000000000000") == rows(DATA, "resid 9") == [3]
    assert rows(DATA, "same type as id 5") == [1, 2]
    with pytest.raises(MpitempError, match=r"cannot select 'resname SOL' from system\.data"):
        select(DATA, "resname SOL")
    with pytest.raises(MpitempError, match="Unknown selection token"):
        select(DATA, "tpye 1")


@pytest.mark.parametrize(("text", "expected"), [("around 1.5 id 3", [1]), ("(prop x<4)", [0, 2])])
def test_geometric_selections_are_fixed(text, expected):
    with pytest.warns(MpitempWarning, match="stays fixed"):
        assert rows(DATA, text) == expected
    with pytest.raises(MpitempError, match="needs positions"):
        select(DATA.changed(positions=None), text)


def test_ids_count_from_one_whatever_mdanalysis_calls_them(tmp_path):
    import MDAnalysis

    universe = MDAnalysis.Universe(written(tmp_path, "water.psf", PSF))
    universe.atoms.ids = np.arange(3)  # as for a TPR
    topology = from_universe(universe)
    assert topology.ids.tolist() == [1, 2, 3]
    assert rows(topology, "id 1:2 and name H*") == rows(topology, "mol 1 and name H1") == [1]


def test_selections_on_a_trajectorys_own_description():
    held = {
        "names": ["O", "H", "NA"],
        "resnames": ["HOH", "HOH", "NA"],
        "resids": [4, 4, 9],
        "elements": ["O", "H", "Na"],
    }
    topology = topology_by_element("run.h5", 3, **held)
    assert rows(topology, "resname HOH and not element H") == rows(topology, "type O") == [0]


def test_a_psf_is_known_by_its_content(tmp_path):
    topology = load(written(tmp_path, "system.txt", PSF))
    np.testing.assert_allclose(topology.masses, [11.9674, 3.024, 3.024])
    assert topology.bonds.tolist() == [[0, 1], [0, 2]]
    assert topology.type_names[topology.types[1]] == "HT"
    assert (topology.masses_guessed, topology.own_units, topology.positions) == (False, False, None)


@pytest.mark.filterwarnings("error")
def test_guessed_masses_are_marked(tmp_path):
    topology = load(written(tmp_path, "water.gro", GRO))
    np.testing.assert_allclose(topology.masses, [15.999, 1.008, 1.008, 0, np.nan])
    np.testing.assert_allclose(topology.positions[1], [19.2, 1, 1], rtol=1e-6)
    np.testing.assert_allclose(topology.box.vectors[0], 20 * np.eye(3))
    assert topology.masses_guessed
    assert load(written(tmp_path, "a.dump", DUMP.format("vx"))).masses_guessed
    dump = load(written(tmp_path, "b.dump", DUMP.format("mass")))
    assert (dump.masses_guessed, dump.own_units, dump.ids.tolist()) == (False, True, [30, 70])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.dump", "b.dump", "water.gro"]


@pytest.mark.filterwarnings("ignore")
def test_a_universes_masses_are_guessed_until_its_owner_sets_them(tmp_path):
    import MDAnalysis

    universe = MDAnalysis.Universe(written(tmp_path, "water.gro", GRO))
    assert from_universe(universe).masses_guessed
    universe.atoms.masses = [16, 1, 1, 0, 40]
    assert not from_universe(universe).masses_guessed
    assert not from_universe(MDAnalysis.Universe(written(tmp_path, "water.psf", PSF))).masses_guessed


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.psf", PSF[:150], "cannot read .* as a topology"),
        ("a.tpr", "nonsense", "cannot read .* as a topology"),
        ("a.what", "nonsense", "no topology format"),
        ("a.xtc", "nonsense", "is a trajectory"),
        ("a.gro", "", "is empty"),
    ],
    ids=["psf", "tpr", "unknown", "xtc", "empty"],
)
def test_unreadable_topologies(tmp_path, name, text, message):
    with pytest.raises(MpitempError, match=message):
        load(written(tmp_path, name, text))
    with pytest.raises(MpitempError, match="cannot read"):
        load(tmp_path / "missing")
