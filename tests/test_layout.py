"""Imports point one way, as docs/architecture.md draws them."""

import ast
import graphlib
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ROWS = [
    {"__init__"},
    {"cli", "analysis", "__main__"},
    {"api"},
    {"loop", "diagnosis"},
    {"plan"},
    {"engines"},
    {"readers", "topology", "physics", "parallel", "results"},
    {"model"},
]
SOURCES = sorted([*ROOT.glob("mpitemp/**/*.py"), *ROOT.glob("cli/*.py")])


def row_of(part):
    return next((row for row, parts in enumerate(ROWS) if part in parts), len(ROWS))


def part_of(source):
    top, below, *_ = source.relative_to(ROOT).parts
    return top if top == "cli" else below.removesuffix(".py")


def imports_of(source):
    for node in ast.walk(ast.parse(source.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_a_part_imports_only_from_rows_below():
    upward = [
        f"{source.relative_to(ROOT)} imports {'.'.join(name)}"
        for source in SOURCES
        for name in imports_of(source)
        if name[0] == "mpitemp" and name[1:2] not in ([], [part_of(source)]) and source.name != "__main__.py"
        if row_of(name[1]) <= row_of(part_of(source)) and row_of(name[1]) < len(ROWS)
    ]
    assert upward == []


PLAN_STEPS = ["inputs", "atoms", "stage", "jobs"]


def test_no_import_points_back_up_the_steps_of_the_plan():
    assert sorted(path.name for path in ROOT.glob("mpitemp/plan/*/") if path.name != "__pycache__") == sorted(
        PLAN_STEPS
    )
    backward = [
        f"{source.relative_to(ROOT)} imports {'.'.join(name)}"
        for source in ROOT.glob("mpitemp/plan/*/*.py")
        for name in imports_of(source)
        if name[:2] == ["mpitemp", "plan"] and PLAN_STEPS.index(name[2]) > PLAN_STEPS.index(source.parent.name)
    ]
    assert backward == []


def test_no_modules_import_each_other_in_a_circle():
    """Imports within functions, and those only for type checking, count too."""
    modules = {".".join(source.relative_to(ROOT).with_suffix("").parts): source for source in SOURCES}
    modules = {name.removesuffix(".__init__"): source for name, source in modules.items() if name != "mpitemp.__init__"}

    def module_of(name):
        return next((whole for whole in (".".join(name), ".".join(name[:-1])) if whole in modules), None)

    graph = {name: set(map(module_of, imports_of(source))) - {None, name} for name, source in modules.items()}
    assert len(graph["mpitemp.api.session"]) > 10
    graphlib.TopologicalSorter(graph).prepare()


def test_the_options_end_at_the_door_of_the_plan():
    takes_options = {
        str(source.relative_to(ROOT / "mpitemp"))
        for source in ROOT.glob("mpitemp/*/**/*.py")
        if ["mpitemp", "options", "Options"] in imports_of(source) and part_of(source) != "api"
    }
    assert takes_options == {"plan/inputs/python_objects.py", "plan/inputs/request.py"}


def test_only_the_registry_is_imported_from_outside_engines():
    """But for two released names: LAMMPS's words for a compute, and the class that takes a Universe."""
    known = {"registry", "parse_compute", "from_universe", "is_lammps_dump"}
    inner = [
        f"{source.relative_to(ROOT)} imports {'.'.join(name)}"
        for source in SOURCES
        for name in imports_of(source)
        if name[:2] == ["mpitemp", "engines"] and part_of(source) != "engines" and not known & set(name)
    ]
    assert inner == []


def test_nothing_outside_engines_asks_which_engine_it_is():
    def names_an_engine(node):
        return isinstance(node, ast.Attribute) and node.attr == "engine"

    asking = [
        f"{source.relative_to(ROOT)}:{node.lineno}"
        for source in SOURCES
        for node in ast.walk(ast.parse(source.read_text()))
        if isinstance(node, ast.Compare) and part_of(source) != "engines" and any(map(names_an_engine, ast.walk(node)))
    ]
    assert asking == []


def test_no_class_name_is_used_twice():
    trees = (ast.parse(source.read_text()) for source in SOURCES)
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_parallel_imports_mpi4py():
    assert {part_of(source) for source in SOURCES for name in imports_of(source) if name[0] == "mpi4py"} == {"parallel"}


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        ("--help", {"numpy"}),
        (
            "run examples/shear.lammpstrj.gz --lammps-input examples/log.lammps",
            {
                "MDAnalysis",
                "h5py",
                "scipy",
                "matplotlib",
                "mpi4py",
                "mpitemp.physics.profile",
                "mpitemp.engines.pairing",
            },
        ),
    ],
)
def test_slow_imports_wait_until_they_are_needed(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "mpitemp", *arguments.split()]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & unwanted


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_the_command_starts_no_thread_pool():
    program = (
        "import os; from mpitemp.cli.main import main;"
        "main('run examples/shear.lammpstrj.gz --lammps-input examples/log.lammps'.split());"
        "print(len(os.listdir('/proc/self/task')))"
    )
    pooled = {**os.environ, "OPENBLAS_NUM_THREADS": "4"}
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, env=pooled, capture_output=True, text=True)
    assert done.stdout.splitlines()[-1] == "1"
