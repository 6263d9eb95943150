import fcntl
import os
import shutil

import h5py
import MDAnalysis
import numpy as np
import pytest
from support.trajectory_files import (
    AKMA,
    DATA,
    dcd_bytes,
    dump_text,
    every_frame,
    noise,
    opened,
    saved,
    trr_frame,
    values_of,
)

from mpitemp.errors import MpitempError
from mpitemp.readers.protocol import Shard

GROMACS = DATA / "gromacs"
GRO = (GROMACS / "flexible.gro").read_bytes()
STILL = noise(1, 60)[0]


def converted(folder, name, **settings):
    """The rigid water's trajectory as MDAnalysis writes it."""
    scratch = folder / "scratch"
    scratch.mkdir()
    universe = MDAnalysis.Universe(GROMACS / "rigid.tpr", shutil.copy(GROMACS / "rigid.trr", scratch))
    with MDAnalysis.Writer(str(folder / name), 60, **settings) as writer:
        for _ in universe.trajectory:
            writer.write(universe)
    shutil.rmtree(scratch)
    return folder / name


SOURCES = {
    "trr": lambda folder: shutil.copy(GROMACS / "flexible.trr", folder),
    "double trr": lambda folder: shutil.copy(GROMACS / "double.trr", folder),
    "cut trr": lambda folder: saved(folder / "cut", (GROMACS / "rigid.trr").read_bytes()[:-50]),
    "trr with velocities once": lambda folder: saved(folder / "t", trr_frame(0, x=STILL) + trr_frame(1, v=STILL + 1)),
    "trr of one frame": lambda folder: saved(folder / "t", trr_frame(0, x=STILL, v=STILL + 1)),
    "dcd": lambda folder: saved(folder / "v", dcd_bytes(noise(3, 60), magic="CORD", cell=[9, 0, 9, 0, 0, 9])),
    "fixed atoms": lambda folder: saved(folder / "v", dcd_bytes(noise(3, 60), magic="CORD", order=">", free=[3, 50])),
    "netcdf": lambda folder: shutil.copy(DATA / "netcdf/offset64.nc", folder),
    "h5md": lambda folder: converted(folder, "md.h5md"),
}


@pytest.mark.parametrize("source", SOURCES)
def test_both_readers_agree_and_leave_nothing_behind(tmp_path, source):
    path = SOURCES[source](tmp_path)
    options = {"velocity_unit": AKMA} if source in ("dcd", "fixed atoms") else {}
    direct, _ = opened(path, **options)
    theirs, _ = opened(path, reader="mdanalysis", **options)
    assert "MDAnalysis" in theirs.contents.format
    assert not theirs.contents.cuttable
    assert theirs.contents.fields == direct.contents.fields
    for shard in (Shard(0, 1), Shard(1, 3), Shard(0, 100)):
        for field, unit in (("velocity", "velocity_unit"), ("position", "length_unit")):
            if field in direct.contents.fields:
                ours, other = (values_of(r, field, shard) * getattr(r.contents, unit) for r in (direct, theirs))
                assert ours.shape == other.shape
                assert np.allclose(ours, other, rtol=2e-7, atol=0)
    theirs.close()
    assert len(os.listdir(tmp_path)) == 1


def test_an_h5md_file_is_read_while_its_writer_holds_the_lock(tmp_path):
    path = converted(tmp_path, "md.h5md")
    with open(path, "rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
        assert values_of(opened(path, reader="mdanalysis")[0]).shape == (5, 60, 3)


def other_steps(particles):
    steps, times = (particles["velocity"][name][()] for name in ("step", "time"))
    for name, values in {"step": 2 * steps, "time": 2 * times}.items():
        del particles["position"][name]
        particles["position"][name] = values


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (other_steps, "pairs velocity with position by row"),
        (lambda particles: particles.create_dataset("id", data=np.arange(60)[::-1]), "ignores the id"),
        (lambda particles: particles.create_dataset("mass", data=np.ones(60)), "ignores the mass"),
        (lambda particles: particles.parent.copy(particles, "water"), "only the first of its particle groups"),
    ],
)
def test_h5md_that_mdanalysis_would_misread_is_refused(tmp_path, change, words):
    path = converted(tmp_path, "md.h5md")
    with h5py.File(path, "r+") as file:
        change(file["particles/trajectory"])
    with pytest.raises(MpitempError, match=rf"(?s){words}.*Leave out --reader mdanalysis"):
        opened(path, reader="mdanalysis", particles="trajectory")


@pytest.mark.parametrize("data", [dump_text([0], noise(1, 3)), dcd_bytes(noise(1, 3))], ids=["dump", "VELD"])
def test_other_inputs_for_the_direct_readers_alone(tmp_path, data):
    with pytest.raises(MpitempError, match="Leave out --reader mdanalysis"):
        opened(saved(tmp_path / "f", data), reader="mdanalysis")


@pytest.mark.parametrize("ending", [b"\n", b"\r\n"])
def test_a_gro_file_is_the_last_frame_of_its_run(tmp_path, ending):
    reader, said = opened(saved(tmp_path / "conf.gro", GRO.replace(b"\n", ending)))
    last = values_of(opened(GROMACS / "flexible.trr")[0])[-1]
    assert np.allclose(values_of(reader)[0], last, rtol=0, atol=5.1e-5)
    assert np.allclose(reader.boxes(every_frame(reader)).vectors, 1.1 * np.eye(3))
    assert (reader.contents.velocity_unit, reader.contents.times, said) == (pytest.approx(1000), None, "")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (GRO * 2, "goes on after its first frame"),
        (GRO[:2000], "holds no whole frame"),
        (GRO.replace(b"   60\n", b"2000000000\n", 1), "holds no whole frame"),
        (GRO.replace(GRO.splitlines()[9], GRO.splitlines()[9][:44]), "line 10: it is shorter"),
        (b"\n".join(line[:44] for line in GRO.splitlines()), "has no velocities"),
    ],
    ids=["two frames", "cut", "absurd count", "one atom with no velocity", "none with one"],
)
def test_gro_files_that_would_give_a_wrong_answer(tmp_path, data, words):
    with pytest.raises(MpitempError, match=words):
        opened(saved(tmp_path / "conf.gro", data))


def test_a_dl_poly_history(tmp_path):
    values = noise(3, 4).round(4)
    lines = ["title", "1 0 4"]
    for step, frame in enumerate(values):
        lines.append(f"timestep {step} 4 1 0 0.001")
        for atom, velocity in enumerate(frame, start=1):
            lines += [f"Ar {atom} 39.9 0.0", "1 2 3", " ".join(map(str, velocity))]
    reader, _ = opened(saved(tmp_path / "HISTORY", "\n".join([*lines, ""]).encode()))
    assert np.array_equal(values_of(reader), values)
    assert reader.contents.velocity_unit == pytest.approx(100)
    reader, said = opened(saved(tmp_path / "HISTORY", "\n".join(lines[:-2]).encode()))
    assert np.array_equal(values_of(reader), values[:2])
    assert "last frame is cut short" in said


def test_a_namd_restart_of_velocities(tmp_path):
    values = noise(1, 20)
    path = saved(tmp_path / "run.vel", np.int32(20).tobytes() + values.astype(np.float64).tobytes())
    with pytest.raises(MpitempError, match="--velocity-unit akma"):
        opened(path)
    assert np.array_equal(values_of(opened(path, velocity_unit=AKMA)[0]), values)


def test_a_format_with_no_atom_count_takes_the_topologys(tmp_path):
    values = noise(2, 10).round(3)
    rows = ("".join(f"{value:8.3f}" for value in row) for row in values.reshape(-1, 10))
    path = saved(tmp_path / "run.mdvel", "\n".join(["title", *rows, ""]).encode())
    with pytest.raises(MpitempError, match="Add --top"):
        opened(path, velocity_unit=AKMA)
    assert np.array_equal(values_of(opened(path, velocity_unit=AKMA, atoms=10)[0]), values)


def test_an_xtc_has_no_velocities():
    with pytest.raises(MpitempError, match=r"(?s)has no velocities.*--finite-difference.*--positions"):
        opened(GROMACS / "flexible.xtc")


@pytest.mark.parametrize("padding", [0, 1000])
@pytest.mark.parametrize("lost", [20, 150, 230, 280])
def test_a_cut_xtc_loses_its_last_frame(tmp_path, lost, padding):
    data = (GROMACS / "flexible.xtc").read_bytes()
    reader, said = opened(saved(tmp_path / "x", data[:-lost] + bytes(padding)), positions_only=True)
    whole, _ = opened(GROMACS / "flexible.xtc", positions_only=True)
    assert np.array_equal(values_of(reader, "position"), values_of(whole, "position")[:4])
    assert "was dropped" in said
    assert os.listdir(tmp_path) == ["x"]


@pytest.mark.parametrize(("imcon", "periodic"), [(0, 0), (3, 3), (6, 2)])
def test_a_dl_poly_cell_is_centred_on_the_origin(tmp_path, imcon, periodic):
    lines = ["title", f"1 {imcon} 1", f"timestep 0 1 1 {imcon} 0.001", "10 0 0", "2 8 0", "0 0 6"]
    reader, _ = opened(saved(tmp_path / "HISTORY", "\n".join([*lines, "Ar 1 39.9 0", "1 2 3", "0 0 1", ""]).encode()))
    boxes = reader.boxes(np.array([0]))
    assert boxes.origin.tolist() == [[-6, -4, -3]]
    assert boxes.periodic == tuple(axis < periodic for axis in range(3))
