"""The same bits on any ranks. Run with: mpirun -n 3 python -m pytest --only-mpi tests/mpi"""

import dataclasses
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from support.made_up_molecules import FORMS, mixture, written
from support.small_runs import by_axis, write_data, write_dump, write_h5md
from support.trajectory_files import DATA

import mpitemp
from mpitemp import MpitempError, spec
from mpitemp.parallel.grid import Grid
from mpitemp.parallel.team import Team
from mpitemp.plan.atoms import arrangement
from mpitemp.results.csv_format import encode

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::mpitemp.MpitempWarning")]

SPLITS = pytest.mark.parametrize("split", ["atoms", "frames", "auto"])
COMMANDS = [
    "region ball sphere 5 5 5 4 units box", "group cores type 1", "group shells type 2", "group inner region ball",
    "compute layers all chunk/atom bin/2d x lower 3 y center 2 units box compress yes",
    "compute molecules all chunk/atom molecule", "fix d all deform 1 x erate 0 y vel 0.5 remap v units box",
]  # fmt: skip
TRANSLATION = [
    "plain all temp", "part inner temp/partial 1 0 1", "com all temp/com", "deform all temp/deform",
    "region all temp/region ball", "ramp all temp/ramp vx 0 1 y 2 8 units box", "profile all temp/profile 1 1 0 xz 2 3",
    "rotate cores temp/rotate", "bins all temp/chunk layers com yes cdof 1", "mols all temp/chunk molecules bias com",
    "cs all temp/cs cores shells",
]  # fmt: skip
OTHER_MOTIONS = [
    "sphere all temp/sphere bias profile", "asphere all temp/asphere", "eff all temp/eff",
    "deformeff all temp/deform/eff", "regioneff all temp/region/eff ball",
]  # fmt: skip


@pytest.fixture(scope="module")
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def made(comm):
    """Has rank 0 call a function on a folder that all ranks see."""
    folder = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield lambda make: comm.bcast(make(folder) if comm.rank == 0 else None)
    comm.Barrier()
    if comm.rank == 0:
        shutil.rmtree(folder)


def simulation(folder, form, atoms, frames, nan_at=None):
    """Bonded pairs with every quantity that a style needs, as the arguments of `run`."""
    draw = np.random.default_rng(atoms)
    ids, shape = np.arange(1, atoms + 1), (frames, atoms, 3)
    velocities, positions = draw.normal(0.5, 1, shape), draw.uniform(0, 10, shape)
    if nan_at:
        velocities[nan_at] = np.nan
    data = write_data(
        folder / "data",
        2 - ids % 2,
        [7.3, 1.1],
        positions=positions[0],
        molecules=(ids + 1) // 2,
        bonds=ids.reshape(-1, 2),
    )
    options = {"top": data, "units": "metal", "timestep": 0.01, "lammps": COMMANDS, "pressure": True}
    if form == "h5md":
        series = {"velocity": velocities.astype(np.float32), "position": positions, "image": np.zeros(shape, int)}
        edges = 10 + np.arange(frames)[:, None] * [0, 0.05, 0]
        path = write_h5md(folder / "run.h5md", edges=edges, **series)
        with_origin = [line for line in TRANSLATION if "deform" not in line]
        return {"trajectory": path, "computes": with_origin, **options}
    columns = []
    for v, x in zip(velocities, positions, strict=True):
        turns = draw.normal(size=(4, atoms))
        frame = {
            "id": ids, **by_axis("v{}", v), **by_axis("{}", x), **by_axis("{}u", x), **by_axis("omega{}", v[::-1]),
            **by_axis("angmom{}", x), **by_axis("shape{}", 1 + x), "radius": ids % 3,
            "spin": ids % 4 // 3, "ervel": x[:, 0],
            **dict(zip(("quatw", "quati", "quatj", "quatk"), turns / np.linalg.norm(turns, axis=0), strict=True)),
        }  # fmt: skip
        order = draw.permutation(atoms)
        columns.append({name: values[order] for name, values in frame.items()})
    boxes = [[(0, 10), (-0.025 * frame, 10 + 0.025 * frame), (0, 10)] for frame in range(frames)]
    path = write_dump(folder / "dump", columns, boxes=boxes)
    return {"trajectory": path, "computes": TRANSLATION + OTHER_MOTIONS, **options}


def bits(results):
    return {
        name: [np.asarray(values).tobytes() for values in dataclasses.astuple(series)[1:]]
        for name, series in results.items()
    }


@SPLITS
@pytest.mark.parametrize("form", ["text", "h5md"])
def test_every_style(comm, made, form, split):
    arguments = made(lambda folder: simulation(folder, form, 302, 7))
    alone = mpitemp.run(**arguments)
    assert all(series.temperature.min() > 0 for series in alone.values())
    assert bits(mpitemp.run(**arguments, split=split, comm=comm)) == bits(alone)


@SPLITS
@pytest.mark.parametrize("form", ["text", "h5md"])
def test_more_ranks_than_atoms_or_frames(comm, made, form, split):
    arguments = made(lambda folder: simulation(folder, form, 2, 1))
    arguments["computes"] = ["plain all temp", "com all temp/com", "mols all temp/chunk molecules com yes"]
    assert bits(mpitemp.run(**arguments, split=split, comm=comm)) == bits(mpitemp.run(**arguments))


def of_molecules(arguments):
    profile = mpitemp.profile(**arguments, along="z", bins=2, directions=True, motions=True)
    series = mpitemp.run(**arguments, groups={"dry": "type 3 4"}, motions=True)
    return mpitemp.check(**arguments).to_json(), b"".join(encode(profile)), bits(series)


@SPLITS
@pytest.mark.parametrize("form", FORMS)
def test_whole_molecules(comm, made, monkeypatch, form, split):
    monkeypatch.setattr(arrangement, "LARGEST_MOLECULE", 30)
    arguments = made(lambda folder: written(folder, mixture(chains=(2, 5, 70)), form))
    assert of_molecules({**arguments, "split": split, "comm": comm}) == of_molecules(arguments)


def test_allreduces_do_not_grow_with_the_molecules(comm, made, monkeypatch):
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


def test_an_error_on_one_shard_leaves_none_waiting_for_its_rows(comm, made):
    def with_a_stranger(folder):
        arguments = written(folder, mixture(40), "shuffled dump")
        *lines, last = arguments["trajectory"].read_text().splitlines()
        arguments["trajectory"].write_text("\n".join([*lines, f"9999 {last.split(maxsplit=1)[1]}", ""]))
        return arguments

    with pytest.raises(MpitempError, match="atom 9999 is in the trajectory but not in"):
        mpitemp.check(**made(with_a_stranger), split="atoms", comm=comm)


@pytest.mark.mpi(min_size=4)
@pytest.mark.parametrize("form", ["text", "h5md"])
def test_a_grid_of_shards_and_frame_groups(comm, made, form):
    arguments = made(lambda folder: simulation(folder, form, 100, 2))
    if (four := comm.Split(comm.rank // 4)).size == 4:
        assert Grid.choose(4, "auto", 100, 2, True) == Grid(2, 2)
        assert bits(mpitemp.run(**arguments, comm=four)) == bits(mpitemp.run(**arguments))
    four.Free()


def test_on_some_of_the_ranks(comm, made):
    arguments = made(lambda folder: simulation(folder, "text", 100, 3))
    part = comm.Split(comm.rank % 2)
    assert bits(mpitemp.run(**arguments, split="atoms", comm=part)) == bits(mpitemp.run(**arguments))
    part.Free()


@SPLITS
@pytest.mark.parametrize("form", ["text", "h5md"])
def test_a_bad_value_on_one_rank_is_raised_on_all(comm, made, form, split):
    arguments = made(lambda folder: simulation(folder, form, 100, 6, nan_at=(5, 99, 1)))
    with pytest.raises(MpitempError, match=r"frame 5 .* velocity of atom 100 .*is NaN"):
        mpitemp.run(**arguments, split=split, comm=comm)
    skipping = mpitemp.run(**arguments, split=split, comm=comm, skip_bad_frames=True)
    assert bits(skipping) == bits(mpitemp.run(**arguments, stop=5))


@SPLITS
def test_an_error_that_one_rank_meets_is_raised_on_all(comm, made, split):
    def last_atom_of_last_frame_is_new(folder):
        frames = [{"type": [1] * 99 + [1 + index // 5], **by_axis("v{}", np.ones((100, 3)))} for index in range(6)]
        return write_dump(folder / "dump", frames)

    with pytest.raises(MpitempError, match="atom type 2 has no mass"):
        mpitemp.run(made(last_atom_of_last_frame_is_new), units="lj", mass={1: 1}, split=split, comm=comm)


def test_an_error_in_planning_is_raised_on_all(comm):
    with pytest.raises(MpitempError, match="holds no masses"):
        mpitemp.run(DATA / "gromacs" / "rigid.trr", comm=comm)


def arrays(rows=slice(None)):
    draw = np.random.default_rng(3)
    positions = draw.uniform(0, 10, (200, 3))
    atoms = {"velocities": draw.normal(3, 1, (200, 3)), "masses": draw.uniform(1, 9, 200), "positions": positions}
    atoms |= {"unwrapped": positions, "molecules": np.arange(200) // 7}
    return {"box": [10] * 3, **{name: values[rows] for name, values in atoms.items()}}


@pytest.mark.parametrize("idle", [False, True], ids=["all hold atoms", "rank 0 holds none"])
@pytest.mark.parametrize(
    "compute",
    [
        "temp",
        "temp/com",
        "temp/rotate",
        "temp/profile 1 1 1 y 4",
        spec.TempChunk("T", chunks=spec.ChunksByMolecule(), com=True),
    ],
    ids=["temp", "com", "rotate", "profile", "chunk"],
)
def test_arrays_shared_out_in_any_way(comm, compute, idle):
    own = np.random.default_rng(4).integers(min(idle, comm.size - 1), comm.size, 200) == comm.rank
    found = mpitemp.temperature(**arrays(own), units="real", compute=compute, comm=comm)
    alone = mpitemp.temperature(**arrays(), units="real", compute=compute)
    assert (found.temperature, found.count, *found.tensor) == (alone.temperature, alone.count, *alone.tensor)
    thermal, _ = mpitemp.remove_bias(**arrays(own), compute=compute, comm=comm)
    np.testing.assert_allclose(thermal, mpitemp.remove_bias(**arrays(), compute=compute)[0][own], rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"masses": [1, 2]}, "masses has the shape"),
        ({"velocities": np.full((200, 3), np.nan)}, "NaN or infinite"),
        ({"positions": None}, "needs the argument positions"),
        ({"box": None}, "needs the argument box"),
    ],
)
def test_one_ranks_bad_array_is_raised_on_all(comm, fault, message):
    own = {**arrays(), **(fault if comm.rank == comm.size - 1 else {})}
    with pytest.raises(MpitempError, match=message):
        mpitemp.temperature(**own, units="lj", compute="temp/profile 1 1 1 y 4", comm=comm)


def test_the_mdanalysis_class(comm):
    import MDAnalysis

    from mpitemp.analysis import Temperature

    with tempfile.TemporaryDirectory() as folder:
        atoms = MDAnalysis.Universe(DATA / "gromacs/rigid.tpr", shutil.copy(DATA / "gromacs/rigid.trr", folder)).atoms
        shared, alone = (Temperature(atoms, "temp/com", constraints="water", comm=each).run() for each in (comm, None))
    assert np.array_equal(shared.results.temperature, alone.results.temperature)


@SPLITS
def test_a_job_of_several_rounds_and_blocks(comm, made, split, monkeypatch):
    arguments = made(lambda folder: simulation(folder, "text", 20, 23))
    arguments["computes"] = ["com all temp/com", "deform all temp/deform"]
    alone = mpitemp.run(**arguments)
    monkeypatch.setattr("mpitemp.loop.blocks._FRAMES_IN_A_ROUND", 5)
    monkeypatch.setattr("mpitemp.loop.blocks._VALUES_CONSUMED", 80)
    monkeypatch.setattr("mpitemp.loop.sizes._MOST_VALUES_IN_A_TURN", 40)
    assert bits(mpitemp.run(**arguments, split=split, comm=comm)) == bits(alone)


@SPLITS
@pytest.mark.parametrize("form", ["text", "h5md"])
def test_many_groups_that_overlap(comm, made, form, split):
    arguments = made(lambda folder: simulation(folder, form, 302, 3))
    arguments["groups"] = {f"g{number}": f"id {20 * number + 1}:{20 * number + 90}" for number in range(10)}
    arguments["computes"] = [f"com{name} {name} temp/com" for name in arguments["groups"]]
    assert bits(mpitemp.run(**arguments, split=split, comm=comm)) == bits(mpitemp.run(**arguments))
