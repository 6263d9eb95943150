"""Over the stored runs of every engine: a planted fault is never verified, and a missing log never passes unsaid."""

import shutil
import zlib

import numpy as np
import pytest
from support.measuring import measured
from support.stored_runs import STORED_RUNS, copy_of, runs_of

import mpitemp
from mpitemp.plan.inputs import opening
from mpitemp.readers.combine.altered import Altered

RUNS = [run for run in STORED_RUNS if run.verifies]
REPORTS = (
    "md.edr",
    "prod.out",
    "md.csv",
    "md.log",
    "md.txt",
    "npt.txt",
    "md-1.ener",
    "sim.out",
    "thermo.out",
    "md.out",
    "log.txt",
    "log.h5",
    "log.gsd",
)
"""The files that hold an engine's own numbers."""


class Scaled(Altered):
    """Multiplies the velocities of every `every`th atom, in one frame or in all."""

    def __init__(self, stored, factor, frame, every):
        super().__init__(stored)
        self._factor, self._frame, self._every = factor, frame, every

    def read(self, frames, shard, fields):
        batch = self._stored.read(frames, shard, fields)
        if "velocity" in batch.fields:
            velocities = batch.fields["velocity"] = np.array(batch.fields["velocity"], np.float64)
            chosen = np.s_[:] if self._frame is None else frames == self._frame
            velocities[chosen, :: self._every] *= self._factor
        return batch


@pytest.fixture
def with_scaled(monkeypatch):
    real = opening.open_trajectory

    def run(folder, factor, frame=None, every=1):
        def opened(*arguments, **options):
            return Scaled(real(*arguments, **options), factor, frame, every)

        with monkeypatch.context() as patch:
            patch.setattr(opening, "open_trajectory", opened)
            return measured(folder)[0]

    return run


def first_series(results):
    return next(iter(results.values())).temperature


def random_for(run):
    return np.random.default_rng(zlib.crc32(str(run).encode()))


def assert_not_claimed(faulty, healthy):
    """If the fault changed the result, that is not verified, and is consistent only within the bounds given."""
    ours, true = first_series(faulty), first_series(healthy)
    if np.allclose(ours, true, rtol=1e-9):
        return
    evidence = faulty.evidence
    assert evidence.status != "verified", evidence
    if evidence.bound is not None:
        assert abs(ours.mean() / true.mean() - 1) <= evidence.bound, evidence
        assert (np.abs(ours - true) / np.maximum(true, true.mean())).max() <= evidence.frame_bound, evidence


@pytest.mark.parametrize("run", RUNS, ids=str)
def test_a_planted_fault_is_never_verified(run, with_scaled):
    healthy, random = measured(run.folder)[0], random_for(run)
    assert healthy.evidence.ok
    frames = healthy.frame
    compared_in_all = healthy.evidence.compared == len(frames)
    # In a frame that the log has no line for, only a gross fault can show.
    slight = random.uniform(1.02, 1.2) if compared_in_all else 3
    for factor in (0, slight, 10):
        assert_not_claimed(with_scaled(run.folder, factor, frame=random.choice(frames)), healthy)
    heavier_atoms = with_scaled(run.folder, random.uniform(1.02, 1.3), every=int(random.integers(1, 4)))
    assert_not_claimed(heavier_atoms, healthy)
    for flags in ({"mass": random.uniform(5, 40)}, {"constraints": "none"}):
        assert_not_claimed(measured(run.folder, **flags)[0], healthy)


@pytest.mark.parametrize("run", RUNS, ids=str)
def test_a_frame_ten_times_too_fast_fails(run, with_scaled):
    healthy = measured(run.folder)[0]
    moving = healthy.frame[first_series(healthy) > 0]
    assert not with_scaled(run.folder, 10, frame=random_for(run).choice(moving)).evidence.ok


def reports_of(run):
    return [name for name in REPORTS if (run.folder / name).exists()]


def others_like(run):
    return [other for other in runs_of(run.engine) if other != run and reports_of(other)[:1] == reports_of(run)[:1]]


def outcome(folder):
    """The results and their warnings; or None if the files are refused, which is as good as a doubt."""
    try:
        return measured(folder)
    except mpitemp.MpitempError:
        return None


@pytest.mark.parametrize("run", [run for run in RUNS if reports_of(run) and others_like(run)], ids=str)
def test_the_log_of_another_run_is_never_verified(run, tmp_path):
    name, healthy = reports_of(run)[0], first_series(measured(run.folder)[0])

    def has_other_numbers(other):
        theirs = first_series(measured(other.folder)[0])
        return not np.allclose(theirs[: len(healthy)], healthy[: len(theirs)], rtol=1e-3)

    others = others_like(run)
    other = next(filter(has_other_numbers, (others[place] for place in random_for(run).permutation(len(others)))))
    shutil.copy(other.folder / name, copy_of(run, tmp_path))
    results, _ = outcome(tmp_path) or (None, "")
    is_verified = results is not None and results.evidence.status == "verified"
    # A log that does not fit may be passed over for the numbers that OpenMM stores beside the frames.
    assert not is_verified or "equals " + str(tmp_path / "md.h5") in results.evidence.reason, results.evidence


@pytest.mark.parametrize("run", [run for run in RUNS if reports_of(run)], ids=str)
def test_without_its_log_a_run_gives_the_same_numbers_or_a_doubt(run, tmp_path):
    healthy = measured(run.folder)[0]
    copy_of(run, tmp_path)
    for name in reports_of(run):
        (tmp_path / name).unlink()
    found = outcome(tmp_path)
    if found is None:
        return
    results, warned = found
    if results.evidence.doubts:
        assert warned
        return
    assert results["thermo_temp"].temperature == pytest.approx(healthy["thermo_temp"].temperature, rel=1e-6)
