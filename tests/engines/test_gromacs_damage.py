"""TPR, EDR and index files, cut and mutated: a result or one clean error, and what survives a cut is right."""

import codecs
import contextlib
import random

import numpy as np
import pyedr
import pytest
from support.trajectory_files import DATA, saved

import mpitemp
from mpitemp.engines.gromacs.energies import read_energies
from mpitemp.engines.gromacs.index import index_groups
from mpitemp.errors import MpitempError
from mpitemp.readers.tpr.file import read_tpr

GROMACS = DATA / "gromacs"
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def cuts(data, count):
    return sorted(random.Random(0).sample(range(16, len(data)), count))


def mutations(data, count):
    rng = random.Random(1)
    for _ in range(count):
        mutated = bytearray(data)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(16, len(mutated))
            new = rng.choice([rng.randbytes(1), rng.randbytes(4), b"\xff" * 4, bytes(4), b"\x7f\xff\xff\xff"])
            mutated[at : at + rng.choice([len(new)] * 6 + [0, 9])] = new
        yield mutated


@pytest.mark.parametrize("run", ["alchemy", "double"])
def test_a_cut_tpr_is_refused(tmp_path, run):
    data = (GROMACS / run / "md.tpr").read_bytes()
    for cut in cuts(data, 60):
        with pytest.raises(MpitempError, match=r"cut short|beta"):
            read_tpr(saved(tmp_path / "md.tpr", data[:cut]))


@pytest.mark.parametrize("run", ["alchemy", "double", "brownian"])
@pytest.mark.parametrize("name", ["md.tpr", "md.edr"])
def test_a_mutated_file_gives_a_result_or_a_clean_error(tmp_path, capsys, run, name):
    other = GROMACS / run / ("md.edr" if name == "md.tpr" else "md.tpr")
    trials, results = 25, 0
    for data in mutations((GROMACS / run / name).read_bytes(), trials):
        with contextlib.suppress(MpitempError):
            found = mpitemp.run(GROMACS / run / "md.trr", replay=[saved(tmp_path / name, data), other], verify=True)
            results += all(each.ok for each in found.verdicts)
    assert 0 < results < trials
    assert not capsys.readouterr().out


@pytest.mark.parametrize("run", ["alchemy", "double", "example"])
@pytest.mark.parametrize("zeros", [0, 4096])
def test_a_cut_edr_keeps_its_whole_frames(tmp_path, run, zeros):
    path = GROMACS / run / "md.edr"
    whole, data, counts = pyedr.edr_to_dict(path)["Temperature"], path.read_bytes(), []
    assert np.array_equal(read_energies(path, ("Temp",)).columns["Temperature"], whole)
    for cut in cuts(data, 60):
        with contextlib.suppress(MpitempError):
            found = read_energies(saved(tmp_path / "md.edr", data[:cut] + bytes(zeros)), ("Temp",))
            kept = found.columns.get("Temperature", [])
            assert np.array_equal(kept, whole[: len(kept)])
            counts.append(len(kept))
    assert counts == sorted(counts)
    assert counts[-1] >= len(whole) - 2


def test_damage_within_an_edr_is_an_error(tmp_path):
    data = (GROMACS / "example/md.edr").read_bytes()
    with pytest.raises(MpitempError, match=r"md.edr is damaged at byte \d+, after \d+ frames"):
        read_energies(saved(tmp_path / "md.edr", data[:3000] + data[3008:]), ("Temp",))


def members(path, atoms):
    return {name: np.flatnonzero(group.mask(atoms)).tolist() for name, group in index_groups(path).items()}


def test_index_files_as_people_write_them(tmp_path):
    text = "; by hand\r\n[a]\r\n1 2\t4 ; [ not a group ]\r\n\r\n[ none ]\r\n[ r_1-3_&_C* ]\r\n3 3\r\n[ a ]\r\n4 2 1"
    path = saved(tmp_path / "a.ndx", codecs.BOM_UTF8 + text.encode())
    assert members(path, 4) == {"a": [0, 1, 3], "none": [], "r_1-3_&_C*": [2]}
    assert mpitemp.run(GROMACS / "rigid.trr", mass=1, replay=path, computes="T a temp")["T"].count[0] == 3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[ a ]\n1 5\n", "holds atom 5, but the system's atoms are 1 to 4"),
        ("[ a ]\n0 1\n", "holds atom 0"),
        ("[ a ]\n1\n2-3\n", "line 3: group a holds '-'"),
        ("[ a ]\n1\n[ a ]\n2\n", "several groups named a"),
    ],
)
def test_a_bad_index_group(tmp_path, text, words):
    with pytest.raises(MpitempError, match=words):
        members(saved(tmp_path / "a.ndx", text.encode()), 4)


def test_a_cut_or_mutated_index_file(tmp_path):
    data, results = (GROMACS / "example/index.ndx").read_bytes(), 0
    whole = members(GROMACS / "example/index.ndx", 154)
    for cut in cuts(data, 40):
        with contextlib.suppress(MpitempError):
            *complete, _ = members(saved(tmp_path / "a.ndx", data[:cut]), 154).items()
            assert complete == list(whole.items())[: len(complete)]
    for mutated in mutations(data, 60):
        with contextlib.suppress(MpitempError):
            groups = index_groups(saved(tmp_path / "a.ndx", mutated))
            results += "Water" in groups and groups["Water"].mask(154).sum() == 120
    assert 0 < results < 60
