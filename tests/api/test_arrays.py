"""mpitemp.temperature, remove_bias and restore_bias."""

import numpy as np
import pytest
from support.live_lammps import lammps_in

import mpitemp
from mpitemp import MpitempError, spec

SETUP = """
units metal
atom_style sphere
atom_modify sort 0 0
lattice fcc 3
region box prism -1 2 0 3 0 3 0.4 0 0
create_box 2 box
create_atoms 1 box
displace_atoms all random 0.3 0.3 0.3 5 units box
set group all type/fraction 2 0.4 3
set type 2 diameter 1.3
set type 2 mass 40
set type 1 omega 1 2 3
velocity all create 300 7 mom no
velocity all ramp vx -4 9 y 0 9 sum yes units box
region ball sphere 3 4 4 4 units box
group some id 1:90
pair_style zero 2
pair_coeff * *
compute slabs all chunk/atom bin/1d y lower 0.25 units reduced
compute flow some temp/com
fix shear all deform 1 xy erate 0.3 remap v
"""
SLABS = spec.ChunksByBin((spec.BinAxis("y", "lower", 0.25),), reduced=True)
BIASES = {
    "temp/partial 1 0 1": spec.TempPartial("T", "some", y=False),
    "temp/com": spec.TempCom("T", "some"),
    "temp/deform": spec.TempDeform("T", "some"),
    "temp/rotate": spec.TempRotate("T", "some"),
    "temp/region ball": spec.TempRegion("T", "some", region=spec.Sphere((3, 4, 4), 4)),
    "temp/profile 1 1 0 y 3": spec.TempProfile("T", "some", z=False, bins=(1, 3, 1)),
    "temp/ramp vx -4 9 y 1 8 units box": spec.TempRamp(
        "T", "some", component="x", velocities=(-4, 9), along="y", span=(1, 8)
    ),
    "temp/chunk slabs com yes": spec.TempChunk("T", "some", chunks=SLABS, com=True),
    "temp/sphere bias flow": spec.TempSphere("T", "some", bias=spec.TempCom("flow", "some")),
}


def state_of(instance):
    def own(name):
        return instance.numpy.extract_atom(name)[: instance.get_natoms()].copy()

    lower, upper, xy, *_ = instance.extract_box()
    box = np.diag(np.subtract(upper, lower))
    box[1, 0] = xy
    images = np.array([instance.decode_image_flags(image) for image in own("image").tolist()])
    return own("v"), own("rmass"), {
        "positions": own("x"), "unwrapped": own("x") + images @ box, "omega": own("omega"), "radius": own("radius"),
        "groups": {"some": own("id") <= 90}, "box": box, "origin": lower,
        "box_rate": [[0, 0, 0], [0.3 * box[1, 1], 0, 0], [0, 0, 0]],
    }  # fmt: skip


@pytest.mark.parametrize("style", BIASES)
def test_a_thermostat_made_of_the_three_calls_does_what_fix_temp_rescale_does(style, tmp_path):
    with lammps_in(tmp_path) as instance:
        instance.commands_string(f"{SETUP}compute T some {style}\nthermo_style custom step c_T\nrun 1")
        expected = instance.extract_compute("T", 0, 0)
        velocities, masses, state = state_of(instance)
        # Nothing integrates, so only the thermostat changes the velocities, and it acts before the box moves on.
        rescale = "unfix shear\nfix bath some temp/rescale 1 500 500 0 1\nfix_modify bath temp T\n"
        rescale += "fix shear all deform 1 xy erate 0.3 remap v\nrun 1 post no"
        # With a temp/chunk, whether that fix acts at all depends on what LAMMPS's memory happened to hold.
        instance.commands_string("velocity some scale 500 temp T bias yes" if "chunk" in style else rescale)
        rescaled = state_of(instance)[0]

    untouched = velocities.copy()
    found = mpitemp.temperature(velocities, masses, units="metal", compute=BIASES[style], **state)
    assert found.temperature == pytest.approx(expected, rel=1e-12)
    thermal, bias = mpitemp.remove_bias(velocities, masses, compute=BIASES[style], **state)
    thermal[state["groups"]["some"]] *= np.sqrt(500 / found.temperature)
    np.testing.assert_allclose(mpitemp.restore_bias(thermal, bias), rescaled, rtol=0, atol=1e-11)
    assert np.array_equal(velocities, untouched)


@pytest.mark.parametrize("style", [style for style in BIASES if not {"ball", "slabs", "flow"} & {*style.split()}])
def test_a_line_parses_into_the_typed_value(style):
    assert mpitemp.parse_compute(f"T some {style}") == BIASES[style]


def test_by_hand():
    found = mpitemp.temperature([[1, 2, 3], [-1, 0, 2]], [2, 3], units="lj")
    assert (found.count, found.dof, found.kinetic_energy, float(found)) == (2, 3, 21.5, 43 / 3)
    assert found.tensor.tolist() == [5, 8, 30, 4, 0, 12]


def test_two_components_in_two_dimensions():
    velocities = np.array([[1, 2], [3, -2], [2, 3]], ">f4")
    assert mpitemp.temperature(velocities, 2, units="lj", dimension=2, compute="temp/com").temperature == 2 * 16 / 4
    thermal, bias = mpitemp.remove_bias(velocities, 2, compute="temp/com", dimension=2)
    assert (thermal.tolist(), bias.tolist()) == ([[-1, 1], [1, -3], [0, 2]], [[2, 1]] * 3)


def test_constraints_and_massless_sites_have_no_freedom():
    assert mpitemp.temperature(np.ones((8, 3)), [16, 1, 1, 0] * 2, units="md", constraints=6).dof == 18 - 6 - 3


def test_no_atoms_read_zero():
    assert mpitemp.temperature([], [], units="real", compute="temp/com").temperature == 0


def test_a_group_may_share_its_name_with_a_column():
    found = mpitemp.temperature(np.ones((3, 3)), 2, units="lj", compute="T mass temp", groups={"mass": [1, 1, 0]})
    assert (found.count, found.kinetic_energy) == (2, 6)


STILL = np.zeros((4, 3))
LAYERS = {"positions": STILL, "box": [1, 1, 1]}


def binned(axis):
    return spec.TempChunk("T", chunks=spec.ChunksByBin((axis,)), com=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"units": "SI"}, "'SI' is not a unit style"),
        ({"velocities": np.ones((3, 4))}, r"velocities has the shape \(3, 4\)"),
        ({"velocities": np.ones((4, 2))}, r"must be \(4, 3\)"),
        ({"velocities": 1.0}, r"velocities has the shape \(\)"),
        ({"velocities": STILL + np.nan}, "NaN or infinite"),
        ({"masses": [1, 1]}, r"masses has the shape \(2,\)"),
        ({"masses": [1, 1, -1, 1]}, "negative or not numbers"),
        ({"masses": np.inf}, "NaN or infinite"),
        ({"constraints": 10}, r"negative \(-1 for 4 atoms\)"),
        ({"constraints": np.nan}, "constraints cannot be nan"),
        ({"dimension": 1}, "must be 2 or 3"),
        ({"compute": "T some temp"}, "there is no group some"),
        ({"compute": "T some temp", "groups": {"some": [0, 1, 2, 3]}}, "must be a mask"),
        ({"groups": {"all": [0, 1, 1, 1]}}, "always holds every atom"),
        ({"compute": "temp/sphere", "omega": STILL}, "needs the argument radius"),
        ({"compute": "temp/deform", **LAYERS}, "needs the argument box_rate"),
        ({"compute": "temp/deform", **LAYERS, "box_rate": [np.nan, 0, 0]}, "NaN or infinite"),
        ({"compute": "temp/profile 1 1 1 x 2", **LAYERS, "box": [1, 1, 1, 90, 90, 90]}, r"box has the shape \(6,\)"),
        ({"compute": "temp/profile 1 1 1 x 2", **LAYERS, "box": [1, 0, 1]}, "the box has no volume"),
        ({"compute": "temp/profile 1 1 1 x 2", **LAYERS, "positions": STILL + np.nan}, "NaN or infinite"),
        ({"compute": "temp/cs a b"}, "needs the bonds of a topology"),
        ({"compute": binned(spec.BinAxis("x", 0.0, -1)), **LAYERS}, "width must be positive"),
        ({"compute": binned(spec.BinAxis("x", 0.0, 1e-12)), **LAYERS}, "more than the limit"),
        ({"compute": binned(spec.BinAxis("x", 0.0, 1)), **LAYERS, "box": np.tri(3)}, "need units reduced"),
        ({"compute": spec.TempSphere("T", dof="spin")}, "dof must be all or rotate"),
        ({"compute": spec.TempSphere("T", bias=spec.Temp("B"))}, "B, is a temp, which removes no bias"),
        ({"compute": spec.TempSphere("T", bias=spec.TempCom("B", "some"))}, "is of another group"),
        ({"compute": spec.TempPartial("T"), "dimension": 2}, "no z component"),
        ({"compute": "temp/asphere", "angmom": STILL, "quat": np.eye(4), "shape": STILL}, "some are points"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(MpitempError, match=message):
        mpitemp.temperature(**{"velocities": STILL, "masses": 1, "units": "lj", **changes})


def test_a_misspelt_argument():
    with pytest.raises(TypeError, match="'position' is not an argument"):
        mpitemp.temperature(STILL, 1, units="lj", position=STILL)
