import numpy as np
import pytest
from scipy.io import netcdf_file
from support.trajectory_files import DATA, every_frame, opened, saved, values_of

from mpitemp.errors import MpitempError
from mpitemp.readers import netcdf
from mpitemp.readers.protocol import WHOLE, ReadOptions, Shard

FOLDER = DATA / "netcdf"
PATTERN = np.sin(1.0 + np.arange(4 * 40 * 3)).reshape(4, 40, 3)


@pytest.mark.parametrize("name", ["classic.nc", "offset64.nc", "cdf5.nc", "mdvel.nc", "restart.ncrst"])
def test_what_the_netcdf_library_wrote(name):
    reader, said = opened(FOLDER / name)
    contents, frames = reader.contents, 1 if "restart" in name else 4
    stored = PATTERN[:frames].astype(np.float64 if "restart" in name else np.float32)
    assert np.array_equal(np.concatenate([values_of(reader, shard=Shard(i, 5)) for i in range(5)], axis=1), stored)
    assert contents.velocity_unit == pytest.approx(2045.5, rel=1e-14)
    assert contents.times.tolist() == [0.1, 0.2, 0.3, 0.4][:frames]
    assert (contents.time_unit, contents.steps, contents.half_step, said) == (1e-12, None, True, "")
    boxes = reader.boxes(every_frame(reader))
    if name == "mdvel.nc":
        assert (contents.fields, boxes) == ({"velocity"}, None)
    else:
        assert np.allclose(values_of(reader, "position"), 10 + 9 * stored, rtol=1e-6)
        assert np.allclose(boxes.vectors, [[20, 0, 0], [10.5, 21 * 0.75**0.5, 0], [0, 0, 22]])


def test_a_last_frame_of_fill_values_is_dropped():
    reader, said = opened(FOLDER / "unfinished.nc")
    assert len(reader.contents.atoms) == 3
    assert "the last frame is unfinished" in said


def written(path, velocities=PATTERN, conventions="AMBER", ids=None, name="velocities", program="LAMMPS", **attributes):
    with netcdf_file(path, "w", version=2) as file:
        file.Conventions, file.program = conventions, program
        for dimension, length in {"frame": None, "atom": 40, "spatial": 3}.items():
            file.createDimension(dimension, length)
        variable = file.createVariable(name, "f4", ("frame", "atom", "spatial"))
        variable[:4] = velocities
        for attribute, value in attributes.items():
            setattr(variable, attribute, value)
        if ids is not None:
            file.createVariable("id", "i4", ("frame", "atom"))[:4] = ids
    return path


def test_units_and_ids_as_lammps_writes_them(tmp_path):
    ids = np.random.default_rng(0).permuted(np.tile(np.arange(1, 41), (4, 1)), axis=1)
    reader, _ = opened(written(tmp_path / "n", ids=ids, units="Angstrom/femtosecond"))
    assert (reader.contents.velocity_unit, reader.contents.half_step) == (pytest.approx(1e5), False)
    assert np.array_equal(values_of(reader, "id"), ids)


def test_a_scale_factor_applies_even_if_the_unit_is_unknown(tmp_path):
    reader, _ = opened(written(tmp_path / "n", units="lj", scale_factor=np.float32(20.455)))
    assert reader.contents.velocity_unit is None
    assert np.allclose(values_of(reader), 20.455 * PATTERN, rtol=1e-7)


def test_fill_values_in_the_middle_are_damage(tmp_path):
    values = PATTERN.copy()
    values[1] = 9.969209968386869e36
    reader, _ = opened(written(tmp_path / "n.nc", values))
    damage = reader.read(every_frame(reader), WHOLE, ["velocity"]).damage
    assert damage == {1: f"{tmp_path}/n.nc, frame 1: its velocity values were never written"}


def test_refusals(tmp_path):
    with pytest.raises(MpitempError, match="not in AMBER's convention"):
        opened(written(tmp_path / "n", conventions="CF-1.8"))
    with pytest.raises(MpitempError, match=r"(?s)no velocities \(variables: coordinates\).*ntwv"):
        opened(written(tmp_path / "n", name="coordinates", program="sander"))
    with pytest.raises(MpitempError, match='Add "vx vy vz" to the dump netcdf'):
        opened(written(tmp_path / "n", name="coordinates"))
    with pytest.raises(MpitempError, match="scale_factor that is not a positive number"):
        opened(written(tmp_path / "n", scale_factor=0.0))


@pytest.mark.parametrize(
    ("count", "frames", "words"), [(2**32 - 1, 4, ""), (2, 2, "counts 2"), (2**31, 4, "cut short")]
)
def test_a_frame_count_that_differs_from_the_size(tmp_path, count, frames, words):
    data = (FOLDER / "classic.nc").read_bytes()
    reader, said = opened(saved(tmp_path / "n", data[:4] + count.to_bytes(4) + data[8:]))
    assert len(reader.contents.atoms) == frames
    assert words in said if words else not said


def test_offsets_past_two_to_the_31(tmp_path):
    data, frames = written(tmp_path / "n").read_bytes(), 2**31 // 480 + 2
    with open(tmp_path / "n", "wb") as file:
        file.write(data[:4] + frames.to_bytes(4) + data[8:])
        file.seek(len(data) - 4 * 480 + (frames - 2) * 480)
        file.write(data[-960:])
    batch = netcdf.open_file(tmp_path / "n", ReadOptions()).read(np.array([frames - 1]), WHOLE, ["velocity"])
    assert np.array_equal(batch.fields["velocity"][0], PATTERN[3].astype(np.float32))
