"""--expect, on temperatures drawn from the canonical distribution."""

import numpy as np
import pytest

from mpitemp.diagnosis.expectation import expect
from mpitemp.model.advice import Advice
from mpitemp.results.series import Results, Series
from mpitemp.units import MOLECULAR


def results(true_dof, counted_dof, atoms, frames=400, factor=1.0, seed=0):
    """A system at 300 K with `true_dof`, read as if it had `counted_dof`."""
    temperature = 300 * factor * np.random.default_rng(seed).chisquare(true_dof, frames) / counted_dof
    energy = temperature * counted_dof * MOLECULAR.boltzmann / 2
    series = Series(
        "", temperature, energy, np.full(frames, counted_dof), np.full(frames, atoms), np.zeros((frames, 6))
    )
    return Results(np.arange(frames), None, None, {"T": series}, MOLECULAR)


def said(found, half_step=False, alternatives=None):
    verdict = expect(found, 300, half_step=half_step, alternatives={"T": alternatives or {}}, advice=Advice())
    assert not verdict.ok
    return "\n".join(verdict.lines)


@pytest.mark.parametrize("frames", [1, 5, 100, 1000])
def test_a_right_temperature_passes(frames):
    runs = (results(897, 897, 300, frames, seed=seed) for seed in range(40))
    assert all(expect(run, 300, half_step=False, alternatives={}, advice=Advice()).ok for run in runs)


def test_rigid_water_read_as_flexible():
    found = results(1797, 2697, 900)
    text = said(found, alternatives={"with --constraints water": 1797, "with --constraints all-bonds": 1500})
    assert "With --constraints water it would be" in text and "all-bonds" not in text
    assert "rigid water" in said(found)


def test_3n_against_3n_minus_3():
    assert "3N, not 3N−3" in said(results(90, 87, 30, frames=4000))


def test_a_unit_factor():
    assert "velocities in akma were read as A/ps" in said(results(897, 897, 300, factor=20.45482706**-2))


def test_half_steps_are_named_only_for_leap_frog():
    found = results(29997, 29997, 10000, factor=1.01)
    assert "half steps" in said(found, half_step=True)
    assert "half steps" not in said(found)


def test_too_hot_suggests_a_flow():
    assert "temp/com" in said(results(897, 897, 300, factor=1.7))


def test_an_empty_group_is_not_a_pass():
    found = results(3, 3, 2)
    found["T"].dof[:] = 0
    assert "nothing to compare" in said(found)


def test_too_little_data_cannot_tell():
    found = results(177, 177, 60, frames=1)
    found["T"].temperature[:] = 215
    text = said(found)
    assert "cannot tell" in text and "agrees" not in text


def test_a_cause_is_named_only_if_it_fits():
    for frames in (1, 20, 400):
        text = said(results(413, 321, 108, frames, seed=3))
        assert "3N" not in text and "3 more" not in text


def test_constraints_that_were_given_are_not_asked_for():
    found = results(700, 897, 300)
    assert "--constraints" in said(found) or "constraints=" in said(found)
    verdict = expect(found, 300, half_step=False, alternatives={}, advice=Advice(), constraints_known=True)
    assert "counted already" in verdict.lines[-1]


def test_heat_in_every_direction_is_not_put_down_to_a_flow():
    found = results(897, 897, 300, factor=1.7)
    found["T"].tensor[:, :3] = 1.7
    assert "temp/com" not in said(found)
    found["T"].tensor[:] = [2.05, 2.05, 1, 1.05, 0, 0]
    assert "temp/com" in said(found)


@pytest.mark.parametrize("frame", [3, 30, 59])
def test_a_wild_frame_is_not_its_own_error_bar(frame):
    found = results(897, 897, 300, frames=60)
    found["T"].temperature[frame] *= 5
    assert "is not steady" in said(found)


def test_agreement_says_what_it_would_have_seen_and_leaves_out_the_start():
    found = results(897, 897, 300)
    found["T"].temperature[:] += 300 * np.exp(-np.arange(400) / 4)
    verdict = expect(found, 300, half_step=False, alternatives={}, advice=Advice())
    assert verdict.ok and "had not settled" in verdict.lines[0] and "would have shown" in verdict.lines[0]
