"""Scripts and logs: untidy ones, incomplete ones, and what in them cannot be followed."""

import contextlib
import gzip
import random
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.live_lammps import run_lammps

from mpitemp.engines.registry import Flags, describe
from mpitemp.errors import MpitempError, MpitempNote, MpitempWarning
from mpitemp.model.reported import Precision
from mpitemp.spec.computes import Temp
from mpitemp.spec.groups import Ranges
from mpitemp.spec.regions import Block

pytestmark = pytest.mark.filterwarnings("error::mpitemp.errors.MpitempWarning")

SET_UP = """units real
lattice sc 2
region box block 0 3 0 3 0 3
create_box 2 box
create_atoms 1 box
mass * 1
pair_style zero 1
pair_coeff * *
velocity all create 300 1
fix move all nve
"""
DUMP = "dump d all custom 10 dump.out id type x y z vx vy vz\n"
TYPE_ONE = Ranges("type", ((1, 1, 1),))


def replayed(path, dumps=("dump.out",), computes=(), commands=(), groups=None, **options):
    dumps = [path.parent / name for name in dumps]
    return describe(Flags(computes, commands, groups, **options), dumps, lammps_input=path)


@pytest.fixture
def script(tmp_path):
    def read(text, set_up=SET_UP, **options):
        (tmp_path / "in.test").write_text(set_up + text)
        return replayed(tmp_path / "in.test", **options)

    return read


@pytest.fixture
def log(tmp_path):
    def read(text, **options):
        run_lammps(tmp_path, SET_UP + text)
        return replayed(tmp_path / "log.lammps", **options)

    return read


def numbers(simulation):
    try:
        return [
            (each.title, *row) for each in simulation.reported() for row in zip(each.steps, each.values, strict=True)
        ]
    except MpitempError:
        return []


def ids(replay, stage=-1):
    return [compute.id for compute in replay.stages[stage].computes]


def saying(text, kind=MpitempWarning):
    return pytest.warns(kind, match=re.escape(text))


def refused(text):
    return pytest.raises(MpitempError, match=re.escape(text))


@pytest.mark.parametrize("name", ["in.lammps", "log.lammps"])
@pytest.mark.parametrize(
    "encode",
    [
        lambda text: b"\xef\xbb\xbf" + text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("latin-1"),
        lambda text: re.sub(r"(?m)^(mass|group|compute) ", "\t\\1\t", text).encode(),
        lambda text: text.replace("\n", "  \n").replace("\nrun", "\n\nrun").encode(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_untidy_files_read_as_clean_ones(log, tmp_path, name, encode):
    log("group g type 1 &\n 2\ncompute T g temp\n" + DUMP + "run 20\n")
    clean, untidy = replayed(tmp_path / name), tmp_path / "with spaces"
    untidy.write_bytes(encode((tmp_path / name).read_text().replace("mass * 1", "mass * 1 # Ångström's café")))
    assert replace(replayed(untidy), files=clean.files, reported=clean.reported, conditions=clean.conditions) == clean
    assert numbers(replayed(untidy)) == numbers(clean)
    assert ids(clean) == ["thermo_temp", "T"]


def test_what_a_simulation_prints_is_not_taken_for_commands(log):
    replay = log('print "mass 1 9"\nprint "x" screen no\nmass 2 4\nfix say all print 1 "mass 2 9"\nrun 2\n')
    assert replay.stages[0].masses == {1: 1, 2: 4}


def test_nothing_is_executed(script, tmp_path):
    target = tmp_path / "made"
    script(
        f'shell touch {target}\nprint x file {target}\nvariable x equal __import__("os").mkdir("{target}")\nprint $x'
    )
    assert [path.name for path in tmp_path.iterdir()] == ["in.test"]


def test_a_log_cut_anywhere_gives_no_wrong_value(log, tmp_path):
    whole = numbers(log("thermo 10\nrun 30\n"))
    text = (tmp_path / "log.lammps").read_text()
    for length in range(text.index("run 30") + 7, text.index("Loop time") + 30, 7):
        (tmp_path / "cut").write_text(text[:length])
        replay = replayed(tmp_path / "cut")
        table = numbers(replay)
        assert replay.stages[0].steps == (0, 30)
        assert table == whole[: len(table)]


@pytest.mark.parametrize("name", ["in.lammps", "log.lammps"])
def test_mutated_files_give_a_result_or_a_clean_error(tmp_path, name):
    folder = Path(__file__).with_name("simulations")
    text = (folder / "annealing-loop.in").read_text().replace("include fluid.inc", (folder / "fluid.inc").read_text())
    text += (folder / "frozen-walls.in").read_text().replace("dimension 2", "clear\ndimension 2")
    run_lammps(tmp_path, text)
    pieces, generator = re.split(r"(\s+)", (tmp_path / name).read_text()), random.Random(2)
    strays = ["", "\n", "$", "${", "$(", '"', '"""', "*", "-1", "0", "1e999", "9" * 30, "&", "#", "é", "every", "all"]
    outcomes = []
    for _ in range(150):
        mutated = list(pieces)
        for _ in range(generator.choice([1, 3, 30])):
            place = generator.randrange(len(pieces))
            if "next" not in pieces[max(place - 3, 0) : place + 2]:  # which would only test the limit on loops, slowly
                mutated[place] = generator.choice([*strays, generator.choice(pieces)])
        (tmp_path / "mutated").write_text("".join(mutated).replace("jump SELF again", ""))
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(MpitempError):
            replay = replayed(tmp_path / "mutated", dumps=["dump.lammpstrj"])
            outcomes.append(numbers(replay))
    assert len(outcomes) > 30


def test_limits(script, tmp_path, monkeypatch):
    with refused("nested more than 16 deep"):
        script("include in.test", set_up="")
    with refused("atom types is more than the limit"):
        script("region b block 0 1 0 1 0 1\ncreate_box 9000000000 b\nmass * 1", set_up="")
    with refused("grows past the limit"):
        script("variable s string ab\nlabel a\nvariable s string ${s}${s}\njump SELF a")
    monkeypatch.setattr("mpitemp.engines.lammps.input.script.MAX_COMMANDS", 1000)
    with refused("still looping"):
        script("label a\njump SELF a")


def test_files_that_hold_no_simulation(script):
    with refused("holds no LAMMPS commands"):
        script("LAMMPS (2 Aug 2023)\nCreated 4 atoms\n", set_up="")
    with refused("is not a LAMMPS script or log"):
        script("ITEM: TIMESTEP\n0\n", set_up="")
    with refused("there is no file"):
        script("include missing.in")


def test_a_log_without_its_set_up_is_refused_unless_that_is_beside_it(log, tmp_path):
    log("mass 1 7\nlog second.log\nrun 1\n")
    assert replayed(tmp_path / "second.log").stages[0].masses[1] == 7
    (tmp_path / "log.lammps").unlink()
    with refused("the commands that lead up to this run are not there"):
        replayed(tmp_path / "second.log")


def test_hidden_commands_are_named(log, monkeypatch):
    monkeypatch.setattr("mpitemp.engines.lammps.input.hidden._scripts_beside", lambda log: [])
    with saying('"echo none"'):
        log("echo none\nmass 1 7\necho log\nrun 1\n")
    with saying('"echo none"'), refused("the commands that lead up to this run are not there"):
        log("echo none\nrun 1\n")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("group g variable v\ncompute T g temp", "a group made with 'variable'"),
        ("group g type ${given}\ncompute T g temp", "the value of ${given} is not known"),
        ("group g type $(temp)\ngroup h union g\ncompute T h temp", "the value of $(temp) is not known"),
        ("region r block 0 1 0 1 0 1 move v_x NULL NULL\ncompute T all temp/region r", "the formula of v_x"),
        ("variable x equal pe\nregion r sphere 0 0 0 v_x\ncompute T all temp/region r", "depend on pe"),
        ("region r torus 0 0 1 2 0 1\ngroup g region r\ncompute T g temp", "the region style torus"),
        (
            'variable v atom "x + random(0,1,7) > 3"\ngroup g variable v\ncompute T g temp',
            "through the condition x+random(0,1,7)>3",
        ),
        (
            "compute c all chunk/atom bin/1d x lower 1 ids nfreq\ncompute T all temp/chunk c\n"
            "fix a all ave/chunk 1 5 10 c vx",
            "'ids nfreq'",
        ),
        ("compute T all temp/mine", "temp/mine is not a supported temperature style"),
        ("compute T all temp\ncompute_modify T extra/dof ${n}", "the value of ${n} is not known"),
        ("fix d all deform/pressure 1 x pressure 1 1\ncompute T all temp/deform", "follow the pressure"),
        (
            "set atom 2 type 2\ngroup g type 1\nset atom 1 type 2\ncompute T g temp",
            "picked by type, which this changes",
        ),
        (
            "set atom 2 type 2\ngroup g type 1\nfix s all atom/swap 1 1 1 1 types 1 2\ncompute T g temp",
            "picked by type",
        ),
        ("group g id 5\ndelete_atoms overlap 1 all all\ncompute T g temp", "picked by id, which this changes"),
        ("group g id 5\ngroup g include molecule\ncompute T g temp", 'add "mol" to it'),
        ("group g id 5\nreplicate 2 1 1\ncompute T g temp", "the copies of its atoms cannot be found"),
        ("group g region box\ndisplace_atoms all move 1 0 0\ncompute T g temp", "positions that defined it"),
        ("group g dynamic all region box every 7\ncompute T g temp", "between the updates"),
        ('group g type 1\nif "$(pe) < 0" then "group g type 2"\ncompute T g temp', "is not known"),
    ],
)
def test_what_cannot_be_followed_is_named_and_left_out(script, text, reason):
    with pytest.warns(MpitempWarning, match=f"^T left out: .*line 1.*{re.escape(reason)}"):
        assert ids(script(f"{text}\n{DUMP}run 10")) == ["thermo_temp"]


def test_it_is_an_error_if_nothing_is_left(script):
    with refused("the freedom that fix lb/rigid/pc/sphere removes is not known"):
        script("fix p all lb/rigid/pc/sphere single\nrun 1")
    with refused("holds only the atoms that pass this test"):
        script(DUMP + "dump_modify d thresh x > 1\nrun 1")
    assert ids(script("fix p all lb/rigid/pc/sphere single\nrun 1", commands=["unfix p"])) == ["thermo_temp"]


def test_runs_that_wrote_no_frame_cause_no_warning(script):
    assert ids(script(f"fix p all lb/rigid/pc/sphere single\nrun 10\nunfix p\n{DUMP}run 10")) == ["thermo_temp"]


def test_flags_join_every_stage_and_fill_in_groups(script):
    text = "group g variable v\ngroup h union g\ncompute T h temp\nrun 10\ncompute late all temp\nrun 10"
    replay = script(text, groups={"g": TYPE_ONE}, computes=["C h temp/com"], commands=["compute_modify late extra 0"])
    assert (ids(replay, 0), ids(replay, 1)) == (["thermo_temp", "T", "C"], ["thermo_temp", "T", "late", "C"])
    stage = replay.stages[1]
    assert stage.groups["h"] == TYPE_ONE
    assert [compute.dynamic_dof for compute in stage.computes] == [False, False, False, True]
    assert stage.computes[2] == Temp("late", extra_dof=0, dynamic_dof=False)
    with refused("there is no compute 'never'"):
        script("run 1", commands=["compute_modify never extra 0"])


def test_a_few_definitions_do_not_imply_lj_units(script):
    simulation = script("group g type 1\ncompute T g temp", set_up="")
    assert (simulation.units, simulation.dimension, len(simulation.stages)) == (None, None, 1)


def test_edge_is_settled_only_where_the_box_is_known(script):
    region = "region r block EDGE EDGE 0 1 0 EDGE\ncompute T all temp/region r\nrun 1"
    assert script(region).stages[0].computes[1].region == Block((0, 6), (0, 2), (0, 6))
    after = script("fix p all npt temp 1 1 1 iso 1 1 1\nrun 1\n" + region).stages[1]
    assert after.computes[1].region == Block((None, None), (0, 2), (0, None))


def test_a_loop_that_ends_on_a_measurement_is_named(script):
    with saying("whether this happened depends on the run"):
        replay = script(f'{DUMP}label a\nrun 10\nif "$(temp) < 1" then "jump SELF b"\njump SELF a\nlabel b\nrun 5')
    assert replay.stages_of(np.arange(0, 900, 10), 90).min() >= 0


def test_thousands_of_runs_share_their_definitions(script):
    loop = "variable i loop 2000\nlabel a\nfix t all nvt temp $i $i 1\nrun 10\nunfix t\nnext i\njump SELF a"
    replay = script(f"group g type 1\ncompute T g temp\n{DUMP}{loop}")
    stages = replay.stages
    assert len(stages) == 2000
    assert len({(id(stage.computes), id(stage.groups), id(stage.masses)) for stage in stages}) == 1
    assert replay.stages_of(np.arange(0, 20001, 10), 2001).tolist() == [0, *range(2000)]


@pytest.mark.parametrize(
    ("text", "steps", "expected"),
    [
        ("DUMP run 20; run 20", [0, 10, 20, 30, 40, 50], [0, 0, 0, 1, 1, -1]),
        ("run 20; DUMP run 20", [10, 20, 30], [-1, 1, 1]),
        ("DUMP run 0; run 0; run 10", [0, 10], [0, 2]),
        ("DUMP run 15; dump_modify d every 5; run 5", [0, 10, 15, 20], [0, 0, 1, 1]),
        ("run 30; reset_timestep 0; DUMP run 20", [0, 10, 20], [1, 1, 1]),
        ("DUMP run 30; undump d; reset_timestep 0; DUMP run 20", [0, 10, 20], [1, 1, 1]),
        ("DUMP run 20; undump d; reset_timestep 0; DUMP APPEND run 20", [0, 10, 20, 0, 10, 20], [0, 0, 0, 1, 1, 1]),
        ("DUMP run 10; undump d; DUMP APPEND run 10", [0, 10, 10, 20], [0, 0, 1, 1]),
        ("dump d all custom 10 dump.out* vx; run 30; reset_timestep 0; run 10", [0, 10, 20, 30], [1, 1, 0, 0]),
        ("run 10; write_dump all custom dump.out vx; run 10", [10], [0]),
        ("run 10; velocity all scale 2; write_dump all custom dump.out vx; run 10", [10], [1]),
    ],
)
def test_each_frame_goes_to_the_run_that_wrote_it(script, text, steps, expected):
    text = text.replace("DUMP", DUMP).replace("APPEND", "dump_modify d append yes\n").replace(";", "\n")
    replay = script(text, dumps=["dump.out0" if "*" in text else "dump.out"])
    assert replay.stages_of(np.array(steps), len(steps)).tolist() == expected


def test_frames_without_steps_need_runs_that_are_alike(script):
    assert script("run 10\nrun 10").stages_of(None, 2).tolist() == [1, 1]
    with refused("holds no steps"):
        script("run 10\nmass 1 2\nrun 10").stages_of(None, 2)


def test_columns_come_from_the_dump_that_wrote_the_file(script):
    text = """compute p all property/atom espin radius ervel
    compute one all property/atom mass
    variable u atom vz
    dump a all custom 10 other.out id c_p[3]
    dump b all custom 10 out/dump.*.gz id vx vy v_u c_one c_p[*2] c_p[3*]
    dump_modify b colname 2 U colname c_one m format float %.9e format vy %.3f
    run 10"""
    replay = script(text, dumps=["moved/dump.20"])
    expected = {"vx": "U", "vz": "v_u", "mass": "m", "spin": "c_p[1]", "radius": "c_p[2]", "ervel": "c_p[3]"}
    assert replay.columns == expected
    assert (replay.precision["vx"], replay.precision["vy"]) == (Precision(10), Precision(3, fixed=True))
    with saying("it is taken for a copy of dump.*.gz"):
        assert script(text, dumps=["renamed"]).columns == expected


def test_the_data_file_is_one_that_shows_the_dumps_atoms(log, tmp_path):
    again = "write_data first nocoeff\nclear\nunits real\nread_data first\npair_style zero 1\npair_coeff * *\n"
    assert log(f"{again}{DUMP}run 0\nwrite_data last").topology_file == tmp_path / "first"
    simulation = log(f"{again}set atom 1 type 2\n{DUMP}run 10\nwrite_data last.*")
    assert (simulation.topology_file, simulation.topology_stage) == (tmp_path / "last.10", 1)
    with saying("first is not used", MpitempNote):
        simulation = log(f"{again}replicate 2 1 1\n{DUMP}run 0")
    assert (simulation.topology_file, simulation.stages[0].masses) == (None, {1: 1, 2: 1})
    log(f"{again}{DUMP}run 0")
    (tmp_path / "first").unlink()
    with saying("first is missing"):
        assert replayed(tmp_path / "log.lammps").topology_file is None


def test_missing_potential_and_restart_files_are_named(script):
    with saying("sets masses from a potential file that was not found"):
        script("pair_style eam\npair_coeff * * nowhere.eam\nrun 1")
    with saying("the file is missing or unreadable"):
        simulation = script("read_restart gone\nrun 1", set_up="")
    assert (simulation.units, simulation.stages[0].steps) == (None, None)


def test_kim_init_sets_the_units(script):
    assert script("kim init A_model metal\n" + SET_UP.replace("units real", ""), set_up="").units == "metal"
