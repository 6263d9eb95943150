"""Simulations as LAMMPS users write them, replayed from dump and log alone and held to the log's own numbers."""

import re
import shutil
import warnings
from pathlib import Path

import lammps
import numpy as np
import pytest
from support.live_lammps import run_lammps

import mpitemp

FOLDER = Path(__file__).with_name("simulations")
POTENTIALS = Path(lammps.__file__).parent / "share" / "lammps" / "potentials"
ONLY_THE_LOG_SHOWS = {
    "dpd-halted": "does not show at which step each run ended",
    "projectile": "target, bullet left out",
    "retyped": "light left out",
    "replicated": "constraints of fix shake cannot be counted",
    "shake-no-data": "constraints of fix shake cannot be counted",
}


@pytest.mark.filterwarnings("ignore::mpitemp.errors.MpitempWarning")
@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("*.in")))
def test_replay_gives_the_logs_temperatures(name, tmp_path, monkeypatch):
    monkeypatch.setenv("LAMMPS_POTENTIALS", str(POTENTIALS))
    shutil.copytree(FOLDER, tmp_path, ignore=shutil.ignore_patterns("*.in"), dirs_exist_ok=True)
    script = (FOLDER / f"{name}.in").read_text()
    run_lammps(tmp_path, script)
    dumps = sorted(tmp_path.glob("dump*"))

    verdict = mpitemp.verify(dumps, lammps_input=tmp_path / "log.lammps")
    assert verdict.ok, verdict.lines
    verified = {line.split()[0] for line in verdict.lines if re.fullmatch(r"\w+ matches the log at .*\)\.", line)}
    assert verified == set(re.search(r"# verifies: (.*)", script)[1].split())

    assert mpitemp.verify(tmp_path).lines == verdict.lines

    if name in ONLY_THE_LOG_SHOWS:
        with warnings.catch_warnings(), pytest.raises(Exception, match=ONLY_THE_LOG_SHOWS[name]):
            warnings.filterwarnings("error", message=".* left out")
            mpitemp.run(dumps, lammps_input=tmp_path / "in.lammps")
        return
    from_log, from_script = (mpitemp.run(dumps, lammps_input=tmp_path / file) for file in ("log.lammps", "in.lammps"))
    assert list(from_script) == list(from_log)
    for compute, series in from_log.items():
        np.testing.assert_array_equal(from_script[compute].temperature, series.temperature)
