"""Runs made by CP2K, verified from their folders."""

import functools
import itertools
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from live.cp2k_runs import RUNS, make
from support.command import csv_columns, mpitemp

from mpitemp.engines.cp2k import settings
from mpitemp.engines.cp2k.input import InputLine, InputSection


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return functools.cache(lambda name: make(name, tmp_path_factory.mktemp(name)))


@pytest.mark.parametrize("name", RUNS)
def test_a_run_verifies(made, name):
    said = mpitemp("run", ".", "--verify", cwd=made(name)).stderr
    assert "thermo_temp matches the .ener file" in said
    assert "warning" not in said


@pytest.mark.parametrize(
    ("name", "flags"),
    [("nve", "--mass Ar=40.5"), ("heavy_water", "--mass H=1.00794"), ("rigid_water", "--constraints none")],
)
def test_a_wrong_mass_or_a_missed_constraint_fails(made, name, flags):
    assert "differs from" in mpitemp("run", ".", "--verify", *flags.split(), cwd=made(name), status=1).stderr


@pytest.mark.parametrize(
    ("name", "kept"),
    [("fixed", "md.inp"), ("cluster", "md.inp"), ("kinds", "md-1.restart"), ("rigid_water", "md.out")],
)
def test_the_count_and_the_masses_come_from_any_file_beside(made, tmp_path, name, kept):
    for file in (kept, "md-vel-1.xyz"):
        (tmp_path / file).write_bytes((made(name) / file).read_bytes())
    ours = csv_columns(mpitemp("run", "md-vel-1.xyz", cwd=tmp_path).stdout)["thermo_temp"]
    assert ours == pytest.approx(np.loadtxt(made(name) / "md-1.ener")[::3, 3], rel=1e-5)


def test_every_keyword_of_the_searched_sections_is_listed(tmp_path):
    """CP2K describes its whole input with --xml. Each keyword is tried in every spelling, and with every value."""
    subprocess.run(["cp2k", "--xml"], cwd=tmp_path, check=True, capture_output=True)
    tree = section_from(ElementTree.parse(tmp_path / "cp2k_input.xml").getroot(), "", depth=4)
    found = list(settings.settings_in(tree))
    assert len(found) > 200
    assert [each.problem for each in settings.ALLOWED.doubts(found) if each.problem.endswith("is not known.")] == []


def section_from(described, name, depth):
    """An input section that has all the keywords and subsections of CP2K's description of it."""
    section = InputSection(name)
    for keyword in described.findall("KEYWORD"):
        values = [item.findtext("NAME") for item in keyword.iter("ITEM")] or ["1"]
        for spelling, value in itertools.product(keyword.findall("NAME"), values):
            section.lines.append(InputLine(spelling.text, [value], Path("all.inp"), 1))
    if depth >= 0:
        section.sections = [
            section_from(each, each.findtext("NAME"), depth - 1) for each in described.findall("SECTION")
        ]
    return section
