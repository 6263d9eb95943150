"""Whatever happens to one of OpenMM's files, the outcome is a result or one clean error, and a cut changes no value."""

import contextlib
import random

import numpy as np
import pytest
from engines.test_openmm import EXAMPLE, RUNS, pdbx_of

from mpitemp.engines.openmm.describe import describe
from mpitemp.engines.openmm.integrator import read_integrator
from mpitemp.engines.openmm.structures import read_pdbx
from mpitemp.engines.openmm.system import read_system
from mpitemp.engines.registry import RunFile, identify
from mpitemp.errors import MpitempError
from mpitemp.readers.openmm_state import open_file
from mpitemp.readers.protocol import WHOLE, ReadOptions


def system(path):
    topology = read_system(path).topology()
    return [topology.masses, topology.constraints, topology.drudes]


def state(path):
    reader = open_file(path, ReadOptions())
    reader.boxes(np.array([0]))
    return list(reader.read(np.array([0]), WHOLE, sorted(reader.contents.fields)).fields.values())


def log(path):
    return [each.values for each in describe([RunFile(path, "openmm", "log")], []).reported()]


FILES = {
    "system": ((RUNS / "drude" / "system.xml").read_bytes(), system),
    "integrator": ((EXAMPLE / "integrator.xml").read_bytes(), lambda path: [[read_integrator(path, "8.2")]]),
    "state": ((EXAMPLE / "state.xml").read_bytes(), state),
    "log": ((EXAMPLE / "md.csv").read_bytes(), log),
    "pdbx": (pdbx_of(EXAMPLE / "top.pdb").encode(), lambda path: [read_pdbx(path).names]),
}
each_file = pytest.mark.parametrize(("data", "read"), FILES.values(), ids=FILES)


@each_file
@pytest.mark.parametrize("padding", [b"", bytes(512)])
def test_what_survives_a_cut_is_right(tmp_path, data, read, padding):
    (tmp_path / "whole").write_bytes(data)
    whole = read(tmp_path / "whole")
    for cut in random.Random(0).sample(range(len(data)), 40):
        (path := tmp_path / str(cut)).write_bytes(data[:cut] + padding)
        with contextlib.suppress(MpitempError):
            for kept, right in zip(read(path), whole, strict=False):
                assert np.array_equal(kept, right[: len(kept)])
                assert read not in (system, state) or len(kept) == len(right)


@each_file
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_mutated_file_gives_a_result_or_a_clean_error(tmp_path, data, read):
    rng, results = random.Random(1), 0
    for trial in range(150):
        mutated, at = bytearray(data), rng.randrange(min(len(data), rng.choice([150, 3000, 10**6])))
        new = rng.choice([rng.randbytes(1), b"-", b"7", b"9" * 30, b"e999", b"nan", b'"', b"\n", b"<", b"&a;", b""])
        mutated[at : at + rng.choice([0, 1, 1, 9])] = new
        (path := tmp_path / str(trial)).write_bytes(mutated)
        with contextlib.suppress(MpitempError):
            identify(path)
            read(path)
            results += 1
    assert results > 0


@pytest.mark.parametrize(("tag", "name"), [("Particle", "system"), ("Constraint", "system"), ("Velocity", "state")])
def test_an_entry_is_never_lost_to_a_damaged_name(tmp_path, tag, name):
    data, read = FILES[name]
    at = data.rindex(f"<{tag} ".encode(), 0, data.index(b"<Forces") if name == "system" else None)
    (tmp_path / "f").write_bytes(data[: at + 1] + b"x" + data[at + 2 :])
    with pytest.raises(MpitempError, match="damaged"):
        read(tmp_path / "f")
