import os
import resource
import warnings

import numpy as np
import pytest
from support.live_lammps import run_lammps
from support.trajectory_files import (
    DATA,
    by_id,
    dcd_bytes,
    dump_text,
    every_frame,
    in_id_order,
    noise,
    opened,
    saved,
    trr_bytes,
    values_of,
)  # fmt: skip

import mpitemp
from mpitemp.errors import MpitempError, MpitempNote, MpitempWarning
from mpitemp.readers.opening import open_trajectory
from mpitemp.readers.protocol import WHOLE, ReadOptions, Serial, Shard

FIRST, SECOND = noise(5, 40, 1), noise(5, 40, 2)
RESTART, RESET = "the later copy winning", "a reset of the counter"


def two_runs(tmp_path, steps, later_steps, later=SECOND, later_times=None, one_file=False):
    runs = trr_bytes(steps, FIRST[: len(steps)]), trr_bytes(later_steps, later[: len(later_steps)], times=later_times)
    if one_file:
        return opened(saved(tmp_path / "both", b"".join(runs)))
    return opened(saved(tmp_path / "a", runs[0]), saved(tmp_path / "b", runs[1]))


@pytest.mark.parametrize("one_file", [False, True])
@pytest.mark.parametrize(("resumed", "kept"), [(40, 4), (20, 2), (10, 1)])
def test_a_restart_replaces_the_frames_that_it_repeats(tmp_path, one_file, resumed, kept):
    reader, said = two_runs(tmp_path, range(0, 50, 10), range(resumed, resumed + 50, 10), one_file=one_file)
    assert reader.contents.steps.tolist() == list(range(0, resumed + 50, 10))
    assert np.array_equal(values_of(reader), np.concatenate([FIRST[:kept], SECOND]))
    assert RESTART in said
    assert f": {5 - kept} frame" in said
    assert "the copies differ" in said


def test_a_restart_from_the_very_start_is_known_by_its_data(tmp_path):
    later = np.concatenate([FIRST[:3], SECOND[3:]])
    reader, said = two_runs(tmp_path, range(0, 30, 10), range(0, 50, 10), later)
    assert np.array_equal(values_of(reader), later)
    assert RESTART in said
    assert "differ" not in said


@pytest.mark.parametrize("one_file", [False, True])
@pytest.mark.parametrize("alike", [1, 4])
def test_replicas_from_one_start_lose_nothing(tmp_path, one_file, alike):
    later = np.concatenate([FIRST[:alike], SECOND[alike:]])
    reader, said = two_runs(tmp_path, range(0, 50, 10), range(0, 50, 10), later, one_file=one_file)
    assert np.array_equal(values_of(reader), np.concatenate([FIRST, later]))
    assert "a replica begins at" in said
    assert RESTART not in said


def test_converted_replicas_whose_steps_are_all_zero_lose_nothing(tmp_path):
    later = np.concatenate([FIRST[4:], SECOND[1:]])
    assert np.array_equal(values_of(two_runs(tmp_path, [0] * 5, [0] * 5, later)[0]), np.concatenate([FIRST, later]))


@pytest.mark.parametrize(("alike", "level"), [(3, MpitempNote), (2, MpitempWarning), (1, MpitempWarning)])
@pytest.mark.parametrize("restart", [1, 2])
def test_dropping_frames_that_differ_is_a_warning_at_any_restart(tmp_path, restart, alike, level):
    run = noise(11, 40, 3)
    parts = [run[start : start + 5].copy() for start in (0, 2, 4)]
    parts[restart - 1][2 + alike :] += 1
    paths = [saved(tmp_path / str(n), trr_bytes(range(2 * n, 2 * n + 5), part)) for n, part in enumerate(parts)]
    if restart == 2:  # The first part's last frame is also the second's third.
        saved(paths[0], trr_bytes(range(4), parts[0][:4]))
    with pytest.warns(MpitempWarning, match=RESTART) as said:
        reader = open_trajectory(list(map(str, paths)), ReadOptions())
    assert {warning.category for warning in said} == {MpitempNote, level}
    assert np.array_equal(values_of(reader), run[:9])


def test_positions_that_a_restart_wraps_anew_do_not_differ(tmp_path):
    early, late = trr_bytes([0, 10], FIRST[:2], "x"), trr_bytes([10, 20], FIRST[1:3] % 3, "x")
    _, said = opened(saved(tmp_path / "a", early), saved(tmp_path / "b", late), positions_only=True)
    assert RESTART in said
    assert "copies differ" not in said


def test_frames_that_a_restart_has_not_reached_again_are_kept(tmp_path):
    reader, _ = two_runs(tmp_path, range(0, 50, 10), [10, 20])
    assert np.array_equal(values_of(reader), np.concatenate([FIRST[:1], SECOND[:2], FIRST[3:]]))


RESETS = {
    "to zero": (range(0, 50, 10), range(0, 50, 10), {}),
    "to before the first frame": (range(20, 70, 10), range(0, 50, 10), {}),
    "with no frame at step 0, and another interval": (range(10, 60, 10), range(20, 120, 20), {}),
    "to the middle, while time goes on": (range(0, 50, 10), range(20, 70, 10), {"later_times": range(1, 6)}),
    "to the middle, while the state goes on": (range(0, 50, 10), range(20, 70, 10), {"later": [FIRST[4], *SECOND[1:]]}),
    "with no step in common": (range(0, 50, 10), range(5, 55, 10), {}),
}


@pytest.mark.parametrize("one_file", [False, True])
@pytest.mark.parametrize(("steps", "later_steps", "more"), RESETS.values(), ids=RESETS)
def test_a_reset_loses_nothing(tmp_path, one_file, steps, later_steps, more):
    reader, said = two_runs(tmp_path, steps, later_steps, one_file=one_file, **more)
    assert reader.contents.steps.tolist() == [*steps, *later_steps]
    assert np.array_equal(values_of(reader), np.concatenate([FIRST, more.get("later", SECOND)]))
    assert RESET in said
    assert RESTART not in said


def test_two_runs_that_start_at_rest_are_not_one(tmp_path):
    runs = [trr_bytes([0, 10], [np.zeros((40, 3)), values[0]]) for values in (FIRST, SECOND)]
    assert len(opened(saved(tmp_path / "t", b"".join(runs)))[0].contents.atoms) == 4


def test_a_step_that_never_advances_says_nothing(tmp_path):
    reader, said = opened(saved(tmp_path / "t", trr_bytes([0] * 5, FIRST)))
    assert (len(reader.contents.atoms), said) == (5, "")


def test_parts_given_in_the_wrong_order_are_put_right(tmp_path):
    early, late = trr_bytes([0, 10, 20], FIRST[:3]), trr_bytes([20, 30, 40], FIRST[2:])
    reader, _ = opened(saved(tmp_path / "md.part0002.trr", late), saved(tmp_path / "md.trr", early))
    assert np.array_equal(values_of(reader), FIRST)


def test_files_with_no_steps_repeat_by_time():
    reader, said = opened(DATA / "netcdf/classic.nc", DATA / "netcdf/cdf5.nc")
    assert reader.contents.times.tolist() == [0.1, 0.2, 0.3, 0.4]
    assert "cdf5.nc" in reader.where(0)
    assert RESTART in said


def test_real_restarts_and_resets_in_lammps(tmp_path):
    setup = "pair_style lj/cut 2.5\npair_coeff * * 1 1\nfix 1 all nve\nfix 2 all langevin 1 1 1 {}\n"
    dump = "dump {0} all custom 10 {0}.dump id vx vy vz\n"
    run_lammps(
        tmp_path,
        "lattice fcc 0.8\nregion r block 0 2 0 2 0 2\ncreate_box 1 r\ncreate_atoms 1 box\nmass 1 1\n"
        f"velocity all create 1 1\n{setup.format(1)}{dump.format('a')}restart 25 saved.*\nrun 40\nclear\n"
        f"read_restart saved.25\n{setup.format(2)}{dump.format('b')}run 35\nundump b\n"
        f"reset_timestep 0\n{dump.format('c')}run 20\n",
    )
    reader, said = opened(*(tmp_path / f"{name}.dump" for name in "abc"))
    assert reader.contents.steps.tolist() == [0, 10, 20, 30, 40, 50, 60, 0, 10, 20]
    assert "b.dump" in reader.where(3)
    assert RESTART in said
    assert RESET in said


def test_units_are_converted_to_those_of_the_first_file(tmp_path):
    trr = saved(tmp_path / "a", trr_bytes(range(0, 50, 10), FIRST, box=2))
    dcd = saved(tmp_path / "b", dcd_bytes(SECOND, first=50, cell=[20, 0, 20, 0, 0, 20]))
    reader, _ = opened(trr, dcd)
    assert reader.contents.paths == (str(trr), str(dcd))
    assert np.allclose(values_of(reader, shard=Shard(0, 1)), np.concatenate([FIRST, 2.045482706 * SECOND]), rtol=1e-7)
    assert np.allclose(reader.boxes(every_frame(reader)).vectors, 2 * np.eye(3))
    assert reader.contents.times == pytest.approx(0.02 * np.arange(10))


def test_files_that_disagree_are_refused(tmp_path):
    trr = saved(tmp_path / "a.trr", trr_bytes([0], FIRST[:1]))
    real = saved(tmp_path / "real", dump_text([10], FIRST[:1], units="real"))
    with pytest.raises(MpitempError, match=r"a.trr has 40 atoms, but .*b.trr has 30"):
        opened(trr, saved(tmp_path / "b.trr", trr_bytes([10], SECOND[:1, :30])))
    with pytest.raises(MpitempError, match=r"unit style of .* is real, but that of .* is metal"):
        opened(real, saved(tmp_path / "metal", dump_text([20], FIRST[:1], units="metal")))
    with pytest.raises(MpitempError, match=r"real holds each atom's id, but .*a.trr does not"):
        opened(trr, real)


@pytest.mark.parametrize("how", ["a later file", "positions", "differences"])
def test_a_missing_component_is_not_read_as_zero_once_files_are_combined(tmp_path, how):
    whole = saved(tmp_path / "whole", dump_text([0, 1, 2], FIRST[:3]))
    gliding = 5 + 0.01 * np.arange(3)[:, None, None] * FIRST[0, :, :2]
    flat = saved(tmp_path / "x", dump_text([0, 1, 2], gliding, columns="x y"))
    keywords = {
        "a later file": {
            "trajectory": [whole, saved(tmp_path / "v", dump_text([3], FIRST[:1, :, :2], columns="vx vy"))]
        },
        "positions": {"trajectory": whole, "positions": flat, "computes": "T all temp/profile 1 1 1 z 2"},
        "differences": {"trajectory": flat, "finite_difference": True, "timestep": 0.01},
    }
    with warnings.catch_warnings(action="ignore"), pytest.raises(MpitempError, match=r"has no v?z column"):
        mpitemp.run(**keywords[how], units="lj", mass=1)


def test_a_style_that_one_file_names_is_taken_for_all_with_a_note(tmp_path):
    real = saved(tmp_path / "a", dump_text([0], FIRST[:1], units="real"))
    reader, said = opened(real, saved(tmp_path / "b", dump_text([10], SECOND[:1])))
    assert reader.contents.style == "real"
    assert "b names no unit style" in said


def test_a_batch_may_span_files_with_different_counts_and_damage(tmp_path):
    few = dump_text([10, 20], SECOND[:2], ids=[range(1, 8)] * 2)
    reader, _ = opened(saved(tmp_path / "a", dump_text([0], FIRST[:1])), saved(tmp_path / "b", few))
    assert [len(frame) for frame in by_id(reader, shards=3)] == [40, 7, 7]
    assert reader.read(every_frame(reader), WHOLE, ["velocity"]).rows_found.tolist() == [40, 7, 7]
    saved(tmp_path / "b", few.replace(b"\n3 ", b"\n3 x", 1))
    reader, _ = opened(tmp_path / "a", tmp_path / "b")
    assert list(reader.read(every_frame(reader), WHOLE, ["velocity"]).damage) == [1]


@pytest.mark.parametrize("data", [b"", b"\0" * 5000, trr_bytes([50], SECOND[:1])[:200]], ids=["empty", "zeros", "cut"])
def test_a_file_with_no_whole_frame_is_left_out(tmp_path, data):
    reader, said = opened(saved(tmp_path / "a", trr_bytes(range(5), FIRST)), saved(tmp_path / "b", data))
    assert np.array_equal(values_of(reader), FIRST)
    assert "left out" in said


@pytest.mark.parametrize("write", [trr_bytes, dump_text])
def test_more_files_than_descriptors(tmp_path, write):
    values = noise(200, 3)
    for step in range(200):
        saved(tmp_path / f"part.{step}", write([step], values[step : step + 1]))
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(map(int, os.listdir("/dev/fd"))) + 30, limits[1]))
    try:
        assert np.array_equal(values_of(opened(tmp_path / "part.*")[0]), values)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def rank_files(folder, name, steps, ranks=3):
    """FIRST's 40 atoms, dealt out anew in each frame."""
    for rank in range(ranks):
        ids = [[atom for atom in range(1, 41) if (atom * atom + step) % 7 % ranks == rank] for step in steps]
        saved(folder / name.format(rank=rank, step=steps[0]), dump_text(steps, FIRST[[s // 5 for s in steps]], ids=ids))


def as_given(folder, pattern, how):
    if how == "shell":
        return sorted(map(str, folder.glob(pattern.replace("%", "*"))))
    return [folder / (pattern if how == "quoted" else pattern.replace("%", "*"))]


HOW = pytest.mark.parametrize("how", ["quoted", "shell", "star for rank"])


@HOW
def test_per_rank_files_are_parts_of_a_frame(tmp_path, how):
    rank_files(tmp_path, "dump.{rank}.txt", [0, 5, 10], ranks=11)
    reader, said = opened(*as_given(tmp_path, "dump.%.txt", how))
    assert np.array_equal(in_id_order(reader, shards=2), FIRST[:3])
    assert len(reader.contents.paths) == 11
    assert "restart" not in said


@HOW
@pytest.mark.parametrize(("name", "pattern"), [("d.{step}.{rank}", "d.*.%"), ("d.{rank}.{step}", "d.%.*")])
def test_files_for_each_step_and_rank(tmp_path, how, name, pattern):
    for step in (0, 5, 10, 15):
        rank_files(tmp_path, name, [step])
    assert np.array_equal(in_id_order(opened(*as_given(tmp_path, pattern, how))[0]), FIRST[:4])
    last = tmp_path / name.format(step=15, rank=2)
    for spoil in (lambda: os.truncate(last, 150), lambda: os.truncate(last, 0), last.unlink):
        spoil()
        reader, said = opened(*as_given(tmp_path, pattern, how))
        assert np.array_equal(in_id_order(reader), FIRST[:3])
        assert "dropped" in said or "left out" in said
    (tmp_path / name.format(step=5, rank=2)).unlink()
    with pytest.raises(MpitempError, match="is missing from the set"):
        opened(*as_given(tmp_path, pattern, how))


@HOW
def test_a_missing_rank_is_an_error(tmp_path, how):
    rank_files(tmp_path, "dump.{rank}", [0, 5])
    (tmp_path / "dump.1").unlink()
    with pytest.raises(MpitempError, match=r"dump.1 is missing from the set"):
        opened(*as_given(tmp_path, "dump.%", how))


def test_per_rank_files_that_the_shell_expanded_are_scanned_once(tmp_path):
    class Counting(Serial):
        jobs = 0

        def __call__(self, function, jobs):
            self.jobs += len(jobs)
            return super().__call__(function, jobs)

    rank_files(tmp_path, "dump.{rank}", [0, 5])
    opened(*as_given(tmp_path, "dump.%", "shell"), spread=(spread := Counting()))
    assert spread.jobs == 3


def test_numbered_runs_of_the_same_atoms_are_not_ranks(tmp_path):
    paths = [saved(tmp_path / f"run.{n}", dump_text([0, 5], values[:2])) for n, values in enumerate([FIRST, SECOND])]
    assert opened(*paths)[0].contents.atoms.tolist() == [40] * 4


def test_ranks_with_no_ids(tmp_path):
    rank_files(tmp_path, "dump.{rank}", [0, 5])
    paths = [saved(path, path.read_bytes().replace(b"ATOMS id", b"ATOMS type")) for path in sorted(tmp_path.iterdir())]
    assert opened(*paths)[0].contents.atoms.tolist() == [40, 40]
    for path in paths:
        saved(path, dump_text([0], FIRST[:1]).replace(b"ATOMS id", b"ATOMS type"))
    with pytest.raises(MpitempError, match="could be parts of a frame, or separate runs"):
        opened(*paths)


@pytest.mark.parametrize(("field", "later"), [("mass", "id type"), ("id", "type mass")])
def test_a_run_that_is_appended_without_ids_or_masses(tmp_path, field, later):
    run_lammps(
        tmp_path,
        "lattice fcc 0.8\nregion r block 0 2 0 2 0 2\ncreate_box 1 r\ncreate_atoms 1 box\nmass 1 1\nwrite_data data\n"
        "mass 1 2\nvelocity all create 1.5 1\nfix 1 all nve\nreset_timestep 0\n"
        "dump a all custom 10 d id type mass vx vy vz\nrun 20\nundump a\n"
        f"dump b all custom 15 d {later} vx vy vz\ndump_modify b append yes\nrun 25\n",
    )
    with pytest.raises(MpitempError, match=f"only some frames of .* hold each atom's {field}"):
        mpitemp.run(tmp_path / "d", top=tmp_path / "data", units="lj")
    for remedy in [{"mass": 2, "units": "lj"}] + [{"replay": tmp_path / "log.lammps"}] * (field == "mass"):
        assert mpitemp.run(tmp_path / "d", **remedy)["thermo_temp"].temperature == pytest.approx([1.5] * 5, rel=1e-5)
