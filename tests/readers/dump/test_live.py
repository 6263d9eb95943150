"""Dumps that LAMMPS writes, against the atoms that it holds in memory."""

import numpy as np
import pytest
from readers.dump import twin
from readers.dump.samples import read_all
from support.live_lammps import lammps_in

from mpitemp.atom_types import type_code
from mpitemp.errors import MpitempError
from mpitemp.readers.dump.opening import open_file, open_sets
from mpitemp.readers.dump.recognise import recognises
from mpitemp.readers.protocol import ReadOptions

BOXES = {
    "orthogonal": "lattice fcc 0.8\nregion box block -1 2 0 3 1 4\ncreate_box 2 box",
    "restricted": "lattice fcc 0.8\nregion box prism -1 2 0 3 1 4 1 -0.5 0.7\ncreate_box 2 box",
    "general": "lattice custom 1.2 a1 1 0.3 0.1 a2 -0.2 1 0.3 a3 0.3 -0.1 1 basis 0.1 0.1 0.1 triclinic/general\n"
    "create_box 2 NULL -1 3 1 5 -2 2",
}
DUMPS = {
    "plain.txt": "id type x y z vx vy vz omegax omegay omegaz mass diameter",
    "scaled.txt": "vz zs iz vy ys iy id vx xs ix",
    "unwrapped.txt": "id xu yu zu vx vy vz",
    "both.txt": "id xsu ysu zsu ix iy iz vx vy vz",
    "all.bin": "id type x y z ix iy iz vx vy vz omegax omegay omegaz radius",
    "packed.gz": "id type x y z vx vy vz",
    "part.%.txt": "id vx vy vz",
    "step.*.txt": "id vx vy vz",
    "computed.txt": "id c_own[*]",
    "element.txt": "id element vx vy vz",
    "label.txt": "id typelabel vx vy vz",
    "number and label.txt": "id type typelabel vx vy vz",
}


@pytest.fixture(scope="module", params=BOXES)
def run(request, tmp_path_factory):
    """The folder, and LAMMPS's own arrays at the last step in the order of the ids."""
    folder = tmp_path_factory.mktemp(request.param)
    general = " triclinic/general yes" * (request.param == "general")
    dumps = "".join(
        f'dump d{i} all custom 100 "{name}" {columns}\n'
        f"dump_modify d{i} format float %.17g element Ar Kr units yes time yes{general}\n"
        for i, (name, columns) in enumerate(DUMPS.items())
    )
    with lammps_in(folder) as lammps:
        lammps.commands_string(f"""
            atom_style sphere
            {BOXES[request.param]}
            create_atoms 1 box
            labelmap atom 1 light 2 heavy
            set group all type/fraction 2 0.5 1
            set type 2 diameter 0.7
            set group all omega 0.1 -0.2 0.3
            velocity all create 5 1
            pair_style zero 1.0
            pair_coeff * *
            fix move all nve/sphere
            neigh_modify every 1 delay 0 check no
            compute own all property/atom vx vy vz
            dump atom all atom 100 atom.txt
            dump atombin all atom 100 atom.bin
            {dumps}
            run 200
        """)
        count = lammps.get_natoms()
        order = np.argsort(lammps.numpy.extract_atom("id")[:count])
        names = {
            "x": "position",
            "v": "velocity",
            "omega": "omega",
            "rmass": "mass",
            "radius": "radius",
            "type": "type",
        }
        held = {field: lammps.numpy.extract_atom(name)[:count][order] for name, field in names.items()}
        images = np.array(
            [lammps.decode_image_flags(int(flags)) for flags in lammps.numpy.extract_atom("image")[:count]]
        )
        low, high, xy, yz, xz, *_ = lammps.extract_box()
    vectors = np.diag(np.subtract(high, low)) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])
    assert images.any()
    return folder, held | {"unwrapped": held["position"] + images[order] @ vectors, "vectors": vectors, "origin": low}


def last_frame(reader, field):
    return np.array(read_all(reader, field, shards=3)[-1])[np.argsort(read_all(reader, "id")[-1])]


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("plain.txt", "type position velocity omega mass radius"),
        ("scaled.txt", "position unwrapped velocity"),
        ("unwrapped.txt", "position unwrapped velocity"),
        ("both.txt", "position unwrapped velocity"),
        ("all.bin", "type position unwrapped velocity omega radius"),
        ("packed.gz", "type position velocity"),
    ],
)
def test_fields_and_boxes(run, name, fields):
    folder, held = run
    assert recognises((folder / name).read_bytes()[:4096])
    reader = open_file(folder / name, ReadOptions())
    contents = reader.contents
    assert contents.fields == {"id", *fields.split()}
    assert (contents.steps.tolist(), contents.times.tolist(), contents.style) == ([0, 100, 200], [0, 0.5, 1], "lj")
    assert (contents.rewrapped, contents.cuttable) == (name == "unwrapped.txt", name != "packed.gz")
    # LAMMPS's xsu passes through a value near 512 (it writes 1/3 as 0.33333333333337), and the box is under 8 wide.
    error = 8 * np.spacing(512.0) if name == "both.txt" else 1e-13
    for field in fields.split():
        np.testing.assert_allclose(last_frame(reader, field), held[field], rtol=0, atol=error, err_msg=field)
    boxes = reader.boxes(np.array([2]))
    np.testing.assert_allclose(boxes.vectors[0], held["vectors"], rtol=0, atol=1e-14)
    np.testing.assert_allclose(boxes.origin[0], held["origin"], rtol=0, atol=1e-14)


def test_computed_columns_are_not_turned_and_match_the_twin(run):
    folder, held = run
    columns = {"vx": "c_own[1]", "vy": "c_own[2]", "vz": "c_own[3]"}
    reader = open_file(folder / "computed.txt", ReadOptions(columns=columns))
    assert last_frame(reader, "velocity").tolist() == held["velocity"].tolist()
    frames = twin.parse((folder / "computed.txt").read_bytes())
    assert read_all(reader) == [frame.reals(" ".join(columns.values())).tolist() for frame in frames]


@pytest.mark.parametrize(("name", "names"), [("element.txt", ["Ar", "Kr"]), ("label.txt", ["light", "heavy"])])
def test_named_types(run, name, names):
    folder, held = run
    reader = open_file(folder / name, ReadOptions())
    assert last_frame(reader, "type").tolist() == [type_code(names[number - 1]) for number in held["type"]]
    assert reader.contents.type_names == {type_code(name): name for name in names}


def test_labels_beside_numbers(run):
    assert open_file(run[0] / "number and label.txt", ReadOptions()).contents.type_names == {1: "light", 2: "heavy"}


def test_file_sets(run):
    folder, held = run
    steps = open_sets([[folder / f"step.{step}.txt"] for step in (0, 100, 200)], ReadOptions())
    assert [reader.contents.steps.tolist() for reader in steps] == [[0], [100], [200]]
    for reader in (steps[-1], open_sets([[folder / "part.0.txt"]], ReadOptions())[0]):
        np.testing.assert_allclose(last_frame(reader, "velocity"), held["velocity"], rtol=0, atol=1e-13)


@pytest.mark.parametrize("name", ["atom.txt", "atom.bin"])
def test_dump_atom_has_positions_only(run, name):
    folder, held = run
    with pytest.raises(MpitempError, match=r'has no velocities \(columns: id type xs ys zs\).\n  Add "vx vy vz" to'):
        open_file(folder / name, ReadOptions())
    reader = open_file(folder / name, ReadOptions(positions_only=True))
    np.testing.assert_allclose(last_frame(reader, "position"), held["position"], rtol=0, atol=2e-5)


def test_a_flat_run_whose_atoms_leave(tmp_path):
    with lammps_in(tmp_path) as lammps:
        lammps.commands_string("""
            dimension 2
            boundary f p p
            atom_style sphere
            lattice sq 0.8
            region box block 0 5 0 5 -0.5 0.5
            create_box 1 box
            create_atoms 1 box
            velocity all set 3 0.5 0 units box
            set group all omega 0 0 2
            fix move all nve
            neigh_modify every 1 delay 0 check no
            pair_style zero 1.0
            pair_coeff * *
            thermo_modify lost ignore
            dump text all custom 100 flat.txt id x y vx vy omegaz
            dump binary all custom 100 flat.bin id x y vx vy omegaz
            run 500
        """)
    counts = [len(frame.columns["id"]) for frame in twin.parse((tmp_path / "flat.txt").read_bytes())]
    assert counts[0] > counts[2] > counts[-1] == 0
    for name in ("flat.txt", "flat.bin"):
        reader = open_file(tmp_path / name, ReadOptions())
        assert (reader.contents.dimension, reader.contents.details) == (2, ())
        assert reader.boxes(np.array([0])).periodic == (False, True, True)
        assert read_all(reader, shards=2) == [[[3, 0.5, 0]] * count for count in counts]
        assert read_all(reader, "omega") == [[[0, 0, 2]] * count for count in counts]
