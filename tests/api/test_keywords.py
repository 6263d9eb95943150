"""In Python, messages name keywords."""

import ast
import inspect
import re
import shutil
from pathlib import Path

import pytest
from mpitemp.cli.flags import parser

import mpitemp
from mpitemp import spelling
from mpitemp.options import Options
from mpitemp.spelling import as_flag, option

ROOT = Path(__file__).parents[2]
TREES = [ast.parse(path.read_text()) for path in ROOT.glob("mpitemp/**/*.py") if path.name != "spelling.py"]


@pytest.mark.parametrize(
    ("arguments", "flag", "keyword"),
    [
        (("local_dof", True), "--local-dof", "local_dof=True"),
        (("constraints", "h-bonds"), "--constraints h-bonds", 'constraints="h-bonds"'),
        (("top", "FILE"), "--top FILE", "top=FILE"),
        (("top",), "--top", "top="),
        (("mass", {"TYPE": "VALUE"}), "--mass TYPE=VALUE", "mass={TYPE: VALUE}"),
        (("start", 12), "--start 12", "start=12"),
        (("extra_dof", 0.5), "--extra-dof 0.5", "extra_dof=0.5"),
        (("extra_dof", "{count}"), "--extra-dof {count}", "extra_dof={count}"),
        (("flow", ("mean", "none")), "--flow mean|none", 'flow="mean"|"none"'),
        (("computes", "T all temp/com"), "--compute 'T all temp/com'", 'computes="T all temp/com"'),
        (("groups", {"w": "resname SOL"}), "--group 'w=resname SOL'", 'groups={"w": "resname SOL"}'),
        (("output", "FILE"), "-o FILE", "output=FILE"),
    ],
)
def test_each_interface_spells_an_option_its_own_way(monkeypatch, arguments, flag, keyword):
    assert option(*arguments) == flag
    monkeypatch.setattr(spelling, "on_command_line", False)
    assert option(*arguments) == keyword


def test_every_option_that_a_message_names_exists():
    calls = (mpitemp.run, mpitemp.run_many, mpitemp.profile, mpitemp.atoms, mpitemp.check, mpitemp.info, mpitemp.plot)
    keywords = {*Options.__annotations__, *(name for call in calls for name in inspect.signature(call).parameters)}
    commands = next(action for action in parser()._actions if action.dest == "command").choices.values()
    flags = {flag for command in commands for action in command._actions for flag in action.option_strings}
    uses = (node for tree in TREES for node in ast.walk(tree) if isinstance(node, ast.Call))
    firsts = (use.args[0] for use in uses if getattr(use.func, "id", "") == "option")
    named = {first.value for first in firsts if isinstance(first, ast.Constant)}
    assert len(named) > 30
    assert named <= keywords
    assert set(map(as_flag, named)) <= flags


def test_no_message_keeps_a_flag():
    docstrings = {node.value for tree in TREES for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    constants = (node for tree in TREES for node in ast.walk(tree) if isinstance(node, ast.Constant))
    texts = (node.value for node in constants if isinstance(node.value, str) and node not in docstrings)
    outside_commands = (re.sub(r"`.*`|mpitemp \w+ --.*", "", text) for text in texts)
    left = {flag for text in outside_commands for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]+", text)}
    assert left <= {"--no-mpi", "--mpi", "--velocity-output", "--help", "--ntasks"}  # Of launchers and other programs


def test_errors_and_warnings_use_them(monkeypatch):
    monkeypatch.setattr(spelling, "on_command_line", False)
    dump = ROOT / "examples" / "shear.lammpstrj.gz"
    with pytest.raises(mpitemp.MpitempError, match="units=") as refusal:
        mpitemp.run(dump)
    assert "--" not in str(refusal.value)
    with pytest.warns(mpitemp.MpitempWarning, match='Add flow="mean", or flow="none" if'):
        mpitemp.profile(dump, units="lj", mass=1, along="xyz", bins=8)


def test_a_path_that_looks_like_a_flag_stays_as_it_is(monkeypatch, tmp_path):
    monkeypatch.setattr(spelling, "on_command_line", False)
    dump = tmp_path / "my --step 5 run" / "dump.gz"
    dump.parent.mkdir()
    shutil.copy(ROOT / "examples" / "shear.lammpstrj.gz", dump)
    with pytest.raises(mpitemp.MpitempError, match="my --step 5 run"):
        mpitemp.run(dump)
