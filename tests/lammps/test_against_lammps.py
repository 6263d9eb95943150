"""What we work out from commands, against what LAMMPS makes of the same ones."""

import random
import shutil
from dataclasses import replace
from pathlib import Path

import lammps
import numpy as np
import pytest
from support.live_lammps import lammps_in, run_lammps

from mpitemp.engines.lammps.commands.lattice import read_lattice
from mpitemp.engines.lammps.input.expressions import evaluate
from mpitemp.engines.lammps.input.words import Arguments, Command, split
from mpitemp.engines.lammps.state.restart import read_restart
from mpitemp.engines.registry import Flags, describe

POTENTIALS = Path(lammps.__file__).parent / "share" / "lammps" / "potentials"
BOX = "region box block 0 3 0 3 0 3\ncreate_box 2 box\ncreate_atoms 1 box\n"
CRYSTAL = f"lattice sc 0.8\n{BOX}mass * 1\npair_style zero 1\npair_coeff * *\nfix 1 all nve\n"


def replayed(path):
    return describe(Flags(), lammps_input=path)


@pytest.mark.parametrize("units", ["lj", "metal"])
@pytest.mark.parametrize(
    ("dimension", "line"),
    [
        (3, "none 1.7"),
        (3, "fcc 0.8442"),
        (3, "hcp 3.2 origin 0.1 0.1 0.1"),
        (3, "diamond 5.431 spacing 1 2 0.5"),
        (3, "bcc 2.85 orient x 1 1 1 orient y -1 1 0 orient z -1 -1 2"),
        (3, "custom 1.3 a1 1 0 0 a2 0.5 0.8 0 a3 0.1 0.2 2 basis 0 0 0 basis 0.5 0.5 0.5 basis 0.1 0 0"),
        (2, "hex 0.93"),
        (2, "sq2 0.7 orient x 2 1 0 orient y -1 2 0"),
    ],
)
def test_lattice_spacings(tmp_path, units, dimension, line):
    with lammps_in(tmp_path) as instance:
        instance.commands_list([f"units {units}", f"dimension {dimension}", f"lattice {line}"])
        expected = [instance.extract_global(f"{axis}lattice") for axis in "xyz"]
    found = read_lattice(Arguments(Command(split(f"lattice {line}"), "")), units, dimension).spacing
    np.testing.assert_allclose(found, expected, rtol=1e-15)


def formula(generator, depth):
    if not depth or generator.random() < 0.2:
        return generator.choice(["2", "0.5", "3e0", "1.25", "-2", "PI", "7", "!0"])
    left, right = formula(generator, depth - 1), formula(generator, depth - 1)
    operator = generator.choice(["+", "-", "*", "/", "%", "<", ">=", "==", "!=", "&&", "||", "|^"])
    function = generator.choice(["abs", "round", "floor", "ceil", "sin", "atan"])
    return generator.choice([f"{left}{operator}{right}", f"({left} {operator} {right})", f"{function}({left})^2"])


def test_formulas(tmp_path):
    generator = random.Random(1)
    formulas = ["-2^2", "2^3^2", "2^-1", "round(-2.5)", "-7%3", "log(100)+ln(2)", "ternary(0,1,2)", "atan2(1,2)"]
    formulas += [formula(generator, 4) for _ in range(300)]
    compared = 0
    with lammps_in(tmp_path) as instance:
        for text in formulas:
            if (found := evaluate(text, lambda name: None)) is not None:  # it may divide by zero
                instance.command(f'variable x equal "{text}"')
                assert found == pytest.approx(instance.extract_variable("x"), rel=1e-12), text
                compared += 1
    assert compared > 280


def test_a_script_is_followed_to_the_same_runs_as_its_log(tmp_path):
    (tmp_path / "part.in").write_text("mass 2 $(v_i*lx:%.6f)\nrun ${steps}\n")
    (tmp_path / "last.in").write_text("run 1\nlabel here\nrun $(step+3) upto\n")
    logged = run_lammps(
        tmp_path,
        CRYSTAL
        + '''
        thermo_style custom step time
        thermo 1000
        variable steps equal 2*v_i+v_j   # a comment with "quotes" and ${dollars}
        variable name string "two words"
        variable i loop 3 pad
        label outer
          variable j index 4 6
          label inner
            if "$j == 6 && $i > 1" then "jump SELF out"
            timestep $(0.001*v_i)
            include part.in
          next j
          jump SELF inner
          label out
          variable j delete
        next i
        jump SELF outer
        print """
        run 1000
        mass 1 5 # not a comment"""
        variable style index fast
        if "${style} == slow" then "run 50" elif "${style} == fast" "run 5" "reset_timestep 100" &
           else "run 60"
        run 7 every 3 "mass 1 $(step)"
        reset_timestep 3
        run 2
        reset_timestep 50 time 9.5
        run 2
        jump last.in here
        run 1000
        ''',
    )
    from_script, from_log = (replayed(tmp_path / name).stages for name in ("in.lammps", "log.lammps"))
    # Only the log counts the atoms, and so tells their ids on the lattice.
    assert [replace(stage, crystal=None) for stage in from_script] == [
        replace(stage, atoms=None, crystal=None) for stage in from_log
    ]
    assert [step for stage in from_log for step in stage.steps] == logged["Step"].tolist()
    np.testing.assert_allclose([stage.start_time for stage in from_log], logged["Time"][::2], atol=1e-12)
    assert from_log[-1].masses[1] == 107


def test_time_stands_still_over_a_minimisation(tmp_path):
    script = "thermo_style custom step time\npair_style lj/cut 2\npair_coeff * * 1 1\nvelocity all create 1 1\n"
    logged = run_lammps(tmp_path, CRYSTAL + script + "run 10\nminimize 0 0 5 100\nrun 10")
    stage = replayed(tmp_path / "log.lammps").stages[-1]
    assert (stage.steps[0], stage.start_time) == (logged["Step"][-2], pytest.approx(logged["Time"][-2]))


@pytest.mark.parametrize(
    "potential",
    [
        "pair_style eam\npair_coeff 1 1 Cu_u3.eam\npair_coeff 2 2 Ni_u3.eam",
        "pair_style eam/alloy/opt\npair_coeff * * AlCu.eam.alloy Cu Al",
        "pair_style eam/fs\npair_coeff * * NiAlH_jea.eam.fs H Al",
        "pair_style eam/he\npair_coeff * * PdHHe.eam.he He Pd",
        "pair_style adp\npair_coeff * * AlCu.adp Cu Cu",
        "pair_style meam\npair_coeff * * library.meam Si C SiC.meam C Si",
        "pair_style eim\npair_coeff * * Na Cl ffield.eim Cl Na",
        "pair_style bop\npair_coeff * * AlCu.bop.table Cu Al",
        "pair_style hybrid eam/alloy zero 2\npair_coeff * * eam/alloy AlCu.eam.alloy NULL Cu",
        "pair_style eam/alloy\npair_coeff * * AlCu.eam.alloy Cu Al\nmass 2 5",
        "pair_style sw\npair_coeff * * Si.sw Si Si",
    ],
)
def test_masses_from_potential_files(tmp_path, potential):
    for word in potential.split():
        if "." in word and (POTENTIALS / word).is_file():
            shutil.copy(POTENTIALS / word, tmp_path)
    with lammps_in(tmp_path) as instance:
        instance.commands_string(f"units metal\nlattice sc 3\n{BOX}mass * 1\n{potential}")
        expected = {number: instance.extract_atom("mass")[number] for number in (1, 2)}
    assert replayed(tmp_path / "log.lammps").stages[0].masses == expected


@pytest.mark.parametrize("style", ["atomic", "full", "hybrid sphere bond", "ellipsoid"])
def test_a_restart_file(tmp_path, style):
    masses = {} if style == "ellipsoid" else {1: 2.0, 2: 2.0}
    run_lammps(
        tmp_path,
        f"units nano\natom_style {style}\nboundary p f p\nlattice sc 1\n{BOX}{'mass * 2' * bool(masses)}\n"
        "group gone id 1\ngroup odd id 1:9:2\ngroup gone delete\ngroup none empty\ngroup late id > 25\n"
        "timestep 0.25\nreset_timestep 5000000000 time 3\nwrite_restart state",
    )
    found = read_restart(tmp_path / "state")
    assert (found.units, found.dimension, found.step, found.timestep, found.time) == ("nano", 3, 5 * 10**9, 0.25, 3)
    assert (found.masses, found.boundaries, found.upper) == (masses, ("pp", "ff", "pp"), (3, 3, 3))
    groups = {name: ids.tolist() for name, ids in found.groups.items()}
    assert groups == {"none": [], "odd": [1, 3, 5, 7, 9], "late": [26, 27]}

    whole = (tmp_path / "state").read_bytes()
    for length in range(0, len(whole), 37):
        (tmp_path / "cut").write_bytes(whole[:length])
        cut = read_restart(tmp_path / "cut")
        assert cut is None or cut.groups["odd"] is None or cut.groups["odd"].tolist() == groups["odd"]
