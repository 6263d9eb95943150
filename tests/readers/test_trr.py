import os

import numpy as np
import pytest
from support.trajectory_files import (
    DATA,
    every_frame,
    noise,
    opened,
    saved,
    trr_bytes,
    trr_frame,
    trr_header,
    values_of,
)

from mpitemp.errors import MpitempError
from mpitemp.readers import trr_index
from mpitemp.readers.protocol import WHOLE, Shard

VALUES = noise(6, 100)
STEPS = range(0, 60, 10)
GAS_CONSTANT = 0.00831446261815324


@pytest.mark.parametrize(("name", "freedom"), [("flexible", 177), ("double", 177), ("rigid", 117)])
def test_velocities_give_the_temperature_that_gromacs_reports(name, freedom):
    reader, said = opened(DATA / f"gromacs/{name}.trr")
    times, expected = np.loadtxt(DATA / f"gromacs/{name}.txt").T
    masses = np.tile([15.9994, 1.008, 1.008], 20)
    twice_energy = (values_of(reader).astype(float) ** 2).sum(axis=2) @ masses
    assert twice_energy / (freedom * GAS_CONSTANT) == pytest.approx(expected, rel=1e-10 if name == "double" else 2e-6)
    assert reader.contents.steps.tolist() == [0, 10, 20, 30, 40]
    assert reader.contents.times == pytest.approx(times, abs=1e-15)
    assert np.allclose(reader.boxes(every_frame(reader)).vectors, 1.1 * np.eye(3))
    assert (reader.contents.velocity_unit, reader.contents.half_step, said) == (pytest.approx(1000), True, "")


def test_positions_are_offered_only_if_every_frame_has_them():
    assert opened(DATA / "gromacs/flexible.trr")[0].contents.fields == {"velocity", "position"}
    assert opened(DATA / "gromacs/double.trr")[0].contents.fields == {"velocity"}
    assert opened(DATA / "gromacs/double.trr", positions_only=True)[0].contents.steps.tolist() == [0, 20, 40]


@pytest.mark.parametrize("width", [4, 8])
def test_shards_read_only_their_own_bytes(tmp_path, width):
    reader, _ = opened(saved(tmp_path / "t", trr_bytes(STEPS, VALUES, width=width)))
    for count in (2, 5, 16):
        batches = [reader.read(every_frame(reader), Shard(index, count), ["velocity"]) for index in range(count)]
        assert np.array_equal(np.concatenate([batch.fields["velocity"] for batch in batches], axis=1), VALUES)
        assert sum(batch.bytes_read for batch in batches) == VALUES.size * width
    assert values_of(reader).flags.aligned


def mixed_frames(holds_x, holds_v, holds_f):
    return b"".join(
        trr_frame(step, **{name: np.full((2, 3), step + 0.3) for name, held in zip("xvf", kind, strict=True) if held})
        for step, kind in enumerate(zip(holds_x, holds_v, holds_f, strict=True))
        if any(kind)
    )


@pytest.mark.parametrize("strides", [(1, 1, 1), (1, 2, 10**6), (1, 100, 10**6), (3, 7, 10), (50, 1, 20)])
def test_a_regular_pattern_is_indexed_in_few_rounds(tmp_path, monkeypatch, strides):
    rounds, gather = [], trr_index.gather
    monkeypatch.setattr(trr_index, "gather", lambda *arguments: rounds.append(1) or gather(*arguments))
    steps = np.arange(5000)
    reader, _ = opened(saved(tmp_path / "t", mixed_frames(*(steps % stride == 0 for stride in strides))))
    assert np.array_equal(reader.contents.steps, steps[:: strides[1]])
    assert np.allclose(values_of(reader)[:, 0, 0], reader.contents.steps + 0.3)
    assert len(rounds) < 100


def test_an_irregular_pattern_is_indexed_too(tmp_path):
    held = np.random.default_rng(0).random((3, 500)) < 0.5
    reader, _ = opened(saved(tmp_path / "t", mixed_frames(*held)))
    assert np.array_equal(reader.contents.steps, np.flatnonzero(held[1]))


def test_positions_alone_are_refused_with_the_options(tmp_path):
    with pytest.raises(MpitempError, match=r"(?s)no velocities \(6 frames, 6 with positions.*nstvout.*--finite-diff"):
        opened(saved(tmp_path / "t", trr_bytes(STEPS, VALUES, "x")))


def test_steps_go_on_past_32_bits(tmp_path):
    steps = [2**30 * index for index in range(1, 7)]
    assert opened(saved(tmp_path / "t", trr_bytes(steps, VALUES)))[0].contents.steps.tolist() == steps


def test_true_zeros_at_the_end_of_each_frame_are_no_padding(tmp_path):
    frozen = VALUES.copy()
    frozen[:, -30:] = 0
    reader, said = opened(saved(tmp_path / "t", trr_bytes(STEPS, frozen)))
    assert np.array_equal(values_of(reader), frozen)
    assert not said


def test_round_values_before_padding_are_no_padding(tmp_path):
    reader, _ = opened(saved(tmp_path / "t", trr_bytes([0, 1], np.arange(1, 25).reshape(2, 4, 3)) + bytes(99)))
    assert len(reader.contents.atoms) == 2


FRAMES = [trr_frame(step, v=frame) for step, frame in zip(STEPS, VALUES, strict=True)]
DAMAGE = {
    "bad magic": (b"junk" + FRAMES[2][4:], "its header is damaged"),
    "bad size": (FRAMES[2][:57] + b"\x7f" + FRAMES[2][58:], "its header is damaged"),
    "zeroed": (bytes(len(FRAMES[2])), "its header is damaged"),
    "cut, then appended to": (FRAMES[2][:500], "it is cut short"),
    "another system": (trr_frame(20, v=VALUES[2, :50]), "it has 50 atoms, where earlier frames have 100"),
}


@pytest.mark.parametrize(("frame", "problem"), DAMAGE.values(), ids=DAMAGE)
def test_damage_in_the_middle_is_an_error_or_skipped(tmp_path, frame, problem):
    path = saved(tmp_path / "md.trr", b"".join([*FRAMES[:2], frame, *FRAMES[3:]]))
    with pytest.raises(MpitempError, match=rf"(?s)md.trr, frame 2 .*{problem}.*--skip-bad-frames"):
        opened(path)
    reader, said = opened(path, skip_bad_frames=True)
    assert f"skipped 1 damaged frame: frame 2 ({problem})" in said
    assert np.array_equal(values_of(reader), VALUES[[0, 1, 3, 4, 5]])
    assert reader.where(2).endswith("frame 3 (step 30)")


def test_a_hole_takes_the_frame_that_it_begins_in(tmp_path):
    data = bytearray(b"".join(FRAMES))
    data[2 * len(FRAMES[0]) - 100 : 2 * len(FRAMES[0]) + 100] = bytes(200)
    reader, _ = opened(saved(tmp_path / "t", data), skip_bad_frames=True)
    assert np.array_equal(values_of(reader), VALUES[[0, 3, 4, 5]])


def test_an_absurd_atom_count_allocates_nothing(tmp_path):
    with pytest.raises(MpitempError, match="holds no whole frame"):
        opened(saved(tmp_path / "t", trr_header(2**31 - 1, 0, 0, v=True) + FRAMES[0][84:]))


def test_a_frame_of_more_than_4_gib(tmp_path):
    atoms = 400_000_000
    with open(tmp_path / "t", "wb") as file:
        for step in (0, 1):
            file.write(trr_header(atoms, step, step, box=False, v=True))
            file.seek(12 * (atoms - 100), os.SEEK_CUR)
            file.write(VALUES[step].astype(">f4").tobytes())
    reader, _ = opened(tmp_path / "t")
    assert np.array_equal(values_of(reader, shard=Shard(99_999, 100_000))[:, -100:], VALUES[:2])


def test_a_file_that_shrinks_is_an_error(tmp_path):
    path = saved(tmp_path / "t", b"".join(FRAMES))
    reader, _ = opened(path)
    os.truncate(path, 3000)
    for shard in (WHOLE, Shard(0, 2)):
        with pytest.raises(MpitempError, match="shrank while it was being read"):
            values_of(reader, shard=shard)
