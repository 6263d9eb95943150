"""Molecules that come and go, beyond the log's own numbers: true shares, profiles, checks and refusals."""

import random
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.live_lammps import run_lammps

import mpitemp

FOLDER = Path(__file__).with_name("simulations")
pytestmark = pytest.mark.filterwarnings("ignore::mpitemp.errors.MpitempWarning")


def simulate(folder, name, *changes):
    shutil.copytree(FOLDER, folder, ignore=shutil.ignore_patterns("*.in"), dirs_exist_ok=True)
    script = (FOLDER / f"{name}.in").read_text()
    for old, new in changes:
        assert old in script
        script = script.replace(old, new)
    return run_lammps(folder, script), folder / "dump.lammpstrj", {"replay": folder / "log.lammps"}


def test_true_shares_follow_the_molecules_that_are_there(tmp_path):
    thermo, dump, replay = simulate(tmp_path, "film-under-shake")
    molecules = (thermo["Atoms"] - 8) / 3
    assert np.ptp(molecules) == 4
    results = mpitemp.run(dump, local_dof=True, computes=["own film temp/com"], **replay)
    assert results["own"].dof == pytest.approx(6 * molecules - 3)
    profile = mpitemp.profile(dump, by="type", **replay)
    assert profile.dof.sum() == pytest.approx((24 + 6 * molecules - 3).mean())
    assert "rotation" in str(mpitemp.check(dump, **replay))


def test_ids_that_pass_between_kinds_of_molecule(tmp_path):
    _, dump, replay = simulate(tmp_path, "exchanged-molecules")
    types, expected = {}, []
    for frame in dump.read_text().split("ITEM: ATOMS")[1:]:
        rows = np.array([line.split()[:3] for line in frame.split("ITEM:")[0].splitlines()[1:]], int)
        for atom, kind, _ in rows:
            types.setdefault(atom, set()).add(kind)
        rods = (rows[:, 1] == 1).sum() / 3
        expected.append(2 * len(rows) - rods - 3)
    assert any(len(kinds) > 1 for kinds in types.values())
    for local_dof in (False, True):
        assert mpitemp.run(dump, local_dof=local_dof, **replay)["thermo_temp"].dof == pytest.approx(expected)


@pytest.mark.parametrize("name", ["film-under-shake", "exchanged-molecules", "poured-clumps"])
def test_with_no_mol_column_it_says_what_to_dump(name, tmp_path):
    _, dump, replay = simulate(tmp_path, name, ("id type mol", "id type"))
    with pytest.raises(mpitemp.MpitempError, match=r'add "(id )?mol'):
        mpitemp.run(dump, mass=1, **replay)


def test_a_template_that_holds_other_constraints_than_the_fix_is_named(tmp_path):
    _, dump, replay = simulate(tmp_path, "film-under-shake", ("b 1 a 1 mol", "b 1 mol"), ("run 30", "run 0"))
    with pytest.raises(mpitemp.MpitempError, match="Shake sections hold 3 constraints, but the types of fix hold"):
        mpitemp.run(dump, **replay)


def test_a_damaged_template_gives_the_count_or_one_error(tmp_path):
    thermo, dump, replay = simulate(tmp_path, "film-under-shake")
    draw, text = random.Random(3), (tmp_path / "bent.mol").read_text()
    words = list(re.finditer(r"\S+", text))
    for trial in range(40):
        word = draw.choice(words)
        junk = draw.choice(("", "-1", "9" * 30, "nan", "x", "\n", "Types"))
        (tmp_path / "bent.mol").write_text(text[: word.start()] + (junk + text[word.end() :] if trial % 2 else ""))
        try:
            found = mpitemp.run(dump, **replay)["thermo_temp"].temperature
        except mpitemp.MpitempError:
            continue
        assert found == pytest.approx(thermo["Temp"], rel=1e-5)
