"""The files of `atoms`: what they hold, and that a job which was stopped gives the same bytes."""

import re
import tracemalloc

import h5py
import numpy as np
import pytest
from support.command import csv_columns
from support.command import mpitemp as command
from support.scattered_atoms import LJ, changing_gas

import mpitemp
from mpitemp import MpitempError, MpitempWarning, Stopped

ASKED = {**LJ, "cutoff": 1.5, "timestep": 0.25}
SUFFIXES = [".csv", ".lammpstrj", ".xyz", ".h5"]


@pytest.fixture
def gas(tmp_path):
    return changing_gas(tmp_path / "gas.dump", types=("Cu", "Ni"))[0]


def written(gas, name, **more):
    return mpitemp.atoms(gas, **ASKED | more, output=gas.with_name(name)).output


def test_csv_has_every_digit_in_a_file_and_on_standard_output(gas):
    kept, text = mpitemp.atoms(gas, **ASKED), written(gas, "out.csv").read_text()
    columns = csv_columns(text)
    assert list(columns) == ["frame", "step", "time", "id", "temperature", "n", "dof"]
    assert np.isnan(kept.temperature).any()
    for name, values in columns.items():
        np.testing.assert_array_equal(values, getattr(kept, name))
    done = command("atoms", gas, "--units", "lj", "--mass", 1, "--cutoff", 1.5, "--timestep", 0.25)
    assert done.stdout == text
    assert done.stderr.splitlines()[-1].startswith("unverified")


def test_a_dump_has_the_inputs_boxes_positions_and_names(gas):
    kept, text = mpitemp.atoms(gas, **ASKED), written(gas, "out.lammpstrj").read_text()
    boxes = [re.findall(r"BOUNDS xy xz yz pp pp ff\n([^I]*)", each) for each in (gas.read_text(), text)]
    np.testing.assert_allclose(*(np.array(" ".join(each).split(), float).reshape(9, 9) for each in boxes), atol=1e-14)
    assert text.count("ITEM: ATOMS id type element x y z temperature\n") == 9
    rows = np.array([words for words in map(str.split, text.splitlines()) if len(words) == 7 and words[0].isdigit()])
    expected = np.column_stack([kept.id, 1 + kept.id % 2, kept.position, kept.temperature])
    np.testing.assert_array_equal(np.delete(rows, 2, axis=1).astype(float), expected)
    np.testing.assert_array_equal(rows[:, 2], np.array(["Cu", "Ni"])[kept.id % 2])


def test_extended_xyz_has_each_frames_cell_and_species(tmp_path):
    gas, frames = changing_gas(tmp_path / "gas.dump", types=("Cu", "Ni"))
    kept, lines = mpitemp.atoms(gas, **ASKED), iter(written(gas, "out.xyz").read_text().splitlines())
    for number, frame in enumerate(frames):
        count, comment = int(next(lines)), next(lines)
        assert f'pbc="T T F" Properties=species:S:1:pos:R:3:id:I:1:temperature:R:1 Frame={number} ' in comment
        lattice = np.array(re.search('Lattice="(.*?)"', comment)[1].split(), float)
        np.testing.assert_allclose(lattice, frame.edges.ravel(), atol=1e-14)
        rows, order = np.array([next(lines).split() for _ in range(count)]), np.argsort(frame.ids)
        expected = np.column_stack([frame.positions[order], frame.ids[order], kept.temperature[kept.frame == number]])
        np.testing.assert_array_equal(rows[:, 1:].astype(float), expected)
        np.testing.assert_array_equal(rows[:, 0], np.array(["Cu", "Ni"])[frame.ids[order] % 2])


def test_h5md_marks_the_spare_slots_of_smaller_frames(tmp_path):
    gas, frames = changing_gas(tmp_path / "gas.dump")
    kept = mpitemp.atoms(gas, **ASKED)
    with h5py.File(written(gas, "out.h5")) as file:
        group = file["particles/all"]
        filled = group["id/value"][:] != group["id/value"].fillvalue
        expected = {
            "id": kept.id,
            "species": 1 + kept.id % 2,
            "position": kept.position,
            "temperature": kept.temperature,
        }
        for name, values in expected.items():
            np.testing.assert_array_equal(group[name]["value"][:][filled], values)
            np.testing.assert_array_equal(group[name]["time"], 2.5 * np.arange(9))
        np.testing.assert_allclose(group["box/edges/value"], [frame.edges for frame in frames], atol=1e-14)
        assert list(group["box"].attrs["boundary"]) == [b"periodic", b"periodic", b"none"]
        assert file["coordinates"] == group["position/value"]
        a, b, _ = frames[4].edges
        np.testing.assert_allclose(file["cell_lengths"][4], [np.linalg.norm(a), np.linalg.norm(b), 0])
        assert file["cell_angles"][4, 2] == pytest.approx(np.degrees(np.arctan2(b[1], b[0])))


def stopped(gas, name, after, **more):
    done = [0]
    with pytest.raises(Stopped):
        written(gas, name, **more, progress=lambda count, _: done.append(count), should_stop=lambda: done[-1] >= after)
    assert not gas.with_name(name).exists()


@pytest.mark.parametrize("window", [None, 4])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_job_that_was_stopped_twice_and_torn_gives_the_same_bytes(gas, suffix, window):
    whole, name = written(gas, f"whole{suffix}", window=window), f"out{suffix}"
    stopped(gas, name, 1, window=window)
    stopped(gas, name, 5, window=window, resume=True)
    with gas.with_name(f"{name}.part").open("ab") as unfinished:
        unfinished.write(b"what a kill left" * 5000)
    reports = []
    resumed = written(gas, name, window=window, resume=True, progress=lambda done, _: reports.append(done))
    assert reports == [6, 7, 8, 9]
    assert resumed.read_bytes() == whole.read_bytes()
    assert set(gas.parent.iterdir()) == {gas, whole, resumed}


def test_resuming_needs_the_same_analysis_trajectory_and_unfinished_file(gas):
    stopped(gas, "out.csv", 3)
    with pytest.raises(MpitempError, match="analysis changed"):
        written(gas, "out.csv", resume=True, cutoff=1.6)
    text = gas.read_text()
    gas.write_text(re.sub(r"(?m)^(1\d Ni .* )\S+$", r"\g<1>2.0", text))
    with pytest.raises(MpitempError, match="frames are not those"):
        written(gas, "out.csv", resume=True)
    gas.write_text(text)
    gas.with_name("out.csv.part").write_text("frame")
    with pytest.raises(MpitempError, match="gone or cut short"):
        written(gas, "out.csv", resume=True)


@pytest.mark.parametrize("name", ["out.dump", "out.dump.part"])
def test_no_input_is_written_over(gas, name):
    before, source = gas.read_bytes(), gas.rename(gas.with_name(name))
    with pytest.raises(MpitempError, match="would overwrite the input"):
        written(source, "out.dump")
    assert source.read_bytes() == before


def test_a_damaged_frame_is_named_or_skipped(gas):
    whole, frames = mpitemp.atoms(gas, **ASKED), gas.read_text().split("ITEM: TIMESTEP")
    frames[3] = re.sub(r"\S+\n$", "nan\n", frames[3])
    gas.write_text("ITEM: TIMESTEP".join(frames))
    with pytest.raises(MpitempError, match=r"frame 2.*velocity of atom \d+ is NaN"):
        mpitemp.atoms(gas, **ASKED)
    with pytest.warns(MpitempWarning, match="skipped 1 bad frame"):
        found = csv_columns(written(gas, "out.csv", skip_bad_frames=True).read_text())
    np.testing.assert_array_equal(found["temperature"], whole.temperature[whole.frame != 2])


@pytest.mark.parametrize("window", [None, 7])
def test_frames_are_on_the_disk_and_not_in_memory_as_the_job_goes(tmp_path, window):
    gas, held = changing_gas(tmp_path / "gas.dump", frames=100)[0], {}

    def note_memory(done, _):
        held[done] = tracemalloc.get_traced_memory()[0]
        if done == 20:
            tracemalloc.start()

    try:
        written(gas, "out.xyz", window=window, progress=note_memory)
    finally:
        tracemalloc.stop()
    assert held[95] - held[45] < 50 * 1000  # A frame's arrays take 4,000 bytes.
