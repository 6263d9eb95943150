"""Each atom's temperature has the same bytes on any ranks, and all ranks leave together."""

import numpy as np
import pytest
from support.held_systems import KINDS, HeldSystem
from support.scattered_atoms import LJ, changing_gas

import mpitemp
from mpitemp import MpitempError, Stopped

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::mpitemp.MpitempWarning")]


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def folder(comm, tmp_path):
    yield comm.bcast(tmp_path)
    comm.Barrier()


@pytest.mark.parametrize(("suffix", "window"), [(".csv", None), (".lammpstrj", 3), (".xyz", None), (".h5", None)])
def test_ranks_that_stop_and_resume_write_what_one_does(comm, folder, suffix, window):
    gas = comm.bcast(changing_gas(folder / "gas.dump", frames=14)[0] if comm.rank == 0 else None)
    asked, output, polls = {**LJ, "cutoff": 1.8, "window": window}, folder / f"ranks{suffix}", []

    def last_rank_has_had_enough():
        polls.append(None)
        return comm.rank == comm.size - 1 and len(polls) > 1

    with pytest.raises(Stopped):
        mpitemp.atoms(gas, **asked, output=output, comm=comm, should_stop=last_rank_has_had_enough)
    assert mpitemp.atoms(gas, **asked, output=output, comm=comm, resume=True).frames == 14
    if comm.rank == 0:
        assert mpitemp.atoms(gas, **asked, output=folder / f"one{suffix}").output.read_bytes() == output.read_bytes()


def test_constraints_give_the_same_bits_on_any_ranks(comm, folder):
    system = HeldSystem(np.random.default_rng(0), KINDS, 5)
    arguments = comm.bcast(system.written(folder, shuffled=True) if comm.rank == 0 else None)
    together, alone = (mpitemp.atoms(**arguments, cutoff=2, comm=each) for each in (comm, None))
    np.testing.assert_array_equal(together.temperature, alone.temperature)


def test_an_error_in_the_leaders_writing_reaches_every_rank(comm, folder):
    class Full:
        def writelines(self, _):
            raise MpitempError("the disk is full.")

    gas = comm.bcast(changing_gas(folder / "gas.dump")[0] if comm.rank == 0 else None)
    with pytest.raises(MpitempError, match="disk is full"):
        mpitemp.atoms(gas, **LJ, cutoff=1.8, stream=Full(), comm=comm)
