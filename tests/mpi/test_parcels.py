"""Large values go in pieces, and arrays without copies."""

import tracemalloc
from functools import partial

import numpy as np
import pytest

from mpitemp.parallel import parcels
from mpitemp.parallel.team import Team

pytestmark = pytest.mark.mpi


@pytest.fixture
def comm(monkeypatch):
    """A communicator that fails on messages over 20 kB, as Open MPI 4 does over 2 GiB."""
    from mpi4py import MPI

    def limited(name):
        def call(self, value, *more):
            assert (len(value) if name.istitle() else len(MPI.pickle.dumps(value))) <= 20_000
            return getattr(MPI.Intracomm, name)(self, value, *more)

        return call

    monkeypatch.setattr(parcels, "PIECE_BYTES", 19_999)
    methods = {name: limited(name) for name in ("bcast", "scatter", "gather", "Bcast", "Send", "Recv")}
    return type("Limited", (MPI.Intracomm,), methods)(MPI.COMM_WORLD)


def load(seed):
    numbers = np.random.default_rng(seed).normal(size=(3000, 6))
    records = np.zeros(5000, [("step", ">i8"), ("box", "f4", 3)])
    records["step"] = seed
    return [numbers, numbers.T, numbers[::2, 1:], records, np.empty(0), b"text" * 20_000] if seed != 2 else []


def assert_is_load(found, seed):
    for got, expected in zip(found, load(seed), strict=True):
        np.testing.assert_array_equal(got, expected, strict=True)
        assert isinstance(got, bytes) or got.flags.writeable


def answer(own, team, common):
    assert_is_load(own, team.rank)
    assert_is_load(common, 99)
    return team.collect(own)


def test_orders_answers_and_results_of_any_size(comm):
    team, callers_own = Team(comm), comm.irecv()
    answers = team.lead(lambda: team.everyone([partial(answer, load(rank)) for rank in range(team.size)], load(99)))
    for rank, found in zip(range(team.size), team.share(answers), strict=True):
        assert_is_load(found, rank)
    assert not callers_own.test()[0]
    callers_own.cancel()
    callers_own.Wait()


def test_an_array_is_not_copied(comm):
    team, size = Team(comm), 4 << 20
    value = np.arange(size // 8) if team.leads else None
    tracemalloc.start()
    shared = team.share(value)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < size * (0.1 if team.leads else 1.1)
    assert np.array_equal(shared, np.arange(size // 8))
