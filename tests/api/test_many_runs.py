"""Several runs in one job: each on its own, and their average."""

import csv
import io
import json
import shutil

import numpy as np
import pytest
from support.command import mpitemp as command
from support.live_lammps import run_lammps

import mpitemp

pytestmark = pytest.mark.filterwarnings("ignore::mpitemp.errors.MpitempNote")

SEEDS = ("s1", "s2", "s3")
SCRIPT = """lattice fcc 0.85
region box block 0 4 0 4 0 4
create_box 2 box
create_atoms 1 box
set group all type/fraction 2 {share} {seed}
mass * 1
pair_style lj/cut 2.5
pair_coeff * * 1 1
velocity all create 1.5 {seed}
group hot type 2
compute hot hot temp
fix move all nve
thermo_style custom step temp c_hot
thermo_modify format float %.15g
thermo {every}
dump d all custom {every} dump.out id type x y z vx vy vz
dump_modify d format float %.15g
run {steps}
"""


def make(folder, seed, steps=40, every=10, share=0.3):
    folder.mkdir()
    run_lammps(folder, SCRIPT.format(seed=seed, steps=steps, every=every, share=share))


def logged(folder):
    """The rows of the thermo output: step, temp and c_hot."""
    lines = (folder / "log.lammps").read_text().split("Step")[1].split("Loop time")[0].splitlines()[1:]
    return np.loadtxt(lines)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("seeds")
    for seed, name in enumerate(SEEDS, 1):
        make(folder / name, seed, steps=20 if name == "s3" else 40, share=0.2 * seed)
    return folder


@pytest.fixture
def seeds(made, tmp_path, monkeypatch):
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_each_run_has_its_own_groups_and_evidence(seeds):
    many = mpitemp.run_many(["s1/", "s2", "s3"])
    assert list(many) == list(SEEDS)
    for name in SEEDS:
        assert many[name]["hot"].temperature == pytest.approx(logged(seeds / name)[:, 2], rel=1e-12)
        assert many[name].evidence.status == "verified"
    assert (many.evidence.status, many.evidence.compared, many.evidence.frames) == ("verified", 13, 13)
    table = many.to_pandas()
    assert list(table.columns[:2]) == ["run", "frame"]
    assert table["run"].tolist() == ["s1"] * 5 + ["s2"] * 5 + ["s3"] * 3


def test_files_are_runs_of_their_own_with_replicas(seeds):
    for files in ([f"{name}/dump.out" for name in SEEDS], ["s*/dump.out"]):
        rows = list(csv.DictReader(io.StringIO(command("run", *files, "--replicas", cwd=seeds).stdout)))
        expected = np.concatenate([logged(seeds / name)[:, 2] for name in SEEDS])
        assert [float(row["hot"]) for row in rows] == pytest.approx(expected, rel=1e-12)
    assert "--replicas" in command("run", "s1/dump.out", "s2/dump.out", "--average", cwd=seeds, status=2).stderr


def test_the_average_is_over_the_runs_that_reach_each_frame(seeds):
    average = mpitemp.run_many(SEEDS, average=True).average
    assert average.runs.tolist() == [3, 3, 3, 2, 2]
    assert average.step.tolist() == [0, 10, 20, 30, 40]
    for row in range(5):
        values = [logged(seeds / name)[row, 2] for name in SEEDS[: average.runs[row]]]
        assert average["hot"].temperature[row] == pytest.approx(np.mean(values), rel=1e-12)
        assert average.errors["hot"][row] == pytest.approx(np.std(values, ddof=1) / np.sqrt(len(values)), rel=1e-9)
    assert list(average.table())[:6] == ["frame", "step", "time", "runs", "thermo_temp", "thermo_temp_error"]


def test_runs_at_other_intervals_have_no_average(seeds):
    make(seeds / "sparse", 9, every=20)
    assert len(mpitemp.run_many(["s1", "sparse"])) == 2
    with pytest.raises(mpitemp.MpitempError, match="intervals differ"):
        mpitemp.run_many(["s1", "sparse"], average=True)


def frames_of(folder):
    """(frames, atoms, columns) of the dump, whose columns are id type x y z vx vy vz."""
    parts = (folder / "dump.out").read_text().split("ITEM: TIMESTEP")[1:]
    return np.array([np.loadtxt(part.split("vz\n")[1].splitlines()) for part in parts])


def test_profiles_pool_energy_and_freedom_window_by_window(seeds):
    options = {"by": "type", "flow": "none", "extra_dof": 0, "window": 2}
    many = mpitemp.run_many(SEEDS, "profile", average=True, **options)
    pooled = many.average
    assert (pooled.label, pooled.frame.tolist(), pooled.frames) == (("1", "2") * 3, [0, 0, 2, 2, 4, 4], 13)
    for row, (start, label) in enumerate(zip(pooled.frame, pooled.label, strict=True)):
        atoms = [frames_of(seeds / name)[start : start + 2].reshape(-1, 8) for name in SEEDS]
        own = [each[each[:, 1] == int(label), 5:] for each in atoms if len(each)]
        energy, freedom = np.array([(each**2).sum() for each in own]), np.array([each.size for each in own])
        temperature = energy.sum() / freedom.sum()
        assert pooled.temperature[row] == pytest.approx(temperature, rel=1e-12)
        variance = ((energy - temperature * freedom) ** 2).sum() * len(own) / (len(own) - 1)
        assert pooled.error[row] == pytest.approx(np.sqrt(variance) / freedom.sum(), rel=1e-9)


def test_a_label_that_one_run_lacks_is_kept(seeds):
    make(seeds / "pure", 9, share=1)
    many = mpitemp.run_many(["pure", "s1"], "profile", average=True, along="z", bins=2, by="type")
    assert many.average.label == ("2", "2", "1", "1")
    assert many.average.temperature[2:] == pytest.approx(many["s1"].temperature[:2])
    assert many.average.count[2:] == pytest.approx(many["s1"].count[:2] / 2)
    assert np.isnan(many.average.error[2:]).all()


def test_a_gradient_gets_its_error_from_the_runs(seeds):
    many = mpitemp.run_many(SEEDS, "profile", average=True, along="z", bins=4, fit=(0, 7))
    slopes = [many[name].gradients[0].slope for name in SEEDS]
    (line,) = many.average.gradients
    assert (line.slope, line.error) == pytest.approx((np.mean(slopes), np.std(slopes, ddof=1) / np.sqrt(3)))


def test_a_run_that_cannot_be_read_is_named_and_the_others_are_saved(seeds):
    (seeds / "s2/dump.out").unlink()
    said = command("run", *SEEDS, "-o", "out.h5", cwd=seeds, status=2).stderr
    assert "s2: not read" in said
    assert said.splitlines()[-1].startswith("unverified: 1 of 3 runs could not be read")
    saved = mpitemp.load(seeds / "out.h5")
    assert (list(saved), list(saved.failures)) == (["s1", "s3"], ["s2"])
    with pytest.raises(mpitemp.MpitempError, match="no run could be read"):
        mpitemp.run_many(["s2", "nowhere"])


def test_the_weakest_run_sets_the_status(seeds):
    shutil.copy(seeds / "s1/log.lammps", seeds / "s2")
    said = command("run", *SEEDS, "--verify", "-o", "out.csv", cwd=seeds, status=1).stderr
    assert said.splitlines()[-1].startswith("differs: 1 of 3 runs. In s2, ")


def test_a_run_given_twice_is_refused(seeds):
    with pytest.raises(mpitemp.MpitempError, match="twice"):
        mpitemp.run_many(["s1", "./s1/"])


@pytest.mark.parametrize("suffix", [".csv", ".json", ".h5"])
@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize("options", [{}, {"command": "profile", "along": "z", "bins": 2, "by": "type"}], ids=str)
def test_results_load_as_they_were_saved_and_can_be_drawn(seeds, suffix, average, options):
    many = mpitemp.run_many({"=1,2": "s1", "s2": "s2"}, average=average, output=f"out{suffix}", **options)
    loaded = mpitemp.load(f"out{suffix}")
    np.testing.assert_equal(loaded.table(), many.table())
    if suffix == ".csv":
        assert "\n=" not in (seeds / "out.csv").read_text()
        assert mpitemp.plot(loaded).axes[0].lines
    else:
        assert loaded.evidence == many.evidence
    assert not (seeds / f"out{suffix}.checkpoints").exists()


def test_the_average_is_drawn_in_its_band(seeds):
    many = mpitemp.run_many(SEEDS, average=True)
    (band,) = mpitemp.plot(many, computes="hot").axes[0].collections
    top = (many.average["hot"].temperature + many.average.errors["hot"]).max()
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(top)


def test_each_run_is_checked(seeds):
    done = command("check", *SEEDS, "--json", cwd=seeds, status=1)  # A fresh lattice gives up half its heat.
    document = json.loads(done.stdout)
    assert list(document["runs"]) == list(SEEDS)
    assert document["runs"]["s3"]["frames"] == 3
    assert document["provenance"]["evidence"]["status"] == "verified"


@pytest.mark.parametrize("arguments", [("run", "--average"), ("profile", "--along", "z", "--bins", 3)], ids=str)
def test_the_bytes_do_not_depend_on_the_ranks(seeds, arguments):
    for ranks in (1, 2, 3):
        command(arguments[0], "s1", "s3", *arguments[1:], "-o", f"{ranks}.json", cwd=seeds, ranks=ranks)
    assert (seeds / "1.json").read_bytes() == (seeds / "2.json").read_bytes() == (seeds / "3.json").read_bytes()


def test_no_output_replaces_a_file_that_another_rank_read(seeds):
    log = (seeds / "s2/log.lammps").read_bytes()
    (seeds / "out.csv").symlink_to("s2/log.lammps")
    assert "would overwrite" in command("run", "s1", "s2", "-o", "out.csv", cwd=seeds, ranks=2, status=2).stderr
    assert (seeds / "s2/log.lammps").read_bytes() == log


@pytest.mark.parametrize(
    "options", [{}, {"command": "profile", "along": "z", "bins": 2}, {"command": "check"}], ids=str
)
def test_a_stopped_job_resumes_without_measuring_finished_runs_again(seeds, options):
    mpitemp.run_many(SEEDS, output="whole.json", **options)
    done = []
    with pytest.raises(mpitemp.Stopped, match="after 2 of 3 runs"):
        mpitemp.run_many(
            SEEDS,
            output="out.json",
            progress=lambda *at: done.append(at),
            should_stop=lambda: len(done) == 2,
            **options,
        )
    assert not (seeds / "out.json").exists()
    with pytest.warns(mpitemp.MpitempNote, match="s2: resuming .* 5 of 5 frames were done"):
        mpitemp.run_many(SEEDS, output="out.json", resume=True, **options)
    assert (seeds / "out.json").read_bytes() == (seeds / "whole.json").read_bytes()
    assert not (seeds / "out.json.checkpoints").exists()


def test_a_jump_and_what_follows_from_the_heat_rate_are_those_of_the_mean(seeds):
    options = {"along": "z", "bins": 8, "fit": [(0, 3.3), (3.4, 6.8)], "interface": 3.35, "heat_rate": 2.0}
    many = mpitemp.run_many(SEEDS, "profile", average=True, **options)
    jumps = [many[name].interfaces[0].jump for name in SEEDS]
    (mean,), line, area = many.average.interfaces, many.average.gradients[0], 16 * (4 / 0.85) ** (2 / 3)
    assert (mean.jump, mean.error) == pytest.approx((np.mean(jumps), np.std(jumps, ddof=1) / np.sqrt(3)))
    assert (mean.conductance, line.conductivity) == pytest.approx(2.0 / area / np.abs([mean.jump, line.slope]))


def test_a_copy_of_a_run_is_no_replica(seeds, tmp_path):
    shutil.copytree(seeds / "s1", tmp_path / "copy")
    with pytest.warns(mpitemp.MpitempWarning, match="have the same temperatures"):
        mpitemp.run_many(["s1", "s2", tmp_path / "copy"], average=True)


def test_computes_that_share_only_a_name_have_no_average(seeds, tmp_path):
    script = SCRIPT.format(seed=8, steps=40, every=10, share=0.3)
    run_lammps(tmp_path, script.replace("hot hot temp", "hot all temp/partial 1 0 0"))
    with pytest.warns(mpitemp.MpitempWarning, match="leaves out hot"):
        assert list(mpitemp.run_many(["s1", tmp_path], average=True).average) == ["thermo_temp"]
