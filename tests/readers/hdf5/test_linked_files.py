"""No output replaces a file that a trajectory's data is reached through."""

import os
import struct
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from readers.hdf5.building import element, h5md, noise, reader_of, simple

import mpitemp
from mpitemp.errors import MpitempError

VALUE = "particles/all/velocity/value"
VELOCITIES = noise(4, 6, 3)
pytestmark = pytest.mark.filterwarnings("ignore::mpitemp.errors.MpitempWarning")


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_protected(linked, trajectory="main.h5", **options):
    """The job runs with another output, and refuses this one."""
    options = {"units": "lj", "mass": 1.0, **options}
    before = Path(linked).read_bytes()
    mpitemp.run(trajectory, output="result.h5", **options)
    with pytest.raises(MpitempError, match="would overwrite the input"):
        mpitemp.run(trajectory, output=linked, **options)
    assert Path(linked).read_bytes() == before


def linked_names(path="main.h5"):
    return [os.path.relpath(each) for each in reader_of(Path(path)).contents.linked_paths]


def put(path, name, member):
    with h5py.File(path, "a") as file:
        if file.get(name, getlink=True) is not None:
            del file[name]
        file[name] = member


def linking(path, target, name=VALUE):
    put(simple(path, VELOCITIES), name, h5py.ExternalLink(target, name))


def virtual(path, source):
    layout = h5py.VirtualLayout(VELOCITIES.shape, VELOCITIES.dtype)
    layout[:] = h5py.VirtualSource(source, VALUE, VELOCITIES.shape)
    with h5py.File(simple(path, VELOCITIES), "a") as file:
        del file[VALUE]
        file.create_virtual_dataset(VALUE, layout)


def stored_outside(path, raw):
    with h5py.File(simple(path, VELOCITIES), "a") as file:
        del file[VALUE]
        file.create_dataset(VALUE, VELOCITIES.shape, VELOCITIES.dtype, external=[(raw, 0, VELOCITIES.nbytes)])


def test_a_plain_file_links_to_nothing():
    assert linked_names(simple("main.h5", VELOCITIES)) == []


@pytest.mark.parametrize("name", [VALUE, "particles/all/velocity", "particles"])
def test_a_link_to_a_dataset_or_a_group(name):
    linking("main.h5", simple("a.h5", VELOCITIES), name)
    assert_protected("a.h5")
    assert reader_of(Path("main.h5")).contents.paths == ("main.h5",)


def test_a_chain_of_links_through_other_folders():
    Path("far/away").mkdir(parents=True)
    simple("far/away/c.h5", VELOCITIES)
    put("far/b.h5", VALUE, h5py.ExternalLink("away/c.h5", VALUE))
    linking("main.h5", "far/b.h5")
    assert_protected("far/b.h5")
    assert_protected("far/away/c.h5")


def test_a_soft_link_to_an_external_link():
    put(simple("main.h5", VELOCITIES), "outside", h5py.ExternalLink(simple("a.h5", VELOCITIES), VALUE))
    put("main.h5", VALUE, h5py.SoftLink("/outside"))
    assert_protected("a.h5")


@pytest.mark.parametrize("name", ["particles/all/force", "parameters/forces", "/".join("abcdefghijklmnop")])
def test_a_link_that_the_job_does_not_use(name):
    put(simple("main.h5", VELOCITIES), name, h5py.ExternalLink(simple("a.h5", VELOCITIES), "particles/all/velocity"))
    assert_protected("a.h5")


def test_loops_and_dangling_links():
    linking("main.h5", simple("a.h5", VELOCITIES))
    Path("text.h5").write_text("no HDF5")
    with h5py.File("main.h5", "a") as file:
        spare = file.create_group("parameters")
        spare["hard"], spare["soft"] = spare, h5py.SoftLink("/parameters/soft")
        for name in ("main.h5", "a.h5", "missing.h5", "text.h5", "."):
            spare[f"to {name}"] = h5py.ExternalLink(name, "/back")
    put("a.h5", "back", h5py.ExternalLink("./main.h5", "/parameters/to a.h5"))
    assert linked_names() == ["a.h5", "text.h5"]
    assert_protected("a.h5")


def test_a_linked_file_whose_names_form_a_ring():
    put(simple("main.h5", VELOCITIES), "parameters/spare", h5py.ExternalLink(simple("a.h5", VELOCITIES), VALUE))
    data = bytearray(Path("a.h5").read_bytes())
    _, first_free, address = struct.unpack_from("<QQQ", data, data.index(b"HEAP") + 8)
    struct.pack_into("<Q", data, address + first_free, first_free)
    Path("a.h5").write_bytes(data)
    assert linked_names() == ["a.h5"]


def test_nested_virtual_datasets():
    virtual("b.h5", simple("c.h5", VELOCITIES))
    virtual("main.h5", "b.h5")
    assert_protected("b.h5")
    assert_protected("c.h5")


def test_numbered_virtual_sources():
    for number in range(4):
        simple(f"[100%]{number}.h5", VELOCITIES[number : number + 1])
    simple("[100%]1 result.h5", VELOCITIES)
    space = h5py.h5s.create_simple(VELOCITIES.shape, (h5py.h5s.UNLIMITED, 6, 3))
    space.select_hyperslab((0, 0, 0), (h5py.h5s.UNLIMITED, 1, 1), (1, 1, 1), (1, 6, 3))
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_virtual(space, b"[100%%]%b.h5", VALUE.encode(), h5py.h5s.create_simple((1, 6, 3)))
    with h5py.File(simple("main.h5", VELOCITIES), "a") as file:
        del file[VALUE]
        h5py.h5d.create(file.id, VALUE.encode(), h5py.h5t.NATIVE_DOUBLE, space, dcpl=creation)
    assert linked_names() == [f"[100%]{number}.h5" for number in range(4)]
    assert_protected("[100%]3.h5")


def test_external_storage():
    VELOCITIES.tofile("raw.h5")
    stored_outside("main.h5", "raw.h5")
    assert_protected("raw.h5")


@pytest.mark.parametrize(
    ("variable", "write"),
    [("HDF5_EXT_PREFIX", linking), ("HDF5_VDS_PREFIX", virtual), ("HDF5_EXTFILE_PREFIX", stored_outside)],
)
def test_a_prefix_from_the_environment(variable, write, tmp_path, monkeypatch):
    Path("store").mkdir()
    if write is stored_outside:
        VELOCITIES.tofile("store/a.h5")
    else:
        simple("store/a.h5", VELOCITIES)
    write("main.h5", "a.h5")
    monkeypatch.setenv(variable, str(tmp_path / "store"))
    assert_protected("store/a.h5")


def test_a_trajectory_given_by_a_symbolic_link():
    Path("store").mkdir()
    simple("store/a.h5", VELOCITIES)
    linking("store/main.h5", "a.h5")
    Path("main.h5").symlink_to("store/main.h5")
    assert_protected("store/a.h5")


def test_mdtraj():
    put("a.h5", "velocities", VELOCITIES)
    with h5py.File("main.h5", "w") as file:
        file.attrs["conventions"] = np.bytes_("Pande")
        file["velocities"] = h5py.ExternalLink("a.h5", "velocities")
    assert_protected("a.h5", units=None)


def test_through_mdanalysis():
    import MDAnalysis

    universe = MDAnalysis.Universe.empty(6, trajectory=True, velocities=True)
    universe.atoms.velocities, universe.dimensions = VELOCITIES[0], [9, 9, 9, 90, 90, 90]
    units = {"timeunit": "ps", "lengthunit": "Angstrom", "velocityunit": "Angstrom/ps"}
    with warnings.catch_warnings(action="ignore"):
        for name in ("main.h5md", "a.h5"):
            with MDAnalysis.Writer(name, 6, format="H5MD", forces=False, **units) as writer:
                writer.write(universe)
            writer.h5md_file.close()
    value = "particles/trajectory/velocity/value"
    put("main.h5md", value, h5py.ExternalLink("a.h5", value))
    assert_protected("a.h5", "main.h5md", reader="mdanalysis", units=None)


def test_the_second_of_two_files():
    simple("first.h5", VELOCITIES)
    linking("second.h5", simple("a.h5", VELOCITIES))
    put("second.h5", "particles/all/velocity/step", 40 + 10 * np.arange(4))
    assert_protected("a.h5", ["first.h5", "second.h5"])


def test_a_file_that_is_left_out_for_having_no_frame():
    simple("run1.h5", VELOCITIES)
    put(simple("run2.h5", VELOCITIES[:0]), "spare", h5py.ExternalLink(simple("a.h5", VELOCITIES), VALUE))
    assert_protected("run2.h5", "run*.h5")
    assert_protected("a.h5", "run*.h5")


def test_positions_and_finite_differences():
    for name in ("a.h5", "positions.h5"):
        with h5md(name) as atoms:
            element(atoms, "position", np.arange(4)[:, None, None] * VELOCITIES[0], times=np.arange(4) / 8)
    put("positions.h5", "particles/all/position", h5py.ExternalLink("a.h5", "particles/all/position"))
    linking("main.h5", simple("b.h5", VELOCITIES))
    assert_protected("a.h5", positions="positions.h5")
    assert_protected("b.h5", positions="positions.h5")
    assert_protected("a.h5", "positions.h5", finite_difference=True)
