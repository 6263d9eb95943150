"""Molecules are whole on one rank, however a file orders their atoms."""

import numpy as np
import pytest
from support.made_up_molecules import FORMS, KELVIN, freedom_by_axis, mixture, motions_of, written

import mpitemp
from mpitemp import MpitempError, _sums
from mpitemp.plan.atoms import arrangement
from mpitemp.plan.atoms.arrangement import arrange

pytestmark = pytest.mark.filterwarnings("ignore::mpitemp.MpitempWarning")


@pytest.mark.parametrize("seed", range(20))
def test_no_piece_cuts_a_cluster_or_a_small_molecule(seed, monkeypatch):
    monkeypatch.setattr(arrangement, "LARGEST_MOLECULE", 12)
    monkeypatch.setattr(arrangement, "_PIECE", 10)
    draw = np.random.default_rng(seed)
    molecules = np.repeat(np.arange(30), draw.choice([1, 2, 3, 7, 40], 30))
    clusters = np.where(draw.random(len(molecules)) < 0.3, -1, 9 * molecules + draw.integers(0, 9, len(molecules)))
    molecules[molecules == 5] = -1
    if seed % 2:
        molecules, clusters = draw.permutation(np.column_stack([molecules, clusters])).T
    ids = draw.permutation(1000)[: len(molecules)] if seed % 3 else None
    found = arrange(ids, molecules, clusters)
    slots = found.find(np.arange(len(molecules)) + 1 if ids is None else ids)
    assert sorted(slots) == list(range(len(molecules)))
    assert found.is_as_stored == (ids is None and found.order is None)
    pieces = np.searchsorted(found.edges, slots, side="right")
    assert pieces.max() > 2
    for number in np.unique(clusters[clusters >= 0]):
        assert np.ptp(pieces[clusters == number]) == 0
    for number in np.unique(molecules[molecules >= 0]):
        own = molecules == number
        assert np.ptp(slots[own]) == own.sum() - 1
        assert own.sum() > 12 or np.ptp(pieces[own]) == 0


@pytest.mark.parametrize("largest", [1000, 4])
@pytest.mark.parametrize("form", FORMS)
def test_the_check_divides_the_motion_of_molecules(tmp_path, monkeypatch, form, largest):
    monkeypatch.setattr(arrangement, "LARGEST_MOLECULE", largest)
    system = mixture()
    motions = motions_of(system)
    energy, dof = motions.energy.sum(axis=(0, 1)), motions.dof.sum(axis=(0, 1))
    momentum = (motions.mass[..., None] * motions.velocity).sum(axis=1)
    energy[0] -= (momentum**2).sum() / system.masses.sum()
    dof[0] -= 3 * len(momentum)
    health = mpitemp.check(**written(tmp_path, system, form))
    (found,) = (finding for finding in health.findings if finding.test == "molecular motion")
    np.testing.assert_allclose(list(found.values.values()), KELVIN * energy / dof, rtol=1e-7)


@pytest.mark.parametrize("form", FORMS)
def test_directions_follow_the_molecules(tmp_path, form):
    system = mixture()
    energy = (system.masses[:, None] * system.velocities**2).sum(axis=0)
    freedom = freedom_by_axis(system).sum(axis=0)
    expected = [energy[system.types == kind].sum(0) / freedom[system.types == kind].sum(0) for kind in (1, 2, 3, 4)]
    found = mpitemp.profile(**written(tmp_path, system, form), by="type", flow="none", directions=True)
    np.testing.assert_allclose(found.directions, KELVIN * np.array(expected), rtol=1e-7)


def test_every_build_of_the_core_gives_the_same_bits(tmp_path):
    arguments, usual, seen = written(tmp_path, mixture(), "in order"), _sums.instructions(), set()
    try:
        for build in ("baseline", "AVX2", "AVX-512"):
            _sums.instructions(build)
            by_axis = mpitemp.profile(**arguments, by="type", directions=True).directions
            seen.add((mpitemp.check(**arguments).to_json(), by_axis.tobytes()))
    finally:
        _sums.instructions(usual)
    assert len(seen) == 1


def spoil_last_row(path, change):
    *lines, last = path.read_text().splitlines()
    path.write_text("\n".join([*lines, change(last.split(), lines[-1].split()), ""]))


def test_a_damaged_frame_is_skipped_and_not_taken_for_a_cut_molecule(tmp_path):
    arguments = {**written(tmp_path, mixture(4), "shuffled dump"), "by": "type", "directions": True}
    sound = mpitemp.profile(**arguments, stop=3)
    spoil_last_row(arguments["trajectory"], lambda last, _: " ".join([*last[:-1], "oops"]))
    np.testing.assert_array_equal(mpitemp.profile(**arguments, skip_bad_frames=True).directions, sound.directions)


def test_an_atom_that_is_listed_twice_is_refused(tmp_path):
    arguments = written(tmp_path, mixture(12), "shuffled dump")
    spoil_last_row(arguments["trajectory"], lambda _, before: " ".join(before))
    with pytest.raises(MpitempError, match="twice"):
        mpitemp.check(**arguments)
