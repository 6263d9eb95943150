"""Work on whole molecules has the same bits on any ranks, and its Allreduces do not grow with the molecules."""

import pytest
from support.made_up_molecules import FORMS, mixture, written
from test_ranks import SPLITS, comm, made  # noqa: F401

import mpitemp
from mpitemp import MpitempError
from mpitemp.parallel.team import Team
from mpitemp.plan.atoms import arrangement
from mpitemp.results.csv_format import encode

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::mpitemp.MpitempWarning")]


def outcomes(arguments):
    profile = mpitemp.profile(**arguments, along="z", bins=2, directions=True)
    return mpitemp.check(**arguments).to_json(), b"".join(encode(profile))


@SPLITS
@pytest.mark.parametrize("form", FORMS)
def test_the_same_bits(comm, made, monkeypatch, form, split):  # noqa: F811
    monkeypatch.setattr(arrangement, "LARGEST_MOLECULE", 30)
    arguments = made(lambda folder: written(folder, mixture(chains=(2, 5, 70)), form))
    assert outcomes({**arguments, "split": split, "comm": comm}) == outcomes(arguments)


def test_allreduces_do_not_grow_with_the_molecules(comm, made, monkeypatch):  # noqa: F811
    add_exactly, reduced = Team.add_exactly, []

    def counted(team, words):
        reduced[-1] += words.size
        add_exactly(team, words)

    monkeypatch.setattr(Team, "add_exactly", counted)
    for waters in (10, 100):
        arguments = made(lambda folder, waters=waters: written(folder, mixture(waters=waters), "shuffled dump"))
        reduced.append(0)
        mpitemp.check(**arguments, split="atoms", comm=comm)
    assert reduced[0] == reduced[1] > 0


def test_an_error_on_one_shard_leaves_none_waiting_for_its_rows(comm, made):  # noqa: F811
    def with_a_stranger(folder):
        arguments = written(folder, mixture(40), "shuffled dump")
        *lines, last = arguments["trajectory"].read_text().splitlines()
        arguments["trajectory"].write_text("\n".join([*lines, f"9999 {last.split(maxsplit=1)[1]}", ""]))
        return arguments

    with pytest.raises(MpitempError, match="atom 9999 is in the trajectory but not in"):
        mpitemp.check(**made(with_a_stranger), split="atoms", comm=comm)
