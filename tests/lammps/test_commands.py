"""Commands given as flags."""

import itertools
import math
import re

import numpy as np
import pytest

from mpitemp import parse_compute
from mpitemp.atom_types import type_code
from mpitemp.engines.registry import Flags, describe
from mpitemp.errors import MpitempError
from mpitemp.model.constraints import Deform, Rigid, Shake, Strain
from mpitemp.plan.atoms.membership import members
from mpitemp.spec import computes as spec
from mpitemp.spec.chunks import BinAxis, ChunksByBin, ChunksByMolecule
from mpitemp.spec.groups import LARGEST, SMALLEST, Difference, InRegion, Intersection, Ranges, Selection, Union
from mpitemp.spec.regions import Block, Cylinder, Plane, Prism, RegionUnion, Sphere

ONE, TWO = Ranges("type", ((1, 1, 1),)), Ranges("type", ((2, 2, 1),))


def stage(*commands, computes=(), groups=None, **options):
    replay = describe(Flags(computes, commands, groups, **options))
    (only,) = replay.stages
    return only


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("T all temp", spec.Temp("T")),
        ("compute T water temp/kk/device", spec.Temp("T", "water")),
        ("T all temp/partial/omp 1 0 1", spec.TempPartial("T", y=False)),
        ("T all temp/sphere dof rotate", spec.TempSphere("T", dof="rotate")),
        ("T all temp/deform/eff", spec.TempDeformEff("T")),
        ("T all temp/cs a b", spec.TempCS("T", cores="a", shells="b")),
        ("T all temp/profile 1 0 0 yz 4 5 out bin", spec.TempProfile("T", y=False, z=False, bins=(1, 4, 5))),
        (
            "T all temp/ramp vz 0 2 x -1 6",
            spec.TempRamp("T", component="z", velocities=(0, 2), along="x", span=(-1, 6)),
        ),
    ],
)
def test_a_compute_line_is_its_typed_value(line, expected):
    assert parse_compute(line) == expected
    assert parse_compute(line).definition == line.removeprefix("compute ")


def test_with_no_compute_each_group_gets_one_that_can_be_modified():
    found = stage("compute_modify water extra 0 dynamic no", groups={"water": Selection("resname SOL")})
    assert found.computes == (spec.Temp("thermo_temp"), spec.Temp("water", "water", extra_dof=0, dynamic_dof=False))


def test_flags_name_each_other_in_any_order():
    commands = ["lattice none 2", "region r sphere 0 0 0 1", "group g region r", "compute_modify C extra/dof 5"]
    bias = spec.TempCom("C", "g", extra_dof=5)
    for order in itertools.permutations(commands):
        found = stage(*order, computes=["S g temp/sphere bias C", spec.TempCom("C", "g")])
        assert found.computes == (spec.TempSphere("S", "g", bias=bias), bias)
        assert found.groups == {"g": InRegion(Sphere((0, 0, 0), 2))}


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("block 0 1 INF EDGE EDGE INF", Block((0, 2), (-math.inf, None), (None, math.inf))),
        ("block 0 1 0 1 0 1 units box side out", Block((0, 1), (0, 1), (0, 1), outside=True)),
        ("prism 0 1 0 1 0 1 1 2 3", Prism((0, 2), (0, 3), (0, 5), xy=2, xz=4, yz=9)),
        ("sphere 1 1 1 1", Sphere((2, 3, 5), 2)),
        ("cylinder x 1 1 1 0 1", Cylinder("x", (3, 5), 3, (0, 2))),
        ("cylinder y 1 1 1 0 1", Cylinder("y", (2, 5), 2, (0, 3))),
        ("plane 1 1 1 1 1 0", Plane((2, 3, 5), (2, 3, 0))),
        ("union 2 ball ball", RegionUnion((Sphere((0, 0, 0), 2),) * 2)),
    ],
)
def test_regions_are_scaled_by_the_lattice(arguments, expected):
    commands = ("lattice sc 1 spacing 2 3 5", "region ball sphere 0 0 0 1", f"region r {arguments}")
    assert stage(*commands, computes=["T all temp/region r"], units="metal").computes[0].region == expected


@pytest.mark.parametrize(
    ("commands", "expected"),
    [
        (["group g id 3 5:9 10:20:5"], Ranges("id", ((3, 3, 1), (5, 9, 1), (10, 20, 5)))),
        (["group g molecule <> 2 4"], Ranges("mol", ((2, 4, 1),))),
        (["group g type != 2"], Ranges("type", ((SMALLEST, 1, 1), (3, LARGEST, 1)))),
        (["group g id > 4000000000"], Ranges("id", ((4000000001, LARGEST, 1),))),
        (["group g type OW"], Ranges("type", ((type_code("OW"), type_code("OW"), 1),))),
        (["group g type OW", "labelmap atom 2 OW"], TWO),
        (["group g type 1", "group g type 2", "group g type 1"], Union((ONE, TWO))),
        (["group g type 1", "group g clear", "group g type 2"], TWO),
        (["group g subtract a b", "group a type 1", "group b type 2"], Difference(ONE, TWO)),
        (["group a type 1", "group b type 2", "group g intersect a b"], Intersection((ONE, TWO))),
    ],
)
def test_groups(commands, expected):
    assert stage(*commands).groups["g"] == expected


def test_a_group_of_many_ranges():
    ids = [number for number in range(1, 200) if number % 7 < 3]
    listed = " ".join(f"{number}:{number + 2}" for number in range(0, 200, 7))
    group = stage(f"group g id {listed} 7:8 1000:2000:500").groups["g"]
    values = np.arange(1, 2001)
    assert values[members(group, lambda column: values)].tolist() == [*ids, 1000, 1500, 2000]


def test_fixes():
    found = stage(
        "lattice none 2",
        "fix a all rattle 1e-4 20 0 b 1 2 a 3 t 4 m 1.008 mol water",
        "fix b g rigid/nvt/small/omp molecule temp 1 1 1",
        "fix c all rigid group 1 g",
        "fix d all deform 5 x final 0 4 y erate 0.1 z volume xy wiggle 1 7 remap v flip no",
        groups={"g": ONE},
    )
    assert found.constraints == (
        Shake("all", (1, 2), (3,), (4,), (1.008,)),
        Rigid("g", "molecule", small=True),
        Rigid("all", "group", ("g",)),
    )
    strains = Strain("x", "final", (0, 8)), Strain("y", "erate", (0.1,)), Strain("z", "volume")
    assert found.deform == Deform((*strains, Strain("xy", "wiggle", (2, 7))), "v", 5, flip=False)


def test_chunks():
    found = stage(
        "lattice none 2",
        "compute bins all chunk/atom bin/2d x 1 0.5 z center 2 bound x lower 3 discard yes",
        "compute mols all chunk/atom molecule compress yes ids once",
        computes=["B all temp/chunk bins temp com yes cdof -3", "M all temp/chunk mols adof 0"],
    )
    bins = ChunksByBin((BinAxis("x", 2.0, 1.0, (None, 6.0)), BinAxis("z", "center", 4.0)), discard="yes")
    assert found.computes == (
        spec.TempChunk("B", chunks=bins, com=True, cdof=-3),
        spec.TempChunk("M", chunks=ChunksByMolecule(compress=True), adof=0),
    )


@pytest.mark.parametrize(
    ("computes", "commands", "message"),
    [
        (["T all"], [], "needs an ID, a group and a style"),
        (["T all tmep"], [], '"compute T all tmep" (--compute): tmep is not a supported temperature style'),
        (["T all temp 1"], [], "'1' is not expected there"),
        (["T,x all temp"], [], "only letters, digits and underscores"),
        (["T wall temp"], [], "there is no group 'wall'"),
        (["T all temp", "T all temp/com"], [], "two computes have the ID 'T'"),
        (["T all temp/partial 1 1"], [], "it ends where the z flag should be"),
        (["T all temp/partial 1 1 1"], ["dimension 2"], "a 2D system has no z component"),
        (["T all temp/profile 1 0 0 xyz 1000 1000 1000"], [], "more than the limit"),
        (["T all temp/ramp vx 0 nan y 0 1"], [], "vhi must be a number, not 'nan'"),
        (["T all temp/region r"], [], "there is no region 'r'"),
        (["S all temp/sphere bias T", "T all temp"], [], "T is a temp, which removes no bias"),
        (["S all temp/sphere bias S"], [], "S would be its own bias"),
        (["S all temp/sphere bias C", "C g temp/com"], ["group g type 1"], "is for group g, not all"),
        (["T all temp/chunk c com yes bias C", "C all temp/com"], ["compute c all chunk/atom type"], "together"),
        (["T all temp/chunk c"], ["compute c all chunk/atom c_cluster"], "chunks by c_cluster"),
        (["T all temp/chunk c"], ["compute c all chunk/atom type limit 1 most"], "Choose from max, exact"),
        ([], ["compute_modify T extra/dof 1"], "there is no compute 'T'"),
        ([], ["compute_modify thermo_temp extra/dog 1"], "Choose from extra/dof"),
        (
            [],
            ["region r block 0 1 0 1 0 1 move v_x NULL NULL"],
            "the formula of v_x, or of a variable in it, is not known",
        ),
        ([], ["region r block 1 0 0 1 0 1"], "xlo is above xhi"),
        ([], ["group g variable v"], "a group made with 'variable' needs the formula of v_v"),
        ([], ["group a union b", "group b union a"], "there is no group"),
        ([], ["group g type ${t}"], "the value of ${t} is not known"),
        ([], ["fix 1 all nve"], "only fix shake, rattle, rigid and deform"),
        ([], ["fix 1 all lb/rigid/pc/sphere single"], "lb/rigid/pc/sphere removes is not known"),
        ([], ["fix 1 all shake b 1"], "the tolerance must be a number"),
        ([], ["fix 1 all deform 1 xy scale 2"], "cannot be 'scale'"),
        ([], ["lattice fcc 0.8"], "needs --units"),
        ([], ["shell touch x"], "shell is not a command that bears on a temperature"),
    ],
)
def test_a_flag_that_cannot_be_followed_is_an_error(computes, commands, message):
    with pytest.raises(MpitempError, match=re.escape(message)):
        stage(*commands, computes=computes)
