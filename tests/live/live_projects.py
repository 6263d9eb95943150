"""Messy project folders, from jobs that the engines run now. $GMX_NEWER may name a second release of gmx."""

import os
import runpy
from functools import cache
from pathlib import Path

import pytest
from support.projects import LAYOUTS, assert_taken_as_meant, lammps_pool

MAKERS = runpy.run_path(str(Path(__file__).parents[1] / "data" / "projects" / "make.py")) | {"lammps": lammps_pool}


@pytest.fixture(scope="module")
def pool_of(tmp_path_factory):
    @cache
    def made(engine, *program):
        folder = tmp_path_factory.mktemp(engine)
        MAKERS[engine](folder, *program)
        return folder

    return made


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_a_folder_gives_the_intended_run_or_a_short_list(pool_of, tmp_path, layout):
    assert_taken_as_meant(layout, pool_of(layout.engine), tmp_path)


@pytest.mark.skipif("GMX_NEWER" not in os.environ, reason="needs a second release of GROMACS")
@pytest.mark.parametrize("layout", [layout for layout in LAYOUTS if layout.engine == "gromacs"], ids=str)
def test_so_does_one_of_a_newer_gromacs(pool_of, tmp_path, layout):
    assert_taken_as_meant(layout, pool_of("gromacs", os.environ["GMX_NEWER"]), tmp_path)
