"""XYZ files, written here from the formats' descriptions."""

import contextlib
import gzip
import random

import numpy as np
import pytest
from support.command import mpitemp
from support.trajectory_files import DATA, every_frame, mutants, noise, opened, saved, values_of

from mpitemp import run
from mpitemp.atom_types import type_code
from mpitemp.errors import MpitempError, MpitempNote
from mpitemp.readers.protocol import Serial, Shard
from mpitemp.readers.xyz import index
from mpitemp.units import VELOCITY_UNITS

VALUES = noise(4, 5).astype(float)
GPUMD = 'Time={step}.0 pbc="T T F" Lattice="9 0 0 1 8 0 0 0 7" Properties=species:S:1:vel:R:3'
CP2K = " i = {step:8}, time = {step:12.3f}, E = -1.5"
MOMENTA = "Properties=species:S:1:momenta:R:3"
IPI = "# CELL(abcABC): 10 20 30 90 90 90  Step: {step} Bead: 0 QUANTITY cell{{angstrom}}"


def xyz(frames, comment=GPUMD, steps=None, more="", names=("Cu", "H")):
    return "".join(
        f"{len(frame):6}\n{comment.format(step=step)}\n"
        + "".join(
            f"{names[row % len(names)]} {x!r} {y!r} {z!r}{more}\n" for row, (x, y, z) in enumerate(frame.tolist())
        )
        for step, frame in zip(steps or range(0, 10 * len(frames), 10), frames, strict=True)
    ).encode()


class InRanges(Serial):
    workers = 7


@pytest.mark.parametrize(
    "change",
    [
        bytes,
        gzip.compress,
        lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n"),
        lambda data: data.replace(b"     5\n", b"\n \n5\n")[3:] + b"\n\n",
        lambda data: data.replace(b"Properties=", b'note="Time=3 \\" x" PROPERTIES = ').replace(b"Lattice", b"lattice"),
    ],
)
def test_extended_xyz_as_it_is_saved(tmp_path, change):
    reader, said = opened(saved(tmp_path / "f", change(xyz(VALUES))))
    boxes = reader.boxes(every_frame(reader))
    assert np.array_equal(values_of(reader), VALUES)
    assert (reader.contents.times.tolist(), reader.contents.velocity_unit, said) == ([0, 10, 20, 30], 1e5, "")
    assert (boxes.vectors[3].tolist(), boxes.periodic) == ([[9, 0, 0], [1, 8, 0], [0, 0, 7]], (True, True, False))
    assert reader.contents.type_names == {type_code("Cu"): "Cu", type_code("H"): "H"}


@pytest.mark.parametrize("comment", [GPUMD, "{step}"])
def test_shards_are_rows_however_the_index_was_shared(tmp_path, monkeypatch, comment):
    monkeypatch.setattr(index, "LEAST_RANGE_BYTES", 1)
    for values in (noise(3, 5000).astype(float), noise(40, 2).astype(float)):
        reader, _ = opened(saved(tmp_path / "f", xyz(values, comment)), spread=InRanges(), velocity_unit=1.0)
        for shard in (Shard(part, 4) for part in range(4)):
            assert np.array_equal(values_of(reader, shard=shard), values[:, slice(*shard.rows(values.shape[1]))])


def test_the_count_of_atoms_may_change(tmp_path):
    frames = [VALUES[0], VALUES[1, :2], VALUES[2, :0], VALUES[3, :4]]
    reader, _ = opened(saved(tmp_path / "f", xyz(frames)))
    batches = [reader.read(every_frame(reader), Shard(part, 2), ["velocity"]) for part in range(2)]
    for place, frame in enumerate(frames):
        assert np.array_equal(
            np.vstack([each.fields["velocity"][place, each.present[place]] for each in batches]), frame
        )


def test_frames_without_momenta_are_left_out_and_columns_may_change(tmp_path):
    data = xyz(VALUES[:1], "Properties=species:S:1:pos:R:3") + xyz(VALUES[1:2], MOMENTA)
    reader, said = opened(saved(tmp_path / "f", data + xyz(VALUES[2:], MOMENTA + ":masses:R:1", more=" 2")))
    masses = np.array([[63.546, 1.008, 63.546, 1.008, 63.546], [2] * 5, [2] * 5])
    assert np.array_equal(values_of(reader), VALUES[1:] / masses[..., None])
    assert "left out 1 frame" in said


def test_momenta_are_divided_by_the_masses_given_and_a_difference_is_told(tmp_path):
    path = saved(tmp_path / "f", xyz(VALUES, MOMENTA, names=["H"]))
    reader, said = opened(path, masses=({type_code("H"): 2.0}, None))
    assert np.array_equal(values_of(reader), VALUES / 2)
    assert "--mass differs" in said
    assert opened(path, masses=({}, 1.008))[1] == ""


def test_a_move_mask_that_changes_is_not_passed_over(tmp_path):
    comment = MOMENTA + ":move_mask:L:1"
    reader, _ = opened(saved(tmp_path / "f", xyz(VALUES[:2], comment, more=" F") + xyz(VALUES[2:], MOMENTA)))
    assert list(reader.read(every_frame(reader), Shard(), ["velocity"]).damage) == [2, 3]


def test_only_the_name_of_cp2ks_file_says_what_it_holds(tmp_path):
    reader, _ = opened(saved(tmp_path / "a-vel-1.xyz", xyz(VALUES, CP2K)))
    assert (reader.contents.steps.tolist(), reader.contents.velocity_unit) == ([0, 10, 20, 30], VELOCITY_UNITS["au"])
    for name in ("a-pos-1.xyz", "a-frc-1.xyz", "a-vel-1.x-pos-1.xyz", "other.xyz"):
        with pytest.raises(MpitempError, match="no velocities"):
            opened(saved(tmp_path / name, xyz(VALUES, CP2K)))


def test_ipi_names_its_quantity_and_units(tmp_path):
    def file(quantity):
        return saved(tmp_path / quantity[0], xyz(VALUES, IPI.replace("QUANTITY", quantity)))

    reader, _ = opened(file("velocities{{m/s}}"), positions=[file("positions{{nanometer}}")])
    assert reader.contents.velocity_unit == 1
    lengths = np.diag(reader.boxes(np.array([0])).vectors[0]) * reader.contents.length_unit
    assert lengths == pytest.approx([1e-9, 2e-9, 3e-9], abs=1e-20)
    with pytest.raises(MpitempError, match="i-PI's forces"):
        opened(file("forces{{atomic_unit}}"), velocity_unit=1.0)


def test_plain_xyz_holds_velocities_only_if_the_user_says_so(tmp_path):
    with pytest.raises(MpitempError, match="--velocity-unit"):
        opened(saved(tmp_path / "f", xyz(VALUES, "")))
    assert "looks like coordinates" in opened(saved(tmp_path / "f", xyz(VALUES + 9, "")), velocity_unit=1.0)[1]


def test_lammps_states_no_unit_and_its_temperature(tmp_path):
    comment = "Timestep={step} Temperature=1.5 Properties=species:S:1:vel:R:3"
    reader, _ = opened(saved(tmp_path / "f", xyz(VALUES, comment)))
    assert (reader.contents.velocity_unit, reader.reported()[0].values.tolist()) == (None, [1.5] * 4)


def test_an_appended_restart_counts_once(tmp_path):
    data = xyz(VALUES[[0, 1, 2, 1, 2, 3]], CP2K, [0, 10, 20, 10, 20, 30])
    assert np.array_equal(values_of(opened(saved(tmp_path / "a-vel-1.xyz", data))[0]), VALUES)


def test_a_run_appended_in_the_middle_of_a_number_is_damage(tmp_path):
    path = saved(tmp_path / "f", xyz(VALUES[:2])[:-9] + xyz(VALUES[2:], steps=[20, 30]).lstrip())
    with pytest.raises(MpitempError, match="frame 1, line 15"):
        opened(path)
    assert np.array_equal(values_of(opened(path, skip_bad_frames=True)[0]), VALUES[[0, 3]])


def test_ranks_give_the_same_bits(tmp_path):
    saved(tmp_path / "f.xyz", xyz(noise(3, 700).astype(float), MOMENTA))
    arguments = ("run", "f.xyz", "--group", "some=id 100:500", "--split", "atoms")
    assert mpitemp(*arguments, cwd=tmp_path, ranks=3).stdout == mpitemp(*arguments, cwd=tmp_path).stdout


FILES = {
    "vel": xyz(VALUES),
    "gzip": gzip.compress(xyz(VALUES)),
    "momenta": (DATA / "ase/xyz/md.xyz").read_bytes(),
    "cp2k": (DATA / "cp2k/example/md-vel-1.xyz").read_bytes(),
    "cp2k dcd": (DATA / "cp2k/dcd/md-vel-1.dcd").read_bytes(),
    "ipi": (DATA / "ipi/example/sim.vel_0.xyz").read_bytes(),
    "traj": (DATA / "ase/isotopes/md.traj").read_bytes(),
}
each_file = pytest.mark.parametrize("data", FILES.values(), ids=FILES)


@each_file
@pytest.mark.parametrize("zeros", [0, 3000])
def test_a_cut_file_keeps_its_whole_frames(tmp_path, data, zeros):
    whole, results, silent = values_of(opened(saved(tmp_path / "a-vel-1.xyz", data))[0]), 0, 0
    for cut in random.Random(0).sample(range(len(data)), 50):
        with contextlib.suppress(MpitempError):
            reader, said = opened(saved(tmp_path / "a-vel-1.xyz", data[:cut] + bytes(zeros)))
            kept = values_of(reader)
            assert np.array_equal(kept, whole[: len(kept)]), cut
            results, silent = results + 1, silent + (len(kept) < len(whole) and "was dropped" not in said)
    assert results > 10 or data[0] == 0x1F
    assert silent <= 3  # A cut between two frames leaves a sound file.


@each_file
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_mutated_file_gives_a_result_or_a_clean_error(tmp_path, data):
    def insertions(rng):
        return [rng.randbytes(1), b"\n", b"\n7\n", b"9" * 12, b'"', b"=", b" ", b"\xff" * 4, bytes(4)]

    results = 0
    for trial, mutated in enumerate(mutants(data, insertions, 80)):
        with contextlib.suppress(MpitempError):
            reader, _ = opened(saved(tmp_path / "a-vel-1.xyz", mutated), skip_bad_frames=trial % 2 == 0)
            for shard in (Shard(0, 1), Shard(1, 2)):
                reader.read(every_frame(reader), shard, reader.contents.fields)
            reader.boxes(every_frame(reader))
            reader.topology()
            results += 1
    assert results < 80
    assert results or data[0] == 0x1F


VELO = "Properties=species:S:1:velo:R:3"
WEIGHTS = {"Cu": 63.546, "H": 1.008, "Au": 196.966569}


@pytest.mark.parametrize("how", ["one file", "gzip", "files"])
@pytest.mark.parametrize("later", [("H", "Cu"), ("Au", "H")])
def test_rows_that_change_species_go_by_type(tmp_path, how, later):
    orders = [("Cu", "H"), later, later, later if how == "gzip" else ("Cu", "H")]
    frames = [xyz([frame], VELO, names=names) for frame, names in zip(VALUES, orders, strict=True)]
    files = {"one file": [b"".join(frames)], "gzip": [gzip.compress(b"".join(frames))], "files": frames}[how]
    paths = [saved(tmp_path / f"{n}.xyz", data) for n, data in enumerate(files)]
    species = np.array([np.resize(names, 5) for names in orders])
    twice_the_energy = np.vectorize(WEIGHTS.get)(species) * (VALUES**2).sum(axis=2) * 1.66053906660e-27 * 1e10
    expected = (twice_the_energy * (species == "H")).sum(axis=1) / (3 * (species == "H").sum(axis=1) * 1.380649e-23)

    def measured(group, **masses):
        with pytest.warns(MpitempNote, match="change species"):
            return run(paths, computes="T h temp", groups={"h": group}, velocity_unit="A/fs", extra_dof=0, **masses)

    with pytest.raises(MpitempError, match="needs a topology"):
        measured("element H", mass=WEIGHTS)
    with pytest.raises(MpitempError, match="holds no masses"):
        measured("type H", guess_masses=True)
    dynamic = "compute_modify T dynamic/dof yes"
    assert measured("type H", mass=WEIGHTS, lammps=dynamic)["T"].temperature == pytest.approx(expected, rel=1e-7)
    assert "the topology has one atom for each row" in opened(*paths, atoms=5)[1]


def test_held_rows_stay_held_while_species_change(tmp_path):
    comment = f"{VELO}:move_mask:L:1"
    data = xyz(VALUES[:2], comment, more=" F") + xyz(VALUES[2:], comment, more=" F", names=("H", "Cu"))
    topology = opened(saved(tmp_path / "f", data))[0].topology()
    assert (topology.frozen.all(), topology.elements, topology.masses) == (True, None, None)
