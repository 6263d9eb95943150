from dataclasses import replace

import numpy as np
import pytest
from support.live_lammps import EXACT_THERMO, run_lammps

from mpitemp.box import Boxes
from mpitemp.errors import MpitempError, MpitempNote, MpitempWarning
from mpitemp.model.constraints import Deform, Strain
from mpitemp.model.simulation import Stage
from mpitemp.physics.deform.rates import box_rates

pytestmark = pytest.mark.filterwarnings("error::mpitemp.errors.MpitempWarning", "ignore::mpitemp.errors.MpitempNote")

TIMESTEP = 0.01


def deform_of(text, **options):
    strains = []
    for part in text.split(","):
        parameter, style, *values = part.split()
        strains.append(Strain(parameter, style, () if style == "variable" else tuple(map(float, values))))
    return Deform(tuple(strains), remap="v", **options)


class Run:
    """A deforming box with five probe atoms at rest, whose temp/deform tensors are the squares of LAMMPS's flow."""

    DRIFT = 100.0

    def __init__(self, folder, text, *, every=1, flip=True, first=0, runs="run 120", tilts="1.5 -1 2", before=""):
        self.deform = deform_of(text, every=every, flip=flip)
        places = np.random.default_rng(3).uniform(2, 4, (5, 3))
        probes = "\n".join(
            f"create_atoms 1 single {x} {y} {z}\ngroup g{n} id {n}\ncompute c{n} g{n} temp/deform\n"
            f"compute_modify c{n} extra/dof 0\n"
            + "\n".join(f"variable {axis}{n} equal {axis}[{n}]" for axis in ("x", "y", "z", "vx", "vy", "vz"))
            for n, (x, y, z) in enumerate(places, 1)
        )
        columns = " ".join(f"c_c{n}[*] v_x{n} v_y{n} v_z{n} v_vx{n} v_vy{n} v_vz{n}" for n in range(1, len(places) + 1))
        log = run_lammps(
            folder,
            f"""
            atom_modify map yes
            region box prism -1 7 -2 7 0 10 {tilts}
            create_box 1 box
            mass 1 1
            {probes}
            velocity all set {self.DRIFT} {self.DRIFT} {self.DRIFT}
            timestep {TIMESTEP}
            reset_timestep {first}
            {before}
            fix d all deform {every} {text.replace(",", " ")} remap v units box flip {"yes" if flip else "no"}
            thermo_style custom step lx ly lz xy xz yz xlo ylo zlo {columns}
            {EXACT_THERMO}
            thermo 1
            {runs}
            """,
        )
        self.steps = log["Step"].astype(np.int64)
        vectors = np.zeros((len(self.steps), 3, 3))
        for name, place in {"Lx": 0, "Ly": 4, "Lz": 8, "Xy": 3, "Xz": 6, "Yz": 7}.items():
            vectors.reshape(-1, 9)[:, place] = log[name]
        self.boxes = Boxes(vectors, np.column_stack([log["Xlo"], log["Ylo"], log["Zlo"]]))

        def per_probe(*names):
            return np.array([[log[name.format(n)] for name in names] for n in range(1, 6)]).transpose(2, 0, 1)

        positions, velocities = per_probe("v_x{}", "v_y{}", "v_z{}"), per_probe("v_vx{}", "v_vy{}", "v_vz{}")
        self.fractions = (positions - self.boxes.origin[:, None]) @ np.linalg.inv(vectors)
        self.flow = velocities - np.sqrt(per_probe("c_c{}[1]", "c_c{}[2]", "c_c{}[3]"))
        self.stage = Stage(deform=self.deform, timestep=TIMESTEP, steps=(self.steps[0], self.steps[-1]))

    def check(self, frames, stage, *, with_steps=True, atol=1e-10):
        steps = self.steps[frames]
        rates = box_rates(self.boxes[frames], steps * TIMESTEP, steps=steps if with_steps else None, stage=stage)
        flow = self.fractions[frames] @ rates.vectors + rates.origin[:, None]
        np.testing.assert_allclose(flow, self.flow[frames], rtol=0, atol=atol)


CONSTANT = [
    "xy erate 1.3",
    "xy vel -9, x erate 0.3, y vel -1",
    "xz erate -1.1, z scale 1.4",
    "yz erate 1.2",
    "yz vel -14, xz vel 5, y erate 0.2",
    "x final -2 9, y delta 0.5 -1, xy final 13, xz delta -9",
    "x erate -0.55, xy vel 0.3, z vel 1",
]
VARYING = [
    "x trate 0.3, y trate -0.2, xy erate 0.9",
    "xy trate 1.7, x vel 1",
    "x wiggle 1.5 0.37, xy wiggle 5 0.9",
    "x erate 0.4, y volume, xy erate 0.3",
    "x trate 0.4, y volume, z volume",
    "x wiggle 1 0.5, y scale 1.2, z volume, xz erate 0.2",
]


@pytest.mark.parametrize("every", [1, 7])
@pytest.mark.parametrize("text", CONSTANT + VARYING)
def test_the_fix_gives_lammps_rates_from_any_frames(tmp_path, text, every):
    run = Run(tmp_path, text, every=every, first=10)
    for frames in (slice(None), slice(0, 1), slice(3, None, 10), slice(85, None, 9), slice(30, 31), slice(0, None, 60)):
        run.check(frames, run.stage)
    run.check(slice(5, None, 5), replace(run.stage, timestep=None))
    run.check(slice(5, None, 5), replace(run.stage, start_time=10 * TIMESTEP), with_steps=False)


@pytest.mark.parametrize("first", [0, 10])
@pytest.mark.parametrize("text", CONSTANT + VARYING)
def test_a_fix_with_no_run_finds_its_start(tmp_path, text, first):
    run = Run(tmp_path, text, first=first)
    run.check(slice(0, None, 5), Stage(deform=run.deform))
    if text not in ("xy trate 1.7, x vel 1", "x trate 0.4, y volume, z volume"):  # These look alike from any start.
        run.check(slice(13, None, 5), Stage(deform=run.deform))


def test_an_assumed_start_is_pointed_out(tmp_path):
    run = Run(tmp_path, "x trate 0.3", first=50)
    with pytest.warns(MpitempNote, match="taken to start at the first frame"):
        run.check(slice(None), Stage(deform=run.deform))


def test_a_fix_with_times_alone(tmp_path):
    run = Run(tmp_path, "x erate 0.3, xy wiggle 2 0.7")
    run.check(slice(0, None, 5), Stage(deform=run.deform), with_steps=False)
    run.check(slice(20, None, 5), Stage(deform=run.deform), with_steps=False, atol=1e-9)
    run = Run(tmp_path, "x trate 0.3, y volume")
    with pytest.warns(MpitempWarning, match="--timestep"):
        run.check(slice(0, None, 5), Stage(deform=run.deform), with_steps=False, atol=0.02)


@pytest.mark.parametrize("text", [CONSTANT[5], *VARYING])
def test_a_deformation_spread_over_two_runs(tmp_path, text):
    run = Run(tmp_path, text, runs="run 50 start 0 stop 120\nrun 70 start 0 stop 120")
    run.check(slice(0, 51), replace(run.stage, steps=(0, 50), ramp_steps=(0, 120)))
    run.check(slice(51, None), replace(run.stage, steps=(50, 120), ramp_steps=(0, 120)))


def test_each_run_starts_afresh_and_run_0_has_no_flow(tmp_path):
    run = Run(tmp_path, "x erate 0.3, xy erate 1, y wiggle 1 0.7", runs="run 0\nrun 50\nrun 30")
    assert not run.flow[0].round(12).any()
    for frames, steps in ((slice(0, 1), (0, 0)), (slice(1, 52), (0, 50)), (slice(52, None), (50, 80))):
        run.check(frames, replace(run.stage, steps=steps))


def test_a_box_that_does_not_flip(tmp_path):
    run = Run(tmp_path, "xy trate 1.7, xz erate 2", flip=False)
    run.check(slice(40, None, 20), run.stage)
    run = Run(tmp_path, "xz erate 2", flip=False)
    run.check(slice(0, None, 40), None)


def test_variable_rates_come_from_the_boxes(tmp_path):
    before = "variable d equal 2*(step*dt)^2\nvariable r equal 4*step*dt"
    run = Run(tmp_path, "x variable v_d v_r, xy variable v_d v_r", before=before)
    with pytest.warns(MpitempWarning, match="estimated from the boxes"):
        run.check(slice(0, None, 4), run.stage)
    run.check(slice(0, 1), run.stage)
    with pytest.raises(MpitempError, match="from one box"):
        run.check(slice(9, 10), run.stage)


def test_boxes_that_contradict_the_fix(tmp_path):
    run = Run(tmp_path, "xy erate 0.5, x erate 0.1")
    for text in ("xy erate 0.4", "x erate 0.05", "x erate 0.2"):
        for steps in (run.stage.steps, None):
            with pytest.warns(MpitempWarning, match="do not follow fix deform's x"):
                stage = Stage(deform=deform_of(text), steps=steps)
                box_rates(run.boxes, run.steps * TIMESTEP, steps=run.steps, stage=stage)


def test_final_cannot_be_known_from_the_last_box(tmp_path):
    run = Run(tmp_path, "x final -2 9")
    with pytest.raises(MpitempError, match="last box alone"):
        run.check(slice(120, None), run.stage)


@pytest.mark.parametrize("text", CONSTANT)
def test_boxes_alone_give_lammps_constant_rates(tmp_path, text):
    run = Run(tmp_path, text)
    for frames in (slice(None), slice(0, None, 8), slice(0, 4, 3), np.array([0, 1, 3, 9, 10, 80, 120])):
        run.check(frames, None)


def test_an_undriven_tilt_that_a_shrinking_box_keeps_flipping_is_warned_of(tmp_path):
    run = Run(tmp_path, "x erate -0.55, xy vel 0.3", tilts="0 -3 0")
    with pytest.warns(MpitempWarning, match="not deform at a constant rate"):
        box_rates(run.boxes[::8], run.steps[::8] * TIMESTEP)


def sheared(times, rate=0.5, origin=True):
    vectors = np.tile(np.diag([10.0, 8.0, 6.0]), (len(times), 1, 1))
    vectors[:, 1, 0] = (8 * rate * times + 5) % 10 - 5
    return Boxes(vectors, np.zeros((len(times), 3)) if origin else None)


def test_all_three_tilts_flip_at_once():
    times = np.linspace(0, 6, 61)
    rate = np.array([[0.3, 0, 0], [2.1, -0.2, 0], [-1.7, 2.6, 0.1]])
    vectors = np.diag([10.0, 8.0, 6.0]) + times[:, None, None] * rate
    a, b, c = vectors.transpose(1, 0, 2)
    c -= np.rint(c[:, 1] / b[:, 1])[:, None] * b
    c -= np.rint(c[:, 0] / a[:, 0])[:, None] * a
    b -= np.rint(b[:, 0] / a[:, 0])[:, None] * a
    rates = box_rates(Boxes(vectors, np.zeros((61, 3))), times)
    np.testing.assert_allclose(rates.vectors, np.broadcast_to(rate, (61, 3, 3)), atol=1e-12)


def test_a_turned_box_has_turned_rates():
    times = np.linspace(0, 4, 21)
    turn = np.array([[2, -1, 2], [2, 2, -1], [-1, 2, 2]]) / 3
    boxes = Boxes(sheared(times).vectors @ turn, np.zeros((21, 3)))
    for stage in (None, Stage(deform=deform_of("xy erate 0.5"))):
        rates = box_rates(boxes, times, stage=stage)
        np.testing.assert_allclose(rates.vectors[7], np.outer([0, 4, 0], turn[0]), atol=1e-12)


def test_single_precision_boxes_give_a_steady_rate():
    times = np.arange(200) * 1e-4 + 1
    boxes = sheared(times)
    rates = box_rates(Boxes(boxes.vectors.astype(np.float32).astype(float), boxes.origin), times)
    np.testing.assert_allclose(rates.vectors[:, 1, 0], 4, rtol=1e-5)


def test_a_changing_rate_is_second_order_and_warned_of():
    times = np.array([0, 0.1, 0.25, 0.3, 0.5])
    boxes = sheared(times**2)
    with pytest.warns(MpitempWarning, match=r"(?s)not deform at a constant rate.*--lammps 'fix"):
        np.testing.assert_allclose(box_rates(boxes, times).vectors[:, 1, 0], 8 * times, atol=1e-12)


def test_doubtful_boxes_are_warned_of():
    times = np.arange(5.0)
    with pytest.warns(MpitempWarning, match=r"(?s)miscount its flips.*--lammps 'fix"):
        box_rates(sheared(times), times)
    with pytest.warns(MpitempWarning, match="same in every frame"):
        box_rates(sheared(times, rate=1.25), times)
    with pytest.warns(MpitempWarning, match="lower corner"):
        np.testing.assert_allclose(box_rates(sheared(times, 0.1, origin=False), times).vectors[:, 1, 0], 0.8)


def test_unknowable_rates_are_refused():
    times = np.arange(3.0)
    with pytest.raises(MpitempError, match="from one frame"):
        box_rates(sheared(times[:1]), times[:1])
    for bad in ([0, 1, 1], [0, 2, 1], [0, np.nan, 2]):
        with pytest.raises(MpitempError, match="times that rise"):
            box_rates(sheared(times, 0.1), np.array(bad))
    stretched = Boxes(np.eye(3) * (5 + times)[:, None, None], None)
    for stage in (None, Stage(deform=deform_of("x vel 1"))):
        with pytest.raises(MpitempError, match="origin"):
            box_rates(stretched, times, stage=stage)
