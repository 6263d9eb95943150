"""Masses, groups and counts from files, and what is said when they are lacking or doubtful."""

import re
import tracemalloc
import warnings

import numpy as np
import pytest
from support.small_runs import by_axis, write_data, write_dump, write_h5md
from support.trajectory_files import DATA

import mpitemp
from mpitemp import MpitempError, MpitempWarning, spec

pytestmark = pytest.mark.filterwarnings("error::mpitemp.MpitempWarning")

GROMACS = DATA / "gromacs"
TYPES = np.array([1, 1, 1, 2, 2, 3])
VELOCITIES = np.random.default_rng(0).normal(size=(3, 6, 3))


def frames_with(**columns):
    return [{"id": np.arange(1, 7), "type": TYPES, **by_axis("v{}", frame), **columns} for frame in VELOCITIES]


def energies(masses, atoms=slice(None)):
    return pytest.approx(0.5 * ((VELOCITIES**2).sum(axis=2) * masses)[:, atoms].sum(axis=1), rel=1e-14)


def run(trajectory, **options):
    return next(iter(mpitemp.run(trajectory, **{"units": "lj", **options}).values()))


def said(trajectory, **options):
    """The first series, and all the warnings."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        series = run(trajectory, **options)
    return series, "\n".join(str(each.message) for each in heard if issubclass(each.category, MpitempWarning))


@pytest.fixture
def dump(tmp_path):
    return write_dump(tmp_path / "dump", frames_with())


@pytest.fixture
def data(tmp_path):
    return write_data(tmp_path / "data", TYPES, [10, 20, 30])


def test_the_option_then_the_trajectory_then_the_topology(tmp_path, dump, data):
    own = np.arange(1.0, 7)
    weighed = write_dump(tmp_path / "weighed", frames_with(mass=own))
    assert run(dump, top=data).kinetic_energy == energies(10 * TYPES)
    with pytest.warns(MpitempWarning, match="the masses in .* are not those in"):
        assert run(weighed, top=data).kinetic_energy == energies(own)
    assert run(weighed, top=data, mass=7).kinetic_energy == energies(7)
    assert run(weighed, top=data, mass={2: 7}).kinetic_energy == energies(np.where(TYPES == 2, 7, own))
    assert run(dump, top=data, mass={"2": 7}).kinetic_energy == energies(np.where(TYPES == 2, 7, 10 * TYPES))
    assert run(dump, top=data, mass={"2": 7, "*": 4}).kinetic_energy == energies(np.where(TYPES == 2, 7, 4))


def test_only_the_atoms_counted_need_a_mass(dump):
    found = run(dump, mass={1: 5}, groups={"light": "type 1"}, computes="T light temp")
    assert found.kinetic_energy == energies(5, TYPES == 1)


@pytest.mark.parametrize("mass", [{"9": 7}, {"O": 7}, {"9": 7, "*": 1}])
def test_a_mass_for_a_type_that_is_not_there(dump, data, mass):
    assert re.search("--mass names type [9O], which .*dump does not have", said(dump, top=data, mass=mass)[1])


def test_stored_masses_of_zero_have_no_freedom(tmp_path):
    path = write_h5md(tmp_path / "run.h5md", velocity=VELOCITIES, constants={"mass": [16.0, 1, 1, 0, 5, 0]})
    assert run(path).dof.tolist() == [3 * 4 - 3] * 3


def test_masses_that_could_only_be_guessed():
    options = {"units": None, "top": GROMACS / "flexible.gro", "constraints": "none"}
    with pytest.raises(MpitempError, match=r"(?s)could only be guessed.*--guess-masses"):
        run(GROMACS / "flexible.trr", **options)
    series, heard = said(GROMACS / "flexible.trr", guess_masses=True, **options)
    assert "masses are guessed from the names" in heard
    assert series.temperature == pytest.approx(np.loadtxt(GROMACS / "flexible.txt")[:, 1], rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": None}, r"does not say what units it is in.\n  Add --units lj\|real"),
        ({"mass": None}, r"dump holds no masses.\n  Add --top FILE, --mass VALUE"),
        ({"mass": {1: 1}}, r"atom type 2 has no mass, or a negative one; likewise 3.\n  Add --mass 2=VALUE"),
        ({"mass": 0}, "a mass cannot be 0"),
        ({"mass": {1: -1}}, "a mass cannot be -1"),
        ({"mass": np.nan}, "a mass cannot be nan"),
        ({"groups": {"water": "resname SOL"}}, r"group water \(resname SOL\) needs a topology"),
        ({"groups": {"first": "mol 1"}}, "needs each atom's mol"),
        ({"computes": spec.Temp("T", "wall")}, "there is no group '?wall"),
        ({"computes": "T all temp/deform"}, r"compute T \(temp/deform\) needs positions"),
        ({"computes": "T all temp/rotate"}, 'Add "xu yu zu"'),
        ({"computes": "T all temp/sphere"}, "needs each atom's omega"),
        ({"computes": "T all temp/eff"}, r"--column ervel=c_e\[2\]"),
        ({"computes": "T all temp/cs all all"}, "needs the bonds between cores and shells"),
        ({"computes": spec.Temp("T", extra_dof=19)}, r"negative degrees of freedom \(-1 for 6 atoms\) in .*frame 0"),
        ({"start": 3}, "leave none of the 3 frames"),
        ({"constraints": "water"}, "--constraints water needs a topology"),
    ],
)
def test_what_is_lacking_is_named(dump, options, message):
    with pytest.raises(MpitempError, match=message):
        run(dump, **{"mass": 1, **options})


def test_cores_and_shells_that_do_not_pair_up(tmp_path, dump):
    data = write_data(tmp_path / "data", TYPES, [1, 1, 1], bonds=[(1, 4), (2, 5)])
    with pytest.raises(MpitempError, match="each atom of a to be bonded to exactly one of b"):
        run(dump, top=data, groups={"a": "type 1", "b": "type 2"}, computes="T all temp/cs a b")


def test_atom_counts_that_disagree(tmp_path, dump):
    with pytest.raises(MpitempError, match=r"small has 4 atoms, but .*dump has 6"):
        run(dump, top=write_data(tmp_path / "small", TYPES[:4], [10, 20, 30]))
    with pytest.raises(MpitempError, match=r"rigid.tpr has 60 atoms, but .*dump has 6"):
        run(dump, top=GROMACS / "rigid.tpr")
    series, heard = said(dump, top=write_data(tmp_path / "large", [*TYPES, 1], [10, 20, 30]))
    assert "only those in the trajectory are counted" in heard
    assert series.kinetic_energy == energies(10 * TYPES)


def test_an_atom_that_the_topology_does_not_list(tmp_path):
    frames = [{"id": [1, 2, 3, 4, 5, 77], **by_axis("v{}", VELOCITIES[0])}]
    with pytest.raises(MpitempError, match=r"atom 77 is in the trajectory but not in .*data"):
        run(write_dump(tmp_path / "dump", frames), top=write_data(tmp_path / "data", TYPES, [1, 2, 3]))


def test_selections_that_match_nothing(dump):
    with pytest.raises(MpitempError, match=r"group ions \(resname NA\) matches no atom"):
        run(GROMACS / "rigid.trr", units=None, top=GROMACS / "rigid.tpr", groups={"ions": "resname NA"})
    series, heard = said(dump, mass=1, groups={"none": "type 9"}, computes="T none temp")
    assert heard == "compute T matches no atoms in any frame, so it reads 0."
    assert not series.temperature.any() and not series.dof.any()
    assert "has no degrees of freedom" in said(dump, mass=1, groups={"one": "id 1"}, computes="T one temp")[1]


def test_huge_sparse_ids_cost_no_memory(tmp_path):
    ids = np.array([2**62, 5, 2**31, 2**40 + 1, 2**53 + 1, 2**53])
    frames = [{"id": ids, "mol": ids, **by_axis("v{}", frame)} for frame in VELOCITIES]
    dump, data = write_dump(tmp_path / "dump", frames), write_data(tmp_path / "data", TYPES, [10, 20, 30], ids=ids)
    options = {"top": data, "groups": {"some": f"id 5 {2**53 + 1}"}, "computes": "T some temp"}
    assert run(dump, **options).kinetic_energy == energies(10 * TYPES, [1, 4])
    tracemalloc.start()
    by_molecule = run(dump, top=data, computes=spec.TempChunk("T", chunks=spec.ChunksByMolecule()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert by_molecule.kinetic_energy == energies(10 * TYPES)
    assert peak < 50e6


@pytest.mark.parametrize(("bad", "name"), [(np.nan, "NaN"), (np.inf, "infinite")])
@pytest.mark.parametrize("compute", ["temp", "temp/com", "temp/partial 1 0 0"])
def test_a_velocity_that_is_not_a_number(tmp_path, bad, name, compute):
    frames = frames_with()
    frames[1]["vy"] = np.where(np.arange(6) == 4, bad, 1)
    dump, options = write_dump(tmp_path / "dump", frames), {"mass": 1, "computes": f"T all {compute}"}
    problem = rf"frame 1 \(step 10\): the velocity of atom 5 is {name}"
    with pytest.raises(MpitempError, match=rf"{problem}.\n  Add --skip-bad-frames"):
        run(dump, **options)
    series, heard = said(dump, skip_bad_frames=True, **options)
    assert re.search(rf"skipped 1 bad frame:\n.*{problem}", heard)
    assert np.array_equal(series.tensor, run(dump, step=2, **options).tensor)


@pytest.mark.parametrize("column", ["x", "radius", "mass", "omegaz"])
def test_other_values_that_are_not_numbers(tmp_path, column):
    frames = frames_with(
        **by_axis("{}", np.ones((6, 3))), **by_axis("omega{}", np.ones((6, 3))), radius=TYPES, mass=TYPES
    )
    frames[2][column] = np.where(np.arange(6) == 4, np.nan, 1)
    options = {"lammps": "compute B all temp/profile 1 0 0 x 2", "computes": "T all temp/sphere bias B"}
    with pytest.raises(MpitempError, match=r"frame 2 .* of atom 5 is NaN"):
        run(write_dump(tmp_path / "dump", frames), **options)


def test_a_held_count_is_the_first_frames_whatever_is_analysed(tmp_path):
    frames = [{name: values[: 6 - lost] for name, values in frame.items()} for lost, frame in enumerate(frames_with())]
    dump = write_dump(tmp_path / "dump", frames)
    assert run(dump, mass=1).dof.tolist() == [15, 12, 9]
    series, heard = said(dump, mass=1, start=1, computes="T all temp/com", lammps="compute_modify T dynamic no")
    assert series.dof.tolist() == [15, 15]
    assert "holds its count at 6 atoms" in heard and "dynamic/dof yes" in heard
    left = VELOCITIES[2, :4] - VELOCITIES[2, :4].sum(axis=0) / 6
    assert series.temperature[1] == pytest.approx((left**2).sum() / 15)


def test_the_wrong_dimension(tmp_path, dump):
    flat = write_dump(tmp_path / "flat", frames_with(vz=np.zeros(6)))
    assert "add --dimension 2" in said(flat, mass=1)[1]
    assert run(flat, mass=1, dimension=2).dof[0] == 10
    assert "two dimensions are counted" in said(dump, mass=1, dimension=2)[1]


def test_a_bias_that_lammps_does_not_pass_on(tmp_path):
    dump = write_dump(tmp_path / "dump", frames_with(**by_axis("omega{}", np.zeros((6, 3))), radius=TYPES))
    inner = spec.TempSphere("B", bias=spec.TempCom("C"))
    series, heard = said(dump, mass=1, computes=spec.TempSphere("T", bias=inner))
    assert "compute T removes no bias, as in LAMMPS" in heard
    assert series.kinetic_energy == energies(1)


def test_types_are_chunks_even_if_unused(tmp_path, dump):
    compute = spec.TempChunk("T", chunks=spec.ChunksByType(), cdof=-1)
    assert run(dump, top=write_data(tmp_path / "data", TYPES, [1] * 5), computes=compute).dof[0] == 18 - 5
    series, heard = said(dump, mass=1, computes=compute)
    assert series.dof[0] == 18 - 3 and "up to the highest in use" in heard


def test_a_type_that_shows_up_unforeseen_is_not_dropped(tmp_path):
    frames = frames_with() + frames_with()
    frames[1] = {**frames[1], "type": TYPES + 1}
    with pytest.raises(MpitempError, match="type 4 appears part-way"):
        run(write_dump(tmp_path / "dump", frames), mass=1, computes=spec.TempChunk("T", chunks=spec.ChunksByType()))


def test_bins_in_a_box_whose_corner_is_not_stored(tmp_path):
    positions = np.random.default_rng(0).uniform(0, 10, (1, 50, 3))
    options = {"mass": 1, "computes": "T all temp/profile 1 1 1 x 3"}
    assert not said(write_h5md(tmp_path / "a.h5md", velocity=positions, position=positions), **options)[1]
    centred = write_h5md(tmp_path / "b.h5md", velocity=positions, position=positions - 5)
    assert "lays its bins from 0 0 0" in said(centred, **options)[1]


def test_a_velocity_unit_covers_spin_too(tmp_path):
    dump = write_dump(tmp_path / "dump", frames_with(**by_axis("omega{}", VELOCITIES[0]), radius=TYPES))
    options = {"mass": 1, "computes": "T all temp/sphere"}
    in_md_units = run(dump, units=None, velocity_unit="A/ps", **options).temperature
    # LAMMPS's constants are older, by 1 part in a million.
    assert in_md_units == pytest.approx(run(dump, units="metal", **options).temperature, rel=2e-6)


def test_true_shares_are_not_those_of_spin(tmp_path):
    columns = {**by_axis("omega{}", VELOCITIES[0]), **by_axis("{}u", VELOCITIES[1]), "radius": TYPES}
    options = {"mass": 1, "lammps": "fix r all rigid single", "computes": "T all temp/sphere"}
    dump = write_dump(tmp_path / "dump", frames_with(**columns))
    assert run(dump, **options).dof[0] == 6 - 3
    with pytest.raises(MpitempError, match="shares out translation alone"):
        run(dump, local_dof=True, **options)


class TestDeformingBoxes:
    RATE, OPTIONS = 2.0, {"mass": 1, "timestep": 0.01, "computes": "T all temp/deform"}

    def stretched(self, path, followed, sides="pp pp pp"):
        """The upper x side moves at RATE. Returns the dump and the thermal temperature."""
        draw = np.random.default_rng(0)
        fractions, thermal = draw.random((400, 3)), draw.normal(0, 0.1, (400, 3))
        lengths = [np.array([10 + self.RATE * 0.1 * frame, 10, 10]) for frame in range(3)]
        velocities = by_axis("v{}", thermal + followed * fractions * [self.RATE, 0, 0])
        frames = [{"id": np.arange(1, 401), **by_axis("{}", fractions * box), **velocities} for box in lengths]
        boxes = [[(0, length) for length in box] for box in lengths]
        return write_dump(path / "dump", frames, boxes=boxes, sides=sides), pytest.approx((thermal**2).sum() / 1197)

    def test_the_flow_comes_from_the_boxes(self, tmp_path):
        dump, thermal = self.stretched(tmp_path, True)
        assert run(dump, **self.OPTIONS).temperature == thermal
        assert run(dump, start=2, **self.OPTIONS).temperature == thermal
        with pytest.raises(MpitempError, match=r"holds no times.\n  Add --timestep"):
            run(dump, **{**self.OPTIONS, "timestep": None})

    def test_a_box_in_unknown_units(self, tmp_path):
        with pytest.raises(MpitempError, match="states no unit of length"):
            run(self.stretched(tmp_path, True)[0], units=None, velocity_unit="A/ps", **self.OPTIONS)

    def test_atoms_that_do_not_follow(self, tmp_path):
        dump, _ = self.stretched(tmp_path, False)
        assert re.search(
            r"do not follow the box's flow \(in the last frame they have \d% ", said(dump, **self.OPTIONS)[1]
        )
        assert "remap x, which moves" in said(dump, lammps="fix d all deform 1 x vel 2 units box", **self.OPTIONS)[1]

    def test_shrink_wrapping_is_no_flow(self, tmp_path):
        dump, thermal = self.stretched(tmp_path, False, "fs pp pp")
        series, heard = said(dump, **self.OPTIONS)
        assert series.temperature == thermal and "not periodic along x" in heard

    def test_a_dynamic_group_under_remap_x(self, tmp_path):
        dump, _ = self.stretched(tmp_path, False)
        commands = ["fix d all deform 1 x vel 2", "region r sphere 0 0 0 8", "group g dynamic all region r"]
        assert "after LAMMPS has updated" in said(dump, mass=1, lammps=commands, computes="T g temp")[1]
