"""The health check, on Maxwell velocities with planted faults."""

import json
import re

import numpy as np
import pytest
from results.samples import autoregressive
from scipy.spatial.transform import Rotation
from support.small_runs import gas

import mpitemp
from mpitemp.diagnosis.health import whole
from mpitemp.diagnosis.health.steadiness import Course
from mpitemp.results.statistics.noise import as_normal, as_student

DOF = 297


def course_of(temperature, **more):
    return Course(np.arange(len(temperature)), temperature, np.full(len(temperature), float(DOF)), "K", **more)


def canonical(frames, seed=0):
    return 300 * np.random.default_rng(seed).chisquare(DOF, frames) / DOF


def checked(tmp_path, velocities, **options):
    return mpitemp.check(**gas(tmp_path / "gas.h5", np.zeros_like(velocities), velocities), **options)


@pytest.mark.parametrize(
    ("kind", "frames", "factor"),
    [
        ("runaway", 100, lambda x: 1 + 1100 * np.exp(40 * (x - 1))),
        ("runaway", 6, lambda x: 1 + 3 * x**8),
        ("stray", 60, lambda x: np.where(np.arange(60) % 20 == 10, 100, 1)),
        ("stray", 2000, lambda x: np.where(np.arange(2000) == 700, 0, 1)),
        ("stray", 200, lambda x: np.where(np.arange(200) == 20, 2, 1)),
        ("jump", 40, lambda x: np.where(x > 0.5, 2, 1)),
        ("jump", 3000, lambda x: np.where(x > 0.3, 0.95, 1)),
        ("start", 300, lambda x: 1 + np.exp(-40 * x)),
        ("trend", 300, lambda x: 1 + 0.3 * x),
        ("trend", 300, lambda x: 1 + 0.4 * x**3),
        ("wander", 300, lambda x: 1 + 0.6 * np.cos(6 * np.pi * x + np.pi)),
    ],
)
def test_each_way_of_being_unsteady_is_found_and_named(kind, frames, factor):
    assert course_of(canonical(frames) * factor(np.linspace(0, 1, frames))).upset().kind == kind


def test_uneven_heating_at_constant_energy_is_not_taken_for_slow_noise():
    kicks = np.random.default_rng(1).exponential(size=600) ** 4
    temperature = 300 + (canonical(600) - 300) / 2 + 60 * kicks.cumsum() / kicks.sum()
    assert course_of(temperature, is_isolated=True).upset() is not None


def test_short_correlated_healthy_series_rarely_raise_an_alarm():
    rng, alarms = np.random.default_rng(2), []
    for memory in (0.5, 0.8, 0.95):
        for frames in (20, 40, 100):
            for noise in autoregressive(rng, (memory,), 25, frames):
                course = course_of(300 * (1 + np.sqrt(2 / DOF * (1 - memory**2)) * noise))
                upset = course.upset()
                alarms.append(upset is not None or whole.fluctuations(course, upset).finding.status == "problem")
    assert np.mean(alarms) <= 0.02


def test_the_change_that_a_pass_names_would_have_shown():
    caught = []
    for seed in range(30):
        healthy = course_of(canonical(200, seed))
        smallest = whole.drift(healthy, None).finding.smallest_fault
        caught.append(course_of(canonical(200, 100 + seed) + 300 * smallest * np.linspace(-0.5, 0.5, 200)).upset())
    assert sum(upset is not None for upset in caught) >= 24


def test_students_t_and_the_normal_deviate_are_inverses():
    assert as_student(1.96, 8.5) == pytest.approx(2.228, abs=0.005)  # The tables' value for 10 degrees of freedom.
    assert as_normal(as_student(3.6, 4), 4) == pytest.approx(3.6)


@pytest.mark.parametrize(("stretch", "status"), [(1.0, "ok"), (1.15, "problem")])
def test_turning_the_axes_changes_no_verdict(tmp_path, stretch, status):
    velocities = np.random.default_rng(3).normal(size=(100, 200, 3)) * np.sqrt([stretch, 1, 2 - stretch])
    turns = [np.eye(3), Rotation.from_euler("y", 45, degrees=True).as_matrix(), Rotation.random(None, 1).as_matrix()]
    found = [checked(tmp_path, velocities @ turn)["directions"] for turn in turns]
    assert {each.status for each in found} == {status}
    assert [each.standard_errors for each in found] == pytest.approx([found[0].standard_errors] * 3, rel=1e-6)


def test_a_hot_diagonal_is_named_in_two_dimensions(tmp_path):
    velocities = np.random.default_rng(4).normal(size=(100, 200, 3)) * np.sqrt([1.3, 0.7, 0])
    turn = Rotation.from_euler("z", 45, degrees=True).as_matrix()
    summary = checked(tmp_path, velocities @ turn, dimension=2)["directions"].summary
    *direction, gap = map(float, re.search(r"direction \((\S+), (\S+)\) is (\S+)", summary).groups())
    assert np.abs(direction) == pytest.approx([0.707, 0.707], abs=0.05)
    assert gap == pytest.approx(0.6, abs=0.05)


def test_a_pass_says_the_smallest_fault_and_a_weak_one_is_unknown(tmp_path):
    rng = np.random.default_rng(5)
    strong = checked(tmp_path, rng.normal(size=(100, 500, 3)), expect=1)
    for finding in json.loads(strong.to_json())["findings"]:
        assert finding["status"] in ("ok", "skipped")
        assert (finding["status"] == "ok") == ("would have shown" in finding["summary"])
    # Four errors of a mean of 100 frames, and 1.3 more to be seen nine times in ten.
    assert strong["target"].smallest_fault == pytest.approx(5.3 * np.sqrt(2 / 1497 / 100), rel=0.3)
    weak = checked(tmp_path, rng.normal(size=(20, 4, 3)), expect=1)
    assert {finding.status for finding in weak.findings} == {"unknown", "skipped"}


def test_a_mean_far_off_its_target_needs_no_error_bar(tmp_path):
    smooth = autoregressive(np.random.default_rng(6), (0.995,), 300, 30).T.reshape(30, 100, 3) * np.sqrt(1 - 0.995**2)
    assert checked(tmp_path, smooth, expect=3)["target"].status == "problem"
